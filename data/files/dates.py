"""Dates as people write them. A column is read as a whole, since one cell can be ambiguous."""

import calendar
import datetime
import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.files.numbers import Cell, is_text, tidy, to_number
from tinbergen.data.frequency import Frequency

FIRST_YEAR, LAST_YEAR = 1600, 2999
HOW_TO_WRITE = "Write quarters as 1990Q1, months as 1990M1, and days as 1990-01-31."

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_MONTHS = {
    spelling: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3])
    if spelling != "jui"
} | {"janv": 1, "févr": 2, "mrz": 3, "juil": 7, "sept": 9}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_PIECES = {
    "YYYY": r"(?P<year>\d{4})",
    "YY": r"(?P<year>\d{4}|\d\d)",
    "QUARTER": r"(?:q|t|k|qtr\.?|quarter|quartal|trimestre)",
    "NAME": rf"(?P<name>{'|'.join(_MONTHS)})\.?",
    "DAY": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "TIME": r"(?:[t ]\d\d?:\d\d[\d:.]* ?(?:[ap]m|z|utc|[+-]\d\d:?\d\d)?)?",
    "~": r"[-/:._,' ]{0,3}",
}
_SPELLINGS = [
    re.compile(re.sub("|".join(_PIECES), lambda piece: _PIECES[piece[0]], form))
    for form in (
        r"YY~QUARTER~0?(?P<quarter>[1-4])",
        r"QUARTER ?0?(?P<quarter>[1-4])~YY",
        r"(?P<quarter>[1-4])(?:st|nd|rd|th|\.)? ?QUARTER~YY",
        r"YYYY~q?(?P<roman>iv|i{1,3})",
        r"(?P<roman>iv|i{1,3})~YYYY",
        r"YYYY(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)TIME",
        r"(?P<left>\d\d?)(?P<mark>[-/.])(?P<right>\d\d?)(?P=mark)YYTIME",
        r"YYYY~m(?P<month>\d\d?)",
        r"YYYY(?P<whole>[ya])",
        r"YYYY~NAME",
        r"NAME~YY",
        r"DAY~NAME~YYTIME",
        r"NAME~DAY[-/, ]{1,2}YYTIME",
        r"YYYY~NAME~DAY",
        r"YYYY[-/:_](?P<part>\d\d?)",
        r"(?P<part>\d\d?)[-/]YYYY",
    )
]


class _Origin(NamedTuple):
    """The day from which a program counts days."""

    program: str
    day_zero: np.datetime64

    def days(self, numbers: np.ndarray) -> pd.DatetimeIndex | None:
        """The days that these numbers stand for, if economic data can have them."""
        if np.abs(numbers).max() > 1e6:
            return None
        days = self.day_zero + np.floor(numbers).astype("timedelta64[D]")
        first, last = _DAY_NUMBER_YEARS
        is_plausible = first < days.min() and days.max() < last
        return pd.DatetimeIndex(days.astype("datetime64[s]")) if is_plausible else None

    def is_certain(self, days: pd.DatetimeIndex) -> bool:
        """Whether no other origin would do as well.

        A spreadsheet's last days of months are first days sixty years on in Stata, and four years
        on in the 1904 system.
        """
        return self is _MATLAB or (self is _SPREADSHEETS and bool(days.is_month_start.all()))


_POST_WAR, _FORECAST_YEARS = 1947, 15
_DAY_NUMBER_YEARS = np.datetime64("1909-08"), np.datetime64("2101-04")
_SPREADSHEETS, _MATLAB, *_ = _ORIGINS = (
    _Origin("spreadsheets", np.datetime64("1899-12-30")),
    _Origin("MATLAB", np.datetime64("-0001-12-31")),
    _Origin("Stata and SAS", np.datetime64("1960-01-01")),
    _Origin("R", np.datetime64("1970-01-01")),
    _Origin("Excel's 1904 system", np.datetime64("1904-01-01")),
)


class _Written(NamedTuple):
    """A date as written. ``open`` names what only the rest of the column can settle."""

    year: int
    month: int
    day: int = 1
    open: str = ""  # "order" of day and month, or whether a "part" is a quarter or a month
    is_quarter: bool = False


