"""A result of ``optimal_policy``: its equilibria, its rule, and what distrust costs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from tinbergen.data.frequency import Frequency
from tinbergen.views.table import Column, Labelled, Table, View, number
from tinbergen.views.words import case_label

_NEGLIGIBLE = 1e-10  # a coefficient this small, beside the rule's largest, is a zero


def policy_view(result: xr.Dataset) -> View:
    """The equilibria and each instrument's rule; only the rational ones if the model is trusted."""
    if not _is_robust(result):
        result = result.isel(equilibrium=[0])
    yield equilibria_table(result, result["variable"].values.tolist(), {})
    for instrument in result.attrs["instruments"].split():
        yield _rule_table(result, instrument)
    if "inflation_target" in result:
        columns = [Column("variable", result["variable"].values)]
        columns.append(Column("level", result["target_steady_state"].values))
        yield Table(
            f"The steady state at the inflation target of {result['inflation_target'].item():g}%",
            columns,
            "The loss and the rule are in deviations from it.",
        )
    if _is_robust(result):
        yield multiplier_sentences(result)


def equilibria_table(
    result: xr.Dataset, variables: Sequence[str], labels: Mapping[str, str]
) -> Table:
    """The loss and the variances of these variables, in each equilibrium."""
    rows, keys = [Labelled("loss", "Loss")], ["loss", "variance"]
    if "common_loss" in result:
        rows.append(Labelled("common loss", "Loss at the draws that have all three"))
        keys.insert(1, "common_loss")
    rows += [Labelled(f"variance of {v}", f"Variance: {labels.get(v, v)}") for v in variables]
    columns = [Column("", rows)]
    for name in result["equilibrium"].values:
        equilibrium = result.sel(equilibrium=name, variable=list(variables))
        heading = Labelled(name.replace("_", " "), case_label(name))
        columns += _with_band(heading, equilibrium, *keys)

    title = f"{result.attrs['model']} under {result.attrs['regime']}"
    if _is_robust(result):
        title += f", robust in {result.attrs['form']} form"
    if "draw" in result.dims:
        title += f": medians and quantiles of {result.sizes['draw']:,} draws"
    return Table(title, columns)


def _rule_table(result: xr.Dataset, instrument: str) -> Table:
    # The third equilibrium, the approximating one, has the rule of the second.
    policy = result.sel(variable=instrument).isel(equilibrium=slice(2))
    sizes = abs(policy["rule"]).max("equilibrium").values
    policy = policy.isel(argument=sizes > _NEGLIGIBLE * np.nanmax(sizes, initial=0))

    columns = [Column("", policy["argument"].values)]
    for position in range(policy.sizes["equilibrium"]):
        heading = ("rational", "robust")[position]
        columns += _with_band(heading, policy.isel(equilibrium=position), "rule")
    return Table(f"The rule for {instrument}, with shocks in standard deviations", columns)


def _with_band(heading: str | Labelled, result: xr.Dataset, *keys: str) -> list[Column]:
    """The values of these keys, one under another; and over draws, their quantiles beside them."""
    columns = [Column(heading, np.hstack([result[key].values for key in keys]))]
    if f"{keys[0]}_band" in result:
        for level in result["quantile"].values:
            ends = [result[f"{key}_band"].sel(quantile=level).values for key in keys]
            columns.append(Column(f"{level:.0%}", np.hstack(ends)))
    return columns


def multiplier_sentences(result: xr.Dataset) -> str:
    """The multiplier, how near it is to breakdown, and how hard its distortions are to detect."""
    text = f"The multiplier is {_by_shock(result['multiplier'])}. "
    if "draw" in result.dims:
        beyond = result["share_beyond_breakdown"].item()
        text += f"It is beyond breakdown at {beyond:.1%} of draws. At the posterior mean, the"
    else:
        text += "The"
    text += f" breakdown point is {_by_shock(result['breakdown'])}"
    if result["detection_error"].notnull():
        watched = ", ".join(result.attrs["detection_variables"].split())
        sample = f"{result.attrs['quarters']} {Frequency.of_attrs(result.attrs).periods}"
        text += f", and {sample} of {watched} give a detection-error "
        text += f"probability of {result['detection_error'].item():.3f}"
    return f"{text}."


def with_common_loss(result: xr.Dataset) -> xr.Dataset:
    """Add the losses at the draws that have every equilibrium, if only some draws do.

    Robust policy breaks down at the worst draws, so without them it could seem to cost nothing.
    """
    if "draw_loss" not in result:
        return result
    common = result["draw_loss"].dropna("draw")
    if common.sizes["draw"] in (0, result.sizes["draw"]):
        return result
    median, band = (
        common.quantile(levels, "draw", method="inverted_cdf")
        for levels in (0.5, result["quantile"].values)
    )
    return result.assign(common_loss=median.drop_vars("quantile"), common_loss_band=band)


def cost_of_caution(result: xr.Dataset) -> str:
    """The three losses in words; nothing if one of them is missing."""
    rational, worst, insured = with_common_loss(result).get("common_loss", result["loss"]).values
    if not (math.isfinite(rational + worst + insured) and rational > 0):
        return ""
    text = (
        f"Under {result.attrs['regime']}, with no simple rule, trusting a model that is right "
        f"gives a loss of {rational:.3g}. Guarding against the distortion gives {worst:.3g} if it "
        f"comes (the worst case), and {insured:.3g} if it does not (the approximating equilibrium)."
    )
    if "loss_band" in result:
        text += " These are medians over the draws that have all three equilibria."
    return text


def _by_shock(values: xr.DataArray) -> str:
    if not values.dims:
        return number(values.item(), 6)
    return ", ".join(f"{shock}={number(value, 6)}" for shock, value in values.to_series().items())


def _is_robust(result: xr.Dataset) -> bool:
    return bool(result["multiplier"].notnull().any())
