"""The VAR's history with the model's policy effects, after Caravello, McKay and Wolf.

It needs no rule in the observables. The model fills in what the VAR does not observe, and the
economy so completed misses each private equation by a wedge. A new rule leaves the wedges alone.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tinbergen.base.errors import Place, TinbergenError, require_memory
from tinbergen.inference.draws import Batch, Draws, require_seed
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.solved import effort_for, solve_model
from tinbergen.models.targets.dsge_var import DsgeVarTarget
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.models.targets.dsge_var.var import Layout, Var
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.stein import solve_stein
from tinbergen.numerics.law import LawOfMotion, Solution, autocovariances, is_stationary
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort, LinearSystem
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome, PolicyModel, rule_rows
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel
from tinbergen.policy.scenarios.dsge_var import NO_LOSS, var_draws

_ROOT_STEPS = 30  # enough for variances that differ by a factor of 1e12


class History(NamedTuple):
    """What one posterior draw says under its own rule. It does not change with a candidate.

    Attributes:
        law: Its outputs are by how much each equation misses. Its shocks are the model's, and then
            the measurement errors. It is zero unless the status is OK.
    """

    law: LawOfMotion
    status: Int[Array, ""]


@pytree
@dataclass(frozen=True, eq=False)
class VarHistory(TrustModel):
    """The model is right about the effects of policy, and the VAR about all else."""

    name: ClassVar[str] = "var_history"

    def economy(self, draw: Draw, rule: Parameters, effort: Effort) -> Solution:
        """The law of all the variables under ``rule``."""
        system = self.model.linearise(self.policy.values({**draw.parameters, **rule})).system
        law, status = solve(system, effort_for(effort, self.unit_roots))
        return Solution(with_wedges(system, law, History(*draw.extras["history"]).law), status)

    def law(self, draw: Draw, rule: Parameters, effort: Effort) -> Solution:
        law, status = self.economy(draw, rule, effort)
        values = self.policy.values({**draw.parameters, **rule})
        return Solution(self.policy.target_law(values, law), status)

    def measure(self, draw: Draw, rule: Parameters, solution: Solution, effort: Effort) -> Outcome:
        """A draw whose VAR is explosive fails under every rule."""
        outcome = super().measure(draw, rule, solution, effort)
        of_var = History(*draw.extras["history"]).status.astype(jnp.int8)
        return outcome._replace(status=jnp.where(of_var == Status.OK, outcome.status, of_var))


def with_wedges(system: LinearSystem, solved: LawOfMotion, wedges: LawOfMotion) -> LawOfMotion:
    """The solution of a system whose first equations miss by these wedges, which agents foresee.

    Let the system be ``Am x(-1) + A0 x + Ap E x(+1) + S e = C w(-1) + D e``, with
    ``w = T w(-1) + R e``, and let ``x = P x(-1) + Q e`` solve it without the right side. With
    ``G = A0 + Ap P`` and ``F = -G^-1 Ap``, the solution gains ``X w(-1) + (G^-1 D + F X R) e``,
    where ``X - F X T = G^-1 C``. Only the rows of X for variables with a lead enter that equation.
    """
    states, forward = system.incidence.states, system.incidence.forward
    misses = jnp.hstack([wedges.loading, wedges.direct])
    misses = jnp.pad(misses, ((0, len(system.current) - len(misses)), (0, 0)))
    current = jnp.asarray(system.current).at[:, states].add(system.led @ solved.loading)
    inverse, count = linalg.inverse(current), len(wedges.transition)

    effects = inverse @ misses
    if len(forward):
        ahead = -inverse @ system.led[:, forward]
        foreseen = solve_stein(ahead[forward], wedges.transition, effects[forward, :count])
        effects += ahead @ (foreseen @ jnp.hstack([wedges.transition, wedges.impact]))

    errors = wedges.direct.shape[1] - solved.direct.shape[1]
    loading = jnp.hstack([solved.loading, effects[:, :count]])
    direct = jnp.pad(solved.direct, ((0, 0), (0, errors))) + effects[:, count:]
    of_wedges = jnp.pad(wedges.transition, ((0, 0), (len(states), 0)))
    transition = jnp.vstack([loading[states], of_wedges])
    return LawOfMotion(transition, jnp.vstack([direct[states], wedges.impact]), loading, direct)


# Preparing the scenario: all the work that does not depend on the candidate rule.


def history_evaluation(
    draws: Draws,
    loss: QuadraticForm = NO_LOSS,
    *,
    count: int,
    policy_shock: bool = True,
    seed: int = 0,
) -> Evaluation:
    """The scenario over ``var_draws`` of a DSGE-VAR's run, with or without the rule imposed."""
    private = private_equations(draws)
    require_seed(seed)
    target, posterior = draws.var_target, var_draws(draws, count, seed)
    var = Var(posterior[COEFFICIENTS], posterior[COVARIANCE])
    _require_room(target, len(var.covariance))
    parameters = dict(target.own({name: posterior[name] for name in target.priors}))
    history = Batch.of(_history, [target, private], [parameters, var]).values
    policy = PolicyModel.of(target.model, loss=loss, policy_shock=policy_shock)
    scenario = VarHistory(policy, target.projection.unit_roots)
    return Evaluation(scenario, Draw(parameters, {"history": history}))


