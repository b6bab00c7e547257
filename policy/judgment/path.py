"""The rates that a policymaker has in mind, lined up with the data, and doubts about the sample."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.files.quarterly import list_quarters
from tinbergen.data.files.read import read_series
from tinbergen.data.observations import Observations
from tinbergen.policy.judgment.rate import RateProblem

Rates = Float[np.ndarray, " quarter"]

_LOWER_BOUND = 0.25  # per cent a year
_PANDEMIC = ("2020Q2", "2020Q3")
_OTHER_UNITS = 0.6  # a quarterly rate, a fraction or a deviation misses the level by more than this


def judgment_path(problem: RateProblem, judgment: Any) -> Rates:
    """Each scored quarter's judgment, NaN where there is none; by default the observed rate."""
    data, model = problem.target.data, problem.target.model
    observed = problem.scale.observed(data)
    path = observed if judgment is None else _aligned(judgment, data)
    missing = np.isnan(path)
    if judgment is not None:
        if missing.all() or np.isinf(path).any():
            cause = "is infinite" if np.isinf(path).any() else "has no value"
            fix = f"Give rates for quarters within {_quarters(data, np.ones_like(missing))}."
            raise TinbergenError(f"the judgment {cause} in the sample", fix)
        _warn_of_units(path, observed, problem.scale.units(model))
    if missing.any() and not missing.all():
        what = "the rate is not observed" if judgment is None else "the judgment is missing"
        warn(
            f"{what} in {_quarters(data, missing)}: the band is given there, with no decision, and "
            "the summaries count the other quarters"
        )
    return path


def check_intention(problem: RateProblem, intend: float) -> None:
    """Raise unless a rate in per cent a year can be placed on the model's scale."""
    scale, model = problem.scale, problem.target.model
    (instrument,), place = model.policy.instruments, Place(model.name)
    if not math.isfinite(intend):
        raise TinbergenError(f"the intended rate is {intend}", "Give it in per cent a year: 3.75.")
    if not scale.is_annual:
        raise TinbergenError(
            "an intended rate is in per cent a year, and the model does not say how to annualise",
            f"Declare the rate term, as in --declare 'term rate = 4*{instrument}'.",
            place,
        )
    if not scale.has_level:
        name = scale.observable
        raise TinbergenError(
            f"the level of the rate is unknown, so {intend:g}% cannot be placed: the data and the "
            "model hold only deviations from the mean",
            f"Give the rate in levels and let tinbergen demean it, as in --observe "
            f"'{name}=demean({name} + MEAN)', where MEAN is what was removed from {name}."
            if name
            else "Add the interest rate to the observables.",
            place,
        )


def warn_of_sample(problem: RateProblem) -> None:
    """Warn of the quarters that a linear Gaussian model is known not to describe."""
    data, scale, findings = problem.target.data, problem.scale, []
    if scale.is_annual and scale.has_level and (low := scale.observed(data) < _LOWER_BOUND).any():
        findings.append(f"rates at or near the lower bound ({_quarters(data, low)})")
    if set(_PANDEMIC) & set(data.scored_labels):
        findings.append("the outliers of 2020")
    if findings:
        warn(
            f"the sample holds {' and '.join(findings)}, which a linear Gaussian model reads as "
            "ordinary shocks. They can distort the estimates, and so the decision of every quarter."
        )


def _aligned(judgment: Any, data: Observations) -> Rates:
    """Dated values by their dates; undated ones by row, or one for each scored quarter."""
    count = len(data.scored_labels)
    if isinstance(judgment, xr.DataArray) and judgment.ndim == 1:
        judgment = judgment.to_series()
    if isinstance(judgment, pd.Series) and not _is_numbered(judgment.index):
        series = read_series(judgment.rename("judgment"))["judgment"].values
        if not data.is_dated:
            cause = "the judgment has dates and the data have none"
            raise TinbergenError(cause, "Give the data's first quarter with --start.")
        return series.reindex(data.scored_dates).to_numpy(float)
    try:
        values = np.array(judgment, float)
    except (TypeError, ValueError):
        raise TinbergenError(
            f"a judgment cannot be read from this {type(judgment).__name__}",
            "Give a dated pandas Series, a number for each quarter, or one number for all.",
        ) from None
    if values.shape not in ((), (count,), (len(data.values),)):
        raise TinbergenError(
            f"the judgment has {' x '.join(map(str, values.shape))} values and no dates, and the "
            f"sample has {count} quarters",
            "Give it dates, or one value for each quarter, empty where there is no judgment.",
        )
    return values[-count:] if values.ndim else np.full(count, values)


def _is_numbered(index: pd.Index) -> bool:
    """Whether the labels are row numbers, which results of undated data hold as text."""
    return all(str(label).isdigit() for label in index)


def _warn_of_units(path: Rates, observed: Rates, units: str) -> None:
    both = ~np.isnan(path + observed)
    if not both.any():
        return
    ours, theirs = path[both].mean(), observed[both].mean()
    if abs(ours - theirs) > max(_OTHER_UNITS * abs(theirs), np.nanstd(observed)):
        warn(
            f"the judgment averages {ours:.2f} and the observed rate {theirs:.2f}; check that it "
            f"is in {units}"
        )


def _quarters(data: Observations, chosen: Bool[np.ndarray, " quarter"]) -> str:
    return list_quarters(data.table.index[data.presample :][chosen])
