"""The filter and the smoother, against the joint normal distribution of everything."""

import jax
import numpy as np
import pytest

from support.oracles import JointGaussian
from support.systems import random_law, sample, with_gaps
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.filter.states import forward_pass, kalman_filter, smooth
from tinbergen.numerics.status import Status

LAW = random_law(0)
MEAN = np.array([2.0, -0.5])
SPACE = StateSpace(MEAN, LAW, 0)
COMPLETE = sample(LAW, 12)
both_samples = pytest.mark.parametrize("y", [COMPLETE, with_gaps(COMPLETE)], ids=["full", "gaps"])


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-10, atol=1e-10)


@both_samples
def test_filter(y):
    filtered, joint = kalman_filter(SPACE, MEAN + y), JointGaussian(LAW, y)
    assert filtered.status == Status.OK
    forward = forward_pass(SPACE, MEAN + y)
    close(forward.log_density, np.diff([joint.log_density(t) for t in range(len(y) + 1)]))
    for quarter in range(len(y)):
        mean, covariance = joint.given(quarter + 1)
        close(filtered.states[quarter], joint.states[quarter + 1] @ mean)
        close(filtered.previous[quarter], joint.states[quarter] @ mean)
        close(filtered.shocks[quarter], joint.shocks[quarter] @ mean)
    close(forward.last.covariance, joint.states[-1] @ covariance @ joint.states[-1].T)


@both_samples
def test_smoother(y):
    smoothed, joint = smooth(SPACE, MEAN + y), JointGaussian(LAW, y)
    mean, _ = joint.given(None)
    close(smoothed.states, joint.states[1:] @ mean)
    close(smoothed.previous[0], joint.states[0] @ mean)
    close(smoothed.shocks, joint.shocks @ mean)


def test_derivatives_through_gaps():
    y, direction = with_gaps(COMPLETE), random_law(1)

    def moved(step):
        return jax.tree.map(lambda matrix, move: matrix + step * move, LAW, direction)

    def summary(step):
        space = StateSpace(np.zeros(2) - step, moved(step), 0)
        return smooth(space, y).shocks.sum() + kalman_filter(space, y).states[5].sum()

    def expected(step):
        joint = JointGaussian(moved(step), y + step)
        smoothed, filtered = joint.given(None)[0], joint.given(6)[0]
        return (joint.shocks @ smoothed).sum() + (joint.states[6] @ filtered).sum()

    slope = (expected(1e-6) - expected(-1e-6)) / 2e-6
    assert jax.jit(jax.grad(summary))(0.0) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("space", "status"),
    [
        (SPACE._replace(law=LAW._replace(transition=np.eye(4))), Status.UNIT_ROOT),
        (SPACE._replace(law=LAW.select([0, 0])), Status.SINGULAR),
        (SPACE._replace(status=int(Status.INDETERMINATE)), Status.INDETERMINATE),
    ],
)
def test_an_invalid_state_space_gives_no_numbers(space, status):
    filtered, smoothed = kalman_filter(space, COMPLETE), smooth(space, COMPLETE)
    assert filtered.status == smoothed.status == status
    assert np.all(forward_pass(space, COMPLETE).log_density == -np.inf)
    assert np.isnan(filtered.states).all()
    assert np.isnan(smoothed.shocks).all()
