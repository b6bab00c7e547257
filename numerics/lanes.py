"""Operations on one small matrix, or on many side by side along a last axis of lanes.

With the batch as the last axis, every step is a vector operation across problems. An algorithm
written with these operations serves both layouts, and ``Kernel`` chooses between them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

Matrix = Float[Array, "_row _column *lane"]
Scalar = Float[Array, "*lane"]
Flag = Bool[Array, "*lane"]


def spread(constant: np.ndarray, like: Matrix) -> Matrix:
    """A constant matrix, repeated over the lanes of ``like``."""
    return lax.broadcast_in_dim(constant, constant.shape + like.shape[2:], (0, 1))


def identity(like: Matrix) -> Matrix:
    """The identity with the rows and the lanes of ``like``."""
    return spread(np.eye(len(like)), like)


def transpose(matrix: Matrix) -> Matrix:
    """The transpose in each lane."""
    return matrix.swapaxes(0, 1)


def product(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product in each lane."""
    if left.ndim == 2:
        return left @ right
    return jnp.sum(left[:, :, None] * right[None], axis=1)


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
    if matrix.ndim == 2:
        factors, _, order = lax.linalg.lu(matrix)
        half = lax.linalg.triangular_solve(
            factors, right[order], left_side=True, lower=True, unit_diagonal=True
        )
        solution = lax.linalg.triangular_solve(factors, half, left_side=True)
        return Elimination(solution, jnp.sum(jnp.log(jnp.abs(jnp.diagonal(factors)))))

    rows = np.arange(size)[:, None]

    def clear_column(column: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, log_determinant = carry
        best = jnp.argmax(jnp.where(rows >= column, jnp.abs(table[:, column]), -1.0), axis=0)
        chosen = (rows == best)[:, None]
        pivot_row = jnp.sum(jnp.where(chosen, table, 0.0), axis=0)
        pivot = pivot_row[column]
        scaled = pivot_row / pivot
        swapped = jnp.where(chosen, table[column], table)
        cleared = swapped - swapped[:, column, None] * scaled
        table = jnp.where((rows == column)[:, None], scaled, cleared)
        return table, log_determinant + jnp.log(jnp.abs(pivot))

    start = jnp.concatenate([matrix, right], axis=1), jnp.zeros(matrix.shape[2:])
    table, log_determinant = lax.fori_loop(0, size, clear_column, start)
    return Elimination(table[:, size:], log_determinant)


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

    rows = np.arange(size)[:, None, None]

    def clear_below(row: Array, table: Array) -> Array:
        scaled = table[row] / jnp.sqrt(table[row, row])
        below = table - scaled[:size, None] * scaled
        return jnp.where(rows > row, below, jnp.where(rows == row, scaled, table))

    start = jnp.concatenate([(matrix + transpose(matrix)) / 2, identity(matrix)], axis=1)
    table = lax.fori_loop(0, size, clear_below, start)
    table = jnp.where(table[-1, size - 1] > 0, table, jnp.nan)
    return Factor(transpose(table[:, :size]) * np.tri(size)[..., None], table[:, size:])
