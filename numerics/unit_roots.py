"""Take the unit roots out of a law of motion, so that its stationary outputs keep their moments."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.kernels.kernel import Arrays, Kernel, anywhere
from tinbergen.numerics.kernels.lanes import Matrix, Scalar, identity, largest, product
from tinbergen.numerics.kernels.linalg import Square, solve
from tinbergen.numerics.kernels.stein import MARGIN, powers_vanish, solve_stein
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.solver.roots import inner_projector

_RELATIVE_LOADING = 1e-9
_ABSOLUTE_LOADING = 1e-11
_SETTLED = 1e-9
_MAX_SQUARINGS = 18
_CUTS = MARGIN, 1 + 1e-5, 1 + 1e-4
CLEAR = MARGIN + 1e-8
"""Roots under ``1 / CLEAR`` are far enough from the margin for ``solve_lyapunov`` to accept."""
_NEARLY_ONE = 1e-3
_LONG_RUN = 34  # doublings: the sum of a root within the margin ends long before
_NEGLIGIBLE_SHARE = 1e-5
_LARGE = 1e6
_SWEEPS = 4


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
    sizes = _sizes(transition, jnp.ones(len(transition)))
    ratios = sizes[:, None] / sizes
    return _stable_projector(transition / ratios) * ratios


def projector_on_host(transition: Square) -> Square:
    """The same for a concrete matrix, in NumPy. The native kernel compiles nothing."""
    sizes = _sizes(transition, np.ones(len(transition)), np)
    ratios = sizes[:, None] / sizes
    return _stable_projector.on_host(transition / ratios) * ratios


@jax.jit
def project(law: LawOfMotion, stable: Square) -> StationaryPart:
    """Keep the part ``P s`` of the states, where P is the transition's ``stable_projector``.

    An output is stationary if it does not load on the rest, ``C (I - P) = 0``, whichever states it
    mentions: ``p - p(-1)`` is, though the price level ``p`` is not.
    """
    trends = jnp.eye(len(stable)) - stable
    stationary = ignores(law, trends) | _barely_loads(*lax.stop_gradient((law, stable)))
    return StationaryPart(_projected(law, stable), stationary)


def project_on_host(law: LawOfMotion, stable: Square) -> StationaryPart:
    """The same in NumPy. It compiles only if a root that counts as one falls short of it."""
    if _falls_short(law.transition, stable):
        return jax.device_get(project(law, stable))
    trends: Any = np.eye(len(stable)) - stable
    return StationaryPart(_projected(law, stable), ignores(law, trends, np))


def _projected(law: LawOfMotion, stable: Square) -> LawOfMotion:
    a, b, c, d = law
    return LawOfMotion(stable @ a @ stable, stable @ b, c @ stable, d)


def ignores(law: LawOfMotion, directions: Square, xp: ModuleType = jnp) -> Bool[Array, " output"]:
    """Which outputs stay as they are when the states move along the columns of ``directions``."""
    sizes = _sizes(law.transition, _largest(law.impact, axis=1), xp)
    loading, directions = law.loading * sizes, directions * sizes / sizes[:, None]
    # The rounding error in ``loading @ directions`` grows with the size of either.
    rounding = _RELATIVE_LOADING * _largest(loading, axis=1) + _ABSOLUTE_LOADING
    reach = xp.maximum(_largest(directions, axis=0), 1.0)
    return xp.all(abs(loading @ directions) <= xp.outer(rounding, reach), axis=1)


def _falls_short(transition: Square, stable: Square) -> Bool[Array, ""]:
    """With T the projector on the roots that count as one, they lack ``tr (I - A) T`` in all."""
    trends = np.eye(len(stable)) - stable
    shortfall = trends.trace() - (transition * trends.T).sum()
    return (shortfall > _SETTLED) & (shortfall < _NEARLY_ONE)


def _barely_loads(law: LawOfMotion, stable: Square) -> Bool[Array, " output"]:
    """The outputs to whose variance roots that count as one, and fall short of it, add nothing.

    If ``p`` has the root ``1 - d``, then ``p - p(-1)`` loads d on it, which adds a share of about
    d / 2. On a root that is one, the output must still not load at all.
    """
    trends, falls_short = jnp.eye(len(stable)) - stable, _falls_short(law.transition, stable)

    def double(_: int, carry: tuple[Square, Square]) -> tuple[Square, Square]:
        power, total = carry
        return power @ power, total + power @ total @ power.T

    def long_run(part: Square) -> tuple[Square, Float[Array, " output"]]:
        impact, loading = part @ law.impact, law.loading @ part
        start = part @ law.transition @ part, impact @ impact.T
        power, total = lax.fori_loop(0, _LONG_RUN, double, start)
        return power, jnp.sum(loading @ total * loading, axis=1)

    def compare() -> Bool[Array, " output"]:
        (_, lasting), (kept, left_out) = jax.vmap(long_run)(jnp.stack([stable, trends]))
        is_small = jnp.abs(left_out) < _NEGLIGIBLE_SHARE * (kept + jnp.sum(law.direct**2, axis=1))
        return falls_short & is_small & ignores(law, lasting)

    return lax.cond(anywhere(falls_short), compare, lambda: jnp.zeros(len(law.loading), bool))


def _sizes(transition: Square, moves: Any, xp: ModuleType = jnp) -> Float[Array, " state"]:
    """Units for the states: one, unless some are huge, such as capital in dollars.

    Then each is about as large as the ``moves`` of all the states make it within a few quarters.
    """
    effects, sizes = abs(transition), xp.maximum(moves, 1.0)
    for _ in range(_SWEEPS):
        sizes = xp.maximum(sizes, _largest(effects * sizes, axis=1))
    is_huge = xp.maximum(_largest(effects), _largest(moves)) > _LARGE
    sizes = xp.where(is_huge, sizes, 1.0)
    return lax.stop_gradient(sizes) if xp is jnp else sizes


def _largest(array: Array, axis: int | None = None) -> Array:
    return abs(array).max(axis=axis, initial=0.0)


def _find_projector(transition: Matrix) -> Matrix:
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
    settled &= powers_vanish(CLEAR * product(transition, stable), settled)
    doubtful = ~settled & jnp.isfinite(largest(transition))

    def mend() -> Matrix:
        if transition.ndim == 2:
            return _split_spectrum(transition)
        general = lax.map(_split_spectrum, jnp.moveaxis(transition, -1, 0))
        return jnp.where(doubtful, jnp.moveaxis(general, 0, -1), stable)

    return lax.cond(jnp.any(doubtful), mend, lambda: stable)


_stable_projector = Kernel(_find_projector, Native("stable_projector", lambda shape: real(*shape)))


@_stable_projector.defjvp
def _stable_projector_jvp(primals: Arrays, tangents: Arrays) -> tuple[Square, Square]:
    stable = _stable_projector(*primals)
    return stable, _projector_change(primals[0], stable, tangents[0])


def _purify(projector: Matrix) -> Matrix:
    """``3 P^2 - 2 P^3`` moves roots near 0 or 1 quadratically closer (McWeeny's iteration)."""
    square = product(projector, projector)
    return 3 * square - 2 * product(square, projector)


def _split_spectrum(transition: Square) -> Square:
    """The projector by orthogonal transformations, polished by Newton's method.

    Roots that lie on the margin, or close together on both sides of it, cannot be parted there.
    The cut then moves inward, and they all count as unit roots.
    """

    def polish(_: int, stable: Square) -> Square:
        stable = _purify(_purify(stable))
        return stable + _projector_change(transition, stable, transition)

    def cut_next(carry: tuple[Array, Square, Array]) -> tuple[Array, Square, Array]:
        tried = carry[0]
        rough = inner_projector(jnp.array(_CUTS)[tried] * transition, jnp.eye(len(transition)))
        stable = lax.fori_loop(0, 3, polish, rough)
        is_projector = largest(stable @ stable - stable) <= _SETTLED * (1 + largest(stable))
        return tried + 1, stable, is_projector & powers_vanish(CLEAR * transition @ stable)

    def unparted(carry: tuple[Array, Square, Array]) -> Array:
        tried, _, parted = carry
        return ~parted & (tried < len(_CUTS))

    return lax.while_loop(unparted, cut_next, (jnp.array(0), transition, jnp.array(False)))[1]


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
