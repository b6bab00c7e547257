"""Population moments, and each shock's share of a variance."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import require_count
from tinbergen.inference.analyses.solutions import DRAWS, Solved, banded, solve_draws
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import (
    autocovariances,
    covariance,
    impulse_responses,
    state_covariance,
)
from tinbergen.numerics.status import Status

_CANCELLATION = 1e-14
_ROUNDING = 1e-28


def moments(
    subject: Model | Run,
    /,
    *,
    lags: int = 5,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """The population moments of a model's variables, without measurement error.

    Args:
        subject: A model, taken at its calibration, or a run, taken over its posterior.
        lags: How many autocorrelations to give.
        variables: By default all.
        parameters: Values to fix, in the calibration or in every draw.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        ``mean``, ``variance`` and ``std`` by ``variable``, ``correlation`` also by
        ``other_variable``, and ``autocorrelation`` by ``lag``, each with its ``_band``. A variable
        with a unit root has none of these (NaN), and a constant has no correlations.
    """
    require_count(lags, "the number of lags", 1, 1000)
    sample = solve_draws(subject, parameters, draws, model)
    names, rows = sample.select(variables)
    result, sample = sample.map(_moments, rows, lags=lags)
    return sample.dataset(
        banded("mean", ("variable",), result.mean)
        | banded("variance", ("variable",), result.variance)
        | banded("std", ("variable",), np.sqrt(result.variance))
        | banded("correlation", ("variable", "other_variable"), result.correlation)
        | banded("autocorrelation", ("lag", "variable"), result.autocorrelation),
        {"variable": names, "other_variable": names, "lag": np.arange(1, lags + 1)},
    )


def variance_decomposition(
    subject: Model | Run,
    /,
    *,
    horizons: Sequence[int] = (1, 4, 8, 16, 40),
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Each shock's share, from 0 to 1, of each variable's variance.

    Correlated shocks are orthogonalised in their order of declaration, as in Dynare. The other
    arguments are those of ``moments``.

    Args:
        horizons: For the variance of forecast errors; 1 is the quarter of impact.

    Returns:
        ``unconditional`` by ``variable`` and ``shock``, NaN for a variable with a unit root, and
        ``forecast_error`` also by ``horizon``, each with its ``_band``. A variance of zero has no
        shares (NaN).
    """
    horizons = np.ravel(horizons).tolist()
    for horizon in horizons or [0]:
        require_count(horizon, "a horizon", 1, 2000)
    sample = solve_draws(subject, parameters, draws, model)
    names, rows = sample.select(variables)
    result, sample = sample.map(_shares, rows, horizons=tuple(horizons))
    return sample.dataset(
        banded("unconditional", ("variable", "shock"), result.unconditional)
        | banded("forecast_error", ("horizon", "variable", "shock"), result.forecast_error),
        {"variable": names, "shock": [*sample.model.shocks], "horizon": horizons},
    )


class _Moments(NamedTuple):
    mean: Float[Array, " variable"]
    variance: Float[Array, " variable"]
    correlation: Float[Array, "variable variable"]
    autocorrelation: Float[Array, "lag variable"]
    status: Int[Array, ""]


class _Shares(NamedTuple):
    unconditional: Float[Array, "variable shock"]
    forecast_error: Float[Array, "horizon variable shock"]
    status: Int[Array, ""]


def _moments(_: Model, solved: Solved, rows: Array, *, lags: int) -> _Moments:
    covariances = autocovariances(outputs(solved.stable, rows), lags)
    own = jnp.diagonal(covariances, axis1=1, axis2=2)
    stationary, varies = solved.stationary[rows], _varies(solved.stable, rows, own[0])
    std = jnp.where(stationary & varies, jnp.sqrt(own[0]), jnp.nan)
    return _Moments(
        mean=jnp.where(stationary, solved.steady_state[rows], jnp.nan),
        variance=jnp.where(stationary, jnp.where(varies, own[0], 0.0), jnp.nan),
        correlation=covariances[0] / jnp.outer(std, std),
        autocorrelation=own[1:] / std**2,
        status=_status(own[0]),
    )


def _shares(_: Model, solved: Solved, rows: Array, *, horizons: tuple[int, ...]) -> _Shares:
    law = outputs(solved.stable, rows)

    def due_to(shock: tuple[Array, Array]) -> Array:
        alone = law._replace(impact=shock[0][:, None], direct=shock[1][:, None])
        return jnp.maximum(jnp.diagonal(covariance(alone)), 0.0)

    parts = lax.map(due_to, (law.impact.T, law.direct.T)).T
    total = parts.sum(axis=1)
    has_shares = solved.stationary[rows] & _varies(solved.stable, rows, total)
    squares = impulse_responses(solved.law, max(horizons)) ** 2
    errors = jnp.cumsum(squares[:, rows], axis=0)[np.array(horizons) - 1]
    totals = errors.sum(axis=2, keepdims=True)
    return _Shares(
        unconditional=jnp.where(has_shares[:, None], parts / total[:, None], jnp.nan),
        forecast_error=jnp.where(totals > _ROUNDING * squares.sum(), errors / totals, jnp.nan),
        status=_status(total),
    )


def outputs(law: LawOfMotion, rows: Array | np.ndarray) -> LawOfMotion:
    """The law of these outputs alone."""
    return law._replace(loading=law.loading[rows], direct=law.direct[rows])


def _varies(law: LawOfMotion, rows: Array, variance: Array) -> Bool[Array, " variable"]:
    """Whether a variance is more than what rounding leaves of terms that cancel."""
    sizes = jnp.abs(law.loading) @ jnp.sqrt(jnp.abs(jnp.diagonal(state_covariance(law))))
    largest = jnp.max(sizes**2 + jnp.sum(law.direct**2, axis=1))
    return variance > _CANCELLATION * sizes[rows] ** 2 + _ROUNDING * largest


def _status(variance: Array) -> Int[Array, ""]:
    return jnp.where(jnp.isfinite(variance).all(), int(Status.OK), int(Status.UNIT_ROOT))
