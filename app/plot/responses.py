"""Impulse responses: by law of motion, by rule, or by equilibrium under robust policy."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinbergen.data.frequency import Frequency
from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, Names, along, chosen, expect, plain
from tinbergen.views.words import case_label

_MOST_VARIABLES = 4


class _Curve(NamedTuple):
    """``values`` holds ``median``, and ``lower`` and ``upper`` if there is a band."""

    label: str
    look: dict[str, Any]
    values: xr.Dataset


@style.styled
def impulse_responses(
    result: xr.Dataset,
    *,
    shocks: Names = None,
    variables: Names = None,
    distortions: bool = False,
    model: Model | None = None,
) -> Figure:
    """A row for each shock and a column for each variable, with medians and bands.

    There is a line for each law of motion or equilibrium. If the result compares rules, there is a
    line for each rule, and a row for each shock under each law.

    Args:
        result: From ``impulse_responses``, ``optimal_policy`` or ``rule_worst_case``.
        shocks: By default all.
        variables: By default the first four that have a long name.
        distortions: Add a column for the worst case's distortions to the shocks.
        model: For its long names.

    Example:
        >>> result = tb.impulse_responses(tb.load_model("rudebusch"), horizon=12)
        >>> tb.plot.impulse_responses(result, shocks=["eps_pi"]).savefig("responses.png")
    """
    is_optimal = isinstance(result, xr.Dataset) and "irf" in result
    expect(result, "impulse_responses or optimal_policy", "irf" if is_optimal else "median")
    labels, result = Labels(result, model), along(result, "shock", "variable")
    names = labels.variables(variables, result["variable"].values, _MOST_VARIABLES)
    groups = _curves_by_group(result, is_optimal)
    rows = list(product(groups, chosen(shocks, result["shock"].values, "shock")))
    titles = [labels(name, 26) for name in names]
    shows_distortions = distortions and is_optimal and result["distortion_irf"].notnull().any()
    if shows_distortions:
        titles.append("Distortions")

    figure, axes = style.panels(len(rows), len(titles), height=1.65, sharex=True)
    for row, (group, shock) in zip(axes, rows, strict=True):
        row[0].set_ylabel("\n".join(filter(None, [plain(group, 22), labels(shock, 22)])))
        for axis, name in zip(row, names, strict=False):
            for curve in groups[group]:
                _draw(axis, curve, curve.values.sel(shock=shock, variable=name))
        if shows_distortions:
            _distortions(row[-1], result["distortion_irf"].sel(shock=shock), labels)

    periods = Frequency.of_attrs(result.attrs).periods.capitalize()
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title)
        bottom.set_xlabel(f"{periods} after the shock")
    for axis in axes.flat:
        style.zero_line(axis)
        axis.margins(x=0)
    is_one_line = len(axes[0, 0].get_legend_handles_labels()[1]) == 1
    return figure if is_one_line else style.legend(figure, columns=5)


def _draw(axis: Axes, curve: _Curve, path: xr.Dataset) -> None:
    axis.plot(path["horizon"], path["median"], label=plain(curve.label), **curve.look)
    if "lower" in path and (path["lower"] < path["upper"]).any():
        style.band(axis, path["horizon"], path["lower"], path["upper"], curve.look["color"])
    if "contrary" in path and path["contrary"] and not axis.texts:
        box = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.6, "alpha": 0.85}
        corner: dict[str, Any] = {"transform": axis.transAxes, "ha": "right", "va": "top"}
        axis.text(0.97, 0.94, "sign against the model", fontsize=8, bbox=box, **corner)


def _distortions(axis: Axes, paths: xr.DataArray, labels: Labels) -> None:
    for index, name in enumerate(paths["distorted"].values, 3):
        label = f"Distortion: {labels(name)}"
        axis.plot(paths["horizon"], paths.sel(distorted=name), label=label, **style.line(index))


def _equilibria(result: xr.Dataset) -> list[_Curve]:
    values = xr.Dataset({"median": result["irf"]})
    if "irf_band" in result:
        for name, end in (("lower", 0), ("upper", -1)):
            values[name] = result["irf_band"].isel(quantile=end, drop=True)
    values = along(values, "equilibrium")
    return [
        _Curve(case_label(name), style.line(index), values.sel(equilibrium=name))
        for index, name in enumerate(values["equilibrium"].values)
        if values["median"].sel(equilibrium=name).notnull().any()
    ]


def _curves_by_group(result: xr.Dataset, is_optimal: bool) -> dict[str, list[_Curve]]:
    """The curves that share a panel. Only rules under several laws need more than one group."""
    if is_optimal:
        return {"": _equilibria(result)}
    result = along(result, "law")
    by_law = {case_label(law): result.sel(law=law) for law in result["law"].values}
    if "rule" not in result.dims:
        laws = enumerate(by_law.items())
        return {"": [_Curve(label, style.line(index), values) for index, (label, values) in laws]}
    if len(by_law) == 1:
        return {"": _rules(result.isel(law=0))}
    return {label: _rules(values) for label, values in by_law.items()}


def _rules(result: xr.Dataset) -> list[_Curve]:
    """Ordered and labelled by the coefficients in which the rules differ."""
    varying = []
    for key, values in result.coords.items():
        is_coefficient = values.dims == ("rule",) and key not in ("rule", "name")
        if is_coefficient and np.ptp(values.values) > 0:
            varying.append(str(key))
    order = np.lexsort([result[key] for key in reversed(varying)] or [result["rule"]])

    curves, drawn = [], [name for name in ("median", "contrary") if name in result]
    for index, position in enumerate(order):
        rule = result.isel(rule=position)
        text = ", ".join(f"{key} = {rule[key].item():g}" for key in varying)
        name = rule["name"].item()
        label = f"{text} ({name})" if text and name else text or name
        curves.append(_Curve(label, {"color": style.shade(index, len(order))}, rule[drawn]))
    return curves
