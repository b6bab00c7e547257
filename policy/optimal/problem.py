"""From a model and its declarations to the game at any parameter point."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, TinbergenWarning, suggest, warn
from tinbergen.base.expression import Expression, Number
from tinbergen.models.declarations import read_rule
from tinbergen.models.edit import add_variables, replace_rule
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import LinearForm, QuadraticForm, value_of
from tinbergen.models.load import model_from_source
from tinbergen.models.model import Model
from tinbergen.models.policy_spec import require
from tinbergen.models.shocks import correlation_name, stderr_name
from tinbergen.numerics.pytrees import pytree
from tinbergen.policy.optimal.game import Game
from tinbergen.policy.scenarios.base import declared_loss

Regime = Literal["commitment", "discretion"]
Form = Literal["structural", "state-space"]
Iteration = Literal["value", "policy"]

_PLANNER_COMMAND = re.compile("discretionary_policy|ramsey_(model|policy)")


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyProblem:
    """A model made ready for optimal policy. It is a pytree: make it once, and pass it to ``jit``.

    Attributes:
        model: Without its rule, unless that is under study, and with a variable for each target
            of the loss that has a lead or a lag.
        fixed: Parameter values that hold whatever else is given.
        policy_iteration: Whether discretion is found by policy, and not value, iteration.
        targets: Those of ``loss``, in current variables.
        instruments: None if the rule is kept; they need not be named for the rational equilibrium.
        distorted: The shocks that hide a distortion.
    """

    model: Model
    fixed: dict[str, float]
    policy_iteration: bool
    regime: Regime = field(metadata={"static": True})
    form: Form = field(metadata={"static": True})
    loss: QuadraticForm = field(metadata={"static": True})
    targets: tuple[LinearForm, ...] = field(metadata={"static": True})
    discount: Expression = field(metadata={"static": True})
    instruments: tuple[str, ...] = field(metadata={"static": True})
    distorted: tuple[str, ...] = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        model: Model,
        regime: Regime | None = None,
        form: Form = "structural",
        *,
        rule: Mapping[str, float] | None = None,
        iteration: Iteration | None = None,
    ) -> "PolicyProblem":
        """Drop the model's rule or, if ``rule`` gives values for its parameters, keep it."""
        regime = regime or cast(Regime, model.policy.regime or "commitment")
        if iteration is None:
            iteration = "policy" if any(map(_PLANNER_COMMAND.search, model.skipped)) else "value"
        if rule is None:
            model = _without_planner(model)
        options = (
            ("regime", regime, Regime),
            ("form", form, Form),
            ("iteration", iteration, Iteration),
        )
        for kind, value, choices in options:
            if value not in get_args(choices):
                raise TinbergenError(f"unknown {kind} '{value}'", suggest(value, get_args(choices)))
        policy, loss = model.policy, _loss(model)
        discount = require(policy, "discount", model.name)
        fixed = {**_writing(model, form), **_policy_shock_apart(model), **(rule or {})}
        if rule is None:
            model = _without_rule(model)
        else:
            model.require_closed()
            model.complete(rule)
            if policy.policy_shock:
                fixed[stderr_name(policy.policy_shock)] = 0.0
        dynamic = {t.text: t for t in loss.targets if any(dated.shift for dated in t.dated)}
        return cls(
            model=add_variables(model, dynamic),
            fixed={name: float(value) for name, value in fixed.items()},
            policy_iteration=iteration == "policy",
            regime=regime,
            form=form,
            loss=loss,
            targets=tuple(LinearForm.of(t.text) if t.text in dynamic else t for t in loss.targets),
            discount=(
                model.scope.constant(discount) if isinstance(discount, str) else Number(discount)
            ),
            instruments=policy.instruments if rule is None else (),
            distorted=tuple(name for name in model.shocks if name != policy.policy_shock),
        )

    @property
    def keeps_rule(self) -> bool:
        """Whether policy follows the model's rule, so that only the distortions are chosen."""
        return len(self.model.equations.names) == len(self.model.equations.variables)

    @property
    def shocks(self) -> tuple[str, ...]:
        """All shocks but the policy shock, which stays only if it still drives a process."""
        if self.keeps_rule:
            return self.distorted
        pairs = zip(self.model.shocks, self.model.equations.incidence.shock.T, strict=True)
        return tuple(name for name, rows in pairs if rows.any() or name in self.distorted)

    def values(self, parameters: Parameters | None = None) -> dict[str, Array]:
        """A value for every parameter."""
        return self.model.complete({**(parameters or {}), **self.fixed})

    def target_loadings(self, parameters: Parameters | None) -> Float[Array, "target variable"]:
        """The targets of the loss as combinations of the variables."""
        values, units = self.values(parameters), np.eye(len(self.model.equations.variables))
        return jnp.stack(
            [t.coefficients(values) @ units[self.model.positions(t.names)] for t in self.targets]
        )

    def game(self, parameters: Parameters | None = None) -> Game:
        """The game in structural form."""
        model, values = self.model, self.values(parameters)
        system, loadings = model.linearise(values).system, self.target_loadings(parameters)
        distorted = tuple(model.shocks.index(name) for name in self.distorted)
        return Game(
            system,
            system.shock[:, np.array(distorted, int)],
            loadings.T @ self.loss.weights(values) @ loadings,
            value_of(self.discount, values),
            tuple(model.positions(self.instruments).tolist()),
            distorted,
        )


