"""How a user's mistake is reported: its place, its cause and the fix."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, get_args


@dataclass(frozen=True)
class Place:
    """Where something stands: a file or an option, with the line and its text where known."""

    source: str
    line: int | None = None
    column: int | None = None
    text: str | None = None

    def __str__(self) -> str:
        line = f", line {self.line}" if self.line else ""
        column = f", column {self.column}" if self.line and self.column else ""
        return f"{self.source}{line}{column}"


class TinbergenError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the fix."""

    def __init__(self, cause: str, fix: str = "", place: Place | None = None) -> None:
        super().__init__(cause, fix, place)
        self.cause, self.fix, self.place = cause, fix, place

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.cause}" if self.place else self.cause]
        if self.place and self.place.text:
            lines.append(f"    {self.place.text.strip()[:200]}")
        return "\n".join([*lines, self.fix] if self.fix else lines)


class TinbergenWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str, place: Place | None = None) -> None:
    """Issue a ``TinbergenWarning``; the command line prints it to standard error."""
    warnings.warn(f"{place}: {message}" if place else message, TinbergenWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """The fix for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    if not choices:
        return "There is none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else '.'}"


def require_count(value: int, what: str, least: int, most: int) -> None:
    """Refuse a number of quarters, lags or paths outside its range."""
    if not isinstance(value, Integral) or not least <= value <= most:
        fix = f"Give a whole number from {least} to {most:,}."
        raise TinbergenError(f"{what} cannot be {value}", fix)


def check_choice(kind: str, value: str, choices: Any) -> None:
    """Raise unless ``value`` is among those of the ``Literal`` type ``choices``."""
    if value not in get_args(choices):
        raise TinbergenError(f"unknown {kind} '{value}'", suggest(str(value), get_args(choices)))
