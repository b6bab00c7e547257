"""A target's density as a function of a vector: on the host, and inside a compiled chain."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.inference.coordinates import Coordinates, Matrix, Vector
from tinbergen.models.priors import log_prior
from tinbergen.models.targets.target import Target


class Point(NamedTuple):
    """A function's value and gradient at a position. Where it is invalid they are -inf and 0."""

    position: Vector
    value: float
    gradient: Vector

    @property
    def is_valid(self) -> bool:
        return self.value > -np.inf


def named(target: Target, vector: Any) -> dict[str, Any]:
    """The estimated parameters by name."""
    return {name: vector[index] for index, name in enumerate(target.priors)}


@jax.jit
def value_and_gradient(
    target: Target, vector: Float[Array, " parameter"], prior_weight: Float[Array, ""]
) -> Float[Array, " 1+parameter"]:
    """The log likelihood plus ``prior_weight`` times the log prior, then its gradient.

    Optimisers, Hessians and evidence estimators all run on this one compiled function.
    """

    def log_density(vector: Array) -> Array:
        parameters = named(target, vector)
        prior = log_prior(target.priors, parameters)
        weighted = jnp.where(jnp.isfinite(prior), prior_weight * prior, -jnp.inf)
        return target.log_likelihood(parameters) + weighted

    value, gradient = jax.value_and_grad(log_density)(vector)
    return jnp.concatenate([value[None], gradient])


class Density:
    """Likelihood times prior, or the likelihood alone, for NumPy code on the host."""

    def __init__(self, target: Target, *, with_prior: bool = True) -> None:
        self.target, self.with_prior = target, with_prior
        self.names = list(target.priors)
        self.coordinates = Coordinates(target.priors.values())
        self._on_device = jax.device_put(target)
        self._prior_weight = jax.device_put(np.float64(with_prior))

    @property
    def start(self) -> Vector:
        """The target's starting values."""
        return np.array([self.target.start[name] for name in self.names], float)

    def lower(self) -> jax.stages.Lowered:
        """The function that a call runs, traced. Compiling it saves the first call that work."""
        anywhere = np.zeros(len(self.names))
        return value_and_gradient.lower(self._on_device, anywhere, self._prior_weight)

    def __call__(self, parameters: Vector) -> Point:
        """The log density in the model's own parameters."""
        result = np.asarray(value_and_gradient(self._on_device, parameters, self._prior_weight))
        if not np.isfinite(result).all():
            return Point(parameters, -np.inf, np.zeros_like(parameters))
        return Point(parameters, float(result[0]), result[1:])

    def through(self, coordinates: Coordinates, position: Vector) -> Point:
        """The same function of other coordinates, with no Jacobian: its maximum does not move."""
        with np.errstate(over="ignore", invalid="ignore"):
            point = self(coordinates.constrain(position))
            if not point.is_valid:
                return point._replace(position=position)
            slopes = np.exp(coordinates.log_slopes(position))
        return Point(position, point.value, point.gradient * slopes)

    def unconstrained(self, position: Vector) -> Point:
        """The log density of the unconstrained coordinates, which the samplers explore."""
        point = self.through(self.coordinates, position)
        if not point.is_valid:
            return point
        return Point(
            position,
            point.value + float(self.coordinates.log_slopes(position).sum()),
            point.gradient + self.coordinates.log_slope_gradient(position),
        )


class Geometry(NamedTuple):
    """A normal approximation of the unconstrained posterior: ``centre + scale @ z``."""

    centre: Vector
    scale: Matrix

    def position(self, z: Any) -> Any:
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
        coordinates = Coordinates(self.target.priors.values())
        return named(self.target, coordinates.constrain(self.geometry.position(z), jnp))

    def log_prior(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """The log prior with the log Jacobian."""
        coordinates = Coordinates(self.target.priors.values())
        log_jacobian = coordinates.log_slopes(self.geometry.position(z), jnp).sum()
        return log_prior(self.target.priors, self.parameters(z)) + log_jacobian

    def potential(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        """Minus the log posterior; infinite, with a zero gradient, where the model is invalid."""
        value = self.target.log_likelihood(self.parameters(z)) + self.log_prior(z)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)
