"""The decision with judgment: keep the rate in mind unless the data reject it.

With ``h`` the optimal rate at the estimate, ``se`` its delta-method standard error and ``z`` the
critical value, the decision is the judgment clipped to ``h +- z se``. This is equation 16 of
Gelain and Manganelli (2020), "Monetary policy with judgment", ECB Working Paper 2404.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from tinbergen.base.errors import Place, TinbergenError, check_choice, warn
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.delta import critical_value, half_width, run_uncertainty
from tinbergen.inference.analyses.states import state_space_of
from tinbergen.inference.estimate import estimate
from tinbergen.inference.runs.store import Run, run_data
from tinbergen.models.model import Model
from tinbergen.policy.judgment.path import Rates, check_intention, judgment_path, warn_of_sample
from tinbergen.policy.judgment.rate import RateProblem, Reading, differentiate_rates

_NO_ERROR = 1e-9


def judge(
    source: Model | Run,
    data: Observations | None = None,
    *,
    reading: Reading = "live",
    alpha: float = 0.05,
    judgment: Any = None,
    intend: float | None = None,
    model: Model | None = None,
) -> xr.Dataset:
    """Test each quarter's judgment against optimal policy, and move it no further than needed.

    The decisions hold only if the model and its loss are right.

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
        TinbergenError: If the estimate is on a boundary, where there is no test.
    """
    check_choice("reading", reading, Reading)
    critical = critical_value(alpha)
    target = state_space_of(source, data, model)
    problem = RateProblem.of(target)
    path = judgment_path(problem, judgment)
    if intend is not None:
        check_intention(problem, intend)
    elif np.isnan(path).all():
        raise TinbergenError(
            f"no observable is the instrument {target.model.policy.instruments[0]} or a multiple "
            "of it, so there is no observed rate to judge",
            "Give the rates to judge with --judgment or `judgment=`.",
            Place(target.model.name),
        )
    warn_of_sample(problem)

    run = estimate(target.model, target.data, method="ml") if isinstance(source, Model) else source
    paper = reading == "paper"
    uncertainty = run_uncertainty(run, "hessian" if paper else "sandwich")
    if run.attrs["method"] != "ml":
        warn(
            f"this run is Bayesian, so the test rests on {uncertainty.basis}, and the prior is in "
            "it. For the test by maximum likelihood, give the model or a run of the method 'ml'."
        )
    with progress("Differentiating the optimal rate", 1):
        optimal, slopes = differentiate_rates(
            problem, uncertainty.parameters, smoothed=paper, hold_states=paper
        )
    se = uncertainty.standard_errors(slopes)
    if se.max() <= _NO_ERROR * np.ptp(optimal):
        warn("no estimated parameter moves the optimal rate, so the test rejects every other rate")

    dates, estimated_on = target.data.scored_labels, run_data(run).scored_labels
    columns = {
        "observed": problem.scale.observed(target.data),
        **decide(path, optimal, se, critical),
    }
    result = xr.Dataset(
        {name: ("date", column) for name, column in columns.items()}, {"date": dates}
    )
    result.update(_summaries(columns["deviation"], dates))
    if intend is not None:
        last = decide(np.array([float(intend)]), optimal[-1:], se[-1:], critical)
        result["intended"] = float(intend)
        result.update({f"intended_{k}": last[k][0] for k in ("statistic", "p_value", "decision")})
    return result.assign_attrs(
        problem.attributes(reading),
        alpha=alpha,
        critical_value=critical,
        basis=uncertainty.basis,
        estimation_sample=f"{estimated_on[0]}:{estimated_on[-1]}",
    )


def decide(judgment: Rates, optimal: Rates, se: Rates, critical: float) -> dict[str, Rates]:
    """The test of each judgment, and the nearest rate that it accepts."""
    reach, gradient = half_width(se, critical), judgment - optimal
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where(gradient == 0, 0.0, gradient / se)
    decision = np.clip(judgment, optimal - reach, optimal + reach)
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


def _summaries(deviation: Rates, dates: list[str]) -> dict[str, Any]:
    """NaN if no quarter has a judgment. If none deviates, the sizes are zero and have no date."""
    sizes = np.abs(deviation)
    judged, moved = sizes[~np.isnan(sizes)], sizes[sizes > 0]
    nothing = 0.0 if len(judged) else np.nan
    return {
        "share_deviating": len(moved) / len(judged) if len(moved) else nothing,
        "largest_deviation": moved.max() if len(moved) else nothing,
        "largest_deviation_date": dates[np.nanargmax(sizes)] if len(moved) else "",
        "mean_deviation": moved.mean() if len(moved) else nothing,
    }
