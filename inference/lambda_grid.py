"""The evidence for each weight on the model: how misspecified the data say that it is."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tinbergen.base.cluster import Scheduler, map_tasks
from tinbergen.base.errors import TinbergenError, TinbergenWarning, suggest, warn
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.compare import check_same_data
from tinbergen.inference.estimate import estimate
from tinbergen.inference.runs.store import Run, check_run, run_data
from tinbergen.models.model import Model
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.target import Target

USUAL_LAMBDAS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 5.0, 10.0, math.inf)
_METHODS = ("nuts", "metropolis", "gibbs", "mode")


class Sweep(NamedTuple):
    """The table that ``lambda_grid`` returns, and the run at each lambda."""

    table: xr.Dataset
    runs: dict[float, Run]


def lambda_grid(
    model: Model | DsgeVar,
    data: Observations,
    lambdas: Iterable[float] | None = None,
    *,
    state_space: bool | Run = True,
    method: str = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
) -> xr.Dataset:
    """Estimate the DSGE-VAR at each lambda and compare the evidence. All share one compilation.

    Args:
        model: A model, or a ``DsgeVar`` to choose the lags and the form.
        data: From ``load_data``, with a presample of at least the lags.
        lambdas: Numbers, ``inf`` among them. By default those of 0.25, 0.5, 0.75, 1, 1.5, 2, 5, 10
            and ``inf`` that give a proper prior.
        state_space: Whether to estimate the model itself beside them; or a run of it, which must
            have scored the same dates.
        method: As for ``estimate``. With "mode" the evidence is Laplace's approximation.
        scheduler: The address of a Dask scheduler, or a client, whose workers take a lambda each.

    Returns:
        Along ``lambda``: ``log_evidence`` and its standard error ``se``; the ``posterior_odds``
        against the best lambda; the ``probability`` from equal prior odds; and by ``parameter``
        the posterior's ``mean``, ``sd``, ``q05``, ``q95``, ``ess_bulk`` and ``r_hat``, or the
        mode's ``estimate``. For the model itself: ``state_space_log_evidence``, ``state_space_se``
        and ``state_space_odds``. The attribute ``best_lambda`` has the highest evidence.
    """
    options = {"method": method, "draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    return sweep(model, data, lambdas, state_space, options, scheduler).table


def sweep(
    model: Model | DsgeVar,
    data: Observations,
    lambdas: Iterable[float] | None,
    state_space: bool | Run,
    options: Mapping[str, Any],
    scheduler: Scheduler = None,
) -> Sweep:
    """``lambda_grid`` with the runs kept. ``options`` go to ``estimate``."""
    if (method := options.get("method", "nuts")) not in _METHODS:
        cause = f"the method '{method}' gives no evidence for a lambda"
        raise TinbergenError(cause, suggest(str(method), _METHODS))
    relaxed = model if isinstance(model, DsgeVar) else DsgeVar(model)
    target = relaxed.target(data)
    values = _values(target, lambdas)
    targets: dict[str, Target] = {f"lambda = {v:g}": target.at_lambda(v) for v in values}
    if isinstance(state_space, Run):
        check_run(state_space)
        check_same_data(run_data(state_space), target.data, "the state-space run and the DSGE-VAR")
    elif state_space:
        targets["the state-space model"] = target_of(relaxed.model, data)
    warn_if_far(target.model.at(target.model.start), target.data)

    # The targets are shared, so that a worker unpacks them together and compiles once for all.
    shared = list(targets.values()), dict(options)
    with progress("Estimating at each lambda", len(targets)) as advance:
        runs = map_tasks(
            _estimate, shared, range(len(targets)), scheduler=scheduler, on_progress=advance
        )
    problems = [
        f"{label}: {problem}"
        for label, run in zip(targets, runs, strict=True)
        for problem in json.loads(run.attrs["warnings"])
    ]
    by_lambda = dict(zip(values, runs, strict=False))
    beside = state_space if isinstance(state_space, Run) else runs[-1] if state_space else None
    table = _table(by_lambda, beside)
    table.attrs |= {
        "model": target.model.name,
        "lags": relaxed.lags,
        "restricted": int(relaxed.restricted),
        "why_unrestricted": relaxed.why_unrestricted,
        "smallest_lambda": target.smallest_lambda,
        "sample": f"{target.data.scored_labels[0]}:{target.data.scored_labels[-1]}",
        "warnings": json.dumps(problems),
    }
    for problem in problems:
        warn(problem)
    return Sweep(table, by_lambda)


def _values(target: DsgeVarTarget, lambdas: Iterable[float] | None) -> list[float]:
    if lambdas is None:
        return [value for value in USUAL_LAMBDAS if value > target.smallest_lambda]
    try:
        values = sorted({float(value) for value in np.atleast_1d([*lambdas])})
    except (TypeError, ValueError):
        values = []
    if not values or np.isnan(values).any():
        fix = "Give a list of numbers, such as [0.5, 1, float('inf')]."
        raise TinbergenError(f"cannot use {lambdas!r} as values of lambda", fix)
    return values


def _estimate(shared: tuple[list[Target], dict[str, Any]], index: int) -> Run:
    targets, options = shared
    has_free_var = targets[index].settings.get("lambda") not in (None, "inf")
    if options.get("method") == "gibbs" and not has_free_var:
        options = options | {"method": "nuts"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TinbergenWarning)
        return estimate(targets[index], **options)


def _table(runs: Mapping[float, Run], state_space: Run | None) -> xr.Dataset:
    evidence = np.array([_evidence(run) for run in runs.values()])
    if np.isnan(evidence[:, 0]).all():
        cause = json.loads(next(iter(runs.values())).attrs["warnings"])[-1]
        raise TinbergenError(f"no lambda has an evidence: {cause}", "Sample with more draws.")
    best = int(np.nanargmax(evidence[:, 0]))
    odds = np.exp(evidence[:, 0] - evidence[best, 0])
    table = xr.concat([_parameters(run) for run in runs.values()], "lambda").assign(
        log_evidence=("lambda", evidence[:, 0]),
        se=("lambda", evidence[:, 1]),
        posterior_odds=("lambda", odds),
        probability=("lambda", odds / np.nansum(odds)),
    )
    if state_space is not None:
        value, error = _evidence(state_space)
        table["state_space_log_evidence"], table["state_space_se"] = value, error
        with np.errstate(over="ignore"):
            table["state_space_odds"] = np.exp(value - evidence[best, 0])
    estimator = next(iter(runs.values()))["evidence"].attrs["estimator"]
    table.attrs = {"best_lambda": list(runs)[best], "estimator": estimator}
    return table.assign_coords({"lambda": list(runs)})


def _evidence(run: Run) -> tuple[float, float]:
    values = dict(run["evidence"].items()) if "evidence" in run.children else {}
    return float(values.get("log_evidence", np.nan)), float(values.get("bridge_se", np.nan))


def _parameters(run: Run) -> xr.Dataset:
    if "summary" in run.children:
        return run["summary"].to_dataset()[["mean", "sd", "q05", "q95", "ess_bulk", "r_hat"]]
    return run["optimum"].to_dataset()[["estimate"]]
