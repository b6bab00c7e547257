"""What the model says about its observables: their moments, and the VAR that fits them best."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model, ModelSolution
from tinbergen.models.solved import Solved, effort_for
from tinbergen.models.targets.dsge_var.conjugate import Noise, draw_var, model_factor
from tinbergen.models.targets.dsge_var.restriction import ObservedRule
from tinbergen.models.targets.dsge_var.var import Layout, Rule, Var, rotation
from tinbergen.numerics.kernels.lanes import Factor
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status


class Observables(NamedTuple):
    """A ``Population`` before its moments are taken."""

    mean: Float[Array, " observable"]
    rule: Rule | None
    system: LinearSystem
    law: LawOfMotion
    status: Int[Array, ""]


class Population(NamedTuple):
    """The model at one parameter point, in deviations of the observables from ``mean``.

    Attributes:
        factor: The Cholesky factor of the second moments of ``(x, e, y2)``.
        law: That of the observables; its shocks are the model's, then the measurement errors.
    """

    mean: Float[Array, " observable"]
    factor: Factor
    rule: Rule | None
    system: LinearSystem
    law: LawOfMotion
    status: Int[Array, ""]


@dataclass(frozen=True)
class Projection:
    """How a model is projected on a VAR: all that is known before tracing."""

    layout: Layout
    rule: ObservedRule | None
    unit_roots: bool

    def observed(
        self, model: Model, parameters: Parameters, effort: Effort = Effort.SURE
    ) -> Observables:
        """Solve the model, with a status in place of any error."""
        # As ``solve_model``, but the rule is read off the linear system, so that is kept.
        steady_state, system = model.linearise(parameters)
        law, status = solve(system, effort_for(effort, self.unit_roots))
        is_unbounded = (status == Status.OK) & ~jnp.isfinite(steady_state).all()
        status = jnp.where(is_unbounded, int(Status.NOT_FINITE), status)
        solution = ModelSolution(steady_state, law, status)
        solved = Solved.of(parameters, solution, self.unit_roots or effort is Effort.NAMED)
        space = solved.observed(model)
        rule = self.rule.at(system, self.layout) if self.rule else None
        return Observables(space.mean, rule, system, space.law, space.status)

    def population(
        self, model: Model, parameters: Parameters, effort: Effort = Effort.SURE
    ) -> Population:
        """Solve the model and take its moments."""
        mean, rule, system, law, status = self.observed(model, parameters, effort)
        factor, of_moments = model_factor(self.layout, rule, law)
        status = jnp.where(status == Status.OK, of_moments.astype(int), status)
        return Population(mean, factor, rule, system, law, status)

    def approximation(self, population: Population) -> Var:
        """The paper's Phi* and Sigma*: the DSGE-VAR with infinite lambda."""
        return draw_var(self.layout, population.rule, population.factor, Noise.none(self.layout))

    def rotation(self, population: Population) -> Float[Array, "observable shock"]:
        """The model's rotation, whose columns are its shocks and then its measurement errors."""
        return rotation(self.layout, population.rule, population.law.direct)
