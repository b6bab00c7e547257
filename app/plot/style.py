"""What all figures share: the palette, the panels, the legend and the axis of dates."""

import functools
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tinbergen.data.frequency import Frequency
from tinbergen.plot.labels import plain

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, "#cc79a7", "#56b4e9", "#222222", "#f0e442")
INK, GREY, PALE = "#222222", "#777777", "#e6e6e6"
DIVERGING = ("#4393c3", "#a6cfe4", "#f7f7f7", "#f8c4a0", "#e08050")
WIDTH = 9.0

_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.usetex": False,
    "text.parse_math": True,  # so that the escapes of `plain` are taken out again
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or every drawing measures the tick labels to place each title
    "axes.labelsize": 9,
    "axes.edgecolor": GREY,
    "axes.facecolor": "white",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": False,
    "figure.facecolor": "white",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}

Arguments = ParamSpec("Arguments")


class _ShownFigure(Figure):
    """A notebook shows this even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


class Panels(NamedTuple):
    """A figure and its axes."""

    figure: Figure
    axes: Any


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Build a figure in the house style, and leave the user's settings as they were."""

    @functools.wraps(draw)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            figure = draw(*arguments, **options)
        for axis in figure.axes:
            for curve in axis.lines:
                _mark_lone_points(curve)
        return figure

    return wrapper


def _mark_lone_points(curve: Line2D) -> None:
    """A value with a gap or an end on each side is part of no segment, and would not be seen."""
    is_known = np.pad(np.isfinite(np.asarray(curve.get_xydata())[:, 1]), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    if is_alone.any() and curve.get_marker() in ("", "None"):
        curve.set(marker="o", markersize=3, markevery=is_alone.tolist())


def panels(rows: int = 1, columns: int = 1, *, height: float = 2.2, **sharing: Any) -> Panels:
    """A grid of axes, by row and column. ``height`` is that of a row, in inches."""
    width = 6.5 if columns == 1 and height > 3 else max(WIDTH, 1.7 * columns)
    figure = _ShownFigure(figsize=(width, 0.7 + rows * height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axis in axes.flat:
        _tidy(axis, 5)
    return Panels(figure, axes)


def slide() -> Panels:
    """One small axis, which stays legible on a telephone. It is placed by hand, for speed."""
    figure = _ShownFigure(figsize=(4.2, 3.1))
    figure.set_layout_engine("none")
    axis = figure.add_axes((0.1, 0.08, 0.87, 0.72))
    _tidy(axis, 6)
    return Panels(figure, axis)


def wrapped(count: int, most: int = 3, *, height: float = 2.2, **sharing: Any) -> Panels:
    """A list of axes, in rows of at most ``most``."""
    rows = math.ceil(count / most)
    figure, axes = panels(rows, math.ceil(count / rows), height=height, **sharing)
    for spare in axes.flat[count:]:
        spare.remove()
    return Panels(figure, list(axes.flat[:count]))


def thumbnails(titles: Sequence[str], across: str = "", *, left: float = 0.15) -> Panels:
    """Small titled axes under room for a legend, placed by hand: a layout engine takes seconds."""
    legend_height, row_height, panel_height, under_panel = 0.35, 1.3, 0.63, 0.27  # inches
    columns = min(len(titles), 4)
    column_width = WIDTH / columns
    panel_width = column_width - left - 0.15
    height = legend_height + math.ceil(len(titles) / columns) * row_height + 0.2 * bool(across)
    figure = _ShownFigure(figsize=(WIDTH, height))
    figure.set_layout_engine("none")
    figure.text(0.5, 0.05 / height, across, ha="center", va="bottom")

    axes = []
    for position, title in enumerate(titles):
        row, column = divmod(position, columns)
        x = column * column_width + left
        y = height - legend_height - (row + 1) * row_height + under_panel
        axis = figure.add_axes((x / WIDTH, y / height, panel_width / WIDTH, panel_height / height))
        axis.set_title(plain(title, 30), pad=3, fontsize=8.5)
        _tidy(axis, 3)
        axes.append(axis)
    return Panels(figure, axes)


def _tidy(axis: Axes, ticks: int) -> None:
    axis.tick_params(labelsize=8, color=GREY, length=2.5)
    for side in (axis.xaxis, axis.yaxis):
        side.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))


def line(index: int) -> dict[str, Any]:
    """The look of one of several lines, which also differ in print without colour."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": _DASHES[index % len(_DASHES)]}


def shade(index: int, count: int) -> Any:
    """The colour of one of several ordered values, from light to dark."""
    return mpl.colormaps["viridis"](0.8 * (1 - index / max(count - 1, 1)))


def band(axis: Axes, x: Any, lower: Any, upper: Any, color: Any, label: str | None = None) -> None:
    """Shade between two curves."""
    axis.fill_between(x, lower, upper, color=color, alpha=0.17, linewidth=0, label=label)


def zero_line(axis: Axes) -> None:
    """Mark zero, behind everything else."""
    axis.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def legend(figure: Figure, *, columns: int = 4) -> Figure:
    """One legend above all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        entry_width = 0.65 + 0.068 * max(map(len, entries))  # inches: the handle, and the letters
        fitting = int(figure.get_figwidth() / entry_width)
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=max(1, min(columns, fitting)),
            handlelength=2.6,
        )
    return figure


def dated(axis: Axes, dates: Iterable[Any], frequency: Frequency, ticks: int = 8) -> np.ndarray:
    """Label the horizontal axis for these dates, or rows if undated, and give their places."""
    labels = [str(date) for date in np.asarray(dates)]
    if labels[0].isdecimal():  # rows, or years
        axis.xaxis.set_major_locator(MaxNLocator(ticks, integer=True))
        axis.set_xlabel(frequency.period.capitalize())
        return np.array(labels, float)
    years, parts = np.array([re.split("[Q-]", label) for label in labels], int).T
    places = years + (parts - 1) / frequency.per_year
    if np.ptp(places) >= 2:
        axis.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    else:
        step = math.ceil(2 * len(places) / ticks)
        axis.set_xticks(places[::step], labels[::step])
    return places
