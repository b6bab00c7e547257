"""Random-walk Metropolis as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Posterior
from tinbergen.inference.samplers.chains import Sampler
from tinbergen.inference.samplers.warmup import Tuning, start_tuning


class Step(NamedTuple):
    """Where a step ended, the potential there, its chance of acceptance and the new tuning."""

    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    acceptance: Float[Array, ""]
    tuning: Tuning


def random_walk_step(
    key: PRNGKeyArray,
    potential_fn: Callable[[Array], Array],
    z: Float[Array, " parameter"],
    potential: Float[Array, ""],
    tuning: Tuning,
) -> Step:
    """One step with a spherical normal proposal, from ``z`` whose potential is given.

    The step size is tuned to the acceptance rate that suits a normal density: 0.44 in one
    dimension, falling to 0.234 in many.
    """
    proposal_key, accept_key = jax.random.split(key)
    proposal = z + tuning.step * jax.random.normal(proposal_key, z.shape)
    proposed = potential_fn(proposal)
    acceptance = jnp.nan_to_num(jnp.minimum(jnp.exp(potential - proposed), 1.0))
    accepted = jax.random.uniform(accept_key) < acceptance
    return Step(
        jnp.where(accepted, proposal, z),
        jnp.where(accepted, proposed, potential),
        acceptance,
        tuning.update(acceptance, 0.234 + 0.206 / z.size),
    )


class MetropolisState(NamedTuple):
    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    acceptance: Float[Array, ""]
    tuning: Tuning
    rng_key: PRNGKeyArray


class Metropolis(MCMCKernel):
    """The proposal is spherical in ``z``, so it has the shape of the posterior's geometry."""

    sample_field = "z"

    def __init__(self, posterior: Posterior) -> None:
        self._potential = posterior.potential

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: ParamInfo,
        model_args: Any,
        model_kwargs: Any,
    ) -> MetropolisState:
        z, potential, _ = init_params
        tuning = start_tuning(2.38 / z.size**0.5, num_warmup)
        return MetropolisState(z, potential, jnp.zeros(()), tuning, rng_key)

    def sample(self, state: MetropolisState, model_args: Any, model_kwargs: Any) -> MetropolisState:
        rng_key, key = jax.random.split(state.rng_key)
        step = random_walk_step(key, self._potential, state.z, state.potential, state.tuning)
        return MetropolisState(*step, rng_key)


def _record(state: MetropolisState) -> dict[str, Array]:
    return {
        "lp": -state.potential,
        "acceptance_rate": state.acceptance,
        "step_size": state.tuning.step,
    }


def _thin(size: int) -> int:
    """A random walk on a normal density takes about three steps a parameter to forget its past."""
    return 3 * size + 3


METROPOLIS = Sampler(Metropolis, _record, _thin)
