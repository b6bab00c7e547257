"""Numbers as people write them: decimal commas, grouped thousands, and marks for missing."""

import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

Cell = str | float | datetime.date
"""What a table holds before it is read. An empty cell is the empty string."""

_MISSING = frozenset(
    ("", ".", "..", "...", ":", "-", "--", "na", "n/a", "n.a.", "n.a", "nan", "nd", "n.d.", "null")
) | {"none", "missing", "<na>", "(na)", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#n/b"}

# Eurostat's letters after a value, such as p for provisional, which come in this order.
_FLAGS = r"(?=[a-z])b?c?d?e?f?n?p?r?s?u?z?"
_FLAGGED = re.compile(rf"(?<=\d)(?: +({_FLAGS})| *\(({_FLAGS})\)| *\[({_FLAGS})\])$")
_FLAGGED_GAP = re.compile(r": ?\(?@?[a-z]{1,3}\)?|\[[cxz]\]")

_PLAIN = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"\u2019": "'", "\u2026": "..."}
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_OTHER = {".": ",", ",": "."}


class Percent(float):
    """A number that its workbook shows in per cent: 0.055 as 5.50%."""


class BadCell(NamedTuple):
    """Why a column cannot be read, and at which of its cells."""

    position: int
    cause: str
    fix: str


def tidy(text: str) -> str:
    """The text without padding, and with typographic signs and spaces as plain ones."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty or holds one of the usual marks for a missing value."""
    if not isinstance(cell, str):
        return False
    return cell.lower() in _MISSING or bool(_FLAGGED_GAP.fullmatch(cell.lower()))


def is_text(cell: Cell) -> bool:
    """Whether the cell holds anything other than a number or a mark for a missing one."""
    return not (is_missing(cell) or is_number(cell))


def is_flagged(cell: Cell) -> bool:
    """Whether the cell is a number followed by letters that qualify it, as in "109.5 p"."""
    return isinstance(cell, str) and bool(_FLAGGED.search(cell)) and is_number(cell)


def is_number(cell: Cell) -> bool:
    """Whether the cell holds a finite number, with either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_number(cell: Cell, decimal: str) -> float | None:
    """The finite number in a cell, given its decimal mark, or None."""
    value = _parse(cell, decimal) if isinstance(cell, str) else cell
    return value if isinstance(value, float) and math.isfinite(value) else None


@lru_cache(maxsize=1 << 17)
def _parse(text: str, decimal: str) -> float | None:
    text = _FLAGGED.sub("", text).lower().removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    for separator in (_OTHER[decimal], " ", "'"):
        text = text.replace(separator, "")
    return float(text.replace(",", ".").replace("d", "e"))


def decimal_marks(cells: Sequence[Cell]) -> set[str]:
    """The decimal marks that some cell proves: 1,5 proves a comma, and 1,500 proves nothing."""
    return {mark for mark in _OTHER if any(_proves(cell, mark) for cell in cells)}


def _proves(cell: Cell, mark: str) -> bool:
    if not (isinstance(cell, str) and mark in cell):
        return False
    return to_number(cell, _OTHER[mark]) is None and to_number(cell, mark) is not None


def read_numbers(cells: Sequence[Cell], marks_in_file: set[str]) -> np.ndarray | BadCell:
    """A column as floats, NaN where missing.

    The column's own cells settle its decimal mark, or else the rest of the file does. With no
    evidence, 1.234 is a fraction and 1,234 is refused.
    """
    marks = decimal_marks(cells) or marks_in_file
    texts = [cell for cell in cells if isinstance(cell, str)]
    count = {mark: sum(mark in text for text in texts if not is_missing(text)) for mark in _OTHER}
    commoner = "," if count[","] > count["."] else "."
    decimal = next(iter(marks)) if len(marks) == 1 else commoner
    values = np.full(len(cells), np.nan)
    grouped = []  # cells that the other decimal mark would make a thousand times smaller
    for position, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if (value := to_number(cell, decimal)) is None:
            if is_number(cell):
                cause = f"'{cell}' has another decimal mark than the rest of its column"
                return BadCell(position, cause, "Use one decimal mark throughout.")
            fix = "Correct the cell, or empty it if the value is missing."
            return BadCell(position, f"'{cell}' is not a finite number", fix)
        values[position] = value
        if isinstance(cell, str) and to_number(cell, _OTHER[decimal]) not in (None, value):
            if len(marks) != 1 and "," in cell:
                return _ambiguous(position, cell)
            if decimal not in cell:
                grouped.append(position)
    if len(grouped) > count[decimal] > 0:
        return _ambiguous(grouped[0], cells[grouped[0]])
    return values


def doubtful_grouping(cells: Sequence[Cell], marks_in_file: set[str]) -> Cell | None:
    """A cell such as 5.250 that is read as thousands only for the sake of other columns."""
    if len(marks_in_file) != 1 or decimal_marks(cells):
        return None
    (decimal,) = marks_in_file
    readings = [(to_number(cell, decimal), to_number(cell, _OTHER[decimal])) for cell in cells]
    numbers = [(ours, other) for ours, other in readings if ours is not None]
    # Neighbours such as 987 or 1.234.567 show that the column does run into thousands.
    if any(other is None or (ours == other and abs(ours) >= 100) for ours, other in numbers):
        return None
    return next(
        (c for c, (ours, other) in zip(cells, readings, strict=True) if ours != other), None
    )


def _ambiguous(position: int, cell: Cell) -> BadCell:
    cause = f"'{cell}' is ambiguous: its separator may be a decimal mark or may group thousands"
    fix = "Save the file with decimal points and no thousands separators."
    return BadCell(position, cause, fix)
