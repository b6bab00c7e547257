"""Time and memory as the work grows. Each row is set beside a tenth of the same work."""

import resource
import time
from collections.abc import Iterator

import numpy as np
import xarray as xr

import tinbergen as tb
from benchmarks.harness import Bench, Row, Timed, agree, gigabytes, timed
from benchmarks.likelihood import catalog_target, time_gradient
from benchmarks.rules import scattered_draws
from tinbergen.inference.runs.store import new_run
from tinbergen.models.targets import target_of

MOST_GIGABYTES = 2.0


def peak_gigabytes() -> float:
    return gigabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def stand_in_run(draws: int) -> xr.DataTree:
    """A run of ``nk_capital`` whose draws cost nothing to make."""
    target = catalog_target("nk_capital")
    scattered = scattered_draws(target.model, draws)
    posterior = xr.Dataset({k: (("chain", "draw"), v[None]) for k, v in scattered.items()})
    return new_run(target, {"posterior": posterior}, method="nuts", settings={})


def grid(rules: int) -> dict[str, np.ndarray]:
    """About a tenth of these rules are indeterminate, so naming failures is part of the work."""
    return {"psi1": np.linspace(0.8, 3, rules // 10), "rho_R": np.linspace(0, 0.9, 10)}


def tenfold(work: str, small: Timed, large: Timed) -> Row:
    note = (
        f"{large.seconds / small.seconds:.1f} times as long as a tenth; {peak_gigabytes():.2f} GB"
    )
    return Row(work, large.seconds, note=note)


def growth(bench: Bench) -> Iterator[Row]:
    def losses(rules: int, draws: int) -> Timed:
        run = stand_in_run(draws)
        return timed(lambda: tb.rule_losses(run, grid(rules)), bench.seconds / 2)

    rules, draws = bench.size(100, 20), bench.size(400, 8)
    base = losses(rules, draws)
    for shape in (10 * rules, draws), (rules, 10 * draws):
        yield tenfold("`rule_losses`, {:,} rules x {:,} draws".format(*shape), base, losses(*shape))

    short = catalog_target("smets_wouters")
    values = np.tile(short.data.values, (10, 1))
    repeated = tb.Observations.from_array(values, short.data.names, presample=short.data.presample)
    targets = short, target_of(short.model, repeated)
    times = [time_gradient(bench, target, target.log_likelihood) for target in targets]
    yield tenfold(f"`smets_wouters` value and gradient, {len(values):,} quarters", *times)


def ten_million(bench: Bench) -> Iterator[Row]:
    """One call, compiling included. Its last rule is checked against a call for that rule alone."""
    run, rules = stand_in_run(bench.size(4000, 8)), grid(bench.size(2500, 20))
    began = time.perf_counter()
    losses = tb.rule_losses(run, rules)
    seconds, peak = time.perf_counter() - began, peak_gigabytes()
    last = {name: values[-1] for name, values in rules.items()}
    alone = tb.rule_losses(run, [last])["loss"][0]
    agree(losses["loss"].isel(rule=losses["on_grid"].to_numpy())[-1], alone, 1e-10)
    if peak > MOST_GIGABYTES:
        raise AssertionError(f"the peak memory was {peak:.2f} GB")
    work = f"`rule_losses`, {losses['loss'].size:,} points, cold"
    yield Row(work, seconds, note=f"{peak:.2f} GB")
