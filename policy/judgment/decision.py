"""The decision with judgment: keep the rate in mind unless the data reject it.

With ``h`` the optimal rate at the estimate, ``se`` its delta-method standard error and ``z`` the
critical value, the decision is the judgment clipped to ``h +- z se``. This is equation 16 of
Gelain and Manganelli (2020), "Monetary policy with judgment", ECB Working Paper 2404.
"""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.special import ndtr

from tinbergen.base.errors import Place, TinbergenError, check_choice, warn
from tinbergen.base.progress import progress
from tinbergen.data.files.read import read_series
from tinbergen.data.frequency import Frequency, list_periods
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.delta import critical_value, half_width, uncertainty_of
from tinbergen.inference.draws import Draws
from tinbergen.inference.estimate import estimate
from tinbergen.inference.runs.store import Run, run_dates, run_method
from tinbergen.models.durations import expected_durations, quoted_bound
from tinbergen.models.model import Model
from tinbergen.models.targets import target_of
from tinbergen.models.treatment import treated, untreated_years
from tinbergen.policy.judgment.rate import RateProblem, Reading, differentiate_rates

Judgment: TypeAlias = pd.Series | xr.DataArray | ArrayLike
Rates = Float[np.ndarray, " quarter"]

_NO_ERROR, _SAME = 1e-9, 1e-5  # of the optimal rate's range
_OTHER_UNITS = 0.6  # a quarterly rate, a fraction or a deviation misses the level by more than this


def judge(
    source: Model | Run,
    data: Observations | None = None,
    *,
    reading: Reading = "live",
    alpha: float = 0.05,
    judgment: Judgment | None = None,
    intend: float | None = None,
    ahead: bool = False,
    model: Model | None = None,
) -> xr.Dataset:
    """Test each quarter's judgment against optimal policy, and move it no further than needed.

    The decisions hold only if the model and its loss are right. None cuts below a declared lower
    bound, though the optimal rate and its test ignore that.

    Args:
        source: A model, which is first estimated by maximum likelihood, or a run. A Bayesian run
            puts the posterior's centre and covariance in the place of the ML estimate's.
        data: By default the run's, or the model's bundled series. A run keeps its estimates.
        reading: "live" uses filtered states, differentiates through them and takes the sandwich
            covariance. "paper" holds smoothed states fixed and takes the Hessian's.
        alpha: The size of the test. At 0 the judgment always stands; at 1 the optimal rate does.
        judgment: In the units of the result: a dated Series, a value for each quarter, or one
            number. By default the observed rate.
        intend: A rate for the last quarter of the data, in per cent a year.
        ahead: Add the quarter after the data, with the states that they lead one to expect.
            ``intend`` is then for that quarter.
        model: The model of a run, if it was written in Python.

    Returns:
        By ``date``, in ``attrs["units"]``: the ``observed`` rate and the ``judgment``; the
        ``optimal`` rate with its ``se`` and its band from ``lower`` to ``upper``; the ``gradient``,
        judgment less optimal rate, with its ``statistic`` and ``p_value``; the ``decision`` and its
        ``deviation`` from the judgment. Over the quarters with a judgment: ``share_deviating``,
        ``largest_deviation`` with ``largest_deviation_date``, and ``mean_deviation``, the mean size
        of those that are not zero. With ``intend``: ``intended``, ``intended_statistic``,
        ``intended_p_value`` and ``intended_decision``.

    Raises:
        TinbergenError: If the estimate has no standard errors, or is of a DSGE-VAR.

    Example:
        >>> result = tb.judge(tb.load_model("three_equation"), intend=3.75)
        >>> round(float(result["intended_decision"]), 2)
        3.95
    """
    check_choice("reading", reading, Reading)
    critical = critical_value(alpha)
    draws = Draws.of(source, model=model)
    if isinstance(source, Model):  # A declared bound holds for the states as for the estimate.
        source, data = treated(source, draws.data(data))
        draws = Draws.of(source)
    target = draws.state_space(data, "a decision with judgment")
    problem = RateProblem.of(target)
    path = _judgment_path(problem, judgment)
    if intend is not None:
        _check_intention(problem, intend)
    elif np.isnan(path).all():
        raise TinbergenError(
            f"no observable is the instrument {target.model.policy.instruments[0]} or a multiple "
            "of it, so there is no observed rate to judge",
            "Give the rates to judge with --judgment or `judgment=`.",
            Place(target.model.name),
        )

    if not draws.is_run:
        draws = Draws.of(estimate(target.model, target.data, method="ml"), model=target.model)
    elif untreated := untreated_years(target.model, target.data):
        warn(untreated)
    if ahead:
        problem = RateProblem.of(target_of(target.model, _with_next_period(problem)))
        path = np.append(path, np.nan)
    paper = reading == "paper"
    uncertainty = uncertainty_of(draws, "hessian" if paper else "sandwich")
    if run_method(draws.run) != "ml":
        warn(
            f"this run is Bayesian, so the test rests on {uncertainty.basis}, and the prior is in "
            "it. For the test by maximum likelihood, give the model or a run of the method 'ml'."
        )
    with progress("Differentiating the optimal rate", 1):
        optimal, derivatives = differentiate_rates(
            problem, uncertainty.parameters, smoothed=paper, hold_states=paper
        )
        _warn_of_another_equilibrium(problem, uncertainty.parameters, optimal, paper)
    se = uncertainty.standard_errors(derivatives)
    if se.max() <= _NO_ERROR * np.ptp(optimal):
        warn("no estimated parameter moves the optimal rate, so the test rejects every other rate")

    dates, about = problem.target.data.scored_labels, problem.attributes(reading)
    floor = np.full(len(dates), -np.inf)
    if target.model.policy.lower_bound is not None:
        about["lower_bound"] = quoted_bound(target.model, problem.scale, uncertainty.parameters)
        floor = _lowest_rates(problem, about["lower_bound"])
    columns = {
        "observed": problem.scale.observed(problem.target.data),
        **decide(path, optimal, se, critical, floor),
    }
    result = xr.Dataset(
        {name: ("date", column) for name, column in columns.items()}, {"date": dates}
    )
    result.update(_summaries(columns["deviation"], dates))
    if intend is not None:
        last = decide(np.array([float(intend)]), optimal[-1:], se[-1:], critical, floor[-1:])
        result["intended"] = float(intend)
        for name in ("statistic", "p_value", "decision"):
            result[f"intended_{name}"] = last[name][0]
    return result.assign_attrs(
        about,
        alpha=alpha,
        critical_value=critical,
        basis=uncertainty.basis,
        estimation_sample=":".join(run_dates(draws.run)),
    )


