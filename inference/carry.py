"""Carry the draws of one posterior to a neighbouring one, or say why that cannot be trusted.

The draws are particles at temperature 0 of the path from the old kernel to the new (Cai et al.,
2021). Weights see only where the old draws are, so what lies elsewhere is looked for first.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.progress import progress
from tinbergen.inference.density import Coordinates, Density
from tinbergen.inference.peaks import Survey, laplace_shares
from tinbergen.inference.samplers.moves import Moved, Swept, glide
from tinbergen.inference.samplers.path import Path
from tinbergen.inference.samplers.smc import (
    EFFECTIVE_SHARE,
    SMALLEST_GROUP,
    WALK,
    Cloud,
    Layout,
    Tempering,
)
from tinbergen.models.priors import log_densities
from tinbergen.models.targets.target import Target

MOST_STAGES = 8  # more would cost over twice a fresh estimation
_LEAST_VALID = 0.2
_MOST_OUTSIDE = 0.002
_PEAK_TO_REACH = 0.01


class TooFar(Exception):
    """The old draws cannot be carried. The message completes "because"."""


class Earlier(NamedTuple):
    """An earlier posterior: its target, its draws chain after chain, and its log evidence.

    Attributes:
        scores: The sum of the periods' log densities at each draw.
        lp: The log density that the sampler recorded at each; NaN if it recorded none.
    """

    target: Target
    parameters: Float[np.ndarray, "draw parameter"]
    scores: Float[np.ndarray, " draw"]
    lp: Float[np.ndarray, " draw"]
    log_evidence: float

    def log_kernel(self) -> Float[np.ndarray, " draw"]:
        """Likelihood times prior. The scores give it free of cost, if they add up to it."""
        kernel = self.scores + np.asarray(_log_priors(self.target, self.parameters))
        if np.allclose(kernel + _log_jacobian(self.target, self.parameters), self.lp, 0, 1e-6):
            return kernel
        return np.asarray(Density(self.target)(self.parameters).value)


def carry(earlier: Earlier, tempering: Tempering, survey: Survey) -> Cloud:
    """The particles at the posterior of ``tempering``'s target."""
    layout, target = Layout.of(tempering.settings), tempering.path.target
    between = replace(tempering, path=Path(target, earlier.target))
    cloud = tempering.resume()
    if cloud is None:
        _check_support(earlier.target, target, survey, tempering.settings.generator("update"))
        cloud = _weigh(earlier, tempering, layout)
        has_one_peak = _count_peaks_reached(cloud, survey) == 1
        effective_share = cloud.particles.is_valid.mean() * cloud.effective_share(1.0)
        if has_one_peak and effective_share >= EFFECTIVE_SHARE:
            cloud = _in_one_step(cloud, tempering, layout)
        elif cloud.next_temperature() < 1:  # The moves on the way need the old density's gradient.
            particles = between.path.evaluate(cloud.particles.position, tempering.scheduler)
            cloud = cloud._replace(particles=particles)

    passing = max(WALK * (layout.size // (4 * WALK)), SMALLEST_GROUP)
    with progress("Tempering from the earlier posterior", None) as advance:
        while cloud.temperature < 1:
            temperature = cloud.next_temperature()
            still_needed = (1 - cloud.temperature) / (temperature - cloud.temperature)
            if cloud.stages + still_needed > MOST_STAGES:
                raise TooFar(f"the posterior moved too far for {MOST_STAGES} stages of tempering")
            if temperature < 1:
                cloud = between.advance(cloud, temperature, passing)
            else:
                cloud = tempering.advance(cloud, 1.0, layout.size)
            advance(1)
    return tempering.settle(cloud)


def _weigh(earlier: Earlier, tempering: Tempering, layout: Layout) -> Cloud:
    """The old draws as particles, with no gradient of their old density."""
    count, target = layout.groups * layout.size, tempering.path.target
    rows = np.arange(count) * len(earlier.parameters) // count
    positions = Coordinates(target.priors.values()).unconstrain(earlier.parameters[rows])
    particles = tempering.path.evaluate(positions, tempering.scheduler)
    if particles.is_valid.reshape(layout).mean(axis=1).min() < _LEAST_VALID:
        raise TooFar("most of the earlier draws are impossible under the new priors and data")

    old = (earlier.log_kernel() + _log_jacobian(target, earlier.parameters))[rows]
    particles = particles._replace(ends=np.column_stack([old, particles.ends[:, 1]]))
    return Cloud.at_start(particles, np.full(layout.groups, earlier.log_evidence))


def _log_jacobian(target: Target, parameters: np.ndarray) -> Float[np.ndarray, " draw"]:
    coordinates = Coordinates(target.priors.values())
    with np.errstate(invalid="ignore"):
        return coordinates.log_derivatives(coordinates.unconstrain(parameters)).sum(axis=1)


@jax.jit
def _log_priors(target: Target, rows: Float[Array, "draw parameter"]) -> Float[Array, " draw"]:
    return jax.vmap(partial(log_densities, target.priors.values()))(rows).sum(axis=1)


def _in_one_step(cloud: Cloud, tempering: Tempering, layout: Layout) -> Cloud:
    """Where the weights are even, few draws are repeated.

    Repeats lie side by side, so a short move of every second particle parts them.
    """
    stage, particles, log_evidence = tempering.select(cloud, 1.0, layout.size)
    chosen = slice(stage.rng.integers(2), None, 2)
    (some, acceptance), step = glide(stage, particles.take(chosen), cloud.step, most_leapfrogs=1)
    for field, new in zip(particles, some, strict=True):
        field[chosen] = new
    swept = Swept(Moved(particles, np.repeat(acceptance, 2)), step, jump_rate=np.nan)
    return tempering.record(cloud, 1.0, swept, log_evidence)


def _check_support(old: Target, new: Target, survey: Survey, rng: np.random.Generator) -> None:
    """No weight can bring draws to where the old prior allowed none."""
    points = Coordinates(new.priors.values()).constrain(survey.mixture().sample(rng, 10_000))
    lower, upper = np.array([prior.support for prior in old.priors.values()]).T
    outside = ((points < lower) | (points > upper)).mean(axis=0)
    if outside.sum() > _MOST_OUTSIDE:
        name = list(new.priors)[outside.argmax()]
        raise TooFar(f"the posterior now reaches values of {name} that its earlier prior ruled out")


def _count_peaks_reached(cloud: Cloud, survey: Survey) -> int:
    """The number of peaks with old draws on them, which must include all that now matter."""
    valid = cloud.particles.take(cloud.particles.is_valid)
    numbers = survey.assign(valid.position, valid.ends[:, 1])
    counts = np.bincount(numbers, minlength=len(survey.peaks))
    for count, share in zip(counts, laplace_shares(survey.peaks), strict=True):
        if share > _PEAK_TO_REACH and count < share * len(numbers) / 10:
            raise TooFar("the posterior has a peak that few or none of the earlier draws lie on")
    return int(np.count_nonzero(counts))
