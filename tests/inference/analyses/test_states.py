import numpy as np
import pytest
from numpy.testing import assert_allclose

from tinbergen import (
    Observations,
    TinbergenError,
    estimate_states,
    load_model,
    shock_decomposition,
)


def test_the_decomposition_equals_dynares(small, data, dynare):
    result = shock_decomposition(small, data)
    expected = np.transpose(dynare["contribution"], (2, 0, 1))  # its last source is the total
    assert_allclose(result["contribution"], expected[..., :-1], atol=1e-9)
    assert_allclose(result["smoothed"], expected[..., -1] + dynare["mean"], atol=1e-9)
    for shock, values in dynare["innovation"].items():
        assert_allclose(result["innovation"].sel(shock=shock), values, atol=1e-9)
    assert result["date"][0] == "2000Q1"


def test_shocks_move_a_unit_root_whose_level_stays_unknown(trending):
    growth = np.array([1.0, 0.2, -0.4, 0.9])
    result = shock_decomposition(trending, Observations.from_array(growth[:, None], ("growth",)))
    assert_allclose(result["smoothed"].sel(variable="growth"), growth)
    assert_allclose(result["innovation"][1:, 0], growth[1:] - 0.5 - 0.8 * (growth[:-1] - 0.5))
    from_shock = result["contribution"].sel(source="e")
    assert_allclose(from_shock.sel(variable="level"), from_shock.sel(variable="growth").cumsum())
    assert result["smoothed"].sel(variable="level").isnull().all()


def test_a_unit_root_at_the_calibration_alone_is_found(write_model):
    """The estimation would start where the unobserved level is stationary."""
    text = """
    var growth level; varexo e; parameters persistence; persistence = 1;
    model(linear); growth = 0.8*growth(-1) + e; level = persistence*level(-1) + growth; end;
    shocks; var e; stderr 0.6; end;
    estimated_params; persistence, 0.5, beta_pdf, 0.5, 0.1; end;
    varobs growth;
    """
    growth = np.array([1.0, 0.2, -0.4, 0.9])
    data = Observations.from_array(growth[:, None], ("growth",))
    smoothed = estimate_states(load_model(write_model(text)), data)["smoothed"]
    assert_allclose(smoothed.sel(name="e")[1:], growth[1:] - 0.8 * growth[:-1])
    assert smoothed.sel(name="level").isnull().all()


def test_a_model_that_declares_no_series_needs_data(small):
    with pytest.raises(TinbergenError, match="no data for infl, rate"):
        shock_decomposition(small)
