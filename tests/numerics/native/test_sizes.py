"""Each kernel against its JAX twin, from no variables to 300, on good and on spoilt operands.

A twin is compiled for each size, so the quick tests take one size.
"""

import jax
import numpy as np
import pytest

from support.native import contraction, planted_system
from support.oracles import relative_error
from support.systems import with_gaps
from tinbergen.numerics import unit_roots
from tinbergen.numerics.filter.density import log_density
from tinbergen.numerics.filter.kalman import run_filter
from tinbergen.numerics.filter.state_space import Belief, Joint
from tinbergen.numerics.filter.system_likelihood import ObservedSystem
from tinbergen.numerics.kernels import linalg, stein
from tinbergen.numerics.native.calls import using
from tinbergen.numerics.native.library import supported_widths
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def spoilt(operands):
    """Each operand in turn with a NaN, with a row and a column of zeros, and all zero."""
    for at, operand in enumerate(operands):
        if operand.size:
            undefined, singular = operand.copy(), operand.copy()
            undefined.flat[-1] = np.nan
            singular[..., -1] = np.atleast_2d(singular)[..., -1, :] = 0
            for changed in (undefined, singular, 0 * operand):
                yield [*operands[:at], changed, *operands[at + 1 :]]


def assert_as_twin(function, operands, *others):
    """What is not finite means nothing, so the paths need only agree on which arrays have any."""
    function, cases = jax.jit(function), [operands, *others, *spoilt(operands)]

    def results(path):
        with using(path):
            return [jax.tree.leaves(jax.device_get(function(*case))) for case in cases]

    twins = results("jax")
    assert all(np.isfinite(array).all() for array in twins[0])
    for width in supported_widths():
        for case, (ours, theirs) in enumerate(zip(results(width), twins, strict=True)):
            for at, (array, twin) in enumerate(zip(ours, theirs, strict=True)):
                place = f"{width}, case {case}, result {at}"
                assert np.isfinite(array).all() == np.isfinite(twin).all(), place
                if np.isfinite(twin).all():
                    assert relative_error(1.0 * array, 1.0 * twin) < 1e-9, place


def kept_if(flag, arrays):
    return jax.tree.map(lambda array: jax.numpy.where(flag, array, 0), arrays)


@pytest.mark.parametrize("size", [9, *slow(0, 1, 33, 300)])
def test_linear_algebra(size):
    def kernels(a, b, c):
        lyapunov = stein.solve_lyapunov(a, b)
        return (
            (linalg.invert(b), linalg.solve(b, c), linalg.factorise(b)),
            (stein.is_stable(a), stein.solve_stein(a, a[:2, :2] / 2, c)),
            (lyapunov.stationary, kept_if(lyapunov.stationary, lyapunov.solution)),
        )

    rng = np.random.default_rng(size)
    a, root = contraction(rng, size), rng.normal(size=(size, size))
    b, c = root @ root.T + np.eye(size), rng.normal(size=(size, min(size, 2)))
    assert_as_twin(kernels, [a, b, c], [1.2 * a, -b, c], [np.eye(size), b, c])


@pytest.mark.parametrize("size", slow(1, 9, 300))
def test_the_projector(size):
    stable = np.triu(contraction(np.random.default_rng(size), size, 0.5))
    trending, seasonal = stable.copy(), stable.copy()
    trending[0, 0], seasonal[0, 0] = 1, -1
    assert_as_twin(unit_roots.stable_projector, [trending], [stable], [seasonal])


@pytest.mark.parametrize(
    "shape", slow((1, 0, 0), (1, 1, 1), (7, 0, 4), (9, 8, 0), (40, 20, 12), (300, 130, 70)), ids=str
)
def test_the_solution_and_the_likelihood(shape):
    size, count = shape[0], min(shape[0], 2)
    system, rng = planted_system(*shape)[0], np.random.default_rng(size)
    y = rng.normal(size=(21, count))

    def kernels(*operands):
        def seen(operands):
            *matrices, steady_state, errors = operands
            linear = LinearSystem(*matrices, system.incidence)
            return ObservedSystem(linear, steady_state, np.arange(count), errors)

        def likelihood(operands):
            return seen(operands).log_likelihood(y, presample=2, missing=False)

        law, status = solve(seen(operands).system, Effort.NAMED)
        terms = seen(operands).pointwise(with_gaps(y), presample=2)
        gradient = jax.value_and_grad(likelihood)(operands)
        return status, kept_if(status == Status.OK, law), terms, gradient

    rest = [rng.normal(size=size), np.eye(count)]
    failing = [planted_system(*shape, 3, *roots)[0] for roots in [(1.1, 0.5), (0.5, 1.1)]]
    others = [[*other.matrices, *rest] for other in failing]
    assert_as_twin(kernels, [*system.matrices, *rest], *others)


@pytest.mark.parametrize("shape", [(2, 3), *slow((1, 0), (1, 1), (9, 17), (3, 300))], ids=str)
def test_the_filter_with_matrices_by_quarter(shape):
    (count, size), quarters = shape, 6
    rng, joint = np.random.default_rng(size), count + size
    y = with_gaps(rng.normal(size=(quarters, count)))

    def kernels(loading, noise, mean, covariance):
        def density(operands):
            return log_density(*operands, y, presample=1, missing=True)

        operands = Joint(loading, noise), Belief(mean, covariance)
        value, gradient = jax.value_and_grad(density)(operands)
        return value, gradient, kept_if(value > -np.inf, run_filter(*operands, y))

    loading = rng.normal(size=(quarters, joint, size)) * 0.7 / max(size, 1) ** 0.5
    roots = rng.normal(size=(quarters, joint, joint))
    noise = roots @ roots.mT + np.eye(joint)
    assert_as_twin(kernels, [loading, noise, rng.normal(size=size), np.eye(size)])
