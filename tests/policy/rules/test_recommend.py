"""The recommendation, against closed forms and against samples from a known posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import softmax

import tinbergen as tb
from support import keynesian, textbook
from tinbergen.inference.runs.store import run_model
from tinbergen.views.recommendation import (
    benchmark_sentences,
    failure_sentences,
    recommendation_tables,
    three_sentences,
)

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.base.errors.TinbergenWarning")

RHO = np.random.default_rng(0).uniform(0.3, 0.8, 128)
KAPPAS = {"flat": 0.12, "middle": 0.2, "steep": 0.4}
# Determinate only if phi + 10 (rho - 0.8) > 1: each draw has an edge of its own.
EDGY = textbook.TEXT.replace("i = phi*p", "i = (phi + 10*(rho - 0.8))*p")


def losses(phi, kappa):
    return np.array([textbook.variances(phi, each, kappa=kappa) @ [1, 0.1] for each in RHO])


def least(function):
    return minimize_scalar(function, bounds=(1, 30), method="bounded", options={"xatol": 1e-6})


def least_worst_regret(names):
    best = {name: least(lambda p, n=name: losses(p, KAPPAS[n]).mean()).fun for name in names}

    def worst_regret(phi):
        return max(losses(phi, KAPPAS[name]).mean() - best[name] for name in names)

    return least(worst_regret), worst_regret


@pytest.fixture(scope="module")
def three(make_run):
    runs = {name: make_run(RHO, kappa=kappa) for name, kappa in KAPPAS.items()}
    return tb.recommend_rule(runs, {"phi": [1.2, 1.5]}, criterion="regret", cap=50)


def test_it_leaves_the_grid_for_the_least_worst_regret_on_all_the_draws(three):
    exact, worst_regret = least_worst_regret(KAPPAS)
    assert exact.x > 1.5
    assert three["optimum"].item() == pytest.approx(exact.x, rel=2e-2)
    rivals = three["coefficient"].values.ravel()
    assert_allclose(three["criterion"], list(map(worst_regret, rivals)), atol=2e-3)
    assert three["criterion"].idxmin() == "optimized"
    for name in KAPPAS:
        assert three["regret"].sel(rule=f"best in {name}", scenario=name) == 0


def test_only_a_case_that_decides_changes_the_choice_when_left_out(three):
    variants = three.sel(variant=[f"without {name}" for name in KAPPAS])
    assert variants["variant_matters"].values.tolist() == [True, False, True]
    for left_out, rule in zip(KAPPAS, variants["variant_rule"].values.ravel(), strict=True):
        exact, worst_regret = least_worst_regret([name for name in KAPPAS if name != left_out])
        assert worst_regret(rule) == pytest.approx(exact.fun, abs=5e-3)
    assert not three["variant_matters"].sel(variant=["cap times 0.4", "cap times 4"]).any()
    assert three["variant_rule"].sel(variant="within the grid").item() == pytest.approx(1.5)


def test_other_priors_weigh_the_same_draws_anew(three, make_run):
    log_prior = np.asarray(run_model(make_run(RHO)).priors["rho"].log_density(RHO))
    rule = three["optimum"].item()
    for power in (0.8, 1.25):
        weights = softmax((power - 1) * log_prior)
        regrets = []
        for kappa in KAPPAS.values():
            best = least(lambda phi, k=kappa, w=weights: losses(phi, k) @ w).fun
            regrets.append(losses(rule, kappa) @ weights - best)
        found = three["variant_recommended"].sel(variant=f"priors to the power {power}").item()
        assert found == pytest.approx(max(regrets), abs=2e-3)
    looser, tighter = three["variant_recommended"][-2:].values
    assert (looser - three["criterion"][0]) * (tighter - three["criterion"][0]) < 0


def test_standard_deviations_and_annual_responses(three):
    phi = three["optimum"].item()
    variances = [textbook.variances(phi, each, kappa=KAPPAS["flat"]) for each in RHO]
    found = three["standard_deviation"].sel(rule="optimized", scenario="flat")
    assert_allclose(found.sel(term=["inflation", "gap"]), np.sqrt(np.median(variances, axis=0)))
    assert_allclose(three["annual"].sel(rule="optimized"), [phi, 0, 0, 0], atol=1e-9)


def test_a_model_without_common_terms_gets_the_other_tables(three):
    titles = [table.title for table in recommendation_tables(three.isel(term=[]))]
    assert "Loss and failure in each scenario" in titles
    assert "Standard deviations" not in titles


def test_a_regret_from_an_extreme_rule_is_named(three):
    own = three["coefficient"].sel(parameter="phi")
    extreme = three.copy(deep=True)
    extreme["coefficient"].loc["best in steep"] = three["upper"]
    first, second = benchmark_sentences(extreme)
    assert "model 'steep'" in first
    assert f"phi = {three['upper'].item():g}, on its bound" in first
    assert second.endswith("phi = 1.5.")
    extreme["coefficient"][3:] = own[0]
    assert not list(benchmark_sentences(extreme))


@pytest.mark.parametrize(("part", "amount"), [(3.0, "3"), (5.0, "all")])
def test_no_part_of_a_regret_is_said_to_exceed_it(three, part, amount):
    result = three.copy(deep=True)
    result["regret"].loc[{"rule": "baseline"}] = 4.0
    result["regret_from_failure"].loc[{"rule": "baseline"}] = part
    (sentence,) = failure_sentences(result)
    assert f", {amount} comes from" in sentence


def test_failure_is_kept_apart_from_loss(make_run):
    result = tb.recommend_rule(make_run(RHO, text=EDGY), baseline={"phi": 4}, cap=50)
    baseline, responses = result.sel(rule="baseline").isel(scenario=0), 4 + 10 * (RHO - 0.8)
    is_stable = responses > 1
    pairs = zip(responses[is_stable], RHO[is_stable], strict=True)
    stable = np.mean([textbook.variances(*pair) @ [1, 0.1] for pair in pairs])
    assert baseline["share_invalid"] == pytest.approx(1 - is_stable.mean())
    assert baseline["loss_if_stable"] == pytest.approx(stable)
    assert baseline["regret_from_failure"] == pytest.approx((1 - is_stable.mean()) * (50 - stable))
    assert result["share_invalid"].sel(rule="optimized") == 0


def test_the_error_of_the_criterion_is_its_spread_over_samples(make_run):
    """And a fresh sample's choice lies among the ties, most of the time."""
    results = []
    for seed in range(12):
        rho = np.random.default_rng(seed).uniform(0.3, 0.8, 128)
        runs = {name: make_run(rho, kappa=KAPPAS[name]) for name in ("flat", "steep")}
        results.append(tb.recommend_rule(runs, criterion="minimax", cap=50))
    spread = np.std([each["criterion"][0] for each in results], ddof=1)
    assert np.mean([each["criterion_mc_se"][0] for each in results]) == pytest.approx(spread, 0.5)
    centre = np.mean([each["optimum"] for each in results])
    assert sum(each["lowest"].item() <= centre <= each["highest"].item() for each in results) >= 10


