"""Which quarters of the data are at the lower bound, and how long it was expected to last."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError, silenced, warn
from tinbergen.base.expression import Expression
from tinbergen.data.files.read import read_series
from tinbergen.data.frequency import Frequency, list_periods
from tinbergen.data.observations import Observations
from tinbergen.models.filter_spec import Start
from tinbergen.models.lower_bound import bound_at, require_room, rule_cell
from tinbergen.models.model import Model
from tinbergen.models.rate_scale import RateScale, find_scale

Durations: TypeAlias = pd.Series | Mapping[str, float] | Sequence[float] | np.ndarray

DEFAULT_YEARS = 1.5
"""No default duration is longer."""
LOW_RATE = 0.25
"""Per cent a year: the top of the Federal Reserve's lowest target range."""
_LONGEST = 120
_FAR = 0.5  # per cent a year, between the bound and the rates that are said to be at it
_LOW_YEARS = range(2009, 2022)


def bound_expression(model: Model) -> Expression:
    """The bound under which the data are read: that of the estimation, or else the declared one."""
    text = model.treatment.lower_bound or model.policy.lower_bound
    if text is None:
        fix = "Give it with --lower-bound, as a level of the instrument."
        raise TinbergenError("there are durations and no lower bound", fix, Place(model.name))
    return model.scope.at_rest(str(text))


def aligned_durations(given: Durations, index: pd.Index) -> Float[np.ndarray, " quarter"]:
    """A duration for each row: dated ones by their dates, others in order. NaN where none is."""
    place, frequency = Place("the durations"), Frequency.of_dates(index)
    if isinstance(given, str):
        fix = f"Name the column where the file is read: load_data(..., durations='{given}')."
        raise TinbergenError(f"'{given}' is a name, and the data keep no other columns", fix, place)
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index):
        if not isinstance(index, pd.PeriodIndex):
            fix = "Give the date of their first row with --start."
            raise TinbergenError("they have dates, and the data have none", fix, place)
        dated = read_series(given.rename("durations"), frequency=frequency)["durations"].values
        given = dated.reindex(index)
    try:
        values = np.array(given, float).reshape(len(index))
    except (TypeError, ValueError):
        cause = f"they are not a number for each of the {len(index)} rows of the data"
        raise TinbergenError(
            cause, "Give a dated Series, or include the presample.", place
        ) from None

    wrong = ~np.isnan(values) & ~np.isin(values, np.arange(_LONGEST + 1))
    if wrong.any():
        raise TinbergenError(
            f"{values[wrong][0]:g} is not a duration ({list_periods(index[wrong])})",
            f"Give whole {frequency.periods} up to {_LONGEST}, the current one included, and 0 off "
            "the bound.",
            place,
        )
    return values


def expected_durations(model: Model, data: Observations) -> Int[np.ndarray, " quarter"]:
    """The data's own durations, and the default wherever they give none; 0 off the bound.

    The default is what was left of the spell as it turned out, up to ``DEFAULT_YEARS``.
    """
    if data.durations is None and model.treatment.lower_bound is None:
        return np.zeros(len(data.values), int)
    given = np.full(len(data.values), np.nan) if data.durations is None else data.durations
    if not np.isnan(given).any():
        return given.astype(int)

    at_bound, index = _at_the_bound(model, data), data.table.index
    left = np.zeros(len(at_bound) + 1, int)
    for row in np.flatnonzero(at_bound)[::-1]:
        left[row] = left[row + 1] + 1
    lacking = at_bound & np.isnan(given)
    still_open = lacking & (np.arange(len(index)) + left[:-1] == len(index))
    if still_open.any():
        raise TinbergenError(
            f"the rate is still at the lower bound when the sample ends, so there is no default "
            f"for how long it was expected to stay there in {list_periods(index[still_open])}",
            "Give expected durations, best from surveys, with --durations COLUMN.",
            Place(model.name),
        )
    if lacking.any() and data.durations is not None:
        warn(f"no duration is given for {list_periods(index[lacking])}, which take the default")
    default = np.minimum(left[:-1], round(DEFAULT_YEARS * data.frequency.per_year))
    return np.where(np.isnan(given), default, given).astype(int)


