"""Which columns of a table date its rows. Whenever there is a choice, the user is told of it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.dates import (
    at_edges,
    dates_from_numbers,
    day_number_doubt,
    is_part_of_year,
    is_year,
    looks_like_date,
    read_dates,
)
from tinbergen.data.files.numbers import Cell, is_missing, is_number, is_text, to_number
from tinbergen.data.files.periods import spacing_of
from tinbergen.data.frequency import Frequency

DATE_HEADING = re.compile(
    r"(observation|obs|sas|time|ref|reference)?[ _]?(dates?|periods?|time)|datum|fecha|quarters?"
    r"|qtr|months?|years?|yq|yearq|obs|cdid|series id",
    re.IGNORECASE,
)
_RELEASE_HEADING = re.compile(
    r"releas|vintage|real.?time|publi|revis|update|modified|edition|download|retriev|as.?of\b"
    r"|valid.?(from|to)|ver(ö|oe)ffentl|\bstand\b|mise.?[àa].?jour|diffusion",
    re.IGNORECASE,
)
# Stata counts quarters and months from the start of 1960, and its users head the column so.
_STATA_HEADINGS = {
    frequency: re.compile(rf"(?:{unit})[ _]?(?:date|time)|(?:date|time|[ty])[ _]?(?:{unit})", re.I)
    for frequency, unit in (
        (Frequency.QUARTERLY, "q|qtr|quarter|quarterly"),
        (Frequency.MONTHLY, "m|mon|month|monthly"),
    )
}
_STATA_YEAR = 1960
_YEAR_HEADINGS = ("year", "yr", "jahr", "annee", "année")
_PART_HEADINGS = {
    "M": ("month", "monat", "mois"),
    "Q": ("quarter", "qtr", "q", "quartal", "trimestre", "period"),
}
_YEAR_IN_TEXT = re.compile(r"(?<![\d.,])(?:1[6-9]|20)\d\d")
_FEWEST_ROWS = 4  # for a pattern to mean anything


@dataclass(frozen=True)
class Calendar:
    """One way to date the rows: a column, or a year with a quarter or a month.

    Attributes:
        columns: Where it stands in the table.
        heading: What it is called there.
        cells: A date for each row, as written.
        is_spelled: Whether these could be nothing but dates.
        doubt: What to say if it is taken.
    """

    columns: tuple[int, ...]
    heading: str
    cells: list[Cell]
    is_spelled: bool = False
    doubt: str = ""

    @cached_property
    def days(self) -> pd.Series | None:
        """The dates that can be read, by row."""
        rows = [n for n, c in enumerate(self.cells) if not self.is_spelled or looks_like_date(c)]
        try:
            return pd.Series(read_dates([self.cells[n] for n in rows], lambda _: Place("")), rows)
        except TinbergenError:
            return None

    @property
    def is_release(self) -> bool:
        """Whether its heading says that it dates the publication, and not the observation."""
        return bool(_RELEASE_HEADING.search(self.heading))

    @property
    def merit(self) -> tuple[bool, bool, bool, bool, float]:
        """Observations are dated by the edge of their period, and come before their release."""
        is_headed = len(self.columns) > 1 or bool(DATE_HEADING.fullmatch(self.heading))
        if self.days is None:  # If such a column is the right one, its fault must come out.
            return not self.is_release, self.is_spelled, is_headed, True, np.inf
        days = pd.DatetimeIndex(self.days)
        return not self.is_release, True, is_headed, at_edges(days), -days.asi8.mean()

    def agrees_with(self, other: "Calendar") -> bool:
        """Whether the two put each row in the same period, as a month and its quarter do."""
        if self.days is None or other.days is None:
            return self.cells == other.cells
        both = [pd.DatetimeIndex(days) for days in self.days.align(other.days, join="inner")]
        spacings = filter(None, map(spacing_of, both))
        widest = max(spacings, key=lambda spacing: spacing.gaps.start, default=None)
        ours, theirs = (days.to_period(widest.code if widest else "D") for days in both)
        return ours.equals(theirs)

    def __str__(self) -> str:
        return f"'{self.heading}'" if self.heading else f"column {self.columns[0] + 1}"


def find_calendars(
    names: Sequence[str], cells: Sequence[list[Cell]], frequency: Frequency | None
) -> list[Calendar]:
    """All that may date the rows, the likeliest first. A date that all rows share dates none."""
    found = [
        Calendar((column,), names[column], own, is_spelled=True)
        for column, own in enumerate(cells)
        if 3 * sum(map(looks_like_date, own)) >= len(own) and not counts_rows(own)
    ]
    found += _years_with_parts(names, cells)
    found = found or [*_stata_calendars(names, cells)]
    taken = {column for calendar in found for column in calendar.columns}
    for column, (name, own) in enumerate(zip(names, cells, strict=True)):
        if column not in taken and _may_date(name, own, frequency, beside_others=bool(found)):
            found.append(Calendar((column,), name, own))
    found = [calendar for calendar in found if len(set(calendar.cells)) > 1] or found
    if len(found) < 2:
        return found

    best = max(found, key=lambda calendar: calendar.merit)
    alike = [c for c in found if c.is_release == best.is_release and c.agrees_with(best)]
    finest = max(alike, key=lambda calendar: len(set(calendar.cells)))
    return [finest, *(calendar for calendar in found if calendar is not finest)]


def read_calendar(
    calendars: Sequence[Calendar], source: str, locate: Callable[[int], Place]
) -> pd.DatetimeIndex:
    """The dates of the first calendar, with a warning of anything that casts doubt on them."""
    chosen, *others = calendars
    days = read_dates(chosen.cells, locate)
    # Columns headed "year" and "q" that give no dates are something else, such as Tobin's q.
    others = [other for other in others if len(other.columns) == 1 or other.days is not None]
    rivals = [str(other) for other in others if not other.agrees_with(chosen)]
    taken = f"the rows are dated by {chosen}"
    if rivals:
        fix = "remove the first if that is wrong"
        warn(f"{taken}, and not by {' or '.join(rivals)}; {fix}", Place(source))
    if chosen.is_release:
        doubt = "which may be when the values were published, and not the periods that they measure"
        warn(f"{taken}, {doubt}", Place(source))
    if doubt := chosen.doubt or day_number_doubt(chosen.cells[0], days):
        warn(f"{chosen} {doubt}", Place(source))
    return days


def check_one_calendar(calendars: Sequence[Calendar], cells: list[list[Cell]], source: str) -> None:
    """Series pasted side by side, each with its own dates, need not share their rows."""
    chosen = calendars[0]
    has_numbers = [any(map(is_number, column)) for column in cells]
    releases = {calendar.columns[0] for calendar in calendars if calendar.is_release}
    namesakes = {c.columns[0] for c in calendars if c.heading and c.heading == chosen.heading}
    for column, own in enumerate(cells):
        if own == chosen.cells or column in releases or len(chosen.columns) > 1:
            continue
        left, right = sorted((chosen.columns[0], column))
        holds_dates = column in namesakes or len(set(filter(looks_like_date, own))) > 1
        if holds_dates and any(has_numbers[left + 1 : right]) and any(has_numbers[right + 1 :]):
            cause = f"columns {left + 1} and {right + 1} hold different dates"
            fix = "Line the series up on one column of dates, or give each a file or a sheet."
            raise TinbergenError(cause, fix, Place(source))


def _years_with_parts(names: Sequence[str], cells: Sequence[list[Cell]]) -> Iterator[Calendar]:
    """Known by their headings or, in any language, by the way in which they count."""

    def joined(year: int, letter: str, part: int) -> Calendar:
        heading = " and ".join(names[n] or f"column {n + 1}" for n in (year, part))
        return Calendar((year, part), heading, _joined(cells[year], letter, cells[part]))

    def headed(headings: Sequence[str]) -> list[int]:
        return [lowered.index(heading) for heading in headings if heading in lowered][:1]

    lowered = [name.lower() for name in names]
    for year in headed(_YEAR_HEADINGS):
        for letter, headings in _PART_HEADINGS.items():
            for part in headed(headings):
                yield joined(year, letter, part)
                return

    years = [
        column
        for column, own in enumerate(cells)
        if is_year(own[0]) and all(cell == "" or is_year(cell) for cell in own)
    ]
    parts = [column for column, own in enumerate(cells) if all(map(is_part_of_year, own))]
    for year in years[:_FEWEST_ROWS]:
        for part in parts:
            has_months = any((to_number(cell, ".") or 0) > 4 for cell in cells[part])
            calendar = joined(year, "M" if has_months else "Q", part)
            if calendar.days is not None and _usual_step(pd.DatetimeIndex(calendar.days)) in (1, 3):
                yield calendar


def _joined(years: list[Cell], letter: str, parts: list[Cell]) -> list[Cell]:
    """A year and a quarter or month. The year may be written only where it changes."""
    texts: list[Cell] = []
    year = ""
    for year_cell, part_cell in zip(years, parts, strict=True):
        year = str(year_cell).removesuffix(".0") or year
        part = str(part_cell).removesuffix(".0")
        text = f"{year} {letter if part.isdecimal() else ''}{part}"
        texts.append(text if looks_like_date(text) or part.isdecimal() else f"{part} {year}")
    return texts


def _stata_calendars(names: Sequence[str], cells: Sequence[list[Cell]]) -> Iterator[Calendar]:
    """Known by their headings alone: the numbers could as well count the rows."""
    for column, (name, own) in enumerate(zip(names, cells, strict=True)):
        for frequency, heading in _STATA_HEADINGS.items():
            if heading.fullmatch(name) and (dates := _stata_dates(own, frequency)):
                doubt = (
                    f"is read as Stata's count of {frequency.periods} since {_STATA_YEAR}, so that "
                    f"{to_number(own[0], '.'):g} is {dates[0]}; if that is wrong, rename the column"
                )
                yield Calendar((column,), name, dates, doubt=doubt)


def _stata_dates(cells: list[Cell], frequency: Frequency) -> list[Cell] | None:
    """The periods that the cells stand for, if these mostly follow one another."""
    counts = np.array([to_number(cell, ".") for cell in cells], dtype=float)
    years, parts = np.divmod(counts, frequency.per_year)
    are_periods = (counts == counts.round()).all() and (np.abs(years) < 130).all()
    if not are_periods or len(counts) < 2 or abs(np.median(np.diff(counts))) != 1:
        return None
    pairs = zip(_STATA_YEAR + years, parts + 1, strict=True)
    return [f"{year:.0f}{frequency.code}{part:.0f}" for year, part in pairs]


def _may_date(
    name: str, cells: list[Cell], frequency: Frequency | None, *, beside_others: bool
) -> bool:
    """Whether a column holds dates as numbers, or in a spelling that is not understood."""
    if is_text(cells[0]):
        return beside_others and all(_YEAR_IN_TEXT.search(str(cell)) for cell in cells)
    if DATE_HEADING.fullmatch(name):
        return dates_from_numbers(cells) is not None
    if dates_from_numbers(cells[:50]) is None or (days := dates_from_numbers(cells)) is None:
        return False
    # Under any other heading, 1990, 1991, ... may be a count of rows or a trend.
    may_be_annual = frequency in (None, Frequency.ANNUAL) and days.year.max() < 2100
    return _usual_step(days) in ((1, 3, 12) if may_be_annual else (1, 3))


def _usual_step(days: pd.DatetimeIndex) -> int | None:
    """The months from most rows to the next, if the days mark periods and run one way."""
    steps = np.diff(days.to_period("M").asi8)
    steps = steps[steps != 0]
    if len(steps) < _FEWEST_ROWS - 1 or len(set(np.sign(steps))) > 1 or not at_edges(days):
        return None
    usual = median_low(steps.tolist())
    return abs(usual) if np.mean(steps == usual) >= 0.8 else None


def counts_rows(cells: list[Cell]) -> bool:
    """Whether the cells run 1, 2, 3, ..., or 1Y, 2Y, ... as Dynare labels undated rows."""
    numbers = [to_number(c.removesuffix("Y") if isinstance(c, str) else c, ".") for c in cells]
    first = int(numbers[0] or 0)
    return first < 1000 and numbers == [*range(first, first + len(cells))]


def undated_labels(
    names: Sequence[str], cells: Sequence[list[Cell]], source: str, locate: Callable[[int], Place]
) -> tuple[int, ...]:
    """The column that only counts the rows, if any. Other labels may hide the rows' order."""
    for column, (name, own) in enumerate(zip(names, cells, strict=True)):
        is_headed = bool(DATE_HEADING.fullmatch(name))
        if (is_headed or (column == 0 and not name and any(names))) and counts_rows(own):
            _warn_if_backwards(names, cells, source)
            if is_headed and name.lower() != "obs":
                _warn_if_periods(name, own, source)
            return (column,)
        are_labels = column == 0 and 2 * sum(map(is_text, own)) > len(own) and len(set(own)) > 1
        if (is_headed and name.lower() != "obs") or are_labels:
            read_dates(own, locate)  # which says what it cannot read
    _warn_if_backwards(names, cells, source)
    return ()


