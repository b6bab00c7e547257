"""Targets: the densities that a model or its DSGE-VAR gives to data."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple, overload

import jax
import numpy as np

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.models.declarations import for_estimation
from tinbergen.models.model import Model
from tinbergen.models.priors import log_prior
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.state_space import (
    StateSpaceTarget,
    refusal_of_treatment,
    state_space_target,
)
from tinbergen.models.targets.target import Target
from tinbergen.models.treatment import Options, treated


@overload
def target_of(model: Model, data: Observations | None) -> StateSpaceTarget: ...
@overload
def target_of(model: DsgeVar, data: Observations | None) -> DsgeVarTarget: ...
@overload
def target_of(model: Target, data: Observations | None) -> Target: ...
def target_of(model: Model | DsgeVar | Target, data: Observations | None) -> Target:
    """The density that a model or a DSGE-VAR gives to these data; a ready target as it is."""
    if isinstance(model, Target):
        if data is not None and data is not model.data:
            raise TinbergenError("this target already has its data", "Leave `data` out.")
        return model
    if not isinstance(model, Model | DsgeVar):
        cause = f"expected a model, not {type(model).__name__}"
        raise TinbergenError(cause, "Make one with `load_model`.")
    if not isinstance(data, Observations):
        cause = f"expected observations, not {type(data).__name__}"
        raise TinbergenError(cause, "Make them with `load_data(model, ...)`.")
    if isinstance(model, DsgeVar):
        return model.target(_at_frequency_of(model.model, data))
    return state_space_target(for_estimation(model), _at_frequency_of(model, data))


def treated_target(model: Model | DsgeVar, data: Observations | None, options: Options) -> Target:
    """``target_of``, under the user's options."""
    model, data = with_options(model, data, options)
    return target_of(model, data)


def with_options(
    model: Model | DsgeVar, data: Observations | None, options: Options
) -> tuple[Model | DsgeVar, Observations | None]:
    """``treated``, for whatever ``target_of`` takes. A DSGE-VAR can only exclude periods."""
    if isinstance(model, Model) and isinstance(data, Observations):
        return treated(model, _at_frequency_of(model, data), options)
    if isinstance(model, DsgeVar) and options._replace(exclude=None).are_given:
        raise refusal_of_treatment(model.model)
    if isinstance(model, DsgeVar) and isinstance(data, Observations) and options.exclude:
        model = copy(model)
        model.model, _ = treated(model.model, data, options._replace(lower_bound=False))
    return model, data


def _at_frequency_of(model: Model, data: Observations) -> Observations:
    """Rows without dates are the model's periods; dated ones must be."""
    if data.frequency is model.frequency:
        return data
    if data.is_dated:
        raise TinbergenError(
            f"the model is {model.frequency}, and the data are {data.frequency}",
            f"Declare 'frequency = {data.frequency}', or build its data with load_data.",
            Place(model.name),
        )
    return replace(data, frequency=model.frequency)


class LogDensities(NamedTuple):
    """The log densities at one point. The prior's is NaN if the model has no proper priors."""

    log_likelihood: float
    log_prior: float


def densities_at_start(target: Target) -> LogDensities:
    """The densities at the starting values, or an error that says why there are none."""
    start, place = target.start, Place(target.model.name)
    priors = {name: prior for name, prior in target.priors.items() if name not in target.missing}
    value = float(target.observed_log_likelihood(start))
    if not np.isfinite(value):
        target.check(start)
        fix = "Check the units of the data and the sizes of the shocks."
        raise TinbergenError("the log-likelihood overflows at these values", fix, place)
    warn_if_far(target.model.at(target.model.start), target.data)

    if not priors or not all(prior.is_proper for prior in priors.values()):
        return LogDensities(value, np.nan)
    for name, prior in priors.items():
        lower, upper = prior.support
        if not lower <= start[name] <= upper:
            cause = f"{name} = {start[name]:g} lies outside its prior {prior}"
            warn(f"{cause}, which spans {lower:.4g} to {upper:.4g}", place)
    return LogDensities(value, float(jax.jit(partial(log_prior, priors))(start)))
