"""Forecasts with bands, free or held to a path of the interest rate or of any other variable.

Given the parameters a forecast is exactly normal, so over draws it is a mixture of normals, whose
quantiles are solved for. Nothing is simulated.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtr, ndtri

from tinbergen.base.errors import Place, TinbergenError, require_count, suggest, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.solutions import (
    DRAWS,
    QUANTILES,
    ValidDraws,
    draws_for_data,
    in_units,
    require_room,
    select_variables,
    solve_draws,
)
from tinbergen.inference.draws import Source
from tinbergen.models.common_units import CommonUnits, Units
from tinbergen.models.identities import is_rule_parameter
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved, solve_point
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.state_space import check_observable
from tinbergen.numerics.filter.state_space import Belief
from tinbergen.numerics.filter.states import forward_pass
from tinbergen.numerics.law import LawOfMotion, impulse_responses

_LONGEST_HORIZON = 400
_LONGEST_PATH = 40
_BISECTIONS = 24
_ABSURD = 5.0  # standard deviations: once in 400,000 years of quarters
_MISS = 1e-6  # how far, relative to its free spread, a held value may be from its target


def forecast(
    source: Source,
    data: Observations | None = None,
    /,
    *,
    horizon: int = 12,
    path: Mapping[str, Sequence[float]] | None = None,
    shocks: str | Sequence[str] | None = None,
    variables: Sequence[str] | None = None,
    units: Units = "model",
    parameters: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> xr.Dataset:
    """Forecast the periods after the data.

    The bands cover future shocks, the unobserved present state and, for a run, the parameters.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        data: By default the run's, or the model's bundled series.
        horizon: How many periods to forecast.
        path: Values to hold variables to, from the first forecast quarter on; NaN leaves one free.
        shocks: The shocks that deliver the path, each quarter unanticipated, whatever the others
            do: by default the declared policy shock. "all" reads the path as news about
            everything, and gives the distribution conditional on it.
        variables: Those to report; by default all.
        units: "common" reports the declared rate, inflation and gap as levels in per cent a year,
            and reads ``path`` in those.
        parameters: Values to fix, in the calibration or in every draw. They hold in the past too,
            so for a rule that begins today use ``project``.
        draws: The most draws of a run to use, evenly spaced.
        model: The model of a run, if it was written in Python.

    Returns:
        ``forecast``, its ``std`` and ``forecast_band`` by ``date`` and ``variable``, in the
        model's units, with any trend and without measurement error; NaN for a variable with a unit
        root whose level the data do not fix. ``surprise`` is the expected size of each ``shock``,
        in standard deviations, that the path takes. Adding ``removed_mean`` undoes the demeaning
        of the data. In common units that is zero, and ``observed`` has the data, by ``past``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> held = tb.forecast(model, horizon=2, units="common", path={"rate": [5, 4.75]})
        >>> held["forecast"].sel(variable="rate").round(2).values.tolist()
        [5.0, 4.75]
        >>> held["forecast"].sel(variable="inflation").round(2).values.tolist()
        [2.36, 2.6]
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    given = draws_for_data(source, model, draws)
    own = given.fixing(parameters)
    data = check_observable(own.model, own.data(data))
    _warn_of_new_rule(given.centre, parameters or {})
    points = in_units(own, units, data)
    model = points.model
    names, rows = select_variables(model, variables)
    path = {} if path is None else path
    held = _read_path(model, path, shocks, horizon)
    length = int(held.quarters.max(initial=-1)) + 1
    cells, causes = horizon * len(names), len(model.variables) + length * len(model.shocks)
    require_room("this forecast", len(points), 2 * cells, working=cells * causes)

    solutions = solve_draws(points)
    schedule = Schedule.of(own.model, data)
    if schedule.held is not None and schedule.held[-1].any():
        warn("the data end at the lower bound, which this forecast ignores; `project` keeps to it")
    shared = data.values, schedule, rows, held
    result = solutions.map(_forecast, *shared, horizon=horizon, length=length)
    _require_held(result, list(path))

    # Over the draws, the variance is the mean of the variances plus the variance of the means.
    means, stds = np.asarray(result.values.mean), np.asarray(result.values.std)
    std = np.sqrt(np.mean(stds**2, axis=0) + means.var(axis=0))
    dims = ("date", "variable")
    dates = [data.label(len(data.values) + step) for step in range(horizon)]
    surprises = np.asarray(result.values.shocks).mean(axis=0)
    _warn_of_absurd_shocks(own.model, surprises, dates, units)
    removed = data.removed_means if units == "model" else {}
    found = result.dataset(
        {
            "forecast": (dims, means.mean(axis=0)),
            "std": (dims, std),
            "forecast_band": (("quantile", *dims), mixture_quantiles(means, stds)),
            "surprise": (("date", "shock"), surprises),
            "removed_mean": ("variable", [removed.get(name, 0.0) for name in names]),
        },
        {"date": dates, "variable": names, "shock": list(model.shocks)},
    )
    found.attrs["ignores_bound"] = int(own.model.policy.lower_bound is not None)
    if units == "common":
        found["observed"] = observed_terms(own.centre, data).sel(variable=names)
    return found


