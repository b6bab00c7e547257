"""The one way in which every check runs at a point or over draws, and reports its result.

The model is solved once for all draws, so the checks share that compiled code. Each then maps a
function of one solution over them.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import POINT_METHODS, Run, run_data, run_draws, run_model
from tinbergen.models.model import Model, ModelSolution
from tinbergen.models.targets.state_space import check_observable, with_measurement_errors
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.kernels.stein import MARGIN
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part

DRAWS = 500
QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)


class Solved(NamedTuple):
    """The solution at one draw or, with a leading axis on every array, at many.

    Attributes:
        stable: The law without its unit roots.
        stationary: For which variables ``stable`` is the whole story.
    """

    parameters: dict[str, Array]
    steady_state: Float[Array, " variable"]
    law: LawOfMotion
    stable: LawOfMotion
    stationary: Bool[Array, " variable"]

    def observed(self, model: Model) -> "Observed":
        """The observables as they are measured."""
        rows = model.positions(model.observables)
        law = with_measurement_errors(model, self.stable, self.parameters)
        status = jnp.where(self.stationary[rows].all(), int(Status.OK), int(Status.UNIT_ROOT))
        return Observed(self.steady_state[rows], law, status)


class Observed(NamedTuple):
    mean: Float[Array, " observable"]
    law: LawOfMotion
    status: Int[Array, ""]


@dataclass(frozen=True)
class Draws:
    """The valid solutions of a model, and how many draws of each status there were.

    Attributes:
        over: "point", "posterior" or "prior".
    """

    model: Model
    solved: Solved
    counts: Counter[Status]
    over: str

    def __len__(self) -> int:
        return len(self.solved.steady_state)

    def select(self, variables: str | Sequence[str] | None) -> tuple[list[str], np.ndarray]:
        """The variables asked for, by default all, and their rows in the solution."""
        known = self.model.variables
        names = [variables] if isinstance(variables, str) else [*(variables or known)]
        for name in names:
            if name not in known:
                cause = f"the model {self.model.name} has no variable '{name}'"
                raise TinbergenError(cause, suggest(name, known))
        return names, self.model.positions(tuple(names))

    def repeated(self, count: int) -> "Draws":
        """This many solutions, each draw used equally often. The counts stay those of the draws."""
        chosen = np.arange(count) * len(self) // count
        return replace(self, solved=jax.tree.map(lambda leaf: leaf[chosen], self.solved))

    def map(
        self, function: Callable[..., Any], *shared: Any, each: Any = (), **static: Any
    ) -> tuple[Any, "Draws"]:
        """``function(model, solved, *each, *shared, **static)`` at each draw, stacked in NumPy.

        The function returns a named tuple with a ``status``. Draws that are not OK leave the
        stack and the ``Draws`` returned with it, and enter the counts.
        """
        bound = _bind(function, tuple(static.items()))
        with progress("Checking draws", len(self)) as advance:
            result = map_chunks(
                bound, (self.model, shared), (self.solved, each), on_progress=advance
            )
        failures = Counter(Status(int(status)) for status in result.status if status != Status.OK)
        if not failures:
            return result, self
        valid = result.status == Status.OK
        if not valid.any():
            raise _nothing_valid(failures, self.model, self.over)
        result, solved = jax.tree.map(lambda leaf: leaf[valid], (result, self.solved))
        counts = self.counts + failures - Counter({Status.OK: failures.total()})
        return result, replace(self, solved=solved, counts=counts)

    def dataset(self, variables: Mapping[str, Any], coords: Mapping[str, Any]) -> xr.Dataset:
        """A check's result, with the number of ``draws`` of each status."""
        statuses = sorted(self.counts)
        if failed := [f"{self.counts[s]} {s.label}" for s in statuses if s != Status.OK]:
            total = self.counts.total()
            warn(f"of {total} {self.over} draws, the result leaves out {', '.join(failed)}")
        return xr.Dataset(
            {**variables, "draws": ("status", [self.counts[status] for status in statuses])},
            {**coords, "quantile": [*QUANTILES], "status": [status.label for status in statuses]},
            {
                "model": self.model.name,
                "over": self.over,
                "labels": json.dumps(dict(self.model.labels)),
            },
        )


def banded(name: str, dims: tuple[str, ...], values: np.ndarray | Array) -> dict[str, Any]:
    """The mean over the first axis under ``name``, and the quantiles under ``name_band``."""
    return {
        name: (dims, values.mean(axis=0)),
        f"{name}_band": (("quantile", *dims), np.quantile(values, QUANTILES, axis=0)),
    }


