"""The steps of the Kalman filter and smoother, quarter by quarter, for data that may have gaps.

The recursions are those of Durbin and Koopman (2012, chapter 4), written for the stacked vector
``[y, s]``, since the same shocks move the observables and the states. ``y`` is NaN where missing.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.filter.state_space import Belief, Data, Joint
from tinbergen.numerics.kernels.kernel import Kernel, twinned
from tinbergen.numerics.kernels.lanes import product
from tinbergen.numerics.kernels.linalg import factorise, symmetrise
from tinbergen.numerics.native.calls import Native, real

LOG_TWO_PI = float(np.log(2 * np.pi))
SMALLEST_PIVOT = 1e-14
"""An observable is redundant if the others leave less than this share of its variance."""


class Update(NamedTuple):
    """One quarter of the filter. Under ``lax.scan`` each field gains a first axis of quarters."""

    before: Belief
    whitener: Float[Array, "observable observable"]
    """The inverse Cholesky factor of the forecast errors' covariance; zero where missing."""
    innovation: Float[Array, " observable"]
    """The forecast error, whitened to unit covariance."""
    gain: Float[Array, "observable state"]
    """The covariance of that innovation with the states."""


def run_filter(
    joint: Joint, start: Belief, y: Data, *, missing: bool = True
) -> tuple[Belief, Update]:
    """The belief after the last quarter, and every update, from the belief before the first.

    Given the belief ``(a, P)``, ``[y, s]`` has mean ``m = Z a`` and covariance ``V = Z P Z' + N``.
    With ``L L' = Vyy``, the innovation is ``v = L^-1 (y - my)`` and the gain ``K = L^-1 Vys``.
    The next belief is ``(ms + K'v, Vss - K'K)``. Here ``y`` is net of its mean.
    """
    return _filter_kernel(missing)(*with_quarters(joint), *start, y)


def with_quarters(joint: Joint) -> Joint:
    """As kernels take it: a matrix that does not change has an axis of one quarter."""
    return Joint(*(matrix[None] if matrix.ndim == 2 else matrix for matrix in joint))


def without_quarters(joint: Joint) -> Joint:
    """The reverse of ``with_quarters``."""
    return Joint(*(matrix[0] if len(matrix) == 1 else matrix for matrix in joint))


@cache
def _filter_kernel(missing: bool) -> Kernel[tuple[Belief, Update]]:
    def twin(loading: Array, noise: Array, mean: Array, covariance: Array, y: Data) -> Any:
        return _scan(without_quarters(Joint(loading, noise)), Belief(mean, covariance), y, missing)

    def shapes(*operands: tuple[int, ...]) -> tuple[Belief, Update]:
        *_, (size, _), (quarters, count) = operands
        each = partial(real, quarters)
        before = Belief(each(size), each(size, size))
        updates = Update(before, each(count, count), each(count), each(count, size))
        return Belief(real(size), real(size, size)), updates

    return twinned(twin, Native("filter", shapes))


def _scan(joint: Joint, start: Belief, y: Data, missing: bool) -> tuple[Belief, Update]:
    count = y.shape[1]

    def step(belief: Belief, item: tuple[Array, Array]) -> tuple[Belief, Update]:
        row, quarter = item
        loading, noise = joint.at(quarter)
        mean = loading @ belief.mean
        covariance = product(loading, belief.covariance, loading.T) + noise
        if missing:
            # A missing series becomes independent noise of unit variance, and then gets no weight.
            seen = ~jnp.isnan(row)
            masked = jnp.where(seen[:, None] & seen, covariance[:count, :count], np.eye(count))
            whitener = factorise(masked).inverse * seen
            row = jnp.where(seen, row, 0.0)
        else:
            whitener = factorise(covariance[:count, :count]).inverse

        innovation = whitener @ (row - mean[:count])
        gain = product(whitener, covariance[:count, count:])
        remaining = symmetrise(covariance[count:, count:] - product(gain.T, gain))
        after = Belief(mean[count:] + innovation @ gain, remaining)
        return after, Update(belief, whitener, innovation, gain)

    return lax.scan(step, start, (y, jnp.arange(len(y))))


def log_densities(updates: Update) -> Float[Array, " quarter"]:
    """The log density of each quarter's observations given the earlier ones.

    It is ``ln |L^-1| - (v'v + n ln 2 pi) / 2``, over the n series that are seen.
    """
    precision = jnp.diagonal(updates.whitener, axis1=1, axis2=2)
    seen = precision != 0
    log_precision = jnp.log(jnp.where(seen, precision, 1.0))
    terms = log_precision - (updates.innovation**2 + seen * LOG_TWO_PI) / 2
    return jnp.sum(terms, axis=1)


def has_density(
    joint: Joint,
    start: Float[Array, "state state"],
    whitener: Float[Array, "*quarter observable observable"],
) -> Bool[Array, ""]:
    """Whether each observable keeps a part that the past and the others do not determine."""
    count = whitener.shape[-1]
    loading = joint.loading[..., :count, :]
    from_shocks = jnp.diagonal(joint.noise, axis1=-2, axis2=-1)[..., :count]
    variance = jnp.sum(loading @ start * loading, axis=-1) + from_shocks
    precision = jnp.diagonal(whitener, axis1=-2, axis2=-1)
    return jnp.all(precision**2 * variance < 1 / SMALLEST_PIVOT)


def weigh_backward(joint: Joint, updates: Update) -> Float[Array, "quarter joint"]:
    """The weights w for which ``Cov(z, [y, s]) w`` is the news about z from this quarter on.

    This is the smoother's backward pass: ``w = [L^-T (v - K r), r]``, where ``r = Z'w`` is taken
    from the next quarter, and is zero after the last.
    """

    def step(later: Array, item: tuple[Update, Array]) -> tuple[Array, Array]:
        update, quarter = item
        observed = (update.innovation - update.gain @ later) @ update.whitener
        weights = jnp.concatenate([observed, later])
        return weights @ joint.at(quarter).loading, weights

    quarters, _, size = updates.gain.shape
    return lax.scan(step, jnp.zeros(size), (updates, jnp.arange(quarters)), reverse=True)[1]


def weight_covariances(joint: Joint, updates: Update) -> Float[Array, "quarter joint joint"]:
    """The weights' covariance W. The news lowers z's by ``Cov(z, [y, s]) W Cov([y, s], z)``.

    With ``R = [-K'L^-1, I]`` and ``E = [L^-1, 0]``, it is ``W = R'S R + E'E``, where ``S = Z'W Z``
    is taken from the next quarter.
    """
    quarters, _, size = updates.gain.shape

    def step(later: Array, item: tuple[Update, Array]) -> tuple[Array, Array]:
        update, quarter = item
        r = jnp.concatenate([-product(update.gain.T, update.whitener), np.eye(size)], axis=1)
        e = jnp.pad(update.whitener, ((0, 0), (0, size)))
        covariance, z = product(r.T, later, r) + product(e.T, e), joint.at(quarter).loading
        return symmetrise(product(z.T, covariance, z)), covariance

    return lax.scan(step, jnp.zeros((size, size)), (updates, jnp.arange(quarters)), reverse=True)[1]
