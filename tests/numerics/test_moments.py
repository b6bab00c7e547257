"""Matrix equations, moments and unit roots, against SciPy and closed forms."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_lyapunov

from support.oracles import JointGaussian, relative_error
from support.systems import random_law, stack, unstack
from tinbergen.numerics.kernels.stein import is_stable, solve_stein
from tinbergen.numerics.law import (
    LawOfMotion,
    autocovariances,
    covariance,
    impulse_responses,
    is_stationary,
    simulate,
)
from tinbergen.numerics.unit_roots import stationary_part

LAW = random_law(0)


def test_stein_equation():
    a, b = random_law(1, radius=1.5).transition, random_law(2, states=3, radius=0.6).transition
    c = np.random.default_rng(0).normal(size=(4, 3))
    expected = np.linalg.solve(np.eye(12) - np.kron(a, b.T), c.ravel()).reshape(c.shape)
    assert relative_error(solve_stein(a, b, c), expected) < 1e-13


@pytest.mark.parametrize("radius", [0.2, 0.999, 1 - 2e-6, 1 - 5e-7, 1 + 1e-7, 1.001, 50])
def test_stability(radius):
    for seed in range(20):
        law = random_law(seed, radius=radius)
        assert is_stable(law.transition) == (radius < 1)
        assert is_stationary(law) == (radius < 1 - 1e-6)
        assert np.isfinite(covariance(law)).all() == (radius < 1 - 1e-6)


def test_moments_of_the_joint_distribution():
    joint = JointGaussian(LAW, np.zeros((4, 2)))
    last = joint.observables[-1]
    expected = [last @ joint.prior @ joint.observables[-1 - lag].T for lag in range(4)]
    assert relative_error(autocovariances(LAW, 3), np.array(expected)) < 1e-12
    assert relative_error(covariance(LAW), expected[0]) < 1e-12
    responses = joint.observables @ joint.shocks[0].T
    assert relative_error(impulse_responses(LAW, 4), responses) < 1e-14

    draw = np.random.default_rng(0).normal(size=len(joint.prior))
    path = simulate(LAW, joint.shocks @ draw, joint.states[0] @ draw)
    assert relative_error(path, joint.observables @ draw) < 1e-14


TRENDS = {
    "two random walks": np.eye(2),
    "a chain": [[1, 1], [0, 1]],
    "a seasonal pair": [[0, 1], [-1, 0]],
    "plus and minus one": np.diag([1, -1]),
    "within the margin": np.diag([1 - 5e-7, 1]),
}


def trending(trends, seed, persistence=0.9):
    """A law in a random basis, and the variance of its first output, which has no trend."""
    rng = np.random.default_rng(seed)
    cycle = random_law(seed, states=3, outputs=1, radius=persistence)
    basis = np.linalg.qr(rng.normal(size=(5, 5)))[0] + 0.2 * rng.normal(size=(5, 5))
    inverse = np.linalg.inv(basis)
    loading = np.hstack([[[0, 0], [1, 0], [0, 1e-6]], cycle.loading[[0, 0, 0]]])
    law = LawOfMotion(
        basis @ block_diag(trends, cycle.transition) @ inverse,
        basis @ np.vstack([rng.normal(size=(2, 3)), cycle.impact]),
        loading @ inverse,
        cycle.direct[[0, 0, 0]],
    )
    states = solve_discrete_lyapunov(cycle.transition, cycle.impact @ cycle.impact.T)
    return law, (cycle.loading @ states @ cycle.loading.T + cycle.direct @ cycle.direct.T).item()


@pytest.mark.parametrize("persistence", [0.9, 0.995])
@pytest.mark.parametrize("trends", TRENDS)
def test_outputs_without_a_trend_keep_their_variance(trends, persistence):
    for seed in range(10):
        law, variance = trending(TRENDS[trends], seed, persistence)
        part = stationary_part(law)
        assert part.stationary.tolist() == [True, False, False]
        assert covariance(part.law)[0, 0] == pytest.approx(variance, rel=1e-8)


def test_a_stationary_law_is_left_alone():
    law = random_law(3, states=5, outputs=3, radius=1 - 3e-6)
    part = stationary_part(law)
    assert part.stationary.all()
    assert relative_error(part.law, law) < 1e-10


@pytest.mark.parametrize("roots", [(1, 1 - 5e-7), (1 - 1e-6, 1 - 1e-6), (1 - 9.9e-7, 1 - 1.01e-6)])
def test_roots_at_the_margin_spoil_no_other_variance(roots):
    """Some models subtract 1e-6 from their unit roots, which puts them on the margin itself."""
    for seed in range(5):
        law, variance = trending(np.diag(roots), seed)
        part = stationary_part(law)
        assert part.stationary.tolist()[:2] == [True, False]
        assert covariance(part.law)[0, 0] == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize(("root", "leak"), [(1 - 5e-7, 0.0), (1 - 1e-6, 0.0), (1.0, 1e-7)])
def test_the_change_in_a_level_whose_root_is_nearly_one(root, leak):
    """``p = root p(-1) + z``, with z an autoregression. A true unit root may not leak."""
    transition, impact = np.array([[root, 0.5], [0, 0.5]]), np.ones((2, 1))
    loading = np.array([400 * (transition[0] - [1 - leak, 0]), transition[0]])
    part = stationary_part(LawOfMotion(transition, impact, loading, np.array([[400.0], [1.0]])))
    assert part.stationary.tolist() == [not leak, False]
    assert covariance(part.law)[0, 0] == pytest.approx(400**2 / (1 - 0.5**2), rel=1e-5)


@pytest.mark.parametrize("unit", [1e12, 1e-12])
def test_the_units_of_a_state_hide_no_trend(unit):
    law, variance = trending(TRENDS["two random walks"], 0)
    units = np.array([unit, 1, 1, 1, 1]) * max(1, 1 / unit)
    transition, impact = law.transition * units[:, None] / units, law.impact * units[:, None]
    part = stationary_part(LawOfMotion(transition, impact, law.loading / units, law.direct))
    assert part.stationary.tolist() == [True, False, False]
    assert covariance(part.law)[0, 0] == pytest.approx(variance, rel=1e-8)


def test_inflation_from_a_price_level():
    """The states are p and p(-1), so both enter inflation; its variance is 1 / (1 - rho^2)."""

    def variance(rho):
        row = jax.numpy.array([1 + rho, -rho])
        transition, loading = jax.numpy.stack([row, np.eye(2)[0]]), (row - np.eye(2)[0])[None]
        part = stationary_part(LawOfMotion(transition, np.eye(2, 1), loading, np.ones((1, 1))))
        return jax.numpy.where(part.stationary[0], covariance(part.law)[0, 0], np.nan)

    rho = 0.8
    value, slope = jax.jit(jax.value_and_grad(variance))(rho)
    assert value == pytest.approx(1 / (1 - rho**2), rel=1e-12)
    assert slope == pytest.approx(2 * rho / (1 - rho**2) ** 2, rel=1e-11)


@pytest.mark.slow
def test_the_projection_follows_a_moving_trend():
    """The derivative of the projected law itself, when the trend's direction turns."""
    law, _ = trending(TRENDS["two random walks"], 0)
    turn = np.random.default_rng(0).normal(size=(5, 5))

    @jax.jit
    def impact(step):
        basis = np.eye(5) + step * turn
        transition = basis @ law.transition @ jax.numpy.linalg.inv(basis)
        return stationary_part(law._replace(transition=transition)).law.impact

    expected = (impact(1e-6) - impact(-1e-6)) / 2e-6
    assert relative_error(jax.jvp(impact, (0.0,), (1.0,))[1], expected) < 1e-7


@pytest.mark.slow
def test_a_batch_mixes_kinds_of_unit_root():
    laws = [trending(trends, seed)[0] for trends in TRENDS.values() for seed in range(2)]
    parts = unstack(jax.jit(jax.vmap(stationary_part))(stack(laws)))
    for law, part in zip(laws, parts, strict=True):
        assert part.stationary.tolist() == [True, False, False]
        assert relative_error(part.law, stationary_part(law).law) < 1e-9
