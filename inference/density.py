"""A target's density as a function of a vector: on the host, and inside a compiled chain.

The vector is the parameters themselves, or their unconstrained coordinates (a *position*), or
``z``, in which the posterior is roughly standard normal.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tinbergen.models.parameters import ParameterVector
from tinbergen.models.priors import Prior, log_densities, log_prior
from tinbergen.models.targets.target import Target
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.minimise import Point, Vector
from tinbergen.numerics.runtime import (
    current_devices,
    current_platform,
    device_for_single_calls,
    on_one_core,
)

Matrix = Float[np.ndarray, "parameter parameter"]
ChainDraws = Float[np.ndarray, "chain draw parameter"]
Records = dict[str, np.ndarray]  # what a sampler keeps, each by [chain, draw, ...]
Positions: TypeAlias = Any  # [..., parameter], in NumPy or JAX
Advance: TypeAlias = Callable[[int], None] | None

_CPU_ROWS = 16
_GPU_CHUNK = 1024
_FEWEST_FOR_GPU = 64  # fewer points than this stay on the CPU

# Users write a huge bound for "none". The prior still enforces it; the map ignores it.
_FAR = 1e5


class Coordinates:
    """Increasing maps, one a parameter: logistic between two bounds, exponential beside one.

    A parameter with no bound is left as it is, or with ``compress`` is the sinh of its coordinate,
    so that an optimiser approaches infinity as fast as it approaches a bound. Methods take arrays
    whose last axis is the parameter, and ``xp=jax.numpy`` where they are traced.
    """

    def __init__(self, priors: Iterable[Prior], *, compress: bool = False) -> None:
        lower, upper = np.array([prior.support for prior in priors], float).T
        has_lower, has_upper = lower > -_FAR, upper < _FAR
        self.lower = np.where(has_lower, lower, -np.inf)
        self.upper = np.where(has_upper, upper, np.inf)
        self._compress = compress
        self._two_sided, self._one_sided = has_lower & has_upper, has_lower ^ has_upper
        self._anchor = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
        self._width = np.where(self._two_sided, upper - lower, 1.0)
        self._sign = np.where(has_lower, 1.0, -1.0)

    def constrain(self, position: Positions, xp: ModuleType = np) -> Positions:
        """The parameters at a position."""
        between = self._width * xp.exp(-xp.logaddexp(0.0, -position))
        beside = self._sign * xp.exp(self._sign * xp.where(self._one_sided, position, 0.0))
        free = xp.sinh(position) if self._compress else position
        return self._anchor + self._choose(between, beside, free, xp)

    def log_derivatives(self, position: Positions, xp: ModuleType = np) -> Positions:
        """The log derivative of each parameter by its coordinate: the terms of the log Jacobian."""
        between = np.log(self._width) - xp.logaddexp(0.0, position) - xp.logaddexp(0.0, -position)
        free = xp.log(xp.cosh(position)) if self._compress else 0.0
        return self._choose(between, self._sign * position, free, xp)

    def log_jacobian_gradient(self, position: Vector) -> Vector:
        """The gradient of the log Jacobian."""
        free = np.tanh(position) if self._compress else 0.0
        return self._choose(-np.tanh(position / 2), self._sign, free, np)

    def unconstrain(self, parameters: Positions, xp: ModuleType = np) -> Positions:
        """The inverse of ``constrain``; not finite on or beyond a bound."""
        offset = parameters - self._anchor
        with np.errstate(divide="ignore", invalid="ignore"):
            between = xp.log(offset) - xp.log(self._width - offset)
            beside = self._sign * xp.log(self._sign * offset)
        return self._choose(between, beside, xp.arcsinh(offset) if self._compress else offset, xp)

    def _choose(
        self, between: Positions, beside: Positions, free: Positions, xp: ModuleType
    ) -> Positions:
        return xp.where(self._two_sided, between, xp.where(self._one_sided, beside, free))


def named(target: Target, vector: np.ndarray | Array) -> ParameterVector:
    """The estimated parameters by name."""
    return ParameterVector(vector, tuple(target.priors))


@jax.jit
def value_and_gradient(
    target: Target, vector: Float[Array, " parameter"], counted: Bool[Array, " #parameter"]
) -> Float[Array, " 1+parameter"]:
    """The log likelihood plus the log priors that are ``counted``, then its gradient.

    A prior that is not counted still bounds its parameter. Optimisers, Hessians and evidence
    estimators all run on this one compiled function.
    """

    def log_density(vector: Array) -> Array:
        priors = log_densities(target.priors.values(), vector)
        priors = jnp.where(jnp.logical_or(counted, priors == -jnp.inf), priors, 0.0)
        return target.log_likelihood(named(target, vector)) + priors.sum()

    value, gradient = jax.value_and_grad(log_density)(vector)
    return jnp.concatenate([value[None], gradient])


def _at_one_of_many(shared: tuple[Target, Array], vector: Array) -> Array:
    target, counted = shared
    return value_and_gradient(target, vector, counted)


@lru_cache(maxsize=64)
def _in_turn(structure: Any) -> Any:
    """``value_and_gradient`` at the first ``count`` rows, for targets of this structure.

    A call costs more than a small model's gradient, so one serves several points. It takes the
    target's leaves, since ``jit`` would compare the whole structure each time.
    """

    def at_rows(leaves: list[Array], counted: Array, rows: Array, count: Array) -> Array:
        target = jax.tree.unflatten(structure, leaves)

        def fill(row: Array, results: Array) -> Array:
            return results.at[row].set(value_and_gradient(target, rows[row], counted))

        return jax.lax.fori_loop(0, count, fill, jnp.zeros((len(rows), 1 + len(counted))))

    return jax.jit(at_rows, compiler_options=on_one_core())


class Density:
    """Likelihood times prior, or the likelihood alone, for NumPy code on the host.

    Each method takes one vector, or many as the rows of a matrix. For many, every field of the
    ``Point`` has a first axis, and ``advance`` is told how many more are finished.
    """

    def __init__(self, target: Target, *, with_prior: bool = True) -> None:
        self.target, self.with_prior = target, with_prior
        self.names = list(target.priors)
        self.coordinates = Coordinates(target.priors.values())
        wider, self._held = target.widened()
        own = [with_prior or name in target.missing for name in self.names]  # theirs cancel
        counted = np.array(own + [False] * len(self._held), bool)
        self._on_device, self._counted = jax.device_put((wider, counted), device_for_single_calls())
        self._leaves, structure = jax.tree.flatten(self._on_device)
        self._at_rows = _in_turn(structure)

    @property
    def start(self) -> Vector:
        """The target's starting values."""
        return np.array([self.target.start[name] for name in self.names], float)

    def lower(self) -> jax.stages.Lowered:
        """The function that a call runs, traced. Compiling it saves the first call that work."""
        anywhere = np.zeros((_CPU_ROWS, len(self._counted)))
        return self._at_rows.lower(self._leaves, self._counted, anywhere, 1)

    def __call__(self, parameters: Positions, advance: Advance = None) -> Point:
        """The log density in the model's own parameters; -inf where it is invalid."""
        result = (
            self._at_few([parameters])[0]
            if np.ndim(parameters) == 1
            else self._at_many(parameters, advance)
        )
        result = result[..., : 1 + len(self.names)]
        valid = np.isfinite(result).all(axis=-1)
        value = np.where(valid, result[..., 0], -np.inf)[()]
        return _point(parameters, value, result[..., 1:])

    def through(
        self, coordinates: Coordinates, position: Positions, advance: Advance = None
    ) -> Point:
        """The same function of other coordinates, with no Jacobian: its maximum does not move."""
        with np.errstate(over="ignore", invalid="ignore"):
            _, value, gradient = self(coordinates.constrain(position), advance)
            return _point(position, value, gradient * np.exp(coordinates.log_derivatives(position)))

    def unconstrained(self, position: Positions, advance: Advance = None) -> Point:
        """The log density of the unconstrained coordinates, which the samplers explore."""
        coordinates = self.coordinates
        _, value, gradient = self.through(coordinates, position, advance)
        with np.errstate(invalid="ignore"):
            log_jacobian = coordinates.log_derivatives(position).sum(axis=-1)
        total = value + np.where(np.isfinite(value), log_jacobian, 0.0)
        return _point(position, total, gradient + coordinates.log_jacobian_gradient(position))

    def _at_few(self, points: Positions) -> np.ndarray:
        count, size = len(points), len(self.names)
        rows = np.zeros((_CPU_ROWS, len(self._counted)))
        rows[:count, :size], rows[:count, size:] = points, self._held
        return np.asarray(self._at_rows(self._leaves, self._counted, rows, count))[:count]

    def _at_many(self, points: np.ndarray, advance: Advance) -> np.ndarray:
        """A GPU takes them vectorised. A CPU would gain nothing by that but more compiling."""
        if current_platform() != "cpu" and len(points) >= _FEWEST_FOR_GPU:
            return self._vectorised(points, advance)
        results = np.empty((len(points), 1 + len(self._counted)))
        for first in range(0, len(points), _CPU_ROWS):
            few = points[first : first + _CPU_ROWS]
            results[first : first + len(few)] = self._at_few(few)
            if advance is not None:
                advance(len(few))
        return results

    def _vectorised(self, points: np.ndarray, advance: Advance) -> np.ndarray:
        """The last point fills up the chunks, so that batches of all sizes share compiled code."""
        filling = -len(points) % (_GPU_CHUNK * len(current_devices()))
        vectors = np.hstack([points, np.tile(self._held, (len(points), 1))])
        vectors = np.pad(vectors, ((0, filling), (0, 0)), mode="edge")
        results = map_chunks(
            _at_one_of_many, (self._on_device, self._counted), vectors, chunk=_GPU_CHUNK
        )
        if advance is not None:
            advance(len(points))
        return results[: len(points)]


