"""Text files, workbooks and data frames as grids of cells, before any cell has a meaning."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.data.files.dates import looks_like_date
from tinbergen.data.files.encoding import decode
from tinbergen.data.files.limits import MAX_BYTES, MAX_CELLS, check_size
from tinbergen.data.files.numbers import Cell, Percent, is_missing, is_number, tidy
from tinbergen.data.files.workbooks import chosen_sheets, column_number, prepared

_SEPARATORS = ("\t", ";", "|", ",", " ")
_EMPTY = "".join(_SEPARATORS) + '"\u00a0'
_MOST_EMPTY_ROWS = 1000  # one after the other
_FORMATS = "Save the data as CSV, TSV, an Excel workbook or a MATLAB .mat file."


@dataclass(frozen=True)
class Sheet:
    """Rows of cells, which may differ in length.

    Attributes:
        source: The file, and the sheet within it.
        rows: The cells.
        lines: The line of the file on which each row starts, if it has lines.
        separator: What divides the cells of a text file.
        has_header: Whether the first row is known to hold the names.
    """

    source: str
    rows: list[list[Cell]]
    lines: list[int] | None = None
    separator: str | None = None
    has_header: bool = False

    def place(self, row: int) -> Place:
        """Where a row stands, with its text."""
        text = (self.separator or " | ").join(map(str, self.rows[row][:20]))
        return Place(self.source, self.lines[row] if self.lines else None, text=text)


def plain_text(content: bytes, source: str) -> str:
    """The text of a data file, with plain line ends."""
    text = decode(content)
    if "\0" in text:
        raise TinbergenError("this is not a text file or a workbook", _FORMATS, Place(source))
    if re.match(r"\s*(<(!doctype|html|\?xml)|\{|version https://git-lfs)", text, re.IGNORECASE):
        cause = "this is not a table but a web page, XML, JSON or a pointer to a file"
        raise TinbergenError(cause, f"Was the download complete? {_FORMATS}", Place(source))
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def text_sheet(content: bytes, source: str) -> Sheet:
    """Split a text file at the separator under which most of its cells can be read."""
    numbers, lines = _lines(plain_text(content, source))
    filled = [line for line in lines if line.strip(_EMPTY)]
    probe = [line[:2000] for line in filled[:: len(filled) // 100 + 1]]
    separator = max(_SEPARATORS, key=lambda candidate: _legibility(probe, candidate))
    rows, starts = [], [1]
    reader = _reader(lines, separator)
    cells = 0
    try:
        for row in reader:
            cells += len(row)
            check_size(cells, MAX_CELLS, "cells or more", source)
            # An open quotation mark takes in the lines after it, up to the next one or the end.
            has_long_cell = any("\n" in cell and len(cell) > 1000 for cell in row)
            runs_to_end = reader.line_num == len(lines) > starts[-1] + 1
            if has_long_cell or runs_to_end:
                raise csv.Error
            rows.append([tidy(cell) for cell in row])
            starts.append(reader.line_num + 1)
    except csv.Error:
        place = Place(source, numbers[starts[-1] - 1], text=lines[starts[-1] - 1])
        fix = "Look for a quotation mark that is not closed."
        raise TinbergenError("a cell that starts here does not end", fix, place) from None
    starts = [numbers[start - 1] for start in starts[:-1]]
    return Sheet(source, [list(row) for row in rows], starts, separator)


def _lines(text: str) -> tuple[list[int], list[str]]:
    """The lines and their numbers. A spreadsheet may add a million empty rows, which are cut."""
    numbers, lines, empty = [], [], 0
    for number, line in enumerate(re.finditer(r"(?m)^.*", text), 1):
        empty = 0 if line[0].strip(_EMPTY) else empty + 1
        if empty <= _MOST_EMPTY_ROWS:
            numbers.append(number)
            lines.append(line[0])
    return numbers, lines


def _reader(lines: list[str], separator: str) -> Any:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _legibility(lines: list[str], separator: str) -> float:
    """The share of cells that hold values, among the commonest kind of row of two or more."""
    rows = [next(_reader([line], separator)) for line in lines]
    split = [row for row in rows if len(row) > 1]
    totals: Counter[int] = Counter()
    for row in split:
        values = sum(is_number(c) or is_missing(c) or looks_like_date(c) for c in map(tidy, row))
        totals[len(row)] += round(100 * (values / len(row)))
    # A separator that most rows lack is no separator; a single column is best left unsplit.
    return max(totals.values(), default=0) if 4 * len(split) > len(rows) else 0


@lru_cache(maxsize=1)  # A datafile is opened for its frequency, and then for its series.
def workbook_sheets(
    content: bytes, source: str, sheet: str | int | None, cell_range: str | None
) -> list[Sheet]:
    """The sheet asked for, or all of them, cut to a range such as "B1:D200"."""
    down, across = _range(cell_range, source)
    try:
        content, in_percent = prepared(content, source, sheet)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = []
        for name in chosen_sheets(book.sheet_names, sheet, source):
            grid = book.get_sheet_by_name(name, load_merged_cells=False)
            check_size((grid.total_height + 1) * (grid.total_width + 1), MAX_CELLS, "cells", source)
            rows = [[_cell(value) for value in row] for row in grid.to_python(False)]
            for row, column in in_percent.get(name, ()):
                for cell in rows[row][column : column + 1] if row < len(rows) else ():
                    rows[row][column] = Percent(cell) if isinstance(cell, float) else cell
            lines = list(range(1, len(rows) + 1))[down]
            label = f"{source}, sheet '{name}'" if len(book.sheet_names) > 1 else source
            sheets.append(Sheet(label, [row[across] for row in rows[down]], lines))
    except (CalamineError, ElementTree.ParseError, zipfile.BadZipFile, zlib.error) as error:
        cause = f"it cannot be opened as a workbook ({error})"
        fix = f"Unpack it if it is an archive, and remove any password. {_FORMATS}"
        raise TinbergenError(cause, fix, Place(source)) from None
    return sheets


def _range(text: str | None, source: str) -> tuple[slice, slice]:
    if text is None:
        return slice(None), slice(None)
    match = re.fullmatch(r"([A-Z]{1,3})([1-9]\d*):([A-Z]{1,3})(\d+)", text.upper().replace("$", ""))
    if match is None:
        raise TinbergenError(f"'{text}' is not a range of cells", "Write B1:D200.", Place(source))
    left, right = column_number(match[1]), column_number(match[3])
    return slice(int(match[2]) - 1, int(match[4])), slice(left - 1, right)


def frame_sheet(frame: pd.DataFrame, source: str) -> Sheet:
    """A data frame, with its index as the first columns unless it only numbers the rows."""
    check_size(frame.size, MAX_CELLS, "cells", source)
    if frame.index.names != [None] or not isinstance(frame.index, pd.RangeIndex):
        names = [name or "date" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header: list[Cell] = [
        "_".join(map(str, name)) if isinstance(name, tuple) else tidy(str(name))
        for name in frame.columns
    ]
    rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    return Sheet(source, [header, *rows], has_header=True)


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "NaN"
    if isinstance(value, Real | np.bool_):
        return float(value)
    if isinstance(value, pd.Period):
        return value.start_time.date()
    return value if isinstance(value, datetime.date) else str(value)


def read_bytes(path: Path) -> bytes:
    """The content of a data file, or the reason why it cannot be had."""
    place = Place(str(path))
    try:
        if path.is_dir():
            raise TinbergenError("this is a folder", "Name the files in it.", place)
        check_size(path.stat().st_size, MAX_BYTES, "bytes", str(path))
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        near = sorted(item.name for item in path.parent.glob(f"*{path.suffix}"))
        fix = suggest(path.name, near) if near else "Check the path."
        raise TinbergenError("there is no such file", fix, place) from None
    except OSError as error:
        raise TinbergenError(f"it cannot be read: {error.strerror}", place=place) from None
    check_size(len(content), MAX_BYTES, "bytes or more", str(path))
    if not content.strip():
        raise TinbergenError("the file is empty", "Export or download it again.", place)
    return content
