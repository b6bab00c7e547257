"""The same work on a GPU and on the CPU: the answers must agree, and both are timed."""

import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

import tinbergen as tb
from benchmarks.chains import least_ess, means_agree
from benchmarks.growth import grid, stand_in_run
from benchmarks.harness import Bench, Row, Timed, agree, timed
from benchmarks.likelihood import catalog_target
from benchmarks.rules import scattered_draws
from tinbergen.inference.density import Density
from tinbergen.numerics.runtime import select_device

Result = TypeVar("Result")


def gpu(bench: Bench) -> Iterator[Row]:
    try:
        select_device(bench.device)
    except ValueError as error:
        print(f"Skipping the case gpu: {error}", file=sys.stderr)
        return
    yield likelihoods(bench)
    yield estimate(bench)
    yield rules(bench)


def on_both(bench: Bench, work: Callable[[], Result]) -> list[Result]:
    """The result on the device under test, then that on the CPU."""
    results = []
    for platform in bench.device, "cpu":
        select_device(platform)
        results.append(work())
    return results


def row(bench: Bench, work: str, device: Timed, cpu: Timed, note: str) -> Row:
    work = f"{work}, on the {bench.device.upper()}"
    return Row(work, device.seconds, device.compiling, "the CPU", cpu.seconds, note=note)


def likelihoods(bench: Bench) -> Row:
    target = catalog_target("three_equation" if bench.small else "smets_wouters")
    points = np.column_stack([*scattered_draws(target.model, bench.size(8192, 300)).values()])

    def work() -> Timed:
        density = Density(target)
        return timed(lambda: density(points), bench.seconds)

    device, cpu = on_both(bench, work)
    numbers = (np.column_stack([each.result.value, each.result.gradient]) for each in (device, cpu))
    label = f"`{target.model.name}`, {len(points):,} values and gradients"
    return row(bench, label, device, cpu, agree(*numbers, 1e-7))


def estimate(bench: Bench) -> Row:
    """Each device has its own default chains, so the time is for an effective draw."""
    target = catalog_target("three_equation" if bench.small else "smets_wouters")
    options = {"chains": 2, "draws": 200, "warmup": 80} if bench.small else {}

    def work() -> Timed:
        began = time.perf_counter()
        run = tb.estimate(target.model, target.data, **options)
        seconds = time.perf_counter() - began
        return Timed(run, seconds / least_ess(run["summary"].to_dataset()), None)

    device, cpu = on_both(bench, work)
    agree(device.result["optimum"]["log_density"], cpu.result["optimum"]["log_density"], 1e-7)
    evidence = [each.result["evidence"] for each in (device, cpu)]
    means_agree(*({"mean": each["bridge"], "mcse_mean": each["bridge_se"]} for each in evidence))
    note = means_agree(device.result["summary"], cpu.result["summary"])
    label = f"`{target.model.name}`, an effective draw, compiling included"
    return row(bench, label, device, cpu, note)


def rules(bench: Bench) -> Row:
    run, candidates = stand_in_run(bench.size(1000, 8)), grid(bench.size(500, 20))
    device, cpu = on_both(
        bench, lambda: timed(lambda: tb.rule_losses(run, candidates), bench.seconds)
    )
    # A rule with no equilibrium has no finite loss, and must have none on both.
    losses = (np.nan_to_num(each.result["loss"], nan=-1, posinf=-2) for each in (device, cpu))
    label = f"`rule_losses`, {cpu.result['loss'].size:,} points"
    return row(bench, label, device, cpu, agree(*losses, 1e-7))
