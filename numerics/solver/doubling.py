"""Find the stable solution of ``As s(-1) + A0 x + Af E f(+1) = 0`` by doubling, and verify it.

The states ``s`` and the forward variables ``f`` are entries of ``x``. The unknown is the X in
``f = X s(-1)``. With ``M(X)`` for A0 plus ``Af X`` in the columns of the states, the solution is
``x = -M^-1 As s(-1)``. Everything here takes an optional last axis of lanes.

The iteration is structure-preserving doubling in its first standard form (Huang, Li and Lin, 2018,
"Structure-Preserving Doubling Algorithms for Nonlinear Matrix Equations").
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from tinbergen.numerics.kernels import lanes
from tinbergen.numerics.kernels.lanes import Flag, Matrix, largest, product
from tinbergen.numerics.kernels.stein import MARGIN, MAX_DOUBLINGS, powers_vanish
from tinbergen.numerics.solver.system import Incidence

_CONVERGED = 1e-15
_ACCURATE = 1e-9
_NEARLY = 1e-3
_LARGEST_SOLUTION = 1e9


class Found(NamedTuple):
    """``M(X)^-1`` at the last X tried, and the two halves of the verdict on it."""

    inverse: Matrix
    sound: Flag
    """X solves the equation, M is regular, and every root left out of X is explosive."""
    stable: Flag
    """No root of the states' own motion is explosive."""


class _Pencil(NamedTuple):
    """``s = a s(-1) + b g(+1)`` and ``g = c s(-1) + d g(+1)``, for the gap ``g = f - X s(-1)``."""

    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix


class _Search(NamedTuple):
    guess: Matrix
    fresh: Flag
    """The guess is a starting point, and has not been doubled from."""
    passes: Int[Array, "*lane"]
    done: Flag
    found: Found
    """Its ``sound`` does not yet ask whether M is regular."""


def restarts(incidence: Incidence, count: int) -> Float[np.ndarray, "count forward state"]:
    """Fixed pseudo-random guesses of X, for when doubling from zero decides nothing."""
    shape = (count, len(incidence.forward), len(incidence.states))
    return np.random.default_rng(0).uniform(-1, 1, shape) / np.sqrt(max(shape[2], 1))


def find_solution(
    lagged: Matrix, current: Matrix, led: Matrix, *, incidence: Incidence, passes: int
) -> Found:
    """Double from X = 0, and from other starts while the verdict is open, ``passes`` times at most.

    Convergence proves nothing: doubling also converges when there are many stable solutions or
    none. So each round forms the pencil at its guess afresh, and judges the guess by that.
    """
    states, forward = incidence.states, incidence.forward
    shape = (len(forward), len(states))
    guesses = restarts(incidence, passes + 1)
    known = -jnp.concatenate([lagged, led], axis=1)

    def matrix_at(guess: Matrix) -> Matrix:
        return current.at[:, states].add(product(led, guess), unique_indices=True)

    def advance(search: _Search) -> _Search:
        """A lane that is done keeps its guess, and so comes to the same verdict again."""
        guess = search.guess
        inverse = lanes.invert(matrix_at(guess)).solution
        upper, lower = product(inverse[states], known), product(inverse[forward], known)
        a, b = jnp.split(upper, [len(states)], axis=1)
        c, d = jnp.split(lower, [len(states)], axis=1)
        pencil = _Pencil(a, b, c - guess, d)

        # At a solution c vanishes, a moves the states, and d has the inverses of the other roots.
        size = largest(guess)
        residual = largest(pencil.c) / (1 + size)
        judged = ~search.fresh
        close = judged & (residual < _NEARLY)
        accurate = judged & (residual < _ACCURATE) & (size < _LARGEST_SOLUTION)
        stable = close & powers_vanish(a / MARGIN, close)
        unique = close & powers_vanish(d * MARGIN, close)
        found = Found(inverse, accurate & unique, stable)

        # An accurate X that fails just one of the two tests proves that no other X passes both.
        done = search.done | (accurate & (stable | unique))
        done |= judged & (search.passes >= passes)

        # Double from a new start, or refine a guess that is nearly right. Otherwise start anew.
        doubles = ~done & (search.fresh | (stable & unique))
        restart = jnp.moveaxis(jnp.asarray(guesses)[search.passes], (-2, -1), (0, 1))
        moved = jnp.where(doubles, guess + _double(pencil, doubles), restart)
        guess = jnp.where(done, guess, moved)
        return _Search(guess, ~doubles & ~done, search.passes + doubles, done, found)

    lane_shape = current.shape[2:]
    no = jnp.zeros(lane_shape, bool)
    nothing = Found(jnp.zeros_like(current), sound=no, stable=no)
    start = _Search(jnp.zeros(shape + lane_shape), ~no, no.astype(int), done=no, found=nothing)
    end = lax.while_loop(lambda search: ~jnp.all(search.done), advance, start)
    regular = lanes.is_regular(matrix_at(end.guess), end.found.inverse)
    return end.found._replace(sound=end.found.sound & regular)


def _double(pencil: _Pencil, wanted: Flag) -> Matrix:
    """The correction to X. Each step doubles the number of quarters that the pencil spans.

    With ``[u, v] = (I - c b)^-1 [c a, d]``, a step takes ``(a, b, c, d)`` to
    ``(a a + a b u, b + a b v, c + d u, d v)``. As a and d vanish, c tends to the correction.
    """
    count = len(pencil.a)

    def unfinished(carry: tuple[int, _Pencil]) -> Array:
        steps, (a, _, _, d) = carry
        return (steps < MAX_DOUBLINGS) & jnp.any(wanted & (largest(a) * largest(d) > _CONVERGED))

    def step(carry: tuple[int, _Pencil]) -> tuple[int, _Pencil]:
        steps, (a, b, c, d) = carry
        right = jnp.concatenate([product(c, a), d], axis=1)
        solved = lanes.eliminate(lanes.identity(d) - product(c, b), right).solution
        upper, lower = product(a, b, solved), product(d, solved)
        a, b = product(a, a) + upper[:, :count], b + upper[:, count:]
        return steps + 1, _Pencil(a, b, c + lower[:, :count], lower[:, count:])

    _, limit = lax.while_loop(unfinished, step, (0, pencil))
    return limit.c
