"""Comparing the evidence of runs, where that means something."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import (
    Run,
    check_run,
    distinct_names,
    run_data,
    run_evidence,
    run_evidence_se,
    run_left_out,
    run_name,
    same_values,
    scored_series,
)


def compare_evidence(runs: Mapping[str, Run] | Iterable[Run]) -> xr.Dataset:
    """The evidence of several runs on the same data, and their posterior probabilities.

    Args:
        runs: Runs by the names to give them, or a list, which is named after the models.

    Returns:
        Along ``run``: ``log_evidence``, its standard error ``se`` and its ``estimator``; the
        ``log_bayes_factor`` against the best; the ``probability`` from equal prior odds; and
        ``prior_valid_share``, which is reported and not used.

    Raises:
        TinbergenError: If the runs scored different dates or data, or one has no evidence.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(model)
        >>> run = tb.estimate(model, data, method="mode")
        >>> stickier = tb.load_model("three_equation", set={"xi_p": 0.93})
        >>> runs = {"base": run, "stickier": tb.estimate(stickier, data, method="mode")}
        >>> tb.compare_evidence(runs)["log_bayes_factor"].round(1).to_series().to_dict()
        {'base': -4.7, 'stickier': 0.0}
    """
    named = _by_name(runs)
    for name, run in named.items():
        if not np.isfinite(run_evidence(run)):
            raise TinbergenError(
                f"the run '{name}' has no log evidence",
                "Sample its posterior. Maximum likelihood and an irregular mode give none.",
            )
    first, *others = named
    for other in others:
        check_same_data(run_data(named[first]), run_data(named[other]), f"'{first}' and '{other}'")
        if run_left_out(named[first]) != run_left_out(named[other]):
            raise TinbergenError(
                f"'{first}' and '{other}' leave out different observations, at the lower bound or "
                "by exclusion, so their evidence cannot be compared",
                "Estimate both with the same periods at the bound, and the same --exclude.",
            )

    def column(variable: str) -> np.ndarray:
        return np.array([run_evidence(run, variable) for run in named.values()])

    estimators = [run["evidence"].attrs["estimator"] for run in named.values()]
    if "laplace" in estimators and len(set(estimators)) > 1:
        warn("some of these are Laplace approximations, which can be off by a log point or more")
    factors = column("log_evidence") - column("log_evidence").max()
    columns = {
        "log_evidence": column("log_evidence"),
        "se": [run_evidence_se(run) for run in named.values()],
        "estimator": estimators,
        "log_bayes_factor": factors,
        "probability": np.exp(factors) / np.exp(factors).sum(),
        "prior_valid_share": column("prior_valid_share"),
    }
    return xr.Dataset({k: ("run", v) for k, v in columns.items()}, coords={"run": list(named)})


def _by_name(runs: Mapping[str, Run] | Iterable[Run]) -> dict[str, Run]:
    listed = [runs] if isinstance(runs, Run) else runs
    values = list(listed.values() if isinstance(listed, Mapping) else listed)
    if len(values) < 2:
        raise TinbergenError(
            "a comparison needs at least two runs", "Give a list or a dict of them."
        )
    for run in values:
        check_run(run)
    if isinstance(listed, Mapping):
        return dict(listed)
    names = distinct_names([run_name(run) for run in values])
    return dict(zip(names, values, strict=True))


def check_same_data(first: Observations, second: Observations, pair: str) -> None:
    """Raise unless both score the same quarters of the same series, whatever their names.

    ``pair`` names the two in the message.
    """
    if first.scored_labels != second.scored_labels:
        spans = (f"{data.scored_labels[0]}:{data.scored_labels[-1]}" for data in (first, second))
        raise TinbergenError(
            f"{pair} scored different dates ({' and '.join(spans)}), so their evidence cannot be "
            "compared",
            "Estimate both with the same sample.",
        )
    ours, unmatched = scored_series(first), []
    for name, series in scored_series(second).items():
        twins = [key for key, own in ours.items() if same_values(own, series)]
        if twins:
            del ours[twins[0]]
        else:
            unmatched.append(name)
    if differing := sorted({*ours, *unmatched}):
        raise TinbergenError(
            f"{pair} scored different data ({', '.join(differing)}), so their evidence cannot be "
            "compared",
            "Estimate both on the same series, transformed in the same way.",
        )
    if first.presample != second.presample:
        warn(
            f"{pair} condition on presamples of {first.presample} and {second.presample} "
            f"{first.frequency.periods}, which tends to favour the longer"
        )
