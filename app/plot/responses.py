"""Impulse responses: by law of motion, by rule, or by equilibrium under robust policy."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, Names, along, case_label, chosen, expect, plain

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
    """
    robust = isinstance(result, xr.Dataset) and "irf" in result
    expect(result, "impulse_responses or optimal_policy", "irf" if robust else "median")
    labels, result = Labels(result, model), along(result, "shock", "variable")
    known = result["variable"].values
    names = chosen(variables or labels.foremost(known, _MOST_VARIABLES), known, "variable")
    groups = {"": _equilibria(result)} if robust else _laws_or_rules(along(result, "law"))
    rows = [(g, s) for g in groups for s in chosen(shocks, result["shock"].values, "shock")]
    distorted = distortions and robust and bool(result["distortion_irf"].notnull().any())
    figure, axes = style.panels(len(rows), len(names) + distorted, height=1.65, sharex=True)
    for row, (group, shock) in zip(axes, rows, strict=True):
        row[0].set_ylabel("\n".join(filter(None, [plain(group, 22), labels(shock, 22)])))
        for axis, name in zip(row, names, strict=False):
            for curve in groups[group]:
                _draw(axis, curve, curve.values.sel(shock=shock, variable=name))
        if distorted:
            _distortions(row[-1], result["distortion_irf"].sel(shock=shock), labels)
    titles = [labels(name, 26) for name in names] + ["Distortions"] * distorted
    for top, bottom, title in zip(axes[0], axes[-1], titles, strict=True):
        top.set_title(title)
        bottom.set_xlabel("Quarters after the shock")
    for axis in axes.flat:
        style.zero_line(axis)
        axis.margins(x=0)
    is_one_line = len(axes[0, 0].get_legend_handles_labels()[1]) == 1
    return figure if is_one_line else style.legend(figure, columns=5)


def _draw(axis: Axes, curve: _Curve, path: xr.Dataset) -> None:
    axis.plot(path["horizon"], path["median"], label=plain(curve.label), **curve.look)
    if "lower" in path and (path["lower"] < path["upper"]).any():
        style.band(axis, path["horizon"], path["lower"], path["upper"], curve.look["color"])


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


def _laws_or_rules(result: xr.Dataset) -> dict[str, list[_Curve]]:
    laws = result["law"].values
    if "rule" not in result.dims:
        looks = map(style.line, range(len(laws)))
        return {"": [_Curve(case_label(law), next(looks), result.sel(law=law)) for law in laws]}
    coefficients = [
        str(key)
        for key, values in result.coords.items()
        if values.dims == ("rule",) and key not in ("rule", "name") and np.ptp(values.values) > 0
    ]
    order = np.lexsort([result[key] for key in reversed(coefficients)] or [result["rule"]])
    groups: dict[str, list[_Curve]] = {}
    for law in laws:
        curves = groups[case_label(law) if len(laws) > 1 else ""] = []
        for index, rule in enumerate(order):
            one = result.sel(law=law).isel(rule=rule)
            text = ", ".join(f"{key} = {one[key].item():g}" for key in coefficients)
            name = one["name"].item()
            label = f"{text} ({name})" if text and name else text or name
            curves.append(_Curve(label, {"color": style.shade(index, len(order))}, one[["median"]]))
    return groups
