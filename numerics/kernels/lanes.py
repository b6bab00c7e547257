"""Operations on one small matrix, or on many side by side along a last axis of lanes.

With the batch as the last axis, every step is a vector operation across problems. An algorithm
written with these operations serves both layouts, and ``Kernel`` chooses between them.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

Matrix = Float[Array, "_row _column *lane"]
Scalar = Float[Array, "*lane"]
Flag = Bool[Array, "*lane"]

_MOST_ENTRIES_INLINE = 100
_LONGEST_UNROLLED = 48
_LARGEST_INVERSE = 1e12


def spread(constant: np.ndarray, like: Matrix) -> Matrix:
    """A constant matrix, repeated over the lanes of ``like``."""
    return lax.broadcast_in_dim(constant, constant.shape + like.shape[2:], (0, 1))


def identity(like: Matrix) -> Matrix:
    """The identity with the rows and the lanes of ``like``."""
    return spread(np.eye(len(like)), like)


def transpose(matrix: Matrix) -> Matrix:
    """The transpose in each lane."""
    return matrix.swapaxes(0, 1)


def product(*factors: Matrix) -> Matrix:
    """The matrix product in each lane, from left to right. In a loop, prefer it to ``@``."""
    return reduce(_multiply, factors)


@jax.jit
def _multiply(left: Matrix, right: Matrix) -> Matrix:
    if left.ndim == 2 and max(left.size, right.size) <= _MOST_ENTRIES_INLINE:
        # Calling the library costs twenty times as much as the arithmetic.
        return jnp.sum(left[:, :, None] * right, axis=1)
    if left.ndim == 2:
        return left @ right
    if not 0 < len(right) <= _LONGEST_UNROLLED:
        return jnp.einsum("ikl,kjl->ijl", left, right)
    # XLA runs a written-out sum three times as fast as a reduction. The barriers stop it from
    # computing a factor again for every term.
    left, right = lax.optimization_barrier((left, right))
    shape = (len(left), *right.shape[1:])
    terms = (
        lax.broadcast_in_dim(lax.slice_in_dim(left, at, at + 1, axis=1), shape, (0, 1, 2))
        * lax.broadcast_in_dim(lax.slice_in_dim(right, at, at + 1), shape, (0, 1, 2))
        for at in range(len(right))
    )
    return lax.optimization_barrier(reduce(lax.add, terms))


def largest(matrix: Matrix) -> Scalar:
    """The largest absolute entry."""
    return jnp.max(jnp.abs(matrix), axis=(0, 1), initial=0.0)


def infinity_norm(matrix: Matrix) -> Scalar:
    """The largest absolute row sum, which bounds every root."""
    return jnp.max(jnp.sum(jnp.abs(matrix), axis=1), axis=0, initial=0.0)


class Elimination(NamedTuple):
    """The solution of a linear system, and the log of its matrix's absolute determinant."""

    solution: Matrix
    log_determinant: Scalar


def eliminate(matrix: Matrix, right: Matrix) -> Elimination:
    """Solve ``matrix @ solution = right`` with row pivoting; not finite if singular."""
    size = len(matrix)
    if size == 0:
        return Elimination(right, jnp.zeros(matrix.shape[2:]))
    if matrix.ndim > 2:
        inverse, log_determinant = _gauss_jordan(matrix)
        return Elimination(product(inverse, right), log_determinant)
    # Factoring the two side by side also permutes the right side and applies L^-1 to it.
    both, _, _ = lax.linalg.lu(jnp.hstack([matrix, right]))
    factors, half = jnp.split(both, [size], axis=1)
    solution = lax.linalg.triangular_solve(factors, half, left_side=True)
    return Elimination(solution, jnp.sum(jnp.log(jnp.abs(jnp.diagonal(factors)))))


def invert(matrix: Matrix) -> Elimination:
    """The inverse, as ``solution``, together with the log of the absolute determinant."""
    if matrix.ndim > 2 and len(matrix):
        return _gauss_jordan(matrix)
    return eliminate(matrix, identity(matrix))


def is_regular(matrix: Matrix, inverse: Matrix) -> Flag:
    """Whether the inverse is moderate once rows, then columns, are scaled to a unit maximum."""
    rows = jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    # Without the barrier, XLA gives the division to a library that takes thirty times as long.
    columns = jnp.max(lax.optimization_barrier(jnp.abs(matrix) / rows), axis=0)
    scaled_row_sums = columns[:, None] * product(jnp.abs(inverse), rows)
    return largest(scaled_row_sums) < _LARGEST_INVERSE


def _gauss_jordan(matrix: Matrix) -> Elimination:
    """Invert in place. Pivot rows stay where they are, and one gather puts them in order."""
    size, _, width = matrix.shape
    index = np.arange(size)[:, None]

    def clear_column(carry: tuple, step: Array) -> tuple[tuple, Array]:
        table, used_at, log_determinant = carry
        column = lax.dynamic_index_in_dim(table, step, 1, keepdims=False)
        best = jnp.argmax(jnp.where(used_at < 0, jnp.abs(column), -1.0), axis=0)
        row = jnp.take_along_axis(table, best[None, None], 0, mode="promise_in_bounds")[0]
        pivot = lax.dynamic_index_in_dim(row, step, 0, keepdims=False)
        # The barrier stops XLA from redoing the gather and the division for every entry.
        column, row = lax.optimization_barrier((column, jnp.where(index == step, 1.0, row) / pivot))
        cleared = jnp.where(index == step, 0.0, table) - column[:, None] * row
        table = jnp.where((index == best)[:, None], row, cleared)
        used_at = jnp.where(index == best, step, used_at)
        return (table, used_at, log_determinant + jnp.log(jnp.abs(pivot))), best

    start = matrix, jnp.full((size, width), -1), jnp.zeros(width)
    (table, used_at, log_determinant), rows = lax.scan(clear_column, start, jnp.arange(size))
    order = rows[:, None], used_at[None], np.arange(width)
    inverse = table.at[order].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return Elimination(inverse, log_determinant)


class Factor(NamedTuple):
    """The lower triangular ``L`` with ``L L'`` equal to a given matrix, and its inverse."""

    lower: Matrix
    inverse: Matrix


def factorise(matrix: Matrix) -> Factor:
    """The Cholesky factor of a symmetric matrix; NaN unless that is positive definite."""
    size = len(matrix)
    if size == 0:
        return Factor(matrix, matrix)
    if matrix.ndim == 2:
        lower = lax.linalg.cholesky(matrix)
        inverse = lax.linalg.triangular_solve(lower, identity(lower), left_side=True, lower=True)
        return Factor(lower, inverse)

    # Row operations take [A, I] to [L', L^-1].
    rows = np.arange(size)[:, None, None]

    def clear_below(row: Array, table: Array) -> Array:
        scaled = table[row] / jnp.sqrt(table[row, row])
        below = table - scaled[:size, None] * scaled
        table = jnp.where(rows == row, scaled, table)
        return jnp.where(rows > row, below, table)

    start = jnp.concatenate([(matrix + transpose(matrix)) / 2, identity(matrix)], axis=1)
    table = lax.fori_loop(0, size, clear_below, start)
    table = jnp.where(table[-1, size - 1] > 0, table, jnp.nan)
    return Factor(transpose(table[:, :size]) * np.tri(size)[..., None], table[:, size:])
