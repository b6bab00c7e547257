"""A steady state with no closed form: found once on the host, then followed under ``jit``.

``search`` works hard from a rough guess. ``track`` moves its result to other parameter values by
Newton steps, so it stays on the same branch, and its derivatives are the implicit ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import warn
from tinbergen.numerics.kernels import linalg

TOLERANCE = 1e-5
"""The largest residual of a steady state that is given rather than solved for."""

_STEP = 1e-8  # A Newton step this small, relative to the point, leaves only rounding error.
_RANK = 1e-11
_VANISHING = 1e-13
_CONTRACTION = 0.5  # Slower steps may be heading for another root.
_MOST_STEPS = 200
_SHORTEST_STRIDE = 1e-3

Vector = Float[np.ndarray, " unknown"]
Evaluate = Callable[[Vector], tuple[np.ndarray, np.ndarray]]
"""From the unknowns to the residuals and their Jacobian."""
Static = Callable[[Any, Any], tuple[Any, Any]]
"""The same, from the unknowns and a vector of parameters."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """A steady state at known parameters.

    A unit root or a missing policy rule leaves some unknowns free. They keep their value here,
    and the independent equations ``rows`` are solved for the unknowns ``columns``.
    """

    point: Vector
    parameters: Float[np.ndarray, " parameter"]
    rows: Int[np.ndarray, " rank"]
    columns: Int[np.ndarray, " rank"]

    @classmethod
    def at(cls, point: Vector, parameters: np.ndarray, jacobian: np.ndarray) -> "Anchor":
        """The anchor whose rows and columns are a largest regular block of the Jacobian."""
        from scipy.linalg import qr

        matrix = np.nan_to_num(_balanced(jacobian, point)[0])
        triangle, order = qr(matrix, mode="r", pivoting=True)
        columns = np.sort(order[: np.sum(np.abs(np.diag(triangle)) > _RANK)])
        rows = qr(matrix[:, columns].T, mode="r", pivoting=True)[1][: len(columns)]
        return cls(point, parameters, np.sort(rows), columns)

    @property
    def key(self) -> tuple[bytes, ...]:
        """Equal for anchors that ``track`` cannot tell apart."""
        return tuple(a.tobytes() for a in (self.point, self.parameters, self.rows, self.columns))


def search(static: Static, guess: Vector, parameters: np.ndarray) -> Anchor | None:
    """Solve ``static(x, parameters) = 0`` from a guess, on the host; None if nothing is found."""

    def evaluate(x: Vector) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian = static(x, parameters)
        return np.asarray(residuals), np.asarray(jacobian)

    corner = None
    with np.errstate(all="ignore"):
        for attempt, start in enumerate(_starts(np.asarray(guess, float))):
            before = evaluate(start)[1]
            for approach in (lambda _, x: x, _by_blocks, _trust_region):
                if (point := _damped_newton(evaluate, approach(evaluate, start))) is None:
                    continue
                after = evaluate(point)[1]
                # An equation can also be met by sending all its terms to zero: exp(x) at -40.
                if (_vanishes(after) & ~_vanishes(before)).any():
                    continue
                # Or by a common factor of zero, as c = 0 meets an Euler equation. A last resort.
                others = (np.abs(point) > _STEP * np.abs(start)) | (np.abs(start) < _STEP)
                if (_vanishes(after[:, others]) & ~_vanishes(before[:, others])).any():
                    corner = corner or Anchor.at(point, parameters, after)
                    continue
                if attempt:
                    warn(
                        "no steady state was found from the starting guess, but one was from "
                        "other values. Check that it is the one you mean, or give a better guess."
                    )
                return Anchor.at(point, parameters, after)
    if corner:
        warn("the steady state meets an equation by a common factor of zero; check the guess")
    return corner


def track(static: Static, anchor: Anchor, parameters: Float[Array, " parameter"]) -> Array:
    """The steady state at other parameters, NaN if there is none; it can be traced.

    By the implicit function theorem, ``f(x, p) = 0`` gives ``dx = -f_x^-1 f_p dp``.
    """
    rows, columns = anchor.rows, anchor.columns

    @jax.custom_jvp
    def root(values: Array) -> Array:
        return _follow(static, anchor, values, jnp, jax.lax.while_loop, linalg.solve)

    @root.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        point = root(*primals)
        _, push, jacobian = jax.jvp(lambda p: static(point, p), primals, tangents, has_aux=True)
        change = -linalg.inverse(jacobian[np.ix_(rows, columns)]) @ push[rows]
        return point, jnp.zeros_like(point).at[columns].set(change, unique_indices=True)

    return root(parameters) if len(rows) else _verified(static, anchor.point, parameters, jnp)


def track_on_host(static: Static, anchor: Anchor, parameters: np.ndarray) -> Vector:
    """``track`` in NumPy, with nothing compiled."""

    def loop(goes_on: Callable, step: Callable, state: "_Path") -> "_Path":
        while goes_on(state):
            state = step(state)
        return state

    with np.errstate(all="ignore"):
        try:
            return _follow(static, anchor, parameters, np, loop, np.linalg.solve)
        except np.linalg.LinAlgError:
            return np.full_like(anchor.point, np.nan)


def _verified(static: Static, point: Any, parameters: Any, xp: ModuleType) -> Any:
    return xp.where(xp.all(xp.abs(static(point, parameters)[0]) <= TOLERANCE), point, xp.nan)


class _Path(NamedTuple):
    """Where the continuation stands, on the line from the anchor's parameters to those wanted."""

    solved: Any  # the steady state at ``reached``
    reached: Any  # the share of the line that lies behind
    trial: Any  # Newton's iterate for ``reached + stride``
    stride: Any
    last_size: Any  # of the Newton step before
    steps: Any