def decide(
    judgment: Rates, optimal: Rates, se: Rates, critical: float, floor: Rates | float = -np.inf
) -> dict[str, Rates]:
    """The test of each judgment, and the nearest rate that it accepts, with no cut below ``floor``.

    The loss's gradient in the rate is proportional to the distance from the optimal rate.
    """
    gradient = judgment - optimal
    reach = half_width(se, critical)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(gradient == 0, 0.0, gradient / se)
    decision = np.clip(judgment, optimal - reach, optimal + reach)
    decision = np.maximum(decision, np.minimum(floor, judgment))
    return {
        "judgment": judgment,
        "optimal": optimal,
        "se": se,
        "lower": optimal - reach,
        "upper": optimal + reach,
        "gradient": gradient,
        "statistic": statistic,
        "p_value": 2 * ndtr(-np.abs(statistic)),
        "decision": decision,
        "deviation": decision - judgment,
    }


def _lowest_rates(problem: RateProblem, bound: float) -> Rates:
    """The bound; but a rate that was at it could not be cut, though it lay a little above."""
    model, data = problem.target.model, problem.target.data
    at_bound = expected_durations(model, data)[data.presample :] > 0
    return np.where(at_bound, np.fmax(problem.scale.observed(data), bound), bound)


def _with_next_period(problem: RateProblem) -> Observations:
    """The data and one empty row, in which a spell at the bound goes on as it was expected to."""
    model, data = problem.target.model, problem.target.data
    if model.filter.trends and model.data_spec.prefilter:
        cause = "under prefilter another period would move the mean of the observation trends"
        raise TinbergenError(cause, "Judge the last period of the data.", Place(model.name))
    values = np.vstack([data.values, np.full(len(data.names), np.nan)])
    durations = expected_durations(model, data)
    further = np.append(durations, max(durations[-1] - 1.0, 0.0)) if durations.any() else None
    return replace(data, values=values, has_missing=True, durations=further)


def _summaries(deviation: Rates, dates: list[str]) -> dict[str, Any]:
    """NaN if no quarter has a judgment. If none deviates, the sizes are zero and have no date."""
    sizes = np.abs(deviation)
    judged, moved = sizes[~np.isnan(sizes)], sizes[sizes > 0]
    if len(moved):
        share, largest, mean = len(moved) / len(judged), moved.max(), moved.mean()
        date = dates[np.nanargmax(sizes)]
    else:
        share = largest = mean = 0.0 if len(judged) else np.nan
        date = ""
    return {
        "share_deviating": share,
        "largest_deviation": largest,
        "largest_deviation_date": date,
        "mean_deviation": mean,
    }


