"""The state-space form: the only input, beside the data, of the filter, smoother and likelihood.

    s = A s(-1) + B e,    y = mean + C s(-1) + D e,    e ~ N(0, I)

What is assumed about the mean, the shocks' variances and the first states is said here alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tinbergen.numerics.kernels.stein import Lyapunov, solve_lyapunov
from tinbergen.numerics.law import LawOfMotion

Data = Float[Array, "quarter observable"]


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
    filter, the smoother and the likelihood pass that verdict on.
    """

    mean: Float[Array, " observable"]
    law: LawOfMotion
    status: Int[Array, ""]

    def deviations(self, y: Data) -> Data:
        """The part of the data that the states and the shocks explain."""
        return y - self.mean

    def start(self) -> Lyapunov:
        """The covariance of the states before the first quarter: the unconditional one."""
        return solve_lyapunov(self.law.transition, self.law.impact @ self.law.impact.T)

    def shock_loading(self) -> Float[Array, "joint shock"]:
        """How the shocks move ``[y, s]`` on impact: D stacked on B."""
        return jnp.concatenate([self.law.direct, self.law.impact])

    def joint(self) -> Joint:
        """The joint motion of the observables and the states, the same in every quarter."""
        shocks = self.shock_loading()
        return Joint(jnp.concatenate([self.law.loading, self.law.transition]), shocks @ shocks.T)
