"""The scenarios that evaluate a rule in the DSGE-VAR, each as one exact law of motion.

Sections 4.2 of Del Negro and Schorfheide (2005) and 3.4 of its appendix describe them. The policy
shock keeps its drawn size while the VAR is formed, and is removed afterwards.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int

from tinbergen.models.equations import Parameters
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVarTarget
from tinbergen.models.targets.dsge_var.conjugate import Noise, draw_var, updated
from tinbergen.models.targets.dsge_var.substitution import Substitution
from tinbergen.models.targets.dsge_var.var import (
    Rule,
    Var,
    identify,
    to_observed,
    var_law,
    with_rule,
)
from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status
from tinbergen.policy.scenarios.base import Draw, Scenario

RECENTRED = ("prior_misspecification", "prior_covariance", "invariant_coefficients", "conditional")


class Observed(NamedTuple):
    """The law of the observables, whose first states are their own lags, and the new system."""

    law: LawOfMotion
    system: LinearSystem
    status: Int[Array, ""]


class Estimate(NamedTuple):
    """What one posterior draw says under its own rule. It does not change with a candidate."""

    var: Var
    approximation: Var
    rule: Rule
    rotation: Float[Array, "observable shock"]


@dataclass(frozen=True, eq=False)
class VarScenario(Scenario):
    """A scenario in which the observables follow a VAR with the rule imposed.

    Attributes:
        policy_scale: 1 keeps the policy shock and 0 removes it.
        targets: Each target of the loss in terms of the observables.
    """

    target: DsgeVarTarget
    policy_scale: float
    loss: QuadraticForm = field(metadata={"static": True})
    targets: tuple[Substitution, ...] = field(metadata={"static": True})

    @property
    def model(self) -> Model:  # type: ignore[override]
        return self.target.model

    @property
    def reach(self) -> int:
        """The longest lag of an observable in the loss."""
        return max((substitution.reach for substitution in self.targets), default=0)

    @abstractmethod
    def observed(self, draw: Draw, rule: Parameters, effort: Effort, named: bool) -> Observed:
        """The observables under ``rule``. If ``named``, the shocks are rotated to the model's."""

    def law(self, draw: Draw, rule: Parameters, effort: Effort = Effort.SURE) -> Solution:
        law, system, status = self.observed(draw, rule, effort, named=False)
        values = self.model.complete({**draw.parameters, **rule})
        pairs = zip(self.loss.targets, self.targets, strict=True)
        weights = jnp.stack([s.apply(system, f.coefficients(values), self.reach) for f, s in pairs])
        current, lagged = weights[:, 0], weights[:, 1:].reshape(len(weights), -1)
        past = jnp.pad(lagged, ((0, 0), (0, len(law.transition) - lagged.shape[1])))
        law = law._replace(loading=current @ law.loading + past, direct=current @ law.direct)
        return Solution(law, _unless(status, jnp.isfinite(weights).all(), Status.NOT_FINITE))

    def _columns(self, impact: Float[Array, "n n"], rotation: Array | None) -> Array:
        impact = impact * jnp.where(np.arange(len(impact)) == 0, self.policy_scale, 1.0)
        return impact if rotation is None else impact @ rotation


@pytree
@dataclass(frozen=True, eq=False)
class Recentred(VarScenario):
    """Scenarios 2 to 4: the prior moves to the new rule, and the VAR is drawn around it.

    They differ only in numbers, and so share their compiled code. The draw's extras are ``noise``;
    ``evidence``, which is 1 where the data update the prior and otherwise 0; and ``discrepancy``,
    a VAR that is added to the drawn one.

    Attributes:
        kind: The position of the scenario's name in ``RECENTRED``.
    """

    kind: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return RECENTRED[int(self.kind)]

    def observed(self, draw: Draw, rule: Parameters, effort: Effort, named: bool) -> Observed:
        target, layout, extras = self.target, self.target.layout, draw.extras
        population = target.population({**draw.parameters, **rule}, effort)
        rows = extras["evidence"] * target.rows(population)
        factor = updated(population.factor, rows, extras["weight"])
        noise, discrepancy = Noise(*extras["noise"]), Var(*extras["discrepancy"])
        var = draw_var(layout, population.rule, factor, noise)
        private = (var.coefficients + discrepancy.coefficients)[:, layout.private]
        lagged = with_rule(layout, population.rule, private)[: layout.lagged]
        impact = identify(layout, population.rule, var.covariance + discrepancy.covariance)
        definite = jnp.isfinite(impact).all()
        columns = self._columns(impact, target.projection.rotation(population) if named else None)
        return Observed(
            var_law(lagged, columns, self.reach),
            population.system,
            _unless(population.status, definite, Status.NOT_POSITIVE_DEFINITE),
        )


