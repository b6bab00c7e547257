"""The small charts of a brief: one subject each, so that each can go on a slide."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinbergen.data.frequency import Frequency
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, plain
from tinbergen.plot.series import ALL_ELSE, fan, stack_contributions

_YEARS_BEFORE, _YEARS_OF_CAUSES, _YEARS_OF_STATES = 4, 8, 20
_MOST_CAUSES = 5
_NEGLIGIBLE = 0.005  # of the largest contribution


@style.styled
def policy_paths(
    paths: xr.DataArray, past: xr.DataArray, frequency: Frequency, steady: float | None = None
) -> Figure:
    """One variable under each ``policy``, after its ``past``."""
    figure, axis = style.slide()
    x, start = _lead_in(axis, past, paths["date"].values, frequency)
    for index, path in enumerate(paths.transpose("policy", ...)):
        label = plain(_capitalised(path["policy"].item()), 24)
        axis.plot(x, [start, *path.values], label=label, **style.line(index))
    _mark_steady(axis, steady)
    return _finished(figure, axis)


@style.styled
def fan_chart(
    projection: xr.Dataset, past: xr.DataArray, frequency: Frequency, bound: float = -np.inf
) -> Figure:
    """One variable's bands, which open from the last of its ``past``."""
    figure, axis = style.slide()
    x, start = _lead_in(axis, past, projection["date"].values, frequency)
    bands = projection["path_band"].pad(date=(1, 0), constant_values=start)
    axis.plot(x, [start, *projection["path"].values], color=style.BLUE, label="With no more shocks")
    fan(axis, x, bands.transpose("quantile", "date"))
    if np.isfinite(bound):
        axis.axhline(bound, color=style.VERMILION, linewidth=0.8, label="Lower bound")
    return _finished(figure, axis)


@style.styled
def chance_at_bound(projection: xr.Dataset, frequency: Frequency) -> Figure:
    """The share of paths at the bound in each period, and of those that have failed by then."""
    figure, axis = style.slide()
    x, width = style.dated(axis, projection["date"], frequency, 6), 0.8 / frequency.per_year
    width = 0.8 if projection["date"].values[0].isdecimal() else width
    chance, failed = (100 * projection[name] for name in ("probability_at_bound", "share_failed"))
    axis.bar(x, chance, width, color=style.BLUE, label="At the bound")
    if failed.any():
        axis.plot(x, failed, color=style.VERMILION, label="No solution by then")
    axis.set_ylim(0, max(axis.get_ylim()[1], 5))
    return _finished(figure, axis)


@style.styled
def smoothed(standing: xr.Dataset, frequency: Frequency) -> Figure:
    """One expression of a result of ``standing``, with its bands."""
    figure, axis = style.slide()
    recent = standing.isel(date=slice(-_YEARS_OF_STATES * frequency.per_year, None))
    x = style.dated(axis, recent["date"], frequency, 6)
    axis.plot(x, recent["smoothed"], color=style.BLUE, label="Given all the data")
    fan(axis, x, recent["smoothed_band"].transpose("quantile", "date"))
    style.zero_line(axis)
    return _finished(figure, axis)


@style.styled
def causes(parts: xr.DataArray, labels: Labels, frequency: Frequency) -> Figure:
    """One variable's contributions by ``source``. The smallest of them are shown together."""
    figure, axis = style.slide()
    recent = parts.isel(date=slice(-_YEARS_OF_CAUSES * frequency.per_year, None)).fillna(0)
    sizes = abs(recent).mean("date").to_series()
    sizes = sizes[sizes >= _NEGLIGIBLE * sizes.max()]
    most = _MOST_CAUSES if len(sizes) > _MOST_CAUSES + 1 else len(sizes)
    is_shown = np.isin(recent["source"], sizes.nlargest(most).index)
    shown = recent.isel(source=is_shown)
    if most < len(sizes):
        others = recent.isel(source=~is_shown).sum("source").expand_dims(source=[ALL_ELSE])
        shown = xr.concat([shown, others], "source")
    colours = {name: index for index, name in enumerate(recent["source"].values)}
    stack_contributions(
        axis, style.dated(axis, recent["date"], frequency, 6), shown, labels, colours
    )
    return _finished(figure, axis)


def _lead_in(
    axis: Axes, past: xr.DataArray, dates: np.ndarray, frequency: Frequency
) -> tuple[np.ndarray, float]:
    """Draw the past. Return the places of its last period and of the dates, and its last value."""
    past = past[-_YEARS_BEFORE * frequency.per_year :]
    x = style.dated(axis, [*past["past"].values, *dates], frequency, 6)
    axis.plot(x[: len(past)], past, color=style.INK, linewidth=1.2, label="So far")
    axis.axvline(x[len(past) - 1], color=style.PALE, linewidth=1, zorder=0)
    return x[len(past) - 1 :], past[-1].item()


def _mark_steady(axis: Axes, level: float | None) -> None:
    if level is not None:
        axis.axhline(level, color=style.GREY, linewidth=0.6, zorder=0, label="Steady state")


def _finished(figure: Figure, axis: Axes) -> Figure:
    """With the legend above, in as much room as it needs."""
    handles, labels = axis.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    columns = 3 if max(map(len, entries)) <= 16 else 2
    rows = -(-len(entries) // columns) + sum(label.count("\n") for label in entries)
    look: dict = {"fontsize": 8.5, "handlelength": 2.0, "columnspacing": 1.0, "labelspacing": 0.3}
    figure.legend(entries.values(), entries, loc="upper center", ncols=columns, **look)
    bottom = 0.14 if axis.get_xlabel() else 0.08
    axis.set_position((0.1, bottom, 0.87, 0.93 - bottom - 0.05 * max(rows, 2)))
    axis.margins(x=0)
    return figure


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]
