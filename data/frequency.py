"""The length of a model's period, and all that depends on it."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import pandas as pd

from tinbergen.base.errors import Place, TinbergenError, suggest


class Frequency(StrEnum):
    """How often a model's period recurs. Code calls that period a quarter, whatever its length."""

    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    ANNUAL = "annual"

    @classmethod
    def named(cls, name: str, place: Place | None = None) -> "Frequency":
        """The frequency that a user names."""
        word = str(name).strip("'\"").lower()
        word = "annual" if word == "yearly" else word
        if word not in list(cls):
            raise TinbergenError(f"unknown frequency '{name}'", suggest(word, map(str, cls)), place)
        return cls(word)

    @classmethod
    def of_dates(cls, dates: object) -> "Frequency":
        """That of a pandas period or index of periods; quarterly for anything else."""
        code = dates.freqstr[0] if isinstance(dates, pd.Period | pd.PeriodIndex) else None
        return next((each for each in cls if each.code == code), cls.QUARTERLY)

    @classmethod
    def of_attrs(cls, attrs: Mapping[Any, Any]) -> "Frequency":
        """That which a result records."""
        return cls(attrs.get("frequency", cls.QUARTERLY))

    @property
    def attrs(self) -> dict[str, str]:
        """How a result records it. One that says nothing is quarterly."""
        return {} if self is Frequency.QUARTERLY else {"frequency": self.value}

    @property
    def period(self) -> str:
        """What one period is called."""
        return {"monthly": "month", "quarterly": "quarter", "annual": "year"}[self]

    @property
    def periods(self) -> str:
        """The plural of ``period``."""
        return f"{self.period}s"

    @property
    def per_year(self) -> int:
        """How many periods there are in a year."""
        return {"monthly": 12, "quarterly": 4, "annual": 1}[self]

    @property
    def code(self) -> str:
        """The period's letter, in pandas and in Dynare."""
        return self.period[0].upper()

    def annualised(self, rate: str) -> str:
        """The expression for a rate per period as one per year."""
        return rate if self.per_year == 1 else f"{self.per_year}*{rate}"


def list_periods(index: pd.Index) -> str:
    """Sorted dates or row numbers in a few words, with runs joined: "1990Q1-1990Q4, 1992Q2"."""
    runs: list[list[pd.Period]] = []
    for item in index:
        if runs and item == runs[-1][1] + 1:
            runs[-1][1] = item
        else:
            runs.append([item, item])
    dash = " to " if Frequency.of_dates(index) is Frequency.MONTHLY else "-"
    words = [str(first) if first == last else f"{first}{dash}{last}" for first, last in runs]
    if len(words) > 5:
        words[5:] = [f"... ({len(index)} in all)"]
    listed = ", ".join(words)
    if isinstance(index, pd.PeriodIndex):
        return listed
    return f"rows {listed}" if len(index) > 1 else f"row {listed}"
