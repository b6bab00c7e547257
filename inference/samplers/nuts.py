"""The No-U-Turn sampler, on NumPyro's integrator and tree builder.

NumPyro's own kernel counts a trajectory that leaves the region of determinacy as a divergence, and
adapts each chain alone. This one tells the two apart and leaves the geometry to ``tuning``.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    velocity_verlet,
)
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Posterior
from tinbergen.inference.samplers.chains import Sampler
from tinbergen.inference.samplers.warmup import Tuning, start_tuning

MAX_TREE_DEPTH = 10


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


class Nuts(MCMCKernel):
    """The mass matrix is the identity in ``z``, so it is dense in the parameters."""

    sample_field = "z"

    def __init__(self, posterior: Posterior) -> None:
        _, self._leapfrog = velocity_verlet(posterior.potential, euclidean_kinetic_energy)

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: ParamInfo,
        model_args: Any,
        model_kwargs: Any,
    ) -> NutsState:
        z, potential, gradient = init_params
        blank = Trajectory(*(jnp.zeros((), kind) for kind in (float, float, int, int, bool, bool)))
        tuning = start_tuning(z.size**-0.25, num_warmup)
        (target_accept,) = model_args
        return NutsState(z, potential, gradient, blank, tuning, jnp.float64(target_accept), rng_key)

    def sample(self, state: NutsState, model_args: Any, model_kwargs: Any) -> NutsState:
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


def _record(state: NutsState) -> dict[str, Array]:
    return {"lp": -state.potential, "step_size": state.tuning.step, **state.trajectory._asdict()}


def _thin(size: int) -> int:
    return 1


def nuts_sampler(target_accept: float) -> Sampler:
    """NUTS with its step size tuned to this mean acceptance rate."""
    return Sampler(Nuts, _record, _thin, (target_accept,))
