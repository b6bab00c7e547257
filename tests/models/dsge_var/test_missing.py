"""A DSGE-VAR on data with gaps, against quadrature and against the dense normal distribution."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import tinbergen as tb
from support.dsge_var import AUTOREGRESSION, KEYNESIAN, observations, point_run, read
from tinbergen.inference.runs.store import run_target
from tinbergen.models.priors import log_prior
from tinbergen.models.targets import treated_target
from tinbergen.models.targets.dsge_var.conditionals import central_var, conditionals, log_joint
from tinbergen.models.treatment import Options

MODEL, AR = read(KEYNESIAN), read(AUTOREGRESSION)
GRID = np.linspace(-6, 6, 121)


def changed(data, cells, value=np.nan):
    values = np.array(data.values)
    values[tuple(np.transpose(cells))] = value
    return tb.Observations.from_array(values, data.names, presample=data.presample, first="1990Q1")


def test_the_density_of_what_is_observed_is_the_integral_over_what_is_not():
    relaxed, whole = tb.DsgeVar(MODEL, lags=2, lambda_=0.5), observations(MODEL)
    target, cell = relaxed.target(whole), [(30, 2)]
    at_each = [
        tb.log_likelihood(relaxed, changed(whole, cell, 2 + value))(target.start) for value in GRID
    ]
    expected = logsumexp(at_each) + np.log(GRID[1] - GRID[0])
    ours = tb.log_likelihood(relaxed, changed(whole, cell))
    assert float(ours(target.start)) == pytest.approx(expected, abs=1e-3)
    assert ours({"phi": 0.2}) == -np.inf


def test_with_an_infinite_lambda_it_is_the_models_own_normal_distribution():
    data = changed(observations(AR, 20, 1), [(5, 0), (6, 0), (20, 0)])
    y = data.values[:, 0]
    seen = np.flatnonzero(~np.isnan(y))
    covariance = 0.64 / (1 - 0.36) * 0.6 ** np.abs(seen[:, None] - seen)
    expected = stats.multivariate_normal.logpdf(y[seen], cov=covariance)
    expected -= stats.norm.logpdf(y[0])  # the first lag is given, and its variance is one
    ours = tb.log_likelihood(tb.DsgeVar(AR, lags=1, lambda_=np.inf), data)({})
    assert float(ours) == pytest.approx(expected, abs=1e-6)


def test_the_gibbs_density_moves_with_a_missing_value_as_the_completed_datas_does():
    relaxed, whole = tb.DsgeVar(MODEL, lags=2, lambda_=1.0), observations(MODEL)
    gappy, complete = relaxed.target(changed(whole, [(30, 2)])), relaxed.target(whole)
    values = gappy.start | {gappy.missing[0]: whole.values[30, 2]}

    @jax.jit
    def joint(target, parameters):
        given = conditionals(target, parameters)
        return log_joint(target, given, central_var(target, given))

    ours = joint(gappy, values) + log_prior(gappy.gaps.priors, values)
    assert float(ours) == pytest.approx(float(joint(complete, complete.start)), abs=1e-8)


def test_excluded_quarters_are_missing_also_in_a_reopened_run():
    relaxed, data = tb.DsgeVar(AR, lags=1, lambda_=np.inf), observations(AR, 20, 1)
    expected = tb.log_likelihood(relaxed, changed(data, [(5, 0), (6, 0), (20, 0)]))({})
    outliers, exclude = changed(data, [(5, 0), (6, 0)], 99.0), "1991Q2:1991Q3, 1995Q1"
    run = point_run(treated_target(relaxed, outliers, Options(exclude=exclude)))
    assert run_target(run).missing[0] == "missing y 1991Q2"
    assert float(tb.log_likelihood(run)({})) == pytest.approx(float(expected), abs=1e-9)


def test_a_series_with_nothing_to_go_by_is_refused():
    data = changed(observations(MODEL), [(row, 0) for row in range(1, 62)])
    with pytest.raises(tb.TinbergenError, match="gap is missing or constant throughout"):
        tb.DsgeVar(MODEL, lags=2).target(data)


# One parameter and one missing value, so that the posterior is a table.

SHORT = observations(AR, 25, 1)
CELL, NAME, PERSISTENCE = [(12, 0)], "missing y 1993Q1", np.linspace(0.005, 0.995, 100)


@cache
def by_quadrature(value):
    """The log evidence, and the posterior's weights by missing value and by persistence."""
    relaxed = tb.DsgeVar(AR, lags=1, lambda_=value)
    row = jax.jit(jax.vmap(lambda target, a: target.log_likelihood({"a": a}), (None, 0)))
    table = np.array([row(relaxed.target(changed(SHORT, CELL, m)), PERSISTENCE) for m in GRID])
    table += np.asarray(AR.priors["a"].log_density(PERSISTENCE))
    return logsumexp(table) + np.log(0.1 * 0.01), np.exp(table - logsumexp(table))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "metropolis", "gibbs"])
def test_every_sampler_finds_the_posterior_and_the_evidence(method, tmp_path):
    relaxed, data = tb.DsgeVar(AR, lags=1, lambda_=1.0), changed(SHORT, CELL)
    tb.estimate(relaxed, data, method=method, draws=1000, chains=2, out=tmp_path / "run.nc")
    run, (evidence, weights) = tb.load_run(tmp_path / "run.nc"), by_quadrature(1.0)
    for name, values, chances in ((NAME, GRID, weights.sum(1)), ("a", PERSISTENCE, weights.sum(0))):
        found = run["summary"].to_dataset().sel(parameter=name)
        mean = chances @ values
        sd = np.sqrt(chances @ (values - mean) ** 2)
        assert abs(found["mean"] - mean) < 4 * sd / np.sqrt(found["ess_bulk"])
        assert float(found["sd"]) == pytest.approx(sd, rel=0.12)
    assert float(run["evidence/log_evidence"]) == pytest.approx(evidence, abs=0.03)
    assert np.isfinite(run["posterior/var_coefficients"]).all()
    with pytest.warns(tb.TinbergenWarning, match="DSGE-VAR"):
        assert np.isfinite(tb.forecast(run, horizon=4, draws=16)["forecast"]).all()


@pytest.mark.slow
def test_the_grid_of_lambdas_has_the_evidence_of_what_is_observed():
    relaxed, data = tb.DsgeVar(AR, lags=1), changed(SHORT, CELL)
    table = tb.lambda_grid(relaxed, data, [1.0, np.inf], method="mode", state_space=False)
    expected = [by_quadrature(value)[0] for value in (1.0, np.inf)]
    np.testing.assert_allclose(table["log_evidence"], expected, atol=0.15)  # Laplace's error


@pytest.mark.slow
def test_maximum_likelihood_owes_nothing_to_the_prior_of_a_missing_value():
    run = tb.estimate(tb.DsgeVar(AR, lags=1, lambda_=np.inf), changed(SHORT, CELL), method="ml")
    a, filled = (run["posterior"][name].item() for name in ("a", NAME))
    assert filled == pytest.approx(a / (1 + a**2) * SHORT.values[[11, 13]].sum(), abs=1e-5)
