"""The exact likelihood of a model's first-order solution."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import unparse
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.filter_spec import FilterSpec, Start, Treatment
from tinbergen.models.forms import value_of
from tinbergen.models.model import Model, stderr_name, with_stderr
from tinbergen.models.parameters import as_arrays
from tinbergen.models.restrictions import check_restrictions, meets_restrictions
from tinbergen.models.solved import (
    has_unit_root,
    observed_system,
    solve_model,
    solve_point,
)
from tinbergen.models.targets.measurement import Measurement, Schedule
from tinbergen.models.targets.target import Target
from tinbergen.numerics.filter.diffuse import diffuse_quarters
from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.filter.states import forward_pass
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.status import Status


@pytree
@dataclass(frozen=True, eq=False)
class StateSpaceTarget(Target):
    """The Gaussian likelihood, under the model's ``filter`` and ``treatment``.

    Attributes:
        unit_roots: Whether to look for unit roots, as is needed if the starting values give one.
        diffuse_for: The quarters for which a diffuse start may last, given the gaps in the data.
    """

    model: Model
    data: Observations
    schedule: Schedule
    unit_roots: bool = field(metadata={"static": True})
    diffuse_for: int | None = field(metadata={"static": True})

    @property
    def is_plain(self) -> bool:
        """Whether the start is stationary, no root is one, and nothing varies or is restricted."""
        is_rescaled = self.model.equations.incidence.units is not None
        is_special = self.unit_roots or is_rescaled or self.model.restrictions.lines
        return self.model.filter == FilterSpec() and not (is_special or self.schedule.is_treated)

    @property
    def settings(self) -> dict[str, Any]:
        treatment = self.model.treatment
        if treatment == Treatment():
            return super().settings
        return super().settings | {"treatment": asdict(treatment)}

    def state_space(self, parameters: Parameters) -> StateSpace:
        """The mean and the law of the observables."""
        solved = solve_model(self.model, parameters, unit_roots=self.unit_roots)
        return Measurement(self.model, solved, self.schedule).space

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        return _log_likelihood(as_arrays(parameters), self)

    def pointwise(self, parameters: Parameters) -> Float[Array, " quarter"]:
        y, presample = jnp.asarray(self.data.values), self.data.presample
        if self.is_plain:
            return observed_system(self.model, parameters).pointwise(y, presample=presample)
        return _log_densities(self.state_space(parameters), y)[presample:]

    def check(self, parameters: Mapping[str, float]) -> None:
        stationary = self.model.filter.start is Start.STATIONARY
        check_measurement(self.model, parameters, stationary=stationary)
        check_restrictions(self.model, parameters)
        _check_formulas(self.model, parameters)
        values = {name: float(value) for name, value in parameters.items()}
        require_ok(self.model, _filter_status(values, self))


@jax.jit
def _log_densities(space: StateSpace, y: Array) -> Float[Array, " quarter"]:
    return forward_pass(space, y).log_density


@jax.jit
def _filter_status(parameters: Parameters, target: StateSpaceTarget) -> Int[Array, ""]:
    return forward_pass(target.state_space(parameters), jnp.asarray(target.data.values)).status


def _raw_log_likelihood(parameters: Parameters, target: StateSpaceTarget) -> Float[Array, ""]:
    data = target.data
    if target.is_plain:
        system = observed_system(target.model, parameters)
        return system.log_likelihood(
            jnp.asarray(data.values), presample=data.presample, missing=data.has_missing
        )
    value = log_likelihood(
        target.state_space(parameters),
        data.values,
        presample=data.presample,
        missing=data.has_missing,
        diffuse_for=target.diffuse_for,
    )
    if target.model.restrictions.lines:  # Like determinacy, they cut the prior by way of this.
        return jnp.where(meets_restrictions(target.model, parameters), value, -jnp.inf)
    return value


_log_likelihood = jax.jit(guarded(_raw_log_likelihood))


def state_space_target(model: Model, data: Observations) -> StateSpaceTarget:
    """Pair a model with data, refusing what can be seen to be wrong before compiling."""
    data = check_observable(model, data)
    unit_roots, diffuse_for = has_unit_root(model.at(model.start)), None
    schedule = Schedule.of(model, data)
    if model.filter.start is Start.DIFFUSE:
        seen = ~np.isnan(schedule.masked(data))
        if schedule.held is not None:  # What a series reveals is known only under a constant law.
            seen[schedule.held[:, 0]] = False
        diffuse_for = diffuse_quarters(seen, len(model.equations.incidence.states))
    return StateSpaceTarget(model, data, schedule, unit_roots, diffuse_for)


def check_observable(model: Model, data: Observations) -> Observations:
    """Raise if the model can give these data no density; else return them in the model's order."""
    place = Place(model.name)
    for obstacle in model.obstacles:
        raise TinbergenError(*obstacle)
    model.require_closed()
    if sorted(data.names) != sorted(model.observables):
        cause = f"it observes {', '.join(model.observables)}; the data are {', '.join(data.names)}"
        raise TinbergenError(cause, "Build the data for this model with load_data.", place)
    model.at(model.start).check_values()
    _require_enough_shocks(model, data)
    order = [data.names.index(name) for name in model.observables]
    return replace(data, values=data.values[:, order], names=model.observables)


