"""Simulated histories, and predictive checks that compare them with the data."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, require_count
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.moments import outputs
from tinbergen.inference.analyses.solutions import (
    Draws,
    Solved,
    banded,
    data_of,
    model_of,
    solve_batch,
    solve_draws,
)
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model
from tinbergen.models.shocks import with_stderr
from tinbergen.models.targets.state_space import with_measurement_errors
from tinbergen.numerics import moments
from tinbergen.numerics.status import Status

_MOST_VALUES = 200_000_000


def simulate(
    subject: Model | Run,
    /,
    *,
    quarters: int = 200,
    paths: int = 1,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Random histories of the first-order solution, each from its own draw if given a run.

    A path starts from the stationary distribution, so it needs no burn-in; a unit root starts at
    the steady state. The other arguments are those of ``moments``.

    Returns:
        ``value`` by ``path``, ``quarter`` and ``variable``, in levels, with ``value_band`` across
        the paths; and ``observed``, each ``observable`` with its measurement error. One path of
        ``observed`` is data that ``load_data`` reads.
    """
    require_count(quarters, "the number of quarters", 1, 10_000_000)
    require_count(paths, "the number of paths", 1, 1_000_000)
    sample = solve_draws(subject, parameters, paths, model)
    names, rows = sample.select(variables)
    result, sample = _simulate(sample, paths, quarters, rows, seed)
    return sample.dataset(
        banded("value", ("quarter", "variable"), result.value)
        | {
            "value": (("path", "quarter", "variable"), result.value),
            "observed": (("path", "quarter", "observable"), result.observed),
        },
        {
            "path": np.arange(len(sample)),
            "quarter": np.arange(1, quarters + 1),
            "variable": names,
            "observable": [*sample.model.observables],
        },
    )


def predictive_check(
    subject: Model | Run,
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
    no mean to compare. ``data`` default to the run's own; the other arguments are those of
    ``moments``.

    Args:
        prior: Draw the parameters from their priors, not from the posterior or the calibration.
        draws: The number of replications.

    Returns:
        By ``statistic``: ``observed``; ``replicated``, the mean over replications, with its
        ``_band``; and ``p_value``, the share of replications at or above the observed value. A
        p-value near 0 or 1 marks something in the data that the model cannot produce.
    """
    require_count(draws, "the number of draws", 1, 1_000_000)
    model = model_of(subject, model)
    data = data_of(subject, model, data)
    if prior:
        sample = _prior_draws(model.at(parameters), draws, set(parameters or ()), seed)
        draws = len(sample)
    else:
        sample = solve_draws(subject, parameters, draws, model)
    scored = np.asarray(data.values)[data.presample :]
    result, sample = _simulate(sample, draws, len(scored), np.zeros(0, int), seed)
    statistics = _statistics(np.concatenate([scored[None], result.observed + 0 * scored]), data)
    values = np.column_stack(list(statistics.values()))
    observed, replicated = values[0], values[1:]
    p_value = np.where(np.isnan(observed), np.nan, (replicated >= observed).mean(axis=0))
    return sample.dataset(
        {"observed": ("statistic", observed), "p_value": ("statistic", p_value)}
        | banded("replicated", ("statistic",), replicated),
        {"statistic": list(statistics)},
    )


def _prior_draws(model: Model, count: int, fixed: set[str], seed: int) -> Draws:
    priors = {name: prior for name, prior in model.priors.items() if name not in fixed}
    improper = [name for name, prior in priors.items() if not prior.is_proper]
    if improper or not priors:
        cause = f"there is no prior to draw {', '.join(improper) or 'any parameter'} from"
        raise TinbergenError(cause, "Give priors under estimated_params.", Place(model.name))
    generator = np.random.default_rng([seed, 1])
    drawn = {name: prior.sample(generator, count) for name, prior in priors.items()}
    return solve_batch(model, drawn, "prior")


def _statistics(
    samples: Float[np.ndarray, "sample quarter observable"], data: Observations
) -> dict[str, Float[np.ndarray, " sample"]]:
    """Each statistic of each sample. A correlation uses the quarters in which both are seen."""

    def correlation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        both = ~np.isnan(x[0] + y[0])
        if both.sum() < 3:
            return np.full(len(x), np.nan)
        x, y = (z[:, both] - z[:, both].mean(axis=1, keepdims=True) for z in (x, y))
        with np.errstate(invalid="ignore"):
            return (x * y).sum(axis=1) / np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))

    series = dict(zip(data.names, np.moveaxis(samples, 2, 0), strict=True))
    levels = {name: x for name, x in series.items() if name not in data.removed_means}
    pairs = combinations(series, 2)
    return (
        {f"mean {name}": np.nanmean(x, axis=1) for name, x in levels.items()}
        | {f"std {name}": np.nanstd(x, axis=1) for name, x in series.items()}
        | {f"autocorrelation {n}": correlation(x[:, 1:], x[:, :-1]) for n, x in series.items()}
        | {f"correlation {a}, {b}": correlation(series[a], series[b]) for a, b in pairs}
    )


class _Path(NamedTuple):
    value: Float[Array, "quarter variable"]
    observed: Float[Array, "quarter observable"]
    status: Int[Array, ""]


def _simulate(
    sample: Draws, paths: int, quarters: int, rows: np.ndarray, seed: int
) -> tuple[_Path, Draws]:
    model, states = sample.model, sample.solved.law.transition.shape[-1]
    sources = len(model.shocks) + len(with_stderr(model.observables, model.parameter_names))
    size = paths * (quarters * (len(rows) + sources) + sample.solved.law.loading[0].size)
    if size > _MOST_VALUES:
        cause = f"{paths:,} paths of {quarters:,} quarters would take {8e-9 * size:.0f} GB"
        raise TinbergenError(cause, "Ask for fewer paths, quarters or variables.")
    generator = np.random.default_rng(seed)
    start = generator.standard_normal((paths, states))
    shocks = generator.standard_normal((paths, quarters, sources))
    return sample.repeated(paths).map(_path, rows, each=(start, shocks))


def _path(model: Model, solved: Solved, start: Array, shocks: Array, rows: Array) -> _Path:
    covariance = moments.state_covariance(solved.stable)
    roots, axes = jnp.linalg.eigh(covariance)
    # The symmetric square root, since the states' covariance may be singular.
    initial = axes @ (jnp.sqrt(jnp.maximum(roots, 0.0)) * (start @ axes))
    value = moments.simulate(outputs(solved.law, rows), shocks[:, : len(model.shocks)], initial)
    measured = with_measurement_errors(model, solved.law, solved.parameters)
    observed = moments.simulate(measured, shocks, initial)
    return _Path(
        value + solved.steady_state[rows],
        observed + solved.steady_state[model.positions(model.observables)],
        jnp.where(jnp.isfinite(covariance).all(), int(Status.OK), int(Status.UNIT_ROOT)),
    )
