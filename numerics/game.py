"""The linear-quadratic game between a policymaker and the distortions that it fears.

The policymaker minimises, and the distortions ``v`` maximise, the discounted sum of
``x' W x - sum(v^2 / fear)`` subject to

    lagged x(-1) + current x + led E x(+1) + shock e + distortion v = 0.

These are equations 28 and 31 of Dennis, Leitemo and Söderström (2006), with two changes. ``fear``
is one over their multiplier, so that zero gives ordinary optimal policy. And the instruments stay
in ``x``, as entries with no equation, so ``W`` may leave them unweighted or multiply them by other
variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Incidence, LinearSystem
from tinbergen.numerics.status import Status

Fear = Float[Array, " distortion"]

_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-11


@pytree
@dataclass(frozen=True)
class Game:
    """The matrices of the game at one parameter point.

    Attributes:
        instruments: Their positions among the variables.
        distorted: For each distortion, the position of the shock that hides it.
    """

    system: LinearSystem
    distortion: Float[Array, "equation distortion"]
    weights: Float[Array, "variable variable"]
    discount: Float[Array, ""]
    instruments: tuple[int, ...] = field(metadata={"static": True})
    distorted: tuple[int, ...] = field(metadata={"static": True})

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.weights)

    @property
    def private(self) -> np.ndarray:
        """Positions of the variables that are not instruments."""
        return np.setdiff1d(np.arange(self.size), self.instruments)

    @property
    def unit(self) -> Float[Array, ""]:
        """The largest weight: the solvers' unit, which gives their tolerances a meaning."""
        largest = jax.lax.stop_gradient(jnp.max(jnp.abs(self.weights)))
        return jnp.where(largest > 0, largest, 1.0)

    def standard(self) -> "Game":
        """The game as the solvers take it: undiscounted, and in their unit."""
        return replace(self, weights=self.weights / self.unit).undiscounted()

    def cold_start(self, policy_iteration: bool) -> "Start":
        """A search that begins with no expectations and no value."""
        states, forward = self.system.incidence.states, self.system.incidence.forward
        outlook = jnp.zeros((len(forward) + len(states), len(states)))
        return Start(outlook, jnp.asarray(policy_iteration, float))

    def delayed(self) -> "Game":
        """The state-space form: ``w(-1) + e`` replaces ``v + e``, with new variables ``w = v``."""
        system, incidence = self.system, self.system.incidence
        count = len(self.distorted)
        unit = np.eye(count)
        grow = ((0, count), (0, count))
        grow_rows = ((0, count), (0, 0))
        w_in_old_equations = np.s_[: len(system.current), self.size :]
        w_in_new_equations = np.s_[len(system.current) :, self.size :]

        lagged = np.pad(incidence.lagged, grow)
        lagged[w_in_old_equations] = incidence.shock[:, list(self.distorted)]
        current = np.pad(incidence.current, grow)
        current[w_in_new_equations] = unit
        led = np.pad(incidence.led, grow)
        extended = LinearSystem(
            jnp.pad(system.lagged, grow).at[w_in_old_equations].set(self.distortion),
            jnp.pad(system.current, grow).at[w_in_new_equations].set(-unit),
            jnp.pad(system.led, grow),
            jnp.pad(system.shock, grow_rows),
            Incidence(lagged, current, led, np.pad(incidence.shock, grow_rows)),
        )
        distortion = jnp.concatenate([jnp.zeros_like(self.distortion), unit])
        weights = jnp.pad(self.weights, grow)
        return replace(self, system=extended, distortion=distortion, weights=weights)

    def undiscounted(self) -> "Game":
        """The same game in the variables ``discount^(t/2) x``, where nothing is discounted."""
        root = jnp.sqrt(self.discount)
        system = replace(self.system, lagged=self.system.lagged * root, led=self.system.led / root)
        return replace(self, system=system, discount=jnp.ones(()))

    def conditions(self, fear: Fear) -> Float[Array, "unknown unknown"]:
        """The current quarter's coefficients in the first-order conditions and the equations.

        The unknowns are ``x`` and the equations' shadow prices ``p``. The distortions' own
        condition, ``v = fear distortion' p``, is substituted in, which leaves

            [ W        current'                    ] [x]
            [ current  distortion fear distortion' ] [p].
        """
        current = self.system.current
        distortions = self.distortion * fear @ self.distortion.T
        return jnp.block([[self.weights, current.T], [current, distortions]])


class Start(NamedTuple):
    """How the search for an equilibrium under discretion begins; there may be several to find.

    Attributes:
        outlook: The first guess, as ``discretion`` defines it.
        policy_iteration: One to value each trial rule as if it were followed for ever.
    """

    outlook: Float[Array, "forward_and_state state"]
    policy_iteration: Float[Array, ""]


@pytree
@dataclass(frozen=True)
class Plan:
    """``(x, p) = loading s(-1) + direct e``, where the states ``s`` are entries of ``(x, p)``.

    Attributes:
        conditions: Those of the game, with the plan's expectations substituted in.
        outlook: Where the search ended, and the next may start.
    """

    loading: Float[Array, "unknown state"]
    direct: Float[Array, "unknown shock"]
    conditions: Float[Array, "unknown unknown"]
    outlook: Float[Array, "forward_and_state state"]
    status: Int[Array, ""]
    states: tuple[int, ...] = field(metadata={"static": True})


def plan_in_units(
    solver: Callable[[Game, Fear, Start], Plan], game: Game, fear: Fear, start: Start
) -> Plan:
    """The plan in the game's own units; its conditions and outlook stay in the solvers'."""
    unit = game.unit
    plan = solver(game.standard(), fear * unit, start)
    is_variable = np.arange(len(plan.loading)) < game.size
    units = jnp.where(is_variable, 1.0, unit)[:, None]  # shadow prices are in units of the loss
    state_units = units[np.array(plan.states, int)].T
    loading = units * plan.loading / state_units / jnp.sqrt(game.discount)

    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(game)]).all()
    is_valid = finite & (game.discount > 0) & (game.discount <= 1)
    status = jnp.where(is_valid, plan.status, int(Status.NOT_FINITE))
    return replace(plan, loading=loading, direct=units * plan.direct, status=status)


def is_definite(matrix: Square) -> Bool[Array, ""]:
    """Whether a symmetric matrix is positive definite."""
    return jnp.isfinite(linalg.cholesky(matrix)).all()


def rounding_error(matrix: Square) -> Square:
    """A diagonal matrix that exceeds the rounding error in a computed symmetric matrix."""
    rows = jnp.max(jnp.abs(matrix), axis=1, initial=0.0)
    return jnp.diag(_RELATIVE_ROUNDING * rows + _ABSOLUTE_ROUNDING * jnp.max(rows, initial=1.0))


def is_semidefinite(matrix: Square) -> Bool[Array, ""]:
    """Whether a computed symmetric matrix is positive semidefinite, up to its rounding error."""
    matrix = jax.lax.stop_gradient(matrix)
    return is_definite(matrix + rounding_error(matrix))
