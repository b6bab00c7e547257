"""The exact Gaussian log-likelihood of a law of motion whose outputs are observed."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from tinbergen.numerics.guard import Value, with_gradient
from tinbergen.numerics.kalman import (
    Data,
    Joint,
    Update,
    is_regular,
    log_densities,
    run_filter,
    stack,
)
from tinbergen.numerics.kernel import anywhere
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.linalg import Square, symmetrise
from tinbergen.numerics.merge import merge_quarters
from tinbergen.numerics.stein import solve_lyapunov

FIRST_STEPS = 4
"""Ordinary steps that remove the unconditional variance, which may be huge, before merging."""
LARGEST_SHRINKAGE = 100.0
"""If the forecast variance still falls by more than this afterwards, the merge is not trusted."""


@partial(jax.jit, static_argnames=("presample", "missing"))
def log_likelihood(law: LawOfMotion, y: Data, *, presample: int, missing: bool) -> Value:
    """The log density of ``y[presample:]`` given ``y[:presample]``.

    ``y`` is net of its mean, and may hold NaN only if ``missing``. The result is -inf if the law
    is not stationary or the observables are singular; ``guarded`` makes the gradient there finite.
    """
    start, stationary = solve_lyapunov(law.transition, law.impact @ law.impact.T)
    arguments = stack(law), symmetrise(start), y
    if missing or len(y) <= max(FIRST_STEPS, presample):
        value = with_gradient(partial(_scan, presample), partial(_scan_gradient, presample))(
            *arguments
        )
    else:
        value = with_gradient(partial(_fast, presample), partial(_fast_gradient, presample))(
            *arguments
        )
    return jnp.where(stationary & jnp.isfinite(value), value, -jnp.inf)


def _merge(presample: int, joint: Joint, start: Square, y: Data) -> tuple[Value, Bool[Array, ""]]:
    """The log-likelihood by merging, and whether it must be computed again by the scan."""
    steps = max(FIRST_STEPS, presample)
    belief, updates = run_filter(joint, start, y[:steps], missing=False)
    merged = merge_quarters(joint, belief, y[steps:])
    value = jnp.sum(log_densities(updates)[presample:]) + merged.log_density
    regular = is_regular(joint, start, jnp.concatenate([updates.whitener, merged.whitener[None]]))
    trusted = (merged.shrinkage <= LARGEST_SHRINKAGE) & jnp.isfinite(value)
    return jnp.where(regular, value, -jnp.inf), regular & ~trusted


def _fast(presample: int, *arguments: Any) -> Value:
    value, doubtful = _merge(presample, *arguments)
    return _replace(doubtful, value, partial(_scan, presample, *arguments))


def _fast_gradient(presample: int, *arguments: Any) -> tuple[Value, Any]:
    differentiate = jax.value_and_grad(partial(_merge, presample), (0, 1, 2), has_aux=True)
    (value, doubtful), gradient = differentiate(*arguments)
    return _replace(doubtful, (value, gradient), partial(_scan_gradient, presample, *arguments))


def _replace(doubtful: Bool[Array, ""], result: Any, recompute: Any) -> Any:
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
    """The scan's value and its gradient, from one backward pass like the smoother's.

    ``q`` and ``S / 2`` are the gradients of the later quarters' density in the states' mean and
    covariance, and ``w`` and ``V / 2`` those in the mean and covariance of ``[y, s]``.
    """
    updates = run_filter(joint, start, y)[1]
    count, size = y.shape[1], len(start)
    z = joint.loading

    def step(carry: tuple[Array, Array, Joint], item: tuple[Update, Array]) -> tuple[Any, Array]:
        q, s, total = carry
        (before, whitener, surprise, gain), scored = item
        r = jnp.concatenate([-gain.T @ whitener, np.eye(size)], axis=1)
        padded = jnp.pad(whitener, ((0, 0), (0, size)))
        own, later = surprise @ padded, q @ r
        w = later + scored * own
        v = r.T @ s @ r + jnp.outer(own, later) + jnp.outer(later, own)
        v += scored * (jnp.outer(own, own) - padded.T @ padded)
        vz = v @ z
        loading = total.loading + jnp.outer(w, before.mean) + vz @ before.covariance
        return (w @ z, symmetrise(z.T @ vz), Joint(loading, total.noise + v / 2)), -w[:count]

    end = jnp.zeros(size), jnp.zeros_like(start), jax.tree.map(jnp.zeros_like, joint)
    scored = np.arange(len(y)) >= presample
    (_, s, joint_gradient), y_gradient = lax.scan(step, end, (updates, scored), reverse=True)
    return _total(presample, joint, start, updates), (joint_gradient, s / 2, y_gradient)
