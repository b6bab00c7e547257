"""Forecasts with bands, free or held to a path of the interest rate or of any other variable.

Given the parameters a forecast is exactly normal, so over draws it is a mixture of normals, whose
quantiles are solved for. Nothing is simulated.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int
from scipy.special import ndtr, ndtri

from tinbergen.base.errors import Place, TinbergenError, require_count, suggest
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.moments import outputs
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    QUANTILES,
    Draws,
    Solved,
    data_of,
    solve_draws,
)
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.numerics.filter.kalman import Belief, kalman_filter
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import impulse_responses
from tinbergen.numerics.status import Status

_LONGEST_HORIZON = 400
_LONGEST_PATH = 40
_BISECTIONS = 24
_MISS = 1e-6  # how far, relative to its free spread, a held value may be from its target


def forecast(
    subject: Model | Run,
    data: Observations | None = None,
    /,
    *,
    horizon: int = 12,
    path: Mapping[str, Sequence[float]] | None = None,
    shocks: str | Sequence[str] | None = None,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Forecast the quarters after the data, which default to the run's own.

    The bands cover future shocks, the unobserved present state and, for a run, the parameters.
    The other arguments are those of ``moments``.

    Args:
        horizon: How many quarters to forecast.
        path: Values to hold variables to, from the first forecast quarter on; NaN leaves one free.
        shocks: The shocks that deliver the path, each quarter by surprise, whatever the others
            do: by default the declared policy shock. "all" reads the path as news about
            everything, and gives the distribution conditional on it.

    Returns:
        ``forecast``, its ``std`` and ``forecast_band`` by ``date`` and ``variable``, in the
        model's units and without measurement error; NaN for a variable with a unit root, whose
        level the data do not fix. ``surprise`` is the expected size of each ``shock``, in standard
        deviations, that the path takes. Adding ``removed_mean`` undoes the demeaning of the data.
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    sample = solve_draws(subject, parameters, draws, model)
    data = data_of(subject, sample.model, data)
    names, rows = sample.select(variables)
    held = _read_path(sample, path or {}, shocks, horizon)
    length = int(held.quarters.max(initial=-1)) + 1
    result, sample = sample.map(_forecast, data.values, rows, held, horizon=horizon, length=length)
    if not result.is_held.all():
        where = "" if sample.over == "point" else f" at {(~result.is_held).sum()} of the draws"
        raise TinbergenError(
            f"the shocks cannot hold {', '.join(path or ())} to the path{where}",
            "Name under `shocks` one for each variable held, with a variance and an effect on it "
            "within the quarter; or shorten the path.",
            Place(sample.model.name),
        )
    dims = ("date", "variable")
    spread = np.sqrt(np.mean(result.std**2, axis=0) + result.mean.var(axis=0))
    return sample.dataset(
        {
            "forecast": (dims, result.mean.mean(axis=0)),
            "std": (dims, spread),
            "forecast_band": (("quantile", *dims), mixture_quantiles(result.mean, result.std)),
            "surprise": (("date", "shock"), result.surprise.mean(axis=0)),
            "removed_mean": ("variable", [data.removed_means.get(name, 0.0) for name in names]),
        },
        {
            "date": [data.label(len(data.values) + step) for step in range(horizon)],
            "variable": names,
            "shock": [*sample.model.shocks],
        },
    )


def mixture_quantiles(
    mean: Float[np.ndarray, "draw ..."], std: Float[np.ndarray, "draw ..."]
) -> Float[np.ndarray, "quantile ..."]:
    """Of equally likely normals, by bisection between the components' own quantiles."""
    quantiles = []
    precision = 1 / np.maximum(std, 1e-150)
    for level in QUANTILES:
        own = mean + std * ndtri(level)
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = ndtr((middle - mean) * precision).mean(axis=0) < level
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        quantiles.append((low + high) / 2)
    return np.array(quantiles)


class _Held(NamedTuple):
    """The values of a path, and whether the state and each shock adjust to deliver them."""

    quarters: Int[np.ndarray, " held"]
    rows: Int[np.ndarray, " held"]
    values: Float[np.ndarray, " held"]
    state_adjusts: bool
    shock_adjusts: np.ndarray


