"""Targets: the densities that a model or its DSGE-VAR gives to data."""

from typing import overload

from tinbergen.base.errors import TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget
from tinbergen.models.targets.state_space import StateSpaceTarget, state_space_target
from tinbergen.models.targets.target import Target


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
        return model.target(data)
    return state_space_target(model, data)
