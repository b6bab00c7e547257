"""Stable solutions and their moments by doubling and by Schur decompositions, in NumPy and SciPy.

A test bed holds models of a hundred different sizes. To compile the JAX solver for each would take
far longer than to solve them all here.
"""

import functools
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import linalg
from scipy.linalg.lapack import dgesv

from tinbergen.numerics.kernels.stein import MARGIN, MAX_DOUBLINGS
from tinbergen.numerics.status import Status

Matrix: TypeAlias = Float[np.ndarray, "row column"]

QUICK_DOUBLINGS = 18  # enough for roots up to 0.9999
NEAR_UNIT = 1 - 1e-5
"""A larger root counts as a unit root, since a variance that rests on it is mere noise."""

_RESIDUAL = 1e-10
_CLEARLY_STABLE = 13  # squarings, within which roots under 0.9999 shrink by half
_ZERO_OVER_ZERO = 1e-9
_SINGULAR = 1e-11
_VANISHED = 1e-7  # a power of the transition; the terms that are left are of its square


class Subspace(NamedTuple):
    """The verdict on a pencil, and its stable solution ``f = forecast s(-1)`` if that is OK."""

    status: Status
    forecast: Matrix
    roots: Float[np.ndarray, " root"]  # their moduli


def stable_subspace(now: Matrix, ahead: Matrix, states: int) -> Subspace:
    """Solve ``ahead z(+1) = now z`` for ``z = (s(-1), f)`` by the QZ decomposition (Klein, 2000).

    There must be a stable root for each state. Unit roots count as stable, as in Dynare.
    """
    forecast = np.zeros((len(now) - states, states))
    if not len(now):
        return Subspace(Status.OK, forecast, np.zeros(0))

    def is_stable(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return np.abs(numerator) < MARGIN * np.abs(denominator)

    try:
        _, _, numerators, denominators, _, basis = linalg.ordqz(now, ahead, sort=is_stable)
    except (ValueError, linalg.LinAlgError):  # not finite, or roots too close to put in order
        return Subspace(Status.UNDECIDED, forecast, np.zeros(0))
    with np.errstate(all="ignore"):
        roots = np.abs(numerators) / np.abs(denominators)

    stable = (roots < MARGIN).sum()
    if (np.maximum(np.abs(numerators), np.abs(denominators)) < _ZERO_OVER_ZERO).any():
        return Subspace(Status.UNDECIDED, forecast, roots)
    if stable != states:
        status = Status.INDETERMINATE if stable > states else Status.EXPLOSIVE
        return Subspace(status, forecast, roots)
    if forecast.size:
        # The basis is orthogonal, so this block is regular exactly if the states' block is.
        unstable = basis[:, states:].T
        if linalg.svdvals(unstable[:, states:])[-1] < _SINGULAR:
            return Subspace(Status.RANK_FAILURE, forecast, roots)
        forecast = -np.linalg.solve(unstable[:, states:], unstable[:, :states])
    return Subspace(Status.OK, forecast, roots)


class Doubled(NamedTuple):
    """A solution of ``s = E s(-1) + G f(+1)`` and ``f = J s(-1) + F f(+1)``, stable or not.

    Attributes:
        forecast: The X of ``E f(+1) = X s``, which solves ``X = J + F X A``.
        transition: ``A = (I - G X)^-1 E``.
        anticipation: ``F (I - X G)^-1``, whose roots are the inverses of those that A lacks.
    """

    forecast: Matrix
    transition: Matrix
    anticipation: Matrix

    @property
    def is_only_candidate(self) -> bool:
        """Whether all the other roots are clearly explosive. It is the solution if A is stable."""
        power = self.anticipation
        for _ in range(_CLEARLY_STABLE):
            power = power.dot(power)
            if not 0.25 < (size := np.vdot(power, power)) < 1e100:
                return bool(size <= 0.25)
        return False

    @property
    def roots(self) -> Float[np.ndarray, " root"]:
        """The moduli of all the system's roots."""
        with np.errstate(divide="ignore"):
            return np.concatenate([moduli(self.transition), 1 / moduli(self.anticipation)])


def double(e: Matrix, g: Matrix, j: Matrix, f: Matrix) -> Doubled | None:
    """The solution with the smallest roots, by structure-preserving doubling; None if that fails.

    With ``V = (I - J G)^-1``, a step doubles the horizon of all four blocks, and J tends to X:

        E <- E E + E G V J E     G <- G + E G V F     J <- J + F V J E     F <- F V F
    """
    s = len(e)
    long_e, long_g, forecast, long_f = e, g, j, f
    with np.errstate(all="ignore"):
        for _ in range(QUICK_DOUBLINGS if j.size else 0):
            ahead = np.concatenate([forecast.dot(long_e), long_f], axis=1)
            solved = _divided(forecast, long_g, ahead)
            backward, forward = long_e.dot(long_g).dot(solved), long_f.dot(solved)
            long_e, long_g = long_e.dot(long_e) + backward[:, :s], long_g + backward[:, s:]
            forecast, long_f = forecast + forward[:, :s], forward[:, s:]
            if not np.vdot(long_e, long_e) * np.vdot(long_f, long_f) > 1e-24:
                break

        gain = _divided(forecast, g, np.eye(len(f)))
        expected = gain @ (forecast @ e)
        residual = j + f @ expected - forecast
        if not np.vdot(residual, residual) <= _RESIDUAL**2 * np.vdot(j, j):
            return None
    return Doubled(forecast, e + g @ expected, f @ gain)


def _divided(j: Matrix, g: Matrix, right: Matrix) -> Matrix:
    """``(I - J G)^-1 right``, which is ``right + J (I - G J)^-1 G right``: whichever is smaller."""
    if len(j) <= len(g):
        return solve(_identity(len(j)) - j.dot(g), right)
    return right + j.dot(solve(_identity(len(g)) - g.dot(j), g.dot(right)))


_identity = functools.lru_cache(maxsize=64)(np.eye)


def solve(matrix: Matrix, right: Matrix) -> Matrix:
    """NaN if the matrix is singular. Most are so small that NumPy's checks would cost the most."""
    if not right.size:
        return right
    _, _, solution, failed = dgesv(matrix, right)
    return solution * np.nan if failed else solution


def moduli(matrix: Matrix) -> Float[np.ndarray, " root"]:
    """Of the roots; infinite if the matrix is not finite."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.inf)
    return np.abs(np.linalg.eigvals(matrix))


class Part(NamedTuple):
    """Some roots of a transition A: ``A right = right transition`` and ``left right = I``."""

    transition: Matrix
    left: Matrix
    right: Matrix


def split_roots(transition: Matrix, radius: float) -> tuple[Part, Part]:
    """The parts with the roots inside and outside this radius, which move independently.

    The ordered Schur form ``[[T1, T12], [0, T2]]`` is made block diagonal by the solution of
    ``T1 Y - Y T2 = -T12`` (Bavely and Stewart, 1979).
    """
    if not len(transition):
        return (empty := Part(transition, transition, transition)), empty
    form, basis, count = linalg.schur(transition, sort=lambda x, y: np.hypot(x, y) < radius)
    inner, outer, coupling = form[:count, :count], form[count:, count:], form[:count, count:]
    if coupling.size:
        coupling, scale, _ = linalg.lapack.dtrsyl(inner, outer, -coupling, isgn=-1)
        coupling /= scale
    first, rest = basis[:, :count], basis[:, count:]
    inside = Part(inner, first.T - coupling @ rest.T, first)
    return inside, Part(outer, rest.T, first @ coupling + rest)


def stein(
    left: Matrix, right: Matrix, constant: Matrix, most: int = MAX_DOUBLINGS
) -> Matrix | None:
    """``X = left X right + constant`` by doubling; None unless ``2^most`` terms are enough."""
    total = constant
    for _ in range(most):
        total = total + left.dot(total).dot(right)
        left, right = left.dot(left), right.dot(right)
        if not (size := np.vdot(left, left) * np.vdot(right, right)) > _VANISHED**4:
            return total if np.isfinite(size) else None
    return None


def lyapunov(transition: Matrix, constant: Matrix, most: int = MAX_DOUBLINGS) -> Matrix | None:
    """``V = A V A' + constant``, as ``stein`` would give it. A result proves that A is stable."""
    total, power = constant, transition
    for _ in range(most):
        total = total + power.dot(total).dot(power.T)
        power = power.dot(power)
        if not (size := np.vdot(power, power)) > _VANISHED**2:
            return total if np.isfinite(size) else None
    return None
