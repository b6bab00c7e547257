"""The exact log density of complete data, by merging neighbouring stretches of quarters in pairs.

Take the covariance P of the states after a few ordinary filter steps as a reference. A stretch of
quarters entered with mean ``a`` and covariance P leaves mean ``J a + b`` and covariance ``P + H``,
and its log density is a constant plus ``h'a - a'G a / 2``. Only b and h depend on the data, so all
stretches of one length share J, G and H, and T quarters take about log2(T) matrix inversions.
There is no convergence test and no approximation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.numerics.kalman import LOG_TWO_PI, Belief, Data, Joint
from tinbergen.numerics.linalg import Square, factorise, invert, symmetrise


class Merged(NamedTuple):
    """The log density, and what tells whether rounding has spoilt it."""

    log_density: Float[Array, ""]
    whitener: Float[Array, "observable observable"]
    """Of the forecast errors of the first quarter."""
    shrinkage: Float[Array, ""]
    """How many times larger their variance is in the first quarter than after the last."""


class _Stretch(NamedTuple):
    """J, G and H. H is a difference of covariances, and is never factored."""

    carry: Square
    information: Square
    excess: Square


class _Level(NamedTuple):
    """What two stretches of one length need to merge, with ``W = (I + H G)^-1``."""

    stretch: _Stretch
    spread: Square
    """W H."""
    passage: Square
    """W J."""
    log_determinant: Float[Array, ""]


def merge_quarters(joint: Joint, belief: Belief, y: Data) -> Merged:
    """The log density of one quarter or more, given the belief about the states before them."""
    quarters, count = y.shape
    covariance = joint.loading @ belief.covariance @ joint.loading.T + joint.noise
    forecast = covariance[:count, :count]
    whitener = factorise(forecast).inverse
    loading, gain = whitener @ joint.loading[:count], whitener @ covariance[:count, count:]
    excess = symmetrise(covariance[count:, count:] - gain.T @ gain - belief.covariance)
    single = _Stretch(joint.loading[count:] - gain.T @ loading, loading.T @ loading, excess)

    whitened = y @ whitener.T
    constant = jnp.sum(jnp.log(jnp.diagonal(whitener))) - count * LOG_TWO_PI / 2
    total = quarters * constant - jnp.sum(whitened**2) / 2
    shift, score = whitened @ gain, whitened @ loading

    depth = quarters.bit_length()
    levels = lax.scan(_double, single, length=depth)[1]
    unpaired = []
    for level in _unstack(levels):
        if len(shift) % 2:
            unpaired.append((shift[0], score[0]))
            shift, score = shift[1:], score[1:]
        if len(shift):
            term, shift, score = _merge_pairs(level, shift, score)
            total += term

    odd = np.flatnonzero([quarters >> at & 1 for at in range(depth)])
    stretches = jax.tree.map(lambda leaf: leaf[odd], levels.stretch)
    shifts, scores = (jnp.stack(rows) for rows in zip(*unpaired, strict=True))
    start = Belief(belief.mean, jnp.zeros_like(excess))
    end, terms = lax.scan(_absorb, start, (stretches, shifts, scores))

    relative = lax.stop_gradient(np.eye(count) + loading @ end.covariance @ loading.T)
    shrinkage = jnp.sum(factorise(relative).inverse ** 2) / count
    return Merged(total + jnp.sum(terms), whitener, shrinkage)


def _unstack(levels: _Level) -> list[_Level]:
    leaves, structure = jax.tree.flatten(levels)
    return [structure.unflatten(row) for row in zip(*map(jnp.unstack, leaves), strict=True)]


def _double(stretch: _Stretch, _: None) -> tuple[_Stretch, _Level]:
    """The stretch of twice the length."""
    j, g, h = stretch
    w, log_determinant = invert(np.eye(len(j)) + h @ g)
    spread, passage = w @ h, w @ j
    doubled = _Stretch(
        j @ passage, symmetrise(g + passage.T @ g @ j), symmetrise(h + j @ spread @ j.T)
    )
    return doubled, _Level(stretch, spread, passage, log_determinant)


def _merge_pairs(level: _Level, shift: Array, score: Array) -> tuple[Array, Array, Array]:
    """Join rows 0 and 1, 2 and 3, ... of b and h: the gain in log density, and the new b and h."""
    pairs = (len(shift) // 2, 2, shift.shape[1])
    b1, b2 = jnp.unstack(shift.reshape(pairs), axis=1)
    h1, h2 = jnp.unstack(score.reshape(pairs), axis=1)
    news = h2 - b1 @ level.stretch.information
    revision = news @ level.spread.T
    term = jnp.sum((h2 + news) * b1 + news * revision) - len(b1) * level.log_determinant
    return term / 2, (b1 + revision) @ level.stretch.carry.T + b2, news @ level.passage + h1


def _absorb(belief: Belief, item: tuple[_Stretch, Array, Array]) -> tuple[Belief, Array]:
    """Filter through one stretch. The belief's covariance is its excess over the reference."""
    (j, g, h), shift, score = item
    mean, excess = belief
    w, log_determinant = invert(np.eye(len(j)) + excess @ g)
    spread = w @ excess
    news = score - g @ mean
    revision = spread @ news
    term = (jnp.sum((score + news) * mean + news * revision) - log_determinant) / 2
    return Belief(j @ (mean + revision) + shift, symmetrise(j @ spread @ j.T + h)), term
