"""Expected losses over a grid of rules: as tables of colour, and as curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tinbergen.base.errors import TinbergenError
from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, along, chosen, expect, plain
from tinbergen.policy.rules.ranking import best_rule
from tinbergen.views.ranking import rule_parameters
from tinbergen.views.words import case_label

COLOURS = LinearSegmentedColormap.from_list("loss", style.DIVERGING).with_extremes(bad=style.PALE)
_MOST_TICKS = 9


@style.styled
def loss_surface(
    losses: xr.Dataset,
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, float] | None = None,
    model: Model | None = None,
) -> Figure:
    """The expected loss less the baseline's over two coefficients, with a row for each scenario.

    A third coefficient gets a column for each of its values. A box marks each scenario's best rule
    among those shown. Each row has its own colour scale, which is logarithmic far from zero.

    Args:
        losses: From ``rule_losses``. With only one coefficient, the figure is ``loss_curves``.
        x: A coefficient; by default the first that varies.
        y: The other coefficient; by default the second that varies.
        at: Values at which to hold coefficients. Any beyond three are held at the best rule's.
        model: For its long names.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> losses = tb.rule_losses(model, {"phi_pi": [1.25, 1.5, 2], "phi_y": [0.5, 1]})
        >>> tb.plot.loss_surface(losses).savefig("surface.png")
    """
    expect(losses, "rule_losses", "difference", "expected_loss")
    labels = Labels(losses, model)
    shown, free, held = _section(along(losses, "scenario"), [x, y], at, 3)
    if len(free) < 2:
        return loss_curves(losses, x=x or y, at=at, model=model)
    levels = [np.unique(shown[name]) for name in free]
    layers = levels[2] if len(free) > 2 else [None]
    scenarios = shown["scenario"].values
    figure, axes = style.panels(
        len(scenarios), len(layers), height=1.45 if len(scenarios) > 1 else 3.1
    )
    for row, scenario in zip(axes, scenarios, strict=True):
        frame = shown["difference"].sel(scenario=scenario).to_dataframe()
        norm, best = _scale(frame["difference"].to_numpy()), frame["difference"].min()
        for axis, layer in zip(row, layers, strict=True):
            part = frame if layer is None else frame[frame[free[2]] == layer]
            table = part.pivot_table("difference", free[1], free[0], dropna=False)
            _cells(axis, table.reindex(index=levels[1], columns=levels[0]), norm, best)
            axis.tick_params(labelleft=axis is row[0])
            if len(layers) * min(len(levels[0]), _MOST_TICKS) > 24:
                axis.tick_params("x", labelrotation=45)
            if layer is not None and scenario == scenarios[0]:
                axis.set_title(plain(f"{labels.names.get(free[2], free[2])} = {layer:g}", 32))
        row[0].set_ylabel(plain(case_label(scenario), 18))
        _colour_bar(figure, row, frame["difference"], norm)
    figure.supxlabel(plain(labels.coefficient(free[0])), fontsize=9)
    figure.supylabel(plain(labels.coefficient(free[1])), fontsize=9)
    figure.suptitle(plain(f"Expected loss less the baseline's{held}"), fontsize=10)
    return figure


def _scale(differences: np.ndarray) -> Normalize:
    """Gains are small beside the losses of rules that fail, and must still show."""
    finite = differences[np.isfinite(differences)]
    reach = np.abs(finite).max(initial=0) or 1.0
    largest_gain = -finite.min(initial=0)
    linear_up_to = max(largest_gain, reach / 1000) / 2
    return SymLogNorm(linear_up_to, vmin=-reach, vmax=reach)


def _colour_bar(figure: Figure, row: np.ndarray, differences: pd.Series, norm: Normalize) -> None:
    """Marked at zero and at the extremes, and cut off there."""
    extremes = differences[np.isfinite(differences)].agg(["min", "max"]).dropna()
    ticks = sorted({*extremes, 0.0})
    bar = figure.colorbar(ScalarMappable(norm, COLOURS), ax=row, pad=0.015, aspect=14)
    rounded = [float(f"{tick:.2g}") for tick in ticks]
    bar.set_ticks(ticks, labels=[f"{tick:+,g}" if tick else "0" for tick in rounded])
    if len(ticks) > 1:
        bar.ax.set_ylim(ticks[0], ticks[-1])
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=8)


def _cells(axis: Axes, table: pd.DataFrame, norm: Normalize, best: float) -> None:
    edges = [np.arange(size + 1) - 0.5 for size in table.shape[::-1]]
    axis.pcolormesh(*edges, np.ma.masked_invalid(table.to_numpy()), cmap=COLOURS, norm=norm)
    for side, values in ((axis.xaxis, table.columns), (axis.yaxis, table.index)):
        step = math.ceil(len(values) / _MOST_TICKS)
        side.set_ticks(range(0, len(values), step), [f"{v:.4g}" for v in values[::step]])
    axis.tick_params(length=0, labelsize=7)
    axis.spines[:].set_visible(False)
    for row, column in np.argwhere(table.to_numpy() == best)[:1]:
        axis.add_patch(
            Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, lw=1.6, clip_on=False)
        )


@style.styled
def loss_curves(
    losses: xr.Dataset,
    *,
    x: str | None = None,
    by: str | None = None,
    at: Mapping[str, float] | None = None,
    targets: bool = False,
    model: Model | None = None,
) -> Figure:
    """The expected loss less the baseline's against one coefficient, for each scenario.

    If the result has a risk-sensitive loss, that is drawn dashed beside it.

    Args:
        losses: From ``rule_losses``.
        x: A coefficient; by default the first that varies.
        by: A coefficient that gets a line for each of its values; by default the next.
        at: Values at which to hold coefficients. Any others are held at the best rule's.
        targets: In place of the loss, show the variance of each target in it.
        model: For its long names.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> losses = tb.rule_losses(model, {"phi_pi": [1.25, 1.5, 2], "phi_y": [0.5, 1]})
        >>> tb.plot.loss_curves(losses, x="phi_pi").savefig("curves.png")
    """
    expect(losses, "rule_losses", "variance_difference" if targets else "difference")
    labels = Labels(losses, model)
    shown, free, held = _section(along(losses, "scenario"), [x, by], at, 2)
    scenarios = shown["scenario"].values
    if targets:
        names = shown["target"].values
        figure, grid = style.panels(len(scenarios), len(names), height=1.9, sharex=True)
        for row, scenario in zip(grid, scenarios, strict=True):
            row[0].set_ylabel(plain(case_label(scenario), 22))
            for axis, name in zip(row, names, strict=True):
                differences = shown["variance_difference"].sel(scenario=scenario, target=name)
                _curves(axis, differences, free)
                axis.set_title(labels(name) if scenario == scenarios[0] else "")
    else:
        figure, axes = style.wrapped(len(scenarios), height=2.2 if len(scenarios) > 1 else 3.2)
        for axis, scenario in zip(axes, scenarios, strict=True):
            axis.set_title(plain(case_label(scenario), 34))
            _curves(axis, shown["difference"].sel(scenario=scenario), free)
            if "tau" in shown.attrs:
                cautious = shown["risk_sensitive_difference"].sel(scenario=scenario)
                _curves(axis, cautious, free, linestyle="--")
                label = f"Risk-sensitive, τ = {shown.attrs['tau']:g}"
                axis.plot([], [], "--", color=style.INK, label=label)
    figure.supxlabel(plain(labels.coefficient(free[0]) + held), fontsize=9)
    measure = "variance" if targets else "loss"
    figure.supylabel(f"Expected {measure} less the baseline's", fontsize=9)
    return style.legend(figure, columns=6)


def _curves(axis: Axes, values: xr.DataArray, free: list[str], **look: Any) -> None:
    frame = values.to_dataframe().sort_values(free[0])
    groups = list(frame.groupby(free[1])) if len(free) > 1 else [(None, frame)]
    for index, (level, part) in enumerate(groups):
        color = style.BLUE if level is None else style.shade(index, len(groups))
        label = None if level is None or look else plain(f"{free[1]} = {level:g}")
        axis.plot(part[free[0]], part[values.name], marker=".", color=color, label=label, **look)
    style.zero_line(axis)


def _section(
    losses: xr.Dataset, first: list[str | None], at: Mapping[str, float] | None, most: int
) -> tuple[xr.Dataset, list[str], str]:
    """The rules to show, at most ``most`` coefficients that vary, and in words those held."""
    names = rule_parameters(losses)
    asked, held = [name for name in first if name], dict(at or {})
    chosen([*asked, *held] or None, names, "coefficient")
    if len({*asked, *held}) < len(asked) + len(held):
        raise TinbergenError("a coefficient is named twice", "Give each one role in the figure.")
    if losses["on_grid"].any():
        losses = losses.isel(rule=losses["on_grid"].values)
    for name, value in held.items():
        if not (matches := np.isclose(losses[name], value)).any():
            values = ", ".join(f"{each:g}" for each in np.unique(losses[name]))
            raise TinbergenError(f"no rule has {name} = {value:g}", f"Choose from: {values}.")
        losses = losses.isel(rule=matches)

    # A role that was not asked for goes to the next coefficient that varies.
    others = [n for n in names if n not in asked and np.ptp(losses[n].values) > 0]
    free = [name or others.pop(0) for name in first if name or others] + others
    best = best_rule(losses)
    for name in free[most:]:
        held[name] = best[name].item()
        losses = losses.isel(rule=(losses[name] == held[name]).values)
    words = ", ".join(f"{name} = {value:g}" for name, value in held.items())
    return losses, free[:most] or names[:1], f", at {words}" if words else ""
