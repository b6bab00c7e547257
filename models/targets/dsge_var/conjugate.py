"""The density of the data with the VAR integrated out, and exact draws of the VAR.

With the rule imposed, the map from ``y`` to the policy shock ``e`` and the free observables ``y2``
has unit Jacobian, and the prior of Del Negro and Schorfheide (2005, equation 31) is the conjugate
prior of two regressions: of ``e`` on nothing, and of ``y2`` on ``(x, e)``. Without the rule there
is no ``e``, and this is the DSGE-VAR of Del Negro and Schorfheide (2004).

The prior is worth ``weight`` = lambda T observations. Data are whitened by the model's own moments
and every term is written as a departure from the limit of infinite weight, so nothing cancels:
the same code is exact from the smallest proper lambda to infinity. A CPU runs the kernels of
var.cc and var_density.cc in numerics/native; the latter derives the gradient.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from tinbergen.models.targets.dsge_var.var import Layout, Rule, Var, native, to_observed, with_rule
from tinbergen.numerics.kernels.dual import DualKernel
from tinbergen.numerics.kernels.kernel import Kernel, twinned, with_native_gradient
from tinbergen.numerics.kernels.lanes import Factor
from tinbergen.numerics.kernels.linalg import cholesky, factorise
from tinbergen.numerics.law import LawOfMotion, autocovariances
from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.status import Status

Scalar = Float[Array, ""]

_STIRLING_FROM = 1000.0
_SINGULAR_BELOW = 1e-13  # of a variable's variance that the ones before it leave unexplained


def structural(
    layout: Layout, rule: Rule | None, z: Float[Array, "row z"]
) -> Float[Array, "row z"]:
    """Rows of ``(x, e, y2)`` from rows of ``(x, y)``."""
    if rule is None:
        return z
    x, y = z[:, : layout.regressors], z[:, layout.regressors :]
    shock = y @ rule.current - x @ rule.lagged
    return jnp.hstack([x, shock[:, None], y[:, layout.private]])


class Sample(NamedTuple):
    """The observables, whose first quarters supply the first lags, and their mean in the model."""

    values: Float[Any, "quarter observable"]
    mean: Float[Array, " observable"]

    def rows(self, layout: Layout, rule: Rule | None) -> Float[Array, "scored z"]:
        """``(x, e, y2)`` in each scored quarter, net of the mean."""
        return structural(layout, rule, layout.rows(self.values - self.mean))


def _factor_shapes(layout: Layout, *_: tuple[int, ...]) -> Factor:
    square: Any = real(layout.width, layout.width)
    return Factor(square, square)


def prior_factor(layout: Layout, rule: Rule | None, moments: Float[Array, "z z"]) -> Factor:
    """The Cholesky factor of the model's second moments of ``(x, e, y2)``, from those of ``z``."""
    return factorise(structural(layout, rule, structural(layout, rule, moments).T))


@native(DualKernel, lambda layout, *_: (_factor_shapes(layout), real()))
def model_factor(layout: Layout, rule: Rule | None, law: LawOfMotion) -> tuple[Factor, Scalar]:
    """The ``prior_factor`` under the observables' law, and its ``Status`` as a float."""
    moments = layout.moments(autocovariances(law, layout.lags))
    factor = prior_factor(layout, rule, moments)
    squares = factor.lower**2
    regular = (jnp.diagonal(squares) > _SINGULAR_BELOW * squares.sum(1)).all()
    status = jnp.where(regular, float(Status.OK), float(Status.SINGULAR))
    return factor, jnp.where(jnp.isfinite(moments).all(), status, float(Status.UNIT_ROOT))


@native(with_native_gradient)
def log_density(
    layout: Layout, rule: Rule | None, law: LawOfMotion, sample: Sample, weight: Scalar
) -> Scalar:
    """``ln p(Y | theta, lambda)`` under the observables' law; -inf unless the prior is proper."""
    prior, status = model_factor(layout, rule, law)
    value = log_density_of_rows(layout, prior, sample.rows(layout, rule), weight)
    return jnp.where((status == Status.OK) & is_proper(layout, weight), value, -jnp.inf)


def is_proper(layout: Layout, weight: Scalar) -> Bool[Array, ""]:
    """Whether a prior that is worth so many observations can be normalised."""
    return weight > layout.width - 1


