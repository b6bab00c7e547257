"""Evaluates part of a graph on NumPy or JAX.

In a large graph, operations of one kind and depth become one array operation, so the traced
program grows with the depth of the equations and not with their number.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import chain, groupby
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tinbergen.base.expression import function_table
from tinbergen.models.modfile.graph import Graph, Leaf, Node

_FEW = 500  # Up to about this many operations, XLA compiles scalars faster than gathers.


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


class Tape:
    """A function from a vector of the ``inputs`` to one array for each pattern.

    Attributes:
        key: Equal for tapes that compute the same function.
    """

    def __init__(self, graph: Graph, inputs: Sequence[Leaf], patterns: Sequence[Pattern]) -> None:
        slots = {graph.leaf(*leaf): slot for slot, leaf in enumerate(inputs)}
        roots = [_unsigned(graph, node) for pattern in patterns for node in pattern.nodes]
        self._levels = _schedule(graph, roots, slots)
        self._size = len(slots)
        self._outputs = [_output(graph, pattern, slots) for pattern in patterns]
        self.key = self._digest(inputs)

    def __call__(self, inputs: Any, xp: ModuleType) -> list[Any]:
        """Evaluate on ``numpy``, where invalid operations give NaN quietly, or ``jax.numpy``."""
        if xp is jnp and self._size <= _FEW:
            values = self._one_by_one(list(inputs))
        else:
            with np.errstate(all="ignore"):
                values = self._level_by_level(xp.asarray(inputs, float), xp)
        return [_place(output, values, xp) for output in self._outputs]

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
    return {**function_table(jnp), "^": _power, "sqrt": lambda base: _power(base, 0.5)}


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    """A power whose derivative is zero where it does not exist.

    Fixed parameters travel in one vector with estimated ones. An infinite derivative in one of
    them, as of a square root at zero, would turn its zero tangent into NaN.
    """
    return jnp.power(base, exponent)


@_power.defjvp
def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    base, exponent = primals
    value = _power(base, exponent)
    steep = (base == 0) & (exponent < 1)
    in_base = jnp.where(steep, 0.0, exponent * _power(jnp.where(steep, 1.0, base), exponent - 1))
    in_exponent = value * jnp.log(jnp.where(base > 0, base, 1))
    return value, in_base * tangents[0] + in_exponent * tangents[1]
