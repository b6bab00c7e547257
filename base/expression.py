"""Arithmetic expressions: the one grammar behind equations, declarations and observables.

Text becomes a tree and is never executed. No walk over a tree recurses, so a sum of thousands
of terms is as good as a short one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module, resources
from types import ModuleType
from typing import Any, TypeVar

from lark import Lark, Token, Tree, UnexpectedInput

from tinbergen.base.errors import Place, TinbergenError, suggest

T = TypeVar("T")

_PRECEDENCE = {"==": 1, "!=": 1, "<": 2, ">": 2, "<=": 2, ">=": 2, "+": 3, "-": 3, "*": 4, "/": 4}
_SIGN, _POWER, _ATOM = 5, 6, 7
_SAME_IN_NUMPY = ("exp", "log", "log10", "sqrt", "cbrt", "abs", "sign")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_INVERSES = tuple(f"a{name}" for name in _TRIGONOMETRIC)
ARITY: Mapping[str, tuple[int, ...]] = {
    **dict.fromkeys((*_SAME_IN_NUMPY, *_TRIGONOMETRIC, *_INVERSES, "ln", "erf", "erfc"), (1,)),
    **dict.fromkeys(("max", "min"), (2,)),
    **dict.fromkeys(("normcdf", "normpdf", "norminv"), (1, 3)),
}
"""The mathematical functions, with the numbers of arguments that each takes."""


@dataclass(frozen=True)
class Number:
    """A literal."""

    value: float
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Symbol:
    """A name, ``shift`` periods ahead: ``x(-1)`` has shift -1."""

    name: str
    shift: int = 0
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class Call:
    """A function or an operator (``"+"``, ``"^"``, ``"neg"``, ``"<"``, ...) with its arguments."""

    function: str
    arguments: tuple[Expression, ...]
    place: Place | None = field(default=None, repr=False)
    _hash: int = field(init=False, repr=False)
    _mark: object = field(init=False, repr=False, default_factory=object)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.function, self.arguments)))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        # Each call of compiled code compares its models, so trees that prove equal share a mark.
        if isinstance(other, Call) and self._mark is other._mark:
            return True
        pairs: list[tuple[object, object]] = [(self, other)]
        seen = set()
        while pairs:
            a, b = pairs.pop()
            if a is b or (id(a), id(b)) in seen:
                continue
            seen.add((id(a), id(b)))
            if not (isinstance(a, Call) and isinstance(b, Call)):
                if isinstance(a, Call) or isinstance(b, Call) or a != b:
                    return False
            elif (a.function, len(a.arguments)) == (b.function, len(b.arguments)):
                pairs.extend(zip(a.arguments, b.arguments, strict=True))
            else:
                return False
        assert isinstance(other, Call)
        mark = min(self._mark, other._mark, key=id)
        for call in (self, other):
            object.__setattr__(call, "_mark", mark)
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of strings differ between processes, so the stored one must not travel.
        return Call, (self.function, self.arguments, self.place)


Expression = Number | Symbol | Call


def parse_expression(text: str, place: Place | None = None) -> Expression:
    """Read one expression. ``place`` says where the text stands, for messages."""
    place = place or Place("expression", text=text)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise syntax_error(error, place) from None
    return TreeBuilder(lambda _: place).build(tree)


def walk(expression: Expression) -> Iterator[Expression]:
    """Each node once, left to right, and a call after its arguments."""
    seen: set[int] = set()
    stack = [(expression, False)]
    while stack:
        node, opened = stack.pop()
        if id(node) in seen:
            continue
        if isinstance(node, Call) and not opened:
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.arguments))
        else:
            seen.add(id(node))
            yield node


def fold(expression: Expression, visit: Callable[[Expression, Sequence[T]], T]) -> T:
    """Reduce a tree from its leaves: ``visit`` gets a node and the results for its arguments."""
    results: dict[int, T] = {}
    for node in walk(expression):
        arguments = node.arguments if isinstance(node, Call) else ()
        results[id(node)] = visit(node, [results[id(argument)] for argument in arguments])
    return results[id(expression)]


def evaluate(
    expression: Expression,
    lookup: Callable[[Symbol], T],
    functions: Mapping[str, Callable[..., Any]],
) -> T | float:
    """The value, with symbols from ``lookup``. Numbers reach ``functions`` as plain floats."""

    def visit(node: Expression, arguments: Sequence[T | float]) -> T | float:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Symbol):
            return lookup(node)
        if node.function not in functions:
            fix = suggest(node.function, filter(str.isidentifier, functions))
            raise TinbergenError(f"unknown function '{node.function}'", fix, node.place)
        return functions[node.function](*arguments)

    return fold(expression, visit)


def symbols(expression: Expression) -> tuple[Symbol, ...]:
    """The distinct dated names, in order of first appearance."""
    return tuple(dict.fromkeys(node for node in walk(expression) if isinstance(node, Symbol)))


def unparse(expression: Expression) -> str:
    """Text that reads back as the same tree, with no more parentheses than that takes."""

    def bound(part: tuple[str, int], level: int) -> str:
        return part[0] if part[1] >= level else f"({part[0]})"

    def visit(node: Expression, parts: Sequence[tuple[str, int]]) -> tuple[str, int]:
        if isinstance(node, Number):
            text = repr(float(node.value)).removesuffix(".0")
            return text, _SIGN if text.startswith("-") else _ATOM
        if isinstance(node, Symbol):
            return (f"{node.name}({node.shift:+d})" if node.shift else node.name), _ATOM
        if node.function == "neg":
            return f"-{bound(parts[0], _SIGN)}", _SIGN
        if node.function == "^":
            return f"{bound(parts[0], _ATOM)}^{bound(parts[1], _ATOM)}", _POWER
        if level := _PRECEDENCE.get(node.function):
            operator = node.function if node.function in "*/" else f" {node.function} "
            return bound(parts[0], level) + operator + bound(parts[1], level + 1), level
        return f"{node.function}({', '.join(text for text, _ in parts)})", _ATOM

    return fold(expression, visit)[0]


@cache
def function_table(xp: ModuleType) -> Mapping[str, Callable[..., Any]]:
    """The operators and the functions of ``ARITY``, on ``numpy`` or ``jax.numpy``."""
    module = "scipy.special" if xp.__name__ == "numpy" else "jax.scipy.special"

    def special(name: str, x: Any) -> Any:
        return getattr(import_module(module), name)(x)  # it is slow to import, and seldom needed

    def as_number(test: Callable[..., Any]) -> Callable[..., Any]:
        return lambda a, b: test(a, b) * 1.0

    def normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
        return xp.exp(-0.5 * xp.divide(x - mean, sd) ** 2) / (sd * math.sqrt(2 * math.pi))

    return {
        "+": xp.add,
        "-": xp.subtract,
        "*": xp.multiply,
        "/": xp.divide,
        "^": xp.float_power,
        "neg": xp.negative,
        "==": as_number(xp.equal),
        "!=": as_number(xp.not_equal),
        "<": as_number(xp.less),
        ">": as_number(xp.greater),
        "<=": as_number(xp.less_equal),
        ">=": as_number(xp.greater_equal),
        **{name: getattr(xp, name) for name in (*_SAME_IN_NUMPY, *_TRIGONOMETRIC, *_INVERSES)},
        "ln": xp.log,
        "max": xp.maximum,
        "min": xp.minimum,
        "erf": lambda x: special("erf", x),
        "erfc": lambda x: special("erfc", x),
        "normpdf": normpdf,
        "normcdf": lambda x, mean=0.0, sd=1.0: special("ndtr", xp.divide(x - mean, sd)),
        "norminv": lambda p, mean=0.0, sd=1.0: mean + sd * special("ndtri", p),
    }


def whole_number(expression: Expression) -> int | None:
    """The value of a signed integer literal, such as a lead or lag; None for anything else."""
    match expression:
        case Number(value) if float(value).is_integer():
            return int(value)
        case Call("neg", (Number(value),)) if float(value).is_integer():
            return -int(value)
    return None


def make_parser(extension: str = "", start: Sequence[str] = ("expression",)) -> Lark:
    """A parser for the expression grammar with further rules."""
    grammar = resources.files(__package__).joinpath("expression.lark").read_text()
    return Lark(grammar + extension, start=list(start), parser="lalr")


def syntax_error(error: UnexpectedInput, place: Place) -> TinbergenError:
    """Lark's complaint in a user's words."""
    found = str(getattr(error, "token", None) or getattr(error, "char", ""))
    if not found:
        fix = "Look for an unclosed parenthesis or an operator with nothing after it."
        return TinbergenError("syntax error: the expression ends too early", fix, place)
    fixes = {
        "^": "Powers do not chain: write (a^b)^c or a^(b^c).",
        "*": "A power is written a^b.",
        ")": "Check the parentheses, and that each operator has something after it.",
    }
    fix = fixes.get(found, "Look for a missing operator or parenthesis just before it.")
    return TinbergenError(f"syntax error at '{found}'", fix, place)


class TreeBuilder:
    """Turns Lark's tree into expressions. A grammar that extends this one adds its own rules."""

    def __init__(self, locate: Callable[[Token], Place]) -> None:
        self.locate = locate

    def build(self, tree: Tree) -> Any:
        """From the leaves up, call the method named as each node on what its children became."""
        built: dict[int, Any] = {}
        for node in tree.iter_subtrees():
            children = [built.get(id(child), child) for child in node.children]
            built[id(node)] = getattr(self, node.data)(*children)
        return built[id(tree)]

    def number(self, token: Token) -> Expression:
        return Number(float(token.lower().replace("d", "e")), self.locate(token))

    def symbol(self, name: Token) -> Expression:
        return Symbol(str(name), 0, self.locate(name))

    def unary(self, sign: Token, operand: Expression) -> Expression:
        return Call("neg", (operand,), self.locate(sign)) if sign == "-" else operand

    def binary(self, left: Expression, operator: Token, right: Expression) -> Expression:
        return Call(str(operator), (left, right), self.locate(operator))

    def call(self, name: Token, *arguments: Expression) -> Expression:
        place, function = self.locate(name), name.lower()
        if function in ARITY:
            if len(arguments) not in ARITY[function]:
                counts = " or ".join(map(str, ARITY[function]))
                cause = f"'{name}' takes {counts} argument(s), not {len(arguments)}"
                raise TinbergenError(cause, place=place)
            return Call(function, arguments, place)
        if len(arguments) == 1 and (shift := whole_number(arguments[0])) is not None:
            return Symbol(str(name), shift, place)
        return Call(str(name), arguments, place)


_parser = cache(make_parser)