def _without_planner(model: Model) -> Model:
    """Read a Ramsey problem again, if the reader closed it with its first-order conditions."""
    if model.source is None or "multiplier[1]" not in model.equations.variables:
        return model
    declarations = (*model.source.declarations, "regime = commitment")
    with warnings.catch_warnings(action="ignore", category=TinbergenWarning):
        opened = model_from_source(replace(model.source, declarations=declarations), model.name)
    if "multiplier[1]" in opened.equations.variables:
        raise TinbergenError(
            "this Ramsey problem is not linear-quadratic",
            "`tinbergen solve` gives its first-order solution. Discretion and robust policy need "
            "linear equations and a quadratic loss.",
            Place(model.name),
        )
    return opened.at(model.parameters)


def _without_rule(model: Model) -> Model:
    opened, named = replace_rule(model, None), model.policy.instruments
    free = len(opened.equations.variables) - len(opened.equations.names)
    if free < 1 or (named and free != len(named)):
        raise TinbergenError(
            f"without its rule the model leaves policy {free} variable(s) to set, "
            f"and the instruments are: {', '.join(named) or 'none'}",
            "Each instrument has one equation tagged [name='rule_NAME'], or no equation.",
            Place(model.name),
        )
    return opened


def _loss(model: Model) -> QuadraticForm:
    """The declared loss. Dynare ignores its sign, so files often hold welfare instead."""
    loss = declared_loss(model)
    weights = np.asarray(jax.jit(loss.weights)(model.parameters))
    if np.all(weights.diagonal() <= 0) and weights.trace() < 0:
        warn(
            "the objective is negative, so it is read as welfare: minus the loss", Place(model.name)
        )
        return declared_loss(replace(model, policy=replace(model.policy, loss=f"-({loss.text})")))
    return loss


def _writing(model: Model, form: Form) -> dict[str, float]:
    """The parameter values that select the equations for this form."""
    text = model.policy.state_space_model
    if text is None or form == "structural":
        return {}
    return read_rule(model, text, Place(f"declaration 'state_space_model = {text}'"))


def _policy_shock_apart(model: Model) -> dict[str, float]:
    """Without its correlations, the policy shock leaves the others' joint distribution whole."""
    shock = model.policy.policy_shock or ""
    pairs = (pair for other in model.shocks for pair in ((shock, other), (other, shock)))
    return {
        name: 0.0 for pair in pairs if (name := correlation_name(*pair)) in model.parameter_names
    }
