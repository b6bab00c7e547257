"""The words on figures, and checks on what a figure is asked to show."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import xarray as xr

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.models.model import Model
from tinbergen.views.words import long_name

Names = str | Sequence[str] | None


def plain(text: object, width: int | None = None) -> str:
    """Text that Matplotlib shows as it is, in at most three lines of ``width`` characters."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if width:
        shown = textwrap.fill(shown, width, max_lines=3, placeholder=" …")
    # A legend skips a label that starts with an underscore.
    if shown.startswith("_"):
        shown = f" {shown}"
    return shown.replace("$", r"\$")


class Labels:
    """The long names that a result carries, or that its model has."""

    def __init__(self, result: xr.Dataset | None, model: Model | None) -> None:
        carried = {} if result is None else json.loads(result.attrs.get("labels", "{}"))
        self.names: Mapping[str, str] = {**carried, **(model.labels if model else {})}

    def __call__(self, name: object, width: int = 30) -> str:
        return plain(self.names.get(str(name), name), width)

    def coefficient(self, name: object) -> str:
        """A parameter's long name together with the name that tables use."""
        return long_name(str(name), self.names)

    def foremost(self, names: Iterable[object], most: int) -> list[str]:
        """The names worth a panel if none was chosen: those with a long name, each label once."""
        every = [str(name) for name in names]
        first_by_label: dict[str, str] = {}
        for name in every:
            if name in self.names:
                first_by_label.setdefault(self.names[name], name)
        return (list(first_by_label.values()) or every)[:most]

    def variables(self, asked: Names, known: Iterable[object], most: int) -> list[str]:
        """The variables asked for, or else the ``most`` foremost."""
        known = list(known)
        return chosen(asked or self.foremost(known, most), known, "variable")


def chosen(asked: Names, known: Iterable[object], kind: str) -> list[str]:
    """The names asked for, which must be known; all of them if none was asked for."""
    names = [str(name) for name in known]
    if asked is None:
        asked = names
    wanted = [asked] if isinstance(asked, str) else list(asked)
    for name in wanted:
        if name not in names:
            raise TinbergenError(f"the result has no {kind} '{name}'", suggest(str(name), names))
    if not wanted:
        raise TinbergenError(f"there is no {kind} to draw")
    return wanted


def expect(result: object, maker: str, *variables: str) -> None:
    """Raise unless this is a result of ``maker``, as its variables show."""
    if not isinstance(result, xr.Dataset) or any(name not in result for name in variables):
        raise TinbergenError(f"this figure needs a result of {maker}", "Pass that result whole.")


def along(result: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """The result with these dimensions, also if one label of them has been selected."""
    return result.expand_dims([name for name in dimensions if name not in result.dims])
