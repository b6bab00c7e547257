"""Missing values as unknowns, which are estimated with the parameters.

Each has a normal prior q. That of a value in a scored quarter is only a device, since the VAR gives
it its distribution: the likelihood is ``p(observed, missing | theta) / q(missing)``, so q cancels
from the posterior and the evidence. The VAR says nothing about its first lags, so there q counts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.parameters import overlaid, stacked
from tinbergen.models.priors import Prior, log_densities, parse_prior
from tinbergen.numerics.kernels.linalg import factorise, solve, symmetrise

_NEWTON_STEPS = 8
_DIFFERENCE = 1e-4  # of a prior's standard deviation
_POINTS = 1024


class Cell(NamedTuple):
    """One missing value. Its row is counted from the VAR's first lag."""

    name: str
    row: int
    column: int
    is_scored: bool
    prior: Prior


@dataclass(frozen=True)
class Missing:
    """The values that a VAR reads and the data lack, or that are excluded from them."""

    cells: tuple[Cell, ...] = ()

    @classmethod
    def of(cls, data: Observations, lags: int, excluded: Sequence[str]) -> "Missing":
        """Each prior is centred on the line between its neighbours, and as wide as its series."""
        first, cells = data.presample - lags, []
        values = np.where(np.isin(data.labels, excluded)[:, None], np.nan, data.values)[first:]
        for row, column in np.argwhere(np.isnan(values)).tolist():
            name, known = data.names[column], np.flatnonzero(~np.isnan(values[:, column]))
            series = values[known, column]
            if len(set(series)) < 2:
                cause = f"{name} is missing or constant throughout, so a VAR cannot fill its gaps"
                raise TinbergenError(cause, "Choose another sample.", Place(data.source))
            label = data.label(first + row)
            when = label if data.is_dated else f"row {label}"
            prior = parse_prior(f"normal({np.interp(row, known, series):.6g}, {series.std():.3g})")
            cells.append(Cell(f"missing {name} {when}", row, column, row >= lags, prior))
        return cls(tuple(cells))

    @property
    def priors(self) -> dict[str, Prior]:
        """By the name that a run gives each value."""
        return {cell.name: cell.prior for cell in self.cells}

    @property
    def start(self) -> dict[str, float]:
        """The centres of the priors."""
        return {cell.name: cell.prior.location for cell in self.cells}

    def fill(self, values: Float[Array, "quarter observable"], parameters: Parameters) -> Array:
        """The data, from the VAR's first lag on, with the missing values among these parameters."""
        if not self.cells:
            return values
        rows, columns = np.array([(cell.row, cell.column) for cell in self.cells]).T
        return jnp.asarray(values).at[rows, columns].set(self._vector(parameters))

    def without_device(self, log_density: Array, parameters: Parameters) -> Float[Array, ""]:
        """The log density of the completed data, less ``ln q`` of the values that it scores."""
        if not self.cells:
            return log_density
        terms = log_densities(self.priors.values(), self._vector(parameters))
        return log_density - terms @ np.array([cell.is_scored for cell in self.cells], float)

    def integrate(
        self, log_likelihood: Callable[[Parameters], Array], parameters: Parameters
    ) -> Float[Array, ""]:
        """The log of the likelihood's mean over the priors: the density of what was observed.

        The integrand is nearly normal, and exactly so if lambda is infinite. Newton's method finds
        its peak and curvature, and fixed quasi-random points from that normal correct for the rest.
        """
        from scipy.stats import qmc

        names, priors = list(self.priors), self.priors.values()

        def integrand(given: Parameters, vector: Array) -> Array:
            completed = {**given, **dict(zip(names, vector, strict=True))}
            return log_likelihood(completed) + log_densities(priors, vector).sum()

        fixed = lax.stop_gradient(dict(parameters))
        slope = jax.vmap(jax.grad(lambda vector: integrand(fixed, vector)))
        steps = _DIFFERENCE * np.array([prior.scale for prior in priors])
        offsets = np.vstack([np.zeros(len(steps)), np.diag(steps)])

        def newton(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            slopes = slope(state[0] + offsets)
            precision = symmetrise((slopes[0] - slopes[1:]) / steps[:, None])
            return state[0] + solve(precision, slopes[0]), precision

        start = self._vector({}), jnp.eye(len(names))
        peak, precision = lax.fori_loop(0, _NEWTON_STEPS, newton, start)
        root = factorise(precision).inverse
        normals = qmc.MultivariateNormalQMC(np.zeros(len(names)), seed=0).random(_POINTS)
        values = jax.vmap(integrand, (None, 0))(dict(parameters), peak + normals @ root)
        log_volume = jnp.log(jnp.diagonal(root)).sum() + len(names) * math.log(2 * math.pi) / 2
        total = logsumexp(values + np.sum(normals**2, axis=1) / 2) - math.log(_POINTS)
        return total + log_volume

    def _vector(self, parameters: Parameters) -> Float[Array, " missing"]:
        return stacked(overlaid(parameters, self.start), list(self.priors))
