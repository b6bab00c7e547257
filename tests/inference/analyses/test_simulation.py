import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tinbergen import Observations, TinbergenWarning, load_data, predictive_check, simulate


def test_paths_have_dynares_moments_from_their_first_quarter(small, dynare):
    result = simulate(small, quarters=10, paths=8000)
    std = np.sqrt(np.diagonal(dynare["covariance"]))
    for quarter in (1, 10):
        values = result["value"].sel(quarter=quarter).to_numpy()
        assert_allclose((values.mean(axis=0) - dynare["mean"]) / std, 0, atol=0.045)
        assert_allclose(
            (np.cov(values.T) - dynare["covariance"]) / np.outer(std, std), 0, atol=0.06
        )
    errors = (
        result["observed"].to_numpy() - result["value"].sel(variable=["infl", "rate"]).to_numpy()
    )
    assert_allclose(errors.std(axis=(0, 1)), [0.3, 0], atol=0.003)


def test_a_path_is_seeded_follows_the_equations_and_is_data(trending):
    result = simulate(trending, quarters=40, seed=3)
    growth, level, _ = result["value"][0].to_numpy().T
    assert_allclose(np.diff(level), growth[1:] - 0.5, atol=1e-12)
    assert result.equals(simulate(trending, quarters=40, seed=3))
    assert not result.equals(simulate(trending, quarters=40, seed=4))
    assert_allclose(load_data(trending, result["observed"].sel(path=0)).values[:, 0], growth)


def test_the_p_value_of_a_mean_has_its_closed_form(trending):
    values = np.array([9.0, 1.9, 0.3, np.nan, 1.4, 0.8, 1.1])
    data = Observations.from_array(values[:, None], ("growth",), presample=1)
    result = predictive_check(trending, data, draws=4000).sel(statistic="mean growth")
    seen = np.array([1, 2, 4, 5, 6])
    error = np.sqrt(np.mean(0.8 ** np.abs(seen - seen[:, None])))
    assert result["observed"] == pytest.approx(1.1)
    assert result["p_value"] == pytest.approx(norm.sf(1.1, 0.5, error), abs=0.025)


@pytest.mark.slow
def test_the_prior_counts_its_draws_without_a_solution(small, data):
    with pytest.warns(TinbergenWarning, match="prior draws.*indeterminate"):
        result = predictive_check(small, data, prior=True, draws=2000)
    # The Taylor principle: kappa (phi - 1) + 0.2 (1 - b) > 0.
    expected = norm.cdf(1 - 0.002 / 0.15, 1.3, 0.4)
    assert result["draws"].sel(status="indeterminate") / 2000 == pytest.approx(expected, abs=0.03)
    assert result["draws"].sum() == 2000
    table, observed = data.table, result["observed"].to_series()
    assert observed["std rate"] == pytest.approx(table["rate"].std(ddof=0))
    assert observed["autocorrelation infl"] == pytest.approx(table["infl"].autocorr())
    assert observed["correlation infl, rate"] == pytest.approx(table.corr().iloc[0, 1])


def test_the_posterior_flags_what_the_model_cannot_produce(run, data):
    wild = Observations.from_array(data.values * [1, 20], data.names, removed_means={"infl": 1.0})
    with pytest.warns(TinbergenWarning, match="posterior draws"):
        p_value = predictive_check(run, wild)["p_value"].to_series()
    assert p_value["std rate"] == 0
    assert 0.05 < p_value["std infl"] < 0.95
    assert "mean infl" not in p_value
