"""A rule whose lag is the rate that it wanted, and not the rate that the bound allowed."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from tinbergen.models.lower_bound import RuleCell
from tinbergen.models.model import Model
from tinbergen.numerics.solver.system import Incidence, LinearSystem


class Shadow(NamedTuple):
    """The edit that writes the rule for a shadow rate n, and appends the equation ``rate = n``.

    Attributes:
        row: The rule's.
        columns: The rate, then the helpers that carry its leads and lags. Each gets a copy.
        helper_rows: The equations of those helpers.
    """

    row: int
    columns: tuple[int, ...]
    helper_rows: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, cell: RuleCell) -> "Shadow":
        """For the rule in this cell."""
        equations, incidence = model.equations, model.equations.incidence
        holders = np.array([equations.held_by(name).name for name in equations.variables])
        is_rate = holders == equations.variables[cell.rate]
        helpers = np.setdiff1d(np.flatnonzero(is_rate), cell.rate).tolist()
        holds = incidence.lagged | incidence.current | incidence.led
        in_rate_alone = ~holds[:, ~is_rate].any(axis=1) & (np.arange(len(holds)) != cell.row)
        rows = (int(np.argmax(in_rate_alone & incidence.current[:, helper])) for helper in helpers)
        return cls(cell.row, (cell.rate, *helpers), tuple(rows))

    def edited(self, system: LinearSystem) -> LinearSystem:
        """The system with the copies after its variables."""
        old, size, columns = system.incidence, len(system.current), np.array(self.columns)
        below = ((0, len(columns)), (0, 0))
        passing_on = np.zeros((size + len(columns),) * 2)
        passing_on[-1, [columns[0], size]] = 1.0, -1.0
        incidence = Incidence(
            self._moved(old.lagged, np) != 0,
            self._moved(old.current, np) + passing_on != 0,
            self._moved(old.led, np) != 0,
            np.pad(old.shock, below),
            None if old.units is None else np.append(old.units, old.units[columns]),
        )
        lagged, current, led = (self._moved(block, jnp) for block in system.matrices[:3])
        shock = jnp.pad(system.shock, below)
        return LinearSystem(lagged, current + passing_on, led, shock, incidence)

    def _moved(self, block: Any, xp: ModuleType) -> Any:
        size, columns = len(block), np.array(self.columns)
        is_rule = np.arange(size)[:, None] == self.row
        moves = is_rule & np.isin(np.arange(size), columns)
        on_copies = block[:, columns] * 1.0
        old_rows = xp.hstack([block * ~moves, on_copies * is_rule])
        new_rows = xp.pad(on_copies[np.array(self.helper_rows, int)], ((0, 1), (size, 0)))
        return xp.vstack([old_rows, new_rows])
