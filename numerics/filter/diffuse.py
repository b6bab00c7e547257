"""The exact diffuse filter, as a correction to the ordinary one.

Let the first states hold a further ``G b``, with ``b ~ N(0, k I)``. Given b, the ordinary filter's
gains stay as they are, its means move by ``G(t) b``, and its whitened innovations are
``v = X b + noise`` (de Jong, 1991, "The diffuse Kalman filter"). So b is the coefficient of a
regression. That is learnt one value at a time, in the limit as k grows, by the exact recursions of
Durbin and Koopman (2012, chapter 5). The likelihood is the limit of ``ln p(y) + (d/2) ln k``, where
d is the number of directions of b that the data reveal; it need not be known beforehand.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.filter.kalman import Update, log_densities
from tinbergen.numerics.filter.state_space import Belief, Joint
from tinbergen.numerics.kernels.lanes import product
from tinbergen.numerics.kernels.linalg import Square

_RELATIVE_LOADING = 1e-8
_ABSOLUTE_LOADING = 1e-11


class _Coefficient(NamedTuple):
    """The belief about b, whose covariance is ``covariance + k unseen``."""

    mean: Float[Array, " state"]
    covariance: Square
    unseen: Square


class Diffuse(NamedTuple):
    """What the data say about b, and what follows for the filter."""

    log_density: Float[Array, " quarter"]
    last: Belief
    """About the states in the last quarter, apart from the ``unknown`` directions."""
    unknown: Square
    """Its columns span the directions of the states about which the data say nothing."""
    covariance: Square
    """Of b given all the data, apart from the ``unknown`` directions."""
    estimates: Float[Array, "quarter state"]
    """Of b, from the data up to and including each quarter."""
    on_states: Float[Array, "quarter state state"]
    """G(t), for the states before each quarter."""
    on_innovations: Float[Array, "quarter observable state"]
    """X(t)."""

    def shifted(self, updates: Update, b: Float[Array, "*quarter state"]) -> Update:
        """The ordinary filter's updates, had it started from this b."""
        mean = updates.before.mean + (self.on_states @ b[..., None])[..., 0]
        innovation = updates.innovation - (self.on_innovations @ b[..., None])[..., 0]
        return updates._replace(before=updates.before._replace(mean=mean), innovation=innovation)


def learn_diffuse(joint: Joint, directions: Square, last: Belief, updates: Update) -> Diffuse:
    """Correct a run of the ordinary filter for a diffuse start along the columns of G.

    In the letters of ``run_filter``, ``X = L^-1 C G`` and the next G is ``A G - K'X``.
    """
    quarters, count, size = updates.gain.shape

    def step(carry: tuple[Square, _Coefficient], item: tuple[Update, Array]) -> tuple[tuple, tuple]:
        on_states, coefficient = carry
        update, quarter = item
        loading = joint.at(quarter).loading
        moved = product(loading, on_states)
        regressors = product(update.whitener, moved[:count])

        largest = jnp.max(jnp.abs(loading[:count]), axis=1, initial=0.0)
        rounding = (_RELATIVE_LOADING * largest + _ABSOLUTE_LOADING) * jnp.diagonal(update.whitener)
        values = update.innovation, regressors, lax.stop_gradient(rounding)
        coefficient, (errors, variances) = lax.scan(_regress, coefficient, values)

        after = moved[count:] - product(update.gain.T, regressors)
        return (after, coefficient), (errors, variances, coefficient.mean, on_states, regressors)

    nothing_known = _Coefficient(jnp.zeros(size), jnp.zeros((size, size)), jnp.eye(size))
    items = updates, jnp.arange(quarters)
    (g, b), (errors, variances, *record) = lax.scan(step, (directions, nothing_known), items)

    log_density = log_densities(updates._replace(innovation=errors))
    log_density -= jnp.sum(jnp.log(variances), axis=1) / 2
    last = Belief(last.mean + g @ b.mean, last.covariance + g @ b.covariance @ g.T)
    return Diffuse(log_density, last, directions @ b.unseen, b.covariance, *record)


def _regress(b: _Coefficient, item: tuple[Array, Array, Array]) -> tuple[_Coefficient, tuple]:
    """Learn from one value ``v = x'b + noise``; also give its standardised error and its variance.

    With the covariance ``S + k U``, the value's variance is ``x'S x + 1 + k x'U x``. If the last
    term is there, the value only reveals a new direction: its error counts for nothing, its
    variance is ``x'U x``, and the gain K is ``U x / x'U x``. With either gain, S becomes
    ``(I - K x') S (I - K x')' + K K'``.
    """
    value, x, rounding = item
    error = value - x @ b.mean
    known, new = b.covariance @ x, b.unseen @ x
    finite_variance = x @ known + 1
    reveals = new @ new > rounding**2

    variance = jnp.where(reveals, new @ new, finite_variance)
    gain = jnp.where(reveals, new, known) / variance
    cross = jnp.outer(gain, known)
    covariance = b.covariance - cross - cross.T + finite_variance * jnp.outer(gain, gain)
    unseen = b.unseen - reveals * jnp.outer(gain, new)
    standardised = jnp.where(reveals, 0.0, error / jnp.sqrt(variance))
    return _Coefficient(b.mean + gain * error, covariance, unseen), (standardised, variance)


def diffuse_quarters(seen: Bool[np.ndarray, "quarter observable"], states: int) -> int:
    """After how many quarters the data can reveal no new direction, whatever the parameters.

    A series seen in as many consecutive quarters as there are states has shown all that it can
    (Cayley and Hamilton). One quarter more shows whether it is left with any variance.
    """
    needed, last = states + 1, 0
    if len(seen) <= needed:
        return len(seen)
    for column in seen.T:
        unbroken = np.lib.stride_tricks.sliding_window_view(column, needed).all(axis=1)
        last = max(last, int(unbroken.argmax()) + needed if unbroken.any() else len(seen))
    return last
