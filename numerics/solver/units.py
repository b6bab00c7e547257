"""Solve a system whose variables differ hugely in size, such as capital in dollars and a rate.

The solver judges a solution by its largest entry, so such a system is solved in other units.
"""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.solver.system import LinearSystem

_REWEIGHTINGS = 6
_RIDGE = 1e-9


def natural_units(system: LinearSystem) -> Float[np.ndarray, " variable"]:
    """Powers of two in which, with the equations scaled too, the coefficients are nearest to one.

    The logs of the coefficients are regressed on an effect for each row and each column (Curtis and
    Reid, 1972), so the result follows any change of units. Reweighting tends to least absolute
    deviations, which a coefficient that is only rounding error does not sway.
    """
    sizes = np.abs([system.lagged, system.current, system.led]).max(axis=0)
    logs = np.log2(np.where(sizes > 0, sizes, 1.0))
    weights = (sizes > 0) * 1.0
    for _ in range(_REWEIGHTINGS):
        shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), _RIDGE)
        within_rows = logs - np.sum(shares * logs, axis=1, keepdims=True)
        normal = np.diag(weights.sum(axis=0) + _RIDGE) - weights.T @ shares
        exponents = np.linalg.solve(normal, -np.sum(weights * within_rows, axis=0))
        residuals = within_rows + exponents - (shares @ exponents)[:, None]
        weights = (sizes > 0) / np.maximum(np.abs(residuals), 1.0)
    return 2.0 ** np.round(exponents)


def in_units(system: LinearSystem, xp: ModuleType = jnp) -> LinearSystem:
    """The system in ``x / units``, with each equation scaled to a unit maximum, if it has units."""
    if (units := system.incidence.units) is None:
        return system
    blocks = xp.stack([system.lagged, system.current, system.led]) * units
    largest = xp.max(xp.abs(blocks), axis=(0, 2))[:, None]
    largest = xp.where(largest > 0, largest, 1.0)
    if xp is jnp:
        largest = lax.stop_gradient(largest)
    lagged, current, led = blocks / largest
    return replace(system, lagged=lagged, current=current, led=led, shock=system.shock / largest)


def solve_in_units(
    solve: Callable[..., Solution], system: LinearSystem, xp: ModuleType = jnp
) -> Solution:
    """Apply ``solve`` to the matrices ``in_units``. The solution is in the model's own units."""
    solution = solve(*in_units(system, xp).matrices)
    if (units := system.incidence.units) is None:
        return solution
    law, status = solution
    states = system.incidence.states
    loading = units[:, None] * law.loading / units[states]
    direct = units[:, None] * law.direct
    return Solution(LawOfMotion(loading[states], direct[states], loading, direct), status)
