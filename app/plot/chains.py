"""What the pictures of a run's draws show, in a Matplotlib figure or on the page."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.runs.store import Run, check_run, is_point, run_method, run_parameters
from tinbergen.inference.samplers import mixing
from tinbergen.plot.labels import Names, chosen

Chains = Float[np.ndarray, "chain draw"]

MOST_CHAINS = 8
RANK_BINS = 20
RANK_SPACING = 1.7  # between the chains' histograms, each of which has a mean height of one
_DENSITY_BINS = 160


class Curve(NamedTuple):
    """A density at evenly spaced points."""

    x: Float[np.ndarray, " point"]
    y: Float[np.ndarray, " point"]


def chains_of(run: Run, parameters: Names = None) -> dict[str, Chains]:
    """The draws of these parameters, or of all."""
    check_run(run)
    if is_point(run):
        fix = "Estimate with the method 'nuts' or 'metropolis'."
        raise TinbergenError(f"this {run_method(run)} run has no draws to show", fix)
    posterior = run["posterior"].to_dataset()
    names = chosen(parameters, run_parameters(run), "parameter")
    return {name: posterior[name].transpose("chain", "draw").values for name in names}


def trace_range(chains: Chains) -> tuple[float, float]:
    """From the least draw to the largest, unless a heavy tail would flatten the rest."""
    has_heavy_tail = chains.min() > 0 and chains.max() > 200 * np.median(chains)
    return chains.min(), np.quantile(chains, 0.995) if has_heavy_tail else chains.max()


def rank_histograms(chains: Chains) -> Float[np.ndarray, "chain bin"]:
    """How often each chain's draws take each rank among all draws. One is as often as the rest."""
    bins = ((mixing.ranks(chains) - 0.5) * RANK_BINS / chains.size).astype(int)
    shown = bins.reshape(chains.shape)[:MOST_CHAINS]
    counts = np.array([np.bincount(chain, minlength=RANK_BINS) for chain in shown])
    return counts * RANK_BINS / chains.shape[1]


def posterior_and_prior(run: Run, name: str, chains: Chains) -> tuple[Curve, Curve | None]:
    """A parameter's two densities. The second is None if the run has no draws of the prior."""
    low, high = np.quantile(chains, [0.001, 0.999])
    quartiles = np.quantile(chains, [0.25, 0.75])
    high = min(high, quartiles[1] + 6 * np.ptp(quartiles))  # a tail may have no mean
    posterior = density(chains, low, high)

    priors = run["prior"].to_dataset() if "prior" in run.children else xr.Dataset()
    if name not in priors or not np.isfinite(prior := priors[name].to_numpy()).all():
        return posterior, None
    start, end = np.quantile(prior, [0.001, 0.99])
    reach = 4 * (high - low)  # any wider, and the posterior would be a spike
    start, end = max(start, low - reach), min(end, high + reach)
    return posterior, density(prior, min(start, low), max(end, high))


def density(draws: np.ndarray, low: float, high: float) -> Curve:
    """A binned kernel estimate, reflected at the extreme draws, since these may be at a bound."""
    margin = (high - low) / 2
    ends = np.clip([low - margin, high + margin], draws.min(), draws.max())
    counts, edges = np.histogram(draws, _DENSITY_BINS, tuple(ends))
    step = edges[1] - edges[0]
    # Silverman's rule of thumb, with the spread measured by the interquartile range.
    bandwidth = np.ptp(np.quantile(draws, [0.25, 0.75])) * 0.7 * draws.size**-0.2
    heights = gaussian_filter1d(counts / (draws.size * step), np.clip(bandwidth / step, 1, 30))
    x = edges[:-1] + step / 2
    is_shown = (low <= x) & (x <= high)
    return Curve(x[is_shown], heights[is_shown])
