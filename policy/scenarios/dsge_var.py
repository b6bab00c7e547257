"""The scenarios that evaluate a rule in the DSGE-VAR, each as one exact law of motion.

Sections 4.2 of Del Negro and Schorfheide (2005) and 3.4 of its appendix describe them. The policy
shock keeps its drawn size while the VAR is formed, and is removed afterwards.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import TinbergenError, require_memory
from tinbergen.inference.draws import Draws, require_seed
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVarTarget
from tinbergen.models.targets.dsge_var.conjugate import Noise, draw_var
from tinbergen.models.targets.dsge_var.restriction import Observer
from tinbergen.models.targets.dsge_var.substitution import Substitution
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.models.targets.dsge_var.var import (
    Rule,
    Var,
    identify,
    to_observed,
    under_rule,
    var_law,
)
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.law import LawOfMotion, Solution
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome, PolicyModel
from tinbergen.policy.scenarios.base import Draw, Evaluation, Scenario

NO_LOSS = QuadraticForm("", (), ())
"""For a scenario of which only the responses are wanted."""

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
    targets: tuple[Substitution, ...] = field(metadata={"static": True})

    @property
    def model(self) -> Model:
        return self.target.model

    @property
    def reach(self) -> int:
        """The longest lag of an observable in the loss."""
        return max((substitution.reach for substitution in self.targets), default=0)

    @abstractmethod
    def observed(self, draw: Draw, rule: Parameters, effort: Effort, named: bool) -> Observed:
        """The observables under ``rule``. If ``named``, the shocks are rotated to the model's."""

    def law(self, draw: Draw, rule: Parameters, effort: Effort) -> Solution:
        """Each target is ``sum_j w_j y(-j)``, and the lags of ``y`` are the first states."""
        law, system, status = self.observed(draw, rule, effort, named=False)
        values = self.policy.values({**draw.parameters, **rule})
        by_target = [
            substitution.apply(system, form.coefficients(values), self.reach)
            for form, substitution in zip(self.policy.loss.targets, self.targets, strict=True)
        ]
        weights = jnp.stack(by_target)  # [target, lag, observable]
        on_current, on_lags = weights[:, 0], weights[:, 1:].reshape(len(weights), -1)
        on_states = jnp.pad(on_lags, ((0, 0), (0, len(law.transition) - on_lags.shape[1])))
        loading, direct = on_current @ law.loading + on_states, on_current @ law.direct
        status = _unless(status, jnp.isfinite(weights).all(), Status.NOT_FINITE)
        return Solution(law._replace(loading=loading, direct=direct), status)

    def _expected_loss(self, values: Parameters, solution: Solution, effort: Effort) -> Outcome:
        """No solver has vouched for the VAR's roots, so one with no variance is explosive."""
        outcome = self.policy.expected_loss(values, solution.law)
        unbounded = outcome.status == Status.UNIT_ROOT
        return outcome._replace(status=jnp.where(unbounded, int(Status.EXPLOSIVE), outcome.status))

    def _shocks(self, impact: Float[Array, "n n"], rotation: Array | None) -> Array:
        """The impact of each shock, with the first, the policy shock, kept or removed."""
        impact = impact * jnp.where(np.arange(len(impact)) == 0, self.policy_scale, 1.0)
        return impact if rotation is None else impact @ rotation


