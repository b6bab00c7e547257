"""The one way in for data: files, pandas and xarray objects, and the bundled US series."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, silenced, warn
from tinbergen.base.files import PathLike
from tinbergen.data.files.dates import HOW_TO_WRITE, frequency_of_date, parse_period
from tinbergen.data.files.layout import SheetLayout, find_layout
from tinbergen.data.files.mat import Variables, mat_variables, script_variables, vectors
from tinbergen.data.files.numbers import (
    BadCell,
    Cell,
    Percent,
    decimal_marks,
    doubtful_grouping,
    is_flagged,
    is_number,
    read_numbers,
)
from tinbergen.data.files.periods import own_frequency, to_periods
from tinbergen.data.files.sheets import Sheet, frame_sheet, read_bytes, text_sheet, workbook_sheets
from tinbergen.data.frequency import Frequency
from tinbergen.data.series import Column, SeriesTable

if TYPE_CHECKING:
    import xarray as xr

Tabular: TypeAlias = "pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | Mapping[str, Any]"
Files: TypeAlias = "PathLike | Tabular | Sequence[PathLike | Tabular]"

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# What other programs write for a missing value.
_CODES = (-999, -9999, -99999, -999.99)


BUNDLED = "the bundled US series"


@cache
def bundled_series(frequency: Frequency = Frequency.QUARTERLY) -> SeriesTable:
    """US series since 1947 under their FRED names; ``us_quarterly.md`` has the credits."""
    content = resources.files("tinbergen.data").joinpath("us_quarterly.csv").read_bytes()
    if frequency is Frequency.MONTHLY:
        raise TinbergenError(f"{BUNDLED} are quarterly", "Give a file of monthly series.")
    return SeriesTable(_sheet_columns(text_sheet(content, BUNDLED), frequency))


def read_series(
    files: Files,
    *,
    start: str | pd.Period | None = None,
    sheet: str | int | None = None,
    cell_range: str | None = None,
    frequency: Frequency = Frequency.QUARTERLY,
) -> SeriesTable:
    """Read a path, a pandas or xarray object, a mapping of vectors, or a list of any of these.

    Args:
        files: What to read.
        start: The date of the first row of whatever has no dates.
        sheet: The sheet of each workbook, by name or counted from 1. By default, all with a table.
        cell_range: The part of the sheet to read, such as "B1:D200".
        frequency: That of the table. Series of a higher one are averaged.
    """
    items = files if isinstance(files, list | tuple) else [files]
    columns = [column for item in items for column in _columns(item, sheet, cell_range, frequency)]
    if start is not None:
        if (first := parse_period(str(start), frequency)) is None:
            cause = f"'{start}' is not a {frequency.period}"
            raise TinbergenError(cause, HOW_TO_WRITE, Place("--start"))
        if all(column.is_dated for column in columns):
            warn("the data have dates of their own, so --start is not used; see --sample")
        elif (written := frequency_of_date(str(start))) not in (None, frequency):
            warn(
                f"the rows are taken as {frequency.periods} from {first} on; if they are "
                f"{written}, declare 'frequency = {written}'",
                Place("--start"),
            )
        columns = [column.starting(first) for column in columns]
    return SeriesTable(columns)


def file_frequency(
    path: Path, sheet: str | int, cell_range: str | None, names: Sequence[str]
) -> Frequency | None:
    """That of a file's rows, by preference those of ``names``; None if it shows none.

    Faults and doubts are left for whoever uses the data.
    """
    with silenced():
        try:
            columns = _columns(path, sheet, cell_range, None)
        except TinbergenError:
            return None
    named = [column for column in columns if column.name in names] or columns
    return next((Frequency.of_dates(each.values.index) for each in named if each.is_dated), None)


def _columns(
    item: object, sheet: str | int | None, cell_range: str | None, frequency: Frequency | None
) -> list[Column]:
    """With no frequency, each table keeps its own."""
    if not isinstance(item, str | os.PathLike):
        return _sheet_columns(frame_sheet(_frame(item), f"the {type(item).__name__}"), frequency)
    path, source = Path(item).expanduser(), str(item)
    content = read_bytes(path)
    if content.startswith(_WORKBOOK_SIGNATURES):
        return _workbook_columns(workbook_sheets(content, source, sheet, cell_range), frequency)
    if path.suffix.lower() == ".mat":
        return _matlab_columns(mat_variables(content, source), source, frequency)
    if path.suffix.lower() == ".m":
        return _matlab_columns(script_variables(content, source), source, frequency)
    return _sheet_columns(text_sheet(content, source), frequency)


def _frame(item: Any) -> pd.DataFrame:
    if isinstance(item, pd.DataFrame):
        return item
    if isinstance(item, pd.Series):
        return item.to_frame("column1" if item.name is None else item.name)
    if hasattr(item, "dims") and hasattr(item, "to_pandas"):  # xarray, which is slow to import
        if len(item.dims) == 1 or (len(item.dims) == 2 and not isinstance(item, Mapping)):
            return _frame(item.to_pandas())
        cause = f"the data have the dimensions {', '.join(map(str, item.dims))}"
        raise TinbergenError(cause, "Select from them until only time is left.")
    if isinstance(item, Mapping):
        try:
            return pd.DataFrame(dict(item))
        except ValueError as error:
            raise TinbergenError(f"the mapping is not a table: {error}") from None
    raise TinbergenError(
        f"data cannot be read from an object of type {type(item).__name__}",
        "Give a path, a pandas or xarray object, or a mapping from names to vectors.",
    )


def _sheet_columns(sheet: Sheet, frequency: Frequency | None) -> list[Column]:
    layout = find_layout(sheet, frequency)
    marks = set().union(*(decimal_marks(cells) for _, cells in layout.columns))
    if not marks and sheet.separator == ";":
        marks = _semicolon_marks(layout)
    numbers, faults = {}, {}
    for number, (name, cells) in enumerate(layout.columns):
        values = read_numbers(cells, marks)
        if isinstance(values, BadCell):
            cause = f"in column '{name}', {values.cause}"
            faults[number] = TinbergenError(cause, values.fix, layout.locate(values.position))
            values = np.full(len(cells), np.nan)
        numbers[number] = values
    rows = pd.DataFrame(numbers, index=pd.RangeIndex(1, len(layout.rows) + 1, name="row"))
    if rows.first_valid_index() is None:
        no_series = TinbergenError("there is no column of numbers", place=Place(sheet.source))
        with_numbers = (n for n in faults if any(map(is_number, layout.columns[n][1])))
        raise faults[next(with_numbers, min(faults))] if faults else no_series
    averaged: dict[int, str] = {}
    if layout.dates is not None:
        frequency = frequency or own_frequency(layout.dates)
        rows = rows.set_axis(layout.dates)
        rows, averaged = to_periods(rows, frequency, sheet.source, layout.locate)
    readable = [column for number, column in enumerate(layout.columns) if number not in faults]
    _mention_readings(readable, marks, sheet)
    columns = []
    for number, (name, cells) in enumerate(layout.columns):
        is_text = number in faults and not any(map(is_number, cells))
        if (codes := rows[number][rows[number].isin(_CODES)]).size:
            message = f"column '{name}' holds {codes.iloc[0]:g}, which is read as a number"
            warn(f"{message}; empty the cell if it stands for a missing value", Place(sheet.source))
        averaged_from = averaged.get(number, "")
        columns.append(
            Column(name, sheet.source, rows[number], averaged_from, faults.get(number), is_text)
        )
    return columns


def _mention_readings(columns: list[tuple[str, list[Cell]]], marks: set[str], sheet: Sheet) -> None:
    """Say how cells were read that might have been meant otherwise, once for each kind."""

    def mention(example: Callable[[list[Cell]], Cell | None], reading: str) -> None:
        found = {name: cell for name, cells in columns if (cell := example(cells)) is not None}
        if found:
            names = ", ".join(f"'{name}'" for name in [*found][:3])
            more = f" and {len(found) - 3} more" if len(found) > 3 else ""
            which = f"columns {names}{more}" if len(found) > 1 else f"column {names}"
            shown = next(iter(found.values()))
            warn(f"in {which}, {reading.format(shown)}", Place(sheet.source))

    def first(test: Callable[[Cell], bool]) -> Callable[[list[Cell]], Cell | None]:
        return lambda cells: next(filter(test, cells), None)

    mention(first(lambda cell: str(cell).endswith("%")), "values are read in percent: 5% as 5")
    mention(
        first(lambda cell: isinstance(cell, Percent)),
        "cells shown in per cent are read as stored, as Dynare reads them: {0:.2%} as {0:g}; "
        "multiply by 100 with --observe if the model is in per cent",
    )
    mention(first(is_flagged), "the letters after numbers such as '{}' are passed over as flags")
    if sheet.separator != "," or marks != {"."}:  # there, quotation marks show what "5,250" is
        mention(
            lambda cells: doubtful_grouping(cells, marks),
            "'{}' is ambiguous, and is read as thousands since other columns have another "
            "decimal mark",
        )


def _semicolon_marks(layout: SheetLayout) -> set[str]:
    """Semicolons suggest a decimal comma, so among them 1,234 is clear and 1.234 is doubtful."""
    numbers = [str(cell) for _, cells in layout.columns for cell in cells if is_number(cell)]
    if any("," in cell for cell in numbers):
        return {","}
    if doubtful := next((cell for cell in numbers if "." in cell), None):
        message = f"the point in '{doubtful}' is read as a decimal point, not as grouping thousands"
        warn(message, Place(layout.sheet.source))
    return set()


def _workbook_columns(sheets: list[Sheet], frequency: Frequency | None) -> list[Column]:
    """The tables of all sheets. One that holds no numbers is a cover or a page of notes."""
    filled = [sheet for sheet in sheets if any(is_number(c) for row in sheet.rows for c in row)]
    columns, faults = [], []
    for sheet in filled or sheets[:1]:
        try:
            columns += _sheet_columns(sheet, frequency)
        except TinbergenError as fault:
            faults.append(fault)
    if not columns:
        raise faults[0]
    for error in faults:
        warn(f"{error.cause}; the sheet is not used", error.place)
    return columns


def _matlab_columns(variables: Variables, source: str, frequency: Frequency | None) -> list[Column]:
    """Vectors of one length form a table, which one of them may date, as may ``INIT__``."""
    tables: dict[int, dict[str, np.ndarray]] = {}
    for name, vector in vectors(variables).items():
        tables.setdefault(len(vector), {})[name] = vector
    sheets = [frame_sheet(pd.DataFrame(table), source) for table in tables.values()]
    if not sheets:
        raise TinbergenError("there is no vector of numbers", place=Place(source))
    columns = _workbook_columns(sheets, frequency)
    initial = variables.get("INIT__")
    if not isinstance(initial, str) or initial.upper() == "1Y":
        return columns
    written = frequency_of_date(initial)
    if written is None or (first := parse_period(initial, written)) is None:
        cause = f"INIT__ is '{initial}', which is not a month, a quarter or a year"
        raise TinbergenError(cause, "Save the series as a dated CSV file.", Place(source))
    return [_dated(column, first, frequency or written) for column in columns]


def _dated(column: Column, first: pd.Period, frequency: Frequency) -> Column:
    """A series that has no dates of its own and starts in ``first``, at another frequency too."""
    if column.is_dated or Frequency.of_dates(first) is frequency:
        return column.starting(first)
    rows = column.starting(first).values.to_timestamp().to_frame(0)
    rows, averaged = to_periods(rows, frequency, column.source, lambda _: Place(column.source))
    return replace(column, values=rows[0], averaged_from=averaged.get(0, ""))
