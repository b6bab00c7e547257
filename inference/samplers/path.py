"""The densities ``p0^(1 - b) p1^b`` between a start and a posterior, and trajectories on them.

``p1`` is the posterior kernel, ``p0`` the prior or an earlier posterior kernel, and ``b`` the
temperature. All are densities of the unconstrained coordinates. This is the only part of
sequential Monte Carlo that evaluates the model, so it alone is compiled and shared out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.inference.density import Coordinates, named
from tinbergen.models.priors import log_prior
from tinbergen.models.targets.target import Target
from tinbergen.numerics.cluster import Scheduler, connect, map_tasks
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.runtime import current_devices, current_platform

MOST_SCALES = 64  # one shape for any mixture, so that nothing is compiled again
_CPU_CHUNK, _GPU_CHUNK = 8, 1024


class Particles(NamedTuple):
    """Positions, with ``log p0`` and ``log p1`` and their gradients; -inf and zero if invalid."""

    position: Float[Any, "*particle parameter"]
    ends: Float[Any, "*particle 2"]
    gradients: Float[Any, "*particle 2 parameter"]

    @property
    def is_valid(self) -> np.ndarray:
        return np.isfinite(self.ends).all(axis=-1)

    def log_density(self, temperature: float) -> np.ndarray:
        ends = np.where(self.is_valid[..., None], self.ends, 0.0)
        return np.where(self.is_valid, ends @ [1 - temperature, temperature], -np.inf)

    def take(self, index: Any) -> "Particles":
        return Particles(*(field[index] for field in self))

    def replaced(self, where: np.ndarray, others: "Particles") -> "Particles":
        """These particles, but the ``others`` at the places marked."""
        copy = Particles(*map(np.array, self))
        for field, new in zip(copy, others, strict=True):
            field[where] = new[where]
        return copy


class Launch(NamedTuple):
    """Where trajectories begin. Each takes steps of ``step * scales[scale] @ momentum``."""

    position: Float[Any, "*particle parameter"]
    gradient: Float[Any, "*particle parameter"]
    momentum: Float[Any, "*particle parameter"]
    step: Float[Any, "*particle"]
    scale: Any


class Course(NamedTuple):
    """What all trajectories of a batch share."""

    temperature: Any
    leapfrogs: Any
    scales: Float[Any, "scale parameter parameter"]


class Path(NamedTuple):
    """From the posterior of ``origin``, or else from the prior, to the posterior of ``target``."""

    target: Target
    origin: Target | None = None

    def at(self, position: Float[Array, " parameter"]) -> Particles:
        """One particle. It is valid only if both densities and both gradients are finite."""
        coordinates = Coordinates(self.target.priors.values())

        def kernel(position: Array, target: Target, with_data: bool) -> Array:
            parameters = named(self.target, coordinates.constrain(position, jnp))
            value = log_prior(target.priors, parameters)
            value += coordinates.log_derivatives(position, jnp).sum()
            return value + target.log_likelihood(parameters) if with_data else value

        evaluate = jax.value_and_grad(kernel)
        start = evaluate(position, self.origin or self.target, self.origin is not None)
        ends, gradients = map(jnp.stack, zip(start, evaluate(position, self.target, True)))  # noqa: B905
        is_valid = jnp.isfinite(ends).all() & jnp.isfinite(gradients).all()
        ends, gradients = jnp.where(is_valid, ends, -jnp.inf), jnp.where(is_valid, gradients, 0.0)
        return Particles(position, ends, gradients)

    def evaluate(self, positions: np.ndarray, scheduler: Scheduler = None) -> Particles:
        """Particles at these positions: the ends of trajectories that stand still."""
        count, size = positions.shape
        still = np.zeros_like(positions)
        launch = Launch(positions, still, still, np.zeros(count), np.zeros(count, int))
        return self.follow(Course(1.0, 1, np.eye(size)[None]), launch, scheduler)[0]

    def follow(
        self, course: Course, launch: Launch, scheduler: Scheduler = None
    ) -> tuple[Particles, np.ndarray]:
        """Where each trajectory ends, and its momentum there: on all devices, or on workers."""
        with connect(scheduler) as client:
            if client is None:
                return _on_devices(self, (course, launch))
            # Cut between chunks, so that no particle's rounding depends on the number of workers.
            count, threads = len(launch.step), max(sum(client.nthreads().values()), 1)
            length = _CPU_CHUNK * -(-count // (_CPU_CHUNK * threads))
            tasks = [
                (course, Launch(*(field[first : first + length] for field in launch)))
                for first in range(0, count, length)
            ]
            parts = map_tasks(_on_devices, self, tasks, scheduler=client)
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def trajectory(shared: tuple[Path, Course], launch: Launch) -> tuple[Particles, Array]:
    """Hamilton's equations by leapfrog steps (Neal, 2011). Invalid ground is crossed as if flat."""
    path, course = shared
    stride = launch.step * course.scales[launch.scale]
    blend = jnp.stack([1 - course.temperature, course.temperature])

    def leapfrog(_: Array, state: tuple[Particles, Array, Array]) -> tuple[Particles, Array, Array]:
        particle, momentum, gradient = state
        momentum += gradient @ stride / 2
        particle = path.at(particle.position + stride @ momentum)
        gradient = blend @ particle.gradients
        return particle, momentum + gradient @ stride / 2, gradient

    blank = Particles(launch.position, jnp.zeros(2), jnp.zeros((2, len(launch.position))))
    first = blank, launch.momentum, launch.gradient
    return jax.lax.fori_loop(0, course.leapfrogs, leapfrog, first)[:2]


def _on_devices(path: Path, task: tuple[Course, Launch]) -> tuple[Particles, np.ndarray]:
    """The last trajectory fills up the chunks, so that all batches share their compiled code."""
    course, launch = task
    count, chunk = len(launch.step), _CPU_CHUNK if current_platform() == "cpu" else _GPU_CHUNK
    rows = np.minimum(np.arange(count + -count % (chunk * len(current_devices()))), count - 1)
    scales = np.pad(course.scales, ((0, MOST_SCALES - len(course.scales)), (0, 0), (0, 0)))
    course = Course(np.float64(course.temperature), np.int64(course.leapfrogs), scales)
    filled = Launch(*(field[rows] for field in launch))
    results = map_chunks(trajectory, (path, course), filled, chunk=chunk)
    return jax.tree.map(lambda field: field[:count], results)
