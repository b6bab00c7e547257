"""Find, load and call the library of kernels that suits this processor. It needs no JAX."""

import ctypes
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.numerics.native import build

PATH_VARIABLE = "TINBERGEN_KERNELS"
"""``jax`` for no native kernels, or the width to use in place of the widest."""
FOLDER_VARIABLE = "TINBERGEN_KERNELS_DIR"
"""Where a library is built if the installer left none for these sources."""
JAX = "jax"

_INSTALLED = build.SOURCES / "built"
_FEATURES = {"avx512": ("AVX512_SKX",), "avx2": ("AVX2", "FMA3"), "baseline": ()}


class Unavailable(Exception):
    """The kernels cannot be used. The message is a clause that says why."""


class Library:
    """The kernels of one width."""

    def __init__(self, width: str, path: Path) -> None:
        self.width = width
        self.functions = ctypes.CDLL(str(path))
        self.functions.compiler_version.restype = ctypes.c_char_p
        self.compiler = " ".join(self.functions.compiler_version().decode().split()[:2])

    def __str__(self) -> str:
        return f"native kernels ({self.width}, {self.compiler}, sources {build.source_hash()})"

    def run(self, name: str, operands: Sequence[np.ndarray], results: Sequence[np.ndarray]) -> None:
        """Fill the results, without XLA. Every array has a first axis of problems."""
        message = ctypes.create_string_buffer(_MESSAGE_BYTES)
        arrays = _describe(operands), _describe(results)
        outcome = self.functions[f"host_{name}"](*map(ctypes.byref, arrays), message)
        if outcome:
            raise (MemoryError if outcome == _OUT_OF_MEMORY else ValueError)(message.value.decode())


def supported_widths() -> list[str]:
    """The widths that this processor and its operating system can run, the widest first."""
    from numpy._core._multiarray_umath import __cpu_features__ as features

    return [width for width in build.widths() if all(map(features.get, _FEATURES[width]))]


def wanted_path() -> str:
    """``jax`` or a width: the widest, unless the environment says otherwise."""
    choices = [*supported_widths(), JAX]
    wanted = os.environ.get(PATH_VARIABLE, "").strip().lower() or choices[0]
    if wanted not in choices:
        cause = f"{PATH_VARIABLE} cannot be '{wanted}' on this processor"
        raise TinbergenError(cause, suggest(wanted, choices))
    return wanted


@functools.cache
def load(width: str) -> Library:
    """The library of these very sources, which is built first if there is none."""
    try:
        return Library(width, _find(width))
    except (build.BuildError, OSError, AttributeError) as error:
        raise Unavailable(str(error)) from error


def _find(width: str) -> Path:
    folder = _build_folder()
    for path in (place / build.library_name(width) for place in (_INSTALLED, folder)):
        if path.exists():
            return path
    return build.build(build.find_compiler(), width, folder, folder / "objects")


def _build_folder() -> Path:
    if named := os.environ.get(FOLDER_VARIABLE):
        return Path(named).absolute()
    is_checkout = (build.SOURCES.parents[1] / "pyproject.toml").exists()
    cache = platformdirs.user_cache_path("tinbergen", appauthor=False)
    return _INSTALLED if is_checkout else cache / "kernels"


def describe_path() -> str:
    """The path that a CPU takes, as far as can be told without starting JAX."""
    if (wanted := wanted_path()) == JAX:
        return f"JAX kernels ({PATH_VARIABLE}={JAX})"
    try:
        return str(load(wanted))
    except Unavailable as error:
        return f"JAX kernels ({str(error).splitlines()[0].rstrip(':')})"


# What follows mirrors xla.h and memory.h.

_MESSAGE_BYTES = 256
_OUT_OF_MEMORY = 8
_IS_BUFFER = 1
_TYPES = {np.dtype(bool): 1, np.dtype(np.int32): 4, np.dtype(np.int64): 5, np.dtype(float): 12}
_HEADER: Any = [("size", ctypes.c_size_t), ("extensions", ctypes.c_void_p)]


class _Buffer(ctypes.Structure):
    _fields_ = (
        *_HEADER,
        ("type", ctypes.c_int),
        ("data", ctypes.c_void_p),
        ("rank", ctypes.c_int64),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
    )


class _Buffers(ctypes.Structure):
    _fields_ = (
        *_HEADER,
        ("count", ctypes.c_int64),
        ("kinds", ctypes.POINTER(ctypes.c_int)),
        ("at", ctypes.POINTER(ctypes.POINTER(_Buffer))),
    )


def _describe(arrays: Sequence[np.ndarray]) -> _Buffers:
    def listed(kind: Any, items: Sequence[Any]) -> Any:
        return (kind * len(items))(*items)

    def buffer(array: np.ndarray) -> Any:
        if not (array.flags.c_contiguous and array.flags.aligned):
            raise ValueError("a kernel takes only contiguous arrays")
        kind, shape = _TYPES.get(array.dtype, 0), listed(ctypes.c_int64, array.shape)
        return ctypes.pointer(_Buffer(0, None, kind, array.ctypes.data, array.ndim, shape))

    kinds = listed(ctypes.c_int, [_IS_BUFFER] * len(arrays))
    buffers = listed(ctypes.POINTER(_Buffer), [buffer(array) for array in arrays])
    return _Buffers(0, None, len(arrays), kinds, buffers)
