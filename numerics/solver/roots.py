"""A system as a matrix pencil, and a count of its stable roots with no eigenvalue routine."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.lanes import infinity_norm
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.kernels.stein import MARGIN, MAX_DOUBLINGS
from tinbergen.numerics.solver.system import LinearSystem

Pencil = tuple[Square, Square]

_STEPS_BETWEEN_CHECKS = 4
_SETTLED = 1e-6
_NO_ROOT = -0.9713  # arbitrary, but near the circle: long chains of lags stay well conditioned


def pencil(
    lagged: Square, current: Square, led: Square, states: np.ndarray, xp: ModuleType = jnp
) -> Pencil:
    """The system in first-order form: F and E such that ``E z(+1) = F z``, for ``z = (s(-1), x)``.

    With S picking the states out of x, ``E = [[I, 0], [0, Af]]`` and ``F = [[0, S], [-As, -A0]]``.
    Each equation is scaled to a unit maximum. ``xp`` is ``jax.numpy`` or ``numpy``.
    """
    count, size = len(states), len(states) + len(current)
    equations = xp.concatenate([lagged[:, states], current, led], axis=1)
    equations = equations / xp.max(xp.abs(equations), axis=1, keepdims=True)
    now = xp.concatenate([np.eye(size)[count + states], -equations[:, :size]])
    expected = xp.pad(equations[:, size:], ((0, 0), (count, 0)))
    return now, xp.concatenate([np.eye(count, size), expected])


def host_pencil(lagged: Square, current: Square, led: Square, states: np.ndarray) -> Pencil | None:
    """The pencil in NumPy, for SciPy's QZ; None if an equation is empty or not finite."""
    with np.errstate(invalid="ignore"):
        now, ahead = pencil(lagged, current, led, states, np)
    return (now, ahead) if np.isfinite(now).all() and np.isfinite(ahead).all() else None


def inner_projector(f: Square, e: Square) -> Square:
    """The projector on the roots of ``F v = root E v`` that lie inside the unit circle.

    Its trace counts them. Each step squares the roots by orthogonal transformations alone (the
    inverse-free iteration of Bai, Demmel and Gu, 1997), so repeated and infinite roots do no harm.
    If ``[U; V]`` spans the left null space of ``[E; -F]``, the pencil ``(U'F, V'E)`` has the
    squared roots, and ``(F + E)^-1 E`` tends to the projector.
    """
    size = len(f)

    def square(_: int, powers: Pencil) -> Pencil:
        f, e = powers
        null = _left_null_space(jnp.concatenate([e, -f]))
        return null[:size].T @ f, null[size:].T @ e

    def unsettled(carry: tuple[int, Pencil, Square]) -> Array:
        """The norm bounds how far any root of the projector is from 0 or 1."""
        steps, _, projector = carry
        settled = infinity_norm(projector @ projector - projector) < _SETTLED
        return (steps < MAX_DOUBLINGS) & ~settled

    def advance(carry: tuple[int, Pencil, Square]) -> tuple[int, Pencil, Square]:
        steps, powers, _ = carry
        f, e = lax.fori_loop(0, _STEPS_BETWEEN_CHECKS, square, powers)
        return steps + _STEPS_BETWEEN_CHECKS, (f, e), linalg.solve(f + e, e)

    _, _, projector = lax.while_loop(unsettled, advance, (0, (f, e), jnp.full_like(f, jnp.nan)))
    return projector


def _left_null_space(tall: Float[Array, "row column"]) -> Float[Array, "row rest"]:
    orthogonal, _ = jnp.linalg.qr(tall, mode="complete")
    return orthogonal[:, tall.shape[1] :]


def count_stable_roots(system: LinearSystem) -> Float[Array, ""]:
    """The number of the system's roots that are not explosive; not an integer if undecidable."""
    states = system.incidence.states
    size, count = len(system.current), len(states)
    f, e = pencil(system.lagged, system.current, system.led, states)
    e = MARGIN * e  # so that unit roots count as stable

    # A variable without a lead adds only an infinite root, so it is projected out first.
    kept = np.concatenate([np.arange(count), count + system.incidence.forward])
    others = np.setdiff1d(np.arange(count + size), kept)
    rest = _left_null_space(f[:, others]).T
    stable = jnp.trace(inner_projector(rest @ f[:, kept], rest @ e[:, kept]))

    # If one equation follows from the others, every number is a root and the count is noise.
    probe = system.lagged / _NO_ROOT + system.current + system.led * _NO_ROOT
    return jnp.where(linalg.is_regular(probe), stable, jnp.nan)
