"""The main job on a model and a data file that are not in the catalog."""

import numpy as np
import pandas as pd
import pytest

import tinbergen as tb
from support import keynesian, textbook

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


@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_a_study_finds_the_rule_of_least_worst_regret(cli, tmp_path, monkeypatch, keynesian_loss):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    found = tb.study(keynesian.dsge_var(), keynesian.data(), draws=keynesian.DRAWS, out=tmp_path)

    expected = found.losses["expected_loss"].transpose("scenario", "rule").values
    best = (expected - expected.min(axis=1, keepdims=True)).max(axis=0).argmin()
    assert found.best_rule == {name: found.losses[name].values[best] for name in ("phi", "psi")}
    trusted = keynesian_loss(found.run, found.best_rule).mean()
    assert expected[0, best] == pytest.approx(trusted, rel=1e-8)

    # The recommendation is judged in every scenario, on the same draws as the candidates.
    result = found.optimized
    assert result["criterion"].idxmin() == "optimized"
    on_grid = result.sel(rule="best on grid")
    assert on_grid["coefficient"].to_series().to_dict() == found.best_rule
    np.testing.assert_allclose(on_grid["expected_loss"], expected[:, best])
    own = result["expected_loss"].sel(rule="optimized", scenario="trust_model")
    assert own == pytest.approx(keynesian_loss(found.run, found.recommended).mean(), rel=1e-8)
    assert found.robust is not None
    assert found.judgment is not None

    gain = found.dsge_var_run["evidence/log_evidence"] - found.run["evidence/log_evidence"]
    assert f"the log evidence by {abs(gain.item()):.1f}" in repr(found)
    assert "Here the peak is at λ" in found.report.read_text("utf-8")

    # The command reuses both runs, replaces the study's own report, and says each warning once.
    command = ("study", keynesian.MODEL, "--data", keynesian.DATA, "--lags", 2, "--out", tmp_path)
    again = cli(*command, "--draws", keynesian.DRAWS)
    assert again.err.count("which was estimated from the same model") == 2
    assert again.err.count("TOO FEW EFFECTIVE DRAWS") == 2
    rule = ", ".join(f"{name} = {value:.3g}" for name, value in found.recommended.items())
    assert f"Which rule holds up best?\nThe recommended rule is {rule}." in again.out
    for name in ("model.nc", "dsgevar.nc"):
        assert tb.load_run(tmp_path / name).attrs["written_by"] == "tinbergen study"
