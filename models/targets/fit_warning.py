"""A warning for data in other units than the model's: the commonest cause of a wrong estimate."""

import numpy as np
from jaxtyping import Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.models.forms import value_of
from tinbergen.models.model import Model, stderr_name
from tinbergen.models.solved import solve_point
from tinbergen.models.targets.measurement import Schedule
from tinbergen.numerics.law import LawOfMotion

_FEWEST_QUARTERS = 8
_STANDARD_ERRORS = 6.0
_SCALE_FACTOR = 5.0
_MEMORY = 1500  # quarters of the moving average, ample for a rough variance


def warn_if_far(model: Model, data: Observations) -> None:
    """Warn of each observable whose mean or volatility is far from the calibrated model's.

    A mean is far if it misses the steady state by many of the model's standard errors of a sample
    mean, and by more than half the data's own standard deviation. A unit root leaves neither.
    """
    try:
        solved = solve_point(model)
    except TinbergenError:
        return  # whoever needs the solution says why there is none
    rows = model.positions(data.names)
    responses, values = _responses(solved.law.select(rows)), _comparable(model, data)
    stationary = np.asarray(solved.stationary)[rows]
    findings = []
    for column, name in enumerate(data.names):
        series = values[data.presample :, column]
        series = series[~np.isnan(series)]
        level = float(solved.steady_state[rows[column]])
        if model.data_spec.prefilter and abs(level) > 1e-9:
            findings.append(f"{name} is demeaned by prefilter, but its steady state is {level:.3g}")
        elif stationary[column] and len(series) >= _FEWEST_QUARTERS:
            noise = model.parameters.get(stderr_name(name), 0.0)
            findings += _compare(name, series, level, responses[:, column], noise)
    if findings:
        warn(
            f"the data are far from the model at these parameter values: {'; '.join(findings)}. "
            "Check the units (per cent or fractions, annual or quarterly rates, levels or growth) "
            "and whether the data should be demeaned. If all that is right, it is the parameter "
            "values that are far off.",
            Place(model.name),
        )


def _comparable(model: Model, data: Observations) -> Float[np.ndarray, "quarter observable"]:
    """The data less their trends, and without the quarters whose shocks have unusual sizes."""
    schedule = Schedule.of(model, data)
    values, time = schedule.masked(data), np.asarray(schedule.time)
    for name, slope in model.filter.trends:
        values[:, data.names.index(name)] -= float(value_of(slope, model.parameters)) * time
    if schedule.factors is not None:
        values[(schedule.factors != 1).any(axis=1)] = np.nan
    if schedule.since is not None:
        values[(schedule.since >= 0) & (schedule.since < data.frequency.per_year)] = np.nan
    return values


def _responses(law: LawOfMotion) -> Float[np.ndarray, "lag observable shock"]:
    """On the host, so that a warning compiles nothing. Unobserved unit roots do no harm."""
    loading, responses = law.loading, [law.direct]
    for _ in range(_MEMORY):
        responses.append(loading @ law.impact)
        loading = loading @ law.transition
    return np.array(responses)


def _compare(
    name: str,
    series: np.ndarray,
    level: float,
    responses: Float[np.ndarray, "lag shock"],
    noise: float,
) -> list[str]:
    """A shock moves the sample's sum by its responses over a window as long as the sample."""
    count = len(series)
    cumulative = np.cumsum(np.pad(responses, ((count, count), (0, 0))), axis=0)
    windows = cumulative[count:] - cumulative[:-count]
    variance_of_mean = np.sum(windows**2) / count**2 + noise**2 / count
    variance = np.sum(responses**2) + noise**2
    expected = np.sqrt(max(variance - variance_of_mean, 0.0))  # the spread around the sample mean
    if not expected > 0:
        return []

    findings = []
    mean, spread = series.mean(), series.std()
    # Data that vary more than the model may also stray further from its mean.
    error = np.sqrt(variance_of_mean) * np.clip(spread / expected, 1.0, _SCALE_FACTOR)
    if abs(mean - level) > max(_STANDARD_ERRORS * error, spread / 2):
        findings.append(f"{name} has mean {mean:.3g}, and its steady state is {level + 0.0:.3g}")
    if not 1 / _SCALE_FACTOR < spread / expected < _SCALE_FACTOR:
        findings.append(
            f"{name} has standard deviation {spread:.3g}, and the model implies {expected:.3g}"
        )
    return findings
