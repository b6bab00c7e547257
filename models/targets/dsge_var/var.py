"""A VAR in the observables, the policy rule inside it, and its law of motion.

One row of data is ``z = (x, y)``, with the regressors ``x = (y(-1), ..., y(-p), 1)``. Observables
keep the model's order throughout. The paper's ``y1`` is the instrument and ``y2`` the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.numerics.kernels.dual import DualKernel
from tinbergen.numerics.kernels.linalg import cholesky, factorise
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.native.calls import real

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Layout:
    """The shape of a VAR. ``instrument`` is the observable that an imposed rule sets, if any."""

    size: int
    lags: int
    instrument: int | None = None

    @property
    def restricted(self) -> bool:
        """Whether the rule is imposed."""
        return self.instrument is not None

    @property
    def lagged(self) -> int:
        """How many regressors are lags."""
        return self.size * self.lags

    @property
    def regressors(self) -> int:
        """The length of ``x``."""
        return self.lagged + 1

    @property
    def private(self) -> np.ndarray:
        """The observables whose equations are free: all but the instrument."""
        return np.array([i for i in range(self.size) if i != self.instrument], int)

    @property
    def given(self) -> int:
        """How many variables the free equations are regressed on: ``x`` and the policy shock."""
        return self.regressors + self.restricted

    @property
    def width(self) -> int:
        """The length of ``z``."""
        return self.regressors + self.size

    @property
    def constants(self) -> tuple[int, int, int]:
        """For a native kernel: the size, the lags, and the instrument or else -1."""
        return self.size, self.lags, -1 if self.instrument is None else self.instrument

    def rows(self, values: Float[Array, "quarter observable"]) -> Float[Array, "scored z"]:
        """``z`` for each quarter after the first ``lags``."""
        count = len(values) - self.lags
        lagged = [values[self.lags - lag :][:count] for lag in range(1, self.lags + 1)]
        return jnp.hstack([*lagged, jnp.ones((count, 1)), values[self.lags :]])

    def moments(self, autocovariances: Float[Array, "lag n n"]) -> Float[Array, "z z"]:
        """``E z z'`` for observables of mean zero, from ``E y(t) y(t-j)'`` up to ``lags``."""
        # One gather builds the matrix. First find where each product of two series lies.
        lag = np.repeat([*range(1, self.lags + 1), 0], self.size)
        series = np.tile(np.arange(self.size), self.lags + 1)
        apart = lag - lag[:, None]
        later = np.where(apart >= 0, series[:, None], series)
        earlier = np.where(apart >= 0, series, series[:, None])
        index = np.ravel_multi_index((np.abs(apart), later, earlier), autocovariances.shape)

        # The constant's row and column point to a zero and a one, which are appended.
        constant, zero, one = self.lagged, autocovariances.size, autocovariances.size + 1
        index = np.insert(index, constant, zero, axis=0)
        index = np.insert(index, constant, zero, axis=1)
        index[constant, constant] = one
        return jnp.append(autocovariances.ravel(), np.array([0.0, 1.0]))[index]


class Var(NamedTuple):
    """``y' = x' coefficients + u'`` with ``Var u = covariance``: the paper's Phi and Sigma."""

    coefficients: Float[Array, "regressor n"]
    covariance: Float[Array, "n n"]


class Rule(NamedTuple):
    """``y' current = x' lagged + e``, where ``current`` is one on the instrument.

    In the paper's letters ``lagged`` is b1 and ``current`` is (1, -b2).
    """

    lagged: Float[Array, " regressor"]
    current: Float[Array, " n"]


def native(
    make: Callable[..., Any], results: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Have a CPU run the kernel ``var_NAME`` for a function of a layout, a rule and more arrays.

    The kernel's operands are the rule's two vectors, the leaves of the other arguments, and the
    instrument's position. Without a rule they are zeros and -1.

    Args:
        make: ``DualKernel``, or another maker of kernels with its arguments.
        results: From the layout and the shapes of those leaves to the shapes of the results, if
            ``make`` needs them.
    """

    def decorate(twin: Function) -> Function:
        @lru_cache(maxsize=64)
        def kernel(layout: Layout, structure: Any) -> Callable[..., Any]:
            def of_arrays(lagged: Array, current: Array, *leaves: Array) -> Any:
                rule = Rule(lagged, current) if layout.restricted else None
                return twin(layout, rule, *jax.tree.unflatten(structure, leaves))

            shapes = [lambda *shapes: results(layout, *shapes[2:])] if results else []
            *_, instrument = layout.constants
            return make(of_arrays, f"var_{twin.__name__}", *shapes, instrument)

        @wraps(twin)
        def function(layout: Layout, rule: Rule | None, *arguments: Any) -> Any:
            leaves, structure = jax.tree.flatten(arguments)
            vectors = rule or (np.zeros(layout.regressors), np.zeros(layout.size))
            return kernel(layout, structure)(*vectors, *leaves)

        return cast(Function, function)

    return decorate


