"""The moves of sequential Monte Carlo. Each leaves the tempered density as it is.

A Hamiltonian trajectory explores the peak that a particle is on, and a jump takes it to any peak.
Both are guided by a mixture of normals. A particle's guide was fitted to the other half of the
particles, since one fitted to the particle itself would bias the evidence.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from tinbergen.inference.samplers.mixture import Mixture, Rows
from tinbergen.inference.samplers.path import Course, Launch, Particles, Path
from tinbergen.numerics.cluster import Scheduler

_LENGTH = 1.3  # of a trajectory, in standard deviations: after pi / 2 a normal forgets its start
_MOST_LEAPFROGS = 10
_WANTED_ACCEPTANCE, _LEAST_ACCEPTANCE = 0.7, 0.3


class Stage(NamedTuple):
    """The density that particles move on, and the guides of their first and second half."""

    path: Path
    temperature: float
    guides: tuple[Mixture, Mixture]
    rng: np.random.Generator
    scheduler: Scheduler

    def by_half(self, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
        """``function(guide, *rows)`` for each half of the rows, joined again."""
        halves = zip(self.guides, *(np.array_split(array, 2) for array in arrays), strict=True)
        return np.concatenate([function(*arguments) for arguments in halves])

    def accept(self, current: Particles, proposed: Particles, log_ratio: np.ndarray) -> "Moved":
        """The Metropolis-Hastings test."""
        chance = _chance(log_ratio)
        is_accepted = self.rng.uniform(size=len(chance)) < chance
        return Moved(current.replaced(is_accepted, proposed), chance)

    def rise(self, current: Particles, proposed: Particles) -> np.ndarray:
        return proposed.log_density(self.temperature) - current.log_density(self.temperature)


class Moved(NamedTuple):
    """Particles after a move, and the chance that each had of being moved."""

    particles: Particles
    acceptance: np.ndarray


class Swept(NamedTuple):
    """Particles after a move of each kind, the next step size, and the mean chance of a jump."""

    moved: Moved
    step: float
    jump_rate: float


Sweep = Callable[[Stage, Particles, float], Swept]


def sweep(stage: Stage, particles: Particles, step: float) -> Swept:
    """A jump, and then a trajectory."""
    jumped = jump(stage, particles)
    return Swept(*glide(stage, jumped.particles, step), jumped.acceptance.mean())


def jump(stage: Stage, particles: Particles) -> Moved:
    """Propose an independent draw from the guide ``q``, and weigh ``p / q`` there and here."""
    here = particles.position
    there = stage.by_half(lambda guide, rows: guide.sample(stage.rng, len(rows)), here)
    proposed = stage.path.evaluate(there, stage.scheduler)
    log_q_here, log_q_there = (stage.by_half(Mixture.log_density, x) for x in (here, there))
    log_ratio = stage.rise(particles, proposed) + log_q_here - log_q_there
    return stage.accept(particles, proposed, log_ratio)


def glide(
    stage: Stage, particles: Particles, step: float, most_leapfrogs: int = _MOST_LEAPFROGS
) -> tuple[Moved, float]:
    """Hamiltonian Monte Carlo, and a better step size for the next move.

    The mass matrix is that of a component ``k`` of the guide, drawn with a chance ``r(k | x)``
    that favours the nearest. To be reversible, the move's ratio gains ``r(k | x') / r(k | x)``.
    """
    here, rng = particles.position, stage.rng
    components = stage.by_half(lambda guide, rows: _draw_component(guide, rows, rng), here)
    launch = Launch(
        position=here,
        gradient=np.array([1 - stage.temperature, stage.temperature]) @ particles.gradients,
        momentum=rng.normal(size=here.shape),
        step=step * rng.uniform(0.6, 1.4, len(here)),  # no one step suits every region
        scale=components + len(stage.guides[0].shares) * (np.arange(len(here)) >= len(here) / 2),
    )
    leapfrogs = min(math.ceil(_LENGTH / step), most_leapfrogs)
    scales = np.concatenate([guide.scales for guide in stage.guides])
    course = Course(stage.temperature, leapfrogs, scales)
    proposed, momentum = stage.path.follow(course, launch, stage.scheduler)

    with np.errstate(over="ignore", invalid="ignore"):  # a trajectory may have blown up
        kinetic_rise = np.sum(momentum**2 - launch.momentum**2, axis=1) / 2
        energy_fall = stage.rise(particles, proposed) - kinetic_rise
        log_r_there = stage.by_half(_log_chance_of, proposed.position, components)
        log_ratio = energy_fall + log_r_there - stage.by_half(_log_chance_of, here, components)
    better_step = _tuned(step, _chance(energy_fall), proposed.is_valid)
    return stage.accept(particles, proposed, log_ratio), better_step


def _log_chances(guide: Mixture, points: Rows) -> np.ndarray:
    """``log r``: flatter than the components' probabilities, so that overlaps cost few moves."""
    return log_softmax(guide.log_terms(points) / (1 + np.sqrt(points.shape[1])), axis=1)


def _draw_component(guide: Mixture, points: Rows, rng: np.random.Generator) -> np.ndarray:
    log_chances = _log_chances(guide, points)
    return np.argmax(log_chances + rng.gumbel(size=log_chances.shape), axis=1)


def _log_chance_of(guide: Mixture, points: Rows, components: np.ndarray) -> np.ndarray:
    return _log_chances(guide, points)[np.arange(len(points)), components]


def _chance(log_ratio: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.exp(np.minimum(log_ratio, 0.0)))


def _tuned(step: float, acceptance: np.ndarray, is_valid: np.ndarray) -> float:
    """Shorter steps do not keep a trajectory from the edge of determinacy, so that counts less."""
    excess = acceptance.mean() - _LEAST_ACCEPTANCE
    if is_valid.any():
        excess = min(excess, acceptance[is_valid].mean() - _WANTED_ACCEPTANCE)
    return min(step * math.exp(excess), _LENGTH)
