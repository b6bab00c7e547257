"""A rule as a linear system with a wedge in it, on which a bound can be imposed."""

from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Parameters
from tinbergen.models.lower_bound import RuleCell
from tinbergen.models.model import Model
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.wedges import Wedges
from tinbergen.policy.bound.shadow import Shadow


class Equilibrium(NamedTuple):
    """A policy's solution, on the model's variables and then any shadow rates or multipliers.

    Attributes:
        system: The equations that it solves.
        origin: Row by row, the model's variable at which each unknown starts, if any.
        wedges: None if the policy has no place for one.
    """

    system: LinearSystem
    law: LawOfMotion
    origin: Float[np.ndarray, "unknown variable"]
    wedges: Wedges | None
    status: Int[Array, ""]

    def damped(self, damping: ArrayLike) -> "Equilibrium":
        """With less heed paid to distant wedges."""
        return self._replace(wedges=self.wedges and self.wedges.damped(damping))

    def matrices(self, wedges: int) -> tuple[Array, Array, Array]:
        """P, Q and Z."""
        size = len(self.origin)
        transition = self.law.loading @ np.eye(size)[self.system.incidence.states]
        news = self.wedges.news(wedges) if self.wedges else jnp.zeros((size, wedges))
        return transition, self.law.direct, news


@pytree
@dataclass(frozen=True, eq=False)
class FollowRule:
    """The model's equations, its rule among them.

    Attributes:
        cell: The rule's row and the variable that it sets; None if no wedge will be needed.
    """

    model: Model
    cell: RuleCell | None = field(default=None, metadata={"static": True})
    shadow: Shadow | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, model: Model, cell: RuleCell | None, shadow: bool) -> "FollowRule":
        """With the actual rate in the rule's lag, or with a ``shadow`` rate."""
        return cls(model, cell, Shadow.of(model, cell) if cell and shadow else None)

    @property
    def rule_rows(self) -> tuple[int, ...]:
        """The equations that need not hold on a baseline."""
        return (self.cell.row,) if self.cell else ()

    def solve(self, system: LinearSystem, values: Parameters, effort: Effort) -> Equilibrium:
        """Given the model's linear system at these values."""
        origin, cell = np.eye(len(system.current)), self.cell
        if cell and self.shadow:
            system = self.shadow.edited(system)
            origin = np.vstack([origin, origin[list(self.shadow.columns)]])
            cell = cell._replace(row=len(origin) - 1)
        law, status = solve(system, effort)
        wedges = Wedges.in_rule(system, law, *cell) if cell else None
        return Equilibrium(system, law, origin, wedges, status)


def common_cell(model: Model, rate: str) -> RuleCell:
    """Where the wedge goes in a rule in common terms, which sets the variable ``rate``."""
    (row,) = rule_equations(model)
    cell = RuleCell(row, model.equations.variables.index(rate))
    if not model.equations.incidence.current[cell]:
        cause = "the rule does not hold the current rate"
        raise TinbergenError(cause, "Write it as rate = ...", Place("the rule"))
    return cell


def require_damping(damping: float) -> None:
    """Refuse what cannot be a share of attention."""
    if not (isinstance(damping, Real) and 0 <= damping <= 1):
        raise TinbergenError(f"the damping is {damping}", "Give a number from 0 to 1.")
