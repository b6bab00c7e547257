"""Gathering the tables and sentences that a command shows, so that they can go to a file too."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tinbergen.views.table import Table

_COLLECTED: ContextVar[list[Table | str] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Table | str]]:
    """A list that grows by all that is given to ``collect`` meanwhile."""
    parts: list[Table | str] = []
    token = _COLLECTED.set(parts)
    try:
        yield parts
    finally:
        _COLLECTED.reset(token)


def collect(view: Iterable[Table | str]) -> None:
    """Keep these if anybody is collecting. Otherwise the view is not even computed."""
    if (parts := _COLLECTED.get()) is not None:
        parts.extend(view)
