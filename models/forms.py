"""Linear and quadratic forms in dated variables: a rule, a common term, a loss.

Variables are read as deviations from their steady state. A constant is kept apart: it gives a
common term its level, and has no effect on a rule or a loss.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.base.expression import (
    Call,
    Expression,
    Number,
    Symbol,
    evaluate,
    fold,
    function_table,
    parse_expression,
    symbols,
    unparse,
)
from tinbergen.models.equations import Dated, Parameters

_ZERO, _ONE = Number(0.0), Number(1.0)
_LONGEST_SHIFT = 100

_Product = tuple[tuple[Expression, ...], Expression]  # the factors that vary, and their weight


@dataclass(frozen=True)
class LinearForm:
    """A sum of dated variables, each times an expression in the parameters."""

    text: str
    terms: tuple[tuple[Dated, Expression], ...]
    constant: Expression = _ZERO

    @property
    def has_constant(self) -> bool:
        """Whether the text adds something to its variables."""
        return self.constant != _ZERO

    @classmethod
    def of(cls, variable: str) -> "LinearForm":
        """The form that is one variable, in the current quarter."""
        return cls(variable, ((Dated(variable, 0), _ONE),))

    @property
    def names(self) -> tuple[str, ...]:
        """The variable in each term."""
        return tuple(dated.name for dated in self.dated)

    @property
    def dated(self) -> tuple[Dated, ...]:
        """The variables in the form, each once."""
        return tuple(dated for dated, _ in self.terms)

    def coefficients(self, parameters: Parameters, xp: ModuleType = jnp) -> Float[Array, " term"]:
        """The coefficient on each of ``dated``."""
        return xp.stack([value_of(weight, parameters, xp) for _, weight in self.terms])

    def substituted(self, forms: Mapping[str, "LinearForm"]) -> "LinearForm":
        """This form with the named variables, at any date, replaced by their definitions."""
        terms: list[tuple[Dated, Expression]] = []
        for (name, shift), weight in self.terms:
            inner = forms.get(name, LinearForm.of(name)).terms
            terms += [(Dated(v, s + shift), _times(weight, w)) for (v, s), w in inner]
        return _collected(self.text, terms)


@dataclass(frozen=True)
class QuadraticForm:
    """``z' W z``, where the targets ``z`` are the linear forms that the text multiplies.

    Each of ``products`` is ``(i, j, w)``, for the term ``w z[i] z[j]``.
    """

    text: str
    targets: tuple[LinearForm, ...]
    products: tuple[tuple[int, int, Expression], ...]
    constant: Expression = _ZERO

    @property
    def has_constant(self) -> bool:
        """Whether the text adds something to its products."""
        return self.constant != _ZERO

    @property
    def labels(self) -> tuple[str, ...]:
        """The targets as the user wrote them."""
        return tuple(target.text for target in self.targets)

    @property
    def dated(self) -> tuple[Dated, ...]:
        """The variables in the targets, each once."""
        return tuple(dict.fromkeys(dated for target in self.targets for dated in target.dated))

    def weights(
        self, parameters: Parameters, xp: ModuleType = jnp
    ) -> Float[Array, "target target"]:
        """The symmetric matrix ``W``."""
        units = np.eye(len(self.targets))
        matrix = xp.zeros_like(units)
        for i, j, weight in self.products:
            matrix += value_of(weight, parameters, xp) * np.outer(units[i], units[j])
        return (matrix + matrix.T) / 2

    def loadings(self, parameters: Parameters) -> Float[Array, "target dated"]:
        """The targets as combinations of ``dated``."""
        units = dict(zip(self.dated, np.eye(len(self.dated)), strict=True))
        rows = []
        for target in self.targets:
            selection = np.stack([units[dated] for dated in target.dated])
            rows.append(target.coefficients(parameters) @ selection)
        return jnp.stack(rows)


def value_of(
    expression: Expression, parameters: Parameters, xp: ModuleType = jnp
) -> Float[Array, ""]:
    """The value of an expression in the parameters; it can be traced, unless ``xp`` is NumPy."""
    value = evaluate(expression, lambda symbol: parameters[symbol.name], function_table(xp))
    return xp.asarray(value, float)


def steady_name(variable: str) -> str:
    """What stands for a variable's steady state in an expression of ``Scope.at_rest``."""
    return f"steady_state({variable})"


