"""The exact Gaussian log density of data from a given belief, with a hand-written gradient.

Complete data take a few ordinary filter steps, and then ``merge`` for all the other quarters. Data
with gaps, matrices that change by quarter, and the rare point at which the merge would lose digits
take the filter throughout.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from tinbergen.numerics.filter.kalman import (
    Belief,
    Update,
    has_density,
    log_densities,
    run_filter,
    with_quarters,
    without_quarters,
)
from tinbergen.numerics.filter.merge import LaterGradient, Merged, merge_quarters, merged_gradient
from tinbergen.numerics.filter.state_space import Data, Joint
from tinbergen.numerics.kernels.guard import Value, with_gradient
from tinbergen.numerics.kernels.kernel import anywhere, with_native_gradient
from tinbergen.numerics.kernels.lanes import product
from tinbergen.numerics.kernels.linalg import symmetrise

FIRST_STEPS = 4
"""Ordinary steps that remove the unconditional variance, which may be huge, before merging."""

Gradient = tuple[Joint, Belief, Data]
Result = TypeVar("Result")


def log_density(joint: Joint, start: Belief, y: Data, *, presample: int, missing: bool) -> Value:
    """The log density of ``y[presample:]`` given ``y[:presample]``; -inf if there is none.

    ``start`` is about the quarter before the first. ``y`` is net of its mean, and may hold NaN only
    if ``missing``.
    """
    merges = not missing and joint.is_constant and len(y) > max(FIRST_STEPS, presample)
    return _kernel(presample, merges)(*with_quarters(joint), *start, y)


@lru_cache(maxsize=64)
def _kernel(presample: int, merges: bool) -> Callable[..., Value]:
    value, value_and_gradient = (_merge, _merge_gradient) if merges else (_scan, _scan_gradient)
    density = with_gradient(partial(value, presample), partial(value_and_gradient, presample))

    def twin(loading: Array, noise: Array, mean: Array, covariance: Array, y: Data) -> Value:
        return density(without_quarters(Joint(loading, noise)), Belief(mean, covariance), y)

    return with_native_gradient(twin, "log_density", presample, merges)


def _scan(presample: int, joint: Joint, start: Belief, y: Data) -> Value:
    _, updates = run_filter(joint, start, y)
    return _total(presample, joint, start, updates)


def _scan_gradient(presample: int, joint: Joint, start: Belief, y: Data) -> tuple[Value, Gradient]:
    last, updates = run_filter(joint, start, y)
    nothing_later = jax.tree.map(jnp.zeros_like, LaterGradient(joint, last, y[:0]))
    value = _total(presample, joint, start, updates)
    return value, _pull_back(presample, joint, updates, nothing_later)


def _total(presample: int, joint: Joint, start: Belief, updates: Update) -> Value:
    value = jnp.sum(log_densities(updates)[presample:])
    return jnp.where(has_density(joint, start.covariance, updates.whitener), value, -jnp.inf)


class _Attempt(NamedTuple):
    """The log-likelihood by ordinary steps and then a merge, with the record of both."""

    value: Value
    doubtful: Bool[Array, ""]
    steps: Update
    first_merged: Update
    merged: Merged


def _attempt(presample: int, joint: Joint, start: Belief, y: Data) -> _Attempt:
    count = max(FIRST_STEPS, presample)
    after, updates = run_filter(joint, start, y[: count + 1], missing=False)
    steps = jax.tree.map(lambda leaf: leaf[:count], updates)
    first = jax.tree.map(lambda leaf: leaf[count], updates)
    merged = merge_quarters(joint, first, after.covariance, y[count:])

    value = jnp.sum(log_densities(steps)[presample:]) + merged.log_density
    regular = has_density(joint, start.covariance, updates.whitener)
    trusted = merged.is_accurate & jnp.isfinite(value)
    return _Attempt(jnp.where(regular, value, -jnp.inf), regular & ~trusted, steps, first, merged)


def _merge(presample: int, joint: Joint, start: Belief, y: Data) -> Value:
    attempt = _attempt(presample, joint, start, y)
    by_scan = partial(_scan, presample, joint, start, y)
    return _unless_doubtful(attempt.doubtful, attempt.value, by_scan)


def _merge_gradient(presample: int, joint: Joint, start: Belief, y: Data) -> tuple[Value, Gradient]:
    value, doubtful, steps, first, merged = _attempt(presample, joint, start, y)
    later = merged_gradient(joint, first, y[len(steps.gain) :], merged)
    gradient = _pull_back(presample, joint, steps, later)
    by_scan = partial(_scan_gradient, presample, joint, start, y)
    return _unless_doubtful(doubtful, (value, gradient), by_scan)


def _unless_doubtful(doubtful: Array, result: Result, recompute: Callable[[], Result]) -> Result:
    """Recompute a doubtful result. Under ``vmap``, only a batch that holds one pays for it."""

    def mend() -> Result:
        return jax.tree.map(partial(jnp.where, doubtful), recompute(), result)

    return lax.cond(anywhere(doubtful), mend, lambda: result)


def _pull_back(presample: int, joint: Joint, updates: Update, later: LaterGradient) -> Gradient:
    """Carry the gradient of the later density back through filter steps, adding their own.

    The letters are those of ``run_filter``. Let q and S/2 be the gradients in the mean and the
    covariance of the states after a quarter. Those in the mean and the covariance of ``[y, s]`` are
    w and W/2, where, with ``R = [-K'L^-1, I]``, ``E = [L^-1, 0]`` and ``u = E'v``,

        w = R'q + u,    W = R'S R + u q'R + R'q u' + u u' - E'E.

    A presample quarter has no density of its own: it drops u from w, and ``u u' - E'E`` from W.
    The quarter adds ``w a' + W Z P`` to the gradient in Z and W/2 to that in N, and hands
    ``q = Z'w`` and ``S = Z'W Z`` to the quarter before.
    """
    quarters, count, size = updates.gain.shape

    def step(carry: tuple[Array, Array, Joint], item: tuple[Update, Array]) -> tuple[tuple, Array]:
        q, s, total = carry
        (before, whitener, innovation, gain), quarter = item
        z, scored = joint.at(quarter).loading, quarter >= presample
        r = jnp.concatenate([-product(gain.T, whitener), np.eye(size)], axis=1)
        e = jnp.pad(whitener, ((0, 0), (0, size)))
        u = innovation @ e
        from_later = q @ r

        in_mean = from_later + scored * u
        in_covariance = product(r.T, s, r) + jnp.outer(u, from_later) + jnp.outer(from_later, u)
        in_covariance += scored * (jnp.outer(u, u) - product(e.T, e))

        loaded = product(in_covariance, z)
        in_loading = jnp.outer(in_mean, before.mean) + product(loaded, before.covariance)
        total = total.plus(Joint(in_loading, in_covariance / 2), quarter)
        return (in_mean @ z, symmetrise(product(z.T, loaded)), total), -in_mean[:count]

    end = later.belief.mean, 2 * later.belief.covariance, later.joint
    (q, s, in_joint), in_data = lax.scan(step, end, (updates, jnp.arange(quarters)), reverse=True)
    return in_joint, Belief(q, s / 2), jnp.concatenate([in_data, later.y])
