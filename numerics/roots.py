"""Count the stable roots of a matrix pencil, with no eigenvalue routine."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tinbergen.numerics import linalg
from tinbergen.numerics.linalg import Square
from tinbergen.numerics.stein import MARGIN, MAX_DOUBLINGS
from tinbergen.numerics.system import LinearSystem


def inner_projector(f: Square, e: Square) -> Square:
    """The projector on the roots of ``F v = root E v`` that lie inside the unit circle.

    Its trace counts them. Each step squares the roots by orthogonal transformations alone (the
    inverse-free iteration of Bai, Demmel and Gu), so repeated and infinite roots do no harm.
    """
    size = len(f)

    def square(_: int, pencil: tuple[Square, Square]) -> tuple[Square, Square]:
        f, e = pencil
        null = jnp.linalg.qr(jnp.concatenate([e, -f]), mode="complete")[0][:, size:]
        return null[:size].T @ f, null[size:].T @ e

    f, e = lax.fori_loop(0, MAX_DOUBLINGS, square, (f, e))
    return linalg.solve(f + e, e)


def count_stable_roots(system: LinearSystem) -> Float[Array, ""]:
    """The number of the system's roots that are not explosive; not an integer if undecidable."""
    states = system.incidence.states
    size, count = len(system.current), len(states)
    blocks = jnp.concatenate([system.lagged[:, states], system.current, system.led], axis=1)
    blocks = blocks / jnp.max(jnp.abs(blocks), axis=1, keepdims=True)
    f = jnp.concatenate([np.eye(count + size)[count + states], -blocks[:, : count + size]])
    led = jnp.pad(blocks[:, count + size :], ((0, 0), (count, 0)))
    e = MARGIN * jnp.concatenate([np.eye(count, count + size), led])
    return jnp.trace(inner_projector(f, e))
