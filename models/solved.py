"""A model's first-order solution at given parameter values, and the outputs chosen from it.

``solve_model`` can be traced and returns a status. ``solve_point`` and ``solve_each`` run on the
host, and their verdicts are final.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import require_count
from tinbergen.models import reported
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model, ModelSolution, scale_columns, with_stderr
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.filter.system_likelihood import ObservedSystem
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.kernels.stein import solve_lyapunov
from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.solver.roots import host_pencil
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.solver.units import in_units
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import (
    CLEAR,
    StationaryPart,
    project,
    project_on_host,
    projector_on_host,
    stable_projector,
)

_LONGEST_HORIZON = 10_000
_NEAR = 1e-4  # a triple unit root is computed only to about 1e-5, and a false alarm costs only time


class Solved(NamedTuple):
    """The solution at one point or, with a leading axis on every array, at many.

    The methods and properties are for one point. Nothing means anything unless the status is OK.

    Attributes:
        values: The parameters that were given. The others have their calibrated values.
        law: Its outputs are all the variables; ``model.positions`` finds their rows.
        projector: Takes the unit roots out of the states; None if they were not looked for. A unit
            root that is left in makes the variances NaN, and the filter's status UNIT_ROOT.
    """

    values: Parameters
    steady_state: Float[Array, " variable"]
    law: LawOfMotion
    projector: Float[Array, "state state"] | None
    status: Int[Array, ""]

    @classmethod
    def of(cls, values: Parameters, solution: ModelSolution, unit_roots: bool) -> "Solved":
        """The solver's result, with or without a search for its unit roots."""
        steady_state, law, status = solution
        projector = stable_projector(law.transition) if unit_roots else None
        return cls(values, steady_state, law, projector, status)

    @property
    def stable(self) -> LawOfMotion:
        """The law without its unit roots."""
        return self._stationary_part(self.law).law

    @property
    def stationary(self) -> Bool[Array, " variable"]:
        """For which variables ``stable`` is the whole story."""
        return self._stationary_part(self.law).stationary

    def without_unit_roots(self, outputs: LawOfMotion) -> Solution:
        """A law on these states, made stationary; UNIT_ROOT if any of its outputs has a trend.

        Choose or combine the outputs first: ``p - w`` may be stationary though neither term is.
        """
        if self.projector is None:
            return Solution(outputs, self.status)
        law, stationary = project(outputs, self.projector)
        trending = (self.status == Status.OK) & ~stationary.all()
        return Solution(law, jnp.where(trending, int(Status.UNIT_ROOT), self.status))

    def measured(self, model: Model) -> LawOfMotion:
        """The observables' law, unit roots and all. Measurement errors follow the other shocks."""
        law = self.law.select(model.positions(model.observables))
        errors = measurement_errors(model, self.values)
        impact = jnp.pad(law.impact, ((0, 0), (0, errors.shape[1])))
        return law._replace(impact=impact, direct=jnp.hstack([law.direct, errors]))

    def observed(self, model: Model) -> StateSpace:
        """The observables as they are measured, in the form that the filter takes."""
        law, status = self.without_unit_roots(self.measured(model))
        return StateSpace(self.steady_state[model.positions(model.observables)], law, status)

    def _stationary_part(self, law: LawOfMotion) -> StationaryPart:
        if self.projector is None:
            return StationaryPart(law, np.ones(len(law.loading), bool))  # type: ignore[arg-type]
        return project(law, self.projector)


def observed_system(model: Model, parameters: Parameters) -> ObservedSystem:
    """The model's matrices at these values, with what is seen of them."""
    steady_state, system = model.linearise(parameters)
    errors = measurement_errors(model, parameters)
    return ObservedSystem(system, steady_state, model.positions(model.observables), errors)


def measurement_errors(model: Model, values: Parameters) -> Float[Array, "observable error"]:
    """How the observables load on independent measurement errors of unit variance."""
    noisy = with_stderr(model.observables, model.parameter_names)
    columns = [model.observables.index(name) for name in noisy]
    placed = jnp.asarray(np.eye(len(model.observables))[:, columns])
    return scale_columns(placed, noisy, model.complete(values))


def solve_model(
    model: Model, values: Parameters, effort: Effort = Effort.SURE, *, unit_roots: bool = False
) -> Solved:
    """The solution at these values. It can be traced, differentiated and batched.

    Looking for unit roots takes time, so it is done only with ``unit_roots`` or ``Effort.NAMED``.
    Otherwise a valid point that has one may be REJECTED here, or end as UNIT_ROOT later. Solve such
    points again with ``Effort.NAMED``; then ``unit_roots`` affects only the speed.
    """
    solution = model.solve(values, effort_for(effort, unit_roots))
    return Solved.of(values, solution, unit_roots or effort is Effort.NAMED)


def solve_point(model: Model, values: Mapping[str, float] | None = None) -> Solved:
    """The solution at concrete values as NumPy arrays, or an error that says why there is none."""
    steady_state, law, status = model.check(values)
    projector = projector_on_host(law.transition) if _reaches_unit_circle(law.transition) else None
    return Solved(dict(values or {}), steady_state, law, projector, status)


def solve_each(model: Model, draws: Mapping[str, np.ndarray]) -> Solved:
    """The solutions at all draws, stacked in NumPy. Each failure has its cause as its status."""
    model.require_closed()
    draws = dict(draws)
    solution = map_chunks(_solve, model, draws, once=True)
    rejected = solution.status == Status.REJECTED
    if rejected.any():
        again = {name: values[rejected] for name, values in draws.items()}
        named = map_chunks(_solve_and_name, model, again, once=True)
        for whole, part in zip(jax.tree.leaves(solution), jax.tree.leaves(named), strict=True):
            whole[rejected] = part

    steady_state, law, status = solution
    valid = status == Status.OK
    projector = None
    if _reaches_unit_circle(law.transition[valid]):
        projector = np.zeros_like(law.transition)
        projector[valid] = map_chunks(_projector, None, law.transition[valid])
    return Solved(draws, steady_state, law, projector, status)  # type: ignore[arg-type]


