"""Dense linear algebra that is fast and safe under ``vmap``, and differentiable to any order.

Use these in place of ``jax.numpy.linalg`` in anything that may be batched: on JAX 0.10, large
batches of LAPACK calls deadlock. Each takes one matrix.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.kernels import lanes
from tinbergen.numerics.kernels.kernel import Arrays, Kernel
from tinbergen.numerics.kernels.lanes import Elimination, Factor
from tinbergen.numerics.native.calls import Native, real

Square = Float[Array, "size size"]
Right = Float[Array, "size *column"]


def symmetrise(matrix: Square) -> Square:
    """The symmetric part."""
    return (matrix + matrix.T) / 2


invert = Kernel(lanes.invert, Native("invert", lambda a: Elimination(real(*a), real())))


@invert.defjvp
def _invert_jvp(primals: Arrays, tangents: Arrays) -> tuple[Elimination, Elimination]:
    result, (change,) = invert(*primals), tangents
    inverse = result.solution
    return result, Elimination(-inverse @ change @ inverse, jnp.sum(inverse.T * change))


def inverse(matrix: Square) -> Square:
    """The inverse; not finite if the matrix is exactly singular."""
    return invert(matrix).solution


def is_regular(matrix: Square) -> Bool[Array, ""]:
    """Whether the matrix is far from singular, whatever the units of its rows and columns."""
    matrix = lax.stop_gradient(matrix)
    return lanes.is_regular(matrix, inverse(matrix))


def _eliminate(matrix: Square, right: Right) -> Right:
    return lanes.eliminate(matrix, right).solution


_solve = Kernel(_eliminate, Native("solve_linear", lambda _, right: real(*right)))


@_solve.defjvp
def _solve_jvp(primals: Arrays, tangents: Arrays) -> tuple[Right, Right]:
    solution = _solve(*primals)
    return solution, inverse(primals[0]) @ (tangents[1] - tangents[0] @ solution)


def solve(matrix: Square, right: Right) -> Right:
    """The vector or matrix ``x`` with ``matrix @ x = right``."""
    return _solve(matrix, right[:, None])[:, 0] if right.ndim == 1 else _solve(matrix, right)


factorise = Kernel(lanes.factorise, Native("factorise", lambda a: Factor(real(*a), real(*a))))


@factorise.defjvp
def _factorise_jvp(primals: Arrays, tangents: Arrays) -> tuple[Factor, Factor]:
    """``dL = L T``, where T is the lower half of ``L^-1 dA L^-T`` (Murray, 2016)."""
    factor, (change,) = factorise(*primals), tangents
    lower_half = np.tri(len(change)) - np.eye(len(change)) / 2
    relative = (factor.inverse @ symmetrise(change) @ factor.inverse.T) * lower_half
    return factor, Factor(factor.lower @ relative, -relative @ factor.inverse)


def cholesky(matrix: Square) -> Square:
    """The lower Cholesky factor; NaN unless the matrix is positive definite."""
    return factorise(matrix).lower
