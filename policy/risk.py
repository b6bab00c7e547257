"""Summaries of a loss over posterior draws, which lie along the last axis, chain after chain."""

import math

import numpy as np
from jaxtyping import Float

CAP_MULTIPLE = 20.0
"""An undeclared cap is this many times the baseline's median loss, as 50 is to the 2005 paper's."""


def default_cap(baseline: Float[np.ndarray, " draw"]) -> float:
    """A cap in the loss's own units. ``baseline`` is NaN where it has no stable solution."""
    valid = baseline[np.isfinite(baseline)]
    return float(f"{CAP_MULTIPLE * np.median(valid):.2g}") if len(valid) else math.nan


def monte_carlo_error(values: Float[np.ndarray, "... draw"]) -> Float[np.ndarray, "..."]:
    """The standard error of the mean by batch means, which allows for autocorrelation."""
    count = values.shape[-1]
    if count < 2:
        return np.zeros(values.shape[:-1])
    size = math.isqrt(count) if count >= 100 else 1
    batches = values[..., : count // size * size].reshape(*values.shape[:-1], -1, size)
    with np.errstate(invalid="ignore"):
        return batches.mean(axis=-1).std(axis=-1, ddof=1) * math.sqrt(size / count)


def risk_sensitive(
    losses: Float[np.ndarray, "... draw"], tau: float
) -> tuple[Float[np.ndarray, "..."], Float[np.ndarray, "... draw"]]:
    """``log(mean(exp(tau L))) / tau``, and the distorted probability of each draw.

    These are equations 34 and 35 of Del Negro and Schorfheide (2005); tau = 0 gives the mean.
    """
    if tau == 0:
        return losses.mean(axis=-1), np.full(losses.shape, 1 / losses.shape[-1])
    pivot = (np.max if tau > 0 else np.min)(losses, axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        excess = np.expm1(tau * np.where(losses == pivot, 0.0, losses - pivot))
    mean = excess.mean(axis=-1, keepdims=True)
    return (pivot + np.log1p(mean) / tau)[..., 0], (1 + excess) / (1 + mean) / losses.shape[-1]
