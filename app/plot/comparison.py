"""Comparisons: of lambdas, of rules across models, and along frontiers."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure

from tinbergen.models.model import Model
from tinbergen.plot import style
from tinbergen.plot.labels import Labels, along, expect, plain
from tinbergen.views.ranking import compared_measure
from tinbergen.views.recommendation import RENAMED
from tinbergen.views.words import case_label

_REGRET = LinearSegmentedColormap.from_list("regret", style.DIVERGING[2:])
_LARGEST_RISE = 100  # in per cent; a rule that fails costs far more, and would flatten the rest


@style.styled
def evidence(result: xr.Dataset) -> Figure:
    """The log evidence against lambda, from ``lambda_grid``, beside that of the model itself.

    Args:
        result: From ``lambda_grid``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(tb.DsgeVar(model))
        >>> result = tb.lambda_grid(model, data, [0.5, 5], method="mode")
        >>> tb.plot.evidence(result).savefig("evidence.png")
    """
    expect(result, "lambda_grid", "log_evidence", "lambda")
    figure, axes = style.panels(height=3.1)
    axis, values = axes[0, 0], result["log_evidence"].values
    places, best = np.arange(len(values)), int(np.nanargmax(values))
    axis.plot(places, values, marker="o", markersize=4, color=style.BLUE, label="DSGE-VAR")
    if "se" in result and (error := 2 * result["se"].values).any():
        style.band(axis, places, values - error, values + error, style.BLUE)
    axis.plot(best, values[best], "o", ms=11, mfc="none", color=style.INK, label="Highest")
    if math.isfinite(own := float(result.get("state_space_log_evidence", math.nan))):
        axis.axhline(own, label="The model itself", **style.line(1))
    axis.set_xticks(places, [f"{v:g}".replace("inf", "∞") for v in result["lambda"].values])
    axis.set(xlabel="λ, the weight on the model", ylabel="Log evidence")
    return style.legend(figure)


@style.styled
def regret_table(result: xr.Dataset) -> Figure:
    """Each rule in each model or scenario, coloured by the measure by which the rule was chosen.

    That is the regret, in levels or as a share, unless the criterion is the worst loss itself.
    If the worst case decides, the first column holds it.

    Args:
        result: From ``recommend_rule``, ``optimize_rule`` or ``compare_rules``.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> result = tb.compare_rules(model, {"phi_pi": [1.5, 2], "Hawk": {"phi_pi": 4}})
        >>> tb.plot.regret_table(result).savefig("regret.png")
    """
    expect(result, "optimize_rule or compare_rules", "relative_regret", "coefficient")
    result = along(result, "scenario").transpose("rule", "scenario", ...)
    name, measure = compared_measure(result)
    values, loss = measure.values, result["expected_loss"].values
    columns = [case_label(each) for each in result["scenario"].values]
    if result.attrs.get("criterion") in ("minimax", "regret", "relative_regret"):
        values, columns = np.column_stack([values.max(axis=1), values]), ["Worst", *columns]
    first = len(columns) - loss.shape[1]
    # Only a recommendation says what its choice turns on.
    own = {key: each.label for key, each in RENAMED.items()} if "variant" in result.dims else {}
    rows = [own.get(each) or case_label(each) for each in result["rule"].values]

    figure, axes = style.panels(height=0.4 * len(rows) + 0.3)
    figure.set_figwidth(max(6, 1.8 + 0.98 * len(columns)))
    axis = axes[0, 0]
    darkest = values[np.isfinite(values)].max(initial=0) or 1
    shades = np.nan_to_num(values / darkest, nan=1).clip(0, 1)
    axis.pcolormesh(shades, cmap=_REGRET, norm=PowerNorm(0.5, 0, 1), ec="white", lw=1.5)
    axis.axvline(first, color="white", linewidth=6)
    for (row, column), value in np.ndenumerate(values):
        text = f"{value:.0%}" if measure.name == "relative_regret" else f"{value:.3g}"
        if name != "loss" and column >= first:
            text += f"\n({loss[row, column - first]:.3g})"
        weight = "bold" if column < first else "normal"
        axis.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8, weight=weight)
    axis.set_xlabel(name.capitalize() + ("" if name == "loss" else " (and expected loss)"))
    for side, words, width in ((axis.xaxis, columns, 16), (axis.yaxis, rows, 27)):
        side.set_ticks(np.arange(len(words)) + 0.5, [plain(each, width) for each in words])
    axis.invert_yaxis()
    axis.tick_params(length=0, labeltop=True, labelbottom=False)
    axis.spines[:].set_visible(False)
    return figure


@style.styled
def fault_tolerance(result: xr.Dataset, *, model: Model | None = None) -> Figure:
    """The rise in expected loss as one coefficient leaves its optimum, from ``compare_rules``.

    Args:
        result: From ``compare_rules``.
        model: For its long names.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> result = tb.compare_rules(model, {"phi_pi": [1.5, 2], "Hawk": {"phi_pi": 4}})
        >>> tb.plot.fault_tolerance(result).savefig("tolerance.png")
    """
    expect(result, "compare_rules", "tolerance", "moved")
    labels, result = Labels(result, model), along(result, "scenario", "parameter")
    rise = 100 * (result["tolerance"] / result["tolerance"].min("step") - 1)
    figure, axes = style.wrapped(result.sizes["parameter"], 4, height=2.6, sharey=True)
    for axis, name in zip(axes, result["parameter"].values, strict=True):
        one = result.sel(parameter=name)
        for index, scenario in enumerate(result["scenario"].values):
            path = rise.sel(parameter=name, scenario=scenario)
            axis.plot(one["moved"], path, label=plain(case_label(scenario)), **style.line(index))
        axis.axvline(one["optimum"].item(), color=style.GREY, lw=0.8, label="Optimised rule")
        axis.set_xlabel(plain(labels.coefficient(str(name)), 30))
    axes[0].set_ylim(-3, min(_LARGEST_RISE, 1.05 * float(rise.max()) + 1))
    figure.supylabel("Loss above its least (%)", fontsize=9)
    return style.legend(figure)


@style.styled
def variance_frontier(result: xr.Dataset) -> Figure:
    """The variances of inflation and the gap that a rule can reach, with 90% bands for each.

    Args:
        result: From ``variance_frontier``. Each point is marked with its weight on the gap.

    Example:
        >>> result = tb.variance_frontier(tb.load_model("rudebusch"), gap_weights=[0.1, 2])
        >>> tb.plot.variance_frontier(result).savefig("frontier.png")
    """
    expect(result, "variance_frontier", "frontier", "baseline_variance")
    result = along(result, "scenario")
    count = result.sizes["scenario"]
    figure, axes = style.wrapped(count, height=2.6 if count > 1 else 3.4)
    for axis, scenario in zip(axes, result["scenario"].values, strict=True):
        one = result.sel(scenario=scenario).transpose("term", "quantile", ...)
        _variances(axis, one["baseline_variance"], "s", style.VERMILION, "Baseline")
        label = "Best rule for each weight on the gap"
        medians = _variances(axis, one["frontier"], "o-", style.BLUE, label)
        for weight, place in zip(one["gap_weight"].values, medians, strict=True):
            axis.annotate(f"{weight:.2g}", place, (4, 4), textcoords="offset points", fontsize=7.5)
        axis.set_title(plain(case_label(scenario), 34))
    figure.supxlabel("Variance of inflation (% a year, squared)", fontsize=9)
    figure.supylabel("Variance of the output gap (%, squared)", fontsize=9)
    return style.legend(figure)


def _variances(
    axis: Axes, variances: xr.DataArray, marks: str, color: str, label: str
) -> list[tuple[float, float]]:
    """Draw the medians with a bar along each axis for the 90% band, and give their places."""
    finite = variances.where(np.isfinite(variances))
    x_low, x, x_high = finite.sel(term="inflation").values.reshape(3, -1)
    y_low, y, y_high = finite.sel(term="gap").values.reshape(3, -1)
    axis.hlines(y, x_low, x_high, color=color, alpha=0.4, linewidth=1)
    axis.vlines(x, y_low, y_high, color=color, alpha=0.4, linewidth=1)
    axis.plot(x, y, marks, markersize=4, color=color, label=label)
    return list(zip(x, y, strict=True))


@style.styled
def robustness_frontier(result: xr.Dataset) -> Figure:
    """The loss in each equilibrium as distrust grows, from ``robustness_frontier``.

    Args:
        result: From ``robustness_frontier``.

    Example:
        >>> result = tb.robustness_frontier(tb.load_model("rudebusch"), regime="discretion")
        >>> tb.plot.robustness_frontier(result).savefig("frontier.png")
    """
    expect(result, "robustness_frontier", "loss", "detection_error")
    figure, axes = style.panels(height=3.1)
    axis = axes[0, 0]
    for index, name in enumerate(result["equilibrium"].values):
        loss = result["loss"].sel(equilibrium=name)
        axis.plot(result["detection_error"], loss, label=case_label(name), **style.line(index))
    axis.invert_xaxis()
    axis.set(xlabel="Detection-error probability (distrust grows to the right)", ylabel="Loss")
    return style.legend(figure)
