"""A criterion over posterior draws, as a landscape for the descent that the test bed uses too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from tinbergen.policy.risk import ByCase, Criterion
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.constrained import Descent, descend, escape, fails
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.ledger import Ledger
from tinbergen.policy.rules.search.margins import WithGradient

_CONTENDING = 0.2  # a case this close to the worst, relative to the mean risk, may soon be it
_FIRST_CURVATURE = 0.25  # on the low side, since the trust region limits the step
_OF_NOISE = 0.25  # a step must promise this share of a wide difference's Monte Carlo error


@dataclass(frozen=True, eq=False)
class Relief:
    """A criterion over some cases, each on the draws of its stride and under its cap.

    Attributes:
        box: The rules to choose from.
        benchmarks: For a regret, the rule in each case from which it is measured.
        has_edges: Whether no rule is allowed under which the model fails in most draws of a case.
    """

    ledgers: Sequence[Ledger]
    strides: Sequence[int]
    caps: Sequence[float]
    criterion: Criterion
    box: Box
    benchmarks: Rows | None = None
    has_edges: bool = True

    @property
    def cases(self) -> list[tuple[Ledger, int, float]]:
        """The ledger, the stride and the cap of each."""
        return list(zip(self.ledgers, self.strides, self.caps, strict=True))

    def table(self, rules: Rows) -> Float[np.ndarray, "rule case"]:
        """The risks alone."""
        return np.transpose([each.risks(rules, stride, cap) for each, stride, cap in self.cases])

    def best(self, rules: Rows) -> Vector:
        """The first of these rules that no other beats."""
        return rules[self.criterion(self.table(rules)).argmin()]

    def slack(self, risks: ByCase) -> ByCase:
        """How far each case's risk can rise before the criterion feels it."""
        if self.criterion.weights is not None:
            return np.where(self.criterion.weights > 0, 0.0, np.inf)
        terms = self.criterion.terms(risks)
        return (terms.max() - terms) * self.criterion.unit

    def contenders(self, risks: ByCase) -> np.ndarray:
        """Whether each case decides the criterion, or nearly does."""
        return self.slack(risks) / self.criterion.unit <= _CONTENDING * self.magnitude(risks)

    def magnitude(self, risks: ByCase) -> float:
        """What a change in the criterion is relative to."""
        return self.criterion.magnitude(risks)

    def anchored(self, rule: Vector, counts: Sequence[float] | np.ndarray) -> "Relief":
        """On at most so many draws, and shifted to agree at this rule with all the draws."""
        pairs = zip(self.cases, counts, strict=True)
        strides = [max(stride, ledger.stride_for(count)) for (ledger, stride, _), count in pairs]
        return self.matched(replace(self, strides=strides), rule)

    def matched(self, rough: "Relief", rule: Vector) -> "Relief":
        """A rougher form of this relief, shifted to agree with it at this rule."""
        criterion = self.criterion
        if not criterion.is_maximum:
            return rough
        shift = (rough.table(rule[None]) - self.table(rule[None]))[0]
        return replace(rough, criterion=criterion._replace(least=criterion.least + shift))

    def risks(self, rule: Vector) -> WithGradient:
        """See ``Landscape``. A case that is far from deciding keeps the slope that it last had."""
        heights = np.hstack(
            [each.heights(rule[None], stride, cap) for each, stride, cap in self.cases]
        )
        gradients = np.zeros((len(heights), len(rule)))
        for case, (ledger, stride, _) in enumerate(self.cases):
            may_be_beyond = self.has_edges and ledger.fails(rule[None], stride)[0]
            if may_be_beyond and ledger.margins(rule).value.max() > 0:
                heights[case] = np.inf
        if not fails(heights):
            for case, contends in enumerate(self.contenders(heights)):
                ledger, stride, cap = self.cases[case]
                last = None if contends else ledger.last_slope
                gradients[case] = (last or ledger.slope(rule, stride, cap)).gradient
        return WithGradient(heights, gradients)

    def margins(self, rule: Vector, case: int) -> WithGradient:
        """See ``Landscape``."""
        return self.ledgers[case].margins(rule)

    def noise(self, rule: Vector) -> float:
        """The Monte Carlo error of a step from this rule, relative to the mean risk."""
        risks = self.table(rule[None])[0]
        noises = np.zeros(len(risks))
        for case in np.flatnonzero(self.contenders(risks)):
            ledger, stride, cap = self.cases[case]
            noises[case] = ledger.slope(rule, stride, cap).noise
        return float((noises / self.criterion.unit).max()) / self.magnitude(risks)

    def pieces(self, risks: WithGradient, magnitude: float) -> WithGradient:
        """The criterion's, relative to ``magnitude``, and in logs where they are far above it."""
        values, by_risk = self.criterion.pieces(risks.value)
        slopes = by_risk @ risks.gradient / np.hypot(values, magnitude)[:, None]
        return WithGradient(np.arcsinh(values / magnitude), slopes)

    def descend(
        self, start: Vector | Descent, tolerance: float, budget: int, radius: float = 0.5
    ) -> Descent:
        """From a rule, or on from where another descent ended. Noise may raise the tolerance."""
        here = escape(self, self.box, start.rule if isinstance(start, Descent) else start)
        if fails(here.risks.value):  # no rule near serves every case, so some must count as the cap
            return replace(self, has_edges=False).descend(start, tolerance, budget, radius)
        noise, curvature = self.noise(here.rule), _FIRST_CURVATURE * np.eye(len(here.rule))
        if isinstance(start, Descent):
            here = here._replace(edges=here.edges | start.binding)
            if start.curvature is not None and not noise:  # noisy slopes make it far too large
                curvature = start.curvature
        magnitude = self.magnitude(here.risks.value)
        return descend(
            self,
            lambda risks: self.pieces(risks, magnitude),
            self.box,
            here._replace(curvature=curvature),
            tolerance=max(tolerance, _OF_NOISE * noise),
            budget=budget,
            radius=radius,
        )
