"""Running the analyses of a page, so that a refusal leaves the others standing."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import xarray as xr

from tinbergen.base.errors import TinbergenError, held_back, printable, warn
from tinbergen.base.progress import hide_progress

Result = TypeVar("Result")


@dataclass
class Parts:
    """Keeps each part's refusal or warnings, so that the page can show them in their place.

    Attributes:
        cautions: What is wrong with the runs themselves. Every analysis repeats that, but the
            reader is told once, at the start.
    """

    cautions: Sequence[str]
    omitted: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def attempt(
        self, part: str, analysis: Callable[..., xr.Dataset], *arguments: object, **options: object
    ) -> xr.Dataset | None:
        """The result of the analysis, or None if it was refused."""
        result = None
        with held_back() as said:
            try:
                result = analysis(*arguments, **options)
            except TinbergenError as error:
                self.omitted[part] = reason_for(error)

        cautions = tuple(map(printable, self.cautions))
        self.remarks[part] = [text for text in said if not text.endswith(cautions)]
        for text in self.remarks[part]:
            warn(text)
        return result


class Background:
    """A second thread, which works through its tasks in order while this one goes on.

    Python runs one of them at a time, but XLA compiles and computes outside that lock.
    """

    def __init__(self, thread: ThreadPoolExecutor) -> None:
        self._thread = thread

    def begin(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """A stand-in for the task: it waits, and then warns, raises or returns as the task did.

        So what the user sees does not depend on which thread is ahead.
        """
        warned: list[str] = []

        def work() -> Result:
            with held_back() as said:
                try:
                    return task()
                finally:
                    warned.extend(said)

        def finish() -> Result:
            try:
                return future.result()
            finally:
                for text in warned:
                    warn(text)

        future = self._thread.submit(work)
        return finish


@contextmanager
def in_background() -> Iterator[Background]:
    """An error or Ctrl-C does not wait for the task at hand, and the others are dropped."""
    thread = ThreadPoolExecutor(1, initializer=hide_progress)
    try:
        # A library that changes the filters of warnings in both threads may leave them changed.
        with warnings.catch_warnings():
            yield Background(thread)
    finally:
        thread.shutdown(wait=False, cancel_futures=True)


def reason_for(error: TinbergenError) -> str:
    """A refusal as a clause that can end a sentence."""
    return f"{error.cause}. {error.fix}".rstrip(". ")