def _read_path(
    sample: Draws,
    path: Mapping[str, Sequence[float]],
    shocks: str | Sequence[str] | None,
    horizon: int,
) -> _Held:
    model, entries = sample.model, []
    if not isinstance(path, Mapping):
        raise TinbergenError("the path names no variable", "Write path={'r': [1.0, 1.25]}.")
    for name, given in path.items():
        (row,), values = sample.select(name)[1], np.array(given, dtype=float, ndmin=1)
        longest = min(horizon, _LONGEST_PATH)
        if values.ndim > 1 or len(values) > longest or np.isinf(values).any():
            fix = f"A path is no longer than the horizon, nor than {_LONGEST_PATH} quarters."
            raise TinbergenError(f"the path of {name} must be at most {longest} numbers", fix)
        if not sample.solved.stationary[:, row].all():
            cause = f"{name} has a unit root, so the data do not fix its level"
            raise TinbergenError(cause, "Give the path of its growth rate.")
        entries += [(step, row, value) for step, value in enumerate(values) if not np.isnan(value)]
    if shocks is not None and not entries:
        raise TinbergenError("there is no path for the shocks to deliver", "Give one as `path`.")
    if entries and not (shocks := shocks or model.policy.policy_shock):
        fix = "Name it under `shocks`, declare //% policy_shock, or pass shocks='all'."
        raise TinbergenError("no shock is named to deliver the path", fix, Place(model.name))
    chosen = model.shocks if shocks == "all" else [shocks] if isinstance(shocks, str) else shocks
    for name in set(chosen or ()) - set(model.shocks):
        raise TinbergenError(f"the model has no shock '{name}'", suggest(name, model.shocks))
    quarters, rows, values = np.reshape(entries, (-1, 3)).T
    adjusts = np.isin(model.shocks, chosen or [])
    return _Held(quarters.astype(int), rows.astype(int), values, shocks == "all", adjusts)


class _Forecast(NamedTuple):
    mean: Float[Array, "quarter variable"]
    std: Float[Array, "quarter variable"]
    surprise: Float[Array, "quarter shock"]
    is_held: Array
    status: Int[Array, ""]


def _forecast(
    model: Model,
    solved: Solved,
    values: Array,
    rows: Array,
    held: _Held,
    *,
    horizon: int,
    length: int,
) -> _Forecast:
    """The future is linear in the causes: the present state, then ``length`` quarters of shocks."""
    mean, measured, status = solved.observed(model)
    present = kalman_filter(measured, values - mean)
    states, count = len(measured.transition), len(model.shocks)
    causes = Belief(
        jnp.pad(present.states[-1], (0, length * count)),
        block_diag(present.covariance, jnp.eye(length * count)),
    )
    is_held = jnp.array(True)
    if length:
        on_held = _effects(outputs(solved.stable, held.rows), length, length)[0]
        causes, is_held = _hold(
            causes,
            on_held[held.quarters, np.arange(len(held.rows))],
            held.values - solved.steady_state[held.rows],
            jnp.append(jnp.full(states, held.state_adjusts), jnp.tile(held.shock_adjusts, length)),
        )
    effects, later = _effects(outputs(solved.stable, rows), horizon, length)
    known = jnp.where(solved.stationary[rows], 0.0, jnp.nan)
    surprise = causes.mean[states:].reshape(length, count)
    return _Forecast(
        mean=solved.steady_state[rows] + effects @ causes.mean + known,
        std=jnp.sqrt(_variance(effects, causes) + later) + known,
        surprise=jnp.pad(surprise, ((0, horizon - length), (0, 0))),
        is_held=is_held,
        status=jnp.where(status == Status.OK, present.status, status),
    )


def _hold(
    causes: Belief, effects: Float[Array, "held cause"], target: Array, adjusts: Array
) -> tuple[Belief, Array]:
    """The causes z once ``R z`` is held to the target, and whether that could be done.

    With W the covariance of those that adjust, z becomes ``z + W R' (R W R')^-1 (target - R z)``.
    If all adjust, this is the conditional distribution.
    """
    spread = jnp.sqrt(_variance(effects, causes))
    spread = jnp.where(spread > 0, spread, 1.0)
    effects, target = effects / spread[:, None], target / spread
    reach = (causes.covariance * jnp.outer(adjusts, adjusts)) @ effects.T
    gain = reach @ jnp.linalg.pinv(effects @ reach, hermitian=True)
    kept = jnp.eye(len(gain)) - gain @ effects
    held = Belief(kept @ causes.mean + gain @ target, kept @ causes.covariance @ kept.T)
    miss = jnp.abs(effects @ gain - jnp.eye(len(target))).max()
    # An effect that is only rounding would deliver the path too, with absurd shocks.
    return held, (miss < _MISS) & (jnp.abs(gain).max() < 1 / _MISS)


def _variance(effects: Float[Array, "... cause"], causes: Belief) -> Float[Array, "..."]:
    return jnp.maximum(jnp.sum(effects @ causes.covariance * effects, axis=-1), 0.0)


def _effects(
    law: LawOfMotion, horizon: int, length: int
) -> tuple[Float[Array, "quarter output cause"], Float[Array, "quarter output"]]:
    """Those of the state and of the first ``length`` quarters' shocks; the variance of the rest."""
    of_state = impulse_responses(law._replace(impact=law.transition, direct=law.loading), horizon)
    responses = impulse_responses(law, horizon)

    def delayed(array: Array, quarters: int) -> Array:
        return jnp.concatenate([jnp.zeros((quarters, *array.shape[1:])), array])[:horizon]

    effects = jnp.concatenate([of_state, *(delayed(responses, q) for q in range(length))], axis=2)
    return effects, delayed(jnp.cumsum(jnp.sum(responses**2, axis=2), axis=0), length)
