"""The solver's verdicts and solutions, against ordered QZ and closed forms."""

from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

from support.oracles import ordered_qz, relative_error
from support.systems import SIZE, catalog, padded_system, prior_draws, stack, system_of, unstack
from tinbergen.numerics.solver.roots import count_stable_roots
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

slow = pytest.mark.slow


def counts(quick, full):
    return pytest.mark.parametrize("count", [quick, pytest.param(full, marks=slow)])


def agree_with_qz(systems, tolerance, effort=Effort.NAMED):
    """Check each system, and count QZ's verdicts."""
    verdicts = Counter()
    for system in systems:
        expected, (law, status) = ordered_qz(system), solve(system, effort)
        verdicts[expected.status] += 1
        if effort is Effort.NAMED and expected.status != Status.UNDECIDED:
            assert Status(int(status)) == expected.status
        assert (status == Status.OK) == (expected.status == Status.OK)
        if expected.status == Status.OK:
            assert relative_error(law.loading, expected.loading) < tolerance
            assert relative_error(law.direct, expected.direct) < tolerance
    return verdicts


def random_blocks(rng, density=1.0):
    lagged, current, led = rng.normal(size=(3, SIZE, SIZE)) * (
        rng.random((3, SIZE, SIZE)) < density
    )
    return (
        lagged * rng.uniform(0.1, 1),
        current + np.diag(rng.normal(size=SIZE)),
        led * rng.random(),
    )


def random_systems(count, density=1.0):
    rng = np.random.default_rng(1)
    return [padded_system(*random_blocks(rng, density)) for _ in range(count)]


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("smets_wouters", 40),
        *(
            pytest.param(name, 1500, marks=slow)
            for name in ("smets_wouters", "nk_capital", "nk_wages", "three_equation")
        ),
    ],
)
def test_prior_draws(name, count):
    model, linearise = catalog(name)
    verdicts = agree_with_qz(map(linearise, prior_draws(model, count)), 1e-9, Effort.SURE)
    assert verdicts[Status.OK] > count / 2


@counts(40, 600)
def test_points_next_to_the_taylor_principle(count):
    rng = np.random.default_rng(0)
    for at in range(count):
        kappa, rho = rng.uniform(0.05, 0.5), rng.uniform(0, 0.9)
        distance = (-1) ** at * 10 ** rng.uniform(-7, -3)
        # At this response to inflation, the smaller forward root is exactly 1 + 1e-6.
        root = 1 + 1e-6
        boundary = root + (1 - 0.99 * root) * (root - 1) / kappa
        current = [[1, -kappa, -1], [boundary + distance, 1, 0], [0, 0, 1]]
        led = [[-0.99, 0, 0], [-1, -1, 0], [0, 0, 0]]
        verdicts = agree_with_qz([padded_system(np.diag([0, 0, -rho]), current, led)], 1e-10)
        assert verdicts == {Status.OK if distance > 0 else Status.INDETERMINATE: 1}


@counts(150, 3000)
@pytest.mark.parametrize("density", [1.0, 0.3])
def test_random_systems(density, count):
    verdicts = agree_with_qz(random_systems(count, density), 1e-8)
    assert min(verdicts[s] for s in (Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE)) >= 3


@counts(150, 3000)
def test_the_count_when_only_some_variables_have_a_lag_or_a_lead(count):
    rng, counted = np.random.default_rng(6), jax.jit(count_stable_roots)
    lags, leads = np.array([3, 3, 0, 0, 0]), np.array([0, 3, 3, 0, 0])
    seen = set()
    for _ in range(count):
        lagged, current, led = random_blocks(rng)
        system = system_of(lagged * lags, current, led * leads, -np.eye(SIZE))
        excess = float(counted(system)) - 2
        assert excess == pytest.approx(round(excess), abs=1e-5)
        sign = {Status.INDETERMINATE: 1, Status.EXPLOSIVE: -1}.get(ordered_qz(system).status, 0)
        assert np.sign(round(excess)) == sign
        seen.add(sign)
    assert seen == {-1, 0, 1}


@pytest.mark.parametrize("lag", [0, -0.5])
def test_variables_that_appear_only_as_a_sum_are_undecided(lag):
    current = [[1, 0.3, 0.3], [0.2, 0.7, 0.7], [0.9, 0.1, 0.1]]
    system = system_of(np.diag([lag, 0, 0]), current, np.zeros((3, 3)), -np.eye(3))
    assert solve(system, Effort.NAMED).status == Status.UNDECIDED


@counts(100, 1000)
@pytest.mark.parametrize("least", [1e-4, 1e-8, 1e-12, 0.0])
def test_a_singular_current_matrix(least, count):
    def singular(system):
        left, values, right = np.linalg.svd(system.current)
        return replace(system, current=left * [*values[:-1], least] @ right)

    assert agree_with_qz(map(singular, random_systems(count)), 1e-8)[Status.OK] > count / 20


@counts(50, 150)
def test_units_do_not_matter(count):
    rng = np.random.default_rng(2)
    for system in random_systems(count):
        rows, columns = 10 ** rng.uniform(-4, 4, (2, SIZE))
        blocks = (rows[:, None] * block * columns for block in jax.tree.leaves(system)[:3])
        expected, (law, status) = ordered_qz(system), solve(padded_system(*blocks), Effort.NAMED)
        assert (status == Status.OK) == (expected.status == Status.OK)
        if status == Status.OK:
            loading = columns[:, None] * np.asarray(law.loading) / columns
            assert relative_error(loading, expected.loading) < 1e-9


