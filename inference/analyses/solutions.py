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

from tinbergen.base.errors import Place, TinbergenError, check_choice, require_memory, suggest, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.draws import Batch, Draws, Over, Source, evenly_spaced, take
from tinbergen.models.common_units import CommonUnits, Units, held_as, in_common_terms
from tinbergen.models.declarations import for_estimation
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved, solve_each, solve_point
from tinbergen.models.specs import TERMS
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
    terms = {name: held_as(name) for name in TERMS if held_as(name) in model.variables}
    known = terms or {name: name for name in model.variables}
    names = [variables] if isinstance(variables, str) else list(variables or known)
    for name in names:
        if name not in known:
            cause = (
                f"the model {model.name} has no {'common term' if terms else 'variable'} '{name}'"
            )
            raise TinbergenError(cause, suggest(str(name), known))
    return names, model.positions(tuple(known[name] for name in names))


def in_units(draws: Draws, units: Units, data: Observations | None = None) -> Draws:
    """The draws as they are or, in "common" units, of a model that reports its common terms.

    A run's own data give the removed means, unless there are others.
    """
    check_choice("units", units, Units)
    if units == "model":
        return draws
    data = draws.data(None) if data is None and draws.is_run else data
    common = CommonUnits.of(draws.centre, data)
    if relative := [name for name in common.names if not common.terms[name].has_level]:
        warn(
            f"neither the model nor its data give a level to {' or '.join(relative)}, so the "
            f"result is a deviation from the mean. A constant in the term states one, as in "
            f"'term {relative[0]} = {draws.model.policy.terms[relative[0]]} + 2.5'.",
            Place(draws.model.name),
        )
    return replace(draws, model=in_common_terms(draws.model, common))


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
