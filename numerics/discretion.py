"""Discretion: each quarter's choice is best given the rules that later quarters follow.

Those rules matter through two matrices on the states ``s``: the expectations ``E f(+1) = H s`` of
the forward variables, and the value ``s' P s``. Stacked, they are the *outlook*. Given it, the
quarter's variables ``x`` and shadow prices ``p`` solve, with P and H placed at the states,

    (W + P) x + (current + led H)' p = 0
    (current + led H) x + distortion v = -lagged s(-1) - shock e.

Their loadings on ``s(-1)`` give the outlook of the quarter before: H is that of ``f``, and P is
``lagged'`` times that of ``p``, by the envelope theorem. An equilibrium is a fixed point, as in
equations 46 to 51 of Dennis, Leitemo and Söderström (2006), which solve the instruments out.
Every function here takes a game from ``Game.undiscounted``.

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

from tinbergen.numerics.game import (
    Fear,
    Game,
    Plan,
    Start,
    is_definite,
    is_semidefinite,
)
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.kernel import NO_CHANGE, Arrays, Kernel, in_turn
from tinbergen.numerics.kernels.stein import MARGIN, is_stable, solve_lyapunov
from tinbergen.numerics.solver.system import Incidence
from tinbergen.numerics.status import Status

Matrix = Float[Array, "_row _column"]
Flag = Bool[Array, ""]

# The damping of each attempt. Those after the first put a value on the final states, which mends
# an instrument that acts only with a lag, and a stock that would otherwise be left to explode.
_DAMPING = np.array([1.0, 0.5, 0.1])

_SETTLED = 1e-12  # a relative change that ends the iteration at once
_ROUNDING = 1e-9  # one that counts as converged, if it will get no smaller
_NEGATIVE = -1e-6
_PATIENCE = 300  # undamped steps that may pass without a new least change
_MOST_ITERATIONS = 50_000


class _FixedPoint(NamedTuple):
    outlook: Matrix
    converged: Flag
    turned_negative: Flag
    """Backward induction met a negative value, as it does once it has passed through a pole."""


class _Attempts(NamedTuple):
    made: Int[Array, ""]
    succeeded: Flag
    best: _FixedPoint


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
    lagged = system.lagged[:, incidence.states]
    led = system.led[:, incidence.forward]
    conditions = game.conditions(fear)
    policy_iteration = start.policy_iteration.reshape(1, 1)  # a kernel takes only matrices
    found = _fixed_point(incidence)(conditions, lagged, led, start.outlook, policy_iteration)

    conditions = _substitute(incidence, found.outlook, conditions, led)
    predetermined = jnp.pad(jnp.hstack([lagged, system.shock]), ((game.size, 0), (0, 0)))
    rule = -linalg.solve(conditions, predetermined)
    loading, direct = jnp.split(rule, [len(incidence.states)], axis=1)
    failures = {
        Status.BREAKDOWN: ~found.converged & found.turned_negative,
        Status.UNDECIDED: ~linalg.is_regular(conditions),
        Status.NOT_CONVERGED: ~found.converged,
        Status.EXPLOSIVE: ~is_stable(loading[incidence.states], MARGIN),
    }
    status = jnp.select(list(failures.values()), list(map(int, failures)), int(Status.OK))
    return Plan(loading, direct, conditions, found.outlook, status, plan_states(incidence))


def is_bounded(game: Game, fear: Fear, rational: Plan, robust: Plan) -> Bool[Array, ""]:
    """Whether the value is never negative and, given the instruments, concave in the distortions.

    If a unit of each ``v / sqrt(fear)`` moves ``x`` by ``effect``, the distortions' problem is
    concave when ``I - effect' (W + P) effect`` is positive definite. Where the equations cannot
    hold with the instruments fixed, the effect includes policy's answer.
    """
    size, private, conditions = game.size, game.private, robust.conditions
    hessian = conditions[:size, :size]
    jacobian = conditions[size:, private]
    push = game.distortion * jnp.sqrt(fear)

    unanswered = jnp.zeros((size, len(fear))).at[private].set(linalg.solve(jacobian, push))
    undistorted = conditions.at[size:, size:].set(0)
    answered = linalg.solve(undistorted, jnp.pad(push, ((size, 0), (0, 0))))[:size]
    effect = jnp.where(linalg.is_regular(jacobian), unanswered, answered)
    concave = is_definite(jnp.eye(len(fear)) - effect.T @ hessian @ effect)
    return is_semidefinite(hessian) & concave


def curvature(game: Game, plan: Plan) -> Float[Array, "instrument instrument"]:
    """S, such that moving the instruments by ``d`` for a quarter adds ``d' S d`` to the loss."""
    size, instruments = game.size, np.array(game.instruments)
    hessian = plan.conditions[:size, :size]
    jacobian = plan.conditions[size:, :size]
    on_private = -linalg.solve(jacobian[:, game.private], jacobian[:, instruments])
    effect = jnp.eye(size)[:, instruments].at[game.private].set(on_private)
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
    predetermined = jnp.pad(lagged, ((incidence.current.shape[1], 0), (0, 0)))
    return -linalg.solve(_substitute(incidence, outlook, conditions, led), predetermined)


