"""At one parameter point: Dynare's osr (reference/osr.py), and the committee's results."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from tinbergen.policy.rules.search.design import Design
from tinbergen.policy.rules.search.search import Search, screen
from tinbergen.policy.rules.suite import Options, gather

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.base.errors.TinbergenWarning")

REFERENCE = Path(__file__).parent / "reference"
OSR = json.loads((REFERENCE / "osr.json").read_text())


@pytest.fixture(scope="module")
def hybrid():
    return tb.load_model(REFERENCE / "hybrid.mod")


def assert_agrees(result, dynare):
    assert result["optimum"].to_series().to_dict() == pytest.approx(dynare["rule"], abs=1e-3)
    assert dynare["loss"] - 1e-7 < result["criterion"][0] < dynare["loss"] + 1e-11


def test_an_interior_optimum(hybrid):
    assert_agrees(tb.optimize_rule(hybrid), OSR["interior"])


def test_an_optimum_on_two_bounds(hybrid):
    result = tb.optimize_rule(hybrid, bounds={"rho": (0, 0.6), "a": (0, 3), "b": (0, 0.8)})
    assert_agrees(result, OSR["bounded"])
    assert result["position"].values.tolist() == ["upper bound", "interior", "upper bound"]


def test_a_start_that_is_explosive_is_left_behind(write_model):
    """With ``p = 1.2 p(-1) - i(-1) + e``, the least variance comes from ``i = 1.2 p``."""
    text = """var p i; varexo e; parameters a; a = 1;
    model(linear); p = 1.2*p(-1) - i(-1) + e; i = a*p; end; shocks; var e; stderr 1; end;"""
    model = tb.load_model(write_model(text), declare=["loss = p^2", "rule_parameters = a"])
    design = Design.of(gather(model), None, Options(policy_shock=True, cap=20))
    for start in (-1.0, 4.0):
        lost = screen(design, np.array([[start]]))
        assert lost.risks.item() == 20
        found = Search(design).run(lost, starts=1)
        assert found.best.rule.item() == pytest.approx(1.2, abs=1e-5)


@pytest.mark.slow
def test_rudebusch():
    assert_agrees(tb.optimize_rule(tb.load_model("rudebusch")), OSR["rudebusch"])


@pytest.mark.slow
def test_at_the_edge_of_determinacy_the_loss_is_no_higher(write_model):
    text = (REFERENCE / "hybrid.mod").read_text()
    text = text.replace("0.55*p(+1) + 0.44*p(-1)", "0.99*p(+1)")
    text = text.replace("0.5*x(+1) + 0.5*x(-1)", "x(+1)")
    declare = ["loss = p^2 + 0.1*x^2 + 2*i^2", "rule_parameters = a, b"]
    model = tb.load_model(write_model(text), set={"rho": 0}, declare=declare)
    at_dynare = tb.rule_losses(model, [OSR["edge"]["rule"]])["expected_loss"][0]
    assert at_dynare == pytest.approx(OSR["edge"]["loss"], rel=1e-9)
    result = tb.optimize_rule(model)
    assert result["criterion"][0] < OSR["edge"]["loss"]
    assert result.attrs["on_edge"]


@pytest.mark.slow
def test_the_committee(hybrid):
    result = tb.compare_rules(hybrid, {"a": [1, 2], "Hawk": {"a": 4}}).isel(scenario=0)
    assert "Hawk" in result["rule"]
    # Without discounting, commitment is the least unconditional loss of any policy.
    assert (result["above_commitment"] > 0).all()
    optimal = tb.optimal_policy(hybrid, regime="commitment")
    plan = optimal["unconditional_loss"].sel(equilibrium="rational").item()
    assert_allclose(result["above_commitment"], result["expected_loss"] - plan)
    best = result["optimum"].to_series().to_dict()
    moved = result["moved"].sel(parameter="b").values
    direct = tb.rule_losses(hybrid, [best | {"b": value} for value in moved])
    assert_allclose(result["tolerance"].sel(parameter="b"), direct["expected_loss"][:-1])


@pytest.mark.slow
def test_each_point_of_the_frontier_is_the_optimum_for_its_weight(hybrid):
    result = tb.variance_frontier(hybrid, gap_weights=[0.1, 2]).sel(quantile=0.5).isel(scenario=0)
    direct = tb.optimize_rule(hybrid, loss="p^2 + 2*x^2 + 0.5*(i - i(-1))^2")
    assert_allclose(result["frontier_rule"][1], direct["optimum"], atol=1e-4)
    assert result["frontier"][1].values @ [1, 2, 0.5] == pytest.approx(
        direct["criterion"][0].item()
    )
    assert (np.sign(result["frontier"].diff("gap_weight")[0, :2]) == [1, -1]).all()
