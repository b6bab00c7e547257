"""A model at one parameter point: its solution and its log density."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, require_count, warn
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.priors import log_prior
from tinbergen.models.targets import target_of
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.target import Target
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import covariance, impulse_responses
from tinbergen.numerics.unit_roots import stationary_part

_LONGEST_HORIZON = 10_000


class Density(NamedTuple):
    """The log densities at one point. The prior's is NaN if the model has no proper priors."""

    log_likelihood: float
    log_prior: float


def solve(
    model: Model, parameters: Mapping[str, float] | None = None, *, horizon: int = 40
) -> xr.Dataset:
    """The first-order solution at the calibration, or with these values in it.

    Returns:
        ``steady_state`` and ``variance`` by ``variable``; a variable with a unit root has variance
        NaN. ``irf``, the response to one standard deviation of each ``shock`` by ``horizon``, which
        is 0 on impact. Correlated shocks are orthogonalised in their order of declaration.

    Raises:
        TinbergenError: If there is no steady state or no unique stable solution, with the cause.
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    steady_state, law, _ = model.check(parameters)
    rows = model.positions(model.variables)
    law = law._replace(loading=law.loading[rows], direct=law.direct[rows])
    responses = np.asarray(impulse_responses(law, horizon)).transpose(2, 1, 0)
    return xr.Dataset(
        {
            "steady_state": ("variable", steady_state[rows]),
            "variance": ("variable", _variances(law)),
            "irf": (("shock", "variable", "horizon"), responses + 0.0),
        },
        {"variable": [*model.variables], "shock": [*model.shocks], "horizon": np.arange(horizon)},
        {"model": model.name},
    )


def log_likelihood(model: Any, data: Observations) -> Callable[[Parameters], Float[Array, ""]]:
    """The log-likelihood of a ``Model`` or a ``DsgeVar`` as a plain JAX function.

    It takes a mapping of parameter values, and those left out keep their calibration. Where the
    model has no unique stationary solution its value is -inf and its gradient zero.
    """
    return target_of(model, data).log_likelihood


def density(target: Target) -> Density:
    """The densities at the starting values, or an error that says why there are none."""
    start = target.start
    value = float(target.log_likelihood(start))
    if not np.isfinite(value):
        target.check(start)
    warn_if_far(target.model.at(target.model.start), target.data)
    if not target.priors or not all(prior.is_proper for prior in target.priors.values()):
        return Density(value, np.nan)
    for name, prior in target.priors.items():
        if not prior.support[0] <= start[name] <= prior.support[1]:
            warn(
                f"{name} = {start[name]:g} lies outside its prior {prior}", Place(target.model.name)
            )
    return Density(value, float(jax.jit(lambda at: log_prior(target.priors, at))(start)))


def _variances(law: LawOfMotion) -> np.ndarray:
    variances = np.diagonal(covariance(law))
    if np.isnan(variances).any():
        part = jax.jit(stationary_part)(law)
        variances = np.where(part.stationary, np.diagonal(covariance(part.law)), np.nan)
    return np.maximum(variances, 0.0)
