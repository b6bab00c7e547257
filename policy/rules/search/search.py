"""The search for a rule: screen many, descend from a few on a few draws, and refine the best.

A change in a coefficient is always relative, to ``Box.units``; a change in the criterion is
relative to the mean risk, ``Criterion.magnitude``.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import TinbergenError
from tinbergen.numerics.minimise import FRUGAL, Bounds, Minimum, minimise
from tinbergen.numerics.solver.system import Effort
from tinbergen.policy.risk import Criterion, risk
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.design import MOST_TRAINING, Box, Case, Design, few_draws
from tinbergen.policy.rules.search.objective import Objective, Smoothing, Trial

RIDGE_MOVE = 0.5
RIDGE_COST = 1e-3
"""On a ridge, a coefficient can change by half while the loss rises by under 0.1%."""

EDGE_MOVE = 0.01
"""On an edge, a change of 1% in a coefficient makes more than 1% of the draws fail."""

_RANDOM_RULES = 48  # near the baseline, and as many far from it
_FINALISTS = 6  # of the candidates
_NEAR = 0.05  # to a bound, or to a rule under which a draw failed
_APART = 0.3  # starts differ by this much in some coefficient
_KINKS = 4e-3  # times the share of draws near the cap, this adds to the tolerance
_MOST_RESTARTS = 2  # of the descent, from a better rule that the test for a ridge has found


class Schedule(NamedTuple):
    """How finely to descend, in stages that are less and less smoothed.

    Attributes:
        tolerance: A step that gains less than this is not worth taking.
        budget: The most evaluations in one stage.
        temperatures: Of the smoothed maximum over cases, by stage.
        widths: Of the barrier before indeterminacy, by stage.
    """

    tolerance: float
    budget: int
    temperatures: tuple[float, ...]
    widths: tuple[float, ...]


_ROUGH = Schedule(3e-4, 15, (1e-2,), (3e-3,))
_OVER_DRAWS = Schedule(3e-6, 80, (1e-2, 1e-3), (3e-3, 3e-4))
_AT_A_POINT = Schedule(1e-13, 300, (1e-2, 1e-3, 1e-4, 1e-5), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6))


class Screened(NamedTuple):
    """Rules within the bounds, with their risk in each case on a few of its draws."""

    rules: Rows
    risks: Float[np.ndarray, "rule case"]
    is_candidate: Bool[np.ndarray, " rule"]


class Found(NamedTuple):
    """The end of a search, on the training draws.

    Attributes:
        best_candidate: Of those that lie within the bounds, if any does.
        ends: Where the descent from each start ended.
        alternative: A quite different rule that is as good, if one was looked for and found.
        on_edge: Whether a slight change in a coefficient makes more draws fail.
    """

    best: Trial
    best_candidate: Vector | None
    ends: Rows
    converged: bool
    alternative: Vector | None
    on_edge: bool


class _Descent(NamedTuple):
    """Where a descent ended, and with what smoothing."""

    rule: Vector
    converged: bool
    smoothing: Smoothing


def screen(design: Design, rules: Rows) -> Screened:
    """A quick look at these rules."""
    return Screened(rules, _risks(design, rules, few_draws()), np.zeros(len(rules), bool))


def screen_widely(design: Design) -> Screened:
    """A quick look at the candidates, and at random rules both far from the baseline and near."""
    candidates = design.box.clip(design.candidates.values)
    rules = [candidates, scatter(design.box, design.baseline, _RANDOM_RULES, design.seed)]
    within_bounds = (candidates == design.candidates.values).all(axis=1)
    is_candidate = np.pad(within_bounds, (0, 2 * _RANDOM_RULES))
    return screen(design, np.concatenate(rules))._replace(is_candidate=is_candidate)


def scatter(box: Box, baseline: Vector, count: int, seed: int) -> Rows:
    """So many random rules far from the baseline, and as many near it."""
    centre, generator, rules = box.clip(baseline), np.random.default_rng([seed, 7]), []
    for reach in (np.maximum(box.scale, 1) * 5, box.scale * 1.5):
        low, high = box.clip(centre - reach), box.clip(centre + reach)
        rules.append(generator.uniform(low, high, (count, len(centre))))
    return np.concatenate(rules)


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the best rule by one criterion over the cases of a design."""

    design: Design
    criterion: Criterion

    def run(self, screened: Screened, starts: int, *, diagnose: bool = False) -> Found:
        """The best rule is never worse on the training draws than the leading screened ones.

        With ``diagnose``, also find out whether it lies on a ridge or an edge.
        """
        design, cases = self.design, self.design.cases
        at_a_point = all(case.training.size == 1 for case in cases)
        rough, fine = (_AT_A_POINT, _AT_A_POINT) if at_a_point else (_ROUGH, _OVER_DRAWS)
        unsmoothed = Smoothing(multipliers=np.full(len(cases), 1 / len(cases)))
        order = np.argsort(self.criterion(screened.risks), kind="stable")
        ranked = screened.rules[order]

        # Descend from each start on a few draws. The penalty leads out of where draws fail.
        ends = []
        for start in distinct_starts(ranked, design.box, starts):
            objective = Objective(design, self.criterion, few_draws())
            ends.append(_descend(objective, start, unsmoothed._replace(penalty=1.0), rough).rule)

        # Compare those ends with the leading screened rules on all the draws, and refine the best.
        candidates = ranked[screened.is_candidate[order]][:_FINALISTS]
        finalists = np.concatenate([ends, ranked[:1], candidates])
        values = self.criterion(_risks(design, finalists, MOST_TRAINING))
        objective = Objective(design, self.criterion, MOST_TRAINING)
        descent = _descend(objective, finalists[values.argmin()], unsmoothed, fine)
        _require_stable(design, objective.best)
        tolerance = _tolerance(objective, objective.best.rule, descent.smoothing, fine)

        alternative = None
        for restarts in range(_MOST_RESTARTS + 1 if diagnose else 0):
            before = objective.best.value
            alternative = _along_ridge(objective, descent.smoothing)
            stopped_short = before - objective.best.value >= 10 * tolerance
            if restarts == _MOST_RESTARTS or not stopped_short:
                break
            descent = _descend(objective, objective.best.rule, descent.smoothing, fine)
        _settle_on_bounds(objective, descent.smoothing, tolerance)

        best_candidate = None
        if len(candidates):
            best_candidate = candidates[values[-len(candidates) :].argmin()]
        on_edge = diagnose and any(
            _is_on_edge(design, cases[index], objective.best.rule)
            for index in descent.smoothing.barriers
        )
        return Found(
            objective.best, best_candidate, np.array(ends), descent.converged, alternative, on_edge
        )


