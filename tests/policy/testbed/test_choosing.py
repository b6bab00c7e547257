"""Regret, weights and the best rule across the models, from Python and the command line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import tinbergen as tb
from support import testbed
from tinbergen.policy.testbed.terms import rule_of

RULE = "rate = 0.5*rate(-1) + a*average_inflation + b*gap"
BOUNDS = {"a": (0, 3), "b": (0, 3)}
FEW = "NK_AB01,NK_AB01steep,US_CD02,NK_MN07"


@pytest.fixture(scope="module")
def few(models_folder):
    return tb.load_testbed(models_folder, FEW)


def losses_at(bed, rule):
    """By QZ in the whole models, and infinite where the rule fails."""
    responses = rule_of(f"rate = 0.5*rate(-1) + ({rule[0]})*average_inflation + ({rule[1]})*gap")
    losses = [case.trial(responses, whole=True).loss for case in bed._cases(None)]
    return np.nan_to_num(losses, nan=np.inf)


def test_regret_is_from_the_best_of_the_rules_and_weights_follow_families(bed):
    result = bed.compare(["Taylor", "Growth"], weights="family")
    losses, weight = result["loss"], result["weight"].to_series()
    assert_allclose(result["regret"], losses / losses.min("rule") - 1)
    assert_allclose(
        weight[["NK_AB01", "NK_AB01steep", "NK_AB01AL", "US_CD02"]], [1 / 12, 1 / 12, 0, 1 / 6]
    )
    assert_allclose(
        result["mean_regret"], result["regret"].weighted(result["weight"]).mean("model")
    )
    assert (list(result["failures"]), list(result["untried"])) == ([1, 1], [0, 1])
    assert_allclose(bed.compare()["median_regret"], bed.compare()["regret"].median("model"))

    weight = bed.compare(weights={"US": 3, "NK_MN07": 1})["weight"].to_series()
    assert weight[weight > 0].to_dict() == dict.fromkeys(
        ["NK_MN07", "US_CD02", "US_GH04", "US_IJ05"], 0.25
    )


@pytest.mark.parametrize("criterion", ["mean", "worst", "mean_log"])
def test_a_simplex_cannot_better_the_optimum_on_an_edge(few, criterion):
    """The start fails in one model, whose edge of determinacy then holds the rule back."""
    start = {"a": 0.8, "b": 2}
    result = few.optimize(RULE, criterion=criterion, bounds=BOUNDS, baseline=start, starts=1)
    assert np.isinf(losses_at(few, [*start.values()])).any()
    summary = {"mean": np.mean, "worst": np.max, "mean_log": lambda x: np.log(x).mean()}[criterion]

    def value(rule):
        return summary(losses_at(few, rule) / result["least_loss"].values)

    found = result["optimum"].values
    other = minimize(
        value, found, method="Nelder-Mead", bounds=BOUNDS.values(), options={"maxfev": 40}
    )
    assert value(found) <= other.fun * (1 + 2e-4) < np.inf
    assert_allclose(result["loss"].sel(rule="optimized"), losses_at(few, found), rtol=1e-9)
    assert list(result["model"][result["on_edge"]]) == ["NK_MN07"]
    assert np.isinf(losses_at(few, found * [1, 1.01])).any()
    assert np.isinf(result["held_out_regret"].sel(without="MN07"))


def test_own_rules_beat_a_grid_and_leaving_out_is_a_search_without(few, models_folder):
    result = few.optimize(RULE, bounds=BOUNDS, starts=1)
    grid = [losses_at(few, (a, b)) for a in np.linspace(0.6, 3, 7) for b in np.linspace(0, 3, 7)]
    assert (result["least_loss"] <= np.min(grid, axis=0) * (1 + 1e-6)).all()
    assert list(result["without"]) == ["AB01", "MN07", "CD02"]
    others = tb.load_testbed(models_folder, f"{FEW},!NK_MN07").optimize(
        RULE, bounds=BOUNDS, starts=1
    )
    assert_allclose(result["rule_without"].sel(without="MN07"), others["optimum"], rtol=0.02)
    assert_allclose(result["criterion_without"][1], others["mean_regret"][-1], atol=1e-4)


def test_models_that_no_one_rule_serves_are_named(few):
    with pytest.raises(tb.TinbergenError, match=r"nearest fails in (NK_MN07|US_CD02)"):
        few.optimize("rate = r*rate(-1) + 0.6*inflation + 0.5*gap", bounds={"r": (0, 5)}, starts=1)


def test_the_json_has_each_rule_in_each_model(cli, models_folder, bed):
    equation = "rate = 1.5*average_inflation + 0.5*gap"
    content = cli("testbed", models_folder, "--rule", "Meek", "--rule", equation, "--json").json
    meek, taylor = content["rules"]
    assert (meek["name"], taylor["name"]) == ("Meek", equation)
    assert list(content["left_out"]) == list(testbed.LEFT_OUT)
    assert "best_rule" not in content
    assert (meek["models"]["NK_AB01"]["status"], meek["models"]["NK_AB01"]["loss"]) == (
        "indeterminate",
        None,
    )
    expected = bed.compare("Taylor")["variance"].sel(model="US_CD02").squeeze().to_series()
    assert list(expected.index) == ["rate", "rate_change", "average_inflation", "gap"]
    assert taylor["models"]["US_CD02"]["variance"] == pytest.approx(expected.to_dict())


def test_the_command_optimises_and_writes_its_page(cli, models_folder, few, tmp_path):
    words = [
        "testbed",
        models_folder,
        "--models",
        FEW,
        "--optimize",
        "--rule",
        "Growth",
        "--rule",
        RULE,
    ]
    words += ["--bounds", "a=0,3", "--bounds", "b=0,3", "--weights", "economy", "--starts", 1]
    content = cli(*words, "--json").json
    expected = few.optimize(RULE, bounds=BOUNDS, weights="economy", starts=1)["optimum"].to_series()
    assert content["best_rule"] == pytest.approx(expected.to_dict())
    assert [rule["name"] for rule in content["rules"]] == ["Growth", "optimized"]

    shown = cli(*words, "--out", page := tmp_path / "bed.html").out
    assert "edge of determinacy in NK_MN07" in shown
    assert "Leaving out each family" in page.read_text("utf-8")
    page.write_text("mine")
    assert "not a report" in cli(*words, "--out", page).err
    assert page.read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--rule", "Tailor"], "Did you mean 'Taylor'"),
        (["--rule", "interest = 1.5*inflation + outputgap"], "is average_inflation"),
        (["--rule", "rate = average_inflation(-2)"], "reaches inflation(-5)"),
        (["--rule", "rate = a*inflation"], "no value is given for a"),
        (["--rule", "rate = rate + inflation"], "does not give the rate a value"),
        (["--rule", "rate = inflation*gap"], "not linear"),
        (["--baseline", "a=1"], "no rule has a coefficient 'a'"),
        (["--loss", "gap^2 - rate^2"], "not positive"),
        (["--weights", "1,2"], "2 weights for 9 models"),
        (["--weights", "US=-1"], "not weights"),
        (["--weights", "posterior"], "'family', 'economy'"),
        (["--criterion", "worst"], "Add --optimize"),
        (["--optimize", "--bounds", "z=0,1"], "no coefficient 'z'"),
        (["--optimize", "--criterion", "worst", "--weights", "family"], "no use for weights"),
        (["--out", "page.txt"], "ends in .html"),
    ],
)
def test_a_mistake_gets_a_message(cli, models_folder, words, message):
    finished = cli("testbed", models_folder, *words)
    assert (finished.status, finished.out) == (1, "")
    assert message in finished.err
