"""Expressions as one graph of shared, simplified operations, with symbolic derivatives."""

import math
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import Place
from tinbergen.base.expression import (
    Call,
    Expression,
    Number,
    Symbol,
    evaluate,
    function_table,
    parse_expression,
)
from tinbergen.base.limits import Limit

Node = int
"""A position in the graph. Arguments always come before the operations that use them."""

ZERO, ONE, MINUS_ONE = 0, 1, 2


class Role(IntEnum):
    """What a leaf stands for. The values are bits, so that roles combine with ``|``."""

    PARAMETER = 1
    VARIABLE = 2
    SHOCK = 4
    STEADY = 8
    """The steady state of a variable."""
    STAND_IN = 16
    """A value that only MATLAB could compute."""


DATED = Role.VARIABLE | Role.SHOCK


class Leaf(NamedTuple):
    """An input of the graph."""

    role: Role
    name: str
    shift: int = 0


class Residual(NamedTuple):
    """An equation ``node = 0``, with its tag or else words that locate it."""

    node: Node
    name: str
    place: Place

    def __str__(self) -> str:
        return (
            self.name if self.name.startswith(("equation ", "the ")) else f"equation '{self.name}'"
        )


# The derivative of f(a) or f(a, b) in each argument. At a kink the choice is Dynare's.
_PARTIALS = {
    "^": ("b*a^(b - 1)", "f*log(a)"),
    "exp": ("f",),
    "log": ("1/a",),
    "log10": ("1/(a*log(10))",),
    "sqrt": ("0.5/f",),
    "cbrt": ("1/(3*f*f)",),
    "abs": ("sign(a)",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + f*f",),
    "asin": ("1/sqrt(1 - a*a)",),
    "acos": ("-1/sqrt(1 - a*a)",),
    "atan": ("1/(1 + a*a)",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - f*f",),
    "asinh": ("1/sqrt(a*a + 1)",),
    "acosh": ("1/sqrt(a*a - 1)",),
    "atanh": ("1/(1 - a*a)",),
    "erf": (f"{2 / math.sqrt(math.pi)}*exp(-a*a)",),
    "erfc": (f"{-2 / math.sqrt(math.pi)}*exp(-a*a)",),
    "normcdf": ("normpdf(a)",),
    "normpdf": ("-a*f",),
    "norminv": ("1/normpdf(f)",),
    "max": ("a > b", "a <= b"),
    "min": ("a < b", "a >= b"),
    "/": ("1/b", "-f/b"),
    "sign": ("0",),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), ("0", "0")),
}
# The forms with a mean b and a standard deviation c, in terms of the standard ones.
_STANDARDISED = {
    "normcdf": "normcdf((a - b)/c)",
    "normpdf": "normpdf((a - b)/c)/c",
    "norminv": "b + c*norminv(a)",
}
_formula: Callable[[str], Expression] = cache(parse_expression)


