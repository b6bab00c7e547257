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


class Trajectory(NamedTuple):
    """What one iteration did, under ArviZ's names where it has one."""

    acceptance_rate: Array
    energy: Array
    n_steps: Array
    tree_depth: Array
    diverging: Array
    hit_boundary: Array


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
        _, self._leapfrog = velocity_verlet(posterior.potential, euclidean_kinetic_energy)

    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> NutsState:
        z, potential, gradient = point
        blank = Trajectory(*(jnp.zeros((), kind) for kind in (float, float, int, int, bool, bool)))
        tuning = start_tuning(z.size**-0.25, warmup)
        target_accept = jnp.float64(self._target_accept)
        return NutsState(z, potential, gradient, blank, tuning, target_accept, key)

    def step(self, state: NutsState) -> NutsState:
        rng_key, momentum_key, tree_key = jax.random.split(state.rng_key, 3)
        momentum = jax.random.normal(momentum_key, state.z.shape)
        tree = build_tree(
            self._leapfrog,
            euclidean_kinetic_energy,
            IntegratorState(state.z, momentum, state.potential, state.gradient),
            jnp.ones_like(state.z),
            state.tuning.step,
            tree_key,
            max_tree_depth=MAX_TREE_DEPTH,
        )
        # A tree that was cut short ends at the offending point, and only an invalid point has a
        # gradient of exactly zero.
        invalid_end = jnp.all(tree.z_left_grad == 0) | jnp.all(tree.z_right_grad == 0)
        trajectory = Trajectory(
            acceptance_rate=tree.sum_accept_probs / tree.num_proposals,
            energy=tree.z_proposal_energy,
            n_steps=tree.num_proposals,
            tree_depth=tree.depth,
            diverging=tree.diverging & ~invalid_end,
            hit_boundary=tree.diverging & invalid_end,
        )
        return state._replace(
            z=tree.z_proposal,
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
