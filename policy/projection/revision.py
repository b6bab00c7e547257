"""What changed since the last round: a projection's revision, split by its causes.

With no bound ahead, a projection is linear in the data. It goes from the old round to the new in
steps, all but the last under the old parameters:

1. The old observations take their revised values.
2. The new quarters' expected durations at the bound, if any, become known.
3. Each new observation brings its news: its distance from what was expected of it after those two
   steps (Banbura and Modugno, 2014). The effects of the series add up, in any order.
4. The new parameters replace the old.

What the bound adds to the projection itself changes too. That and step 2 are the bound's part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import TinbergenError, require_count, silenced
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    ValidDraws,
    draws_for_data,
    in_units,
    select_variables,
    solve_draws,
)
from tinbergen.inference.draws import Draws, Source
from tinbergen.inference.newer import with_means_of
from tinbergen.models.common_units import Units
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.state_space import check_observable
from tinbergen.numerics.filter.states import smooth
from tinbergen.policy.projection.api import project

Round: TypeAlias = Source | tuple[Source, Observations]
Path = Float[np.ndarray, "quarter variable"]

_LONGEST_HORIZON = 200
_DATA_DIFFER = "these data differ"  # a warning of what a revision is there to measure


def revision(
    old: Round,
    new: Round | Observations,
    /,
    *,
    horizon: int = 12,
    variables: Sequence[str] | None = None,
    units: Units = "model",
    lower_bound: float | str | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Why the projection under the model's own rule has changed between two rounds.

    Args:
        old: The last round: its run, or a pair of a run or a model and its data.
        new: This round, likewise. Data alone keep the old round's parameters.
        horizon: How many periods after the new data to report.
        variables: Which to report; by default all.
        units: ``"common"`` for the rate, inflation and the gap in per cent a year, or ``"model"``.
        lower_bound: The least level of the instrument, in those units. By default the declared one.
        draws: The most posterior draws to use, evenly spaced.
        model: The runs' model, if it was written in Python.

    Returns:
        By ``date`` and ``variable``: the path that ``project`` gave ``before`` and gives ``after``,
        their difference ``revision``, and its ``contribution`` by ``source``, which sums to it. The
        sources are "new NAME" for each observable, "revised data", "new parameters" and, if there
        is one, "lower bound". ``news`` is how far each new value of an ``observable`` was from
        what was expected of it, by ``past`` date.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> then = tb.load_data(model, sample="1965Q1:2007Q2")
        >>> result = tb.revision((model, then), tb.load_data(model), units="common")
        >>> causes = result["contribution"].sel(variable="rate", date="2007Q4")
        >>> causes.sel(source=["new r_obs", "new pi_obs"]).round(2).values.tolist()
        [-0.09, -0.19]
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    then = _Round.of(old, model, draws, units)
    if isinstance(new, Observations):
        new = then.draws.source, with_means_of(then.data, new)
    now = _Round.of(new, model, draws, units, again=then)
    names, _ = select_variables(now.reported.model, variables)
    passed = _periods_between(then.data, now.data)

    before = then.expect(then.data, names, passed + horizon)
    after = now.expect(now.data, names, horizon)
    steps = _data_steps(then, now.data, passed, names, horizon)
    start, end = _mean_path(before)[passed:], _mean_path(after)
    parts = {f"new {name}": effect for name, effect in steps.effects.items()}
    parts["revised data"] = steps.revised - start
    parts["new parameters"] = end - steps.informed - sum(steps.effects.values())

    # ``project`` reports medians over the draws, and has the bound ahead.
    first, last = _median_path(before)[passed:], _median_path(after)
    if lower_bound is not None or then.is_bounded or now.is_bounded:
        options = {"variables": names, "units": units, "lower_bound": lower_bound, "draws": draws}
        unbounded = last - first
        first = then.project(passed + horizon, options)[passed:]
        last = now.project(horizon, options)
        parts["lower bound"] = (last - first - unbounded) + (steps.informed - steps.revised)

    dims, rows = ("date", "variable"), len(now.data.values)
    contribution = _summing_to(last - first, np.stack([*parts.values()], axis=-1))
    result = after.dataset(
        {
            "before": (dims, first),
            "after": (dims, last),
            "revision": (dims, last - first),
            "contribution": ((*dims, "source"), contribution),
            "news": (("past", "observable"), steps.news),
        },
        {
            "date": [now.data.label(rows + step) for step in range(horizon)],
            "variable": names,
            "source": list(parts),
            "past": now.data.labels,
            "observable": list(then.data.names),
        },
    )
    ends = {"old_data_end": then.data.labels[-1], "new_data_end": now.data.labels[-1]}
    return result.dropna("past", how="all", subset=["news"]).assign_attrs(ends, units=units)


class _Expectation(NamedTuple):
    solved: Solved
    path: Float[Array, "ahead variable"]
    observables: Float[Array, "quarter observable"]
    status: Int[Array, ""]


@dataclass(frozen=True, eq=False)
class _Round:
    """The parameters and the data of one round.

    Attributes:
        reported: The draws, of the model that reports in the units asked for.
    """

    draws: Draws
    data: Observations
    reported: Draws
    solutions: ValidDraws[Solved]

    @classmethod
    def of(
        cls,
        given: Round,
        model: Model | None,
        count: int,
        units: Units,
        again: "_Round | None" = None,
    ) -> "_Round":
        """A round that has the source of ``again`` shares its solutions."""
        source, data = given if isinstance(given, tuple) else (given, None)
        draws = draws_for_data(source, model, count).require("a revision", "state-space")
        data = _as_read_by(draws, data)
        reported = in_units(draws, units, data)
        if (
            again
            and source is again.draws.source
            and data.removed_means == again.data.removed_means
        ):
            return cls(draws, data, again.reported, again.solutions)
        return cls(draws, data, reported, solve_draws(reported))

    @property
    def is_bounded(self) -> bool:
        return self.draws.model.policy.lower_bound is not None

    def expect(
        self, data: Observations, names: list[str], ahead: int, schedule: Schedule | None = None
    ) -> ValidDraws[_Expectation]:
        """What these parameters expect, given some data."""
        schedule = schedule or Schedule.of(self.draws.model, data)
        values = np.repeat(data.values[None], len(self.solutions), axis=0)
        return _expect(self.solutions, values, schedule, names, ahead)

    def project(self, horizon: int, options: dict[str, Any]) -> Path:
        """The central path, with the bound."""
        model = self.draws.model if self.draws.is_run and not self.draws.model.source else None
        with silenced(_DATA_DIFFER):
            result = project(
                self.draws.source, self.data, horizon=horizon, paths=0, model=model, **options
            )
        return result["path"].to_numpy()


def _as_read_by(draws: Draws, data: Observations | None) -> Observations:
    """With the run's own means removed, and without durations if it knows no bound."""
    with silenced(_DATA_DIFFER):
        data = check_observable(draws.model, draws.data(data))
    has_bound = draws.model.treatment.lower_bound or draws.model.policy.lower_bound
    return data if has_bound else replace(data, durations=None)


