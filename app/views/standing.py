"""Where the economy stands, and what changed since the last round."""

import math
from dataclasses import replace

import xarray as xr

from tinbergen.views.arrays import array_table, with_quantiles
from tinbergen.views.table import Column, Table, View

_LATEST = 8
_MOST_SHOWN = 3
_ROUNDING = 1e-6


def standing_view(result: xr.Dataset) -> View:
    """The last period with its bands, the latest few without, and all of it for a file."""
    now, name = result.isel(date=-1), result.attrs["model"]
    style = _style(result["smoothed"])
    columns = [Column("", now["expression"].values), Column("mean", now["smoothed"].values, style)]
    for band in now["smoothed_band"].drop_sel(quantile=0.5):
        columns.append(Column(f"{band['quantile'].item():.0%}", band.values, style))
    columns.append(Column("sd from states", now["state_std"].values, style))
    if result.attrs["over"] != "point":
        columns.append(Column("sd from parameters", now["parameter_std"].values, style))
    yield Table(f"{name}: where the economy stands in {now['date'].item()}", columns)

    means = array_table("The means, given all the data", result["smoothed"], "expression", style)
    yield replace(means, shown=slice(-_LATEST, None))
    bands = array_table("Their quantiles", with_quantiles(result, "smoothed").T, "statistic")
    yield replace(bands, is_detail=True)
    parameters = "; the parameters are taken as known"
    if result.attrs["over"] != "point":
        parameters = " and about the parameters"
    yield f"The bands cover what the data leave unknown about the states{parameters}."


def _style(smoothed: xr.DataArray) -> str:
    """Two decimals, or as many as show the movements of a gross rate or a fraction."""
    ranges = smoothed.max("date") - smoothed.min("date")
    least = min((size for size in ranges.values if size > _ROUNDING), default=1.0)
    return f"z.{max(2 - math.floor(math.log10(least)), 2)}f"


def revision_view(result: xr.Dataset) -> View:
    """A table for each variable, in which the causes lead from the old path to the new."""
    names, about = result["variable"].values.tolist(), result.attrs
    rounds = f"from data to {about['old_data_end']} to data to {about['new_data_end']}"
    for name in names:
        one = result.sel(variable=name, drop=True)
        before, after = (one[end].expand_dims(source=[end]) for end in ("before", "after"))
        steps = xr.concat([before, one["contribution"], after], "source")
        table = array_table(f"The projection of {name}, {rounds}", steps, "source", "z.3f")
        yield replace(table, is_detail=name not in names[:_MOST_SHOWN])
    if result.sizes["past"]:
        news = result["news"].rename(past="date")
        title = "The news: each new value less what was expected, in the data's units"
        yield replace(array_table(title, news, "observable", "z.3f"), shown=slice(-_LATEST, None))
    yield "In each row, the causes add up to the distance from before to after."
    if len(names) > _MOST_SHOWN:
        yield "--variables chooses others, and --out FILE.xlsx writes all."
