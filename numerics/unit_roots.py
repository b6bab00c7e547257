"""Take the unit roots out of a law of motion, so that its stationary outputs keep their moments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.kernels.kernel import Arrays, Kernel
from tinbergen.numerics.kernels.lanes import Matrix, Scalar, identity, largest, product
from tinbergen.numerics.kernels.linalg import Square, solve
from tinbergen.numerics.kernels.stein import MARGIN, powers_vanish, solve_stein
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.roots import inner_projector

_RELATIVE_LOADING = 1e-9
_ABSOLUTE_LOADING = 1e-11
_SETTLED = 1e-9
_MAX_SQUARINGS = 18


class StationaryPart(NamedTuple):
    """A stationary law, and the outputs for which it is the whole story.

    For any other output it gives only the transitory component, whose moments are not the output's.
    """

    law: LawOfMotion
    stationary: Bool[Array, " output"]


@jax.jit
def stationary_part(law: LawOfMotion) -> StationaryPart:
    """The law without the roots that reach ``1 / MARGIN``. Its shapes do not change."""
    return project(law, stable_projector(law.transition))


@jax.jit
def stable_projector(transition: Square) -> Square:
    """The projector on the invariant subspace of the stationary roots, along that of the others."""
    return _stable_projector(transition)


@jax.jit
def project(law: LawOfMotion, stable: Square) -> StationaryPart:
    """Keep the part ``P s`` of the states, where P is the transition's ``stable_projector``.

    An output is stationary if it does not load on the rest, ``C (I - P) = 0``, whichever states it
    mentions: ``p - p(-1)`` is, though the price level ``p`` is not.
    """
    stationary = ignores(law.loading, jnp.eye(len(stable)) - stable)
    part = LawOfMotion(
        stable @ law.transition @ stable, stable @ law.impact, law.loading @ stable, law.direct
    )
    return StationaryPart(part, stationary)


def ignores(loading: Float[Array, "output state"], directions: Square) -> Bool[Array, " output"]:
    """Which outputs stay as they are when the states move along the columns of ``directions``."""
    # The rounding error in ``loading @ directions`` grows with the size of either.
    size = jnp.max(jnp.abs(loading), axis=1, keepdims=True, initial=0.0)
    reach = jnp.max(jnp.abs(directions), axis=0, initial=1.0)
    rounding = (_RELATIVE_LOADING * size + _ABSOLUTE_LOADING) * reach
    return jnp.all(jnp.abs(loading @ directions) <= rounding, axis=1)


@Kernel
def _stable_projector(transition: Matrix) -> Matrix:
    """The spectral projector on the stationary roots.

    Usually the other roots are simple and equal to one, and the powers of the matrix settle on
    their projector. Chained, seasonal or very nearly unit roots take the slower, general way.
    """

    def moving(carry: tuple[int, Matrix, Scalar]) -> Array:
        count, _, change = carry
        return (count < _MAX_SQUARINGS) & jnp.any(change > _SETTLED)

    def square(carry: tuple[int, Matrix, Scalar]) -> tuple[int, Matrix, Scalar]:
        count, power, _ = carry
        squared = product(power, power)
        return count + 1, squared, largest(squared - power)

    start = 0, transition, jnp.ones(transition.shape[2:])
    _, limit, change = lax.while_loop(moving, square, start)
    stable = identity(transition) - _purify(_purify(limit))
    settled = change <= _SETTLED
    settled &= powers_vanish(MARGIN * product(transition, stable), settled)
    doubtful = ~settled & jnp.isfinite(largest(transition))

    def mend() -> Matrix:
        if transition.ndim == 2:
            return _split_spectrum(transition)
        general = lax.map(_split_spectrum, jnp.moveaxis(transition, -1, 0))
        return jnp.where(doubtful, jnp.moveaxis(general, 0, -1), stable)

    return lax.cond(jnp.any(doubtful), mend, lambda: stable)


@_stable_projector.defjvp
def _stable_projector_jvp(primals: Arrays, tangents: Arrays) -> tuple[Square, Square]:
    stable = _stable_projector(*primals)
    return stable, _projector_change(primals[0], stable, tangents[0])


def _purify(projector: Matrix) -> Matrix:
    """``3 P^2 - 2 P^3`` moves roots near 0 or 1 quadratically closer (McWeeny's iteration)."""
    square = product(projector, projector)
    return 3 * square - 2 * product(square, projector)


def _split_spectrum(transition: Square) -> Square:
    """The projector by orthogonal transformations, polished by Newton's method."""

    def polish(_: int, stable: Square) -> Square:
        stable = _purify(_purify(stable))
        return stable + _projector_change(transition, stable, transition)

    rough = inner_projector(MARGIN * transition, jnp.eye(len(transition)))
    return lax.fori_loop(0, 3, polish, rough)


def _projector_change(transition: Square, stable: Square, change: Square) -> Square:
    """How the projector moves when ``change`` couples the stationary roots with the others.

    Each of its two off-diagonal blocks solves a Stein equation in the stationary part of the
    transition and the inverse of the rest.
    """
    trends = jnp.eye(len(stable)) - stable
    decay = stable @ transition @ stable
    undo = solve(trends @ transition @ trends + stable, trends)
    upper = solve_stein(decay, undo, stable @ change @ undo)
    lower = solve_stein(undo, decay, undo @ change @ stable)
    return -upper - lower
