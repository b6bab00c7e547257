"""The rule in the observables: exact for many ways of writing it, or refused with the reason."""

import jax
import numpy as np
import pytest

import tinbergen as tb
from support.dsge_var import KEYNESIAN, RULE, read
from tinbergen.models.targets.dsge_var.restriction import Observer
from tinbergen.models.targets.dsge_var.specification import projection_of

FOUR_QUARTERS = ("phi*p +", "phi*(p + p(-1) + p(-2) + p(-3))/4 +")
PLAIN = {"rate": [1, -0.6], "inflation": [-0.6], "gap": [-0.32]}


def extra(name, equation):
    return ("var p x", f"var {name} p x"), ("gap = x;", f"gap = x; {equation}")


def coefficients(model, values=None):
    """The rule as weights on each observable at lags 0 to 4, which sum to the policy shock."""
    projection = projection_of(tb.DsgeVar(model, restricted=True))
    at = jax.jit(lambda v: projection.rule.at(model.linearise(v).system, projection.layout))
    lagged, current = jax.device_get(at(values or {}))
    weights = np.vstack([current, -lagged[:-1].reshape(4, -1)])
    return dict(zip(model.observables, weights.T, strict=True))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], PLAIN),
        ([(RULE, "2*rho*i(-1) + 2*(1 - rho)*(phi*p + psi*x) - e_i = 2*i;")], PLAIN),
        ([*extra("v", "v = 3*e_i;"), ("x) + e_i;", "x) + v;")], PLAIN),
        ([FOUR_QUARTERS], PLAIN | {"inflation": [-0.15] * 4}),
        ([FOUR_QUARTERS, ("mean_p + 4*p;", "mean_p + p + p(-1) + p(-2) + p(-3);")], PLAIN),
        ([("psi*x", "psi*(x - x(-1))"), ("gap = x;", "gap = x - x(-1);")], PLAIN),
        ([("mean_p + 4*i;", "4*(i - p);")], PLAIN | {"inflation": [0.4, -0.6]}),
        (
            [*extra("v", "v = 0.5*v(-1) + e_i;"), ("x) + e_i;", "x) + v;")],
            {name: np.convolve(weights, [1, -0.5]) for name, weights in PLAIN.items()},
        ),
    ],
    ids=[
        "plain",
        "rearranged",
        "shock in its own equation",
        "four-quarter inflation",
        "four-quarter inflation observed",
        "growth observed",
        "real rate observed",
        "serially correlated shock",
    ],
)
def test_the_rule_is_found_however_it_is_written(changes, expected):
    for name, weights in coefficients(read(KEYNESIAN, *changes)).items():
        padded = np.pad(expected[name], (0, 5 - len(expected[name])))
        np.testing.assert_allclose(weights, padded, atol=1e-13)


def test_a_nonlinear_rule_is_linearised_at_each_point():
    model = read(
        KEYNESIAN,
        ("model(linear);", "model;"),
        ("4*i;", "4*mean_p*(exp(i) - 1);"),
        ("shocks;", "initval; rate = 3; inflation = 2; end; shocks;"),
    )
    assert coefficients(model, {"mean_p": 3.0})["inflation"][0] == pytest.approx(-0.6 * 3)


def test_a_coefficient_that_starts_at_zero_is_not_lost():
    model = read(KEYNESIAN, ("psi = 0.2", "psi = 0"), ("= phi, psi, rho", "= phi"))
    assert coefficients(model, {"psi": 0.2})["gap"][0] == pytest.approx(-0.32)


def test_a_fixed_zero_on_a_hidden_variable_is_exact_only_while_it_is_zero():
    model = read(
        KEYNESIAN,
        ("parameters kappa", "parameters w kappa"),
        ("kappa = 0.2;", "kappa = 0.2; w = 0;"),
        ("psi*x", "psi*x + w*d"),
    )
    assert coefficients(model, {"w": 0.0})["gap"][0] == pytest.approx(-0.32)
    assert np.isnan(coefficients(model, {"w": 0.1})["gap"]).all()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ([("psi*x", "psi*(x - d)")], "the rule depends on d, which the observables"),
        ([("psi*x", "psi*d"), ("psi = 0.2", "psi = 0")], "the rule depends on d"),
        ([("phi*p +", "phi*p(+1) +")], "reacts to expected p"),
        ([("phi*p +", "phi*p(-6) +")], "needs 6 lags of the observables and the VAR has 4"),
        ([("shocks;", "shocks; var gap; stderr 0.1;")], "needs gap, measured with error"),
        ([("0.3; end;", "0.3; corr e_i, e_d = 0.3; end;")], "e_i is correlated with e_d"),
        ([("stderr 0.2", "stderr 0")], "e_i has no variance"),
        ([("//% policy_shock = e_i", "")], "policy shock is not declared"),
        ([("varobs gap rate", "varobs gap")], "depends on i"),
    ],
)
def test_a_rule_that_is_not_exact_is_left_free_with_the_reason(changes, reason):
    model = read(KEYNESIAN, *changes)
    relaxed = tb.DsgeVar(model)
    assert not relaxed.restricted
    assert reason in relaxed.why_unrestricted
    with pytest.raises(tb.TinbergenError, match=f"cannot be imposed.*{reason}"):
        tb.DsgeVar(model, restricted=True)


def test_a_loss_may_use_any_exact_combination_of_the_observables():
    model = read(KEYNESIAN, ("gap = x;", "gap = x - x(-1);"))
    observer, system = Observer(model, 2), jax.device_get(jax.jit(tb.Model.linearise)(model).system)
    form = model.scope.linear("x(-2) - x(-3) + 2*i")
    found = observer.target(form)
    weights = found.apply(system, np.asarray(form.coefficients({})), found.reach, np)
    np.testing.assert_allclose(weights, [[0, 0.5, 0], [0, 0, 0], [1, 0, 0]], atol=1e-14)
    for text, reason in [("x", "the loss depends on x"), ("p(+1)", "holds an expectation")]:
        with pytest.raises(tb.TinbergenError, match=reason):
            observer.target(model.scope.linear(text))
