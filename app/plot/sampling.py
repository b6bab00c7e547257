"""Diagnostics of a run's draws. The statistics are ArviZ's, as stored in the run."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.runs.store import Run, check_run, run_method
from tinbergen.inference.samplers.diagnostics import LEAST_ESS
from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.chains import (
    MOST_CHAINS,
    RANK_BINS,
    RANK_SPACING,
    chains_of,
    density,
    posterior_and_prior,
    rank_histograms,
    trace_range,
)
from tinbergen.plot.labels import Labels, Names, plain


@style.styled
def trace(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Each parameter's draws in order, for at most eight chains. They should look alike.

    Args:
        run: A sampled run.
        parameters: Which to show.
        model: For its long names.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> tb.plot.trace(run, parameters=["rho_u"]).savefig("trace.png")
    """
    draws = chains_of(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model), "Draw, after the warm-up", left=0.5)
    for axis, chains in zip(axes, draws.values(), strict=True):
        for index, chain in enumerate(chains[:MOST_CHAINS]):
            axis.plot(chain, c=style.PALETTE[index], lw=0.4, alpha=0.7, label=f"Chain {index + 1}")
        axis.set_xlim(0, chains.shape[1])
        low, high = trace_range(chains)
        if high < chains.max():
            axis.set_ylim(low, high)
    for handle in style.legend(figure, columns=MOST_CHAINS).legends[0].get_lines():
        handle.set(linewidth=2, alpha=1)
    return figure


@style.styled
def ranks(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Histograms of the ranks of each chain's draws among all draws. Each should be flat.

    Args:
        run: A sampled run.
        parameters: Which to show.
        model: For its long names.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> tb.plot.ranks(run).savefig("ranks.png")
    """
    draws = chains_of(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model), "Rank among all draws, lowest first")
    for axis, chains in zip(axes, draws.values(), strict=True):
        for index, heights in enumerate(rank_histograms(chains)):
            base = -RANK_SPACING * index
            look = {"color": style.PALETTE[index], "label": f"Chain {index + 1}"}
            axis.stairs(base + heights, baseline=base, fill=True, alpha=0.75, **look)
        even = 1 - RANK_SPACING * np.arange(min(len(chains), MOST_CHAINS))
        axis.hlines(even, 0, RANK_BINS, color=style.INK, linewidth=0.4)
        axis.set_axis_off()
    return style.legend(figure, columns=MOST_CHAINS)


@style.styled
def effective_size(run: Run, *, parameters: Names = None) -> Figure:
    """The effective sample size of each parameter, in the bulk and in the tails.

    Args:
        run: A sampled run.
        parameters: Which to show.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> tb.plot.effective_size(run).savefig("ess.png")
    """
    names = list(chains_of(run, parameters))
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
    """NUTS's energy against its change between draws. The second should be nearly as wide.

    Args:
        run: A run that was sampled by NUTS.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> tb.plot.energy(run).savefig("energy.png")
    """
    check_run(run)
    if "sample_stats" not in run.children or "energy" not in run["sample_stats"]:
        raise TinbergenError(f"this {run_method(run)} run has no energy", "NUTS records it.")
    levels = run["sample_stats/energy"].transpose("chain", "draw").values
    figure, axes = style.panels(height=2.0)
    axis, changes = axes[0, 0], np.diff(levels)
    centred = levels - levels.mean()
    reach = 1.1 * np.quantile(np.abs(centred), 0.999)
    for index, (label, values) in enumerate({"Energy": centred, "Its change": changes}.items()):
        x, heights = density(values, -reach, reach)
        axis.plot(x, heights, label=label, **style.line(index))
        style.band(axis, x, 0, heights, style.PALETTE[index])
    # The Bayesian fraction of missing information: E[(E_n - E_n-1)^2] / Var(E), by chain.
    fraction = ((changes**2).mean(axis=1) / levels.var(axis=1, ddof=1)).min()
    axis.set(xlabel=f"Energy less its mean (lowest BFMI of a chain: {fraction:.2f})", yticks=[])
    axis.set_ylim(bottom=0)
    axis.spines["left"].set_visible(False)
    return style.legend(figure)


@style.styled
def prior_posterior(run: Run, *, parameters: Names = None, model: Model | None = None) -> Figure:
    """Each parameter's prior and posterior density. Where they agree, the data said little.

    Args:
        run: A sampled run.
        parameters: Which to show.
        model: For its long names.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> tb.plot.prior_posterior(run).savefig("posterior.png")
    """
    draws = chains_of(run, parameters)
    figure, axes = style.thumbnails(_titles(draws, model))
    for axis, (name, chains) in zip(axes, draws.items(), strict=True):
        posterior, prior = posterior_and_prior(run, name, chains)
        axis.fill_between(*posterior, color=style.BLUE, alpha=0.55, lw=0, label="Posterior")
        if prior is not None:
            axis.plot(*prior, "--", color=style.INK, linewidth=1.1, label="Prior")
        axis.set(yticks=[], ylim=(0, None))
        axis.margins(x=0)
        axis.spines["left"].set_visible(False)
    return style.legend(figure)


def _titles(names: Iterable[str], model: Model | None) -> list[str]:
    return list(map(Labels(None, model).coefficient, names))