def log_density_of_rows(
    layout: Layout, prior: Factor, rows: Float[Array, "quarter z"], weight: Scalar
) -> Scalar:
    """The same from the prior's factor, where ``rows`` holds ``(x, e, y2)`` in each quarter."""
    white = rows @ prior.inverse.T
    added = white.T @ white / weight
    # ln |I + added| sums the logs of Cholesky's squared pivots, each taken as one plus an excess.
    below = cholesky(jnp.eye(len(added)) + added) * np.tri(len(added), k=-1)
    log_pivots = jnp.log1p(jnp.diagonal(added) - jnp.sum(below**2, axis=1))
    growth = _Growth(
        given=jnp.sum(log_pivots[: layout.given]),
        residual=jnp.sum(log_pivots[layout.given :]),
        shock=jnp.log1p(added[layout.regressors, layout.regressors]),
    )
    return _log_density(layout, prior, weight, jnp.asarray(len(rows), float), growth)


def _value_kernel(twin: Callable[..., Any], *native_form: Any) -> Kernel:
    return twinned(twin, Native(*native_form))


@native(_value_kernel, lambda layout, _, __, values, *___: real(values[0] - layout.lags))
def pointwise(
    layout: Layout, rule: Rule | None, prior: Factor, sample: Sample, weight: Scalar
) -> Float[Array, " quarter"]:
    """The log density of each quarter given those before it; NaN unless the prior is proper."""
    rows = sample.rows(layout, rule)
    white = rows @ prior.inverse.T / jnp.sqrt(weight)
    given = _running_log_determinant(white[:, : layout.given])
    shock = jnp.log1p(jnp.cumsum(white[:, layout.regressors] ** 2))
    growth = _Growth(given, _running_log_determinant(white) - given, shock)
    counts = jnp.arange(1.0, len(rows) + 1)
    terms = jnp.diff(_log_density(layout, prior, weight, counts, growth), prepend=0.0)
    return jnp.where(is_proper(layout, weight), terms, jnp.nan)


class _Growth(NamedTuple):
    """How much the data raise ``ln |P|``, ``ln |S|`` and ``ln s`` above the prior's."""

    given: Array
    residual: Array
    shock: Array


def _log_density(
    layout: Layout, prior: Factor, weight: Scalar, count: Array, growth: _Growth
) -> Array:
    """The ratio of the posterior's normalising constant to the prior's, after ``count`` quarters.

    Let P hold the sums of squares of ``(x, e)``, S those of the m free observables' residuals on
    them, and s that of ``e``. With k regressors the prior has ``nu = weight - k`` degrees of
    freedom, and the posterior ``count`` more. The log density is the posterior's c, less the
    prior's, less ``n count ln(pi) / 2``, where

        c = lnGamma_m(nu/2) - nu/2 ln|S| - m/2 ln|P| + lnGamma((nu - m)/2) - (nu - m)/2 ln s

    Without the rule, the last two terms are absent.
    """
    free = len(layout.private)
    freedom = weight - layout.regressors
    shapes = (freedom - np.arange(layout.size)) / 2
    gammas = _log_gamma_ratio(shapes, count[..., None] / 2, weight / 2).sum(axis=-1)
    scale = jnp.sum(jnp.log(jnp.diagonal(prior.lower)[layout.regressors :]))
    misfit = free * growth.given + (freedom + count) * growth.residual
    if layout.restricted:
        misfit += (freedom + count - free) * growth.shock
    return gammas - count * (scale + layout.size * math.log(2 * math.pi) / 2) - misfit / 2


def _log_gamma_ratio(a: Array, step: Array, unit: Scalar) -> Array:
    """``ln(Gamma(a + step) / Gamma(a) / unit^step)``, by Stirling's series where ``a`` is large."""
    small = jnp.minimum(a, _STIRLING_FROM)
    direct = gammaln(small + step) - gammaln(small) - step * jnp.log(unit)
    series = (a + step - 0.5) * jnp.log1p(step / a) + step * (jnp.log(a / unit) - 1)
    return jnp.where(a < _STIRLING_FROM, direct, series - step / (12 * a * (a + step)))


def _running_log_determinant(rows: Float[Array, "quarter column"]) -> Float[Array, " quarter"]:
    """``ln |I + sum of w w'|`` over the rows ``w`` up to each quarter, by Sherman and Morrison."""

    def add(inverse: Array, row: Array) -> tuple[Array, Array]:
        direction = jnp.sum(inverse * row, axis=1)
        leverage = jnp.sum(direction * row)
        return inverse - jnp.outer(direction, direction) / (1 + leverage), jnp.log1p(leverage)

    return jnp.cumsum(lax.scan(add, jnp.eye(rows.shape[1]), rows)[1])


