"""Results in common units, the means that a run keeps, and the inflation target."""

import warnings

import numpy as np
import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.inference.runs.store import with_model
from tinbergen.models.declarations import declared

OBSERVED = ["rate", "inflation", "gap"]  # the model's observables are its terms, in levels
TARGET = "inflation_target = 1"


@pytest.mark.parametrize(
    ("analysis", "key"),
    [(tb.forecast, "forecast_band"), (tb.shock_decomposition, "smoothed"), (tb.moments, "mean")],
)
def test_common_units_are_the_variables_that_the_model_writes_for_them(analysis, key):
    run = keynesian.run("posterior")
    common, own = analysis(run, units="common"), analysis(run, variables=OBSERVED)
    np.testing.assert_allclose(common[key], own[key], atol=1e-9)


def test_a_fan_joins_the_published_rate():
    model = tb.load_model("three_equation")
    result, own = tb.forecast(model, units="common"), tb.forecast(model, variables=["r_obs"])
    published = tb.load_data(model, observe={"r_obs": "FEDFUNDS"}).table["r_obs"]
    np.testing.assert_allclose(result["observed"].sel(variable="rate"), published)
    np.testing.assert_allclose(result["forecast"][:, :1], 4 * own["forecast"] + published.mean())
    np.testing.assert_allclose(
        tb.plot.forecast(result).axes[0].lines[0].get_ydata(), published[-24:]
    )


@pytest.mark.filterwarnings("error::tinbergen.TinbergenWarning")
def test_a_run_keeps_its_means_on_newer_data():
    model, observe = keynesian.model(), {"gap": "demean(gap)"}
    table = keynesian.data().table
    early = tb.load_data(model, table[:40], observe=observe)
    run = keynesian.run("mode")
    run["observed_data"] = early.to_dataset()

    newer = tb.forecast(run, tb.load_data(model, table, observe=observe))
    with warnings.catch_warnings(action="ignore"):
        by_hand = table.assign(gap=table["gap"] - early.removed_means["gap"])
        expected = tb.forecast(run, tb.load_data(model, by_hand))
    np.testing.assert_allclose(newer["forecast"], expected["forecast"], atol=1e-12)
    assert newer["removed_mean"].sel(variable="gap") == early.removed_means["gap"]


def test_a_path_in_the_wrong_units_is_warned_of():
    with pytest.warns(tb.TinbergenWarning, match="standard deviations .* common units"):
        tb.forecast(keynesian.run("mode"), path={"i": [3.625] * 2})


@pytest.mark.parametrize(("name", "is_of_rule"), [("phi", True), ("rho", True), ("rho_u", False)])
def test_a_new_rule_in_a_forecast_points_to_project(recwarn, name, is_of_rule):
    tb.forecast(keynesian.run("mode"), parameters={name: 2.0 if name == "phi" else 0.5})
    assert any("`project`" in str(each.message) for each in recwarn) == is_of_rule


@pytest.mark.parametrize(
    ("loss", "is_ignored"),
    [("(4*p - 2)^2 + x^2", True), ("p^2 + x^2 + 1", True), ("(inflation - mean_p)^2 + x^2", False)],
)
def test_no_constant_in_a_loss_is_ignored_in_silence(recwarn, loss, is_ignored):
    from tinbergen.policy.problem import read_loss

    read_loss(keynesian.model(), loss)
    assert any("inflation_target" in str(each.message) for each in recwarn) == is_ignored


def test_the_models_own_rule_pays_for_missing_the_target():
    """At 1% inflation and not 2%, the Phillips curve puts the gap at -0.25 * 0.01/0.2."""
    model = keynesian.model()
    plain, aimed = (tb.rule_losses(each, {"phi": [2]}) for each in (model, declared(model, TARGET)))
    np.testing.assert_allclose(aimed["expected_loss"] - plain["expected_loss"], 1 + 0.0125**2)


def test_optimal_policy_keeps_its_rule_around_the_targets_steady_state():
    model = keynesian.model()
    plain, aimed = tb.optimal_policy(model), tb.optimal_policy(declared(model, TARGET))
    np.testing.assert_allclose(aimed["rule"], plain["rule"])
    levels = aimed["target_steady_state"].sel(variable=["inflation", "gap", "rate"])
    np.testing.assert_allclose(levels, [1, -0.0125, 2 + 4 * 0.2 * 0.0125])


@pytest.mark.slow
def test_judge_moves_by_the_optimal_rules_response_to_the_distance_from_the_target():
    run = keynesian.run("ml")
    aimed_run = with_model(run, declared(keynesian.model(), TARGET))
    moved = tb.judge(aimed_run)["optimal"] - tb.judge(run)["optimal"]

    policy = tb.optimal_policy(aimed_run, regime="discretion")
    shift = policy["target_steady_state"] - tb.solve(run)["steady_state"]
    rule = policy["rule"].sel(equilibrium="rational", variable="i")
    lagged = sum(rule.sel(argument=f"{x}(-1)").item() * shift.sel(variable=x).item() for x in "xi")
    np.testing.assert_allclose(moved, 4 * (shift.sel(variable="i").item() - lagged))
    assert abs(moved[0]) > 0.01
