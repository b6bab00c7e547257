"""Commitment: the first-order conditions form a rational-expectations system of their own.

Every function here takes a game without discounting, as ``Game.undiscounted`` makes it.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Incidence, LinearSystem
from tinbergen.policy.optimal.game import Fear, Game, Plan, Start, is_definite, rounding_error


def plan_states(incidence: Incidence) -> tuple[int, ...]:
    """The lagged variables, then the shadow prices of the equations that look ahead."""
    promises = incidence.current.shape[1] + np.flatnonzero(incidence.led.any(axis=1))
    return (*incidence.states.tolist(), *promises.tolist())


def solve_plan(game: Game, fear: Fear, start: Start) -> Plan:
    """Solve the equations together with ``W x + led' p(-1) + current' p + lagged' p(+1) = 0``."""
    system, size, before = game.system, game.size, game.system.incidence
    count = size + len(system.current)
    lagged = jnp.zeros((count, count)).at[size:, :size].set(system.lagged)
    lagged = lagged.at[:size, size:].set(system.led.T)
    mask = np.zeros((count, count), bool)
    mask[size:, :size], mask[:size, size:] = before.lagged, before.led.T
    above = ((size, 0), (0, 0))
    incidence = Incidence(mask, np.ones_like(mask), mask.T, np.pad(before.shock, above))
    current = game.conditions(fear)
    law, status = solve(
        LinearSystem(lagged, current, lagged.T, jnp.pad(system.shock, above), incidence)
    )
    conditions = current.at[:, incidence.states].add(lagged.T @ law.loading)
    return Plan(law.loading, law.direct, conditions, start.outlook, status, plan_states(before))


def is_bounded(game: Game, fear: Fear, rational: Plan, robust: Plan) -> Bool[Array, ""]:
    """Whether ``robust`` is the distortions' maximum, and not merely a stationary point.

    Let M be the rational plan's conditions and ``M + L L'`` the robust plan's. L must be real,
    since fear cannot lower the value function, and ``I + L' M^-1 L`` positive definite, so that
    the two have the same inertia. Backward induction from the rational plan then stays between
    them, and so the distortions face a concave problem at every horizon.
    """
    lowered = rational.conditions - rounding_error(
        abs(robust.conditions) + abs(rational.conditions)
    )
    root = linalg.cholesky(robust.conditions - lowered)
    return is_definite(jnp.eye(len(root)) + root.T @ linalg.solve(lowered, root))
