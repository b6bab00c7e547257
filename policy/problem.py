"""A model made ready for policy: its loss, its rule or its free instruments, and its policy shock.

Simple rules, optimal policy and judgment all start from a ``PolicyModel``, so they read a loss,
check a rule's coefficients and compute an expected loss in the same way.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import evaluate, function_table
from tinbergen.models.discretion import reopened
from tinbergen.models.edit import add_variables, replace_rule, rule_equations
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import LinearForm, QuadraticForm
from tinbergen.models.inflation_target import InflationTarget, warn_of_constants
from tinbergen.models.model import Model, correlation_name, stderr_name
from tinbergen.models.needs import require
from tinbergen.numerics.law import LawOfMotion, covariance
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part


class Outcome(NamedTuple):
    """The expected loss in a quarter, before any cap, and the variances behind it."""

    loss: Float[Array, "*point"]
    variance: Float[Array, "*point output"]
    status: Int[Array, "*point"]


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class PolicyModel:
    """A model and a loss ``z' W z`` in its targets ``z``. It is a pytree: pass it to ``jit``.

    Attributes:
        model: With a variable for each target that has a lead or a lag.
        fixed: Parameter values that hold whatever a draw says.
        loss: The loss in one quarter.
        targets: Those of ``loss``, in current variables of ``model``.
        aim: The inflation target, if the model's own rule stays and so goes on missing it.
    """

    model: Model
    fixed: dict[str, float]
    loss: QuadraticForm = field(metadata={"static": True})
    targets: tuple[LinearForm, ...] = field(metadata={"static": True})
    aim: InflationTarget | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        *,
        loss: str | QuadraticForm | None = None,
        rule: Literal["own"] | None = "own",
        policy_shock: bool = False,
    ) -> "PolicyModel":
        """Check the declarations, and give each target with a lead or a lag a variable.

        Args:
            loss: In place of the declared loss.
            rule: "own" keeps the model's rule. None drops it, and leaves the instruments free.
            policy_shock: Keep the shock in the model's own rule, which is otherwise switched off.
        """
        form = loss if isinstance(loss, QuadraticForm) else read_loss(model, loss)
        if rule is None:
            model, fixed = _without_rule(model), _policy_shock_uncorrelated(model)
        else:
            reopened(model).require_closed()
            fixed = {} if policy_shock else _policy_shock_off(model)

        dynamic = {target.text: target for target in form.targets if _has_lead_or_lag(target)}
        targets = tuple(
            LinearForm.of(target.text) if target.text in dynamic else target
            for target in form.targets
        )
        model = add_variables(model, dynamic)
        aim = None if rule is None else InflationTarget.of(model)
        return cls(model=model, fixed=fixed, loss=form, targets=targets, aim=aim)

    @property
    def keeps_rule(self) -> bool:
        """Whether policy follows a rule, so that no instrument is left to choose."""
        return _free_variables(self.model) == 0

    @property
    def instruments(self) -> tuple[str, ...]:
        """The declared instruments that policy is free to set: none under a rule."""
        return () if self.keeps_rule else self.model.policy.instruments

    def with_coefficients(self, rule: Mapping[str, float]) -> "PolicyModel":
        """With these coefficients of the rule held fixed, or an error if one cannot be changed."""
        check_coefficients(self.model, rule)
        coefficients = {name: float(value) for name, value in rule.items()}
        return replace(self, fixed=coefficients | self.fixed)

    def values(self, parameters: Parameters | None = None) -> dict[str, Array]:
        """A value for every parameter: the fixed ones, then those given, then the calibration."""
        return self.model.complete({**(parameters or {}), **self.fixed})

    def in_targets(
        self, values: Parameters, by_variable: Float[ArrayLike, "variable column"]
    ) -> Float[Array, "target column"]:
        """Combine rows that belong to the model's variables into one row for each target."""
        matrix, rows = jnp.asarray(by_variable), []
        for target in self.targets:
            positions = self.model.positions(target.names)
            rows.append(target.coefficients(values) @ matrix[positions])
        return jnp.stack(rows)

    def aimed_at(self, values: Parameters) -> Float[Array, " target"]:
        """Each target at the inflation target, less its steady state; zero with no ``aim``."""
        if self.aim is None:
            return jnp.zeros(len(self.targets))
        return self.in_targets(values, self.aim.shift(values)[:, None])[:, 0]

    def target_law(self, values: Parameters, law: LawOfMotion) -> LawOfMotion:
        """The law of the targets, from one whose first outputs are the model's variables."""
        loading, direct = self.in_targets(values, law.loading), self.in_targets(values, law.direct)
        return law._replace(loading=loading, direct=direct)

    def expected_loss(
        self,
        values: Parameters,
        law: LawOfMotion,
        discount: ArrayLike | None = None,
        *,
        unit_roots: bool = False,
    ) -> Outcome:
        """``E z' W z = sum(W * Cov z)``, under a law whose first outputs are the targets ``z``.

        With a discount ``b`` it is ``(1 - b) sum_t b^t E z(t)' W z(t)``, where quarter 0 is at the
        steady state. That is ``b`` times the loss under the law with ``sqrt(b) A`` and
        ``sqrt(b) C``, whose variances are then the ones returned.

        With an ``aim``, each z is measured from its value at the inflation target, and its
        "variance" is its mean squared distance from there.

        Args:
            law: Any further outputs get a variance too.
            unit_roots: Take them out first, so that outputs which do not drift keep their
                variances. Otherwise any unit root leaves the loss undefined.

        Returns:
            NaN for what is undefined. The status is OK, UNIT_ROOT, or NOT_FINITE for the weights.
        """
        if discount is not None:
            fade = jnp.sqrt(discount)
            law = law._replace(transition=fade * law.transition, loading=fade * law.loading)
        if unit_roots:
            law, stationary = stationary_part(law)

        count, weights, moments = len(self.targets), self.loss.weights(values), covariance(law)
        loss, variance = jnp.sum(weights * moments[:count, :count]), jnp.diagonal(moments)
        if unit_roots:
            unweighted = jnp.all(weights == 0, axis=0)
            loss = jnp.where(jnp.all(stationary[:count] | unweighted), loss, jnp.nan)
            variance = jnp.where(stationary, jnp.maximum(variance, 0), jnp.nan)
        if discount is not None:
            loss = loss * discount
        if self.aim is not None:
            miss = self.aimed_at(values)
            loss, variance = loss + miss @ weights @ miss, variance.at[:count].add(miss**2)

        status = jnp.where(jnp.isfinite(loss), int(Status.OK), int(Status.UNIT_ROOT))
        status = jnp.where(jnp.isfinite(weights).all(), status, int(Status.NOT_FINITE))
        return Outcome(loss, variance, status)


