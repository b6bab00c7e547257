"""The files that MATLAB code may read: those in the model's folder and below it."""

import io
import posixpath
import re
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.limits import Limit
from tinbergen.data.files.encoding import decode
from tinbergen.data.files.matlab.syntax import parse_file
from tinbergen.data.files.matlab.tree import Block
from tinbergen.data.files.matlab.values import EMPTY, Cell, Unknown, Value, cell, wrap

HOW_TO_SAVE = "In MATLAB or Octave, load or run the file and then write its series with save -v7."


class Folder:
    """Reads files by name, and keeps them so that the same reading can be done without them.

    Args:
        root: The folder on disk, if there is one.
        kept: Contents by name, which come before the disk.

    Attributes:
        contents: ``kept``, and every file that was read, by its path from the root.
        paths: Those that were read from the disk.
    """

    def __init__(self, root: Path | None, kept: Mapping[str, bytes] | None = None) -> None:
        self.root = root
        self.contents = dict(kept or {})
        self.paths: list[Path] = []
        self._code: dict[str, Block] = {}

    def find(self, name: str) -> str | None:
        """The name under which a file is kept, once it is read; None if there is no such file."""
        name = posixpath.normpath(name.replace("\\", "/"))
        if name in self.contents:
            return name
        if self.root is None:
            return None
        try:
            path = self.root / name
            if not (path.resolve().is_relative_to(self.root.resolve()) and path.is_file()):
                return None
            Limit.BYTES.enforce(path.stat().st_size + sum(map(len, self.contents.values())))
            self.contents[name] = path.read_bytes()
        except TinbergenError:
            raise
        except (OSError, ValueError, RuntimeError):
            return None
        self.paths.append(path)
        return name

    def source(self, name: str) -> str:
        """What messages call a file."""
        return str(self.root / name) if self.root else name

    def code(self, name: str) -> Block:
        """The statements of a file that was found."""
        if name not in self._code:
            self._code[name] = parse_file(decode(self.contents[name]), self.source(name))
        return self._code[name]


def table_values(content: bytes, first_row: int = 0, first_column: int = 0) -> np.ndarray:
    """A text file that holds nothing but rows of numbers."""
    lines = re.sub(r"[%#][^\r\n]*", "", decode(content)).splitlines()[first_row:]
    if any(re.search(r"(^|,)\s*,", line) for line in lines):
        raise TinbergenError("the table has an empty cell", "Write NaN for a gap.")
    rows = [row for line in lines if (row := re.sub("[,;]", " ", line).split()[first_column:])]
    try:
        return np.array(rows, float, ndmin=2)
    except ValueError:
        raise TinbergenError("the file is not a table of numbers in rows of one length") from None


def mat_values(content: bytes, source: str, names: Sequence[str] | None = None) -> dict[str, Value]:
    """The variables of a .mat file, or those named. What is beyond the subset is ``Unknown``."""
    from scipy.io import matlab  # here, because reading a CSV should not wait for SciPy

    try:
        if content.startswith(b"MATLAB 7.3"):
            return _hdf5_values(content, names)
        listed = matlab.whosmat(io.BytesIO(content))
        Limit.ELEMENTS.enforce(sum(np.prod(shape, dtype=float) for _, shape, _ in listed))
        stored = matlab.loadmat(io.BytesIO(content), mat_dtype=True, variable_names=names)
        return {name: _value(item) for name, item in stored.items() if not name.startswith("__")}
    except TinbergenError as error:
        raise TinbergenError(error.cause, error.fix, Place(source)) from None
    except (matlab.MatReadError, zlib.error, OSError, ValueError, TypeError, LookupError) as error:
        cause = f"it cannot be opened as a MATLAB file ({error})"
        raise TinbergenError(cause, HOW_TO_SAVE, Place(source)) from None


def mat_content(values: Mapping[str, Any]) -> bytes:
    """The .mat file that holds these values."""
    from scipy.io import savemat

    savemat(file := io.BytesIO(), dict(values), long_field_names=True)
    return b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]  # without the time of day


def _value(item: Any) -> Value:
    if type(item) is np.ndarray and item.ndim <= 2:
        if item.dtype.kind == "U":
            return cell(item.tolist()) if item.size > 1 else "".join(item.flat)
        if item.dtype.kind in "fiubc":
            return wrap(item.astype(float) if item.dtype.kind == "f" else item)
        if item.dtype.names and item.size == 1:
            return {name: _value(item.flat[0][name]) for name in item.dtype.names}
        if item.dtype == object:
            return Cell(cell([*map(_value, item.flat)]).items.reshape(item.shape))
    return _beyond()


def _beyond() -> Unknown:
    return Unknown(TinbergenError("this variable is not a matrix, a text, a cell or a structure"))


def _hdf5_values(content: bytes, names: Sequence[str] | None) -> dict[str, Value]:
    import h5py

    count = 0

    def member(group: Any, name: str, depth: int) -> Value:
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        return value(group[name], depth) if is_here else _beyond()

    def value(item: Any, depth: int) -> Value:
        nonlocal count
        Limit.NESTING.enforce(depth)
        Limit.ELEMENTS.enforce(count := count + getattr(item, "size", 0) + 100)
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                return _beyond()
            return {name: member(item, name, depth + 1) for name in item if name[0] != "#"}
        if item.attrs.get("MATLAB_empty"):
            return EMPTY
        if item.ndim > 2 or item.external or item.is_virtual:
            return _beyond()
        array, kind = np.atleast_2d(item[()].T), item.attrs.get("MATLAB_class")
        if kind == b"char":
            return _value(np.array(["".join(map(chr, row)) for row in array]))
        if kind == b"cell":
            items = [value(file[reference], depth + 1) for reference in array.flat]
            return Cell(cell(items).items.reshape(array.shape))
        if array.dtype.kind not in "fiu":
            return _beyond()
        return array.astype(bool if kind == b"logical" else float)

    with h5py.File(io.BytesIO(content)) as file:
        return {name: member(file, name, 1) for name in names or file if name[0] != "#"}
