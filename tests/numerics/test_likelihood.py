"""The likelihood and its derivatives, against extended precision and a plain filter."""

from functools import partial

import jax
import numpy as np
import pytest

from support.oracles import (
    JointGaussian,
    long_double_likelihood,
    ordered_qz,
    plain_likelihood,
    relative_error,
)
from support.systems import catalog, prior_draws, random_law, sample, stack, unstack, with_gaps
from tinbergen.numerics.filter import likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.native.calls import using
from tinbergen.numerics.status import Status

slow = pytest.mark.slow
QUARTERS = 51
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision"
)


def log_likelihood(law, y, **options):
    return likelihood.log_likelihood(StateSpace(np.zeros(y.shape[1]), law, 0), y, **options)


def to_second_order(function):
    """The value, the gradient in the law and the data, and the Hessian times a fixed direction."""
    direction = random_law(99), np.random.default_rng(0).normal(size=(QUARTERS, 2))

    @jax.jit
    def derivatives(law, y, *rest):
        gradient = jax.value_and_grad(lambda law, y: function(law, y, *rest), (0, 1))
        (value, slope), (_, curvature) = jax.jvp(gradient, (law, y), direction)
        return value, slope, curvature

    return derivatives


merged = to_second_order(guarded(partial(log_likelihood, presample=0, missing=False)))
scanned = to_second_order(guarded(partial(log_likelihood, presample=4, missing=True)))
plain = to_second_order(plain_likelihood)


def univariate(transition, impact, loading, direct):
    """A process of up to two shocks beside an independent AR(1), in the one shape used here."""
    a, b, c, d = np.zeros((4, 4)), np.zeros((4, 3)), np.zeros((2, 4)), np.zeros((2, 3))
    size, shocks = np.shape(impact)
    a[:size, :size], b[:size, :shocks], c[0, :size], d[0, :shocks] = (
        transition,
        impact,
        loading,
        direct,
    )
    a[3, 3], b[3, 2], c[1, 3], d[1, 2] = 0.5, 1, 0.5, 1
    return LawOfMotion(a, b, c, d)


def arma(ar, ma):
    return univariate([[ar, ma], [0, 0]], [[1], [1]], [ar, ma], [1])


def noisy(persistence, noise):
    return univariate([[persistence]], [[1, 0]], [persistence], [1, noise])


CASES = {
    "random": (random_law(1), 1e-12),
    "MA root inside the circle": (arma(0.7, 1.05), 1e-10),
    "MA root far inside": (arma(0.7, 2.0), 1e-10),
    "MA unit root": (arma(0.7, -1.0), 1e-10),
    "second differences": (univariate([[0, 0], [1, 0]], [[1], [0]], [-2, 1], [1]), 1e-9),
    "known a quarter ahead": (univariate([[0.8]], [[1]], [1], [0]), 1e-12),
    "tiny noise": (noisy(0.9, 1e-6), 1e-12),
    "persistent with noise": (noisy(0.9999, 0.5), 1e-10),
}


@pytest.mark.parametrize("case", CASES)
def test_value_gradient_and_hessian(case):
    law, tolerance = CASES[case]
    y = sample(law, QUARTERS)
    for actual, expected in zip(merged(law, y), plain(law, y), strict=True):
        assert relative_error(actual, expected) < tolerance


def test_against_the_joint_density():
    law = random_law(2)
    y = sample(law, QUARTERS)
    assert merged(law, y)[0] == pytest.approx(JointGaussian(law, y).log_density(None), rel=1e-12)
    joint = JointGaussian(law, with_gaps(y))
    expected = joint.log_density(None) - joint.log_density(4)
    assert scanned(law, joint.y)[0] == pytest.approx(expected, rel=1e-12)


def test_derivatives_with_gaps_and_a_presample():
    law = random_law(3)
    y = with_gaps(sample(law, QUARTERS))
    y[1, 0] = np.nan
    presample = np.where(np.arange(QUARTERS)[:, None] < 4, y, np.nan)
    expected = jax.tree.map(np.subtract, plain(law, y), plain(law, presample))
    for pair in zip(scanned(law, y), expected, strict=True):
        assert relative_error(*pair) < 1e-12