def _risks(design: Design, rules: Rows, most_draws: int) -> Float[np.ndarray, "rule case"]:
    """The risk of each rule in each case, on at most this many training draws."""
    columns = []
    for case in design.cases:
        draws = case.training.thinned(most_draws)
        # Among many draws, a few that are wrongly rejected matter little. But a model with a unit
        # root may need the solver's full effort at all of them.
        careful = draws.size == 1 or case.scenario.unit_roots
        losses = design.outcomes(case, rules, draws, Effort.NAMED if careful else Effort.QUICK).loss
        columns.append(risk(np.asarray(losses), case.search_cap, design.tau))
    return np.stack(columns, axis=1)


def distinct_starts(rules: Rows, box: Box, count: int) -> list[Vector]:
    """The first rules that are not close to an earlier one."""
    chosen: list[Vector] = []
    for rule in rules:
        distances = [np.abs((rule - other) / box.units(other)).max() for other in chosen]
        if min(distances, default=np.inf) > _APART:
            chosen.append(rule)
        if len(chosen) == count:
            break
    return chosen


def _descend(
    objective: Objective, rule: Vector, smoothing: Smoothing, schedule: Schedule
) -> _Descent:
    """Descend in stages. A case gets a barrier once a failing draw of it has got in the way."""
    design, converged = objective.design, True
    stages = len(schedule.temperatures) if objective.criterion.is_maximum else 1
    temperatures, widths = list(schedule.temperatures[:stages]), list(schedule.widths)
    while temperatures or (smoothing.barriers and widths):
        if smoothing.barriers and widths:
            smoothing = smoothing._replace(width=widths.pop(0))
        temperature = temperatures.pop(0) if temperatures else schedule.temperatures[-1]
        temperature *= objective.magnitude(rule, smoothing)
        smoothing = smoothing._replace(temperature=temperature)

        tolerance = _tolerance(objective, rule, smoothing, schedule)
        end, converged = _minimise(
            objective, smoothing, rule, design.box, tolerance, schedule.budget
        )
        rule = end.position

        smoothing = smoothing._replace(multipliers=objective.next_multipliers(rule, smoothing))
        in_the_way = objective.rejected_near(rule, _NEAR * design.box.units(rule))
        if not in_the_way <= smoothing.barriers:
            smoothing = smoothing._replace(barriers=smoothing.barriers | in_the_way)
            widths = list(schedule.widths)

    # Where the cap is flat, the penalised end is nearer to safety than the best rule seen.
    caps = np.array([case.search_cap for case in design.cases])
    at_cap = (objective.best.risks >= caps).any()
    return _Descent(rule if at_cap else objective.best.rule, converged, smoothing)


