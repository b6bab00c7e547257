"""How much work MATLAB code may ask for. Each limit lies far above real use."""

from enum import Enum

from tinbergen.base.errors import TinbergenError


class LimitError(TinbergenError):
    """Unlike other failures, it ends the whole loop, script or function in which it occurs."""


class Limit(Enum):
    """A size, and what it counts."""

    STEPS = (500_000, "steps of MATLAB code")
    ELEMENTS = (5_000_000, "elements in a MATLAB array or text")
    NESTING = (50, "levels of nested brackets and blocks in MATLAB code")
    CALLS = (20, "levels of nested MATLAB functions, scripts and evals")
    UNKNOWNS = (200, "unknowns in a call of a MATLAB solver")
    BYTES = (50_000_000, "bytes in the files that MATLAB code reads")

    def enforce(self, amount: float) -> None:
        """Refuse an amount beyond the limit."""
        size, unit = self.value
        if not amount <= size:
            raise LimitError(f"the limit of {size:,} {unit} is exceeded")
