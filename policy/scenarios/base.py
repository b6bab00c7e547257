"""A scenario says how the economy moves under a candidate rule, given one posterior draw."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tinbergen.inference.draws import evenly_spaced, take
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.solved import has_unit_root, solve_model
from tinbergen.numerics.law import Solution
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome, PolicyModel


class Draw(NamedTuple):
    """What a scenario needs of one posterior draw or, with a leading axis on every array, of many.

    Attributes:
        parameters: The model's estimated parameters.
        extras: What else the scenario needs. Its random numbers belong here, drawn beforehand,
            so that every rule meets the same ones.
    """

    parameters: dict[str, Any]
    extras: dict[str, Any]

    @property
    def size(self) -> int:
        """How many draws there are."""
        return len(jax.tree.leaves(self)[0])

    def take(self, index: np.ndarray | slice) -> "Draw":
        """The draws at these positions, as NumPy arrays."""
        return take(self, index)

    def thinned(self, most: int) -> "Draw":
        """At most this many of the draws, evenly spaced."""
        return self.take(evenly_spaced(min(most, self.size), self.size))


@dataclass(frozen=True, eq=False)
class Scenario(ABC):
    """A subclass is a pytree, so that it can be an argument of jitted code.

    Attributes:
        name: Says what the scenario assumes.
        unit_roots: Whether the model's unit roots are taken out at any effort, and not only at
            ``Effort.NAMED``. Points that end as UNIT_ROOT otherwise are evaluated again with that
            effort, so this decides only the speed.
    """

    name: ClassVar[str]
    policy: PolicyModel
    unit_roots: bool = field(metadata={"static": True})

    @property
    def model(self) -> Model:
        """The model that is solved under each rule."""
        return self.policy.model

    @abstractmethod
    def law(self, draw: Draw, rule: Parameters, effort: Effort) -> Solution:
        """The law of motion under ``rule``, whose outputs are the targets of the loss.

        The status need not cover stationarity, which is checked with the variances.
        """

    @abstractmethod
    def _expected_loss(self, values: Parameters, solution: Solution, effort: Effort) -> Outcome:
        """The loss under this law, with the scenario's verdict on one that is not stationary."""

    def measure(self, draw: Draw, rule: Parameters, solution: Solution, effort: Effort) -> Outcome:
        """The outcome under what ``law`` gave. Its numbers mean nothing unless it is OK."""
        values = self.policy.values({**draw.parameters, **rule})
        loss, variance, status = self._expected_loss(values, solution, effort)
        status = jnp.where(solution.status == Status.OK, status, solution.status)
        return Outcome(loss, variance, status.astype(jnp.int8))


class Evaluation(NamedTuple):
    """A scenario and the draws over which to average it."""

    scenario: Scenario
    draws: Draw


@pytree
@dataclass(frozen=True, eq=False)
class TrustModel(Scenario):
    """Scenario 1 of Del Negro and Schorfheide (2005): the model is right."""

    name: ClassVar[str] = "trust_model"

    @classmethod
    def of(cls, policy: PolicyModel) -> "TrustModel":
        """A unit root at the calibration is likely to be there under most rules."""
        return cls(policy, has_unit_root(policy.model))

    def law(self, draw: Draw, rule: Parameters, effort: Effort) -> Solution:
        values = self.policy.values({**draw.parameters, **rule})
        solved = solve_model(self.model, values, effort, unit_roots=self.unit_roots)
        return Solution(self.policy.target_law(values, solved.law), solved.status)

    def _expected_loss(self, values: Parameters, solution: Solution, effort: Effort) -> Outcome:
        unit_roots = self.unit_roots or effort is Effort.NAMED
        return self.policy.expected_loss(values, solution.law, unit_roots=unit_roots)


@pytree
@dataclass(frozen=True, eq=False)
class FreeShocks(TrustModel):
    """The model is right but for its shocks, whose estimated VAR no rule changes."""

    name: ClassVar[str] = "free_shocks"