def _warn_of_another_equilibrium(
    problem: RateProblem, parameters: dict[str, float], optimal: Rates, paper: bool
) -> None:
    """Solve discretion by the other iteration too, and say how far that moves the optimal rate."""
    planner = problem.planner
    switched = replace(planner, policy_iteration=not planner.policy_iteration)
    try:
        other, _ = differentiate_rates(  # whose code is compiled already
            replace(problem, planner=switched), parameters, smoothed=paper, hold_states=paper
        )
    except TinbergenError:
        return
    if (distance := np.abs(other - optimal).max()) > _SAME * np.ptp(optimal):
        warn(
            "discretion has more than one equilibrium here. These results are from "
            f"{planner.iteration} iteration; under the equilibrium that {switched.iteration} "
            f"iteration finds, the optimal rate differs by up to {distance:.3g}. "
            "`tinbergen optimal --regime discretion` gives the loss of each.",
            Place(planner.model.name),
        )


def _judgment_path(problem: RateProblem, judgment: Judgment | None) -> Rates:
    """Each scored quarter's judgment, NaN where there is none; by default the observed rate."""
    data, model = problem.target.data, problem.target.model
    observed = problem.scale.observed(data)
    path = observed if judgment is None else _aligned(judgment, data)
    missing = np.isnan(path)
    if judgment is not None:
        if missing.all() or np.isinf(path).any():
            cause = "is infinite" if np.isinf(path).any() else "has no value"
            fix = f"Give rates for dates within {_quarters(data, np.ones_like(missing))}."
            raise TinbergenError(f"the judgment {cause} in the sample", fix)
        _warn_of_units(path, observed, problem.scale.units(model))
    if missing.any() and not missing.all():
        what = "the rate is not observed" if judgment is None else "the judgment is missing"
        warn(
            f"{what} in {_quarters(data, missing)}: the band is given there, with no decision, and "
            f"the summaries count the other {data.frequency.periods}"
        )
    return path


def _check_intention(problem: RateProblem, intend: float) -> None:
    """Raise unless a rate in per cent a year can be placed on the model's scale."""
    scale, model = problem.scale, problem.target.model
    (instrument,), place = model.policy.instruments, Place(model.name)
    if not math.isfinite(intend):
        raise TinbergenError(f"the intended rate is {intend}", "Give it in per cent a year: 3.75.")
    if not scale.is_annual:
        annualised = model.frequency.annualised(instrument)
        raise TinbergenError(
            "an intended rate is in per cent a year, and the model does not say how to annualise",
            f"Declare the rate term, as in --declare 'term rate = {annualised}'.",
            place,
        )
    if not scale.has_level:
        fix = "Add the interest rate to the observables."
        if name := scale.observable:
            fix = (
                f"Give the rate in levels and let tinbergen demean it, as in --observe "
                f"'{name}=demean({name} + MEAN)', where MEAN is what was removed from {name}."
            )
        raise TinbergenError(
            f"the level of the rate is unknown, so {intend:g}% cannot be placed: the data and the "
            "model hold only deviations from the mean",
            fix,
            place,
        )


def _aligned(judgment: Judgment, data: Observations) -> Rates:
    """Dated values by their dates; undated ones by row, or one for each scored quarter."""
    count, frequency = len(data.scored_labels), data.frequency
    if isinstance(judgment, xr.DataArray) and judgment.ndim == 1:
        judgment = judgment.to_series()
    if isinstance(judgment, pd.Series) and not _is_numbered(judgment.index, data):
        series = read_series(judgment.rename("judgment"), frequency=frequency)["judgment"].values
        if not data.is_dated:
            cause = "the judgment has dates and the data have none"
            raise TinbergenError(cause, f"Give the data's first {frequency.period} with --start.")
        return series.reindex(data.scored_dates).to_numpy(float)
    try:
        values = np.array(judgment, float)
    except (TypeError, ValueError):
        raise TinbergenError(
            f"a judgment cannot be read from this {type(judgment).__name__}",
            f"Give a dated pandas Series, a number for each {frequency.period}, or one for all.",
        ) from None
    if values.shape not in ((), (count,), (len(data.values),)):
        raise TinbergenError(
            f"the judgment has {' x '.join(map(str, values.shape))} values and no dates, and the "
            f"sample has {count} {frequency.periods}",
            f"Give it dates, or one value for each {frequency.period}, empty where there is no "
            "judgment.",
        )
    return values[-count:] if values.ndim else np.full(count, values)


def _is_numbered(index: pd.Index, data: Observations) -> bool:
    """Whether the labels are row numbers, which results of undated data hold as text."""
    labels = [str(label) for label in index]
    is_annual = data.is_dated and data.frequency is Frequency.ANNUAL
    are_years = is_annual and all(len(label) == 4 for label in labels)
    return all(map(str.isdigit, labels)) and not are_years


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
    return list_periods(data.table.index[data.presample :][chosen])
