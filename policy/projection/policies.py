"""Each policy as a linear system with a wedge in one equation, on which a bound can be imposed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Symbol
from tinbergen.models.discretion import reopened
from tinbergen.models.edit import add_variables, replace_rule, rule_equations
from tinbergen.models.equations import Dated, Parameters
from tinbergen.models.forms import LinearForm, value_of
from tinbergen.models.lower_bound import rule_cell
from tinbergen.models.model import Model
from tinbergen.models.needs import require_term
from tinbergen.numerics import discretion
from tinbergen.numerics.game import Game, Plan, plan_in_units
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.wedges import Wedges
from tinbergen.policy.bound.rule import Equilibrium, FollowRule, common_cell
from tinbergen.policy.optimal.commitment import first_order_conditions
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.rules.common import AVERAGE


@pytree
@dataclass(frozen=True, eq=False)
class Optimise:
    """Commitment from no past promises, or discretion."""

    planner: Planner

    @property
    def model(self) -> Model:
        """Without a rule."""
        return self.planner.model

    @property
    def rule_rows(self) -> tuple[int, ...]:
        """There are none."""
        return ()

    def game(self, system: LinearSystem, values: Parameters) -> Game:
        """The planner's game, in which nothing is distorted."""
        game = self.planner.game_in(system, self.planner.policy.values(values))
        return replace(game, distortion=system.shock[:, :0])

    def solve(self, system: LinearSystem, values: Parameters, effort: Effort) -> Equilibrium:
        """Given the model's linear system at these values."""
        game = self.game(system, values)
        if self.planner.regime == "commitment":
            return _commitment(game, effort)
        return self.discretion(game)[0]

    def discretion(self, game: Game) -> tuple[Equilibrium, Plan]:
        """The equilibrium with no bound, and the plan from which one with a bound is found."""
        start = game.cold_start(self.planner.policy_iteration)
        plan = plan_in_units(discretion.solve_plan, game, jnp.zeros(0), start)
        loading, direct = plan.loading[: game.size], plan.direct[: game.size]
        states = game.system.incidence.states
        law = LawOfMotion(loading[states], direct[states], loading, direct)
        return Equilibrium(game.system, law, np.eye(game.size), None, plan.status), plan


Policy: TypeAlias = FollowRule | Optimise


def is_discretion(policy: Policy) -> bool:
    """Whether it is the one policy that has no fixed response to wedges."""
    return isinstance(policy, Optimise) and policy.planner.regime == "discretion"


def _commitment(game: Game, effort: Effort) -> Equilibrium:
    """The first-order conditions, in which the bound's multiplier v is the wedge::

        W x + A0' l + Ap' l(-1) / beta + beta Am' E l(+1) - u v = 0

    They are solved in the variables ``beta^(t/2) x``, as optimal policy is everywhere.
    """
    system = first_order_conditions(game.standard(), jnp.zeros(0))
    law, status = solve(system, effort)
    root = jnp.sqrt(game.discount)
    system = replace(system, lagged=system.lagged / root, led=system.led * root)
    law = law._replace(transition=law.transition / root, loading=law.loading / root)
    unknowns, rate = np.eye(len(system.current)), (*game.instruments, 0)[0]
    wedges = Wedges.of(system, law, -jnp.asarray(unknowns[rate]), rate)
    return Equilibrium(system, law, unknowns[:, : game.size], wedges, status)


def term_variable(term: str) -> str:
    """The variable that holds a common term. No model can have one of that name."""
    return f"term {term}"


def with_terms(model: Model) -> Model:
    """The model with a variable for each common term that it declares."""
    terms = model.policy.terms.items()
    return add_variables(model, {term_variable(x): model.scope.linear(text) for x, text in terms})


def own_rule(model: Model, *, wedged: bool, shadow: bool, terms: bool) -> FollowRule:
    """The model as it is, with a place for a wedge and with its terms if they are wanted."""
    model.require_closed()
    cell = rule_cell(model) if wedged else None
    return FollowRule.of(with_terms(model) if terms else model, cell, shadow)


def common_rule(
    model: Model, rule: LinearForm, values: Mapping[str, float], *, wedged: bool, shadow: bool
) -> FollowRule:
    """The model with ``rule = 0``, in common terms, in place of its own rule and that rule's shock.

    Each weight becomes a parameter, so rules in the same terms share their compiled code.
    """
    for term in rule.names:
        require_term(model, "inflation" if term == AVERAGE else term)
    forms = {term: LinearForm.of(term_variable(term)) for term in model.policy.terms}
    year, inflation = model.frequency.per_year, term_variable("inflation")
    share = model.scope.constant(f"1/{year}")
    forms[AVERAGE] = LinearForm(AVERAGE, tuple((Dated(inflation, -x), share) for x in range(year)))

    names = {dated: f"weight on {dated.name}({dated.shift})" for dated in rule.dated}
    weights = {names[dated]: float(value_of(weight, values, np)) for dated, weight in rule.terms}
    form = LinearForm("rule", tuple((dated, Symbol(name)) for dated, name in names.items()))
    opened = reopened(model)
    if len(opened.equations.names) - len(rule_equations(opened)) + 1 != len(
        opened.equations.variables
    ):
        fix = "Tag only the interest rate's equation as the rule."
        raise TinbergenError("one rule cannot close this model", fix, Place(model.name))
    ruled = replace_rule(with_terms(opened), form.substituted(forms), weights)
    return FollowRule.of(
        ruled, common_cell(ruled, term_variable("rate")) if wedged else None, shadow
    )


def optimising(planner: Planner, *, terms: bool) -> Optimise:
    """The planner's policy, with the common terms if they are wanted."""
    if not terms:
        return Optimise(planner)
    policy = replace(planner.policy, model=with_terms(planner.model))
    return Optimise(replace(planner, policy=policy))
