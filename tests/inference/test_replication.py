"""The catalog's models against independent estimates, through the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

import tinbergen as tb
from support.observables import GELAIN_MANGANELLI, GELAIN_MANGANELLI_PER_HEAD

REFERENCE = json.loads((Path(__file__).parent / "reference/estimates.json").read_text())
THREE, CAPITAL = REFERENCE["three_equation"], REFERENCE["nk_capital"]


def column(result, name):
    return {parameter: row[name] for parameter, row in result["parameters"].items()}


@pytest.mark.parametrize(
    ("file", "expected"),
    [(GELAIN_MANGANELLI, THREE["ml"]), (GELAIN_MANGANELLI_PER_HEAD, THREE["ml_per_head"])],
)
def test_ml_estimates_and_both_standard_errors(cli, file, expected):
    result = cli("estimate", "three_equation", "--data", file, "--method", "ml", "--json").json
    for name in ("estimate", "se_hessian", "se_sandwich"):
        assert column(result, name) == pytest.approx(expected[name], abs=1e-5)
    assert result["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-8)
    assert result["log_evidence"] is None


def test_the_mode_and_laplace_are_in_the_models_own_parameters(cli, tmp_path):
    command = ("estimate", "three_equation", "--data", GELAIN_MANGANELLI, "--method", "mode")
    result = cli(*command, "--json").json
    assert column(result, "estimate") == pytest.approx(THREE["mode"], abs=1e-6)
    assert result["log_evidence"] == pytest.approx(THREE["laplace"], abs=1e-5)
    table = cli(*command, "--out", tmp_path / "mode.nc").out
    assert "-281.36 by Laplace" in table
    assert tb.load_run(tmp_path / "mode.nc").attrs["method"] == "mode"


@pytest.mark.slow
def test_a_runaway_estimate_has_no_standard_errors(cli):
    finished = cli(
        "estimate", "three_equation_rule19", "--data", GELAIN_MANGANELLI, "--method", "ml", "--json"
    )
    result = finished.json
    assert "sigma runs to infinity" in finished.err
    assert column(result, "status")["sigma"] == "infinity"
    assert {*column(result, "se_hessian").values(), *column(result, "se_sandwich").values()} == {
        None
    }
    assert result["log_likelihood"] == pytest.approx(THREE["rule19_supremum"], abs=1e-3)


@pytest.mark.slow
def test_the_posterior_of_three_equation(cli):
    result = cli("estimate", "three_equation", "--data", GELAIN_MANGANELLI, "--json").json
    for name, row in result["parameters"].items():
        assert row["mean"] == pytest.approx(THREE["mean"][name], abs=4 * row["mcse_mean"])
    assert column(result, "sd") == pytest.approx(THREE["sd"], rel=0.07)
    assert result["log_evidence"] == pytest.approx(THREE["log_evidence"], abs=0.03)


@pytest.mark.slow
def test_nk_capital_with_default_settings():
    model = tb.load_model("nk_capital")
    data = tb.load_data(model)
    runs = [tb.estimate(model, data, method=method) for method in ("nuts", "metropolis")]
    for run in runs:
        summary = run["summary"].to_dataset().to_pandas()
        assert (summary.r_hat < 1.01).all()
        assert (summary.ess_bulk > 400).all()
        outside = [
            name
            for name, (lower, upper) in CAPITAL["intervals"].items()
            if not lower < summary["mean"][name] < upper
        ]
        assert outside == ["sigma_z"]
        evidence, optimum = run["evidence"], run["optimum"]
        assert evidence["log_evidence"] == pytest.approx(CAPITAL["log_evidence"], abs=0.2)
        assert evidence["laplace"] == pytest.approx(CAPITAL["laplace"], abs=0.05)
        assert optimum["log_density"] == pytest.approx(CAPITAL["log_posterior_at_mode"], abs=1e-3)
    nuts, metropolis = (run["summary"] for run in runs)
    error = np.hypot(nuts["mcse_mean"], metropolis["mcse_mean"])
    assert (abs(nuts["mean"] - metropolis["mean"]) < 3.5 * error).all()
