"""Diagnostics of a run's draws. The statistics are ArviZ's, as stored in the run."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.runs.store import Run, check_run, is_point, run_method, run_parameters
from tinbergen.inference.samplers import mixing
from tinbergen.inference.samplers.diagnostics import LEAST_ESS
from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, Names, chosen, plain

_MOST_CHAINS = 8
_RANK_BINS = 20
_RANK_SPACING = 1.7  # between the chains' histograms, each of which has a mean height of one
_DENSITY_BINS = 160


@style.styled
def trace(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Each parameter's draws in order, for at most eight chains. They should look alike."""
    draws = _chains(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model), "Draw, after the warm-up", left=0.5)
    for axis, chains in zip(axes, draws.values(), strict=True):
        for index, chain in enumerate(chains[:_MOST_CHAINS]):
            axis.plot(chain, c=style.PALETTE[index], lw=0.4, alpha=0.7, label=f"Chain {index + 1}")
        axis.set_xlim(0, chains.shape[1])
        has_heavy_tail = chains.min() > 0 and chains.max() > 200 * np.median(chains)
        if has_heavy_tail:
            axis.set_ylim(chains.min(), np.quantile(chains, 0.995))
    for handle in style.legend(figure, columns=_MOST_CHAINS).legends[0].get_lines():
        handle.set(linewidth=2, alpha=1)
    return figure


@style.styled
def ranks(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Histograms of the ranks of each chain's draws among all draws. Each should be flat."""
    draws = _chains(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model), "Rank among all draws, lowest first")
    for axis, chains in zip(axes, draws.values(), strict=True):
        bins = ((mixing.ranks(chains) - 0.5) * _RANK_BINS / chains.size).astype(int)
        for index, chain in enumerate(bins.reshape(chains.shape)[:_MOST_CHAINS]):
            heights = np.bincount(chain, minlength=_RANK_BINS) * _RANK_BINS / len(chain)
            base = -_RANK_SPACING * index
            look = {"color": style.PALETTE[index], "label": f"Chain {index + 1}"}
            axis.stairs(base + heights, baseline=base, fill=True, alpha=0.75, **look)
        even = 1 - _RANK_SPACING * np.arange(min(len(chains), _MOST_CHAINS))
        axis.hlines(even, 0, _RANK_BINS, color=style.INK, linewidth=0.4)
        axis.set_axis_off()
    return style.legend(figure, columns=_MOST_CHAINS)


@style.styled
def effective_size(run: Run, *, parameters: Names = None) -> Figure:
    """The effective sample size of each parameter, in the bulk and in the tails."""
    names = list(_chains(run, parameters))
    summary = run["summary"].to_dataset().sel(parameter=names)
    figure, axes = style.panels(height=2.4)
    axis, places = axes[0, 0], np.arange(len(names))
    axis.vlines(places, 0, np.fmax(summary["ess_bulk"], summary["ess_tail"]), color=style.PALE)
    axis.plot(places, summary["ess_bulk"], "o", markersize=5, color=style.BLUE, label="Bulk")
    axis.plot(places, summary["ess_tail"], "^", markersize=5, color=style.ORANGE, label="Tails")
    axis.axhline(LEAST_ESS, label=f"The least to rely on, {LEAST_ESS}", **style.line(1))
    axis.set_xticks(places, map(plain, names), rotation=45, ha="right", rotation_mode="anchor")
    axis.set(ylabel="Effective draws", ylim=(0, None), xlim=(-0.7, len(names) - 0.3))
    return style.legend(figure)


@style.styled
def energy(run: Run) -> Figure:
    """NUTS's energy against its change between draws. The second should be nearly as wide."""
    check_run(run)
    if "sample_stats" not in run.children or "energy" not in run["sample_stats"]:
        raise TinbergenError(f"this {run_method(run)} run has no energy", "NUTS records it.")
    levels = run["sample_stats/energy"].transpose("chain", "draw").values
    figure, axes = style.panels(height=2.0)
    axis, changes = axes[0, 0], np.diff(levels)
    centred = levels - levels.mean()
    reach = 1.1 * np.quantile(np.abs(centred), 0.999)
    for index, (label, values) in enumerate({"Energy": centred, "Its change": changes}.items()):
        x, density = _density(values, -reach, reach)
        axis.plot(x, density, label=label, **style.line(index))
        style.band(axis, x, 0, density, style.PALETTE[index])
    # The Bayesian fraction of missing information: E[(E_n - E_n-1)^2] / Var(E), by chain.
    fraction = ((changes**2).mean(axis=1) / levels.var(axis=1, ddof=1)).min()
    axis.set(xlabel=f"Energy less its mean (lowest BFMI of a chain: {fraction:.2f})", yticks=[])
    axis.set_ylim(bottom=0)
    axis.spines["left"].set_visible(False)
    return style.legend(figure)


@style.styled
def prior_posterior(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Each parameter's prior and posterior density. Where they agree, the data said little."""
    draws = _chains(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model))
    priors = run["prior"].to_dataset() if "prior" in run.children else xr.Dataset()
    for axis, (name, chains) in zip(axes, draws.items(), strict=True):
        low, high = np.quantile(chains, [0.001, 0.999])
        quartiles = np.quantile(chains, [0.25, 0.75])
        high = min(high, quartiles[1] + 6 * np.ptp(quartiles))  # a tail may have no mean
        x, density = _density(chains, low, high)
        axis.fill_between(x, density, color=style.BLUE, alpha=0.55, lw=0, label="Posterior")
        if name in priors and np.isfinite(prior := priors[name].values).all():
            start, end = np.quantile(prior, [0.001, 0.99])
            reach = 4 * (high - low)  # any wider, and the posterior would be a spike
            start, end = max(start, low - reach), min(end, high + reach)
            x, density = _density(prior, min(start, low), max(end, high))
            axis.plot(x, density, "--", color=style.INK, linewidth=1.1, label="Prior")
        axis.set(yticks=[], ylim=(0, None))
        axis.margins(x=0)
        axis.spines["left"].set_visible(False)
    return style.legend(figure)


def _titles(names: Iterable[str], model: Model | None) -> list[str]:
    return list(map(Labels(None, model).coefficient, names))


def _chains(run: Run, parameters: Names) -> dict[str, Float[np.ndarray, "chain draw"]]:
    check_run(run)
    if is_point(run):
        fix = "Estimate with the method 'nuts' or 'metropolis'."
        raise TinbergenError(f"this {run_method(run)} run has no draws to show", fix)
    posterior = run["posterior"].to_dataset()
    names = chosen(parameters, run_parameters(run), "parameter")
    return {name: posterior[name].transpose("chain", "draw").values for name in names}


def _density(draws: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """A binned kernel estimate, reflected at the extreme draws, since these may be at a bound."""
    margin = (high - low) / 2
    ends = np.clip([low - margin, high + margin], draws.min(), draws.max())
    counts, edges = np.histogram(draws, _DENSITY_BINS, tuple(ends))
    step = edges[1] - edges[0]
    # Silverman's rule of thumb, with the spread measured by the interquartile range.
    bandwidth = np.ptp(np.quantile(draws, [0.25, 0.75])) * 0.7 * draws.size**-0.2
    density = gaussian_filter1d(counts / (draws.size * step), np.clip(bandwidth / step, 1, 30))
    x = edges[:-1] + step / 2
    is_shown = (low <= x) & (x <= high)
    return x[is_shown], density[is_shown]
