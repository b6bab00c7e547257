"""A rule in common terms, against the same rule written into the model by hand."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tinbergen as tb
from support import textbook
from tinbergen import Observations
from tinbergen.inference.runs.store import new_run
from tinbergen.models.targets import target_of
from tinbergen.numerics.law import impulse_responses

# The model has a parameter and a variable with the names of coefficients, a variable with the
# name of a term and other units, and a serially correlated policy shock.
AWKWARD = """
var p gap i u v; varexo e_u e_i; parameters rho phi w; rho = 0.6; phi = 1.5; w = 0.5;
model(linear);
p = 0.99*p(+1) + 0.2*gap + u;
gap = gap(+1) - (i - p(+1));
{rule}
v = 0.7*v(-1) + e_i;
u = rho*u(-1) + e_u;
end;
shocks; var e_u; stderr 0.5; var e_i; stderr 0.3; end;
varobs p i; estimated_params; rho, beta_pdf, 0.6, 0.1; end;
//% instrument = i
//% policy_shock = e_i
//% loss = p^2 + rho*gap^2
//% term rate = 4*i
//% term inflation = 4*p
//% term gap = 2*gap
"""
RULE = "rate = rho*rate(-1) + u*average_inflation + w*(gap(+2) - gap(-1))"
BY_HAND = "4*i = 0.3*4*i(-1) + 1.2*(p + p(-1) + p(-2) + p(-3)) + 0.1*2*(gap(+2) - gap(-1));"
VALUES = {"rho": 0.3, "u": 1.2, "w": 0.1}


@pytest.fixture
def awkward(write_model):
    return tb.load_model(write_model(AWKWARD.format(rule="i = phi*p + v;")))


def test_no_name_is_captured_and_the_old_shock_leaves(awkward, write_model):
    target = target_of(awkward, Observations.from_array(np.ones((8, 2)), ("p", "i")))
    posterior = xr.Dataset({"rho": (("chain", "draw"), [[0.5, 0.8]])})
    run = new_run(target, {"posterior": posterior}, method="nuts", settings={})
    by_hand = tb.load_model(write_model(AWKWARD.format(rule=BY_HAND), "by_hand.mod"))
    variances = [tb.solve(by_hand.at({"rho": rho}))["variance"] for rho in (0.5, 0.8)]
    p, gap = np.array([each.sel(variable=["p", "gap"]) for each in variances]).T

    own = tb.rule_losses(tb.with_rule(run, RULE, VALUES, loss="own"), [VALUES])
    assert_allclose(own["loss"][0], p + np.array([0.5, 0.8]) * gap, rtol=1e-9)
    common = tb.rule_losses(tb.with_rule(run, RULE, VALUES, loss="inflation^2 + w*gap^2"), [VALUES])
    assert_allclose(common["loss"][0], 16 * p + 0.5 * 4 * gap, rtol=1e-9)


@pytest.mark.parametrize(("frequency", "periods"), [("monthly", 12), ("annual", 1)])
def test_average_inflation_is_over_a_year(write_model, frequency, periods):
    path = write_model(AWKWARD.format(rule="i = phi*p + v;"))
    model = tb.with_rule(tb.load_model(path, declare=f"frequency = {frequency}")).model
    law = model.check().law.select(model.positions(("inflation", "average_inflation")))
    inflation, average = np.asarray(impulse_responses(law, 20))[:, :, 0].T
    assert inflation[0] > 0
    assert_allclose(average, np.convolve(inflation, np.ones(periods) / periods)[:20], atol=1e-10)


def test_one_rule_in_models_of_two_frequencies_is_doubted(awkward, write_model):
    path = write_model(AWKWARD.format(rule="i = phi*p + v;"))
    models = {"first": awkward, "second": tb.load_model(path, declare="frequency = annual")}
    with pytest.warns(tb.TinbergenWarning, match="first is quarterly, second is annual"):
        tb.rule_losses(tb.with_rule(models, RULE, VALUES), [VALUES])


def test_a_lagged_term_is_not_taken_for_the_models_own_helper(write_model):
    text = AWKWARD.format(rule="i = phi*p + 0.1*gap(-2) + v;")  # gap(-2) needs a helper, gap(-1)
    model = tb.load_model(write_model(text))
    now, before = (
        tb.rule_losses(tb.with_rule(model, RULE, VALUES, loss=loss), [VALUES])["loss"]
        for loss in ("gap^2", "gap(-1)^2")
    )
    assert_allclose(before, now, rtol=1e-9)


@pytest.mark.slow
def test_different_models_get_the_default_rule_and_comparable_regret(awkward, write_model):
    terms = ["term rate = 4*i", "term inflation = 4*p", "term gap = x"]
    other = tb.load_model(write_model(textbook.TEXT, "textbook.mod"), declare=terms)
    both = tb.rule_losses([awkward, other])
    assert both["scenario"].values.tolist() == ["model", "textbook"]
    alone = tb.rule_losses(tb.with_rule(other))["expected_loss"]
    assert_allclose(both["relative_regret"].sel(scenario="textbook"), alone / alone.min() - 1)
    assert tb.best_rule(both)["rule"] == both["relative_regret"].max("scenario").argmin("rule")
    with pytest.raises(tb.TinbergenError, match="different units"):
        tb.optimize_rule(tb.with_rule([awkward, other], loss="own"), criterion="minimax", cap=99)


@pytest.mark.parametrize(
    ("rule", "values", "message"),
    [
        ("a*inflation", {"a": 2}, "not one equation"),
        ("rate = a*inflaton", {"a": 2}, "no value is given for inflaton"),
        ("rate = a*inflaton(+1)", {"a": 2}, "Did you mean 'inflation'"),
        ("rate = a*inflation", {"a": 2, "b": 1}, "no coefficient 'b'"),
        ("rate = a*inflation", {"a": np.nan}, "finite"),
        ("rate = a*inflation*gap", {"a": 2}, "not linear"),
        ("gap = a*inflation", {"a": 2}, "does not set the rate"),
    ],
)
def test_a_faulty_rule_is_explained(awkward, rule, values, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.with_rule(awkward, rule, values)


def test_what_a_common_rule_cannot_do_is_refused(awkward, write_model):
    ruled = tb.with_rule(awkward)
    with pytest.raises(tb.TinbergenError, match="cannot be evaluated in a DSGE-VAR"):
        tb.rule_losses(ruled, scenario="conditional")
    with pytest.raises(tb.TinbergenError, match="policy shock left"):
        tb.rule_losses(ruled, policy_shock=True)
    with pytest.raises(tb.TinbergenError, match="same rule"):
        tb.rule_losses([ruled, awkward])
    with pytest.raises(tb.TinbergenError, match="term 'rate' is not declared"):
        tb.with_rule(tb.load_model(write_model(textbook.TEXT)))
