"""Decisions with judgment: over time, in single quarters, and beside other decisions."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinbergen.base.errors import TinbergenError
from tinbergen.data.frequency import Frequency
from tinbergen.plot import style
from tinbergen.plot.labels import Names, chosen, expect, plain

Results = xr.Dataset | Mapping[str, xr.Dataset]


@style.styled
def judgment(results: Results) -> Figure:
    """Above, the test of each quarter's judgment; below, the rates that follow.

    Args:
        results: From ``judge``; or several such results by title, side by side.

    Example:
        >>> result = tb.judge(tb.load_model("three_equation"))
        >>> tb.plot.judgment(result).savefig("judgment.png")
    """
    named = _named(results, "judge", "gradient", "decision")
    figure, axes = style.panels(2, len(named), sharex="col", sharey="row")
    for (top, bottom), (title, result) in zip(axes.T, named.items(), strict=True):
        x = style.dated(
            bottom, result["date"], Frequency.of_attrs(result.attrs), max(8 // len(named), 4)
        )
        optimal, accepted = result["optimal"], f"Accepted at {1 - result.attrs['alpha']:.0%}"
        if np.isfinite(result["lower"]).all():
            edges = result["lower"] - optimal, result["upper"] - optimal
            style.band(top, x, *edges, style.BLUE, accepted)
        for axis, origin in ((top, optimal), (bottom, 0)):
            axis.plot(x, result["judgment"] - origin, color=style.VERMILION, label="Judgment")
            axis.plot(x, result["decision"] - origin, "--", c=style.INK, lw=1.2, label="Decision")
            axis.plot(x, optimal - origin, ":", color=style.BLUE, label="Optimal at the estimate")
            axis.margins(x=0)
        top.set_title(plain(title, 40))
    axes[0, 0].set_ylabel("Less the optimal rate\n(percentage points)")
    axes[1, 0].set_ylabel(_rate_label(result))
    return style.legend(figure)


@style.styled
def judgment_test(result: xr.Dataset, *, dates: Names = None) -> Figure:
    """The gradient of the loss against the rate, the band that the data accept, and the decision.

    Args:
        result: From ``judge``.
        dates: The quarters to show. By default those whose judgment is furthest below the optimal
            rate in standard errors, nearest to it and furthest above it.

    Example:
        >>> result = tb.judge(tb.load_model("three_equation"))
        >>> tb.plot.judgment_test(result, dates=["2007Q3"]).savefig("test.png")
    """
    expect(result, "judge", "gradient", "decision")
    if dates is None:
        statistic, dates = result["statistic"].to_series().dropna(), []
        if len(statistic):
            extremes = (statistic.idxmin(), statistic.abs().idxmin(), statistic.idxmax())
            dates = list(dict.fromkeys(extremes))
    quarters = chosen(dates, result["date"].values, Frequency.of_attrs(result.attrs).period)
    figure, axes = style.wrapped(len(quarters), height=2.6 if len(quarters) > 1 else 3.1)
    for axis, date in zip(axes, quarters, strict=True):
        _test_of_one_quarter(axis, result.sel(date=date))
    figure.supxlabel(_rate_label(result).replace("\n", " "), fontsize=9)
    figure.supylabel("Gradient (percentage points)", fontsize=9)
    return style.legend(figure)


def _test_of_one_quarter(axis: Axes, quarter: xr.Dataset) -> None:
    """The gradient at a rate is that rate less the optimal one, so it is a line of slope one."""
    optimal = quarter["optimal"].item()
    accepted = quarter["upper"].item() - optimal  # infinite at alpha = 0
    sizes = np.abs([accepted, quarter["gradient"].item(), quarter["se"].item()])
    reach = 1.3 * (sizes[np.isfinite(sizes)].max() or 1.0)
    span, accepted = np.array([-reach, reach]), min(accepted, reach)

    style.band(axis, optimal + span, -accepted, accepted, style.BLUE, "Accepted")
    axis.plot(optimal + span, span, color=style.BLUE, label="Gradient")
    for name, marker, color in (("judgment", "o", style.VERMILION), ("decision", "x", style.INK)):
        rate = quarter[name].item()
        axis.plot(rate, rate - optimal, marker, ms=8, color=color, label=name.capitalize())
    style.zero_line(axis)
    action = "move" if abs(quarter["deviation"]) > 0 else "keep"
    axis.set_title(f"{quarter['date'].item()}: {action}")
    axis.margins(x=0)


@style.styled
def decision_paths(results: Results) -> Figure:
    """The observed rate beside the decisions of several methods.

    Args:
        results: By label, results of ``judge``, ``bayesian_decision`` or ``prior_decision``. For
            the maximum-likelihood decision, call ``judge`` with ``alpha=1``.

    Example:
        >>> result = tb.judge(tb.load_model("three_equation"))
        >>> tb.plot.decision_paths({"With judgment": result}).savefig("decisions.png")
    """
    named = _named(results, "judge, bayesian_decision or prior_decision", "decision", "observed")
    if len({result.attrs["units"] for result in named.values()}) > 1:
        raise TinbergenError("these decisions are in different units", "Draw each on its own.")
    figure, axes = style.panels(height=3)
    axis, first = axes[0, 0], next(iter(named.values()))
    if first["observed"].notnull().any():
        x = style.dated(axis, first["date"], Frequency.of_attrs(first.attrs))
        axis.plot(x, first["observed"], color=style.INK, linewidth=1.1, label="Observed")
    for index, (label, result) in enumerate(named.items()):
        x = style.dated(axis, result["date"], Frequency.of_attrs(result.attrs))
        axis.plot(x, result["decision"], label=plain(label or "Decision"), **style.line(index))
    axis.margins(x=0)
    axis.set_ylabel(_rate_label(first))
    return style.legend(figure)


def _named(results: Results, maker: str, *variables: str) -> Mapping[str, xr.Dataset]:
    several = isinstance(results, Mapping) and not isinstance(results, xr.Dataset) and results
    named: Mapping = results if several else {"": results}
    for result in named.values():
        expect(result, maker, *variables)
    return named


def _rate_label(result: xr.Dataset) -> str:
    return f"Interest rate\n({plain(result.attrs['units'], 30)})"
