"""A model's equations after reading: one lead, one lag, and a JAX function of the parameters."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from immutabledict import immutabledict
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tinbergen.numerics.solver.system import Incidence, LinearSystem

Parameters = Mapping[str, ArrayLike]


class Dated(NamedTuple):
    """A variable some quarters ahead (an expectation) or, if ``shift`` is negative, before."""

    name: str
    shift: int


def helper_chain(dated: Dated) -> tuple[list[Dated], int]:
    """What each helper must hold to bring a variable within a quarter, and the shift that is left.

    ``x(-3)`` is the lag of a helper that holds ``x(-2)``, which is the lag of one that holds
    ``x(-1)``. So the answer is ``[x(-1), x(-2)], -1``.
    """
    if dated.shift == 0:
        return [], 0
    step = 1 if dated.shift > 0 else -1
    return [Dated(dated.name, shift) for shift in range(step, dated.shift, step)], step


class Linearisation(NamedTuple):
    """The steady state and the system around it. Where there is no steady state, both hold NaN."""

    steady_state: Float[Array, " variable"]
    system: LinearSystem


OnHost = Callable[[Sequence[Mapping[str, float]]], Iterator[Linearisation]]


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
        helpers: What each helper variable holds: a lead or lag of a variable, or a shock.
        multipliers: Those of a Ramsey planner, if its first-order conditions close the model.
        before_discretion: The open equations, if these are their equilibrium under discretion.
        on_host: ``linearise`` in NumPy, if the equations allow it, so that nothing is compiled.
            It takes several sets of values, and searches for a steady state only at the first.
    """

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    names: tuple[str, ...]
    incidence: Incidence
    key: Hashable
    linearise: Callable[[Parameters], Linearisation] = field(compare=False)
    check: Callable[[Mapping[str, float]], None] = field(compare=False)
    helpers: Mapping[str, Dated] = immutabledict()
    multipliers: tuple[str, ...] = ()
    before_discretion: "Equations | None" = None
    on_host: OnHost | None = field(default=None, compare=False)

    def held_by(self, variable: str) -> Dated:
        """What a variable holds: itself in the current quarter, unless it is a helper."""
        return self.helpers.get(variable, Dated(variable, 0))

    def lagged_name(self, variable: str) -> str:
        """What to call a variable's value in the quarter before."""
        name, shift = self.held_by(variable)
        # Last quarter's expectation of x(+1) is not x, so it keeps its helper's name.
        return f"{variable}(-1)" if shift > 0 else f"{name}({shift - 1})"
