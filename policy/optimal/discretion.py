"""Discretion: each quarter's choice is best given the rules that later quarters follow.

Those rules matter through two matrices on the states ``s``: the expectations ``E f(+1) = H s`` of
the forward variables, and the value ``s' P s``. Stacked, they are the outlook. Every function here
takes a game without discounting, as ``Game.undiscounted`` makes it.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics import lanes, linalg
from tinbergen.numerics.kernel import NO_CHANGE, Arrays, Kernel
from tinbergen.numerics.lanes import Flag, Matrix, Scalar, largest, product, transpose
from tinbergen.numerics.status import Status
from tinbergen.numerics.stein import MARGIN, is_stable, powers_vanish
from tinbergen.numerics.system import Incidence
from tinbergen.policy.optimal.game import Fear, Game, Plan, is_definite, is_regular, is_semidefinite

# The first attempt is backward induction from a last quarter. A value on the final states mends
# an instrument that acts only with a lag, and a stock that would otherwise be left to explode.
_FINAL_VALUE = np.array([0.0, 1.0, 1.0])
_STEP = np.array([1.0, 0.5, 0.1])

_SETTLED = 1e-12
_ROUNDING = 1e-9
_NEGATIVE = -1e-6
_PATIENCE = 300
_MOST_ITERATIONS = 50_000


class _FixedPoint(NamedTuple):
    outlook: Matrix
    converged: Flag
    turned_negative: Flag
    """Backward induction met a negative value, as it does once it has passed through a pole."""


class _Iteration(NamedTuple):
    outlook: Matrix
    count: Int[Array, "*lane"]
    least_change: Scalar
    stalled: Int[Array, "*lane"]
    turned_negative: Flag
    finished: Flag


def plan_states(incidence: Incidence) -> tuple[int, ...]:
    """The lagged variables."""
    return tuple(incidence.states.tolist())


def solve_plan(game: Game, fear: Fear) -> Plan:
    """The Markov-perfect equilibrium, by iteration; its derivatives are implicit."""
    system, incidence = game.system, game.system.incidence
    lagged, led = system.lagged[:, incidence.states], system.led[:, incidence.forward]
    conditions = game.conditions(fear)
    found = _fixed_point(incidence)(conditions, lagged, led)
    conditions = _substitute(incidence, found.outlook, conditions, led)
    known = jnp.pad(jnp.hstack([lagged, system.shock]), ((game.size, 0), (0, 0)))
    loading, direct = jnp.split(-linalg.solve(conditions, known), [lagged.shape[1]], axis=1)
    failures = {
        Status.BREAKDOWN: ~found.converged & found.turned_negative,
        Status.UNDECIDED: ~is_regular(conditions),
        Status.NOT_CONVERGED: ~found.converged,
        Status.EXPLOSIVE: ~is_stable(loading[incidence.states], MARGIN),
    }
    status = jnp.select(list(failures.values()), list(map(int, failures)), int(Status.OK))
    return Plan(loading, direct, conditions, status, plan_states(incidence))


def is_bounded(game: Game, fear: Fear, rational: Plan, robust: Plan) -> Bool[Array, ""]:
    """Whether the value is never negative and, given the instruments, concave in the distortions.

    Where the equations cannot hold with the instruments fixed, policy answers the distortions.
    """
    size, private, conditions = game.size, game.private, robust.conditions
    hessian, slopes = conditions[:size, :size], conditions[size:, private]
    push = game.distortion * jnp.sqrt(fear)
    given = jnp.zeros((size, len(fear))).at[private].set(linalg.solve(slopes, push))
    answered = linalg.solve(conditions.at[size:, size:].set(0), jnp.pad(push, ((size, 0), (0, 0))))
    effect = jnp.where(is_regular(slopes), given, answered[:size])
    return is_semidefinite(hessian) & is_definite(np.eye(len(fear)) - effect.T @ hessian @ effect)


def curvature(game: Game, plan: Plan) -> Float[Array, "instrument instrument"]:
    """S, such that moving the instruments by ``d`` for a quarter adds ``d' S d`` to the loss."""
    size, instruments = game.size, np.array(game.instruments)
    hessian, slopes = plan.conditions[:size, :size], plan.conditions[size:, :size]
    private = -linalg.solve(slopes[:, game.private], slopes[:, instruments])
    effect = jnp.eye(size)[:, instruments].at[game.private].set(private)
    return effect.T @ hessian @ effect


def _substitute(incidence: Incidence, outlook: Matrix, conditions: Matrix, led: Matrix) -> Matrix:
    """The quarter's first-order conditions, given the outlook."""
    states, (equations, size) = incidence.states, incidence.current.shape
    expectations, value = jnp.split(outlook, [len(incidence.forward)])
    # Adding a matrix and its transpose keeps the result symmetric.
    below = jnp.concatenate([value / 2, product(led, expectations)])
    half = _placed(below, (*states, *range(size, size + equations)), size + equations)
    half = transpose(_placed(transpose(half), tuple(states), size + equations))
    return conditions + half + transpose(half)


def _placed(rows: Matrix, positions: tuple[int, ...], count: int) -> Matrix:
    """A matrix of ``count`` rows that has these at their positions, and zeros elsewhere."""
    source = np.full(count, len(rows))
    source[list(positions)] = np.arange(len(rows))
    return jnp.concatenate([rows, jnp.zeros((1, *rows.shape[1:]))])[source]


