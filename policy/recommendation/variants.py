"""What the choice turns on: the same question without each scenario, or on other terms."""

from typing import NamedTuple

import numpy as np

from tinbergen.policy.recommendation.priors import POWERS, PRIORS_TO_THE, log_prior_of
from tinbergen.policy.rules.rules import Vector
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import FIRST_DRAWS, Precision, Screened, Search

WITHOUT, CAP_TIMES, WITHIN_GRID = "without ", "cap times ", "within the grid"

_CAP_FACTORS = (0.4, 4.0)
_DRAWS = 4 * FIRST_DRAWS
_PRECISION = Precision(4e-3, 3)


class Variant(NamedTuple):
    """A change in the question: the arguments of ``Search.relief``, and a power of the priors."""

    kept: list[int] | None = None
    cap_factor: float = 1.0
    box: Box | None = None
    prior_power: float = 1.0

    def relief(self, search: Search) -> Relief:
        """The changed criterion, whose draws are still those of the priors as they stand."""
        return search.relief(self.kept, self.cap_factor, self.box)


AS_IT_STANDS = Variant()


def list_variants(search: Search, screened: Screened) -> dict[str, Variant]:
    """Each case left out, a lower and a higher cap, and only rules within the grid's range.

    The last shows whether extreme rules, from which regret may be measured, decide the choice.
    """
    design, variants = search.design, {}
    for left_out, name in enumerate(case.name for case in design.cases):
        kept = [at for at in range(len(design.cases)) if at != left_out]
        if kept and (search.weights is None or search.weights[kept].any()):
            variants[WITHOUT + name] = Variant(kept)
    if np.isfinite([case.cap for case in design.cases]).all():
        variants |= {f"{CAP_TIMES}{by:g}": Variant(cap_factor=by) for by in _CAP_FACTORS}

    grid = design.box.clip(design.candidates.values[design.candidates.on_grid])
    if len(grid) > 1:
        box = design.box._replace(lower=grid.min(axis=0), upper=grid.max(axis=0))
        inside = box.holds(screened.rules)
        for case, ledger in enumerate(search.ledgers):  # so that each has a best rule there
            nearest = box.clip(search.own_rule(case))
            leader = screened.rules[inside][screened.risks[inside, case].argmin()]
            if not box.holds(search.own_rule(case)):
                rules = np.array([nearest, leader])
                rough = ledger.risks(rules, ledger.stride_for(FIRST_DRAWS), search.caps[case])
                ledger.losses(rules[[rough.argmin()]], search.strides[case])
        variants[WITHIN_GRID] = Variant(box=box)
    return variants


def prior_variants(search: Search) -> dict[str, Variant]:
    """Looser and tighter priors, if there are draws to weigh."""
    if not any(np.ptp(log_prior_of(case)) for case in search.design.cases):
        return {}
    return {f"{PRIORS_TO_THE}{power:g}": Variant(prior_power=power) for power in POWERS}


def choice_under(search: Search, variant: Variant, screened: Screened) -> Vector:
    """The best rule for the changed question, from a short descent on a few draws."""
    relief, rule = variant.relief(search), search.best.rule
    if relief.box.holds(rule) and _deciding(relief, rule) == _deciding(search.relief(), rule):
        return rule
    kept, inside = variant.kept or range(len(search.ledgers)), relief.box.holds(screened.rules)
    leader = screened.rules[inside][relief.criterion(screened.risks[inside][:, kept]).argmin()]
    starts = np.array([rule, leader, *map(search.own_rule, kept)])
    starts = np.vstack([relief.box.clip(rule), starts[relief.box.holds(starts)]])
    contenders = relief.contenders(relief.table(rule[None])[0])
    rough = relief.anchored(rule, np.where(contenders, _DRAWS, FIRST_DRAWS))
    return rough.descend(rough.best(starts), *_PRECISION, radius=0.25).rule


def _deciding(relief: Relief, rule: Vector) -> dict[str, float]:
    """The terms of the criterion that decide at this rule, by case."""
    risks = relief.table(rule[None])[0]
    terms, contenders = (
        relief.criterion.terms(risks),
        np.flatnonzero(relief.contenders(risks)).tolist(),
    )
    return {relief.ledgers[case].case.name: terms[case] for case in contenders}
