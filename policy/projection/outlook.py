"""A policy at one draw: its course with no bound and no surprise, and its response to both."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.models.equations import Parameters
from tinbergen.models.inflation_target import InflationTarget
from tinbergen.models.model import Model, scale_columns
from tinbergen.numerics.bound import CHECKED
from tinbergen.numerics.discretion_at_bound import course_at_bound
from tinbergen.numerics.extended_path import Economy, carried_states
from tinbergen.numerics.kernels.linalg import solve
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import ignores
from tinbergen.policy.bound.rule import Equilibrium, FollowRule
from tinbergen.policy.projection.baseline import Baseline, definitions, foreseen, misses
from tinbergen.policy.projection.policies import Optimise, Policy
from tinbergen.policy.projection.start import Start


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Projection:
    """What is the same at every draw.

    Attributes:
        shocks: Those of the first quarter, in their own units.
        target: The inflation target, if the policy aims at one.
        outputs: The variables to report.
        rate: The instrument.
        changes: The outputs that a baseline lacks, of which only the change is reported.
    """

    policy: Policy
    shocks: Float[np.ndarray, " shock"]
    damping: float = 1.0
    baseline: Baseline | None = None
    target: InflationTarget | None = None
    outputs: tuple[str, ...] = field(metadata={"static": True})
    rate: str = field(metadata={"static": True})
    changes: tuple[str, ...] = field(default=(), metadata={"static": True})
    horizon: int = field(metadata={"static": True})


class Point(NamedTuple):
    """What differs by draw.

    Attributes:
        rest: By variable, the levels from which the start is measured: the steady state under the
            estimated rule. None if that is the policy's own.
        bound: A level of the instrument, or minus infinity.
    """

    parameters: Parameters
    start: Start
    rest: Float[np.ndarray, "*draw variable"] | None
    bound: Float[np.ndarray, "*draw"]


class Outlook(NamedTuple):
    """A policy at one draw.

    Attributes:
        course: The levels of the outputs and, last, of the rate.
        rate: Its level again, for as long as the bound is checked from any quarter.
        spread: The economy's first states, by standard normal.
        sizes: The shocks in their own units, by standard normal.
    """

    economy: Economy
    course: Float[Array, "quarter output+1"]
    rate: Float[Array, " quarter+checked"]
    steady_rate: Float[Array, ""]
    spread: Float[Array, "state cause"]
    sizes: Float[Array, "shock shock"]
    has_equilibrium: Bool[Array, ""]
    """Without the bound. The status also covers that of discretion with it."""
    status: Int[Array, ""]


def outlook_at(
    projection: Projection, point: Point, *, wedges: int, bounded: bool, effort: Effort
) -> Outlook:
    """With this many wedges. Discretion has none, so if it is ``bounded`` its course already is."""
    policy, model = projection.policy, projection.policy.model
    size, quarters = len(model.equations.variables), projection.horizon + CHECKED * wedges
    steady_state, system = model.linearise({**point.parameters, **unit_shocks(model)})
    values = model.complete(point.parameters)
    levels, shift = _steady_levels(projection, point, steady_state, system)
    before, (rate,) = point.start.mean - shift, model.positions((projection.rate,))

    if bounded and isinstance(policy, Optimise):
        game, bound = policy.game(system, values), point.bound - levels[rate]
        solved, plan = policy.discretion(game)
        given = before[system.incidence.states], jnp.asarray(projection.shocks), bound
        deviations, at_bound = course_at_bound(game, plan, *given, wedges=wedges, quarters=quarters)
    else:
        solved = policy.solve(system, values, effort).damped(projection.damping)
        deviations = _unbounded(projection, solved, system, levels, before, quarters)[:, :size]
        at_bound = jnp.array(int(Status.OK))
    status = jnp.where(jnp.isfinite(levels).all(), solved.status, int(Status.NOT_FINITE))

    is_level = ~np.isin(model.equations.variables, projection.changes)
    course, rows = levels * is_level + deviations, model.positions(projection.outputs)
    if point.start.unknown is not None:
        unknown = (solved.origin @ point.start.unknown)[solved.system.incidence.states]
        course = jnp.where(ignores(solved.law, unknown @ unknown.T)[:size], course, jnp.nan)
    states = carried_states(len(solved.origin), solved.system.incidence.states, rate)
    return Outlook(
        economy=Economy.of(*solved.matrices(wedges), states, lambda matrix: matrix[rows]),
        course=course[: projection.horizon, np.append(rows, rate)],
        rate=course[:, rate],
        steady_rate=levels[rate],
        spread=states @ solved.origin @ point.start.spread,
        sizes=scale_columns(jnp.eye(len(model.shocks)), model.shocks, values),
        has_equilibrium=status == Status.OK,
        status=jnp.where(status == Status.OK, at_bound, status).astype(int),
    )


def unit_shocks(model: Model) -> dict[str, float]:
    """The values at which the model's independent standard shocks are its shocks as written."""
    sizes = {name: 1.0 for name in model.parameter_names if name.startswith("stderr ")}
    return sizes | {name: 0.0 for name in model.parameter_names if name.startswith("corr ")}


def _steady_levels(
    projection: Projection, point: Point, steady_state: Array, system: LinearSystem
) -> tuple[Array, Array]:
    """Where each variable comes to rest under the policy, and how far that is from ``point.rest``.

    They differ under an inflation target, or if a coefficient of the rule moves the steady state.
    """
    if point.rest is None and projection.target is None:
        return steady_state, jnp.zeros_like(steady_state)
    model, rest = projection.policy.model, steady_state if point.rest is None else point.rest
    own = model.positions(model.variables)
    moved = (steady_state - rest)[own]
    if target := projection.target:
        moved += target.shift(point.parameters)[target.model.positions(model.variables)]
    shift = jnp.zeros_like(steady_state).at[own].set(moved)
    if steps := definitions(projection.policy, own):
        rows, columns = np.array(steps).T
        long_run = (system.lagged + system.current + system.led)[rows]
        shift = shift.at[columns].set(-solve(long_run[:, columns], long_run @ shift))
    return rest + shift, shift


def _unbounded(
    projection: Projection,
    solved: Equilibrium,
    system: LinearSystem,
    levels: Array,
    before: Array,
    quarters: int,
) -> Float[Array, "quarter unknown"]:
    """Deviations from the start or, with a baseline, the table plus the response from nothing."""
    law, states, origin = solved.law, solved.system.incidence.states, solved.origin
    pushes = jnp.zeros((quarters, len(origin))).at[0].set(law.direct @ projection.shocks)
    table, first = jnp.zeros_like(pushes), origin @ before
    if baseline := projection.baseline:
        assert solved.wedges is not None
        whole = baseline.deviations(system, levels, before, quarters) @ origin.T
        terms = misses(solved.system, whole, first) * _responding(projection.policy, len(origin))
        pushes += foreseen(solved.wedges, terms)[:quarters]
        is_level = ~np.isin(projection.policy.model.equations.variables, projection.changes)
        table, first = whole[:quarters] * (origin @ is_level), jnp.zeros_like(first)

    def step(lagged: Array, push: Array) -> tuple[Array, Array]:
        now = law.loading @ lagged + push
        return now[states], now

    return table + lax.scan(step, first[states], pushes)[1]


def _responding(policy: Policy, size: int) -> np.ndarray:
    """The equations whose misses on a baseline count: the rule, or the planner's first block."""
    if isinstance(policy, FollowRule):
        return np.isin(np.arange(size), policy.rule_rows)
    return np.arange(size) < len(policy.model.equations.variables)
