"""What a committee is told, against the textbook model's closed forms at every draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import tinbergen as tb
from support import textbook

RHO = np.random.default_rng(0).uniform(0.3, 0.8, 128)
TRAINING, HELD_OUT = RHO[:64], RHO[64:]
B, KAPPA, W = 0.99, 0.2, 0.1


def variances(phi, rho):
    """Of inflation, the gap and the change in the rate, by draw."""
    p, x = np.array([textbook.variances(phi, each) for each in rho]).T
    return np.column_stack([p, x, 2 * (1 - rho) * phi**2 * p])


def commitment_loss(rho):
    """The price level follows ``P = d P(-1) + d u / (1 - d b rho)``, and ``x = -kappa P / w``.

    The first-order conditions give ``b d^2 - (1 + b + kappa^2 / w) d + 1 = 0``.
    """
    d = np.roots([B, -(1 + B + KAPPA**2 / W), 1]).min()
    innovation = 0.5 * d / (1 - d * B * rho)
    level = innovation**2 * (1 + d * rho) / ((1 - d * rho) * (1 - d**2) * (1 - rho**2))
    autocorrelation = (d + rho) / (1 + d * rho)
    return level * (2 * (1 - autocorrelation) + KAPPA**2 / W)


def test_rivals_tolerance_and_the_distance_from_commitment(make_run):
    result = tb.compare_rules(make_run(RHO), {"phi": [2], "Hawk": {"phi": 5}}, cap=50)
    result = result.isel(scenario=0, parameter=0)

    def losses(phi):
        return variances(phi, HELD_OUT) @ [1, W, 0]

    optimum, ideal = result["optimum"].item(), commitment_loss(HELD_OUT)
    assert result["commitment_loss"] == pytest.approx(ideal.mean(), rel=1e-8)
    above = [(losses(phi) - ideal).mean() for phi in (optimum, 1.5, 5)]
    assert_allclose(result["above_commitment"].sel(rule=["optimized", "baseline", "Hawk"]), above)

    wins = (losses(5) < losses(1.5)).mean()
    assert 0 < wins < 1
    assert result["probability_better"].sel(rule="Hawk", rival="baseline") == wins

    moved = optimum * np.linspace(-0.5, 2.5, 25)
    assert_allclose(result["moved"], moved, atol=1e-12)
    assert_allclose(result["tolerance_invalid"], moved < 1)
    assert_allclose(result["tolerance"], [losses(phi).mean() if phi > 1 else 50 for phi in moved])


def test_the_frontier_has_the_variances_of_the_best_rule_for_each_weight(make_run):
    def bands(phi):
        return np.quantile(variances(phi, HELD_OUT), [0.05, 0.5, 0.95], axis=0, method="nearest").T

    result = tb.variance_frontier(make_run(RHO), gap_weights=[0.03, 0.1], rate_weight=0.05)
    result = result.isel(scenario=0, parameter=0)
    assert_allclose(result["baseline_variance"], bands(1.5))
    for weight in (0.03, 0.1):
        point, weights = result.sel(gap_weight=weight), [1, weight, 0.05]
        exact = minimize_scalar(
            lambda phi, w=weights: (variances(phi, TRAINING) @ w).mean(), bounds=(1, 15)
        )
        assert point["frontier_rule"] == pytest.approx(exact.x, rel=3e-3)
        assert_allclose(point["frontier"], bands(point["frontier_rule"].item()))
