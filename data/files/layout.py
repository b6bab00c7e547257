"""Finding the table in a sheet: its dates, its header, and the rows that are only notes."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.calendars import (
    DATE_HEADING,
    Calendar,
    check_one_calendar,
    counts_rows,
    find_calendars,
    read_calendar,
    undated_labels,
)
from tinbergen.data.files.dates import (
    HOW_TO_WRITE,
    is_part_of_year,
    is_year,
    looks_like_date,
    redundant_rows,
)
from tinbergen.data.files.headings import Header, find_header
from tinbergen.data.files.limits import MAX_CELLS, check_size
from tinbergen.data.files.numbers import Cell, is_missing, is_number, is_text, to_number
from tinbergen.data.files.sheets import Sheet
from tinbergen.data.frequency import Frequency

_TOP = 50  # rows, among which any row of dates stands


@dataclass(frozen=True)
class SheetLayout:
    """The rows that hold data, the cells of each named column in them, and their dates if any."""

    sheet: Sheet
    rows: list[int]
    columns: list[tuple[str, list[Cell]]]
    dates: pd.DatetimeIndex | None

    def locate(self, position: int) -> Place:
        """Where a row of data stands in the file."""
        return self.sheet.place(self.rows[position])


class _Table(NamedTuple):
    """The rows of data, the header above them, and the name of every column."""

    body: list[int]
    header: Header
    names: list[str]

    def cells(self, grid: list[list[Cell]]) -> list[list[Cell]]:
        return [[grid[row][column] for row in self.body] for column in range(len(self.names))]


def find_layout(sheet: Sheet, frequency: Frequency | None) -> SheetLayout:
    """Tell the data from what surrounds them. No row with a number is passed over in silence."""
    sheet = _upright(sheet)
    grid = _padded(sheet)
    stamp = _spelled_date_column(grid)
    table = _table(sheet, grid, stamp)
    calendars = find_calendars(table.names, table.cells(grid), frequency)
    if calendars and calendars[0].is_spelled and calendars[0].columns != (stamp,):
        (stamp,) = calendars[0].columns
        table = _table(sheet, grid, stamp)
    _account_for_other_rows(sheet, grid, table.header.row, table.body, stamp)
    if table.header.doubt:
        warn(table.header.doubt, Place(sheet.source))
    if stamp is not None:
        table = _at_one_frequency(table, grid, stamp, frequency, sheet.source)

    layout, cells = SheetLayout(sheet, table.body, [], None), table.cells(grid)
    if calendars and len(calendars[0].cells) != len(table.body):
        calendars = find_calendars(table.names, cells, frequency)
    if calendars:
        check_one_calendar(calendars, cells, sheet.source)
        used, dates = calendars[0].columns, read_calendar(calendars, sheet.source, layout.locate)
    else:
        used, dates = undated_labels(table.names, cells, sheet.source, layout.locate), None
    columns = [
        (name or f"column{column + 1}", cells[column])
        for column, name in enumerate(table.names)
        if column not in used and (name or not all(map(is_missing, cells[column])))
    ]
    return replace(layout, columns=columns, dates=dates)


def _table(sheet: Sheet, grid: list[list[Cell]], stamp: int | None) -> _Table:
    body = _undated_rows(sheet, grid) if stamp is None else _dated_rows(grid, stamp)
    if not any(is_number(cell) for row in body for cell in grid[row]):
        fix = "Give one row for each date and one column for each series."
        raise TinbergenError("there are no rows of numbers", fix, Place(sheet.source))
    header = Header(0) if sheet.has_header else find_header(grid, body, stamp)
    names = _names(sheet, grid, header.row, body, stamp)
    _check_widths(sheet, body, len(names) if header.row is not None else None)
    return _Table(body, header, names + [""] * (len(grid[0]) - len(names)))


def _at_one_frequency(
    table: _Table, grid: list[list[Cell]], stamp: int, frequency: Frequency | None, source: str
) -> _Table:
    if not (spare := redundant_rows([grid[row][stamp] for row in table.body], frequency)):
        return table
    used = "months" if frequency is Frequency.MONTHLY else "quarters"
    warn(f"the file lists both quarters and months; the {used} are used", Place(source))
    return table._replace(body=[row for n, row in enumerate(table.body) if n not in spare])


def _padded(sheet: Sheet) -> list[list[Cell]]:
    width = max(map(len, sheet.rows), default=0)
    check_size(width * len(sheet.rows), MAX_CELLS, "cells", sheet.source)
    return [row + [""] * (width - len(row)) for row in sheet.rows]


def _upright(sheet: Sheet) -> Sheet:
    """Statistics offices often lay the dates along a row; turn such a sheet."""
    top = _row_of_dates(sheet)
    if top is None:
        return sheet
    first = next(n for n, c in enumerate(sheet.rows[top]) if looks_like_date(c) or is_year(c))
    rows = [sheet.rows[top], *(row for row in sheet.rows[top + 1 :] if _has_values(row, first))]
    return Sheet(sheet.source, [list(column) for column in zip_longest(*rows, fillvalue="")])


def _row_of_dates(sheet: Sheet) -> int | None:
    """The first row of dates, if it is along such a row that time runs."""
    counts = [sum(map(looks_like_date, row)) for row in sheet.rows[:_TOP]]
    most_in_a_row, rows_with_dates = max(counts, default=0), np.count_nonzero(counts)
    years = _row_of_years(sheet.rows[:_TOP])
    if most_in_a_row < 4:
        return years if rows_with_dates < 3 else None
    top = next(row for row, count in enumerate(counts) if 2 * count > most_in_a_row)

    across = _axis(sheet.rows[top])
    columns = zip_longest(*(row[:_TOP] for row in sheet.rows[top + 1 :]), fillvalue="")
    down = next((axis for cells in columns if (axis := _axis(list(cells))) is not None), None)
    if across is None or down is None:
        return top if most_in_a_row > rows_with_dates else None
    # A real-time table: its observations begin before its vintages do.
    runs_across = across.min() < down.min()
    taken, other = ("along the top", "down the side")[:: 1 if runs_across else -1]
    warn(
        f"the dates {taken}, from {min(across.min(), down.min()):%Y-%m-%d} on, are taken as those "
        f"of the observations, and the dates {other} as the names of vintages",
        Place(sheet.source),
    )
    return top if runs_across else None


def _axis(cells: list[Cell]) -> pd.Series | None:
    """The dates among these cells, if there are several and they run one way."""
    dates = [*filter(looks_like_date, cells)]
    days = Calendar((), "", dates).days if len(set(dates)) == len(dates) > 2 else None
    is_axis = days is not None and (days.is_monotonic_increasing or days.is_monotonic_decreasing)
    return days if is_axis else None


def _row_of_years(rows: list[list[Cell]]) -> int | None:
    """The first row with several numbers, if they are years that follow one another."""
    for position, row in enumerate(rows):
        if len(numbers := [*filter(is_number, row)]) >= 4:
            if not all(map(is_year, numbers)):
                return None
            steps = set(np.diff([to_number(year, ".") or 0 for year in numbers])) - {0}
            return position if steps in ({1}, {-1}) else None
    return None


def _has_values(row: list[Cell], first: int) -> bool:
    """Whether a row holds numbers, or under the dates what may be numbers or parts of dates."""
    under = row[first:]
    likely = sum(is_part_of_year(cell) or bool(re.search(r"\d", str(cell))) for cell in under)
    return any(map(is_number, row)) or 2 * likely > len(under) > 3


def _spelled_date_column(grid: list[list[Cell]]) -> int | None:
    """The column that dates most rows of numbers, provided that it dates many."""
    rows = [row for row in grid if any(map(is_number, row))]
    probe = rows[:: len(rows) // 200 + 1]
    dates = [[*filter(looks_like_date, column)] for column in zip(*probe, strict=True)]
    many = [
        column
        for column, own in enumerate(dates)
        if 3 * len(own) >= len(probe) and not counts_rows([row[column] for row in rows])
    ]
    return max(many, key=lambda n: (len(set(dates[n])) > 1, len(dates[n])), default=None)


def _dated_rows(grid: list[list[Cell]], stamp: int) -> list[int]:
    rows = [row for row, cells in enumerate(grid) if looks_like_date(cells[stamp])]
    # A date above the header, with no number beside it, belongs to the title.
    while len(rows) > 1 and not any(map(is_number, grid[rows[0]])):
        if not any(is_text(cell) for row in grid[rows[0] + 1 : rows[1]] for cell in row):
            break
        del rows[0]
    return rows


def _undated_rows(sheet: Sheet, grid: list[list[Cell]]) -> list[int]:
    """Without dates only position tells the quarter, so a row of missing values is a row."""
    if sheet.has_header:
        return list(range(1, len(grid)))
    # A column is numeric if texts do not outnumber its numbers, or else if it comes nearest.
    columns = zip(*grid, strict=True)
    leads = [sum(map(is_number, column)) - sum(map(is_text, column)) for column in columns]
    numeric = [column for column, lead in enumerate(leads) if lead >= min(0, max(leads))]
    has_text = [any(is_text(row[column]) for column in numeric) for row in grid]
    has_number = [any(is_number(row[column]) for column in numeric) for row in grid]
    with_numbers = [row for row, found in enumerate(has_number) if found]
    if not with_numbers:
        return []
    first = next((row for row in with_numbers if not has_text[row]), with_numbers[0])
    # Rows of missing values below the header, or below a line of dashes, are quarters too.
    while first and not has_text[first - 1] and set(grid[first - 1]) - {""} != {"-"}:
        first -= 1
    if not any(has_text[:first]):
        first = next(row for row in range(first, len(grid)) if set(grid[row]) != {""})
    is_spacing = [
        (len(numeric) > 1 and cells in ([], [""])) or _is_comment(grid[row][0])
        for row, cells in enumerate(sheet.rows)
    ]
    rows = [row for row in range(first, with_numbers[-1] + 1) if not is_spacing[row]]
    if empty := [row for row in rows if set(grid[row]) == {""}]:
        message = "there are no dates, so an empty row counts as a period with missing values"
        warn(message, replace(sheet.place(empty[0]), text=None))
    return rows


def _is_comment(first_cell: Cell) -> bool:
    """A spreadsheet's #N/A, #DIV/0! and ##### start as a comment does, but stand for values."""
    text = str(first_cell)
    is_value = is_missing(text) or re.fullmatch(r"#[A-Z/0_]+[!?]|###+", text)
    return text.startswith(("#", "%")) and not is_value


