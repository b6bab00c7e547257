"""From dated rows of any frequency to quarters. Only a complete quarter gets an average."""

from collections.abc import Callable
from statistics import median_low

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn

# Each frequency with the longest usual gap in days, and the period that holds one value.
_LONGEST_GAP = {"daily": 4, "weekly": 20, "monthly": 60, "quarterly": 135}
_PERIOD = {"daily": "D", "weekly": "D", "monthly": "M", "quarterly": "Q"}
_LONGEST_HOLIDAY = 11
_DAY = np.timedelta64(1, "D")


def frequency(days: pd.DatetimeIndex) -> str | None:
    """The frequency that the usual gap between dates implies; None if lower than quarterly."""
    gaps = np.diff(np.unique(days.to_numpy().astype("datetime64[D]"))).astype(int)
    usual = median_low(gaps) if len(gaps) else 91
    return next((name for name, longest in _LONGEST_GAP.items() if usual <= longest), None)


def to_quarters(
    rows: pd.DataFrame, source: str, locate: Callable[[int], Place]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Consecutive quarters, oldest first, and the frequency in which each series came."""
    of_rows = frequency(rows.index)
    if of_rows is None:
        cause = "the dates are more than a quarter apart, as in annual data"
        raise TinbergenError(cause, "Use quarterly, monthly, weekly or daily series.", locate(1))
    periods = rows.index.to_period(_PERIOD[of_rows])
    if periods.has_duplicates:
        position = int(periods.duplicated().argmax())
        earlier = locate(int((periods == periods[position]).argmax()))
        raise TinbergenError(
            f"a second row for {periods[position]}; the first is at {earlier}",
            "Keep one row for each date, with one column for each series.",
            locate(position),
        )
    rows = rows.sort_index()
    quarters = rows.index.to_period("Q")
    span = pd.period_range(quarters[0], quarters[-1], name="date")
    if of_rows == "quarterly":
        if len(absent := span.difference(quarters)):
            warn(f"no row for {list_quarters(absent)}: treated as missing", Place(source))
        return rows.set_axis(quarters).reindex(span), dict.fromkeys(rows, of_rows)

    frequencies, columns, incomplete = {}, {}, set()
    for name in rows:
        series = rows[name].dropna()
        frequencies[name] = _own_frequency(series.index, of_rows)
        means = series.groupby(series.index.to_period("Q")).mean()
        is_complete = _complete(series.index, means.index, frequencies[name])
        columns[name] = means[is_complete].reindex(span)
        incomplete.update(means.index[~is_complete])
    table = pd.DataFrame(columns, index=span)
    if table.first_valid_index() is None:
        cause = f"the {of_rows} rows do not cover one complete quarter"
        raise TinbergenError(cause, "Check the dates and the missing values.", Place(source))
    if incomplete:
        listed = list_quarters(pd.PeriodIndex(sorted(incomplete)))
        warn(f"the {of_rows} values are incomplete in {listed}: no average is taken", Place(source))
    return table.loc[table.first_valid_index() : table.last_valid_index()], frequencies


def _own_frequency(days: pd.DatetimeIndex, of_rows: str) -> str:
    """A series may be sparser than its rows: quarterly GDP beside a monthly rate."""
    own = frequency(days) if len(days) > 2 else None
    return of_rows if own is None or days.to_period(_PERIOD[own]).has_duplicates else own


def _complete(days: pd.DatetimeIndex, quarters: pd.PeriodIndex, frequency: str) -> np.ndarray:
    if frequency == "quarterly" or days.empty:
        return np.ones(len(quarters), dtype=bool)
    if frequency == "monthly":
        return days.to_period("Q").value_counts().reindex(quarters).to_numpy() == 3
    seen = days.to_numpy().astype("datetime64[D]")
    starts = quarters.asfreq("D", "start").asi8.astype("datetime64[D]")
    ends = (quarters + 1).asfreq("D", "start").asi8.astype("datetime64[D]")
    complete = np.ones(len(quarters), dtype=bool)
    gaps = np.diff(seen).astype(int)
    longest_usual = max(_LONGEST_HOLIDAY, 1.5 * np.median([*gaps, 1]))
    for gap in np.flatnonzero(gaps > longest_usual):  # A break spoils each quarter that it touches.
        complete &= (ends <= seen[gap] + _DAY) | (starts >= seen[gap + 1])
    # At the two ends, count the weekdays on which the series is published. A quarter may open
    # with a holiday.
    week = [day in set(days.day_of_week) for day in range(7)]
    complete[0] &= np.busday_count(starts[0], seen[0], week) <= (frequency == "daily")
    complete[-1] &= np.busday_count(seen[-1] + _DAY, ends[-1], week) == 0
    return complete


def list_quarters(index: pd.Index) -> str:
    """Sorted quarters or row numbers in a few words, with runs joined: "1990Q1-1990Q4, 1992Q2"."""
    runs: list[list[pd.Period]] = []
    for item in index:
        if runs and item == runs[-1][1] + 1:
            runs[-1][1] = item
        else:
            runs.append([item, item])
    words = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    if len(words) > 5:
        words[5:] = [f"... ({len(index)} in all)"]
    listed = ", ".join(words)
    if isinstance(index, pd.PeriodIndex):
        return listed
    return f"rows {listed}" if len(index) > 1 else f"row {listed}"
