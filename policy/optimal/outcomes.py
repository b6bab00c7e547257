"""What each equilibrium implies: variances, losses, decision rules and impulse responses."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tinbergen.models.equations import Parameters
from tinbergen.models.forms import value_of
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import covariance, impulse_responses
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part
from tinbergen.policy.optimal.equilibria import Equilibria
from tinbergen.policy.optimal.problem import PolicyProblem


class Moments(NamedTuple):
    """NaN where the equilibrium's status is not OK, or where the moment is not finite.

    Attributes:
        loss: ``(1 - discount)`` times the expected discounted sum of the quarters' losses, from
            a quarter at the steady state that precedes the first shock.
        unconditional_loss: The mean loss in the long run.
    """

    variance: Float[Array, "equilibrium variable"]
    loss: Float[Array, " equilibrium"]
    unconditional_loss: Float[Array, " equilibrium"]


class Outcomes(NamedTuple):
    """All that is reported of the equilibria at one parameter point."""

    moments: Moments
    laws: LawOfMotion
    responses: Float[Array, "equilibrium horizon output shock"]
    status: Int[Array, " equilibrium"]


@jax.jit
def moments(problem: PolicyProblem, parameters: Parameters | None, solved: Equilibria) -> Moments:
    """The variances of the problem's variables, and the losses."""
    values, targets = problem.values(parameters), problem.target_loadings(parameters)
    weights, discount = problem.loss.weights(values), value_of(problem.discount, values)
    size = targets.shape[1]
    outputs = jnp.concatenate([jnp.eye(size), targets])

    def decayed(law: LawOfMotion, root: Array) -> tuple[Array, Array]:
        """Variances and the loss, with the past fading by ``root`` each quarter."""
        loading, direct = root * outputs @ law.loading[:size], outputs @ law.direct[:size]
        part = stationary_part(LawOfMotion(root * law.transition, law.impact, loading, direct))
        spread, stationary = covariance(part.law), part.stationary
        variance = jnp.where(stationary[:size], jnp.maximum(spread.diagonal()[:size], 0), jnp.nan)
        finite = jnp.all(stationary[size:] | jnp.all(weights == 0, axis=0))
        return variance, jnp.where(
            finite, root**2 * jnp.sum(weights * spread[size:, size:]), jnp.nan
        )

    valid = solved.status == Status.OK
    laws = jax.tree.map(lambda leaf: jnp.where(valid[:, None, None], leaf, 0.0), solved.laws)
    roots = jnp.stack([1.0, jnp.sqrt(discount)])
    variance, loss = jax.vmap(jax.vmap(decayed, (None, 0)), (0, None))(laws, roots)
    loss = jnp.where(valid[:, None], loss, jnp.nan)
    return Moments(jnp.where(valid[:, None], variance[:, 0], jnp.nan), loss[:, 1], loss[:, 0])


@partial(jax.jit, static_argnames="horizon")
def outcomes(
    problem: PolicyProblem, parameters: Parameters | None, solved: Equilibria, horizon: int
) -> Outcomes:
    """The moments and impulse responses, beside the laws and statuses."""
    responses = jax.vmap(lambda law: impulse_responses(law, horizon))(solved.laws)
    return Outcomes(moments(problem, parameters, solved), solved.laws, responses, solved.status)
