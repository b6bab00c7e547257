"""Observables as expressions in the series, such as ``400*dlog(CPIAUCSL)``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import (
    Call,
    Expression,
    Symbol,
    evaluate,
    function_table,
    parse_expression,
    symbols,
    walk,
    whole_number,
)
from tinbergen.data.frequency import list_periods
from tinbergen.data.series import Column, SeriesTable

_SHIFTS = ("lag", "diff", "dlog")
_FITS = ("demean", "detrend")


@dataclass(frozen=True)
class Definition:
    """How one observable is made from the series."""

    name: str
    text: str
    expression: Expression
    is_column: bool = False

    @classmethod
    def parse(cls, name: str, text: str) -> "Definition":
        place = Place(f"the definition of {name}", text=text)
        expression = parse_expression(text, place)
        for node in walk(expression):
            if isinstance(node, Call) and node.function in _SHIFTS + _FITS:
                _check_arguments(node, place)
        if not symbols(expression):
            raise TinbergenError("it uses no series", place=place)
        is_column = isinstance(expression, Symbol) and not expression.shift
        return cls(name, text, expression, is_column)

    @classmethod
    def of_column(cls, name: str, heading: str) -> "Definition":
        """A column as it stands, whether or not its heading is a valid name."""
        return cls(name, heading, Symbol(heading), is_column=True)

    @property
    def series(self) -> list[str]:
        """The names of the series that it uses."""
        return list(dict.fromkeys(symbol.name for symbol in symbols(self.expression)))

    def logged(self) -> "Definition":
        """The logarithm of this observable, on the same rows."""
        return replace(self, text=f"log({self.text})", expression=Call("log", (self.expression,)))

    def columns(self, table: SeriesTable) -> list[Column]:
        return [table[name] for name in self.series]

    def available(self, table: SeriesTable, index: pd.Index) -> np.ndarray:
        """In which rows every value that the expression needs is there."""

        def propagate(*arguments: Any) -> Any:
            return 0.0 * sum(arguments)  # NaN if any is missing, and never out of a domain

        functions = dict.fromkeys((*function_table(np), *_FITS), propagate)
        functions |= {"lag": _lag, "diff": _diff, "dlog": _diff}
        return ~np.isnan(self._evaluate(table, index, functions))

    def values(self, table: SeriesTable, index: pd.Index, rows: slice, scored: slice) -> np.ndarray:
        """The observable in ``rows``, NaN where missing. Means and trends fit the scored rows."""
        values = self._evaluate(table, index, _functions(scored))[rows]
        available = self.available(table, index)[rows]
        if (undefined := available & ~np.isfinite(values)).any():
            dates = list_periods(index[rows][undefined])
            raise TinbergenError(
                f"{self.name} = {self.text} is not finite in {dates}",
                "Look for the log of a number that is not positive, or a division by zero.",
            )
        return np.where(available, values, np.nan)

    def removed_mean(self, table: SeriesTable, index: pd.Index, scored: slice) -> float | None:
        """How much higher the observable would be, on average, without its ``demean``."""
        if not any(getattr(node, "function", "") == "demean" for node in walk(self.expression)):
            return None
        functions = _functions(scored)
        kept = self._evaluate(table, index, functions | {"demean": lambda x: x})
        return _mean((kept - self._evaluate(table, index, functions))[scored])

    def _evaluate(
        self, table: SeriesTable, index: pd.Index, functions: Mapping[str, Callable[..., Any]]
    ) -> np.ndarray:
        def lookup(symbol: Symbol) -> np.ndarray:
            return _lag(table[symbol.name].values.reindex(index).to_numpy(), -symbol.shift)

        def on_series(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda x, *rest: function(np.broadcast_to(x, len(index)), *rest)

        with np.errstate(all="ignore"):
            wrapped = {name: on_series(function) for name, function in functions.items()}
            return np.asarray(evaluate(self.expression, lookup, wrapped))


def parse_definitions(observe: Mapping[str, str] | Sequence[str] | None) -> dict[str, Definition]:
    """From a mapping, or from texts of the form ``NAME=EXPRESSION``."""
    if isinstance(observe, Mapping):
        return {name: Definition.parse(name, text) for name, text in observe.items()}
    definitions = {}
    for item in [observe] if isinstance(observe, str) else observe or ():
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals or not name.isidentifier() or name in definitions:
            cause = f"'{name}' is defined twice" if name in definitions else f"cannot read '{item}'"
            fix = "Write each observable once, as in 'obs_pi=400*dlog(CPIAUCSL)'."
            raise TinbergenError(cause, fix, Place("--observe"))
        definitions[name] = Definition.parse(name, text)
    return definitions


def _check_arguments(call: Call, place: Place) -> None:
    match call.arguments:
        case [_]:
            return
        case [_, quarters] if call.function in _SHIFTS and (whole_number(quarters) or 0) > 0:
            return
    further = ", and perhaps a positive number of periods" if call.function in _SHIFTS else ""
    raise TinbergenError(f"{call.function} takes a series{further}", place=place)


def _functions(scored: slice) -> dict[str, Callable[..., Any]]:
    def detrend(x: np.ndarray) -> np.ndarray:
        time = np.arange(len(x), dtype=float)
        known = np.isfinite(x[scored])
        if known.sum() < 2:
            return x * np.nan
        return x - np.polynomial.Polynomial.fit(time[scored][known], x[scored][known], 1)(time)

    return {
        **function_table(np),
        "lag": _lag,
        "diff": _diff,
        "dlog": lambda x, *quarters: _diff(np.log(x), *quarters),
        "demean": lambda x: x - _mean(x[scored]),
        "detrend": detrend,
    }


def _mean(x: np.ndarray) -> float:
    known = x[np.isfinite(x)]
    return float(known.mean()) if len(known) else np.nan


def _lag(x: np.ndarray, quarters: float = 1) -> np.ndarray:
    return pd.Series(x).shift(int(np.clip(quarters, -len(x), len(x)))).to_numpy()


def _diff(x: np.ndarray, quarters: float = 1) -> np.ndarray:
    return x - _lag(x, quarters)
