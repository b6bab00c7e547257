"""The treatment of unusual quarters: those at the lower bound, the pandemic, and any left out.

``treated`` reads what the user asks for. The result rides on the model, with the expected
durations on the data, so whatever filters that pair honours it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.frequency import list_periods
from tinbergen.data.observations import Observations
from tinbergen.data.sample import Span, locate_row, locate_sample
from tinbergen.models import pandemic as covid
from tinbergen.models.declarations import for_estimation
from tinbergen.models.durations import (
    Durations,
    aligned_durations,
    check_bound,
    expected_durations,
    near_the_bound,
)
from tinbergen.models.filter_spec import Treatment
from tinbergen.models.lower_bound import in_own_units, with_lower_bound
from tinbergen.models.model import Model

Bound: TypeAlias = float | str | Literal[False] | None
Pandemic: TypeAlias = bool | Sequence[float]
Exclusion: TypeAlias = str | Sequence[str] | None


class Options(NamedTuple):
    """A treatment as the user asks for it. The public ``estimate`` explains each option."""

    lower_bound: Bound = None
    durations: Durations | None = None
    pandemic: Pandemic = False
    exclude: Exclusion = None

    @property
    def are_given(self) -> bool:
        """Whether any asks for something to be done."""
        return any(option is not None and option is not False for option in self)


NO_OPTIONS = Options()


def treated(
    model: Model, data: Observations, options: Options = NO_OPTIONS
) -> tuple[Model, Observations]:
    """The model and the data under these options. A declared bound is treated unasked."""
    lower_bound, durations, pandemic, exclude = options
    model = for_estimation(model)
    if durations is not None:
        data = replace(data, durations=aligned_durations(durations, data.table.index))
    model, data = _at_the_bound(model, data, lower_bound)

    treatment = model.treatment
    if pandemic is not False and _holds_pandemic(model, data):
        scales = None if pandemic is True else covid.read_scales(pandemic)
        treatment = replace(treatment, pandemic=True, scales=scales)
    if exclude:
        treatment = replace(treatment, excluded=_excluded_labels(exclude, data))
    return with_treatment(model, treatment), data


def with_treatment(model: Model, treatment: Treatment) -> Model:
    """The model under a treatment, with the parameters that it adds."""
    model = replace(model, treatment=treatment)
    if not treatment.pandemic:
        return model

    # What the model's own file says of these parameters comes first.
    values, start, priors = model.parameters, model.start, dict(model.priors)
    for name in (name for name in covid.PRIORS if name not in values):
        values[name] = start[name] = covid.START[name]
        priors[name] = covid.PRIORS[name]
    if treatment.scales is not None:
        values |= zip(covid.PRIORS, treatment.scales, strict=True)
        priors = {name: prior for name, prior in priors.items() if name not in covid.PRIORS}
    return replace(
        model,
        parameter_names=tuple(values),
        values=np.array([*values.values()], float),
        priors=immutabledict(priors),
        start_values=np.array([start[name] for name in priors], float),
        labels=immutabledict({**covid.LABELS, **model.labels}),
    )


def _at_the_bound(model: Model, data: Observations, asked: Bound) -> tuple[Model, Observations]:
    """With the bound asked for, or else the declared one, and a duration for every quarter."""
    if asked is False or asked == -math.inf:
        if data.durations is not None:
            raise TinbergenError("there are durations and no lower bound", "Leave them out.")
        return replace(model, treatment=replace(model.treatment, lower_bound=None)), data
    if isinstance(asked, bool) or (isinstance(asked, float) and not math.isfinite(asked)):
        fix = "Give a level of the instrument: a number, or an expression in the parameters."
        raise TinbergenError(f"the lower bound is {asked}", fix)

    model = with_lower_bound(model, in_own_units(model, asked, data))
    bound = model.policy.lower_bound
    if bound is None or (asked is None and model.treatment.lower_bound is not None):
        return model, data
    given = data.durations is not None
    treatment = replace(model.treatment, lower_bound=str(bound), given_durations=given)
    model = replace(model, treatment=treatment)

    durations = expected_durations(model, data)
    if durations.any():
        check_bound(model, data, durations)
    elif asked is not None:
        cause = f"no {data.frequency.period} of the sample is at the lower bound"
        warn(f"{cause}, so it leaves the likelihood as it is", Place(model.name))
    return model, replace(data, durations=durations.astype(float))


def _holds_pandemic(model: Model, data: Observations) -> bool:
    if covid.periods_since(data)[-1] < 0:
        warn("the sample ends before 2020, so no shock is scaled for the pandemic")
        return False
    if model.policy.instruments and not model.policy.policy_shock:
        warn("no policy_shock is declared, so the pandemic scales every shock", Place(model.name))
    return True


def _excluded_labels(exclude: str | Sequence[str], data: Observations) -> tuple[str, ...]:
    """Read dates and spans, such as "2008Q4, 2020Q2:2020Q4"."""
    index, chosen = data.table.index, np.zeros(len(data.values), bool)
    texts = [exclude] if isinstance(exclude, str | int | pd.Period) else exclude
    for text in (part.strip() for each in texts for part in str(each).split(",")):
        span = Span(locate_row(text, index), locate_row(text, index, last=True))
        if span.first is None:
            try:
                span = locate_sample(text, index)
            except TinbergenError as error:
                raise TinbergenError(error.cause, error.fix, Place("--exclude")) from None
        first = max(span.first or 0, 0)
        last = len(index) - 1 if span.last is None else min(span.last, len(index) - 1)
        if first > last:
            cause = f"'{text}' is outside the sample, {list_periods(index)}"
            raise TinbergenError(cause, "Name dates within it.", Place("--exclude"))
        chosen[first : last + 1] = True
    if chosen[data.presample :].all():
        cause = f"no {data.frequency.period} is left to score"
        raise TinbergenError(cause, "Exclude fewer.", Place("--exclude"))
    return tuple(np.array(data.labels)[chosen].tolist())


def untreated_years(model: Model, data: Observations) -> str | None:
    """A warning, if the data hold quarters that a linear Gaussian model cannot describe."""
    treatment, index = model.treatment, data.table.index
    scored = ~np.isin(data.labels, treatment.excluded) & (np.arange(len(index)) >= data.presample)
    scored &= ~np.isnan(data.values).all(axis=1)
    findings, options = [], []

    low = scored & near_the_bound(model, data)
    if low.any() and treatment.lower_bound is None and data.durations is None:
        findings.append(f"rates at or near the lower bound ({list_periods(index[low])})")
        options.append("--lower-bound")
    is_scaled = treatment.pandemic or model.filter.shock_sizes
    if not is_scaled and (scored & covid.outliers(data)).any():
        findings.append("the pandemic's outliers of 2020")
        options.append("--pandemic")
    if not findings:
        return None
    return (
        f"the sample holds {' and '.join(findings)}, which a linear Gaussian model reads as "
        f"ordinary shocks. They can distort every estimate. Estimate the model with "
        f"{' and '.join(options)}, or leave those {data.frequency.periods} out with --exclude or "
        "--sample."
    )
