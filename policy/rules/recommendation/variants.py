"""What the choice turns on: the same question without each scenario, or on other terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tinbergen.policy.rules.rules import Vector
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import FIRST_DRAWS, Precision, Screened, Search

WITHOUT, CAP_TIMES, WITHIN_GRID = "without ", "cap times ", "within the grid"

_CAP_FACTORS = (0.4, 4.0)
_DRAWS = 2 * FIRST_DRAWS
_PRECISION = Precision(2e-3, 5)


class Variant(NamedTuple):
    """A change in the question, as the arguments of ``Search.relief``."""

    kept: list[int] | None = None
    cap_factor: float = 1.0
    box: Box | None = None


def list_variants(search: Search, screened: Screened) -> dict[str, Variant]:
    """Each case left out, a lower and a higher cap, and only rules within the grid's range.

    The last shows whether extreme rules, from which regret may be measured, decide the choice.
    """
    design, variants = search.design, {}
    for left_out, case in enumerate(design.cases):
        kept = [at for at in range(len(design.cases)) if at != left_out]
        if kept and (search.weights is None or search.weights[kept].any()):
            variants[WITHOUT + case.name] = Variant(kept)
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


def choice_under(search: Search, variant: Variant, screened: Screened) -> Vector:
    """The best rule for the changed question, from a short descent on a few draws."""
    relief, rule = search.relief(*variant), search.best.rule
    if relief.box.holds(rule) and _deciding(relief, rule) == _deciding(search.relief(), rule):
        return rule
    start, rough = relief.box.clip(rule), _anchored(relief, rule)
    inside = relief.box.holds(screened.rules)
    values = relief.criterion(screened.risks[inside][:, variant.kept or slice(None)])
    start = rough.best(np.array([start, screened.rules[inside][values.argmin()]]))
    return rough.descend(start, *_PRECISION, radius=0.25).rule


def _deciding(relief: Relief, rule: Vector) -> dict[str, float]:
    """The terms of the criterion that decide at this rule, by case."""
    risks = relief.table(rule[None])[0]
    terms, contenders = relief.criterion.terms(risks), np.flatnonzero(relief.contenders(risks))
    return {relief.ledgers[case].case.name: terms[case] for case in contenders}


def _anchored(relief: Relief, rule: Vector) -> Relief:
    """On fewer draws, shifted so that at this rule each case's term is what all the draws give."""
    strides = [max(stride, ledger.stride_for(_DRAWS)) for ledger, stride, _ in relief.cases]
    rough = replace(relief, strides=strides)
    if not relief.criterion.is_maximum:
        return rough
    shift = (rough.table(rule[None]) - relief.table(rule[None]))[0]
    return replace(rough, criterion=rough.criterion._replace(least=rough.criterion.least + shift))
