"""The likelihood as it is commonly written in JAX, for the tuned core to be timed against.

Cyclic reduction and a Kalman scan on all the variables, differentiated by autodiff. It checks
neither determinacy nor stationarity, so it is right only at valid points.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.solver.system import LinearSystem

Square = Float[Array, "variable variable"]

DOUBLINGS = 12
"""Autodiff needs a fixed count. This many suffice for roots up to 0.99 in modulus."""


def cyclic_reduction(system: LinearSystem) -> tuple[Square, Float[Array, "variable shock"]]:
    """P and Q in ``x = P x(-1) + Q e``."""

    def step(blocks: tuple[Square, ...], _: None) -> tuple[tuple[Square, ...], None]:
        lagged, current, led, reduced = blocks
        back, ahead = jnp.hsplit(jnp.linalg.solve(current, jnp.hstack([lagged, led])), 2)
        through = led @ back
        return (
            -lagged @ back,
            current - lagged @ ahead - through,
            -led @ ahead,
            reduced - through,
        ), None

    start: tuple[Square, ...] = system.lagged, system.current, system.led, system.current
    reduced = lax.scan(step, start, length=DOUBLINGS)[0][3]
    rule = -jnp.linalg.solve(reduced, jnp.hstack([system.lagged, system.shock]))
    return rule[:, : len(rule)], rule[:, len(rule) :]


def log_likelihood(model: Model, data: Observations, parameters: Parameters) -> Float[Array, ""]:
    """The log-likelihood of complete data, for a model without measurement errors."""
    steady_state, system = model.linearise(parameters)
    transition, impact = cyclic_reduction(system)
    noise, rows = impact @ impact.T, model.positions(data.names)

    def double(carry: tuple[Square, Square], _: None) -> tuple[tuple[Square, Square], None]:
        total, power = carry
        return (total + power @ total @ power.T, power @ power), None

    def step(belief: tuple[Array, Square], row: Array) -> tuple[tuple[Array, Square], Array]:
        mean, covariance = belief
        lower = jnp.linalg.cholesky(covariance[np.ix_(rows, rows)])
        surprise = solve_triangular(lower, row - mean[rows], lower=True)
        gain = solve_triangular(lower, covariance[rows], lower=True)
        covariance = transition @ (covariance - gain.T @ gain) @ transition.T + noise
        term = -jnp.sum(surprise**2 + np.log(2 * np.pi)) / 2 - jnp.sum(jnp.log(jnp.diag(lower)))
        return (transition @ (mean + surprise @ gain), (covariance + covariance.T) / 2), term

    start = jnp.zeros(len(noise)), lax.scan(double, (noise, transition), length=DOUBLINGS)[0][0]
    return jnp.sum(lax.scan(step, start, data.values - steady_state[rows])[1][data.presample :])