def _minimise(
    objective: Objective,
    smoothing: Smoothing,
    start: Vector,
    box: Box,
    tolerance: float,
    budget: int,
) -> Minimum:
    smoothed = partial(objective, smoothing=smoothing)
    bounds = Bounds(box.lower, box.upper, reach=box.units)
    return minimise(
        smoothed, smoothed(start), bounds, tactics=FRUGAL, tolerance=tolerance, budget=budget
    )


def _tolerance(
    objective: Objective, rule: Vector, smoothing: Smoothing, schedule: Schedule
) -> float:
    """Each draw that crosses the cap makes a kink, and gains between kinks only fit their noise."""
    over_draws = any(draws.size > 1 for draws in objective.draws)
    share_near_cap = objective.share_near_cap(rule) if over_draws else 0.0
    return (schedule.tolerance + _KINKS * share_near_cap) * objective.magnitude(rule, smoothing)


def _require_stable(design: Design, best: Trial) -> None:
    caps = np.array([case.search_cap for case in design.cases])
    if (best.risks >= caps * (1 - 1e-12)).all():
        raise TinbergenError(
            "no rule was found within the bounds that has a unique stable solution and a loss "
            f"under the cap in {', '.join(case.name for case in design.cases)}",
            "Widen the bounds, raise the cap, or give a baseline that is stable there.",
        )


def _settle_on_bounds(objective: Objective, smoothing: Smoothing, tolerance: float) -> None:
    """Put a coefficient that has stopped just short of a bound on it, if that is as good."""
    rule, box = objective.best.rule, objective.design.box
    reach = _NEAR * box.units(rule)
    near_lower, near_upper = rule - box.lower < reach, box.upper - rule < reach
    settled = np.select([near_lower, near_upper], [box.lower, box.upper], rule)
    if (settled != rule).any():
        trial = objective.best_of(partial(objective, settled, smoothing))
        if trial.value < objective.best.value + tolerance:
            objective.best = trial


def _is_on_edge(design: Design, case: Case, rule: Vector) -> bool:
    nudges = EDGE_MOVE * np.diag(design.box.units(rule))
    rules = rule + np.vstack([np.zeros_like(rule), nudges, -nudges])
    losses = design.outcomes(case, rules, case.training, Effort.QUICK).loss
    share_failing = np.isnan(losses).mean(axis=1)
    return bool(share_failing.max() > share_failing[0] + 0.01)


def _along_ridge(objective: Objective, smoothing: Smoothing) -> Vector | None:
    """Step the flattest way, hold the coefficient that moved most, and let the others adapt.

    Returns the worse of two rules that are nearly as good. The better is ``objective.best``.
    """
    best, box = objective.best, objective.design.box
    magnitude = objective.criterion.magnitude(best.risks)
    direction, rise = _flattest_step(objective, smoothing)
    # A ridge may bend, so the quadratic rules one out only if it rises by far too much.
    if rise > 30 * RIDGE_COST * magnitude:
        return None

    leading = np.abs(direction) == np.abs(direction).max()
    for sign in (1, -1):
        stepped = best.rule + sign * direction * box.units(best.rule)
        start = box.clip(stepped)
        if not np.allclose(start[leading], stepped[leading]):
            continue
        lower, upper = np.where(leading, start, box.lower), np.where(leading, start, box.upper)
        held, tolerance = Box(lower, upper, box.scale), 0.03 * RIDGE_COST * magnitude
        adapt = partial(_minimise, objective, smoothing, start, held, tolerance, _ROUGH.budget)
        reached = objective.best_of(adapt)

        improves = reached.value < best.value
        objective.best, other = (reached, best) if improves else (best, reached)
        if other.value < objective.best.value + RIDGE_COST * magnitude:
            return other.rule
        if improves:
            break
    return None


def _flattest_step(objective: Objective, smoothing: Smoothing) -> tuple[Vector, float]:
    """The relative step ``d`` along the least eigenvector of the Hessian H, and ``d' H d / 2``.

    Its largest entry is ``RIDGE_MOVE``. Coefficients on a bound stay; if all are, the rise is inf.
    """
    rule, box = objective.best.rule, objective.design.box
    units, direction = box.units(rule), np.zeros_like(rule)
    free = np.flatnonzero((box.lower < rule) & (rule < box.upper))
    if not len(free):
        return direction, np.inf

    step, gradient = 1e-3, objective(rule, smoothing).gradient
    changes = []
    for nudge in step * np.diag(units)[free]:
        nudged = objective(box.clip(rule + nudge), smoothing).gradient
        changes.append(((nudged - gradient) * units)[free])
    hessian = (np.array(changes) + np.array(changes).T) / (2 * step)

    curvatures, axes = np.linalg.eigh(hessian)
    direction[free] = RIDGE_MOVE * axes[:, 0] / np.abs(axes[:, 0]).max()
    return direction, curvatures[0] * (direction @ direction) / 2
