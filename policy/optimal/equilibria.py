"""The rational, worst-case and approximating equilibria as laws of motion. All can be traced.

In the first nobody fears a distortion. In the second policy and expectations guard against the
distortions, which arrive. In the third they guard against them, and none arrives (Dennis, Leitemo
and Söderström, 2006, equations 39 to 41, 52 and 53).
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from tinbergen.models.equations import Parameters
from tinbergen.models.forms import value_of
from tinbergen.numerics import discretion
from tinbergen.numerics.game import Fear, Game, Plan, Start, is_semidefinite, plan_in_units
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Incidence
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal import commitment
from tinbergen.policy.optimal.planner import Planner

EQUILIBRIA = ("rational", "worst_case", "approximating")
RATIONAL, WORST_CASE, APPROXIMATING = range(3)
REGIMES = {"commitment": commitment, "discretion": discretion}


class Equilibria(NamedTuple):
    """Laws on common states, stacked along a first axis in the order of ``EQUILIBRIA``.

    The outputs are the model's variables and then the distortions. Without fear, the rational
    equilibrium stands alone.
    """

    laws: LawOfMotion
    status: Int[Array, " equilibrium"]


class Moments(NamedTuple):
    """NaN where the equilibrium's status is not OK, or where the moment is not finite.

    Attributes:
        loss: ``(1 - discount)`` times the expected discounted sum of the quarters' losses, from
            a quarter at the steady state that precedes the first shock.
        unconditional_loss: The mean loss in the long run.
    """

    variance: Float[Array, "equilibrium variable"]
    loss: Float[Array, " equilibrium"]
    unconditional_loss: Float[Array, " equilibrium"]


class DiscretionRule(NamedTuple):
    """``instruments = lagged s(-1) + shock e``, and what it costs to depart from that.

    The states ``s`` are the variables at ``planner.model.equations.incidence.states``, and ``e``
    holds all the model's shocks, in standard deviations.

    Attributes:
        curvature: The instruments' block of the paper's S: a departure ``d`` in one quarter, with
            optimal policy afterwards, adds ``d' S d`` to the discounted loss.
        law: The equilibrium; its outputs are ``planner.model.equations.variables``.
    """

    lagged: Float[Array, "instrument state"]
    shock: Float[Array, "instrument shock"]
    curvature: Float[Array, "instrument instrument"]
    law: LawOfMotion
    status: Int[Array, ""]


@jax.jit
def discretion_rule(planner: Planner, parameters: Parameters | None = None) -> DiscretionRule:
    """Rational policy under discretion."""
    game = planner.game(parameters)
    planner = replace(planner, regime="discretion")
    no_fear = jnp.zeros(len(game.distorted))
    plan = _solve_plan(planner, game, no_fear, game.cold_start(planner.policy_iteration))
    law = _law(plan, np.eye(game.size, len(plan.loading)))
    rows = np.array(game.instruments, int)
    curvature = game.unit * discretion.curvature(game, plan)
    return DiscretionRule(law.loading[rows], law.direct[rows], curvature, law, plan.status)


@jax.jit
def solve_equilibria(
    planner: Planner, parameters: Parameters | None = None, fear: Fear | None = None
) -> Equilibria:
    """All three equilibria, where ``fear`` is one over each distortion's multiplier."""
    structural = planner.game(parameters)
    game = structural.delayed() if planner.form == "state-space" else structural
    no_fear = jnp.zeros(len(game.distorted))

    def solve_next(start: Start, fear: Fear) -> tuple[Start, Plan]:
        """The robust search starts from the rational plan, so as to stay with its equilibrium."""
        plan = _solve_plan(planner, game, fear, start)
        return Start(lax.stop_gradient(plan.outlook), jnp.zeros(())), plan

    def outputs(fear: Fear) -> Array:
        """The model's variables and ``v = fear distortion' p``, as combinations of ``(x, p)``."""
        distortions = jnp.pad((game.distortion * fear).T, ((0, 0), (game.size, 0)))
        return jnp.concatenate([np.eye(structural.size, distortions.shape[1]), distortions])

    # A loop compiles the solver once for both plans.
    fears = no_fear[None] if fear is None else jnp.stack([no_fear, fear])
    _, plans = lax.scan(solve_next, game.cold_start(planner.policy_iteration), fears)
    rational = jax.tree.map(lambda leaf: leaf[RATIONAL], plans)
    status = rational.status
    if planner.policy.keeps_rule:
        # The rule must settle the economy by itself: optimisation would select among solutions.
        of_rule = solve(structural.system, planner.effort).status
        status = jnp.where(of_rule == Status.OK, status, of_rule)
    laws, statuses = [_law(rational, outputs(no_fear))], [status]

    if fear is not None:
        robust = jax.tree.map(lambda leaf: leaf[WORST_CASE], plans)
        of_robust = _robust_status(planner, game, fear, rational, robust)
        status = jnp.where(status == Status.OK, of_robust, status)
        laws.append(_law(robust, outputs(fear)))
        statuses.append(status)

        undistorted = _approximating(planner, game, fear, robust)
        finite = jnp.isfinite(undistorted.direct).all() & jnp.isfinite(undistorted.loading).all()
        laws.append(_law(undistorted, outputs(no_fear)))
        statuses.append(jnp.where((status == Status.OK) & ~finite, int(Status.UNDECIDED), status))
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *laws)
    return Equilibria(stacked, jnp.stack(statuses))


