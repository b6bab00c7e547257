"""The rate that is optimal under discretion in each quarter, given what the data say of the states.

The states are inferred under the model's own rule. Each quarter is a separate question: the
optimal rate of one does not feed into the states of the next (Gelain and Manganelli, 2020).

Their closed form for one model becomes, for any model,

    h = level + slope * response' predetermined,

where ``predetermined = lagged x(-1) + shock e`` has an entry for each equation, ``response`` is
the instrument's reaction to each entry under discretion, and the rest quotes the rate.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.inference.analyses.states import Inferred, infer_paths, require_valid
from tinbergen.models.common_units import with_means
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Parameters
from tinbergen.models.filter_spec import Start
from tinbergen.models.inflation_target import InflationTarget
from tinbergen.models.needs import require
from tinbergen.models.parameters import ParameterVector
from tinbergen.models.rate_scale import RateScale, find_scale
from tinbergen.models.targets.state_space import StateSpaceTarget
from tinbergen.numerics.game import Game
from tinbergen.numerics.kernels.compiling import seldom
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import ignores
from tinbergen.policy.judgment.processes import Processes, find_processes
from tinbergen.policy.optimal.equilibria import DiscretionRule, discretion_rule
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.problem import PolicyModel

Reading = Literal["live", "paper"]


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class _EveryEquationShocked(Planner):
    """With a unit shock in each equation, the rule gives the response to anything predetermined."""

    def game(self, parameters: Parameters | None = None) -> Game:
        game = super().game(parameters)
        units = np.eye(len(game.system.current))
        incidence = replace(game.system.incidence, shock=units > 0)
        system = replace(game.system, shock=jnp.asarray(units), incidence=incidence)
        return replace(game, system=system)


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class RateProblem:
    """A model and its data, made ready for ``optimal_rates``. It is a pytree.

    Attributes:
        target: Its model has the variables of ``planner``, so lags in the loss are inferred too.
        aim: The declared inflation target.
    """

    target: StateSpaceTarget
    planner: Planner
    scale: RateScale
    aim: InflationTarget | None
    processes: Processes = field(metadata={"static": True})

    @classmethod
    def of(cls, target: StateSpaceTarget) -> "RateProblem":
        """Check the declarations, and find the processes and the units of the rate."""
        model = with_means(target.model, target.data)
        if len(instruments := require(model, "instrument")) > 1:
            raise TinbergenError(
                f"a judgment is one rate, and the instruments are {', '.join(instruments)}",
                "Declare the interest rate as the instrument; the others then keep their rules.",
                Place(model.name),
            )
        if model.filter.start is Start.WIDE and not target.data.presample:
            raise TinbergenError(
                "under lik_init=2 the first period has no past, and so no optimal rate",
                "Give a presample of at least one period.",
                Place(model.name),
            )
        planner = _EveryEquationShocked.of(model, "discretion")
        under_rule = PolicyModel.of(model, loss=planner.policy.loss, policy_shock=True)
        extended = under_rule.model
        return cls(
            target=replace(target, model=extended),
            aim=under_rule.aim,
            planner=planner,
            scale=find_scale(model, target.data),
            processes=find_processes(extended),
        )

    def attributes(self, reading: Reading) -> dict[str, Any]:
        """What every result says of itself."""
        model = self.target.model
        about: dict[str, Any] = {
            "model": model.name,
            "reading": reading,
            "units": self.scale.units(model),
        }
        if self.aim is not None:
            about["inflation_target"] = self.aim.rate
        return about | model.frequency.attrs


class OptimalRates(NamedTuple):
    """The quoted rates at one parameter point.

    Attributes:
        curvature: A rate that is ``d`` away from the optimum adds ``curvature d^2`` to the loss.
        inference: The status of the model under its own rule, and of its filter.
        policy: The status of optimal policy.
    """

    rate: Float[Array, " quarter"]
    curvature: Float[Array, ""]
    inference: Int[Array, ""]
    policy: Int[Array, ""]


def optimal_rates(
    problem: RateProblem,
    parameters: Parameters,
    *,
    smoothed: bool,
    hold_states: bool = False,
    effort: Effort = Effort.SURE,
) -> OptimalRates:
    """The optimal rate ``h(parameters)`` of each scored quarter; it can be traced.

    ``hold_states`` changes only the derivatives: the current exogenous processes, the lagged
    states and the shocks that enter other equations directly are then constants.
    """
    given = lax.stop_gradient(parameters) if hold_states else parameters
    inferred = infer_paths(problem.target, given, smoothed=smoothed, effort=effort)
    rule = discretion_rule(problem.planner, parameters)
    return _apply_rule(problem, parameters, rule, inferred, hold_states)


@partial(jax.jit, static_argnames="hold_states")
def _apply_rule(
    problem: RateProblem,
    parameters: Parameters,
    rule: DiscretionRule,
    inferred: Inferred,
    hold_states: bool,
) -> OptimalRates:
    model, processes = problem.target.model, problem.processes
    values = {name: jnp.asarray(x, float) for name, x in model.complete(parameters).items()}
    linear = model.equations.linearise(values)
    system, states = linear.system, model.equations.incidence.states
    paths, law, unknown, _, inference = inferred
    if hold_states:
        paths = processes.at_constant_size(paths, system)

    private = np.setdiff1d(np.arange(len(system.current)), rule_equations(model))
    response = jnp.zeros(len(system.current)).at[private].set(rule.shock[0])
    lagged = system.lagged[:, states]
    predetermined = paths.previous @ lagged.T + paths.shocks @ system.shock.T
    # In a process's equation that equals minus the current terms, and it is these that are held.
    rows = np.array(processes.equations, int)
    predetermined = predetermined.at[:, rows].set(-paths.variables @ system.current[rows].T)

    of_rate = law._replace(loading=(response @ lagged)[None], direct=law.direct[:1])
    trending = ~ignores(of_rate, unknown)[0]
    status = jnp.where((rule.status == Status.OK) & trending, int(Status.UNIT_ROOT), rule.status)
    slope = problem.scale.slope(linear)
    instrument = predetermined @ response
    if problem.aim is not None:
        # The rule holds for x - s, where s is the steady state at the inflation target.
        shift = problem.aim.shift(values)
        at_target = (system.lagged @ shift).at[rows].set(-system.current[rows] @ shift)
        instrument += shift[model.positions(model.policy.instruments)[0]] - at_target @ response
    rate = problem.scale.level(linear) + slope * instrument
    return OptimalRates(rate, rule.curvature[0, 0] / slope**2, inference, status)


class DifferentiatedRates(NamedTuple):
    """The optimal rates, and their derivatives by the name of the parameter."""

    rate: Float[np.ndarray, " quarter"]
    derivatives: dict[str, Float[np.ndarray, " quarter"]]


def differentiate_rates(
    problem: RateProblem, parameters: dict[str, float], *, smoothed: bool, hold_states: bool
) -> DifferentiatedRates:
    """The rates and their derivatives at concrete values, or an error that says why not."""
    names, vector = tuple(parameters), np.array(list(parameters.values()), float)
    options = {"names": names, "smoothed": smoothed, "hold_states": hold_states}
    jacobian, found = jax.device_get(_jacobian(problem, vector, effort=Effort.SURE, **options))
    if found.inference in (Status.REJECTED, Status.UNIT_ROOT):
        jacobian, found = jax.device_get(_jacobian(problem, vector, effort=Effort.NAMED, **options))
    derivatives = dict(zip(names, jacobian.T, strict=True))

    require_valid(problem.target, parameters, found.inference)
    status, place = Status(int(found.policy)), Place(problem.target.model.name)
    if status == Status.UNIT_ROOT:
        raise TinbergenError(
            "the optimal rate depends on the level of a trend, which the data do not give",
            "Write the loss in stationary variables, such as inflation and not the price level.",
            place,
        )
    if status == Status.OK and not np.isfinite([found.rate, *derivatives.values()]).all():
        status = Status.NOT_FINITE
    if status != Status.OK:
        cause = f"at the estimate there is no optimal policy under discretion: {status.cause}"
        raise TinbergenError(cause, status.fix, place)
    return DifferentiatedRates(found.rate, derivatives)


@partial(seldom, calls=2, static_argnames=("names", "smoothed", "hold_states", "effort"))
def _jacobian(
    problem: RateProblem, vector: Array, *, names: tuple[str, ...], **options: Any
) -> tuple[Float[Array, "quarter parameter"], OptimalRates]:
    def rates(vector: Array) -> tuple[Array, OptimalRates]:
        found = optimal_rates(problem, ParameterVector(vector, names), **options)
        return found.rate, found

    return jax.jacfwd(rates, has_aux=True)(vector)
