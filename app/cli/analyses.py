"""What the commands for forecasts, decompositions, moments and identification share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from tinbergen.cli.output import print_json, show

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.views.table import View

Variables = Annotated[tuple[str, ...], Parameter(help="Those to report, as y,pi. By default all.")]
Units = Annotated[
    Literal["model", "common"],
    Parameter(help="common: the declared rate, inflation and gap, as levels in per cent a year."),
]
MostDraws = Annotated[int, Parameter(help="Use at most this many of a run's draws.")]


def read_names(texts: tuple[str, ...]) -> list[str] | None:
    """Names with commas between them, from an option that may be repeated."""
    return [name.strip() for text in texts for name in text.split(",")] or None


def present(result: xr.Dataset, view: Callable[[xr.Dataset], View], json: bool) -> None:
    """Show the result, or print every array of it as JSON."""
    if json:
        from tinbergen.cli import arrays_as_json

        print_json(arrays_as_json.analysis(result), view(result))
    else:
        show(view(result))
