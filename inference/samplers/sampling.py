"""From a first geometry to posterior draws: warm-up in stages, then draws until convergence.

Warm-up has three stages. After each of the first two, the draws of all chains are pooled to refit
the chart; the third settles the step size and runs on into the draws that are kept.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpyro.infer.util import ParamInfo

from tinbergen.base.progress import progress
from tinbergen.inference.chart import Chart
from tinbergen.inference.density import (
    ChainDraws,
    Density,
    Geometry,
    Posterior,
    Records,
    one_by_one,
)
from tinbergen.inference.runs.checkpoint import Checkpoint, Walk
from tinbergen.inference.samplers.chains import (
    LONGEST_SEGMENT,
    Sampler,
    advance_chains,
    start_chains,
)
from tinbergen.inference.samplers.diagnostics import has_converged
from tinbergen.inference.samplers.warmup import refit_chart
from tinbergen.inference.settings import Settings
from tinbergen.numerics.cluster import Scheduler
from tinbergen.numerics.minimise import Point

_LAST_STAGE = 2


class KeptDraws(NamedTuple):
    """The kept draws in unconstrained coordinates, and what the sampler recorded of each."""

    positions: ChainDraws
    records: Records


def sample(
    density: Density,
    sampler: Sampler,
    peaks: Sequence[Geometry],
    settings: Settings,
    checkpoint: Checkpoint,
    scheduler: Scheduler,
) -> KeptDraws:
    """Run the chains from points scattered around the peaks, in turn, or from the checkpoint."""
    driver = _Driver(density, sampler, settings, checkpoint, scheduler)
    fresh = driver.begin(0, Chart.straight(peaks[0]), scatter(density, peaks, settings))
    walk = checkpoint.resume(fresh)
    discarded = driver.stage_lengths[_LAST_STAGE]
    with progress("Sampling", settings.warmup + settings.draws) as advance:
        advance(sum(driver.stage_lengths[: walk.stage]) + walk.length)
        while walk.stage < _LAST_STAGE:
            walk = driver.extend(walk, driver.stage_lengths[walk.stage], advance)
            walk = driver.next_stage(walk)
        walk = driver.extend(walk, discarded + settings.draws, advance)

    count = settings.draws
    while True:
        draws = _kept(walk.chart, walk.records(discarded, discarded + count))
        if count >= settings.most_draws:
            return draws
        if has_converged(density.coordinates.constrain(draws.positions)):
            return draws
        more = min(settings.draws // 2, settings.most_draws - count)
        count += more
        with progress(f"Not yet converged: going on to {count} draws a chain", more) as advance:
            walk = driver.extend(walk, discarded + count, advance)


def _kept(chart: Chart, records: Records) -> KeptDraws:
    z = records.pop("z")
    if "lp" in records:  # of the position, and not of z
        records["lp"] = records["lp"] - chart.log_jacobian(z)
    return KeptDraws(chart.position(z), records)


def scatter(
    density: Density, peaks: Sequence[Geometry], settings: Settings, count: int | None = None
) -> list[Point]:
    """Valid starts, by default one a chain, twice as widely spread as the posterior at a peak."""
    size, rng = len(peaks[0].centre), settings.generator("chains")

    def start(geometry: Geometry) -> Point:
        peak = density.unconstrained(geometry.centre)
        for spread in 2.0 * 0.9 ** np.arange(100):
            point = density.unconstrained(geometry.position(spread * rng.normal(size=size)))
            # At this spread a normal density lies about ``2 size`` log points below its peak.
            if point.value > peak.value - 3 * size - 10:
                return point
        return peak

    return [start(peaks[chain % len(peaks)]) for chain in range(count or settings.chains)]


class _Driver:
    """Starts and extends walks, and keeps the checkpoint up to date."""

    def __init__(
        self,
        density: Density,
        sampler: Sampler,
        settings: Settings,
        checkpoint: Checkpoint,
        scheduler: Scheduler,
    ) -> None:
        self._density, self._sampler, self._settings = density, sampler, settings
        self._checkpoint, self._scheduler = checkpoint, scheduler
        first, second = settings.warmup // 4, settings.warmup // 2
        self.stage_lengths = (first, second, settings.warmup - first - second)
        # Segments are short enough to answer Ctrl-C, and long enough to hide a scheduler's delay.
        self._seconds_wanted = 1.0 if scheduler is None else 10.0
        self._segment_length = 5

    def begin(self, stage: int, chart: Chart, points: list[Point]) -> Walk:
        """Fresh chains at these points."""
        z, values, gradients = chart.whiten(Point._make(map(np.array, zip(*points, strict=True))))
        states = start_chains(
            self._sampler,
            Posterior(self._density.target, chart),
            self._settings.keys(len(points), "chains", stage + 1),
            ParamInfo(z, -values, -gradients),
            self.stage_lengths[stage] * self._sampler.thin(len(chart.centre)),
        )
        return Walk(stage, chart, jax.device_get(states))

    def next_stage(self, walk: Walk) -> Walk:
        """The same chains, in the chart that this stage's draws suggest."""
        z = walk.records()["z"] if walk.length else walk.states.z[:, None]
        points = one_by_one(self._density.unconstrained(walk.chart.position(z[:, -1])))
        # The first draws of all still remember where the chains started.
        burn_in = z.shape[1] // 3 if walk.stage == 0 else 0
        settled = z[:, burn_in:].reshape(-1, z.shape[-1])
        return self.begin(walk.stage + 1, refit_chart(self._density, walk.chart, settled), points)

    def extend(self, walk: Walk, length: int, advance: Callable[[int], None]) -> Walk:
        """Run segments until the stage has ``length`` draws."""
        posterior = Posterior(self._density.target, walk.chart)
        remaining = length - walk.length
        while remaining > 0:
            count, began = min(self._segment_length, remaining), time.monotonic()
            segment = advance_chains(self._sampler, posterior, walk.states, count, self._scheduler)
            affordable = count * self._seconds_wanted / max(time.monotonic() - began, 1e-6)
            self._segment_length = int(np.clip(affordable, 1, LONGEST_SEGMENT))
            walk = walk._replace(states=segment.states, pieces=(*walk.pieces, segment.records))
            self._checkpoint.update(walk)
            remaining -= count
            advance(count)
        return walk
