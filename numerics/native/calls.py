"""Call the kernels from compiled JAX code, through XLA's foreign function interface."""

import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from tinbergen.base.errors import warn
from tinbergen.numerics.native import build
from tinbergen.numerics.native.library import (
    JAX,
    PATH_VARIABLE,
    Library,
    Unavailable,
    load,
    wanted_path,
)

Shape = jax.ShapeDtypeStruct

FLAG: Any = Shape((), np.bool_)
INTEGER: Any = Shape((), np.int64)

using = jax.make_user_context(None)
"""``with using("jax")``, or a width: the path for this thread. JAX compiles each path apart."""

_FIRST_USE = threading.Lock()


def real(*shape: int) -> Any:
    """The shape of a result of float64. It stands in the place of the array."""
    return Shape(shape, np.float64)


class Native:
    """A ``KERNEL`` of the C++ library.

    Args:
        name: As in the C++ file.
        results: From the shapes of the operands, as tuples, to the tree of the results' shapes.
        constants: Operands that come last and never change. Integers and flags arrive as int32.
    """

    def __init__(self, name: str, results: Callable[..., Any], *constants: Any) -> None:
        self.name, self.results = name, results
        self.constants = [_as_operand(constant) for constant in constants]

    def call(
        self, library: Library, operands: Sequence[Array], results: list[Shape]
    ) -> list[Array]:
        """One custom call. Every array has a first axis of problems."""
        function = jax.ffi.ffi_call(_register(library, self.name), results)
        return list(function(*operands, *self.constants))

    def run(self, library: Library, *operands: ArrayLike) -> Any:
        """The result of one problem, from and to NumPy arrays, with nothing compiled."""
        arrays = [np.array(operand, float, order="C") for operand in operands]
        shapes, structure = jax.tree.flatten(self.results(*(array.shape for array in arrays)))
        results = [np.empty((1, *shape.shape), shape.dtype) for shape in shapes]
        library.run(self.name, [*(array[None] for array in arrays), *self.constants], results)
        return jax.tree.unflatten(structure, [result[0] for result in results])


def _as_operand(constant: Any) -> np.ndarray:
    array = np.asarray(constant)
    return np.array(array[None], float if array.dtype.kind == "f" else np.int32, order="C")


def library_in_use() -> Library | None:
    """The library that a CPU runs, or None if it runs the JAX code."""
    with _FIRST_USE:
        return _tested(using.value or wanted_path())


def library_for_host() -> Library | None:
    """The same for calls on NumPy arrays, which need no test of XLA's interface."""
    path = using.value or wanted_path()
    try:
        return None if path == JAX else load(path)
    except Unavailable:
        return None


def build_in_use() -> str:
    """A line that differs between builds that may round differently."""
    return str(library_in_use() or "JAX kernels")


@functools.cache
def _tested(path: str) -> Library | None:
    if path == JAX:
        return None
    try:
        library = load(path)
        # A new thread is outside whatever JAX is tracing or lowering in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_make_test_call, library).result()
    except Unavailable as error:
        warn(
            "the native kernels cannot be used, so JAX's take their place. The results are the "
            "same, but a likelihood takes 10 to 20 times as long, and compiling longer too. "
            "To mend it, run `pip install ziglang`, or else install tinbergen again. To hide this "
            f"message, set {PATH_VARIABLE}={JAX}. The cause: {error}"
        )
        return None
    return library


def _make_test_call(library: Library) -> None:
    """XLA may have changed its interface since the kernels were written."""
    matrix, inverse = np.array([[[0.0, 2], [4, 4]]]), np.array([[[-0.5, 0.25], [0.5, 0]]])
    try:
        # With the backend running, a refusal comes now and does not spoil its start.
        processor = jax.local_devices(backend="cpu")[0]
        call = jax.ffi.ffi_call(_register(library, "invert"), [real(1, 2, 2), real(1)])
        with jax.enable_x64(True), jax.disable_jit(False):
            result, _ = jax.device_get(jax.jit(call)(jax.device_put(matrix, processor)))
    except Exception as error:
        raise Unavailable(f"their test call failed: {error}") from error
    if not np.array_equal(result, inverse):
        raise Unavailable("their test call gave a wrong result")


@functools.cache
def _register(library: Library, name: str) -> str:
    target = f"tinbergen_{name}_{library.width}_{build.source_hash()}"
    handler = jax.ffi.pycapsule(library.functions[f"xla_{name}"])
    jax.ffi.register_ffi_target(target, handler, platform="cpu")
    return target
