"""Values and expressions of Dynare's macro language.

A value is a bool, a float, a string, a tuple, or an array held as a list.
"""

import math
import operator
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from importlib import resources
from statistics import NormalDist
from typing import Any

from lark import Lark, Token, Tree

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.base.limits import Limit

Value = Any

_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **{
        name: getattr(math, name)
        for name in (
            *("exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "cbrt"),
            *("floor", "ceil", "trunc", "erf", "erfc", "gamma", "lgamma"),
        )
    },
    "ln": math.log,
    "abs": abs,
    "max": max,
    "min": min,
    "mod": math.fmod,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, *moments: NormalDist(*moments).pdf(x),
    "normcdf": lambda x, *moments: NormalDist(*moments).cdf(x),
    "length": len,
    "empty": lambda x: len(x) == 0,
    "isempty": lambda x: len(x) == 0,
    "sum": math.fsum,
    "isboolean": lambda x: isinstance(x, bool),
    "isreal": lambda x: isinstance(x, float),
    "isstring": lambda x: isinstance(x, str),
    "istuple": lambda x: isinstance(x, tuple),
    "isarray": lambda x: isinstance(x, list),
}
_SCALAR: Mapping[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}


@cache
def _parser() -> Lark:
    grammar = resources.files(__package__).joinpath("macro.lark").read_text()
    return Lark(grammar, start=["expression", "definition", "loop"], parser="lalr")


@lru_cache(maxsize=4096)
def parse_macro(text: str, start: str = "expression") -> Tree:
    """The tree of an expression, a definition or the head of a loop."""
    return _parser().parse(text, start=start)


