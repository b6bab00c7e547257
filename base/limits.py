"""How much work a model file or MATLAB code may ask for. Each limit lies far above real use."""

from enum import Enum

from tinbergen.base.errors import Place, TinbergenError


class LimitError(TinbergenError):
    """Unlike other failures, it ends the whole loop, script or function in which it occurs."""


class Limit(Enum):
    """A size, and what it counts."""

    TEXT = (5_000_000, "characters in a model file, before or after macro expansion")
    MACRO_STEPS = (1_000_000, "steps of macro expansion")
    MACRO_ELEMENTS = (100_000, "elements in a macro array or string")
    MACRO_DEPTH = (50, "levels of nested directives, includes and macro calls")
    PARENTHESES = (1_000, "levels of nested parentheses")
    SHIFT = (1_000, "periods in a lead or lag")
    VARIABLES = (5_000, "variables, counting those that carry long leads and lags")
    OPERATIONS = (2_000_000, "operations in the equations and their derivatives")

    STEPS = (500_000, "steps of MATLAB code")
    ELEMENTS = (5_000_000, "elements in a MATLAB array or text")
    NESTING = (50, "levels of nested brackets and blocks in MATLAB code")
    CALLS = (20, "levels of nested MATLAB functions, scripts and evals")
    UNKNOWNS = (200, "unknowns in a call of a MATLAB solver")
    BYTES = (50_000_000, "bytes in the files that MATLAB code reads")

    def enforce(self, amount: float, place: Place | None = None) -> None:
        """Refuse an amount beyond the limit."""
        size, unit = self.value
        if not amount <= size:
            fix = "Check that this is the right file, and that no loop or include runs away."
            raise LimitError(f"the limit of {size:,} {unit} is exceeded", fix, place)