def observed_terms(model: Model, data: Observations) -> xr.DataArray:
    """The data in common terms, by ``past`` and ``variable``; NaN for an unobserved term."""
    units = CommonUnits.of(model, data)
    coords = [("past", data.labels), ("variable", list(units.names))]
    return xr.DataArray(units.observed(solve_point(model), data), coords)


def _warn_of_new_rule(model: Model, parameters: Mapping[str, float]) -> None:
    """The filter would read all of history as if that rule had been in force."""
    changed = [name for name, value in parameters.items() if value != model.parameters[name]]
    if of_rule := [name for name in changed if is_rule_parameter(model, name)]:
        warn(
            f"the forecast reads the past too under the rule with the new {', '.join(of_rule)}, "
            "which moves the state that it starts from. For a rule that begins today, use "
            "`project`.",
            Place(model.name),
        )


def _warn_of_absurd_shocks(
    model: Model, surprises: Float[np.ndarray, "quarter shock"], dates: list[str], units: Units
) -> None:
    quarter, shock = np.unravel_index(np.abs(surprises).argmax(), surprises.shape)
    if (size := abs(surprises[quarter, shock])) <= _ABSURD:
        return
    reading = "in per cent a year"
    if units == "model":
        reading = "in the model's own units, less any mean that was removed from the data"
        if model.policy.terms:
            reading += "; for per cent a year, ask for common units"
    warn(
        f"the path takes a shock of {size:,.0f} standard deviations ({model.shocks[shock]} in "
        f"{dates[quarter]}), so the model holds it all but impossible. A path is read {reading}.",
        Place(model.name),
    )


def mixture_quantiles(
    mean: Float[np.ndarray, "draw ..."], std: Float[np.ndarray, "draw ..."]
) -> Float[np.ndarray, "quantile ..."]:
    """Of equally likely normals: the q at which the average of ``Phi((q - mean) / std)`` is p.

    It lies between the least and the largest of the components' own quantiles, and is bisected.
    """
    quantiles = []
    inverse_std = 1 / np.maximum(std, 1e-150)  # a held variable has no spread
    for level in QUANTILES:
        own_quantiles = mean + std * ndtri(level)
        low, high = own_quantiles.min(axis=0), own_quantiles.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = ndtr((middle - mean) * inverse_std).mean(axis=0) < level
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        quantiles.append((low + high) / 2)
    return np.array(quantiles)


class _Held(NamedTuple):
    """The values of a path, and whether the state and each shock adjust to deliver them."""

    quarters: Int[np.ndarray, " held"]
    rows: Int[np.ndarray, " held"]
    values: Float[np.ndarray, " held"]
    state_adjusts: bool
    shock_adjusts: Bool[np.ndarray, " shock"]


