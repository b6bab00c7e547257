"""Dennis, Leitemo and Söderström (2006), from the catalog model."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tinbergen import (
    TinbergenError,
    TinbergenWarning,
    load_model,
    optimal_policy,
    robustness_frontier,
    solve,
)

PAPER = json.loads((Path(__file__).parent / "reference" / "paper.json").read_text())
SERIES = ["pi", "y", "i"]
QUICK = ("structural commitment", "state-space discretion")
COLUMNS = {
    "state-space": "pi_f1(-1) pi(-1) pi(-2) pi(-3) y_f1(-1) y(-1)",
    "structural": "pibar_f(-1) pi(-1) pi(-2) pi(-3) pi(-4) y_f2(-1) y(-1) y(-2) i(-1) eps_pi eps_y",
}


@pytest.fixture(scope="module")
def model():
    return load_model("rudebusch")


@pytest.fixture(
    scope="module",
    params=[c if c in QUICK else pytest.param(c, marks=pytest.mark.slow) for c in PAPER["cases"]],
)
def case(request, model):
    options = dict(zip(("form", "regime"), request.param.split(), strict=True))
    paper = PAPER["cases"][request.param]
    return options, paper, optimal_policy(model, multiplier=paper["multiplier"], **options)


def test_table_2(case):
    _, paper, result = case
    ours = np.column_stack([result["variance"].sel(variable=SERIES), result["loss"]])
    assert_allclose(ours, paper["table_2"], rtol=0, atol=6e-4)


def test_tables_c1_and_c2(case):
    options, paper, result = case
    result = result.sel(argument=COLUMNS[options["form"]].split())
    rules = [*result["rule"].sel(variable="i")[:2], *result["distortion_rule"]]
    ours = np.array(rules)
    if options["form"] == "structural":
        ours[:, 0] /= 4  # the table's first column applies to each of the four forecasts
    assert_allclose(ours, list(paper["rules"].values()), rtol=0, atol=6e-4)


def test_figures(case):
    _, paper, result = case
    ours = result["irf"].sel(variable=SERIES, horizon=[0, 2, 4, 6, 8])
    assert_allclose(ours, paper["computed"]["irf"], atol=1e-8)


def test_breakdown_and_detection_error(case):
    _, paper, result = case
    assert result["breakdown"] == pytest.approx(paper["computed"]["breakdown"], abs=1e-4)
    assert result["detection_error"] == pytest.approx(paper["computed"]["conditional"], abs=1e-7)


def test_the_multiplier_follows_from_the_probability(case, model):
    options, paper, _ = case
    result = optimal_policy(model, detection_error=0.1, **options)
    assert result["multiplier"] == pytest.approx(paper["multiplier"], rel=0.01)
    assert result["detection_error"] == pytest.approx(0.1, abs=1e-6)


@pytest.mark.slow
def test_the_observed_likelihood(case, model):
    options, paper, _ = case
    result = optimal_policy(model, multiplier=paper["multiplier"], likelihood="observed", **options)
    assert result["detection_error"] == pytest.approx(paper["computed"]["observed"], abs=1e-7)


@pytest.mark.parametrize("share", [0.999, 0.89, 0.85, 0.5, 0.01])
def test_a_multiplier_beyond_breakdown_is_refused_with_the_value(case, model, share):
    options, paper, _ = case
    breakdown = paper["computed"]["breakdown"]
    with pytest.raises(TinbergenError, match=f"breakdown point {str(breakdown)[:5]}"):
        optimal_policy(model, multiplier=share * breakdown, **options)


@pytest.mark.slow
def test_the_frontier_runs_from_trust_to_breakdown(case, model):
    options, _, result = case
    frontier = robustness_frontier(model, **options)
    assert_allclose(frontier["loss"][0], result["loss"][0].item())
    assert frontier["detection_error"][0] == 0.5
    assert (np.diff(frontier["detection_error"]) < 0).all()
    worst = frontier["loss"].sel(equilibrium="worst_case")
    assert (np.diff(worst) > 0).all()
    between = np.interp(-result["detection_error"], -frontier["detection_error"], worst)
    assert between == pytest.approx(result["loss"][1].item(), rel=0.01)


def test_the_approximating_equilibrium_explodes_before_breakdown(model):
    with pytest.warns(TinbergenWarning, match="approximating equilibrium explodes"):
        result = optimal_policy(model, multiplier=47.5)
    assert result["variance"].sel(variable="pi").isnull().to_numpy().tolist() == [0, 0, 1]


def test_separate_multipliers(model):
    common = optimal_policy(model, multiplier=94.5)
    both = optimal_policy(model, multiplier={"eps_pi": 94.5, "eps_y": 94.5})
    assert_allclose(both["loss"], common["loss"])
    assert_allclose(both["breakdown"], common["breakdown"].item(), rtol=1e-5)
    one = optimal_policy(model, multiplier={"eps_pi": 94.5})
    assert not one["distortion_irf"].sel(distorted="eps_y").any()
    assert common["loss"][0] < one["loss"][1] < common["loss"][1]
    with pytest.raises(TinbergenError, match="'eps_i' is not a shock that can be distorted"):
        optimal_policy(model, multiplier={"eps_i": 50})


@pytest.mark.parametrize("writing", [0, 1])
def test_both_writings_agree_under_the_taylor_rule(model, writing):
    variance = solve(model, {"state_space": writing})["variance"].sel(variable=SERIES)
    assert_allclose(variance, PAPER["taylor_rule_variances"], rtol=1e-9)


def test_the_command(cli):
    answer = cli("optimal", "rudebusch", "--multiplier", "94.5", "--json").json
    assert answer["multiplier"] == 94.5
    assert answer["breakdown"] == pytest.approx(47.161, abs=1e-3)
    assert answer["detection_error"] == pytest.approx(0.0993, abs=1e-4)
    assert answer["variance"]["approximating"]["pi"] == pytest.approx(2.222, abs=6e-4)
    assert answer["loss"]["worst_case"] == pytest.approx(10.8, abs=6e-4)
    text = cli("optimal", "rudebusch", "--multiplier", "eps_pi=94.5").out
    assert "The rule for i" in text
    assert "eps_pi=94.5" in text
    refused = cli("optimal", "rudebusch", "--multiplier", "42")
    assert refused.status
    assert "47.16" in refused.err
