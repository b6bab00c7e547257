"""A model at one parameter point: its solution, and its densities."""

from collections.abc import Sequence
from functools import partial

import xarray as xr

from tinbergen.data.observations import Observations
from tinbergen.models.targets import LogDensities
from tinbergen.views.data import scored_span
from tinbergen.views.table import Column, Table, View, number

_ROUNDING = 1e-12  # an impact this small, beside the shock's largest, is a zero


def solution_view(solution: xr.Dataset, skipped: Sequence[str]) -> View:
    """A result of ``solve``, and the statements of the model file that were ``skipped``."""
    columns = [
        Column("variable", solution["variable"].values),
        Column("steady state", solution["steady_state"].values),
        Column("variance", solution["variance"].values),
    ]
    for shock in solution["shock"].values:
        impact = solution["irf"].sel(shock=shock, horizon=0).values
        is_nonzero = abs(impact) > _ROUNDING * abs(impact).max()
        columns.append(Column(shock, impact * is_nonzero))
    yield Table(f"{solution.attrs['model']}: a unique stable solution", columns)

    size = "100 units (relative_irf)" if "irf_scale" in solution.attrs else "one standard deviation"
    yield f"Under each shock stands the impact of {size}; --json gives the paths."
    if "variance_filter" in solution.attrs:
        yield f"The variances are those of the cycles under {solution.attrs['variance_filter']}."
    if solution["variance"].isnull().any():
        yield "A variable with a unit root has no variance."
    if len(skipped) == 1:
        yield f"Skipped: {skipped[0]}"
    elif skipped:
        first, last = (statement.partition(": ")[0] for statement in (skipped[0], skipped[-1]))
        yield f"Skipped: {len(skipped)} statements, from {first} to {last}; --json lists them."


def density_view(density: LogDensities, model_name: str, data: Observations) -> View:
    """The log-likelihood of the scored periods, and the log prior."""
    twelve_digits = partial(number, digits=12)
    columns = [
        Column("log-likelihood", [density.log_likelihood], twelve_digits),
        Column("log prior", [density.log_prior], twelve_digits),
    ]
    yield Table(f"{model_name}: {scored_span(data)}", columns)
