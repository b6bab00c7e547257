"""Whole estimations in new processes, beside Dynare's random-walk Metropolis.

Dynare would need hours to show its effective sample size. So its sampler runs here, on our
likelihood, for the steps that an effective draw takes; Dynare gives the time of a step.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import tinbergen as tb
from benchmarks import peers
from benchmarks.chains import PlainPosterior, least_ess, means_agree, run_chains
from benchmarks.commands import command, compiling
from benchmarks.harness import Bench, Finished, Row, agree, empty_cache
from benchmarks.likelihood import catalog_target, start
from benchmarks.table import duration
from tinbergen.inference.density import Geometry, Point
from tinbergen.inference.runs.store import run_target
from tinbergen.inference.samplers.chains import LONGEST_SEGMENT, Sampler
from tinbergen.inference.samplers.diagnostics import summarise
from tinbergen.inference.samplers.metropolis import Metropolis

WANTED_ESS = 1000
FIRST_RUN_DRAWS = 350
"""Draws a chain that take ``three_equation`` past that size."""
WALK_SEGMENTS = {"three_equation": 30, "smets_wouters": 40}


class ShortWalk(Metropolis):
    @staticmethod
    def thin(size: int) -> int:
        """One step in ``size`` is kept, which loses next to nothing: forgetting takes 3 * size."""
        return size


class Estimation(NamedTuple):
    process: Finished
    run: xr.DataTree

    @property
    def ess(self) -> float:
        return least_ess(self.run["summary"].to_dataset())


class Walk(NamedTuple):
    """Dynare's seconds for an effective draw, and those before its first step."""

    peer: str
    seconds: float
    setting_up: float
    note: str


def estimate(bench: Bench, words: list[Any], cache: Mapping[str, str]) -> Estimation:
    with TemporaryDirectory() as folder:
        process = command(bench, ["estimate", *words, "--out", "run.nc"], Path(folder), cache)
        run = tb.load_run(Path(folder) / "run.nc")
    summary = {name: run["summary"][name].to_numpy() for name in ("mean", "mcse_mean")}
    means_agree(summary, bench.remember(f"first-estimate-{words[0]}", lambda: summary))
    return Estimation(process, run)


def random_walk(name: str, segments: int) -> dict[str, Any]:
    """Normal proposals shaped by the Hessian at the mode, their scale tuned as the manual says."""
    target = catalog_target(name)
    optimum = tb.estimate(target.model, target.data, method="mode")["optimum"]
    mode, covariance = optimum["estimate"].to_numpy(), optimum["covariance_hessian"].to_numpy()
    posterior = PlainPosterior(target, Geometry(mode, np.linalg.cholesky(covariance)))
    centre = Point(mode, float(optimum["log_density"]), np.zeros_like(mode))
    chains = run_chains(Sampler(ShortWalk), posterior, centre, LONGEST_SEGMENT, segments)
    summary = summarise(chains.positions, list(target.priors))
    return {
        "mode": mode,
        "value": centre.value,
        "covariance": covariance * chains.records["step_size"].mean() ** 2,
        "steps": chains.positions.size,
        "ess": least_ess(summary),
        **{name: summary[name].to_numpy() for name in ("mean", "mcse_mean")},
    }


def kept_walk(bench: Bench, name: str) -> dict[str, Any]:
    segments = bench.size(WALK_SEGMENTS[name], 2)
    return bench.remember(f"walk-{name}-{segments}", lambda: random_walk(name, segments))


def walks(bench: Bench) -> Iterable[Row]:
    """Make the long walks ahead of the cases that need them. Nothing in them is timed."""
    for name in WALK_SEGMENTS:
        kept_walk(bench, name)
    return []


def dynare_walk(bench: Bench, run: xr.DataTree, search: bool) -> Walk | None:
    """With ``search``, setting up includes the mode and its Hessian."""
    if not peers.has_dynare(bench):
        return None
    target = run_target(run)
    name = target.model.name
    walk = kept_walk(bench, name)
    request = {
        "observations": peers.columns(target.data),
        "names": peers.dynare_names(target.priors),
        "point": walk["mode"],
        "start": start(target),
        "covariance": walk["covariance"],
        "steps": bench.size(500, 10),
        "search": search,
        "seconds": bench.seconds / 4,
    }
    text = peers.dynare_estimation(target.model, target.data)
    dynare = peers.ask_dynare(bench, name, "time_metropolis", text, request)
    assert dynare is not None
    steps = walk["steps"] / walk["ess"]
    note = (
        f"Dynare takes {steps:,.0f} steps of {duration(dynare['seconds'])} (ESS {walk['ess']:,.0f} "
        f"in {walk['steps']:,}); density {agree(walk['value'], dynare['exact'], 1e-9)}; "
        f"{means_agree(run['summary'], walk)}"
    )
    loading = dynare["process_seconds"] - dynare["measuring_seconds"]
    return Walk(dynare["peer"], steps * dynare["seconds"], loading + dynare["search_seconds"], note)


def sampling(bench: Bench) -> Iterator[Row]:
    """We pay for everything from the start of the process; Dynare for its steps alone."""
    with empty_cache() as cache:
        ours = estimate(bench, ["smets_wouters"], cache)
    process = ours.process
    note = f"ESS {ours.ess:,.0f}, {process.peak_gigabytes:.2f} GB"
    yield Row("`estimate smets_wouters`, cold", process.seconds, compiling(process), note=note)
    if walk := dynare_walk(bench, ours.run, search=False):
        work = "`smets_wouters`, an effective draw, compiling included"
        yield Row(work, process.seconds / ours.ess, None, walk.peer, walk.seconds, 400, walk.note)


def first_run(bench: Bench) -> Iterator[Row]:
    """The second process finds the first one's compiled code on disk, and has another seed."""
    words = ["three_equation", "--draws", FIRST_RUN_DRAWS]
    with empty_cache() as cache:
        cold, warm = (estimate(bench, [*words, "--seed", seed], cache) for seed in (0, 1))
    walk = dynare_walk(bench, cold.run, search=True)
    for label, ours in {"cold": cold, "warm": warm}.items():
        if ours.ess < WANTED_ESS and not bench.small:
            raise AssertionError(f"the ESS is only {ours.ess:.0f}; raise FIRST_RUN_DRAWS")
        work = f"`three_equation`, a new process to ESS {WANTED_ESS:,}, {label}"
        row = Row(work, ours.process.seconds, compiling(ours.process), note=f"ESS {ours.ess:,.0f}")
        if walk:
            theirs = walk.setting_up + WANTED_ESS * walk.seconds
            row = row._replace(peer=walk.peer, theirs=theirs, target=60 if ours is cold else None)
            if ours is cold:
                setting_up = f"its mode is ready after {duration(walk.setting_up)}"
                row = row._replace(note=f"{row.note}; {walk.note}; {setting_up}")
        yield row
