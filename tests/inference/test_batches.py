"""Many points at once give what each gives alone, also in the way that a GPU takes them."""

import numpy as np
import pytest

from support.toy import exact, priors, regression
from tinbergen.inference import density as densities
from tinbergen.inference.density import Density, one_by_one
from tinbergen.inference.mode import measure_curvature

BOUNDED = priors(a="gamma(1, 0.5)", b="uniform(0, 2)")


@pytest.mark.parametrize(("platform", "small_calls"), [("cpu", 7), ("gpu", 0)])
def test_a_batch_is_its_points(monkeypatch, platform, small_calls):
    density = Density(regression(wall=2.0, priors=BOUNDED))
    positions = np.random.default_rng(0).normal(size=(100, 2))
    positions[:2] = [[np.inf, 0], [np.nan, 0]]
    expected = [density.unconstrained(position) for position in positions]
    assert 20 < sum(point.is_valid for point in expected) < 80

    calls, done, at_few = [], [], density._at_few
    monkeypatch.setattr(densities, "current_platform", lambda: platform)
    monkeypatch.setattr(density, "_at_few", lambda x: calls.append(x) or at_few(x))
    batch = one_by_one(density.unconstrained(positions, done.append))
    assert (len(calls), sum(done)) == (small_calls, 100)
    for point, alone in zip(batch, expected, strict=True):
        np.testing.assert_allclose(np.hstack(point), np.hstack(alone), rtol=1e-12)
        assert point.is_valid or (point.value == -np.inf and not point.gradient.any())


@pytest.mark.parametrize("wall", [np.inf, 1.0])
def test_curvature_is_exact_inside_the_valid_region_and_on_its_edge(wall):
    density = Density(regression(wall=wall))
    curvature = measure_curvature(density, density(np.array([0.5, 0.5])))
    expected = np.linalg.inv(exact(density.target).covariance)
    np.testing.assert_allclose(curvature.matrix, expected, rtol=1e-8)
