"""The search for a rule: screen many, descend from a few, and add draws where they decide.

A change in a coefficient is always relative, to ``Box.units``; a change in the criterion is
relative to the mean risk, ``Criterion.magnitude``.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import TinbergenError
from tinbergen.numerics.solver.system import Effort
from tinbergen.policy.risk import ONE_CASE, ByCase, Criterion, CriterionName, risk
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.constrained import Descent
from tinbergen.policy.rules.search.design import Box, Design, few_draws
from tinbergen.policy.rules.search.ledger import Ledger
from tinbergen.policy.rules.search.relief import Relief

FIRST_DRAWS = 128
STEP_DRAWS = 8 * FIRST_DRAWS
"""Steps from a rule are judged on so many draws at most. All the draws give its level."""

RESOLUTION = 0.02
"""Draws are added until a risk that decides has a Monte Carlo error of 2% of the mean risk."""

_ENOUGH_FOR_RARE_EVENTS = 480  # among fewer draws, one failure more must be allowed for
_GROWTH = 4  # of the draws, from one round to the next
_MOST_ROUNDS = 12
_RANDOM_RULES = 48  # near the baseline, and as many far from it
_FINALISTS = 6  # of the candidates
_APART = 0.3  # starts differ by this much in some coefficient
_NEXT_RADIUS = 0.15  # of the first step in a later round


class Precision(NamedTuple):
    """A step that gains less than the tolerance is not worth taking, nor more than the budget."""

    tolerance: float
    budget: int


ROUGH, CLOSE, EXACT = Precision(5e-4, 15), Precision(1e-5, 30), Precision(1e-9, 80)
_BETWEEN_ROUNDS = Precision(RESOLUTION / 3, 3)
_NOISY, _MOST_NOISY_STEPS = 1e-3, 5
_START_AT_A_POINT, AT_A_POINT = Precision(1e-7, 100), Precision(1e-14, 200)


class Screened(NamedTuple):
    """Rules within the bounds, with their risk in each case on a few of its draws."""

    rules: Rows
    risks: Float[np.ndarray, "rule case"]
    is_candidate: Bool[np.ndarray, " rule"]


def screen(design: Design, rules: Rows) -> Screened:
    """A quick look at these rules."""
    columns = []
    for case in design.cases:
        draws = case.training.thinned(few_draws())
        # Among many draws, a few that are wrongly rejected matter little. But a model with a unit
        # root may need the solver's full effort at all of them.
        careful = draws.size == 1 or case.scenario.unit_roots
        losses = design.outcomes(case, rules, draws, Effort.NAMED if careful else Effort.QUICK).loss
        columns.append(risk(np.asarray(losses), case.search_cap, design.tau))
    return Screened(rules, np.stack(columns, axis=1), np.zeros(len(rules), bool))


def screen_widely(design: Design) -> Screened:
    """A quick look at the candidates, and at random rules both far from the baseline and near."""
    candidates = design.box.clip(design.candidates.values)
    rules = [candidates, scatter(design.box, design.baseline, _RANDOM_RULES, design.seed)]
    is_candidate = np.pad(design.box.holds(design.candidates.values), (0, 2 * _RANDOM_RULES))
    return screen(design, np.concatenate(rules))._replace(is_candidate=is_candidate)


def scatter(box: Box, baseline: Vector, count: int, seed: int) -> Rows:
    """So many random rules far from the baseline, and as many near it."""
    centre, generator, rules = box.clip(baseline), np.random.default_rng([seed, 7]), []
    for reach in (np.maximum(box.scale, 1) * 5, box.scale * 1.5):
        low, high = box.clip(centre - reach), box.clip(centre + reach)
        rules.append(generator.uniform(low, high, (count, len(centre))))
    return np.concatenate(rules)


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


def onwards(relief: Relief, rough: Relief, start: Descent, precision: Precision) -> Descent:
    """Descend on the rough relief, and keep the end if the other agrees that it is better.

    Where slopes are noisy a few steps gain all that there is to gain.
    """
    if is_noisy := rough.noise(start.rule) > _NOISY:
        precision = precision._replace(budget=min(precision.budget, _MOST_NOISY_STEPS))
    end = rough.descend(start, *precision, _NEXT_RADIUS)
    rule = relief.best(np.array([end.rule, start.rule]))
    if (rule != end.rule).any():  # the fewer draws made it overshoot
        rule = relief.best(np.array([start.rule, (start.rule + end.rule) / 2]))
    return end._replace(rule=rule, converged=end.converged or is_noisy)


class Search:
    """The best rule by one criterion over the cases of a design, and each case's own best rule.

    It goes in rounds. Each descends from where the last ended, and then gives more draws to the
    cases in which Monte Carlo error could still change the choice.

    Attributes:
        strides: Of the draws that each case has by now.
        best: Where the search for all the cases has got to.
        ends: Where its descent from each start ended.
    """

    best: Descent
    ends: Rows

    def __init__(
        self,
        design: Design,
        name: CriterionName = "expected",
        weights: ByCase | None = ONE_CASE.weights,
    ) -> None:
        self.design, self.name, self.weights = design, name, weights
        self.ledgers = [Ledger(design, case) for case in design.cases]
        self.strides = [ledger.stride_for(FIRST_DRAWS) for ledger in self.ledgers]
        self.caps = [case.search_cap for case in design.cases]
        self.at_a_point = all(case.training.size == 1 for case in design.cases)
        self._own: list[Descent] = []

    @property
    def counts(self) -> list[int]:
        """How many draws each case has by now."""
        return list(map(Ledger.count, self.ledgers, self.strides))

    @property
    def precision(self) -> Precision:
        """Of the last descents."""
        return AT_A_POINT if self.at_a_point else EXACT

    @property
    def noise(self) -> float:
        """The Monte Carlo error of a step from the best rule, relative to the mean risk."""
        return self.relief().noise(self.best.rule)

    def run(self, screened: Screened, starts: int) -> "Search":
        """Each case's own best rule comes first, since regret is measured from it."""
        if len(self.ledgers) > 1:
            self._start_own(screened, starts)

        relief = self.relief()
        ranked = screened.rules[np.argsort(relief.criterion(screened.risks), kind="stable")]
        ends = self._descents(relief, ranked, starts)
        self.best, self.ends = ends[0], np.array([end.rule for end in ends])
        self.resolve()

        at_cap = self.relief().table(self.best.rule[None])[0] >= np.multiply(self.caps, 1 - 1e-12)
        if at_cap.all():
            raise TinbergenError(
                "no rule was found within the bounds that has a unique stable solution and a loss "
                f"under the cap in {', '.join(case.name for case in self.design.cases)}",
                "Widen the bounds, raise the cap, or give a baseline that is stable there.",
            )
        return self

    def resolve(self) -> None:
        """Go on in rounds, until no case that needs more draws can have them."""
        wanted = self._wanted_strides()
        for _ in range(_MOST_ROUNDS):
            grown = [case for case, stride in enumerate(wanted) if stride < self.strides[case]]
            self.strides = wanted
            for case in grown if self._own else ():
                self._refine(case, self.best.rule)

            # A case that is far from deciding needs few draws to show that it stays so.
            relief, rule = self.relief(), self.best.rule
            contenders = relief.contenders(relief.table(rule[None])[0])
            rough = relief.anchored(rule, np.where(contenders, STEP_DRAWS, FIRST_DRAWS))
            is_last = self._wanted_strides() == self.strides
            precision = self.precision if is_last else _BETWEEN_ROUNDS
            self.best = onwards(relief, rough, self.best, precision)

            before, after = relief.table(np.array([rule, self.best.rule]))
            gain = (relief.criterion(before) - relief.criterion(after)) / relief.magnitude(after)
            is_moving = rough.strides != self.strides and gain > RESOLUTION / 2
            overtaken = relief.slack(after)[~contenders] == 0
            wanted = self._wanted_strides()
            if is_last and wanted == self.strides and not (is_moving or overtaken.any()):
                return

    def consider(self, rule: Vector) -> None:
        """Go on from this rule instead, if it is better than the best."""
        if (self.relief().best(np.array([self.best.rule, rule])) != self.best.rule).any():
            self.best = self.relief().descend(rule, *self.precision)
            self.resolve()

    def best_candidate(self, screened: Screened) -> Vector | None:
        """Of those that lie within the bounds, if any does."""
        relief = self.relief()
        order = np.argsort(relief.criterion(screened.risks), kind="stable")
        finalists = screened.rules[order][screened.is_candidate[order]][:_FINALISTS]
        return relief.best(finalists) if len(finalists) else None

    def own_rule(self, case: int, cap: float | None = None, box: Box | None = None) -> Vector:
        """The best in one case of all the rules that have met its draws, within the box."""
        ledger, stride = self.ledgers[case], self.strides[case]
        rules = ledger.tried(stride)
        rules = rules[(box or self.design.box).holds(rules)]
        return rules[ledger.risks(rules, stride, cap or self.caps[case]).argmin()]

    def relief(
        self, kept: Sequence[int] | None = None, cap_factor: float = 1.0, box: Box | None = None
    ) -> Relief:
        """The criterion as it stands; or over some cases, with other caps, or in another box."""
        kept = range(len(self.ledgers)) if kept is None else kept
        ledgers, strides = [self.ledgers[at] for at in kept], [self.strides[at] for at in kept]
        caps = [cap_factor * self.caps[at] for at in kept]
        relief = Relief(ledgers, strides, caps, ONE_CASE, box or self.design.box)
        if len(self.ledgers) == 1:
            return relief

        own = np.array([self.own_rule(at, cap, box) for at, cap in zip(kept, caps, strict=True)])
        pairs = zip(relief.cases, own[:, None], strict=True)
        least = np.hstack([each.risks(rule, stride, cap) for (each, stride, cap), rule in pairs])
        weights = None if self.weights is None else self.weights[kept] / self.weights[kept].sum()
        criterion = Criterion.of(self.name, weights, least, self.design.tau or 0.0)
        benchmarks = own if self.name.endswith("regret") else None
        return replace(relief, criterion=criterion, benchmarks=benchmarks)

    def shortfalls(self) -> ByCase:
        """Each case's Monte Carlo error, as a multiple of what the choice can bear."""
        relief, rule = self.relief(), self.best.rule
        risks, errors = relief.table(rule[None])[0], []
        for case, (ledger, stride, cap) in enumerate(relief.cases):
            rival = None if relief.benchmarks is None else relief.benchmarks[case]
            count = ledger.count(stride)
            unseen = cap / count if stride > 1 and count < _ENOUGH_FOR_RARE_EVENTS else 0.0
            errors.append(np.hypot(ledger.error(rule, rival, stride, cap), unseen))
        return errors / self._bearable(relief, risks)

    def _bearable(self, relief: Relief, risks: ByCase) -> ByCase:
        return np.full(len(risks), RESOLUTION * relief.magnitude(risks)) * relief.criterion.unit

    def _start_own(self, screened: Screened, starts: int) -> None:
        for case in range(len(self.ledgers)):
            ranked = screened.rules[np.argsort(screened.risks[:, case], kind="stable")]
            self._own.append(self._descents(self._alone(case), ranked, -(-starts // 2))[0])
        for case in range(len(self.ledgers)):
            self._refine(case)

    def _wanted_strides(self) -> list[int]:
        wanted = []
        for stride, shortfall in zip(self.strides, self.shortfalls(), strict=True):
            growth = 1 if shortfall <= 1 else 2 if shortfall**2 <= 2 else _GROWTH
            wanted.append(max(stride // growth, 1))
        return wanted

    def _alone(self, case: int) -> Relief:
        one = slice(case, case + 1)
        return Relief(
            self.ledgers[one], self.strides[one], self.caps[one], ONE_CASE, self.design.box
        )

    def _refine(self, case: int, *others: Vector) -> None:
        """Go on from the case's own rule, or from another's if that has turned out better."""
        relief, own = self._alone(case), self._own[case]
        rough = relief.anchored(own.rule, [_GROWTH * FIRST_DRAWS])
        rival = rough.best(np.array([*(each.rule for each in self._own), *others]))
        if (relief.best(np.array([own.rule, rival])) != own.rule).any():
            own = own._replace(rule=rival, curvature=None)
        rough = relief.anchored(own.rule, [STEP_DRAWS])
        self._own[case] = onwards(relief, rough, own, self.precision)

    def _descents(self, relief: Relief, ranked: Rows, starts: int) -> list[Descent]:
        """From the first rules that differ; the best end comes first."""
        precision = _START_AT_A_POINT if self.at_a_point else ROUGH
        ends = [
            relief.descend(start, *precision)
            for start in distinct_starts(ranked, self.design.box, starts)
        ]
        return sorted(ends, key=lambda end: relief.criterion(end.risks.value))
