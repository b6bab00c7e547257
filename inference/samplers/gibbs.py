"""The Metropolis-within-Gibbs sampler of Del Negro and Schorfheide (2005) as a NumPyro kernel.

Each sweep takes a random-walk step on theta given the VAR, draws Psi given Sigma, and takes a
Metropolis step on Sigma given Psi. It never uses the closed form of ``p(Y | theta, lambda)``, so it
is an independent check on NUTS, and far slower: given the VAR, theta has little room to move.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Posterior
from tinbergen.inference.samplers.chains import Sampler
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.models.targets.dsge_var import DsgeVarTarget
from tinbergen.models.targets.dsge_var.conditionals import (
    Conditionals,
    central_var,
    conditionals,
    draw_coefficients,
    log_joint,
    step_covariance,
)
from tinbergen.models.targets.dsge_var.target import named
from tinbergen.models.targets.dsge_var.var import Var


class GibbsState(NamedTuple):
    """The chain's position, with the model's solution there, so that a sweep solves it once."""

    z: Float[Array, " parameter"]
    given: Conditionals
    var: Var
    acceptance: Float[Array, ""]
    covariance_acceptance: Float[Array, ""]
    tuning: Tuning
    rng_key: PRNGKeyArray


class Gibbs(MCMCKernel):
    """The proposal for theta is spherical in ``z``, so it has the shape of the posterior."""

    sample_field = "z"

    def __init__(self, posterior: Posterior) -> None:
        assert isinstance(posterior.target, DsgeVarTarget)
        self._posterior, self._target = posterior, posterior.target

    def _given(self, z: Float[Array, " parameter"]) -> Conditionals:
        return conditionals(self._target, self._posterior.parameters(z))

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: ParamInfo,
        model_args: Any,
        model_kwargs: Any,
    ) -> GibbsState:
        """A state marked as not valid: the first sweep fills it in, which saves a compilation."""
        z, zero = init_params.z, jnp.zeros(())
        given = jax.eval_shape(self._given, z)
        shapes = given, jax.eval_shape(partial(central_var, self._target), given)
        given, var = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
        return GibbsState(
            z, given, var, zero, zero, start_tuning(1 / z.size**0.5, num_warmup), rng_key
        )

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        target, started = self._target, state.given.valid
        rng_key, move_key, accept_key, *var_keys = jax.random.split(state.rng_key, 5)

        def height(z: Array, given: Conditionals) -> Array:
            return log_joint(target, given, state.var) + self._posterior.log_prior(z)

        z = state.z + started * state.tuning.step * jax.random.normal(move_key, state.z.shape)
        given = self._given(z)
        rise = height(z, given) - height(state.z, state.given)
        acceptance = jnp.where(started, jnp.nan_to_num(jnp.minimum(jnp.exp(rise), 1.0)), 1.0)
        accepted = jax.random.uniform(accept_key) < acceptance
        z, given = _choose(accepted, (z, given), (state.z, state.given))

        var = _choose(started, state.var, central_var(target, given))
        var = draw_coefficients(var_keys[0], target, given, var)
        step = step_covariance(var_keys[1], target, given, var)
        tuning = state.tuning.update(acceptance, 0.234 + 0.206 / z.size)
        return GibbsState(z, given, step.var, acceptance, step.acceptance, tuning, rng_key)


def _choose(flag: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(partial(jnp.where, flag), first, second)


def _record(state: GibbsState) -> dict[str, Array]:
    return {
        **named(state.var),
        "acceptance_rate": state.acceptance,
        "covariance_acceptance_rate": state.covariance_acceptance,
        "step_size": state.tuning.step,
    }


def _thin(size: int) -> int:
    """Twice a plain random walk's, since theta's steps are shorter when the VAR is held fixed."""
    return 6 * size + 6


GIBBS = Sampler(Gibbs, _record, _thin)
