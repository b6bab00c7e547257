"""The DSGE-VAR's native kernels against their JAX twins, on seeded random problems."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
import pytest

import tinbergen as tb
from support.dsge_var import KEYNESIAN, observations, read
from tinbergen.models.targets.dsge_var import conjugate
from tinbergen.models.targets.dsge_var.conjugate import Noise, Sample
from tinbergen.models.targets.dsge_var.restriction import Observer
from tinbergen.models.targets.dsge_var.var import Layout, Rule, identify, rotation, under_rule
from tinbergen.numerics.law import LawOfMotion, covariance
from tinbergen.numerics.native import library
from tinbergen.numerics.native.calls import Native, library_in_use, real, using
from tinbergen.numerics.status import Status

pytestmark = pytest.mark.skipif(library_in_use() is None, reason="there are no native kernels")

SMALL = Layout(3, 2, instrument=1), 5
SHAPES = [  # a layout, and the number of states
    SMALL,
    (Layout(1, 1), 0),
    *(
        pytest.param(*shape, marks=pytest.mark.slow)
        for shape in [
            (Layout(2, 1, instrument=0), 1),
            (Layout(4, 2), 8),
            (Layout(5, 3, instrument=4), 17),
            (Layout(7, 4, instrument=2), 40),
            (Layout(12, 12), 300),
        ]
    ),
]


class Problem(NamedTuple):
    rule: Rule | None
    law: LawOfMotion
    sample: Sample
    weight: np.ndarray
    noise: Noise


def problem(layout, states, seed=0):
    generator, size = np.random.default_rng(seed), layout.size
    normal = generator.standard_normal
    transition = normal((states, states))
    transition *= 0.9 / np.abs(np.linalg.eigvals(transition)).max(initial=0.1)
    shocks = size + 2
    law = LawOfMotion(
        transition, normal((states, shocks)), normal((size, states)), normal((size, shocks))
    )
    rule = None
    if layout.restricted:
        current = np.where(np.arange(size) == layout.instrument, 1.0, normal(size))
        rule = Rule(normal(layout.regressors), current)
    weight = layout.width - 1 + 10 ** generator.uniform(-1, 4, 1)
    noise = jax.tree.map(lambda x: x[0], Noise.sample(generator, layout, weight, 30))
    sample = Sample(2 * normal((30 + layout.lags, size)), normal(size))
    return Problem(rule, law, sample, weight[0], noise)


def algebra(layout, given):
    rule, law, sample, weight, noise = given
    prior, status = conjugate.model_factor(layout, rule, law)
    posterior = conjugate.updated(layout, rule, prior, sample, 1 / weight)
    var = conjugate.draw_var(layout, rule, posterior, noise)
    return {
        "status": status,
        "prior": prior,
        "posterior": posterior,
        "var": var,
        "impact": identify(layout, rule, var.covariance),
        "rotation": rotation(layout, rule, law.direct),
        "under_rule": under_rule(layout, rule, var.coefficients**2),
        "covariance": covariance(law),
    }


def density(layout, given):
    return conjugate.log_density(layout, *given[:4])


@partial(jax.jit, static_argnums=0)
def with_changes(layout, given, direction):
    return jax.jvp(partial(algebra, layout), (given,), (direction,))


@partial(jax.jit, static_argnums=0)
def densities(layout, given):
    prior, _ = conjugate.model_factor(layout, given.rule, given.law)
    terms = conjugate.pointwise(layout, given.rule, prior, given.sample, given.weight)
    return *jax.value_and_grad(partial(density, layout))(given), terms


def direction_like(tree, seed=0):
    generator = np.random.default_rng([seed, 1])
    return jax.tree.map(lambda leaf: generator.standard_normal(np.shape(leaf)), tree)


def assert_close(result, expected, tolerance=1e-10):
    """Relative to each array's largest entry.

    A derivative that cancels to zero keeps the rounding of its terms, which grow with the problem.
    So the floor is relative to the largest entry of all.
    """
    leaves = jax.tree.leaves(expected)
    scales = [np.abs(leaf).max(initial=0, where=np.isfinite(leaf)) for leaf in leaves]
    floor = 1e-14 * max(scales)
    for (path, ours), theirs, scale in zip(
        jax.tree.leaves_with_path(result), leaves, scales, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, 0, tolerance * scale + floor, err_msg=str(path))


def assert_as_twin(function, *arguments):
    with using("jax"):
        expected = function(*arguments)
    for width in library.supported_widths():
        with using(width):
            result = function(*arguments)
        assert_close(result, expected)
    return result


@pytest.mark.parametrize(("layout", "states"), SHAPES)
def test_the_algebra_and_its_changes_equal_the_twins(layout, states):
    for seed in range(5):
        given = problem(layout, states, seed)
        values, _ = assert_as_twin(with_changes, layout, given, direction_like(given, seed))
        assert values["status"] == Status.OK


@pytest.mark.parametrize(("layout", "states"), SHAPES)
def test_the_density_and_its_gradient_equal_the_twins(layout, states):
    cases = [problem(layout, states, seed) for seed in range(8)]
    for given in (*cases, cases[0]._replace(weight=np.float64(1e30))):
        value, _, terms = assert_as_twin(densities, layout, given)
        assert terms.sum() == pytest.approx(float(value), rel=1e-11)


def spoilt(fault):
    given = problem(*SMALL)
    a, b, c, d = given.law
    laws = {
        "explosive": (2 * a, b, c, d),
        "unit root": (np.eye(5), b, c, d),
        "singular": (a, b, c[[0, 1, 0]], d[[0, 1, 0]]),
        "no shocks": (a, 0 * b, c, 0 * d),
        "not a number": (a, b, np.where(c > 1, np.nan, c), d),
    }
    return given._replace(law=LawOfMotion(*laws[fault]))


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ("explosive", Status.UNIT_ROOT),
        ("unit root", Status.UNIT_ROOT),
        ("not a number", Status.UNIT_ROOT),
        ("singular", Status.SINGULAR),
        ("no shocks", Status.SINGULAR),
    ],
)
def test_a_law_without_regular_moments_has_its_status_and_no_density(fault, status):
    given = spoilt(fault)
    for path in ("jax", *library.supported_widths()):
        with using(path):
            assert with_changes(SMALL[0], given, direction_like(given))[0]["status"] == status
            value, gradient, _ = densities(SMALL[0], given)
        assert value == -np.inf
        assert not any(leaf.any() for leaf in jax.tree.leaves(gradient))


@pytest.mark.parametrize("weight", [9.0, 0.0, -1e300, np.nan])
def test_an_improper_prior_has_no_density(weight):
    given = problem(*SMALL)._replace(weight=np.float64(weight))
    value, _, terms = assert_as_twin(densities, SMALL[0], given)
    assert value == -np.inf
    assert np.isnan(terms).all()


def test_batches_of_points_and_of_directions_equal_single_calls_and_the_gradient():
    layout, given = SMALL[0], problem(*SMALL)

    def impact(x):
        rule = Rule(given.rule.lagged, given.rule.current.at[0].set(x[0]))
        return identify(
            layout, rule, covariance(given.law._replace(direct=x[1] * given.law.direct))
        )

    given, points = jax.device_put(given), np.array([[0.5, 1.0], [-1.0, 2.0], [2.0, 0.3]])
    single = jax.jit(lambda x, direction: jax.jvp(impact, (x,), (direction,))[1])
    expected = np.array([np.stack([single(x, unit) for unit in np.eye(2)], -1) for x in points])
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_close(jax.jit(jax.vmap(jacobian(impact)))(points), expected)
    whole = jax.jit(jax.jacfwd(lambda shift: jax.vmap(impact)(points + shift)))(np.zeros(2))
    assert_close(whole, expected)


@pytest.mark.slow
def test_second_derivatives_equal_the_twins():
    layout, given = SMALL[0], problem(*SMALL)

    def total(x):
        moved = given._replace(law=given.law._replace(impact=x[0] * given.law.impact), weight=x[1])
        return density(layout, moved) + algebra(layout, moved)["impact"].sum()

    for second in (jax.hessian(total), jax.jacfwd(jax.jacfwd(total))):
        assert_as_twin(jax.jit(second), np.array([1.1, 25.0]))


@cache
def rule_of(*changes):
    model = read(KEYNESIAN, *changes)
    rule = Observer(model, 2).rule()
    layout = Layout(3, 2, rule.instrument)
    at = jax.jit(lambda system, change: jax.jvp(lambda x: rule.at(x, layout), (system,), (change,)))
    system = jax.device_get(jax.jit(model.linearise)().system)
    return at, system, jax.tree.map(np.multiply, system, direction_like(system))


def test_the_rule_and_its_change_equal_the_twins():
    rule, _ = assert_as_twin(*rule_of())
    np.testing.assert_allclose(rule.current, [-0.32, 1, -0.6])


@pytest.mark.slow
def test_a_rule_in_the_observables_themselves_needs_no_other_equation():
    rule, _ = assert_as_twin(*rule_of(("varobs gap rate inflation", "varobs x i p")))
    np.testing.assert_allclose(rule.current, [-0.08, 1, -0.6])


@pytest.mark.parametrize(
    ("block", "cell", "value"),
    [("led", (2, 0), 0.1), ("current", (5, 3), 0.1), ("current", (5, 1), 0.0)],
    ids=["an expectation", "a hidden term", "a zero pivot"],
)
def test_a_rule_that_is_not_exact_is_not_a_number(block, cell, value):
    at, system, change = rule_of()
    matrix = np.array(getattr(system, block))
    matrix[cell] = value
    for path in ("jax", *library.supported_widths()):
        with using(path):
            rule, _ = at(replace(system, **{block: matrix}), change)
        assert np.isnan(rule.current).all()


@pytest.mark.parametrize(
    ("regressors", "instrument", "directions", "message"),
    [
        (6, 0, (0, 0), "not lags of the observables"),
        (1, 0, (0, 0), "not lags of the observables"),
        (7, 3, (0, 0), "outside -1 to 2"),
        (7, 0, (1, 2), "differ in their directions"),
    ],
)
def test_wrong_operands_are_refused(regressors, instrument, directions, message):
    kernel = Native("var_identify", lambda *_: [real(3, 3), real(0, 3, 3)], instrument)
    shapes = [(regressors,), (directions[0], regressors), 3, (directions[1], 3), (3, 3), (0, 3, 3)]
    with pytest.raises(ValueError, match=message):
        kernel.run(library_in_use(), *map(np.ones, shapes))


NOISY = ("var e_d; stderr 0.3;", "var e_d; stderr 0.3; var gap; stderr 0.1;")


@pytest.mark.parametrize(
    "changes", [(), pytest.param((NOISY,), marks=pytest.mark.slow)], ids=["imposed", "noisy"]
)
def test_the_call_from_the_models_matrices_equals_its_twin(changes):
    model = read(KEYNESIAN, *changes)
    target = tb.DsgeVar(model, lags=2).target(observations(model))
    assert target.layout.restricted == (not changes)
    function = jax.jit(jax.value_and_grad(target.log_likelihood))
    start, generator = model.parameters | {"lambda": 1.0}, np.random.default_rng(0)
    for _ in range(5):
        point = {name: value * generator.uniform(0.8, 1.2) for name, value in start.items()}
        value, gradient = assert_as_twin(function, point)
        assert np.isfinite(value)
        assert all(gradient.values())
    for invalid in ({"phi": 0.5}, {"rho_u": 1.0}, {"mean_p": np.nan}, {"lambda": 0.1}):
        value, gradient = assert_as_twin(function, start | invalid)
        assert value == -np.inf
        assert not any(gradient.values())
