"""The native tape against the same operations in NumPy and in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri

from support.cuda import assert_exports_for_cuda
from tinbergen.base.expression import ARITY, function_table
from tinbergen.models.modfile.graph import Graph, Leaf, Role
from tinbergen.models.modfile.tape import NATIVE_FUNCTIONS, Pattern, Tape
from tinbergen.numerics.native.calls import Native, library_for_host, real, using

BINARY = [name for name in NATIVE_FUNCTIONS if min(ARITY.get(name, (2,))) == 2 and name != "neg"]
SMOOTH = ["+", "-", "*", "neg", "sin", "tanh", "atan", "normcdf", "asinh", "max"]


def inputs(count):
    graph = Graph()
    leaves = [Leaf(Role.PARAMETER, f"p{index}") for index in range(count)]
    return graph, leaves, [graph.leaf(*leaf) for leaf in leaves]


def apply(graph, name, a, b):
    return graph.apply(name, *((a, b) if name in BINARY else (a,)))


def random_tape(seed, size, steps):
    """A vector, an empty array, and a sparse matrix with constants and negated cells."""
    rng = np.random.default_rng(seed)
    graph, leaves, nodes = inputs(size)
    nodes += [graph.constant(value) for value in (0.5, -1.5, 2.0)]
    for name in rng.choice(SMOOTH, steps):
        a, b = (nodes[index] for index in rng.integers(len(nodes), size=2))
        nodes.append(apply(graph, str(name), a, b))
    cells = {tuple(rng.integers(size, size=2).tolist()): node for node in nodes[::2]}
    patterns = Pattern.vector(nodes[-size:]), Pattern.vector([]), Pattern.matrix(size, size, cells)
    return Tape(graph, leaves, patterns), rng.normal(size=size)


def flat(tape, xp=jnp):
    return lambda x: xp.concatenate([array.ravel() for array in tape(x, xp)])


def test_every_function_of_the_reader_is_native():
    assert set(NATIVE_FUNCTIONS) == set(function_table(np)) - {"ln"}


def test_each_function_has_the_value_and_slopes_of_its_twin_also_at_the_edges():
    graph, leaves, (a, b) = inputs(2)
    tape = Tape(graph, leaves, [Pattern.vector([apply(graph, f, a, b) for f in NATIVE_FUNCTIONS])])
    edges = [0.0, 1.0, -1.0, 0.5, 2.0, -2.5, 1e-9, np.nan]
    numbers = [*edges, *np.random.default_rng(0).normal(size=12)]
    points = np.array([[a, b] for a in numbers for b in numbers])

    def results():
        parts = flat(tape), jax.jacfwd(flat(tape)), jax.jacrev(flat(tape))
        return jax.device_get(jax.jit(jax.vmap(lambda x: [part(x) for part in parts]))(points))

    values, forwards, backwards = results()
    np.testing.assert_allclose(values, [flat(tape, np)(x) for x in points], rtol=1e-13)
    with using("jax"):
        twins = jax.device_get(jax.jit(jax.vmap(jax.jacfwd(flat(tape))))(points))
    defined = np.isfinite(values) & np.isfinite(points).all(axis=1, keepdims=True)
    np.testing.assert_allclose(forwards[defined], twins[defined], rtol=1e-12, equal_nan=False)
    if library_for_host():  # in JAX, one function's NaN spoils the gradients of the others
        np.testing.assert_array_equal(backwards, forwards)


def test_the_normal_quantile_is_exact_in_the_tails_and_at_the_median():
    graph, leaves, (p,) = inputs(1)
    tape = Tape(graph, leaves, [Pattern.vector([graph.apply("norminv", p)])])
    small = np.geomspace(1e-300, 0.49, 2000)
    levels = np.concatenate([small, 0.5 - small, 1 - small, np.linspace(-0.1, 1.1, 1201)])
    np.testing.assert_allclose(jax.vmap(flat(tape))(levels[:, None])[:, 0], ndtri(levels), 1e-14)


@pytest.mark.parametrize(("size", "steps"), [(1, 0), (3, 40), (40, 900), (700, 20_000)])
def test_random_tapes_match_numpy_and_its_differences(size, steps):
    tape, point = random_tape(size, size, steps)
    exact, rng = flat(tape, np), np.random.default_rng(1)
    direction, weights = rng.normal(size=size), rng.normal(size=size + size**2)

    @jax.jit
    def results(x):
        return *jax.jvp(flat(tape), (x,), (direction,)), *jax.vjp(flat(tape), x)[1](weights)

    value, change, gradient = jax.device_get(results(point))
    np.testing.assert_allclose(value, exact(point), rtol=1e-10, atol=1e-12)
    difference = (exact(point + 1e-8 * direction) - exact(point - 1e-8 * direction)) / 2e-8
    np.testing.assert_allclose(change, difference, rtol=1e-5, atol=1e-5)
    assert gradient @ direction == pytest.approx(weights @ change, rel=1e-10)


def test_batches_and_second_derivatives_match_the_traced_operations():
    tape, point = random_tape(0, 3, 25)
    points = point + np.random.default_rng(0).normal(size=(4, 3))

    def derivatives(function):
        def total(x):
            return jnp.sum(jnp.sin(function(x)))

        def along_one_direction(direction):
            slopes = jax.vmap(lambda x: jax.jvp(total, (x,), (direction,))[1])(points)
            return slopes @ np.arange(4.0)

        return (
            jax.vmap(jax.grad(total))(points),
            jax.grad(lambda xs: jax.vmap(total)(xs).sum())(points),
            jax.grad(along_one_direction)(point),
            jax.hessian(total)(point),
            jax.jacrev(jax.grad(total))(point),
        )

    expected = jax.jit(lambda: derivatives(lambda x: jnp.concatenate(tape.traced(x))))()
    for ours, theirs in zip(jax.jit(lambda: derivatives(flat(tape)))(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)


def test_the_cpu_compiles_no_equation_and_a_gpu_gets_them_all():
    tape, point = random_tape(0, 3, 40)
    gradient = jax.grad(lambda x: jnp.sum(flat(tape)(x) ** 2))
    assert "tanh" in assert_exports_for_cuda(gradient, point)
    assert ("tanh" in jax.jit(gradient).lower(point).as_text()) == (library_for_host() is None)


@pytest.mark.skipif(library_for_host() is None, reason="there are no native kernels")
@pytest.mark.parametrize(
    ("part", "index", "value", "message"),
    [
        ("steps", (0, 0), len(NATIVE_FUNCTIONS), "unknown function"),
        ("steps", (0, 1), -1, "no value yet"),
        ("steps", (0, 2), 20, "no value yet"),
        ("cells", (0, 0), 3, "outside its array"),
        ("cells", (0, 1), 3, "outside its array"),
        ("cells", (0, 2), 10**6, "does not exist"),
        ("lengths", 1, -(2**31), "negative"),
        ("lengths", 2, 10, "differs in length"),
    ],
)
def test_a_damaged_program_is_refused(part, index, value, message):
    tape, point = random_tape(0, 3, 40)
    program = tape.program()
    getattr(program, part)[index] = value
    backward = Native("tape_backward", lambda x, *_: real(*x), *program)
    with pytest.raises(ValueError, match=message):
        backward.run(library_for_host(), point, np.ones(3), np.ones(0), np.ones(9))
