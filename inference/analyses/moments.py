"""Population moments, and each shock's share of a variance."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import require_count
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    banded,
    in_units,
    require_room,
    select_variables,
    solve_draws,
)
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.common_units import Units
from tinbergen.models.model import Model
from tinbergen.models.reported import warn_if_only_in_solve
from tinbergen.models.solved import Solved
from tinbergen.numerics.law import (
    LawOfMotion,
    autocovariances,
    covariance,
    impulse_responses,
    state_covariance,
)
from tinbergen.numerics.status import Status

_MOST_LAGS = 1000
_LONGEST_HORIZON = 2000
_CANCELLATION = 1e-14  # what rounding leaves of a variance, relative to that of its own terms
_ROUNDING = 1e-28  # the variance of a coefficient that is only rounding, relative to the largest


def moments(
    source: Source,
    /,
    *,
    lags: int = 5,
    variables: Sequence[str] | None = None,
    units: Units = "model",
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """The population moments of a model's variables, without measurement error.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        lags: How many autocorrelations to give.
        variables: Those to report; by default all.
        units: "common" reports the declared rate, inflation and gap, in per cent a year.
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        ``mean``, ``variance`` and ``std`` by ``variable``, ``correlation`` also by
        ``other_variable``, and ``autocorrelation`` by ``lag``, each with its ``_band``. A variable
        with a unit root has none of these (NaN), and a constant has no correlations.

    Example:
        >>> result = tb.moments(tb.load_model("nk_simple"), variables=["z"])
        >>> round(result["std"].item(), 4)  # 0.5 / sqrt(1 - 0.8^2)
        0.8333
    """
    require_count(lags, "the number of lags", 1, _MOST_LAGS)
    points = in_units(Draws.of(source, model=model, count=draws).fixing(parameters), units)
    warn_if_only_in_solve(points.model, "variance_filter")
    names, rows = select_variables(points.model, variables)
    size = len(names)
    require_room("these moments", len(points), size * (size + lags), working=lags * size**2)

    result = solve_draws(points).map(_moments, rows, lags=lags)
    found = result.values
    return result.dataset(
        banded("mean", ("variable",), found.mean)
        | banded("variance", ("variable",), found.variance)
        | banded("std", ("variable",), np.sqrt(found.variance))
        | banded("correlation", ("variable", "other_variable"), found.correlation)
        | banded("autocorrelation", ("lag", "variable"), found.autocorrelation),
        {"variable": names, "other_variable": names, "lag": np.arange(1, lags + 1)},
    )


def variance_decomposition(
    source: Source,
    /,
    *,
    horizons: Sequence[int] = (1, 4, 8, 16, 40),
    variables: Sequence[str] | None = None,
    units: Units = "model",
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Each shock's share, from 0 to 1, of each variable's variance.

    Correlated shocks are orthogonalised in their order of declaration, as in Dynare.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        horizons: For the variance of forecast errors; 1 is the quarter of impact.
        variables: Those to report; by default all.
        units: "common" reports the declared rate, inflation and gap, in per cent a year.
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        ``unconditional`` by ``variable`` and ``shock``, NaN for a variable with a unit root, and
        ``forecast_error`` also by ``horizon``, each with its ``_band``. A variance of zero has no
        shares (NaN).

    Example:
        >>> model = tb.load_model("three_equation")
        >>> shares = tb.variance_decomposition(model)["unconditional"]
        >>> shares.sel(variable="pi_obs").round(2).to_series().to_dict()
        {'e_g': 0.21, 'e_r': 0.03, 'e_u': 0.76}
    """
    horizons = np.ravel(horizons).tolist()
    for horizon in horizons or [0]:
        require_count(horizon, "a horizon", 1, _LONGEST_HORIZON)
    points = in_units(Draws.of(source, model=model, count=draws).fixing(parameters), units)
    warn_if_only_in_solve(points.model, "variance_filter")
    names, rows = select_variables(points.model, variables)
    shocks = list(points.model.shocks)
    kept = len(horizons) * len(names) * len(shocks)
    responses = max(horizons) * len(points.model.variables) * len(shocks)
    require_room("these shares", len(points), kept, working=responses)

    result = solve_draws(points).map(_shares, rows, horizons=tuple(horizons))
    shares = result.values
    return result.dataset(
        banded("unconditional", ("variable", "shock"), shares.unconditional)
        | banded("forecast_error", ("horizon", "variable", "shock"), shares.forecast_error),
        {"variable": names, "shock": shocks, "horizon": horizons},
    )


