"""The main job on a model and a data file that are not in the catalog."""

import numpy as np
import pandas as pd
import pytest

import tinbergen as tb
from support import textbook

ESTIMATED = """
varobs p i;
estimated_params;
rho, beta_pdf, 0.5, 0.2;
phi, normal_pdf, 1.7, 0.2;
stderr e_u, inv_gamma_pdf, 0.5, 2;
end;
//% grid phi = 1.5, 2, 3, 5
//% baseline = phi: 2
//% bounds phi = 1.1, 10
"""


@pytest.fixture
def files(write_model, tmp_path):
    model = write_model(textbook.TEXT + ESTIMATED)
    responses = tb.solve(tb.load_model(model))["irf"].sel(variable=["p", "i"]).to_numpy()
    shocks = np.random.default_rng(0).normal(size=(2, 239))
    columns = {
        name: sum(np.convolve(shocks[e], responses[e, at], "valid") for e in range(2))
        for at, name in enumerate("pi")
    }
    dates = pd.period_range("1970Q1", periods=200, freq="Q", name="date")
    pd.DataFrame(columns, dates).to_csv(tmp_path / "data.csv")
    return model, "--data", tmp_path / "data.csv", "--out", tmp_path / "out"


@pytest.mark.examples
def test_the_true_model_is_not_called_misspecified(cli, files, monkeypatch):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    result, out = cli("study", *files, "--json").json, files[-1]
    assert result["log_evidence_gain"] < 1
    assert result["lambda_posterior"]["median"] > 1
    true_losses = {phi: textbook.variances(phi) @ [1, 0.5] for phi in (1.5, 2, 3, 5)}
    assert result["best_by_scenario"]["trust_model"]["phi"] == min(true_losses, key=true_losses.get)
    assert sorted(file.name for file in out.iterdir()) == ["dsgevar.nc", "model.nc", "report.html"]

    written = (out / "model.nc").stat().st_mtime_ns
    again = cli("study", *files)
    assert "no sign of misspecification" in again.out
    assert (out / "model.nc").stat().st_mtime_ns == written


@pytest.mark.parametrize("key", ["loss", "policy_shock"])
def test_a_missing_declaration_is_refused_before_any_sampling(cli, files, key):
    files[0].write_text(files[0].read_text().replace(f"//% {key}", "//"))
    status, _, err = cli("study", *files)
    assert status == 1
    assert f"//% {key} =" in err
    assert not files[-1].exists()