def _earlier_outlook(incidence: Incidence, loading: Matrix, lagged: Matrix) -> Matrix:
    """The outlook of the quarter before one with this loading."""
    value = lagged.T @ loading[incidence.current.shape[1] :]
    return jnp.concatenate([loading[incidence.forward], linalg.symmetrise(value)])


@lru_cache(maxsize=64)
def _fixed_point(incidence: Incidence) -> Kernel[_FixedPoint]:
    """The search for ``outlook = step(outlook, a)``, where ``a`` stands for the game's matrices.

    By the implicit function theorem, ``d outlook = (I - d step/d outlook)^-1 (d step/d a) da``.
    """
    kernel = in_turn(lambda *matrices: _search(incidence, *matrices))

    def step(outlook: Matrix, conditions: Matrix, lagged: Matrix, led: Matrix) -> Matrix:
        loading = _respond(incidence, outlook, conditions, lagged, led)
        return _earlier_outlook(incidence, loading, lagged).ravel()

    @kernel.defjvp
    def differentiate(primals: Arrays, tangents: Arrays) -> tuple[_FixedPoint, _FixedPoint]:
        found = kernel(*primals)
        outlook, count = found.outlook, found.outlook.size
        primals, tangents = primals[:3], tangents[:3]  # the start does not move the fixed point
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
    states = incidence.states
    value_rows = np.s_[len(incidence.forward) :]
    unit_value = np.eye(len(first), len(states), -len(incidence.forward))

    def attempt(attempts: _Attempts) -> _Attempts:
        is_first = attempts.made == 0
        for_ever = (policy_iteration[0, 0] > 0) & is_first

        def update(outlook: Matrix) -> Matrix:
            loading = _respond(incidence, outlook, conditions, lagged, led)
            earlier = _earlier_outlook(incidence, loading, lagged)
            gain = (earlier - outlook)[value_rows]
            later = lax.cond(for_ever, _later_gains, lambda *_: 0 * gain, gain, loading[states])
            return earlier.at[value_rows].add(later)

        start = jnp.where(is_first, first, unit_value)
        found = _iterate(update, start, jnp.asarray(_DAMPING)[attempts.made])
        transition = _respond(incidence, found.outlook, conditions, lagged, led)[states]
        succeeded = found.converged & is_stable(transition, MARGIN)
        best = attempts.best
        best = _FixedPoint(
            jnp.where(best.converged & ~found.converged, best.outlook, found.outlook),
            best.converged | found.converged,
            jnp.where(is_first, found.turned_negative, best.turned_negative),
        )
        return _Attempts(attempts.made + 1, succeeded, best)

    def may_try_again(attempts: _Attempts) -> Flag:
        return (attempts.made < len(_DAMPING)) & ~attempts.succeeded

    no = jnp.zeros((), bool)
    none = _Attempts(jnp.zeros((), int), no, _FixedPoint(first, no, no))
    return lax.while_loop(may_try_again, attempt, none).best


def _later_gains(gain: Matrix, transition: Matrix) -> Matrix:
    """What a quarter's gain in value adds if it recurs in every later one; zero if not finite."""
    total, finite = solve_lyapunov(transition.T, gain)
    return jnp.where(finite, linalg.symmetrise(total - gain), 0.0)


def _iterate(
    update: Callable[[Matrix], Matrix], start: Matrix, damping: Float[Array, ""]
) -> _FixedPoint:
    """Move by this share of each update, for as long as the updates keep getting smaller."""
    rows, states = start.shape
    value_diagonal = np.eye(rows, states, states - rows)

    def advance(now: _Iteration) -> _Iteration:
        move = update(now.outlook) - now.outlook
        outlook = now.outlook + damping * move
        negative = now.turned_negative | jnp.any(value_diagonal * outlook < _NEGATIVE)

        change = jnp.max(jnp.abs(move) / (1 + jnp.abs(now.outlook)), initial=0.0)
        least_change = jnp.minimum(change, now.least_change)
        stalled = jnp.where(change < now.least_change, 0, now.stalled + 1)
        patience = jnp.where(least_change < _ROUNDING, _PATIENCE / 20, _PATIENCE / damping)
        settled_or_nan = ~(change > _SETTLED)
        finished = settled_or_nan | (stalled > patience) | (now.steps > _MOST_ITERATIONS)
        return _Iteration(outlook, now.steps + 1, least_change, stalled, negative, finished)

    zero, no = jnp.zeros((), int), jnp.zeros((), bool)
    first = _Iteration(start, zero, jnp.asarray(np.inf), zero, no, no)
    last = lax.while_loop(lambda now: ~now.finished, advance, first)
    return _FixedPoint(last.outlook, last.least_change < _ROUNDING, last.turned_negative)
