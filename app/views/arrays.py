"""Labelled arrays as tables, for results that need no layout of their own."""

import json
from collections.abc import Mapping

import xarray as xr

from tinbergen.views.table import Column, Format, Labelled, Table


def array_table(
    title: str,
    array: xr.DataArray,
    across: str,
    style: Format | None = None,
    labels: Mapping[str, str] | None = None,
) -> Table:
    """A column for each label of ``across``, and a row for each combination of the others."""
    array, labels = array.transpose(..., across), labels or {}
    down = [str(dimension) for dimension in array.dims[:-1]]
    keys = xr.broadcast(*(array[dimension].reset_coords(drop=True) for dimension in down))
    columns = []
    for dimension, key in zip(down, keys, strict=True):
        cells = key.values.ravel()
        is_text = cells.dtype.kind not in "iuf"
        columns.append(Column(dimension, [_named(x, labels) for x in cells] if is_text else cells))
    values = array.values.reshape(-1, array.sizes[across])
    for name, cells in zip(array[across].values, values.T, strict=True):
        columns.append(Column(_named(name, labels), cells, style))
    return Table(title, columns)


def with_quantiles(result: xr.Dataset, name: str, centre: str = "mean") -> xr.DataArray:
    """A result's ``name`` and its ``_band`` side by side, along ``statistic``."""
    band = result[f"{name}_band"]
    band = band.assign_coords(quantile=[f"{level:.0%}" for level in band["quantile"].values])
    both = xr.concat([result[name].expand_dims(quantile=[centre]), band], "quantile")
    return both.rename(quantile="statistic")


def labels_of(result: xr.Dataset) -> dict[str, str]:
    """The long names that a result carries."""
    return json.loads(result.attrs.get("labels", "{}"))


def _named(name: object, labels: Mapping[str, str]) -> Labelled:
    return Labelled(str(name), labels.get(str(name), str(name)))
