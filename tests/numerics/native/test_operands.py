"""A wrong call of a kernel ends in an error, and never touches memory that is not its own."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from support import native
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.solver.solve import solver_constants
from tinbergen.numerics.solver.system import Effort

SYSTEM = native.planted_system(5, 3, 2)[0]
PLAN = solver_constants(SYSTEM.incidence, Effort.SURE)
SQUARE, Y = np.eye(3) / 2, np.ones((9, 2))
MOTION = [np.full((1, 5, 3), 0.1), np.eye(5)[None], np.ones(3), SQUARE, Y]
MODEL = [*SYSTEM.matrices, np.ones(5), np.eye(2), Y]
OPTIONS = native.likelihood_constants(SYSTEM, [0, 4])
NUMBER, FLAG, INTEGER = np.zeros(()), np.zeros((), bool), np.zeros((), np.int64)
LAW = [SQUARE, SQUARE, np.zeros((5, 3)), np.zeros((5, 3))]
RECORD = [np.zeros((9, *shape)) for shape in [(3,), (3, 3), (2, 2), (2,), (2, 3)]]

# For each kernel the operands, the constants and arrays like its results.
CALLS = {
    "invert": ([SQUARE], [], [SQUARE, NUMBER]),
    "solve_linear": ([SQUARE, SQUARE], [], [SQUARE]),
    "factorise": ([SQUARE], [], [SQUARE, SQUARE]),
    "powers_vanish": ([SQUARE], [], [FLAG]),
    "stein": ([SQUARE] * 3, [], [SQUARE]),
    "lyapunov": ([SQUARE] * 2, [], [SQUARE, FLAG]),
    "stable_projector": ([SQUARE], [], [SQUARE]),
    "solve": (SYSTEM.matrices, PLAN, [*LAW, INTEGER, np.eye(5)]),
    "log_density": (MOTION, [0, True], [NUMBER, *MOTION]),
    "filter": (MOTION, [], [np.ones(3), SQUARE, *RECORD]),
    "likelihood": (MODEL, OPTIONS, [NUMBER, *MODEL]),
    "likelihood_terms": (MODEL, OPTIONS, [np.ones(9)]),
}


def arrays_of(name):
    operands, constants, results = CALLS[name]
    constants = Native(name, real, *constants).constants
    return [*(x[None].copy() for x in operands), *constants], [x[None].copy() for x in results]


def replacements(arrays, change):
    return [[*arrays[:at], change(array), *arrays[at + 1 :]] for at, array in enumerate(arrays)]


@pytest.mark.parametrize("name", CALLS)
def test_the_wrong_number_type_or_rank_is_refused(library, name):
    operands, results = arrays_of(name)
    library.run(name, operands, results)

    def spoilt(arrays):
        yield from ([], [*arrays, arrays[0]])
        yield from replacements(arrays, lambda array: array.astype(np.float32))
        yield from replacements(arrays, lambda a: a.astype(np.int32 if a.dtype == float else float))
        yield from replacements(arrays, lambda array: array[..., None])
        yield from replacements(arrays, lambda array: np.zeros(array.shape[1:], array.dtype))

    wrong = [(arrays, results) for arrays in spoilt(operands)]
    wrong += [(operands, arrays) for arrays in spoilt(results)]
    wrong += [(arrays, results) for arrays in replacements(operands, lambda a: np.r_[a, a])]
    for arrays in [*wrong, (operands[:-1], results)]:
        with pytest.raises(ValueError, match=f"kernel {name}: "):
            library.run(name, *arrays)


@pytest.mark.parametrize("name", CALLS)
def test_an_axis_of_the_wrong_length_is_refused(library, name):
    """The exception is the number of measurement errors, if no result depends on it."""
    operands, results = arrays_of(name)
    arrays, accepted = [*operands, *results], []
    for at, array in enumerate(arrays):
        for axis in range(1, array.ndim):
            for length in (0, array.shape[axis] + 1):
                resized = np.take(array, np.arange(length), axis, mode="wrap")
                changed = [*arrays[:at], np.ascontiguousarray(resized), *arrays[at + 1 :]]
                try:
                    library.run(name, changed[: len(operands)], changed[len(operands) :])
                except ValueError:
                    continue
                accepted.append((at, axis))
    free = {(3, 2), (5, 2)} if name == "likelihood_terms" else set()
    assert set(accepted) == free


@pytest.mark.parametrize("number", [-1, 10, 2**31 - 1])
def test_an_integer_out_of_range_is_refused(library, number):
    operands, results = arrays_of("likelihood")
    for at in (at for at, array in enumerate(operands) if array.dtype == np.int32):
        changed = [array.copy() for array in operands]
        changed[at].flat[-1] = number
        with pytest.raises(ValueError, match=f"operand {at} .* outside"):
            library.run("likelihood", changed, results)


def test_states_that_repeat_are_refused(library):
    operands, results = arrays_of("solve")
    operands[4] = np.zeros_like(operands[4])
    with pytest.raises(ValueError, match="rising order"):
        library.run("solve", operands, results)


def too_large():
    """The covariance of so many observables exceeds any address space."""
    count, system = 2**23, native.planted_system(1, 0, 0, shocks=0)[0]
    constants = native.likelihood_constants(system, np.zeros(count, np.int32))
    operands = [*system.matrices, np.ones(1), np.ones((count, 0)), np.ones((0, count))]
    return Native("likelihood", lambda *_: real(), *constants), operands


def test_running_out_of_memory_is_an_error_that_does_no_harm(library):
    kernel, operands = too_large()
    with pytest.raises(MemoryError, match="out of memory"):
        kernel.run(library, *operands)
    assert linalg.invert.on_host([[4.0]]).solution == 0.25


def test_threads_keep_their_scratch_memory_apart(library):
    matrices = np.random.default_rng(0).normal(size=(200, 60, 60))
    with ThreadPoolExecutor(70) as pool:
        together = list(pool.map(lambda x: linalg.invert.native.run(library, x), matrices))
    np.testing.assert_equal(together, [linalg.invert.on_host(matrix) for matrix in matrices])


def test_an_error_reaches_python_through_xla(library):
    kernel = Native("invert", real)
    call = jax.jit(lambda x: kernel.call(library, [x], [real(1, 2, 2), real(1)]))
    with pytest.raises(
        Exception, match=r"INVALID_ARGUMENT.*axis 1 of operand 0 has length 3, not 2"
    ):
        jax.block_until_ready(call(np.ones((1, 2, 3))))
