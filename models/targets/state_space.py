"""The exact likelihood of a model's first-order solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.filter_spec import FilterSpec, Start
from tinbergen.models.model import Model, stderr_name, with_stderr
from tinbergen.models.parameters import as_arrays
from tinbergen.models.solved import has_unit_root, solve_model, solve_point
from tinbergen.models.targets.target import Target
from tinbergen.numerics.filter.kalman import kalman_filter
from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.status import Status


@pytree
@dataclass(frozen=True, eq=False)
class StateSpaceTarget(Target):
    """The Gaussian likelihood, with the state started at its stationary distribution.

    Attributes:
        unit_roots: Whether to remove unit roots, as is needed if the starting values give one.
    """

    model: Model
    data: Observations
    unit_roots: bool = field(metadata={"static": True})

    def state_space(self, parameters: Parameters) -> StateSpace:
        """The mean and the law of the observables."""
        solved = solve_model(self.model, parameters, unit_roots=self.unit_roots)
        return solved.observed(self.model)

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        return _log_likelihood(as_arrays(parameters), self)

    def pointwise(self, parameters: Parameters) -> Float[Array, " quarter"]:
        filtered = kalman_filter(self.state_space(parameters), self.data.values)
        return filtered.log_density[self.data.presample :]

    def check(self, parameters: Mapping[str, float]) -> None:
        check_measurement(self.model, parameters)
        values = {name: float(value) for name, value in parameters.items()}
        require_ok(self.model, _filter_status(values, self))


@jax.jit
def _filter_status(parameters: Parameters, target: StateSpaceTarget) -> Int[Array, ""]:
    return kalman_filter(target.state_space(parameters), target.data.values).status


def _raw_log_likelihood(parameters: Parameters, target: StateSpaceTarget) -> Float[Array, ""]:
    space, data = target.state_space(parameters), target.data
    return log_likelihood(space, data.values, presample=data.presample, missing=data.has_missing)


_log_likelihood = jax.jit(guarded(_raw_log_likelihood))


def state_space_target(model: Model, data: Observations) -> StateSpaceTarget:
    """Pair a model with data, refusing what can be seen to be wrong before compiling."""
    data = check_observable(model, data)
    if model.filter != FilterSpec():
        raise TinbergenError("this likelihood is not supported", place=Place(model.name))
    return StateSpaceTarget(model, data, has_unit_root(model.at(model.start)))


def check_observable(model: Model, data: Observations) -> Observations:
    """Raise if the model can give these data no density; else return them in the model's order."""
    place = Place(model.name)
    for obstacle in model.obstacles:
        raise TinbergenError(*obstacle)
    model.require_closed()
    if sorted(data.names) != sorted(model.observables):
        cause = f"it observes {', '.join(model.observables)}; the data are {', '.join(data.names)}"
        raise TinbergenError(cause, "Build the data for this model with load_data.", place)
    start = model.at(model.start)
    start.check_values()
    sources = with_stderr((*model.shocks, *model.observables), model.parameter_names)
    sizes = [stderr_name(name) for name in sources]
    count = sum(start.parameters[size] != 0 or size in model.priors for size in sizes)
    if count < len(model.observables):
        raise TinbergenError(
            f"stochastic singularity: there are more observables ({len(model.observables)}) than "
            f"shocks and measurement errors with a variance ({count}), so the data have no density",
            Status.SINGULAR.fix,
            place,
        )
    order = [data.names.index(name) for name in model.observables]
    return replace(data, values=data.values[:, order], names=model.observables)


def require_constant_law(model: Model) -> None:
    """Refuse what a DSGE-VAR cannot have, since its prior is the model's stationary moments."""
    spec, place = model.filter, Place(model.name)
    blocks = {"observation_trends": spec.trends, "heteroskedastic_shocks": spec.shock_sizes}
    for block in (block for block, entries in blocks.items() if entries):
        raise TinbergenError(
            f"a DSGE-VAR has constant means and variances, so it cannot have {block}",
            "Remove the block and use stationary data, or estimate the model itself.",
            place,
        )
    if spec.start is not Start.STATIONARY or spec.initial_state:
        warn(
            "a DSGE-VAR starts from its first lags and has no filter, so lik_init, diffuse_filter "
            "and filter_initial_state have no effect on it",
            place,
        )


def check_measurement(model: Model, parameters: Mapping[str, float]) -> None:
    """Raise if the model has no solution at these values, or an observable has a unit root."""
    solved = solve_point(model, parameters)
    if not np.isfinite(solved.measured(model).direct).all():
        require_ok(model, Status.NOT_POSITIVE_DEFINITE)
    stationary = np.asarray(solved.stationary)[model.positions(model.observables)]
    trending = [name for name, ok in zip(model.observables, stationary, strict=True) if not ok]
    if trending:
        raise TinbergenError(
            f"a unit root leaves no distribution for the observed {', '.join(trending)}",
            "Observe growth rates or gaps in place of trending levels.",
            Place(model.name),
        )


def require_ok(model: Model, status: Int[Array, ""] | int) -> None:
    """Raise the cause of a density's failure at a point that ``check_measurement`` has passed."""
    status = Status(int(status))
    if status in (Status.REJECTED, Status.UNIT_ROOT):
        # The solution is valid, but the density was compiled not to look for unit roots.
        raise TinbergenError(
            "the model has a unit root at these values, and none at its starting values",
            "Put these values in the model's calibration.",
            Place(model.name),
        )
    if status != Status.OK:
        raise TinbergenError(status.cause, status.fix, Place(model.name))
