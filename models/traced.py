"""A user's Python function, traced once: later changes to its global variables do not reach it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Bool, Float

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.models.outline import outline
from tinbergen.numerics.solver.system import Incidence, LinearSystem


@dataclass(frozen=True)
class Written:
    """The function as the user gave it, and the names that it may use."""

    function: Callable[..., Any]
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    place: Place

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names in each argument: lagged, current and led variables, shocks, parameters."""
        return (self.variables,) * 3 + (self.shocks, self.parameters)

    def __call__(self, *vectors: Any) -> dict[str, Any]:
        """The residuals by name."""
        named = (_Named(*pair, self.place) for pair in zip(self.groups, vectors, strict=True))
        result = self.function(*named)
        if isinstance(result, Mapping):
            return dict(result)
        return {f"equation {number}": entry for number, entry in enumerate(result, 1)}


class Traced:
    """What the function computed when this was made.

    Attributes:
        names: Those of the equations.
        incidence: Which arguments each equation reads.
    """

    def __init__(self, written: Written) -> None:
        self.written = written
        self.names, program = _trace(written)
        self._program: ClosedJaxpr | None = program
        self._outline = outline(program)
        edges = np.cumsum([len(group) for group in written.groups])
        self.incidence = Incidence(*np.split(_dependence(program.jaxpr), edges, axis=1)[:4])

    def residuals(self, *vectors: Any) -> Float[Array, " equation"]:
        """From the lagged, current and led variables, the shocks and the parameters."""
        scalars = (entry for vector in vectors for entry in jnp.unstack(jnp.asarray(vector, float)))
        return jnp.array(jaxpr_as_fun(self._unchanged_program())(*scalars), float)

    def static(self, point: Array, values: Array) -> tuple[Array, Array]:
        """The residuals at a constant point, and their Jacobian."""

        def at(x: Array) -> Array:
            return self.residuals(x, x, x, jnp.zeros(len(self.written.shocks)), values)

        return at(point), jax.jacfwd(at)(point)

    def system(self, point: Array, values: Array) -> LinearSystem:
        """The first derivatives at a constant point."""
        arguments = (point, point, point, jnp.zeros(len(self.written.shocks)), values)
        lagged, current, led, shock = jax.jacfwd(self.residuals, (0, 1, 2, 3))(*arguments)
        return LinearSystem(lagged, current, led, shock, self.incidence)

    def __getstate__(self) -> dict[str, Any]:
        # A program cannot be pickled, so another process traces its own on first use.
        return vars(self) | {"_program": None}

    def _unchanged_program(self) -> ClosedJaxpr:
        """The program. One traced on a worker may differ, and an inner one may share an array."""
        # In a new thread, JAX knows nothing of the trace that is under way in this one.
        with ThreadPoolExecutor(1) as thread:
            if self._program is None:
                self._program = thread.submit(_trace, self.written).result()[1]
            now = thread.submit(outline, self._program).result()
        if not now.matches(self._outline):
            raise TinbergenError(
                "the function no longer computes what it did when the model was made",
                "Make what changes a parameter, or make the model again. Workers need the same "
                "version of the function's module, with the same global variables.",
                self.written.place,
            )
        return self._program


def require_known(names: Iterable[str], known: Collection[str], place: Place) -> None:
    """Raise unless every name is among those known."""
    for name in names:
        if name not in known:
            raise TinbergenError(f"unknown name '{name}'", suggest(name, known), place)


class _Named:
    """Values by attribute or by key."""

    def __init__(self, names: Sequence[str], values: Any, place: Place) -> None:
        self.__values, self.__place = dict(zip(names, values, strict=True)), place

    def __getitem__(self, name: str) -> Any:
        require_known([name], self.__values, self.__place)
        return self.__values[name]

    __getattr__ = __getitem__


def _trace(written: Written) -> tuple[tuple[str, ...], ClosedJaxpr]:
    """The equations' names, and their program with one scalar for each name in each argument."""
    names: list[str] = []

    def traced(*vectors: list[Array]) -> list[Array]:
        residuals = written(*vectors)
        names.extend(residuals)
        return [jnp.reshape(jnp.asarray(entry, float), ()) for entry in residuals.values()]

    try:
        program = jax.make_jaxpr(traced)(*([np.float64(0)] * len(g) for g in written.groups))
    except TypeError as error:
        raise TinbergenError(
            f"the equations cannot be traced: {str(error).splitlines()[0]}",
            "Take (lag, now, lead, shock, parameter), return one number for each equation, and "
            "use jax.numpy in place of math, numpy and `if`.",
            written.place,
        ) from error
    # NumPy's arrays are copied, since the user may write to them later.
    constants = [c if isinstance(c, jax.Array) else np.array(c) for c in program.consts]
    return tuple(names), ClosedJaxpr(program.jaxpr, constants)


def _dependence(program: Any) -> Bool[np.ndarray, "output input"]:
    """Which inputs can reach each output. Too many would cost only time."""
    units = np.eye(len(program.invars), dtype=bool)
    reads = {id(variable): row for variable, row in zip(program.invars, units, strict=True)}
    nothing = np.zeros(len(units), bool)
    for step in program.eqns:
        reached = reduce(np.logical_or, (reads.get(id(v), nothing) for v in step.invars), nothing)
        reads |= dict.fromkeys(map(id, step.outvars), reached)
    return np.array([reads.get(id(variable), nothing) for variable in program.outvars])
