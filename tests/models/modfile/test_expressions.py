"""The expression grammar, and the symbolic derivatives taken from it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tinbergen import TinbergenError
from tinbergen.base.expression import (
    ARITY,
    Call,
    Number,
    Symbol,
    evaluate,
    function_table,
    parse_expression,
    symbols,
    unparse,
)
from tinbergen.models.modfile.dynamics import translate
from tinbergen.models.modfile.graph import ZERO, Graph, Leaf, Role
from tinbergen.models.modfile.tape import Pattern, Tape

INPUTS = [Leaf(Role.PARAMETER, name) for name in "abc"]


def trees(leaves, unary, binary):
    return st.recursive(
        leaves,
        lambda inner: (
            st.builds(Call, st.sampled_from(unary), st.tuples(inner))
            | st.builds(Call, st.sampled_from(binary), st.tuples(inner, inner))
        ),
        max_leaves=12,
    )


def direct(expression, point, xp=np):
    return evaluate(expression, lambda s: point["abc".index(s.name)], function_table(xp))


def compiled(expression):
    """A tape for the value and the gradient."""
    graph = Graph()
    root = translate(graph, expression, lambda s: graph.leaf(Role.PARAMETER, s.name), None)
    slopes = graph.gradient(root, Role.PARAMETER)
    return Tape(graph, INPUTS, [Pattern.vector([root, *(slopes.get(x, ZERO) for x in INPUTS)])])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        ("1 + 1 < 3 == 1", 1),
        ("1.e1 + .5 + 1D-1", 10.6),
        ("LOG(exp(2))", 2),
    ],
)
def test_precedence(text, value):
    assert direct(parse_expression(text), ()) == pytest.approx(value)


def test_a_whole_number_in_parentheses_is_a_date():
    found = symbols(parse_expression("x(1) + x(+1) + lambda(-2) + dlog(in) + exp(1)"))
    assert found == (Symbol("x", 1), Symbol("lambda", -2), Symbol("in"))


def test_long_sums_need_no_recursion():
    first, second = (parse_expression(" - ".join(["a"] * 5000)) for _ in range(2))
    assert (first, hash(first)) == (second, hash(second))
    assert direct(parse_expression(unparse(first)), [1.0]) == -4998


@given(
    trees(
        st.builds(Number, st.floats(0, 1e30).map(abs))
        | st.builds(Symbol, st.sampled_from(["x", "in", "e1", "E"]), st.integers(-3, 3)),
        ["neg", "exp"],
        [*"+-*/^<", "==", ">=", "max"],
    )
)
def test_text_reads_back_as_the_same_tree(expression):
    assert parse_expression(unparse(expression)) == expression


@given(st.text("xe01.+-*/^()<=, _'é\n", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        expression = parse_expression(text)
    except TinbergenError as error:
        assert error.place.text == text  # noqa: PT017
    else:
        assert len(symbols(expression)) <= len(text)


@settings(max_examples=300)
@given(
    trees(
        st.sampled_from([*map(Symbol, "abc"), *map(Number, (0.0, 1.0, 2.0, 0.5))]),
        ["neg", "neg", "exp", "sin"],
        [*"+-*/+-*/^"],
    )
)
def test_simplified_values_and_derivatives_match_a_complex_step(expression):
    point = np.array([0.7, 1.3, 0.4])
    try:
        with np.errstate(all="raise"):
            value = direct(expression, point)
            slopes = [direct(expression, point + step).imag * 1e30 for step in 1e-30j * np.eye(3)]
    except FloatingPointError:
        assume(False)
    (actual,) = compiled(expression)(point, np)
    assume(np.isfinite(actual).all() and np.abs(actual).max() < 1e6)
    np.testing.assert_allclose(actual, [value, *slopes], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("name", "count"), [(f, n) for f, counts in ARITY.items() for n in counts])
def test_each_function_has_its_derivative(name, count):
    expression = Call(name, tuple(map(Symbol, "abc"[:count])))
    point = np.array([1.4 if name == "acosh" else 0.4, 0.1, 1.7])
    ends = [[direct(expression, point + s * h) for s in (1, -1)] for h in 1e-6 * np.eye(3)]
    expected = [direct(expression, point), *((up - down) / 2e-6 for up, down in ends)]
    np.testing.assert_allclose(compiled(expression)(point, np)[0], expected, atol=1e-8)


def test_jax_and_numpy_know_the_same_functions():
    calls = (f"{name}({'a, b, c'[: 3 * counts[-1] - 2]})" for name, counts in ARITY.items())
    expression = parse_expression(" + ".join(calls).replace("acosh(a)", "acosh(c)"))
    point = np.array([0.4, 0.1, 1.7])
    traced = jax.jit(lambda x: direct(expression, x, jnp))(point)
    assert traced == pytest.approx(direct(expression, point), rel=1e-13)


def test_a_fixed_parameter_at_a_singular_point_leaves_other_derivatives_finite():
    graph = Graph()
    expression = parse_expression("a*(1 + sqrt(b) + (b - 1)^c)")
    root = translate(graph, expression, lambda s: graph.leaf(Role.PARAMETER, s.name), None)
    tape = Tape(graph, INPUTS, [Pattern.vector([root])])
    assert jax.jit(jax.jacfwd(lambda a: tape(jnp.array([a, 0.0, 2.0]), jnp)[0][0]))(1.0) == 2
