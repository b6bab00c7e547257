"""The only module that knows the two generations of ArviZ.

ArviZ 1 reads a DataTree. ArviZ 0.23 raises on one, so its entry points are taught to convert a
tinbergen run to ``InferenceData``; whatever else they are given passes through untouched.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import wrapt
import xarray as xr
from jaxtyping import Float

# Nearly everything goes through the first. Left alone, the second would ignore its `group`, and the
# third would fail.
_ENTRY_POINTS = ("convert_to_inference_data", "summary", "psens")


@functools.cache
def accept_runs() -> None:
    """Make ArviZ accept runs: now if it has been imported, and otherwise as soon as it is."""
    if _is_old():
        wrapt.register_post_import_hook(_teach, "arviz")


def power_sensitivity(
    draws: Float[np.ndarray, "parameter draw"], log_density: Float[np.ndarray, " draw"]
) -> Float[np.ndarray, " parameter"]:
    """ArviZ's sensitivity of each parameter to the power of a prior or a likelihood."""
    posterior = xr.Dataset({"x": (("chain", "parameter", "draw"), draws[None])})
    scaled = xr.Dataset({"x": (("chain", "draw"), log_density[None])})
    # Its notices of its own future, and of xarray's, are no concern of our user.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        if _is_old():
            import arviz

            data = arviz.InferenceData(posterior=posterior, log_prior=scaled)
            return arviz.psens(data, component="prior")["x"].to_numpy()

        from arviz_stats import psense

        tree = xr.DataTree.from_dict({"posterior": posterior, "log_prior": scaled})
        return psense(tree, group="prior")["x"].to_numpy()


def _is_old() -> bool:
    return version("arviz").startswith("0.")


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
