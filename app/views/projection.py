"""A projection or a simulation, as tables and sentences."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tinbergen.views.table import Column, Labelled, Table, percent
from tinbergen.views.words import long_name

_WIDEST = 8  # variables that the terminal shows


def projection_view(result: xr.Dataset) -> Iterator[Table | str]:
    """The central paths, then the instrument's fan."""
    over = " (medians over draws)" if result.attrs["over"] == "posterior" else ""
    title = f"{result.attrs['model']} under {result.attrs['policy']}, with no more shocks{over}"
    yield _paths(title, result["path"], result)
    if "path_band" in result:
        yield _fans(result)
    yield from _bound(result)


def simulation_view(result: xr.Dataset) -> Iterator[Table | str]:
    """The path that given shocks make."""
    title = f"{result.attrs['model']} under {result.attrs['policy']}, with these shocks"
    yield _paths(title, result["value"].isel(path=0), result)
    yield from _bound(result)


def _names(result: xr.Dataset) -> list[str]:
    """The instrument first."""
    names = result["variable"].values.tolist()
    return sorted(names, key=lambda name: name not in result.attrs["instrument"].split())


def _paths(title: str, paths: xr.DataArray, result: xr.Dataset) -> Table:
    labels, names, time = json.loads(result.attrs["labels"]), _names(result), str(paths.dims[0])
    columns = [Column(time, paths[time].values.astype(str))]
    for place, name in enumerate(names):
        heading = Labelled(name, long_name(name, labels))
        columns.append(Column(heading, paths.sel(variable=name).values, ".3f", place >= _WIDEST))
    notes = [
        "Levels, in per cent and at annual rates."
        if result.attrs["units"] == "common"
        else "Levels, in the model's units."
    ]
    if result.attrs["changes"]:
        notes.append(f"Changes from the baseline, which lacks them: {result.attrs['changes']}.")
    if len(names) > _WIDEST:
        notes.append(f"{len(names) - _WIDEST} more variables are in --json; --variables chooses.")
    return Table(title, columns, " ".join(notes))


def _fans(result: xr.Dataset) -> Table:
    first, *others = _names(result)
    columns = [Column("date", result["date"].values.astype(str))]
    for name in (first, *others):
        for level, band in result["path_band"].sel(variable=name).groupby("quantile"):
            columns.append(Column(f"{name} {level:.0%}", band.values.ravel(), ".3f", name != first))
    if np.isfinite(result["lower_bound"]):
        columns.append(Column("at the bound", result["probability_at_bound"].values, percent))
    if result["share_failed"].any():
        columns.append(Column("no solution", result["share_failed"].values, percent))
    note = f"Quantiles of {result.attrs['paths']:,} paths, each with its own shocks."
    return Table(f"The range of {first}", columns, note)


def _bound(result: xr.Dataset) -> Iterator[str]:
    if np.isfinite(bound := float(result["lower_bound"])):
        count = int(result["quarters_at_bound"])
        yield f"The rate is at its lower bound of {bound:g} in {count} of the periods shown."
