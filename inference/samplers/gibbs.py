"""The Metropolis-within-Gibbs sampler of Del Negro and Schorfheide (2005).

With theta the model's parameters, Psi the VAR's coefficients and Sigma its covariance, a sweep is

1. a random-walk step on ``p(theta | Psi, Sigma, Y)``;
2. an exact draw from ``p(Psi | theta, Sigma, Y)``;
3. a Metropolis step on ``p(Sigma | theta, Psi, Y)``.

It never uses the closed form of ``p(Y | theta, lambda)``, so it is an independent check on NUTS,
and far slower: given the VAR, theta has little room to move.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.infer.util import ParamInfo

from tinbergen.inference.samplers.chains import Kernel, Sampler
from tinbergen.inference.samplers.metropolis import Candidate, random_walk_step, select
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.inference.settings import Settings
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


class Gibbs(Kernel[GibbsState]):
    """The proposal for theta is spherical in ``z``, so it has the shape of the posterior."""

    @property
    def _target(self) -> DsgeVarTarget:
        assert isinstance(self.posterior.target, DsgeVarTarget)
        return self.posterior.target

    def _conditionals(self, z: Float[Array, " parameter"]) -> Conditionals:
        return conditionals(self._target, self.posterior.parameters(z))

    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> GibbsState:
        """Zeros, which count as not valid. The first sweep fills them in, saving a compilation."""
        given = jax.eval_shape(self._conditionals, point.z)
        var = jax.eval_shape(partial(central_var, self._target), given)
        given, var = jax.tree.map(jnp.zeros_like, (given, var))
        tuning = start_tuning(1 / point.z.size**0.5, warmup)
        return GibbsState(point.z, given, var, jnp.zeros(()), jnp.zeros(()), tuning, key)

    def step(self, state: GibbsState) -> GibbsState:
        target, has_started = self._target, state.given.valid
        keys = jax.random.split(state.rng_key, 5)
        rng_key, proposal_key, accept_key, coefficient_key, covariance_key = keys

        def candidate(z: Array, given: Conditionals) -> Candidate:
            log_density = log_joint(target, given, state.var) + self.posterior.log_prior(z)
            return Candidate(z, -log_density, given)

        def evaluate(z: Array) -> Candidate:
            return candidate(z, self._conditionals(z))

        current = candidate(state.z, state.given)
        (z, _, given), acceptance, tuning = random_walk_step(
            (proposal_key, accept_key), evaluate, current, state.tuning, has_started
        )
        var = select(has_started, state.var, central_var(target, given))
        var = draw_coefficients(coefficient_key, target, given, var)
        moved = step_covariance(covariance_key, target, given, var)
        return GibbsState(z, given, moved.var, acceptance, moved.acceptance, tuning, rng_key)

    @staticmethod
    def record(state: GibbsState) -> dict[str, Array]:
        return {
            **named(state.var),
            "acceptance_rate": state.acceptance,
            "covariance_acceptance_rate": state.covariance_acceptance,
            "step_size": state.tuning.step,
        }

    @staticmethod
    def thin(size: int) -> int:
        """Twice a plain random walk's, since theta's steps are shorter when the VAR is held."""
        return 6 * size + 6


GIBBS = Sampler(Gibbs)


def sampler(settings: Settings) -> Sampler:
    return GIBBS