@needs_long_double
def test_two_roots_next_to_one():
    ar = [0.9999 + 0.999, -0.9999 * 0.999]
    law = univariate([ar, [1, 0]], [[1], [0]], ar, [1])
    y = sample(law, QUARTERS)
    assert merged(law, y)[0] == pytest.approx(long_double_likelihood(law, y), abs=1e-5)


def seasonal(rho):
    """``x = rho x(-8) + e`` beside white noise: eight quarters reveal a variance of any size."""
    transition = np.eye(8, k=-1) + rho * np.eye(8, k=7)
    return LawOfMotion(transition, np.eye(8, 2) * [1, 0], transition[:2] * [[1], [0]], np.eye(2))


@needs_long_double
def test_what_the_first_steps_do_not_reveal_falls_back_on_the_scan():
    gradient = jax.jit(jax.value_and_grad(partial(log_likelihood, presample=0, missing=False)))
    law = seasonal(0.99998)
    y = sample(law, QUARTERS)
    value, slope = gradient(law, y)
    assert value == pytest.approx(long_double_likelihood(law, y), rel=1e-11)
    step = 1e-8 * (law.transition == 0.99998)
    above, below = (
        long_double_likelihood(law._replace(transition=law.transition + sign * step), y)
        for sign in (1, -1)
    )
    assert slope.transition[0, 7] == pytest.approx((above - below) / 2e-8, rel=1e-5)

    # The second observable is the first, seven quarters late.
    echo = seasonal(0.5)._replace(direct=np.diag([1.0, 0]))
    echo.loading[1, 6] = 1
    assert gradient(echo, y)[0] == -np.inf


def assert_invalid(law):
    y = sample(random_law(0), QUARTERS)
    for function in (merged, scanned):
        value, slope, curvature = function(law, y)
        assert value == -np.inf
        assert not any(np.any(leaf) for leaf in jax.tree.leaves((slope, curvature)))


@pytest.mark.parametrize(
    "law",
    [
        noisy(1.0, 0.5),
        noisy(1 - 5e-7, 0.5),
        noisy(-1.0, 0.5),
        noisy(1.1, 0.5),
        noisy(np.nan, 0.5),
        noisy(0.5, np.inf),
        univariate([[0.5]], [[0]], [0.5], [0]),
    ],
    ids=["unit", "nearly unit", "minus one", "explosive", "NaN", "infinite", "no shock"],
)
def test_invalid_laws(law):
    assert_invalid(law)


@pytest.mark.parametrize("count", [40, pytest.param(300, marks=slow)])
def test_singular_observables(count):
    for seed in range(count):
        law = random_law(seed)
        mix = np.array([[1, 0], [np.random.default_rng(seed).normal(), 0]])
        assert_invalid(law._replace(loading=mix @ law.loading, direct=mix @ law.direct))


def test_an_observable_that_the_past_determines():
    """The second observable is the first, three quarters late."""
    impact, direct = np.outer(np.eye(4)[0], np.eye(3)[0]), np.outer([1, 0], np.eye(3)[0])
    assert_invalid(LawOfMotion(np.eye(4, k=-1), impact, np.outer([0, 1], np.eye(4)[2]), direct))


@pytest.mark.parametrize(
    ("states", "quarters", "presample"),
    [
        (0, 9, 0),
        (2, 3, 1),
        *(
            pytest.param(*case, marks=slow)
            for case in [(1, 1, 0), (2, 5, 0), (2, 7, 0), (2, 8, 2), (3, 36, 4), (3, 70, 7)]
        ),
    ],
)
def test_few_states_and_few_quarters(states, quarters, presample):
    law = random_law(4, states=states)
    y = np.random.default_rng(0).normal(size=(quarters, 2))
    value, slope = jax.jit(
        jax.value_and_grad(lambda y: log_likelihood(law, y, presample=presample, missing=False))
    )(y)
    density = partial(long_double_likelihood, law, presample=presample)
    assert value == pytest.approx(density(y), rel=1e-12)
    # The density is quadratic in the data, so a central difference is exact.
    assert np.sum(slope * y[::-1]) == pytest.approx(
        (density(y + y[::-1]) - density(y - y[::-1])) / 2
    )


def observed_law(name, values):
    """The law of a catalog model's observables by QZ, or None."""
    model, linearise = catalog(name)
    system = linearise(values)
    status, loading, direct = ordered_qz(system)
    if status != Status.OK:
        return None
    states, rows = system.incidence.states, model.positions(model.observables)
    return LawOfMotion(loading[states], direct[states], loading[rows], direct[rows])


