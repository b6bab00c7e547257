"""Give a model whose variables differ hugely in size the units in which to solve it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np

from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.numerics.solver.solve import solve_on_host
from tinbergen.numerics.solver.system import LinearSystem
from tinbergen.numerics.solver.units import natural_units
from tinbergen.numerics.status import Status

HUGE = 1e6
_MOST_VARIABLES = 1000  # the check is cubic in their number, and would hold up every reading


def with_units(equations: Equations, values: Mapping[str, float]) -> Equations:
    """The equations with ``incidence.units`` if they need them at these values; most do not."""
    if len(equations.variables) > _MOST_VARIABLES:
        return equations
    with np.errstate(all="ignore"):
        if equations.on_host:
            system = next(equations.on_host([values])).system
        else:
            system = jax.device_get(equations.linearise(values).system)
    if (units := _needed_units(system)) is None:
        return equations
    incidence = replace(equations.incidence, units=units)

    def marked(linear: Linearisation) -> Linearisation:
        return linear._replace(system=replace(linear.system, incidence=incidence))

    def linearise(parameters: Parameters) -> Linearisation:
        return marked(equations.linearise(parameters))

    def on_host(points: Sequence[Mapping[str, float]]) -> Iterator[Linearisation]:
        assert equations.on_host is not None
        return map(marked, equations.on_host(points))

    on_host_if_any = on_host if equations.on_host else None
    return replace(equations, incidence=incidence, linearise=linearise, on_host=on_host_if_any)


def _needed_units(system: LinearSystem) -> np.ndarray | None:
    """Units far apart are needed if, without them, the solver fails or comes near its limit."""
    sizes = np.abs([system.lagged, system.current, system.led])
    is_square = sizes.shape[1] == sizes.shape[2]
    if not (is_square and np.isfinite(sizes).all() and sizes.any()):
        return None
    units = natural_units(system)
    if units.max() < HUGE * units.min():
        return None
    law, status = solve_on_host(system)
    is_comfortable = status == Status.OK and np.abs(law.loading).max(initial=0.0) < HUGE
    return None if is_comfortable else units
