"""What an estimation did about unusual quarters, in words."""

from collections.abc import Iterator

import numpy as np

from tinbergen.data.frequency import list_periods
from tinbergen.data.observations import Observations
from tinbergen.models.filter_spec import Treatment


def treatment_view(treatment: Treatment, data: Observations) -> Iterator[str]:
    """A sentence or two for each part of the treatment; nothing if there is none."""
    index, periods = data.table.index, data.frequency.periods
    if data.durations is not None and data.durations.any():
        longest = f"at most {data.durations.max():g} {periods}"
        assumed = "as given" if treatment.given_durations else "what was left of each spell"
        yield (
            f"The rate is at its lower bound in {list_periods(index[data.durations > 0])}. How "
            f"long it was expected to stay there is assumed: {assumed}, {longest}. The likelihood "
            f"and the evidence are conditional on that, and exclude the rate in those {periods}."
        )
    if treatment.pandemic:
        factors = "by the factors pandemic_s0, pandemic_s1 and pandemic_s2, and then fade"
        if treatment.scales:
            factors = "by {:g}, {:g} and {:g}, and then fade by a factor {:g} a quarter"
            factors = factors.format(*treatment.scales)
        yield f"All shocks but the policy shock are scaled in 2020Q1, Q2 and Q3 {factors}."
    if (excluded := np.isin(data.labels, treatment.excluded)).any():
        yield f"The observations of {list_periods(index[excluded])} are left out."