@dataclass(frozen=True)
class Scope:
    """The names that a text may use, and the reader of such texts."""

    variables: Collection[str]
    parameters: Collection[str]
    shorthands: Mapping[str, Expression]

    def constant(self, text: str, place: Place | None = None) -> Expression:
        """An expression in the parameters alone, for ``value_of``."""
        return self._unvarying(self._read(text, place), text, place)

    def at_rest(self, text: str, place: Place | None = None) -> Expression:
        """An expression in the parameters and in ``steady_state(x)``, as ``steady_name(x)``."""

        def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
            match node:
                case Call("steady_state" | "STEADY_STATE", (Symbol(name, 0),)):
                    if name not in self.variables:
                        cause = f"unknown variable '{name}'"
                        raise TinbergenError(cause, suggest(name, self.variables), place)
                    return Symbol(steady_name(name))
                case Call():
                    return replace(node, arguments=tuple(arguments))
            return node

        wider = replace(self, parameters={*self.parameters, *map(steady_name, self.variables)})
        expression = wider._resolved(fold(parse_expression(text, place), visit), 0, place)
        return wider._unvarying(expression, text, place)

    def _unvarying(self, expression: Expression, text: str, place: Place | None) -> Expression:
        if self._varies(expression):
            cause = f"'{text}' uses a variable"
            raise TinbergenError(cause, "Use only numbers and parameters here.", place)
        return expression

    def linear(self, text: str, place: Place | None = None) -> LinearForm:
        """Read a linear form, such as ``4*(pi + pi(-1))``."""
        return self._linear(self._read(text, place), text.strip(), place)

    def quadratic(self, text: str, place: Place | None = None) -> QuadraticForm:
        """Read a sum of weighted squares and products, such as ``pi^2 + w*(i - i(-1))^2``."""
        targets: dict[LinearForm, int] = {}
        products, written = [], self._products(self._read(text, place), 2, place)
        for factors, weight in written:
            if len(factors) == 1:
                raise TinbergenError(
                    f"the term in '{unparse(factors[0])}' is linear, and the loss is quadratic",
                    "Square it, or leave it out: deviations from steady state average zero.",
                    place,
                )
            if factors:
                forms = (self._linear(factor, unparse(factor), place) for factor in factors)
                i, j = (targets.setdefault(form, len(targets)) for form in forms)
                products.append((i, j, weight))
        if not products:
            fix = "Write a weighted sum of squares, such as pi^2 + 0.5*y^2."
            raise TinbergenError(f"the loss '{text}' has no variable", fix, place)
        return QuadraticForm(text.strip(), tuple(targets), tuple(products), _constant(written))

    def _read(self, text: str, place: Place | None) -> Expression:
        return self._resolved(parse_expression(text, place), 0, place)

    def _resolved(self, node: Expression, shift: int, place: Place | None) -> Expression:
        """Expand shorthands and check every name."""
        if isinstance(node, Call):
            if node.function not in function_table(np):
                known = [*self.variables, *filter(str.isidentifier, function_table(np))]
                cause = f"unknown function '{node.function}'"
                raise TinbergenError(cause, suggest(node.function, known), place)
            arguments = tuple(self._resolved(item, shift, place) for item in node.arguments)
            return Call(node.function, arguments)
        if not isinstance(node, Symbol):
            return node
        if node.name in self.shorthands:
            return self._resolved(self.shorthands[node.name], shift + node.shift, place)
        if node.name in self.parameters:
            return Symbol(node.name)
        if node.name not in self.variables:
            known = [*self.variables, *self.parameters, *self.shorthands]
            raise TinbergenError(f"unknown name '{node.name}'", suggest(node.name, known), place)
        if abs(node.shift + shift) > _LONGEST_SHIFT:
            fix = f"Keep leads and lags within {_LONGEST_SHIFT} periods."
            raise TinbergenError(f"'{unparse(node)}' reaches too far", fix, place)
        return Symbol(node.name, node.shift + shift)

    def _varies(self, node: Expression) -> bool:
        return any(symbol.name not in self.parameters for symbol in symbols(node))

    def _linear(self, node: Expression, text: str, place: Place | None) -> LinearForm:
        terms, written = [], self._products(node, 1, place)
        for factors, weight in written:
            match factors:
                case [Symbol(name, shift)]:  # The constant has no factor.
                    terms.append((Dated(name, shift), weight))
        if not terms:
            raise TinbergenError(f"'{text}' has no variable", "Name at least one.", place)
        return replace(_collected(text, terms), constant=_constant(written))

    def _products(self, node: Expression, degree: int, place: Place | None) -> list[_Product]:
        """Write ``node`` as a sum of weight times at most ``degree`` factors that vary."""
        if not self._varies(node):
            return [((), node)]
        if not isinstance(node, Call):
            return [((node,), _ONE)]
        function, left, right = node.function, node.arguments[0], node.arguments[-1]

        def scaled(part: Expression, by: Expression) -> list[_Product]:
            products = self._products(part, degree, place)
            return [(factors, _times(by, weight)) for factors, weight in products]

        if function == "neg":
            return scaled(left, Number(-1.0))
        if function in ("+", "-"):
            return scaled(left, _ONE) + scaled(right, _ONE if function == "+" else Number(-1.0))
        if function == "/" and not self._varies(right):
            return scaled(left, Call("/", (_ONE, right)))
        if function == "*" and not self._varies(right):
            return scaled(left, right)
        if function == "*" and not self._varies(left):
            return scaled(right, left)
        if function == "*" and degree == 2:
            (first, a), (second, b) = self._unscaled(left), self._unscaled(right)
            return [((first, second), _times(a, b))]
        if function == "^" and right == Number(2.0) and degree == 2:
            return [((left, left), _ONE)]
        raise TinbergenError(
            f"'{unparse(node)}' is not {'linear' if degree == 1 else 'quadratic'} in the variables",
            "A loss is a weighted sum of squares or products of linear terms. For a log or a "
            "ratio, add a variable to the model and use that.",
            place,
        )

    def _unscaled(self, node: Expression) -> tuple[Expression, Expression]:
        """Split ``w*x`` into ``x`` and ``w``, so that ``w*x*y`` has the targets ``x`` and ``y``."""
        if isinstance(node, Call) and node.function == "*" and not self._varies(node.arguments[0]):
            return node.arguments[1], node.arguments[0]
        return node, _ONE


def _times(left: Expression, right: Expression) -> Expression:
    if left == _ONE:
        return right
    return left if right == _ONE else Call("*", (left, right))


def _constant(products: Iterable[_Product]) -> Expression:
    constants = [weight for factors, weight in products if not factors]
    return reduce(lambda total, more: Call("+", (total, more)), constants or [_ZERO])


def _collected(text: str, terms: Iterable[tuple[Dated, Expression]]) -> LinearForm:
    weights: dict[Dated, Expression] = {}
    for dated, weight in terms:
        weights[dated] = Call("+", (weights[dated], weight)) if dated in weights else weight
    return LinearForm(text, tuple(weights.items()))