def check_bound(model: Model, data: Observations, durations: Int[np.ndarray, " quarter"]) -> None:
    """Refuse a bound that the model cannot have, and warn of one that the data do not show."""
    start = model.at(model.start)
    steady = start.linearise_on_host().steady_state
    bound = bound_at(model, bound_expression(model), start.parameters, steady, np)
    require_room(model, float(bound), float(steady[rule_cell(model).rate]))
    if durations[0] and model.filter.start is Start.WIDE:
        cause = "under lik_init=2 the first period has no past, so it cannot be at the lower bound"
        raise TinbergenError(cause, "Begin the sample earlier.", Place(model.name))

    scale = _quiet_scale(model, data)
    rates = _quoted_rates(scale, data)[durations > 0]
    miss = rates.mean() - quoted_bound(model, scale, model.start)
    if scale.is_annual and abs(miss) > _FAR:
        (instrument,) = model.policy.instruments
        warn(
            f"where it is said to be at the lower bound, the rate averages {abs(miss):.2f} points "
            f"a year {'above' if miss > 0 else 'below'} it. The bound is a level of {instrument}, "
            "in that variable's own units.",
            Place(model.name),
        )


def near_the_bound(model: Model, data: Observations) -> Bool[np.ndarray, " quarter"]:
    """Where the observed rate looks to be at a bound, though none is given.

    With its mean removed beforehand, it must lie flat on its minimum in the years of low rates.
    """
    with suppress(TinbergenError):
        if len(model.policy.instruments) == 1 and (scale := _quiet_scale(model, data)).is_annual:
            rates = _quoted_rates(scale, data)
            if scale.has_level and np.nanmin(rates.fillna(0.0)) > -1:
                return (rates < LOW_RATE).to_numpy()
            flat = (rates < rates.min() + LOW_RATE).to_numpy() & data.dates.year.isin(_LOW_YEARS)
            return flat & (flat.sum() > data.frequency.per_year)
    return np.zeros(len(data.values), bool)


def _at_the_bound(model: Model, data: Observations) -> Bool[np.ndarray, " quarter"]:
    """Under ``LOW_RATE`` if the bound is just above zero, and else within half that of the bound.

    A missing rate is taken to be where the last one was.
    """
    rule_cell(model)
    scale, (instrument,) = _quiet_scale(model, data), model.policy.instruments
    if scale.observable is None or not scale.is_annual:
        term = f"declare 'term rate = {model.frequency.annualised(instrument)}' or its like"
        raise TinbergenError(
            f"cannot tell when {instrument} was at the lower bound",
            f"Give --durations COLUMN, or {term if scale.observable else 'observe the rate'}.",
            Place(model.name),
        )
    bound = quoted_bound(model, scale, model.start)
    is_zero = scale.has_level and -1e-9 <= bound < LOW_RATE
    ceiling = LOW_RATE if is_zero else bound + LOW_RATE / 2
    return (_quoted_rates(scale, data).ffill() < ceiling).to_numpy()


def _quiet_scale(model: Model, data: Observations) -> RateScale:
    with silenced():
        return find_scale(model, data)


def _quoted_rates(scale: RateScale, data: Observations) -> pd.Series:
    """In every row, the presample too; NaN where the rate is not observed."""
    if scale.observable is None:
        return pd.Series(np.nan, data.table.index)
    return scale.factor * data.table[scale.observable] + scale.offset


def quoted_bound(model: Model, scale: RateScale, values: Mapping[str, float]) -> float:
    """The bound at these values, in the units of quoted rates."""
    point = model.at(values)
    linear = point.linearise_on_host()
    bound = bound_at(model, bound_expression(model), point.parameters, linear.steady_state, np)
    deviation = float(bound) - linear.steady_state[rule_cell(model).rate]
    return float(scale.level(linear) + scale.slope(linear) * deviation)
