"""A run with free shocks: which of the model's equations are at fault."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.compare import compare_evidence
from tinbergen.inference.runs.store import Run
from tinbergen.views.table import Column, Format, Table, View, percent

_ENDS = [0.05, 0.95]


def faults_view(faults: xr.Dataset) -> View:
    """A result of ``shock_faults``."""
    yield faults_table(faults)
    yield " ".join(verdict(faults))


def faults_table(faults: xr.Dataset) -> Table:
    """A row for each shock, the most predictable first."""
    faults = _in_order(faults)
    shocks = faults["shock"].values
    strongest = [_strongest(faults, shock) for shock in shocks]

    def with_interval(heading: str, values: xr.DataArray, form: Format) -> Iterator[Column]:
        levels = {heading: 0.5} | ({} if _is_point(faults) else {"5%": 0.05, "95%": 0.95})
        for name, level in levels.items():
            yield Column(name, values.sel(quantile=level).values, form)

    coefficients = xr.concat([each.reset_coords(drop=True) for each in strongest], "shock")
    columns = [
        Column("shock", shocks),
        *with_interval("predictable", faults["predictable"], percent),
        Column("most from", [_regressor(each) for each in strongest]),
        *with_interval("coefficient", coefficients, ".2f"),
        Column("enters", faults["equations"].values),
    ]
    note = (
        "The model takes no share of a shock's variance to be predictable. Coefficients are in "
        "standard deviations."
    )
    return Table(f"{faults.attrs['model']}: what the free shocks depend on", columns, note)


def verdict(faults: xr.Dataset) -> Iterator[str]:
    """The shocks whose strongest coefficient has a 90% interval that excludes zero."""
    if _is_point(faults):
        yield "A single estimate has no intervals, so sample the posterior to name a fault."
        return
    clear = []
    for shock in _in_order(faults)["shock"].values:
        strongest = _strongest(faults, shock)
        if strongest.sel(quantile=_ENDS).prod() > 0:
            clear.append(strongest)
    if not clear:
        yield "No shock is clearly predictable, so the data single out no equation."
        return
    first, *others = clear
    share = faults["predictable"].sel(shock=first["shock"], quantile=0.5).item()
    yield (
        f"The clearest fault is where {first['shock'].item()} enters: {first['equations'].item()}. "
        f"The past predicts {share:.0%} of that shock's variance, above all by {_regressor(first)}."
    )
    if others:
        yield f"Also predictable: {', '.join(each['shock'].item() for each in others)}."


def evidence_sentences(own: Run | None, free: Run | None) -> Iterator[str]:
    """How much freeing the shocks improves the fit, if both runs are there."""
    if own is None or free is None:
        return
    try:
        before, after = compare_evidence([own, free])["log_evidence"].values
    except TinbergenError:
        yield "The evidence of this run cannot be compared with that of the model's own."
    else:
        yield f"Freeing the shocks takes the log evidence from {before:.1f} to {after:.1f}."


def _is_point(faults: xr.Dataset) -> bool:
    return faults.attrs["over"] == "point"


def _in_order(faults: xr.Dataset) -> xr.Dataset:
    return faults.isel(shock=np.argsort(-faults["predictable"].sel(quantile=0.5).values))


def _strongest(faults: xr.Dataset, shock: str) -> xr.DataArray:
    """The quantiles of the shock's coefficient whose median is largest in size."""
    coefficients = faults["coefficient"].sel(shock=shock)
    sizes = abs(coefficients.sel(quantile=0.5, drop=True)).transpose("lag", "other").values
    lag, other = np.unravel_index(sizes.argmax(), sizes.shape)
    return coefficients.isel(lag=lag, other=other)


def _regressor(coefficient: xr.DataArray) -> str:
    return f"{coefficient['other'].item()}(-{coefficient['lag'].item()})"
