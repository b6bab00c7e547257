"""R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

The numbers are ArviZ's, which takes longer to import than a small model takes to sample.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from tinbergen.inference.density import ChainDraws

ByParameter = Float[np.ndarray, " parameter"]


def r_hat(draws: ChainDraws) -> ByParameter:
    """The larger of the split R-hats of the bulk and the tails. One chain is cut into quarters."""
    halves = _split(draws if len(draws) > 1 else _split(draws))
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    bulk, tails = (_variances(_normal_scores(part)) for part in (halves, folded))
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain may never have moved
        return np.sqrt(np.fmax(bulk[1] / bulk[0], tails[1] / tails[0]))


def effective_size(draws: ChainDraws, method: str = "bulk") -> ByParameter:
    """That of the ``bulk``, the 5% ``tail`` or the ``mean``; none if a parameter never moved."""
    halves = _split(draws)
    if method == "tail":
        ends = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        sizes = np.minimum(*(_effective_size(1.0 * (halves <= end)) for end in ends))
    else:
        sizes = _effective_size(_normal_scores(halves) if method == "bulk" else halves)
    return np.where(np.ptp(draws, axis=(0, 1)) > 0, sizes, np.nan)


def ranks(draws: ChainDraws) -> ChainDraws:
    """Each draw's rank among those of all chains, from one. Equal draws share their mean rank."""
    return pd.DataFrame(np.concatenate(draws)).rank().to_numpy().reshape(draws.shape)


def _split(draws: ChainDraws) -> ChainDraws:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: ChainDraws) -> ChainDraws:
    return ndtri((ranks(draws) - 3 / 8) / (draws.shape[0] * draws.shape[1] + 1 / 4))


def _variances(draws: ChainDraws) -> tuple[ByParameter, ByParameter]:
    """The variance within the chains, and the posterior's, which counts their disagreement too."""
    length, within = draws.shape[1], draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)


def _effective_size(draws: ChainDraws) -> ByParameter:
    """The number of draws over their autocorrelation time, which has a floor."""
    count, length = draws.shape[0] * draws.shape[1], draws.shape[1]
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length, axis=1))
    autocovariances = np.fft.irfft(np.mean(spectrum**2, axis=0), axis=0)[:length] / length
    within, whole = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (within - autocovariances) / whole
    correlations[0] = 1
    times = np.maximum(
        [_correlation_time(column) for column in correlations.T], 1 / np.log10(count)
    )
    return count / np.where(whole == 0, 1.0, times)


def _correlation_time(correlations: Float[np.ndarray, " lag"]) -> float:
    """Sum pairs of lags while they are positive, none above an earlier one (Geyer, 1992)."""
    most = max((len(correlations) - 3) // 2, 0)
    pairs = correlations[: 2 * most + 2].reshape(-1, 2).sum(axis=1)
    kept = min(np.flatnonzero(pairs <= 0), default=most)
    following = correlations[2 * kept] if pairs[kept] >= 0 else max(correlations[2 * kept], 0)
    return 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + following
