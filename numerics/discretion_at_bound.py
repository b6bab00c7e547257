"""Optimal policy under discretion when the rate has a lower bound.

Today's choice moves the states that successors face, so there is no fixed response to wedges. Guess
the quarters at the bound, and go back from the unconstrained equilibrium. Given next quarter's
``x(+1) = P s + c`` and value ``s'Vs + 2k's``, with ``U = W + beta V``, a quarter solves::

    U x + beta k + (A0 + Ap P)' l - u v = 0        Am s(-1) + (A0 + Ap P) x + Ap c + B e = 0

where u picks the rate, and either the rate is at the bound or v is zero. Then keep the quarters
with ``v > 0``, add those in which the rate is below the bound, and repeat.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.bound import CHECKED, VIOLATION
from tinbergen.numerics.game import Game, Plan
from tinbergen.numerics.kernels.linalg import solve
from tinbergen.numerics.status import Status

_MOST_GUESSES = 50


class Course(NamedTuple):
    """The variables as deviations. They mean nothing unless the status is OK."""

    variables: Float[Array, "quarter variable"]
    status: Int[Array, ""]


class _Successors(NamedTuple):
    """``[P, c]`` and ``[V, k]``. The last column of each multiplies the number one."""

    rule: Float[Array, "variable state+1"]
    value: Float[Array, "state state+1"]


class _Guess(NamedTuple):
    at_bound: Bool[Array, " wedge"]
    variables: Float[Array, "quarter variable"]
    made: Int[Array, ""]
    is_verified: Bool[Array, ""]


def course_at_bound(
    game: Game,
    plan: Plan,
    start: Float[Array, " state"],
    shocks: Float[Array, " shock"],
    bound: Float[Array, ""],
    *,
    wedges: int,
    quarters: int,
) -> Course:
    """From the unconstrained ``plan``, with the bound as a deviation and shocks in quarter 0."""
    system, size, (rate,) = game.system, game.size, game.instruments
    picks = np.eye(size)[system.incidence.states]
    lagged, constant = system.lagged @ picks.T, np.eye(len(picks) + 1)[-1]
    one_more = ((0, 0), (0, 1))
    loading, prices = jnp.pad(plan.loading[:size], one_more), jnp.pad(plan.loading[size:], one_more)
    unconstrained = _Successors(loading, lagged.T @ prices)  # by the envelope theorem

    def earlier(later: _Successors, at_bound: Array, push: Array) -> tuple[_Successors, Array]:
        """The quarter before, and its multiplier v on the states and the number one."""
        weights = game.weights + game.discount * picks.T @ later.value[:, :-1] @ picks
        slope = game.discount * jnp.outer(picks.T @ later.value[:, -1], constant)
        current = system.current + system.led @ later.rule[:, :-1] @ picks
        given = jnp.column_stack([lagged, system.led @ later.rule[:, -1] + push])
        left = jnp.block([[weights, current.T], [current, jnp.zeros((len(current),) * 2)]])
        right = -jnp.vstack([slope, given])

        pinned_left = left.at[rate].set(jnp.where(at_bound, np.eye(len(left))[rate], left[rate]))
        pinned_right = right.at[rate].set(jnp.where(at_bound, bound * constant, right[rate]))
        solution = solve(pinned_left, pinned_right)
        rule = solution[:size]
        value = rule[:, :-1].T @ (weights @ rule + slope)
        return _Successors(rule, value), left[rate] @ solution - right[rate]

    def verify(guess: _Guess) -> _Guess:
        last = jnp.max(jnp.arange(wedges) * guess.at_bound)

        def back(steps: Array, carried: tuple) -> tuple:
            (later, rules), quarter = carried, last - steps
            push = jnp.where(quarter == 0, system.shock @ shocks, 0.0)
            now, multiplier = earlier(later, guess.at_bound[quarter], push)
            return now, rules.at[quarter].set(jnp.vstack([now.rule, multiplier]))

        usual = jnp.tile(jnp.pad(loading, ((0, 1), (0, 0))), (wedges + 1, 1, 1))
        _, rules = lax.fori_loop(0, last + 1, back, (unconstrained, usual))

        def forward(before: Array, quarter: Array) -> tuple[Array, Array]:
            now = rules[jnp.minimum(quarter, wedges)] @ jnp.append(before, 1.0)
            return picks @ now[:-1], now

        path = lax.scan(forward, start, jnp.arange(quarters))[1]
        stays, joins = path[:wedges, -1] > 0, path[:wedges, rate] < bound - VIOLATION
        at_bound = jnp.where(guess.at_bound, stays, joins)
        return _Guess(at_bound, path[:, :-1], guess.made + 1, jnp.all(at_bound == guess.at_bound))

    never = _Guess(
        jnp.zeros(wedges, bool), jnp.zeros((quarters, size)), jnp.array(0), jnp.array(False)
    )
    found = lax.while_loop(lambda now: ~now.is_verified & (now.made < _MOST_GUESSES), verify, never)
    holds = jnp.all(found.variables[: CHECKED * wedges, rate] >= bound - VIOLATION)
    status = jnp.where(holds, int(Status.OK), int(Status.ENDLESS_SPELL))
    return Course(found.variables, jnp.where(found.is_verified, status, int(Status.NOT_CONVERGED)))
