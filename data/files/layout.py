"""Finding the table in a sheet: its dates, its header, and the rows that are only notes."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.dates import (
    HOW_TO_WRITE,
    dates_from_numbers,
    looks_like_date,
    read_dates,
    redundant_rows,
)
from tinbergen.data.files.numbers import Cell, is_missing, is_number, to_number
from tinbergen.data.files.sheets import MAX_CELLS, Sheet, check_size
from tinbergen.data.frequency import Frequency

_DATE_HEADING = re.compile(
    r"(observation|obs|sas|time|ref)?[ _]?(dates?|periods?|time)|datum|fecha|quarters?|qtr|months?"
    r"|years?|yq|yearq|obs|cdid|series id",
    re.IGNORECASE,
)
_PARTS = {
    "year": ("year", "yr", "jahr", "annee", "année"),
    "Q": ("quarter", "qtr", "q", "quartal", "trimestre", "period"),
    "M": ("month", "monat", "mois"),
}
_UNIT = re.compile(r"[(\[].*|.*%.*|(percent|pct|index|level|log|[bm]illion|bn|usd|eur)s?\b.*", re.I)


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


def find_layout(sheet: Sheet, frequency: Frequency | None) -> SheetLayout:
    """Tell the data from what surrounds them. No row with a number is passed over in silence."""
    sheet = _upright(sheet)
    grid = _padded(sheet)
    stamp = _spelled_date_column(grid)
    body = _undated_rows(sheet, grid) if stamp is None else _dated_rows(grid, stamp)
    if not any(is_number(cell) for row in body for cell in grid[row]):
        fix = "Give one row for each date and one column for each series."
        raise TinbergenError("there are no rows of numbers", fix, Place(sheet.source))
    header = 0 if sheet.has_header else _header_row(grid, body, stamp)
    names = _names(sheet, grid, header, body, stamp)
    _check_widths(sheet, body, len(names) if header is not None else None)
    _account_for_other_rows(sheet, grid, header, body, stamp)
    if stamp is not None and (
        spare := redundant_rows([grid[row][stamp] for row in body], frequency)
    ):
        used_rows = "months" if frequency is Frequency.MONTHLY else "quarters"
        warn(
            f"the file lists both quarters and months; the {used_rows} are used",
            Place(sheet.source),
        )
        body = [row for position, row in enumerate(body) if position not in spare]
    cells = [[grid[row][column] for row in body] for column in range(len(grid[0]))]
    names += [""] * (len(cells) - len(names))
    layout = SheetLayout(sheet, body, [], None)
    if stamp is None:
        used, dates = _other_dates(names, cells, layout)
    else:
        used, dates = [stamp], read_dates(cells[stamp], layout.locate)
    if dates is not None and len(used) == 1:
        _check_one_calendar(names, cells, used[0], sheet.source)
    columns = [
        (name or f"column{column + 1}", cells[column])
        for column, name in enumerate(names)
        if column not in used and (name or not all(map(is_missing, cells[column])))
    ]
    return replace(layout, columns=columns, dates=dates)


def _padded(sheet: Sheet) -> list[list[Cell]]:
    width = max(map(len, sheet.rows), default=0)
    check_size(width * len(sheet.rows), MAX_CELLS, "cells", sheet.source)
    return [row + [""] * (width - len(row)) for row in sheet.rows]


def _upright(sheet: Sheet) -> Sheet:
    """Statistics offices often lay the dates along a row; turn such a sheet."""
    counts = [sum(map(looks_like_date, row)) for row in sheet.rows[:50]]
    most_in_a_row = max(counts, default=0)
    if most_in_a_row < 4 or most_in_a_row <= np.count_nonzero(counts):
        return sheet
    top = counts.index(most_in_a_row)
    rows = [sheet.rows[top], *(row for row in sheet.rows[top + 1 :] if any(map(is_number, row)))]
    return Sheet(sheet.source, [list(column) for column in zip_longest(*rows, fillvalue="")])


def _spelled_date_column(grid: list[list[Cell]]) -> int | None:
    """The column with most different dates, provided that they date most rows of numbers."""
    rows = [row for row in grid if any(map(is_number, row))]
    probe = rows[:: len(rows) // 200 + 1]
    dates = [[*filter(looks_like_date, column)] for column in zip(*probe, strict=True)]
    best = max(range(len(dates)), key=lambda column: len(set(dates[column])), default=None)
    return best if best is not None and 3 * len(dates[best]) >= len(probe) else None


def _dated_rows(grid: list[list[Cell]], stamp: int) -> list[int]:
    rows = [row for row, cells in enumerate(grid) if looks_like_date(cells[stamp])]
    # A date above the header, with no number beside it, belongs to the title.
    while len(rows) > 1 and not any(map(is_number, grid[rows[0]])):
        if not any(_is_text(cell) for row in grid[rows[0] + 1 : rows[1]] for cell in row):
            break
        del rows[0]
    return rows


def _undated_rows(sheet: Sheet, grid: list[list[Cell]]) -> list[int]:
    """Without dates only position tells the quarter, so a row of missing values is a row."""
    if sheet.has_header:
        return list(range(1, len(grid)))
    # A column is numeric if texts do not outnumber its numbers, or else if it comes nearest.
    columns = zip(*grid, strict=True)
    leads = [sum(map(is_number, column)) - sum(map(_is_text, column)) for column in columns]
    numeric = [column for column, lead in enumerate(leads) if lead >= min(0, max(leads))]
    has_text = [any(_is_text(row[column]) for column in numeric) for row in grid]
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


def _is_text(cell: Cell) -> bool:
    return not (is_missing(cell) or is_number(cell))


def _is_comment(first_cell: Cell) -> bool:
    """A spreadsheet's #N/A, #DIV/0! and ##### start as a comment does, but stand for values."""
    text = str(first_cell)
    is_value = is_missing(text) or re.fullmatch(r"#[A-Z/0_]+[!?]|###+", text)
    return text.startswith(("#", "%")) and not is_value


