"""The No-U-Turn sampler (Hoffman and Gelman, 2014), on NumPyro's integrator and tree builder.

NumPyro's own kernel counts a trajectory that leaves the region of determinacy as a divergence, and
adapts each chain alone. This one tells the two apart and leaves the geometry to ``warmup``.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    velocity_verlet,
)
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Posterior
from tinbergen.inference.samplers.chains import Kernel, Sampler
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.inference.settings import MAX_TREE_DEPTH, TARGET_ACCEPT, Settings

# A sound trajectory's energy is off by a few units in mid-step, and seldom by over ten.
_SOUND_ERROR = 20.0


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
    """A point of a trajectory, and the energy with which the trajectory set out for it."""

    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    energy_on_the_way: Float[Array, ""]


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
        _, self._verlet = velocity_verlet(posterior.potential, euclidean_kinetic_energy)

    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> NutsState:
        z, potential, gradient = point
        kinds = float, float, int, int, bool, bool, bool
        blank = Trajectory(*(jnp.zeros((), kind) for kind in kinds))
        tuning = start_tuning(z.size**-0.25, warmup)
        target_accept = jnp.float64(self._target_accept)
        return NutsState(z, potential, gradient, blank, tuning, target_accept, key)

    def _leapfrog(self, step: Array, mass: Array, state: tuple) -> IntegratorState:
        site, momentum, _, gradient = state
        z, momentum, potential, new_gradient = self._verlet(
            step, mass, (site.z, momentum, site.potential, gradient)
        )
        # An invalid point has no gradient, so there the momentum is still that of mid-step.
        reached = _Site(z, potential, site.potential + momentum @ momentum / 2)
        return IntegratorState(reached, momentum, potential, new_gradient)

    def step(self, state: NutsState) -> NutsState:
        rng_key, momentum_key, tree_key = jax.random.split(state.rng_key, 3)
        momentum = jax.random.normal(momentum_key, state.z.shape)
        energy = state.potential + momentum @ momentum / 2
        first = _Site(state.z, state.potential, energy)
        tree = build_tree(
            self._leapfrog,
            euclidean_kinetic_energy,
            IntegratorState(first, momentum, state.potential, state.gradient),
            jnp.ones_like(state.z),
            state.tuning.step,
            tree_key,
            max_tree_depth=MAX_TREE_DEPTH,
        )

        # A tree that was cut short ends at the offending point. One that has blown up may well leap
        # to where the model is invalid, if only by rounding, and has not met a boundary for that.
        def is_at_boundary(end: _Site) -> Array:
            return (end.potential == jnp.inf) & (end.energy_on_the_way - energy < _SOUND_ERROR)

        hit_boundary = is_at_boundary(tree.z_left) | is_at_boundary(tree.z_right)
        trajectory = Trajectory(
            acceptance_rate=tree.sum_accept_probs / tree.num_proposals,
            energy=tree.z_proposal_energy,
            n_steps=tree.num_proposals,
            tree_depth=tree.depth,
            diverging=tree.diverging & ~hit_boundary,
            hit_boundary=hit_boundary,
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
