"""Which of the rows above the data names the series, among titles, descriptions and units."""

import re
from typing import NamedTuple

from tinbergen.data.files.calendars import DATE_HEADING
from tinbergen.data.files.numbers import Cell, is_number, is_text

_UNIT = re.compile(
    r"[(\[].*|.*[%$€£¥].*|.*\d{4} ?= ?100.*|(per ?cent(age)?|pct|pp|bp|index|level|log|rate of"
    r"|thousand|[bm]illion(en)?|milliard(en)?|trillion|[bm]n|mi[ol]|mrd|usd|eur|gbp|dollar|euro"
    r"|pound|prozent|pour ?cent|indice|n?sa|saar)s?\b.*",
    re.IGNORECASE,
)
# What stands beside a row that describes the series and does not name them.
_NOTE_LABEL = re.compile(
    r"(.*\b)?(units?|einheit|unités?|unidad(es)?|scale|currency|sources?|quelle|frequency|notes?"
    r"|description|title|collection|adjustment)\b.*",
    re.IGNORECASE,
)
_CODE = re.compile(r"[^\W\d][\w.]*")


class _Merit(NamedTuple):
    """How well a row names the columns of numbers. The earlier fields count first."""

    is_no_note: bool
    names: int
    heads_dates: bool
    distinct_names: int
    alone_labels_dates: bool
    codes: int
    brevity: int
    row: int


class Header(NamedTuple):
    """The row that names the series, and what to say if another might."""

    row: int | None
    doubt: str = ""


def find_header(grid: list[list[Cell]], body: list[int], stamp: int | None) -> Header:
    """Of the rows above the data, the one that best names the columns of numbers."""
    numeric = [
        column
        for column in range(len(grid[0]))
        if column != stamp and any(is_number(grid[row][column]) for row in body)
    ]

    def is_candidate(row: int) -> bool:
        first = str(grid[row][0])
        if stamp is not None and DATE_HEADING.fullmatch(str(grid[row][stamp])):
            return True
        names_one = stamp == 0 and first.isidentifier() and row == body[0] - 1 and len(numeric) == 1
        cells = [grid[row][column] for column in numeric]
        return (any(map(is_text, cells)) or names_one) and not any(map(is_number, cells))

    names = {
        row: [str(grid[row][column]) for column in numeric if is_text(grid[row][column])]
        for row in filter(is_candidate, range(body[0]))
    }
    if not names:
        return Header(None)
    corners = {row: str(grid[row][stamp or 0]) for row in names}
    labels = {row: "" if (stamp or 0) in numeric else corner for row, corner in corners.items()}
    labelled = [row for row, label in labels.items() if label and names[row]]

    def merit(row: int) -> _Merit:
        own, is_described = names[row], bool(_NOTE_LABEL.fullmatch(labels[row]))
        heads_dates = bool(DATE_HEADING.fullmatch(corners[row]))
        units = sum(bool(_UNIT.fullmatch(name)) for name in own)
        is_units = units == len(own) if heads_dates else 2 * units > len(own)
        follows_names = 2 * len(names.get(row - 1, ())) > len(own)
        return _Merit(
            is_no_note=not (follows_names and (is_units or is_described)),
            names=len(own),
            heads_dates=heads_dates,
            distinct_names=len(set(own)) - units,
            alone_labels_dates=labelled == [row] and not is_described,
            codes=sum(bool(_CODE.fullmatch(name)) for name in own),
            brevity=-sum(map(len, own)),
            row=row,
        )

    best, *others = sorted(map(merit, names), reverse=True)
    for other in others:
        names_as_many = other.distinct_names >= best.distinct_names
        is_as_good = other.is_no_note and names_as_many and other.codes >= best.codes
        is_rival = not best.heads_dates and (is_as_good or other.heads_dates)
        if is_rival and names[other.row] and names[other.row] != names[best.row]:
            taken, passed = (", ".join(names[each.row][:3]) for each in (best, other))
            doubt = f"the heading is taken to be the row with '{taken}', not that with '{passed}'"
            return Header(best.row, f"{doubt}; remove the first if that is wrong")
    return Header(best.row)
