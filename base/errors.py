"""How a user's mistake is reported: its place, its cause and the fix."""

import difflib
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, get_args

# What a terminal obeys instead of showing: control characters other than tab and newline, and the
# marks that reverse the direction of text.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

# Linux's control groups, in their second version and in their first.
_CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)

# Each thread has its own, whereas the filters of `warnings.catch_warnings` are shared by all.
_SILENCED: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())
_HELD_BACK: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


def printable(text: str) -> str:
    """``text`` with whatever would steer a terminal spelled out, as in ``\\x1b``."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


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
        if self.fix:
            lines.append(self.fix)
        return printable("\n".join(lines))


class Lacking(TinbergenError):
    """A declaration or block, ``need``, is missing. A command looks in ``model`` for any others."""

    model: Any
    need: str

    @classmethod
    def of(cls, model: Any, need: str, cause: str, fix: str) -> "Lacking":
        """The error for this model."""
        error = cls(cause, fix, Place(model.name))
        error.model, error.need = model, need
        return error


class TinbergenWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str, place: Place | None = None) -> None:
    """Issue a ``TinbergenWarning``; the command line prints it to standard error."""
    text = printable(f"{place}: {message}" if place else message)
    if any(re.search(pattern, text) for pattern in _SILENCED.get()):
        return
    if (held := _HELD_BACK.get()) is None:
        warnings.warn(text, TinbergenWarning, stacklevel=_level_of_user())
    elif text not in held:
        held.append(text)


def _level_of_user() -> int:
    """The ``stacklevel``, for this function's caller, of the line that called into the library."""
    stack = traceback.walk_stack(sys._getframe())
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in stack]
    return max(level for level, name in enumerate(packages) if name == "tinbergen") + 1


@contextmanager
def silenced(pattern: str = "") -> Iterator[None]:
    """Drop this thread's warnings in which the regular expression is found; by default all."""
    token = _SILENCED.set((*_SILENCED.get(), pattern))
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """List this thread's warnings, each once, instead of issuing them.

    Those that are ``silenced`` further out are listed too, until they are passed to ``warn``.
    """
    held: list[str] = []
    holding, hearing = _HELD_BACK.set(held), _SILENCED.set(())
    try:
        yield held
    finally:
        _HELD_BACK.reset(holding)
        _SILENCED.reset(hearing)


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


def require_memory(size: int | float, what: str, fix: str) -> None:
    """Refuse work that needs ``size`` bytes at its peak, if that is over half of the memory."""
    total = _memory_limit()
    if size > total // 2:
        # Python's integers have no upper limit, and floats do.
        needed = f"about {size / 1e9:,.0f} GB" if size < 1e18 else "over a billion GB"
        cause = f"{what} would need {needed}, over half of this machine's {total / 1e9:,.0f} GB"
        raise TinbergenError(f"{cause} of memory", fix)


def _memory_limit() -> int:
    """The bytes of this machine's memory, or those of this container if it is allowed fewer."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(path.read_text()))
    return min(limits)


def check_choice(kind: str, value: str, choices: Any) -> None:
    """Raise unless ``value`` is among those of the ``Literal`` type ``choices``."""
    if value not in get_args(choices):
        raise TinbergenError(f"unknown {kind} '{value}'", suggest(str(value), get_args(choices)))