def _require_enough_shocks(model: Model, data: Observations) -> None:
    """No quarter may observe more series than there are shocks and measurement errors."""
    values = model.at(model.start).parameters
    given_a_size = {size.shock for size in model.filter.shock_sizes if not size.is_factor}
    count = sum(
        values[stderr_name(name)] != 0 or stderr_name(name) in model.priors or name in given_a_size
        for name in with_stderr((*model.shocks, *model.observables), model.parameter_names)
    )
    observed = np.sum(~np.isnan(data.values), axis=1)
    if observed.max() > count:
        row = int(observed.argmax())
        when = f" in {'' if data.is_dated else 'row '}{data.label(row)}" if data.has_missing else ""
        raise TinbergenError(
            f"stochastic singularity: there are more observables{when} ({observed[row]}) than "
            f"shocks and measurement errors with a variance ({count}), so the data have no density",
            Status.SINGULAR.fix,
            Place(model.name),
        )


def require_constant_law(model: Model, data: Observations) -> None:
    """Refuse what a DSGE-VAR cannot have, since its prior is the model's stationary moments."""
    spec, place = model.filter, Place(model.name)
    blocks = {"observation_trends": spec.trends, "heteroskedastic_shocks": spec.shock_sizes}
    for block in (block for block, entries in blocks.items() if entries):
        raise TinbergenError(
            f"a DSGE-VAR has constant means and variances, so it cannot have {block}",
            "Remove the block and use stationary data, or estimate the model itself.",
            place,
        )
    require_untreated(model, data)
    if spec.start is not Start.STATIONARY or spec.initial_state:
        warn(
            "a DSGE-VAR starts from its first lags and has no filter, so lik_init, diffuse_filter "
            "and filter_initial_state have no effect on it",
            place,
        )


def require_untreated(model: Model, data: Observations) -> None:
    """Raise, for a DSGE-VAR, if the model's treatment does more than exclude periods."""
    others = replace(model.treatment, excluded=())
    if Schedule.of(replace(model, treatment=others), data).is_treated:
        raise refusal_of_treatment(model)


def refusal_of_treatment(model: Model) -> TinbergenError:
    """The error for a DSGE-VAR that is asked to treat unusual quarters."""
    return TinbergenError(
        "a DSGE-VAR has one law for all its data, so it cannot treat the lower bound or the "
        "pandemic",
        "Leave those periods out with --exclude or --sample, or estimate the model itself.",
        Place(model.name),
    )


def check_measurement(
    model: Model, parameters: Mapping[str, float], *, stationary: bool = True
) -> None:
    """Raise if there is no solution at these values, or if what must be stationary is not."""
    solved = solve_point(model, parameters)
    if not np.isfinite(solved.measured(model).direct).all():
        require_ok(model, Status.NOT_POSITIVE_DEFINITE)
    verdicts = np.asarray(solved.stationary)[model.positions(model.observables)]
    trending = [name for name, ok in zip(model.observables, verdicts, strict=True) if not ok]
    if trending and stationary:
        raise TinbergenError(
            f"a unit root leaves no distribution for the observed {', '.join(trending)}",
            "Observe growth rates or gaps in place of trending levels. Except for a DSGE-VAR, you "
            "can also keep the levels and add diffuse_filter to the estimation command.",
            Place(model.name),
        )


def _check_formulas(model: Model, parameters: Mapping[str, float]) -> None:
    values, spec = model.complete(parameters), model.filter
    for kind, entries in {"trend": spec.trends, "initial state": spec.initial_state}.items():
        for name, formula in entries:
            if not np.isfinite(value_of(formula, values)):
                cause = f"the {kind} of {name}, {unparse(formula)}, is not a finite number"
                raise TinbergenError(cause, Status.NOT_FINITE.fix, Place(model.name))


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