def _header_row(grid: list[list[Cell]], body: list[int], stamp: int | None) -> int | None:
    """Of the rows above the data, the one that best names the columns of numbers."""
    numeric = [
        column
        for column in range(len(grid[0]))
        if column != stamp and any(is_number(grid[row][column]) for row in body)
    ]

    def merit(row: int) -> tuple[int, bool, int, int, int]:
        names = [str(grid[row][column]) for column in numeric if _is_text(grid[row][column])]
        heads_dates = bool(_DATE_HEADING.fullmatch(str(grid[row][stamp or 0])))
        units = sum(bool(_UNIT.fullmatch(name)) for name in names)
        identifiers = sum(map(str.isidentifier, names))
        return len(names), heads_dates, len(set(names)) - units, identifiers, row

    def is_candidate(row: int) -> bool:
        first = str(grid[row][0])
        if stamp is not None and _DATE_HEADING.fullmatch(str(grid[row][stamp])):
            return True
        names_one = stamp == 0 and first.isidentifier() and row == body[0] - 1 and len(numeric) == 1
        cells = [grid[row][column] for column in numeric]
        return (any(map(_is_text, cells)) or names_one) and not any(map(is_number, cells))

    return max(filter(is_candidate, range(body[0])), key=merit, default=None)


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
    counted = _counts_rows([grid[row][0] for row in body]) and not may_be_decimal_commas
    labelled = stamp == 0 or counted
    if one_short and labelled and names[0] and not _DATE_HEADING.fullmatch(names[0]):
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
        is_word = is_outside and _is_text(label) and not re.search(r"\d", str(label))
        is_year = re.fullmatch(r"(1[6-9]|20)\d\d(\.0)?", str(label))
        if not (is_word or is_year):
            cause = f"'{label}' cannot be read as a date" if label != "" else "this row has no date"
            raise TinbergenError(cause, HOW_TO_WRITE, sheet.place(row))
        skipped.append(f"'{label}'".replace(".0'", "'"))
    if skipped:
        listed = ", ".join(skipped[:4])
        if len(skipped) > 4:
            listed += f" and {len(skipped) - 4} more"
        warn(f"skipped the rows that are not dated: {listed}", Place(sheet.source))


