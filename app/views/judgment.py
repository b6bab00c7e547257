"""A result of ``judge``, to which other decisions may be added as ``bayesian`` and ``prior``."""

import math

import pandas as pd
import xarray as xr

from tinbergen.data.frequency import Frequency
from tinbergen.views.table import Column, Labelled, Table, View

OTHER_DECISIONS = {"bayesian": "Bayesian decision", "prior": "decision that the priors imply"}
_LATEST_QUARTERS = 8
_RATE = "z.2f"


def judgment_view(result: xr.Dataset, judged: str) -> View:
    """The latest quarters, and what the test says of all. ``judged`` names the tested rates."""
    about = result.attrs
    yield decisions_table(result)
    yield (
        f"The {about['reading']} reading, at alpha = {about['alpha']:g}, from {about['basis']}, "
        f"estimated on {about['estimation_sample']}."
    )
    if "inflation_target" in about:
        yield f"Policy aims at {about['inflation_target']:g}% inflation."
    if about["units"].endswith("from the mean"):
        yield "The level of the rate is unknown, since the data came without their mean."
    elif "lower_bound" in about:
        yield (
            f"No decision cuts below the lower bound of {about['lower_bound']:g}. The optimal "
            "rate and its test ignore the bound."
        )
    elif (result["lower"] < 0).any() and about["alpha"] > 0:
        yield "The model knows no lower bound, so nothing is cut off at zero."
    if rejections := rejection_sentences(result, judged):
        yield rejections
    for name, description in OTHER_DECISIONS.items():
        if name in result:
            rates = result[name].to_series()
            yield (
                f"The {description} ranges from {rates.min():.2f} in {rates.idxmin()} to "
                f"{rates.max():.2f} in {rates.idxmax()}."
            )
    if "intended" in result:
        yield advice(result.isel(date=-1))
    yield "These decisions hold only if the model and its loss are right."


def by_date(result: xr.Dataset) -> pd.DataFrame:
    """All that the result has for each quarter."""
    return result[[name for name, array in result.items() if array.dims]].to_dataframe()


def decisions_table(result: xr.Dataset) -> Table:
    """Each quarter's test and decision. The latest quarters are shown."""
    frequency = Frequency.of_attrs(result.attrs)
    columns = [
        Column(frequency.period, result["date"].values),
        Column("judgment", result["judgment"].values, _RATE),
        Column("optimal", result["optimal"].values, _RATE),
        Column(Labelled("lower", "lowest accepted"), result["lower"].values, _RATE),
        Column(Labelled("upper", "highest accepted"), result["upper"].values, _RATE),
        Column("statistic", result["statistic"].values, _RATE),
        Column("p-value", result["p_value"].values, ".3f", is_detail=True),
        Column("decision", result["decision"].values, _RATE),
    ]
    for name, description in OTHER_DECISIONS.items():
        if name in result:
            columns.append(Column(Labelled(name, description), result[name].values, _RATE))
    title = f"{result.attrs['model']}: the latest {frequency.periods}, in {result.attrs['units']}"
    return Table(title, columns, shown=slice(-_LATEST_QUARTERS, None))


def rejections_table(result: xr.Dataset) -> Table:
    """The figures of ``rejection_sentences``."""
    count, share = int(result["deviation"].count()), result["share_deviating"].item()
    columns = [
        Column(f"{Frequency.of_attrs(result.attrs).periods} tested", [count]),
        Column("rejected", [round(share * count)]),
        Column("share", [share], ".0%"),
        Column("mean move", [result["mean_deviation"].item()], ".2f"),
        Column("largest move", [result["largest_deviation"].item()], ".2f"),
        Column("in", [result["largest_deviation_date"].item()]),
    ]
    return Table("Rejections of the observed rate", columns)


def rejection_sentences(result: xr.Dataset, judged: str) -> str:
    """How often the data reject the rates, and by how much; nothing if no rate was judged."""
    count, share = int(result["deviation"].count()), result["share_deviating"].item()
    if not count:
        return ""
    periods = Frequency.of_attrs(result.attrs).periods
    text = f"The data reject {judged} in {round(share * count)} of {count} {periods} ({share:.0%})."
    if date := result["largest_deviation_date"].item():
        text += (
            f" The decision then departs from it by {result['mean_deviation'].item():.2f} on "
            f"average, and most in {date}, by {result['largest_deviation'].item():.2f}."
        )
    return text


def advice(latest: xr.Dataset) -> str:
    """Whether to keep the intended rate, given the last period of a result."""
    rate, decision = latest["intended"].item(), latest["intended_decision"].item()
    digits = 2 if abs(decision - rate) >= 0.01 else 4  # so that a move never looks like none
    action = "keep it" if decision == rate else f"move to {decision:.{digits}f}%"
    bound = latest.attrs.get("lower_bound", -math.inf)
    limit = f" The rate cannot be cut below {bound:g}%." if latest["upper"] < bound else ""
    return (
        f"You intend {rate:g}% for {latest['date'].item()}: {action}. The data accept "
        f"{latest['lower'].item():.2f}% to {latest['upper'].item():.2f}%, around an optimal rate "
        f"of {latest['optimal'].item():.2f}%.{limit}"
    )
