"""The search for a rule: screen many, descend from a few on a few draws, and refine the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.base.errors import TinbergenError
from tinbergen.policy.risk import risk_sensitive
from tinbergen.policy.rules.cases import Box, Case, Design, Rules, Vector, thinned
from tinbergen.policy.rules.criteria import Criterion
from tinbergen.policy.rules.search.descent import descend
from tinbergen.policy.rules.search.objective import Objective, Steering, Visit, few_draws

RIDGE_MOVE = 0.5
RIDGE_COST = 1e-3
"""On a ridge, a coefficient can move by half its size while the loss rises by under 0.1%."""

EDGE_MOVE = 0.01
"""On an edge, a change of 1% in a coefficient makes more than 1% of the draws fail."""

_SCATTERED = 48
_FINALISTS = 6
_NEAR = 0.05  # to a bound or a failure, in the units of the box
_KINKS = 4e-3  # times the share of draws near the cap, this adds to the tolerance
_APART = 0.3  # starts differ by this much in some coefficient, in the units of the box


class Schedule(NamedTuple):
    """How finely to descend. The tolerance and temperatures are fractions of the loss."""

    tolerance: float
    budget: int
    temperatures: tuple[float, ...]
    widths: tuple[float, ...]


_ROUGH = Schedule(3e-4, 15, (1e-2,), (3e-3,))
_SAMPLED = Schedule(3e-6, 80, (1e-2, 1e-3), (3e-3, 3e-4))
_EXACT = Schedule(1e-13, 300, (1e-2, 1e-3, 1e-4, 1e-5), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6))


class Screened(NamedTuple):
    """Rules within the bounds, with their risk in each case on a few of its draws."""

    rules: Rules
    risks: Float[np.ndarray, "rule case"]
    listed: np.ndarray
    """Whether each is one of the candidates, and not merely a point to start from."""


class Found(NamedTuple):
    """The end of a search, on the training draws."""

    best: Visit
    listed: Vector | None
    """The best of the candidates that lie within the bounds, if any does."""
    ends: Rules
    converged: bool
    alike: Vector | None
    """A quite different rule that is as good, if one was looked for and found."""
    on_edge: bool
    """Whether a slight change in a coefficient leaves more draws with no unique solution."""


def scattered(problem: Design) -> Screened:
    """The candidates, and rules spread around the baseline both near and far."""
    box, random = problem.box, np.random.default_rng([problem.seed, 7])
    centre = box.clip(problem.baseline)
    rules = [box.clip(problem.candidates.values)]
    for reach in (np.maximum(box.size, 1) * 5, box.size * 1.5):
        low, high = box.clip(np.stack([centre - reach, centre + reach]))
        rules.append(random.uniform(low, high, (_SCATTERED, len(centre))))
    inside = (rules[0] == problem.candidates.values).all(axis=1)
    screened = screen(problem, problem.cases, np.concatenate(rules))
    return screened._replace(listed=np.pad(inside, (0, 2 * _SCATTERED)))


def screen(problem: Design, cases: Sequence[Case], rules: Rules) -> Screened:
    """A quick look at these rules."""
    risks = _risks(problem, cases, rules, few_draws())
    return Screened(rules, risks, np.zeros(len(rules), bool))


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the best rule by one criterion, over some of a problem's cases."""

    problem: Design
    cases: Sequence[Case]
    criterion: Criterion

    def run(self, screened: Screened, starts: int, *, diagnose: bool = False) -> Found:
        """The best rule is never worse on the training draws than the leading screened ones."""
        box, exact = self.problem.box, all(case.training.size == 1 for case in self.cases)
        order = np.argsort(self.criterion(screened.risks), kind="stable")
        ends = [
            self._descend(self._objective(few_draws()), rule, _EXACT if exact else _ROUGH, 1.0)[0]
            for rule in _apart(screened.rules[order], box, starts)
        ]
        listed = screened.rules[order[screened.listed[order]][:_FINALISTS]]
        finalists = np.concatenate([ends, screened.rules[order[:1]], listed])
        values = self.criterion(_risks(self.problem, self.cases, finalists, None))
        objective, schedule = self._objective(None), _EXACT if exact else _SAMPLED
        _, converged = self._descend(objective, finalists[values.argmin()], schedule, 0.0)
        self._require_stable(objective.best)
        alike, tolerance = None, _tolerance(objective, objective.best.rule, schedule)
        for last in (False, False, True) if diagnose else ():
            before = objective.best
            alike = _along_ridge(objective, box)
            if last or before.value - objective.best.value < 10 * tolerance:
                break
            # The walk found something better, so the descent had stopped short.
            _, converged = self._descend(objective, objective.best.rule, schedule, 0.0)
        _settle_on_bounds(objective, box, tolerance)
        leader = listed[values[-len(listed) :].argmin()] if len(listed) else None
        walled = [self.cases[at] for at in objective.walled if diagnose]
        on_edge = any(_is_on_edge(self.problem, case, objective.best.rule) for case in walled)
        return Found(objective.best, leader, np.array(ends), converged, alike, on_edge)

    def _objective(self, most: int | None) -> Objective:
        draws = [thinned(case.training, most or case.training.size) for case in self.cases]
        tau = self.problem.tau or 0.0
        return Objective(self.problem.names, self.cases, draws, self.criterion, tau)

    def _descend(
        self, objective: Objective, rule: Vector, schedule: Schedule, push: float
    ) -> tuple[Vector, bool]:
        """Descend in stages, each less smoothed and less steered than the last.

        Indeterminacy is watched only once it gets in the way, as that takes all the roots.
        """
        kinked = self.criterion.weights is None
        temperatures = list(schedule.temperatures if kinked else schedule.temperatures[:1])
        box, widths, converged = self.problem.box, list(schedule.widths), True
        while temperatures or (objective.walled and widths):
            width = widths.pop(0) if objective.walled and widths else objective.steering.width
            objective.steering = Steering(push, width)
            temperature = temperatures.pop(0) if temperatures else schedule.temperatures[-1]
            objective.temperature = temperature * objective.level(rule)
            tolerance = _tolerance(objective, rule, schedule)
            rule, converged = descend(objective, rule, box, tolerance, schedule.budget)
            objective.emphasise(rule)
            if blocked := objective.blocked(rule, _NEAR * box.units(rule)) - objective.walled:
                objective.walled |= blocked
                widths = list(schedule.widths)
        # Where the cap is flat, the steered end is nearer to safety than the best rule seen.
        ceilings = np.array([case.ceiling for case in self.cases])
        return rule if (objective.best.risks >= ceilings).any() else objective.best.rule, converged

    def _require_stable(self, best: Visit) -> None:
        if all(
            risk >= case.ceiling * (1 - 1e-12)
            for risk, case in zip(best.risks, self.cases, strict=True)
        ):
            raise TinbergenError(
                "no rule was found within the bounds that has a unique stable solution and a loss "
                f"under the cap in {', '.join(case.name for case in self.cases)}",
                "Widen the bounds, raise the cap, or give a baseline that is stable there.",
            )


