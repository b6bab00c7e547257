"""Descent along edges of determinacy and kinks: sequential quadratic programming.

At an edge the loss stays finite, so nothing in its gradient warns of it. Here the root that decides
is a constraint, and the worst case is the largest of several smooth pieces. Each step solves

    min  t + d' H d / 2    with    piece + gradient d <= t    and    margin + gradient d <= 0

within the bounds and a trust region (Nocedal and Wright, 2006, chapter 18). No step is taken that
makes a case fail, so none can drop out of the search.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls

from tinbergen.policy.risk import ByCase, Criterion
from tinbergen.policy.rules.rules import Vector
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.margins import WithGradient

EDGE_MOVE = 0.01
"""On an edge, a change of 1% in a coefficient makes a case fail, or more of its draws."""

CLEARANCE = 5e-6
"""The log of a root stays this far from the boundary, so that every solver gives one verdict."""

_APPROACH = 0.95  # the share of the way to an edge that one step may go, as the edge may bend
_IMMOVABLE = 1e-7  # a root with a smaller gradient does not depend on the rule
_REACHED = 10 * CLEARANCE
_SAFE = 1e-3  # a margin at which the way out of failure ends
_LEAST_RADIUS, _FIRST_RADIUS, _MOST_RADIUS = 1e-8, 0.5, 4.0
_ON_LEVEL = 0.1  # a curvature for t, which makes the programme strictly convex
_MOST_CUTS = 4  # from one failed step


class Landscape(Protocol):
    """The cases, as a function of the rule."""

    def risks(self, rule: Vector) -> WithGradient:
        """Of each case; infinite where it fails."""

    def margins(self, rule: Vector, case: int) -> WithGradient:
        """Of the roots that decide whether it fails. Each is positive if it does."""


class Descent(NamedTuple):
    """Where a descent ended, and what another that starts there can use.

    Attributes:
        curvature: The estimate of the Hessian, for steps relative to ``Box.units``. There is none
            if an edge was met, since a corner in one makes it far too large.
        edges: The cases that have failed on the way.
        shares: The multipliers of the pieces: how much each worst case decides.
        binding: Those of the ``edges`` that hold the rule back.
    """

    rule: Vector
    risks: WithGradient
    converged: bool = False
    curvature: Float[np.ndarray, "coefficient coefficient"] | None = None
    edges: frozenset[int] = frozenset()
    shares: Float[np.ndarray, " piece"] = np.zeros(0)
    binding: frozenset[int] = frozenset()


Pieces = Callable[[WithGradient], WithGradient]


def relative_pieces(criterion: Criterion) -> Pieces:
    """A criterion of ``risk / least``, in logs: a gain then means the same near an outlier too."""

    def pieces(risks: WithGradient) -> WithGradient:
        values, by_risk = criterion.pieces(risks.value)
        gradients = by_risk @ risks.gradient
        if criterion.in_logs:
            return WithGradient(values, gradients)
        return WithGradient(np.log1p(values), gradients / (1 + values)[:, None])

    return pieces


def descend(
    landscape: Landscape,
    pieces: Pieces,
    box: Box,
    start: Descent,
    *,
    tolerance: float,
    budget: int,
    enough: float = -np.inf,
    radius: float = _FIRST_RADIUS,
) -> Descent:
    """From a rule under which no case fails, until a step promises less than ``tolerance``."""
    rule, risks, edges = start.rule, start.risks, set(start.edges)
    units, here = box.units(rule), pieces(risks)
    hessian = np.eye(len(rule)) if start.curvature is None else start.curvature
    margins = {case: landscape.margins(rule, case) for case in edges}
    cuts: list[WithGradient] = []
    has_met_edge = False

    for _ in range(budget + 1):
        walls = _joined([*map(_wall, margins.values()), *cuts], len(rule))
        room = (box.lower - rule) / units, (box.upper - rule) / units
        region = np.clip(room, -radius, radius)
        step, shares, pressures = _step(
            _scaled(here, units), _scaled(walls, units), hessian, region
        )
        modelled = (here.value + here.gradient @ (step * units)).max() + step @ hessian @ step / 2
        promised, length = here.value.max() - modelled, np.abs(step).max()
        converged = promised < tolerance or radius < _LEAST_RADIUS or here.value.max() < enough
        if converged and cuts and radius >= _LEAST_RADIUS:  # a cut may rule out too much
            cuts, radius = [], radius / 4
            continue
        if converged:
            break

        trial = _onto_bounds(rule + step * units, box, units)
        tried = landscape.risks(trial)
        if len(failing := np.flatnonzero(~np.isfinite(tried.value))[:_MOST_CUTS]):
            cuts += [_cut(landscape.margins(trial, case), trial - rule) for case in failing]
            margins |= {case: landscape.margins(rule, case) for case in set(failing) - edges}
            radius = length * (0.7 if edges.issuperset(failing) else 1.0)
            edges.update(map(int, failing))
            continue

        there = pieces(tried)
        gain, change = (
            here.value.max() - there.value.max(),
            shares @ (there.gradient - here.gradient),
        )
        if gain > 0:
            before = _joined(margins.values(), len(rule)).gradient
            margins = {case: landscape.margins(trial, case) for case in margins}
            turn = _joined(margins.values(), len(rule)).gradient - before
            change += pressures[: len(turn)] @ turn
            has_met_edge |= bool(pressures.any())
            rule, risks, here, cuts = trial, tried, there, []
        hessian = _updated(hessian, step, change * units)
        if gain < promised / 4:
            radius = length / 2 if gain > 0 else length / 3
        elif gain > 3 * promised / 4:
            radius = min(max(radius, 2.5 * length), _MOST_RADIUS)

    # Later steps are relative to the rule that has been reached.
    rescale = box.units(rule) / units
    binding = frozenset(int(case) for case, each in margins.items() if _is_reached(each))
    curvature = None if has_met_edge else hessian * np.outer(rescale, rescale)
    return Descent(rule, risks, converged, curvature, frozenset(edges), shares, binding)


def escape(landscape: Landscape, box: Box, rule: Vector, rounds: int = 6) -> Descent:
    """Seek a rule under which no case fails, by lowering the largest margin of those that do."""
    risks, troubled = landscape.risks(rule), set[int]()
    for _ in range(rounds):
        failing = set(np.flatnonzero(~np.isfinite(risks.value)).tolist())
        if failing <= troubled:
            break
        troubled |= failing
        ways_out = _Margins(landscape, sorted(troubled))
        start = Descent(rule, ways_out.risks(rule))
        if not len(start.risks.value):
            break
        found = descend(ways_out, _same, box, start, tolerance=1e-9, budget=40, enough=-_SAFE)
        rule, risks = found.rule, landscape.risks(found.rule)
    return Descent(rule, risks, edges=frozenset(troubled))


def fails(risks: ByCase) -> bool:
    """Whether any case does."""
    return not np.isfinite(risks).all()


class _Margins(NamedTuple):
    """A landscape whose heights are the margins of some cases of another."""

    landscape: Landscape
    cases: list[int]

    def risks(self, rule: Vector) -> WithGradient:
        margins = _joined((self.landscape.margins(rule, case) for case in self.cases), len(rule))
        is_harmless = ~_is_movable(margins) & (margins.value < 0)
        return margins._replace(value=np.where(is_harmless, -1.0, margins.value))

    def margins(self, rule: Vector, case: int) -> WithGradient:
        return _joined([], len(rule))


def _same(risks: WithGradient) -> WithGradient:
    return risks


def _is_movable(margins: WithGradient) -> np.ndarray:
    return np.abs(margins.gradient).max(axis=1, initial=0.0) > _IMMOVABLE


def _is_reached(margins: WithGradient) -> bool:
    """Whether a root has come up to the boundary, and a slight change would take it across."""
    reach = EDGE_MOVE * np.abs(margins.gradient).max(axis=1, initial=0.0)
    return bool((-margins.value < np.minimum(reach, _REACHED)).any())


def _wall(margins: WithGradient) -> WithGradient:
    """The constraints ``value + gradient d <= 0`` from the margins at the present rule."""
    value = np.minimum(_APPROACH * (margins.value + CLEARANCE), 0.0)
    return WithGradient(np.where(_is_movable(margins), value, -1.0), margins.gradient)


def _cut(margins: WithGradient, step: Vector) -> WithGradient:
    """The constraints from the margins at the end of a step that failed."""
    broken = margins.take((margins.value > -CLEARANCE) & _is_movable(margins))
    value = 1.2 * (broken.value + CLEARANCE) - broken.gradient @ step
    return broken._replace(value=np.minimum(value, 0.0))


def _joined(parts: Iterable[WithGradient], coefficients: int) -> WithGradient:
    nothing = WithGradient(np.zeros(0), np.zeros((0, coefficients)))
    return WithGradient(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _scaled(functions: WithGradient, units: Vector) -> WithGradient:
    return functions._replace(gradient=functions.gradient * units)


def _onto_bounds(rule: Vector, box: Box, units: Vector) -> Vector:
    """What has reached a bound but for rounding lies on it."""
    on_lower, on_upper = rule - box.lower < 1e-9 * units, box.upper - rule < 1e-9 * units
    return np.select([on_lower, on_upper], [box.lower, box.upper], rule)


def _step(
    pieces: WithGradient, walls: WithGradient, hessian: np.ndarray, region: np.ndarray
) -> tuple[Vector, np.ndarray, np.ndarray]:
    """The step d, and the multipliers of the pieces and of the walls."""
    count, size = pieces.gradient.shape
    normals = np.vstack([pieces.gradient, walls.gradient, -np.eye(size), np.eye(size)])
    on_level = -1.0 * (np.arange(len(normals)) < count)
    limits = np.concatenate(
        [pieces.value.max() - pieces.value, -walls.value, -region[0], region[1]]
    )
    curvature, slope = block_diag(hessian, _ON_LEVEL), np.eye(size + 1)[size]
    solution, multipliers = _quadratic_programme(curvature, slope, np.c_[normals, on_level], limits)
    pressures = multipliers[count : count + len(walls.value)]
    return np.clip(solution[:size], *region), multipliers[:count], pressures


def _quadratic_programme(
    curvature: np.ndarray, slope: np.ndarray, normals: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least ``x' H x / 2 + c' x`` with ``A x <= b``, and the multipliers; x = 0 is feasible.

    With ``H = L L'`` and ``y = L' x + L^-1 c`` it asks for the shortest y in a polyhedron, whose
    dual is non-negative least squares (Lawson and Hanson, 1974, chapter 23).
    """
    root = np.linalg.cholesky(curvature)
    whitened = solve_triangular(root, np.c_[normals.T, slope], lower=True)
    sides, shift = whitened[:, :-1], whitened[:, -1]
    dual = -np.vstack([sides, limits + shift @ sides])
    lengths = np.maximum(np.linalg.norm(dual, axis=0), np.finfo(float).tiny)
    weights = nnls(dual / lengths, np.eye(len(dual))[-1], maxiter=50 * len(limits))[0] / lengths
    multipliers = weights / (1 - dual[-1] @ weights)
    return solve_triangular(root.T, -sides @ multipliers - shift), multipliers


def _updated(hessian: np.ndarray, step: Vector, change: Vector) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = hessian @ step
    believed, found = step @ expected, step @ change
    if found < 0.2 * believed:
        share = 0.8 * believed / (believed - found)
        change = share * change + (1 - share) * expected
    updated = hessian - np.outer(expected, expected) / believed
    updated += np.outer(change, change) / (step @ change)
    curvatures, axes = np.linalg.eigh(updated)
    return axes * np.clip(curvatures, 1e-6, 1e8) @ axes.T
