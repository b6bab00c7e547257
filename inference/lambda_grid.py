"""The evidence for each weight on the model: how misspecified the data say that it is."""

import json
import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, require_memory, silenced, suggest, warn
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.compare import check_same_data
from tinbergen.inference.estimate import Estimation, run_bytes
from tinbergen.inference.methods import EVIDENCE_METHODS, METHODS
from tinbergen.inference.runs.store import (
    Run,
    check_run,
    run_data,
    run_evidence,
    run_evidence_se,
    run_left_out,
    run_warnings,
)
from tinbergen.inference.settings import Request
from tinbergen.models.model import Model
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.target import Target
from tinbergen.numerics.cluster import Scheduler, map_tasks

USUAL_LAMBDAS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 5.0, 10.0, math.inf)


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
        draws: How many to keep from each chain. By default 1,000, and more until the chains agree.
        warmup: The draws of each chain that tune the sampler and are discarded.
        chains: How many chains to run.
        seed: The seed of all random numbers.
        scheduler: The address of a Dask scheduler, or a client, whose workers take a lambda each.

    Returns:
        Along ``lambda``: ``log_evidence`` and its standard error ``se``; the ``posterior_odds``
        against the best lambda; the ``probability`` from equal prior odds; and by ``parameter``
        the posterior's ``mean``, ``sd``, ``q05``, ``q95``, ``ess_bulk`` and ``r_hat``, or the
        mode's ``estimate``. For the model itself: ``state_space_log_evidence``, ``state_space_se``
        and ``state_space_odds``. The attribute ``best_lambda`` has the highest evidence.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(tb.DsgeVar(model))
        >>> table = tb.lambda_grid(model, data, [0.5, 5], method="mode", state_space=False)
        >>> table["log_evidence"].round().to_series().to_dict()
        {0.5: -234.0, 5.0: -270.0}
    """
    request = Request(method, draws=draws, warmup=warmup, chains=chains, seed=seed)
    return sweep(model, data, lambdas, state_space, request, scheduler, whole_runs=False).table


def sweep(
    model: Model | DsgeVar,
    data: Observations,
    lambdas: Iterable[float] | None,
    state_space: bool | Run,
    request: Request,
    scheduler: Scheduler = None,
    *,
    whole_runs: bool = True,
) -> Sweep:
    """``lambda_grid`` with its runs. Unless whole, a mode's holds only what the table shows."""
    if request.method not in EVIDENCE_METHODS:
        cause = f"the method '{request.method}' gives no evidence for a lambda"
        raise TinbergenError(cause, suggest(str(request.method), EVIDENCE_METHODS))
    relaxed = model if isinstance(model, DsgeVar) else DsgeVar(model)
    target = target_of(relaxed, data)
    # This refuses what it can of the request, before anything is compiled.
    settings = Estimation(target.at_lambda(2 * target.smallest_lambda), None, request).settings
    values = _values(target, lambdas, run_bytes(target, settings))
    labels = [f"lambda = {value:g}" for value in values]
    targets: list[Target] = [target.at_lambda(value) for value in values]
    if isinstance(state_space, Run):
        check_run(state_space)
        check_same_data(run_data(state_space), target.data, "the state-space run and the DSGE-VAR")
        if any(run_left_out(state_space)):
            cause = "the state-space run leaves out observations that the DSGE-VAR scores"
            raise TinbergenError(cause, "Give a run made without --lower-bound and --exclude.")
    elif state_space:
        labels.append("the state-space model")
        targets.append(target_of(relaxed.model, data))
    warn_if_far(target.model.at(target.model.start), target.data)

    # The targets are shared, so that a worker unpacks them together and compiles once for all.
    shared = targets, request, whole_runs
    with progress("Estimating at each lambda", len(targets)) as advance:
        runs = map_tasks(
            _estimate, shared, range(len(targets)), scheduler=scheduler, on_progress=advance
        )
    problems = [
        f"{label}: {problem}"
        for label, run in zip(labels, runs, strict=True)
        for problem in run_warnings(run)
    ]
    by_lambda = dict(zip(values, runs, strict=False))
    if isinstance(state_space, Run):
        table = _table(by_lambda, state_space)
    else:
        table = _table(by_lambda, runs[-1] if state_space else None)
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


def _values(target: DsgeVarTarget, lambdas: Iterable[float] | None, each_bytes: int) -> list[float]:
    """The distinct lambdas in order, if the runs at all of them fit in memory."""
    if lambdas is None:
        lambdas = [value for value in USUAL_LAMBDAS if value > target.smallest_lambda]
    fix = "Give a list of numbers, such as [0.5, 1, float('inf')]."
    unusable = TinbergenError(f"cannot use {reprlib.repr(lambdas)} as values of lambda", fix)
    if isinstance(lambdas, str) or not np.iterable(lambdas):
        raise unusable

    def require_room(count: int) -> None:
        what = f"the runs at {count:,} or more lambdas"
        require_memory(count * each_bytes, what, "Ask for fewer lambdas, chains or draws.")

    values = set()
    for count, value in enumerate(lambdas, 1):
        if count % 1000 == 0:  # on the way, since a range or a generator may be too long to list
            require_room(count)
        try:
            values.add(float(value))
        except (TypeError, ValueError):
            raise unusable from None
    require_room(len(values))
    if not values or any(map(math.isnan, values)):
        raise unusable
    return sorted(values)


def _estimate(shared: tuple[list[Target], Request, bool], index: int) -> Run:
    targets, request, whole_runs = shared
    has_free_var = targets[index].settings.get("lambda") not in (None, "inf")
    if METHODS[request.method].draws_var and not has_free_var:
        request = request._replace(method="nuts")
    with silenced():  # the run keeps those about its result
        estimation = Estimation(targets[index], None, request)
        if estimation.method.is_point and not whole_runs:
            return estimation.peak()
        return estimation.run()


def _table(runs: Mapping[float, Run], state_space: Run | None) -> xr.Dataset:
    first = next(iter(runs.values()))
    evidence = np.array([run_evidence(run) for run in runs.values()])
    if np.isnan(evidence).all():
        cause = f"no lambda has an evidence: {run_warnings(first)[-1]}"
        raise TinbergenError(cause, "Sample with more draws.")
    best = int(np.nanargmax(evidence))
    odds = np.exp(evidence - evidence[best])
    table = xr.concat([_parameters(run) for run in runs.values()], "lambda").assign(
        log_evidence=("lambda", evidence),
        se=("lambda", [run_evidence_se(run) for run in runs.values()]),
        posterior_odds=("lambda", odds),
        probability=("lambda", odds / np.nansum(odds)),
    )
    if state_space is not None:
        table["state_space_log_evidence"] = run_evidence(state_space)
        table["state_space_se"] = run_evidence_se(state_space)
        with np.errstate(over="ignore"):
            table["state_space_odds"] = np.exp(run_evidence(state_space) - evidence[best])
    estimator = first["evidence"].attrs["estimator"]
    table.attrs = {"best_lambda": list(runs)[best], "estimator": estimator}
    return table.assign_coords({"lambda": list(runs)})


def _parameters(run: Run) -> xr.Dataset:
    if "summary" in run.children:
        return run["summary"].to_dataset()[["mean", "sd", "q05", "q95", "ess_bulk", "r_hat"]]
    return run["optimum"].to_dataset()[["estimate"]]