def _check_one_calendar(names: list[str], cells: list[list[Cell]], stamp: int, source: str) -> None:
    """Series pasted side by side, each with its own dates, need not share their rows."""
    has_numbers = [any(map(is_number, column)) for column in cells]
    for column, own in enumerate(cells):
        is_headed = names[column] != "" and names[column] == names[stamp]
        if own == cells[stamp] or not (is_headed or len(set(filter(looks_like_date, own))) > 1):
            continue
        left, right = sorted((stamp, column))
        if any(has_numbers[left + 1 : right]) and any(has_numbers[right + 1 :]):
            cause = f"columns {left + 1} and {right + 1} hold different dates"
            fix = "Line the series up on one column of dates, or give each a file or a sheet."
            raise TinbergenError(cause, fix, Place(source))


def _counts_rows(cells: list[Cell]) -> bool:
    """Whether the cells run 1, 2, 3, ..., or 1Y, 2Y, ... as Dynare labels undated rows."""
    numbers = [to_number(c.removesuffix("Y") if isinstance(c, str) else c, ".") for c in cells]
    first = int(numbers[0] or 0)
    return first < 1000 and numbers == [*range(first, first + len(cells))]


def _other_dates(
    names: list[str], cells: list[list[Cell]], layout: SheetLayout
) -> tuple[list[int], pd.DatetimeIndex | None]:
    """Dates given as numbers, or split into year and quarter; and the columns that hold them."""
    position = {name.lower(): column for column, name in reversed(list(enumerate(names)))}
    found = {
        part: next((position[name] for name in spellings if name in position), None)
        for part, spellings in _PARTS.items()
    }
    year = found.pop("year")
    for letter, column in reversed(found.items()):
        if year is not None and column is not None:
            return [year, column], _joined(cells[year], letter, cells[column], layout)
    for column, name in enumerate(names):
        is_headed = bool(_DATE_HEADING.fullmatch(name))
        if (is_headed or (column == 0 and not name and any(names))) and _counts_rows(cells[column]):
            return [column], None
        dates = dates_from_numbers(cells[column]) if is_headed or column == 0 else None
        if dates is not None and (is_headed or _is_regular(dates)):
            return [column], dates
        # Labels that are not understood may hide the order of the rows.
        are_labels = column == 0 and 2 * sum(map(_is_text, cells[0])) > len(cells[0])
        if (is_headed and name.lower() != "obs") or (are_labels and len(set(cells[0])) > 1):
            return [column], read_dates(cells[column], layout.locate)
    return [], None


def _is_regular(dates: pd.DatetimeIndex) -> bool:
    steps = set(np.diff(dates.to_period("M").asi8))
    is_monthly_or_quarterly = len(steps) == 1 and abs(steps.pop()) in (1, 3)
    is_at_edges = dates.is_month_start.all() or dates.is_month_end.all()
    return len(dates) > 3 and is_monthly_or_quarterly and is_at_edges


def _joined(
    years: list[Cell], letter: str, parts: list[Cell], layout: SheetLayout
) -> pd.DatetimeIndex:
    """A year and a quarter or month. The year may be written only where it changes."""
    texts: list[Cell] = []
    year = ""
    for year_cell, part_cell in zip(years, parts, strict=True):
        year = str(year_cell).removesuffix(".0") or year
        part = str(part_cell).removesuffix(".0")
        texts.append(f"{year} {letter if part.isdecimal() else ''}{part}")
    return read_dates(texts, layout.locate)
