"""What the checks share: the model solved at a point or over draws, and the form of a result.

The model is solved once for all draws, so the checks share that compiled code. Each then maps a
function of one solution over the valid ones.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Int

from tinbergen.base.errors import Place, TinbergenError, require_memory, suggest, warn
from tinbergen.inference.draws import Batch, Draws, Over, Source, evenly_spaced, take
from tinbergen.models.declarations import for_estimation
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved, solve_each, solve_point
from tinbergen.numerics.kernels.batching import CPU_CHUNK
from tinbergen.numerics.status import Status

DRAWS = 500
QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
_COPIES = 3  # of each number at the peak: as computed, among the valid draws, and sorted for bands

Values = TypeVar("Values")
Result = TypeVar("Result")


@dataclass(frozen=True)
class ValidDraws(Generic[Values]):
    """Values at the draws that have come through so far, and the number of draws of each status."""

    model: Model
    over: Over
    values: Values
    counts: Counter[Status]

    @staticmethod
    def of(batch: Batch[Result], model: Model, over: Over) -> "ValidDraws[Result]":
        """The valid part of a batch or, if there is none, an error with the commonest cause."""
        counts = batch.counts()
        if not counts[Status.OK]:
            ((status, _),) = counts.most_common(1)
            lead = "" if over == "point" else f"none of the {len(batch)} {over} draws is valid: "
            raise TinbergenError(lead + status.cause, status.fix, Place(model.name))
        return ValidDraws(model, over, batch.kept(), counts)

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.values)[0])

    def repeated(self, count: int) -> "ValidDraws[Values]":
        """This many values, each draw used equally often. The counts stay those of the draws."""
        return replace(self, values=take(self.values, evenly_spaced(count, len(self))))

    def map(
        self, function: Callable[..., Result], *shared: Any, each: Sequence[Any] = (), **static: Any
    ) -> "ValidDraws[Result]":
        """``function(model, *shared, values, *each, **static)`` at each draw.

        It returns a named tuple with a ``status``. Draws that fail now join the counts.
        """
        shared, points = (self.model, *shared), (self.values, *each)
        batch = Batch.of(function, shared, points, effort=None, label="Checking draws", **static)
        valid = ValidDraws.of(batch, self.model, self.over)
        counts = self.counts + valid.counts - Counter({Status.OK: len(batch)})
        return replace(valid, counts=counts)

    def dataset(self, variables: Mapping[str, Any], coords: Mapping[str, Any]) -> xr.Dataset:
        """A check's result, with the number of ``draws`` of each status."""
        counts = {status.label: self.counts[status] for status in sorted(self.counts)}
        failed = [f"{count} {label}" for label, count in counts.items() if label != Status.OK.label]
        if failed:
            total = self.counts.total()
            warn(f"of {total} {self.over} draws, the result leaves out {', '.join(failed)}")
        labels = json.dumps(dict(self.model.labels))
        about = {"model": self.model.name, "over": self.over, "labels": labels}
        return xr.Dataset(
            {**variables, "draws": ("status", list(counts.values()))},
            {**coords, "quantile": list(QUANTILES), "status": list(counts)},
            about | self.model.frequency.attrs,
        )


def draws_for_data(source: Source, model: Model | None, count: int | None = None) -> Draws:
    """``Draws.of``, with a file's model as its ``estimation`` finds it: that is what meets data."""
    source = for_estimation(source) if isinstance(source, Model) else source
    return Draws.of(source, model=model, count=count)


def solve_draws(draws: Draws) -> ValidDraws[Solved]:
    """The model's solutions. At a single point, to have none is an error that gives the cause."""
    warn_if_dsge_var(draws)
    if draws.is_point or not draws.drawn:
        model = draws.centre
        solved = jax.tree.map(lambda leaf: np.asarray(leaf)[None], solve_point(model))
        return ValidDraws.of(Batch(solved, solved.status), model, "point")

    require_room(f"solutions at {len(draws):,} draws", len(draws), solution_size(draws.model))
    solved = solve_each(draws.model, draws.drawn)
    return ValidDraws.of(Batch(solved, np.asarray(solved.status)), draws.model, draws.over)


def warn_if_dsge_var(draws: Draws) -> None:
    """The model's solution says nothing about the VAR, which is what was fitted to the data."""
    if draws.is_dsge_var:
        subject = "a DSGE-VAR run" if draws.is_run else "a DSGE-VAR"
        warn(f"this is {subject}: the result is of the DSGE model at its values, not of the VAR")


def select_variables(
    model: Model, variables: str | Sequence[str] | None
) -> tuple[list[str], Int[np.ndarray, " chosen"]]:
    """The variables asked for, by default all, and their rows in the solution."""
    names = [variables] if isinstance(variables, str) else list(variables or model.variables)
    for name in names:
        if name not in model.variables:
            cause = f"the model {model.name} has no variable '{name}'"
            raise TinbergenError(cause, suggest(str(name), model.variables))
    return names, model.positions(tuple(names))


def banded(name: str, dims: tuple[str, ...], values: np.ndarray | Array) -> dict[str, Any]:
    """The mean over the first axis under ``name``, and the quantiles under ``name_band``."""
    return {
        name: (dims, values.mean(axis=0)),
        f"{name}_band": (("quantile", *dims), np.quantile(values, QUANTILES, axis=0)),
    }


def solution_size(model: Model) -> int:
    """How many numbers the four matrices of one law of motion have."""
    variables, states = len(model.equations.variables), len(model.equations.incidence.states)
    return (variables + states) * (states + len(model.shocks))


def require_room(what: str, count: int, kept: int, working: int = 0) -> None:
    """Refuse a result that will not fit in memory.

    Args:
        count: The number of draws or paths.
        kept: How many numbers are kept of each.
        working: How many more each needs while its chunk is computed.
    """
    count, kept, working = int(count), int(kept), int(working)  # NumPy's integers would overflow
    numbers = _COPIES * (count * kept + min(count, CPU_CHUNK) * working)
    require_memory(8 * numbers, what, "Ask for fewer draws, paths, periods or variables.")
