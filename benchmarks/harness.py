"""What every case shares: its settings, its rows, and one way to time and to check."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

BLOCK_SECONDS = 0.05


class Bench(NamedTuple):
    """The settings of a run. Its results and the peers' answers are kept in ``folder``."""

    folder: Path
    dynare: Path
    peers: Path
    release: Path | None
    device: str
    small: bool

    @property
    def seconds(self) -> float:
        """How long to go on repeating a short call."""
        return 0.1 if self.small else 2.0

    def size(self, full: int, small: int) -> int:
        return small if self.small else full

    def remember(self, name: str, work: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        """Do ``work`` once in a run, however many interpreters need its answer."""
        path = self.folder / f"{name}.json"
        if not path.exists():
            path.write_text(to_json(work()))
        return json.loads(path.read_text())

    def same_as_before(self, name: str, ours: ArrayLike, tolerance: float) -> str:
        """Check an answer against the run's first, from the other path or another interpreter."""
        is_first = not (self.folder / f"first-{name}.json").exists()
        first = self.remember(f"first-{name}", lambda: {"answer": ours})
        return "" if is_first else agree(ours, first["answer"], tolerance)


class Row(NamedTuple):
    """One line of the table.

    Attributes:
        ours, theirs: Seconds for the same work.
        compiling: Seconds of ours spent compiling, from an empty cache.
        target: The least ``theirs / ours`` that we aim for.
        note: How closely the two answers agree, and other figures.
    """

    work: str
    ours: float
    compiling: float | None = None
    peer: str = ""
    theirs: float | None = None
    target: float | None = None
    note: str = ""

    def beside(self, peer: str, theirs: float, target: float | None, note: str) -> "Row":
        return self._replace(peer=peer, theirs=theirs, target=target, note=note)


class Timed(NamedTuple):
    """A call's result, its seconds, and how many more the first call took."""

    result: Any
    seconds: float
    compiling: float | None


class Finished(NamedTuple):
    """A process that ended well."""

    output: str
    errors: str
    seconds: float
    peak_gigabytes: float


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda array: np.asarray(array).tolist())


def timed(work: Callable[[], Any], seconds: float) -> Timed:
    """The least mean time of a call over blocks of 50 ms, repeated for about ``seconds``.

    ``work`` must return only when its result is ready.
    """
    began = time.perf_counter()
    result = work()
    first, best = time.perf_counter() - began, np.inf
    deadline = time.perf_counter() + seconds
    while best == np.inf or time.perf_counter() < deadline:
        began, calls = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < BLOCK_SECONDS or not calls:
            work()
            calls += 1
        best = min(best, elapsed / calls)
    return Timed(result, best, max(first - best, 0.0))


def agree(ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> str:
    """Say how far apart two answers are, relative to 1 + their size; raise if it is too far."""
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    difference = np.max(np.abs(ours - theirs) / (1 + np.abs(ours)))
    if ours.shape != theirs.shape or not difference <= tolerance:
        raise AssertionError(f"the answers differ by {difference:.1e}:\n{ours}\n{theirs}")
    return f"equal to {max(difference, 1e-16):.0e}"


@contextmanager
def empty_cache() -> Iterator[dict[str, str]]:
    """The environment of a process that has never compiled anything."""
    with tempfile.TemporaryDirectory() as folder:
        yield {
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
        }


def run_process(command: Sequence[Any], folder: Path, environment: Mapping[str, str]) -> Finished:
    """Run a command in ``folder``; raise with what it printed if it fails."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env={**os.environ, **environment},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        finished = Finished(output.read(), errors.read(), seconds, gigabytes(usage.ru_maxrss))
    if process.returncode:
        printed = f"{finished.output[-2000:]}\n{finished.errors[-3000:]}"
        raise RuntimeError(f"{command[0]} ended with status {process.returncode}:\n{printed}")
    return finished


def gigabytes(max_rss: int) -> float:
    """``ru_maxrss`` counts bytes on macOS and kibibytes on Linux."""
    return max_rss * (1 if sys.platform == "darwin" else 1024) / 1e9
