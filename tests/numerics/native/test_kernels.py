"""Each native kernel against NumPy, SciPy or a planted answer, at each width and many sizes.

Nothing here is compiled by XLA, so it also runs quickly under the sanitizers.
"""

import numpy as np
import pytest
from scipy import linalg as scipy_linalg
from scipy import stats
from threadpoolctl import threadpool_limits

from support import native
from support.native import contraction, planted_system
from support.oracles import long_double_likelihood, ordered_qz, relative_error
from support.systems import with_gaps
from tinbergen.numerics.kernels import linalg, stein
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.native.library import supported_widths
from tinbergen.numerics.solver.solve import solve_on_host
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem
from tinbergen.numerics.status import Status

pytestmark = pytest.mark.usefixtures("library", "_one_thread")

# Every remainder of a pack and of a tile, and both sides of a product's blocks.
SIZES = [*range(19), 23, 25, 31, 32, 33, 40, 64, 129, 300]
# Variables, states and forward variables.
SYSTEMS = [(1, 0, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1), (2, 1, 1), (5, 5, 5), (7, 0, 4), (9, 8, 0)]
SYSTEMS += [(12, 3, 9), (17, 9, 7), (40, 20, 12), (65, 33, 17), (300, 130, 70)]
SYMMETRIC = np.ones(())  # the mask of an operand that must stay symmetric


@pytest.fixture(scope="module")
def _one_thread():
    """NumPy's threads spin for longer than these small problems take."""
    with threadpool_limits(1):
        yield


def sized_generators():
    return [(size, np.random.default_rng(size)) for size in SIZES]


def test_inverses_and_linear_systems():
    for size, rng in sized_generators():
        matrix, right = rng.normal(size=(size, size)), rng.normal(size=(size, size % 11))
        if size > 1:
            matrix[0, 0] = 0  # needs a pivot
        inverse, log_determinant = linalg.invert.on_host(matrix)
        assert relative_error(inverse, np.linalg.inv(matrix)) < 1e-10
        assert relative_error(log_determinant, np.linalg.slogdet(matrix)[1]) < 1e-12
        solution = linalg._solve.on_host(matrix, right)
        assert relative_error(solution, np.linalg.solve(matrix, right)) < 1e-10


@pytest.mark.parametrize("scale", [1e-250, 1e-30, 1e30, 1e250])
def test_a_determinant_beyond_the_range_of_floats(scale):
    assert linalg.invert.on_host(scale * np.eye(30))[1] == pytest.approx(30 * np.log(scale))


def test_cholesky_factors():
    for size, rng in sized_generators():
        root = rng.normal(size=(size, size))
        matrix = root @ root.T + np.eye(size)
        lower = np.linalg.cholesky(matrix)
        factor = linalg.factorise.on_host(matrix + root - root.T)  # only the symmetric part counts
        assert relative_error(factor, (lower, np.linalg.inv(lower))) < 1e-12
        assert not np.triu(factor, 1).any()


@pytest.mark.parametrize("flaw", [0.0, np.nan])
def test_a_singular_or_undefined_matrix_gives_nothing_finite(flaw):
    for size, rng in sized_generators()[1:-1]:
        matrix, at = np.eye(size) + 0.01 / size, rng.integers(size)
        matrix[at] = matrix[:, at] = flaw
        inverse, log_determinant = linalg.invert.on_host(matrix)
        assert not np.isfinite(inverse).all()
        assert not np.isfinite(log_determinant)
        assert not np.isfinite(linalg._solve.on_host(matrix, np.ones((size, 1)))).all()
        assert np.isnan(linalg.factorise.on_host(matrix)).all()


def test_stein_and_lyapunov_equations():
    for size, rng in sized_generators():
        a, b = contraction(rng, size), contraction(rng, size % 13, 1.05)
        c = rng.normal(size=(size, len(b)))
        x = stein._stein.on_host(a, b, c)
        assert relative_error(x, a @ x @ b + c) < 1e-13

        c = rng.normal(size=(size, size))
        x, stationary = stein.solve_lyapunov.on_host(a, c)
        assert stationary
        assert relative_error(x, a @ x @ a.T + c) < 1e-13


@pytest.mark.parametrize("radius", [0.0, 0.9999, 1 - 1e-7, 1 + 1e-7, 50.0, np.nan])
def test_stability(radius):
    for size, rng in sized_generators()[1:-2]:
        a = contraction(rng, size, radius)
        assert stein._powers_vanish.on_host(a) == (radius < 1)
        assert stein.solve_lyapunov.on_host(a, np.eye(size)).stationary == (radius < 1 - 1e-6)