@lru_cache(maxsize=1 << 16)
def _spelled(text: str) -> _Written | None:
    text = text.lower().strip("'")
    match = next(filter(None, (form.fullmatch(text) for form in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    year = int(parts["year"])
    if len(parts["year"]) == 4 and not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    if "quarter" in parts or "roman" in parts:
        quarter = int(parts["quarter"]) if "quarter" in parts else _ROMAN[parts["roman"]]
        return _Written(year, 3 * quarter - 2, is_quarter=True)
    if "whole" in parts:
        return _Written(year, 1)
    if "left" in parts:
        return _Written(year, int(parts["left"]), int(parts["right"]), "order")
    if "part" in parts:
        return _Written(year, int(parts["part"]), open="part", is_quarter=len(parts["part"]) == 1)
    month = _MONTHS[parts["name"]] if "name" in parts else int(parts["month"])
    return _Written(year, month, int(parts.get("day", 1)))


def _written(cell: Cell) -> _Written | None:
    if isinstance(cell, datetime.date):
        return _Written(cell.year, cell.month, cell.day)
    return _spelled(cell) if isinstance(cell, str) and len(cell) < 40 else None


def looks_like_date(cell: Cell) -> bool:
    """Whether the cell is spelled as a date, and so could not be a plain number."""
    return _written(cell) is not None


def is_year(cell: Cell) -> bool:
    """Whether the cell is a whole number that may be a year."""
    return bool(re.fullmatch(r"(1[6-9]|20)\d\d(\.0)?", str(cell)))


def is_part_of_year(cell: Cell) -> bool:
    """Whether the cell may be a quarter or a month without its year: 3, Q3, III or March."""
    if (number := to_number(cell, ".")) is not None:
        return number in range(1, 13)
    return is_text(cell) and any(map(looks_like_date, (f"1990 {cell}", f"{cell} 1990")))


def redundant_rows(cells: Sequence[Cell], frequency: Frequency | None) -> set[int]:
    """Where quarters are listed beside their months, as by the ONS, the positions not needed.

    Those are the quarters for a monthly model, and else the months, which may begin or end within
    a quarter that is not listed.
    """
    dates = {n: date for n, cell in enumerate(cells) if (date := _written(cell)) and not date.open}
    quarter = {n: 4 * date.year + (date.month - 1) // 3 for n, date in dates.items()}
    quarters = {n for n, date in dates.items() if date.is_quarter}
    months = dates.keys() - quarters
    spanned = sorted({quarter[n] for n in months})
    is_monthly = len(months) > len(spanned) > 2
    if not (is_monthly and {quarter[n] for n in quarters}.issuperset(spanned[1:-1])):
        return set()
    return quarters if frequency is Frequency.MONTHLY else months


def read_dates(cells: Sequence[Cell], locate: Callable[[int], Place]) -> pd.DatetimeIndex:
    """The day that each cell names; for a month or a quarter, its first day."""
    written = [_written(cell) for cell in cells]
    if not any(written) and (days := dates_from_numbers(cells)) is not None:
        return days
    if None in written:
        position = written.index(None)
        cause = f"'{cells[position]}' cannot be read as a date"
        raise TinbergenError(cause, HOW_TO_WRITE, locate(position))
    dates = _settle_parts(_settle_centuries([date for date in written if date]))
    swapped = [d._replace(month=d.day, day=d.month) if d.open == "order" else d for d in dates]
    readings = [dates] if swapped == dates else [dates, swapped]
    valid = [reading for reading in readings if all(map(_exists, reading))]
    if not valid:
        nearest = max(readings, key=lambda reading: sum(map(_exists, reading)))
        position = [*map(_exists, nearest)].index(False)
        cause = f"'{cells[position]}' is not a date in the calendar, read like the others"
        raise TinbergenError(cause, HOW_TO_WRITE, locate(position))
    if len(valid) == 2:
        # Read the wrong way round, monthly or quarterly dates crowd into the same few months.
        months = [len({(date.year, date.month) for date in reading}) for reading in valid]
        if months[0] == months[1]:
            position = [a == b for a, b in zip(*valid, strict=True)].index(False)
            cause = f"'{cells[position]}' is ambiguous: the day or the month may come first"
            raise TinbergenError(cause, HOW_TO_WRITE, locate(position))
        return _index(valid[int(np.argmax(months))])
    return _index(valid[0])


def _exists(date: _Written) -> bool:
    in_range = FIRST_YEAR <= date.year <= LAST_YEAR and 1 <= date.month <= 12
    return in_range and 1 <= date.day <= calendar.monthrange(date.year, date.month)[1]


def _index(dates: Sequence[_Written]) -> pd.DatetimeIndex:
    days = [datetime.date(date.year, date.month, date.day) for date in dates]
    return pd.DatetimeIndex(np.array(days, dtype="datetime64[s]"))


def _settle_centuries(dates: list[_Written]) -> list[_Written]:
    """Two-digit years form one unbroken span, the latest that does not start in the future."""
    short = sorted({date.year for date in dates if date.year < 100})
    if not short:
        return dates
    # On a circle of a hundred years, the span starts after the widest gap.
    gaps = np.diff(short, prepend=short[-1] - 100)
    first = short[int(np.argmax(gaps))]
    today = datetime.date.today().year
    start = today - (today - first) % 100
    return [d._replace(year=start + (d.year - first) % 100) if d.year < 100 else d for d in dates]


def _settle_parts(dates: list[_Written]) -> list[_Written]:
    """1990:2 is a quarter if no part passes 4, unless it is 1990-02 within a single year."""
    parts = [date for date in dates if date.open == "part"]
    several_years = len({date.year for date in parts}) > 1
    if not all(date.month <= 4 and (date.is_quarter or several_years) for date in parts):
        return dates
    return [d._replace(month=3 * d.month - 2) if d.open == "part" else d for d in dates]


def _number(cell: Cell) -> float | None:
    return to_number(cell, ".") or to_number(cell, ",")


def dates_from_numbers(cells: Sequence[Cell]) -> pd.DatetimeIndex | None:
    """Numbers as dates, if all fit one scheme.

    The schemes are 1990.25, 1990.2, 19902 and 199002, 19900401, and day numbers.
    """
    numbers = [_number(cell) for cell in cells]
    if not numbers or None in numbers:
        return None
    values = np.array(numbers, dtype=float)

    def within(scale: int) -> bool:
        return bool(((values >= FIRST_YEAR * scale) & (values < (LAST_YEAR + 1) * scale)).all())

    def from_parts(years: np.ndarray, parts: np.ndarray) -> list[_Written]:
        pairs = zip(years, parts, strict=True)
        return _settle_parts([_Written(int(y), round(p), open="part") for y, p in pairs])

    readings = []
    if within(1):
        years, rest = np.divmod(values + 1e-9, 1)
        for scale, most in ((10, 4.1), (100, 12.1)):
            parts = rest * scale
            if np.allclose(parts, parts.round(), atol=1e-5) and parts.max() < most:
                readings.append(from_parts(years, parts))
        if np.allclose(rest * 12, (rest * 12).round(), atol=0.07):
            pairs = zip(years, rest, strict=True)
            readings.append([_Written(int(y), round(r * 12) + 1) for y, r in pairs])
    elif (values == values.round()).all():
        if within(10) and (values % 10 <= 4).all():
            readings.append(from_parts(*np.divmod(values, 10)))
        if within(100):
            readings.append(from_parts(*np.divmod(values, 100)))
        if within(10_000):
            readings.append(
                [_Written(v // 10_000, v // 100 % 100, v % 100) for v in map(int, values)]
            )
    for reading in readings:
        if all(map(_exists, reading)):
            return _index(reading)
    return _from_day_numbers(values)


def _from_day_numbers(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Counted from an origin that puts all on the first or the last day of a month, if any."""
    readings = {origin: days for origin in _ORIGINS if (days := origin.days(numbers)) is not None}
    fitting = [origin for origin, days in readings.items() if at_edges(days)]
    if not fitting or len(set(numbers)) < 3:
        return readings.get(_SPREADSHEETS, readings.get(_MATLAB))

    def merit(origin: _Origin) -> tuple[bool, bool]:
        days, latest = readings[origin], datetime.date.today().year + _FORECAST_YEARS
        return origin.is_certain(days), days.year.min() >= _POST_WAR and days.year.max() <= latest

    return readings[max(fitting, key=merit)]


def at_edges(days: pd.DatetimeIndex) -> bool:
    """Whether all are the first days of months, or all the last, as the dates of periods are."""
    return bool(days.is_month_start.all() or days.is_month_end.all())


def day_number_doubt(first_cell: Cell, days: pd.DatetimeIndex) -> str:
    """What to say of dates that were read from day numbers, unless their origin is beyond doubt."""
    if (number := _number(first_cell)) is None:
        return ""
    day_zero = days.to_numpy()[0] - np.timedelta64(math.floor(number), "D")
    origin = next((origin for origin in _ORIGINS if origin.day_zero == day_zero), None)
    if origin is None or origin.is_certain(days):
        return ""
    return (
        f"holds day numbers, which are counted from {origin.day_zero} as in {origin.program}, so "
        f"that {number:.10g} is {days[0]:%Y-%m-%d}; if that is wrong, write the dates as 1990-01-31"
    )


def parse_period(text: str, frequency: Frequency, *, last: bool = False) -> pd.Period | None:
    """The period in which one date with a four-digit year falls, if that is certain.

    Of a date that spans several, as a year spans quarters, it is the first or the ``last``.
    """
    text = re.sub(r"^(\d{4})\.(\d\d?)$", r"\1:\2", tidy(text))
    is_year = bool(re.fullmatch(r"\d{4}[ya]?", text, re.IGNORECASE))
    date = _written(f"{text[:4]}Y" if is_year else text)
    if date is None or date.open == "order":
        return None
    if date.open and frequency is Frequency.MONTHLY:
        date = date._replace(open="", is_quarter=False)
    (date,) = _settle_parts([date])
    if not _exists(date):
        return None
    month = pd.Period(year=date.year, month=date.month, freq="M")
    named = month.asfreq("Y" if is_year else "Q" if date.is_quarter else "M")
    return named.asfreq(frequency.code, "end" if last else "start")


def frequency_of_date(text: str) -> Frequency | None:
    """That of a date as Dynare writes it: 1990M1, 1990Q1, or 1990Y and 1990A."""
    match = re.fullmatch(r"\d{4}(?:([MQ])\d\d?|[YA])", text.strip().upper())
    return match and next(each for each in Frequency if each.code == (match[1] or "Y"))
