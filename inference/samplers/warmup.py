"""What warm-up learns: each chain's step size, and the geometry that all chains share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tinbergen.inference.density import Density, Geometry
from tinbergen.inference.mode import climb, local_units, measure_curvature
from tinbergen.numerics.minimise import Vector


class Tuning(NamedTuple):
    """A step size under Robbins-Monro adaptation, frozen after ``warmup`` iterations.

    In iteration ``t`` the log step moves by ``(acceptance - wanted) (t + 2)^-0.6``. The frozen
    value is a mean that weights each iterate by its number.
    """

    log_step: Float[Array, ""]
    mean_log_step: Float[Array, ""]
    iteration: Int[Array, ""]
    warmup: Int[Array, ""]

    @property
    def step(self) -> Float[Array, ""]:
        return jnp.exp(jnp.where(self.iteration < self.warmup, self.log_step, self.mean_log_step))

    def update(self, acceptance: Float[Array, ""], wanted: ArrayLike) -> "Tuning":
        """Lengthen the step if more was accepted than is wanted, and otherwise shorten it."""
        count, adapting = self.iteration + 1, self.iteration < self.warmup
        log_step = self.log_step + adapting * (acceptance - wanted) * (count + 2.0) ** -0.6
        mean = self.mean_log_step + adapting * (log_step - self.mean_log_step) * 2 / (count + 1)
        return Tuning(log_step, mean, count, self.warmup)


def start_tuning(step: float, warmup: ArrayLike) -> Tuning:
    """Adapt from ``step`` for ``warmup`` iterations."""
    log_step = jnp.asarray(np.log(step))
    return Tuning(log_step, log_step, jnp.zeros((), int), jnp.asarray(warmup, int))


def prior_widths(density: Density, prior_draws: Float[np.ndarray, "draw parameter"]) -> Vector:
    """The prior's standard deviations in unconstrained coordinates, robustly."""
    draws = np.clip(density.coordinates.unconstrain(prior_draws), -1e300, 1e300)
    low, high = np.quantile(draws, [0.16, 0.84], axis=0)
    return np.clip((high - low) / 2, 1e-12, 1e6)


def first_geometry(
    density: Density, mode: Vector, prior_draws: Float[np.ndarray, "draw parameter"]
) -> Geometry:
    """The normal approximation at the peak of the unconstrained posterior.

    That peak is interior even when the mode lies on a bound. No direction is made wider than the
    prior, so a Hessian that is not positive definite does no harm.
    """
    coordinates, widths = density.coordinates, prior_widths(density, prior_draws)
    position = np.nan_to_num(coordinates.unconstrain(mode), posinf=20.0, neginf=-20.0)
    peak = density.unconstrained(position)
    units = np.minimum(local_units(density.unconstrained, peak), widths)
    peak = climb(density.unconstrained, peak, units, tolerance=1e-6)

    curvature = measure_curvature(density.unconstrained, peak)
    values, vectors = np.linalg.eigh(curvature.matrix * np.outer(widths, widths))
    return Geometry(peak.position, widths[:, None] * vectors / np.sqrt(np.maximum(values, 1.0)))


def refit_geometry(
    density: Density, geometry: Geometry, z: Float[np.ndarray, "draw parameter"]
) -> Geometry:
    """The normal closest to the posterior in Fisher divergence, judged from warm-up draws.

    With ``C`` the covariance of the draws and ``G`` that of their gradients, its covariance ``M``
    solves ``M G M = C``. For a normal posterior this is exact from few draws, where ``C`` alone
    would still be noisy. Both are shrunk towards the present geometry by the weight of a few draws.
    """
    z = z[:: max(len(z) // 500, 1)]
    count, size = z.shape
    if count < 20:
        return geometry
    gradients = density.unconstrained(geometry.position(z)).gradient

    def covariance(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + 5 * np.eye(size)) / (count + 5)

    # With C = L L' and L' G L = V D V', the solution is M = L V D^(-1/2) V' L'.
    root = np.linalg.cholesky(covariance(z))
    values, vectors = np.linalg.eigh(root.T @ covariance(gradients @ geometry.scale) @ root)
    centre = geometry.position(z.mean(axis=0))
    return Geometry(centre, geometry.scale @ root @ vectors * values**-0.25)
