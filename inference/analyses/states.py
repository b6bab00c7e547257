"""What the data say about a model's variables and shocks, and which shocks moved each variable."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    banded,
    draws_for_data,
    in_units,
    require_room,
    select_variables,
    solve_draws,
)
from tinbergen.inference.draws import Source
from tinbergen.inference.runs.store import Run
from tinbergen.models.common_units import Units
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved, solve_model, solve_point
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.state_space import StateSpaceTarget, check_observable
from tinbergen.numerics.filter.states import kalman_filter, smooth
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.law import LawOfMotion, simulate
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status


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
        state and trend, NaN if they have a unit root whose level the data do not give; shocks are
        in their own units, as in Dynare.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> states = tb.estimate_states(model, tb.load_data(model))
        >>> round(float(states["smoothed"].sel(name="ygap", date="2007Q3")), 2)
        0.5
    """
    draws = draws_for_data(source, model)
    target = draws.state_space(data, "estimate_states")
    model = draws.centre
    solved = solve_point(model)

    names = [*model.variables, *model.shocks]
    columns = {}
    for kind in ("filtered", "smoothed"):
        inferred = _infer(model, target.data, target.schedule, solved, smoothed=kind == "smoothed")
        require_valid(target, model.parameters, int(inferred.status))
        paths = named_paths(model, inferred)
        columns[kind] = (("date", "name"), np.column_stack([paths[name] for name in names]))
    coords = {"date": target.data.scored_labels, "name": names}
    return xr.Dataset(columns, coords, {"model": model.name, **model.frequency.attrs})


