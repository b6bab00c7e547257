"""The paper's densities and Gibbs steps against SciPy and against the exact draws."""

import jax
import numpy as np
import pytest
from scipy import stats

import tinbergen as tb
from support.dsge_var import KEYNESIAN, observations, read, regressors
from tinbergen.models.targets.dsge_var import conditionals as steps
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE, chi_squares
from tinbergen.models.targets.dsge_var.var import Var

# In the order gap, rate, inflation. The rule is rate = 0.6 rate(-1) + 0.32 gap + 0.6 inflation.
B1 = np.outer([0, 0.6, 0, 0, 0, 0, 0.4 * 3 - 0.6 * 2], [0, 1, 0])
B2 = np.array([[1, 0.32, 0], [0, 0.6, 1]])
WEIGHT, COUNT = 30.0, 4096


@pytest.fixture(scope="module")
def target():
    model = read(KEYNESIAN)
    return tb.DsgeVar(model, lags=2, lambda_=0.5).target(observations(model))


@pytest.fixture(scope="module")
def given(target):
    return jax.jit(steps.conditionals)(target, {})


@pytest.fixture(scope="module")
def exact(target):
    keys = jax.random.split(jax.random.key(0), COUNT)
    drawn = jax.jit(jax.vmap(lambda t, key: t.conditional_draw(key, {}), (None, 0)))(target, keys)
    return Var(np.asarray(drawn[COEFFICIENTS]), np.asarray(drawn[COVARIANCE]))


def test_the_joint_density_is_the_likelihood_times_equation_31(target, given, exact):
    solved = tb.solve(target.model, horizon=400).sel(variable=list(target.model.observables))
    paths, mean = solved["irf"].to_numpy(), solved["steady_state"].to_numpy()
    lagged = [np.pad(paths, ((0, 0), (0, 0), (lag, 2 - lag))) for lag in (1, 2, 0)]
    stacked = np.insert(np.concatenate(lagged, axis=1), 6, 0, axis=1)
    means = np.array([*mean, *mean, 1, *mean])
    moments = np.einsum("sih,sjh->ij", stacked, stacked) + np.outer(means, means)
    xx, xy, yy = moments[:7, :7], moments[:7, 7:], moments[7:, 7:]
    centre = np.linalg.solve(xx, xy)
    x, y = regressors(target.data, 2)
    joint = jax.jit(steps.log_joint)
    for coefficients, covariance in zip(exact.coefficients[:5], exact.covariance, strict=False):
        psi = coefficients[:, [0, 2]]
        np.testing.assert_allclose(coefficients, B1 + psi @ B2, atol=1e-12)
        columns = np.linalg.inv(B2 @ np.linalg.inv(covariance) @ B2.T)
        expected = (
            stats.multivariate_normal.logpdf(y - x @ coefficients, cov=covariance).sum()
            + stats.matrix_normal.logpdf(
                psi, centre[:, [0, 2]], np.linalg.inv(WEIGHT * xx), columns
            )
            + stats.invwishart.logpdf(covariance, WEIGHT - 7, WEIGHT * (yy - xy.T @ centre))
        )
        assert joint(target, given, Var(coefficients, covariance)) == pytest.approx(
            expected, abs=1e-7
        )


def test_gibbs_steps_reach_the_distribution_of_the_exact_draws(target, given, exact):
    def sweep(var, key):
        first, second = jax.random.split(key)
        var = steps.draw_coefficients(first, target, given, var)
        var = steps.step_covariance(second, target, given, var).var
        return var, var

    def chain(keys):
        return jax.lax.scan(sweep, steps.central_var(target, given), keys)[1]

    swept = jax.jit(chain)(jax.random.split(jax.random.key(1), 6 * COUNT))
    for ours, theirs in zip(jax.device_get(swept), exact, strict=True):
        ours, spread = ours[5::6], theirs.std(axis=0)
        assert (
            np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * spread * (2 / COUNT) ** 0.5
        ).all()
        np.testing.assert_allclose(ours.std(axis=0), spread, rtol=0.08)


def test_chi_squares_have_their_distribution_at_any_freedom():
    freedom = np.array([0.3, 1, 7.5, 200, 1e12])
    draws = jax.jit(chi_squares)(jax.random.key(0), np.repeat(freedom, 20_000)).reshape(5, -1)
    for values, df in zip(np.asarray(draws), freedom, strict=True):
        law = stats.chi2(df) if df < 1e6 else stats.norm(df, (2 * df) ** 0.5)
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
