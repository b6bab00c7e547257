"""A rule that leaves the price level with a unit root, whatever rule the model's file holds.

With ``i = phi*p + a*level`` and ``a = 0`` the level drifts, and the rest is the textbook model.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import tinbergen as tb
from support import textbook

RHO = np.random.default_rng(0).uniform(0.3, 0.8, 128)


def with_level(a):
    text = textbook.TEXT.replace("i u;", "i u level;").replace("phi w;", f"phi w a; a = {a};")
    return text.replace("i = phi*p", "level = level(-1) + p; i = a*level + phi*p")


def losses(phi, rho):
    return np.array([textbook.variances(phi, each) @ [1, 0.1] for each in rho])


@pytest.mark.parametrize("a", [0, 0.1])
def test_on_the_grid(make_run, a):
    result = tb.rule_losses(make_run(RHO, text=with_level(a)), {"a": [0], "phi": [2, 0.5]}, cap=50)
    assert_allclose(result["loss"][0], losses(2, RHO), rtol=1e-9)
    assert result["share"].sel(status="indeterminate")[1] == 1


def test_in_the_search_and_on_held_out_draws(make_run):
    run = make_run(RHO, text=with_level(0.1))
    result = tb.optimize_rule(run, {"a": [0], "phi": [1.5]}, bounds={"a": (0, 0)}, cap=50)
    exact = minimize_scalar(lambda phi: losses(phi, RHO[:64]).mean(), bounds=(1, 9))
    phi = result["optimum"].sel(parameter="phi").item()
    assert phi == pytest.approx(exact.x, rel=2e-3)
    assert result.attrs["training_criterion"] == pytest.approx(exact.fun, rel=1e-6)
    held_out = result["expected_loss"].sel(rule=["optimized", "best on grid"])[:, 0]
    assert_allclose(held_out, [losses(phi, RHO[64:]).mean(), losses(1.5, RHO[64:]).mean()])


def test_a_drifting_target_fails_only_if_it_has_weight(make_run):
    run = make_run(RHO, text=with_level(0.1))
    grid, loss = {"a": [0], "unused": [0, 1]}, "p^2 + w*x^2 + unused*level^2"
    result = tb.rule_losses(run, grid, loss=loss, cap=50)
    assert_allclose(result["loss"][0], losses(1.5, RHO), rtol=1e-9)
    assert result["variance"].sel(target="level")[0].isnull().all()
    assert result["share"].sel(status="unit_root")[1] == 1
