"""Shrink a loop to what its inputs move and its outputs see: balanced truncation (Moore, 1981).

The backward and the forward part are each stable, and are cut apart. What is cut keeps the roots
that it has under the base rule, whatever the rule, and so has no bearing on determinacy.
"""

import numpy as np
from scipy import linalg

from tinbergen.policy.testbed.loop import Loop
from tinbergen.policy.testbed.stable import NEAR_UNIT, Matrix, Part, split_roots

_FADE = 1.001  # so that unit roots have Gramians too
_DOUBLINGS = 14
_LEAST_TREND = 1e-5  # a barely visible unit root would be moved by the cut, and look explosive
_NEGLIGIBLE = 1e-6  # of the largest output


def reduce(loop: Loop, cut: float) -> Loop:
    """Keep the Hankel singular values above ``cut``, with inputs and outputs of unit size.

    The forward part must not depend on the states, as it does once ``watching`` has added a lead.
    """
    s, size = loop.states, len(loop.motion)
    first_input = loop.motion.shape[1] - len(loop.regressors)
    backward, forward = loop.motion[:s], loop.motion[s:]
    seen = np.vstack([loop.outputs, *loop.regressors])
    parts = split_roots(backward[:, :s], NEAR_UNIT)

    # What moves the states: news of future inputs, the shocks, the policy shock, and the inputs.
    news = _gramian_root(forward[:, s:size], forward[:, first_input:])
    columns = np.eye(loop.motion.shape[1])
    groups = [columns[:, s:size] @ news, columns[:, size : first_input - 1]]
    groups += [columns[:, [column]] for column in range(first_input - 1, len(columns))]

    # Each group counts alike, and so does each output, whatever its units.
    view = parts[0].left.T @ _gramian_root(parts[0].transition.T, (seen[:, :s] @ parts[0].right).T)
    effects = np.vstack([view.T @ backward, seen])
    inputs = np.hstack([group / (linalg.norm(effects @ group) or 1.0) for group in groups])
    reach = [_gramian_root(part.transition, part.left @ backward @ inputs) for part in parts]
    sizes = linalg.norm(np.hstack([seen[:, :s] @ parts[0].right @ reach[0], seen @ inputs]), axis=1)
    seen = seen / np.maximum(sizes, _NEGLIGIBLE * sizes.max() or 1.0)[:, None]

    views = [_gramian_root(part.transition.T, (seen[:, :s] @ part.right).T) for part in parts]
    cuts = (cut, _LEAST_TREND)
    stable, trends = map(_balanced, parts, reach, views, cuts)
    felt = [view.T @ part.left @ backward for part, view in zip(parts, views, strict=True)]
    # A trend's Gramian is far the larger, but only that part of it matters which is kept.
    felt[1] = felt[1] * bool(len(trends.transition))
    whole = Part(forward[:, s:size], np.eye(size - s), np.eye(size - s))
    view = _gramian_root(whole.transition.T, np.vstack([*felt, seen])[:, s:size].T)
    scale = linalg.norm(effects @ groups[0]) or 1.0
    expected = _balanced(whole, news / scale, view, cut)

    left = linalg.block_diag(np.vstack([stable.left, trends.left]), expected.left)
    states = np.hstack([stable.right, trends.right])
    right = linalg.block_diag(states, expected.right, np.eye(len(columns) - size))
    motion, count = left @ loop.motion @ right, states.shape[1]
    motion[:count, :count] = linalg.block_diag(stable.transition, trends.transition)
    return Loop(motion, loop.outputs @ right, loop.regressors @ right, loop.base, count)


def _gramian_root(transition: Matrix, impact: Matrix) -> Matrix:
    """L such that ``L L' = sum A^j B B' A'^j``, by doubling. A root keeps twice the digits."""
    root, power = impact, transition / _FADE
    for _ in range(_DOUBLINGS if impact.size else 0):
        root = np.hstack([root, power @ root])
        if root.shape[1] > len(root):
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
        power = power @ power
        if np.abs(power).max() < 1e-9:
            break
    return root


def _balanced(part: Part, reach: Matrix, view: Matrix, cut: float) -> Part:
    """With ``view' reach = U S V'``, project by ``S^-1/2 U' view'`` and ``reach V S^-1/2``."""
    u, values, vt = np.linalg.svd(view.T @ reach, full_matrices=False)
    kept = values > cut
    left = (view @ u[:, kept] / np.sqrt(values[kept])).T
    right = reach @ vt[kept].T / np.sqrt(values[kept])
    return Part(left @ part.transition @ right, left @ part.left, part.right @ right)
