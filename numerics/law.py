"""The form in which every solved model, VAR and optimal policy is handed on, and its moments."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels.dual import DualKernel
from tinbergen.numerics.kernels.linalg import symmetrise
from tinbergen.numerics.kernels.stein import MARGIN, is_stable, solve_lyapunov
from tinbergen.numerics.native.calls import real


class LawOfMotion(NamedTuple):
    """``s = A s(-1) + B e`` and ``x = C s(-1) + D e``, with ``e`` independent standard normals."""

    transition: Float[Array, "state state"]
    impact: Float[Array, "state shock"]
    loading: Float[Array, "output state"]
    direct: Float[Array, "output shock"]

    def select(self, rows: Int[np.ndarray, " chosen"]) -> "LawOfMotion":
        """The law of these outputs alone."""
        return self._replace(loading=self.loading[rows], direct=self.direct[rows])


class Solution(NamedTuple):
    """A law of motion and its ``Status``. The law means nothing unless the status is OK."""

    law: LawOfMotion
    status: Int[Array, ""]


def is_stationary(law: LawOfMotion) -> Bool[Array, ""]:
    """Whether the states are free of unit and explosive roots."""
    return is_stable(law.transition, 1 / MARGIN)


@jax.jit
def state_covariance(law: LawOfMotion) -> Float[Array, "state state"]:
    """The solution of ``V = A V A' + B B'``; NaN if the law is not stationary."""
    result = solve_lyapunov(law.transition, law.impact @ law.impact.T)
    return jnp.where(result.stationary, symmetrise(result.solution), jnp.nan)


@jax.jit
def covariance(law: LawOfMotion) -> Float[Array, "output output"]:
    """The unconditional covariance of the outputs; NaN if the law is not stationary."""
    return _covariance(*law)


def _covariance_in_jax(*matrices: Array) -> Float[Array, "output output"]:
    law = LawOfMotion(*matrices)
    return _output_covariance(law, state_covariance(law))


_covariance = DualKernel(_covariance_in_jax, "covariance", lambda a, b, c, d: real(c[0], c[0]))


def _output_covariance(
    law: LawOfMotion, states: Float[Array, "state state"]
) -> Float[Array, "output output"]:
    return symmetrise(law.loading @ states @ law.loading.T + law.direct @ law.direct.T)


@partial(jax.jit, static_argnames="lags")
def autocovariances(law: LawOfMotion, lags: int) -> Float[Array, "lag output output"]:
    """``E x(t) x(t-j)'`` for j from 0 to ``lags``; NaN if the law is not stationary.

    It is ``C V C' + D D'`` at lag zero, and ``C A^(j-1) (A V C' + B D')`` beyond.
    """
    states = state_covariance(law)
    states_with_outputs = law.transition @ states @ law.loading.T + law.impact @ law.direct.T
    later = _propagate(law, states_with_outputs, lags)
    return jnp.concatenate([_output_covariance(law, states)[None], later])


@partial(jax.jit, static_argnames="horizon")
def impulse_responses(law: LawOfMotion, horizon: int) -> Float[Array, "horizon output shock"]:
    """Responses to shocks of one standard deviation, the quarter of impact first."""
    later = _propagate(law, law.impact, max(horizon - 1, 0))
    return jnp.concatenate([law.direct[None], later])[:horizon]


def _propagate(
    law: LawOfMotion, start: Float[Array, "state column"], steps: int
) -> Float[Array, "step output column"]:
    """``C A^j start`` for each j below ``steps``."""

    def step(states: Array, _: None) -> tuple[Array, Array]:
        return law.transition @ states, law.loading @ states

    return lax.scan(step, start, length=steps)[1]


@jax.jit
def simulate(
    law: LawOfMotion,
    shocks: Float[Array, "quarter shock"],
    initial: Float[Array, " state"] | None = None,
) -> Float[Array, "quarter output"]:
    """The outputs under these shocks, from the states of the quarter before (zero by default)."""

    def step(states: Array, push: Array) -> tuple[Array, Array]:
        return law.transition @ states + push, states

    start = jnp.zeros(len(law.transition)) if initial is None else initial
    previous = lax.scan(step, start, shocks @ law.impact.T)[1]
    return previous @ law.loading.T + shocks @ law.direct.T
