"""Parameters that are known by name and travel as one vector.

XLA compiles and runs an operation for every scalar that is cut from a vector, stacked again or
differentiated. So a vector stays whole from the sampler to the model's equations.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.models.equations import Parameters
from tinbergen.numerics.pytrees import pytree


@pytree
@dataclass(frozen=True, eq=False)
class ParameterVector(Mapping[str, Any]):
    """The entries of a vector, by name. It is a pytree whose one leaf is the vector."""

    vector: Any
    names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        return self.vector[self.names.index(name)]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def as_arrays(parameters: Parameters) -> Parameters:
    """The same parameters as floating-point arrays, fit to be an argument of compiled code."""
    if isinstance(parameters, ParameterVector):
        return ParameterVector(jnp.asarray(parameters.vector, float), parameters.names)
    return {name: jnp.asarray(value, float) for name, value in parameters.items()}


def without(parameters: Parameters, *left_out: str) -> Parameters:
    """All the parameters but these."""
    if not any(name in parameters for name in left_out):
        return parameters
    names = tuple(name for name in parameters if name not in left_out)
    if isinstance(parameters, ParameterVector):
        return ParameterVector(stacked(parameters, names), names)
    return {name: parameters[name] for name in names}


def overlaid(given: Parameters, defaults: Parameters) -> Parameters:
    """The given values, and the defaults for the rest. No vector is taken apart."""
    return ChainMap(as_arrays(given), as_arrays(defaults))  # type: ignore[arg-type]


def stacked(parameters: Parameters, names: Sequence[str]) -> Float[Array, " name"]:
    """These parameters in one vector, by a single operation on the vectors that hold them."""
    layers = parameters.maps if isinstance(parameters, ChainMap) else [parameters]
    parts: list[Any] = []
    places: dict[str, int] = {}
    length = 0
    for layer in layers:
        found = [name for name in names if name in layer and name not in places]
        if found and isinstance(layer, ParameterVector):
            parts.append(layer.vector)
            places |= {name: length + layer.names.index(name) for name in found}
            length += len(layer)
        else:
            parts += [layer[name] for name in found]
            places |= {name: length + place for place, name in enumerate(found)}
            length += len(found)

    order = np.array([places[name] for name in names], int)
    if not len(order):
        return jnp.zeros(0)
    joined = jnp.hstack([jnp.asarray(part, float) for part in parts])
    if (np.diff(order) == 1).all():
        return joined[order[0] : order[-1] + 1]
    return joined.at[order].get(mode="promise_in_bounds", wrap_negative_indices=False)
