"""The historical shock decomposition: which shocks moved each variable, quarter by quarter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.moments import outputs
from tinbergen.inference.analyses.solutions import DRAWS, Solved, banded, data_of, solve_draws
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.models.shocks import scale_columns
from tinbergen.numerics.filter.kalman import smooth
from tinbergen.numerics.moments import simulate
from tinbergen.numerics.status import Status


def shock_decomposition(
    subject: Model | Run,
    data: Observations | None = None,
    /,
    *,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Split each variable's smoothed history into what each shock and the initial state gave it.

    ``data`` default to the run's own. The other arguments are those of ``moments``. As in Dynare,
    correlated shocks are taken as they are, not orthogonalised.

    Returns:
        By ``date``: ``smoothed``, each ``variable``'s expected level given all the data;
        ``contribution``, by ``source`` (each shock, then "initial state"), which sums to its
        distance from steady state; and ``innovation``, each ``shock`` in its own units. Each has
        a ``_band`` for the uncertainty about parameters. Data cannot fix the level of a variable
        with a unit root, so its ``smoothed`` and its initial state are NaN.
    """
    sample = solve_draws(subject, parameters, draws, model)
    data = data_of(subject, sample.model, data)
    names, rows = sample.select(variables)
    result, sample = sample.map(_history, data.values, rows)
    shocks = [*sample.model.shocks]
    return sample.dataset(
        banded("smoothed", ("date", "variable"), result.smoothed)
        | banded("contribution", ("date", "variable", "source"), result.contribution)
        | banded("innovation", ("date", "shock"), result.innovation),
        {
            "date": data.labels,
            "variable": names,
            "source": [*shocks, "initial state"],
            "shock": shocks,
        },
    )


class _History(NamedTuple):
    smoothed: Float[Array, "quarter variable"]
    contribution: Float[Array, "quarter variable source"]
    innovation: Float[Array, "quarter shock"]
    status: Int[Array, ""]


def _history(model: Model, solved: Solved, values: Array, rows: Array) -> _History:
    mean, measured, status = solved.observed(model)
    past = smooth(measured, values - mean)
    count = len(model.shocks)
    root = scale_columns(jnp.eye(count), model.shocks, model.complete(solved.parameters))
    innovations = past.shocks[:, :count] @ root.T
    # Column j holds the law's independent unit shocks that amount to one unit of innovation j.
    unmixed = jnp.linalg.pinv(root)
    law = outputs(solved.law, rows)

    def due_to(innovation: Array, direction: Array) -> Array:
        return simulate(law, jnp.outer(innovation, direction))

    from_shocks = jax.vmap(due_to, (1, 1), 2)(innovations, unmixed)
    from_start = simulate(outputs(solved.stable, rows), 0 * innovations, past.initial)
    from_start = jnp.where(solved.stationary[rows], from_start, jnp.nan)
    contribution = jnp.concatenate([from_shocks, from_start[..., None]], axis=2)
    smoothed = solved.steady_state[rows] + contribution.sum(axis=2)
    return _History(
        smoothed, contribution, innovations, jnp.where(status == Status.OK, past.status, status)
    )