def _warn_if_periods(name: str, cells: list[Cell], source: str) -> None:
    """A count of rows starts at 0 or 1. Any other count may be Stata's."""
    first = to_number(cells[0], ".")
    if first not in (0, 1) and (dates := _stata_dates(cells, Frequency.QUARTERLY)):
        warn(
            f"column '{name}' counts from {first:g} and is not read as dates; if it holds Stata's "
            f"quarters, from {dates[0]} on, head it 'qdate', or 'mdate' for months",
            Place(source),
        )


def _warn_if_backwards(names: Sequence[str], cells: Sequence[list[Cell]], source: str) -> None:
    for column, (name, own) in enumerate(zip(names, cells, strict=True)):
        if _counts_down([cell for cell in own if not is_missing(cell)]):
            warn(
                f"column '{name or column + 1}' counts down from {own[0]}, as if the rows ran "
                "newest first, but they are used in the order in which they stand; put the oldest "
                "first, or date them as in 1990Q1",
                Place(source),
            )
            return


def _counts_down(cells: list[Cell]) -> bool:
    """Whether the years in the cells fall, or else whole numbers do, mostly by equal steps."""
    if len(cells) < _FEWEST_ROWS:
        return False
    years = [_YEAR_IN_TEXT.search(str(cell)) for cell in cells]
    if all(years) and set(np.diff([int(year[0]) for year in years if year])) - {0} == {-1}:
        return True
    counts = [re.fullmatch(r"[^\d-]*(\d{1,15})(?:\.0)?\D*", str(cell)) for cell in cells]
    if len(cells) < 2 * _FEWEST_ROWS or not all(counts):
        return False
    steps = np.diff([int(count[1]) for count in counts if count])
    usual = np.median(steps)
    return bool(usual < 0 and np.mean(np.isclose(steps, usual, rtol=0.11)) >= 0.7)
