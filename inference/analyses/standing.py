"""Where the economy stands: any linear expression in the variables, given all the data.

Given the parameters it is exactly normal, so over draws it is a mixture of normals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.forecast import mixture_quantiles
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    draws_for_data,
    in_units,
    require_room,
    solve_draws,
)
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.common_units import held_as
from tinbergen.models.edit import add_variables
from tinbergen.models.forms import LinearForm, value_of
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved
from tinbergen.models.specs import TERMS
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.state_space import check_observable
from tinbergen.numerics.filter.states import smooth, smoothed_covariances


def standing(
    source: Source,
    data: Observations | None = None,
    /,
    *,
    expressions: str | Sequence[str] | Mapping[str, str] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """The gap, the natural rate or any other expression in each period, given all the data.

    The bands cover what the data leave unknown about the states and, for a run, the parameters.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        data: By default the run's, or the model's bundled series.
        expressions: Each is linear in the model's variables, with leads, lags and coefficients in
            the parameters; a mapping gives them names. A lead is what people expected at the time.
            ``rate``, ``inflation`` and ``gap`` are the declared terms in per cent a year, unless
            the model has variables of those names. By default, the declared terms.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        ``smoothed``, its ``std`` and ``smoothed_band`` by ``date`` and ``expression``, in levels;
        NaN if a unit root leaves the level unknown. The squares of ``state_std`` and
        ``parameter_std`` sum to that of ``std``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> result = tb.standing(model, expressions={"real rate": "rate - inflation(+1)"})
        >>> round(result["smoothed"].sel(date="2007Q3").item(), 2)
        2.67
    """
    points = draws_for_data(source, model, draws).require("where the economy stands", "state-space")
    data = check_observable(points.model, points.data(data))
    schedule = Schedule.of(points.model, data)
    points, forms = _with_expressions(points, data, expressions)
    causes = len(points.model.equations.variables) + len(points.model.shocks)
    rows = len(data.values)
    require_room("these states", len(points), 2 * rows * len(forms), working=rows * causes**2)

    solutions = solve_draws(points)
    result = solutions.map(_standing, data.values, schedule, forms=tuple(forms.values()))
    means, stds = (np.asarray(array)[:, data.presample :] for array in result.values[:2])
    of_states, of_parameters = np.mean(stds**2, axis=0), means.var(axis=0)
    dims = ("date", "expression")
    return result.dataset(
        {
            "smoothed": (dims, means.mean(axis=0)),
            "std": (dims, np.sqrt(of_states + of_parameters)),
            "smoothed_band": (("quantile", *dims), mixture_quantiles(means, stds)),
            "state_std": (dims, np.sqrt(of_states)),
            "parameter_std": (dims, np.sqrt(of_parameters)),
        },
        {"date": data.scored_labels, "expression": list(forms)},
    )


def _with_expressions(
    draws: Draws, data: Observations, given: str | Sequence[str] | Mapping[str, str] | None
) -> tuple[Draws, dict[str, LinearForm]]:
    """The forms by name, and draws of a model that has a variable for the text of each."""
    model = draws.model
    terms = [name for name in TERMS if name in model.policy.terms]
    if not given:
        if not terms:
            fix = "Name what to report, as in --expression 'y - y(-1)', or declare 'term gap = y'."
            raise TinbergenError("no common term is declared", fix, Place(model.name))
        return in_units(draws, "common", data), {x: LinearForm.of(held_as(x)) for x in terms}

    if not isinstance(given, Mapping):
        given = {text: text for text in ([given] if isinstance(given, str) else given)}
    taken = {*model.equations.variables, *model.parameter_names, *model.shorthands}
    held = {name: LinearForm.of(held_as(name)) for name in terms if name not in taken}
    scope = replace(model.scope, variables=(*model.equations.variables, *held))
    forms = {}
    for name, text in given.items():
        form = scope.linear(str(text), Place("the expression", text=str(text)))
        forms[name] = replace(form.substituted(held), constant=form.constant)

    if any(name not in taken for form in forms.values() for name in form.names):
        draws = in_units(draws, "common", data)
    extended = add_variables(draws.model, {form.text: form for form in forms.values()})
    return replace(draws, model=extended), forms


class _Standing(NamedTuple):
    mean: Float[Array, "quarter expression"]
    std: Float[Array, "quarter expression"]
    status: Int[Array, ""]


def _standing(
    model: Model, values: Array, schedule: Schedule, solved: Solved, *, forms: Sequence[LinearForm]
) -> _Standing:
    """In each quarter the expressions are ``c + G z``, where z is ``[s(-1), e]``."""
    measurement = Measurement(model, solved, schedule)
    space, rows = measurement.space, model.positions(tuple(form.text for form in forms))
    past, size = smooth(space, values), len(solved.law.transition)

    def deviations(causes: Float[Array, "quarter cause"]) -> Float[Array, "quarter expression"]:
        return measurement.variables(causes[:, :size], causes[:, size:])[:, rows]

    causes = jnp.hstack([past.previous, past.shocks])
    effects = jax.jacfwd(lambda change: deviations(causes + change))(jnp.zeros(causes.shape[1]))
    variance = jnp.sum(effects @ smoothed_covariances(space, values) * effects, axis=-1)

    at_rest = [_at_rest(model, solved, measurement, form) for form in forms]
    mean = jnp.stack(jnp.broadcast_arrays(*at_rest), axis=1) + deviations(causes)
    determined = measurement.determined(past.unknown)[rows]
    return _Standing(
        mean=jnp.where(determined, mean, jnp.nan),
        std=jnp.where(determined, jnp.sqrt(jnp.maximum(variance, 0.0)), jnp.nan),
        status=past.status,
    )


def _at_rest(
    model: Model, solved: Solved, measurement: Measurement, form: LinearForm
) -> Float[Array, " #quarter"]:
    """The form with each variable at its steady state and on its trend."""
    values, rows = model.complete(solved.values), model.positions(form.names)
    shifts = np.array([shift for _, shift in form.dated])
    levels = solved.steady_state[rows] + measurement.trend(rows) + measurement.slopes[rows] * shifts
    return value_of(form.constant, values) + levels @ form.coefficients(values)
