"""Simulated histories, and predictive checks that compare them with the data."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import require_count, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.moments import variance_status
from tinbergen.inference.analyses.solutions import (
    QUANTILES,
    ValidDraws,
    banded,
    draws_for_data,
    require_room,
    select_variables,
    solution_size,
    solve_draws,
)
from tinbergen.inference.draws import Draws, Source, require_seed
from tinbergen.models.filter_spec import Start
from tinbergen.models.model import Model, with_stderr
from tinbergen.models.solved import Solved
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.state_space import check_observable
from tinbergen.numerics import law as laws
from tinbergen.numerics.filter.states import smooth
from tinbergen.numerics.kernels.linalg import solve
from tinbergen.numerics.status import Status

_MOST_QUARTERS = 10_000_000
_MOST_PATHS = 1_000_000
_FEWEST_PAIRS = 3  # with two, a correlation is 1 or -1 whatever the data


def simulate(
    source: Source,
    /,
    *,
    quarters: int = 200,
    paths: int = 1,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Random histories of the first-order solution.

    A path starts from the stationary distribution, so it needs no burn-in; a unit root starts at
    the steady state. Its quarters are the rows of a data file, for the model's trends, changing
    variances and initial state.

    Args:
        source: A model, taken at its calibration, or a run, whose draws the paths share evenly.
        quarters: The length of each path, in the model's periods.
        paths: How many to simulate.
        variables: Those to report; by default all.
        parameters: Values to fix, in the calibration or in every draw.
        seed: The same seed gives the same paths.
        model: The model of a run, if it was written in Python.

    Returns:
        ``value`` by ``path``, ``quarter`` and ``variable``, in levels, with ``value_band`` across
        the paths; and ``observed``, each ``observable`` with its measurement error. One path of
        ``observed`` is data that ``load_data`` reads.

    Example:
        >>> load_data(model, simulate(model, quarters=160)["observed"].sel(path=0))
    """
    require_count(quarters, "the number of periods", 1, _MOST_QUARTERS)
    require_count(paths, "the number of paths", 1, _MOST_PATHS)
    points = Draws.of(source, model=model, count=paths).fixing(parameters)
    names, rows = select_variables(points.model, variables)
    _require_room(points.model, paths, quarters, len(rows))

    schedule = Schedule.of_rows(points.model, np.arange(1, quarters + 1))
    result = _simulate(solve_draws(points), paths, quarters, rows, seed, schedule)
    simulated = result.values
    return result.dataset(
        banded("value", ("quarter", "variable"), simulated.value)
        | {
            "value": (("path", "quarter", "variable"), simulated.value),  # in place of the mean
            "observed": (("path", "quarter", "observable"), simulated.observed),
        },
        {
            "path": np.arange(len(result)),
            "quarter": np.arange(1, quarters + 1),
            "variable": names,
            "observable": list(result.model.observables),
        },
    )


