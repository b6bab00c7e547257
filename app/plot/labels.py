"""The words on figures, and checks on what a figure is asked to show."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.models.model import Model

Names = str | Sequence[str] | None

_CASES = {
    "trust_model": "Model trusted",
    "prior_misspecification": "Misspecification from the prior",
    "prior_covariance": "Shock covariance from the prior",
    "invariant_coefficients": "Invariant coefficients",
    "conditional": "Conditional on the rule",
    "backward_looking": "Backward-looking",
    "invariant_responses": "Invariant responses",
    "dsge": "Model",
    "dsge_var_infinity": "Model's VAR approximation",
    "dsge_var": "Estimated DSGE-VAR",
    "rational": "Rational expectations",
    "worst_case": "Worst case",
    "approximating": "Approximating",
    "optimized": "Optimised",
    "baseline": "Baseline",
    "best on grid": "Best on the grid",
}


def case_label(name: Any) -> str:
    """A scenario, a law of motion, an equilibrium or a compared rule, in words."""
    text = str(name)
    if text.startswith("best in "):
        return f"Best for: {case_label(text.removeprefix('best in '))}"
    model, comma, last = text.rpartition(", ")
    return model + comma + _CASES.get(last, last)


def plain(text: Any, width: int | None = None) -> str:
    """Text that Matplotlib shows as it is, in at most three lines of ``width`` characters."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if width:
        shown = textwrap.fill(shown, width, max_lines=3, placeholder=" …")
    # A legend skips a label that starts with an underscore.
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


class Labels:
    """The long names that a result carries, or that its model has."""

    def __init__(self, result: xr.Dataset | None, model: Model | None) -> None:
        carried = {} if result is None else json.loads(result.attrs.get("labels", "{}"))
        self.names: Mapping[str, str] = {**carried, **(model.labels if model else {})}

    def __call__(self, name: Any, width: int = 30) -> str:
        return plain(self.names.get(str(name), name), width)

    def coefficient(self, name: Any) -> str:
        """A parameter's long name together with the name that tables use."""
        return f"{self.names[name]} ({name})" if name in self.names else str(name)

    def foremost(self, names: Iterable[Any], most: int) -> list[str]:
        """The names worth a panel if none was chosen: those with a long name, each label once."""
        names = [str(name) for name in names]
        by_label = {self.names[name]: name for name in reversed(names) if name in self.names}
        return ([name for name in names if name in by_label.values()] or names)[:most]


def chosen(asked: Names, known: Iterable[Any], kind: str) -> list[str]:
    """The names asked for, which must be known; all of them if none was asked for."""
    names = [str(name) for name in known]
    wanted = names if asked is None else [asked] if isinstance(asked, str) else list(asked)
    for name in wanted:
        if name not in names:
            raise TinbergenError(f"the result has no {kind} '{name}'", suggest(str(name), names))
    if not wanted:
        raise TinbergenError(f"there is no {kind} to draw")
    return wanted


def expect(result: Any, maker: str, *variables: str) -> None:
    """Raise unless this is a result of ``maker``, as its variables show."""
    if not isinstance(result, xr.Dataset) or any(name not in result for name in variables):
        raise TinbergenError(f"this figure needs a result of {maker}", "Pass that result whole.")


def along(result: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """The result with these dimensions, also if one label of them has been selected."""
    return result.expand_dims([name for name in dimensions if name not in result.dims])
