"""What a model says about its likelihood, beside its equations: the start, trends and variances."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from tinbergen.base.expression import Expression

WIDE_VARIANCE = 10.0
"""Dynare's default ``Harvey_scale_factor``."""


class Start(Enum):
    """What is believed of the states before any data are seen."""

    STATIONARY = auto()
    WIDE = auto()
    """In the first quarter the observed and the lagged variables are independent: lik_init=2."""
    DIFFUSE = auto()
    """Nothing is known along the unit roots, and the rest is stationary."""


class ShockSize(NamedTuple):
    """A shock's standard deviation, or a factor on it, in some rows of the data file."""

    shock: str
    rows: range
    number: float
    is_factor: bool


@dataclass(frozen=True)
class FilterSpec:
    """The default is the ordinary likelihood. Expressions are in the parameters.

    Attributes:
        wide_variance: That of each variable under a wide start.
        trends: Observables, with how much each rises from one row of the data file to the next.
        initial_state: States, with their expected levels in the quarter before the first.
        shock_sizes: Where two cover one shock and row, the later holds.
    """

    start: Start = Start.STATIONARY
    wide_variance: float = WIDE_VARIANCE
    trends: tuple[tuple[str, Expression], ...] = ()
    initial_state: tuple[tuple[str, Expression], ...] = ()
    shock_sizes: tuple[ShockSize, ...] = ()


@dataclass(frozen=True)
class Treatment:
    """What an estimation does about unusual quarters. The default does nothing.

    Attributes:
        lower_bound: The level of the instrument there, as an expression in the parameters.
        given_durations: Whether the user gave the expected durations, which the data hold.
        pandemic: Whether the shocks are scaled from 2020 on.
        scales: The pandemic's four parameters, if they are fixed.
        excluded: The labels of the quarters whose observations are left out.
    """

    lower_bound: str | None = None
    given_durations: bool = False
    pandemic: bool = False
    scales: tuple[float, ...] | None = None
    excluded: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Treatment":
        """The inverse of ``dataclasses.asdict``, after JSON has made lists of the tuples."""
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
        }
        return cls(**fields)
