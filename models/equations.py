"""A model's equations after reading: one lead, one lag, and a JAX function of the parameters."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tinbergen.numerics.solver.system import Incidence, LinearSystem

Parameters = Mapping[str, ArrayLike]


class Linearisation(NamedTuple):
    """The steady state and the system around it. Where there is no steady state, both hold NaN."""

    steady_state: Float[Array, " variable"]
    system: LinearSystem


@dataclass(frozen=True)
class Equations:
    """What the .mod reader and a Python function both become. Nothing later can tell which.

    Attributes:
        variables: The user's variables, then the helpers that carry longer leads and lags.
        shocks: The innovations, in their own units: ``Model`` applies their covariance.
        names: For each equation its ``name`` tag, or else words that locate it.
        incidence: Which coefficients can be non-zero.
        key: Equal keys promise equal ``linearise`` functions, so compiled code is shared.
        linearise: From a value for every parameter. It works under ``jit``, ``vmap`` and ``grad``.
        check: Raises, with the place and the cause, if there is no steady state or a coefficient
            is not finite at these concrete values.
    """

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    names: tuple[str, ...]
    incidence: Incidence
    key: Hashable
    linearise: Callable[[Parameters], Linearisation] = field(compare=False)
    check: Callable[[Mapping[str, float]], None] = field(compare=False)
