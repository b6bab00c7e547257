"""``minimise`` against bounded least squares and a known minimum."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen, rosen_der

from tinbergen.numerics.minimise import FRUGAL, THOROUGH, Bounds, HostMemory, Point, minimise

TACTICS = pytest.mark.parametrize("tactics", [THOROUGH, FRUGAL], ids=["thorough", "frugal"])
ANYWHERE = Bounds(-np.inf, np.inf, reach=lambda position: 1.0)
START = np.array([-1.2, 1.0, 0.5, 0.0])


def valley(position):
    return Point(position, rosen(position), rosen_der(position))


@TACTICS
def test_the_end_of_a_curved_valley_is_found(tactics):
    minimum = minimise(valley, valley(np.zeros(4)), ANYWHERE, tactics=tactics, tolerance=1e-13)
    assert minimum.converged
    np.testing.assert_allclose(minimum.point.position, 1, atol=1e-6)


@TACTICS
@pytest.mark.parametrize("seed", range(5))
def test_bounds_hold_and_give_bounded_least_squares(tactics, seed):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(9, 4)) * [1, 3, 0.3, 1], 3 * rng.normal(size=9)
    bounds = ANYWHERE._replace(lower=np.array([0, -0.1, -1, -np.inf]), upper=np.ones(4))

    def squares(position):
        assert (np.clip(position, bounds.lower, bounds.upper) == position).all()
        residuals = design @ position - y
        return Point(position, residuals @ residuals / 2, residuals @ design)

    minimum = minimise(squares, squares(np.zeros(4)), bounds, tactics=tactics, tolerance=1e-13)
    expected = lsq_linear(design, y, (bounds.lower, bounds.upper), method="bvls").x
    np.testing.assert_allclose(minimum.point.position, expected, atol=1e-6)


@TACTICS
def test_the_budget_is_kept_and_running_out_is_reported(tactics):
    visited = []

    def counted(position):
        visited.append(position)
        return valley(position)

    minimum = minimise(counted, valley(START), ANYWHERE, tactics=tactics, tolerance=1e-9, budget=7)
    assert len(visited) == 7
    assert not minimum.converged
    assert minimum.point.value < rosen(START)


@TACTICS
def test_an_invalid_region_is_backed_away_from(tactics):
    def barrier(position):
        if (position <= 0).any():
            return Point(position, np.inf, np.zeros(4))
        return Point(position, np.sum(100 * position - np.log(position)), 100 - 1 / position)

    start = barrier(np.array([0.1, 0.2, 0.3, 0.4]))
    minimum = minimise(barrier, start, ANYWHERE, tactics=tactics, tolerance=1e-13)
    np.testing.assert_allclose(minimum.point.position, 0.01, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 3, 40])
def test_the_hosts_direction_is_that_of_the_bfgs_updates(count):
    generator, memory = np.random.default_rng(count), HostMemory()
    steps, gradient = generator.normal(size=(count, 5)), generator.normal(size=5)
    changes = steps * generator.uniform(0.1, 10, steps.shape)
    inverse = np.eye(5) * (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for step, change in zip(steps, changes, strict=True):
        memory.remember(step, change)
        shear = np.eye(5) - np.outer(step, change) / (step @ change)
        inverse = shear @ inverse @ shear.T + np.outer(step, step) / (step @ change)
    np.testing.assert_allclose(memory.direction(gradient), -inverse @ gradient, rtol=1e-11)