def predictive_check(
    source: Source,
    data: Observations | None = None,
    /,
    *,
    prior: bool = False,
    draws: int = 1000,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Compare the data's means, volatilities and correlations with those of simulated data.

    Each replication has the length and the gaps of the scored quarters. A demeaned observable has
    no mean to compare. An observed unit root starts where the data put it.

    Args:
        source: A model, taken at its calibration, or a run, taken over its posterior.
        data: By default the run's, or the model's bundled series.
        prior: Draw the parameters from their priors, not from the posterior or the calibration.
        draws: The number of replications.
        parameters: Values to fix, in the calibration or in every draw.
        seed: The same seed gives the same replications.
        model: The model of a run, if it was written in Python.

    Returns:
        By ``statistic``: ``observed``; ``replicated``, the mean over replications, with its
        ``_band``; and ``p_value``, the share of replications at or above the observed value. A
        p-value near 0 or 1 marks something in the data that the model cannot produce.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> p_value = tb.predictive_check(model)["p_value"].to_series()
        >>> p_value.idxmin(), round(float(p_value.min()), 1)
        ('autocorrelation dy_obs', 0.0)
    """
    require_count(draws, "the number of draws", 1, _MOST_PATHS)
    points = draws_for_data(source, model, draws)
    data = check_observable(points.model, points.data(data))
    schedule = Schedule.of(points.model, data)
    scored = schedule.masked(data)[data.presample :]
    if schedule.held is not None:
        warn("the replications ignore the lower bound, and the rate there is left out of the check")
    _require_room(points.model, draws, len(scored), variables=0)

    points = points.fixing(parameters)
    if prior:
        points = points.from_prior(draws, seed, fixed=list(parameters or ()))
    solutions = solve_draws(points)
    # A prior draw with no solution is not made up for by using another one twice.
    replications = len(solutions) if prior else draws
    result = _simulate(solutions, replications, len(scored), np.zeros(0, int), seed, schedule, data)

    with_gaps = np.where(np.isnan(scored), np.nan, result.values.observed)
    statistics = _statistics(np.concatenate([scored[None], with_gaps]), data)
    by_sample = np.column_stack(list(statistics.values()))
    observed, replicated = by_sample[0], by_sample[1:]
    p_value = np.where(np.isnan(observed), np.nan, (replicated >= observed).mean(axis=0))
    return result.dataset(
        {"observed": ("statistic", observed), "p_value": ("statistic", p_value)}
        | banded("replicated", ("statistic",), replicated),
        {"statistic": list(statistics)},
    )


def _statistics(
    samples: Float[np.ndarray, "sample quarter observable"], data: Observations
) -> dict[str, Float[np.ndarray, " sample"]]:
    """Each statistic of each sample. All samples have their gaps in the same places."""
    series = dict(zip(data.names, np.moveaxis(samples, 2, 0), strict=True))
    statistics = {}
    for name, values in series.items():
        if name not in data.removed_means:
            statistics[f"mean {name}"] = np.nanmean(values, axis=1)
    for name, values in series.items():
        statistics[f"std {name}"] = np.nanstd(values, axis=1)
    for name, values in series.items():
        statistics[f"autocorrelation {name}"] = _correlation(values[:, 1:], values[:, :-1])
    for one, other in combinations(series, 2):
        statistics[f"correlation {one}, {other}"] = _correlation(series[one], series[other])
    return statistics


def _correlation(
    x: Float[np.ndarray, "sample quarter"], y: Float[np.ndarray, "sample quarter"]
) -> Float[np.ndarray, " sample"]:
    """Over the quarters in which both are seen."""
    both_seen = ~np.isnan(x[0] + y[0])
    if both_seen.sum() < _FEWEST_PAIRS:
        return np.full(len(x), np.nan)
    x, y = x[:, both_seen], y[:, both_seen]
    x = x - x.mean(axis=1, keepdims=True)
    y = y - y.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # a constant has no correlation
        return (x * y).sum(axis=1) / np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))


class _Path(NamedTuple):
    value: Float[Array, "quarter variable"]
    observed: Float[Array, "quarter observable"]
    status: Int[Array, ""]


def _simulate(
    solutions: ValidDraws[Solved],
    paths: int,
    quarters: int,
    rows: np.ndarray,
    seed: int,
    schedule: Schedule,
    data: Observations | None = None,
) -> ValidDraws[_Path]:
    require_seed(seed)
    generator = np.random.default_rng(seed)
    states = solutions.values.law.transition.shape[-1]
    start = generator.standard_normal((paths, states))
    shocks = generator.standard_normal((paths, quarters, _shock_count(solutions.model)))
    return solutions.repeated(paths).map(_path, rows, schedule, data, each=(start, shocks))


def _path(
    model: Model,
    rows: np.ndarray,
    schedule: Schedule,
    data: Observations | None,
    solved: Solved,
    start: Array,
    shocks: Array,
) -> _Path:
    """One history from standard normals: ``start`` for the first states, and the ``shocks``.

    With data, it stands for their scored quarters.
    """
    covariance = laws.state_covariance(solved.stable)
    # The symmetric square root, since a singular covariance has no Cholesky factor.
    variances, axes = jnp.linalg.eigh(covariance)
    initial = axes @ (jnp.sqrt(jnp.maximum(variances, 0.0)) * (start @ axes))
    centre, status = _centre(Measurement(model, solved, schedule), model, solved, data)

    scored = jax.tree.map(lambda leaf: leaf[-len(shocks) :], schedule)
    measurement, count = Measurement(model, solved, scored), len(model.shocks)
    own, direct = shocks[:, :count], solved.law.direct
    if schedule.has_varying_shocks:
        own, direct = measurement.innovations(shocks), measurement.per_innovation
    law = solved.law._replace(impact=direct[model.equations.incidence.states], direct=direct)

    def levels(rows: np.ndarray) -> Float[Array, "quarter row"]:
        deviations = laws.simulate(law.select(rows), own, centre + initial)
        return solved.steady_state[rows] + measurement.trend(rows) + deviations

    errors = shocks[:, count:] @ solved.measured(model).direct[:, count:].T
    return _Path(
        value=levels(rows),
        observed=levels(model.positions(model.observables)) + errors,
        status=jnp.where(status == Status.OK, variance_status(covariance), status),
    )


def _centre(
    measurement: Measurement, model: Model, solved: Solved, data: Observations | None
) -> tuple[Float[Array, " state"], Int[Array, ""]]:
    """The mean of the states before a path, and a status. Only data can place a unit root."""
    transition, centre = solved.law.transition, measurement.initial
    if data is None:
        return centre, solved.status
    centre = jnp.linalg.matrix_power(transition, data.presample) @ centre
    if model.filter.start is Start.STATIONARY or solved.projector is None:
        return centre, solved.status

    # A wide start says nothing of the quarter before the first, so go back from the first.
    past, stable = smooth(measurement.space, data.values), solved.projector
    trends = jnp.eye(len(stable)) - stable
    before = solve(transition @ trends + stable, trends @ past.states[data.presample])
    return stable @ centre + before, past.status


def _shock_count(model: Model) -> int:
    """The model's shocks and its measurement errors."""
    return len(model.shocks) + len(with_stderr(model.observables, model.parameter_names))


def _require_room(model: Model, paths: int, quarters: int, variables: int) -> None:
    series = variables + len(model.observables) + _shock_count(model)
    kept = int(quarters) * series + solution_size(model)
    # Beside the results there are the bands, and the states of the paths in hand.
    working = int(quarters) * max(len(QUANTILES) * variables // paths, len(model.variables))
    require_room(f"{paths:,} paths of {quarters:,} {model.frequency.periods}", paths, kept, working)
