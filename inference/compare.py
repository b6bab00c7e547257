"""Comparing the evidence of runs, where that means something."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import Run, check_run, distinct_names, run_data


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
    """
    named = _by_name(runs)
    for name, run in named.items():
        if "evidence" not in run.children or not np.isfinite(run["evidence/log_evidence"]):
            raise TinbergenError(
                f"the run '{name}' has no log evidence",
                "Sample its posterior. Maximum likelihood and an irregular mode give none.",
            )
    (first_name, first), *others = ((name, run_data(run)) for name, run in named.items())
    for name, data in others:
        check_same_data(first, data, f"'{first_name}' and '{name}'")

    def column(variable: str) -> np.ndarray:
        groups = (dict(run["evidence"].items()) for run in named.values())
        return np.array([group.get(variable, np.nan) for group in groups], float)

    estimators = [run["evidence"].attrs["estimator"] for run in named.values()]
    if len(set(estimators)) > 1:
        warn("some of these are Laplace approximations, which can be off by a log point or more")
    factors = column("log_evidence") - column("log_evidence").max()
    columns = {
        "log_evidence": column("log_evidence"),
        "se": column("bridge_se"),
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
    names = distinct_names([run.attrs["model_name"] for run in values])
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
    ours = dict(zip(first.names, first.values[first.presample :].T, strict=True))
    unmatched = []
    for name, series in zip(second.names, second.values[second.presample :].T, strict=True):
        twins = [key for key, own in ours.items() if np.allclose(own, series, 1e-9, 1e-12, True)]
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
            f"{pair} condition on presamples of {first.presample} and {second.presample} quarters, "
            "which tends to favour the longer"
        )
