"""The results whose JSON is just their arrays. Unlike ``as_json``, this imports no analysis."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

Json = dict[str, Any]

_MATRICES = ("on_states", "on_shocks", "transition", "impact")


def solution(result: xr.Dataset, skipped: Sequence[str]) -> Json:
    """A result of ``solve``."""
    return {
        "steady_state": nested(result["steady_state"]),
        "variance": nested(result["variance"]),
        "irf": nested(result["irf"], "horizon"),
        **{name: nested(result[name]) for name in _MATRICES if name in result},
        "skipped": skipped,
        **{key: value for key, value in result.attrs.items() if key != "model"},
    }


def analysis(result: xr.Dataset) -> Json:
    """Every array of a result. Dates and quantiles are lists, and the other dimensions keys."""
    lists = [name for name in ("quantile", "past", "date") if name in result.dims]
    described = {str(name): nested(array, *lists) for name, array in result.items()}
    axes = {"quantile": "quantiles", "past": "past_dates", "date": "dates"}
    about = {key: value for key, value in result.attrs.items() if key != "labels"}
    return about | {axes[name]: result[name] for name in lists} | described


def nested(array: xr.DataArray, *as_list: str) -> Any:
    """Objects keyed by each dimension's labels. The dimensions ``as_list`` stay lists."""
    keyed = [dimension for dimension in array.dims if dimension not in as_list]
    labels = [array[dimension].values.tolist() for dimension in keyed]

    def nest(values: Any, depth: int) -> Any:
        if depth == len(labels):
            return values
        pairs = zip(labels[depth], values, strict=True)
        return {label: nest(inner, depth + 1) for label, inner in pairs}

    return nest(array.transpose(*keyed, ...).values.tolist(), 0)
