"""Lambda, the weight on the model: its lower bound and its default prior."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.priors import Prior
from tinbergen.models.targets.dsge_var.var import Layout

LARGEST = 1e30
"""Stands for an infinite lambda in arithmetic, where the two agree to the last digit."""


def smallest_lambda(layout: Layout, quarters: int) -> float:
    """The prior is proper only for lambda above ``(k + n - 1) / T``."""
    return (layout.regressors + layout.size - 1) / quarters


def check_lambda(value: float, layout: Layout, quarters: int, place: Place) -> None:
    """Raise, with the bound, unless lambda gives a proper prior."""
    bound = smallest_lambda(layout, quarters)
    if not value > bound:
        raise TinbergenError(
            f"lambda = {value:g} is too small for a proper prior: it must exceed {bound:.4g}, "
            f"which is ({layout.regressors} regressors + {layout.size} observables - 1)"
            f"/{quarters} periods",
            "Use a larger lambda, fewer lags or a longer sample.",
            place,
        )


@dataclass(frozen=True)
class UniformShare(Prior):
    """The model's share of all observations, ``lambda / (1 + lambda)``, is uniform above a bound.

    With the bound ``b`` the density is ``(1 + b) / (1 + lambda)^2``, which has no mean.
    """

    @classmethod
    def above(cls, bound: float) -> "UniformShare":
        """The prior on lambda from ``bound`` to infinity."""
        return cls("uniform_share()", "gamma", bound, bounds=(bound, math.inf))

    @property
    def mass(self) -> float:
        return 1.0

    @property
    def mean(self) -> float:
        return math.inf

    def log_density(self, x: ArrayLike) -> Float[Array, "..."]:
        x = jnp.asarray(x, float)
        inside = x > self.location
        value = math.log1p(self.location) - 2 * jnp.log1p(jnp.where(inside, x, 1.0))
        return jnp.where(inside, value, -jnp.inf)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        return (1 + self.location) / (1 - np.asarray(probability)) - 1
