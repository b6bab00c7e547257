import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tinbergen import TinbergenError
from tinbergen.base.errors import Place
from tinbergen.data.files.dates import parse_period, read_dates
from tinbergen.data.frequency import Frequency

ROMAN = ["I", "II", "III", "IV"]
QUARTER_SPELLINGS = [
    lambda p: f"{p.year}Q{p.quarter}",
    lambda p: f"{p.year}-q{p.quarter}",
    lambda p: f"{p.year} Q{p.quarter}",
    lambda p: f"Q{p.quarter} {p.year}",
    lambda p: f"Q{p.quarter}-{p.year % 100:02}",
    lambda p: f"{p.quarter}Q{p.year % 100:02}",
    lambda p: f"{p.year}T{p.quarter}",
    lambda p: f"{p.year}:{p.quarter}",
    lambda p: f"{p.year}:0{p.quarter}",
    lambda p: f"{p.year}.{p.quarter}",
    lambda p: f"{p.year},{p.quarter}",
    lambda p: f"{p.year}{p.quarter}",
    lambda p: f"{p.year}0{p.quarter}",
    lambda p: f"{p.year}:{ROMAN[p.quarter - 1]}",
    lambda p: p.year + (p.quarter - 1) / 4,
]
MONTH_FORMATS = ["%Y-%m", "%YM%m", "%Y%m", "%Y.%m", "%b %Y", "%b-%y", "%Y %B", "%m/%Y"]
DAY_FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00+01:00"),
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y"),
]
years, lengths = st.integers(1947, 2020), st.integers(5, 200)


def read(cells):
    return read_dates(cells, lambda position: Place("test", position + 1))


@given(years, st.integers(1, 4), lengths, st.sampled_from(QUARTER_SPELLINGS), st.booleans())
def test_every_spelling_of_quarters_gives_those_quarters(year, quarter, count, spell, reverse):
    quarters = pd.period_range(f"{year}Q{quarter}", periods=count, freq="Q")[
        :: -1 if reverse else 1
    ]
    assert read([spell(period) for period in quarters]).to_period("Q").equals(quarters)


@given(years, st.integers(1, 12), lengths, st.sampled_from(MONTH_FORMATS))
def test_every_spelling_of_months_gives_those_months(year, month, count, form):
    months = pd.period_range(f"{year}-{month}", periods=count, freq="M")
    assert read(list(months.strftime(form))).to_period("M").equals(months)


@given(years, lengths, st.sampled_from(["QS", "QE", "MS", "ME", "W"]), st.sampled_from(DAY_FORMATS))
def test_every_spelling_of_days_gives_those_days(year, count, frequency, form):
    days = pd.date_range(f"{year}-01-01", periods=count, freq=frequency)
    assert list(read(list(days.strftime(form)))) == list(days)


@given(
    st.lists(st.text("0123456789-/.: qQmMjanIV", max_size=12) | st.text(), min_size=1, max_size=4)
)
def test_any_text_gives_dates_or_a_message(cells):
    try:
        assert len(read(cells)) == len(cells)
    except TinbergenError as error:
        assert error.place.line in range(1, len(cells) + 1)  # noqa: PT017


def test_serial_days_of_spreadsheets_and_of_matlab():
    assert read([32874.0])[0] == read([726834.0])[0] == pd.Timestamp("1990-01-01")


def test_date_objects_and_text_may_share_a_column():
    assert list(read([datetime.date(1990, 1, 1), "1990Q2"]).month) == [1, 4]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/1990", "04/05/1990", "07/08/1990"], "line 1: '01/02/1990' is ambiguous"),
        (["1990-01-31", "1990-02-30"], "line 2: '1990-02-30' is not a date in the calendar"),
        (["1/13/1990", "2/13/1990", "13/3/1990"], "line 3"),
        (["1990Q4", "1990Q5"], "line 2: '1990Q5' cannot be read"),
    ],
)
def test_doubtful_dates_are_refused_with_their_line(cells, words):
    with pytest.raises(TinbergenError, match=words):
        read(cells)


def test_one_quarter():
    for text in ("1983Q3", "1983:3", "1983.3", "1983-07-01", "Sep 1983", "q3 1983", "1983-08"):
        assert parse_period(text, Frequency.QUARTERLY) == pd.Period("1983Q3")
    assert parse_period("01/07/1983", Frequency.QUARTERLY) is None
    assert parse_period("1983Q0", Frequency.QUARTERLY) is None
