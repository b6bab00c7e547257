"""The pivoting solver, against a search through every set of quarters."""

from itertools import product

import jax
import numpy as np

from support.cuda import assert_exports_for_cuda
from tinbergen.numerics.bound import impose_bound
from tinbergen.numerics.extended_path import central_path, surprised_paths
from tinbergen.numerics.status import Status

SIZE = 6
solve = jax.jit(impose_bound)


def solutions(matrix, slack):
    for chosen in map(np.array, product([False, True], repeat=SIZE)):
        wedges = np.zeros(SIZE)
        wedges[chosen] = np.linalg.solve(matrix[chosen][:, chosen], -slack[chosen])
        if min(wedges.min(), (slack + matrix @ wedges).min()) > -1e-10:
            yield wedges


def test_it_finds_the_one_solution_of_a_p_matrix():
    generator = np.random.default_rng(0)
    for root, skew in generator.standard_normal((30, 2, SIZE, SIZE)):
        matrix, slack = root @ root.T + skew - skew.T, generator.standard_normal(SIZE)
        (expected,) = solutions(matrix, slack)
        wedges, status = solve(matrix, slack, 0)
        assert status == Status.OK
        np.testing.assert_allclose(wedges, expected, atol=1e-9)


def test_each_failure_has_its_status():
    slack, falling = np.array([-1.0, 1, 1, 1, 1, 1]), np.diag([-1.0, 1, 1, 1, 1, 1])
    assert not [*solutions(falling, slack)]
    assert solve(falling, slack, 0).status == Status.FOLD
    assert solve(0 * falling, slack, 1).status == Status.SINGULAR
    np.testing.assert_allclose(solve(falling, slack, 2).wedges, [-1, -1, 0, 0, 0, 0])
    assert solve(np.eye(SIZE + 1, SIZE), np.append(slack, -1), 0).status == Status.ENDLESS_SPELL


def test_the_paths_export_for_cuda():
    loading, direct, news, slack = map(np.ones, [(5, 3), (5, 2), (5, 40), 164])
    assert_exports_for_cuda(central_path, loading, news, slack, 0.0)
    surprises = np.zeros(40), np.ones((2, 3)), np.ones((2, 4, 2))
    assert_exports_for_cuda(surprised_paths, loading, direct, news, slack, *surprises, 1.0)
