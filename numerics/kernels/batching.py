"""Apply a function to very many items: vectorised in chunks, on all devices, in bounded memory."""

import math
import re
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from tinbergen.numerics.kernels.compiling import is_slight, plain_compiling
from tinbergen.numerics.runtime import current_devices, current_platform, quick_compiling

CPU_CHUNK = 64
ACCELERATOR_CHUNK = 4096

_MOST_ROUNDS = 32
_MOST_BYTES = 2**19  # to and from a device in one call, unless a single chunk needs more
_CALL_SECONDS = 0.1  # long enough to hide the cost of a call, and short enough to answer Ctrl-C

_LAPACK = re.compile(
    "cholesky|eigh?|geqp3|geqrf|hessenberg|householder_product|lu|ormqr|qr|schur|svd|"
    "triangular_solve|tridiagonal(_solve)?"
)


class _ItemShape(NamedTuple):
    """The structure of a batch, and the shape and type of each leaf of one item."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], str], ...]


def usual_chunk() -> int:
    """How many items each of the current devices takes at a time."""
    return CPU_CHUNK if current_platform() == "cpu" else ACCELERATOR_CHUNK


def map_chunks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    batch: Any,
    *,
    chunk: int | None = None,
    once: bool = False,
    first_rounds: int = 1,
    on_progress: Callable[[int], object] | None = None,
) -> Any:
    """``function(shared, item)`` for each item along the first axis of the pytree ``batch``.

    The results are stacked in NumPy arrays. Each device takes ``chunk`` items at a time, and
    ``on_progress`` is told how many more are finished: first after ``first_rounds`` chunks, and
    then by the clock. Compiled code is reused for the same function object and shapes, so define
    the function once and pass what varies in ``shared``. If that will be only ``once`` or a few
    times, say so: little work is then compiled sooner.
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

    if once and is_slight(_single(function), total, shared, _take(batch, 0)):
        return _in_turn(function, shared, batch, total, on_progress)

    devices = current_devices()
    # A power of two, so that small batches of similar size share their compiled code.
    per_device = math.ceil(total / len(devices))
    chunk = min(chunk or usual_chunk(), 1 << (per_device - 1).bit_length())
    width = chunk * len(devices)
    leaves, structure = jax.tree.flatten(batch)
    item_shape = _ItemShape(structure, tuple((leaf.shape[1:], leaf.dtype.name) for leaf in leaves))
    run, everywhere = _compile(function, item_shape, devices)
    shared = jax.device_put(shared, everywhere)
    room = _rounds_that_fit(chunk * sum(leaf[:1].nbytes for leaf in leaves))

    # A round is one chunk on each device. A call for each round would make a small model half as
    # slow again, and a fixed number would freeze the progress of a large one, so the clock decides
    # how many share a call. It never decides which items share a chunk, and so the rounding.
    results, start, rounds = None, 0, min(first_rounds, room, math.ceil(total / width))
    while start < total:
        began = time.monotonic()
        rows = start + np.arange(rounds * width).reshape(rounds, width)
        rows = np.minimum(rows, total - 1)  # the last item fills up the last round
        finished = jax.device_get(run(shared, _pack(leaves, rows, room), rounds))
        capacity = len(jax.tree.leaves(finished)[0])
        stop = min(start + min(rounds, capacity) * width, total)
        results = _store(results, finished, slice(start, stop), total)
        if on_progress is not None:
            on_progress(stop - start)

        elapsed = max(time.monotonic() - began, 1e-6)
        affordable = max(int(rounds * _CALL_SECONDS / elapsed), 1)
        left = math.ceil((total - stop) / width)
        start, rounds = stop, min(affordable, left, capacity)
    return results


def compile_chunks(function: Callable[[Any, Any], Any], shared: Any, item: Any, total: int) -> None:
    """Compile what ``map_chunks`` will run ``once`` on ``total`` items like this one."""
    once = is_slight(_single(function), total, shared, item)
    count = 1 if once else min(total, usual_chunk() * len(current_devices()))
    map_chunks(function, shared, jax.tree.map(lambda x: np.stack([x] * count), item), once=once)


def _in_turn(
    function: Callable[[Any, Any], Any],
    shared: Any,
    batch: Any,
    total: int,
    on_progress: Callable[[int], object] | None,
) -> Any:
    """One item after another on one device, which compiles in a fraction of the time."""
    item = _take(batch, 0)
    item_bytes = _bytes((item, _single(function).eval_shape(shared, item)))
    chunk = min(max(_MOST_BYTES // max(item_bytes, 1), 1), CPU_CHUNK)
    run, results = _compile_in_turn(function), None
    for start in range(0, total, chunk):
        stop = min(start + chunk, total)
        items = _take(batch, np.minimum(start + np.arange(chunk), total - 1))
        finished = jax.tree.map(lambda x: np.asarray(x)[None], run(shared, items, stop - start))
        results = _store(results, finished, slice(start, stop), total)
        if on_progress is not None:
            on_progress(stop - start)
    return results


@lru_cache(maxsize=64)
def _single(function: Callable[[Any, Any], Any]) -> Any:
    return jax.jit(lambda shared, item: function(shared, item))


@lru_cache(maxsize=64)
def _compile_in_turn(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any, int], Any]:
    """The function at the first ``count`` items of a chunk."""
    single = _single(function)

    def in_turn(shared: Any, items: Any, count: Any) -> Any:
        def item(index: Any) -> Any:
            return jax.tree.map(lambda xs: xs[index], items)

        def fill(index: Any, results: Any) -> Any:
            new = single(shared, item(index))
            return jax.tree.map(lambda xs, x: xs.at[index].set(x), results, new)

        shapes, chunk = single.eval_shape(shared, item(0)), len(jax.tree.leaves(items)[0])
        blank = jax.tree.map(lambda x: jnp.zeros((chunk, *x.shape), x.dtype), shapes)
        return lax.fori_loop(0, count, fill, blank)

    return jax.jit(in_turn, compiler_options=plain_compiling())


def _take(batch: Any, rows: int | np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], batch)