def _respond(
    incidence: Incidence,
    solve: Callable[[Matrix, Matrix], Matrix],
    outlook: Matrix,
    conditions: Matrix,
    lagged: Matrix,
    led: Matrix,
) -> Matrix:
    """The unknowns' loading on the lagged states, given the outlook."""
    above = jnp.zeros((incidence.current.shape[1], *lagged.shape[1:]))
    matrix = _substitute(incidence, outlook, conditions, led)
    return solve(matrix, jnp.concatenate([above, -lagged]))


def _earlier_outlook(incidence: Incidence, loading: Matrix, lagged: Matrix) -> Matrix:
    """The outlook a quarter before. By the envelope theorem, the shadow prices give the value."""
    value = product(transpose(lagged), loading[incidence.current.shape[1] :])
    return jnp.concatenate([loading[incidence.forward], (value + transpose(value)) / 2])


@lru_cache(maxsize=64)
def _fixed_point(incidence: Incidence) -> Kernel[_FixedPoint]:
    kernel = Kernel(lambda *matrices: _search(incidence, *matrices))

    def step(outlook: Matrix, conditions: Matrix, lagged: Matrix, led: Matrix) -> Matrix:
        loading = _respond(incidence, linalg.solve, outlook, conditions, lagged, led)
        return _earlier_outlook(incidence, loading, lagged).ravel()

    @kernel.defjvp
    def differentiate(primals: Arrays, tangents: Arrays) -> tuple[_FixedPoint, _FixedPoint]:
        found = kernel(*primals)
        outlook, count = found.outlook, found.outlook.size
        feedback = jax.jacfwd(step)(outlook, *primals).reshape(count, count)
        first_round = jax.jvp(partial(step, outlook), primals, tangents)[1]
        change = linalg.inverse(np.eye(count) - feedback) @ first_round
        return found, _FixedPoint(change.reshape(outlook.shape), NO_CHANGE, NO_CHANGE)

    return kernel


def _search(incidence: Incidence, conditions: Matrix, lagged: Matrix, led: Matrix) -> _FixedPoint:
    """Iterate on the outlook; where that gives no stable rule, try again with damping."""
    forward, states = len(incidence.forward), len(incidence.states)
    final = lanes.spread(np.eye(forward + states, states, -forward), conditions)
    no = jnp.zeros(conditions.shape[2:], bool)

    def respond(outlook: Matrix) -> Matrix:
        return _respond(incidence, _eliminate, outlook, conditions, lagged, led)

    def attempt(carry: tuple[Array, Flag, _FixedPoint]) -> tuple[Array, Flag, _FixedPoint]:
        number, done, kept = carry
        found = _iterate(
            lambda outlook: _earlier_outlook(incidence, respond(outlook), lagged),
            jnp.asarray(_FINAL_VALUE)[number] * final,
            jnp.asarray(_STEP)[number],
            ~done,
        )
        stable = powers_vanish(respond(found.outlook)[incidence.states] / MARGIN, found.converged)
        outlook = jnp.where(done | (kept.converged & ~found.converged), kept.outlook, found.outlook)
        negative = kept.turned_negative | (found.turned_negative & ~done & (number == 0))
        kept = _FixedPoint(outlook, kept.converged | (found.converged & ~done), negative)
        return number + 1, done | (found.converged & stable), kept

    def unfinished(carry: tuple[Array, Flag, _FixedPoint]) -> Array:
        return (carry[0] < len(_STEP)) & ~jnp.all(carry[1])

    start = jnp.zeros((), int), no, _FixedPoint(final, no, no)
    return lax.while_loop(unfinished, attempt, start)[2]


def _eliminate(matrix: Matrix, right: Matrix) -> Matrix:
    return lanes.eliminate(matrix, right).solution


def _iterate(
    update: Callable[[Matrix], Matrix], start: Matrix, step: Float[Array, ""], wanted: Flag
) -> _FixedPoint:
    """Move by ``step`` of each update, for as long as the updates keep getting smaller."""
    on_value = lanes.spread(np.eye(*start.shape[:2], start.shape[1] - len(start)), start)

    def advance(now: _Iteration) -> _Iteration:
        move = update(now.outlook) - now.outlook
        change = largest(move / (1 + jnp.abs(now.outlook)))
        outlook = now.outlook + step * move
        stalled = jnp.where(change < now.least_change, 0, now.stalled + 1)
        least_change = jnp.minimum(change, now.least_change)
        patience = jnp.where(least_change < _ROUNDING, _PATIENCE / 20, _PATIENCE / step)
        finished = ~(change > _SETTLED) | (stalled > patience) | (now.count > _MOST_ITERATIONS)
        negative = now.turned_negative | jnp.any(on_value * outlook < _NEGATIVE, axis=(0, 1))
        then = _Iteration(outlook, now.count + 1, least_change, stalled, negative, finished)
        return jax.tree.map(partial(jnp.where, now.finished), now, then)

    zero = jnp.zeros(wanted.shape, int)
    first = _Iteration(start, zero, zero + np.inf, zero, zero > 0, ~wanted)
    last = lax.while_loop(lambda now: ~jnp.all(now.finished), advance, first)
    return _FixedPoint(last.outlook, last.least_change < _ROUNDING, last.turned_negative)
