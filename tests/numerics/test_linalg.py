"""The small-matrix kernels in each layout, against NumPy and JAX's own routines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from support.oracles import relative_error
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.kernel import anywhere


def everything(matrix, right):
    factor = linalg.factorise(matrix @ matrix.T + np.eye(len(matrix)))
    return linalg.invert(matrix), linalg.solve(matrix, right), factor


@pytest.mark.parametrize(
    ("batch", "size"),
    [
        ((), 4),
        ((3,), 4),
        ((5, 7), 4),
        *(pytest.param((300,), size, marks=pytest.mark.slow) for size in (1, 20, 40)),
    ],
)
def test_each_layout(batch, size):
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(*batch, size, size)), rng.normal(size=size)
    if size > 1:
        matrix[..., 0, 0] = 0  # needs a pivot
    function = everything
    for _ in batch:
        function = jax.vmap(function, (0, None))
    (inverse, log_determinant), solution, factor = jax.jit(function)(matrix, right)
    lower = np.linalg.cholesky(matrix @ matrix.mT + np.eye(size))
    assert relative_error(inverse, np.linalg.inv(matrix)) < 1e-10
    assert relative_error(log_determinant, np.linalg.slogdet(matrix)[1]) < 1e-12
    assert relative_error(solution, np.linalg.solve(matrix, right)) < 1e-10
    assert relative_error(factor, (lower, np.linalg.inv(lower))) < 1e-12


def test_a_bad_matrix_spoils_only_its_own_lane():
    matrices = np.tile([[2.0, 1], [1, 2]], (8, 1, 1))
    matrices[1], matrices[2], matrices[3] = 1, [[1, 2], [2, 1]], np.nan
    both = jax.vmap(lambda matrix: (linalg.inverse(matrix), linalg.cholesky(matrix)))
    inverse, lower = jax.device_get(jax.jit(both)(matrices))
    assert np.flatnonzero(~np.isfinite(inverse).all(axis=(1, 2))).tolist() == [1, 3]
    assert np.flatnonzero(np.isnan(lower[:, 1, 1])).tolist() == [1, 2, 3]


@pytest.mark.slow
def test_second_derivatives_through_a_scan():
    def total(solve, cholesky, log_determinant, matrix):
        def step(x, _):
            x = solve(matrix, cholesky(x @ x.T + np.eye(2)))
            return x, log_determinant(x)

        return jax.lax.scan(step, matrix, length=3)[1].sum()

    def ours(matrix):
        return total(linalg.solve, linalg.cholesky, lambda x: linalg.invert(x)[1], matrix)

    def theirs(matrix):
        la = jnp.linalg
        return total(la.solve, la.cholesky, lambda x: la.slogdet(x)[1], matrix)

    def along(function):
        return jax.jit(lambda x: jax.jvp(jax.grad(function), (x,), (x.T,)))

    matrix = np.array([[0.3, 2.0], [-1.0, 0.5]])
    assert relative_error(along(ours)(matrix), along(theirs)(matrix)) < 1e-12


def test_anywhere_keeps_a_branch_under_vmap():
    def function(x):
        return jax.lax.cond(anywhere(x > 2), lambda: -x, lambda: x)

    assert jax.vmap(function)(np.arange(3)).tolist() == [0, 1, 2]
    assert jax.vmap(function)(np.arange(4)).tolist() == [0, -1, -2, -3]
