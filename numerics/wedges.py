"""How a solved model responds to wedges in one equation that people know of in advance.

The model is ``Am x(-1) + A0 x + Ap E x(+1) + B e + g v = 0``, with the solution
``x = P x(-1) + Q e`` where the wedges ``v`` are zero. With ``G = A0 + Ap P``, wedges that are known
from quarter 0 give (Laséen and Svensson, 2011)::

    x[t] = P x[t-1] + Q e[t] + z[t]      z[t] = F z[t+1] + h v[t]      F = -G^-1 Ap      h = -G^-1 g

Everything here can be traced, batched and differentiated.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from tinbergen.numerics.kernels.linalg import inverse
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.solver.system import LinearSystem


class Wedges(NamedTuple):
    """A solution, with its response to wedges and to any other known terms in the equations.

    Attributes:
        transition: P, on all the variables.
        forward: F.
        impact: h.
        known: ``-G^-1``, through which a known term in each equation enters z.
        rate: The row that picks the instrument from the variables.
    """

    transition: Float[Array, "variable variable"]
    forward: Float[Array, "variable variable"]
    impact: Float[Array, " variable"]
    known: Float[Array, "variable equation"]
    rate: Float[Array, " variable"]

    @classmethod
    def of(
        cls, system: LinearSystem, law: LawOfMotion, wedge: Float[Array, " equation"], rate: int
    ) -> "Wedges":
        """From the solver's law, the vector g, and the instrument's position among variables."""
        identity = jnp.eye(len(law.loading))
        transition = law.loading @ identity[system.incidence.states]
        known = -inverse(system.current + system.led @ transition)
        return cls(transition, known @ system.led, known @ wedge, known, identity[rate])

    @classmethod
    def in_rule(cls, system: LinearSystem, law: LawOfMotion, row: int, rate: int) -> "Wedges":
        """For ``rate = rule + v``, however the rule in equation ``row`` is scaled or arranged."""
        wedge = -system.current[row, rate] * jnp.eye(len(system.current))[row]
        return cls.of(system, law, wedge, rate)

    def damped(self, damping: ArrayLike) -> "Wedges":
        """People heed ``damping^k`` of a wedge k quarters ahead (de Groot and Mazelis, 2020)."""
        return self._replace(forward=self.forward * damping)

    def outlook(self, quarters: int) -> Float[Array, "quarter variable"]:
        """O: with no wedges, the rate expected t quarters after ``x`` is ``O[t] @ x``."""
        return powers(self.rate, self.transition, quarters)

    def news(self, quarters: int) -> Float[Array, "variable wedge"]:
        """Z, whose column k is ``F^k h``: the effect today of a wedge k quarters ahead."""
        return powers(self.impact, self.forward.T, quarters).T


def powers(
    row: Float[Array, " size"], matrix: Float[Array, "size size"], count: int
) -> Float[Array, "power size"]:
    """``row @ matrix^k`` for each k below ``count``."""
    return lax.scan(lambda power, _: (power @ matrix, power), row, length=count)[1]


def rate_responses(
    outlook: Float[Array, "quarter variable"], news: Float[Array, "variable wedge"]
) -> Float[Array, "quarter wedge"]:
    """M, the rate's response in quarter t to the wedge of quarter k.

    ``M[t, k] = M[t-1, k-1] + O[t] F^k h``, with zero for a negative index.
    """

    def next_row(above: Array, first_effects: Array) -> tuple[Array, Array]:
        row = jnp.pad(above[:-1], (1, 0)) + first_effects
        return row, row

    return lax.scan(next_row, jnp.zeros(news.shape[1]), outlook @ news)[1]


def critical_length(responses: Float[Array, "wedge wedge"]) -> Int[Array, ""]:
    """The first k with ``det M[:k, :k] <= 0``; one more than the size of M if there is none.

    A rate held for that long has effects that explode and change sign. Elimination without row
    exchanges has the ratios of successive leading minors as its pivots.
    """

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        pivot = rest[k, k]
        return rest - jnp.outer(rest[:, k] / pivot, rest[k]), pivot

    pivots = lax.scan(eliminate, lax.stop_gradient(responses), jnp.arange(len(responses)))[1]
    return 1 + jnp.argmin(jnp.append(pivots > 0, False))