def to_structural(layout: Layout, rule: Rule | None) -> Float[Array, "n n"]:
    """The map from innovations in ``y`` to those in ``(e, y2)``. Its determinant is 1 or -1."""
    identity = jnp.eye(layout.size)
    return identity if rule is None else jnp.vstack([rule.current, identity[layout.private]])


def to_observed(layout: Layout, rule: Rule | None) -> Float[Array, "n n"]:
    """The inverse of ``to_structural``. Its columns after the first are the paper's B2'."""
    identity = np.eye(layout.size)
    if rule is None:
        return jnp.asarray(identity)
    instrument, private = np.delete(identity, layout.private, axis=1), layout.private
    return jnp.hstack([instrument, identity[:, private] - instrument * rule.current[private]])


def with_rule(
    layout: Layout, rule: Rule | None, private: Float[Array, "regressor private"]
) -> Float[Array, "regressor n"]:
    """``B1 + Psi B2``: all the coefficients, from those of the free equations."""
    if rule is None:
        return private
    return jnp.column_stack([rule.lagged, private]) @ to_observed(layout, rule).T


@native(DualKernel, lambda _, coefficients: real(*coefficients))
def under_rule(
    layout: Layout, rule: Rule | None, coefficients: Float[Array, "regressor n"]
) -> Float[Array, "regressor n"]:
    """The same free equations, and the instrument's equation that this rule then implies."""
    return with_rule(layout, rule, coefficients[:, layout.private])


def shifted(layout: Layout, var: Var, by: Float[Array, " n"]) -> Var:
    """The same VAR, written for ``y + by``."""
    change = by - jnp.tile(by, layout.lags) @ var.coefficients[: layout.lagged]
    return var._replace(coefficients=var.coefficients.at[-1].add(change))


@native(DualKernel, lambda _, covariance: real(*covariance))
def identify(
    layout: Layout, rule: Rule | None, covariance: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """The impact of orthogonal shocks of unit variance; NaN unless the covariance is definite.

    With a rule the first is the policy shock, the rule's residual. The others follow Cholesky.
    """
    forward = to_structural(layout, rule)
    return to_observed(layout, rule) @ cholesky(forward @ covariance @ forward.T)


@native(DualKernel, lambda _, direct: real(*direct))
def rotation(
    layout: Layout, rule: Rule | None, direct: Float[Array, "n shock"]
) -> Float[Array, "n shock"]:
    """``Q``, with orthonormal rows, for which ``direct`` is ``identify(direct direct') @ Q``.

    Applied to a VAR's orthogonal shocks, it gives them the names of the model's.
    """
    impact = to_structural(layout, rule) @ direct
    return factorise(impact @ impact.T).inverse @ impact


def var_law(
    lagged: Float[Array, "lagged n"], impact: Float[Array, "n shock"], lags: int = 0
) -> LawOfMotion:
    """The law of ``y``, whose states are ``y, y(-1), ...`` for at least ``lags`` quarters."""
    size = len(impact)
    states = max(len(lagged), size * lags)
    loading = jnp.pad(lagged.T, ((0, 0), (0, states - len(lagged))))
    transition = jnp.vstack([loading, np.eye(states - size, states)])
    return LawOfMotion(transition, jnp.pad(impact, ((0, states - size), (0, 0))), loading, impact)
