"""The functions of a file's ``Equations``: to trace, to run in NumPy, and to explain a failure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.equations import Linearisation, Parameters
from tinbergen.models.modfile.graph import Residual
from tinbergen.models.modfile.steady_solver import Solver
from tinbergen.models.modfile.tape import Tape
from tinbergen.models.parameters import stacked
from tinbergen.models.steady_state import TOLERANCE
from tinbergen.numerics.solver.system import Incidence, LinearSystem

_ARITHMETIC = "Look for a division by zero, or the log or root of a negative number."


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Holds nothing of the graph, so it is cheap to keep and to send to another process.

    Attributes:
        tape: From the solver's unknowns and the parameters to the steady state, the residuals of
            ``verified`` and then ``conditions``, and the four matrices.
        parameters: The tape's parameters in order, and where each is declared.
        variables: The columns in order, and where the steady state of each is given.
        conditions: Zero where MATLAB code takes the path that it was followed along.
        tolerance: The largest residual that is accepted.
    """

    tape: Tape
    solver: Solver | None
    incidence: Incidence
    parameters: Mapping[str, Place | None]
    variables: Mapping[str, Place | None]
    shocks: Sequence[str]
    rows: Sequence[Residual]
    verified: Sequence[Residual]
    conditions: Sequence[Residual]
    tolerance: float
    in_logs: bool

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """Equal for evaluators that compute the same function."""
        return self.tape.key, self.solver and self.solver.key, self.tolerance, len(self.conditions)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evaluator) and self.key == other.key

    def linearise(self, parameters: Parameters) -> Linearisation:
        """See ``Equations``."""
        levels, lagged, current, led, shock = _arrays(self, stacked(parameters, [*self.parameters]))
        return Linearisation(levels, LinearSystem(lagged, current, led, shock, self.incidence))

    def on_host(self, points: Sequence[Mapping[str, float]]) -> Iterator[Linearisation]:
        """See ``Equations``."""
        vectors = np.array([[point[name] for name in self.parameters] for point in points], float)
        unknowns = self.solver(vectors[0], np) if self.solver else np.zeros(0)
        for vector in vectors:
            levels, _, lagged, current, led, shock = self.tape(np.append(unknowns, vector), np)
            yield Linearisation(levels, LinearSystem(lagged, current, led, shock, self.incidence))

    def check(self, parameters: Mapping[str, float]) -> None:
        """See ``Equations``."""
        for name, place in self.parameters.items():
            if math.isnan(parameters[name]):
                raise TinbergenError(f"the parameter '{name}' has no value", "Give it one.", place)
        vector = np.array([parameters[name] for name in self.parameters], float)
        unknowns = self.solver(vector, np) if self.solver else np.zeros(0)
        if self.solver and not np.isfinite(unknowns).all():
            raise self.solver.failure(vector)
        levels, residuals, *matrices = self.tape(np.concatenate([unknowns, vector]), np)
        residuals, broken = np.split(residuals, [len(self.verified)])
        for position in np.flatnonzero(broken).tolist():
            cause = "at these values the MATLAB code takes another path than at the calibration"
            fix = "If that path leads to a steady state, set the values when the model is loaded."
            raise TinbergenError(cause, fix, self.conditions[position].place)
        for (name, place), level in zip(self.variables.items(), levels, strict=True):
            if not math.isfinite(level):
                what = f"the log of '{name}', for loglinear," if self.in_logs else f"'{name}'"
                raise TinbergenError(f"the steady state of {what} is {level}", _ARITHMETIC, place)
        columns = [[name + date for name in self.variables] for date in ("(-1)", "", "(+1)")]
        for names, matrix in zip([*columns, self.shocks], matrices, strict=True):
            for i, j in np.argwhere(~np.isfinite(matrix)):
                cause = f"the coefficient on {names[j]} in {self.rows[i]} is {matrix[i, j]}"
                raise TinbergenError(cause, _ARITHMETIC, self.rows[i].place)
        self._check_residuals(residuals)

    def _check_residuals(self, residuals: np.ndarray) -> None:
        errors = np.where(np.isnan(residuals), np.inf, np.abs(residuals))
        if not (errors > TOLERANCE).any():
            return
        worst = int(np.argmax(errors))
        row = self.verified[worst]
        cause = f"the steady state does not solve {row}: it is off by {residuals[worst]:.3g}"
        if errors[worst] > self.tolerance:
            fix = (
                "Correct steady_state_model, where a variable that is left out counts as its "
                "initval; or look for a unit root with a drift."
            )
            raise TinbergenError(cause, fix, row.place)
        warn(f"{cause}, which the file's options allow", row.place)


@partial(jax.jit, static_argnums=0)
def _arrays(evaluator: Evaluator, parameters: Float[Array, " parameter"]) -> list[Array]:
    inputs = parameters
    if evaluator.solver:
        inputs = jnp.concatenate([evaluator.solver(parameters, jnp), parameters])
    levels, residuals, *matrices = evaluator.tape(inputs, jnp)
    count, checks = len(evaluator.verified), []
    if evaluator.solver:
        checks.append(jnp.isfinite(levels).all())
    if count and evaluator.tolerance < math.inf:
        checks.append(jnp.all(jnp.abs(residuals[:count]) <= evaluator.tolerance))
    if evaluator.conditions:
        checks.append(jnp.all(residuals[count:] == 0))
    if not checks:
        return [levels, *matrices]
    valid = reduce(jnp.logical_and, checks)
    return [jnp.where(valid, array, jnp.nan) for array in (levels, *matrices)]