def model_of(subject: Model | Run, model: Model | None) -> Model:
    """The model itself, or that of a run. ``model`` is for the run of a model written in Python."""
    if isinstance(subject, Model):
        return subject
    if not isinstance(subject, xr.DataTree):
        cause = f"a check takes a model or a run, not a {type(subject).__name__}"
        raise TinbergenError(cause, "Pass what load_model, estimate or load_run returned.")
    return run_model(subject, model)


def data_of(subject: Model | Run, model: Model, data: Observations | None) -> Observations:
    """The data given, or else the run's own, in the model's order."""
    if data is None and isinstance(subject, Model):
        raise TinbergenError("this check needs data", "Pass load_data(model) after the model.")
    return check_observable(model, run_data(subject) if data is None else data)  # type: ignore[arg-type]


def solve_draws(
    subject: Model | Run,
    parameters: Mapping[str, float] | None,
    count: int,
    model: Model | None,
) -> Draws:
    """A model at its calibration, or at most ``count`` draws of a run, ``parameters`` fixed."""
    model = model_of(subject, model).at(parameters)
    if isinstance(subject, Model):
        return _at_point(model)
    stored = run_draws(subject, count)
    if stored.keys() - set(model.parameter_names) and "dsge-var" in subject.attrs["target"]:
        warn("this is a DSGE-VAR run: the check is of the DSGE model at its draws, not of the VAR")
    free = [name for name in model.parameter_names if name in stored.keys() - set(parameters or ())]
    if not free or subject.attrs["method"] in POINT_METHODS:
        return _at_point(model.at({name: stored[name][0] for name in free}))
    return solve_batch(model, {name: stored[name] for name in free}, "posterior")


def solve_batch(model: Model, parameters: Mapping[str, np.ndarray], over: str) -> Draws:
    """Solve the model at each draw. Those without a solution are counted by their cause."""
    model.require_closed()
    parameters = dict(parameters)
    solution = map_chunks(_solve, model, parameters)
    if (rejected := solution.status == Status.REJECTED).any():
        again = {name: values[rejected] for name, values in parameters.items()}
        named = map_chunks(_solve_and_name, model, again)
        for array, mended in zip(jax.tree.leaves(solution), jax.tree.leaves(named), strict=True):
            array[rejected] = mended
    statuses = solution.status
    counts = Counter(Status(int(status)) for status in statuses)
    if not counts[Status.OK]:
        raise _nothing_valid(counts, model, over)
    valid = jax.tree.map(lambda leaf: leaf[statuses == Status.OK], (parameters, solution))
    return Draws(model, _without_unit_roots(*valid), counts, over)


def _at_point(model: Model) -> Draws:
    solution = jax.tree.map(lambda leaf: np.asarray(leaf)[None], model.check())
    return Draws(model, _without_unit_roots({}, solution), Counter([Status.OK]), "point")


def _without_unit_roots(parameters: dict[str, Any], solution: ModelSolution) -> Solved:
    steady_state, law, _ = solution
    if np.abs(np.linalg.eigvals(law.transition)).max(initial=0.0) * MARGIN < 1:
        everywhere: Any = np.ones(steady_state.shape, bool)
        return Solved(parameters, steady_state, law, law, everywhere)
    return Solved(parameters, steady_state, law, *map_chunks(_stationary_part, None, law))


def _nothing_valid(counts: Counter[Status], model: Model, over: str) -> TinbergenError:
    ((status, _),) = counts.most_common(1)
    lead = "" if over == "point" else f"none of the {counts.total()} {over} draws is valid: "
    return TinbergenError(lead + status.cause, status.fix, Place(model.name))


def _solve(model: Model, parameters: dict[str, Array]) -> ModelSolution:
    return model.solve(parameters)


def _solve_and_name(model: Model, parameters: dict[str, Array]) -> ModelSolution:
    return model.solve(parameters, Effort.NAMED)


def _stationary_part(_: None, law: LawOfMotion) -> Any:
    return stationary_part(law)


@lru_cache(maxsize=64)
def _bind(function: Callable[..., Any], static: tuple[Any, ...]) -> Callable[[Any, Any], Any]:
    """The same object for the same options, so that its compiled code is found again."""
    return lambda shared, item: function(shared[0], item[0], *item[1], *shared[1], **dict(static))
