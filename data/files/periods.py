"""From dated rows of any frequency to a model's periods. Only a complete one gets an average."""

from collections.abc import Callable
from statistics import median_low
from typing import NamedTuple

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.frequency import Frequency, list_periods


class Spacing(NamedTuple):
    """How far apart the values of a series are."""

    name: str
    gaps: range  # the usual number of days between two of them
    code: str  # the period of pandas that holds one

    def is_wider_than(self, frequency: Frequency) -> bool:
        return self.gaps.start > _SPACINGS[frequency].gaps.start


_SPACINGS = {
    spacing.name: spacing
    for spacing in (
        Spacing("daily", range(1, 5), "D"),
        Spacing("weekly", range(5, 21), "D"),
        Spacing("monthly", range(21, 61), "M"),
        Spacing("quarterly", range(61, 136), "Q"),
        Spacing("annual", range(330, 400), "Y"),
    )
}
_LONGEST_HOLIDAY = 11
_DAY = np.timedelta64(1, "D")


def spacing_of(days: pd.DatetimeIndex) -> Spacing | None:
    """What the usual gap between dates implies; None for a single date, or any other gap."""
    gaps = np.diff(np.unique(days.to_numpy().astype("datetime64[D]"))).astype(int).tolist()
    usual = median_low(gaps or [0])
    return next((spacing for spacing in _SPACINGS.values() if usual in spacing.gaps), None)


def own_frequency(days: pd.DatetimeIndex) -> Frequency:
    """That of a model with these rows for its periods; quarterly if there can be no such model."""
    spacing = spacing_of(days)
    named = (each for each in Frequency if spacing and each == spacing.name)
    return next(named, Frequency.QUARTERLY)


def to_periods(
    rows: pd.DataFrame, frequency: Frequency, source: str, locate: Callable[[int], Place]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Consecutive periods, oldest first, and the spacing of each series that was averaged."""
    of_rows = spacing_of(rows.index) if rows.index.nunique() > 1 else _SPACINGS[frequency]
    if of_rows is None or of_rows.is_wider_than(frequency):
        raise _too_sparse(of_rows, frequency, locate(1))
    _check_one_row_each(rows.index.to_period(of_rows.code), locate)
    rows = rows.sort_index()
    periods = rows.index.to_period(frequency.code)
    span = pd.period_range(periods[0], periods[-1], name="date")
    if of_rows.name == frequency:
        if len(absent := span.difference(periods)):
            warn(f"no row for {list_periods(absent)}: treated as missing", Place(source))
        return rows.set_axis(periods).reindex(span), {}

    averaged, columns, incomplete = {}, {}, set()
    for name in rows:
        series = rows[name].dropna()
        spacing = _own_spacing(series.index, of_rows, frequency)
        means = series.groupby(series.index.to_period(frequency.code)).mean()
        is_complete = _complete(series.index, means.index, spacing)
        columns[name] = means[is_complete].reindex(span)
        incomplete.update(means.index[~is_complete])
        if spacing.name != frequency:
            averaged[name] = spacing.name
    table = pd.DataFrame(columns, index=span)
    if table.first_valid_index() is None:
        cause = f"the {of_rows.name} rows do not cover one complete {frequency.period}"
        raise TinbergenError(cause, "Check the dates and the missing values.", Place(source))
    if incomplete:
        listed = list_periods(pd.PeriodIndex(sorted(incomplete)))
        message = f"the {of_rows.name} values are incomplete in {listed}: no average is taken"
        warn(message, Place(source))
    return table.loc[table.first_valid_index() : table.last_valid_index()], averaged


def _too_sparse(spacing: Spacing | None, frequency: Frequency, place: Place) -> TinbergenError:
    fix = f"Use series that are {frequency} or more frequent."
    if spacing is None:
        cause = "the dates are not a day, a week, a month, a quarter or a year apart"
        return TinbergenError(cause, fix, place)
    return TinbergenError(
        f"the dates are more than a {frequency.period} apart, as in {spacing.name} data",
        f"{fix} If the model is {spacing.name}, say so with --declare 'frequency = "
        f"{spacing.name}'; `tinbergen data` takes --frequency {spacing.name}.",
        place,
    )


def _check_one_row_each(periods: pd.PeriodIndex, locate: Callable[[int], Place]) -> None:
    if periods.has_duplicates:
        position = int(periods.duplicated().argmax())
        earlier = locate(int((periods == periods[position]).argmax()))
        raise TinbergenError(
            f"a second row for {periods[position]}; the first is at {earlier}",
            "Keep one row for each date, with one column for each series. Of several vintages, "
            "keep one or give each a column.",
            locate(position),
        )


def _own_spacing(days: pd.DatetimeIndex, of_rows: Spacing, frequency: Frequency) -> Spacing:
    """A series may be sparser than its rows: quarterly GDP beside a monthly rate."""
    own = spacing_of(days) if len(days) > 2 else None
    if own is None or own.is_wider_than(frequency) or days.to_period(own.code).has_duplicates:
        return of_rows
    return own


def _complete(days: pd.DatetimeIndex, periods: pd.PeriodIndex, spacing: Spacing) -> np.ndarray:
    if days.empty:
        return np.ones(len(periods), dtype=bool)
    starts = periods.asfreq(spacing.code, "start").asi8
    ends = (periods + 1).asfreq(spacing.code, "start").asi8
    if spacing.code != "D":
        counts = days.to_period(periods.freq).value_counts().reindex(periods)
        return counts.to_numpy() == ends - starts
    seen = days.to_numpy().astype("datetime64[D]")
    starts, ends = starts.astype("datetime64[D]"), ends.astype("datetime64[D]")
    complete = np.ones(len(periods), dtype=bool)
    gaps = np.diff(seen).astype(int)
    longest_usual = max(_LONGEST_HOLIDAY, 1.5 * np.median([*gaps, 1]))
    for gap in np.flatnonzero(gaps > longest_usual):  # A break spoils each period that it touches.
        complete &= (ends <= seen[gap] + _DAY) | (starts >= seen[gap + 1])
    # At the two ends, count the weekdays on which the series is published. A period may open
    # with a holiday.
    week = [day in set(days.day_of_week) for day in range(7)]
    complete[0] &= np.busday_count(starts[0], seen[0], week) <= (spacing.name == "daily")
    complete[-1] &= np.busday_count(seen[-1] + _DAY, ends[-1], week) == 0
    return complete
