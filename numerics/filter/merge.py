"""The exact log density of complete data, by merging neighbouring stretches of quarters in pairs.

Take the covariance P of the states after a few ordinary filter steps as a reference. A stretch of
quarters entered with mean ``a`` and covariance P leaves mean ``J a + b`` and covariance ``P + H``,
and its log density is a constant plus ``h'a - a'G a / 2``. Only b and h depend on the data, so all
stretches of one length share J, G and H, and T quarters take about log2(T) matrix inversions.
There is no convergence test and no approximation. The rule for joining two stretches is the
associative form of the Kalman filter (Sarkka and Garcia-Fernandez, 2021, "Temporal parallelization
of Bayesian smoothers"), here with covariances measured from P.

The gradient retraces the merges. A stretch's ends are ``z = (a, q)``: the smoothed mean on entry,
and the gradient of the later density in the mean on exit. The gradient in ``(h, b)`` is z, and that
in ``[[-G, J'], [J, H]]`` is ``(z z' + D) / 2``, where the spread D does not depend on the data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.filter.kalman import LOG_TWO_PI, Belief, Update
from tinbergen.numerics.filter.state_space import Data, Joint
from tinbergen.numerics.kernels.lanes import product
from tinbergen.numerics.kernels.linalg import Square, factorise, invert, symmetrise

Rows = Float[Array, "*stretch state"]
Spread = Float[Array, "*stretch both_ends both_ends"]

LARGEST_SHRINKAGE = 100.0
"""Of the forecast variance, from the first quarter to the last. Beyond it, H cancels most of P."""
LARGEST_LEVERAGE = 1e5
"""Of the sum over the states of ``|(W H1)[i, i] G[i, i]|`` at any junction. Beyond it, the product
of the two matrices is mostly cancellation, as where the shocks' sizes are very far apart."""


class _Stretch(NamedTuple):
    """J, G and H. H is a difference of covariances, and is never factored."""

    transition: Square
    information: Square
    excess: Square


class _Evidence(NamedTuple):
    """b and h."""

    shift: Rows
    score: Rows


class _Ends(NamedTuple):
    """a and q."""

    mean: Rows
    gradient: Rows


class _Junction(NamedTuple):
    """Where something that leaves ``(b1, H1)`` meets a stretch; ``W = (I + H1 G)^-1``."""

    weight: Square
    """W."""
    variance: Square
    """W H1."""
    news: Rows
    """``h - G b1``."""
    mean: Rows
    """b1, revised by the news."""


class Merged(NamedTuple):
    """The log density, whether it is safe from rounding, and what its gradient needs."""

    log_density: Float[Array, ""]
    is_accurate: Bool[Array, ""]
    doublings: tuple[_Stretch, _Junction]
    remainders: tuple[_Stretch, _Junction]


class LaterGradient(NamedTuple):
    """Of the later quarters' log density: in the motion, the belief on entry, and the data."""

    joint: Joint
    belief: Belief
    y: Data


class _Plan(NamedTuple):
    """Stretches are paired until at most three are left. Those, and each odd last one, remain."""

    counts: np.ndarray
    """The number of stretches before each doubling."""
    levels: np.ndarray
    """For each remainder, in the order of time, the number of doublings that made it."""
    top: int

    @classmethod
    def of(cls, quarters: int) -> "_Plan":
        depth = max(quarters.bit_length() - 2, 0)
        counts, top = quarters >> np.arange(depth), quarters >> depth
        odd_levels = np.flatnonzero(counts % 2)
        return cls(counts, np.r_[np.full(top, depth), odd_levels[::-1]], top)


