"""Forecasts, decompositions, moments and identification."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from tinbergen.data.frequency import Frequency
from tinbergen.views.arrays import array_table, labels_of, with_quantiles
from tinbergen.views.table import Column, Table, View, percent

_MOST_SHOWN = 6
_LATEST = 8
_FULL = "--out FILE.xlsx writes the tables in full."


def forecast_view(result: xr.Dataset) -> View:
    """The mean of a few variables with any removed mean put back, and every band for a file."""
    levels = with_quantiles(result, "forecast") + result["removed_mean"]
    shown = _foremost(result)
    means = levels.sel(statistic="mean", variable=shown)
    yield array_table(_title(result, "the mean forecast"), means, "variable")
    bands = array_table("The forecast and its quantiles", levels.T, "statistic")
    if len(shown) == 1:
        yield bands
    else:
        yield replace(bands, is_detail=True)
    if (held := result["surprise"].any("shock")).any():
        surprises = result["surprise"].sel(date=held, shock=result["surprise"].any("date"))
        yield array_table(
            "The shocks that the path takes, in standard deviations", surprises, "shock"
        )
    if result["removed_mean"].any():
        yield "The means that were removed from the data are put back. A path is read without them."
    if result.attrs.get("ignores_bound"):
        yield "The forecast and its bands ignore the lower bound; `project` keeps to it."
    yield from _closing(result, shown)


def shock_decomposition_view(result: xr.Dataset) -> View:
    """The latest periods of a few variables, and all of every one for a file."""
    shown = _foremost(result)[:3]
    for name in result["variable"].values:
        one = result.sel(variable=name, drop=True)
        total = one["contribution"].sum("source", skipna=False).expand_dims(source=["total"])
        level = one["smoothed"].expand_dims(source=["smoothed level"])
        parts = xr.concat([one["contribution"], total, level], "source")
        title = _title(result, f"what moved {name} from its steady state")
        largest = float(abs(one["contribution"]).max())
        decimals = max(2 - math.floor(math.log10(largest)), 0) if largest > 0 else 0
        table = array_table(title, parts, "source", f"z.{decimals}f")
        yield replace(table, shown=slice(-_LATEST, None), is_detail=name not in shown)
    shocks = array_table("The shocks, in their own units", result["innovation"], "shock")
    yield replace(shocks, is_detail=True)
    yield from _closing(result, shown)


def variance_decomposition_view(result: xr.Dataset) -> View:
    """The unconditional shares, and those of a few variables' forecast errors."""
    title = _title(result, "each shock's share of the variance")
    yield array_table(title, result["unconditional"], "shock", percent)
    errors, shown = result["forecast_error"].transpose("variable", ...), _foremost(result)[:3]
    periods = Frequency.of_attrs(result.attrs).periods
    table = array_table(
        f"Shares of the forecast error, by {periods} ahead", errors, "shock", percent
    )
    yield replace(table, shown=np.flatnonzero(np.isin(table.frame.iloc[:, 0], shown)))
    if result.attrs["over"] != "point":
        bands = array_table(
            "Quantiles of the shares", with_quantiles(result, "unconditional"), "statistic"
        )
        yield replace(bands, is_detail=True)
    yield from _closing(result, shown)


def moments_view(result: xr.Dataset) -> View:
    """Means, standard deviations and autocorrelations, and the correlations of a few variables."""
    columns = [
        Column(name, result[name].values) for name in ("variable", "mean", "std", "variance")
    ]
    if result.attrs["over"] != "point":
        ends = result["std_band"].isel(quantile=[0, -1])
        columns += [Column(f"std {end['quantile'].item():.0%}", end.values) for end in ends]
    columns += [
        Column(f"lag {x['lag'].item()}", x.values, "z.3f") for x in result["autocorrelation"]
    ]
    yield Table(_title(result, "moments and autocorrelations"), columns)

    shown = _foremost(result)
    table = array_table("Correlations", result["correlation"], "other_variable", "z.3f")
    names = result["variable"].values
    kept = [c._replace(is_detail=str(c.heading) not in shown) for c in table.columns[1:]]
    rows = np.flatnonzero(np.isin(names, shown))
    yield replace(table, columns=[table.columns[0], *kept], shown=rows)
    yield from _closing(result, shown)


def identification_view(result: xr.Dataset) -> View:
    """Each parameter, the least distinct first."""
    result = result.sortby("distinctness")
    columns = [
        Column("parameter", result["parameter"].values),
        Column("identified", result["identified"].values, ".0%"),
        Column("sensitivity", result["sensitivity"].values),
        Column("distinctness", result["distinctness"].values),
        Column("moves with", result["group"].values),
    ]
    yield Table(_title(result, "what the observables can tell apart"), columns)
    yield (
        f"The rank is {result['rank'].item():.3g} of {result.sizes['parameter']}. Sensitivity is "
        "how far a parameter moves the observables' moments, and distinctness the part of that, "
        "from 0 to 1, which the others cannot imitate."
    )


def _title(result: xr.Dataset, subject: str) -> str:
    count = int(result["draws"].sel(status="ok"))
    over = "" if result.attrs["over"] == "point" else f", over {count:,} draws"
    return f"{result.attrs['model']}: {subject}{over}"


def _foremost(result: xr.Dataset) -> list[str]:
    """All the variables if they are few; else the first few, of those with a long name if any."""
    names, labels = result["variable"].values.tolist(), labels_of(result)
    if len(names) <= _MOST_SHOWN:
        return names
    return ([name for name in names if name in labels] or names)[:_MOST_SHOWN]


def _closing(result: xr.Dataset, shown: list[str]) -> View:
    labels = labels_of(result)
    if named := [f"{name}: {labels[name]}" for name in shown if name in labels]:
        yield f"{'; '.join(named)}."
    yield (
        _FULL if len(shown) == result.sizes["variable"] else f"--variables chooses others. {_FULL}"
    )