@pytest.mark.parametrize(
    ("persistence", "forward_root", "expected"),
    [
        (1.0, 2.0, Status.OK),
        (1 + 5e-7, 2.0, Status.OK),
        (1 + 2e-6, 2.0, Status.EXPLOSIVE),
        (1.5, 0.5, Status.RANK_FAILURE),
        (1.5, 2.0, Status.EXPLOSIVE),
        (0.5, 0.8, Status.INDETERMINATE),
        (0.5, 1.0, Status.INDETERMINATE),
        (np.nan, 2.0, Status.NOT_FINITE),
        (0.5, np.inf, Status.NOT_FINITE),
    ],
)
def test_verdicts(persistence, forward_root, expected):
    """``k = persistence k(-1) + e`` beside ``c(+1) = forward_root c``."""
    system = padded_system(np.diag([-persistence, 0]), np.diag([1, -forward_root]), np.diag([0, 1]))
    assert solve(system, Effort.NAMED).status == expected


@counts(20, 200)
def test_a_chained_unit_root_is_accepted(count):
    """``x = 2 x(-1) - x(-2)``, with the equations mixed."""
    rng = np.random.default_rng(3)
    transition = np.array([[2.0, -1], [1, 0]])
    for mix in rng.normal(size=(count, 2, 2)):
        law, status = solve(padded_system(-mix @ transition, mix, 0 * mix), Effort.NAMED)
        assert status == Status.OK
        np.testing.assert_allclose(law.transition[:2, :2], transition, atol=1e-11)


@counts(200, 2000)
def test_a_redundant_equation_is_undecided(count):
    rng = np.random.default_rng(4)
    for _ in range(count):
        mix = np.vstack([np.eye(SIZE)[:-1], [*rng.normal(size=SIZE - 1), 0]])
        system = padded_system(*(mix @ block for block in random_blocks(rng)))
        assert solve(system, Effort.NAMED).status == Status.UNDECIDED


@pytest.mark.parametrize("effort", [Effort.QUICK, pytest.param(Effort.SURE, marks=slow)])
def test_a_batch_gives_the_same_answers(effort):
    systems = random_systems(100, 0.5)
    systems[7] = replace(systems[7], led=systems[7].led * np.nan)
    systems[8] = replace(systems[8], current=systems[8].current * 0)
    solutions = unstack(jax.jit(jax.vmap(lambda system: solve(system, effort)))(stack(systems)))
    missed = 0
    for system, (law, status) in zip(systems, solutions, strict=True):
        expected = solve(system, Effort.NAMED)
        if status == Status.OK:
            assert expected.status == Status.OK
            assert relative_error(law, expected.law) < 1e-9
        else:
            missed += expected.status == Status.OK
    assert missed <= (5 if effort is Effort.QUICK else 0)


@pytest.mark.parametrize(
    ("lag", "lead", "expected"),
    [(0, -0.5, Status.OK), (-0.5, 0, Status.OK), pytest.param(0, 0, Status.OK, marks=slow)],
)
def test_one_variable_without_a_lag_or_a_lead(lag, lead, expected):
    law, status = solve(system_of(lag, 1, lead, -2))
    assert status == expected
    assert law.direct.tolist() == [[2]]
    assert law.transition.tolist() == ([[0.5]] if lag else [])


def test_the_forward_roots_are_checked_without_states():
    assert solve(system_of(0, 1, -2, -2)).status == Status.REJECTED
    assert solve(system_of(0, 1, -2, -2), Effort.NAMED).status == Status.INDETERMINATE


@slow
def test_three_hundred_variables():
    """Sixty small models, their equations mixed so that nothing is sparse."""
    parts = [s for s in random_systems(200) if ordered_qz(s).status == Status.OK][:60]
    mix = np.linalg.qr(np.random.default_rng(5).normal(size=(300, 300)))[0]
    blocks = zip(*map(jax.tree.leaves, parts), strict=True)
    law, status = solve(system_of(*(mix @ block_diag(*block) for block in blocks)))
    assert status == Status.OK
    assert relative_error(law.loading, block_diag(*(ordered_qz(s).loading for s in parts))) < 1e-9


def test_derivatives_against_differences_of_qz():
    rng = np.random.default_rng(6)
    lagged, current, led = rng.normal(size=(3, 4, 4))
    base = system_of(0.3 * lagged * [1, 1, 1, 0], current + 3 * np.eye(4), led * [0, 1, 0, 1], led)
    change = jax.tree.map(lambda block: (block != 0) * rng.normal(size=block.shape), base)
    weights = rng.normal(size=(4, 7))

    def summary(solver, step):
        law = solver(jax.tree.map(lambda block, move: block + step * move, base, change))
        return (weights[:, :3] * law.loading).sum() + (weights[:, 3:] * law.direct).sum()

    reverse = jax.value_and_grad(lambda step: summary(lambda system: solve(system).law, step))
    (_, slope), (forward_slope, curvature) = jax.jit(lambda x: jax.jvp(reverse, (x,), (1.0,)))(0.0)
    values = np.array([summary(ordered_qz, 1e-3 * step) for step in range(-2, 3)])
    assert slope == pytest.approx(float(forward_slope), rel=1e-13)
    assert slope == pytest.approx(values @ [1, -8, 0, 8, -1] / 12e-3, rel=1e-8)
    assert curvature == pytest.approx(values @ [-1, 16, -30, 16, -1] / 12e-6, rel=1e-6)
