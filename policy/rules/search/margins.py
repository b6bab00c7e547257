"""How far each draw is from failing: the log of the root that decides, and its slope in the rule.

This runs on the host, and only while the search is being steered. It starts from the equations,
since where a draw fails the solver may have found nothing to differentiate.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import eigvals

from tinbergen.numerics.kernels.stein import MARGIN
from tinbergen.policy.rules.search.slopes import Sloped

_FARTHEST = 1e3  # a root beyond this, or nearer zero than its inverse, is nowhere near deciding


class Margins(NamedTuple):
    """Each is positive where the draw fails for that reason."""

    explosive: Sloped
    indeterminate: Sloped


def margins(equations: Sloped, states: np.ndarray) -> Margins:
    """With n states, the n-th smallest root must be stable and the next one explosive."""
    count, size = len(states), equations.value.shape[-1]
    identity = np.eye(count + size)
    deciding = np.full((2, len(equations.value)), np.nan, complex)
    for draw, (lagged, current, led) in enumerate(equations.value):
        rows = np.hstack([lagged[:, states], current, led])
        if np.isfinite(rows).all() and rows.any(axis=1).all():
            # In z = (s(-1), x) the system reads: ahead z(+1) = now z.
            rows /= np.abs(rows).max(axis=1, keepdims=True)
            now, ahead = np.vstack([identity[count + states], -rows[:, :-size]]), identity.copy()
            ahead[count:, count:] = rows[:, -size:]
            roots = np.append(eigvals(now, ahead), 0)
            deciding[:, draw] = roots[np.argsort(np.abs(roots))[count : count + 2]]
    last, following = (_log_root(equations, roots) for roots in deciding)
    return Margins(_beyond(last, 1), _beyond(following, -1))


def instability(transitions: Sloped) -> Sloped:
    """The margin of each matrix's largest root, which is positive if that is explosive."""
    matrices, slopes = transitions
    roots = np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))
    largest = roots[np.arange(len(roots)), np.abs(roots).argmax(axis=1)]
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    pencil = Sloped(np.stack([matrices, -identity], 1), np.stack([slopes, 0 * slopes], 1))
    return _beyond(_log_root(pencil, largest), 1)


def _beyond(log_root: Sloped, sign: int) -> Sloped:
    value = np.nan_to_num(sign * (log_root.value - np.log(MARGIN)), nan=-np.log(_FARTHEST))
    return Sloped(value, sign * log_root.gradient)


def _log_root(polynomial: Sloped, roots: Float[np.ndarray, " draw"]) -> Sloped:
    """The log modulus of a root z of ``Q(z) = sum Q_j z^j`` at each draw; NaN if it is far off.

    With ``Q v = 0`` and ``w' Q = 0``, its log moves by ``-w' dQ v / (z w' dQ/dz v)``. One step of
    inverse iteration finds v and w, even where other roots are repeated.
    """
    _, terms, size, _, coefficients = polynomial.gradient.shape
    value, gradient = np.full(len(roots), np.nan), np.zeros((len(roots), coefficients))
    guess, degrees = np.random.default_rng(0).normal(size=size), np.arange(terms)
    for draw in np.flatnonzero((np.abs(roots) > 1 / _FARTHEST) & (np.abs(roots) < _FARTHEST)):
        value[draw], powers = np.log(np.abs(roots[draw])), (roots[draw] * (1 + 1e-10)) ** degrees
        matrix = np.tensordot(powers, polynomial.value[draw], 1)
        try:
            right, left = np.linalg.solve(matrix, guess), np.linalg.solve(matrix.T, guess)
        except np.linalg.LinAlgError:  # a defective root, which has no derivative
            continue
        with np.errstate(all="ignore"):
            change = left @ (right @ np.tensordot(powers, polynomial.gradient[draw], 1))
            turn = left @ np.tensordot(degrees * powers, polynomial.value[draw], 1) @ right
            gradient[draw] = np.nan_to_num(-(change / turn).real, posinf=0, neginf=0)
    return Sloped(value, gradient)
