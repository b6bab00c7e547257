"""Whether a model's responses and moments are as its prior requires.

These are Dynare's ``irf_calibration`` and ``moment_calibration``. Where a line is broken the prior
is zero; elsewhere, as in Dynare, it is not rescaled.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model, scale_columns, stderr_name
from tinbergen.models.solved import solve_model
from tinbergen.models.specs import Restriction
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.law import LawOfMotion, autocovariances, impulse_responses
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

_RELATIVE = 100.0  # the size of each shock under relative_irf
_RAREST = 1e-3  # the least share of prior draws that is worth drawing on for


@jax.jit
def meets_restrictions(model: Model, parameters: Parameters) -> Bool[Array, ""]:
    """Whether every line holds. None does where the model has no solution."""
    lines = zip(model.restrictions.lines, _statistics(model, parameters), strict=True)
    return jnp.stack([_holds(line, values) for line, values in lines]).all()


def check_restrictions(model: Model, parameters: Mapping[str, float]) -> None:
    """Raise, with the first line that is broken, unless all hold at these values."""
    if not model.restrictions.lines:
        return
    statistics = jax.device_get(_statistics(model, dict(parameters)))
    for line, values in zip(model.restrictions.lines, statistics, strict=True):
        if not _holds(line, values):
            block = "irf_calibration" if line.is_response else "moment_calibration"
            found = ", ".join(f"{value:.4g}" for value in values[:8])
            raise TinbergenError(
                f"these values break the restriction '{line.text}' of {block}, so they have no "
                f"prior density: the model gives {found}",
                "Start from values that meet the restriction, or remove it.",
                Place(model.name),
            )


def restricted_draws(
    model: Model, draw: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """As many draws as one call of ``draw`` makes, from as many calls as it takes to meet all."""
    if not model.restrictions.lines:
        return draw()
    kept: list[np.ndarray] = []
    found = tried = 0
    while True:
        batch = draw()
        meets = map_chunks(meets_restrictions, model, batch)
        kept.append(np.column_stack([*batch.values()])[meets])
        found, tried = found + meets.sum(), tried + len(meets)
        if found >= len(meets):
            break
        if (found + 10) / tried < _RAREST:
            cause = f"only {found} of {tried:,} prior draws meet the restrictions on the prior"
            fix = "Widen the intervals of irf_calibration and moment_calibration."
            raise TinbergenError(cause, fix, Place(model.name))
    if found < tried:
        share = f"{found / tried:.1%} of the priors' draws"
        warn(f"{share} meet the restrictions; the others were drawn again", Place(model.name))
    return dict(zip(batch, np.concatenate(kept)[: len(meets)].T, strict=True))


def _holds(line: Restriction, values: Float[Array, " period"]) -> Bool[Array, ""]:
    return ((line.lower < values) & (values < line.upper)).any()


@jax.jit
def _statistics(model: Model, parameters: Parameters) -> list[Float[Array, " period"]]:
    """For each line, its statistic in each of its periods; NaN where there is none."""
    model, values = jax.lax.stop_gradient((model, model.complete(parameters)))
    lines = model.restrictions.lines

    # A restricted response is to one shock alone, so the law is found for uncorrelated shocks.
    sizes = [stderr_name(shock) for shock in model.shocks]
    alone = {name: 0.0 for name in values if name.startswith("corr ")} | dict.fromkeys(sizes, 1.0)
    solved = solve_model(model, values | alone, Effort.NAMED)
    size = jnp.stack([values[name] for name in sizes])
    size = jnp.full_like(size, _RELATIVE) if model.restrictions.relative_irf else size

    statistics = {}
    if responses := [line for line in lines if line.is_response]:
        horizon = max(line.periods[-1] for line in responses)
        paths = impulse_responses(solved.law, horizon) * size
        for line in responses:
            (row,), column = model.positions((line.variable,)), model.shocks.index(line.other)
            statistics[line] = paths[np.array(line.periods) - 1, row, column]
    if moments := [line for line in lines if not line.is_response]:
        names = tuple(dict.fromkeys(n for line in moments for n in (line.variable, line.other)))
        rows = model.positions(names)
        lags = max(max(-line.periods[0], line.periods[-1]) for line in moments)
        law = _with_covariance(solved.stable.select(rows), model, values)
        covariances, stationary = autocovariances(law, lags), solved.stationary[rows]
        for line in moments:
            i, j = names.index(line.variable), names.index(line.other)
            found = _moments(covariances, i, j, line.periods)
            statistics[line] = jnp.where(stationary[i] & stationary[j], found, jnp.nan)
    return [jnp.where(solved.status == Status.OK, statistics[line], jnp.nan) for line in lines]


def _with_covariance(law: LawOfMotion, model: Model, values: Parameters) -> LawOfMotion:
    impact, direct = (scale_columns(m, model.shocks, values) for m in (law.impact, law.direct))
    return law._replace(impact=impact, direct=direct)


def _moments(
    covariances: Float[Array, "lag output output"], i: int, j: int, shifts: range
) -> Float[Array, " period"]:
    """The correlation of ``x_i(t)`` with ``x_j(t + shift)``; of one with itself, its variance."""
    scale = jnp.sqrt(covariances[0, i, i] * covariances[0, j, j])
    moments = []
    for shift in shifts:
        covariance = covariances[shift, j, i] if shift > 0 else covariances[-shift, i, j]
        moments.append(covariance if (i, shift) == (j, 0) else covariance / scale)
    return jnp.stack(moments)
