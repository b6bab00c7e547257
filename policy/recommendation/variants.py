"""What the choice turns on: the same question without each scenario, or on other terms."""

from typing import NamedTuple

import numpy as np

from tinbergen.policy.recommendation.priors import POWERS, PRIORS_TO_THE, log_prior_of
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import Search

WITHOUT, CAP_TIMES, WITHIN_GRID = "without ", "cap times ", "within the grid"

_CAP_FACTORS = (0.4, 4.0)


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


def list_variants(search: Search, has_grid: bool) -> dict[str, Variant]:
    """Each case left out, a lower and a higher cap, and only rules within the grid's range.

    The last shows whether extreme rules, from which regret may be measured, decide the choice. It
    needs a grid that somebody chose.
    """
    design, variants = search.design, {}
    for left_out, name in enumerate(case.name for case in design.cases):
        kept = [at for at in range(len(design.cases)) if at != left_out]
        if kept and (search.weights is None or search.weights[kept].any()):
            variants[WITHOUT + name] = Variant(kept)
    if np.isfinite([case.cap for case in design.cases]).all():
        variants |= {f"{CAP_TIMES}{by:g}": Variant(cap_factor=by) for by in _CAP_FACTORS}

    grid = design.box.clip(design.candidates.values[design.candidates.on_grid])
    if has_grid and len(grid) > 1 and search.name.endswith("regret"):
        box = design.box._replace(lower=grid.min(axis=0), upper=grid.max(axis=0))
        variants[WITHIN_GRID] = Variant(box=box)
    return variants


def prior_variants(search: Search) -> dict[str, Variant]:
    """Looser and tighter priors, if there are draws to weigh."""
    if not any(np.ptp(log_prior_of(case)) for case in search.design.cases):
        return {}
    return {f"{PRIORS_TO_THE}{power:g}": Variant(prior_power=power) for power in POWERS}
