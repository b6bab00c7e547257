"""The wedges that keep a rate at or above its lower bound (Holden, 2023).

With q the rate's distance above the bound if nothing is done, and M its response to wedges::

    v >= 0        w = q + M v >= 0        v'w = 0

There may be several solutions, or none. This one is continuous with the unconstrained path: the
bound is raised from far below, and each quarter joins or leaves the spell as the bound reaches it.
That is parametric principal pivoting. It has fixed shapes and no factorisation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from tinbergen.numerics.status import Status

WEDGES = 40
"""How many quarters may be at the bound, until a spell proves longer."""
CHECKED = 4
"""The bound is checked for this many times as long."""
NEGLIGIBLE = 1e-12
VIOLATION = 1e-9

_LEAST_PIVOT = 1e-10


class Bounded(NamedTuple):
    """The wedges. Unless the status is OK they are those of the highest bound that was reached."""

    wedges: Float[Array, " wedge"]
    status: Int[Array, ""]


class _Tableau(NamedTuple):
    """``[A, a, d]``: with the bound z below its level, ``a + z d`` is v in the spell, w outside."""

    table: Float[Array, "wedge wedge+2"]
    in_spell: Bool[Array, " wedge"]
    steps: Int[Array, ""]
    quarter: Int[Array, ""]
    """The next to join or leave the spell."""
    depth: Float[Array, ""]
    """The z at which it does."""


def impose_bound(
    responses: Float[Array, "quarter wedge"], slack: Float[Array, " quarter"], held: ArrayLike = 0
) -> Bounded:
    """The wedges, given M and q for more quarters than there are wedges.

    In the first ``held`` quarters q is measured from an announced path, w is zero, and v has either
    sign. The status is FOLD if the bound can be raised no further, ENDLESS_SPELL if it is broken
    after the last wedge, and SINGULAR if no wedge moves the rate to its path.
    """
    count = responses.shape[1]
    is_free = jnp.arange(len(slack)) >= held

    def choose(table: Array, in_spell: Array, steps: Array) -> _Tableau:
        level, slope = table[:, -2], table[:, -1]
        depths = jnp.where(is_free[:count] & (slope > NEGLIGIBLE), -level / slope, -jnp.inf)
        quarter = jnp.where(steps < held, steps, jnp.argmax(depths))
        return _Tableau(table, in_spell, steps, quarter, depths.max())

    def can_pivot(now: _Tableau) -> Bool[Array, ""]:
        pivot = now.table[now.quarter, now.quarter]
        can_rise = (now.depth > NEGLIGIBLE) & (pivot > _LEAST_PIVOT)
        return jnp.where(now.steps < held, jnp.abs(pivot) > _LEAST_PIVOT, can_rise)

    def exchange(now: _Tableau) -> _Tableau:
        unit, row = jnp.arange(count + 2) == now.quarter, now.table[now.quarter]
        column = (now.table[:, now.quarter] + unit[:count]) / row[now.quarter]
        table = now.table - jnp.outer(column, row - unit)
        return choose(table, now.in_spell ^ unit[:count], now.steps + 1)

    table = jnp.column_stack([responses[:count], slack[:count], is_free[:count]])
    first = choose(table, jnp.zeros(count, bool), jnp.zeros((), int))
    most_steps = CHECKED * count + held
    last = lax.while_loop(lambda now: can_pivot(now) & (now.steps < most_steps), exchange, first)

    stopped_short = last.depth > NEGLIGIBLE
    depth = jnp.where(stopped_short, last.depth, 0.0)
    wedges = jnp.where(last.in_spell, last.table[:, -2] + depth * last.table[:, -1], 0.0)
    holds = (slack + responses @ wedges >= -VIOLATION) | ~is_free
    failures = {
        Status.SINGULAR: last.steps < held,
        Status.NOT_CONVERGED: can_pivot(last),
        Status.FOLD: stopped_short,
        Status.ENDLESS_SPELL: ~holds.all(),
    }
    status = jnp.select(list(failures.values()), list(map(int, failures)), int(Status.OK))
    return Bounded(wedges, status.astype(int))
