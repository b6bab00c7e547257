"""The search behind a recommendation: rules are found on digests, and judged on all the draws.

It answers the question as it stands and its variants together, since they try similar rules.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tinbergen.policy.recommendation.variants import AS_IT_STANDS, Variant, list_variants
from tinbergen.policy.risk import ONE_CASE, ByCase, CriterionName
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.design import Design
from tinbergen.policy.rules.search.digest import Digest
from tinbergen.policy.rules.search.explore import Chart, Question, explore
from tinbergen.policy.rules.search.ledger import Ledger
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import (
    AT_A_POINT,
    CLOSE,
    FIRST_DRAWS,
    Precision,
    Screened,
    Search,
    onwards,
)

# Distances are on the ``Chart``. A pair is for the question as it stands, and for a variant.
_WIDELY = (0.08, 0.25, 0.6), (0.15,)
_CLOSELY = (0.015, 0.04, 0.1), (0.04,)
_PROBE = 0.25  # how far a coefficient is moved, to learn which draws are at risk
_SCATTERED = 12  # rules for each coefficient, anywhere within the bounds
_LEADERS = 2  # of the screened rules, among the starts for each question
_SLIGHT = 2e-3, 8e-3  # a gain on rough digests, relative to the mean risk, that is not followed up
_STRATA, _FEW_STRATA = (FIRST_DRAWS, 256), 32  # in a digest of a rough case, and of a smooth one
_MOST_ROUNDS = 4


class Choice(Search):
    """A search that spends draws only on the cases that could decide.

    Attributes:
        variants: The changed questions, by name.
        choices: The best rule found for each of them.
    """

    choices: Rows

    def __init__(
        self,
        design: Design,
        name: CriterionName,
        weights: ByCase | None,
        screened: Screened,
        has_grid: bool,
    ) -> None:
        super().__init__(design, name, weights)
        self.screened, self.chart = screened, Chart(design.box)
        self.variants = list_variants(self, has_grid)
        self._digests: dict[Ledger, Digest] = {}
        self._own_finalists: dict[int, Rows] = {}

    @property
    def precision(self) -> Precision:
        """Of the last descents."""
        return AT_A_POINT if self.at_a_point else CLOSE

    @property
    def own_rules(self) -> Rows:
        """The best in each case."""
        return np.array([self.own_rule(case) for case in range(len(self.ledgers))])

    @property
    def noise(self) -> float:
        """See ``Search``. The digests tell it."""
        return self.digested(self.relief(), self.best.rule).noise(self.best.rule)

    def resolve(self) -> None:
        """Give each case the draws that it needs, and answer every question on them."""
        for _ in range(_MOST_ROUNDS):
            self._spend_draws()
            self.meet_everywhere()
            found = self._answers()
            self._choose(found[:2])
            if self._wanted_strides() == self.strides:
                break

        # What was found for one question may be the answer to another.
        found = np.vstack([found, self.own_rules])
        self._choose(found)
        reliefs = [variant.relief(self) for variant in self.variants.values()]
        choices = [relief.best(found[relief.box.holds(found)]) for relief in reliefs]
        self.choices = np.reshape(choices, (-1, found.shape[1]))

    def meet_everywhere(self) -> None:
        """Try each case's own best rule in all the others, where it may turn out to be best."""
        while True:
            before = self.own_rules
            self.relief().table(np.vstack([before, self.design.baseline]))
            if (before == self.own_rules).all():
                return

    def digested(self, relief: Relief, rule: Vector) -> Relief:
        """The same criterion on digests, shifted to agree at this rule with all the draws."""
        ledgers = [self._digests.get(ledger, ledger) for ledger in relief.ledgers]
        pairs = zip(relief.ledgers, relief.strides, strict=True)
        strides = [1 if ledger in self._digests else stride for ledger, stride in pairs]
        return relief.matched(replace(relief, ledgers=ledgers, strides=strides), rule)

    def _answers(self) -> Rows:
        """The best rule so far, and then those that look better by some question, in order."""
        relief, rule = self.relief(), self.best.rule
        if not _is_rough(relief, rule):
            self.best = onwards(relief, relief, self.best, self.precision)
            rule = self.best.rule
        for case in relief.cases:
            self._probe(*case, rule)
        self._digest(relief, rule)

        reliefs = [each.relief(self) for each in (AS_IT_STANDS, *self.variants.values())]
        leaders = [self._leaders(each) for each in reliefs]
        starts = [rule[None], self.own_rules, self.chart.around(rule, _PROBE), *leaders]
        return self._improved(reliefs, rule, np.vstack(starts), _CLOSELY)

    def _choose(self, rules: Rows) -> None:
        relief = self.relief()
        self.best = self.best._replace(rule=relief.best(rules))
        if _is_rough(relief, self.best.rule):  # where no descent has the last word
            self.best = self.best._replace(converged=True)

    def _start_own(self, screened: Screened, starts: int) -> None:
        if self.at_a_point:  # where edges are sharp, and a descent costs little
            super()._start_own(screened, starts)
        for case, ledger in enumerate(self.ledgers):
            ledger.losses(self._leaders(self._alone(case)), self.strides[case])
        usual = self.design.baseline
        for case in range(len(self.ledgers)):
            generator = np.random.default_rng([self.design.seed, case])
            self._seek_own(case, self.chart.scattered(_SCATTERED * len(usual), usual, generator))

    def _spend_draws(self) -> None:
        """Until each case has enough at the best rule so far. Its own rule moves with them."""
        while grown := self._grow():
            for case in grown if len(self.ledgers) > 1 else ():
                self._alone(case).table(self._own_finalists[case])
                self._seek_own(case, self._own_finalists[case])

    def _grow(self) -> list[int]:
        """Add draws, and return the cases that got some."""
        before = self.strides
        while (wanted := self._wanted_strides()) != self.strides:
            for ledger, own, stride in zip(self.ledgers, self.own_rules, wanted, strict=True):
                ledger.losses(own[None], stride)
            self.strides = wanted
        return np.flatnonzero(np.not_equal(before, self.strides)).tolist()

    def _seek_own(self, case: int, starts: Rows) -> None:
        """The case's best rule under each cap and in each box. Its ledger keeps what is found."""
        alone, own = self._alone(case), self.own_rule(case)
        settings = [AS_IT_STANDS, *(each for each in self.variants.values() if not each.kept)]
        reliefs = [_under(alone, each) for each in settings]
        self._digest(alone, own)
        around, leaders = self.chart.around(own, _PROBE), map(self._leaders, reliefs)
        starts = np.vstack([starts, self.own_rules, around, *leaders])
        self._own_finalists[case] = self._improved(reliefs, own, starts, _WIDELY)
        alone.table(self._own_finalists[case])

    def _improved(
        self,
        reliefs: Sequence[Relief],
        rule: Vector,
        starts: Rows,
        distances: tuple[Sequence[float], Sequence[float]],
    ) -> Rows:
        """This rule, and the best on the digests by each criterion that those before serve ill."""
        digested = [self.digested(relief, rule) for relief in reliefs]
        starts = np.vstack([rule, starts])
        questions = [Question(each, distances[at > 0]) for at, each in enumerate(digested)]
        explored = explore(questions, self.chart, starts, self.design.seed)

        found = rule[None]
        for at, (relief, end) in enumerate(zip(digested, explored, strict=True)):
            if not (is_rough := _is_rough(relief, end)):
                end = relief.descend(end, *self.precision).rule
            risks = relief.table(np.vstack([end, found[relief.box.holds(found)]]))
            value, *known = relief.criterion(risks)
            slight = _SLIGHT[at > 0] * relief.magnitude(risks[0]) if is_rough else 0.0
            if value < min(known, default=np.inf) - slight:
                found = np.vstack([found, end])
        return found

    def _leaders(self, relief: Relief) -> Rows:
        """The screened rules that look best by this criterion, once within its box."""
        rules, risks, _ = self.screened
        values = relief.criterion(risks[:, list(map(self.ledgers.index, relief.ledgers))])
        return relief.box.clip(rules[np.lexsort([values, ~relief.box.holds(rules)])[:_LEADERS]])

    def _digest(self, relief: Relief, rule: Vector) -> None:
        """Digest each case anew, for a search near this rule."""
        for ledger, stride, cap in relief.cases:
            count = ledger.count(stride)
            strata = np.clip(count // 8, *_STRATA) if ledger.is_rough(rule, cap) else _FEW_STRATA
            if count > 1.5 * strata:
                self._digests[ledger] = Digest(ledger, stride, rule, strata)
            else:
                self._digests.pop(ledger, None)

    def _probe(self, ledger: Ledger, stride: int, cap: float, rule: Vector) -> None:
        """Learn which draws are at risk near the rule, unless enough neighbours have shown it.

        A probe has one coefficient moved, the way that costs more.
        """
        apart = self.chart.points(ledger.tried(stride)) - self.chart.points(rule)
        lacking = len(rule) + 1 - (np.linalg.norm(apart, axis=1) < 4 * _PROBE).sum()
        if lacking > 0 and ledger.is_rough(rule, cap):
            sides = self.chart.around(rule, _PROBE)
            risks = ledger.risks(sides, ledger.stride_for(FIRST_DRAWS), cap).reshape(2, -1)
            moved = np.argsort(-risks.max(axis=0))[:lacking]
            ledger.losses(sides[risks.argmax(axis=0)[moved] * len(rule) + moved], stride)

    def _bearable(self, relief: Relief, risks: ByCase) -> ByCase:
        """A case that is three errors from deciding has draws enough."""
        return np.maximum(super()._bearable(relief, risks), relief.slack(risks) / 3)


def _under(alone: Relief, variant: Variant) -> Relief:
    caps = [variant.cap_factor * cap for cap in alone.caps]
    return Relief(alone.ledgers, alone.strides, caps, ONE_CASE, variant.box or alone.box)


def _is_rough(relief: Relief, rule: Vector) -> bool:
    return any(ledger.is_rough(rule, cap) for ledger, _, cap in relief.cases)