@jax.jit
def moments(planner: Planner, parameters: Parameters | None, solved: Equilibria) -> Moments:
    """The variances of the model's variables, and the losses."""
    policy, size = planner.policy, len(planner.model.equations.variables)
    values = policy.values(parameters)
    outputs = jnp.concatenate([policy.in_targets(values, np.eye(size)), jnp.eye(size)])
    discounts = jnp.stack([1.0, value_of(planner.discount, values)])

    def of_equilibrium(law: LawOfMotion, valid: Array) -> Moments:
        law = jax.tree.map(lambda leaf: jnp.where(valid, leaf, 0.0), law)  # for finite gradients
        law = law._replace(loading=outputs @ law.loading[:size], direct=outputs @ law.direct[:size])
        expected = jax.vmap(partial(policy.expected_loss, values, law, unit_roots=True))(discounts)
        long_run, discounted = jnp.where(valid, expected.loss, jnp.nan)
        variance = jnp.where(valid, expected.variance[0, -size:], jnp.nan)
        return Moments(variance, discounted, long_run)

    return jax.vmap(of_equilibrium)(solved.laws, solved.status == Status.OK)


def game_incidence(planner: Planner) -> Incidence:
    """The incidence of the game that ``solve_equilibria`` solves."""
    game = jax.eval_shape(Planner.game, planner)
    if planner.form == "state-space":
        game = jax.eval_shape(Game.delayed, game)
    return game.system.incidence


def _solve_plan(planner: Planner, game: Game, fear: Fear, start: Start) -> Plan:
    """The regime's plan, for a loss that is never negative."""
    plan = plan_in_units(REGIMES[planner.regime].solve_plan, game, fear, start)
    is_loss = is_semidefinite(game.standard().weights) | (plan.status == Status.NOT_FINITE)
    return replace(plan, status=jnp.where(is_loss, plan.status, int(Status.NOT_POSITIVE_DEFINITE)))


def _robust_status(
    planner: Planner, game: Game, fear: Fear, rational: Plan, robust: Plan
) -> Int[Array, ""]:
    """Given a rational plan, a robust one that fails has broken down, or has not converged."""
    evidence = lax.stop_gradient((game.standard(), fear * game.unit, rational, robust))
    bounded = REGIMES[planner.regime].is_bounded(*evidence) | jnp.all(fear == 0)
    status = jnp.where((robust.status == Status.OK) & bounded, Status.OK, Status.BREAKDOWN)
    status = jnp.where(robust.status == Status.NOT_CONVERGED, robust.status, status)
    return jnp.where(jnp.all(fear >= 0), status, int(Status.NOT_FINITE))


def _approximating(planner: Planner, game: Game, fear: Fear, robust: Plan) -> Plan:
    """Policy, promises and expectations keep their worst-case rules, and no distortion arrives.

    In state-space form, everyone sees the shock before acting, and it is just ``e``. In structural
    form the instruments and expectations are set as if ``v`` would come, and the equations give
    the other variables without it. Should that leave them undetermined, expectations apply their
    worst-case rule to the states that do result.
    """
    if planner.form == "state-space":
        first_distortion = game.size - len(game.distorted)
        states = np.array(robust.states, int)
        is_distortion = (states >= first_distortion) & (states < game.size)
        return replace(robust, loading=robust.loading * ~is_distortion)

    private = game.private
    expectations_held = game.system.current[:, private]
    expectations_follow = robust.conditions[game.size :, private]
    jacobian = jnp.where(
        linalg.is_regular(expectations_held), expectations_held, expectations_follow
    )
    effect = linalg.solve(jacobian, game.distortion)  # the private variables fall by effect v

    def without_distortions(rule: Array) -> Array:
        prices = rule[game.size :]
        return rule.at[private].add(effect * fear @ game.distortion.T @ prices)

    loading, direct = without_distortions(robust.loading), without_distortions(robust.direct)
    return replace(robust, loading=loading, direct=direct)


def _law(plan: Plan, outputs: Float[Array | np.ndarray, "output unknown"]) -> LawOfMotion:
    states = np.array(plan.states, int)
    return LawOfMotion(
        plan.loading[states], plan.direct[states], outputs @ plan.loading, outputs @ plan.direct
    )
