"""Models that the paper's formulas do not cover, against closed forms."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import textbook
from tinbergen import (
    TinbergenError,
    TinbergenWarning,
    load_model,
    model_from_matrices,
    optimal_policy,
    policy_function,
    robustness_frontier,
    rule_worst_case,
)

SLOW = pytest.mark.slow
REGIMES = pytest.mark.parametrize("regime", ["commitment", "discretion"])


@pytest.fixture
def build(write_model):
    def make(variables, equations, loss, discount=0.95, shocks="e", more=""):
        sizes = " ".join(f"var {name}; stderr 1;" for name in shocks.split())
        text = (
            f"var {variables}; varexo {shocks};\nmodel(linear); {equations} end;\n"
            f"shocks; {sizes} end;\n//% instrument = i\n//% loss = {loss}\n"
            f"//% discount = {discount}\n{more}"
        )
        return load_model(write_model(text))

    return make


@pytest.fixture
def model(write_model):
    return load_model(write_model(textbook.TEXT), declare=["discount = b"])


def variance(result, name):
    return result["variance"].sel(variable=name).to_numpy()


@pytest.mark.parametrize("regime", [pytest.param("commitment", marks=SLOW), "discretion"])
def test_no_lags_no_leads_and_one_shock(build, regime):
    """With y = i + v + e, the conditions give y = -i = multiplier * v."""
    model = build("y i", "y = i + e;", "y^2 + i^2", discount=1)
    result = optimal_policy(model, regime=regime, multiplier=4)
    y = 1 / (2 - 1 / 4)
    assert_allclose(variance(result, "y"), [0.25, y**2, (1 - y) ** 2])
    assert_allclose(result["loss"], result["unconditional_loss"])
    # Under commitment policy can answer the distortion; under discretion it is given.
    assert result["breakdown"] == pytest.approx(0.5 if regime == "commitment" else 1, rel=1e-5)
    with pytest.raises(TinbergenError, match="beyond the breakdown point"):
        optimal_policy(model, regime=regime, multiplier=0.3)


@SLOW
@REGIMES
def test_an_unweighted_instrument_that_acts_with_a_lag(build, regime):
    model = build("p y i", "p = p(-1) + 0.5*y(-1) + e; y = 0.8*y(-1) - i(-1);", "p^2", discount=1)
    result = optimal_policy(model, regime=regime)
    assert_allclose(result["irf"].sel(variable="p")[0, 0, :4], [1, 1, 0, 0], atol=1e-9)
    assert result["loss"][0] == pytest.approx(2)


@SLOW
@REGIMES
def test_a_singular_current_block(build, regime):
    """Given the rate and expectations, nothing determines the level of p."""
    model = build("p r i", "i = p(+1) + r; r = 0.5*r(-1) + e;", "p^2 + i^2")
    with pytest.warns(TinbergenWarning, match="no approximating equilibrium"):
        result = optimal_policy(model, regime=regime, multiplier=30)
    assert result["loss"][1] > result["loss"][0] > 0
    if regime == "discretion":
        assert_allclose([variance(result, v)[0] for v in "pi"], [0, 4 / 3], atol=1e-12)


@SLOW
def test_expectations_follow_the_states_where_they_cannot_be_held(build):
    model = build("p r i", "i = p(+1) + r; r = 0.5*r(-1) + 0.3*p(-1) + e;", "p^2 + i^2")
    result = optimal_policy(model, multiplier=30)
    worst, spared = (result["irf"][k, 0].to_pandas() for k in (1, 2))
    assert spared.loc["i", 0] == pytest.approx(worst.loc["i", 0])
    assert worst.loc["r", 0] > spared.loc["r", 0] == pytest.approx(1)
    assert spared.loc["r", 1] == pytest.approx(0.5 + 0.3 * spared.loc["p", 0])


@SLOW
@REGIMES
def test_a_stock_that_the_loss_ignores_is_still_kept_from_exploding(build, regime):
    result = optimal_policy(build("b i", "b = 1.2*b(-1) - i + e;", "i^2"), regime=regime)
    root = result["rule"].sel(equilibrium="rational", variable="b", argument="b(-1)")
    assert root == pytest.approx(1 / (0.95 * 1.2))


@SLOW
@REGIMES
def test_a_lag_in_the_loss_and_a_process_left_dangling(build, regime):
    equations = "p = 0.5*p(+1) + 0.4*p(-1) - 0.2*i + e; m = 0.5*m(-1) + e_m;"
    rule, declared = "i = 2*p + m;", "//% policy_shock = e_m"
    lagged = build("p i m", equations + rule, "p^2 + (i - i(-1))^2", shocks="e e_m", more=declared)
    named = build("p i m d", equations + "d = i - i(-1);", "p^2 + d^2", shocks="e e_m")
    first, second = (optimal_policy(m, regime=regime, multiplier=40) for m in (lagged, named))
    assert_allclose(first["variance"], second["variance"][:, :3], rtol=1e-8)
    assert_allclose(variance(first, "m"), 4 / 3)
    assert first["distorted"].to_numpy().tolist() == ["e"]


@SLOW
def test_a_forward_looking_problem_given_as_matrices(model):
    """The textbook Phillips curve, with the gap as the instrument."""
    matrices = model_from_matrices(
        transition=[[0.6, 0], [-1 / 0.99, 1 / 0.99]],
        control=[0, -0.2 / 0.99],
        impact=0.5,
        weights=np.diag([0, 1]),
        control_weights=0.5,
        discount=0.99,
        variables=["u", "p"],
    )
    ours, file = (optimal_policy(m, form="state-space", multiplier=20) for m in (matrices, model))
    assert_allclose(variance(ours, "p"), variance(file, "p"))
    assert_allclose(variance(ours, "u1"), variance(file, "x"))
    assert_allclose(ours["breakdown"], file["breakdown"], rtol=1e-4)


@SLOW
@REGIMES
def test_the_units_of_the_shocks_do_not_matter(model, regime):
    usual = optimal_policy(model, regime=regime, detection_error=0.3)
    small = optimal_policy(model.at({"stderr e_u": 5e-5}), regime=regime, detection_error=0.3)
    assert_allclose(small["variance"], 1e-8 * usual["variance"], rtol=1e-4)
    assert_allclose(small["breakdown"], 1e-8 * usual["breakdown"], rtol=1e-4)


@SLOW
def test_welfare_is_read_as_minus_the_loss(write_model, model):
    welfare = load_model(write_model(textbook.TEXT), declare=["discount=b", "loss=-(p^2 + w*x^2)"])
    with pytest.warns(TinbergenWarning, match="read as welfare"):
        assert_allclose(optimal_policy(welfare)["loss"], optimal_policy(model)["loss"])


@SLOW
@REGIMES
@pytest.mark.parametrize(
    ("variables", "equations", "loss", "discount", "cause"),
    [
        ("y z i", "y = z + i; z = 1.5*z(-1) + e;", "y^2 + i^2", 0.95, "an explosive block"),
        ("y z i", "y = 0.5*y(-1) + e; z = i;", "y^2", 0.95, "no unique optimal policy"),
        ("y i", "y = i + e;", "y^2 - 0.5*i^2", 0.95, "the loss can be negative"),
        ("y i", "y = i + e;", "y^2 + i^2", 1.5, "the discount factor is 1.5"),
    ],
)
def test_no_equilibrium_has_a_reason(build, regime, variables, equations, loss, discount, cause):
    with pytest.raises(TinbergenError, match=cause):
        optimal_policy(build(variables, equations, loss, discount), regime=regime)


@SLOW
def test_when_there_is_nothing_to_fear_or_no_protection(build, model):
    offset = build("y i", "y = i + e;", "y^2")
    assert optimal_policy(offset, multiplier=0.1)["breakdown"] == 0
    with pytest.raises(TinbergenError, match="no distortion can raise the loss"):
        robustness_frontier(offset)
    with pytest.raises(TinbergenError, match="indeterminate"):
        rule_worst_case(model, {"phi": 0.5}, multiplier=100)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regime": "timeless"}, "unknown regime"),
        ({"form": "state_space"}, "Did you mean 'state-space'"),
        ({"multiplier": -1}, "the multiplier is -1"),
        ({"multiplier": np.nan}, "the multiplier is nan"),
        ({"multiplier": "large"}, "the multiplier is large"),
        ({"multiplier": 9, "detection_error": 0.1}, "both given"),
        ({"detection_error": 10}, "between 0 and 0.5"),
        ({"detection_error": "low"}, "between 0 and 0.5"),
        ({"draws": 0}, "at least 1"),
        ({"quarters": 2}, "in 2 periods"),
        ({"likelihood": "exact"}, "unknown likelihood"),
        ({"horizon": 0}, "the horizon cannot be 0"),
    ],
)
def test_bad_options(model, options, cause):
    with pytest.raises(TinbergenError, match=cause):
        optimal_policy(model, **options)


def test_a_coefficient_that_would_not_reach_the_rule_is_refused(write_model):
    text = textbook.TEXT.replace("phi w;", "phi w reaction;").replace("phi*p", "reaction*p")
    text = text.replace("w = 0.5;", "w = 0.5; reaction = phi;")
    model = load_model(write_model(text), declare=["discount = b"])
    for function in (
        partial(rule_worst_case, multiplier=200),
        robustness_frontier,
        policy_function,
    ):
        with pytest.raises(TinbergenError, match="'reaction' is computed from the rule parameter"):
            function(model, {"phi": 3})


@SLOW
def test_a_rule_may_leave_a_chain_of_unit_roots(write_model):
    """Nothing depends on the level or its sum, so the other variances are the textbook's."""
    text = textbook.TEXT.replace("var p x i u;", "var p x i u level total;")
    text = text.replace("u = rho", "level = level(-1) + p; total = total(-1) + level; u = rho")
    model = load_model(write_model(text), declare=["discount = 0.9"])
    variances = rule_worst_case(model, {"phi": 2}, multiplier=1000)["variance"][0]
    assert_allclose(variances, [*textbook.variances(2), *variances[2:4], np.nan, np.nan])


def test_a_lag_that_two_helpers_hold_is_one_argument(build):
    """The loss is zero if i = -(0.3 + 0.2) y(-2) - e, and then y = -0.2 y(-2)."""
    model = build("y i", "y = 0.3*y(-2) + i + e;", "(y + 0.2*y(-2))^2")
    rule = optimal_policy(model)["rule"].sel(equilibrium="rational", variable="i").to_series()
    assert rule.to_dict() == pytest.approx({"y(-1)": 0, "y(-2)": -0.5, "e": -1}, abs=1e-9)
    assert rule.index.is_unique


def test_missing_declarations(write_model, build):
    with pytest.raises(TinbergenError, match="the discount is not declared"):
        optimal_policy(load_model(write_model(textbook.TEXT)))
    with pytest.raises(TinbergenError, match="which equation is the policy rule"):
        optimal_policy(build("y i", "y = i + e; i = -y;", "y^2"))
    with pytest.raises(TinbergenError, match="expected a model or a run"):
        optimal_policy("rudebusch")
