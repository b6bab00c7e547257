"""Stein and Lyapunov equations by doubling, and stability by repeated squaring.

``X - A X B = C`` is solved by ``X = sum A^j C B^j``. The step ``X += A X B; A = A A; B = B B``
doubles the number of terms (Smith, 1968).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.kernels.kernel import NO_CHANGE, Arrays, Kernel
from tinbergen.numerics.kernels.lanes import (
    Flag,
    Matrix,
    Scalar,
    infinity_norm,
    largest,
    product,
    transpose,
)
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.native.calls import FLAG, Native, real

MARGIN = 1 + 1e-6
"""Roots between ``1 / MARGIN`` and ``MARGIN`` in modulus are unit roots."""

MAX_DOUBLINGS = 40
_NEGLIGIBLE = 1e-17
_DIVERGED = 1e100


def powers_vanish(matrix: Matrix, wanted: Flag | bool = True) -> Flag:
    """Whether all roots are inside the unit circle, in each lane where the answer is wanted.

    A power with a norm under one proves that they are.
    """

    def undecided(carry: tuple[int, Matrix, Scalar]) -> Array:
        count, _, norm = carry
        return (count < MAX_DOUBLINGS) & jnp.any(wanted & (norm >= 0.5) & (norm < _DIVERGED))

    def square(carry: tuple[int, Matrix, Scalar]) -> tuple[int, Matrix, Scalar]:
        count, power, _ = carry
        power = product(power, power)
        return count + 1, power, infinity_norm(power)

    _, _, norm = lax.while_loop(undecided, square, (0, matrix, infinity_norm(matrix)))
    return norm < 0.5


_powers_vanish = Kernel(powers_vanish, Native("powers_vanish", lambda _: FLAG))


def is_stable(matrix: Square, radius: float | Float[Array, ""] = 1.0) -> Bool[Array, ""]:
    """Whether every root of the matrix is smaller than ``radius`` in modulus."""
    return _powers_vanish(lax.stop_gradient(matrix / radius))


def _sum_stein_series(a: Matrix, b: Matrix, c: Matrix) -> Matrix:
    Carry = tuple[int, Matrix, Matrix, Matrix]

    def unfinished(carry: Carry) -> Array:
        count, a, b, _ = carry
        return (count < MAX_DOUBLINGS) & jnp.any(largest(a) * largest(b) > _NEGLIGIBLE)

    def double(carry: Carry) -> Carry:
        count, a, b, x = carry
        return count + 1, product(a, a), product(b, b), x + product(a, x, b)

    _, a, b, total = lax.while_loop(unfinished, double, (0, a, b, c))
    # NaN ends the sum, and leaves it without meaning.
    return jnp.where(jnp.isnan(largest(a) * largest(b)), jnp.nan, total)


_stein = Kernel(_sum_stein_series, Native("stein", lambda a, b, c: real(*c)))


@jax.jit
def solve_stein(
    a: Float[Array, "row row"], b: Float[Array, "column column"], c: Float[Array, "row column"]
) -> Float[Array, "row column"]:
    """Solve ``X - A X B = C``, given that the spectral radii of A and B multiply to under one."""
    return lax.custom_linear_solve(
        lambda x: x - a @ x @ b,
        c,
        solve=lambda _, right: _stein(a, b, right),
        transpose_solve=lambda _, right: _stein(a.T, b.T, right),
    )


class Lyapunov(NamedTuple):
    """The solution of a Lyapunov equation, which means nothing unless ``stationary``."""

    solution: Matrix
    stationary: Flag


class _Doubling(NamedTuple):
    steps: int
    power: Matrix
    norm: Scalar
    margin: Float[Array, ""]
    """MARGIN raised to the same power as A."""
    total: Matrix


def _sum_lyapunov_series(a: Matrix, c: Matrix) -> Lyapunov:
    def unfinished(state: _Doubling) -> Array:
        terms_matter = state.norm**2 > _NEGLIGIBLE
        stability_unproven = state.norm * state.margin >= 0.5
        wanted = terms_matter | stability_unproven
        return (state.margin < _DIVERGED) & jnp.any(wanted & (state.norm < _DIVERGED))

    def double(state: _Doubling) -> _Doubling:
        total = state.total + product(state.power, state.total, transpose(state.power))
        power = product(state.power, state.power)
        return _Doubling(state.steps + 1, power, infinity_norm(power), state.margin**2, total)

    start = _Doubling(0, a, infinity_norm(a), jnp.asarray(MARGIN), c)
    end = lax.while_loop(unfinished, double, start)
    return Lyapunov(end.total, end.norm * end.margin < 0.5)


solve_lyapunov = Kernel(
    _sum_lyapunov_series, Native("lyapunov", lambda a, c: Lyapunov(real(*c), FLAG))
)
"""Solve ``X - A X A' = C``. The same powers of A show whether it has a unit root or worse."""


@solve_lyapunov.defjvp
def _solve_lyapunov_jvp(primals: Arrays, tangents: Arrays) -> tuple[Lyapunov, Lyapunov]:
    """dX solves the same equation, with ``dC + dA X A' + A X dA'`` on the right."""
    a, _ = primals
    a_change, c_change = tangents
    result = solve_lyapunov(*primals)
    x = result.solution
    change = lax.custom_linear_solve(
        lambda x: x - a @ x @ a.T,
        c_change + a_change @ (x @ a.T) + a @ x @ a_change.T,
        solve=lambda _, right: solve_lyapunov(a, right).solution,
        transpose_solve=lambda _, right: solve_lyapunov(a.T, right).solution,
    )
    return result, Lyapunov(change, NO_CHANGE)
