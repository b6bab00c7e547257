"""The only module that imports ArviZ, which takes seconds, or knows its two generations.

ArviZ 1 reads a DataTree. ArviZ 0.23 raises on one, so its entry points are taught to convert a
tinbergen run to ``InferenceData``; whatever else they are given passes through untouched.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import wrapt
import xarray as xr
from jaxtyping import Float

# Nearly everything goes through the first. Left alone, the second would ignore its `group`.
_ENTRY_POINTS = ("convert_to_inference_data", "summary")


def diagnostic(
    name: str, draws: Float[np.ndarray, "chain draw parameter"], **options: Any
) -> Float[np.ndarray, " parameter"]:
    """ArviZ's ``ess`` or ``rhat``, by the call that both generations share."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chain that never moved gives NaN
        dataset = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
        return getattr(import_statistics(), name)(dataset, **options)["x"].to_numpy()


@functools.cache
def import_statistics() -> ModuleType:
    """ArviZ 1 has its statistics in a package of their own, which imports no plotting."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        return import_module("arviz" if _is_first_generation() else "arviz_stats")


@functools.cache
def _is_first_generation() -> bool:
    return version("arviz").startswith("0.")


@functools.cache
def accept_runs() -> None:
    """Make ArviZ accept runs: now if it has been imported, and otherwise as soon as it is."""
    if _is_first_generation():
        wrapt.register_post_import_hook(_teach, "arviz")


def _teach(arviz: ModuleType) -> None:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("arviz.")]
    for name in _ENTRY_POINTS:
        original = getattr(arviz, name)
        converting = _converting(arviz, original)
        for module in arviz, *modules:
            if vars(module).get(name) is original:
                setattr(module, name, converting)


def _converting(arviz: ModuleType, function: Callable[..., Any]) -> Callable[..., Any]:
    def convert(value: Any) -> Any:
        if not (isinstance(value, xr.DataTree) and value.attrs.get("format") == "tinbergen run"):
            return value
        known = arviz.data.inference_data.SUPPORTED_GROUPS_ALL
        groups = {name: value[name].to_dataset() for name in value.children if name in known}
        return arviz.InferenceData(**groups)

    @functools.wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        return function(*map(convert, arguments), **{k: convert(v) for k, v in options.items()})

    return wrapper
