"""The exact Gaussian log-likelihood of a state space."""

from functools import partial

import jax
import jax.numpy as jnp

from tinbergen.numerics.filter.density import log_density
from tinbergen.numerics.filter.kalman import Belief
from tinbergen.numerics.filter.state_space import Data, StateSpace
from tinbergen.numerics.kernels.guard import Value
from tinbergen.numerics.kernels.linalg import symmetrise
from tinbergen.numerics.status import Status


@partial(jax.jit, static_argnames=("presample", "missing"))
def log_likelihood(space: StateSpace, y: Data, *, presample: int, missing: bool) -> Value:
    """The log density of ``y[presample:]`` given ``y[:presample]``.

    ``y`` may hold NaN only if ``missing``. The result is -inf if the state space is invalid, not
    stationary or singular; ``guarded`` makes the gradient there finite.
    """
    covariance, stationary = space.start()
    start = Belief(jnp.zeros(len(covariance)), symmetrise(covariance))
    deviations = space.deviations(y)
    result = log_density(space.joint(), start, deviations, presample=presample, missing=missing)
    valid = (space.status == Status.OK) & stationary & jnp.isfinite(result)
    return jnp.where(valid, result, -jnp.inf)