def merge_quarters(joint: Joint, first: Update, after: Square, y: Data) -> Merged:
    """The log density of ``y``, given the filter's update in its first quarter.

    ``after`` is the covariance of the states that this update leaves. With that update's whitener
    ``L^-1`` and gain K, ``Cw = L^-1 C`` and ``u = L^-1 y``, a stretch of one quarter has

        J = A - K'Cw,    G = Cw'Cw,    H = after - P,    b = K'u,    h = Cw'u.
    """
    quarters, count = y.shape
    plan = _Plan.of(quarters)
    loading = first.whitener @ joint.loading[:count]
    transition = joint.loading[count:] - first.gain.T @ loading
    single = _Stretch(transition, loading.T @ loading, after - first.before.covariance)

    whitened = y @ first.whitener.T
    constant = jnp.sum(jnp.log(jnp.diagonal(first.whitener))) - count * LOG_TWO_PI / 2
    rows = _resize(whitened, quarters + quarters % 2)
    evidence = _Evidence(rows @ first.gain, rows @ loading)
    start = single, evidence, -jnp.sum(whitened**2) / 2
    (longest, evidence, total), (doublings, odd) = lax.scan(_double, start, jnp.array(plan.counts))

    # What was not paired is filtered in the order of time: the longest stretches, then the odd.
    def remaining(each: Array, top: Array) -> Array:
        return jnp.concatenate([top[: plan.top], each[plan.levels[plan.top :]]])

    tops = jax.tree.map(lambda matrix: lax.broadcast(matrix, (plan.top,)), longest)
    stretches, evidence = jax.tree.map(remaining, (doublings[0], odd), (tops, evidence))
    entry = Belief(first.before.mean, jnp.zeros_like(after))
    (end, total), junctions = lax.scan(_absorb, (entry, total), (stretches, evidence))

    # The forecast covariance after the last quarter, in units of the first quarter's.
    relative = lax.stop_gradient(np.eye(count) + loading @ end.covariance @ loading.T)
    shrinkage = jnp.sum(factorise(relative).inverse ** 2) / count
    remainders = stretches, junctions
    leverage = jnp.maximum(_largest_leverage(*doublings), _largest_leverage(*remainders))
    is_accurate = (shrinkage <= LARGEST_SHRINKAGE) & (leverage <= LARGEST_LEVERAGE)
    return Merged(total + quarters * constant, is_accurate, doublings, remainders)


def _largest_leverage(stretches: _Stretch, junctions: _Junction) -> Float[Array, ""]:
    terms = jnp.diagonal(junctions.variance * stretches.information, axis1=1, axis2=2)
    return jnp.abs(terms).sum(axis=1).max(initial=0.0)


def _resize(rows: Rows, count: int) -> Rows:
    """Cut the rows, or add rows of zeros."""
    return lax.pad(rows, 0.0, ((0, count - len(rows), 0), (0, 0, 0)))