def private_equations(draws: Draws) -> Bool[np.ndarray, " equation"]:
    """Which equations may miss; or why the run does not admit the scenario.

    The rule holds exactly. So does whatever only defines an unobserved variable for the rule or
    the loss: the policy shock's process, a year's inflation, a forecast, a price level.
    """
    model = draws.require("this scenario", "run", "dsge-var").model
    incidence, rule = model.equations.incidence, rule_rows(model)
    if not rule:
        cause = "cannot tell which equation is the policy rule"
        raise TinbergenError(cause, "Write [name='rule'] before it.", Place(model.name))
    holds = incidence.lagged | incidence.current | incidence.led
    other_shocks = [shock != model.policy.policy_shock for shock in model.shocks]
    has_shock = incidence.shock[:, other_shocks].any(axis=1)
    given = (*model.observables, *model.policy.instruments)
    definable = ~np.isin(model.equations.variables, given)

    private = ~np.isin(np.arange(len(holds)), rule)
    while True:
        in_one_equation = definable & (holds[private].sum(axis=0) == 1)
        definitions = private & ~has_shock & incidence.current[:, in_one_equation].any(axis=1)
        if not definitions.any():
            return private
        private &= ~definitions


def _require_room(target: DsgeVarTarget, count: int) -> None:
    equations, layout = target.model.equations, target.layout
    states = len(equations.incidence.states) + 2 * layout.lagged + layout.size
    size = 8 * (states + len(equations.names)) * (states + len(equations.shocks) + layout.size)
    require_memory(3 * count * size, f"the wedges at {count:,} draws", "Ask for fewer draws.")


def _history(
    target: DsgeVarTarget, private: Array, parameters: Parameters, var: Var, *, effort: Effort
) -> History:
    """By how much the economy of this VAR misses the model's private equations.

    The model's own economy misses none, so only the departure ``H w`` from it counts. With
    ``w = T w(-1) + R e``, the wedges are ``Am H w(-1) + (A0 H + Ap H T) w``.
    """
    model, layout = target.model, target.layout
    solved = solve_model(model, parameters, effort, unit_roots=target.projection.unit_roots)
    observed = solved.observed(model)
    own, filling = _projections(layout, observed.law, solved.stable)
    transition, impact = _departure(layout, observed.law, own, var)
    departure = jnp.pad(filling, ((0, 0), (len(transition) - filling.shape[1], 0)))

    system = model.linearise(parameters).system
    on_current = system.current @ departure + system.led @ departure @ transition
    loading = system.lagged @ departure + on_current @ transition
    kept = private[:, None]
    law = LawOfMotion(transition, impact, kept * loading, kept * (on_current @ impact))

    status = jnp.select(
        [observed.status != Status.OK, ~jnp.isfinite(loading).all(), ~is_stationary(law)],
        [observed.status, int(Status.SINGULAR), int(Status.EXPLOSIVE)],
        int(Status.OK),
    )
    return History(LawOfMotion(*(jnp.where(status == Status.OK, m, 0.0) for m in law)), status)


def _projections(
    layout: Layout, observed: LawOfMotion, variables: LawOfMotion
) -> tuple[Var, Float[Array, "variable window"]]:
    """The model's own VAR, and its best guess of every variable from ``y, ..., y(-p)``.

    That guess is the Kalman filter's after those quarters alone. A filter with an endless memory
    would not do: where a stationary level is observed as a growth rate it has a unit root, and on
    a VAR's data it would give the output gap an infinite variance.
    """
    size, errors = layout.size, observed.direct.shape[1] - variables.direct.shape[1]
    joint = observed._replace(
        loading=jnp.vstack([observed.loading, variables.loading]),
        direct=jnp.vstack([observed.direct, jnp.pad(variables.direct, ((0, 0), (0, errors)))]),
    )
    with_observed = autocovariances(joint, layout.lags)[:, :, :size]
    window = np.r_[layout.regressors : layout.width, : layout.lagged]  # y first, and no constant
    moments = layout.moments(with_observed[:, :size])[np.ix_(window, window)]

    coefficients = linalg.solve(moments[size:, size:], moments[size:, :size])
    covariance = moments[:size, :size] - moments[:size, size:] @ coefficients
    filling = linalg.solve(moments, jnp.hstack(list(with_observed[:, size:])).T).T
    return Var(coefficients, covariance), filling


def _departure(layout: Layout, observed: LawOfMotion, own: Var, var: Var) -> tuple[Array, Array]:
    """T and R for ``w``: the model's states, its ``y`` for p quarters, and ``z - y`` for p + 1.

    The VAR's observables ``z = Phi' (their lags) + K u`` are driven by the residuals
    ``u = y - Phi*' (its lags)`` of the model's own VAR, and ``K = (Sigma Sigma*^-1)^(1/2)`` gives
    those the estimated covariance. So whatever a VAR cannot show, for too few observables or too
    few lags, comes from the model, and z is y if the two VARs agree.
    """
    size, lagged, count = layout.size, layout.lagged, len(observed.transition)
    estimated = var.coefficients[:lagged].T
    scale = _square_root(var.covariance @ linalg.inverse(own.covariance))

    # Each of these picks a block out of (w(-1), e).
    edges = np.cumsum([count, lagged, lagged, size])
    identity = np.eye(edges[-1] + observed.direct.shape[1])
    states, y_lags, departure_lags, _, shocks = np.split(identity, edges)

    y = observed.loading @ states + observed.direct @ shocks
    z = estimated @ (y_lags + departure_lags) + scale @ (y - own.coefficients.T @ y_lags)
    new_states = observed.transition @ states + observed.impact @ shocks
    motion = jnp.vstack([new_states, y, y_lags[:-size], z - y, departure_lags])
    return motion[:, : edges[-1]], motion[:, edges[-1] :]


def _square_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The principal root, by the iteration of Denman and Beavers (1976).

    Unlike a Cholesky factor, it does not depend on the order or the units of the observables.
    """

    def step(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        root, inverse = pair
        return (root + linalg.inverse(inverse)) / 2, (inverse + linalg.inverse(root)) / 2

    return lax.fori_loop(0, _ROOT_STEPS, step, (matrix, jnp.eye(len(matrix))))[0]
