"""The likelihood as it is commonly written in JAX, for the tuned core to be timed against.

Cyclic reduction and a Kalman scan on all the variables, differentiated by autodiff. It checks
neither determinacy nor stationarity, so it is right only at valid points. Run it to compare:

    python benchmarks/baseline.py smets_wouters
"""

import sys
import timeit
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.load import load_model
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.numerics.system import LinearSystem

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


def main(name: str = "smets_wouters") -> None:
    """Time the value and gradient both ways, once they agree."""
    model = load_model(name)
    data = load_data(model)
    point = {key: jnp.asarray(value) for key, value in model.start.items()}
    functions: list[Callable] = [
        jax.jit(jax.value_and_grad(function))
        for function in (partial(log_likelihood, model, data), model.target(data).log_likelihood)
    ]
    plain, tuned = (np.array(jax.tree.leaves(function(point))) for function in functions)
    np.testing.assert_allclose(tuned, plain, rtol=1e-7, atol=1e-7)

    def seconds(function: Callable) -> float:
        return timeit.timeit(lambda: jax.block_until_ready(function(point)), number=1)

    slow, fast = np.min([list(map(seconds, functions)) for _ in range(100)], axis=0)
    print(f"baseline {slow * 1e3:.2f} ms, tinbergen {fast * 1e3:.2f} ms: {slow / fast:.1f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
