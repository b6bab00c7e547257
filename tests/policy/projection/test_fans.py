"""Fans against exact forecasts and simulated histories, and the losses of rules at the bound."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support.bound import FOLDER
from support.bound.stacked import Stacked

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

LOSSES = json.loads((FOLDER / "cases.json").read_text())["losses"]["rules"]


@pytest.fixture(scope="module")
def model():
    return tb.load_model(FOLDER / "observed.mod")


@pytest.mark.slow
def test_with_no_bound_the_fans_are_the_exact_forecast(model):
    table = pd.read_csv(FOLDER / "us.csv")[["date", "p", "x", "i"]]
    table.loc[table.index[-3:], "x"] = np.nan  # so that today's state is in doubt
    data = tb.load_data(model, table)
    exact, fans = (
        tb.forecast(model, data, horizon=8),
        tb.project(model, data, horizon=8, paths=20_000),
    )
    assert_allclose(fans["path"], exact["forecast"], atol=1e-10)
    assert abs((fans["path_band"] - exact["forecast_band"]) / exact["std"]).max() < 0.06


def test_failed_paths_are_counted_and_blank_the_bands_that_they_reach(model):
    with pytest.warns(tb.TinbergenWarning, match="paths have no solution"):
        fans = tb.project(model, shocks={"e_d": -1.8}, lower_bound=-0.4, paths=400, horizon=8)
    failed, tails = fans["share_failed"], np.minimum(fans["quantile"], 1 - fans["quantile"])
    assert (failed.diff("date") >= 0).all()
    assert 0.05 < failed[-1] < 0.5
    assert (fans["path_band"].isnull() == (failed >= tails.round(9))).all()


def test_an_announced_path_stays_the_centre_of_its_fan(model):
    quiet = model.at({f"stderr {shock}": 1e-9 for shock in model.shocks})
    options = {"path": [-0.25, -0.5], "lower_bound": -0.75, "damping": 0.9}
    fans = tb.project(quiet, shocks={"e_d": -2.8}, paths=400, horizon=8, **options)
    assert fans["quarters_at_bound"] > 0
    assert abs(fans["path_band"] - fans["path"]).max() < 1e-6


@pytest.mark.slow
def test_the_bands_cover_as_they_claim_on_histories_with_the_bound(model):
    bound, past, ahead, count = -0.4, 16, 8, 300
    economy, generator = Stacked(model, bound), np.random.default_rng(0)
    below, chances, arrived = [], [], []
    while len(below) < count:
        history = economy.history(generator.standard_normal((20 + past + ahead, 3)))
        if history is None:
            continue
        seen, future = np.split(history[0][20:, :3], [past])
        table = pd.DataFrame(seen, columns=["p", "x", "i"])
        data = tb.load_data(model, table, durations=history[1][20 : 20 + past])
        fans = tb.project(model, data, lower_bound=bound, horizon=ahead, paths=400, seed=len(below))
        below.append(np.sign(fans["path_band"].values[..., :2] - future[:, :2]))
        chances.append(fans["probability_at_bound"].values)
        arrived.append(future[:, 2] < bound + 1e-8)

    below = np.array(below)
    for low, high, claimed, tolerance in [(1, 3, 0.68, 0.04), (0, 4, 0.90, 0.025)]:
        inside = (below[:, high] - below[:, low]) / 2  # NaN where a band is blank
        assert np.isnan(inside).mean() < 0.02
        assert np.nanmean(inside) == pytest.approx(claimed, abs=tolerance)
    assert np.mean(arrived) > 0.05
    assert np.mean(chances) == pytest.approx(np.mean(arrived), abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("shadow", [False, True])
def test_losses_at_the_bound_are_those_of_a_separate_implementation(shadow):
    expected = [row for row in LOSSES if (row["model"] == "shadow.mod") == shadow]
    model, rules = tb.load_model(FOLDER / "inertia.mod"), [row["rule"] for row in expected]
    losses = tb.rule_losses(model, rules, lower_bound=-0.4, cap=50, shadow=shadow)
    for rule, row in enumerate(expected):
        ours = losses.isel(rule=rule)
        assert ours["loss_without_bound"] == pytest.approx(row["loss_without_bound"], rel=1e-4)
        assert abs(ours["expected_loss"] - row["loss"]) < 3 * np.hypot(ours["mc_se"], row["mc_se"])
        assert (
            abs(ours["share_at_bound"] - row["share_at_bound"]) < 4.3 * row["share_at_bound_mc_se"]
        )
        assert ours["mean_spell"] == pytest.approx(row["mean_spell"], abs=0.2)
        assert ours["share_failed"] == pytest.approx(row["share_failed"], abs=0.015)
        assert (ours["loss"].values[ours["verdict"].values != 0] == 50).all()


def test_rules_takes_a_rule_with_only_numbers(cli):
    rule = "rate = 0.75*rate(-1) + 0.425*inflation + 0.125*gap"  # the model's own
    answer = cli("rules", FOLDER / "inertia.mod", "--rule", rule, "--json").json
    assert answer["best_rule"] == {"on_rate_lag1": 0.75, "on_inflation": 0.425, "on_gap": 0.125}
    assert answer["best_loss"] == pytest.approx(LOSSES[0]["loss_without_bound"], rel=1e-4)


def test_a_common_rule_meets_the_bound_as_the_models_own_does(cli):
    rule = "rate = 0.75*rate(-1) + 0.425*inflation + 0.125*gap"
    common = "--rule", rule, "--lower-bound", "-0.4", "--shadow", "--cap", 50, "--json"
    (row,) = cli("rules", FOLDER / "inertia.mod", *common).json["losses"]["trust_model"]
    assert row["mean"] == pytest.approx(LOSSES[1]["loss"], abs=0.06)
    assert row["mean_spell"] == pytest.approx(LOSSES[1]["mean_spell"], abs=0.2)
