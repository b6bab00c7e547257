"""The VAR's history against the trusted model, the estimated VAR, and the filter written out."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import tinbergen as tb
from support.dsge_var import KEYNESIAN, RULE, observations, point_run, read
from tinbergen.inference.draws import Draws
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.policy.problem import read_loss
from tinbergen.policy.rules.surface import outcome
from tinbergen.policy.scenarios.choice import prepare
from tinbergen.policy.scenarios.dsge_var import var_draws
from tinbergen.policy.scenarios.history import private_equations

# The rule reacts to a gap that is not observed, and to a forecast.
HIDDEN = read(KEYNESIAN, ("phi*p + psi*x", "phi*p(+1) + psi*(x - d)"), ("x^2", "(x - d)^2"))
NEW, DRAWS = {"phi": 2.2, "psi": 0.4, "rho": 0.7}, 16
RULES = [NEW, {"phi": 0.5, "psi": 0.0}]

# Five shocks and a measurement error for three observables, and a persistent policy shock.
CROWDED = read(
    KEYNESIAN,
    ("var p x", "var a m level p x"),
    ("varexo e_u", "varexo e_a e_p e_u"),
    ("kappa*x + u;", "kappa*(x - a) + u + e_p; a = 0.9*a(-1) + e_a; level = level(-1) + p;"),
    (RULE, "i = rho*i(-1) + (1 - rho)*(phi*p(+2) + psi*(x - a)) + m; m = 0.4*m(-1) + e_i;"),
    ("shocks;", "shocks; var e_a; stderr 0.4; var e_p; stderr 0.1; var gap; stderr 0.2;"),
)


@cache
def run_at(model, value):
    return point_run(tb.DsgeVar(model, lags=2, lambda_=value).target(observations(model)))


def losses(run, scenario, rules=RULES, **options):
    return tb.rule_losses(run, rules, scenario=scenario, draws=DRAWS, cap=1e6, **options)


@pytest.mark.parametrize(
    ("model", "policy_shock"),
    [(CROWDED, False), pytest.param(CROWDED, True, marks=pytest.mark.slow), (HIDDEN, False)],
)
def test_it_is_the_trusted_model_if_the_var_is_the_models_own(model, policy_shock):
    both = losses(run_at(model, np.inf), "all", policy_shock=policy_shock)
    assert both["scenario"].values.tolist() == ["trust_model", "var_history"]
    assert both["share"].sel(status="indeterminate").sum("rule").values.tolist() == [1, 1]
    np.testing.assert_allclose(both["variance"][1], both["variance"][0], rtol=1e-9)


def test_it_nears_the_trusted_model_as_lambda_grows():
    errors = []
    for value in (1e2, 1e6):
        loss = losses(run_at(CROWDED, value), "all")["loss"].isel(rule=0)
        errors.append(float(np.abs(loss[1] / loss[0] - 1).mean()))
    assert errors[0] > 50 * errors[1] > 0
    assert errors[1] < 1e-3


def matrices(model, rule):
    """Am, A0, Ap, S, and the solution ``x = P x(-1) + Q e`` by plain iteration."""
    lagged, current, led, shock = model.at(rule).linearise_on_host().system.matrices
    p = np.zeros_like(current)
    for _ in range(2000):
        p = -np.linalg.solve(current + led @ p, lagged)
    return lagged, current, led, p, -np.linalg.solve(current + led @ p, shock)


def test_it_is_the_steady_state_filter_with_the_rules_miss_removed():
    """Where the observables reveal the shocks, in the words of Caravello, McKay and Wolf."""
    *_, p, q = matrices(HIDDEN, {})
    size, identity = len(p), np.eye(6 + 2 * len(p))
    z = np.eye(size)[HIDDEN.positions(HIDDEN.observables)]
    gain = q @ np.linalg.inv(z @ q)
    lagged, current, led, p2, _ = matrices(HIDDEN, NEW)
    g = current + led @ p2
    f, in_rule = -np.linalg.solve(g, led), np.diag(np.array(HIDDEN.equations.names) == "rule")
    x, i, d, inflation = HIDDEN.positions(("x", "i", "d", "inflation"))

    drawn, expected = var_draws(Draws.of(run_at(HIDDEN, 2.0)), DRAWS, 0), []
    for phi, sigma in zip(drawn[COEFFICIENTS], drawn[COVARIANCE], strict=True):
        lags, now, before = np.split(identity, [6, 6 + size])
        y = phi[:6].T @ lags
        t = np.vstack([y, lags[:3], (p - gain @ z @ p) @ now + gain @ y, now])
        r = np.vstack([np.eye(3), np.zeros((3, 3)), gain, np.zeros((size, 3))])
        miss = in_rule @ (lagged @ before + current @ now + led @ now @ t)
        stein = np.eye(miss.size) - np.kron(f, t.T)
        change = np.linalg.solve(stein, -np.linalg.solve(g, miss).ravel()).reshape(miss.shape)

        # The states are w, the change, and the change of a quarter before.
        a = np.zeros((len(t) + 2 * size,) * 2)
        a[: -2 * size, : -2 * size], a[-size:, -2 * size : -size] = t, np.eye(size)
        a[-2 * size : -size, :-size] = np.hstack([change @ t, p2])
        b = np.vstack([r, change @ r, np.zeros((size, 3))])
        new, old = (
            np.hstack([now, np.eye(size, 2 * size)]),
            np.hstack([before, np.eye(size, 2 * size, size)]),
        )
        targets = np.array([new[inflation], new[x] - new[d], new[i] - old[i]])
        variance = np.diag(targets @ solve_discrete_lyapunov(a, b @ sigma @ b.T) @ targets.T)
        expected.append(variance @ [1, 1, 8])
    ours = losses(run_at(HIDDEN, 2.0), "var_history")["loss"].isel(rule=0)
    np.testing.assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.slow
def test_the_order_of_the_observables_does_not_matter():
    source = Draws.of(run_at(CROWDED, 2.0))
    drawn = var_draws(source, DRAWS, 0)
    other = read(CROWDED.source.text, ("varobs gap rate inflation", "varobs rate inflation gap"))
    order = [1, 2, 0]
    turned = drawn | {
        COEFFICIENTS: drawn[COEFFICIENTS][:, [*order, 4, 5, 3, 6]][..., order],
        COVARIANCE: drawn[COVARIANCE][:, order][..., order],
    }
    results = []
    for model, arrays in ((CROWDED, drawn), (other, turned)):
        draws = Draws(run_at(model, 2.0), model, arrays, "posterior")
        scenario, prepared = prepare(draws, "var_history", read_loss(model), count=DRAWS)
        results.append(float(jax.jit(outcome)(scenario, prepared.take(0), NEW).loss))
    assert results[0] == pytest.approx(results[1], rel=1e-9)


def test_the_rule_and_what_only_serves_it_never_miss():
    private = private_equations(Draws.of(run_at(CROWDED, 2.0)))
    holds = CROWDED.equations.incidence.current[~private].any(axis=0)
    involved = {name for name, held in zip(CROWDED.equations.variables, holds, strict=True) if held}
    assert (~private).sum() == 4  # the rule, its shock's process, its forecast, the price level
    assert {"m", "level"} <= involved
    assert not involved & {"u", "d", "gap", "rate", "inflation"}


@pytest.mark.slow
def test_its_responses_are_the_models_if_the_var_is_the_models_own():
    run = run_at(HIDDEN, np.inf)
    laws = ["trust_model", "var_history"]
    responses = tb.impulse_responses(run, [NEW], scenario=laws, draws=DRAWS)["mean"]
    np.testing.assert_allclose(responses[1], responses[0], atol=1e-10)


@pytest.mark.slow
def test_the_loss_is_differentiable_in_the_rule():
    source = Draws.of(run_at(HIDDEN, 2.0))
    scenario, draws = prepare(source, "var_history", read_loss(HIDDEN), count=DRAWS)

    def loss(phi):
        return outcome(scenario, draws.take(0), NEW | {"phi": phi}).loss

    with_slope = jax.jit(lambda phi: jax.jvp(loss, (phi,), (1.0,)))
    up, down = (float(with_slope(2.2 + step)[0]) for step in (1e-5, -1e-5))
    assert float(with_slope(2.2)[1]) == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["three_equation", "smets_wouters"])
def test_levels_that_are_observed_as_growth_rates_keep_their_variances(name):
    model = tb.load_model(name)
    data = tb.load_data(tb.DsgeVar(model))
    own, estimated = (
        losses(point_run(tb.DsgeVar(model, lambda_=value).target(data)), "all", [{}])
        for value in (np.inf, 1.0)
    )
    np.testing.assert_allclose(own["loss"][1], own["loss"][0], rtol=1e-7)
    assert (estimated["share"].sel(status="ok") > 0.5).all()
