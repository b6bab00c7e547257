"""Invalid points have a log density of -inf, and derivatives that a sampler can survive."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Incidence, LinearSystem

DATA = np.array([[0.3], [-1.0], [0.5]])


def raw(point):
    """``x = x(+1) / root + u`` with ``u = rho u(-1) + sigma e``; x is observed."""
    root, rho, sigma = point
    lagged, led = jnp.diag(jnp.array([0, -rho])), jnp.diag(jnp.array([-1 / root, 0]))
    current, shock = np.array([[1.0, -1], [0, 1]]), jnp.array([[0], [-sigma]])
    pattern = Incidence(np.diag([False, True]), current != 0, np.diag([True, False]), DATA[:2] < 0)
    law, status = solve(LinearSystem(lagged, current, led, shock, pattern))
    space = StateSpace(np.zeros(1), law.select(np.array([0])), status)
    return log_likelihood(space, DATA, presample=0, missing=False)


@jax.jit
def derivatives(point):
    gradient = jax.value_and_grad(guarded(raw))
    (value, slope), hessian = gradient(point), jax.jacfwd(lambda x: gradient(x)[1])(point)
    return value, slope, hessian


def closed_form(point):
    root, rho, sigma = point
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    covariance = (sigma / (1 - rho / root)) ** 2 / (1 - rho**2) * rho**lags
    return stats.multivariate_normal(cov=covariance).logpdf(DATA[:, 0])


def test_a_valid_point():
    point, steps = np.array([2.0, 0.6, 0.7]), 1e-5 * np.eye(3)
    value, slope, hessian = derivatives(point)
    assert value == pytest.approx(closed_form(point), rel=1e-13)
    expected = [(closed_form(point + step) - closed_form(point - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(slope, expected, rtol=1e-7)
    slopes = [
        (derivatives(point + step)[1] - derivatives(point - step)[1]) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(hessian, slopes, rtol=1e-7)


@pytest.mark.parametrize(
    "point",
    [(0.5, 0.6, 1), (2, 1.1, 1), (2, 1, 1), (2, np.nan, 1), (0, 0.6, 1), (2, 0.6, 0)],
    ids=["indeterminate", "explosive", "unit root", "NaN", "division by zero", "no shock"],
)
def test_an_invalid_point(point):
    value, slope, hessian = derivatives(np.array(point, float))
    assert value == -np.inf
    assert not slope.any()
    assert not hessian.any()


def test_any_pytree_in_either_mode():
    function = guarded(lambda tree, count: count * jnp.log(tree["x"]) + tree["y"])
    for differentiate in (jax.grad, jax.jacfwd):
        gradient = jax.jit(differentiate(function))
        assert gradient({"x": 2.0, "y": 0.0}, 3) == {"x": 1.5, "y": 1.0}
        assert gradient({"x": -2.0, "y": 0.0}, 3) == {"x": 0.0, "y": 0.0}