def _pairs(rows: Rows) -> tuple[Rows, ...]:
    return jnp.unstack(rows.reshape(len(rows) // 2, 2, rows.shape[1]), axis=1)


def _join(
    shift: Rows, excess: Square, information: Square, score: Rows, count: Array | int
) -> tuple[_Junction, Array]:
    """One junction or ``count`` of them, and what they add to the log density.

    With the news ``g = h - G b1``, each adds ``((h + g)'b1 + g'W H1 g - ln |I + H1 G|) / 2``.
    """
    weight, log_determinant = invert(product(excess, information) + np.eye(len(excess)))
    variance = product(weight, excess)
    news = score - shift @ information
    revision = news @ variance.T
    term = jnp.sum((score + news) * shift + news * revision) - count * log_determinant
    return _Junction(weight, variance, news, shift + revision), term / 2


def _double(state: tuple[_Stretch, _Evidence, Array], count: Array) -> tuple[tuple, tuple]:
    """Merge the first ``count`` rows in pairs. The rest are zero: one shape serves all levels.

    A pair has ``J W J``, ``G + J'W'G J`` and ``H + J W H J'`` for J, G and H. With the junction's
    news g, its b is ``J (b1 + W H g) + b2`` and its h is ``h1 + J'W'g``.
    """
    stretch, evidence, total = state
    j, g, h = stretch
    (b1, b2), (h1, h2) = map(_pairs, evidence)
    paired = np.arange(len(b1))[:, None] < count // 2
    junction, term = _join(b1 * paired, h, g, h2, count // 2)
    passage = product(junction.weight, j)
    doubled = _Stretch(
        product(j, passage),
        symmetrise(g + product(passage.T, g, j)),
        symmetrise(h + product(j, junction.variance, j.T)),
    )
    shift = junction.mean @ j.T + b2
    score = junction.news @ passage + h1 * paired

    odd = _Evidence(*(lax.dynamic_index_in_dim(rows, count - 1, 0, False) for rows in evidence))
    evidence = _Evidence(*(_resize(rows, 2 * len(rows)) for rows in (shift, score)))
    return (doubled, evidence, total + term), ((stretch, junction), odd)


def _absorb(
    state: tuple[Belief, Array], item: tuple[_Stretch, _Evidence]
) -> tuple[tuple, _Junction]:
    """Filter through one stretch. The belief's covariance is its excess over the reference."""
    belief, total = state
    (j, g, h), evidence = item
    junction, term = _join(*belief, g, evidence.score, 1)
    excess = symmetrise(product(j, junction.variance, j.T) + h)
    return (Belief(j @ junction.mean + evidence.shift, excess), total + term), junction


def merged_gradient(joint: Joint, first: Update, y: Data, merged: Merged) -> LaterGradient:
    """The gradient of the merged density. The reference is arbitrary, so it is held fixed."""
    quarters, count = y.shape
    size, plan = joint.loading.shape[1], _Plan.of(quarters)
    last = jnp.zeros(size), jnp.zeros((size, size))
    (q, curvature), (ends, spreads) = lax.scan(_unabsorb, last, merged.remainders, reverse=True)
    in_belief = Belief(q, (jnp.outer(q, q) + curvature) / 2)

    # Halve the longest stretches down to single quarters. Each level's odd stretch rejoins there.
    tops = (_resize(side[: plan.top], quarters + quarters % 2) for side in ends)
    top = _Ends(*tops), jnp.sum(spreads[: plan.top], axis=0)
    remainder = np.argmax(plan.levels == np.arange(len(plan.counts))[:, None], axis=1)
    odd = jax.tree.map(lambda leaf: leaf[remainder], (ends, spreads))
    (ends, spread), _ = lax.scan(_halve, top, (plan.counts, merged.doublings, odd), reverse=True)
    means, gradients = (side[:quarters] for side in ends)

    # A quarter's gradient in the mean of [y, s] is its weighted data plus ``response @ z``.
    whitener = jnp.pad(first.whitener, ((0, 0), (0, size)))
    forecast = jnp.concatenate([first.whitener @ joint.loading[:count], first.gain], axis=1)
    response = np.pad(np.eye(size), ((count, 0), (size, 0))) - whitener.T @ forecast
    errors = y @ first.whitener.T - means @ forecast[:, :size].T - gradients @ first.gain.T
    weights = jnp.concatenate([errors @ first.whitener, gradients], axis=1)

    cross = response @ spread
    in_noise = weights.T @ weights + cross @ response.T - quarters * whitener.T @ whitener
    in_loading = weights.T @ means + cross[:, :size]
    in_loading += in_noise @ (joint.loading @ first.before.covariance)
    return LaterGradient(Joint(in_loading, in_noise / 2), in_belief, -weights[:, :count])


def _unabsorb(
    state: tuple[Rows, Square], item: tuple[_Stretch, _Junction]
) -> tuple[tuple, tuple[_Ends, Spread]]:
    """From q and its spread S after a stretch to those before it, and the stretch's own z and D.

    Before it, they are ``W'(news + J'q)`` and ``(W'J'S J - G) W``.
    """
    q, curvature = state
    (j, g, _), (w, variance, news, mean) = item
    pulled = q @ j
    curvature_j = product(curvature, j)
    pulled_curvature = product(j.T, curvature_j)
    cross = product(curvature_j, variance)
    ends = _Ends(mean + variance @ pulled, q)
    entry = variance + product(variance, pulled_curvature, variance)

    q_before = (news + pulled) @ w
    curvature_before = symmetrise(product(product(w.T, pulled_curvature) - g, w))
    spread = jnp.block([[entry, cross.T], [cross, curvature]])
    return (q_before, curvature_before), (ends, spread)


def _halve(state: tuple[_Ends, Spread], item: tuple) -> tuple[tuple[_Ends, Spread], None]:
    """From the ends of stretches, and their summed spread, to those of their halves.

    The first half keeps the whole's a, and the second its q. Where they meet,

        q1 = W'(news + J'q) - (G W J) a,    a2 = b1 + W H (news + J'q) + W J a.
    """
    ends, spread = state
    count, (stretch, junction), (odd_ends, odd_spread) = item
    j, g, _ = stretch
    w, variance, news, mean = junction
    size, is_odd = len(j), count % 2 == 1
    passage = product(w, j)
    informed = product(g, passage)

    a, q = (side[: len(mean)] for side in ends)
    pulled = q @ j
    first_q = (news + pulled) @ w - a @ informed.T
    second_a = mean + pulled @ variance + a @ passage.T

    def interleave(first: Rows, second: Rows, odd: Rows) -> Rows:
        row = np.arange(2 * len(first)).reshape(-1, 2, 1)
        both = jnp.where(row % 2 == 0, first[:, None], second[:, None])
        return jnp.where(is_odd & (row == count - 1), odd, both).reshape(row.size, size)

    ends = _Ends(interleave(a, second_a, odd_ends.mean), interleave(first_q, q, odd_ends.gradient))

    # How the first half's q and the second half's a respond to the ends of the whole.
    response = jnp.block([[-informed, product(j, w).T], [passage, product(variance, j.T)]])
    cross = product(response, spread)
    inner = product(cross, response.T)
    entries = spread[:size, :size] + inner[size:, size:] + count // 2 * variance
    exits = spread[size:, size:] + inner[:size, :size] - count // 2 * product(g, w)
    mixed = cross[:size, :size] + cross[size:, size:].T
    spread = jnp.block([[symmetrise(entries), mixed.T], [mixed, symmetrise(exits)]])
    return (ends, spread + is_odd * odd_spread), None
