"""Each scenario against the papers' own formulas in NumPy, and against its limits."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_discrete_lyapunov

import tinbergen as tb
from support.dsge_var import KEYNESIAN, observations, point_run, read, regressors
from tinbergen.inference.draws import Draws
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import read_loss
from tinbergen.policy.rules.surface import outcome, surface
from tinbergen.policy.scenarios.choice import PAPERS, admitted, prepare, scenario_name
from tinbergen.policy.scenarios.dsge_var import var_draws

MODEL = read(KEYNESIAN)
DATA = observations(MODEL)
OLD, NEW = {"phi": 1.5, "psi": 0.2, "rho": 0.6}, {"phi": 1.8, "psi": 0.1, "rho": 0.7}
DRAWS, ORDER = 128, [1, 0, 2]  # the papers put the rate first
LAGS = [1, 0, 2, 4, 3, 5]


@cache
def run_at(value):
    return point_run(tb.DsgeVar(MODEL, lags=2, lambda_=value).target(DATA))


def prepared(name, value=2.0, draws=DRAWS, **options):
    source = Draws.of(run_at(value))
    return prepare(source, scenario_name(name), read_loss(MODEL), count=draws, **options)


def evaluate(name, rule, value=2.0, **options):
    evaluation = prepared(name, value, **options)
    result = surface(evaluation, {key: np.array([x]) for key, x in rule.items()})
    return jax.tree.map(lambda array: array[0], result)


@cache
def estimated():
    """The posterior draws of the lags' coefficients and of Sigma, with the rate first."""
    drawn = var_draws(Draws.of(run_at(2.0)), DRAWS, 0)
    return drawn[COEFFICIENTS][:, LAGS][..., ORDER], drawn[COVARIANCE][:, ORDER][..., ORDER]


def betas(rule):
    keep = 1 - rule["rho"]
    return rule["rho"] * np.eye(6)[0], keep * np.array([4 * rule["psi"], rule["phi"]])


@cache
def model_var(*rule):
    """Gamma, Phi*, Sigma* and the impact of the other shocks, from long sums of responses."""
    irf = tb.solve(MODEL, dict(zip(OLD, rule, strict=True)), horizon=600)["irf"]
    paths = irf.sel(variable=["rate", "gap", "inflation"]).to_numpy()
    stacked = np.hstack([np.pad(paths, ((0, 0), (0, 0), (j, 2 - j))) for j in (1, 2, 0)])
    gamma = np.einsum("sih,sjh->ij", stacked, stacked)
    phi = np.linalg.solve(gamma[:6, :6], gamma[:6, 6:])
    return gamma, phi, gamma[6:, 6:] - gamma[6:, :6] @ phi, paths[[0, 2], 1:, 0].T


def split(sigma, rule):
    """The appendix's equations 25 and 26."""
    b2 = betas(rule)[1]
    cross = sigma[0, 1:] - b2 @ sigma[1:, 1:]
    variance = sigma[0, 0] - b2 @ sigma[1:, 1:] @ b2 - 2 * cross @ b2
    return variance, cross / variance, sigma[1:, 1:] - np.outer(cross, cross) / variance


def variances(phi, innovations):
    """Those of the loss's targets: inflation, the gap and the change in the rate."""
    companion = np.vstack([phi.T, np.eye(3, 6)])
    if np.abs(np.linalg.eigvals(companion)).max() >= 1:
        return np.full(3, np.nan)
    v = solve_discrete_lyapunov(companion, np.pad(innovations, (0, 3)))
    return np.array([v[2, 2], v[1, 1], 2 * v[0, 0] - 2 * v[0, 3]])


def under(rule, psi, sigma):
    b1, b2 = betas(rule)
    spread = np.column_stack([b2, np.eye(2)])
    innovations = spread.T @ split(sigma, rule)[2] @ spread
    return variances(np.outer(b1, [1, 0, 0]) + psi @ spread, innovations)


def test_scenario_3_moves_the_estimate_as_the_models_own_var_moves():
    old, new = model_var(*OLD.values()), model_var(*NEW.values())
    expected = [
        under(NEW, (phi + new[1] - old[1])[:, 1:], sigma + new[2] - old[2])
        for phi, sigma in zip(*estimated(), strict=True)
    ]
    result = evaluate(3, NEW)
    assert (result.status == Status.OK).mean() > 0.9
    np.testing.assert_allclose(result.variance, expected, rtol=1e-7)


