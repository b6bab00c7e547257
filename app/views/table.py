"""A table, and how it looks as text, HTML, CSV and LaTeX. Its text always stays text."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from numbers import Integral
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from anyascii import anyascii
from rich.cells import cell_len

from tinbergen.base.errors import printable

Format: TypeAlias = str | Callable[[float], str]
"""A format specification such as ``".2f"``, or a function such as ``percent``."""

_GAP = "   "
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
# What pdfLaTeX sets with no further package: most Latin letters, and common signs.
_PDFLATEX = re.compile(
    "(?![«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~\u00a1-\u017e\u2013\u2014\u2018\u2019\u201c\u201d€…]"
)
_GREEK_SMALL = re.compile(
    "GREEK SMALL LETTER (ALPHA|BETA|GAMMA|DELTA|EPSILON|ZETA|ETA|THETA|IOTA|KAPPA|LAMDA|MU|NU|XI|PI"
    "|RHO|SIGMA|TAU|UPSILON|PHI|CHI|PSI|OMEGA)"
)
_GREEK_CAPITAL = re.compile(r"GREEK CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|P.I|OMEGA)")


@dataclass(frozen=True)
class Labelled:
    """Text and CSV show the name, which commands take. HTML and LaTeX show the label."""

    name: str
    label: str

    def __str__(self) -> str:
        return self.name


class Column(NamedTuple):
    """Numbers or text under a heading. Headings may repeat, since users choose some of them.

    Attributes:
        format: In place of four significant digits as text, and three in HTML and LaTeX.
        is_detail: Whether the terminal, which is narrow, leaves the column out.
    """

    heading: str | Labelled
    values: Sequence[object] | np.ndarray | pd.Series
    format: Format | None = None
    is_detail: bool = False

    @property
    def is_numeric(self) -> bool:
        """Whether the column holds numbers, which stand on the right."""
        return np.asarray(self.values).dtype.kind in "iuf"


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length, with a title above and a note below.

    Attributes:
        shown: The rows for the terminal and the page, if not all. CSV and LaTeX have every row.
        is_detail: Whether the terminal leaves the whole table out. ``--out`` has it.
    """

    title: str
    columns: Sequence[Column]
    note: str = ""
    shown: slice | np.ndarray | None = None
    is_detail: bool = False

    @property
    def frame(self) -> pd.DataFrame:
        """Every row and column, with the numbers unrounded."""
        series = []
        for column in self.columns:
            values = column.values if column.is_numeric else [str(x) for x in column.values]
            series.append(pd.Series(np.asarray(values), name=str(column.heading)))
        return pd.concat(series, axis=1)

    @property
    def length(self) -> int:
        """The number of rows."""
        return len(self.columns[0].values)

    @property
    def shown_rows(self) -> np.ndarray:
        """The positions of the rows that the terminal and the page show."""
        rows = np.arange(self.length)
        return rows if self.shown is None else rows[self.shown]

    @property
    def cells(self) -> list[tuple[str, ...]]:
        """The headings, and then the shown rows, as a page prints them."""
        return _typeset(self, self.shown_rows)

    def titled(self, title: str) -> "Table":
        """The same table under another title."""
        return replace(self, title=title)

    def render(self, form: Literal["text", "html", "csv", "latex"]) -> str:
        """As text it has its title and note. As HTML it is one ``<table>``, for a page to frame."""
        renderers = {"text": _as_text, "html": _as_html, "csv": _as_csv, "latex": _as_latex}
        return renderers[form](self)


View: TypeAlias = Iterator[Table | str]
"""A result's tables and sentences, in the order of reading."""


def number(value: float, digits: int = 4) -> str:
    """A number for reading, with a dash for none."""
    if math.isnan(value):
        return "-"
    if isinstance(value, Integral) or 10**digits <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero removes the sign of -0.0


def percent(share: float) -> str:
    """A share for reading, which is zero only if it is."""
    if share == 0:
        return "0"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _formatted(value: float, style: Format) -> str:
    if math.isnan(value):
        return "-"
    return style(value) if callable(style) else format(value + 0, style)


def _as_text(table: Table) -> str:
    """Never cut to the width of a terminal."""
    padded = [_padded(column, table.shown_rows) for column in table.columns if not column.is_detail]
    head, *body = (_GAP.join(cells) for cells in zip(*padded, strict=True))
    lines = [_spelled_out(table.title), head, "─" * cell_len(head), *body]
    if table.note:
        lines.append(_spelled_out(table.note))
    return "\n".join(line.rstrip() for line in lines)