def _follow(
    static: Static, anchor: Anchor, parameters: Any, xp: ModuleType, loop: Callable, solve: Callable
) -> Any:
    """Newton's method with continuation: the whole way at once, in halves where that fails.

    For a goal ``t`` in (0, 1], ``x <- x - f_x^-1 f`` at the parameters ``t p + (1 - t) p_anchor``.
    """
    rows, columns = anchor.rows, anchor.columns
    # Spreads a step over all unknowns: the free ones take the zero that is appended to it.
    placed = np.full(len(anchor.point), len(columns))
    placed[columns] = np.arange(len(columns))
    scale = _typical(anchor.point)

    def step(path: _Path) -> _Path:
        goal = xp.minimum(path.reached + path.stride, 1.0)
        between = parameters + (1 - goal) * (anchor.parameters - parameters)
        residuals, jacobian = static(path.trial, between)
        newton_step = solve(jacobian[np.ix_(rows, columns)], residuals[rows])
        change = xp.append(newton_step, 0.0)[placed]
        trial = path.trial - change
        size = xp.max(xp.abs(change) / scale)
        done = xp.all(xp.abs(change) <= _STEP * xp.maximum(scale, xp.abs(trial)))
        done &= xp.all(xp.isfinite(trial))
        lost = ~done & ~(size < _CONTRACTION * path.last_size)
        return _Path(
            solved=xp.where(done, trial, path.solved),
            reached=xp.where(done, goal, path.reached),
            trial=xp.where(lost, path.solved, trial),
            stride=(goal - path.reached) * xp.where(done, 2.0, xp.where(lost, 0.5, 1.0)),
            last_size=xp.where(done | lost, xp.inf, size),
            steps=path.steps + 1,
        )

    def goes_on(path: _Path) -> Any:
        worthwhile = path.stride >= xp.minimum(_SHORTEST_STRIDE, 1 - path.reached)
        return (path.reached < 1) & worthwhile & (path.steps < _MOST_STEPS)

    zero, one, infinity = np.array([0.0, 1.0, np.inf])
    path = loop(goes_on, step, _Path(anchor.point, zero, anchor.point, one, infinity, zero))
    point = xp.where(path.reached == 1, path.solved, xp.nan)
    complete = len(rows) == len(anchor.point)
    return point if complete else _verified(static, point, parameters, xp)


def _typical(point: Vector) -> Vector:
    """The size against which a change in each unknown is measured."""
    return np.maximum(np.abs(point), 1e-2)


