"""A model's exogenous processes, found from which variables stand in which equations.

To hold the states fixed while the parameters move, one must say which numbers are the states.
They are chosen here so that the answer does not depend on how a file writes its shocks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int
from scipy.optimize import linear_sum_assignment

from tinbergen.inference.analyses.states import Paths
from tinbergen.models.edit import rule_equations
from tinbergen.models.model import Model, stderr_name
from tinbergen.numerics.solver.system import Incidence, LinearSystem


class StandardShock(NamedTuple):
    """A shock of unit variance, whose size is a coefficient, as in ``sigma*e``.

    Attributes:
        shock: Its position among the shocks.
        copies: The helper variables that carry its lags.
        size: Where that coefficient stands in the matrix ``[shock, current, lagged]``.
    """

    shock: int
    copies: tuple[int, ...]
    size: tuple[int, int]


@dataclass(frozen=True)
class Processes:
    """The exogenous side of a model.

    Attributes:
        variables: The positions of the processes.
        equations: The positions of their equations.
        standard: The shocks that are measured in standard deviations.
    """

    variables: tuple[int, ...]
    equations: tuple[int, ...]
    standard: tuple[StandardShock, ...]

    def at_constant_size(self, paths: Paths, system: LinearSystem) -> Paths:
        """Hold ``sigma*e`` and not ``e``, as if ``sigma`` were the shock's standard deviation.

        Each such shock is multiplied by a ratio that is one, with the derivative of ``1 / sigma``.
        """
        coefficients = jnp.hstack([system.shock, system.current, system.lagged])
        on_shocks = jnp.ones(paths.shocks.shape[1])
        on_variables = jnp.ones(len(system.current))
        for shock, copies, where in self.standard:
            sigma = jnp.where(coefficients[where] == 0, 1.0, coefficients[where])
            ratio = lax.stop_gradient(sigma) / sigma
            on_shocks = on_shocks.at[shock].set(ratio)
            on_variables = on_variables.at[np.array(copies, int)].set(ratio)
        on_states = on_variables[system.incidence.states]
        return Paths(
            paths.variables * on_variables, paths.previous * on_states, paths.shocks * on_shocks
        )


def find_processes(model: Model) -> Processes:
    """The variables that neither policy nor expectations move, and that have a life of their own.

    That is a shock, at any lag, or their own lag. A mere function of processes, such as a natural
    rate, is none: it must move with the parameters as it would if it were substituted out.
    """
    incidence, rows = model.equations.incidence, _own_equations(model)
    current, lagged = incidence.current[rows], incidence.lagged[rows]
    is_rule = np.isin(rows, rule_equations(model))
    looks_ahead = incidence.led[rows].any(axis=1)
    exogenous = ~_spread(is_rule | looks_ahead, current | lagged)

    standard, is_copy = [], np.zeros(len(rows), bool)
    for shock, name in enumerate(model.shocks):
        copies = _copies(model, rows, shock)
        is_copy[copies] = True
        stderr = stderr_name(name)
        has_unit_variance = model.parameters[stderr] == 1 and stderr not in model.priors
        size = _first_use(incidence, shock, copies, rows[copies])
        if has_unit_variance and size is not None:
            standard.append(StandardShock(shock, tuple(copies), size))

    shocked = incidence.shock[rows].any(axis=1) | lagged[:, is_copy].any(axis=1)
    alive = shocked | lagged.diagonal()
    # A process can be held only together with the current variables in its equation.
    variables = np.flatnonzero(_spread(exogenous & alive, current.T))
    return Processes(tuple(variables.tolist()), tuple(rows[variables].tolist()), tuple(standard))


def _own_equations(model: Model) -> Int[np.ndarray, " variable"]:
    """An equation for each variable, where possible one in which it is current.

    Every such pairing keeps a self-contained block of equations with its own variables.
    """
    incidence, rules = model.equations.incidence, np.array(rule_equations(model), int)
    absent = len(incidence.current) + 1.0
    cost = np.where(incidence.lagged | incidence.led, 1.0, absent)
    cost[incidence.current] = 0.0
    cost[np.ix_(rules, model.positions(model.policy.instruments))] = -(absent**2)  # at any price
    return linear_sum_assignment(cost.T)[1]


def _spread(
    marked: Bool[np.ndarray, " variable"], links: Bool[np.ndarray, "variable variable"]
) -> Bool[np.ndarray, " variable"]:
    """Mark also each row that is linked, directly or not, to a marked column."""
    while True:
        wider = marked | links[:, marked].any(axis=1)
        if (wider == marked).all():
            return marked
        marked = wider


def _copies(model: Model, rows: Int[np.ndarray, " variable"], shock: int) -> list[int]:
    """The helper variables that equal the shock or one of its lags, the nearest first."""
    incidence, copies = model.equations.incidence, list[int]()
    terms = np.hstack([incidence.shock, incidence.current, incidence.lagged, incidence.led])[rows]
    is_helper = ~np.isin(model.equations.variables, model.variables)
    is_link = is_helper & (terms.sum(axis=1) == 2)
    source = incidence.shock[rows, shock]
    while len(found := np.setdiff1d(np.flatnonzero(is_link & source), copies)):
        copies += found.tolist()
        source = incidence.lagged[rows][:, found].any(axis=1)
    return copies


def _first_use(
    incidence: Incidence, shock: int, copies: list[int], their_rows: Int[np.ndarray, " copy"]
) -> tuple[int, int] | None:
    """The first coefficient on the shock, at its shortest lag, in an equation of the user's."""
    terms = np.hstack([incidence.shock, incidence.current, incidence.lagged])
    terms[their_rows] = False
    shocks, variables = incidence.shock.shape[1], incidence.current.shape[1]
    columns = [shock]
    for copy in copies:
        columns += [shocks + copy, shocks + variables + copy]  # current, then lagged
    for column in columns:
        if terms[:, column].any():
            return int(terms[:, column].argmax()), column
    return None
