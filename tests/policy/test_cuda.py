"""The batches behind each method, as a GPU would get them."""

from functools import partial

import jax
import numpy as np
import pytest

import tinbergen as tb
from support.cuda import assert_exports_for_cuda
from support.dsge_var import KEYNESIAN, observations, point_run, read
from tinbergen.inference.density import value_and_gradient
from tinbergen.inference.draws import Draws
from tinbergen.models.targets import target_of
from tinbergen.policy.judgment.rate import RateProblem, optimal_rates
from tinbergen.policy.problem import read_loss
from tinbergen.policy.rules.surface import outcome
from tinbergen.policy.scenarios.choice import PAPERS, prepare

MODEL = read(KEYNESIAN)
RELAXED = tb.DsgeVar(MODEL, lags=2, lambda_=2.0).target(observations(MODEL))
DRAWS = 128


def test_the_dsge_var_density():
    points = np.tile(list(RELAXED.start.values()), (DRAWS, 1))
    assert_exports_for_cuda(jax.vmap(value_and_gradient, (None, 0, None)), RELAXED, points, 1.0)


@pytest.mark.parametrize("name", ["trust_model", *PAPERS, "var_history"])
def test_the_loss_at_a_point(name):
    scenario, draws = prepare(Draws.of(point_run(RELAXED)), name, read_loss(MODEL), count=DRAWS)
    rules = {"phi": np.linspace(1.1, 2, DRAWS)}
    assert_exports_for_cuda(jax.vmap(outcome, (None, 0, 0)), scenario, draws, rules)


@pytest.mark.parametrize("smoothed", [False, True])
def test_the_optimal_rate_at_a_draw(smoothed):
    model = tb.load_model("three_equation")
    problem = RateProblem.of(target_of(model, tb.load_data(model)))
    draws = {name: np.full(DRAWS, value) for name, value in model.start.items()}
    rates = jax.vmap(partial(optimal_rates, smoothed=smoothed), (None, 0))
    assert_exports_for_cuda(rates, problem, draws)
