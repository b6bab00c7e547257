"""Checkpoints, from which an interrupted run goes on to the draws of an unbroken one."""

import hashlib
import io
import json
import time
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import platformdirs
from jaxtyping import PyTree

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.files import FileKind, PathLike, write_atomically
from tinbergen.base.progress import note
from tinbergen.inference.chart import Chart
from tinbergen.inference.density import Density, Records
from tinbergen.inference.runs.store import describe_model
from tinbergen.inference.settings import Settings
from tinbergen.numerics.native.calls import build_in_use

SECONDS_BETWEEN_WRITES = 5.0
_PROBES = 32
_KERNELS = "kernels"  # they decide the rounding, and with it the draws


def _is_checkpoint(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        return "identity.npy" in names and not names.isdisjoint({"stage.npy", "holds.npy"})
    return False


CHECKPOINT = FileKind("a checkpoint", _is_checkpoint)


class Walk(NamedTuple):
    """How far the chains have come: the stage, its chart, and its draws so far in pieces."""

    stage: int
    chart: Chart
    states: PyTree
    pieces: tuple[Records, ...] = ()

    @property
    def length(self) -> int:
        return sum(piece["z"].shape[1] for piece in self.pieces)

    def records(self, start: int = 0, stop: int | None = None) -> Records:
        """The [chain, draw, ...] records of this stage."""
        if not self.pieces:
            return {}
        return jax.tree.map(lambda *parts: np.concatenate(parts, 1)[:, start:stop], *self.pieces)

    def arrays(self) -> dict[str, Any]:
        """As a checkpoint stores it."""
        return {
            "stage": self.stage,
            **_by_number((self.chart, self.states)),
            **{f"record/{name}": values for name, values in self.records().items()},
        }


def _by_number(states: PyTree) -> dict[str, Any]:
    return {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}


def _in_form(form: PyTree, stored: dict[str, np.ndarray]) -> PyTree:
    leaves, structure = jax.tree.flatten(form)
    return jax.tree.unflatten(structure, [stored[f"state/{i}"] for i in range(len(leaves))])


class Checkpoint:
    """Keeps a sampler's state on disk while its ``with`` block runs, and after that block fails.

    The file lies beside ``out``. With no ``out`` it lies in the user's cache folder, under a name
    made from the model, the data and the settings. It is a zip archive, which has a checksum for
    each array. Any other file in its place is refused at once, and left as it is.
    """

    def __init__(self, identity: dict[str, Any], out: PathLike | None) -> None:
        self._identity = identity | {_KERNELS: build_in_use()}
        if out is None:
            folder = platformdirs.user_cache_path("tinbergen", appauthor=False) / "checkpoints"
            self.path = folder / f"{digest(identity)}.checkpoint"
        else:
            self.path = Path(f"{out}.checkpoint").expanduser()
        self._stored = self._read() if self.path.exists() else None
        self._unwritten: Callable[[], dict[str, Any]] | None = None
        self._due = time.monotonic() + SECONDS_BETWEEN_WRITES
        self._has_warned = False

    def resume(self, fresh: Walk) -> Walk:
        """The stored walk, or else ``fresh``, which also shows the form of the states."""
        if (stored := self._stored) is None or "stage" not in stored:
            return fresh
        chart, states = _in_form((fresh.chart, fresh.states), stored)
        records = {
            name.removeprefix("record/"): array
            for name, array in stored.items()
            if name.startswith("record/")
        }
        note(f"Resuming from {self.path}")
        return Walk(int(stored["stage"]), chart, states, (records,) if records else ())

    def resume_tree(self, name: str, form: PyTree) -> PyTree | None:
        """The pytree of this form that was stored under this name, if there is one."""
        if (stored := self._stored) is None or stored.get("holds") != name:
            return None
        note(f"Resuming from {self.path}")
        return _in_form(form, stored)

    def update(self, walk: Walk) -> None:
        """Take note of a walk."""
        self._keep(walk.arrays)

    def update_tree(self, name: str, tree: PyTree) -> None:
        """Take note of a pytree of arrays, in place of a walk."""
        self._keep(lambda: {"holds": name, **_by_number(tree)})

    def _keep(self, arrays: Callable[[], dict[str, Any]]) -> None:
        """Write now and then, for at most a fiftieth of the time."""
        self._unwritten = arrays
        if (began := time.monotonic()) >= self._due:
            self._write()
            ended = time.monotonic()
            self._due = ended + max(SECONDS_BETWEEN_WRITES, 50 * (ended - began))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            with suppress(OSError):
                if _is_checkpoint(self.path):
                    self.path.unlink()
            return
        self._write()
        if self.path.exists():
            note(f"The same command or call will resume from {self.path}")

    def _write(self) -> None:
        if self._unwritten is None:
            return
        buffer = io.BytesIO()
        np.savez(buffer, identity=json.dumps(self._identity), **self._unwritten())
        try:
            write_atomically(self.path, buffer.getvalue(), CHECKPOINT)
            self._unwritten = None
        except TinbergenError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(f"no new checkpoint was saved: {error.cause}")

    def _read(self) -> dict[str, np.ndarray]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                stored = dict(archive)
            identity = json.loads(str(stored["identity"]))
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise TinbergenError(
                f"{self.path} cannot be read as the checkpoint of this run",
                "Move it away or delete it to start afresh, or save this run elsewhere.",
            ) from error
        changed = [name for name, value in self._identity.items() if identity.get(name) != value]
        if changed == [_KERNELS]:
            changed = [f"{_KERNELS}: it had {identity.get(_KERNELS)}, not {build_in_use()}"]
        if changed:
            raise TinbergenError(
                f"the checkpoint {self.path} is from a run that differs in: {', '.join(changed)}",
                "Repeat that run to finish it, delete the checkpoint, or save this run elsewhere.",
            )
        return stored


def identify(density: Density, settings: Settings) -> dict[str, Any]:
    """All that a run depends on, as JSON values under names that a message can use."""
    target = density.target
    model = describe_model(target.model)
    if model["source"] is None:
        model["values"] = _probe(density)
    priors = {name: str(prior) for name, prior in target.priors.items()}
    data = target.data
    series = [np.asarray(data.values).tolist(), data.names, data.scored_labels]
    if data.durations is not None:
        series.append(data.durations.tolist())
    return {
        "model": digest([model, priors, target.start, target.settings]),
        "data": digest(series),
        **settings.as_json(),
        "release of tinbergen": version("tinbergen"),
    }


def _probe(density: Density) -> list[str]:
    """A Python function has no text to compare, so it is known by its density at some points.

    They lie inside the priors' supports, from very near the start to far from it.
    """
    start = density.start
    centre = np.nan_to_num(density.coordinates.unconstrain(start), posinf=0, neginf=0)
    distances = np.geomspace(1e-3, 3, _PROBES)[:, None]
    positions = centre + distances * np.random.default_rng(0).normal(size=(_PROBES, len(start)))
    values = np.asarray(density.through(density.coordinates, positions).value)
    if not np.isfinite(values).any():
        return [uuid.uuid4().hex]  # nothing is known of this model, so no other is taken for it
    return [f"{value:.10g}" for value in values]


def digest(value: object) -> str:
    """A short hash of JSON values."""
    return hashlib.sha256(json.dumps(value, default=float).encode()).hexdigest()[:24]
