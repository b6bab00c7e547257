"""The exact Gaussian log-likelihood of a law of motion whose outputs are observed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from tinbergen.numerics.filter.kalman import Update, is_regular, log_densities, run_filter
from tinbergen.numerics.filter.merge import Merged, Pulled, merge_gradient, merge_quarters
from tinbergen.numerics.filter.state_space import Data, Joint, StateSpace
from tinbergen.numerics.kernels.guard import Value, with_gradient
from tinbergen.numerics.kernels.kernel import anywhere
from tinbergen.numerics.kernels.lanes import product
from tinbergen.numerics.kernels.linalg import Square, symmetrise
from tinbergen.numerics.status import Status

FIRST_STEPS = 4
"""Ordinary steps that remove the unconditional variance, which may be huge, before merging."""
LARGEST_SHRINKAGE = 100.0
"""If the forecast variance still falls by more than this afterwards, the merge is not trusted."""


@partial(jax.jit, static_argnames=("presample", "missing"))
def log_likelihood(space: StateSpace, y: Data, *, presample: int, missing: bool) -> Value:
    """The log density of ``y[presample:]`` given ``y[:presample]``.

    ``y`` is net of its mean, and may hold NaN only if ``missing``. The result is -inf if the law
    is not stationary or the observables are singular; ``guarded`` makes the gradient there finite.
    """
    deviations = space.deviations(y)
    start, stationary = space.start()
    merges = not missing and len(y) > max(FIRST_STEPS, presample)
    value, gradient = (_fast, _fast_gradient) if merges else (_scan, _scan_gradient)
    function = with_gradient(partial(value, presample), partial(gradient, presample))
    result = function(space.joint(), symmetrise(start), deviations)
    valid = (space.status == Status.OK) & stationary & jnp.isfinite(result)
    return jnp.where(valid, result, -jnp.inf)


class _Attempt(NamedTuple):
    """The log-likelihood by ordinary steps and then a merge, with the record of both."""

    value: Value
    doubtful: Bool[Array, ""]
    steps: Update
    first_merged: Update
    merged: Merged


def _attempt(presample: int, joint: Joint, start: Square, y: Data) -> _Attempt:
    count = max(FIRST_STEPS, presample)
    after, updates = run_filter(joint, start, y[: count + 1], missing=False)
    steps = jax.tree.map(lambda leaf: leaf[:count], updates)
    first = jax.tree.map(lambda leaf: leaf[count], updates)
    merged = merge_quarters(joint, first, after.covariance, y[count:])
    value = jnp.sum(log_densities(steps)[presample:]) + merged.log_density
    regular = is_regular(joint, start, updates.whitener)
    trusted = (merged.shrinkage <= LARGEST_SHRINKAGE) & jnp.isfinite(value)
    return _Attempt(jnp.where(regular, value, -jnp.inf), regular & ~trusted, steps, first, merged)


def _fast(presample: int, joint: Joint, start: Square, y: Data) -> Value:
    attempt = _attempt(presample, joint, start, y)
    return _replace(attempt.doubtful, attempt.value, partial(_scan, presample, joint, start, y))


def _fast_gradient(presample: int, joint: Joint, start: Square, y: Data) -> tuple[Value, Any]:
    value, doubtful, steps, first, merged = _attempt(presample, joint, start, y)
    later = merge_gradient(joint, first, y[len(steps.gain) :], merged)
    gradient = _pull_back(presample, joint, steps, later)
    return _replace(
        doubtful, (value, gradient), partial(_scan_gradient, presample, joint, start, y)
    )


def _replace(doubtful: Bool[Array, ""], result: Any, recompute: Callable[[], Any]) -> Any:
    """Recompute a doubtful result. Under ``vmap``, only a batch that holds one pays for it."""

    def mend() -> Any:
        return jax.tree.map(partial(jnp.where, doubtful), recompute(), result)

    return lax.cond(anywhere(doubtful), mend, lambda: result)


def _total(presample: int, joint: Joint, start: Square, updates: Update) -> Value:
    value = jnp.sum(log_densities(updates)[presample:])
    return jnp.where(is_regular(joint, start, updates.whitener), value, -jnp.inf)


def _scan(presample: int, joint: Joint, start: Square, y: Data) -> Value:
    return _total(presample, joint, start, run_filter(joint, start, y)[1])


def _scan_gradient(presample: int, joint: Joint, start: Square, y: Data) -> tuple[Value, Any]:
    last, updates = run_filter(joint, start, y)
    nothing = jax.tree.map(jnp.zeros_like, Pulled(joint, last, y[:0]))
    return _total(presample, joint, start, updates), _pull_back(presample, joint, updates, nothing)


def _pull_back(
    presample: int, joint: Joint, updates: Update, later: Pulled
) -> tuple[Joint, Square, Data]:
    """Carry the gradient of the later density back through filter steps, adding their own.

    ``q`` and ``S / 2`` are the gradients in the states' mean and covariance, and ``w`` and
    ``V / 2`` those in the mean and covariance of ``[y, s]``, whose loading is Z.
    """
    quarters, count, size = updates.gain.shape
    z = joint.loading

    def step(carry: tuple[Array, Array, Joint], item: tuple[Update, Array]) -> tuple[Any, Array]:
        q, s, total = carry
        (before, whitener, surprise, gain), scored = item
        r = jnp.concatenate([-product(gain.T, whitener), np.eye(size)], axis=1)
        padded = jnp.pad(whitener, ((0, 0), (0, size)))
        own, passed = surprise @ padded, q @ r
        w = passed + scored * own
        v = product(r.T, s, r) + jnp.outer(own, passed) + jnp.outer(passed, own)
        v += scored * (jnp.outer(own, own) - product(padded.T, padded))
        vz = product(v, z)
        loading = total.loading + jnp.outer(w, before.mean) + product(vz, before.covariance)
        total = Joint(loading, total.noise + v / 2)
        return (w @ z, symmetrise(product(z.T, vz)), total), -w[:count]

    end = later.belief.mean, 2 * later.belief.covariance, later.joint
    scored = jnp.arange(quarters) >= presample
    (_, s, joint_gradient), y_gradient = lax.scan(step, end, (updates, scored), reverse=True)
    return joint_gradient, s / 2, jnp.concatenate([y_gradient, later.y])
