"""The first-order solution of a rational-expectations system, its verdict and its derivatives."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels.kernel import NO_CHANGE, Arrays, Kernel, anywhere
from tinbergen.numerics.kernels.lanes import Matrix, product
from tinbergen.numerics.kernels.stein import MARGIN, solve_stein
from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.solver.doubling import Found, find_solution
from tinbergen.numerics.solver.roots import count_stable_roots, inner_projector
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem
from tinbergen.numerics.status import Status

_WHOLE_WITHIN = 0.01  # of a count of roots, which is the trace of a projector
_PASSES = {Effort.QUICK: 1, Effort.SURE: 4, Effort.NAMED: 4}


class _Response(NamedTuple):
    """``x = rule @ [s(-1), e]``, with what the search found."""

    rule: Float[Array, "variable state_and_shock"]
    found: Found


@partial(jax.jit, static_argnames="effort")
def solve(system: LinearSystem, effort: Effort = Effort.SURE) -> Solution:
    """The unique solution with no explosive root, if there is one. Unit roots are allowed.

    The law's outputs are all the variables, and its states are ``system.incidence.states``.
    """
    states, forward = system.incidence.states, system.incidence.forward
    blocks = system.lagged[:, states], system.current, system.led[:, forward], system.shock
    rule, found = _kernel(system.incidence, _PASSES[effort])(*blocks)
    loading, direct = jnp.split(rule, [len(states)], axis=1)
    law = LawOfMotion(loading[states], direct[states], loading, direct)

    finite = jnp.all(jnp.array([jnp.isfinite(block).all() for block in jax.tree.leaves(system)]))
    status = jnp.where(found.sound & found.stable, Status.OK, Status.REJECTED)
    status = jnp.where(finite, status, Status.NOT_FINITE)
    if effort is Effort.NAMED:
        rejected = status == Status.REJECTED
        evidence = lax.stop_gradient((system, law.transition, found.sound))
        cause = lax.cond(anywhere(rejected), _name_failure, lambda *_: status, *evidence)
        status = jnp.where(rejected, cause, status)
    return Solution(law, status.astype(int))


@lru_cache(maxsize=64)
def _kernel(incidence: Incidence, passes: int) -> Kernel[_Response]:
    def respond(lagged: Matrix, current: Matrix, led: Matrix, shock: Matrix) -> _Response:
        found = find_solution(lagged, current, led, incidence=incidence, passes=passes)
        known = jnp.concatenate([lagged, shock], axis=1)
        return _Response(-product(found.inverse, known), found)

    kernel = Kernel(respond)
    kernel.defjvp(partial(_differentiate, kernel, incidence))
    return kernel


def _differentiate(
    kernel: Kernel[_Response], incidence: Incidence, primals: Arrays, tangents: Arrays
) -> tuple[_Response, _Response]:
    """Differentiate the equations that the solution satisfies, not the search for it.

    With T the states' transition and ``G = -(M^-1 Af)[forward]``, a change in the coefficients
    moves X by the solution of ``dX - G dX T = held[forward]``, where ``held`` is its effect on the
    decision rule while expectations are held fixed.
    """
    states, forward = incidence.states, incidence.forward
    response = kernel(*primals)
    rule, inverse, led = response.rule, response.found.inverse, primals[2]
    motion, expectation = rule[states], rule[forward, : len(states)]
    lagged_change, current_change, led_change, shock_change = tangents

    known_change = jnp.concatenate([lagged_change, shock_change], axis=1)
    held = -inverse @ (known_change + current_change @ rule + led_change @ (expectation @ motion))
    feedback = -inverse @ led
    expectation_change = solve_stein(
        feedback[forward], motion[:, : len(states)], held[forward, : len(states)]
    )
    rule_change = held + feedback @ (expectation_change @ motion)

    # Only derivatives of higher order use the change in the inverse.
    columns_change = led_change @ expectation + led @ expectation_change
    inverse_change = -inverse @ (current_change @ inverse + columns_change @ inverse[states])
    return response, _Response(rule_change, Found(inverse_change, NO_CHANGE, NO_CHANGE))


def _name_failure(
    system: LinearSystem, transition: Float[Array, "state state"], sound: Bool[Array, ""]
) -> Int[Array, ""]:
    """Compare the number of stable roots with that of the states (Blanchard and Kahn, 1980)."""
    size = len(transition)
    excess = count_stable_roots(system) - size
    # Squaring a matrix with repeated unit roots can make them look explosive; a count cannot.
    stable_roots = jnp.trace(inner_projector(transition / MARGIN, jnp.eye(size)))
    stable = stable_roots > size - _WHOLE_WITHIN
    verdicts = {
        Status.OK: sound & stable,
        Status.UNDECIDED: ~(jnp.abs(excess - jnp.round(excess)) < _WHOLE_WITHIN),
        Status.INDETERMINATE: excess > 0.5,
        Status.EXPLOSIVE: excess < -0.5,
    }
    return jnp.select(list(verdicts.values()), list(map(int, verdicts)), int(Status.RANK_FAILURE))
