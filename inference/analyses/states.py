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
    require_room,
    select_variables,
    solve_draws,
)
from tinbergen.inference.draws import Draws, Source
from tinbergen.inference.runs.store import Run
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model, scale_columns
from tinbergen.models.solved import Solved, solve_model, solve_point
from tinbergen.models.targets.state_space import StateSpaceTarget, check_observable
from tinbergen.numerics.filter.kalman import kalman_filter, smooth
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
        state, NaN if they have a unit root; shocks are in their own units, as in Dynare.

    Example:
        >>> estimate_states(run)["smoothed"].sel(name="obs_pi")
    """
    draws = Draws.of(source, model=model)
    target = draws.state_space(data, "estimate_states")
    model = draws.centre
    solved = solve_point(model)

    names = [*model.variables, *model.shocks]
    columns = {}
    for kind in ("filtered", "smoothed"):
        inferred = _infer(model, target.data, solved, smoothed=kind == "smoothed")
        require_valid(target, model.parameters, int(inferred.status))
        paths = named_paths(model, inferred)
        columns[kind] = (("date", "name"), np.column_stack([paths[name] for name in names]))
    coords = {"date": target.data.scored_labels, "name": names}
    return xr.Dataset(columns, coords, {"model": model.name})


def shock_decomposition(
    source: Source,
    data: Observations | None = None,
    /,
    *,
    variables: Sequence[str] | None = None,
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
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        By ``date``: ``smoothed``, each ``variable``'s expected level given all the data;
        ``contribution``, by ``source`` (each shock, then "initial state"), which sums to its
        distance from steady state; and ``innovation``, each ``shock`` in its own units. Each has
        a ``_band`` for the uncertainty about parameters. Data cannot fix the level of a variable
        with a unit root, so its ``smoothed`` and its initial state are NaN.

    Example:
        >>> shock_decomposition(run)["contribution"].sel(variable="obs_pi")
    """
    points = Draws.of(source, model=model, count=draws).fixing(parameters)
    data = check_observable(points.model, points.data(data))
    names, rows = select_variables(points.model, variables)
    shocks = list(points.model.shocks)
    sources = [*shocks, "initial state"]
    require_room("this decomposition", len(points), len(data.values) * len(names) * len(sources))

    result = solve_draws(points).map(_history, data.values, rows)
    history = result.values
    return result.dataset(
        banded("smoothed", ("date", "variable"), history.smoothed)
        | banded("contribution", ("date", "variable", "source"), history.contribution)
        | banded("innovation", ("date", "shock"), history.innovation),
        {"date": data.labels, "variable": names, "source": sources, "shock": shocks},
    )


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
    return _infer(target.model, target.data, solved, smoothed=smoothed)


@partial(jax.jit, static_argnames="smoothed")
def _infer(model: Model, data: Observations, solved: Solved, *, smoothed: bool) -> Inferred:
    """Every variable follows from the expected states and shocks: ``x = C s(-1) + D e``."""
    space = solved.observed(model)
    if smoothed:
        past = smooth(space, data.values)
        previous = jnp.concatenate([past.initial[None], past.states[:-1]])
        shocks, status = past.shocks, past.status
    else:
        filtered = kalman_filter(space, data.values)
        previous, shocks, status = filtered.previous, filtered.shocks, filtered.status

    previous = previous[data.presample :]
    shocks = shocks[data.presample :, : len(model.shocks)]  # the rest are measurement errors
    stable = solved.stable
    variables = previous @ stable.loading.T + shocks @ stable.direct.T
    paths = Paths(variables, previous, shocks @ _shock_factor(model, solved).T)
    return Inferred(paths, solved.law, solved.stationary, status)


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
        target.check(parameters)  # which can say more than the status does
        failure = Status(int(status))
        raise TinbergenError(failure.cause, failure.fix, Place(target.model.name))


class _History(NamedTuple):
    smoothed: Float[Array, "quarter variable"]
    contribution: Float[Array, "quarter variable source"]
    innovation: Float[Array, "quarter shock"]
    status: Int[Array, ""]


def _history(model: Model, values: Array, rows: np.ndarray, solved: Solved) -> _History:
    """The law is linear, so the smoothed path is the sum of the paths that each source gives alone.

        x(t) = C A^(t-1) s(0) + sum over shocks j and quarters k <= t of R_j(t - k) u_j(k)

    Here ``u = L e`` are the innovations in their own units, and R_j is the response to one of u_j.
    """
    past = smooth(solved.observed(model), values)
    factor = _shock_factor(model, solved)
    innovations = past.shocks[:, : len(model.shocks)] @ factor.T
    # Column j holds the law's independent unit shocks that amount to one unit of innovation j.
    directions = jnp.linalg.pinv(factor)

    def path_due_to(innovation: Array, direction: Array) -> Array:
        return simulate(solved.law.select(rows), jnp.outer(innovation, direction))

    from_shocks = jax.vmap(path_due_to, in_axes=1, out_axes=2)(innovations, directions)
    from_start = simulate(solved.stable.select(rows), jnp.zeros_like(innovations), past.initial)
    from_start = jnp.where(jnp.asarray(solved.stationary)[rows], from_start, jnp.nan)
    contribution = jnp.concatenate([from_shocks, from_start[..., None]], axis=2)
    smoothed = solved.steady_state[rows] + contribution.sum(axis=2)
    return _History(smoothed, contribution, innovations, past.status)


def _shock_factor(model: Model, solved: Solved) -> Float[Array, "shock shock"]:
    """L, which turns the law's independent unit shocks into the model's own."""
    return scale_columns(jnp.eye(len(model.shocks)), model.shocks, model.complete(solved.values))