def test_scenario_3_counts_covariances_that_are_not_positive_definite():
    far = {"phi": 6.0, "psi": 1.0, "rho": 0.0}
    shift = model_var(*far.values())[2] - model_var(*OLD.values())[2]
    indefinite = np.linalg.eigvalsh(estimated()[1] + shift)[:, 0] <= 0
    assert indefinite.any()
    np.testing.assert_array_equal(
        evaluate(3, far).status == Status.NOT_POSITIVE_DEFINITE, indefinite
    )


@pytest.mark.parametrize("name", ["prior_misspecification", "prior_covariance", "conditional"])
def test_drawn_scenarios_have_the_distribution_that_scipy_gives(name):
    gamma, phi, sigma, _ = model_var(*NEW.values())
    generator, count, (b1, b2) = np.random.default_rng(5), 1024, betas(NEW)
    if name == "conditional":
        x, y = regressors(DATA, 2)
        mean = np.array([3.0, 0.0, 2.0])
        rows = np.column_stack([x[:, LAGS] - np.tile(mean, 2), y[:, ORDER] - mean, x[:, -1]])
        shock = np.concatenate([-b1, [1], -b2, [0]])
        change = np.vstack([np.eye(10)[[0, 1, 2, 3, 4, 5, 9]], shock, np.eye(10)[7:9]])
        prior = np.pad(gamma, (0, 1)) + np.diag(np.eye(10)[9])
        moments = change @ (120 * prior + rows.T @ rows) @ change.T
        inverse = np.linalg.inv(moments[:8, :8])
        centre = inverse @ moments[:8, 8:]
        scale, freedom = moments[8:, 8:] - moments[8:, :8] @ centre, 120 + 60 - 7
        others = stats.invwishart.rvs(freedom, scale, count, generator)
        rows_covariance, centre = inverse[:6, :6], centre[:6]
    else:
        drawn = stats.invwishart.rvs(120 - 7, 120 * sigma, count, generator)
        others = [split(each, NEW)[2] for each in drawn]
        rows_covariance, centre = np.linalg.inv(120 * gamma[:6, :6]), phi[:, 1:]
    noise = np.linalg.cholesky(rows_covariance) * (name != "prior_covariance")
    spread, expected = np.column_stack([b2, np.eye(2)]), []
    for other in others:
        psi = centre + noise @ generator.normal(size=(6, 2)) @ np.linalg.cholesky(other).T
        expected.append(
            variances(np.outer(b1, [1, 0, 0]) + psi @ spread, spread.T @ other @ spread)
        )
    ours = evaluate(name, NEW, draws=count).variance
    for column in range(3):
        pair = (np.nan_to_num(np.asarray(a)[:, column], nan=1e9) for a in (ours, expected))
        assert stats.ks_2samp(*pair).pvalue > 1e-3


@pytest.mark.parametrize("name", [2, "prior_covariance", 3, 4])
def test_scenarios_converge_to_the_models_var_as_lambda_grows(name):
    _, phi, sigma, _ = model_var(*NEW.values())
    limit = under(NEW, phi[:, 1:], sigma)
    errors = [
        np.abs(evaluate(name, NEW, v).variance / limit - 1).mean() for v in (1e2, 1e6, np.inf)
    ]
    assert errors[0] > 50 * errors[1]
    assert errors[1] < 1e-3
    assert errors[2] < 1e-9


def test_backward_looking_is_the_appendixs_structural_var():
    (b1, b2), (new_b1, new_b2), expected = betas(OLD), betas(NEW), []
    for phi, sigma in zip(*estimated(), strict=True):
        variance, a1, other = split(sigma, OLD)
        current = np.block([[1, -a1], [-new_b2[:, None], np.eye(2) + np.outer(b2, a1)]])
        inverse = np.linalg.inv(current)
        lagged = np.column_stack([new_b1, phi[:, 1:] - np.outer(b1, a1)])
        shocks = np.pad(other, (1, 0)) + np.diag([variance, 0, 0])
        expected.append(variances(lagged @ inverse, inverse.T @ shocks @ inverse))
    result = evaluate("backward_looking", NEW, policy_shock=True)
    np.testing.assert_allclose(result.variance, expected, rtol=1e-8)