class Macros:
    """The macro variables and functions in force, and the work done so far."""

    def __init__(self) -> None:
        self.variables: ChainMap[str, Value] = ChainMap()
        self.functions: dict[str, tuple[list[str], Tree]] = {}
        self.consulted: set[str] = set()
        self._steps = 0

    def spend(self, steps: int = 1) -> None:
        """Count work against the limit."""
        self._steps += steps
        Limit.MACRO_STEPS.enforce(self._steps)

    def is_defined(self, name: str) -> bool:
        """Whether a variable or function has this name."""
        self.consulted.add(name)
        return name in self.variables or name in self.functions

    def value(self, tree: Any) -> Value:
        """Evaluate. Operands of the wrong kind raise Python's own errors."""
        self.spend()
        result = getattr(self, f"_{tree.data}")(*tree.children)
        if isinstance(result, str | list | tuple):
            Limit.MACRO_ELEMENTS.enforce(len(result))
        return result

    def holds(self, tree: Tree) -> bool:
        """Evaluate a condition."""
        if not isinstance(result := self.value(tree), bool | float):
            raise TypeError("a condition must be a boolean or a number")
        return bool(result)

    def show(self, value: Value) -> str:
        """The text that ``@{...}`` puts in place of a value."""
        self.spend(1 + len(value) // 100 if isinstance(value, str) else 1)
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float):
            return f"{value + 0.0:.15g}"
        if isinstance(value, str):
            return value
        inside = ", ".join(map(self.show, value))
        return f"[{inside}]" if isinstance(value, list) else f"({inside})"

    def iterate(self, head: Tree, condition: Tree | None) -> Iterator[Value]:
        """Bind the names of ``names in array`` to each element that meets the condition."""
        if head.data != "member":
            raise ValueError("a loop is written 'NAME in ARRAY'")
        pattern, source = head.children
        parts = [pattern]
        if pattern.data == "group":
            parts = [pattern.children[0], *pattern.children[1].children]
        if any(part.data != "name" for part in parts):
            raise ValueError("a loop is written 'NAME in ARRAY'")
        if not isinstance(elements := self.value(source), list):
            raise TypeError("a loop runs over an array")
        for element in elements:
            self.spend()
            values = element if pattern.data == "group" else [element]
            for part, value in zip(parts, values, strict=True):
                self.variables[str(part.children[0])] = value
            if condition is None or self.holds(condition):
                yield element

    def _number(self, token: Token) -> Value:
        return float(token.lower().replace("d", "e"))

    def _string(self, token: Token) -> Value:
        return token[1:-1]

    def _name(self, name: Token) -> Value:
        if name in ("true", "false"):
            return name == "true"
        self.consulted.add(str(name))
        if name not in self.variables:
            fix = f"Define it with '@#define {name} = ...', or give it with -D {name}=VALUE."
            raise TinbergenError(f"unknown macro variable '{name}'", fix)
        return self.variables[name]

    def _items(self, *items: Tree) -> Value:
        return [self.value(item) for item in items]

    def _array(self, items: Tree) -> Value:
        return self.value(items)

    def _group(self, first: Tree, others: Tree) -> Value:
        return (self.value(first), *self.value(others))

    def _either(self, left: Tree, right: Tree) -> Value:
        return self.holds(left) or self.holds(right)

    def _both(self, left: Tree, right: Tree) -> Value:
        return self.holds(left) and self.holds(right)

    def _member(self, element: Tree, collection: Tree) -> Value:
        return self._identity(self.value(element)) in map(self._identity, self.value(collection))

    def _selection(self, head: Tree, condition: Tree) -> Value:
        return list(self.iterate(head, condition))

    def _comprehension(self, result: Tree, head: Tree, condition: Tree | None) -> Value:
        return [self.value(result) for _ in self.iterate(head, condition)]

    def _span(self, *ends: Tree) -> Value:
        first, *stride, last = map(self.value, ends)
        step = stride[0] if stride else 1.0
        Limit.MACRO_ELEMENTS.enforce((last - first) / step)
        elements = []
        while (last - first) * step >= 0:  # Summed as Dynare does, so the same end is reached.
            self.spend()
            elements.append(first)
            first += step
        return elements

    def _index(self, collection: Tree, items: Tree) -> Value:
        whole, wanted = self.value(collection), self.value(items)
        positions = [p for item in wanted for p in (item if isinstance(item, list) else [item])]
        self.spend(len(positions))
        for position in positions:
            if position != int(position) or not 1 <= position <= len(whole):
                raise ValueError(f"the index {position:g} is not one of 1 to {len(whole)}")
        chosen = [whole[int(position) - 1] for position in positions]
        if isinstance(whole, str):
            return "".join(chosen)
        return chosen[0] if len(chosen) == 1 else chosen

    def _call(self, name: Token, items: Any) -> Value:
        if name == "defined":
            (argument,) = items.children
            return self.is_defined(str(argument.children[0]))
        arguments = self.value(items)
        if name in self.functions:
            names, body = self.functions[name]
            Limit.MACRO_DEPTH.enforce(len(self.variables.maps))
            self.variables = self.variables.new_child(dict(zip(names, arguments, strict=True)))
            try:
                return self.value(body)
            finally:
                self.variables = self.variables.parents
        if name not in _FUNCTIONS:
            fix = suggest(name, [*self.functions, *_FUNCTIONS])
            raise TinbergenError(f"unknown macro function '{name}'", fix)
        result = _FUNCTIONS[name](*arguments)
        return result if isinstance(result, bool) else float(result)

    def _unary(self, symbol: Token, operand: Tree) -> Value:
        if symbol == "!":
            return not self.holds(operand)
        value, kind = self.value(operand), symbol.strip("( \t)")
        several = isinstance(value, list | tuple)
        if kind in ("+", "-"):
            return float(+value if kind == "+" else -value)
        if kind == "string":
            return self.show(value)
        if kind in ("array", "tuple"):
            return (list if kind == "array" else tuple)(value if several else [value])
        if several:
            (value,) = value
        number = float(value == "true" if value in ("true", "false") else value)
        return number if kind == "real" else bool(number)

    def _binary(self, left: Tree, symbol: Token, right: Tree) -> Value:
        a, b = self.value(left), self.value(right)
        if symbol in ("==", "!="):
            return (self._identity(a) == self._identity(b)) == (symbol == "==")
        if isinstance(a, list):
            return self._on_arrays(a, str(symbol), b)
        if type(a) is not type(b) or not isinstance(a, float | str) or symbol not in _SCALAR:
            raise TypeError(f"'{symbol}' does not apply to {self.show(a)} and {self.show(b)}")
        return _SCALAR[symbol](a, b)

    def _on_arrays(self, a: list[Value], symbol: str, b: Value) -> Value:
        if symbol == "^":
            power = a
            for _ in range(int(b) - 1):
                power = self._on_arrays(power, "*", a)
            return power
        if not isinstance(b, list) or symbol not in ("+", "-", "*", "|", "&"):
            raise TypeError(f"'{symbol}' does not apply to an array and {self.show(b)}")
        self.spend(1 + (len(a) + len(b)) // 100)
        if symbol == "+":
            return a + b
        if symbol == "*":
            Limit.MACRO_ELEMENTS.enforce(len(a) * len(b))
            left, right = ([x if isinstance(x, tuple) else (x,) for x in side] for side in (a, b))
            self.spend(len(b) * sum(map(len, left)) + len(a) * sum(map(len, right)))
            return [x + y for x in left for y in right]
        known = set(map(self._identity, b if symbol == "-" else a))
        if symbol == "-":
            return [x for x in a if self._identity(x) not in known]
        if symbol == "&":
            return [x for x in b if self._identity(x) in known]
        return a + [x for key, x in {self._identity(x): x for x in b}.items() if key not in known]

    def _identity(self, value: Value) -> Any:
        """What equality compares: as in Dynare, ``true`` is not 1."""
        self.spend()
        several = isinstance(value, list | tuple)
        return type(value), tuple(map(self._identity, value)) if several else value
