"""The log evidence (marginal data density) from posterior draws.

Both estimators work in unconstrained coordinates, with a normal density that is fitted to the
first half of each chain and judged on the second; using the same draws for both would bias them.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri, logsumexp

from tinbergen.base.progress import progress
from tinbergen.inference.density import Density, Geometry
from tinbergen.inference.samplers.mixing import effective_size
from tinbergen.inference.samplers.mixture import fit_mixture
from tinbergen.inference.samplers.sampling import KeptDraws

_TRUNCATION = 0.9
_MOST_EVALUATIONS = 10_000


class Evidence(NamedTuple):
    """Estimates of the log evidence; NaN if there are too few draws."""

    bridge: float = np.nan
    bridge_se: float = np.nan
    harmonic_mean: float = np.nan


class _Ratios(NamedTuple):
    """At some points: the log of posterior kernel over normal, and the normal's squared radius."""

    log_ratio: np.ndarray
    radius: np.ndarray


def estimate_evidence(density: Density, draws: KeptDraws, rng: np.random.Generator) -> Evidence:
    """Bridge sampling with its standard error, and the modified harmonic mean."""
    chains, length, size = draws.positions.shape
    fitted = draws.positions[:, : length // 2].reshape(-1, size)
    if len(np.unique(fitted, axis=0)) < 2 * size + 8 or length < 8:
        return Evidence()
    covariance = np.atleast_2d(np.cov(fitted.T))
    normal = Geometry(fitted.mean(axis=0), np.linalg.cholesky(covariance))
    log_peak = -np.log(np.diag(normal.scale)).sum() - size * np.log(2 * np.pi) / 2

    def ratios(positions: np.ndarray, log_densities: np.ndarray | None = None) -> _Ratios:
        flat = positions.reshape(-1, size)
        radius = np.sum(normal.whiten(flat) ** 2, axis=1).reshape(positions.shape[:-1])
        if log_densities is None:
            log_densities = _evaluate(density, flat).reshape(radius.shape)
        return _Ratios(log_densities - log_peak + radius / 2, radius)

    if "lp" in draws.records:  # the sampler has evaluated the density already
        kept = slice(length // 2, None)
        posterior = ratios(draws.positions[:, kept], draws.records["lp"][:, kept])
    else:
        stride = math.ceil(chains * length / (2 * _MOST_EVALUATIONS))
        posterior = ratios(draws.positions[:, length // 2 :: stride])
    count = min(posterior.radius.size, _MOST_EVALUATIONS)
    proposal = ratios(normal.position(rng.normal(size=(count, size))))
    if not np.isfinite(proposal.log_ratio).any():
        return Evidence()
    bridge, error = _bridge(posterior.log_ratio, proposal.log_ratio)
    return Evidence(bridge, error, _harmonic_mean(posterior, proposal, size))


def evidence_over_peaks(density: Density, draws: KeptDraws, rng: np.random.Generator) -> Evidence:
    """Bridge sampling to a mixture of normals, since one normal would fall between the peaks."""
    chains, length, size = draws.positions.shape
    if chains * length < 4 * size + 16:
        return Evidence()
    fitted, judged = np.array_split(draws.positions, 2, axis=1)
    mixture = fit_mixture(fitted.reshape(-1, size))
    log_densities = draws.records["lp"][:, fitted.shape[1] :]
    posterior = log_densities - mixture.log_density(judged.reshape(-1, size)).reshape(chains, -1)
    points = mixture.sample(rng, min(posterior.size, _MOST_EVALUATIONS))
    proposal = _evaluate(density, points) - mixture.log_density(points)
    return Evidence(*_bridge(posterior, proposal)) if np.isfinite(proposal).any() else Evidence()


def _evaluate(density: Density, positions: Float[np.ndarray, "point parameter"]) -> np.ndarray:
    with progress("Estimating the evidence", len(positions)) as advance:
        return np.asarray(density.unconstrained(positions, advance).value)


def _bridge(
    posterior: Float[np.ndarray, "chain draw"], proposal: Float[np.ndarray, " point"]
) -> tuple[float, float]:
    """The optimal bridge between log ratios ``l`` (Meng and Wong, 1996), and its standard error.

    The evidence ``r`` solves ``mean(w(l)) / s`` over the proposal ``= mean(1 - w(l)) / (1 - s)``
    over the posterior, where ``w = s e^l / (s e^l + (1 - s) r)`` and ``s`` is the posterior's share
    of the effective draws. The squared error of ``log r`` is the sum of those of the two log means.
    """

    def effective(values: np.ndarray) -> float:
        return min(float(effective_size(values[..., None], "mean")[0]), values.size)

    if np.ptp(posterior) == 0:
        return np.nan, np.nan
    log_odds = np.log(effective(posterior) / proposal.size)
    estimate = float(np.median(posterior))
    for _ in range(1000):
        log_w = -np.logaddexp(0.0, estimate - log_odds - proposal)
        log_one_minus_w = -np.logaddexp(0.0, posterior + log_odds - estimate)
        change = _log_mean(log_w) - _log_mean(log_one_minus_w) - log_odds
        estimate += change
        if abs(change) < 1e-10:
            break

    # The terms of each mean, relative to it. Those over the posterior are serially correlated.
    over_proposal = np.exp(log_w - _log_mean(log_w))
    over_posterior = np.exp(log_one_minus_w - _log_mean(log_one_minus_w))
    variance = over_proposal.var() / over_proposal.size
    variance += over_posterior.var() / effective(over_posterior)
    return estimate, float(np.sqrt(variance))


def _harmonic_mean(posterior: _Ratios, proposal: _Ratios, size: int) -> float:
    """Geweke's (1999) estimator: ``1 / r = mean(q / kernel)`` over the posterior.

    The weight ``q`` is the normal inside the ellipsoid that holds 90% of it. It must vanish where
    the posterior does, so its mass there is measured and taken out.
    """
    limit = chdtri(size, 1 - _TRUNCATION)
    valid = np.isfinite(proposal.log_ratio[proposal.radius < limit])
    inside = posterior.radius < limit
    if not (inside.any() and valid.any()):
        return np.nan
    reciprocal = _log_mean(np.where(inside, -posterior.log_ratio, -np.inf))
    return float(np.log(_TRUNCATION * valid.mean()) - reciprocal)


def _log_mean(logs: np.ndarray) -> float:
    return float(logsumexp(logs) - np.log(logs.size))
