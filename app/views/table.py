"""A table of the report, as it is read and as it is downloaded. Its text always stays text."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, ClassVar

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # special after a line break
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "∞": r"$\infty$",
}
_GREEK_SMALL = re.compile(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)")
_GREEK_CAPITAL = re.compile(r"GREEK CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|P.I|OMEGA)")


@dataclass(frozen=True)
class Table:
    """A titled table, whose index is not shown.

    Attributes:
        formats: By column, a format specification in place of three significant digits.
        shown: How many of the first rows the page shows. The downloads have them all.
    """

    kind: ClassVar[str] = "table"
    title: str
    frame: pd.DataFrame
    note: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    shown: int | None = None

    @property
    def columns(self) -> list[str]:
        """The headings."""
        return [str(name) for name in self.frame.columns]

    @property
    def is_numeric(self) -> list[bool]:
        """Whether each column holds numbers."""
        return [pd.api.types.is_numeric_dtype(dtype) for dtype in self.frame.dtypes]

    def rows(self, count: int | None = None) -> list[list[str]]:
        """The first rows as they are read."""
        styles = [self.formats.get(name) for name in self.columns]
        return [
            [
                cell if isinstance(cell, str) else number(cell, s)
                for cell, s in zip(row, styles, strict=True)
            ]
            for row in self.frame.iloc[:count].itertuples(index=False, name=None)
        ]

    def csv(self) -> str:
        """Every digit of the numbers, and text that no spreadsheet takes for a formula."""
        text = io.StringIO()
        rows = [self.columns, *self.frame.itertuples(index=False, name=None)]
        csv.writer(text).writerows([_csv_cell(cell) for cell in row] for row in rows)
        return text.getvalue()

    def latex(self) -> str:
        """A ``tabular`` for the package booktabs."""
        alignment = "".join("r" if numeric else "l" for numeric in self.is_numeric)
        head, *body = (
            " & ".join(map(_latex, row)) + r" \\" for row in [self.columns, *self.rows()]
        )
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", head, r"\midrule", *body]
        return "\n".join([f"% {_latex(self.title)}", *lines, r"\bottomrule", r"\end{tabular}", ""])


def number(value: Any, style: str | None = None) -> str:
    """A number for reading, with a dash for none."""
    if value is None or math.isnan(value := value if isinstance(value, Integral) else float(value)):
        return "\N{EN DASH}"
    if style is None:
        is_whole = isinstance(value, Integral) or value == 0 or 99.95 <= abs(value) < 1e9
        style = ",.0f" if is_whole else "#.3g"
    text = format(value + 0, style).replace("inf", "∞")
    return re.sub("^-", "\N{MINUS SIGN}", text)


def _csv_cell(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else cell
    text = _one_line(cell)
    # Where the separator is a semicolon, a spreadsheet starts a new cell after each.
    parts = text.split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character) or _greek(character) for character in _one_line(text))


def _greek(character: str) -> str:
    """A Greek letter as mathematics, since pdfLaTeX stops at one in text."""
    name = unicodedata.name(character, "")
    if small := _GREEK_SMALL.fullmatch(name):
        return f"$\\{small[1].replace('LAMDA', 'LAMBDA').lower()}$"
    if capital := _GREEK_CAPITAL.fullmatch(name):
        return f"$\\{capital[1].replace('LAMDA', 'LAMBDA').capitalize()}$"
    return character


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
