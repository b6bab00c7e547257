"""Solves for the part of a steady state that has no closed form."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from tinbergen.data.errors import TinbergenError
from tinbergen.models.modfile.dynamics import Dynamics
from tinbergen.models.modfile.graph import Leaf, Role
from tinbergen.models.modfile.steady import SteadyState
from tinbergen.models.modfile.tape import Pattern, Tape
from tinbergen.models.steady_state import TOLERANCE, Anchor, search, track, track_on_host
from tinbergen.numerics import linalg

_SINGULAR = 1e-12
_STAND_INS = (0.5, 0.3, 1.0)  # Tried in turn for the result of a MATLAB function.


class Solver:
    """Computes the unknowns of a ``SteadyState`` from a vector of ``parameters``."""

    def __init__(
        self,
        dynamics: Dynamics,
        steady: SteadyState,
        parameters: Sequence[Leaf],
        points: Sequence[Mapping[str, float]],
    ) -> None:
        graph, self._rows = dynamics.graph, steady.remaining
        column = {leaf: j for j, leaf in enumerate(steady.unknowns)}
        cells = {
            (i, column[leaf]): slope
            for i, row in enumerate(self._rows)
            for leaf, slope in graph.gradient(row.node, Role.STEADY).items()
        }
        residuals = Pattern.vector([row.node for row in self._rows])
        jacobian = Pattern.matrix(len(self._rows), len(column), cells)
        self._tape = Tape(graph, [*column, *parameters], [residuals, jacobian])
        self._is_linear = not any(graph.roles[slope] & Role.STEADY for slope in cells.values())
        self._anchor: Anchor | None = None
        formulas = [steady.guesses[leaf.name] for leaf in column]
        others = graph.inputs(formulas, Role.PARAMETER | Role.SHOCK)
        guess = Tape(graph, others, [Pattern.vector(formulas)])
        vectors = [np.array([point[leaf.name] for leaf in parameters]) for point in points]
        starts = [
            (
                np.nan_to_num(
                    guess(np.array([point.get(x.name, value) for x in others]), np)[0],
                    posinf=0,
                    neginf=0,
                ),
                vector,
            )
            for point, vector in zip(points, vectors, strict=True)
            for value in (_STAND_INS if any(x.role is Role.SHOCK for x in others) else (0.0,))
        ]
        self._guess = starts[0][0]
        if self._is_linear:
            self._is_regular = all(
                _is_regular(self._static(np, self._guess, v)[1]) for v in vectors
            )
        else:
            self._anchor = self._search(
                starts, [leaf.name not in dynamics.contents.kinds for leaf in column]
            )

    @property
    def key(self) -> Hashable:
        """Equal for solvers that compute the same function."""
        if self._anchor:
            return self._tape.key, self._anchor.key
        return self._tape.key, self._is_regular, self._guess.tobytes()

    def __call__(self, parameters: Any, xp: ModuleType) -> Any:
        """The unknowns, NaN where they cannot be found."""
        if self._anchor:
            follow = track if xp is jnp else track_on_host
            return follow(partial(self._static, xp), self._anchor, parameters)
        residuals, jacobian = self._static(xp, self._guess, parameters)
        if xp is np and not np.isfinite(jacobian).all():
            return self._guess * np.nan
        if self._is_regular and xp is jnp:
            return self._guess - linalg.solve(jacobian, residuals)
        if self._is_regular and _is_regular(jacobian):
            return self._guess - np.linalg.solve(jacobian, residuals)
        change = xp.linalg.pinv(jacobian, rtol=_SINGULAR) @ residuals
        solves = xp.all(xp.abs(residuals - jacobian @ change) <= TOLERANCE) & (not self._is_regular)
        return xp.where(solves, self._guess - change, xp.nan)

    def failure(self, parameters: np.ndarray) -> TinbergenError:
        """Why there is no steady state at these parameters, with the equation furthest off."""
        guess = self._anchor.point if self._anchor else self._guess
        residuals, jacobian = self._static(np, guess, parameters)
        broken = ~np.isfinite(residuals + jacobian.sum(axis=1))
        fix = "Give better guesses in initval, or formulas in steady_state_model."
        if self._is_linear and not broken.any():
            residuals = residuals - jacobian @ np.linalg.pinv(jacobian, rtol=_SINGULAR) @ residuals
            fix = "Look for a constant that makes a unit root drift, or constants that disagree."
        worst = int(np.argmax(np.where(broken, np.inf, np.abs(residuals))))
        row, place = self._rows[worst], self._rows[worst].place
        state = "cannot be evaluated" if broken[worst] else f"is off by {residuals[worst]:.3g}"
        where = "" if self._is_linear else " at the starting guess"
        return TinbergenError(f"no steady state was found: {row} {state}{where}", fix, place)

    def _static(self, xp: ModuleType, unknowns: Any, parameters: Any) -> tuple[Any, Any]:
        residuals, jacobian = self._tape(xp.concatenate([unknowns, parameters]), xp)
        return residuals, jacobian

    def _search(self, starts: Sequence[tuple[np.ndarray, np.ndarray]], added: list[bool]) -> Anchor:
        for guess, parameters in starts:
            residuals, jacobian = self._static(np, guess, parameters)
            if any(added) and np.isfinite(residuals + jacobian.sum(axis=1)).all():
                # A planner's multipliers have no guess, but enter linearly.
                guess[added] -= np.linalg.lstsq(jacobian[:, added], residuals)[0]
            if anchor := search(partial(self._static, np), guess, parameters):
                return anchor
        raise self.failure(starts[0][1])


def _is_regular(matrix: np.ndarray) -> bool:
    if matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        return False
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return bool(sizes[-1] > _SINGULAR * sizes[0])