@pytree
@dataclass(frozen=True, eq=False)
class Recentred(VarScenario):
    """Scenarios 2 to 4: the prior moves to the new rule, and the VAR is drawn around it.

    They differ only in numbers, and so share their compiled code. The draw's extras are ``noise``;
    ``share``, for which each quarter of data counts beside the prior, if at all;
    ``missing``, the values that complete the data; and ``discrepancy``, a VAR that is added to the
    drawn one.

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
        factor = target.updated(extras["missing"], population, extras["share"])
        noise, discrepancy = Noise(*extras["noise"]), Var(*extras["discrepancy"])
        var = draw_var(layout, population.rule, factor, noise)

        # The discrepancy moves only the private equations: the new rule holds exactly.
        coefficients = var.coefficients + discrepancy.coefficients
        lagged = under_rule(layout, population.rule, coefficients)[: layout.lagged]
        impact = identify(layout, population.rule, var.covariance + discrepancy.covariance)
        definite = jnp.isfinite(impact).all()
        status = _unless(population.status, definite, Status.NOT_POSITIVE_DEFINITE)
        rotation = target.projection.rotation(population) if named else None
        law = var_law(lagged, self._shocks(impact, rotation), self.reach)
        return Observed(law, population.system, status)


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

        # How the observables move when the old residual shifts the new rule's left side by one.
        response = impact[:, 0] / (new.current @ impact[:, 0])
        # It must make up for what the old VAR leaves of the new rule, by lag and by shock.
        shortfall = new.lagged - old.var.coefficients @ new.current
        coefficients = old.var.coefficients + jnp.outer(shortfall, response)
        impact += jnp.outer(response, (old.rule.current - new.current) @ impact)

        shocks = self._shocks(impact, old.rotation if named else None)
        law = var_law(coefficients[: layout.lagged], shocks, self.reach)
        finite = jnp.isfinite(coefficients).all()
        return Observed(law, system, jnp.where(finite, int(Status.OK), int(Status.NOT_FINITE)))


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
        laws, residuals = [], []
        for sign, var, own_rule, rotation in systems:
            shocks = sign * self._shocks(identify(layout, own_rule, var.covariance), rotation)
            laws.append(var_law(var.coefficients[: layout.lagged], shocks))
            residuals.append(jnp.vstack([own_rule.current @ shocks, shocks[layout.private]]))

        # The states are the lags of the sum that the rule or the loss looks back to, and then those
        # of the three VARs. The rule reads the former, and the free observables the latter.
        own_lags = layout.size * max(self.reach, projection.rule.substitution.reach, 1)
        ruled = new.lagged[None, : min(own_lags, layout.lagged)]
        ruled = jnp.pad(ruled, ((0, 0), (0, own_lags - ruled.size)))
        free = jnp.hstack([law.loading[layout.private] for law in laws])
        to_observables = to_observed(layout, new)
        loading = to_observables @ block_diag(ruled, free)
        direct = to_observables @ jnp.stack(residuals).sum(axis=0)

        older_lags = own_lags - layout.size
        shift = np.eye(older_lags, loading.shape[1])
        three_vars = jnp.pad(block_diag(*(law.transition for law in laws)), ((0, 0), (own_lags, 0)))
        transition = jnp.vstack([loading, shift, three_vars])
        on_own_lags = jnp.pad(direct, ((0, older_lags), (0, 0)))
        impact = jnp.vstack([on_own_lags, *(law.impact for law in laws)])

        status = _unless(population.status, jnp.isfinite(direct).all(), Status.SINGULAR)
        return Observed(LawOfMotion(transition, impact, loading, direct), population.system, status)


def _unless(status: Int[Array, ""], fine: Array, failure: Status) -> Int[Array, ""]:
    return jnp.where((status == Status.OK) & ~fine, int(failure), status)


# Preparing a scenario: all the work that does not depend on the candidate rule.


def var_evaluation(
    draws: Draws,
    name: str,
    loss: QuadraticForm = NO_LOSS,
    *,
    count: int,
    policy_shock: bool = True,
    seed: int = 0,
) -> Evaluation:
    """One of the DSGE-VAR's scenarios, over ``var_draws`` of the run."""
    targets = loss_in_observables(draws, loss)
    require_seed(seed)
    target, posterior = draws.var_target, var_draws(draws, count, seed)
    policy = PolicyModel.of(target.model, loss=loss, policy_shock=True)
    common = (policy, target.projection.unit_roots, target, float(policy_shock), targets)
    var = Var(posterior[COEFFICIENTS], posterior[COVARIANCE])
    parameters = dict(target.own({key: posterior[key] for key in target.priors}))
    if name not in RECENTRED:
        kind = BackwardLooking if name == BackwardLooking.name else InvariantResponses
        estimate = map_chunks(_estimate, target, (parameters, var))
        return Evaluation(kind(*common), Draw(parameters, {"estimate": estimate}))

    layout, count = target.layout, len(var.covariance)
    weight = np.broadcast_to(target.weight(posterior, np), count)
    learns = name == "conditional"
    noise = Noise.sample(np.random.default_rng(seed), layout, weight, learns * target.quarters)
    discrepancy = jax.tree.map(np.zeros_like, var)
    if name == "prior_covariance":
        noise.coefficients[:, : layout.regressors] = 0
    if name == "invariant_coefficients":
        noise = Noise.none(layout, (count,))
        approximation = map_chunks(_estimate, target, (parameters, var)).approximation
        discrepancy = jax.tree.map(np.subtract, var, approximation)
    extras = {"share": learns / weight, "noise": noise, "discrepancy": discrepancy}
    extras["missing"] = {name: posterior[name] for name in target.missing}
    return Evaluation(Recentred(*common, RECENTRED.index(name)), Draw(parameters, extras))


def loss_in_observables(draws: Draws, loss: QuadraticForm) -> tuple[Substitution, ...]:
    """Each target in the observables of the run's VAR, or why no rule can be changed in it."""
    target = draws.require("this scenario", "run", "dsge-var").var_target
    observer = Observer(target.model, target.layout.lags)
    if not target.layout.restricted:
        observer.rule()  # raises the deeper cause, if the rule could not have been imposed
        fix = "Estimate it again with the rule imposed."
        raise TinbergenError("the DSGE-VAR was estimated without the rule imposed", fix)
    return tuple(observer.target(form) for form in loss.targets)


def var_draws(draws: Draws, count: int, seed: int) -> dict[str, Any]:
    """At most ``count`` of the run's draws with their VARs; at a point, that many new VARs."""
    if not draws.is_point:
        return draws.thinned(count).arrays
    target = draws.var_target
    # The VAR, its noise, the model's own VAR and the discrepancy, with room for copies.
    size = 8 * 8 * target.layout.size * (target.layout.regressors + target.layout.size)
    require_memory(count * size, f"{count:,} draws of the VAR", "Ask for fewer draws.")
    point = {name: np.repeat(draws.arrays[name], count) for name in target.priors}
    weight = np.broadcast_to(target.weight(point, np), count)
    noise = Noise.sample(np.random.default_rng([seed, 1]), target.layout, weight, target.quarters)
    var = map_chunks(_posterior_var, target, (point, noise))
    return point | {COEFFICIENTS: var.coefficients, COVARIANCE: var.covariance}


def _estimate(target: DsgeVarTarget, draw: tuple[Parameters, Var]) -> Estimate:
    """A drawn VAR beside the model's own, its rule and its rotation. Constants mean nothing."""
    parameters, var = draw
    population, projection = target.population(parameters), target.projection
    assert population.rule is not None
    approximation, rotation = projection.approximation(population), projection.rotation(population)
    return Estimate(var, approximation, population.rule, rotation)


def _posterior_var(target: DsgeVarTarget, draw: tuple[Parameters, Noise]) -> Var:
    parameters, noise = draw
    population = target.population(parameters)
    factor = target.updated(parameters, population, 1 / target.weight(parameters))
    return draw_var(target.layout, population.rule, factor, noise)
