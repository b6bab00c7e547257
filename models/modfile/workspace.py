"""The values of parameters, constants and starting guesses while a file is read from the top."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.base.expression import Call, Expression, Symbol, evaluate, function_table, walk

CONSTANTS = {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
MATLAB_CONSTANTS = {**CONSTANTS, "pi": math.pi, "eps": 2.0**-52, "true": 1.0, "false": 0.0}


class Known(NamedTuple):
    """A number, and every name that it was computed from."""

    value: float
    sources: frozenset[str] = frozenset()


Entry = Known | TinbergenError
"""A value, or why there is none. The error is raised only if the value turns out to matter."""


@cache
def _functions() -> Mapping[str, Callable[..., Any]]:
    """Outside the model block Dynare hands expressions to MATLAB, which knows a few more."""
    from scipy import special

    return {
        **function_table(np),
        **{name: getattr(np, name) for name in ("floor", "ceil", "mod", "log2", "log1p", "real")},
        "power": np.float_power,
        "inv": lambda x: np.divide(1.0, x),
        "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
        "gamma": special.gamma,
        "gammaln": special.gammaln,
    }


class Workspace:
    """Names and their values.

    Args:
        overrides: Values that take the place of what the file assigns.
        last: For each override, how often the file assigns it: only that last time is replaced.

    Attributes:
        solved: What a ``steady`` command has put in place of some entries, for later statements.
        loaded: The last ``load`` statement, which may have defined any name.
    """

    def __init__(self, overrides: Mapping[str, float], last: Mapping[str, int]) -> None:
        self.entries: dict[str, Entry] = {}
        self.solved: dict[str, Entry] = {}
        self.assignments: Counter[str] = Counter()
        self.overrides, self._last = overrides, last
        self.loaded: Place | None = None

    def assign(self, name: str, entry: Entry) -> None:
        """Record an assignment."""
        self.assignments[name] += 1
        self.solved.pop(name, None)
        replaced = name in self.overrides and self.assignments[name] >= self._last.get(name, 0)
        self.entries[name] = Known(self.overrides[name]) if replaced else entry

    def entry(self, expression: Expression, extra: Mapping[str, Entry] | None = None) -> Entry:
        """The value of an expression, or why it has none."""
        sources: set[str] = set()

        def lookup(symbol: Symbol) -> float:
            if symbol.shift and symbol.name in _functions().keys() - self.entries.keys():
                return _functions()[symbol.name](float(symbol.shift))
            entry = (extra or {}).get(symbol.name) or self._lookup(symbol)
            if isinstance(entry, TinbergenError):
                raise entry
            if symbol.shift:
                raise _needs_matlab(symbol.name, symbol.place)
            sources.update(entry.sources, [symbol.name])
            return entry.value

        try:
            for node in walk(expression):
                if isinstance(node, Call) and node.function not in _functions():
                    raise _needs_matlab(node.function, node.place)
            with np.errstate(all="ignore"):
                return Known(float(evaluate(expression, lookup, _functions())), frozenset(sources))
        except TinbergenError as error:
            return error
        except TypeError:
            cause = "a function has the wrong number of arguments"
            return TinbergenError(cause, place=expression.place)

    def known(self, expression: Expression) -> Known:
        """The value of an expression that must have one."""
        if isinstance(entry := self.entry(expression), TinbergenError):
            raise entry
        return entry

    def _lookup(self, symbol: Symbol) -> Entry:
        name = symbol.name
        if name in self.entries:
            return self.solved.get(name, self.entries[name])
        if name in MATLAB_CONSTANTS:
            return Known(MATLAB_CONSTANTS[name])
        if symbol.shift:
            return _needs_matlab(name, symbol.place)
        if self.loaded:
            return from_matlab(name, self.loaded)
        return TinbergenError(f"unknown name '{name}'", suggest(name, self.entries), symbol.place)


def from_matlab(name: str, place: Place) -> TinbergenError:
    """The error for a value that a MATLAB statement provides."""
    cause = f"'{name}' gets its value from MATLAB code, which is never run"
    return TinbergenError(cause, f"Write the value in the file, as in '{name} = 0.5;'.", place)


def _needs_matlab(name: str, place: Place | None) -> TinbergenError:
    cause = f"'{name}(...)' is a MATLAB function or array, and MATLAB code is never run"
    return TinbergenError(cause, "Write its value, or a formula for it, in the file.", place)
