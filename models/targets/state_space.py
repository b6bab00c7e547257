"""The exact likelihood of a model's first-order solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.roots import effort_for, has_unit_root
from tinbergen.models.shocks import scale_columns, stderr_name, with_stderr
from tinbergen.models.targets.target import Target
from tinbergen.numerics.filter.kalman import kalman_filter
from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.moments import is_stationary
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part


class Measured(NamedTuple):
    """The observables' mean and law. Its shocks are the model's, then the measurement errors."""

    mean: Float[Array, " observable"]
    law: LawOfMotion
    status: Int[Array, ""]


def with_measurement_errors(model: Model, law: LawOfMotion, parameters: Parameters) -> LawOfMotion:
    """From the law of all the model's variables to that of the observables as they are measured."""
    rows = model.positions(model.observables)
    noisy = with_stderr(model.observables, model.parameter_names)
    placed = np.eye(len(rows))[:, [model.observables.index(name) for name in noisy]]
    noise = scale_columns(jnp.asarray(placed), noisy, model.complete(parameters))
    impact = jnp.pad(law.impact, ((0, 0), (0, len(noisy))))
    direct = jnp.hstack([law.direct[rows], noise])
    return LawOfMotion(law.transition, impact, law.loading[rows], direct)


def measure(
    model: Model, parameters: Parameters, unit_roots: bool, effort: Effort = Effort.SURE
) -> Measured:
    """Solve for the observables. With ``unit_roots``, those that they do not share are removed."""
    steady_state, law, status = model.solve(parameters, effort_for(effort, unit_roots))
    law = with_measurement_errors(model, law, parameters)
    if unit_roots:
        law, stationary = stationary_part(law)
        status = jnp.where((status == Status.OK) & ~stationary.all(), int(Status.UNIT_ROOT), status)
    return Measured(steady_state[model.positions(model.observables)], law, status)


@pytree
@dataclass(frozen=True, eq=False)
class StateSpaceTarget(Target):
    """The Gaussian likelihood, with the state started at its stationary distribution."""

    model: Model
    data: Observations
    unit_roots: bool = field(metadata={"static": True})

    def measure(self, parameters: Parameters, effort: Effort = Effort.SURE) -> Measured:
        """The mean and the law of the observables."""
        return measure(self.model, parameters, self.unit_roots, effort)

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        values = {name: jnp.asarray(value, float) for name, value in parameters.items()}
        return _log_likelihood(values, self)

    def pointwise(self, parameters: Parameters) -> Float[Array, " quarter"]:
        mean, law, status = self.measure(parameters)
        terms = kalman_filter(law, self.data.values - mean).log_density[self.data.presample :]
        return jnp.where((status == Status.OK) & is_stationary(law), terms, -jnp.inf)

    def check(self, parameters: Mapping[str, float]) -> None:
        check_measurement(self.model, parameters)
        raise TinbergenError(Status.SINGULAR.cause, Status.SINGULAR.fix, Place(self.model.name))


def _raw_log_likelihood(parameters: Parameters, target: StateSpaceTarget) -> Float[Array, ""]:
    data = target.data
    mean, law, status = target.measure(parameters)
    value = log_likelihood(
        law, data.values - mean, presample=data.presample, missing=data.has_missing
    )
    return jnp.where(status == Status.OK, value, -jnp.inf)


_log_likelihood = jax.jit(guarded(_raw_log_likelihood))


def state_space_target(model: Model, data: Observations) -> StateSpaceTarget:
    """Pair a model with data, refusing what can be seen to be wrong before compiling."""
    data = check_observable(model, data)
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
    sizes = start.parameters
    count = sum(sizes[stderr_name(n)] != 0 or stderr_name(n) in model.priors for n in sources)
    if count < len(model.observables):
        raise TinbergenError(
            f"stochastic singularity: there are more observables ({len(model.observables)}) than "
            f"shocks and measurement errors with a variance ({count}), so the data have no density",
            Status.SINGULAR.fix,
            place,
        )
    order = [data.names.index(name) for name in model.observables]
    return replace(data, values=data.values[:, order], names=model.observables)


def check_measurement(model: Model, parameters: Mapping[str, float]) -> None:
    """Raise if the model has no solution at these values, or an observable has a unit root."""
    law = with_measurement_errors(model, model.check(parameters).law, parameters)
    if not all(np.isfinite(matrix).all() for matrix in law):
        status = Status.NOT_POSITIVE_DEFINITE
        raise TinbergenError(status.cause, status.fix, Place(model.name))
    if not jax.jit(is_stationary)(law):
        stationary = np.asarray(jax.jit(stationary_part)(law).stationary)
        names = [name for name, ok in zip(model.observables, stationary, strict=True) if not ok]
        if names:
            raise TinbergenError(
                f"a unit root leaves no distribution for the observed {', '.join(names)}",
                "Observe growth rates or gaps in place of trending levels.",
                Place(model.name),
            )