def _point(position: Positions, value: Any, gradient: Positions) -> Point:
    """With a gradient of zero where the value is not finite."""
    return Point(position, value, np.where(np.isfinite(value)[..., None], gradient, 0.0))


def one_by_one(points: Point) -> list[Point]:
    """The points of a batch."""
    return [Point(*fields) for fields in zip(*points, strict=True)]  # type: ignore[call-overload]


class Geometry(NamedTuple):
    """A normal approximation of the unconstrained posterior: ``centre + scale @ z``."""

    centre: Vector
    scale: Matrix

    def position(self, z: Positions, xp: ModuleType = np) -> Positions:
        return self.centre + z @ self.scale.T

    def log_jacobian(self, z: Positions, xp: ModuleType = np) -> Positions:
        """Of the position by ``z``, but for a constant."""
        return 0.0

    def whiten(self, position: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.scale, (position - self.centre).T).T


class Whitening(Protocol):
    """A map from ``z`` to a position: a ``Geometry``, or a ``Chart``, which may be bent."""

    @property
    def centre(self) -> Vector: ...

    def position(self, z: Positions, xp: ModuleType = np) -> Positions: ...

    def log_jacobian(self, z: Positions, xp: ModuleType = np) -> Positions: ...


class Posterior(NamedTuple):
    """What a kernel sees: the posterior of a vector ``z`` that is roughly standard normal."""

    target: Target
    geometry: Whitening

    def parameters(self, z: Float[Array, " parameter"]) -> dict[str, Array]:
        """The model's parameters at ``z``."""
        return dict(self._vector(z))

    def _vector(self, z: Float[Array, " parameter"]) -> ParameterVector:
        coordinates = Coordinates(self.target.priors.values())
        return named(self.target, coordinates.constrain(self.geometry.position(z, jnp), jnp))

    def log_prior(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """The log prior with the log Jacobian."""
        coordinates = Coordinates(self.target.priors.values())
        log_jacobian = coordinates.log_derivatives(self.geometry.position(z, jnp), jnp).sum()
        log_jacobian += self.geometry.log_jacobian(z, jnp)
        return log_prior(self.target.priors, self._vector(z)) + log_jacobian

    def potential(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """Minus the log posterior; infinite, with a zero gradient, where the model is invalid."""
        value = self.target.log_likelihood(self._vector(z)) + self.log_prior(z)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)