def test_draws_go_where_failures_leave_the_choice_open(make_run):
    rho = np.random.default_rng(1).uniform(0.3, 0.8, 2048)
    runs = {"smooth": make_run(rho), "failing": make_run(np.where(rho > 0.78, 1.05, rho))}
    result = tb.recommend_rule(runs, weights=[1, 1], cap=50)
    assert result["draws"].sel(scenario="smooth") < result["draws"].sel(scenario="failing") == 2048


@pytest.mark.slow
@pytest.mark.filterwarnings("always::tinbergen.base.errors.TinbergenWarning")
def test_the_level_in_a_term_is_not_taken_for_a_constant_in_the_loss(cli):
    level = "--declare", "term rate = 4*i + 3"
    finished = cli("rules", keynesian.path("mode"), "--recommend", *level)
    assert (finished.status, "no effect" in finished.out + finished.err) == (0, False)


def test_the_command_recommends_the_same_rule_as_the_function(cli):
    content = cli("rules", keynesian.path("posterior"), "--recommend", "--json").json
    result, found = tb.recommend_rule(keynesian.run("posterior")), content["recommended"]
    assert found["rule"] == content["best_rule"] == result["optimum"].to_series().to_dict()
    assert found["value"] == pytest.approx(content["best_loss"])
    assert found["sentences"] == three_sentences(result)
    # The rule is quarterly, so its response to the gap is four times as large in a year's terms.
    annual = {"inflation": found["rule"]["phi"], "gap": 4 * found["rule"]["psi"], "smoothing": 0.6}
    assert found["annual"] == pytest.approx(annual | {"gap change": 0})
    text = cli("rules", keynesian.path("posterior"), "--recommend").out
    assert all(table.title in text for table in recommendation_tables(result))