@pytest.mark.parametrize("trends", [[], [[1.0]], [[-1.0]], [[1.0, 1], [0, 1]], [[0, -1.0], [1, 0]]])
def test_the_projector_on_the_stationary_roots(library, trends):
    trends = np.reshape(trends, (len(trends), len(trends)))
    for size, rng in sized_generators()[: -1 if trends.sum() == 1 else -2]:
        roots = scipy_linalg.block_diag(contraction(rng, size, 0.8), trends)
        basis = np.eye(len(roots)) + contraction(rng, len(roots), 0.5)
        inverse = np.linalg.inv(basis)
        kernel = Native("stable_projector", lambda shape: real(*shape))
        stable = kernel.run(library, basis @ roots @ inverse)
        assert relative_error(stable, basis[:, :size] @ inverse[:size]) < 1e-8


@pytest.mark.parametrize("shape", SYSTEMS, ids=str)
def test_the_solver_finds_what_was_planted(shape):
    system, loading, direct = planted_system(*shape, shocks=shape[0] % 4)
    law, status = solve_on_host(system)
    states = system.incidence.states
    assert status == Status.OK
    assert relative_error(law, (loading[states], direct[states], loading, direct)) < 1e-10


@pytest.mark.parametrize("shape", SYSTEMS[:-1], ids=str)
def test_the_solver_names_each_failure(shape):
    _, states, forward = shape
    explosive = planted_system(*shape, motion=1.1, feedback=0.5)[0]
    indeterminate = planted_system(*shape, motion=0.5, feedback=1.1)[0]
    for system, count, cause in [
        (explosive, states, Status.EXPLOSIVE),
        (indeterminate, forward, Status.INDETERMINATE),
    ]:
        assert solve_on_host(system).status == (Status.REJECTED if count else Status.OK)
        assert solve_on_host(system, Effort.NAMED).status == (cause if count else Status.OK)

    system = planted_system(*shape)[0]
    emptied = [matrix * (np.arange(len(matrix)) > 0)[:, None] for matrix in system.matrices]
    status = solve_on_host(LinearSystem(*emptied, system.incidence), Effort.NAMED).status
    assert status == Status.UNDECIDED
    for at in range(4):
        spoilt = [matrix.copy() for matrix in system.matrices]
        spoilt[at][-1, -1] = np.nan
        status = solve_on_host(LinearSystem(*spoilt, system.incidence), Effort.NAMED).status
        assert status == Status.NOT_FINITE


def test_the_verdicts_on_random_systems_are_those_of_qz():
    rng, seen = np.random.default_rng(0), set()
    for size in rng.integers(1, 14, 150):
        lagged, current, led = rng.normal(size=(3, size, size))
        lagged, led = (m * rng.random() * (rng.random(size) < 0.5) for m in (lagged, led))
        matrices = lagged, current, led, np.eye(size)
        system = LinearSystem(*matrices, Incidence(*(matrix != 0 for matrix in matrices)))
        expected, (law, status) = ordered_qz(system), solve_on_host(system, Effort.NAMED)
        assert status == expected.status
        assert solve_on_host(system).status == (Status.REJECTED if status else Status.OK)
        assert status or relative_error(law.loading, expected.loading) < 1e-9
        seen.add(expected.status)
    assert seen == {Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE}


def assert_is_the_gradient(library, name, operands, constants, masks):
    """Along a random direction in each operand, against differences of the fourth order."""
    length = 4e-4 if operands[0].size > 1000 else 1e-4  # a large solution has more rounding noise
    rng = np.random.default_rng(0)
    value, gradient = native.value_and_gradient(library, name, operands, constants)
    assert value == native.value(library, name, operands, constants)
    for at, (operand, mask) in enumerate(zip(operands, masks, strict=True)):
        direction = rng.normal(size=operand.shape) * mask / max(operand.size, 1) ** 0.5
        if mask is SYMMETRIC:
            direction = direction + direction.mT
        moved = (
            [*operands[:at], operand + length * step * direction, *operands[at + 1 :]]
            for step in (-2, -1, 1, 2)
        )
        values = np.array([native.value(library, name, point, constants) for point in moved])
        slope = values @ [1, -8, 8, -1] / (12 * length)
        assert np.sum(gradient[at] * direction) == pytest.approx(slope, 1e-6, 1e-8 * abs(value))


