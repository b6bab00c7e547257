"""The rule that is best across a test bed, and whether it survives leaving out each family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.base.progress import progress
from tinbergen.policy.risk import ByCase, Criterion, RelativeCriterionName, risk
from tinbergen.policy.rules.common import AVERAGE
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.constrained import (
    Descent,
    descend,
    escape,
    fails,
    relative_pieces,
)
from tinbergen.policy.rules.search.design import Box, checked_bounds
from tinbergen.policy.rules.search.margins import WithGradient
from tinbergen.policy.rules.search.search import distinct_starts, scatter
from tinbergen.policy.testbed.cores import on_all_cores
from tinbergen.policy.testbed.loop import Loop
from tinbergen.policy.testbed.member import Point, open_loop
from tinbergen.policy.testbed.reduce import reduce
from tinbergen.policy.testbed.terms import REGRESSORS, TERMS, Equation, Responses, written
from tinbergen.policy.testbed.trial import Case

RULE = f"rate = rho*rate(-1) + a*{AVERAGE} + b*gap + c*(gap - gap(-1))"
AGREEMENT = 1e-4
"""Between a loss in the reduced form and in the whole model."""

_START = {"rho": 0.9, "a": 0.6, "b": 0.3, "c": 0.5}
_BOUNDS = {"rho": (0, 1.5), "a": (0, 5), "b": (0, 5), "c": (0, 5)}
_REACH = 10.0  # of other default bounds, in multiples of a coefficient's start
_SCATTERED = 10  # random rules near the start, and as many far from it
_SPARE_STARTS = 8  # in case no way out of failure is found from the others
_CUT = 1e-8
_BUDGET = 150
_TOLERANCE, _ROUGH = 1e-9, 1e-5  # gains in the log of the criterion
_NO_LOSS = 1e-10  # of the sum of the variances


class Family(NamedTuple):
    """The rules to choose from: an equation whose coefficients lie within a box."""

    equation: Equation
    box: Box
    start: Vector

    @classmethod
    def of(
        cls,
        text: str | None,
        baseline: Mapping[str, float],
        bounds: Mapping[str, Sequence[float]],
    ) -> "Family":
        """With no text it is ``RULE``, which has its own start and bounds."""
        equation = Equation.read(RULE if text is None else text)
        names = equation.coefficients
        if not names:
            raise TinbergenError("the rule has no coefficient to choose", f"Write it as: {RULE}")
        for name in (name for name in (*baseline, *bounds) if name not in names):
            raise TinbergenError(f"the rule has no coefficient '{name}'", suggest(name, names))
        if text is None:
            baseline, bounds = {**_START, **baseline}, {**_BOUNDS, **bounds}

        start = np.array([baseline.get(name, 0.5) for name in names], float)
        scale = np.maximum(np.abs(start), 1.0)
        ends = [
            checked_bounds(name, bounds[name]) if name in bounds else (-reach, reach)
            for name, reach in zip(names, _REACH * scale, strict=True)
        ]
        lower, upper = np.array(ends, float).T
        box = Box(lower, upper, scale)
        return cls(equation, box, box.clip(start))

    def responses(self, rule: Vector) -> Responses:
        """The rule with these coefficients."""
        return self.equation.responses(rule)


class Narrowed(NamedTuple):
    """A case with only what one family of rules can move and see, at each of its points."""

    name: str
    weights: Float[np.ndarray, "target target"]
    loops: tuple[Loop | None, ...]
    cap: float

    @classmethod
    def of(cls, case: Case, family: Family) -> "Narrowed":
        """A point with no reduced form takes part whole. One with no solution always fails."""
        weighted = np.flatnonzero(case.loss.weights.any(axis=0))
        targets = [case.loss.targets[at] for at in weighted]
        in_loss = np.array([term in case.loss.terms for term in TERMS])

        def narrowed(point: Point) -> Loop | None:
            if (loop := point.reduced) is None:
                return open_loop(point.whole)
            in_rule = family.equation.mentions | (loop.base != 0)
            outputs, regressors = (
                in_loss[:, None] * loop.outputs,
                in_rule[:, None] * loop.regressors,
            )
            return reduce(loop._replace(outputs=outputs, regressors=regressors), _CUT)

        loops = [loop and loop.watching(targets) for loop in map(narrowed, case.member.points)]
        weights = case.loss.weights[np.ix_(weighted, weighted)]
        return cls(case.member.name, weights, tuple(loops), case.cap)

    def risk(self, rule: Responses, *, gradient: bool = True) -> tuple[float, Responses]:
        """``E min(cap, loss)`` and its gradient; infinite unless most points have a loss."""
        losses, total = np.full(len(self.loops), np.nan), np.zeros_like(rule)
        for at, loop in enumerate(self.loops):
            if loop and (found := loop.close(rule).solve().equilibrium):
                losses[at] = np.vdot(self.weights, found.covariance)
                if gradient and losses[at] < self.cap:
                    total += found.gradient(self.weights)
        if np.mean(losses > 0) <= 0.5:
            return np.inf, total
        return float(risk(losses, self.cap)), total / len(losses)


@dataclass(frozen=True, eq=False)
class Terrain:
    """The risks of some cases as a function of a family's coefficients."""

    family: Family
    cases: tuple[Narrowed, ...]

    def risks(self, rule: Vector) -> WithGradient:
        """See ``Landscape``."""
        responses, slopes = self.family.equation.with_slopes(rule)
        values, gradients = zip(*(case.risk(responses) for case in self.cases), strict=True)
        return WithGradient(np.array(values), np.array(gradients) @ slopes)

    def screen(self, rules: Rows) -> Float[np.ndarray, "rule case"]:
        """The risks alone."""
        responses = self.family.responses(rules)
        return np.array([[c.risk(r, gradient=False)[0] for c in self.cases] for r in responses])

    def margins(self, rule: Vector, case: int) -> WithGradient:
        """See ``Landscape``. Over a posterior, those of its middle draw must stand for all."""
        loops = self.cases[case].loops
        if (loop := loops[len(loops) // 2]) is None:
            return WithGradient(np.zeros(0), np.zeros((0, len(rule))))
        responses, slopes = self.family.equation.with_slopes(rule)
        margins = loop.close(responses).margins(slopes)
        return WithGradient(*map(np.concatenate, zip(*margins, strict=True)))

    def search(
        self, criterion: Criterion, rules: Rows, risks: np.ndarray, starts: int
    ) -> list[Descent]:
        """The ends of descents from the best of these screened rules, the best end first.

        If some case fails at every end, they are the rules under which the fewest do.
        """
        box, pieces, failing = self.family.box, relative_pieces(criterion), ~np.isfinite(risks)
        otherwise = criterion(np.where(failing, criterion.unit, risks))
        ranked = rules[np.lexsort([otherwise, failing.sum(axis=1)])]
        ends = []
        for rule in distinct_starts(ranked, box, starts + _SPARE_STARTS):
            end = escape(self, box, rule)
            if not fails(end.risks.value):
                end = descend(self, pieces, box, end, tolerance=_ROUGH, budget=_BUDGET)
            ends.append(end)
            if len(ends) >= starts and not all(fails(end.risks.value) for end in ends):
                break
        ends.sort(key=lambda end: (np.isinf(end.risks.value).sum(), criterion(end.risks.value)))
        if not fails(ends[0].risks.value):
            ends[0] = descend(self, pieces, box, ends[0], tolerance=_TOLERANCE, budget=_BUDGET)
        return ends


class Own(NamedTuple):
    """A case's own best rule, and its loss there in the whole model."""

    case: Narrowed
    screened: Float[np.ndarray, " rule"]
    rule: Vector
    loss: float
    on_edge: bool


class Without(NamedTuple):
    """The best rule when a family of models is left out.

    Attributes:
        value: Its criterion in the other models.
        before: That of the rule for all the models.
        held_out: Its worst regret in the family, infinite if it fails there.
    """

    rule: Vector
    value: float
    before: float
    held_out: float


class Optimum(NamedTuple):
    """The end of the descent from each start, the best first, and the best without each family."""

    criterion: Criterion
    ends: list[Descent]
    without: dict[str, Without]


def own_optima(cases: Sequence[Case], family: Family, starts: int) -> list[Own | str]:
    """Each case's best rule, from which its regret is measured, or why there is none."""
    search = partial(_own_optimum, family, starts)
    return on_all_cores(search, cases, "Finding each model's own best rule")


def _screened_rules(family: Family) -> Rows:
    return np.vstack([family.start, scatter(family.box, family.start, _SCATTERED, seed=0)])


def _own_optimum(family: Family, starts: int, case: Case) -> Own | str:
    if case.no_loss:
        return case.no_loss
    if len(lacking := np.flatnonzero(family.equation.mentions & ~case.member.admits)):
        return f"its rule has no {written(REGRESSORS[lacking[0]])}"
    narrowed, rules = Narrowed.of(case, family), _screened_rules(family)
    terrain = Terrain(family, (narrowed,))
    screened = terrain.screen(rules)
    criterion = Criterion.relative("mean_log", np.ones(1), np.ones(1))
    for end in terrain.search(criterion, rules, screened, starts):
        whole = case.trial(family.responses(end.rule), whole=True)
        if whole.loss <= _NO_LOSS * np.nansum(whole.variance):
            return "a rule brings its loss to zero, so that regret is no fraction of it"
        if abs(end.risks.value[0] / whole.loss - 1) < AGREEMENT:
            return Own(narrowed, screened[:, 0], end.rule, whole.loss, bool(end.binding))
    return "no rule within the bounds was found to give it a unique stable solution and a loss"


def common_optimum(
    own: Sequence[Own],
    family: Family,
    name: RelativeCriterionName,
    weights: ByCase,
    groups: Sequence[str],
    starts: int,
) -> Optimum:
    """The best rule under which no case fails, and the same without each of the ``groups``."""
    terrain = Terrain(family, tuple(each.case for each in own))
    least = np.array([each.loss for each in own])
    criterion = Criterion.relative(name, weights, least)

    own_rules = np.array([each.rule for each in own])
    typical = np.array([np.median(own_rules, axis=0), own_rules.mean(axis=0)])
    rules = np.vstack([_screened_rules(family), typical])
    risks = np.vstack([np.transpose([each.screened for each in own]), terrain.screen(typical)])
    with progress("Optimising the rule", None), threadpool_limits(1):
        ends = terrain.search(criterion, rules, risks, starts)
    if fails(ends[0].risks.value):
        failing = [terrain.cases[at].name for at in np.flatnonzero(np.isinf(ends[0].risks.value))]
        raise TinbergenError(
            "no rule was found within the bounds that has a unique stable solution in every "
            f"model; the nearest fails in {', '.join(failing)}",
            f"Widen the bounds, or leave them out, as with --models '!{failing[0]}'.",
        )

    labels = list(dict.fromkeys(groups)) if len(set(groups)) > 1 else []
    again = partial(_without, terrain, name, weights, least, ends[0])
    masks = [np.array(groups) != label for label in labels]
    found = on_all_cores(again, masks, "Leaving out each family")
    return Optimum(criterion, ends, dict(zip(labels, found, strict=True)))


def _without(
    terrain: Terrain,
    name: RelativeCriterionName,
    weights: ByCase,
    least: ByCase,
    best: Descent,
    kept: np.ndarray,
) -> Without:
    """It starts where the search for all ended, with its curvature, and so needs few steps."""

    def among(chosen: np.ndarray) -> Terrain:
        return replace(terrain, cases=tuple(terrain.cases[at] for at in np.flatnonzero(chosen)))

    criterion, positions = Criterion.relative(name, weights[kept], least[kept]), np.cumsum(kept) - 1
    edges = frozenset(int(positions[case]) for case in best.binding if kept[case])
    start = Descent(best.rule, best.risks.take(kept), curvature=best.curvature, edges=edges)
    pieces, box = relative_pieces(criterion), terrain.family.box
    end = descend(among(kept), pieces, box, start, tolerance=_ROUGH, budget=_BUDGET)
    held_out = (among(~kept).screen(end.rule[None])[0] / least[~kept]).max() - 1
    values = (float(criterion(each.risks.value)) for each in (end, start))
    return Without(end.rule, next(values), next(values), float(held_out))
