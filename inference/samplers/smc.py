"""Sequential Monte Carlo with adaptive tempering (Herbst and Schorfheide, 2014).

Particles pass through the densities ``p0^(1 - b) p1^b`` as ``b`` rises from 0 to 1. At each stage:

1. ``b`` rises as far as leaves the weights ``(p1 / p0)^(b' - b)`` an effective share of 60%. The
   mean weight is the ratio of the two densities' integrals, so their product is the evidence.
2. A tenth of the particles are drawn by their weights.
3. Each of those makes ten moves, and every point on the way is a new particle: the waste-free
   scheme of Dau and Chopin (2022).

The particles form groups that share their tuning but never a particle, so that the spread between
the groups measures the error (Durham and Geweke, 2014). Relatives stay next to each other in a
group. Its autocorrelation therefore shows their dependence, as a chain's does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.progress import progress
from tinbergen.inference.density import Coordinates, Geometry
from tinbergen.inference.runs.checkpoint import Checkpoint
from tinbergen.inference.samplers.diagnostics import has_converged
from tinbergen.inference.samplers.mixture import (
    MOST_COMPONENTS,
    effective_count,
    fit_mixture,
    fit_normal,
)
from tinbergen.inference.samplers.moves import Stage, Sweep, Swept, sweep
from tinbergen.inference.samplers.path import Particles, Path
from tinbergen.inference.samplers.sampling import KeptDraws
from tinbergen.inference.settings import Settings
from tinbergen.numerics.cluster import Scheduler

EFFECTIVE_SHARE = 0.6
WALK = 10
SMALLEST_GROUP = 100
_FEWEST_GROUPS = 8
_MOST_STAGES = 1000
_MOST_SETTLING = 6
_MOST_PRIOR_ROUNDS = 200
_SHARE_OF_PEAKS = 0.1  # of the jumps, which aim at the peaks that the search found


class Layout(NamedTuple):
    """An even number of groups of ``size`` particles, the same number for each chain of the run."""

    groups: int
    size: int

    @classmethod
    def of(cls, settings: Settings) -> "Layout":
        parts = math.ceil(_FEWEST_GROUPS / settings.chains)
        parts += parts * settings.chains % 2
        size = WALK * math.ceil(settings.draws / (parts * WALK))
        return cls(parts * settings.chains, max(size, SMALLEST_GROUP))


class Cloud(NamedTuple):
    """The particles at one temperature, group after group, and what was learnt on the way.

    Attributes:
        acceptance: The chance that each particle's last trajectory had.
        log_evidence: Each group's estimate of the log integral of the tempered density.
        history: For each stage, its temperature, step size, and the mean chances of both moves.
    """

    particles: Particles
    acceptance: Float[np.ndarray, " particle"]
    log_evidence: Float[np.ndarray, " group"]
    history: Float[np.ndarray, "stage 4"]

    @classmethod
    def at_start(cls, particles: Particles, log_evidence: np.ndarray) -> "Cloud":
        count, size = particles.position.shape
        return cls(particles, np.ones(count), log_evidence, np.array([[0, size**-0.25, 1, 1]]))

    @property
    def temperature(self) -> float:
        return float(self.history[-1, 0])

    @property
    def step(self) -> float:
        return float(self.history[-1, 1])

    @property
    def stages(self) -> int:
        return len(self.history) - 1

    def log_weights(self, temperature: float) -> Float[np.ndarray, "group particle"]:
        """What takes the particles to a higher temperature. An invalid one has no weight."""
        is_valid = self.particles.is_valid
        start, end = np.where(is_valid, self.particles.ends.T, 0.0)
        log_weights = np.where(is_valid, (temperature - self.temperature) * (end - start), -np.inf)
        return log_weights.reshape(len(self.log_evidence), -1)

    def effective_share(self, temperature: float) -> float:
        """The effective size of the weights, as a share of the valid particles."""
        weights = softmax(self.log_weights(temperature), axis=1)
        return float(effective_count(weights.ravel()) / self.particles.is_valid.sum())

    def next_temperature(self) -> float:
        """By bisection in the log of the rise, which at first can be tiny."""
        if self.effective_share(1.0) >= EFFECTIVE_SHARE:
            return 1.0
        low, high = max(1e-12 * self.temperature, 1e-100), 1 - self.temperature
        for _ in range(20):
            rise = math.sqrt(low * high)
            is_safe = self.effective_share(self.temperature + rise) >= EFFECTIVE_SHARE
            low, high = (rise, high) if is_safe else (low, rise)
        return self.temperature + low

    def evidence(self) -> tuple[float, float]:
        """The log of the groups' mean evidence, and its standard error."""
        groups = len(self.log_evidence)
        estimate = logsumexp(self.log_evidence) - np.log(groups)
        relative = np.exp(self.log_evidence - estimate)
        return float(estimate), float(relative.std(ddof=1) / np.sqrt(groups))

    def draws(self, settings: Settings) -> KeptDraws:
        """The particles as chains of the length that was asked for."""
        held = np.arange(len(self.acceptance)).reshape(settings.chains, -1)
        kept = held[:, np.arange(settings.draws) * held.shape[1] // settings.draws]
        records = {"lp": self.particles.ends[kept, 1], "acceptance_rate": self.acceptance[kept]}
        return KeptDraws(self.particles.position[kept], records)

    def to_dataset(self) -> xr.Dataset:
        """The ``tempering`` group of a run."""
        names = ("temperature", "step_size", "acceptance_rate", "jump_rate")
        by_stage = {name: ("stage", x) for name, x in zip(names, self.history[1:].T, strict=True)}
        return xr.Dataset({**by_stage, "log_evidence": ("group", self.log_evidence)})


@dataclass(frozen=True)
class Tempering:
    """Takes a cloud along a path, and keeps the checkpoint up to date.

    Attributes:
        start: A normal approximation of ``p0``.
        peaks: Those of the peaks of ``p1`` that are known.
        purpose: Names the random numbers, and the cloud in the checkpoint.
        salt: Makes the random numbers differ from those of another run with the same seed.
        sweep: How a particle moves.
    """

    path: Path
    start: Geometry
    peaks: Sequence[Geometry]
    settings: Settings
    checkpoint: Checkpoint | None = None
    scheduler: Scheduler = None
    purpose: str = "tempering"
    salt: int = 0
    sweep: Sweep = sweep

    def resume(self) -> Cloud | None:
        """The cloud in the checkpoint, if it holds one."""
        form: Any = Cloud(Particles(0, 0, 0), 0, 0, 0)  # type: ignore[arg-type]
        return self.checkpoint.resume_tree(self.purpose, form) if self.checkpoint else None

    def advance(self, cloud: Cloud, temperature: float, size: int, walk: int = WALK) -> Cloud:
        """One stage, which leaves ``size`` particles in each group, in walks of this length."""
        stage, particles, log_evidence = self.select(cloud, temperature, size // walk)
        step, walked = cloud.step, []
        for _ in range(walk):
            walked.append(self.sweep(stage, particles, step))
            particles, step = walked[-1].moved.particles, walked[-1].step

        def walk_after_walk(*steps: np.ndarray) -> np.ndarray:
            return np.stack(steps, axis=1).reshape(-1, *steps[0].shape[1:])

        moved = jax.tree.map(walk_after_walk, *(each.moved for each in walked))
        jump_rate = sum(each.jump_rate for each in walked) / walk
        return self.record(cloud, stage.temperature, Swept(moved, step, jump_rate), log_evidence)

    def select(
        self, cloud: Cloud, temperature: float, count: int
    ) -> tuple[Stage, Particles, np.ndarray]:
        """Weigh the particles, and draw ``count`` from each group. Also gives the new evidence."""
        rng = self.settings.generator(self.purpose, cloud.stages + 1, self.salt)
        log_weights = cloud.log_weights(temperature)
        log_means = logsumexp(log_weights, axis=1) - np.log(log_weights.shape[1])
        weights = softmax(log_weights, axis=1)

        halves = zip(
            np.split(cloud.particles.position, 2), np.split(weights.ravel(), 2), strict=True
        )
        peaks = [_between(self.start, peak, temperature) for peak in self.peaks[:MOST_COMPONENTS]]
        first, second = (fit_mixture(*half).joined(peaks, _SHARE_OF_PEAKS) for half in halves)
        stage = Stage(self.path, temperature, (second, first), rng, self.scheduler)
        chosen = cloud.particles.take(resample(weights, count, rng))
        return stage, chosen, cloud.log_evidence + log_means

    def record(
        self, before: Cloud, temperature: float, swept: Swept, log_evidence: np.ndarray
    ) -> Cloud:
        """The cloud at the end of a stage."""
        row = temperature, swept.step, swept.moved.acceptance.mean(), swept.jump_rate
        cloud = Cloud(*swept.moved, log_evidence, np.vstack([before.history, row]))
        if self.checkpoint is not None:
            self.checkpoint.update_tree(self.purpose, cloud)
        return cloud

    def settle(self, cloud: Cloud) -> Cloud:
        """Further moves of every particle at the posterior, while the groups still disagree."""
        coordinates = Coordinates(self.path.target.priors.values())
        size = len(cloud.acceptance) // len(cloud.log_evidence)
        with progress("Moving the particles until their groups agree", None) as advance:
            while np.sum(cloud.history[:, 0] == 1) <= _MOST_SETTLING:
                positions = cloud.particles.position.reshape(
                    self.settings.chains, -1, len(self.start.centre)
                )
                if has_converged(coordinates.constrain(positions)):
                    break
                cloud = self.advance(cloud, 1.0, size, walk=1)
                advance(1)
        return cloud

    def climb(self) -> Cloud:
        """All the way from the prior, or from the checkpoint, to the posterior."""
        layout = Layout.of(self.settings)
        cloud = self.resume() or self._draw_from_prior(layout)
        with progress("Tempering from the prior", 100) as advance:
            shown = 0
            while cloud.temperature < 1:
                if cloud.stages >= _MOST_STAGES:
                    raise TinbergenError(
                        f"after {_MOST_STAGES} stages the tempering is far from the posterior",
                        "Check the data's units, and narrow any extremely wide prior.",
                    )
                cloud = self.advance(cloud, cloud.next_temperature(), layout.size)
                done = int(100 * cloud.temperature**0.2)  # the temperature rises ever faster
                advance(done - shown)
                shown = done
        return cloud

    def _draw_from_prior(self, layout: Layout) -> Cloud:
        """Draw until half as many are valid as are needed; the evidence starts at their share.

        The prior is not rescaled for its bounds either, so the mass within them counts too.
        """
        target, rng = self.path.target, self.settings.generator(self.purpose, 0)
        priors, count = target.priors.values(), layout.groups * layout.size
        found: list[list[Particles]] = [[] for _ in range(layout.groups)]
        valid = np.zeros(layout.groups, int)
        with progress("Drawing particles from the prior", None) as advance:
            while valid.min() < layout.size / 2 and len(found[0]) < _MOST_PRIOR_ROUNDS:
                draws = np.column_stack([prior.sample(rng, count) for prior in priors])
                tried = self.path.evaluate(Coordinates(priors).unconstrain(draws), self.scheduler)
                for group, rows in enumerate(np.split(np.arange(count), layout.groups)):
                    found[group].append(tried.take(rows[tried.is_valid[rows]]))
                valid += tried.is_valid.reshape(layout).sum(axis=1)
                advance(count)

        attempts = len(found[0]) * layout.size
        if valid.min() < 2:
            raise TinbergenError(
                f"only {valid.sum()} of {attempts * layout.groups:,} draws from the prior have a "
                "unique stable solution and a likelihood, too few for sequential Monte Carlo",
                "Narrow the priors or ask for more draws; or sample one peak, by 'nuts' with "
                "one start.",
                Place(target.model.name),
            )
        groups = [
            _joined(pieces).take(np.arange(layout.size) * total // layout.size)
            for pieces, total in zip(found, valid, strict=True)
        ]
        log_mass = sum(math.log(prior.mass) for prior in priors)
        return Cloud.at_start(_joined(groups), np.log(valid / attempts) + log_mass)


def normal_approximation(positions: np.ndarray) -> Geometry:
    """Of unweighted draws, apart from any that have rounded to a bound."""
    finite = positions[np.isfinite(positions).all(axis=1)]
    return fit_normal(finite, np.ones(len(finite)))


def resample(
    weights: Float[np.ndarray, "group particle"], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Systematic resampling within each group, which keeps the particles' order."""
    chosen = []
    for group, cumulated in enumerate(np.cumsum(weights, axis=1)):
        points = cumulated[-1] * (np.arange(count) + rng.uniform(1e-9, 1 - 1e-9)) / count
        chosen.append(group * len(cumulated) + np.searchsorted(cumulated, points))
    return np.concatenate(chosen)


def _between(start: Geometry, peak: Geometry, temperature: float) -> Geometry:
    """The tempered density, if both its ends were these normals; precisions add."""
    roots = np.linalg.inv([start.scale, peak.scale])
    roots *= np.sqrt([1 - temperature, temperature])[:, None, None]
    # The centre is a least-squares compromise, and QR keeps very unequal widths apart.
    orthogonal, triangle = np.linalg.qr(np.vstack([*roots]))
    scale = np.linalg.inv(triangle)
    pulls = np.concatenate([roots[0] @ start.centre, roots[1] @ peak.centre])
    return Geometry(scale @ orthogonal.T @ pulls, scale)


def _joined(pieces: Sequence[Particles]) -> Particles:
    return Particles(*map(np.concatenate, zip(*pieces, strict=True)))