def _risks(problem: Design, cases: Sequence[Case], rules: Rules, most: int | None) -> np.ndarray:
    """The risk of each rule in each case, on at most this many training draws."""
    columns = []
    for case in cases:
        draws = thinned(case.training, most or case.training.size)
        # A model with a unit root may need the solver's full attention at every point.
        careful = draws.size == 1 or getattr(case.scenario, "unit_roots", False)
        loss = case.outcomes(problem.names, rules, draws, careful).loss
        columns.append(risk_sensitive(np.fmin(loss, case.ceiling), problem.tau or 0.0)[0])
    return np.stack(columns, axis=1)


def _tolerance(objective: Objective, rule: Vector, schedule: Schedule) -> float:
    """Gains below this are not worth a step. Those between kinks only fit the draws' noise."""
    sampled = any(draws.size > 1 for draws in objective.draws)
    roughness = objective.roughness(rule) if sampled else 0.0
    return (schedule.tolerance + _KINKS * roughness) * objective.level(rule)


def _settle_on_bounds(objective: Objective, box: Box, tolerance: float) -> None:
    """Put a coefficient that has stopped just short of a bound on it, if that is as good."""
    rule = objective.best.rule
    reach = _NEAR * box.units(rule)
    ends = [rule - box.lower < reach, box.upper - rule < reach]
    if ((settled := np.select(ends, [box.lower, box.upper], rule)) != rule).any():
        other = objective.apart(partial(objective, settled))
        if other.value < objective.best.value + tolerance:
            objective.best = other


def _is_on_edge(problem: Design, case: Case, rule: Vector) -> bool:
    nudges = EDGE_MOVE * np.diag(problem.box.units(rule))
    rules = rule + np.vstack([np.zeros_like(rule), nudges, -nudges])
    failing = np.isnan(case.outcomes(problem.names, rules, case.training, False).loss).mean(axis=1)
    return bool(failing.max() > failing[0] + 0.01)


def _apart(rules: Rules, box: Box, count: int) -> list[Vector]:
    """The first rules that are not close to an earlier one."""
    chosen: list[Vector] = []
    for rule in rules:
        if all(np.abs((rule - other) / box.units(other)).max() > _APART for other in chosen):
            chosen.append(rule)
        if len(chosen) == count:
            break
    return chosen


def _along_ridge(objective: Objective, box: Box) -> Vector | None:
    """Step the flattest way, hold the coefficient that moved most, and let the others adapt."""
    best = objective.best
    rule, units, level = best.rule, box.units(best.rule), objective.criterion.level(best.risks)
    free = np.flatnonzero((box.lower < rule) & (rule < box.upper))
    if not len(free):
        return None
    nudges = 1e-3 * np.diag(units)[free]
    here = objective(rule).gradient
    curvature = np.array([(objective(box.clip(rule + d)).gradient - here) * units for d in nudges])
    values, vectors = np.linalg.eigh((curvature[:, free] + curvature[:, free].T) / 2e-3)
    direction = np.zeros_like(rule)
    direction[free] = RIDGE_MOVE * vectors[:, 0] / np.abs(vectors[:, 0]).max()
    if values[0] * (direction @ direction) / 2 > 30 * RIDGE_COST * level:
        return None
    leads = np.abs(direction) == np.abs(direction).max()
    for sign in (1, -1):
        start = box.clip(rule + sign * direction * units)
        held = box._replace(
            lower=np.where(leads, start, box.lower), upper=np.where(leads, start, box.upper)
        )
        if not np.allclose(start[leads], (rule + sign * direction * units)[leads]):
            continue
        walk = partial(descend, objective, start, held, 0.03 * RIDGE_COST * level, _ROUGH.budget)
        objective.best, other = sorted((best, objective.apart(walk)), key=lambda visit: visit.value)
        if other.value < objective.best.value + RIDGE_COST * level:
            return other.rule
        if objective.best is not best:
            break
    return None
