"""What warm-up learns: each chain's step size, and the chart that all chains share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tinbergen.inference.chart import Bends, Chart
from tinbergen.inference.density import Density, Geometry, Matrix
from tinbergen.inference.mode import climb, local_units, measure_curvature
from tinbergen.numerics.minimise import Point, Vector

_MOST_SKEW = 1.5
_FEWEST_TO_BEND = 100
_BENDING_STEPS = 6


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


def refit_chart(density: Density, chart: Chart, z: Float[np.ndarray, "draw parameter"]) -> Chart:
    """The chart in which the posterior is closest to a standard normal, judged from warm-up draws.

    Closest in Fisher divergence, ``E |z + gradient|^2``. That uses the gradients, and so is exact
    from few draws of a posterior that some chart fits, where their moments would still be noisy.
    """
    z = z[:: max(len(z) // 500, 1)]
    if len(z) < 20:
        return chart
    points = density.unconstrained(chart.position(z))

    # The present chart's own spread, as a root in the units of the positions.
    present = chart.bends.slopes(chart.centre)[:, None] * chart.scale
    width = np.sqrt(0.9 * points.position.var(axis=0) + 0.1 * np.sum(present**2, axis=1))
    bends = Bends(np.median(points.position, axis=0), width, np.zeros_like(width))
    present = present / width[:, None]
    for _ in range(_BENDING_STEPS if len(z) >= _FEWEST_TO_BEND else 0):
        bends = _bend_further(bends, points, present)
    straight = bends.straighten(points)
    return Chart(bends, straight.position.mean(axis=0), _closest_scale(straight, bends, present))


def _closest_scale(points: Point, bends: Bends, present: Matrix) -> Matrix:
    """The root of the covariance ``M`` that solves ``M G M = C``.

    ``C`` is the covariance of the draws and ``G`` that of their gradients. Both are shrunk towards
    the ``present`` scale by the weight of a few draws.
    """
    present = present / np.cosh(bends.skew)[:, None]

    def covariance(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(axis=0)
        return (centred.T @ centred + 5 * np.eye(len(present))) / (len(rows) + 5)

    # With C = L L' and L' G L = V D V', the solution is M = L V D^(-1/2) V' L'.
    root = np.linalg.cholesky(covariance(np.linalg.solve(present, points.position.T).T))
    values, vectors = np.linalg.eigh(root.T @ covariance(points.gradient @ present) @ root)
    return present @ root @ vectors * values**-0.25


def _bend_further(bends: Bends, points: Point, present: Matrix) -> Bends:
    """A Gauss-Newton step in the skews, on the residuals ``z + gradient`` at the closest scale.

    Each skew moves only its own column of ``v`` and of the gradient, so one difference gives all
    the derivatives. A skew is held back by the weight of a few draws, as the scale is.
    """

    def centred(skew: Vector) -> np.ndarray:
        v, _, gradient = bends._replace(skew=skew).straighten(points)
        both = np.array([v, gradient]) * np.array([np.cosh(skew), 1 / np.cosh(skew)])[:, None]
        return both - both.mean(axis=1, keepdims=True)

    scale = np.cosh(bends.skew)[:, None] * _closest_scale(bends.straighten(points), bends, present)
    inverse = np.linalg.inv(scale)
    here = centred(bends.skew)
    (v, gradient), (dv, dg) = here, (centred(bends.skew + 1e-6) - here) / 1e-6
    residuals = v @ inverse.T + gradient @ scale

    slope = np.sum(dv * (residuals @ inverse) + dg * (residuals @ scale.T), axis=0)
    curvature = (dv.T @ dv) * (inverse.T @ inverse) + (dg.T @ dg) * (scale @ scale.T)
    curvature += np.diag(2 * np.sum(dv * dg, axis=0) + 5)
    step = np.clip(np.linalg.solve(curvature, slope + 5 * bends.skew), -0.4, 0.4)
    return bends._replace(skew=np.clip(bends.skew - step, -_MOST_SKEW, _MOST_SKEW))
