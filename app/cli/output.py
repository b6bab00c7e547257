"""What commands print: one JSON object, or a view. Users' text is never markup."""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.text import Text

from tinbergen.base.errors import printable
from tinbergen.views.collecting import collect

if TYPE_CHECKING:
    from tinbergen.views.table import Table


def show(view: Iterable[Table | str]) -> None:
    """Write tables and sentences to standard output."""
    console = Console()
    for part in view:
        if isinstance(part, str):
            say(part)
            continue
        collect([part])
        if part.is_detail:
            continue
        title, _, rows = part.render("text").partition("\n")
        if console.options.ascii_only:
            rows = rows.replace("─", "-")
        console.print(Text(title, style="bold"), soft_wrap=True)
        print(rows, end="\n\n")


def say(text: str) -> None:
    """Write a paragraph to standard output, wrapped if that is a terminal."""
    collect([text])
    is_to_paste = text.startswith("//")  # A line of a model file must stay one line.
    Console(soft_wrap=is_to_paste or not sys.stdout.isatty()).print(Text(printable(text)))


def print_json(result: Mapping[str, object], *views: Iterable[Table | str]) -> None:
    """Write one object to standard output, in ASCII. What is not finite becomes ``null``.

    ``views`` are what would be shown in its place. They are read only for ``--out``.
    """
    for view in views:
        collect(view)
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> object:
    """Python's own types in place of NumPy's, JAX's and xarray's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """``warnings.showwarning`` without the line of Python that issued the warning."""
    console = Console(stderr=True, soft_wrap=True)
    console.print(Text.assemble(("Warning: ", "bold yellow"), printable(str(message))))


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a command that runs several analyses of the same runs, each of which warns anew."""
    seen = set()

    def show_if_new(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show_warning(message)

    with warnings.catch_warnings():
        warnings.showwarning = show_if_new
        yield
