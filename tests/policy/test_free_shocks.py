"""Free shocks against the same model written out by hand, and beside the model's other runs."""

import numpy as np
import pytest
import xarray as xr

import tinbergen as tb
from support import keynesian
from support.dsge_var import KEYNESIAN, read
from tinbergen.inference.runs.store import new_run, run_model, run_target
from tinbergen.models.free_shocks import TIGHTNESS, ShockVar
from tinbergen.models.targets import target_of
from tinbergen.views.faults import faults_table, verdict

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

MODEL, DATA = keynesian.model(), keynesian.data()
FREE = tb.free_shocks(MODEL)
VALUES = {
    TIGHTNESS: 0.2,
    "free e_u on e_u(-1)": 2.5,
    "free e_u on e_d(-2)": -1.0,
    "free e_d on e_u(-1)": 0.5,
    "free e_u with e_d": 3.0,
}


def run_with(values, model=FREE):
    """The draws of the model's own posterior, with these values for the shocks' VAR."""
    posterior = keynesian.run("posterior")["posterior"].to_dataset()
    for name in ShockVar.of(model).parameters:
        posterior[name] = xr.full_like(posterior["phi"], values.get(name, 0.0))
    return new_run(target_of(model, DATA), {"posterior": posterior}, method="nuts", settings={})


def test_it_is_the_model_with_the_var_written_out():
    written = read(
        MODEL.source.text,
        ("var p x", "var f g p x"),
        ("+ e_u;", "+ 0.15*f; f = 0.5*f(-1) - 0.2*g(-2) + (e_u/0.15 + 0.3*e_d/0.3)/sqrt(1.09);"),
        ("+ e_d;", "+ 0.3*g; g = 0.1*f(-1) + (e_d/0.3 + 0.3*e_u/0.15)/sqrt(1.09);"),
    )
    ours, theirs = tb.solve(FREE, VALUES)["irf"], tb.solve(written)["irf"]
    np.testing.assert_allclose(ours, theirs.sel(variable=ours["variable"]), atol=1e-12)


def test_without_a_var_the_scenario_is_the_trusted_model():
    runs = [run_with(VALUES | {TIGHTNESS: 0.0}), keynesian.run("posterior")]
    losses = tb.rule_losses(runs, scenario="all")
    assert losses["scenario"].values.tolist() == ["trust_model", "free_shocks"]
    np.testing.assert_allclose(losses["loss"][1], losses["loss"][0], rtol=1e-10)

    moved = tb.rule_losses([runs[1], run_with(VALUES)], scenario="all")["expected_loss"]
    np.testing.assert_allclose(moved[0], losses["expected_loss"][0])
    assert (moved[1, 2:] > 1.2 * moved[0, 2:]).all()


def test_a_saved_run_opens_with_its_shocks_free(tmp_path):
    tb.save_run(run_with(VALUES), tmp_path / "free.nc")
    run = tb.load_run(tmp_path / "free.nc")
    assert run_target(run).model.equations == FREE.equations
    assert list(run_target(run).priors) == list(FREE.priors)
    assert run_model(run, MODEL).equations == FREE.equations


def test_the_fault_is_where_the_predictable_shock_enters():
    faults = tb.shock_faults(run_with({TIGHTNESS: 0.2, "free e_u on e_u(-2)": 3.0}))
    np.testing.assert_allclose(faults["predictable"].sel(quantile=0.5), [0.36, 0], atol=1e-12)
    assert faults["coefficient"].sel(shock="e_u", other="e_u", lag=2)[0] == pytest.approx(0.6)
    prices, demand = MODEL.equations.names[:2]
    assert faults["equations"].values.tolist() == [prices, demand]
    assert f"where e_u enters: {prices}. The past predicts 36%" in " ".join(verdict(faults))
    assert "e_u(-2)" in faults_table(faults).render("text")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.free_shocks(MODEL, lags=0), "cannot have 0 lags"),
        (lambda: tb.free_shocks(FREE, lags=3), "free already, with 2"),
        (lambda: tb.free_shocks(read(KEYNESIAN, ("//% policy_shock", "//"))), "not declared"),
        (lambda: tb.shock_faults(keynesian.run("posterior")), "shocks are not free"),
        (lambda: tb.rule_losses(MODEL, scenario="free_shocks"), "needs a run of its own"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(tb.TinbergenError, match=message):
        call()


@pytest.mark.slow
def test_the_command_finds_a_planted_fault_and_its_run_joins_the_others(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    monkeypatch.chdir(tmp_path)
    truth = FREE.at({TIGHTNESS: 0.2, "free e_d on e_d(-2)": -3.0})
    simulated = tb.simulate(truth, quarters=200, seed=1)["value"].squeeze()
    simulated.sel(variable=list(MODEL.observables)).to_pandas().to_csv("data.csv", index=False)
    shared = [str(keynesian.MODEL), "--data", "data.csv", "--draws", "200", "--json"]

    found = cli("freeshocks", *shared, "--out", "free.nc").json
    own = cli("estimate", *shared, "--out", "own.nc").json
    assert found["log_evidence"] > own["log_evidence"] + 5
    planted = found["shocks"]["e_d"]["coefficient"]["e_d"]["2"]
    assert planted["0.05"] - 0.05 < -0.6 < planted["0.95"] + 0.05
    assert found["shocks"]["e_u"]["predictable"]["0.5"] < 0.1

    assert "free_shocks" in cli("rules", "free.nc", "own.nc", "--json").json["losses"]
    page = tb.report(["free.nc", "own.nc"]).read_text(encoding="utf-8")
    assert "The clearest fault is where e_d enters" in page
