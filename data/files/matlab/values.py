"""MATLAB's values, and how they are indexed and joined.

A number is a two-dimensional array, a text is a ``str`` and a structure is a ``dict``. None is
ever changed in place.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.base.limits import Limit

Value = Any
EMPTY = np.zeros((0, 0))
ALL = slice(None)
"""The subscript ``:``."""


@dataclass(frozen=True)
class Term:
    """A number that stands for a node of an expression graph. Arrays of them hold objects."""

    node: int
    is_logical: bool = False


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell array. It also stands for a matrix of characters, with one text for each row."""

    items: np.ndarray


@dataclass(frozen=True)
class Handle:
    """A function, from its arguments and the number of results wanted to those results."""

    call: Callable[[Sequence[Value], int], Sequence[Value]]


@dataclass(frozen=True)
class Unknown:
    """What a statement that failed would have given. The error is raised if it is used."""

    error: TinbergenError


def known(value: Value) -> Value:
    """The value, which must not be unknown."""
    if isinstance(value, Unknown):
        raise value.error.with_traceback(None)
    return value


def wrap(value: Any) -> Value:
    """A result of Python or NumPy as a value."""
    if isinstance(value, Term):
        return np.array([[value]], object)
    if not isinstance(value, np.ndarray | np.generic | int | float):
        return value
    array = np.atleast_2d(value)
    if array.dtype.kind in "iu":
        return array.astype(float)
    if array.dtype.kind == "c" and not array.imag.any():
        return array.real
    if array.dtype == object and not any(isinstance(x, Term) for x in array.flat):
        return np.array(array.tolist()).reshape(array.shape)
    return array


def cell(items: Sequence[Value]) -> Cell:
    """A column of cells."""
    column = np.empty((len(items), 1), object)
    for row, item in enumerate(items):
        column[row, 0] = item
    return Cell(column)


def matrix(value: Value) -> np.ndarray:
    """The array of a numeric value. A text counts as its character codes."""
    if isinstance(value, str):
        return np.array([[*map(ord, value)]], float) if value else EMPTY
    if not isinstance(known(value), np.ndarray):
        raise TinbergenError("numbers are needed here, and this is something else")
    return value


def text(value: Value) -> str:
    """A text, or cells of texts joined."""
    parts = value.items.ravel("F") if isinstance(value, Cell) else [known(value)]
    if not all(isinstance(part, str) for part in parts):
        raise TinbergenError("a text is needed here")
    Limit.ELEMENTS.enforce(sum(map(len, parts)))
    return "".join(parts)


def texts(value: Value) -> list[str]:
    """The text of each cell, or the one text."""
    return [*map(text, value.items.ravel("F"))] if isinstance(value, Cell) else [text(value)]


def shape(value: Value) -> tuple[int, ...]:
    """As ``size``."""
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    items = value.items if isinstance(value, Cell) else known(value)
    return items.shape if isinstance(items, np.ndarray) else (1, 1)


def size(value: Value) -> int:
    """As ``numel``."""
    return value.size if type(value) is np.ndarray else math.prod(shape(value))


def select(value: Value, subscripts: Sequence[np.ndarray | slice]) -> Value:
    """``value(i)`` or ``value(i, j)``."""
    if isinstance(value, Cell):
        return Cell(_select(value.items, subscripts))
    if isinstance(value, str):
        return "".join(chr(int(code)) for code in _select(matrix(value), subscripts).flat)
    if isinstance(value, dict):
        _select(np.zeros((1, 1)), subscripts).item()
        return value
    return wrap(_select(matrix(value), subscripts))


def _select(array: np.ndarray, subscripts: Sequence[np.ndarray | slice]) -> np.ndarray:
    if not subscripts:
        return array
    if len(subscripts) > 1:
        rows, columns = (_positions(s, n) for s, n in zip(subscripts, array.shape, strict=True))
        Limit.ELEMENTS.enforce(len(rows) * len(columns))
        return array[np.ix_(rows, columns)]
    (subscript,) = subscripts
    picked = array.ravel("F")[_positions(subscript, array.size)]
    if isinstance(subscript, slice):
        return picked[:, None]
    # A vector keeps its own direction; otherwise the result is shaped like the subscript.
    if array.size != 1 and 1 in array.shape and (1 in subscript.shape or subscript.dtype == bool):
        return picked[None] if array.shape[0] == 1 else picked[:, None]
    if subscript.dtype == bool:
        return picked[None] if len(subscript) == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def _positions(subscript: np.ndarray | slice, length: int, may_grow: bool = False) -> np.ndarray:
    """A subscript counted from zero."""
    if isinstance(subscript, slice):
        return np.arange(length)
    if subscript.size == 1 and 1 <= (one := subscript.item()) <= length and one == int(one):
        return np.array([int(one) - 1])
    flat = subscript.ravel("F")
    flat = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    is_valid = (flat >= 1) & (flat <= (math.inf if may_grow else length)) & (flat == flat.round())
    if not is_valid.all():
        cause = f"the index {flat[~is_valid][0]:g} is not a whole number from 1 to {length}"
        raise TinbergenError(cause)
    Limit.ELEMENTS.enforce(flat.max(initial=0))
    return flat.astype(int) - 1


