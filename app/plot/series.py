"""The data, forecasts, and what each shock contributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinbergen.base.errors import TinbergenError
from tinbergen.data.frequency import Frequency
from tinbergen.data.observations import Observations
from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, Names, along, expect

ALL_ELSE = "All else"

_YEARS_OF_HISTORY = 6
_HATCHES = (None, "////", "....", "xxxx")


@style.styled
def data(observations: Observations, *, model: Model | None = None) -> Figure:
    """The observables from ``load_data``, with the presample shaded and gaps left open.

    Args:
        observations: From ``load_data``.
        model: For its long names.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> tb.plot.data(tb.load_data(model), model=model).savefig("data.png")
    """
    if not isinstance(observations, Observations):
        raise TinbergenError("this figure needs a result of load_data")
    labels, names = Labels(None, model), observations.names
    figure, axes = style.wrapped(len(names), height=1.9)
    for axis, name, values in zip(axes, names, np.asarray(observations.values).T, strict=True):
        x = style.dated(axis, observations.labels, observations.frequency, 5)
        marker = "." if np.isnan(values).any() else ""
        axis.plot(x, values, color=style.BLUE, linewidth=1.2, marker=marker, markersize=2.5)
        if observations.presample:
            axis.axvspan(x[0], x[observations.presample], color=style.PALE, lw=0, label="Presample")
        remark = ", demeaned" if name in observations.removed_means else ""
        axis.set_title(labels(name, 34) + remark)
        axis.margins(x=0)
    return style.legend(figure)


@style.styled
def forecast(
    result: xr.Dataset,
    observations: Observations | None = None,
    *,
    variables: Names = None,
    model: Model | None = None,
) -> Figure:
    """Fan charts of a result of ``forecast``, with any mean that was removed put back.

    Args:
        result: From ``forecast``.
        observations: The data, whose last six years then lead into the fan. A result in common
            units brings its own.
        variables: By default the first six that have a long name.
        model: For its long names.

    Example:
        >>> result = tb.forecast(tb.load_model("three_equation"), units="common")
        >>> tb.plot.forecast(result).savefig("forecast.png")
    """
    expect(result, "forecast", "forecast", "forecast_band")
    labels, result = Labels(result, model), along(result, "variable")
    observed = _past(result, observations)
    observed_first = sorted(result["variable"].values, key=lambda name: name not in observed)
    names = labels.variables(variables, observed_first, 6)
    frequency = Frequency.of_attrs(result.attrs)
    shown = _YEARS_OF_HISTORY * frequency.per_year
    figure, axes = style.wrapped(len(names), height=2.3)
    for axis, name in zip(axes, names, strict=True):
        one = result.sel(variable=name)
        mean = one["removed_mean"].item()
        past = [*observed.index[-shown:]] if name in observed else []
        x = style.dated(axis, [*past, *one["date"].values], frequency, 5)
        if past:
            history = observed[name].to_numpy()[-shown:] + mean
            axis.plot(x[: len(past)], history, color=style.INK, linewidth=1.2, label="Data")
        future = x[len(past) :]
        axis.plot(future, one["forecast"] + mean, color=style.BLUE, label="Mean forecast")
        fan(axis, future, one["forecast_band"] + mean)
        axis.set_title(labels(name, 34))
        axis.margins(x=0)
    return style.legend(figure)


def _past(result: xr.Dataset, observations: Observations | None) -> pd.DataFrame:
    """The series that lead into a forecast, by the labels of their dates."""
    if "observed" in result:
        return pd.DataFrame(result["observed"].dropna("variable", how="all").to_pandas())
    return observations.table.set_axis(observations.labels) if observations else pd.DataFrame()


def fan(axis: Axes, x: np.ndarray, quantiles: xr.DataArray) -> None:
    """Shade between each pair of quantiles, from the outermost inwards and ever darker."""
    levels = quantiles["quantile"].values
    for lower in range(len(levels) // 2):
        upper = -1 - lower
        label = f"{levels[upper] - levels[lower]:.0%} band"
        look: dict = {"color": style.BLUE, "alpha": 0.14 * (lower + 1), "linewidth": 0}
        axis.fill_between(x, quantiles[lower], quantiles[upper], label=label, **look)


@style.styled
def shock_decomposition(
    result: xr.Dataset, *, variables: Names = None, model: Model | None = None
) -> Figure:
    """Each variable's distance from steady state, split by shock, from ``shock_decomposition``.

    Args:
        result: From ``shock_decomposition``.
        variables: By default the first three that have a long name.
        model: For its long names.

    Example:
        >>> result = tb.shock_decomposition(tb.load_model("three_equation"))
        >>> tb.plot.shock_decomposition(result, variables=["pi_obs"]).savefig("history.png")
    """
    expect(result, "shock_decomposition", "contribution")
    labels, result = Labels(result, model), along(result, "variable")
    names = labels.variables(variables, result["variable"].values, 3)
    figure, axes = style.panels(len(names), height=2.0, sharex=True)
    x = style.dated(axes[-1, 0], result["date"], Frequency.of_attrs(result.attrs))
    for axis, name in zip(axes[:, 0], names, strict=True):
        stack_contributions(axis, x, result["contribution"].sel(variable=name), labels)
        axis.set_title(labels(name, 80))
        axis.margins(x=0)
    figure.supylabel("Distance from steady state", fontsize=9)
    return style.legend(figure, columns=5)


def stack_contributions(
    axis: Axes,
    x: np.ndarray,
    parts: xr.DataArray,
    labels: Labels,
    colours: Mapping[str, int] | None = None,
) -> None:
    """Positive contributions stack upwards from zero, and negative ones downwards.

    ``colours`` gives a source its place in the palette, so that it looks the same in every chart.
    """
    parts = parts.transpose("source", "date").fillna(0)
    for side in (parts.values.clip(min=0), parts.values.clip(max=0)):
        ends = side.cumsum(axis=0)
        for index, source in enumerate(parts["source"].values):
            look = _fill((colours or {}).get(source, index))
            if source in ("initial state", ALL_ELSE):
                look["facecolor"] = "#bbbbbb"
            start, end = ends[index] - side[index], ends[index]
            axis.fill_between(x, start, end, step="mid", label=labels(source), **look)
    axis.plot(x, parts.sum("source"), color=style.INK, linewidth=1.1, label="Total")


@style.styled
def variance_decomposition(
    result: xr.Dataset, *, variables: Names = None, model: Model | None = None
) -> Figure:
    """Each shock's share of the variance at each horizon, from ``variance_decomposition``.

    Args:
        result: From ``variance_decomposition``.
        variables: By default the first six that have a long name.
        model: For its long names.

    Example:
        >>> result = tb.variance_decomposition(tb.load_model("three_equation"))
        >>> tb.plot.variance_decomposition(result).savefig("shares.png")
    """
    expect(result, "variance_decomposition", "forecast_error", "unconditional")
    labels, result = Labels(result, model), along(result, "variable", "horizon")
    names = labels.variables(variables, result["variable"].values, 6)
    figure, axes = style.wrapped(len(names), height=2.3, sharey=True)
    horizons = [*map(str, result["horizon"].values), "∞"]
    places = range(len(horizons))
    for axis, name in zip(axes, names, strict=True):
        one = result.sel(variable=name).transpose("horizon", "shock", ...)
        unconditional = one["unconditional"].values.reshape(-1, one.sizes["shock"])[:1]
        shares = 100 * np.vstack([one["forecast_error"], unconditional]).T
        for index, shock in enumerate(one["shock"].values):
            below = shares[:index].sum(axis=0)
            axis.bar(places, shares[index], bottom=below, label=labels(shock), **_fill(index))
        axis.set_xticks(places, horizons)
        axis.set(title=labels(name, 34), ylim=(0, 100))
    figure.supxlabel(f"{Frequency.of_attrs(result.attrs).periods.capitalize()} ahead", fontsize=9)
    figure.supylabel("Share of the variance (%)", fontsize=9)
    return style.legend(figure)


def _fill(index: int) -> dict[str, Any]:
    """Once the colours are used up they come again, hatched."""
    colours = [colour for colour in style.PALETTE if colour != style.INK]
    lap, position = divmod(index, len(colours))
    hatch = _HATCHES[lap % len(_HATCHES)]
    return {"facecolor": colours[position], "hatch": hatch, "edgecolor": "white", "linewidth": 0}
