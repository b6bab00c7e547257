"""A model at one parameter point: its solution, and its densities."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import xarray as xr

from tinbergen.data.observations import Observations
from tinbergen.models.targets import LogDensities
from tinbergen.views.arrays import array_table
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
    yield replace(array_table("Impulse responses", solution["irf"], "variable"), is_detail=True)
    if "on_states" in solution:
        yield from _decision_rule(solution)

    size = "100 units (relative_irf)" if "irf_scale" in solution.attrs else "one standard deviation"
    yield f"Under each shock stands the impact of {size}; --json or --out gives the paths."
    if "variance_filter" in solution.attrs:
        yield f"The variances are those of the cycles under {solution.attrs['variance_filter']}."
    if solution["variance"].isnull().any():
        yield "A variable with a unit root has no variance."
    if len(skipped) == 1:
        yield f"Skipped: {skipped[0]}"
    elif skipped:
        first, last = (statement.partition(": ")[0] for statement in (skipped[0], skipped[-1]))
        yield f"Skipped: {len(skipped)} statements, from {first} to {last}; --json lists them."


def _decision_rule(solution: xr.Dataset) -> View:
    """Laid out as Dynare prints it, with a column for each variable."""

    def stacked(on_states: str, on_shocks: str) -> xr.DataArray:
        lagged = solution[on_states].rename(lagged_state="on")
        matrix = xr.concat([lagged, solution[on_shocks].rename(shock="on")], "on")
        return matrix.where(abs(matrix) > _ROUNDING * abs(matrix).max(), 0.0)

    title = "The decision rule, in deviations from steady state and the shocks' own units"
    yield array_table(title, stacked("on_states", "on_shocks"), "variable")
    if solution.sizes["state"]:
        law = array_table("The law of the states", stacked("transition", "impact"), "state")
        yield replace(law, is_detail=True)


def density_view(density: LogDensities, model_name: str, data: Observations) -> View:
    """The log-likelihood of the scored periods, and the log prior."""
    twelve_digits = partial(number, digits=12)
    columns = [
        Column("log-likelihood", [density.log_likelihood], twelve_digits),
        Column("log prior", [density.log_prior], twelve_digits),
    ]
    yield Table(f"{model_name}: {scored_span(data)}", columns)