def shock_decomposition(
    source: Source,
    data: Observations | None = None,
    /,
    *,
    variables: Sequence[str] | None = None,
    units: Units = "model",
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Split each variable's smoothed history into what each shock and the initial state gave it.

    As in Dynare, correlated shocks are taken as they are, not orthogonalised.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        data: By default the run's, or the model's bundled series.
        variables: Those to report; by default all.
        units: "common" reports the declared rate, inflation and gap, in per cent a year.
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        By ``date``: ``smoothed``, each ``variable``'s expected level given all the data;
        ``contribution``, by ``source`` (each shock, then "initial state"), which sums to its
        distance from steady state and trend; and ``innovation``, each ``shock`` in its own units.
        Each has a ``_band`` for the uncertainty about parameters. If a variable has a unit root
        whose level the data do not give, its ``smoothed`` and its initial state are NaN. If the
        bound is treated, a last source, "lower bound", is the effect of holding the rate there.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> parts = tb.shock_decomposition(model)["contribution"]
        >>> parts.sel(variable="pi_obs", date="1974Q4").round(2).to_series().to_dict()
        {'e_g': 0.17, 'e_r': 0.23, 'e_u': 1.57, 'initial state': -0.04}
    """
    points = draws_for_data(source, model, draws).fixing(parameters)
    data = check_observable(points.model, points.data(data))
    points = in_units(points, units, data)
    names, rows = select_variables(points.model, variables)
    shocks = list(points.model.shocks)
    schedule = Schedule.of(points.model, data)
    sources = [*shocks, "initial state", *([] if schedule.held is None else ["lower bound"])]
    require_room("this decomposition", len(points), len(data.values) * len(names) * len(sources))

    result = solve_draws(points).map(_history, data.values, schedule, rows)
    history = result.values
    return result.dataset(
        banded("smoothed", ("date", "variable"), history.smoothed)
        | banded("contribution", ("date", "variable", "source"), history.contribution)
        | banded("innovation", ("date", "shock"), history.innovation),
        {"date": data.labels, "variable": names, "source": sources, "shock": shocks},
    )


class Paths(NamedTuple):
    """Expectations for each scored quarter, which together satisfy the model's equations.

    Variables are deviations from steady state, and shocks are in their own units. Under a
    stationary start, a unit root's trend is counted from the quarter before.
    """

    variables: Float[Array, "quarter variable"]
    previous: Float[Array, "quarter state"]
    """The states of the quarter before, on the same information as ``variables``."""
    shocks: Float[Array, "quarter shock"]


class Inferred(NamedTuple):
    """The paths, the solution under which they were inferred, and what the data leave open."""

    paths: Paths
    law: LawOfMotion
    unknown: Square
    """Its columns span the directions of the states of which the data say nothing."""
    determined: Bool[Array, " variable"]
    status: Int[Array, ""]


@partial(jax.jit, static_argnames=("smoothed", "effort"))
def infer_paths(
    target: StateSpaceTarget,
    parameters: Parameters,
    *,
    smoothed: bool,
    effort: Effort = Effort.SURE,
) -> Inferred:
    """Solve the model and filter or smooth its data. It can be differentiated and batched."""
    solved = solve_model(target.model, parameters, effort, unit_roots=target.unit_roots)
    return _infer(target.model, target.data, target.schedule, solved, smoothed=smoothed)


@partial(jax.jit, static_argnames="smoothed")
def _infer(
    model: Model, data: Observations, schedule: Schedule, solved: Solved, *, smoothed: bool
) -> Inferred:
    """Every variable follows from the expected states and shocks: ``x = C s(-1) + D e``."""
    measurement = Measurement(model, solved, schedule)
    expected = (smooth if smoothed else kalman_filter)(measurement.space, data.values)
    variables = measurement.variables(expected.previous, expected.shocks)
    paths = Paths(variables, expected.previous, measurement.innovations(expected.shocks))
    return Inferred(
        jax.tree.map(lambda path: path[data.presample :], paths),
        solved.law,
        measurement.unknown(expected.unknown),
        measurement.determined(expected.unknown),
        expected.status,
    )


@jax.jit
def named_paths(model: Model, inferred: Inferred) -> dict[str, Float[Array, " quarter"]]:
    """Each of the user's variables and shocks. One to which the data give no level is NaN."""
    paths = inferred.paths
    variables = jnp.where(inferred.determined, paths.variables, jnp.nan)
    columns = jnp.hstack([variables[:, model.positions(model.variables)], paths.shocks])
    return dict(zip((*model.variables, *model.shocks), columns.T, strict=True))


def require_valid(target: StateSpaceTarget, parameters: dict[str, float], status: int) -> None:
    """Raise the reason why there are no paths at these values, if the status says so."""
    if status != Status.OK:
        target.check(parameters)  # which can say more than the status does
        failure = Status(int(status))
        raise TinbergenError(failure.cause, failure.fix, Place(target.model.name))


class _History(NamedTuple):
    smoothed: Float[Array, "quarter variable"]
    contribution: Float[Array, "quarter variable source"]
    innovation: Float[Array, "quarter shock"]
    status: Int[Array, ""]


def _history(
    model: Model, values: Array, schedule: Schedule, rows: np.ndarray, solved: Solved
) -> _History:
    """The law is linear, so the smoothed path is the sum of the paths that each source gives alone.

        x(t) = C A^(t-1) s(0) + sum over shocks j and quarters k <= t of R_j(t - k) u_j(k)

    Here ``u = L e`` are the innovations in their own units, and R_j is the response to one of u_j.
    """
    measurement, states = Measurement(model, solved, schedule), model.equations.incidence.states
    past = smooth(measurement.space, values)
    innovations = measurement.innovations(past.shocks)

    def path_due_to(cause: Array, impact: Array, law: LawOfMotion) -> Array:
        """``cause`` moves the variables by ``impact`` within each quarter."""
        law = law._replace(impact=impact[states, None], direct=impact[:, None])
        return simulate(law.select(rows), cause[:, None])

    by_shock = jax.vmap(partial(path_due_to, law=solved.law), in_axes=1, out_axes=2)
    from_shocks = by_shock(innovations, measurement.per_innovation)

    # The start acts once, in the first quarter.
    at_start = measurement.law.loading @ past.previous[0]
    at_start += measurement.from_wide_start(past.shocks[0])
    from_start = path_due_to(jnp.eye(1, len(values))[0], at_start, measurement.law)
    from_start = jnp.where(measurement.determined(past.unknown)[rows], from_start, jnp.nan)

    contribution = jnp.concatenate([from_shocks, from_start[..., None]], axis=2)
    if schedule.held is not None:
        pushes = measurement.from_bound(measurement.unbounded(past.previous, past.shocks))
        each_variable = jnp.eye(pushes.shape[1])
        pushed = solved.law._replace(impact=each_variable[states], direct=each_variable)
        contribution = jnp.dstack([contribution, simulate(pushed.select(rows), pushes)])
    smoothed = solved.steady_state[rows] + measurement.trend(rows) + contribution.sum(axis=2)
    return _History(smoothed, contribution, innovations, past.status)