def _bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _rounds_that_fit(chunk_bytes: int) -> int:
    return min(max(_MOST_BYTES // max(chunk_bytes, 1), 1), _MOST_ROUNDS)


def _pack(leaves: list[np.ndarray], rows: np.ndarray, room: int) -> dict[str, np.ndarray]:
    """These [round, item] rows in one table for each type, padded to ``room`` rounds.

    Sending an array to the devices costs as much as solving a small model, whatever its size.
    """
    columns: dict[str, list[np.ndarray]] = {}
    for leaf in leaves:
        columns.setdefault(leaf.dtype.name, []).append(leaf[rows].reshape(*rows.shape, -1))
    unused = (0, room - len(rows)), (0, 0), (0, 0)
    return {name: np.pad(np.concatenate(parts, axis=2), unused) for name, parts in columns.items()}


def _unpack(tables: dict[str, Any], item_shape: _ItemShape) -> Any:
    leaves, used = [], dict.fromkeys(tables, 0)
    for shape, dtype in item_shape.leaves:
        table, first = tables[dtype], used[dtype]
        used[dtype] += math.prod(shape)
        leaves.append(table[:, first : used[dtype]].reshape(len(table), *shape))
    return jax.tree.unflatten(item_shape.structure, leaves)


def _store(results: Any, finished: Any, rows: slice, total: int) -> Any:
    if results is None:
        results = jax.tree.map(
            lambda leaf: np.empty((total, *leaf.shape[2:]), leaf.dtype), finished
        )
    for result, leaf in zip(jax.tree.leaves(results), jax.tree.leaves(finished), strict=True):
        items = leaf.reshape(math.prod(leaf.shape[:2]), *leaf.shape[2:])
        result[rows] = items[: rows.stop - rows.start]
    return results


@lru_cache(maxsize=64)
def _compile(
    function: Callable[[Any, Any], Any], item_shape: _ItemShape, devices: tuple[Any, ...]
) -> tuple[Callable[[Any, Any, int], Any], NamedSharding]:
    """The function over rounds of a chunk on each device, and the placement of what they share."""
    single = _single(function)
    vectorised = jax.jit(jax.vmap(single, (None, 0)))
    on_cpu = devices[0].platform == "cpu"

    def run(shared: Any, tables: dict[str, Any], rounds: Any) -> Any:
        def items(index: Any) -> Any:
            return _unpack({name: table[index] for name, table in tables.items()}, item_shape)

        traced = vectorised.trace(shared, items(0))
        in_turn = on_cpu and _batches_lapack(traced.jaxpr.jaxpr)

        def fill(index: Any, results: Any) -> Any:
            if in_turn:
                new = lax.map(lambda item: single(shared, item), items(index))
            else:
                new = vectorised(shared, items(index))
            return jax.tree.map(lambda xs, x: xs.at[index].set(x), results, new)

        room = min(_rounds_that_fit(_bytes(traced.out_info)), *map(len, tables.values()))
        blank = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), traced.out_info)
        return lax.fori_loop(0, rounds, fill, blank)

    mesh = Mesh(np.array(devices), ("item",))
    whole, split = PartitionSpec(), PartitionSpec(None, "item")
    specs = whole, split, whole
    sharded = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    placements = tuple(NamedSharding(mesh, spec) for spec in specs)
    options = _cpu_options() if on_cpu else None
    return jax.jit(sharded, in_shardings=placements, compiler_options=options), placements[0]


def _cpu_options() -> dict[str, Any]:
    # Each device is one core. Told so, XLA writes out small products instead of calling a library.
    options: dict[str, Any] = {"xla_cpu_multi_thread_eigen": False, **quick_compiling()}
    if jax.__version_info__ < (0, 11):
        # This pass removes the barriers in ``lanes`` before they have kept the products apart.
        options["xla_disable_hlo_passes"] = "cse_barrier_expander"
    return options


def _batches_lapack(jaxpr: Jaxpr) -> bool:
    """Whether a LAPACK routine gets a stack of matrices: slow, and on JAX 0.10 it can deadlock."""
    for equation in jaxpr.eqns:
        if _LAPACK.fullmatch(equation.primitive.name):
            if any(getattr(operand.aval, "ndim", 0) > 2 for operand in equation.invars):
                return True
        elif any(map(_batches_lapack, jaxprs_in_params(equation.params))):
            return True
    return False
