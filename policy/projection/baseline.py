"""A staff baseline: a table of levels, to which a policy adds its response to known terms.

The shocks behind the table are not needed. A rule responds to its own misses on the table, and a
planner to the table's marginal losses (Hebden and Winkler, 2021; McKay and Wolf, 2023).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.model import Model
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import LinearSystem
from tinbergen.numerics.wedges import Wedges
from tinbergen.policy.bound.rule import FollowRule
from tinbergen.policy.projection.policies import Policy

_DECAY = 0.9
_TAIL = 350  # quarters after which that has left nothing
_FEWEST_ROWS = 20

Steps = tuple[tuple[int, int], ...]
"""Equations, each with the variable that it gives once those of the earlier steps are known."""


@pytree
@dataclass(frozen=True, eq=False)
class Baseline:
    """The table, and how the variables that are mere definitions follow from it."""

    levels: Float[np.ndarray, "quarter column"]
    columns: tuple[int, ...] = field(metadata={"static": True})
    steps: Steps = field(metadata={"static": True})

    @classmethod
    def of(cls, table: pd.DataFrame, policy: Policy, names: Mapping[str, str]) -> "Baseline":
        """``names`` has the variable of each column. The table must have all that policy uses."""
        model = policy.model
        columns = tuple(model.positions(tuple(names[name] for name in table.columns)).tolist())
        baseline = cls(table.to_numpy(float), columns, definitions(policy, columns))
        lacking = _used_by(policy) & ~baseline.known(model)
        if lacking.any():
            wanted = {
                model.equations.held_by(x).name
                for x in np.array(model.equations.variables)[lacking]
            }
            user = "the rule" if isinstance(policy, FollowRule) else "the loss"
            raise TinbergenError(
                f"the baseline does not give {', '.join(sorted(wanted))}",
                f"It needs a column for the instrument, and for each variable that {user} uses.",
                Place(table.attrs["source"]),
            )
        if len(table) < _FEWEST_ROWS:
            warn(
                f"the baseline has {len(table)} rows, after which it is taken to decay by {_DECAY} "
                f"a {model.frequency.period}. That matters today, so give {_FEWEST_ROWS} or more"
            )
        return baseline

    def known(self, model: Model) -> Bool[np.ndarray, " variable"]:
        """The variables that the table has or defines."""
        given = [*self.columns, *(column for _, column in self.steps)]
        return np.isin(np.arange(len(model.equations.variables)), given)

    def deviations(
        self, system: LinearSystem, levels: Array, before: Array, quarters: int
    ) -> Float[Array, "quarter variable"]:
        """From these steady ``levels``, for long after ``quarters``; zero for what is not known."""
        columns, rows = np.array(self.columns), len(self.levels)
        time = np.arange(max(quarters, rows) + _TAIL)
        fade = _DECAY ** np.maximum(time - rows + 1, 0)
        table = (self.levels - levels[columns])[np.minimum(time, rows - 1)] * fade[:, None]
        path = jnp.zeros((len(time), len(levels))).at[:, columns].set(table)
        for row, column in self.steps:
            rest = misses(system, path, before)[:, row]
            path = path.at[:, column].set(-rest / system.current[row, column])
        return path


def misses(
    system: LinearSystem, path: Float[Array, "quarter variable"], before: Float[Array, " variable"]
) -> Float[Array, "quarter equation"]:
    """What is left of each equation along a path."""
    lagged, led = jnp.vstack([before, path[:-1]]), jnp.pad(path[1:], ((0, 1), (0, 0)))
    return lagged @ system.lagged.T + path @ system.current.T + led @ system.led.T


def foreseen(
    wedges: Wedges, terms: Float[Array, "quarter equation"]
) -> Float[Array, "quarter variable"]:
    """``z[t] = F z[t+1] - G^-1 f[t]``, for known terms f in the equations."""

    def earlier(later: Array, push: Array) -> tuple[Array, Array]:
        now = wedges.forward @ later + push
        return now, now

    return lax.scan(earlier, jnp.zeros_like(wedges.impact), terms @ wedges.known.T, reverse=True)[1]


def definitions(policy: Policy, given: Collection[int]) -> Steps:
    """What the given variables imply, through helpers, terms and identities in two variables."""
    model, incidence = policy.model, policy.model.equations.incidence
    holds = incidence.lagged | incidence.current | incidence.led
    only_current = incidence.current & ~incidence.lagged & ~incidence.led
    is_identity = (holds.sum(axis=1) == 2) & ~incidence.shock.any(axis=1)
    is_added = ~np.isin(model.equations.variables, model.variables)
    defines = only_current & (is_identity[:, None] | is_added)
    defines[list(policy.rule_rows)] = False

    known, steps = np.isin(np.arange(holds.shape[1]), list(given)), []
    while (ready := defines & ~known & ((holds & ~known).sum(axis=1, keepdims=True) == 1)).any():
        row, column = np.argwhere(ready)[
            -1
        ].tolist()  # definitions come after the model's equations
        steps.append((row, column))
        known[column] = True
    return tuple(steps)


def _used_by(policy: Policy) -> Bool[np.ndarray, " variable"]:
    """The instruments, and what the loss or the rule holds. The rule's own shock is left out."""
    model, incidence = policy.model, policy.model.equations.incidence
    names = list(model.policy.instruments)
    if not isinstance(policy, FollowRule):
        names += [name for target in policy.planner.policy.targets for name in target.names]
    used = np.isin(model.equations.variables, names)
    rows = list(policy.rule_rows)
    in_rule = (incidence.lagged | incidence.current | incidence.led)[rows].any(axis=0)
    if shock := model.policy.policy_shock:
        processes = np.setdiff1d(
            np.flatnonzero(incidence.shock[:, model.shocks.index(shock)]), rows
        )
        in_rule &= ~incidence.current[processes].any(axis=0)
    return used | in_rule
