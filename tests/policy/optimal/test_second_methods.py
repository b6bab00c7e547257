"""Robust policy on a model that is not the paper's, against methods that share no code with it."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from support import textbook
from tinbergen import load_model, optimal_policy, rule_worst_case
from tinbergen.policy.optimal.detection import probability_below_zero
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.optimal.robustness import MultiplierSearch, Robustness

PATH = Path(__file__).parent / "reference" / "two_instruments.mod"
QUARTERS = 150


@pytest.fixture(scope="module")
def model():
    return load_model(PATH, declare=["detection = p"])


def stacked(game):
    """The equations of all quarters, with each quarter's variables scaled by discount^(t/2)."""
    system, root = game.system, np.sqrt(game.discount)
    blocks = {-1: root * system.lagged, 0: system.current, 1: system.led / root}
    return sum(np.kron(np.eye(QUARTERS, k=k), block) for k, block in blocks.items())


def harm(game, quarters):
    """The least loss as a quadratic form in a foreseen path of distortions, then of one shock."""
    equations, every = stacked(game), np.eye(QUARTERS)
    weights = np.kron(every, game.weights)
    pushes = np.kron(every[:, :quarters], game.distortion)
    conditions = np.block([[weights, equations.T], [equations, np.zeros((len(equations),) * 2)]])
    right = np.vstack([np.zeros((len(weights), pushes.shape[1])), -pushes])
    paths = np.linalg.solve(conditions, right)[: len(weights)]
    return paths.T @ weights @ paths, paths


def check_commitment(problem, result):
    """Solve the game for the whole path at once, and give that problem's breakdown point."""
    game = jax.device_get(problem.game())
    count, multiplier = len(game.distorted), result["multiplier"].item()
    form, paths = harm(game, 100)
    distortions = np.linalg.solve(multiplier * np.eye(len(form)) - form, form[:, :count])
    worst = (paths[:, :count] + paths @ distortions).reshape(QUARTERS, -1, count)
    worst = worst[:8] / np.sqrt(game.discount) ** np.arange(8)[:, None, None]
    ours = result["irf"].sel(equilibrium="worst_case", shock=list(problem.distorted))
    assert_allclose(ours[..., :8].T, worst[:, : ours.sizes["variable"]], atol=1e-6)
    return np.linalg.eigvalsh(form)[-1]


@pytest.mark.slow
def test_commitment_solves_the_game_over_paths(model):
    result = optimal_policy(model, detection_error=0.2)
    from_below = check_commitment(Planner.of(model), result)
    assert from_below * (1 - 1e-6) < result["breakdown"] < from_below * 1.01


@pytest.mark.slow
def test_a_simple_rule_meets_its_own_worst_case(write_model):
    model = load_model(write_model(textbook.TEXT), declare=["discount = b"])
    result = rule_worst_case(model, {"phi": 2.5}, detection_error=0.2)
    assert_allclose(result["variance"][0, :2], textbook.variances(2.5))
    problem = Planner.of(model, rule={"phi": 2.5})
    check_commitment(problem, result)
    # A rule breaks down at the largest gain, over all frequencies, from distortion to loss.
    game = jax.device_get(problem.game())
    z = np.exp(1j * np.linspace(0, np.pi, 2001))[:, None, None] / np.sqrt(game.discount)
    system = game.system
    gains = np.linalg.solve(system.lagged / z + system.current + system.led * z, game.distortion)
    largest = (gains.conj().mT @ game.weights @ gains).real.max()
    assert result["breakdown"] == pytest.approx(largest, rel=1e-5)
    spared = result["irf"].sel(equilibrium="approximating")
    assert_allclose(spared.sel(variable="i"), 2.5 * spared.sel(variable="p"), atol=1e-12)
    best = optimal_policy(model, multiplier=result["multiplier"].item())
    assert best["breakdown"] < result["breakdown"]


@pytest.mark.slow
@pytest.mark.parametrize("regime", ["commitment", "discretion"])
def test_the_approximating_economy_obeys_the_undistorted_equations(model, regime):
    problem = Planner.of(model, regime)
    search = MultiplierSearch(problem, Robustness(1.0))
    laws, game = search.solve(2 * search.breakdown).laws, jax.device_get(problem.game())
    worst, spared = (jax.tree.map(lambda leaf, k=k: leaf[k], laws) for k in (1, 2))
    system, size, instruments = game.system, game.size, list(game.instruments)
    state, before = np.zeros(len(worst.transition)), np.zeros(size)
    for shock in np.random.default_rng(0).normal(size=(12, 2)):
        feared = worst.loading @ state + worst.direct @ shock
        expected = worst.loading[:size] @ (worst.transition @ state + worst.impact @ shock)
        now = (spared.loading @ state + spared.direct @ shock)[:size]
        known = system.lagged @ before + system.led @ expected + system.shock @ shock
        assert_allclose(known + system.current @ now, 0, atol=1e-10)
        hidden = game.distortion @ feared[size:]
        assert_allclose(known + system.current @ feared[:size] + hidden, 0, atol=1e-10)
        assert_allclose(now[instruments], feared[instruments])
        assert np.abs(hidden).max() > 1e-3
        state, before = spared.transition @ state + spared.impact @ shock, now


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["conditional", "observed"])
def test_detection_with_fewer_series_than_shocks_matches_a_simulation(model, likelihood):
    quarters, samples = 30, 40_000
    search = MultiplierSearch(Planner.of(model), Robustness(1.0, None, quarters, likelihood))
    solved = search.solve(2 * search.breakdown)
    laws = [jax.tree.map(lambda leaf, k=k: leaf[k], solved.laws) for k in (1, 2)]
    random, errors = np.random.default_rng(1), []

    def log_density(law, series, true_states):
        """Of p, the first variable; a Kalman filter unless the lagged state is known."""
        a, b, c, d = law.transition, law.impact, law.loading[0], law.direct[0]
        state, spread, total = np.zeros_like(true_states[0]), np.zeros_like(a), 0
        for value, true_state in zip(series, true_states, strict=True):
            if likelihood == "conditional":
                state, spread = true_state, 0 * spread
            variance, error = c @ spread @ c + d @ d, value - state @ c
            total -= (np.log(variance) + error**2 / variance) / 2
            gain = (a @ spread @ c + b @ d) / variance
            state = state @ a.T + np.outer(error, gain)
            spread = a @ spread @ a.T + b @ b.T - variance * np.outer(gain, gain)
        return total

    for true, rival in (laws, laws[::-1]):
        states, series = [np.zeros((samples, len(true.transition)))], []
        for shock in random.normal(size=(quarters, samples, 2)):
            series.append(states[-1] @ true.loading[0] + shock @ true.direct[0])
            states.append(states[-1] @ true.transition.T + shock @ true.impact.T)
        own, other = (log_density(law, series, states[:-1]) for law in (true, rival))
        errors.append(np.mean(own < other))
    assert 0.02 < np.mean(errors) < 0.45
    assert search.detection_error(solved) == pytest.approx(np.mean(errors), abs=0.005)


@pytest.mark.parametrize(("weight", "constant"), [(1, -10), (-1e-4, 3e-3), (1e6, -2e7), (1, -70)])
def test_the_inversion_gives_chi_squared_probabilities(weight, constant):
    below = stats.chi2(20).cdf(-constant / weight)
    ours = jax.jit(probability_below_zero)(float(constant), weight * np.eye(20))
    assert ours == pytest.approx(below if weight > 0 else 1 - below, abs=1e-7)