def _names(
    sheet: Sheet, grid: list[list[Cell]], header: int | None, body: list[int], stamp: int | None
) -> list[str]:
    if header is None:
        return []
    names = [str(cell).strip("'") for cell in sheet.rows[header]]
    if sheet.separator and names[0].startswith(("#", "%")):
        # The header is a comment, whose mark may stand in a cell of its own.
        if len(names[0]) == 1:
            names = names[1:] or [""]
        else:
            names[0] = names[0][1:].strip()
    # R and Dynare write no heading above the labels of the rows.
    one_short = all(len(sheet.rows[row]) == len(names) + 1 for row in body)
    may_be_decimal_commas = sheet.separator == "," and len(names) == 1
    counted = counts_rows([grid[row][0] for row in body]) and not may_be_decimal_commas
    labelled = stamp == 0 or counted
    if one_short and labelled and names[0] and not DATE_HEADING.fullmatch(names[0]):
        return ["", *names] if any(grid[row][len(names)] != "" for row in body) else names
    return names


def _check_widths(sheet: Sheet, body: list[int], width: int | None) -> None:
    """A row with too many or too few cells would put values under the wrong names."""
    if sheet.separator is None:
        return
    widths = [len(sheet.rows[row]) for row in body]
    usual = int(np.bincount(widths).argmax())
    width = width or usual
    # Spaces cannot show an empty cell. With other separators, most rows may drop the last ones.
    fewest = width if sheet.separator == " " else min(width, usual)
    for row in body:
        cells = sheet.rows[row]
        is_long = any(cell != "" for cell in cells[width:])
        is_short = 0 < len(cells) < fewest
        if is_long or (is_short and any(map(is_number, cells))):
            raise TinbergenError(
                f"this row has {len(cells)} cells, and the table has {width} columns",
                "Look for a separator inside a number or a name, and mark each missing value.",
                sheet.place(row),
            )


def _account_for_other_rows(
    sheet: Sheet, grid: list[list[Cell]], header: int | None, body: list[int], stamp: int | None
) -> None:
    """Refuse a row of numbers that may be data; mention one that is clearly something else."""
    skipped = []
    for row in sorted(set(range(0 if header is None else header + 1, len(grid))) - set(body)):
        label = grid[row][stamp or 0]
        if _is_comment(grid[row][0]) or not any(map(is_number, grid[row])):
            continue
        if stamp is None:
            cause = "this row mixes numbers and text, so it is neither the header nor data"
            raise TinbergenError(cause, "Correct or remove it.", sheet.place(row))
        is_outside = not body[0] < row < body[-1]
        is_word = is_outside and is_text(label) and not re.search(r"\d", str(label))
        if not (is_word or is_year(label)):
            cause = f"'{label}' cannot be read as a date" if label != "" else "this row has no date"
            raise TinbergenError(cause, HOW_TO_WRITE, sheet.place(row))
        skipped.append(f"'{label}'".replace(".0'", "'"))
    if skipped:
        listed = ", ".join(skipped[:4])
        if len(skipped) > 4:
            listed += f" and {len(skipped) - 4} more"
        warn(f"skipped the rows that are not dated: {listed}", Place(sheet.source))
