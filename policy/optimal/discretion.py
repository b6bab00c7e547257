"""Discretion: each quarter's choice is best given the rules that later quarters follow.

Those rules matter through two matrices on the states ``s``: the expectations ``E f(+1) = H s`` of
the forward variables, and the value ``s' P s``. Stacked, they are the outlook. Every function here
takes a game without discounting, as ``Game.undiscounted`` makes it.

There may be several equilibria. Value iteration steps back a quarter at a time, and so finds the
limit of finite horizons; policy iteration (Dennis, 2007) finds the one that Dynare reports.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.in_turn import in_turn
from tinbergen.numerics.kernels.kernel import NO_CHANGE, Arrays, Kernel
from tinbergen.numerics.kernels.stein import MARGIN, is_stable, solve_lyapunov
from tinbergen.numerics.solver.system import Incidence
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.game import (
    Fear,
    Game,
    Plan,
    Start,
    is_definite,
    is_regular,
    is_semidefinite,
)

Matrix = Float[Array, "_row _column"]
Flag = Bool[Array, ""]

# The damping of each attempt. Those after the first put a value on the final states, which mends
# an instrument that acts only with a lag, and a stock that would otherwise be left to explode.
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
    steps: Int[Array, ""]
    least_change: Float[Array, ""]
    stalled: Int[Array, ""]
    turned_negative: Flag
    finished: Flag


def plan_states(incidence: Incidence) -> tuple[int, ...]:
    """The lagged variables."""
    return tuple(incidence.states.tolist())


def solve_plan(game: Game, fear: Fear, start: Start) -> Plan:
    """The Markov-perfect equilibrium, by iteration; its derivatives are implicit."""
    system, incidence = game.system, game.system.incidence
    lagged, led = system.lagged[:, incidence.states], system.led[:, incidence.forward]
    conditions = game.conditions(fear)
    found = _fixed_point(incidence)(
        conditions, lagged, led, start.outlook, start.policy_iteration.reshape(1, 1)
    )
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
    return Plan(loading, direct, conditions, found.outlook, status, plan_states(incidence))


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
    return is_semidefinite(hessian) & is_definite(jnp.eye(len(fear)) - effect.T @ hessian @ effect)


def curvature(game: Game, plan: Plan) -> Float[Array, "instrument instrument"]:
    """S, such that moving the instruments by ``d`` for a quarter adds ``d' S d`` to the loss."""
    size, instruments = game.size, np.array(game.instruments)
    hessian, slopes = plan.conditions[:size, :size], plan.conditions[size:, :size]
    private = -linalg.solve(slopes[:, game.private], slopes[:, instruments])
    effect = jnp.eye(size)[:, instruments].at[game.private].set(private)
    return effect.T @ hessian @ effect


def _substitute(incidence: Incidence, outlook: Matrix, conditions: Matrix, led: Matrix) -> Matrix:
    """The quarter's first-order conditions, given the outlook."""
    size = incidence.current.shape[1]
    expectations, value = jnp.split(outlook, [len(incidence.forward)])
    selection = np.eye(len(conditions))[incidence.states]
    half = jnp.concatenate([selection.T[:size] @ value / 2, led @ expectations]) @ selection
    return conditions + half + half.T


def _respond(
    incidence: Incidence, outlook: Matrix, conditions: Matrix, lagged: Matrix, led: Matrix
) -> Matrix:
    """The unknowns' loading on the lagged states, given the outlook."""
    known = jnp.pad(lagged, ((incidence.current.shape[1], 0), (0, 0)))
    return -linalg.solve(_substitute(incidence, outlook, conditions, led), known)


def _earlier_outlook(incidence: Incidence, loading: Matrix, lagged: Matrix) -> Matrix:
    """The outlook a quarter before. By the envelope theorem, the shadow prices give the value."""
    value = lagged.T @ loading[incidence.current.shape[1] :]
    return jnp.concatenate([loading[incidence.forward], linalg.symmetrise(value)])


