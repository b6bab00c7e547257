"""A model whose policy is optimal under discretion, at whatever values its parameters take."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Expression, Number
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.forms import QuadraticForm, value_of
from tinbergen.models.model import Model
from tinbergen.numerics.discretion import curvature, solve_plan
from tinbergen.numerics.game import Game, is_semidefinite, plan_in_units
from tinbergen.numerics.solver.system import Incidence, LinearSystem
from tinbergen.numerics.status import Status


def reopened(model: Model) -> Model:
    """The model with its instruments free again, if ``under_discretion`` has set them."""
    before = model.equations.before_discretion
    return model if before is None else replace(model, equations=before)


def under_discretion(model: Model) -> Model:
    """The model closed by its equilibrium, if its file asks for ``discretionary_policy``.

    Any other model is left as it is, as is one whose loss has a lead or a lag.
    """
    model = reopened(model)
    policy, equations = model.policy, model.equations
    is_open = len(equations.names) < len(equations.variables)
    if not (is_open and model.has_planner and policy.regime == "discretion" and policy.loss):
        return model
    loss = model.scope.quadratic(policy.loss)
    if any(dated.shift for dated in loss.dated):
        return model
    given = 1.0 if policy.discount is None else policy.discount
    discount = model.scope.constant(given) if isinstance(given, str) else Number(given)
    return replace(model, equations=_closed(model, loss, discount))


def _closed(model: Model, loss: QuadraticForm, discount: Expression) -> Equations:
    """The equations become the equilibrium's own law, ``x = C s(-1) + D e``.

    A rule for the instruments alone would not do: with the other equations it may have many
    stable solutions. Where there is no equilibrium, the coefficients are NaN.
    """
    old, place = model.equations, Place(model.name)
    size, states = len(old.variables), old.incidence.states
    selection = np.eye(size)[model.positions(tuple(dated.name for dated in loss.dated))]
    instruments = tuple(model.positions(model.policy.instruments).tolist())
    lagged_mask = np.zeros((size, size), bool)
    lagged_mask[:, states] = True
    shock_mask = np.ones((size, len(old.shocks)), bool)
    incidence = Incidence(lagged_mask, np.eye(size, dtype=bool), lagged_mask & False, shock_mask)

    def weights(parameters: Parameters) -> Float[Array, "variable variable"]:
        """As in Dynare, an objective may be welfare as well as a loss."""
        targets = loss.loadings(parameters) @ selection
        matrix = targets.T @ loss.weights(parameters) @ targets
        return jnp.where(jnp.diagonal(matrix).max() > 0, matrix, -matrix)

    def equilibrium(parameters: Parameters) -> tuple[Linearisation, Array]:
        steady_state, system = old.linearise(parameters)
        factor = value_of(discount, parameters)
        game = Game(system, system.shock[:, :0], weights(parameters), factor, instruments, ())
        start = game.cold_start(policy_iteration=True)  # which finds Dynare's equilibrium
        plan = plan_in_units(solve_plan, game, jnp.zeros(0), start)
        status = plan.status
        if instruments:
            # The objective may be negative in what policy cannot move, but must have a minimum.
            bending = jax.lax.stop_gradient(curvature(game, plan))
            is_saddle = jnp.isfinite(bending).all() & ~is_semidefinite(bending)
            status = jnp.where(is_saddle, int(Status.NOT_POSITIVE_DEFINITE), status)
        poison = jnp.where(status == Status.OK, 1.0, jnp.nan)
        lagged = jnp.zeros((size, size)).at[:, states].set(plan.loading[:size] * poison)
        shock = plan.direct[:size] * poison
        law = LinearSystem(lagged, -jnp.eye(size), jnp.zeros((size, size)), shock, incidence)
        return Linearisation(steady_state, law), status

    def check(parameters: Parameters) -> None:
        old.check(parameters)  # type: ignore[arg-type]
        status = Status(int(_status(equilibrium, dict(parameters))))
        if status != Status.OK:
            has_no_minimum = status in (Status.NOT_POSITIVE_DEFINITE, Status.BREAKDOWN)
            reason = "the objective has no minimum" if has_no_minimum else status.cause
            cause = f"there is no equilibrium under discretion: {reason}"
            fix = "Check the weights in planner_objective, and that the discount is in (0, 1]."
            raise TinbergenError(cause, fix, place)

    return replace(
        old,
        names=tuple(f"the equilibrium law of {name}" for name in old.variables),
        incidence=incidence,
        key=(old.key, "discretion", loss, discount),
        linearise=lambda parameters: equilibrium(parameters)[0],
        check=check,
        on_host=None,
        before_discretion=old,
    )


@partial(jax.jit, static_argnums=0)
def _status(
    equilibrium: Callable[[Parameters], tuple[Linearisation, Array]], values: Parameters
) -> Array:
    return equilibrium(values)[1]
