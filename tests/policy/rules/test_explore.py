"""Digests of draws and the search without slopes, on risks that are known in closed form."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from tinbergen.policy.risk import ONE_CASE, Criterion
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.digest import representatives
from tinbergen.policy.rules.search.explore import Chart, Question, explore
from tinbergen.policy.rules.search.relief import Relief

BOX = Box(np.zeros(2), np.array([60, 0.99]), np.array([3, 0.95]))
USUAL = np.array([2, 0.8])
DISTANCES = (0.02, 0.08, 0.25, 0.6)


def case(risk):
    return SimpleNamespace(risks=lambda rules, stride, cap: np.fmin(risk(*rules.T), cap))


def test_representatives_follow_rare_failures_far_better_than_thinning():
    """A draw's variance blows up as the rule's response nears an edge of its own."""
    edges = np.random.default_rng(0).normal(5, 1, 4000)

    def losses(responses):
        return 1 / np.maximum(edges - np.c_[responses], 1 / 50)

    chosen = representatives(losses([2, 2.5]), 250)
    assert len(set(chosen)) == 250
    unseen = losses(np.linspace(1.5, 3.5, 21))
    errors = [
        np.abs(each.mean(axis=1) - unseen.mean(axis=1)).max()
        for each in (unseen[:, chosen], unseen[:, ::16])
    ]
    assert errors[0] < errors[1] / 5


def test_a_far_and_narrow_valley_is_found_from_a_local_minimum():
    def risk(response, smoothing):
        near = 2.5 + np.log((response + 0.1) / 2.1) ** 2 + (smoothing - 0.8) ** 2
        across, along = np.log((response + 0.1) * (1 - smoothing)), np.log((response + 0.1) / 30)
        return np.minimum(near, 2 + across**2 + 0.1 * along**2)

    chart, relief = Chart(BOX), Relief([case(risk)], [1], [50], ONE_CASE, BOX)
    for seed in range(3):
        starts = np.vstack([USUAL, chart.scattered(24, USUAL, np.random.default_rng(seed))])
        (found,) = explore([Question(relief, DISTANCES)], chart, starts, seed)
        assert risk(*found) < 2.02


def test_each_question_gets_its_own_answer_on_a_kink():
    def bowl(centre):
        return case(
            lambda response, smoothing: 1 + (response - centre) ** 2 + (smoothing - 0.6) ** 2
        )

    bowls, chart = [bowl(1.5), bowl(2.5), bowl(4.5)], Chart(BOX)
    questions = [
        Question(Relief(bowls[:count], [1] * count, [50] * count, Criterion(), BOX), DISTANCES)
        for count in (3, 2)
    ]
    found = explore(questions, chart, np.vstack([USUAL, chart.around(USUAL, 0.25)]), seed=0)
    values = [
        each.relief.table(rule[None]).max() for each, rule in zip(questions, found, strict=True)
    ]
    assert_allclose(values, [1 + 1.5**2, 1 + 0.5**2], rtol=0.02)
