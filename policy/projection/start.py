"""Where a projection starts: the last quarter of the data, as the estimated rule explains it.

Another policy may look back further than the estimated one does, as a rule in last year's inflation
does. So the model is filtered with those lags among its states.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.expression import Number
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.solutions import solve_draws
from tinbergen.inference.draws import Draws
from tinbergen.models.edit import add_variables
from tinbergen.models.equations import Dated
from tinbergen.models.forms import LinearForm
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.numerics.filter.states import forward_pass
from tinbergen.numerics.status import Status
from tinbergen.policy.bound.paths import symmetric_root
from tinbergen.policy.projection.policies import term_variable, with_terms


class Start(NamedTuple):
    """The variables of a policy's model in the quarter before the projection, at each draw.

    Only those that appear lagged are filled in. All are deviations from the own steady state.

    Attributes:
        spread: They are ``mean + spread @ z``, for standard normals z.
        unknown: Its columns span the directions of which the data say nothing, if there are any.
    """

    mean: Float[np.ndarray, "*draw variable"]
    spread: Float[np.ndarray, "*draw variable cause"]
    unknown: Float[np.ndarray, "*draw variable cause"] | None = None


class Today(NamedTuple):
    """The start at each draw for which the model's own rule gives one.

    Attributes:
        own: The solutions under that rule, if they were needed.
        trend: Of the user's variables, in the quarters to come.
        scales: The factor on each innovation in those quarters.
    """

    start: Start
    own: Solved | None
    trend: Float[np.ndarray, "draw #quarter variable"]
    scales: Float[np.ndarray, "draw #quarter #shock"]
    counts: Counter[Status]


class _Present(NamedTuple):
    solved: Solved
    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
    unknown: Float[Array, "state state"] | None
    trend: Float[Array, "quarter variable"]
    scales: Float[Array, "quarter shock"]
    status: Int[Array, ""]


def today_of(
    draws: Draws, data: Observations | None, under_policy: Model, horizon: int, *, solved: bool
) -> Today:
    """By the run's own filter or, with no data, the steady state, ``solved`` only if asked."""
    size = len(under_policy.equations.variables)
    if data is None:
        start = Start(np.zeros((1, size)), np.zeros((1, size, 1)))
        own = solve_draws(draws).values if solved else None
        trend, scales = np.zeros((1, 1, len(draws.model.variables))), np.ones((1, 1, 1))
        return Today(start, own, trend, scales, Counter({Status.OK: 1}))

    model = _remembering(draws.model, under_policy)
    solutions = solve_draws(replace(draws, model=model))
    present = solutions.map(_present, data.values, Schedule.of(model, data), horizon=horizon)
    own, mean, covariance, unknown, trend, scales, _ = jax.tree.map(np.asarray, present.values)

    known = _state_names(model)
    places = np.zeros((size, len(known)))
    for name in _state_names(under_policy):
        places[under_policy.equations.variables.index(name), known.index(name)] = 1.0
    unknown = None if unknown is None else places @ unknown
    start = Start(mean @ places.T, places @ symmetric_root(covariance), unknown)
    return Today(start, own, trend, scales, present.counts)


def _present(
    model: Model, values: Array, schedule: Schedule, solved: Solved, *, horizon: int
) -> _Present:
    measurement = Measurement(model, solved, schedule)
    forward, rows = forward_pass(measurement.space, values), model.positions(model.variables)
    return _Present(
        solved,
        *forward.last,
        unknown=None if solved.projector is None else measurement.unknown(forward.unknown),
        trend=jnp.broadcast_to(measurement.trend(rows, ahead=horizon), (horizon, len(rows))),
        scales=measurement.scales_ahead(horizon),
        status=forward.status,
    )


def _state_names(model: Model) -> list[str]:
    return [model.equations.variables[row] for row in model.equations.incidence.states]


def _remembering(model: Model, under_policy: Model) -> Model:
    """The model with the policy's states and the usual lags, so that policies share a filter."""
    model = with_terms(model)
    usual = {"inflation": model.frequency.per_year - 1}
    lags = [Dated(term_variable(x), -max(usual.get(x, 1), 1)) for x in model.policy.terms]
    if model.policy.loss:
        lags += [
            dated for dated in model.scope.quadratic(model.policy.loss).dated if dated.shift < 0
        ]
    model = _with_lags(model, lags)

    lacking = [name for name in _state_names(under_policy) if name not in _state_names(model)]
    held = map(under_policy.equations.held_by, lacking)
    return _with_lags(model, [Dated(name, shift - 1) for name, shift in held])


def _with_lags(model: Model, lags: list[Dated]) -> Model:
    forms = (LinearForm(f"{x.name} {-x.shift} before", ((x, Number(1.0)),)) for x in lags)
    return add_variables(model, {form.text: form for form in forms})
