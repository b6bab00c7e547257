"""Count the stable roots of a matrix pencil, with no eigenvalue routine."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.lanes import infinity_norm, is_regular
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.kernels.stein import MARGIN, MAX_DOUBLINGS
from tinbergen.numerics.solver.system import LinearSystem

Pencil = tuple[Square, Square]

_STEPS_BETWEEN_CHECKS = 4
_SETTLED = 1e-6
_NO_ROOT = -0.9713  # arbitrary, but near the circle: long chains of lags stay well conditioned


def inner_projector(f: Square, e: Square) -> Square:
    """The projector on the roots of ``F v = root E v`` that lie inside the unit circle.

    Its trace counts them. Each step squares the roots by orthogonal transformations alone (the
    inverse-free iteration of Bai, Demmel and Gu), so repeated and infinite roots do no harm.
    """
    size = len(f)

    def square(_: int, pencil: Pencil) -> Pencil:
        f, e = pencil
        null = jnp.linalg.qr(jnp.concatenate([e, -f]), mode="complete")[0][:, size:]
        return null[:size].T @ f, null[size:].T @ e

    def unsettled(carry: tuple[int, Pencil, Square]) -> Array:
        """The norm bounds how far any root of the projector is from 0 or 1."""
        steps, _, projector = carry
        settled = infinity_norm(projector @ projector - projector) < _SETTLED
        return (steps < MAX_DOUBLINGS) & ~settled

    def advance(carry: tuple[int, Pencil, Square]) -> tuple[int, Pencil, Square]:
        f, e = lax.fori_loop(0, _STEPS_BETWEEN_CHECKS, square, carry[1])
        return carry[0] + _STEPS_BETWEEN_CHECKS, (f, e), linalg.solve(f + e, e)

    return lax.while_loop(unsettled, advance, (0, (f, e), jnp.full_like(f, jnp.nan)))[2]


def count_stable_roots(system: LinearSystem) -> Float[Array, ""]:
    """The number of the system's roots that are not explosive; not an integer if undecidable."""
    states = system.incidence.states
    size, count = len(system.current), len(states)
    blocks = jnp.concatenate([system.lagged[:, states], system.current, system.led], axis=1)
    blocks = blocks / jnp.max(jnp.abs(blocks), axis=1, keepdims=True)
    f = jnp.concatenate([np.eye(count + size)[count + states], -blocks[:, : count + size]])
    led = jnp.pad(blocks[:, count + size :], ((0, 0), (count, 0)))
    e = MARGIN * jnp.concatenate([np.eye(count, count + size), led])

    # A variable without a lead adds only an infinite root, so it is projected out first.
    kept = np.concatenate([np.arange(count), count + system.incidence.forward])
    others = np.setdiff1d(np.arange(count + size), kept)
    rest = jnp.linalg.qr(f[:, others], mode="complete")[0][:, len(others) :].T
    stable = jnp.trace(inner_projector(rest @ f[:, kept], rest @ e[:, kept]))

    # If one equation follows from the others, every number is a root and the count is noise.
    probe = system.lagged / _NO_ROOT + system.current + system.led * _NO_ROOT
    return jnp.where(is_regular(probe, linalg.inverse(probe)), stable, jnp.nan)
