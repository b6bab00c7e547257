"""Larger shocks in the pandemic, after Lenza and Primiceri (2022).

Every innovation but the policy shock is multiplied by 1 before 2020, by s0 in 2020Q1, by s1 in
2020Q2, and by ``1 + (s2 - 1) decay^j`` in the j-th quarter after 2020Q3, from j = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.frequency import Frequency
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.priors import Prior, parse_prior

_OUTLIERS = pd.period_range("2020-04", "2020-09", freq="M")


@dataclass(frozen=True)
class Pareto(Prior):
    """The density ``1/s^2`` on ``s >= 1``, under which ``1/s`` is uniform. It has no mean."""

    @property
    def mass(self) -> float:
        return 1.0

    @property
    def mean(self) -> float:
        return math.inf

    def log_density(self, x: ArrayLike) -> Float[Array, "..."]:
        x = jnp.asarray(x, float)
        return jnp.where(x >= 1, -2 * jnp.log(jnp.maximum(x, 1.0)), -jnp.inf)

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        return 1 / (1 - np.asarray(probability))

    def central_interval(self, tail: float) -> tuple[float, float]:
        return 1 / (1 - tail), 1 / tail


_SCALE = Pareto("pareto()", "gamma", bounds=(1.0, math.inf))
PRIORS = {
    "pandemic_s0": _SCALE,
    "pandemic_s1": _SCALE,
    "pandemic_s2": _SCALE,
    "pandemic_decay": parse_prior("beta(0.7, 0.2)"),
}
START = dict(zip(PRIORS, (2.0, 10.0, 8.0, 0.7), strict=True))
"""Round numbers near the mode on US data."""
_MEANINGS = (
    "Scale of the shocks in 2020Q1",
    "Scale of the shocks in 2020Q2",
    "Scale of the shocks in 2020Q3",
    "Persistence of the pandemic's scale",
)
LABELS = dict(zip(PRIORS, _MEANINGS, strict=True))


def read_scales(given: Sequence[float]) -> tuple[float, ...]:
    """The user's own s0, s1, s2 and decay."""
    try:
        s0, s1, s2, decay = scales = tuple(float(number) for number in given)
        if all(1 <= s < math.inf for s in (s0, s1, s2)) and 0 <= decay <= 1:
            return scales
    except (TypeError, ValueError):
        pass
    raise TinbergenError(
        f"cannot use {given!r} as the pandemic's scales",
        "Give three scales of at least 1 and a decay from 0 to 1, as in 2, 10, 8, 0.7.",
    )


def periods_since(data: Observations) -> Int[np.ndarray, " quarter"]:
    """For each row, how many periods have passed since the beginning of 2020."""
    if not data.is_dated:
        fix = "Give the date of the first row with --start."
        raise TinbergenError("the data have no dates", fix, Place("--pandemic"))
    if data.frequency is Frequency.ANNUAL:
        fix = "With annual data, leave the year out with --exclude 2020."
        raise TinbergenError("the scales are those of quarters", fix, Place("--pandemic"))
    first = pd.Period("2020-01", freq=data.frequency.code)
    return data.dates[0].ordinal - first.ordinal + np.arange(len(data.values))


def outliers(data: Observations) -> Bool[np.ndarray, " quarter"]:
    """The rows that hold the collapse and the rebound of 2020."""
    return data.is_dated & data.dates.isin(_OUTLIERS.asfreq(data.frequency.code))


def shock_scales(
    model: Model, values: Parameters, since: Int[ArrayLike, " quarter"]
) -> Float[Array, "quarter shock"]:
    """The factor on each innovation, in the periods that ``periods_since`` counts."""
    s0, s1, s2, decay = (values[name] for name in PRIORS)
    quarter = jnp.asarray(since) // (model.frequency.per_year // 4)
    fading = 1 + (s2 - 1) * decay ** jnp.maximum(quarter - 2.0, 0.0)
    scale = jnp.select([quarter < 0, quarter == 0, quarter == 1], [1.0, s0, s1], fading)
    is_scaled = np.array([shock != model.policy.policy_shock for shock in model.shocks])
    return jnp.where(is_scaled, scale[:, None], 1.0)