def likelihood_problem(shape, quarters, gaps=False):
    size = shape[0]
    rng, count = np.random.default_rng(quarters), min(size, 1 + size % 10)
    system, loading, direct = planted_system(*shape, shocks=count)
    observed, states = rng.permutation(size)[:count], system.incidence.states
    steady_state, errors = rng.normal(size=size), np.eye(count) + contraction(rng, count, 0.3)
    y = rng.normal(size=(quarters, count))
    y = with_gaps(y) if gaps else y
    impact = np.pad(direct[states], ((0, 0), (0, count)))
    law = LawOfMotion(loading[states], impact, loading[observed], np.c_[direct[observed], errors])
    return (
        system,
        observed,
        law,
        y,
        [*system.matrices, steady_state, errors, y + steady_state[observed]],
    )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("shape", SYSTEMS, ids=str)
def test_the_likelihood_and_its_gradient(library, shape, gaps):
    presample, quarters = shape[0] % 7, 9 if shape[0] > 100 else 30 + shape[0]
    system, observed, law, y, operands = likelihood_problem(shape, quarters, gaps)
    constants = native.likelihood_constants(system, observed, presample, not gaps)
    value = native.value(library, "likelihood", operands, constants)
    assert value == pytest.approx(filtered_in_numpy(law, y)[presample:].sum(), rel=1e-10)

    terms = Native("likelihood_terms", lambda *_: real(quarters - presample), *constants)
    assert (
        relative_error(terms.run(library, *operands), filtered_in_numpy(law, y)[presample:]) < 1e-10
    )
    if shape[0] < 100 or (not gaps and library.width == supported_widths()[0]):
        masks = system.incidence.lagged, 1, system.incidence.led, 1, 1, 1, 1
        assert_is_the_gradient(library, "likelihood", operands, constants, masks)


def at_once_and_stepped(library, system, observed, operands, presample=0):
    """The value and the gradient of complete data, and the same by the ordinary filter."""
    for is_complete in True, False:
        constants = native.likelihood_constants(system, np.array(observed), presample, is_complete)
        yield native.value_and_gradient(library, "likelihood", operands, constants)


def test_every_way_of_pairing_the_quarters(library):
    for quarters in range(1, 41):
        system, observed, law, y, operands = likelihood_problem((12, 3, 9), quarters)
        merged, stepped = at_once_and_stepped(library, system, observed, operands)
        assert merged[0] == pytest.approx(long_double_likelihood(law, y), rel=1e-12)
        assert relative_error(merged[1], stepped[1]) < 1e-11


@pytest.mark.parametrize("shape", SYSTEMS, ids=str)
def test_a_likelihood_with_no_measurement_errors(library, shape):
    """The sample is so short that recovering the shocks cannot grow their errors much."""
    system, observed, law, y, operands = likelihood_problem(shape, 7)
    count = len(observed)
    operands[5] = np.zeros((count, 0))
    law = law._replace(impact=law.impact[:, :count], direct=law.direct[:, :count])
    at_once, stepped = at_once_and_stepped(library, system, observed, operands)
    assert at_once[0] == pytest.approx(filtered_in_numpy(law, y).sum(), rel=1e-10)
    assert relative_error(at_once[1], stepped[1]) < 1e-9


def moving_average_problem(count, root, quarters, errors=0):
    """An ARMA(1, 1) in ``count`` series. Its states are the series and their shocks."""
    rng, size = np.random.default_rng(quarters), 2 * count
    turn, one, zero = (
        np.linalg.qr(rng.normal(size=(count, count)))[0],
        np.eye(count),
        0 * np.eye(count),
    )
    transition = np.block([[contraction(rng, count, 0.9), -root * turn], [zero, zero]])
    mixing = one + contraction(rng, count, 0.5)
    impact, noise = np.vstack([mixing, mixing])[:, errors:], mixing[:, :errors]
    matrices = -transition, np.eye(size), np.zeros((size, size)), -impact
    everywhere = np.ones((size, size), bool)
    system = LinearSystem(*matrices, Incidence(everywhere, everywhere, ~everywhere, impact != 0))
    padded = np.pad(impact, ((0, 0), (0, errors)))
    law = LawOfMotion(transition, padded, transition[:count], np.c_[impact[:count], noise])
    y = rng.normal(size=(quarters, count))
    return system, law, y, [*matrices, np.zeros(size), noise, y]