def _solve(model: Model, values: Parameters) -> ModelSolution:
    return model.solve(values)


def _solve_and_name(model: Model, values: Parameters) -> ModelSolution:
    return model.solve(values, Effort.NAMED)


def _projector(_: None, transition: Float[Array, "state state"]) -> Float[Array, "state state"]:
    return stable_projector(transition)


def _reaches_unit_circle(transition: Float[Array, "*draw state state"]) -> bool:
    largest_root = np.abs(np.linalg.eigvals(transition)).max(initial=0.0)
    return bool(largest_root * CLEAR >= 1)


def has_unit_root(model: Model) -> bool:
    """Whether the equations have a root on the unit circle at the calibration.

    It needs no solution, so it also serves where the calibrated rule leaves the model without one.
    """
    from scipy.linalg import eigvals

    system = in_units(model.linearise_on_host().system, np)
    states = system.incidence.states
    pencil = host_pencil(system.lagged, system.current, system.led, states) if len(states) else None
    if pencil is None:
        return False
    numerators, denominators = np.abs(eigvals(*pencil, homogeneous_eigvals=True))
    return bool((np.abs(numerators - denominators) < _NEAR * denominators).any())


def effort_for(effort: Effort, unit_roots: bool) -> Effort:
    """Chained unit roots look explosive until the roots are counted, so SURE must count them."""
    return Effort.NAMED if unit_roots and effort is Effort.SURE else effort


def solve(
    model: Model,
    parameters: Mapping[str, float] | None = None,
    *,
    horizon: int = 40,
    matrices: bool = False,
) -> xr.Dataset:
    """The steady state, variances and impulse responses of the user's variables, labelled."""
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    solved = solve_point(model, parameters)
    rows = model.positions(model.variables)
    rule = _decision_rule(model.at(parameters), solved.law) if matrices else {}
    solved = solved._replace(steady_state=solved.steady_state[rows], law=solved.law.select(rows))

    if model.report.hp_filter or model.report.passband:
        variances = reported.filtered_variances(solved.law, model.report)
    elif solved.projector is None:
        variances = _variances(solved.law)
    else:
        stable, stationary = project_on_host(solved.law, solved.projector)
        variances = np.where(stationary, _variances(stable), np.nan)
    responses = _responses(solved.law, horizon)
    if model.report.relative_irf:
        responses = responses * reported.relative_sizes(model.at(parameters))
    responses = responses.transpose(2, 1, 0)
    return xr.Dataset(
        {
            "steady_state": ("variable", solved.steady_state),
            "variance": ("variable", variances),
            "irf": (("shock", "variable", "horizon"), responses + 0.0),  # no negative zeros
            **rule,
        },
        {"variable": [*model.variables], "shock": [*model.shocks], "horizon": np.arange(horizon)},
        {"model": model.name, **reported.described(model.report)},
    )


def _decision_rule(model: Model, law: LawOfMotion) -> dict[str, xr.DataArray]:
    """``x = C s(-1) + D u`` and ``s = A s(-1) + B u``, with the shocks u in their own units.

    The law has no trace of a shock without variance, so D is taken from the equations: with
    ``E x(+1) = C s``, it is ``-(current + led C)^-1 shock``, where C stands in the states' columns.
    """
    equations, values = model.equations, model.parameters
    linear = next(equations.on_host([values])) if equations.on_host else equations.linearise(values)
    system, states = jax.device_get(linear.system), equations.incidence.states
    on_impact = np.array(system.current)
    on_impact[:, states] += system.led @ law.loading
    direct = -np.linalg.solve(on_impact, system.shock)

    names = [equations.variables[state] for state in states]
    lagged = [equations.lagged_name(name) for name in names]
    rows, shock = model.positions(model.variables), ("shock", list(model.shocks))
    variable, state = ("variable", list(model.variables)), ("state", np.array(names, str))
    lagged_state = ("lagged_state", np.array(lagged, str))
    return {
        "on_states": xr.DataArray(law.loading[rows] + 0.0, [variable, lagged_state]),
        "on_shocks": xr.DataArray(direct[rows] + 0.0, [variable, shock]),
        "transition": xr.DataArray(law.transition + 0.0, [state, lagged_state]),
        "impact": xr.DataArray(direct[states] + 0.0, [state, shock]),
    }


# Compiling the forms in numerics/law.py would take longer than all the rest of ``solve``.


def _variances(law: LawOfMotion) -> Float[np.ndarray, " output"]:
    """The diagonal of ``C V C' + D D'``, where ``V = A V A' + B B'``; NaN if there is no such V."""
    a, b, c, d = map(np.asarray, law)
    states, stationary = solve_lyapunov.on_host(a, b @ b.T)
    variances = np.sum(c @ states * c, axis=1) + np.sum(d * d, axis=1)
    return np.where(stationary, np.maximum(variances, 0.0), np.nan)


def _responses(law: LawOfMotion, horizon: int) -> Float[np.ndarray, "horizon output shock"]:
    """``D``, and then ``C A^j B``."""
    responses, states = [law.direct], law.impact
    for _ in range(horizon - 1):
        responses.append(law.loading @ states)
        states = law.transition @ states
    return np.array(responses)
