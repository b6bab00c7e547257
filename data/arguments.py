"""Checks on the plain arguments of public functions."""

from numbers import Integral
from typing import Any, get_args

from tinbergen.data.errors import TinbergenError, suggest


def require_count(value: int, what: str, least: int, most: int) -> None:
    """Refuse a number of quarters, lags or paths outside its range."""
    if not isinstance(value, Integral) or not least <= value <= most:
        fix = f"Give a whole number from {least} to {most:,}."
        raise TinbergenError(f"{what} cannot be {value}", fix)


def check_choice(kind: str, value: str, choices: Any) -> None:
    """Raise unless ``value`` is among those of the ``Literal`` type ``choices``."""
    if value not in get_args(choices):
        raise TinbergenError(f"unknown {kind} '{value}'", suggest(str(value), get_args(choices)))
