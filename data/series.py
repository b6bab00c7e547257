"""A table of series, as read from one file or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, suggest


@dataclass(frozen=True)
class Column:
    """One series as it was read.

    Attributes:
        name: Its heading.
        source: The file that it came from.
        values: One for each row of its file: by date, or numbered from 1 if undated.
        averaged_from: The higher frequency in which it came, if any.
        fault: Why it cannot be used. That matters only to someone who asks for it.
        is_text: Whether it holds remarks and no numbers.
    """

    name: str
    source: str
    values: pd.Series
    averaged_from: str = ""
    fault: TinbergenError | None = None
    is_text: bool = False

    @property
    def is_dated(self) -> bool:
        return isinstance(self.values.index, pd.PeriodIndex)

    def starting(self, first: pd.Period) -> "Column":
        """The same series with its first row in this period, unless it has dates of its own."""
        if self.is_dated:
            return self
        dates = pd.period_range(first, periods=len(self.values), name="date")
        return replace(self, values=self.values.set_axis(dates))


class SeriesTable:
    """Columns by name. Series of one name are joined if they agree wherever both have a value."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns: dict[str, Column] = {}
        for column in columns:
            earlier = self.columns.get(column.name)
            self.columns[column.name] = _joined(earlier, column) if earlier else column
        self.source = ", ".join(dict.fromkeys(column.source for column in columns))

    def find(self, name: str) -> Column | None:
        """The column of this name, or the only one that differs just in case or punctuation."""
        if name in self.columns:
            return self.columns[name]
        near = [column for key, column in self.columns.items() if _loose(key) == _loose(name)]
        return near[0] if len(near) == 1 else None

    def __getitem__(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            cause = f"there is no series '{name}'"
            raise TinbergenError(cause, suggest(name, self.columns), Place(self.source))
        if column.fault:
            raise column.fault
        return column


def common_index(columns: Sequence[Column]) -> pd.Index:
    """All periods from the first row of any column to the last; row numbers if undated."""
    undated = [column for column in columns if not column.is_dated]
    if not undated:
        first = min(column.values.index[0] for column in columns)
        last = max(column.values.index[-1] for column in columns)
        return pd.period_range(first, last, name="date")
    if len(undated) < len(columns):
        cause = f"'{undated[0].name}' has no dates, so it cannot be lined up with the dated series"
        first_date = next(column.values.index[0] for column in columns if column.is_dated)
        fix = f"Give the date of its first row, as in --start {first_date}."
        raise TinbergenError(cause, fix, Place(undated[0].source))
    return max((column.values.index for column in columns), key=len)


def _loose(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_").lower()


def _joined(first: Column, second: Column) -> Column:
    if first.is_text or second.is_text:
        return second if first.is_text else first
    if first.fault or second.fault:
        return first if first.fault else second
    if first.is_dated == second.is_dated:
        left, right = first.values.align(second.values)
        overlap = left.notna() & right.notna()
        if np.allclose(left[overlap], right[overlap], rtol=1e-12, atol=0):
            values = left.combine_first(right).reindex(common_index([first, second]))
            averaged_from = first.averaged_from or second.averaged_from
            return replace(first, values=values, averaged_from=averaged_from)
    where = " and ".join(dict.fromkeys([first.source, second.source]))
    fault = TinbergenError(
        f"two different series are named '{first.name}'",
        "Rename or remove one, or choose one sheet of a workbook with --sheet.",
        Place(where),
    )
    return replace(first, fault=fault)