@pytest.mark.parametrize("root", [0.5, 1.0, 1.05, 3.0])
@pytest.mark.parametrize(("count", "errors"), [(1, 0), (3, 0), (3, 1), (10, 0)])
def test_data_that_reveal_the_shocks(library, count, errors, root):
    """Recovering them is explosive beyond a root of one, and may cost up to four digits."""
    for quarters in *range(4, 22), 100, 260:
        system, law, y, operands = moving_average_problem(count, root, quarters, errors)
        presample = quarters % 7 if quarters > 7 else 0
        at_once, stepped = at_once_and_stepped(library, system, range(count), operands, presample)
        assert at_once[0] == pytest.approx(long_double_likelihood(law, y, presample), rel=1e-10)
        assert relative_error(at_once[1], stepped[1]) < 1e-9


@pytest.mark.parametrize("flaw", ["indeterminate", "unit root", "singular", *range(6)])
def test_an_invalid_point_has_no_density_and_no_gradient(library, flaw):
    system, observed, _, _, operands = likelihood_problem((17, 9, 7), 20)
    operands = [operand.copy() for operand in operands]
    if flaw == "indeterminate":
        operands[:4] = planted_system(17, 9, 7, motion=0.5, feedback=1.1)[0].matrices
    elif flaw == "unit root":
        operands[:4] = planted_system(17, 9, 7, motion=1.0)[0].matrices
    elif flaw == "singular":
        operands[3][:, 1:] = operands[5][:] = 0
    else:
        operands[flaw].flat[-1] = np.nan
    constants = native.likelihood_constants(system, observed)
    value, gradient = native.value_and_gradient(library, "likelihood", operands, constants)
    assert value == -np.inf
    assert not any(part.any() for part in gradient)
    terms = Native("likelihood_terms", lambda *_: real(20), *constants).run(library, *operands)
    assert (terms == -np.inf).all()


def filtered_in_numpy(law, y):
    a, b, c, d = law
    start = scipy_linalg.solve_discrete_lyapunov(a, b @ b.T) if len(a) else a
    shocks = np.r_[d, b]
    return condition([np.r_[c, a]], [shocks @ shocks.T], np.zeros(len(a)), start, y)[0]


def condition(loadings, noises, mean, covariance, y):
    """Each quarter's log density and the last belief, by conditioning a normal distribution."""
    terms, count = [], y.shape[1]
    for quarter, row in enumerate(y):
        loading, noise = loadings[quarter % len(loadings)], noises[quarter % len(noises)]
        mean, covariance = loading @ mean, loading @ covariance @ loading.T + noise
        seen = np.flatnonzero(~np.isnan(row))
        error, variance = row[seen] - mean[seen], covariance[np.ix_(seen, seen)]
        terms.append(stats.multivariate_normal.logpdf(error, cov=variance) if len(seen) else 0)
        gain = np.linalg.solve(variance, covariance[seen, count:]).T
        mean = mean[count:] + gain @ error
        covariance = covariance[count:, count:] - gain @ covariance[seen, count:]
    return np.array(terms), mean, covariance


@pytest.mark.parametrize(("loadings", "noises"), [(1, 1), (11, 1), (1, 11), (11, 11)])
@pytest.mark.parametrize(("count", "size"), [(1, 0), (0, 2), (1, 1), (3, 5), (9, 17), (2, 130)])
def test_the_filter_from_a_given_start_with_matrices_by_quarter(
    library, count, size, loadings, noises
):
    rng, joint = np.random.default_rng(size), count + size
    loading = rng.normal(size=(loadings, joint, size)) * 0.7 / max(size, 1) ** 0.5
    roots, root = rng.normal(size=(noises, joint, joint)), rng.normal(size=(size, size))
    noise, start = roots @ roots.mT + np.eye(joint), root @ root.T + np.eye(size)
    y = rng.normal(size=(11, count))
    y = with_gaps(y) if noises > 1 else y
    operands, constants = [loading, noise, rng.normal(size=size), start, y], (2, noises == 1)
    terms, mean, covariance = condition(*operands)

    value = native.value(library, "log_density", operands, constants)
    assert value == pytest.approx(terms[2:].sum(), rel=1e-11)
    masks = 1, SYMMETRIC, 1, SYMMETRIC, 1
    assert_is_the_gradient(library, "log_density", operands, constants, masks)

    each = (size,), (size, size), (count, count), (count,), (count, size)
    shapes = [real(size), real(size, size), *(real(11, *shape) for shape in each)]
    record = Native("filter", lambda *_: shapes).run(library, *operands)
    assert relative_error(record[:2], (mean, covariance)) < 1e-11
