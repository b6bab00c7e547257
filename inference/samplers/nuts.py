"""The No-U-Turn sampler (Hoffman and Gelman, 2014), on NumPyro's tree builder.

NumPyro's own kernel ends a trajectory that leaves the region of determinacy, counts it as a
divergence, and adapts each chain alone. This one takes the steps of ``integrator``, and leaves the
geometry to ``warmup``.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Posterior
from tinbergen.inference.samplers.chains import Kernel, Sampler
from tinbergen.inference.samplers.integrator import EXTRA_LEAPFROGS, Phase, take_step
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.inference.settings import MAX_TREE_DEPTH, TARGET_ACCEPT, Settings

_DIVERGENT = 1000.0  # an error in the energy
_WEIGHTLESS = 900.0  # one whose weight rounds to zero, but that is no divergence


class Trajectory(NamedTuple):
    """What one iteration did, under ArviZ's names where it has one."""

    acceptance_rate: Array
    energy: Array
    n_steps: Array
    tree_depth: Array
    diverging: Array
    hit_boundary: Array
    reached_max_treedepth: Array


class NutsState(NamedTuple):
    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    trajectory: Trajectory
    tuning: Tuning
    target_accept: Float[Array, ""]
    rng_key: PRNGKeyArray


class Nuts(Kernel[NutsState]):
    """The mass matrix is the identity in ``z``, so it is dense in the parameters."""

    def __init__(self, posterior: Posterior, target_accept: float = TARGET_ACCEPT) -> None:
        super().__init__(posterior)
        self._target_accept = target_accept

    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> NutsState:
        z, potential, gradient = point
        kinds = float, float, int, int, bool, bool, bool
        blank = Trajectory(*(jnp.zeros((), kind) for kind in kinds))
        tuning = start_tuning(z.size**-0.25, warmup)
        target_accept = jnp.float64(self._target_accept)
        return NutsState(z, potential, gradient, blank, tuning, target_accept, key)

    def _extend(self, energy: Array, step: Array, mass: Array, state: tuple) -> IntegratorState:
        """The next point as the tree builder sees it, which weighs it by the potential shown."""
        end = take_step(self.posterior.potential, state[0], step, energy)
        has_blown_up = ~(end.kinetic < _DIVERGENT + end.z.size)
        shown = jnp.where(end.is_valid, end.potential, energy + _WEIGHTLESS - end.kinetic)
        shown = jnp.where(end.is_dead_end | has_blown_up, jnp.inf, shown)
        return IntegratorState(end, end.momentum, shown, end.gradient)

    def step(self, state: NutsState) -> NutsState:
        rng_key, momentum_key, tree_key = jax.random.split(state.rng_key, 3)
        momentum = jax.random.normal(momentum_key, state.z.shape)
        first = Phase.first(state.z, momentum, state.potential, state.gradient)
        tree = build_tree(
            partial(self._extend, first.energy),
            euclidean_kinetic_energy,
            IntegratorState(first, momentum, state.potential, state.gradient),
            jnp.ones_like(state.z),
            state.tuning.step,
            tree_key,
            max_delta_energy=_DIVERGENT,
            max_tree_depth=MAX_TREE_DEPTH,
        )

        def has_diverged(end: Phase) -> Array:
            error = (
                jnp.where(end.is_valid, end.energy, first.potential + end.kinetic) - first.energy
            )
            return end.has_leapt | ~(error < _DIVERGENT)

        left, right = tree.z_left, tree.z_right
        diverging, outside = has_diverged(left) | has_diverged(right), left.outside + right.outside
        # A step that had to be divided counts as refused, so that warm-up keeps such steps rare.
        accepted = jnp.maximum(tree.sum_accept_probs - left.divided - right.divided, 0)
        trajectory = Trajectory(
            acceptance_rate=accepted / jnp.maximum(tree.num_proposals - outside, 1),
            energy=tree.z_proposal_energy,
            n_steps=tree.num_proposals + EXTRA_LEAPFROGS * (left.divided + right.divided),
            tree_depth=tree.depth,
            diverging=diverging,
            hit_boundary=(outside > 0) & ~diverging,
            reached_max_treedepth=~(tree.turning | tree.diverging),
        )
        return state._replace(
            z=tree.z_proposal.z,
            potential=tree.z_proposal_pe,
            gradient=tree.z_proposal_grad,
            trajectory=trajectory,
            tuning=state.tuning.update(trajectory.acceptance_rate, state.target_accept),
            rng_key=rng_key,
        )

    @staticmethod
    def record(state: NutsState) -> dict[str, Array]:
        statistics = state.trajectory._asdict()
        return {"lp": -state.potential, "step_size": state.tuning.step, **statistics}


def sampler(settings: Settings) -> Sampler:
    return Sampler(Nuts, (settings.target_accept,))