def read_loss(model: Model, text: str | None = None) -> QuadraticForm:
    """The model's declared loss, unless ``text`` gives another.

    Dynare ignores the sign of a planner's objective, so files often hold welfare instead.
    """
    if text is None:
        loss = model.scope.quadratic(require(model, "loss"))
    else:
        loss = model.scope.quadratic(text, Place("the loss", text=text))
    warn_of_constants(model, loss)
    if not _is_welfare(loss, model.parameters):
        return loss
    warn("the objective is negative, so it is read as welfare: minus the loss", Place(model.name))
    return model.scope.quadratic(f"-({loss.text})")


def check_coefficients(model: Model, names: Iterable[str]) -> None:
    """Raise unless these are parameters, and a change in each would reach the equations."""
    coefficients = dict.fromkeys(names, 0.0)
    model.complete(coefficients)
    for derived, sources in model.derived.items():
        for name in sources.intersection(coefficients):
            raise TinbergenError(
                f"'{derived}' is computed from the rule parameter '{name}' once, when the file is "
                "read, so it would not follow a change of rule",
                f"Define it in the model block instead: # {derived} = ...;",
                Place(model.name),
            )


def _is_welfare(objective: QuadraticForm, parameters: Mapping[str, float]) -> bool:
    """Whether no square has a positive weight, and some have a negative one. Nothing compiles."""
    functions = function_table(np)
    squares = np.zeros(len(objective.targets))
    with np.errstate(all="ignore"):
        for row, column, weight in objective.products:
            if row == column:
                squares[row] += evaluate(
                    weight, lambda s: np.float64(parameters[s.name]), functions
                )
    return bool(np.all(squares <= 0) and squares.sum() < 0)


def _has_lead_or_lag(target: LinearForm) -> bool:
    return any(dated.shift for dated in target.dated)


def _free_variables(model: Model) -> int:
    return len(model.equations.variables) - len(model.equations.names)


def _without_rule(model: Model) -> Model:
    opened, instruments = replace_rule(model, None), model.policy.instruments
    free = _free_variables(opened)
    if free < 1 or (instruments and free != len(instruments)):
        raise TinbergenError(
            f"without its rule the model leaves policy {free} variable(s) to set, "
            f"and the instruments are: {', '.join(instruments) or 'none'}",
            "Each instrument has one equation tagged [name='rule_NAME'], or no equation.",
            Place(model.name),
        )
    return opened


def _policy_shock_off(model: Model) -> dict[str, float]:
    if not model.policy.policy_shock and _has_rule_without_shock(model):
        return {}
    shock = require(model, "policy_shock")
    return {stderr_name(shock): 0.0, **_policy_shock_uncorrelated(model)}


def _has_rule_without_shock(model: Model) -> bool:
    """Whether the rule can be found, and no shock enters it, even through a process of its own."""
    incidence, rows = model.equations.incidence, rule_rows(model)
    holds = incidence.lagged | incidence.current | incidence.led
    only_there = holds[rows].any(axis=0) & (np.delete(holds, rows, axis=0).sum(axis=0) == 1)
    own_processes = (holds.sum(axis=1) == 1) & holds[:, only_there].any(axis=1)
    return bool(rows) and not (incidence.shock[rows].any() or incidence.shock[own_processes].any())


def rule_rows(model: Model) -> list[int]:
    """The rule's equations as tagged, or else those that its parameters enter."""
    with suppress(TinbergenError):
        return list(rule_equations(model))
    names, values = (*model.policy.rule_parameters, *model.policy.grid), model.parameters
    moved = model.at({name: values[name] + 0.01 for name in names})
    before, after = (jax.tree.leaves(_linearise(each).system) for each in (model, moved))
    return np.flatnonzero((np.hstack(before) != np.hstack(after)).any(axis=1)).tolist()


_linearise = jax.jit(Model.linearise)


def _policy_shock_uncorrelated(model: Model) -> dict[str, float]:
    """Without its correlations, the policy shock can leave and the others keep their joint law."""
    shock, fixed = model.policy.policy_shock or "", {}
    for other in model.shocks:
        for name in (correlation_name(shock, other), correlation_name(other, shock)):
            if name in model.parameter_names:
                fixed[name] = 0.0
    return fixed