class Graph:
    """Every expression is stored once, so whatever is shared is computed once.

    Attributes:
        functions: For each node the name of its operation; empty for leaves and constants.
        arguments: For each node the nodes that it is computed from.
        roles: For each node the roles of all leaves that it depends on.
    """

    def __init__(self) -> None:
        self.functions: list[str] = []
        self.arguments: list[tuple[Node, ...]] = []
        self.roles: list[int] = []
        self.constants: dict[Node, float] = {}
        self.leaves: dict[Node, Leaf] = {}
        self._known: dict[object, Node] = {}
        self._table = {name: partial(self._apply_to_floats, name) for name in function_table(np)}
        for value in (0.0, 1.0, -1.0):
            self.constant(value)

    def constant(self, value: float) -> Node:
        """The node for a number."""
        node = self._intern(repr(float(value) + 0.0), "", (), 0)
        self.constants[node] = float(value) + 0.0
        return node

    def leaf(self, role: Role, name: str, shift: int = 0) -> Node:
        """The node for an input."""
        leaf = Leaf(role, name, shift)
        node = self._intern(leaf, "", (), int(role))
        self.leaves[node] = leaf
        return node

    def apply(self, function: str, *arguments: Node) -> Node:
        """The node for an operation, simplified where the result is the same."""
        if len(arguments) == 3:
            return self._expand(_STANDARDISED[function], dict(zip("abc", arguments, strict=True)))
        function = "log" if function == "ln" else function
        roles = self.roles[arguments[0]] | self.roles[arguments[-1]]
        if not roles:
            with np.errstate(all="ignore"):
                values = (self.constants[argument] for argument in arguments)
                return self.constant(function_table(np)[function](*values))
        if (simpler := self._simplify(function, arguments[0], arguments[-1])) is not None:
            return simpler
        if function in ("+", "*"):
            arguments = tuple(sorted(arguments))
        return self._intern((function, arguments), function, arguments, roles)

    def total(self, terms: Sequence[Node]) -> Node:
        """A sum, added in pairs so that its depth is logarithmic."""
        while len(terms) > 1:
            pairs = zip(terms[::2], [*terms[1::2], ZERO], strict=False)
            terms = [self.apply("+", a, b) for a, b in pairs]
        return terms[0] if terms else ZERO

    def below(self, roots: Iterable[Node], roles: int | None = None) -> list[Node]:
        """The nodes that the roots are computed from, in order; with ``roles``, only theirs."""
        seen: set[Node] = set()
        stack = list(roots)
        while stack:
            node = stack.pop()
            if node not in seen and (roles is None or self.roles[node] & roles):
                seen.add(node)
                stack.extend(self.arguments[node])
        return sorted(seen)

    def inputs(self, roots: Iterable[Node], roles: int) -> list[Leaf]:
        """The leaves of these roles that the roots depend on."""
        return [self.leaves[node] for node in self.below(roots, roles) if node in self.leaves]

    def substitute(
        self, roots: Sequence[Node], roles: int, replace: Callable[[Leaf], Node | None]
    ) -> list[Node]:
        """The roots with their leaves of these roles replaced. None keeps a leaf."""
        new: dict[Node, Node] = {}
        for node in self.below(roots, roles):
            if node in self.leaves:
                replacement = replace(self.leaves[node])
                new[node] = node if replacement is None else replacement
            else:
                arguments = (new.get(argument, argument) for argument in self.arguments[node])
                new[node] = self.apply(self.functions[node], *arguments)
        return [new.get(root, root) for root in roots]

    def shifted(self, root: Node, periods: int) -> Node:
        """The same expression, dated so many periods later."""
        if not periods:
            return root
        return self.substitute(
            [root], DATED, lambda leaf: self.leaf(leaf.role, leaf.name, leaf.shift + periods)
        )[0]

    def gradient(self, root: Node, roles: int) -> dict[Leaf, Node]:
        """The derivatives that are not identically zero, by one reverse sweep."""
        pending: dict[Node, list[Node]] = {root: [ONE]}
        result = {}
        for node in reversed(self.below([root], roles)):
            if (adjoint := self.total(pending.pop(node, []))) == ZERO:
                continue
            if node in self.leaves:
                result[self.leaves[node]] = adjoint
            for position, argument in enumerate(self.arguments[node]):
                if self.roles[argument] & roles:
                    term = self.apply("*", adjoint, self._partial(node, position))
                    pending.setdefault(argument, []).append(term)
        return result

    def expressions(self, roots: Sequence[Node]) -> list[Expression]:
        """The roots as trees, which share their common parts."""
        trees: dict[Node, Expression] = {}
        for node in self.below(roots):
            if node in self.constants:
                trees[node] = Number(self.constants[node])
            elif node in self.leaves:
                trees[node] = Symbol(self.leaves[node].name, self.leaves[node].shift)
            else:
                trees[node] = Call(
                    self.functions[node], tuple(map(trees.__getitem__, self.arguments[node]))
                )
        return [trees[root] for root in roots]

    def negated(self, node: Node) -> Node | None:
        """``x`` if the node is ``-x``."""
        return self.arguments[node][0] if self.functions[node] == "neg" else None

    def _partial(self, node: Node, position: int) -> Node:
        function, arguments = self.functions[node], self.arguments[node]
        if function == "*":
            return arguments[1 - position]
        if function in ("+", "-", "neg"):
            return ONE if function == "+" or (function == "-" and position == 0) else MINUS_ONE
        names = {"f": node, "a": arguments[0], "b": arguments[-1]}
        return self._expand(_PARTIALS[function][position], names)

    def _expand(self, formula: str, names: dict[str, Node]) -> Node:
        result = evaluate(_formula(formula), lambda symbol: names[symbol.name], self._table)
        return self.constant(result) if isinstance(result, float) else result

    def _apply_to_floats(self, function: str, *arguments: Node | float) -> Node:
        nodes = (self.constant(x) if isinstance(x, float) else x for x in arguments)
        return self.apply(function, *nodes)

    def _simplify(self, function: str, a: Node, b: Node) -> Node | None:
        """Drop zeros and ones, and move signs outward, where they cancel or cost nothing."""
        minus_a, minus_b = self.negated(a), self.negated(b)
        match function:
            case "neg":
                return minus_a
            case "+" if ZERO in (a, b):
                return b if a == ZERO else a
            case "+" | "-" if minus_b is not None:
                return self.apply("-" if function == "+" else "+", a, minus_b)
            case "+" if minus_a is not None:
                return self.apply("-", b, minus_a)
            case "-" if b in (ZERO, a):
                return a if b == ZERO else ZERO
            case "-" if a == ZERO:
                return self.apply("neg", b)
            case "-" if self._is_resting_log(a) and self._is_resting_log(b):
                # Also of two negative numbers, whose imaginary parts cancel in Dynare.
                return self.apply("log", self.apply("/", *self.arguments[a], *self.arguments[b]))
            case "*" if min(a, b) <= MINUS_ONE:
                unit, other = sorted((a, b))  # ZERO, ONE and MINUS_ONE are the first nodes
                if unit == ZERO:
                    return ZERO
                return other if unit == ONE else self.apply("neg", other)
            case "/" if a == ZERO or b == ONE:
                return a
            case "*" | "/" if minus_a is not None:
                return self.apply("neg", self.apply(function, minus_a, b))
            case "*" | "/" if minus_b is not None:
                return self.apply("neg", self.apply(function, a, minus_b))
            case "*":
                for x, y in ((a, b), (b, a)):
                    if self.functions[y] == "/" and self.arguments[y][0] == ONE:
                        return self.apply("/", x, self.arguments[y][1])
            case "^" if b == ZERO or a == ONE:
                return ONE
            case "^" if b == ONE:
                return a
            case "^" if self.constants.get(b) == 2:
                return self.apply("*", a, a)
        return None

    def _is_resting_log(self, node: Node) -> bool:
        return self.functions[node] == "log" and not self.roles[node] & DATED

    def _intern(self, key: object, function: str, arguments: tuple[Node, ...], roles: int) -> Node:
        if key not in self._known:
            Limit.OPERATIONS.enforce(len(self.functions))
            self._known[key] = len(self.functions)
            self.functions.append(function)
            self.arguments.append(arguments)
            self.roles.append(roles)
        return self._known[key]