@lru_cache(maxsize=64)
def _fixed_point(incidence: Incidence) -> Kernel[_FixedPoint]:
    """The search, with the derivatives of the equation that it solves."""
    kernel = in_turn(lambda *matrices: _search(incidence, *matrices))

    def step(outlook: Matrix, conditions: Matrix, lagged: Matrix, led: Matrix) -> Matrix:
        loading = _respond(incidence, outlook, conditions, lagged, led)
        return _earlier_outlook(incidence, loading, lagged).ravel()

    @kernel.defjvp
    def differentiate(primals: Arrays, tangents: Arrays) -> tuple[_FixedPoint, _FixedPoint]:
        found = kernel(*primals)
        outlook, count = found.outlook, found.outlook.size
        primals, tangents = primals[:3], tangents[:3]
        feedback = jax.jacfwd(step)(outlook, *primals).reshape(count, count)
        first_round = jax.jvp(partial(step, outlook), primals, tangents)[1]
        change = linalg.inverse(np.eye(count) - feedback) @ first_round
        return found, _FixedPoint(change.reshape(outlook.shape), NO_CHANGE, NO_CHANGE)

    return kernel


def _search(
    incidence: Incidence,
    conditions: Matrix,
    lagged: Matrix,
    led: Matrix,
    first: Matrix,
    policy_iteration: Matrix,
) -> _FixedPoint:
    """Iterate on the outlook; where that gives no stable rule, try again with damping."""
    forward, states = len(incidence.forward), incidence.states
    final = np.eye(len(first), len(states), -forward)

    def attempt(carry: tuple[Array, Flag, _FixedPoint]) -> tuple[Array, Flag, _FixedPoint]:
        number, _, kept = carry
        for_ever = (policy_iteration[0, 0] > 0) & (number == 0)

        def update(outlook: Matrix) -> Matrix:
            loading = _respond(incidence, outlook, conditions, lagged, led)
            earlier = _earlier_outlook(incidence, loading, lagged)
            gain, transition = (earlier - outlook)[forward:], loading[states]
            later = lax.cond(for_ever, _later_gains, lambda *_: 0 * gain, gain, transition)
            return earlier.at[forward:].add(later)

        found = _iterate(update, jnp.where(number == 0, first, final), jnp.asarray(_STEP)[number])
        transition = _respond(incidence, found.outlook, conditions, lagged, led)[states]
        kept = _FixedPoint(
            jnp.where(kept.converged & ~found.converged, kept.outlook, found.outlook),
            kept.converged | found.converged,
            jnp.where(number == 0, found.turned_negative, kept.turned_negative),
        )
        return number + 1, found.converged & is_stable(transition, MARGIN), kept

    no = jnp.zeros((), bool)
    start = jnp.zeros((), int), no, _FixedPoint(first, no, no)
    return lax.while_loop(lambda carry: (carry[0] < len(_STEP)) & ~carry[1], attempt, start)[2]


def _later_gains(gain: Matrix, transition: Matrix) -> Matrix:
    """What a quarter's gain in value adds if it recurs in every later one; zero if not finite."""
    total, finite = solve_lyapunov(transition.T, gain)
    return jnp.where(finite, linalg.symmetrise(total - gain), 0.0)


def _iterate(
    update: Callable[[Matrix], Matrix], start: Matrix, step: Float[Array, ""]
) -> _FixedPoint:
    """Move by ``step`` of each update, for as long as the updates keep getting smaller."""
    rows, states = start.shape
    on_value = np.eye(rows, states, states - rows)

    def advance(now: _Iteration) -> _Iteration:
        move = update(now.outlook) - now.outlook
        change = jnp.max(jnp.abs(move) / (1 + jnp.abs(now.outlook)), initial=0.0)
        outlook = now.outlook + step * move
        stalled = jnp.where(change < now.least_change, 0, now.stalled + 1)
        least_change = jnp.minimum(change, now.least_change)
        patience = jnp.where(least_change < _ROUNDING, _PATIENCE / 20, _PATIENCE / step)
        finished = ~(change > _SETTLED) | (stalled > patience) | (now.steps > _MOST_ITERATIONS)
        negative = now.turned_negative | jnp.any(on_value * outlook < _NEGATIVE)
        return _Iteration(outlook, now.steps + 1, least_change, stalled, negative, finished)

    zero = jnp.zeros((), int)
    first = _Iteration(start, zero, jnp.asarray(np.inf), zero, zero > 0, zero > 0)
    last = lax.while_loop(lambda now: ~now.finished, advance, first)
    return _FixedPoint(last.outlook, last.least_change < _ROUNDING, last.turned_negative)
