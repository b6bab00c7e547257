"""An update gives the posterior of the new data and priors, which is known exactly here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tinbergen as tb
from support import keynesian, peaked
from tinbergen.inference.runs.store import run_data, run_model
from tinbergen.inference.samplers import smc

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

MODEL = """
var y x w; varexo e u; parameters a b; a = 0; b = 0;
model(linear); w = 0.5*w(-1) + u; y = a + e; x = a + b + w - 0.5*w(-1); end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y x;
estimated_params; a, normal_pdf, 0, 2; b, normal_pdf, 0, 2; end;
"""
DATES = pd.period_range("1990Q1", periods=41, freq="Q")
TABLE = pd.DataFrame(np.random.default_rng(0).normal([1, 3], size=(41, 2)), DATES, ["y", "x"])


def shifted(by):
    return TABLE[:40].assign(y=TABLE["y"] + by)


def assert_exact(run, table, prior_of_a=(0, 2)):
    design = np.tile([[1, 0], [1, 1]], (len(table), 1))
    y, centre, prior = (
        table.to_numpy().ravel(),
        [prior_of_a[0], 0],
        np.diag([prior_of_a[1] ** 2, 4]),
    )
    covariance = np.linalg.inv(design.T @ design + np.linalg.inv(prior))
    mean = covariance @ (design.T @ y + np.linalg.solve(prior, centre))
    marginal = stats.multivariate_normal(
        design @ centre, design @ prior @ design.T + np.eye(len(y))
    )
    summary, evidence = run["summary"], run["evidence"]
    assert (abs(summary["mean"] - mean) < 4 * summary["mcse_mean"]).all()
    np.testing.assert_allclose(summary["sd"], np.diag(covariance) ** 0.5, rtol=0.1)
    assert evidence["log_evidence"] == pytest.approx(marginal.logpdf(y), abs=0.05)
    if "smc" in evidence:
        assert abs(evidence["smc"] - marginal.logpdf(y)) < 4 * evidence["smc_se"] < 0.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("update")
    (folder / "means.mod").write_text(MODEL)
    TABLE.to_csv(folder / "new.csv", index_label="date")
    return folder


@pytest.fixture(scope="module")
def old(folder):
    model = tb.load_model(folder / "means.mod")
    data = tb.load_data(model, TABLE[:40])
    return tb.estimate(model, data, method="metropolis", draws=500, out=folder / "old.nc")


def test_one_more_quarter_takes_one_stage(old, folder, cli):
    words = ["update", folder / "old.nc", "--data", folder / "new.csv", "--out", folder / "new.nc"]
    result, new = cli(*words, "--json").json, tb.load_run(folder / "new.nc")
    assert_exact(new, TABLE)
    assert new["tempering"].sizes["stage"] == 1
    assert len(np.unique(new["posterior/a"])) > 0.9 * 2000
    assert result["sample"] == ["1990Q1", "2000Q1"]
    assert result["update"]["carried"]
    before = old["summary"].sel(parameter="a")
    shift = (result["parameters"]["a"]["mean"] - before["mean"]) / before["sd"]
    assert result["update"]["parameters"]["a"]["shift"] == pytest.approx(float(shift))
    assert "moved most, by" in cli(*words).out


def test_revised_data_are_reached_in_stages(old):
    revised = shifted(0.3)
    new = tb.update(old, revised)
    assert_exact(new, revised)
    assert new["tempering"].sizes["stage"] > 1
    assert new["update/shift"].sel(parameter="a") == pytest.approx(0.3 * 40**0.5, abs=0.2)


def test_a_new_prior_is_used_and_saved(old):
    new = tb.update(old, priors={"a": "normal(0.7, 0.15)"})
    assert not new["update"].attrs["refusal"]
    assert_exact(new, TABLE[:40], prior_of_a=(0.7, 0.15))
    assert run_model(new).priors["a"].mean == 0.7


def test_scores_that_do_not_add_up_to_the_likelihood_are_not_used(old):
    """They do not for a DSGE-VAR with missing values."""
    tilted = old.copy(deep=True)
    tilted["log_likelihood/observables"] = (
        old["log_likelihood/observables"] + old["posterior/a"] / 20
    )
    assert_exact(tb.update(tilted, TABLE), TABLE)


def test_a_long_way_falls_back_to_a_fresh_estimation(old):
    far = shifted(3)
    new = tb.update(old, far)
    assert "too far" in new["update"].attrs["refusal"]
    assert new.attrs["method"] == "metropolis"
    assert_exact(new, far)


@pytest.mark.slow
def test_many_updates_in_a_row_do_not_drift(old):
    run = old
    for quarter in range(6):
        revised = shifted(0.02 * quarter)
        run = tb.update(run, revised)
    assert_exact(run, revised)


@pytest.mark.slow
def test_an_interrupted_update_resumes(old, monkeypatch, tmp_path):
    revised, out = shifted(0.3), tmp_path / "new.nc"
    advance, stages = smc.Tempering.advance, []
    unbroken = tb.update(old, revised)

    def interrupted_once(*arguments, **options):
        stages.append(arguments[1].stages)
        if len(stages) == 2:
            raise KeyboardInterrupt
        return advance(*arguments, **options)

    monkeypatch.setattr(smc.Tempering, "advance", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        tb.update(old, revised, out=out)
    assert tb.update(old, revised, out=out).equals(unbroken)
    assert stages[:3] == [0, 1, 1]


@pytest.mark.slow
def test_the_runs_definitions_and_means_are_kept(folder):
    model, renamed = tb.load_model(folder / "means.mod"), TABLE.rename(columns={"y": "raw"})
    data = tb.load_data(model, renamed[:40], observe={"y": "demean(raw)"})
    run = tb.estimate(model, data, method="metropolis", draws=100)
    newer = run_data(tb.update(run, renamed))
    assert newer.removed_means == data.removed_means
    np.testing.assert_allclose(newer.values[:, 0], TABLE["y"] - TABLE["y"][:40].mean())


def test_mistakes_are_refused_and_nothing_is_overwritten(old, folder, cli):
    saved = folder / "old.nc"
    for words, message in [
        ([saved], "nothing to update"),
        ([keynesian.path("mode"), "--data", keynesian.DATA], "no draws to update"),
        ([saved, "--prior", "c=normal(0, 1)"], "'c'"),
        ([saved, "--data", folder / "new.csv", "--out", saved], "old.nc"),
    ]:
        ended = cli("update", *words)
        assert (ended.status, message in ended.err) == (1, True), ended.err
    with pytest.raises(tb.TinbergenError, match="outside the data"):
        tb.update(old, TABLE[40:])
    assert tb.load_run(saved).equals(old)


@pytest.mark.slow
def test_what_the_old_draws_cannot_see_is_estimated_afresh(write_model):
    y = peaked.moving_average_series(0.3, 150, seed=0)
    path, truth = write_model(peaked.moving_averages(1)), peaked.exact_moving_average(y)
    for narrow, cause in ("uniform(0, 1)", "ruled out"), ("gamma(0.3, 0.1)", "a peak"):
        model = tb.load_model(path, priors={"theta0": narrow})
        old = tb.estimate(model, tb.load_data(model, pd.DataFrame({"y0": y})), draws=300)
        new = tb.update(old, priors={"theta0": "uniform(0, 8)"})
        assert cause in new["update"].attrs["refusal"]
        assert (abs(new["summary/mean"] - truth.mean) < 4 * new["summary/mcse_mean"]).all()

    # From two peaks to two peaks, in rows without dates.
    longer = np.append(y, 0.5)
    newer, truth = tb.update(new, pd.DataFrame({"y0": longer})), peaked.exact_moving_average(longer)
    assert not newer["update"].attrs["refusal"]
    assert newer["peaks/share"][0] == pytest.approx(truth.above_one, abs=0.05)
    assert newer["evidence/log_evidence"] == pytest.approx(truth.log_evidence, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dsge_var", "python"])
def test_other_kinds_of_run_agree_with_a_fresh_one(kind):
    subject = keynesian.dsge_var() if kind == "dsge_var" else keynesian.python_model()
    given = {"model": subject} if kind == "python" else {}
    data = keynesian.data()
    shorter = tb.load_data(
        subject, keynesian.DATA, sample=f":{data.labels[-2]}", presample=data.presample
    )
    old, fresh = (tb.estimate(subject, each, draws=400) for each in (shorter, data))
    new = tb.update(old, keynesian.DATA, **given)
    assert not new["update"].attrs["refusal"]
    ours, theirs = (
        run["summary"].sel(parameter=[*keynesian.model().priors]) for run in (new, fresh)
    )
    assert (
        abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    ).all()
    assert new["evidence/smc"] == pytest.approx(float(fresh["evidence/bridge"]), abs=0.1)
