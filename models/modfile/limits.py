"""How large a model file may be. Each limit lies far above real use and is refused at once."""

from enum import Enum

from tinbergen.base.errors import Place, TinbergenError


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

    def enforce(self, amount: float, place: Place | None = None) -> None:
        """Refuse an amount beyond the limit."""
        size, unit = self.value
        if not amount <= size:
            fix = "Check that this is the right file, and that no loop or include runs away."
            raise TinbergenError(f"the limit of {size:,} {unit} is exceeded", fix, place)
