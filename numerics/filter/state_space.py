"""The state-space form: the only input, beside the data, of the filter, smoother and likelihood.

    s = A s(-1) + B e,    y = mean + trend + C s(-1) + D e,    e ~ N(0, I)

What is assumed about the mean, the changes in the law and the first states is said here alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels.linalg import Square, factorise, solve, symmetrise
from tinbergen.numerics.kernels.stein import solve_lyapunov
from tinbergen.numerics.law import LawOfMotion

Data = Float[Array, "quarter observable"]

_NO_EFFECT = 1e-10
"""Dynare's test for a state that moves nothing."""
_SMALLEST_SHARE = 1e-6


class Belief(NamedTuple):
    """A normal distribution of the states."""

    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]


class Initial(NamedTuple):
    """The states before the first quarter: a draw from ``belief``, plus ``diffuse @ b``.

    Nothing is known of b. The rest means nothing unless ``exists``.
    """

    belief: Belief
    diffuse: Square | None
    exists: Bool[Array, ""]


class Joint(NamedTuple):
    """Observables stacked on states: ``[y, s] = loading s(-1) + u``, and the covariance of u.

    A matrix that changes from quarter to quarter has a first axis for them.
    """

    loading: Float[Array, "*_quarter joint state"]
    noise: Float[Array, "*_quarter joint joint"]

    @property
    def is_constant(self) -> bool:
        """Whether all quarters have the same matrices."""
        return all(matrix.ndim == 2 for matrix in self)

    def at(self, quarters: Int[Array, ""] | slice) -> "Joint":
        """The matrices of one quarter, or of a stretch."""
        return Joint(*(m if m.ndim == 2 else jnp.asarray(m)[quarters] for m in self))

    def plus(self, term: "Joint", quarter: Int[Array, ""]) -> "Joint":
        """With a term added to this quarter's matrices."""
        pairs = zip(self, term, strict=True)
        return Joint(*(m + t if m.ndim == 2 else m.at[quarter].add(t) for m, t in pairs))


class StateSpace(NamedTuple):
    """The mean of the observables, and the law of their deviations from it.

    Measurement errors are further shocks. Unless the status is OK the rest means nothing, and the
    filter, the smoother and the likelihood pass that verdict on. With only the first three fields,
    nothing changes over time and the states start from their stationary distribution.

    Attributes:
        trend: Added to the mean.
        initial: The mean of the states in the quarter before the first.
        varying: How the shocks move ``[y, s]`` in each quarter, in place of D and B.
        first: The same for the first quarter alone, before which the states are then known.
        projector: On the stationary roots. Along the unit roots the start is then diffuse.
        regimes: How ``[y, s]`` depends on ``[s(-1), 1]`` in each quarter, in place of C and A. The
            filter then carries the constant as one more state, which ``start`` and ``joint`` hold.
        seen: The observations that count. The others are as good as missing.
    """

    mean: Float[Array, " observable"]
    law: LawOfMotion
    status: Int[Array, ""]
    trend: Data | None = None
    initial: Float[Array, " state"] | None = None
    varying: Float[Array, "quarter joint shock"] | None = None
    first: Float[Array, "joint shock"] | None = None
    projector: Square | None = None
    regimes: Float[Array, "quarter joint state+1"] | None = None
    seen: Bool[Array, "quarter observable"] | None = None

    def deviations(self, y: Data) -> Data:
        """The part of the data that the states and the shocks explain."""
        deviations = y - self.mean if self.trend is None else y - self.mean - self.trend
        return deviations if self.seen is None else jnp.where(self.seen, deviations, jnp.nan)

    def with_constant(self, belief: Belief) -> Belief:
        """A belief about the law's states, as the filter carries it."""
        if self.regimes is None:
            return belief
        return Belief(jnp.append(belief.mean, 1.0), jnp.pad(belief.covariance, (0, 1)))

    def start(self) -> Initial:
        """What is believed of the filter's states before the first quarter."""
        belief, diffuse, exists = self._start()
        if diffuse is not None and self.regimes is not None:
            diffuse = jnp.pad(diffuse, (0, 1))
        return Initial(self.with_constant(belief), diffuse, exists)

    def _start(self) -> Initial:
        a, b = self.law.transition, self.law.impact
        mean = jnp.zeros(len(a)) if self.initial is None else self.initial
        if self.first is not None:
            return Initial(Belief(mean, jnp.zeros_like(a)), None, jnp.array(True))
        if self.projector is None:
            covariance, stationary = solve_lyapunov(a, b @ b.T)
            return Initial(Belief(mean, symmetrise(covariance)), None, stationary)

        stable = self.projector
        covariance, stationary = solve_lyapunov(stable @ a @ stable, stable @ b @ b.T @ stable.T)
        diffuse = _diffuse_directions(self.law, stable)
        covariance += _some_variance(b, stable) * diffuse @ diffuse.T
        return Initial(Belief(mean, symmetrise(covariance)), diffuse, stationary)

    def shock_loading(self, quarters: slice) -> Float[Array, "*quarter joint shock"]:
        """How the shocks move ``[y, s]`` on impact in these quarters: D stacked on B."""
        if self.varying is None:
            loading = jnp.concatenate([self.law.direct, self.law.impact])
        else:
            loading = jnp.asarray(self.varying)[quarters]
        if self.first is None or quarters.start:
            return loading
        return jnp.broadcast_to(loading, (quarters.stop, *self.first.shape)).at[0].set(self.first)

    def joint(self, quarters: slice) -> Joint:
        """The joint motion of the observables and the states in these quarters."""
        shocks = self.shock_loading(quarters)
        if self.regimes is None:
            loading = jnp.concatenate([self.law.loading, self.law.transition])
        else:
            one_more_row = (0, 0), (0, 1), (0, 0)
            loading = jnp.pad(self.regimes[quarters], one_more_row).at[:, -1, -1].set(1.0)
            shocks = jnp.pad(shocks, one_more_row[-shocks.ndim :])
        return Joint(loading, shocks @ shocks.mT)


def _diffuse_directions(law: LawOfMotion, stable: Square) -> Square:
    """G, whose columns span the unit roots' subspace, on Dynare's scale.

    That scale moves the likelihood: in the first quarter, ``A G`` is to have orthonormal columns in
    the rows W of the states that move something. With Q the orthogonal projector on the subspace,
    ``G = Q L^-T`` for ``L L' = Q A'W A Q + I - Q``. An oblique projector T has the range of
    ``Q = T (T + T' - I)^-1`` (Kerzman and Stein's formula).
    """
    identity = jnp.eye(len(stable))
    trends = identity - stable
    orthogonal = solve(trends + trends.T - identity, trends.T)

    effects = jnp.abs(jnp.concatenate([law.loading, law.transition]))
    moves_something = effects.max(axis=0) >= _NO_EFFECT
    moved = moves_something[:, None] * (law.transition @ orthogonal)
    return orthogonal @ factorise(moved.T @ moved + identity - orthogonal).inverse.T


def _some_variance(impact: Float[Array, "state shock"], stable: Square) -> Float[Array, ""]:
    """A finite variance to add along the diffuse directions, where any gives the same result.

    It keeps a trend that has no shock of its own from being known, given b. One of the size of the
    trends' own innovations loses the fewest digits.
    """
    of_trends = jnp.sum((impact - stable @ impact) ** 2)
    variance = lax.stop_gradient(of_trends + _SMALLEST_SHARE * jnp.sum(impact**2))
    return jnp.where(variance > 0, variance, 1.0)
