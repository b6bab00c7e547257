"""A linear rational-expectations system, and which of its coefficients can be non-zero."""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.pytrees import pytree


@dataclass(frozen=True, eq=False)
class Incidence:
    """Where each variable and shock appears. It is known before tracing, and compared by value."""

    lagged: Bool[np.ndarray, "equation variable"]
    current: Bool[np.ndarray, "equation variable"]
    led: Bool[np.ndarray, "equation variable"]
    shock: Bool[np.ndarray, "equation shock"]
    units: Float[np.ndarray, " variable"] | None = None
    """In which to solve for the variables, if they differ hugely in size."""

    @cached_property
    def states(self) -> np.ndarray:
        """Positions of the variables that appear lagged: the states of the solution, in order."""
        return np.flatnonzero(self.lagged.any(axis=0))

    @cached_property
    def forward(self) -> np.ndarray:
        """Positions of the variables that appear led."""
        return np.flatnonzero(self.led.any(axis=0))

    @cached_property
    def _key(self) -> tuple[tuple[tuple[int, ...], bytes], ...]:
        masks = (self.lagged, self.current, self.led, self.shock)
        arrays = masks if self.units is None else (*masks, self.units)
        return tuple((array.shape, array.tobytes()) for array in arrays)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Incidence) and self._key == other._key


@pytree
@dataclass(frozen=True)
class LinearSystem:
    """``lagged x(-1) + current x + led E x(+1) + shock e = 0``, in deviations from steady state."""

    lagged: Float[Array, "equation variable"]
    current: Float[Array, "equation variable"]
    led: Float[Array, "equation variable"]
    shock: Float[Array, "equation shock"]
    incidence: Incidence = field(metadata={"static": True})

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """The four matrices, in the order in which kernels take them."""
        return self.lagged, self.current, self.led, self.shock


class Effort(Enum):
    """How hard the solver works on a point that it does not accept. OK is certain under each."""

    QUICK = auto()
    """One pass, made for large batches. REJECTED may be a false alarm: solve those points again."""
    SURE = auto()
    """With retries. REJECTED means that there is no unique stable solution.

    The one exception is a unit root repeated in a chain, as in an I(2) level: that needs NAMED.
    """
    NAMED = auto()
    """As SURE, and a count of the roots replaces REJECTED by its cause. The verdict is final."""
