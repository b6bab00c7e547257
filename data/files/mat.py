"""Dynare's own data formats: .mat files, and .m files of plain assignments, which are never run."""

import io
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.data.files.sheets import MAX_CELLS, check_size, plain_text

Variables = dict[str, np.ndarray | str]

_SAVE = "In MATLAB or Octave, load or run the file and then write its series with save -v7."
_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$|[%#][^\n]*", re.S | re.M)
_STATEMENT = re.compile(
    r"""(?:
        (?P<name>[A-Za-z]\w*) [ \t]*=[ \t]* (?:
            \[ (?P<matrix>[^\[\]]*) \] (?P<transpose>\.?')?
          | '(?P<text>[^'\n]*)'
          | \{[^{}]*\}
          | (?P<parent>[A-Za-z]\w*) \( (?P<rows>[\w: ]+) (?:,(?P<columns>[\w: ]+))? \)
          | (?P<scalar>[-+]?[\d.]+(?:[eE][-+]?\d+)?)
        )
      | clc | close[ ]all | \A\s*clear(?:[ ]all)?
    ) [ \t]*(?:[;,\n]|\Z)""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan?|inf)", re.IGNORECASE)
_GAP = re.compile(r"[\s;,]*")


def mat_variables(content: bytes, source: str) -> Variables:
    """The real arrays and the texts of a .mat file, with the fields of structures as variables."""
    from scipy.io import matlab  # here, because reading a CSV should not wait for SciPy

    try:
        if content.startswith(b"MATLAB 7.3"):
            return _hdf5_variables(content, source)
        cells = sum(int(np.prod(shape)) for _, shape, _ in matlab.whosmat(io.BytesIO(content)))
        check_size(cells, MAX_CELLS, "cells", source)
        return _flattened(matlab.loadmat(io.BytesIO(content), simplify_cells=True))
    except TinbergenError:
        raise
    except (matlab.MatReadError, zlib.error, OSError, ValueError, TypeError, IndexError) as error:
        cause = f"it cannot be opened as a MATLAB file ({error})"
        raise TinbergenError(cause, _SAVE, Place(source)) from None


def mat_texts(content: bytes, source: str, name: str) -> list[str]:
    """A cell array of texts in a file that ``mat_variables`` opens; empty if there is none."""
    if not content.startswith(b"MATLAB 7.3"):
        from scipy.io import matlab

        stored = matlab.loadmat(io.BytesIO(content), variable_names=[name], simplify_cells=True)
        return [str(text) for text in np.ravel(stored.get(name, []))]
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        if name not in file:
            return []
        try:
            return ["".join(map(chr, file[cell][()].ravel())) for cell in file[name][()].ravel()]
        except (TypeError, ValueError, KeyError, AttributeError):
            raise TinbergenError(f"{name} is no cell array of texts", place=Place(source)) from None


def _hdf5_variables(content: bytes, source: str) -> Variables:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        arrays = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
        check_size(sum(item.size for item in arrays.values()), MAX_CELLS, "cells", source)
        return {
            name: "".join(map(chr, item[()].ravel()))
            if item.attrs.get("MATLAB_class") == b"char"
            else item[()].T.astype(float)
            for name, item in arrays.items()
            if item.dtype.kind in "fiu"
        }


def _flattened(stored: Mapping[str, Any]) -> Variables:
    variables: Variables = {}
    for name, value in stored.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            for field, inner in _flattened(value).items():
                is_taken = field in stored or field in variables
                variables[f"{name}_{field}" if is_taken else field] = inner
        elif isinstance(value, str):
            variables[name] = value
        elif (array := np.asarray(value)).dtype.kind in "fiub":
            variables[name] = array.astype(float)
    return variables


def script_variables(content: bytes, source: str) -> Variables:
    """The variables of a script that assigns matrices, and rows or columns of them."""
    original = plain_text(content, source)
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), original)

    def place(offset: int) -> Place:
        line = text.count("\n", 0, offset)
        return Place(source, line + 1, text=original.split("\n")[line])

    variables: Variables = {}
    offset = cells = 0
    while gap := _GAP.match(text, offset):
        if gap.end() == len(text):
            break
        match = _STATEMENT.match(text, gap.end()) or _STATEMENT.match(text, offset)
        if match is None:
            cause = "this is not a plain assignment of numbers, and data files are never run"
            raise TinbergenError(cause, _SAVE, place(gap.end()))
        try:
            if (value := _value(match, variables)) is not None:
                variables[match["name"]] = value
                cells += np.size(value)
                check_size(cells, MAX_CELLS, "cells or more", source)
        except TinbergenError as error:
            raise TinbergenError(error.cause, error.fix, place(gap.end())) from None
        offset = match.end()
    return variables


def _value(match: re.Match[str], variables: Variables) -> np.ndarray | str | None:
    if match["parent"]:
        parent = variables.get(match["parent"])
        if not isinstance(parent, np.ndarray):
            cause = (
                f"'{match['parent']}' is not a matrix of this file, and data files are never run"
            )
            raise TinbergenError(cause, f"{suggest(match['parent'], variables)} {_SAVE}")
        if match["columns"] is None:
            return parent.reshape(-1, 1, order="F")[_slice(match["rows"], parent.size)]
        height, width = parent.shape
        return parent[_slice(match["rows"], height), _slice(match["columns"], width)]
    if (body := match["scalar"] or match["matrix"]) is None:
        return match["text"]
    lines = re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", body))
    rows = [row for line in lines if (row := line.replace(",", " ").split())]
    numbers = [[*map(_number, row)] for row in rows]
    if len({len(row) for row in rows}) > 1:
        raise TinbergenError("the rows of this matrix differ in length", "Write NaN for a gap.")
    matrix = np.array(numbers, ndmin=2)
    return matrix.T if match["transpose"] else matrix


def _number(word: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise TinbergenError(f"'{word}' in this matrix is not a plain number", _SAVE)
    return np.nan if word.upper() == "NA" else float(word.lower().replace("d", "e"))


def _slice(text: str, length: int) -> slice:
    """MATLAB's ``:``, ``3`` or ``5:end``."""
    text = text.replace(" ", "").replace("end", str(length))
    match = re.fullmatch(r"(\d+)(?::(\d+))?", f"1:{length}" if text == ":" else text)
    if match is None or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= length:
        raise TinbergenError(f"the index '{text}' is not a range within 1:{length}", _SAVE)
    return slice(int(match[1]) - 1, int(match[2] or match[1]))


def vectors(variables: Variables) -> dict[str, np.ndarray]:
    """Each vector, and the columns of each matrix as ``name_1``, ``name_2``, ..."""
    found = {}
    for name, value in variables.items():
        if isinstance(value, str) or value.size < 2 or value.ndim > 2:
            continue
        if value.size == max(value.shape):
            found[name] = value.ravel()
        else:
            columns = {f"{name}_{number}": column for number, column in enumerate(value.T, 1)}
            found |= {key: column for key, column in columns.items() if key not in variables}
    return found
