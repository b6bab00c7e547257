"""Where a projection starts, what it takes as a policy, its units, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tinbergen as tb
from support import keynesian
from support.bound import FOLDER
from support.bound.stacked import Stacked

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

SLUMP = {"shocks": {"e_d": -2.5}, "lower_bound": -0.75, "horizon": 16}
RULE = "rate = 0.85*rate(-1) + 0.4*average_inflation + 0.2*gap"
NAMED = "rate = a*rate(-1) + b*average_inflation + c*gap"


@pytest.fixture(scope="module")
def model():
    return tb.load_model(FOLDER / "inertia.mod")


def test_a_rule_is_the_same_however_it_is_given(model):
    expected = tb.project(model, rule=RULE, **SLUMP)["path"]
    values = {"a": 0.85, "b": 0.4, "c": 0.2}
    other = tb.with_rule(model, NAMED, {**values, "b": 1.0})
    optimum = xr.Dataset(
        {"optimum": ("parameter", [*values.values()])},
        {"parameter": [*values]},
        {"common_rule": NAMED},
    )
    for source, options in [
        (model, {"rule": NAMED, "policy": values}),
        (model, {"rule": "-2*rate + 1.7*rate(-1) = -0.8*average_inflation - 0.4*gap"}),
        (model, {"policy": tb.with_rule(model, RULE)}),
        (tb.with_rule(model, NAMED, values), {}),
        (other, {"policy": {"b": 0.4}}),
        (other, {"policy": optimum}),
    ]:
        assert_allclose(tb.project(source, **options, **SLUMP)["path"], expected, atol=1e-11)


@pytest.mark.slow
def test_the_results_of_optimising_are_policies(model):
    best = tb.optimize_rule(model, bounds={"rho": (0, 0.9), "phi_p": (1.1, 4), "phi_x": (0, 2)})
    changed = model.at(best["optimum"].to_series().to_dict())
    assert_allclose(tb.project(model, policy=best, **SLUMP).path, tb.project(changed, **SLUMP).path)

    optimal = tb.optimal_policy(model, regime="discretion", horizon=16)
    path = tb.project(model, policy=optimal, shocks={"e_u": 0.08}, horizon=16)["path"]
    assert_allclose(path.T, optimal["irf"].sel(equilibrium="rational", shock="e_u"), atol=1e-10)


def test_another_rule_begins_today_and_does_not_rewrite_the_past():
    model = tb.load_model(FOLDER / "observed.mod")
    data, hawk = tb.load_data(model, FOLDER / "us.csv"), {"phi_p": 3.0, "rho": 0.5}
    today = tb.estimate_states(model, data)["smoothed"].isel(date=-1).sel(name=[*model.variables])
    expected, _ = Stacked(model.at(hawk), -0.6).expect(today.values, np.array([-6.0, 0, 0]))
    options = {"shocks": {"e_d": -1.8}, "lower_bound": -0.6, "paths": 0, "horizon": 8}
    result = tb.project(model, data, policy=hawk, **options)
    assert_allclose(result["path"], expected[:8], atol=1e-8)
    assert result["quarters_at_bound"] > 0
    assert result["date"][0] == "2026Q3"


@pytest.mark.slow
def test_a_coefficient_that_moves_the_steady_state_leaves_the_past_where_it_was(write_model):
    text = """var p i; varexo e; parameters aim; aim = 2; model(linear);
    p = p(-1) - 0.5*(i - p - 1) + e; [name='rule'] i = 1 + p + 0.5*(p - aim); end;
    shocks; var e; stderr 1; end; varobs p;"""
    model = tb.load_model(write_model(text))
    data = tb.load_data(model, {"p": [2.0, 3.0, 2.5, 4.0]})
    path = tb.project(model, data, policy={"aim": 0}, paths=0)["path"].sel(variable="p")
    assert_allclose(path, 4 * 0.8 ** np.arange(1, 21))


@pytest.mark.slow
def test_a_run_gives_the_median_of_its_draws_in_common_units():
    run, model = keynesian.run("posterior"), keynesian.model()
    draws = run["posterior"].to_dataset()[[*model.priors]].to_dataframe().to_dict("records")[::16]
    options = {"shocks": {"e_d": -1.5}, "rule": RULE, "paths": 0}
    each = [
        tb.project(model.at(draw), keynesian.data(), lower_bound="(2.5 - 1 - mean_p)/4", **options)
        for draw in draws
    ]
    paths = [x["path"].sel(variable=["rate", "inflation", "gap"]) for x in each]
    result = tb.project(run, lower_bound=2.5, units="common", draws=4, **options)
    assert_allclose(result["path"], np.median(paths, axis=0), atol=1e-9)
    assert result["path"].sel(variable="rate").min() == pytest.approx(2.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy", [{"rule": RULE}, {"policy": "commitment"}, {"policy": "discretion"}]
)
def test_other_policies_take_inflation_to_its_target(policy):
    levels = ["term inflation = 4*p + 2", "term rate = 4*i + 3", "inflation_target = 2.5"]
    model = tb.load_model(FOLDER / "inertia.mod", declare=levels)
    path = tb.project(model, units="common", horizon=200, **policy)["path"]
    assert path.sel(variable="inflation")[-1] == pytest.approx(2.5, abs=1e-6)
    assert path.sel(variable="rate")[-1] == pytest.approx(3.5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"policy": "commitment"}, {"shadow": True}, {"path": [-0.25, -0.5]}, {"policy": {"rho": 0.5}}],
)
def test_a_baseline_stands_for_the_shocks_behind_it(model, options):
    table = tb.project(model, shocks=SLUMP["shocks"], horizon=80)["path"].to_pandas()
    table = table[["p", "x", "i"]].reset_index(drop=True)
    result = tb.project(model, baseline=table, lower_bound=-0.75, horizon=16, **options)
    expected = tb.project(model, **SLUMP, **options)["path"].sel(variable=["p", "x", "i"])
    assert_allclose(result["path"].sel(variable=["p", "x", "i"]), expected, atol=1e-7)
    assert result.attrs["changes"] == "d u m"


@pytest.mark.slow
def test_a_long_spell_gets_more_wedges_and_a_spiral_is_refused(write_model):
    text = """var x i d; varexo e; parameters a; a = 0.2; model(linear);
    x = a*x(-1) - 0.3*(i - d); [name='rule'] i = d + 0.5*x; d = 0.97*d(-1) + e; end;
    shocks; var e; stderr 1; end;
    //% instrument = i"""
    model = tb.load_model(write_model(text))
    expected, spell = Stacked(model, -1, 200).expect(np.zeros(3), np.array([-6.0]))
    result = tb.project(model, shocks={"e": -6}, lower_bound=-1, horizon=100)
    assert result["quarters_at_bound"] == len(spell) > 40
    assert_allclose(result["path"], expected[:100], atol=1e-9)
    surprises = {"e": [-6.0] + [0.0] * 99}
    assert_allclose(
        tb.simulate(model, shocks=surprises, lower_bound=-1)["value"][0], result["path"]
    )
    with pytest.raises(tb.TinbergenError, match=r"no solution in row 2 .* spiral"):
        tb.simulate(
            model, shocks={"e": [0, -6.0] + [0] * 98}, lower_bound=-1, parameters={"a": 1.05}
        )


