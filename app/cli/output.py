"""What commands print: one JSON object, or tables and sentences. Users' text is never markup."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_json(result: Mapping[str, Any]) -> None:
    """Write one object to standard output. What is not finite becomes ``null``."""
    print(json.dumps(_plain(result), allow_nan=False))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None
) -> None:
    """Write a table, never cut to the terminal's width. Numbers go right and text goes left."""
    rows = [_plain(list(row), keep_infinite=True) for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, column in enumerate(columns):
        is_text = all(isinstance(row[position], str) for row in rows)
        table.add_column(Text(column), justify="left" if is_text else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(cell if isinstance(cell, str) else number(cell)) for cell in row))
    console = Console(width=10_000, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
    console.print()


def say(text: str) -> None:
    """Write a paragraph to standard output, wrapped if that is a terminal."""
    Console(soft_wrap=not sys.stdout.isatty()).print(Text(text))


def note(text: str) -> None:
    """Write a line to standard error, where it cannot disturb JSON."""
    print(text, file=sys.stderr)


def number(value: float | None, digits: int = 4) -> str:
    """A number for reading, with a dash for none."""
    if value is None or math.isnan(value):
        return "-"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """``warnings.showwarning`` without the line of Python that issued the warning."""
    console = Console(stderr=True, soft_wrap=True)
    console.print(Text.assemble(("Warning: ", "bold yellow"), str(message)))


def _plain(value: Any, keep_infinite: bool = False) -> Any:
    """Python's own types in place of NumPy's, JAX's and xarray's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item, keep_infinite) for key, item in value.items()}
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, keep_infinite) for item in value]
    if isinstance(value, float) and not (keep_infinite or math.isfinite(value)):
        return None
    return value
