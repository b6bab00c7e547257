"""What the data say about a model's variables and shocks, at the time or with hindsight."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import Run, run_data, run_draws, run_model, run_parameters
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.roots import effort_for
from tinbergen.models.shocks import scale_columns
from tinbergen.models.targets import target_of
from tinbergen.models.targets.state_space import StateSpaceTarget, with_measurement_errors
from tinbergen.numerics.filter.kalman import kalman_filter, smooth
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part

_NEGLIGIBLE = 1e-3  # of an observable's standard deviation


class Paths(NamedTuple):
    """Expectations for each scored quarter, which together satisfy the model's equations.

    Variables are deviations from steady state, and shocks are in their own units. Where there is
    a unit root, the trend is counted from the quarter before.
    """

    variables: Float[Array, "quarter variable"]
    previous: Float[Array, "quarter state"]
    """The states of the quarter before, on the same information as ``variables``."""
    shocks: Float[Array, "quarter shock"]


class Inferred(NamedTuple):
    """The paths, the solution under which they were inferred, and which variables have no trend."""

    paths: Paths
    law: LawOfMotion
    stationary: Bool[Array, " variable"]
    status: Int[Array, ""]


@partial(jax.jit, static_argnames="smoothed")
def infer_paths(target: StateSpaceTarget, parameters: Parameters, *, smoothed: bool) -> Inferred:
    """Solve the model and filter or smooth its data. It can be differentiated and batched."""
    model, data = target.model, target.data
    steady_state, solved, status = model.solve(
        parameters, effort_for(Effort.SURE, target.unit_roots)
    )
    law, stationary = solved, jnp.ones(len(steady_state), bool)
    if target.unit_roots:
        law, stationary = stationary_part(solved)
    observables = model.positions(model.observables)
    measured = with_measurement_errors(model, law, parameters)
    deviations = data.values - steady_state[observables]
    if smoothed:
        states, initial, shocks, verdict = smooth(measured, deviations)
        previous = jnp.concatenate([initial[None], states[:-1]])
    else:
        filtered = kalman_filter(measured, deviations)
        previous, shocks, verdict = filtered.previous, filtered.shocks, filtered.status
    previous, shocks = previous[data.presample :], shocks[data.presample :, : len(model.shocks)]
    sizes = scale_columns(jnp.eye(len(model.shocks)), model.shocks, model.complete(parameters))
    paths = Paths(previous @ law.loading.T + shocks @ law.direct.T, previous, shocks @ sizes.T)
    verdict = jnp.where(stationary[observables].all(), verdict, int(Status.UNIT_ROOT))
    return Inferred(paths, solved, stationary, jnp.where(status == Status.OK, verdict, status))


@jax.jit
def named_paths(model: Model, inferred: Inferred) -> dict[str, Float[Array, " quarter"]]:
    """Each of the user's variables and shocks. The data give no level to a trend, so it is NaN."""
    paths = inferred.paths
    variables = jnp.where(inferred.stationary, paths.variables, jnp.nan)
    columns = jnp.hstack([variables[:, model.positions(model.variables)], paths.shocks])
    return dict(zip((*model.variables, *model.shocks), columns.T, strict=True))


def require_valid(target: StateSpaceTarget, parameters: dict[str, float], status: int) -> None:
    """Raise the reason why there are no paths at these values, if the status says so."""
    if status != Status.OK:
        target.check(parameters)


def state_space_of(
    source: Model | Run, data: Observations | None, model: Model | None = None
) -> StateSpaceTarget:
    """A model with its data, by default the bundled ones; or a run's, by default with its own."""
    if isinstance(source, Model):
        return target_of(source, load_data(source) if data is None else data)
    if not isinstance(source, xr.DataTree):
        raise TinbergenError(
            f"expected a model or a run, not {type(source).__name__}",
            "Give what `load_model`, `estimate` or `load_run` returned.",
        )
    model = run_model(source, model)
    if not set(source["posterior"].data_vars) <= set(model.priors):
        raise TinbergenError(
            "this run is of a DSGE-VAR, in which the model's states do not explain the data",
            "Give a run of the model itself, from `estimate`.",
            Place(model.name),
        )
    if data is None:
        return target_of(model, run_data(source))
    target = target_of(model, data)
    _warn_if_built_otherwise(data, run_data(source))
    return target


def _warn_if_built_otherwise(data: Observations, own: Observations) -> None:
    """Other means or definitions shift the states of every quarter, not only of the new ones."""
    shared = [name for name in data.names if name in own.names]
    new_means, old_means = data.removed_means, own.removed_means
    shifts = pd.Series({k: new_means[k] - old_means[k] for k in new_means if k in old_means})
    gaps = [shifts.abs().astype(float)]
    if data.is_dated and own.is_dated:
        gaps.append((data.table[shared] - own.table[shared]).abs().max())
    largest = pd.concat(gaps, axis=1).max(axis=1).reindex(shared)
    differing = largest[largest > _NEGLIGIBLE * own.table[shared].std()]
    if len(differing):
        listed = ", ".join(f"{name} by up to {gap:.3g}" for name, gap in differing.items())
        warn(
            f"these data differ from the run's in the quarters that they share, or in the means "
            f"that were removed ({listed}). The run's estimates are kept, but the results of "
            "every quarter move. Its files and definitions are not reused unless given again."
        )


def central_values(run: Run) -> dict[str, float]:
    """The estimate of a mode or ML run, and the posterior mean of a sampled one."""
    draws = run_draws(run)
    return {name: float(draws[name].mean()) for name in run_parameters(run)}


def estimate_states(
    source: Model | Run, data: Observations | None = None, *, model: Model | None = None
) -> xr.Dataset:
    """The filtered and the smoothed path of every variable and shock.

    Args:
        source: A model, taken at its calibration, or a run, at its estimate or posterior mean.
        data: By default the run's, or the model's bundled series.
        model: The model of a run, if it was written in Python.

    Returns:
        ``filtered`` and ``smoothed`` by ``date`` and ``name``. Variables are deviations from steady
        state, NaN if they have a unit root; shocks are in their own units, as in Dynare.
    """
    target = state_space_of(source, data, model)
    parameters = target.model.parameters if isinstance(source, Model) else central_values(source)
    names, found = [*target.model.variables, *target.model.shocks], {}
    for kind in ("filtered", "smoothed"):
        inferred = infer_paths(target, parameters, smoothed=kind == "smoothed")
        require_valid(target, parameters, int(inferred.status))
        paths = named_paths(target.model, inferred)
        found[kind] = (("date", "name"), np.column_stack([paths[name] for name in names]))
    coords = {"date": target.data.scored_labels, "name": names}
    return xr.Dataset(found, coords, {"model": target.model.name})
