"""A span of dates as users write it, and its rows in a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.dates import parse_period
from tinbergen.data.frequency import Frequency
from tinbergen.data.series import SeriesTable, common_index
from tinbergen.data.transform import parse_definitions

Sample = str | tuple[str | pd.Period | None, str | pd.Period | None]


@dataclass(frozen=True)
class Span:
    """The positions of a first and a last row, which may lie outside the table. None is open."""

    first: int | None = None
    last: int | None = None


def locate_sample(sample: Sample, index: pd.Index) -> Span:
    """Read "1983Q3:2004Q1", "1983Q3:", ":2004Q1" or "1984:2003"; for undated rows, "5:100"."""
    if isinstance(sample, tuple | list):
        sample = ":".join("" if end is None else str(end) for end in sample)
    text = str(sample)
    # A quarter may hold a divider too, as 1991:2 does, so each one is tried.
    for divider in re.finditer(r":|\.\.|\bto\b|[-\u2013]", text):
        left, right = text[: divider.start()].strip(), text[divider.end() :].strip()
        first, last = locate_row(left, index), locate_row(right, index, last=True)
        if (first is None and left) or (last is None and right):
            continue
        if first is not None and last is not None and first > last:
            raise TinbergenError(f"the sample {text} ends before it starts", "Swap its two ends.")
        return Span(first, last)
    if not isinstance(index, pd.PeriodIndex):
        raise TinbergenError(
            f"the data have no dates, so the sample '{text}' cannot be found in them",
            "Give the date of the first row, as in --start 1990Q1, or name rows, as in 5:100.",
        )
    cause = f"'{text}' is not a span of {Frequency.of_dates(index).periods}"
    fix = f"Write FIRST:LAST, as in {index[0]}:{index[-1]}. Either end may be left out."
    raise TinbergenError(cause, fix, Place("--sample"))


def locate_row(text: str, index: pd.Index, *, last: bool = False) -> int | None:
    """The position of a date, or of a row number if the index has no dates."""
    if not isinstance(index, pd.PeriodIndex):
        return int(text) - 1 if text.isdecimal() else None
    period = parse_period(text, Frequency.of_dates(index), last=last)
    return None if period is None else period.ordinal - index[0].ordinal


def describe_rows(index: pd.Index, first: int, last: int) -> str:
    """Two positions in words, even if they lie outside the index."""
    rows = "" if isinstance(index, pd.PeriodIndex) else "rows "
    return f"{rows}{index[0] + first} to {index[0] + last}"


def check_inside(index: pd.Index, first: int, last: int, held: range, source: str) -> None:
    """Refuse a sample that reaches beyond the rows that hold data."""
    if first not in held or last not in held:
        wanted = describe_rows(index, min(first, last), max(first, last))
        raise TinbergenError(
            f"the sample, {wanted}, is outside the data, which cover "
            f"{describe_rows(index, held[0], held[-1])}",
            "Choose a sample within them.",
            Place(source),
        )


def tabulate(
    table: SeriesTable, *, observe: Sequence[str] = (), sample: Sample | None = None
) -> pd.DataFrame:
    """Every column of numbers, and further ones defined from them, on a sample."""
    if texts := [name for name, column in table.columns.items() if column.is_text]:
        warn(f"columns of text are left out: {', '.join(texts)}", Place(table.source))
    columns = [table[name] for name in table.columns if name not in texts]
    index = common_index(columns)
    span = Span() if sample is None else locate_sample(sample, index)
    first = span.first or 0
    last = len(index) - 1 if span.last is None else span.last
    check_inside(index, first, last, range(len(index)), table.source)
    rows = slice(first, last + 1)
    values = {column.name: column.values.reindex(index[rows]).to_numpy() for column in columns}
    for name, definition in parse_definitions(observe).items():
        values[name] = definition.values(table, index, rows, rows)
    return pd.DataFrame(values, index=index[rows])
