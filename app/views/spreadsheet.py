"""Several tables as one CSV file or one Excel workbook. Text never becomes a formula."""

import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from tinbergen.base.errors import TinbergenError
from tinbergen.base.files import FileKind, write_atomically
from tinbergen.views.table import Table, csv_text, one_line

# A spreadsheet that saves either file again changes these marks, so a user's work is not replaced.
# A workbook's are its author and a time of midnight.
# The byte-order mark also tells Excel that the text is UTF-8.
_CSV_MARK = '\ufeff"table",'
_AUTHOR = "tinbergen"

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_NAME_LENGTH = 27  # of a sheet's 31, after its number
_WIDEST = 48


def write_tables(path: Path, parts: Sequence[Table | str]) -> None:
    """Write each distinct table, with every row, column and digit. A workbook has the sentences."""
    tables = [part for part in parts if isinstance(part, Table)]
    tables = list({(table.title, table.render("csv")): table for table in tables}.values())
    sentences = [part.strip() for part in parts if isinstance(part, str) and part.strip()]
    is_csv = path.suffix.lower() == ".csv"
    write_atomically(path, _as_csv(tables) if is_csv else _as_workbook(tables, sentences), TABLES)


def _as_csv(tables: Sequence[Table]) -> str:
    """One rectangle: the first column names each row's table, and equal headings share a column."""
    rows = []
    headings: dict[tuple[str, int], str] = {}
    for table in tables:
        frame, seen, keys = table.frame, Counter[str](), []
        for heading in frame.columns:
            seen[heading] += 1
            keys.append((heading, seen[heading]))
        headings |= {key: key[0] for key in keys}
        for cells in frame.itertuples(index=False, name=None):
            rows.append((table.title, dict(zip(keys, cells, strict=True))))
    body = ([title, *(cells.get(key, "") for key in headings)] for title, cells in rows)
    return _CSV_MARK + csv_text([list(headings.values()), *body])


def _as_workbook(tables: Sequence[Table], sentences: Sequence[str]) -> bytes:
    """A sheet for each table, with its headings in the first row; the last has titles and notes."""
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"author": _AUTHOR, "created": datetime.combine(date.today(), time())})
        contents = []
        for number, table in enumerate(tables, 1):
            if table.length >= _MOST_ROWS or len(table.columns) > _MOST_COLUMNS:
                cause = f"the table '{table.title}' is larger than a sheet of Excel"
                raise TinbergenError(cause, "Write it to a .csv file.")
            words = " ".join(re.findall(r"[A-Za-z0-9_%]+", table.title))
            name = f"{number} {words[:_NAME_LENGTH]}".strip()
            _add_sheet(book, name, table.frame)
            contents.append((name, table.title, table.note))
        contents += [("", "", sentence) for sentence in sentences]
        _add_sheet(book, "Notes", pd.DataFrame(contents, columns=["sheet", "table", "note"]))
    return content.getvalue()


def _add_sheet(book: Any, name: str, frame: pd.DataFrame) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True})
    sheet.freeze_panes(1, 1)
    for column, (heading, cells) in enumerate(frame.items()):
        sheet.write_string(0, column, _text(heading), bold)
        width = max(len(str(heading)), 10)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, str) or math.isinf(cell):
                sheet.write_string(row, column, _text(cell))
                width = max(width, len(str(cell)))
            elif not math.isnan(cell):
                sheet.write_number(row, column, cell)
        sheet.set_column(column, column, min(width, _WIDEST) + 2)


def _text(cell: object) -> str:
    """XlsxWriter would take a text between ``<r>`` and ``</r>`` for its own markup."""
    text = one_line(str(cell))
    return f" {text}" if text.startswith("<r>") else text


def _is_untouched(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return file.read(len(_CSV_MARK.encode())) == _CSV_MARK.encode()
    try:
        with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as properties:
            about = properties.read(10_000).decode()
    except (KeyError, zipfile.BadZipFile):
        return False
    return f">{_AUTHOR}</cp:lastModifiedBy>" in about and "T00:00:00Z</dcterms:modified>" in about


TABLES = FileKind("a file of tables as tinbergen wrote it", _is_untouched)
