"""A target's density as a function of a vector: on the host, and inside a compiled chain.

The vector is the parameters themselves, or their unconstrained coordinates (a *position*), or
``z``, in which the posterior is roughly standard normal.
"""

from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tinbergen.models.parameters import ParameterVector
from tinbergen.models.priors import Prior, log_densities, log_prior
from tinbergen.models.targets.target import Target
from tinbergen.numerics.minimise import Point, Vector

Matrix = Float[np.ndarray, "parameter parameter"]
ChainDraws = Float[np.ndarray, "chain draw parameter"]
Records = dict[str, np.ndarray]  # what a sampler keeps, each by [chain, draw, ...]
Positions: TypeAlias = Any  # [..., parameter], in NumPy or JAX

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

    def unconstrain(self, parameters: np.ndarray) -> np.ndarray:
        """The inverse of ``constrain``; not finite on or beyond a bound."""
        offset = parameters - self._anchor
        with np.errstate(divide="ignore", invalid="ignore"):
            between = np.log(offset) - np.log(self._width - offset)
            beside = self._sign * np.log(self._sign * offset)
        return self._choose(between, beside, np.arcsinh(offset) if self._compress else offset, np)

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


class Density:
    """Likelihood times prior, or the likelihood alone, for NumPy code on the host."""

    def __init__(self, target: Target, *, with_prior: bool = True) -> None:
        self.target, self.with_prior = target, with_prior
        self.names = list(target.priors)
        self.coordinates = Coordinates(target.priors.values())
        wider, self._held = target.widened()
        counted = [with_prior] * len(self.names) + [False] * len(self._held)
        self._on_device, self._counted = jax.device_put((wider, np.array(counted, bool)))

    @property
    def start(self) -> Vector:
        """The target's starting values."""
        return np.array([self.target.start[name] for name in self.names], float)

    def lower(self) -> jax.stages.Lowered:
        """The function that a call runs, traced. Compiling it saves the first call that work."""
        anywhere = np.zeros(len(self._counted))
        return value_and_gradient.lower(self._on_device, anywhere, self._counted)

    def __call__(self, parameters: Vector) -> Point:
        """The log density in the model's own parameters; -inf where it is invalid."""
        vector = np.concatenate([parameters, self._held])
        result = np.asarray(value_and_gradient(self._on_device, vector, self._counted))
        result = result[: 1 + len(parameters)]
        if not np.isfinite(result).all():
            return Point(parameters, -np.inf, np.zeros_like(parameters))
        return Point(parameters, float(result[0]), result[1:])

    def through(self, coordinates: Coordinates, position: Vector) -> Point:
        """The same function of other coordinates, with no Jacobian: its maximum does not move."""
        with np.errstate(over="ignore", invalid="ignore"):
            point = self(coordinates.constrain(position))
            if not point.is_valid:
                return point._replace(position=position)
            derivatives = np.exp(coordinates.log_derivatives(position))
        return Point(position, point.value, point.gradient * derivatives)

    def unconstrained(self, position: Vector) -> Point:
        """The log density of the unconstrained coordinates, which the samplers explore."""
        point = self.through(self.coordinates, position)
        if not point.is_valid:
            return point
        return Point(
            position,
            point.value + float(self.coordinates.log_derivatives(position).sum()),
            point.gradient + self.coordinates.log_jacobian_gradient(position),
        )


class Geometry(NamedTuple):
    """A normal approximation of the unconstrained posterior: ``centre + scale @ z``."""

    centre: Vector
    scale: Matrix

    def position(self, z: Positions) -> Positions:
        return self.centre + z @ self.scale.T

    def whiten(self, position: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.scale, (position - self.centre).T).T


class Posterior(NamedTuple):
    """What a kernel sees: the posterior of a vector ``z`` that is roughly standard normal.

    Densities are those of the unconstrained coordinates, whatever the geometry.
    """

    target: Target
    geometry: Geometry

    def parameters(self, z: Float[Array, " parameter"]) -> dict[str, Array]:
        """The model's parameters at ``z``."""
        return dict(self._vector(z))

    def _vector(self, z: Float[Array, " parameter"]) -> ParameterVector:
        coordinates = Coordinates(self.target.priors.values())
        return named(self.target, coordinates.constrain(self.geometry.position(z), jnp))

    def log_prior(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """The log prior with the log Jacobian."""
        coordinates = Coordinates(self.target.priors.values())
        log_jacobian = coordinates.log_derivatives(self.geometry.position(z), jnp).sum()
        return log_prior(self.target.priors, self._vector(z)) + log_jacobian

    def potential(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """Minus the log posterior; infinite, with a zero gradient, where the model is invalid."""
        value = self.target.log_likelihood(self._vector(z)) + self.log_prior(z)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)
