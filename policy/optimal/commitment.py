"""Commitment: the first-order conditions form a rational-expectations system of their own.

With shadow prices ``p`` on the game's equations, the system in ``(x, p)`` is

    led' p(-1)   + W x       + current' p + lagged' E p(+1)             = 0
    lagged x(-1) + current x + distortion v + led E x(+1)    + shock e  = 0,

equations 34 to 36 of Dennis, Leitemo and Söderström (2006). Its matrix on the leads is the
transpose of that on the lags, as every function here takes a game from ``Game.undiscounted``.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from tinbergen.numerics.game import Fear, Game, Plan, Start, is_definite, rounding_error
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Incidence, LinearSystem


def plan_states(incidence: Incidence) -> tuple[int, ...]:
    """The lagged variables, then the shadow prices of the equations that look ahead."""
    promises = incidence.current.shape[1] + np.flatnonzero(incidence.led.any(axis=1))
    return (*incidence.states.tolist(), *promises.tolist())


def first_order_conditions(game: Game, fear: Fear) -> LinearSystem:
    """That system."""
    system, incidence = game.system, game.system.incidence
    x, p = np.s_[: game.size], np.s_[game.size :]
    current = game.conditions(fear)
    lagged = jnp.zeros(current.shape).at[p, x].set(system.lagged).at[x, p].set(system.led.T)
    is_lagged = np.zeros(current.shape, bool)
    is_lagged[p, x] = incidence.lagged
    is_lagged[x, p] = incidence.led.T
    below_x = ((game.size, 0), (0, 0))
    is_shocked = np.pad(incidence.shock, below_x)
    pattern = Incidence(is_lagged, np.ones_like(is_lagged), is_lagged.T, is_shocked)

    shock = jnp.pad(system.shock, below_x)
    return LinearSystem(lagged, current, lagged.T, shock, pattern)


def solve_plan(game: Game, fear: Fear, start: Start) -> Plan:
    """Its stable solution. That is unique, so ``start`` is only handed on."""
    system = first_order_conditions(game, fear)
    law, status = solve(system)
    conditions = system.current.at[:, system.incidence.states].add(system.led @ law.loading)
    states = plan_states(game.system.incidence)
    return Plan(law.loading, law.direct, conditions, start.outlook, status, states)


def is_bounded(game: Game, fear: Fear, rational: Plan, robust: Plan) -> Bool[Array, ""]:
    """Whether ``robust`` is the distortions' maximum, and not merely a stationary point.

    Let M be the rational plan's conditions and ``M + L L'`` the robust plan's. L must be real,
    since fear cannot lower the value function, and ``I + L' M^-1 L`` positive definite, so that
    the two have the same inertia. Backward induction from the rational plan then stays between
    them, and so the distortions face a concave problem at every horizon.
    """
    # M is lowered by its rounding error, so that a singular L L' still has a Cholesky factor.
    rounding = rounding_error(abs(robust.conditions) + abs(rational.conditions))
    lowered = rational.conditions - rounding
    root = linalg.cholesky(robust.conditions - lowered)
    return is_definite(jnp.eye(len(root)) + root.T @ linalg.solve(lowered, root))
