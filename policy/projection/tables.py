"""The tables that a projection reads: shocks by quarter, and a staff baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.data.files.read import Files, read_series
from tinbergen.data.frequency import Frequency
from tinbergen.data.observations import Observations
from tinbergen.data.series import SeriesTable, common_index

_ROW_COUNTERS = ("t", "period", "quarter", "month", "row", "horizon", "time")


def read_shocks(given: Files, shocks: Sequence[str], frequency: Frequency) -> pd.DataFrame:
    """A column for each of these shocks, which is zero if the table lacks it."""
    series = read_series(given, frequency=frequency)
    for name in _others(series, shocks):
        cause = f"the column '{name}' is not a shock of the model"
        raise TinbergenError(cause, suggest(name, shocks), Place(series.source))
    table = _complete(series, shocks, "Write 0 where there is no shock.")
    return table.reindex(columns=list(shocks), fill_value=0.0)


def read_baseline(
    given: Files, names: Sequence[str], frequency: Frequency, data: Observations | None
) -> pd.DataFrame:
    """The columns that have one of these names. The first row is the first after the data."""
    series = read_series(given, frequency=frequency)
    table, place = (
        _complete(series, names, "Give every column the same rows."),
        Place(series.source),
    )
    if others := _others(series, names):
        warn(f"the model has no {', '.join(others)}, so those columns are not used", place)
    if data is not None and data.is_dated and isinstance(table.index, pd.PeriodIndex):
        first = data.label(len(data.values))
        if str(table.index[0]) != first:
            cause = f"the baseline begins in {table.index[0]}, and the projection in {first}"
            raise TinbergenError(cause, "Begin it in the first period after the data.", place)
    return table


def _others(series: SeriesTable, names: Sequence[str]) -> list[str]:
    """The columns of numbers that have none of these names, and do not count the rows."""
    unnamed = (column for column in series.columns.values() if column.name not in names)
    return [x.name for x in unnamed if not x.is_text and x.name.lower() not in _ROW_COUNTERS]


def _complete(series: SeriesTable, names: Sequence[str], fix: str) -> pd.DataFrame:
    """Those of the named columns that there are, with a number in every row."""
    place = Place(series.source)
    columns = [series[name] for name in names if name in series.columns]
    if not columns:
        raise TinbergenError("no column has a name that the model knows", suggest("", names), place)
    index = common_index(columns)
    table = pd.DataFrame({x.name: x.values.reindex(index) for x in columns}, dtype=float)
    for row, column in np.argwhere(~np.isfinite(table.to_numpy()))[:1]:
        raise TinbergenError(
            f"'{table.columns[column]}' has no number in row {row + 1}", fix, place
        )
    table.attrs["source"] = series.source
    return table
