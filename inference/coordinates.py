"""The map from unconstrained coordinates to parameters that lie inside their priors' supports."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

from tinbergen.models.priors import Prior

Vector = Float[np.ndarray, " parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]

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

    def constrain(self, position: Any, xp: ModuleType = np) -> Any:
        """The parameters at a position."""
        between = self._width * xp.exp(-xp.logaddexp(0.0, -position))
        beside = self._sign * xp.exp(self._sign * xp.where(self._one_sided, position, 0.0))
        free = xp.sinh(position) if self._compress else position
        return self._anchor + self._choose(between, beside, free, xp)

    def log_slopes(self, position: Any, xp: ModuleType = np) -> Any:
        """The log derivative of each parameter by its coordinate: the terms of the log Jacobian."""
        between = np.log(self._width) - xp.logaddexp(0.0, position) - xp.logaddexp(0.0, -position)
        free = xp.log(xp.cosh(position)) if self._compress else 0.0
        return self._choose(between, self._sign * position, free, xp)

    def log_slope_gradient(self, position: Vector) -> Vector:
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

    def _choose(self, between: Any, beside: Any, free: Any, xp: ModuleType) -> Any:
        return xp.where(self._two_sided, between, xp.where(self._one_sided, beside, free))
