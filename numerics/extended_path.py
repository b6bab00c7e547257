"""Paths of a linear economy whose rate has a lower bound, with and without further surprises.

Each quarter people see the shocks, expect no more, and foresee the wedges that the bound will then
take: the extended path of Fair and Taylor (1983). Every path here is a *change*, to be added to the
course that the economy takes with no wedge and no surprise.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from tinbergen.numerics.bound import CHECKED, NEGLIGIBLE, WEDGES, Bounded, impose_bound
from tinbergen.numerics.kernels.kernel import in_turn
from tinbergen.numerics.status import Status
from tinbergen.numerics.wedges import critical_length, powers, rate_responses

_STATES_BY = 16  # so that the policies of one model mostly share their compiled code


class Economy(NamedTuple):
    """``y = loading s(-1) + direct e + news v``, given the wedges v from this quarter on.

    The rows of y are the outputs and then the states s, of which the rate is the first.
    """

    loading: Float[Array, "row state"]
    direct: Float[Array, "row shock"]
    news: Float[Array, "row wedge"]

    @classmethod
    def of(
        cls,
        transition: Float[Array, "variable variable"],
        direct: Float[Array, "variable shock"],
        news: Float[Array, "variable wedge"],
        states: Float[np.ndarray, "state variable"],
        outputs: Callable[[Array], Array],
    ) -> "Economy":
        """From P, Q and Z, the ``carried_states``, and what makes outputs of rows by variable."""
        matrices = transition @ states.T, direct, news
        return cls(*(jnp.vstack([outputs(matrix), states @ matrix]) for matrix in matrices))


def carried_states(
    size: int, lagged: Int[np.ndarray, " lagged"], rate: int
) -> Float[np.ndarray, "state variable"]:
    """The rows that pick the rate, then the other lagged variables, and then nothing."""
    picks = np.eye(size)[[rate, *np.setdiff1d(lagged, rate)]]
    return np.pad(picks, ((0, -len(picks) % _STATES_BY), (0, 0)))


class Central(NamedTuple):
    """What a bound and an announced path change, if no more shocks come.

    Attributes:
        change: In the outputs, and last in the rate.
        announced: The wedges of the quarters of the path, and zero after them.
    """

    change: Float[Array, "quarter output+1"]
    announced: Float[Array, " wedge"]
    critical_length: Int[Array, ""]
    status: Int[Array, ""]


class Surprised(NamedTuple):
    """What the surprises and the wedges change along each of several paths.

    Attributes:
        change: In the outputs, and last in the rate.
        sound: How many quarters pass before the first failure, whose cause is the status.
    """

    change: Float[Array, "*path quarter output+1"]
    sound: Int[Array, "*path"]
    status: Int[Array, "*path"]


@in_turn
def central_path(
    loading: Float[Array, "row state"],
    news: Float[Array, "row wedge"],
    slack: Float[Array, " quarter+checked"],
    held: Float[Array, ""],
) -> Central:
    """``slack`` and ``held`` are as for ``impose_bound``; ``slack`` has a further row a quarter."""
    states = loading.shape[1]
    _, responses = _outlook(loading, news)
    wedges, status = impose_bound(responses, slack[: len(responses)], held.astype(int))

    def step(before: Array, push: Array) -> tuple[Array, Array]:
        now = loading @ before + push
        return now[-states:], now[: len(now) - states + 1]

    pushes = _from_each_quarter(wedges, len(slack) - len(responses), len(wedges)) @ news.T
    return Central(
        change=lax.scan(step, jnp.zeros(states), pushes)[1],
        announced=jnp.where(np.arange(WEDGES) < held, wedges[:WEDGES], 0.0),
        critical_length=critical_length(responses[:WEDGES, :WEDGES]),
        status=status,
    )


@in_turn
def surprised_paths(
    loading: Float[Array, "row state"],
    direct: Float[Array, "row shock"],
    news: Float[Array, "row wedge"],
    slack: Float[Array, " quarter+checked"],
    announced: Float[Array, " announced"],
    starts: Float[Array, "path state"],
    shocks: Float[Array, "path quarter shock"],
    persist: Float[Array, ""],
) -> Surprised:
    """Paths that each have their own start and shocks. They go in turn, to skip the solver.

    Args:
        slack: The rate's distance above the bound with no wedge and no surprise.
        announced: Wedges that stay as they are, whatever happens.
        persist: Whether the bound is still imposed on a path that has failed.
    """
    states, quarters = loading.shape[1], shocks.shape[1]
    outlook, responses = _outlook(loading, news)
    standing = _from_each_quarter(announced, quarters, news.shape[1])
    slacks = _from_each_quarter(slack, quarters, len(responses)) + standing @ responses.T

    def unbounded(_: Array) -> Bounded:
        return Bounded(jnp.zeros(news.shape[1]), jnp.zeros((), int))

    def step(carried: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (before, verdict), (push, slack, standing) = carried, given
        now = loading @ before + push
        slack = slack + outlook @ now[-states:]
        binds = (slack.min() < -NEGLIGIBLE) & ((verdict == Status.OK) | (persist > 0))
        wedges, status = lax.cond(binds, lambda q: impose_bound(responses, q), unbounded, slack)
        now = now + news @ (wedges + standing)
        verdict = jnp.where(verdict == Status.OK, status, verdict)
        return (now[-states:], verdict), (now[: len(now) - states + 1], verdict)

    def path(given: tuple[Array, Array]) -> Surprised:
        first = given[0], jnp.zeros((), int)
        change, verdicts = lax.scan(step, first, (given[1] @ direct.T, slacks, standing))[1]
        return Surprised(change, jnp.sum(verdicts == Status.OK), verdicts[-1])

    return lax.map(path, (starts, shocks))


def _outlook(
    loading: Float[Array, "row state"], news: Float[Array, "row wedge"]
) -> tuple[Float[Array, "checked state"], Float[Array, "checked wedge"]]:
    """O and M, on the states."""
    states = loading.shape[1]
    outlook = powers(jnp.eye(states)[0], loading[-states:], CHECKED * news.shape[1])
    return outlook, rate_responses(outlook, news[-states:])


def _from_each_quarter(
    series: Float[Array, " time"], quarters: int, length: int
) -> Float[Array, "quarter length"]:
    """Row t is the series from t on, with zeros after its end."""
    padded = jnp.pad(series, (0, max(quarters + length - len(series), 0)))
    return padded[jnp.arange(quarters)[:, None] + jnp.arange(length)]
