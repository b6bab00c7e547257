"""The first-order solution of a rational-expectations system, its verdict and its derivatives."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels.kernel import (
    NO_CHANGE,
    Arrays,
    Kernel,
    anywhere,
    in_turn,
    twinned,
)
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.kernels.stein import MARGIN, solve_stein
from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.native.calls import INTEGER, Native, real
from tinbergen.numerics.solver.doubling import find_solution, restarts
from tinbergen.numerics.solver.roots import count_stable_roots, inner_projector
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem
from tinbergen.numerics.solver.units import solve_in_units
from tinbergen.numerics.status import Status

_WHOLE_WITHIN = 0.01  # of a count of roots, which is the trace of a projector
_PASSES = {Effort.QUICK: 1, Effort.SURE: 4, Effort.NAMED: 4}


class _WithInverse(NamedTuple):
    """The solution, and the ``M(X)^-1`` that its derivatives need."""

    solution: Solution
    inverse: Square


def solve(system: LinearSystem, effort: Effort = Effort.SURE) -> Solution:
    """The unique solution with no explosive root, if there is one. Unit roots are allowed.

    The law's outputs are all the variables, and its states are ``system.incidence.states``.
    """
    return solve_in_units(_solver(system.incidence, effort), system)


def solve_on_host(system: LinearSystem, effort: Effort = Effort.SURE) -> Solution:
    """The same for concrete matrices, in NumPy arrays. The native solver compiles nothing."""
    return solve_in_units(_solver(system.incidence, effort).on_host, system, np)


def solver_constants(incidence: Incidence, effort: Effort) -> tuple[Any, ...]:
    """The operands that ``read_plan`` of solve.h takes."""
    passes = _PASSES[effort]
    guesses = np.concatenate(restarts(incidence, passes))
    return incidence.states, incidence.forward, passes, guesses, effort is Effort.NAMED


@lru_cache(maxsize=64)
def _solver(incidence: Incidence, effort: Effort) -> Kernel[Solution]:
    search = Kernel(partial(find_solution, incidence=incidence, passes=_PASSES[effort]))
    name = in_turn(partial(_name_failure, incidence))
    states, forward = incidence.states, incidence.forward

    def in_jax(lagged: Square, current: Square, led: Square, shock: Array) -> _WithInverse:
        matrices = lagged, current, led, shock
        inverse, sound, stable = search(lagged[:, states], current, led[:, forward])
        law = _law(incidence, -inverse @ jnp.hstack([lagged[:, states], shock]))

        finite = jnp.all(jnp.array([jnp.isfinite(matrix).all() for matrix in matrices]))
        status = jnp.where(sound & stable, Status.OK, Status.REJECTED)
        status = jnp.where(finite, status, Status.NOT_FINITE).astype(int)
        if effort is Effort.NAMED:
            rejected = status == Status.REJECTED
            evidence = *matrices, law.transition, sound
            cause = lax.cond(anywhere(rejected), name, lambda *_: status, *evidence)
            status = jnp.where(rejected, cause, status)
        return _WithInverse(Solution(law, status), inverse)

    def shapes(*matrices: tuple[int, int]) -> _WithInverse:
        (size, shocks), count = matrices[-1], len(states)
        law = LawOfMotion(*(real(m, n) for m in (count, size) for n in (count, shocks)))
        return _WithInverse(Solution(law, INTEGER), real(size, size))

    constants = solver_constants(incidence, effort)
    whole = twinned(in_jax, Native("solve", shapes, *constants))
    whole.defjvp(partial(_differentiate, whole, incidence))
    brief = Native("solve", lambda *matrices: shapes(*matrices).solution, *constants)
    return twinned(lambda *matrices: whole(*matrices).solution, brief)


def _law(incidence: Incidence, rule: Float[Array, "variable state_and_shock"]) -> LawOfMotion:
    """From the decision rule in ``x = rule @ [s(-1), e]``."""
    states = incidence.states
    loading, direct = jnp.split(rule, [len(states)], axis=1)
    return LawOfMotion(loading[states], direct[states], loading, direct)


def _differentiate(
    kernel: Kernel[_WithInverse], incidence: Incidence, primals: Arrays, tangents: Arrays
) -> tuple[_WithInverse, _WithInverse]:
    """Differentiate the equations that the solution satisfies, not the search for it.

    With T the states' transition and ``G = -(M^-1 Af)[forward]``, a change in the coefficients
    moves X by the solution of ``dX - G dX T = held[forward]``, where ``held`` is its effect on the
    decision rule while expectations are held fixed.
    """
    states, forward = incidence.states, incidence.forward
    result = kernel(*primals)
    law, inverse, led = result.solution.law, result.inverse, primals[2][:, forward]
    rule = jnp.hstack([law.loading, law.direct])
    motion, expectation = jnp.hstack([law.transition, law.impact]), law.loading[forward]
    lagged_change, current_change, led_change, shock_change = tangents
    led_change = led_change[:, forward]

    known_change = jnp.hstack([lagged_change[:, states], shock_change])
    held = -inverse @ (known_change + current_change @ rule + led_change @ (expectation @ motion))
    feedback = -inverse @ led
    expectation_change = solve_stein(
        feedback[forward], law.transition, held[forward, : len(states)]
    )
    law_change = _law(incidence, held + feedback @ (expectation_change @ motion))

    # Only derivatives of higher order use the change in the inverse.
    columns_change = led_change @ expectation + led @ expectation_change
    inverse_change = -inverse @ (current_change @ inverse + columns_change @ inverse[states])
    return result, _WithInverse(Solution(law_change, NO_CHANGE), inverse_change)


def _name_failure(
    incidence: Incidence,
    lagged: Square,
    current: Square,
    led: Square,
    shock: Array,
    transition: Square,
    sound: Bool[Array, ""],
) -> Int[Array, ""]:
    """Compare the number of stable roots with that of the states (Blanchard and Kahn, 1980)."""
    size = len(transition)
    excess = count_stable_roots(LinearSystem(lagged, current, led, shock, incidence)) - size
    # Squaring a matrix with repeated unit roots can make them look explosive; a count cannot.
    stable_roots = jnp.trace(inner_projector(transition / MARGIN, jnp.eye(size)))
    stable = stable_roots > size - _WHOLE_WITHIN
    verdicts = {
        Status.OK: sound.astype(bool) & stable,
        Status.UNDECIDED: ~(jnp.abs(excess - jnp.round(excess)) < _WHOLE_WITHIN),
        Status.INDETERMINATE: excess > 0.5,
        Status.EXPLOSIVE: excess < -0.5,
    }
    causes = list(map(int, verdicts))
    return jnp.select(list(verdicts.values()), causes, int(Status.RANK_FAILURE)).astype(int)