def test_the_horizon_changes_no_value(model):
    longer = tb.project(model, **SLUMP)["path"]
    assert_allclose(tb.project(model, **{**SLUMP, "horizon": 12})["path"], longer[:12], atol=1e-13)


def test_a_path_past_the_critical_length_is_warned_of(model):
    with pytest.warns(tb.TinbergenWarning, match="path reaches the critical length of 11"):
        result = tb.project(model, path=[-0.1] * 11, horizon=16)
    assert_allclose(result["path"].sel(variable="i")[:11], -0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": {"phi_p": 0.5}, **SLUMP}, "indeterminate"),
        ({"rule": RULE, "policy": "commitment"}, "both a rule and another policy"),
        ({"rule": RULE, "path": [0.0]}, "takes no other policy"),
        ({"policy": "commitment", "damping": 0.5}, "belong to rules"),
        ({"policy": "ramsey"}, "unknown policy"),
        ({"rule": "rate(-1) = gap", "lower_bound": -1}, "does not hold the current rate"),
        ({"damping": 1.5}, "from 0 to 1"),
        ({"shocks": {"e_x": 1}}, "no shock 'e_x'"),
        ({"shocks": {"e_d": np.nan}}, "finite"),
        ({"path": []}, "from 1 to 40"),
        ({"lower_bound": np.nan}, "lower bound cannot be"),
        ({"lower_bound": "floor"}, "unknown name 'floor'"),
        ({"lower_bound": 0.1, "units": "common"}, "level of the term 'rate' is unknown"),
        ({"baseline": {"i": [0.0, 0.1], "p": [0.0, 0.1]}}, "does not give x"),
    ],
)
def test_a_mistake_is_named(model, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.project(model, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": {"e_d": [1.0, 2.0], "e_dd": [0.0, 1.0]}}, "'e_dd' is not a shock"),
        ({"shocks": pd.DataFrame({"e_d": [1, np.nan, 2], "e_u": [0, 0, 0]})}, "no number in row 2"),
        ({"lower_bound": -1}, "Give `shocks`"),
    ],
)
def test_no_shock_is_dropped_or_made_up(model, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.simulate(model, **options)