@native(DualKernel, _factor_shapes)
def updated(
    layout: Layout, rule: Rule | None, prior: Factor, sample: Sample, share: Scalar
) -> Factor:
    """The factor of the prior's moments and the data's together, per unit of the prior's weight.

    Each quarter counts for ``share`` of the prior: one over its weight, or zero to ignore the data.
    """
    white = sample.rows(layout, rule) @ prior.inverse.T
    step = factorise(jnp.eye(white.shape[1]) + white.T @ white * share)
    return Factor(prior.lower @ step.lower, step.inverse @ prior.inverse)


class Noise(NamedTuple):
    """The random numbers of one VAR draw, scaled so that they vanish as the weight grows.

    Attributes:
        coefficients: Standard normals over the root of the weight.
        spread: The lower triangular root of an inverse Wishart whose scale is the weight.
        policy: The weight over a chi-square: the policy shock's variance relative to its scale.
    """

    coefficients: Float[Any, "*draw given private"]
    spread: Float[Any, "*draw private private"]
    policy: Float[Any, "*draw"]

    @classmethod
    def none(cls, layout: Layout, shape: tuple[int, ...] = ()) -> "Noise":
        """No noise: the draw is the VAR that the moments imply."""
        free = len(layout.private)
        spread = np.broadcast_to(np.eye(free), (*shape, free, free))
        return cls(np.zeros((*shape, layout.given, free)), spread, np.ones(shape))

    @classmethod
    def sample(
        cls, generator: np.random.Generator, layout: Layout, weight: np.ndarray, count: int
    ) -> "Noise":
        """One draw for each weight after ``count`` quarters of data, made on the host."""
        normals = generator.standard_normal((len(weight), *noise_shape(layout)))
        squares = generator.chisquare(noise_freedom(layout, weight[:, None], count))
        return scale_noise(np, layout, normals, squares, weight)


def noise_shape(layout: Layout) -> tuple[int, int]:
    """The shape of the standard normals that one draw needs."""
    return layout.regressors + layout.size, len(layout.private)


def noise_freedom(layout: Layout, weight: Any, count: int) -> Any:
    """The degrees of freedom of the chi-squares that one draw needs, the policy shock's first."""
    return weight + count - layout.regressors - np.arange(layout.size)[::-1]


def scale_noise(xp: ModuleType, layout: Layout, normals: Any, squares: Any, weight: Any) -> Noise:
    """Bartlett's decomposition, upper triangular so that ``spread`` is lower triangular."""
    free = len(layout.private)
    root = xp.sqrt(weight)[..., None, None]
    diagonal = xp.sqrt(squares[..., layout.size - free :, None]) * np.eye(free)
    bartlett = (xp.triu(normals[..., layout.given :, :], 1) + diagonal) / root
    # The matrix is triangular and tiny, so back substitution is unrolled.
    inverse: list[Any] = []
    for row in reversed(range(free)):
        known = sum(
            bartlett[..., row, row + 1 + i, None] * later for i, later in enumerate(inverse)
        )
        inverse.insert(0, (np.eye(free)[row] - known) / bartlett[..., row, row, None])
    coefficients = normals[..., : layout.given, :] / root
    return Noise(coefficients, xp.stack(inverse, axis=-1), weight / squares[..., 0])


def _var_shapes(layout: Layout, *_: tuple[int, ...]) -> Any:
    return Var._make([real(layout.regressors, layout.size), real(layout.size, layout.size)])


@native(DualKernel, _var_shapes)
def draw_var(layout: Layout, rule: Rule | None, factor: Factor, noise: Noise) -> Var:
    """A draw from the prior or, with an ``updated`` factor, from the posterior.

    The residual covariance O of ``y2`` is inverse Wishart, and its coefficients ``[Psi; A1]`` on
    ``(x, e)`` are matrix normal given O. With the variance omega of ``e`` and its impact a on
    ``y``, ``Sigma = omega a a' + B2' O B2``.
    """
    given, regressors = layout.given, layout.regressors
    root = factor.lower[given:, given:] @ noise.spread
    whitened = factor.lower[given:, :given].T + noise.coefficients @ root.T
    regression = factor.inverse[:given, :given].T @ whitened
    if rule is None:
        return Var(regression, root @ root.T)
    back = to_observed(layout, rule)
    policy_impact = back[:, 0] + back[:, 1:] @ regression[regressors]
    other_impact = back[:, 1:] @ root
    policy_variance = noise.policy * jnp.sum(factor.lower[regressors] ** 2)
    covariance = policy_variance * jnp.outer(policy_impact, policy_impact)
    covariance += other_impact @ other_impact.T
    return Var(with_rule(layout, rule, regression[:regressors]), covariance)
