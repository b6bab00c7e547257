"""Solves for the part of a steady state that has no closed form."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.graph import Leaf, Role
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.tape import Pattern, Tape
from tinbergen.models.steady_state import TOLERANCE, Anchor, search, track, track_on_host
from tinbergen.numerics.kernels import linalg

_SINGULAR = 1e-12
_SOLVED = 1e-8
_STAND_INS = (0.5, 0.3, 1.0)  # Tried in turn for the result of a MATLAB function.


class Solver:
    """Computes the unknowns of a ``SteadyState`` from a vector of ``parameters``.

    A nonlinear one is anchored at the first of ``points`` where it can be found.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        steady: SteadyState,
        parameters: Sequence[Leaf],
        points: Sequence[Mapping[str, float]],
    ) -> None:
        graph, self._rows = dynamics.graph, steady.remaining
        self._unknowns = steady.unknowns
        column = {leaf: j for j, leaf in enumerate(steady.unknowns)}
        cells = {
            (i, column[leaf]): derivative
            for i, row in enumerate(self._rows)
            for leaf, derivative in graph.gradient(row.node, Role.STEADY).items()
        }
        residuals = Pattern.vector([row.node for row in self._rows])
        jacobian = Pattern.matrix(len(self._rows), len(column), cells)
        self._tape = Tape(graph, [*column, *parameters], [residuals, jacobian])
        self._is_linear = not any(
            graph.roles[derivative] & Role.STEADY for derivative in cells.values()
        )
        starts = [
            (guess, np.array([point[leaf.name] for leaf in parameters]))
            for point in points
            for guess in _guesses(dynamics, steady, point)
        ]
        self._drift = 0.0
        if self._is_linear:
            self._anchor = self._linear_anchor(*starts[0])
            if self.free and np.isnan(self(starts[0][1], np)).any():
                # Rounded constants can leave a unit root a drift too small for Dynare to mind.
                self._drift = TOLERANCE
        else:
            multipliers = [leaf.name in dynamics.multipliers for leaf in column]
            self._anchor = self._search(starts, multipliers)

    @property
    def key(self) -> Hashable:
        """Equal for solvers that compute the same function."""
        return self._tape.key, self._anchor.key, self._drift

    @property
    def free(self) -> list[Leaf]:
        """The unknowns that the equations leave open."""
        return [leaf for j, leaf in enumerate(self._unknowns) if j not in self._anchor.columns]

    def __call__(self, parameters: Any, xp: ModuleType) -> Any:
        """The unknowns, NaN where they cannot be found."""
        if self._is_linear:
            with np.errstate(all="ignore"):
                return self._solve_linear(parameters, xp)
        follow = track if xp is jnp else track_on_host
        return follow(partial(self._static, xp), self._anchor, parameters)

    def failure(self, parameters: np.ndarray, guess: np.ndarray | None = None) -> TinbergenError:
        """Why there is no steady state at these parameters, with the equation furthest off."""
        start = self._anchor.point if guess is None else guess
        residuals, jacobian = self._static(np, start, parameters)
        broken = ~np.isfinite(np.column_stack([residuals, jacobian])).all(axis=1)
        fix = "Check the parameters; give better guesses in initval, or a steady_state_model."
        if self._is_linear and not broken.any():
            residuals = residuals - jacobian @ np.linalg.lstsq(jacobian, residuals, _SINGULAR)[0]
            fix = "Look for a unit root with a drift, or give a steady_state_model."
        worst = int(np.argmax(np.where(broken, np.inf, np.abs(residuals))))
        row = self._rows[worst]
        state = "cannot be evaluated" if broken[worst] else f"is off by {residuals[worst]:.3g}"
        where = "" if self._is_linear else " at the starting guess"
        return TinbergenError(f"no steady state was found: {row} {state}{where}", fix, row.place)

    def _static(self, xp: ModuleType, unknowns: Any, parameters: Any) -> tuple[Any, Any]:
        residuals, jacobian = self._tape(xp.concatenate([unknowns, parameters]), xp)
        return residuals, jacobian

    def _search(self, starts: Sequence[tuple[np.ndarray, np.ndarray]], added: list[bool]) -> Anchor:
        for guess, parameters in starts:
            residuals, jacobian = self._static(np, guess, parameters)
            if any(added) and np.isfinite(residuals).all() and np.isfinite(jacobian).all():
                # A planner's multipliers have no guess, but enter linearly.
                guess[added] -= np.linalg.lstsq(jacobian[:, added], residuals)[0]
            if anchor := search(partial(self._static, np), guess, parameters):
                return anchor
        raise self.failure(starts[0][1], starts[0][0])

    def _linear_anchor(self, guess: np.ndarray, parameters: np.ndarray) -> Anchor:
        """A regular system needs none. Levels that unit roots leave open are least squares."""
        residuals, jacobian = self._static(np, guess, parameters)
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            return Anchor(guess, np.zeros(0), np.arange(0), np.arange(0))
        change, _, rank, _ = np.linalg.lstsq(jacobian, residuals, _SINGULAR)
        if jacobian.shape == (rank, rank):
            return Anchor(np.zeros(rank), np.zeros(0), np.arange(rank), np.arange(rank))
        return Anchor.at(guess - change, np.zeros(0), jacobian)

    def _solve_linear(self, parameters: Any, xp: ModuleType) -> Any:
        anchor, solve = self._anchor, linalg.solve if xp is jnp else _solve_on_host
        residuals, jacobian = self._static(xp, anchor.point, parameters)

        def solves(change: Any) -> Any:
            error = xp.abs(residuals - jacobian @ change).max()
            small = xp.abs(change).max() * _SINGULAR < 1 + xp.abs(residuals).max()
            return small & (error <= self._drift + _SOLVED * (1 + xp.abs(residuals).max()))

        change = xp.zeros(len(anchor.point))
        if len(anchor.rows):
            part = solve(jacobian[np.ix_(anchor.rows, anchor.columns)], residuals[anchor.rows])
            change = np.eye(len(change))[:, anchor.columns] @ part
        if len(anchor.rows) < len(residuals) == len(change):
            # The root that is one at the calibration need not be at these parameters.
            held = solves(change)
            free = solve(xp.where(held, np.eye(len(change)), jacobian), residuals)
            change = xp.where(held, change, free)
        return xp.where(solves(change), anchor.point - change, xp.nan)


def _guesses(
    dynamics: Dynamics, steady: SteadyState, point: Mapping[str, float]
) -> Iterator[np.ndarray]:
    formulas = [steady.guesses[leaf.name] for leaf in steady.unknowns]
    inputs = dynamics.graph.inputs(formulas, Role.PARAMETER | Role.STAND_IN)
    tape = Tape(dynamics.graph, inputs, [Pattern.vector(formulas)])
    for stand_in in _STAND_INS if any(leaf.role is Role.STAND_IN for leaf in inputs) else (0.0,):
        (guess,) = tape([point.get(leaf.name, stand_in) for leaf in inputs], np)
        yield np.where(np.isfinite(guess), guess, 0.0)


def _solve_on_host(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return right * np.nan