def test_invariant_responses_are_the_long_sum_of_the_appendixs_responses():
    def responses(phi, sigma, rule):
        direct = model_var(*rule.values())[3]
        rotation = np.linalg.solve(np.linalg.cholesky(direct @ direct.T), direct)
        impact = np.linalg.cholesky(split(sigma, rule)[2]) @ rotation
        path = [np.zeros((3, 2)), np.vstack([betas(rule)[1] @ impact, impact])]
        for _ in range(800):
            path.append(phi.T @ np.vstack([path[-1], path[-2]]))
        return np.array(path[1:])[:, 1:]

    shift = responses(*model_var(*NEW.values())[1:3], NEW) - responses(
        *model_var(*OLD.values())[1:3], OLD
    )
    result = evaluate("invariant_responses", NEW)
    for phi, sigma, ours in zip(*estimated(), result.variance[:4], strict=False):
        private, rate = shift + responses(phi, sigma, OLD), [np.zeros(2)]
        for now in private:
            rate.append(NEW["rho"] * rate[-1] + betas(NEW)[1] @ now)
        parts = (private[:, 1], private[:, 0], np.diff(rate, axis=0))
        np.testing.assert_allclose(ours, [np.sum(part**2) for part in parts], rtol=1e-8)


@pytest.mark.parametrize("name", ["backward_looking", "invariant_responses", 3])
def test_an_unchanged_rule_returns_the_estimated_var(name):
    pairs = list(zip(*estimated(), strict=True))
    quiet = [under(OLD, phi[:, 1:], sigma) for phi, sigma in pairs]
    np.testing.assert_allclose(evaluate(name, OLD).variance, quiet, rtol=1e-7)
    whole = evaluate(name, OLD, policy_shock=True).variance
    np.testing.assert_allclose(whole, [variances(*pair) for pair in pairs], rtol=1e-7)


def test_the_two_scenarios_with_the_same_fields_cannot_share_compiled_code():
    names = ("backward_looking", "invariant_responses")
    first, second = (prepared(name).scenario for name in names)
    assert jax.tree.structure(first) != jax.tree.structure(second)


def test_every_rule_meets_the_same_random_numbers():
    first, near = (evaluate(4, OLD | {"phi": phi}).loss for phi in (1.5, 1.5001))
    np.testing.assert_allclose(near, first, rtol=1e-3)
    assert np.abs(evaluate(4, OLD, seed=1).loss / first - 1).mean() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conditional", "backward_looking", "invariant_responses"])
def test_losses_are_differentiable_in_the_rule(name):
    scenario, draws = prepared(name)
    loss = jax.jit(jax.value_and_grad(lambda rule: outcome(scenario, draws.take(0), rule).loss))
    for key, slope in loss(NEW)[1].items():
        up, down = (float(loss(NEW | {key: NEW[key] + h})[0]) for h in (1e-5, -1e-5))
        assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5)


@pytest.mark.slow
def test_nk_capitals_var_is_within_half_a_per_cent_of_the_model():
    model = tb.load_model("nk_capital")
    run = point_run(tb.DsgeVar(model, lambda_=np.inf).target(tb.load_data(model)))
    losses = tb.rule_losses(run, [{}], scenario=[1, 2, 3, 4], draws=DRAWS)["expected_loss"]
    np.testing.assert_allclose(losses[1:], float(losses[0, 0]), rtol=0.005)


def test_scenarios_go_by_name_or_by_the_papers_number():
    assert [scenario_name(n) for n in (1, "2", 3, "4", "Backward-Looking")] == [
        "trust_model",
        "prior_misspecification",
        "invariant_coefficients",
        "conditional",
        "backward_looking",
    ]
    with pytest.raises(tb.TinbergenError, match="Did you mean 'conditional'"):
        scenario_name("conditonal")


def test_a_run_says_which_scenarios_it_admits_and_why_not_the_others():
    assert admitted(run_at(2.0)) == (("trust_model", *PAPERS), {})
    hidden = read(KEYNESIAN, ("psi*x", "psi*d"))
    cases = [
        (target_of(MODEL, DATA), None, "state-space model"),
        (tb.DsgeVar(MODEL, lags=2, restricted=False).target(DATA), None, "without the rule"),
        (tb.DsgeVar(hidden, lags=2).target(DATA), None, "the rule depends on d"),
        (tb.DsgeVar(MODEL, lags=2).target(DATA), "u^2", "the loss depends on u"),
    ]
    for target, loss, reason in cases:
        names, refused = admitted(point_run(target), loss=loss)
        assert names == ("trust_model", "var_history")[: 1 if "state" in reason else 2]
        assert reason in refused["conditional"]
        with pytest.raises(tb.TinbergenError, match=reason):
            tb.rule_losses(point_run(target), scenario=4, loss=loss)
