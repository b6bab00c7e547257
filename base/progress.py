"""Progress of long work, shown on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from tinbergen.base.errors import printable

_SECONDS_BETWEEN_LINES = 15.0
_OPEN_BARS: ContextVar[Progress | None] = ContextVar("open_bars", default=None)
_IS_SHOWN = ContextVar("is_shown", default=True)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield ``advance(n)``, which reports ``n`` more of ``total`` units done.

    A terminal or notebook gets a bar that vanishes at the end; nested calls stack their bars.
    A log gets a plain line now and then, so that quick work leaves nothing in it.
    """
    if not _IS_SHOWN.get():
        yield lambda _: None
        return
    # In a notebook Rich draws with ipywidgets, which may be absent.
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    if not (console.is_jupyter or console.file.isatty()):
        yield _lines(description, total)
        return
    with _bars(console) as bars:
        task = bars.add_task(printable(description), total=total)
        try:
            yield lambda count: bars.advance(task, count)
        finally:
            bars.remove_task(task)


def hide_progress() -> None:
    """From now on, and in this thread alone: the terminal belongs to another."""
    _IS_SHOWN.set(False)


def note(message: str) -> None:
    """Tell the user something about the work, as opposed to its result."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def _bars(console: Console) -> Iterator[Progress]:
    if (outer := _OPEN_BARS.get()) is not None:
        yield outer
        return
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    token = _OPEN_BARS.set(bars)
    try:
        bars.start()
        yield bars
    finally:
        _OPEN_BARS.reset(token)
        bars.stop()


def _lines(description: str, total: int | None) -> Callable[[int], None]:
    done, last, pause = 0, time.monotonic(), _SECONDS_BETWEEN_LINES

    def advance(count: int) -> None:
        nonlocal done, last, pause
        done += count
        if time.monotonic() - last >= pause:
            last, pause = time.monotonic(), 1.3 * pause
            share = f"{done / total:.0%}" if total else done
            note(f"{description}: {share}")

    return advance
