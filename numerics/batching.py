"""Apply a function to very many items: vectorised in chunks, on all devices, in bounded memory."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tinbergen.numerics.devices import current_devices

CPU_CHUNK = 64
ACCELERATOR_CHUNK = 4096

_LAPACK = re.compile(
    "cholesky|eigh?|geqp3|geqrf|hessenberg|householder_product|lu|ormqr|qr|schur|svd|"
    "triangular_solve|tridiagonal(_solve)?"
)


class _Layout(NamedTuple):
    """The structure of a batch, and the shape and type of each leaf of one item."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], str], ...]


def map_chunks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    batch: Any,
    *,
    chunk: int | None = None,
    on_progress: Callable[[int], object] | None = None,
) -> Any:
    """``function(shared, item)`` for each item along the first axis of the pytree ``batch``.

    The results are stacked in NumPy arrays. Each device takes ``chunk`` items at a time, and
    ``on_progress`` is told how many more are finished. Compiled code is reused for the same
    function object and shapes, so define the function once and pass what varies in ``shared``.
    """
    batch = jax.tree.map(np.asarray, batch)
    lengths = {len(leaf) for leaf in jax.tree.leaves(batch)}
    if len(lengths) != 1:
        raise ValueError(f"the arrays of a batch must have one length, not {sorted(lengths)}")
    if chunk is not None and chunk < 1:
        raise ValueError(f"a chunk must hold at least one item, not {chunk}")
    (total,) = lengths
    if total == 0:
        shapes = jax.eval_shape(jax.vmap(function, (None, 0)), shared, batch)
        return jax.tree.map(lambda shape: np.empty(shape.shape, shape.dtype), shapes)

    devices = current_devices()
    if chunk is None:
        chunk = CPU_CHUNK if devices[0].platform == "cpu" else ACCELERATOR_CHUNK
    # A power of two, so that small batches of similar size share their compiled code.
    chunk = min(chunk, 1 << ((total - 1) // len(devices)).bit_length())
    width = chunk * len(devices)
    leaves, structure = jax.tree.flatten(batch)
    layout = _Layout(structure, tuple((leaf.shape[1:], leaf.dtype.name) for leaf in leaves))
    run, everywhere = _compile(function, layout, devices)
    shared = jax.device_put(shared, everywhere)

    results = None
    running: deque[tuple[int, Any]] = deque()
    for start in range(0, total, width):
        running.append((start, run(shared, _pack(leaves, start, width, total))))
        # The next chunk stays in flight while this one is copied out.
        while len(running) > (start + width < total):
            first, finished = running.popleft()
            results = _store(results, finished, first, total)
            if on_progress is not None:
                on_progress(min(width, total - first))
    return results


def _pack(leaves: list[np.ndarray], start: int, width: int, total: int) -> dict[str, np.ndarray]:
    """The next items, the last one repeated to fill the width, in one table for each type.

    Sending an array to the devices costs as much as solving a small model, whatever its size.
    """
    rows = np.minimum(np.arange(start, start + width), total - 1)
    columns: dict[np.dtype, list[np.ndarray]] = {}
    for leaf in leaves:
        columns.setdefault(leaf.dtype, []).append(leaf[rows].reshape(width, -1))
    return {dtype.name: np.concatenate(parts, axis=1) for dtype, parts in columns.items()}


def _unpack(tables: dict[str, Any], layout: _Layout) -> Any:
    leaves, used = [], dict.fromkeys(tables, 0)
    for shape, dtype in layout.leaves:
        table, first = tables[dtype], used[dtype]
        used[dtype] += math.prod(shape)
        leaves.append(table[:, first : used[dtype]].reshape(len(table), *shape))
    return jax.tree.unflatten(layout.structure, leaves)


def _store(results: Any, finished: Any, first: int, total: int) -> Any:
    finished = jax.device_get(finished)
    if results is None:
        results = jax.tree.map(
            lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), finished
        )
    for result, leaf in zip(jax.tree.leaves(results), jax.tree.leaves(finished), strict=True):
        result[first : first + len(leaf)] = leaf[: total - first]
    return results


@lru_cache(maxsize=64)
def _compile(
    function: Callable[[Any, Any], Any], layout: _Layout, devices: tuple[Any, ...]
) -> tuple[Callable[[Any, Any], Any], NamedSharding]:
    """The function over a chunk on each device, and the placement of what they share."""
    single = jax.jit(lambda shared, item: function(shared, item))
    vectorised = jax.jit(jax.vmap(single, (None, 0)))
    on_cpu = devices[0].platform == "cpu"

    def run(shared: Any, tables: dict[str, Any]) -> Any:
        items = _unpack(tables, layout)
        if on_cpu and _batches_lapack(vectorised.trace(shared, items).jaxpr.jaxpr):
            return lax.map(lambda item: single(shared, item), items)
        return vectorised(shared, items)

    mesh = Mesh(np.array(devices), ("item",))
    whole, split = PartitionSpec(), PartitionSpec("item")
    sharded = jax.shard_map(
        run, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )
    everywhere = NamedSharding(mesh, whole)
    return jax.jit(sharded, in_shardings=(everywhere, NamedSharding(mesh, split))), everywhere


def _batches_lapack(jaxpr: Jaxpr) -> bool:
    """Whether a LAPACK routine gets a stack of matrices: slow, and on JAX 0.10 it can deadlock."""
    for equation in jaxpr.eqns:
        if _LAPACK.fullmatch(equation.primitive.name):
            if any(getattr(operand.aval, "ndim", 0) > 2 for operand in equation.invars):
                return True
        elif any(map(_batches_lapack, jaxprs_in_params(equation.params))):
            return True
    return False
