"""A short description of a result, and how another falls short of it.

A description is JSON. An array is its dimensions with a digest of its values. ``None`` stands for
a value that may be anything, as prose and the draws of fresh chains may.
"""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

SHOWN = 4  # entries of a long array
LABEL = re.compile(r"[\w.]*")  # any other text is prose, or a path


def describe(result, kept=None):
    """``kept`` names the parts whose values matter, as ``"group/variable"``; ``None`` is all."""
    if isinstance(result, xr.DataTree):
        groups = {name: group.to_dataset() for name, group in result.children.items()}
        return describe(groups, kept) | {"attrs": describe(result.attrs, ())}
    if isinstance(result, xr.Dataset):
        parts = {"variables": result.data_vars, "coords": result.coords, "attrs": result.attrs}
        return {name: describe(part, kept) for name, part in parts.items()}
    if isinstance(result, Mapping):
        return {name: describe(part, _within(name, kept)) for name, part in result.items()}
    if isinstance(result, xr.DataArray):
        described = {"dims": " ".join(result.dims)}
        return described if kept == () else described | {"values": _digest(result.to_numpy())}
    if isinstance(result, list) and result and isinstance(result[0], dict):
        return {"first": describe(result[0], kept), "last": describe(result[-1], kept)}
    if kept == () or (isinstance(result, str) and not LABEL.fullmatch(result)):
        return None
    return _digest(np.asarray(result))


def _within(name, kept):
    if kept is None or name in kept:
        return None
    return tuple(path.removeprefix(f"{name}/") for path in kept if path.startswith(f"{name}/"))


def _digest(array):
    """A few evenly spaced entries; for numbers also a sum to which every finite one adds."""
    flat = array.ravel()
    is_numeric = array.dtype.kind in "biuf"
    entries = [_rounded(entry) if is_numeric else _label(entry) for entry in flat]
    if array.ndim == 0:
        return entries[0]
    if len(flat) <= 2 * SHOWN:
        return entries
    spaced = np.linspace(0, len(flat) - 1, SHOWN).astype(int)
    digest = {"size": len(flat), "some": [entries[position] for position in spaced]}
    if is_numeric:
        # Unequal weights, so that the sum changes if entries change places.
        weights = 2 + np.sin(np.arange(len(flat)))
        finite = np.isfinite(flat)
        digest |= {
            "finite": int(finite.sum()),
            "sum": _rounded(weights[finite] @ abs(flat[finite])),
        }
    return digest


def _rounded(number):
    return float(f"{float(number):.11g}")


def _label(entry):
    return _rounded(entry) if isinstance(entry, float) else str(entry)


def shortfalls(old, new, tolerance, place=""):
    """What is in ``old`` and is missing or different in ``new``, which may hold more."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, part in old.items():
            if name in new:
                yield from shortfalls(part, new[name], tolerance, f"{place}/{name}")
            else:
                yield f"{place}/{name} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, (was, now) in enumerate(zip(old, new, strict=True)):
            yield from shortfalls(was, now, tolerance, f"{place}[{position}]")
    elif old is not None and not _equal(old, new, tolerance):
        yield f"{place} was {old!r}, and is {new!r}"


def _equal(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, float):
        return np.isclose(new, old, rtol=tolerance, atol=tolerance / 100, equal_nan=True)
    return old == new
