import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tinbergen import TinbergenError, TinbergenWarning, moments, variance_decomposition


def test_moments_equal_dynares(small, dynare):
    result = moments(small, lags=2)
    std = result["std"].to_numpy()
    assert_allclose(result["mean"], dynare["mean"], atol=1e-10)
    assert_allclose(result["correlation"] * np.outer(std, std), dynare["covariance"], atol=1e-10)
    assert_allclose(result["autocorrelation"], dynare["autocorrelation"], atol=1e-10)
    assert result["draws"].to_series().to_dict() == {"ok": 1}


def test_shares_equal_dynares(small, dynare):
    result = variance_decomposition(small, horizons=[1, 4, 12])
    assert_allclose(result["unconditional"], dynare["unconditional"], atol=1e-10)
    by_horizon = result["forecast_error"].transpose("variable", "horizon", "shock")
    assert_allclose(by_horizon, dynare["forecast_error"], atol=1e-10)


def test_a_unit_root_has_no_variance_and_a_constant_no_correlation(trending):
    result = moments(trending, lags=2)
    assert_allclose(result["variance"], [0.36 / (1 - 0.64), np.nan, 0.0])
    assert_allclose(result["mean"], [0.5, np.nan, -0.5])
    assert_allclose(result["autocorrelation"], [[0.8, np.nan, np.nan], [0.64, np.nan, np.nan]])
    shares = variance_decomposition(trending, horizons=[4]).squeeze(["shock", "horizon"])
    assert_allclose(shares["unconditional"], [1, np.nan, np.nan])
    assert_allclose(shares["forecast_error"], [1, 1, np.nan])


def test_over_a_run_the_valid_draws_are_summarised_and_the_rest_counted(small, run, valid_draws):
    with pytest.warns(TinbergenWarning, match="of 4 posterior draws.*1 indeterminate"):
        result = moments(run, lags=2)
    points = xr.concat([moments(small, lags=2, parameters=p)["std"] for p in valid_draws], "draw")
    assert_allclose(result["std"], points.mean("draw"))
    assert_allclose(result["std_band"], points.quantile(result["quantile"].values, "draw"))
    assert result["draws"].to_series().to_dict() == {"ok": 3, "indeterminate": 1}
    assert moments(run, lags=2, parameters={"phi": 2})["draws"].to_series().to_dict() == {"ok": 4}
    with pytest.raises(TinbergenError, match=r"none of the 4 posterior draws.*indeterminate"):
        moments(run, parameters={"phi": 0.2})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variables": ["inf"]}, "Did you mean 'infl'"),
        ({"parameters": {"kapa": 1}}, "Did you mean 'kappa'"),
        ({"lags": 0}, "lags cannot be 0"),
    ],
)
def test_mistakes(small, options, words):
    with pytest.raises(TinbergenError, match=words):
        moments(small, **options)
