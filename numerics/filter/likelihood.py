"""The exact Gaussian log-likelihood of a state space.

What is special about a wide or a diffuse start is over after some opening quarters. Those are
filtered one at a time, and hand the belief that they leave to the fast density.
"""

from functools import partial

import jax
import jax.numpy as jnp

from tinbergen.numerics.filter.density import log_density
from tinbergen.numerics.filter.state_space import Data, StateSpace
from tinbergen.numerics.filter.states import forward_pass
from tinbergen.numerics.kernels.guard import Value
from tinbergen.numerics.status import Status

_WIDE_QUARTERS = 2  # the second shows whether the first has left an observable with any variance


@partial(jax.jit, static_argnames=("presample", "missing", "diffuse_for"))
def log_likelihood(
    space: StateSpace, y: Data, *, presample: int, missing: bool, diffuse_for: int | None = None
) -> Value:
    """The log density of ``y[presample:]`` given ``y[:presample]``.

    ``y`` may hold NaN only if ``missing``. ``diffuse_for`` may give the ``diffuse_quarters`` of
    these data, which saves time. The result is -inf if the state space is invalid, has no start or
    is singular; ``guarded`` makes the gradient there finite.
    """
    opening = 0
    if space.first is not None:
        opening = min(_WIDE_QUARTERS, len(y))
    elif space.projector is not None:
        opening = diffuse_for or len(y)

    if opening:
        forward = forward_pass(space, y, opening)
        total = jnp.sum(forward.log_density[presample:])
        belief, valid = space.with_constant(forward.last), forward.status == Status.OK
    else:
        total, start = jnp.zeros(()), space.start()
        belief, valid = start.belief, (space.status == Status.OK) & start.exists

    if opening < len(y):
        rest, unscored = slice(opening, len(y)), max(presample - opening, 0)
        deviations, missing = space.deviations(y)[rest], missing or space.seen is not None
        total += log_density(
            space.joint(rest), belief, deviations, presample=unscored, missing=missing
        )
    return jnp.where(valid & jnp.isfinite(total), total, -jnp.inf)