def _periods_between(old: Observations, new: Observations) -> int:
    """How much later the new data end. Undated data are taken to begin together."""
    if set(old.names) != set(new.names) or old.frequency != new.frequency:
        cause = f"one round observes {', '.join(old.names)}, and the other {', '.join(new.names)}"
        raise TinbergenError(cause, "Compare two rounds of one model.")
    if old.is_dated != new.is_dated:
        raise TinbergenError("only one round's data have dates", "Date the other's with --start.")
    passed = new.dates[-1].ordinal - old.dates[-1].ordinal
    if passed < 0:
        cause = f"the new data end in {new.labels[-1]}, before the old, in {old.labels[-1]}"
        raise TinbergenError(cause, "Give the earlier round first.")
    return passed


class _Steps(NamedTuple):
    """The old parameters' mean path after steps 1 and 2, and step 3's news and their effects."""

    revised: Path
    informed: Path
    news: Float[np.ndarray, "quarter observable"]
    effects: dict[str, Path]


def _data_steps(
    then: _Round, data: Observations, passed: int, names: list[str], horizon: int
) -> _Steps:
    data = _as_read_by(then.draws, with_means_of(then.data, data))
    schedule, rows = Schedule.of(then.draws.model, data), len(data.values)
    old = then.data.table.set_axis(then.data.dates).reindex(data.dates).to_numpy()
    is_new = np.isnan(old) & ~np.isnan(schedule.masked(data))
    is_new[data.dates < then.data.dates[0]] = False  # An earlier start is a revision of history.
    known = replace(data, values=np.where(is_new, np.nan, data.values))

    revised = informed = then.expect(known, names, horizon, schedule)
    if schedule.held is not None and schedule.held[max(rows - passed, 0) :].any():
        held_before = schedule.held & (np.arange(rows) < rows - passed)[:, None]
        revised = then.expect(known, names, horizon, schedule._replace(held=held_before))

    solutions: ValidDraws = informed
    solutions = replace(solutions, values=informed.values.solved)
    expected = np.where(is_new, informed.values.observables[:, :rows], known.values)
    news, base = np.where(is_new, data.values - expected, 0.0), _mean_path(informed)
    effects = dict.fromkeys(data.names, np.zeros_like(base))
    for name, is_series in zip(data.names, np.eye(len(data.names)), strict=True):
        if (surprise := news * is_series).any():
            moved = _expect(solutions, expected + surprise, schedule, names, horizon)
            effects[name] = _mean_path(moved) - base
    return _Steps(_mean_path(revised), base, np.where(is_new, news.mean(axis=0), np.nan), effects)


def _expect(
    solutions: ValidDraws[Solved],
    values: Float[np.ndarray, "draw quarter observable"],
    schedule: Schedule,
    names: list[str],
    ahead: int,
) -> ValidDraws[_Expectation]:
    """The smoother forecasts the rows that have no data. So all steps share its compiled code."""
    _, rows = select_variables(solutions.model, names)
    longer = np.pad(values, ((0, 0), (0, ahead), (0, 0)), constant_values=np.nan)
    result = solutions.map(_expectation, schedule.continued(ahead), rows, each=(longer,))
    return replace(result, values=result.values._replace(path=result.values.path[:, -ahead:]))


def _expectation(
    model: Model, schedule: Schedule, rows: np.ndarray, solved: Solved, values: Array
) -> _Expectation:
    measurement = Measurement(model, solved, schedule)
    expected = smooth(measurement.space, values)
    deviations = measurement.variables(expected.previous, expected.shocks)[:, rows]
    levels = solved.steady_state[rows] + measurement.trend(rows) + deviations
    path = jnp.where(measurement.determined(expected.unknown)[rows], levels, jnp.nan)
    return _Expectation(solved, path, expected.observables, expected.status)


def _mean_path(expected: ValidDraws[_Expectation]) -> Path:
    return np.mean(expected.values.path, axis=0)


def _median_path(expected: ValidDraws[_Expectation]) -> Path:
    return np.median(expected.values.path, axis=0)


def _summing_to(
    total: Path, parts: Float[np.ndarray, "quarter variable source"]
) -> Float[np.ndarray, "quarter variable source"]:
    """The parts are means over draws, and the total is of medians. They share the gap by size."""
    sizes = np.abs(parts)
    shares = sizes / np.maximum(sizes.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    return parts + shares * (total - parts.sum(axis=-1))[..., None]
