"""A scenario says how the economy moves under a candidate rule, given one posterior draw."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tinbergen.base.errors import Place
from tinbergen.models.edit import add_variables
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import LinearForm, QuadraticForm
from tinbergen.models.model import Model
from tinbergen.models.policy_spec import require
from tinbergen.models.roots import effort_for, has_unit_root
from tinbergen.models.shocks import stderr_name
from tinbergen.numerics.law import Solution
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part


class Draw(NamedTuple):
    """One posterior draw or, with a leading axis on every array, many.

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

    def take(self, index: Any) -> "Draw":
        """The draws at these positions, as NumPy arrays."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[index], self)


class Scenario(ABC):
    """A subclass is a pytree, so that it can be an argument of jitted code.

    Attributes:
        name: Says what the scenario assumes.
        unbounded: The verdict on a law that is not stationary although its status is OK.
        model: Carries the calibration and the policy declarations.
        loss: The loss in one quarter.
    """

    name: ClassVar[str]
    unbounded: ClassVar[Status] = Status.EXPLOSIVE
    model: Model
    loss: QuadraticForm

    @abstractmethod
    def law(self, draw: Draw, rule: Parameters, effort: Effort = Effort.SURE) -> Solution:
        """The law of motion under ``rule``, whose outputs are the targets of the loss.

        The status need not cover stationarity, which is checked with the variances.
        """


class Evaluation(NamedTuple):
    """A scenario and the draws over which to average it."""

    scenario: Scenario
    draws: Draw


def model_draws(model: Model, posterior: dict[str, Any]) -> dict[str, Any]:
    """The draws of the model's parameters, or its calibration repeated if only lambda has any."""
    drawn = {name: values for name, values in posterior.items() if name in model.parameter_names}
    count = len(next(iter(posterior.values())))
    return drawn or {name: np.full(count, value) for name, value in model.parameters.items()}


def declared_loss(model: Model, text: str | None = None) -> QuadraticForm:
    """The model's declared loss, unless ``text`` gives another."""
    if text is not None:
        return model.scope.quadratic(text, Place("the loss", text=text))
    return model.scope.quadratic(require(model.policy, "loss", model.name))


def without_policy_shock(model: Model) -> dict[str, float]:
    """The parameter values that switch the policy shock off."""
    return {stderr_name(require(model.policy, "policy_shock", model.name)): 0.0}


@pytree
@dataclass(frozen=True, eq=False)
class TrustModel(Scenario):
    """Scenario 1 of Del Negro and Schorfheide (2005): the model is right."""

    name: ClassVar[str] = "trust_model"
    unbounded: ClassVar[Status] = Status.UNIT_ROOT  # the solver has ruled out anything worse
    model: Model
    silenced: dict[str, float]
    loss: QuadraticForm = field(metadata={"static": True})
    targets: tuple[LinearForm, ...] = field(metadata={"static": True})
    unit_roots: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, model: Model, loss: QuadraticForm, policy_shock: bool = False) -> "TrustModel":
        """A target with a lead or a lag becomes a variable; the others are read off the law."""
        dynamic = {t.text: t for t in loss.targets if any(d.shift for d in t.dated)}
        extended = add_variables(model, dynamic)
        targets = tuple(
            LinearForm.of(target.text) if target.text in dynamic else target
            for target in loss.targets
        )
        silenced = {} if policy_shock else without_policy_shock(model)
        return cls(extended, silenced, loss, targets, has_unit_root(model))

    def law(self, draw: Draw, rule: Parameters, effort: Effort = Effort.SURE) -> Solution:
        values = self.model.complete({**draw.parameters, **rule, **self.silenced})
        _, law, status = self.model.solve(values, effort_for(effort, self.unit_roots))

        def select(matrix: Array) -> Array:
            return jnp.stack(
                [
                    target.coefficients(values) @ matrix[self.model.positions(target.names)]
                    for target in self.targets
                ]
            )

        law = law._replace(loading=select(law.loading), direct=select(law.direct))
        if self.unit_roots:
            law, stationary = stationary_part(law)
            drifts = (status == Status.OK) & ~stationary.all()
            status = jnp.where(drifts, int(Status.UNIT_ROOT), status)
        return Solution(law, status)