def _read_path(
    model: Model,
    path: Mapping[str, Sequence[float]],
    shocks: str | Sequence[str] | None,
    horizon: int,
) -> _Held:
    if not isinstance(path, Mapping):
        raise TinbergenError("the path names no variable", "Write path={'r': [1.0, 1.25]}.")
    entries = []
    for name, given in path.items():
        _, (row,) = select_variables(model, [name])
        for quarter, value in enumerate(_path_values(name, given, horizon)):
            if not np.isnan(value):
                entries.append((quarter, row, value))
    if shocks is not None and not entries:
        raise TinbergenError("there is no path for the shocks to deliver", "Give one as `path`.")

    is_news = isinstance(shocks, str) and shocks == "all"
    chosen = _delivering(model, model.shocks if is_news else shocks) if entries else []
    quarters, rows, values = np.reshape(entries, (-1, 3)).T
    adjusts = np.isin(model.shocks, chosen)
    return _Held(quarters.astype(int), rows.astype(int), values, is_news, adjusts)


def _path_values(name: str, given: Sequence[float], horizon: int) -> Float[np.ndarray, " quarter"]:
    longest = min(horizon, _LONGEST_PATH)
    refusal = TinbergenError(
        f"the path of {name} must be at most {longest} numbers",
        f"A path is no longer than the horizon, nor than {_LONGEST_PATH} periods.",
    )
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise refusal from None
    if values.ndim > 1 or len(values) > longest or np.isinf(values).any():
        raise refusal
    return values


def _delivering(model: Model, shocks: str | Sequence[str] | None) -> list[str]:
    """The shocks named, by default the policy shock."""
    shocks = shocks or model.policy.policy_shock
    if not shocks:
        fix = "Name it under `shocks`, declare //% policy_shock, or pass shocks='all'."
        raise TinbergenError("no shock is named to deliver the path", fix, Place(model.name))
    names = [shocks] if isinstance(shocks, str) else list(shocks)
    for name in names:
        if name not in model.shocks:
            raise TinbergenError(f"the model has no shock '{name}'", suggest(name, model.shocks))
    return names


class _Forecast(NamedTuple):
    mean: Float[Array, "quarter variable"]
    std: Float[Array, "quarter variable"]
    shocks: Float[Array, "quarter shock"]
    is_held: Bool[Array, ""]
    determined: Bool[Array, " variable"]
    """Of all the model's variables, and not only of those reported."""
    status: Int[Array, ""]


def _require_held(result: ValidDraws[_Forecast], names: Sequence[str]) -> None:
    """Raise unless these variables follow their path at every draw."""
    for name in names:
        _, (row,) = select_variables(result.model, [name])
        if not result.values.determined[:, row].all():
            cause = f"{name} has a unit root, and the data do not fix its level"
            raise TinbergenError(cause, "Give the path of its growth rate.")
    missed = int(np.sum(~result.values.is_held))
    if missed:
        where = "" if result.over == "point" else f" at {missed} of the draws"
        raise TinbergenError(
            f"the shocks cannot hold {', '.join(names)} to the path{where}",
            "Name under `shocks` one for each variable held, with a variance and an effect on it "
            "within the period; or shorten the path.",
            Place(result.model.name),
        )


def _forecast(
    model: Model,
    values: Array,
    schedule: Schedule,
    rows: np.ndarray,
    held: _Held,
    solved: Solved,
    *,
    horizon: int,
    length: int,
) -> _Forecast:
    """The future is ``R z`` plus the effect of later shocks, of which a path says nothing.

    The causes z are the present state, then the shocks of the path's ``length`` quarters.
    """
    measurement = Measurement(model, solved, schedule)
    present, law = forward_pass(measurement.space, values), measurement.law
    state_count, shock_count = law.impact.shape
    causes = Belief(
        jnp.pad(present.last.mean, (0, length * shock_count)),
        block_diag(present.last.covariance, jnp.eye(length * shock_count)),
    )

    def at_rest(rows: np.ndarray) -> Float[Array, "quarter row"]:
        levels = solved.steady_state[rows] + measurement.trend(rows, ahead=horizon)
        return jnp.broadcast_to(levels, (horizon, len(rows)))

    is_held, mixing = jnp.array(True), measurement.mixing_ahead(horizon)
    if length:
        in_every_quarter, _ = _effects(law.select(held.rows), length, length, mixing)
        cells = held.quarters, np.arange(len(held.rows))
        on_held, target = in_every_quarter[cells], held.values - at_rest(held.rows)[cells]
        state_adjusts = jnp.full(state_count, held.state_adjusts)
        adjusts = jnp.append(state_adjusts, jnp.tile(held.shock_adjusts, length))
        causes, is_held = _hold(causes, on_held, target, adjusts)

    effects, later_variance = _effects(law.select(rows), horizon, length, mixing)
    mean = at_rest(rows) + effects @ causes.mean
    std = jnp.sqrt(_variance(effects, causes) + later_variance)
    shocks = causes.mean[state_count:].reshape(length, shock_count)
    determined = measurement.determined(present.unknown)
    return _Forecast(
        mean=jnp.where(determined[rows], mean, jnp.nan),
        std=jnp.where(determined[rows], std, jnp.nan),
        shocks=jnp.pad(shocks, ((0, horizon - length), (0, 0))),
        is_held=is_held,
        determined=determined,
        status=present.status,
    )


