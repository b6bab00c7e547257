"""The loss at one draw, and the matrices that decide its verdict, with their slopes in the rule.

A rule has few coefficients, so derivatives are taken forward. Those of one result then cannot be
spoilt by another that is not finite, and the derivatives of whole matrices cost nothing more.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.models.equations import Parameters
from tinbergen.numerics.status import Status
from tinbergen.policy.rules.surface import measure
from tinbergen.policy.scenarios.base import Draw, Scenario

Rule = tuple[dict[str, int], Float[np.ndarray, " coefficient"]]
"""The position of each coefficient, and their values."""


class Sloped(NamedTuple):
    """A value and its derivatives by the rule's coefficients, which lie along the last axis."""

    value: Any
    gradient: Any


class Slopes(NamedTuple):
    """One draw, or many along a first axis. The loss and variances are zero unless it is OK."""

    loss: Sloped
    variance: Sloped
    transition: Sloped
    status: Any


def slopes(shared: tuple[Scenario, Rule], draw: Draw) -> Slopes:
    """The loss before any cap, the variances in it, and the transition of the states."""
    scenario, rule = shared

    def at(values: Parameters) -> tuple[tuple[Array, ...], Array]:
        solution = scenario.law(draw, values)
        result = measure(scenario, draw, values, solution)
        return (result.loss, result.variance, solution.law.transition), result.status

    (loss, variance, transition), status = _differentiated(at, *rule)
    loss, variance = jax.tree.map(
        lambda x: jnp.where(status == Status.OK, x, 0.0), (loss, variance)
    )
    return Slopes(loss, variance, transition, status)


def equations(shared: tuple[Scenario, Rule], draw: Draw) -> Sloped:
    """The model's lagged, current and led coefficients, stacked along a first axis."""
    scenario, rule = shared

    def at(values: Parameters) -> tuple[tuple[Array], None]:
        system = scenario.model.linearise({**draw.parameters, **values}).system
        return (jnp.stack([system.lagged, system.current, system.led]),), None

    return _differentiated(at, *rule)[0][0]


def _differentiated(
    function: Callable[[Parameters], Any], positions: Mapping[str, int], values: Any
) -> tuple[list[Sloped], Any]:
    def both(vector: Array) -> Any:
        results, other = function({name: vector[at] for name, at in positions.items()})
        return results, (results, other)

    gradients, (results, other) = jax.jacfwd(both, has_aux=True)(values)
    finite = (jnp.where(jnp.isfinite(gradient), gradient, 0.0) for gradient in gradients)
    return [Sloped(*pair) for pair in zip(results, finite, strict=True)], other
