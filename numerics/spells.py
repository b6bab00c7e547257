"""The law of a quarter in which the rate is expected to stay at a bound for a given time.

In the letters of ``numerics/wedges.py``, let ``f = P x(-1) + Q e`` be where the variables would go
with no bound. If the rate is expected to be held at b for n quarters, this one included, then
(Kulish, Morley and Robinson, 2017)::

    x = f + Z M^-1 (1 b - O f)

with the first n columns of Z, rows of O, and rows and columns of M. Here b is a deviation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tinbergen.numerics.wedges import Wedges, rate_responses


class Spells(NamedTuple):
    """All durations at once: each further quarter adds one term to ``x - f``.

    Term k is ``effect[k] * (level[k] b - outlook[k] @ f)``. Nothing means anything unless
    ``is_regular``, which says that no duration reaches the critical length.
    """

    effect: Float[Array, "term variable"]
    outlook: Float[Array, "term variable"]
    level: Float[Array, " term"]
    is_regular: Bool[Array, ""]

    @classmethod
    def of(cls, wedges: Wedges, longest: int) -> "Spells":
        """Eliminate the first n columns of ``[[M, O, 1], [Z, 0, 0]]`` without exchanging rows.

        That leaves ``-Z M^-1 [O, 1]`` for the duration n in the corner, one outer product a step.
        The pivots are the ratios of M's leading minors.
        """
        outlook, news = wedges.outlook(longest), wedges.news(longest)
        upper = jnp.hstack([rate_responses(outlook, news), outlook, jnp.ones((longest, 1))])

        def eliminate(rest: tuple[Array, Array], k: Array) -> tuple[tuple, tuple]:
            upper, lower = rest
            pivot = upper[k, k]
            row, effect = upper[k] / pivot, lower[:, k]
            rest = upper - jnp.outer(upper[:, k], row), lower - jnp.outer(effect, row[:longest])
            return rest, (effect, row[longest:], pivot)

        effect, rows, pivots = lax.scan(eliminate, (upper, news), jnp.arange(longest))[1]
        return cls(effect, rows[:, :-1], rows[:, -1], jnp.all(pivots > 0))