def _vanishes(jacobian: np.ndarray) -> np.ndarray:
    return np.abs(jacobian).max(axis=1, initial=0) < _VANISHING


def _balanced(jacobian: np.ndarray, point: Vector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Jacobian free of units, and the row and column weights that make it so."""
    units = np.maximum(np.abs(point), 1.0)
    sizes = np.abs(jacobian * units).max(axis=1, initial=0)
    weights = 1 / np.where(_vanishes(jacobian), np.inf, sizes)
    return weights[:, None] * jacobian * units, weights, units


def _starts(guess: Vector) -> Iterator[Vector]:
    """The guess; then with its zeros, which usually mean no guess, replaced; then others."""
    yield guess
    if (guess == 0).any():
        yield from (np.where(guess == 0, value, guess) for value in (0.5, 1.0))
    if guess.any():
        yield np.full_like(guess, 0.3)
    generator = np.random.default_rng(0)
    for _ in range(min(8, 300 // len(guess))):
        yield np.where(guess == 0, 0.3, guess) * np.exp(0.5 * generator.normal(size=len(guess)))


def _is_finite(*arrays: np.ndarray) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def _damped_newton(evaluate: Evaluate, point: Vector) -> Vector | None:
    """Shortest least-squares steps, so that a unit root's level stays near its guess."""
    from scipy.linalg import lstsq

    residuals, jacobian = evaluate(point)
    for _ in range(60):
        if not _is_finite(residuals, jacobian):
            return None
        matrix, weights, units = _balanced(jacobian, point)
        change = units * lstsq(matrix, weights * residuals, cond=_RANK, lapack_driver="gelsy")[0]
        error = np.linalg.norm(weights * residuals)
        if (np.abs(change) <= _STEP * _typical(point)).all():
            unweighted = np.abs(residuals[weights == 0]).max(initial=0)
            return point - change if max(error, unweighted) <= 100 * _STEP else None
        for length in 0.5 ** np.arange(20):
            residuals, jacobian = evaluate(point - length * change)
            if _is_finite(jacobian) and np.linalg.norm(weights * residuals) < error:
                break
        else:
            return None
        point = point - length * change
    return None


def _trust_region(evaluate: Evaluate, start: Vector) -> Vector:
    from scipy.optimize import least_squares

    def residuals(x: Vector) -> np.ndarray:
        values, jacobian = evaluate(x)
        return values if _is_finite(jacobian) else values * np.nan

    if not _is_finite(np.sum(residuals(start) ** 2)):
        return start
    try:
        limit = 100 if len(start) > 100 else 500
        return least_squares(
            residuals, start, lambda x: evaluate(x)[1], max_nfev=limit, gtol=None
        ).x
    except (ValueError, np.linalg.LinAlgError):  # The Jacobian overflowed on the way.
        return start


def _by_blocks(evaluate: Evaluate, start: Vector) -> Vector:
    """Solve the recursive blocks in turn, so that a poor guess matters only in its own block."""
    from scipy.sparse import csgraph, csr_array

    nearby = start + np.random.default_rng(0).uniform(0.01, 0.02, len(start))
    pattern = evaluate(nearby)[1] != 0
    # Match each unknown with an equation. Unknowns that need each other then form a block.
    row_of = csgraph.maximum_bipartite_matching(csr_array(pattern), perm_type="row")
    needs = pattern[row_of] & (row_of >= 0)[:, None]
    count, labels = csgraph.connected_components(csr_array(needs), connection="strong")
    earlier = {b: set(labels[needs[labels == b].any(axis=0)]) - {b} for b in range(count)}
    point = start.copy()
    for block in TopologicalSorter(earlier).static_order():
        columns = np.flatnonzero((labels == block) & (row_of >= 0))

        def part(x: Vector, columns: np.ndarray = columns) -> tuple[np.ndarray, np.ndarray]:
            point[columns] = x
            residuals, jacobian = evaluate(point)
            return residuals[row_of[columns]], jacobian[np.ix_(row_of[columns], columns)]

        if len(columns):
            guess = start[columns]
            if not _is_finite(*part(guess)):
                guess = np.where(guess == 0, 0.5, guess)
            point[columns] = _trust_region(part, guess)
    return point