class _Moments(NamedTuple):
    mean: Float[Array, " variable"]
    variance: Float[Array, " variable"]
    correlation: Float[Array, "variable variable"]
    autocorrelation: Float[Array, "lag variable"]
    status: Int[Array, ""]


def _moments(_: Model, rows: np.ndarray, solved: Solved, *, lags: int) -> _Moments:
    stable, stationary = solved.stable, jnp.asarray(solved.stationary)[rows]
    covariances = autocovariances(stable.select(rows), lags)
    with_own_lags = jnp.diagonal(covariances, axis1=1, axis2=2)
    varies = _varies(stable, rows, with_own_lags[0])
    variance = jnp.where(varies, with_own_lags[0], 0.0)
    std = jnp.where(stationary & varies, jnp.sqrt(variance), jnp.nan)
    return _Moments(
        mean=jnp.where(stationary, solved.steady_state[rows], jnp.nan),
        variance=jnp.where(stationary, variance, jnp.nan),
        correlation=covariances[0] / jnp.outer(std, std),
        autocorrelation=with_own_lags[1:] / std**2,
        status=variance_status(with_own_lags[0]),
    )


class _Shares(NamedTuple):
    unconditional: Float[Array, "variable shock"]
    forecast_error: Float[Array, "horizon variable shock"]
    status: Int[Array, ""]


def _shares(_: Model, rows: np.ndarray, solved: Solved, *, horizons: tuple[int, ...]) -> _Shares:
    """The law's shocks are independent, so a variance is the sum of those that each gives alone.

    The part of the h-quarter forecast error that is due to a shock has the variance
    ``R(0)^2 + ... + R(h - 1)^2``, where R is the response to that shock.
    """
    stable, stationary = solved.stable, jnp.asarray(solved.stationary)[rows]
    law = stable.select(rows)

    def variance_due_to(columns: tuple[Array, Array]) -> Array:
        impact, direct = columns
        alone = law._replace(impact=impact[:, None], direct=direct[:, None])
        return jnp.maximum(jnp.diagonal(covariance(alone)), 0.0)

    by_shock = lax.map(variance_due_to, (law.impact.T, law.direct.T)).T
    variance = by_shock.sum(axis=1)
    has_shares = stationary & _varies(stable, rows, variance)

    squared_responses = impulse_responses(solved.law, max(horizons)) ** 2
    error_by_shock = jnp.cumsum(squared_responses[:, rows], axis=0)[np.array(horizons) - 1]
    error_variance = error_by_shock.sum(axis=2, keepdims=True)
    has_error = error_variance > _ROUNDING * squared_responses.sum()
    return _Shares(
        unconditional=jnp.where(has_shares[:, None], by_shock / variance[:, None], jnp.nan),
        forecast_error=jnp.where(has_error, error_by_shock / error_variance, jnp.nan),
        status=variance_status(variance),
    )


def _varies(law: LawOfMotion, rows: np.ndarray, variance: Array) -> Bool[Array, " variable"]:
    """Whether a variance is more than what rounding leaves of terms that cancel."""
    state_std = jnp.sqrt(jnp.abs(jnp.diagonal(state_covariance(law))))
    # The standard deviation that each output would have if none of its terms cancelled.
    gross_std = jnp.abs(law.loading) @ state_std
    largest = jnp.max(gross_std**2 + jnp.sum(law.direct**2, axis=1))
    return variance > _CANCELLATION * gross_std[rows] ** 2 + _ROUNDING * largest


def variance_status(variance: Array) -> Int[Array, ""]:
    """UNIT_ROOT unless these variances are all finite."""
    return jnp.where(jnp.isfinite(variance).all(), int(Status.OK), int(Status.UNIT_ROOT))