@pytree
@dataclass(frozen=True, eq=False)
class BackwardLooking(VarScenario):
    """The estimated private equations stay as they are, and only the rule's equation changes.

    Those equations hold for any value of the old rule's residual, so the new rule is met by
    choosing that residual in each quarter. The model is not solved, and may be indeterminate.
    """

    name: ClassVar[str] = "backward_looking"

    def observed(self, draw: Draw, rule: Parameters, effort: Effort, named: bool) -> Observed:
        layout, imposed = self.target.layout, self.target.projection.rule
        assert imposed is not None
        old = Estimate(*draw.extras["estimate"])
        system = self.model.linearise({**draw.parameters, **rule}).system
        new = imposed.at(system, layout)
        impact = identify(layout, old.rule, old.var.covariance)
        response = impact[:, 0] / (new.current @ impact[:, 0])
        miss = new.lagged - old.var.coefficients @ new.current
        coefficients = old.var.coefficients + jnp.outer(miss, response)
        impact += jnp.outer(response, (old.rule.current - new.current) @ impact)
        columns = self._columns(impact, old.rotation if named else None)
        finite = jnp.isfinite(coefficients).all()
        return Observed(
            var_law(coefficients[: layout.lagged], columns, self.reach),
            system,
            jnp.where(finite, int(Status.OK), int(Status.NOT_FINITE)),
        )


@pytree
@dataclass(frozen=True, eq=False)
class InvariantResponses(VarScenario):
    """The gap between the estimated responses and the model's does not change with the rule.

    The free observables are those of three VARs that share their shocks: the model's under the
    new rule, plus the estimated one, less the model's under the old rule. The instrument follows
    the new rule. The three are stacked, so no sum of responses is cut short.
    """

    name: ClassVar[str] = "invariant_responses"

    def observed(self, draw: Draw, rule: Parameters, effort: Effort, named: bool) -> Observed:
        projection, layout = self.target.projection, self.target.layout
        old = Estimate(*draw.extras["estimate"])
        population = self.target.population({**draw.parameters, **rule}, effort)
        new = population.rule
        assert new is not None
        assert projection.rule is not None
        systems = (
            (1, projection.approximation(population), new, projection.rotation(population)),
            (1, old.var, old.rule, old.rotation),
            (-1, old.approximation, old.rule, old.rotation),
        )
        laws, shocks = [], []
        for sign, var, own_rule, rotation in systems:
            columns = sign * self._columns(identify(layout, own_rule, var.covariance), rotation)
            laws.append(var_law(var.coefficients[: layout.lagged], columns))
            shocks.append(jnp.vstack([own_rule.current @ columns, columns[layout.private]]))

        # The first states are the lags of the sum that the rule or the loss looks back to.
        own = layout.size * max(self.reach, projection.rule.substitution.reach, 1)
        ruled = new.lagged[None, : min(own, layout.lagged)]
        ruled = jnp.pad(ruled, ((0, 0), (0, own - ruled.size)))
        free = jnp.hstack([law.loading[layout.private] for law in laws])
        back = to_observed(layout, new)
        loading, direct = back @ block_diag(ruled, free), back @ jnp.stack(shocks).sum(axis=0)
        stacked = jnp.pad(block_diag(*(law.transition for law in laws)), ((0, 0), (own, 0)))
        law = LawOfMotion(
            jnp.vstack([loading, np.eye(own - layout.size, loading.shape[1]), stacked]),
            jnp.vstack(
                [jnp.pad(direct, ((0, own - layout.size), (0, 0))), *(a.impact for a in laws)]
            ),
            loading,
            direct,
        )
        identified = jnp.isfinite(direct).all()
        return Observed(
            law, population.system, _unless(population.status, identified, Status.SINGULAR)
        )


def _unless(status: Int[Array, ""], fine: Array, failure: Status) -> Int[Array, ""]:
    return jnp.where((status == Status.OK) & ~fine, int(failure), status)
