"""The No-U-Turn sampler (Hoffman and Gelman, 2014), on NumPyro's tree builder.

NumPyro's own kernel ends a trajectory that leaves the region of determinacy, and counts it as a
divergence. Here the trajectory goes on, pulled back as if the posterior were standard normal, and
its invalid points have no weight. Leapfrog steps are reversible and keep volume under any force
that depends on the position alone, so the draws are still exact.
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
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.inference.settings import MAX_TREE_DEPTH, TARGET_ACCEPT, Settings

# A sound trajectory's energy is off by a few units in mid-step, and seldom by over ten.
_SOUND_ERROR = 20.0
_WEIGHTLESS = 900.0  # an error in the energy whose weight rounds to zero, but that is no divergence
_BLOWN_UP = 1000.0  # a kinetic energy, beyond that of the momentum's usual size


class Trajectory(NamedTuple):
    """What one iteration did, under ArviZ's names where it has one."""

    acceptance_rate: Array
    energy: Array
    n_steps: Array
    tree_depth: Array
    diverging: Array
    hit_boundary: Array
    reached_max_treedepth: Array


class _Site(NamedTuple):
    """A point of a trajectory, and what happened on the way to it.

    Attributes:
        outside: How many of the points were invalid.
        has_leapt: Whether the energy was far off already on the way to the first of those. A
            trajectory that blows up may well land where the model is invalid, if only by rounding.
    """

    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    outside: Array
    has_leapt: Array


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

    def _leapfrog(self, energy: Array, step: Array, mass: Array, state: tuple) -> IntegratorState:
        """One step of a trajectory that began with this energy."""
        site, momentum, _, gradient = state
        momentum -= step / 2 * gradient
        error_on_the_way = site.potential + momentum @ momentum / 2 - energy
        z = site.z + step * momentum
        potential, gradient = jax.value_and_grad(self.posterior.potential)(z)
        is_valid = potential < jnp.inf
        gradient = jnp.where(is_valid, gradient, z)
        momentum -= step / 2 * gradient

        leaps = ~is_valid & (site.outside == 0) & ~(error_on_the_way < _SOUND_ERROR)
        reached = _Site(z, potential, site.outside + ~is_valid, site.has_leapt | leaps)
        kinetic = momentum @ momentum / 2
        goes_on = ~is_valid & (kinetic < _BLOWN_UP + z.size)
        shown = jnp.where(goes_on, energy + _WEIGHTLESS - kinetic, potential)
        return IntegratorState(reached, momentum, shown, gradient)

    def step(self, state: NutsState) -> NutsState:
        rng_key, momentum_key, tree_key = jax.random.split(state.rng_key, 3)
        momentum = jax.random.normal(momentum_key, state.z.shape)
        energy = state.potential + momentum @ momentum / 2
        first = _Site(state.z, state.potential, jnp.zeros((), int), jnp.zeros((), bool))
        tree = build_tree(
            partial(self._leapfrog, energy),
            euclidean_kinetic_energy,
            IntegratorState(first, momentum, state.potential, state.gradient),
            jnp.ones_like(state.z),
            state.tuning.step,
            tree_key,
            max_tree_depth=MAX_TREE_DEPTH,
        )

        outside = tree.z_left.outside + tree.z_right.outside
        has_leapt = tree.z_left.has_leapt | tree.z_right.has_leapt
        diverging = tree.diverging | has_leapt
        trajectory = Trajectory(
            acceptance_rate=tree.sum_accept_probs / jnp.maximum(tree.num_proposals - outside, 1),
            energy=tree.z_proposal_energy,
            n_steps=tree.num_proposals,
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
