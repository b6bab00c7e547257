"""Who chooses policy, under which regime, and the game that they face at any parameter point."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, cast

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, check_choice, silenced
from tinbergen.base.expression import Expression, Number
from tinbergen.models.declarations import read_rule
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import QuadraticForm, value_of
from tinbergen.models.load import model_from_source
from tinbergen.models.model import Model
from tinbergen.models.needs import require
from tinbergen.models.solved import effort_for, has_unit_root
from tinbergen.numerics.game import Game
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.policy.problem import PolicyModel

Regime = Literal["commitment", "discretion"]
Form = Literal["structural", "state-space"]
Iteration = Literal["value", "policy"]


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Planner:
    """A policy model and how its game is played. It is a pytree: pass it to ``jit``.

    Attributes:
        policy: Without its rule or, if only the distortions are to be chosen, with it.
        policy_iteration: Whether discretion is found by policy, and not value, iteration.
        effort: With which a rule that is kept is checked for a unique stable solution.
    """

    policy: PolicyModel
    policy_iteration: bool
    regime: Regime = field(metadata={"static": True})
    form: Form = field(metadata={"static": True})
    discount: Expression = field(metadata={"static": True})
    effort: Effort = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        model: Model,
        regime: Regime | None = None,
        form: Form = "structural",
        *,
        rule: Mapping[str, float] | None = None,
        iteration: Iteration | None = None,
        loss: QuadraticForm | None = None,
    ) -> "Planner":
        """Drop the model's rule or, if ``rule`` gives values for its parameters, keep it."""
        regime = regime or cast(Regime, model.policy.regime or "commitment")
        if iteration is None:
            iteration = "policy" if model.has_planner else "value"
        check_choice("regime", regime, Regime)
        check_choice("form", form, Form)
        check_choice("iteration", iteration, Iteration)

        effort = Effort.SURE
        if rule is None:
            model = _without_first_order_conditions(model)
            policy = PolicyModel.of(model, loss=loss, rule=None)
        else:
            # A policy shock that is not declared cannot be switched off, nor need it be.
            policy = PolicyModel.of(model, loss=loss, policy_shock=not model.policy.policy_shock)
            policy = policy.with_coefficients(rule)
            effort = effort_for(effort, has_unit_root(model.at(rule)))

        declared = require(model, "discount")
        discount = model.scope.constant(declared) if isinstance(declared, str) else Number(declared)
        return cls(
            policy=replace(policy, fixed=_selecting_form(model, form) | policy.fixed),
            policy_iteration=iteration == "policy",
            regime=regime,
            form=form,
            discount=discount,
            effort=effort,
        )

    @property
    def model(self) -> Model:
        """That of ``policy``."""
        return self.policy.model

    @property
    def iteration(self) -> Iteration:
        """How discretion is found."""
        return "policy" if self.policy_iteration else "value"

    @property
    def distorted(self) -> tuple[str, ...]:
        """The shocks that hide a distortion: all but the policy shock."""
        return tuple(name for name in self.model.shocks if name != self.model.policy.policy_shock)

    @property
    def shocks(self) -> tuple[str, ...]:
        """The distorted shocks, and the policy shock if it still drives a process."""
        if self.policy.keeps_rule:
            return self.distorted
        equations_by_shock = self.model.equations.incidence.shock.T
        shocks = zip(self.model.shocks, equations_by_shock, strict=True)
        return tuple(name for name, rows in shocks if rows.any() or name in self.distorted)

    def game(self, parameters: Parameters | None = None) -> Game:
        """The game in structural form."""
        values = self.policy.values(parameters)
        return self.game_in(self.model.linearise(values).system, values)

    def game_in(self, system: LinearSystem, values: Parameters) -> Game:
        """The same, given the model's linear system and a value for every parameter."""
        model, policy = self.model, self.policy
        targets = policy.in_targets(values, np.eye(len(model.equations.variables)))
        distorted = tuple(model.shocks.index(name) for name in self.distorted)
        return Game(
            system=system,
            distortion=system.shock[:, np.array(distorted, int)],
            weights=targets.T @ policy.loss.weights(values) @ targets,
            discount=value_of(self.discount, values),
            instruments=tuple(model.positions(policy.instruments).tolist()),
            distorted=distorted,
        )


def _without_first_order_conditions(model: Model) -> Model:
    """Read a Ramsey problem again, if the reader closed it with its planner's conditions."""
    if model.source is None or not model.equations.multipliers:
        return model
    declarations = (*model.source.declarations, "regime = commitment")
    with silenced():
        opened = model_from_source(replace(model.source, declarations=declarations), model.name)
    if opened.equations.multipliers:
        raise TinbergenError(
            "this Ramsey problem is not linear-quadratic",
            "`tinbergen solve` gives its first-order solution. Discretion and robust policy need "
            "linear equations and a quadratic loss.",
            Place(model.name),
        )
    return opened.at(model.parameters)


def _selecting_form(model: Model, form: Form) -> dict[str, float]:
    """The parameter values that select the equations for this form, if the file writes both."""
    text = model.policy.state_space_model
    if text is None or form == "structural":
        return {}
    return read_rule(model, text, Place(f"declaration 'state_space_model = {text}'"))