fast_gradient = jax.jit(jax.value_and_grad(partial(log_likelihood, presample=4, missing=False)))
plain_gradient = jax.jit(jax.value_and_grad(partial(plain_likelihood, presample=4)))


def plain_error(law, y, exact):
    """The plain filter's median error over laws that differ in the last bit.

    Its error at one law is a single draw of rounding noise, and may be near zero by luck.
    """
    rng = np.random.default_rng(0)

    def rounded(matrix):
        return np.nextafter(matrix, matrix * rng.choice([0, 1, 2], matrix.shape))

    values = [plain_gradient(jax.tree.map(rounded, law), y)[0] for _ in range(15)]
    return np.median(np.abs(np.array(values) - exact))


@needs_long_double
@pytest.mark.parametrize(
    ("name", "count", "tolerance"),
    [
        ("smets_wouters", 8, 1e-8),
        pytest.param("smets_wouters", 300, 1e-8, marks=slow),
        *(
            pytest.param(name, 100, 1e-10, marks=slow)
            for name in ("nk_capital", "nk_wages", "three_equation")
        ),
    ],
)
def test_prior_draws(name, count, tolerance):
    y = sample(observed_law(name, {}), 160)
    laws = [observed_law(name, values) for values in prior_draws(catalog(name)[0], count)]
    laws = [law for law in laws if law is not None]
    assert len(laws) > count / 2
    for law in laws:
        value, gradient = fast_gradient(law, y)
        expected_gradient = plain_gradient(law, y)[1]
        exact = long_double_likelihood(law, y, 4)
        # At a nearly singular draw the plain filter loses digits too, and sets the standard.
        if not abs(value - exact) < tolerance * abs(exact):
            assert abs(value - exact) < 10 * plain_error(law, y, exact)
        assert relative_error(gradient, expected_gradient) < 10 * tolerance


@needs_long_double
def test_every_shock_very_persistent():
    names = ("rho_a", "rho_b", "rho_g", "rho_i", "rho_r", "rho_p", "rho_w")
    law = observed_law("smets_wouters", dict.fromkeys(names, 0.9999))
    y = sample(observed_law("smets_wouters", {}), 160)
    value, gradient = fast_gradient(law, y)
    assert value == pytest.approx(long_double_likelihood(law, y, 4), rel=3e-8)
    assert relative_error(gradient, plain_gradient(law, y)[1]) < 2e-6


@needs_long_double
@pytest.mark.parametrize("path", ["jax", None])
def test_shocks_of_wildly_different_sizes_fall_back_on_the_scan(path):
    """Far out in the prior, the merge would lose every digit and could give a great density."""
    model = catalog("smets_wouters")[0]
    y = sample(observed_law("smets_wouters", {}), 160)
    sizes = [0.04, 0.027, 0.32, 28, 0.0005, 0.078, 21]
    processes = [0.76, 0.58, 0.48, 0.68, 0.044, 0.94, 0.99, 0.995, 0.89]
    structure = [5.2, 1.5, 0.71, 0.89, 1.5, 0.56, 0.67, 0.064, 0.44, 1.9, 1.5, 0.89, 0.68, 0.996]
    values = dict(zip(model.priors, sizes + processes + structure, strict=False))
    law = observed_law("smets_wouters", values)
    with using(path):
        value = jax.jit(partial(log_likelihood, presample=4, missing=False))(law, y)
    assert value == pytest.approx(long_double_likelihood(law, y, 4), rel=1e-3)


@slow
@pytest.mark.timeout(600, method="thread")
def test_a_large_batch_of_gradients_finishes():
    """On JAX 0.10, batched LAPACK calls of this size deadlock."""
    laws = [random_law(seed) for seed in range(1024)]
    laws[5] = noisy(1.0, 0.5)
    y = sample(laws[0], QUARTERS)
    gradient = jax.value_and_grad(guarded(partial(log_likelihood, presample=0, missing=False)))
    results = unstack(jax.jit(jax.vmap(gradient, (0, None)))(stack(laws), y))
    assert results[5][0] == -np.inf
    for at in range(0, 1024, 50):
        value, (slope, _), _ = merged(laws[at], y)
        assert relative_error(results[at], (value, slope)) < 1e-10
