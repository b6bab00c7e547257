"""Writing a combination of model variables in the observables, through the model's own identities.

Which equations, at which lags, remove the unobserved variables is found once on the host. Their
weights are then solved for at each parameter point, so the result is smooth in the parameters and
needs no solution of the model. Equations with expectations are never used.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, product
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tinbergen.models.model import Model
from tinbergen.numerics.kernels.linalg import solve
from tinbergen.numerics.solver.system import LinearSystem

_ROUNDING = 1e-9
_NUDGE = 1e-3


class Term(NamedTuple):
    """A variable, or by positions after the variables a shock, some quarters ago."""

    position: int
    lag: int


class Row(NamedTuple):
    """An equation as it held some quarters ago."""

    equation: int
    lag: int


@dataclass(frozen=True)
class Substitution:
    """How to remove the unobserved terms from one combination.

    Attributes:
        size: The number of observables.
        terms: The combination's own terms, then the others in ``rows``.
        rows: The equations that are added to it.
        pivots: As many of ``terms`` as there are rows; removing them fixes the weights.
        unobserved: All the terms that must cancel.
        observed: For each remaining term, its index, its lag and its observable.
    """

    size: int
    terms: tuple[Term, ...]
    rows: tuple[Row, ...]
    pivots: tuple[int, ...]
    unobserved: tuple[int, ...]
    observed: tuple[tuple[int, int, int], ...]

    @property
    def reach(self) -> int:
        """The longest lag of an observable in the result."""
        return max((lag for _, lag, _ in self.observed), default=0)

    def apply(self, system: LinearSystem, own: Any, lags: int, xp: ModuleType = jnp) -> Any:
        """From the weights on its own terms, those on [lag, observable] at lags 0 to ``lags``.

        They are NaN unless they are exact at this point. With ``xp=numpy`` nothing is compiled.
        """
        total = xp.pad(own, (0, len(self.terms) - len(own)))
        sizes, whole = xp.abs(total), True
        if self.rows:
            # Add the multiples of the rows that cancel the pivots. ``sizes`` scales the rounding.
            matrix = coefficients(system, self.rows, self.terms, xp)
            pivots = np.array(self.pivots)
            solver = np.linalg.solve if xp is np else solve
            weights = solver(matrix[:, pivots].T, -total[pivots])
            total = total + weights @ matrix
            sizes = sizes + xp.abs(weights) @ xp.abs(matrix)
            whole = is_whole(system, self.rows, matrix, xp)

        left = xp.abs(total[np.array(self.unobserved, int)])
        exact = whole & xp.all(left <= _ROUNDING * xp.max(sizes))
        return xp.where(exact, xp.append(total, 0.0)[self.by_lag(lags)], np.nan)

    def by_lag(self, lags: int) -> np.ndarray:
        """The index of the term that is each [lag, observable]; -1 if there is none."""
        index = np.full((lags + 1, self.size), -1)
        for term, lag, observable in self.observed:
            index[lag, observable] = term
        return index


def coefficients(
    system: LinearSystem, rows: Collection[Row], terms: Collection[Term], xp: ModuleType = jnp
) -> Any:
    """The coefficient of each term in each row, as an array of ``xp``."""
    equations = sorted({row.equation for row in rows})
    blocks = [block[np.array(equations)] for block in (system.current, system.shock, system.lagged)]
    table = xp.hstack([*blocks, xp.zeros((len(equations), 1))])
    table_rows = np.array([equations.index(row.equation) for row in rows])
    columns = cells(rows, terms, system.current.shape[1], system.shock.shape[1])
    return table[table_rows[:, None], columns]


def cells(
    rows: Collection[Row], terms: Collection[Term], variables: int, shocks: int
) -> np.ndarray:
    """Where each term stands in each row's ``[current, shock, lagged]``; -1 if it does not.

    A row holds the variables and shocks of its own quarter, and the variables of the one before.
    """
    position, lag = np.array(list(terms)).T
    older = lag - np.array([row.lag for row in rows])[:, None]
    present = (older == 0) | ((older == 1) & (position < variables))
    return np.where(present, position + older * (variables + shocks), -1)


def is_whole(system: LinearSystem, rows: Collection[Row], matrix: Any, xp: ModuleType = jnp) -> Any:
    """Whether ``matrix`` holds all of these rows: a coefficient left out as zero may not be now."""
    blocks = (system.lagged, system.current, system.led, system.shock)
    counts = xp.count_nonzero(xp.hstack(blocks), axis=1)[np.array([row.equation for row in rows])]
    return xp.all(counts == xp.count_nonzero(matrix, axis=1))


def nudged(values: Mapping[str, float]) -> dict[str, float]:
    """Values moved a little, so that no coefficient that depends on them vanishes by accident."""
    steps = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, len(values))
    pairs = zip(values.items(), steps, strict=True)
    return {name: value * (1 - step) if value else step for (name, value), step in pairs}


def generic_system(model: Model, values: Mapping[str, float]) -> LinearSystem:
    """The system as NumPy arrays, at nudged values wherever it has a steady state there."""
    for point in (nudged(values), values):
        system = jax.device_get(_linearise(model.at(point)).system)
        if all(np.isfinite(block).all() for block in jax.tree.leaves(system)):
            return system
    model.at(values).check_values()
    return system


_linearise = jax.jit(Model.linearise)


def row_terms(system: LinearSystem, row: Row) -> list[Term]:
    """The terms of a row, leaving out its expectations."""
    current = np.concatenate([system.current[row.equation], system.shock[row.equation]])
    lagged = np.asarray(system.lagged[row.equation])
    return [
        Term(int(position), row.lag + older)
        for older, block in enumerate((current, lagged))
        for position in np.flatnonzero(block)
    ]


def find_substitution(
    system: LinearSystem,
    combination: Mapping[Term, float],
    observables: Mapping[int, int],
    size: int,
    window: int,
    kept: Collection[Term] = (),
    without: Collection[Row] = (),
) -> Substitution | None:
    """How to write a combination in the observables of the last ``window`` quarters, if one can.

    Args:
        system: NumPy arrays at generic parameter values.
        observables: The observable's number, for each variable that is observed without error.
        kept: Terms that may remain although they are not observed.
        without: Rows that must not be used.
    """

    def is_unobserved(term: Term) -> bool:
        return term not in kept and not (term.position in observables and term.lag <= window)

    identities = np.flatnonzero(~np.asarray(system.led).any(axis=1))
    unknowns = {}
    for lag, equation in product(range(window + 1), identities):
        row = Row(int(equation), lag)
        if row not in without:
            unknowns[row] = list(filter(is_unobserved, row_terms(system, row)))

    wanted = [term for term, weight in combination.items() if weight and is_unobserved(term)]
    rows: list[Row] = []
    pivots: list[Term] = []
    if wanted:
        rows = _usable(unknowns, wanted)
        if not rows:
            return None
        columns = _distinct(wanted, *(unknowns[row] for row in rows))
        matrix = np.asarray(coefficients(system, rows, columns, np))
        used = _combining(matrix, np.array([combination.get(term, 0.0) for term in columns]))
        if used is None:
            return None
        rows = [rows[index] for index in used]
        pivots = [columns[index] for index in _independent(matrix[used])]

    terms = _distinct(combination, *(row_terms(system, row) for row in rows))
    unobserved, observed = [], []
    for index, term in enumerate(terms):
        if is_unobserved(term):
            unobserved.append(index)
        elif term not in kept:
            observed.append((index, term.lag, observables[term.position]))
    at_pivots = tuple(map(terms.index, pivots))
    return Substitution(size, terms, tuple(rows), at_pivots, tuple(unobserved), tuple(observed))


def _distinct(*groups: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(dict.fromkeys(chain(*groups)))


def _usable(unknowns: Mapping[Row, list[Term]], wanted: list[Term]) -> list[Row]:
    """Drop each row that would bring in an unobserved term which no other row could remove."""
    rows = [row for row, terms in unknowns.items() if terms]
    while True:
        counts = Counter(chain(wanted, *(unknowns[row] for row in rows)))
        left = [row for row in rows if all(counts[term] > 1 for term in unknowns[row])]
        if len(left) == len(rows):
            return rows
        rows = left


def _combining(matrix: np.ndarray, goal: np.ndarray) -> np.ndarray | None:
    """Independent rows of ``matrix`` that combine to ``goal``, each with a weight; or none."""
    matrix = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    basis = np.sort(_independent(matrix.T))
    weights = np.linalg.lstsq(matrix[basis].T, goal)[0]
    if np.abs(weights @ matrix[basis] - goal).max() > _ROUNDING * np.abs(goal).max():
        return None
    return basis[np.abs(weights) > _ROUNDING**1.5 * np.abs(weights).max()]


def _independent(matrix: np.ndarray) -> np.ndarray:
    """A largest set of independent columns."""
    from scipy.linalg import qr

    triangle, order = qr(matrix, mode="r", pivoting=True)
    diagonal = np.abs(np.diagonal(triangle))
    return order[: np.count_nonzero(diagonal > _ROUNDING * diagonal[0])]
