"""The DSGE-VAR's density from the matrices of a model that has no unit root and needs no units.

Natively it is a single call, gradient included. The twin puts together the solver, the rule in the
observables and the conjugate density.
"""

from collections.abc import Callable
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.models.targets.dsge_var.conjugate import Sample, Scalar, log_density
from tinbergen.models.targets.dsge_var.population import Projection
from tinbergen.numerics.filter.system_likelihood import ObservedSystem
from tinbergen.numerics.kernels.kernel import with_native_gradient
from tinbergen.numerics.solver.solve import solver_constants
from tinbergen.numerics.solver.system import Effort, Incidence, LinearSystem
from tinbergen.numerics.status import Status


def system_log_density(
    projection: Projection,
    seen: ObservedSystem,
    values: Float[np.ndarray, "quarter observable"],
    weight: Scalar,
) -> Scalar:
    """``ln p(Y | theta, lambda)`` for the quarters after the first lags; -inf if there is none."""
    kernel = _kernel(projection, seen.system.incidence, tuple(map(int, seen.observed)))
    return kernel(*seen.system.matrices, seen.steady_state, seen.errors, values, weight)


@lru_cache(maxsize=64)
def _kernel(
    projection: Projection, incidence: Incidence, positions: tuple[int, ...]
) -> Callable[..., Scalar]:
    layout, imposed, observed = projection.layout, projection.rule, np.array(positions)

    def twin(*operands: Array) -> Scalar:
        lagged, current, led, shock, steady_state, errors, values, weight = operands
        system = LinearSystem(lagged, current, led, shock, incidence)
        space = ObservedSystem(system, steady_state, observed, errors).state_space()
        rule = imposed.at(system, layout) if imposed else None
        value = log_density(layout, rule, space.law, Sample(values, space.mean), weight)
        return jnp.where(space.status == Status.OK, value, -jnp.inf)

    plan = solver_constants(incidence, Effort.SURE)
    substitution = imposed.constants(layout, incidence) if imposed else ()
    return with_native_gradient(
        twin, "var_likelihood", *plan, observed, *layout.constants, *substitution
    )