def _hold(
    causes: Belief, effects: Float[Array, "held cause"], target: Array, adjusts: Array
) -> tuple[Belief, Bool[Array, ""]]:
    """The causes z once ``R z`` is held to the target, and whether that could be done.

    With W the covariance of those that adjust, and the gain ``K = W R' (R W R')^-1``, z becomes
    ``z + K (target - R z)``. If all adjust, this is the conditional distribution.
    """
    # In units of each held value's own spread, so that one tolerance suits them all.
    spread = jnp.sqrt(_variance(effects, causes))
    spread = jnp.where(spread > 0, spread, 1.0)
    effects, target = effects / spread[:, None], target / spread

    causes_with_held = (causes.covariance * jnp.outer(adjusts, adjusts)) @ effects.T
    gain = causes_with_held @ jnp.linalg.pinv(effects @ causes_with_held, hermitian=True)
    kept = jnp.eye(len(gain)) - gain @ effects
    held = Belief(kept @ causes.mean + gain @ target, kept @ causes.covariance @ kept.T)

    hits_target = jnp.abs(effects @ gain - jnp.eye(len(target))).max() < _MISS
    # An effect that is only rounding would deliver the path too, with absurd shocks.
    is_plausible = jnp.abs(gain).max() < 1 / _MISS
    return held, hits_target & is_plausible


def _variance(effects: Float[Array, "... cause"], causes: Belief) -> Float[Array, "..."]:
    return jnp.maximum(jnp.sum(effects @ causes.covariance * effects, axis=-1), 0.0)


def _effects(
    law: LawOfMotion, horizon: int, length: int, mixing: Float[Array, "quarter shock shock"] | None
) -> tuple[Float[Array, "quarter output cause"], Float[Array, "quarter output"]]:
    """Those of the state and of the first ``length`` quarters' shocks; the variance of the rest."""

    def delayed(array: Array, quarters: int) -> Array:
        return jnp.concatenate([jnp.zeros((quarters, *array.shape[1:])), array])[:horizon]

    # The present state acts as a shock would whose impact is A and whose direct effect is C.
    of_state = impulse_responses(law._replace(impact=law.transition, direct=law.loading), horizon)
    responses = impulse_responses(law, horizon)
    of_shocks = [delayed(responses, quarter) for quarter in range(length)]
    if mixing is None:
        error_variance = jnp.cumsum(jnp.sum(responses**2, axis=2), axis=0)
    else:
        of_shocks = [effect @ mixing[quarter] for quarter, effect in enumerate(of_shocks)]
        error_variance = _changing_variance(law, mixing[length:horizon])
    return jnp.concatenate([of_state, *of_shocks], axis=2), delayed(error_variance, length)


def _changing_variance(
    law: LawOfMotion, mixing: Float[Array, "quarter shock shock"]
) -> Float[Array, "quarter output"]:
    """That of the outputs from a known state, when each quarter has the shocks ``mixing @ e``."""
    a, b, c, d = law

    def step(states: Array, mix: Array) -> tuple[Array, Array]:
        variance = jnp.sum(c @ states * c, axis=1) + jnp.sum((d @ mix) ** 2, axis=1)
        return a @ states @ a.T + b @ mix @ mix.T @ b.T, variance

    return lax.scan(step, jnp.zeros_like(a), mixing)[1]
