import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tinbergen import Observations, TinbergenError, TinbergenWarning, forecast
from tinbergen.inference.analyses.forecast import mixture_quantiles

PATH = [5.0, 5.0, 4.5]
PAST = 400


@pytest.fixture(scope="module")
def dense(small, data):
    """Four future quarters as a moving average in all shocks, and those shocks given the data."""
    steady_state, law, _ = small.check()
    total, seen = PAST + 4, len(data.values)
    responses = [law.direct] + [
        law.loading @ np.linalg.matrix_power(law.transition, lag) @ law.impact
        for lag in range(total)
    ]
    effects = np.array(
        [
            np.hstack([responses[t - s] if s <= t else 0 * law.direct for s in range(total)])
            for t in range(PAST - seen, total)
        ]
    )
    rows, known = small.positions(data.names), ~np.isnan(data.values)
    measured = effects[:seen, rows][known]
    noise = np.diag(np.tile([0.09, 0.0], (seen, 1))[known])
    gain = np.linalg.solve(measured @ measured.T + noise, measured).T
    mean = gain @ (data.values - steady_state[rows])[known]
    return steady_state, effects[seen:], mean, np.eye(len(mean)) - gain @ measured


def assert_distribution(result, steady_state, effects, mean, covariance):
    assert_allclose(result["forecast"], steady_state + effects @ mean, atol=1e-9)
    assert_allclose(result["std"] ** 2, np.sum(effects @ covariance * effects, axis=2), atol=1e-9)


def test_a_free_forecast_equals_dynares_and_the_dense_distribution(small, data, dynare, dense):
    result = forecast(small, data, horizon=4)
    for name, values in dynare["forecast"].items():
        assert_allclose(result["forecast"].sel(variable=name), values, atol=1e-9)
    assert_distribution(result, *dense)
    upper = result["forecast"] + norm.ppf(0.95) * result["std"]
    assert_allclose(result["forecast_band"].sel(quantile=0.95), upper)
    assert list(result["date"].values) == ["2002Q3", "2002Q4", "2003Q1", "2003Q2"]


def test_a_path_taken_as_news_gives_the_conditional_distribution(small, data, dense):
    steady_state, effects, mean, covariance = dense
    rate = effects[:3, -1]
    gain = np.linalg.solve(rate @ covariance @ rate.T, rate @ covariance).T
    mean = mean + gain @ (PATH - steady_state[-1] - rate @ mean)
    result = forecast(small, data, horizon=4, path={"rate": PATH}, shocks="all")
    assert_distribution(result, steady_state, effects, mean, covariance - gain @ rate @ covariance)


def test_the_policy_shock_delivers_a_path_quarter_by_quarter(small, data, dense):
    steady_state, effects, mean, covariance = dense
    for quarter, target in enumerate(PATH):
        shock, rate = 3 * (PAST + quarter) + 2, effects[quarter, -1]
        mean = mean.copy()
        mean[shock] += (target - steady_state[-1] - rate @ mean) / rate[shock]
        keep = np.eye(len(mean))
        keep[shock] -= rate / rate[shock]
        covariance = keep @ covariance @ keep.T
    result = forecast(small, data, horizon=4, path={"rate": PATH})
    assert_distribution(result, steady_state, effects, mean, covariance)
    assert_allclose(result["surprise"], mean[-12:].reshape(4, 3), atol=1e-9)
    assert_allclose(result["forecast_band"].sel(variable="rate")[:, :3], [PATH] * 5, atol=1e-6)


@pytest.mark.slow
def test_over_a_run_the_bands_are_those_of_the_mixture(small, data, run, valid_draws):
    with pytest.warns(TinbergenWarning, match="1 indeterminate"):
        result = forecast(run, horizon=4)
    points = [forecast(small, data, horizon=4, parameters=draw) for draw in valid_draws]
    below = [norm.cdf(result["forecast_band"], p["forecast"], p["std"]) for p in points]
    assert_allclose(np.mean(below, axis=0).T - result["quantile"].values, 0, atol=1e-7)


def test_quantiles_of_a_mixture_of_points():
    quantiles = mixture_quantiles(np.array([1.0, 2.0, 4.0]), np.zeros(3))
    assert_allclose(quantiles, [1, 1, 2, 4, 4], atol=1e-6)


def test_an_autoregression_has_its_closed_form_and_a_unit_root_no_forecast(trending):
    data = Observations.from_array([[0.0], [1.5]], ("growth",))
    result, steps = forecast(trending, data, horizon=3), np.arange(1, 4)
    growth = result.sel(variable="growth")
    assert_allclose(growth["forecast"], 0.5 + 0.8**steps)
    assert_allclose(growth["std"] ** 2, 1 - 0.64**steps)
    assert result["forecast_band"].sel(variable="level").isnull().all()
    with pytest.raises(TinbergenError, match="level has a unit root"):
        forecast(trending, data, horizon=3, path={"level": [1.0]}, shocks="all")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"path": {"u": PATH}}, "cannot hold u"),
        ({"path": {"rate": PATH}, "parameters": {"stderr e_i": 0}}, "cannot hold rate"),
        ({"path": {"rate": [1] * 5}}, "at most 4 numbers"),
        ({"path": {"rate": PATH}, "shocks": ["e_r"]}, "no shock 'e_r'"),
        ({"path": {"rate": ["high"]}}, "at most 4 numbers"),
        ({"shocks": "all"}, "no path"),
    ],
)
def test_a_path_that_cannot_be_held_is_refused(small, data, options, words):
    with pytest.raises(TinbergenError, match=words):
        forecast(small, data, horizon=4, **options)
