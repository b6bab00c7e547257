"""The likelihood of a linear system that starts from its stationary distribution.

It is the commonest case, and so natively a single call from the system's matrices to the value and
its gradient. The twin puts together the solver, the Lyapunov equation and the filter.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.filter.states import forward_pass
from tinbergen.numerics.kernels.guard import Value
from tinbergen.numerics.kernels.kernel import twinned, with_native_gradient
from tinbergen.numerics.native.calls import Native, real
from tinbergen.numerics.solver.solve import solve, solver_constants
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem
from tinbergen.numerics.status import Status


class ObservedSystem(NamedTuple):
    """A system that is seen in part: ``y = (steady_state + x)[observed] + errors u``."""

    system: LinearSystem
    steady_state: Float[Array, " variable"]
    observed: Int[np.ndarray, " observable"]
    errors: Float[Array, "observable error"]

    def state_space(self) -> StateSpace:
        """The solution in the form that the filter takes. Measurement errors are further shocks."""
        law, status = solve(self.system)
        law = law.select(self.observed)
        impact = jnp.pad(law.impact, ((0, 0), (0, self.errors.shape[1])))
        law = law._replace(impact=impact, direct=jnp.hstack([law.direct, self.errors]))
        status = jnp.where(jnp.isfinite(self.steady_state).all(), status, int(Status.NOT_FINITE))
        return StateSpace(self.steady_state[self.observed], law, status)

    def log_likelihood(self, y: ArrayLike, *, presample: int, missing: bool) -> Value:
        """The log density of ``y[presample:]`` given ``y[:presample]``; -inf if there is none."""
        return self._call(_likelihood, y, presample, missing)

    def pointwise(self, y: ArrayLike, *, presample: int) -> Float[Array, " quarter"]:
        """The log density of each quarter after the presample, given those before it."""
        return self._call(_terms, y, presample, True)

    def _call(
        self, kernel: Callable[["_Form"], Any], y: ArrayLike, presample: int, missing: bool
    ) -> Any:
        form = _Form(self.system.incidence, tuple(map(int, self.observed)), presample, missing)
        return kernel(form)(*self.system.matrices, self.steady_state, self.errors, y)


class _Form(NamedTuple):
    """All that is known before tracing."""

    incidence: Incidence
    observed: tuple[int, ...]
    presample: int
    missing: bool

    def constants(self) -> tuple[Any, ...]:
        plan = solver_constants(self.incidence, Effort.SURE)
        return *plan, np.array(self.observed, int), self.presample, not self.missing

    def state_space(self, *arrays: Array) -> StateSpace:
        lagged, current, led, shock, steady_state, errors = arrays
        system = LinearSystem(lagged, current, led, shock, self.incidence)
        observed = np.array(self.observed, int)
        return ObservedSystem(system, steady_state, observed, errors).state_space()


@lru_cache(maxsize=64)
def _likelihood(form: _Form) -> Callable[..., Value]:
    def twin(*operands: Array) -> Value:
        space, y = form.state_space(*operands[:-1]), operands[-1]
        return log_likelihood(space, y, presample=form.presample, missing=form.missing)

    return with_native_gradient(twin, "likelihood", *form.constants())


@lru_cache(maxsize=64)
def _terms(form: _Form) -> Callable[..., Array]:
    def twin(*operands: Array) -> Array:
        space, y = form.state_space(*operands[:-1]), operands[-1]
        return forward_pass(space, y).log_density[form.presample :]

    def shape(*operands: tuple[int, ...]) -> Any:
        return real(operands[-1][0] - form.presample)

    return twinned(twin, Native("likelihood_terms", shape, *form.constants()))