def _padded(column: Column, rows: np.ndarray) -> list[str]:
    """The heading and the cells, all of one width."""
    values = np.asarray(column.values)[rows].tolist()
    if column.is_numeric:
        values = [_formatted(value, column.format or number) for value in values]
    cells = [_spelled_out(str(cell)) for cell in (column.heading, *values)]

    width = max(map(cell_len, cells))
    if column.is_numeric:
        return [" " * (width - cell_len(cell)) + cell for cell in cells]
    return [cell + " " * (width - cell_len(cell)) for cell in cells]


def _spelled_out(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return re.sub("[\t\n]", " ", printable(text))


def _typeset(table: Table, rows: np.ndarray) -> list[tuple[str, ...]]:
    """The headings and these rows as they are printed on paper."""
    columns = []
    for column in table.columns:
        values = np.asarray(column.values)[rows].tolist()
        if column.is_numeric:
            values = [_with_symbols(_formatted(x, column.format or _three_digits)) for x in values]
        columns.append([_label(cell) for cell in (column.heading, *values)])
    return list(zip(*columns, strict=True))


def _label(cell: str | Labelled) -> str:
    return cell.label if isinstance(cell, Labelled) else str(cell)


def _three_digits(value: float) -> str:
    is_whole = isinstance(value, Integral) or value == 0 or 99.95 <= abs(value) < 1e9
    return format(value + 0, ",.0f" if is_whole else "#.3g")


def _with_symbols(text: str) -> str:
    if text == "-":
        return "\N{EN DASH}"
    return re.sub("^-", "\N{MINUS SIGN}", text.replace("inf", "∞"))


def _as_html(table: Table) -> str:
    classes = [' class="n"' if column.is_numeric else "" for column in table.columns]

    def row(cells: Sequence[str], tag: str, scope: str = "") -> str:
        pairs = zip(classes, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{scope}{c}>{text}</{tag}>" for c, text in pairs) + "</tr>"

    head, *body = table.cells
    lines = ["<table>", "<thead>", row(head, "th", ' scope="col"'), "</thead>", "<tbody>"]
    lines += [row(cells, "td") for cells in body]
    return "\n".join([*lines, "</tbody>", "</table>"])


def _as_csv(table: Table) -> str:
    frame = table.frame
    return csv_text([frame.columns, *frame.itertuples(index=False, name=None)])


def csv_text(rows: Iterable[Iterable[str | float]]) -> str:
    """Every digit of the numbers, and text that no spreadsheet takes for a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def _csv_cell(cell: str | float) -> str | float:
    if not isinstance(cell, str):
        return "" if math.isnan(cell) else cell
    # Where the separator is a semicolon, a spreadsheet starts a new cell after each.
    return ";".join(map(_never_a_formula, one_line(cell).split(";")))


def _never_a_formula(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text


def _as_latex(table: Table) -> str:
    """A ``tabular`` for the package booktabs."""
    alignment = "".join("r" if column.is_numeric else "l" for column in table.columns)
    rows = _typeset(table, np.arange(table.length))
    head, *body = (" & ".join(map(_latex, cells)) + r" \\" for cells in rows)
    lines = [f"% {_latex(table.title)}", rf"\begin{{tabular}}{{{alignment}}}"]
    lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex(text: str) -> str:
    """pdfLaTeX stops at other scripts, so it gets them in Latin letters. Newer engines do not."""
    pieces = [_LATEX.get(x) or _greek(x) for x in unicodedata.normalize("NFC", one_line(text))]
    parts = []
    for is_safe, run in groupby(pieces, lambda piece: bool(_PDFLATEX.match(piece))):
        part = "".join(run)
        if not is_safe:
            part = rf"\ifdefined\Umathcode{{{part}}}\else{{{_latex(anyascii(part))}}}\fi{{}}"
        parts.append(part)
    return "".join(parts)


def _greek(character: str) -> str:
    """A Greek letter as mathematics, since pdfLaTeX stops at one in text."""
    name = unicodedata.name(character, "")
    if small := _GREEK_SMALL.fullmatch(name):
        return f"$\\{small[1].replace('LAMDA', 'LAMBDA').lower()}$"
    if capital := _GREEK_CAPITAL.fullmatch(name):
        return f"$\\{capital[1].replace('LAMDA', 'LAMBDA').capitalize()}$"
    return character


def one_line(text: str) -> str:
    """With a space for each character that cannot be printed."""
    return "".join(character if character.isprintable() else " " for character in text)