def replaced(value: Value, subscripts: Sequence[np.ndarray | slice], new: Value) -> Value:
    """The value after ``value(i, j) = new``, grown if need be. ``[]`` deletes."""
    if isinstance(value, Cell) or (isinstance(new, Cell) and not size(value)):
        items = value.items if isinstance(value, Cell) else EMPTY.astype(object)
        inner = new if new is EMPTY else (new if isinstance(new, Cell) else cell([new])).items
        return Cell(_replaced(items, subscripts, inner, EMPTY))
    if isinstance(value, str) or isinstance(new, str):
        raise TinbergenError("a part of a text cannot be assigned")
    return wrap(_replaced(matrix(value), subscripts, matrix(new), 0))


def _replaced(
    array: np.ndarray, subscripts: Sequence[np.ndarray | slice], new: np.ndarray, blank: Value
) -> np.ndarray:
    if new is EMPTY:
        return _deleted(array, subscripts)
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], array.size, may_grow=True)
        height, width = array.shape
        if (needed := positions.max(initial=-1) + 1) > array.size:
            if min(height, width) > 1:
                raise TinbergenError(f"the index {needed} lies outside the matrix")
            height, width = (needed, 1) if width == 1 and height != 1 else (1, needed)
        where = np.unravel_index(positions, (height, width), order="F")
        values = new.ravel("F")
    else:
        lengths = array.shape if array.shape != (0, 0) else _lengths_for(subscripts, new)
        rows, columns = (_positions(s, n, True) for s, n in zip(subscripts, lengths, strict=True))
        height = max(array.shape[0], rows.max(initial=-1) + 1)
        width = max(array.shape[1], columns.max(initial=-1) + 1)
        Limit.ELEMENTS.enforce(len(rows) * len(columns))
        where, wanted = np.ix_(rows, columns), (len(rows), len(columns))
        values = new.T if new.shape != wanted and 1 in new.shape else new
        if new.size != 1 and values.shape != wanted:
            raise TinbergenError("the two sides of the assignment differ in size")
    Limit.ELEMENTS.enforce(height * width)
    result = np.empty((height, width), np.result_type(array, new) if array.size else new.dtype)
    result.fill(blank)
    result[: array.shape[0], : array.shape[1]] = array if array.size else 0
    result[where] = values
    return result


def _lengths_for(subscripts: Sequence[np.ndarray | slice], new: np.ndarray) -> tuple[int, ...]:
    """What ``:`` spans in a matrix that does not exist yet."""
    is_vector = 1 in new.shape and sum(isinstance(s, slice) for s in subscripts) == 1
    return (new.size, new.size) if is_vector else new.shape


def _deleted(array: np.ndarray, subscripts: Sequence[np.ndarray | slice]) -> np.ndarray:
    if len(subscripts) == 1:
        kept = np.delete(array.ravel("F"), _positions(subscripts[0], array.size))
        return kept[:, None] if array.shape[1] == 1 else kept[None]
    axis = 0 if isinstance(subscripts[1], slice) else 1
    if not isinstance(subscripts[1 - axis], slice):
        raise TinbergenError("only whole rows or columns can be deleted")
    return np.delete(array, _positions(subscripts[axis], array.shape[axis]), axis)


def joined(parts: Sequence[Value], axis: int) -> Value:
    """``[a; b]`` along axis 0, and ``[a, b]`` along axis 1."""
    Limit.ELEMENTS.enforce(sum(map(size, parts)))
    filled = [part for part in parts if size(part)]
    if len(filled) < 2:
        return filled[0] if filled else parts[0] if parts else EMPTY
    are_texts = [isinstance(part, str) for part in filled]
    if all(are_texts) and axis == 1:
        return "".join(filled)
    is_cell = all(are_texts) or any(isinstance(part, Cell) for part in filled)
    if is_cell:
        arrays = [(part if isinstance(part, Cell) else cell([part])).items for part in filled]
    elif any(are_texts):
        raise TinbergenError("texts and numbers cannot be joined", "Use num2str.")
    else:
        arrays = [*map(matrix, filled)]
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        what = "rows of this matrix differ in length" if axis == 0 else "columns differ in height"
        raise TinbergenError(f"the {what}", "Write NaN for a gap.")
    result = np.concatenate(arrays, axis)
    return Cell(result) if is_cell else result
