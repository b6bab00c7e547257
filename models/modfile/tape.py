"""Evaluates part of a graph on NumPy or JAX.

On a CPU, JAX hands the operations as data to numerics/native/tape.cc, and compiles none of them.
A GPU and second derivatives trace them. In a large graph, operations of one kind and depth then
become one array operation, so the program grows with the depth of the equations and not with their
number.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import chain, groupby
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.expression import function_table
from tinbergen.models.modfile.graph import Graph, Leaf, Node
from tinbergen.numerics.kernels.kernel import Arrays, Kernel, transposes, twinned
from tinbergen.numerics.native.calls import Native, Shape, real

_FEW = 500  # Up to about this many operations, XLA compiles scalars faster than gathers.

# fmt: off
NATIVE_FUNCTIONS = (
    "+", "-", "*", "/", "^", "neg", "max", "min",
    "==", "!=", "<", ">", "<=", ">=", "sign", "abs",
    "exp", "log", "log10", "sqrt", "cbrt",
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "erf", "erfc", "normpdf", "normcdf", "norminv",
)
"""In the order of ``Function`` in tape.cc."""
# fmt: on

_STEEP_SOMEWHERE = ("log", "log10", "cbrt", "asin", "acos", "acosh", "atanh", "norminv")


class Pattern(NamedTuple):
    """An array of ``shape`` that holds ``nodes`` at the flat ``positions`` and zero elsewhere."""

    shape: tuple[int, ...]
    positions: Sequence[int]
    nodes: Sequence[Node]

    @classmethod
    def vector(cls, nodes: Sequence[Node]) -> "Pattern":
        """The nodes, one after the other."""
        return cls((len(nodes),), range(len(nodes)), nodes)

    @classmethod
    def matrix(cls, rows: int, columns: int, cells: Mapping[tuple[int, int], Node]) -> "Pattern":
        """The nodes at their rows and columns."""
        return cls((rows, columns), [i * columns + j for i, j in cells], list(cells.values()))

    @property
    def mask(self) -> np.ndarray:
        """Where the nodes are."""
        mask = np.zeros(self.shape, bool)
        mask.flat[list(self.positions)] = True
        return mask


class _Batch(NamedTuple):
    """One function on many operands: each an array of constants or of earlier positions."""

    function: str
    operands: tuple[np.ndarray, ...]


class _Output(NamedTuple):
    """``constants``, with the slots ``sources`` times ``signs`` at the flat ``positions``."""

    constants: np.ndarray
    positions: np.ndarray
    sources: np.ndarray
    signs: np.ndarray


class Program(NamedTuple):
    """A tape as tape.cc takes it. The slots hold the inputs, the constants, then the steps."""

    constants: Float[np.ndarray, " constant"]
    steps: Int[np.ndarray, "step 3"]
    """The function, and the slots of its first and last arguments."""
    cells: Int[np.ndarray, "cell 4"]
    """The array, the flat position in it, the slot and the sign."""
    lengths: Int[np.ndarray, " array"]


class Tape:
    """A function from a vector of the ``inputs`` to one array for each pattern.

    Attributes:
        key: Equal for tapes that compute the same function.
    """

    def __init__(self, graph: Graph, inputs: Sequence[Leaf], patterns: Sequence[Pattern]) -> None:
        slots = {graph.leaf(*leaf): slot for slot, leaf in enumerate(inputs)}
        self._inputs = len(slots)
        roots = [_unsigned(graph, node) for pattern in patterns for node in pattern.nodes]
        self._levels = _schedule(graph, roots, slots)
        self._size = len(slots)
        self._outputs = [_output(graph, pattern, slots) for pattern in patterns]
        self.key = self._digest(inputs)

    def __call__(self, inputs: Any, xp: ModuleType) -> list[Any]:
        """Evaluate on ``numpy``, where invalid operations give NaN quietly, or ``jax.numpy``."""
        if xp is jnp:
            arrays = _kernel(self)(jnp.asarray(inputs, float))
            return [
                a.reshape(o.constants.shape) for a, o in zip(arrays, self._outputs, strict=True)
            ]
        with np.errstate(all="ignore"):
            values = self._level_by_level(np.asarray(inputs, float), np)
        return [_place(output, values, np) for output in self._outputs]

    def traced(self, inputs: Float[Array, " input"]) -> list[Array]:
        """The flat arrays in JAX's own operations."""
        is_small = self._size <= _FEW
        values = self._one_by_one(list(inputs)) if is_small else self._level_by_level(inputs, jnp)
        return [_place(output, values, jnp).ravel() for output in self._outputs]

    def program(self) -> Program:
        """The same operations as data."""
        batches = list(chain.from_iterable(self._levels))
        numbers = [a for batch in batches for a in batch.operands if not _are_positions(a)]
        numbers += [output.constants[output.constants != 0] for output in self._outputs]
        constants = np.unique(np.concatenate(numbers))

        def slots(operand: np.ndarray) -> np.ndarray:
            if _are_positions(operand):
                return np.where(operand < self._inputs, operand, operand + len(constants))
            return self._inputs + np.searchsorted(constants, operand)

        def rows(*columns: Any) -> np.ndarray:
            return np.column_stack(np.broadcast_arrays(*columns)).astype(int)

        steps = [np.zeros((0, 3), int)]
        for function, operands in batches:
            code = NATIVE_FUNCTIONS.index(function)
            steps.append(rows(code, slots(operands[0]), slots(operands[-1])))
        cells = []
        for array, output in enumerate(self._outputs):
            fixed = np.flatnonzero(output.constants)
            cells.append(rows(array, fixed, slots(output.constants.flat[fixed]), 1))
            cells.append(rows(array, output.positions, slots(output.sources), output.signs))
        lengths = np.array([output.constants.size for output in self._outputs])
        return Program(constants, np.vstack(steps), np.vstack(cells), lengths)

    def _one_by_one(self, values: list[Any]) -> list[Any]:
        for function, operands in chain.from_iterable(self._levels):
            columns = ([values[p] for p in a] if _are_positions(a) else a for a in operands)
            values += [*map(_traced_functions()[function], *columns)]
        return values

    def _level_by_level(self, inputs: Any, xp: ModuleType) -> Any:
        functions = _traced_functions() if xp is jnp else function_table(np)
        values, filled = xp.concatenate([inputs, np.zeros(self._size - len(inputs))]), len(inputs)
        for level in self._levels:
            parts = []
            for function, operands in level:
                columns = (_take(values, a) if _are_positions(a) else a for a in operands)
                parts.append(functions[function](*columns))
            results = xp.concatenate(parts)
            if xp is jnp:
                values = jax.lax.dynamic_update_slice(values, results, (filled,))
            else:
                values[filled : filled + len(results)] = results
            filled += len(results)
        return values

    def _digest(self, inputs: Sequence[Leaf]) -> str:
        batches = [batch for level in self._levels for batch in level]
        arrays = [a for batch in batches for a in batch.operands]
        arrays += [a for output in self._outputs for a in output]
        layout = inputs, [b.function for b in batches], [(a.shape, a.dtype.kind) for a in arrays]
        digest = hashlib.sha256(repr(layout).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()


@lru_cache(maxsize=64)
def _kernel(tape: Tape) -> Kernel[list[Array]]:
    """The flat arrays, whose change is one sweep forwards and whose gradient one backwards."""
    program = tape.program()

    def arrays(*_: tuple[int, ...]) -> list[Shape]:
        return [real(length) for length in program.lengths.tolist()]

    def push_forward(point: Array, direction: Array) -> list[Array]:
        return jax.jvp(tape.traced, (point,), (direction,))[1]

    def pull_back(point: Array, *gradients: Array) -> Array:
        return jax.vjp(tape.traced, point)[1](list(gradients))[0]

    value = twinned(tape.traced, Native("tape", arrays, *program))
    forward = twinned(push_forward, Native("tape_forward", arrays, *program))
    backward = twinned(pull_back, Native("tape_backward", lambda x, *_: real(*x), *program))
    transposes(forward, backward)

    @value.defjvp
    def _(primals: Arrays, tangents: Arrays) -> tuple[list[Array], list[Array]]:
        return value(*primals), forward(*primals, *tangents)

    return value


def _unsigned(graph: Graph, node: Node) -> Node:
    """An output's leading minus costs no operation: it is applied as the output is filled."""
    return graph.negated(node) or node


def _schedule(graph: Graph, roots: Sequence[Node], slots: dict[Node, int]) -> list[list[_Batch]]:
    """The operations by depth, alike ones in one batch. Each result is added to ``slots``."""
    depth: dict[Node, int] = {}
    for node in graph.below(roots):
        if arguments := graph.arguments[node]:
            depth[node] = 1 + max(depth.get(argument, 0) for argument in arguments)

    def kind(node: Node) -> tuple[int, str, list[bool]]:
        are_constant = [argument in graph.constants for argument in graph.arguments[node]]
        return depth[node], graph.functions[node], are_constant

    def operand(nodes: Sequence[Node]) -> np.ndarray:
        lookup = graph.constants if nodes[0] in graph.constants else slots
        return np.array([lookup[node] for node in nodes])

    levels: list[list[_Batch]] = [[] for _ in range(max(depth.values(), default=0))]
    for (level, function, _), members in groupby(sorted(depth, key=kind), key=kind):
        nodes = list(members)
        columns = zip(*(graph.arguments[node] for node in nodes), strict=True)
        levels[level - 1].append(_Batch(function, tuple(map(operand, columns))))
        for node in nodes:
            slots[node] = len(slots)
    return levels


def _output(graph: Graph, pattern: Pattern, slots: Mapping[Node, int]) -> _Output:
    constants = np.zeros(pattern.shape)
    positions, sources, signs = [], [], []
    for position, node in sorted(zip(pattern.positions, pattern.nodes, strict=True)):
        if node in graph.constants:
            constants.flat[position] = graph.constants[node]
            continue
        source = _unsigned(graph, node)
        positions.append(position)
        sources.append(slots[source])
        signs.append(1.0 if source == node else -1.0)
    return _Output(constants, np.array(positions, int), np.array(sources, int), np.array(signs))


def _are_positions(operand: np.ndarray) -> bool:
    return operand.dtype.kind == "i"


def _take(values: Any, positions: np.ndarray) -> Any:
    if isinstance(values, list):
        return jnp.stack([values[p] for p in positions])
    if isinstance(values, np.ndarray):
        return values[positions]
    return values.at[positions].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _place(output: _Output, values: Any, xp: ModuleType) -> Any:
    constants, positions, sources, signs = output
    if not len(positions):
        return xp.array(constants)
    entries = signs * _take(values, sources)
    if xp is np:
        result = constants.copy()
        result.flat[positions] = entries
        return result
    cells = jnp.asarray(constants.ravel()).at[positions]
    flat = cells.set(
        entries,
        unique_indices=True,
        indices_are_sorted=True,
        mode="promise_in_bounds",
        wrap_negative_indices=False,
    )
    return flat.reshape(constants.shape)


@cache
def _traced_functions() -> Mapping[str, Callable[..., Any]]:
    """Their derivatives are zero where they do not exist.

    Fixed parameters travel in one vector with estimated ones. An infinite derivative in one of
    them, as of a square root at zero, would turn its zero tangent into NaN.
    """
    table = function_table(jnp)
    steep = {name: _with_finite_slope(table[name]) for name in _STEEP_SOMEWHERE}
    return {**table, **steep, "^": _power, "sqrt": lambda base: _power(base, 0.5)}


def _with_finite_slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    safe = jax.custom_jvp(lambda x: function(x))

    @safe.defjvp
    def _(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        _, slope = jax.jvp(function, primals, (jnp.ones_like(*primals),))
        return safe(*primals), jnp.where(jnp.isfinite(slope), slope, 0.0) * tangents[0]

    return safe


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    return jnp.power(base, exponent)


@_power.defjvp
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    base, exponent = primals
    value = _power(base, exponent)
    steep = (base == 0) & (exponent < 1)
    in_base = jnp.where(steep, 0.0, exponent * _power(jnp.where(steep, 1.0, base), exponent - 1))
    in_exponent = value * jnp.log(jnp.where(base > 0, base, 1))
    return value, in_base * tangents[0] + in_exponent * tangents[1]
