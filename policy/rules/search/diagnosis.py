"""Whether the rule that a search has found lies on a ridge, or at an edge."""

from dataclasses import replace

import numpy as np

from tinbergen.numerics.status import Status
from tinbergen.policy.rules.rules import Vector
from tinbergen.policy.rules.search.constrained import EDGE_MOVE, fails
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import FIRST_DRAWS, ROUGH, Search

RIDGE_MOVE = 0.5
RIDGE_COST = 1e-3
"""On a ridge, a coefficient can change by half while the loss rises by under 0.1%."""

_KINK = 100.0  # the curvature that stands for the kink between two worst cases


def is_on_edge(search: Search) -> bool:
    """Whether a change of 1% in a coefficient makes more than 1% of the draws fail.

    Draws that turn explosive one by one make no edge, since their losses warn of it.
    """
    rule = search.best.rule
    nudges = EDGE_MOVE * np.diag(search.design.box.units(rule))
    rules = rule + np.vstack([np.zeros_like(rule), nudges, -nudges])
    for case, ledger in enumerate(search.ledgers):
        if ledger.has_met_indeterminacy or case in search.best.edges:
            status = ledger.outcomes(rules, ledger.stride_for(2 * FIRST_DRAWS)).status
            is_met = case in search.best.edges
            failing = status != Status.OK if is_met else status == Status.INDETERMINATE
            share_failing = np.mean(failing, axis=1)
            if share_failing.max() > share_failing[0] + 0.01:
                return True
    return False


def along_ridge(search: Search) -> Vector | None:
    """Step the flattest way, hold the coefficient that moved most, and let the others adapt.

    Returns a rule that is nearly as good as the best. Should it find a better one, the search goes
    on from there. Where Monte Carlo error hides a rise of 0.1%, none is looked for.
    """
    relief, rule = search.relief(), search.best.rule
    if search.noise > RIDGE_COST:
        return None
    direction, rise = _flattest_step(relief, rule, search.best.shares)
    # A ridge may bend, so the quadratic rules one out only if it rises by far too much.
    if rise > 30 * RIDGE_COST:
        return None

    box, leading = relief.box, np.abs(direction) == np.abs(direction).max()
    for sign in (1, -1):
        stepped = rule + sign * direction * box.units(rule)
        start = box.clip(stepped)
        if not np.allclose(start[leading], stepped[leading]):
            continue
        held = replace(relief, box=box.holding(start, leading))
        reached = held.descend(start, 0.03 * RIDGE_COST, ROUGH.budget).rule

        search.consider(reached)
        other = reached if (search.best.rule == rule).all() else rule
        risks = relief.table(np.array([search.best.rule, other]))
        best_value, other_value = relief.criterion(risks)
        is_apart = (np.abs(other - search.best.rule) > RIDGE_MOVE / 2 * box.units(rule)).any()
        if is_apart and other_value < best_value + RIDGE_COST * relief.magnitude(risks[0]):
            return other
        if other is rule:
            break
    return None


def _flattest_step(relief: Relief, rule: Vector, shares: np.ndarray) -> tuple[Vector, float]:
    """The relative step ``d`` along the least eigenvector of the Hessian H, and ``d' H d / 2``.

    Its largest entry is ``RIDGE_MOVE``. Coefficients on a bound stay; if all are, the rise is inf.
    """
    box = relief.box
    units, direction = box.units(rule), np.zeros_like(rule)
    free = np.flatnonzero((box.lower < rule) & (rule < box.upper))
    if not len(free) or fails((here := relief.risks(rule)).value):
        return direction, np.inf

    step, magnitude = 1e-3, relief.magnitude(here.value)
    slopes, shares = relief.pieces(here, magnitude).gradient * units, shares / shares.sum()
    changes = []
    for nudge in step * np.diag(units)[free]:
        for sign in (1, -1):  # one side may lie beyond an edge
            if not fails((there := relief.risks(rule + sign * nudge)).value):
                break
        else:
            return direction, np.inf
        change = relief.pieces(there, magnitude).gradient * units - slopes
        changes.append(sign * (shares @ change)[free])
    hessian = (np.array(changes) + np.array(changes).T) / (2 * step)
    apart = (slopes - shares @ slopes)[:, free]
    hessian += _KINK * (shares * apart.T) @ apart

    curvatures, axes = np.linalg.eigh(hessian)
    direction[free] = RIDGE_MOVE * axes[:, 0] / np.abs(axes[:, 0]).max()
    return direction, curvatures[0] * (direction @ direction) / 2
