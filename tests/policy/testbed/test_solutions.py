"""Reduced and whole models, against Dynare, a closed form and each other."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import testbed
from tinbergen.policy.testbed import member, whole
from tinbergen.policy.testbed.design import Family, Narrowed, Terrain
from tinbergen.policy.testbed.terms import REGRESSORS, Loss, rule_of
from tinbergen.policy.testbed.trial import Case

DYNARE = json.loads((Path(__file__).parent / "reference/dynare.json").read_text())
UNTRIED = {("US_IJ05", "Ahead"), ("US_IJ05", "Growth")}


def case_of(bed, name, loss=None):
    return Case(bed._members[bed.models.index(name)], Loss.read(loss))


@pytest.mark.parametrize("name", DYNARE)
def test_each_rule_gives_what_dynare_gives(bed, name):
    result, theirs = bed.compare(list(testbed.RULES)).sel(model=name), DYNARE[name]
    for at, rule in enumerate(testbed.RULES):
        ours = result.sel(rule=rule)
        if (name, rule) in UNTRIED:  # Dynare ignores the terms that the file lacks
            assert ours["status"] == "missing_term"
            assert ours["loss"].isnull()
            continue
        assert ours["status"] == theirs["status"][at]
        assert_allclose(ours["response"].sel(horizon=0), theirs["impacts"][at], atol=1e-6)
        variances = np.full(4, np.nan) if name in testbed.NO_VARIANCES else theirs["variances"][at]
        assert_allclose(ours["variance"], variances, rtol=1e-5)
        assert_allclose(ours["loss"], np.sum(variances[1:]), rtol=1e-5)


def test_a_loss_with_leads_lags_and_products_has_its_closed_form(bed):
    """Under ``rate = 2*inflation`` everything is proportional to the two AR(1) shocks."""
    expected = 0.0
    for rho, size, push in ((0.5, 0.3, [1, 0]), (0.8, 0.2, [0, 1])):
        inflation, gap = np.linalg.solve(
            [[1 - 0.99 * rho, -0.1], [0.25 * (2 - rho), 1 - rho]], push
        )
        products = (
            (inflation * rho**2) ** 2 + 3 * gap**2 + 2 * inflation**2 + inflation * gap * rho**3
        )
        expected += products * size**2 / (1 - rho**2)
    loss = "inflation(+2)^2 + 3*gap^2 + 2*inflation(-3)^2 + gap*inflation(-3)"
    result = bed.compare("2*rate - 4*inflation = 0", loss=loss)
    assert_allclose(result["loss"].sel(model="NK_AB01"), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["NK_AB01", "US_CD02", "EA_EF03", "US_GH04", "NK_MN07"])
def test_the_reduced_model_is_the_whole_one_under_random_rules(bed, name):
    case, generator, seen = case_of(bed, name), np.random.default_rng(0), set()
    assert len(case.member.points[0].reduced.motion) < case.member.points[0].whole.shocks.shape[0]
    for _ in range(25):
        rule = member.SMETS_WOUTERS + 0.15 * generator.normal(size=len(REGRESSORS))
        reduced, exact = case.trial(rule), case.trial(rule, whole=True)
        assert reduced.status == exact.status
        assert_allclose(reduced.variance, exact.variance, rtol=1e-4)
        assert_allclose(reduced.responses, exact.responses, rtol=1e-4, atol=1e-4)
        seen.add(reduced.status)
    assert "determinate" in seen
    assert len(seen) > 1


def test_doubling_solves_a_whole_model_as_qz_does(bed, monkeypatch):
    model, rule = case_of(bed, "US_GH04").member.points[0].whole, member.SMETS_WOUTERS
    _, by_qz = model.law(rule)
    monkeypatch.setattr(whole, "_LARGE", 0)
    assert model.law(rule_of("rate = 0.5*inflation"), by_qz=False)[0].label == "indeterminate"
    monkeypatch.delattr(whole, "_by_qz")
    assert_allclose(model.law(rule, by_qz=False)[1].motion, by_qz.motion, atol=1e-10)


def test_a_trend_in_output_counts_only_if_the_rule_or_the_loss_sees_it(bed):
    rules = ["Growth", "rate = 1.5*inflation + 0.1*output"]
    result = bed.compare(rules).sel(model="US_GH04")
    assert list(result["status"]) == ["determinate"] * 2
    assert list(result["loss"].isnull()) == [False, True]
    assert bed.compare("Taylor", loss="output^2")["loss"].sel(model="US_GH04").isnull()
    growth = bed.compare("Taylor", loss="(output - output(-1) - gap + gap(-1))^2")
    assert_allclose(growth["loss"].sel(model="US_GH04"), 0.4**2, rtol=1e-6)


def test_the_taylor_principle_is_the_edge(bed):
    rules = [f"rate = {value}*inflation" for value in (0.9999, 1, 1.0001)]
    statuses = bed.compare(rules)["status"].sel(model="NK_AB01")
    assert list(statuses) == ["indeterminate", "indeterminate", "determinate"]


def test_a_reduced_form_that_is_wrong_is_not_used(own_copy, bed, monkeypatch):
    monkeypatch.setattr(member, "_CUTS", (2.0,))
    result = tb.load_testbed(own_copy, "US_GH04").compare("Taylor")
    assert "solved whole" in result["remark"].item()
    assert_allclose(result["variance"].squeeze(), DYNARE["US_GH04"]["variances"][0], rtol=1e-9)


@pytest.mark.parametrize("name", ["US_CD02", "EA_EF03", "US_GH04"])
def test_gradients_are_those_of_differences(bed, name):
    text = "rate = r*rate(-1) + (1 - r)*(a*inflation(+1) + b*gap) + c*(output - output(-1))"
    family = Family.of(text, {}, {})
    case = case_of(bed, name, "inflation(+1)^2 + gap^2 + gap*rate(-2) + rate(-2)^2")
    terrain, rule = Terrain(family, (Narrowed.of(case, family),)), np.array([0.6, 1.8, 0.5, 0.2])
    assert_allclose(terrain.risks(rule).value, case.trial(family.responses(rule)).loss, rtol=1e-6)
    for function in (terrain.risks, lambda at: terrain.margins(at, 0)):
        changes = [function(rule + h).value - function(rule - h).value for h in 1e-5 * np.eye(4)]
        gradient = function(rule).gradient
        assert_allclose(gradient, np.transpose(changes) / 2e-5, atol=1e-5 * np.abs(gradient).max())
