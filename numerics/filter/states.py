"""What the data say about the states and the shocks, at the time and with hindsight."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from tinbergen.numerics.filter.diffuse import Diffuse, learn_diffuse
from tinbergen.numerics.filter.kalman import (
    Update,
    has_density,
    log_densities,
    run_filter,
    weigh_backward,
    weight_covariances,
)
from tinbergen.numerics.filter.state_space import Belief, Data, StateSpace
from tinbergen.numerics.kernels.linalg import Square
from tinbergen.numerics.status import Status


class Expected(NamedTuple):
    """Expectations for each quarter. Unless the status is OK they are NaN.

    Any variable of the model is its loading on ``previous`` plus its response to ``shocks``.
    """

    states: Float[Array, "quarter state"]
    previous: Float[Array, "quarter state"]
    """The states of the quarter before, on the same information."""
    shocks: Float[Array, "quarter shock"]
    unknown: Square | None
    """After a diffuse start, columns that span the directions of which the data say nothing."""
    status: Int[Array, ""]
    observables: Data
    """With their measurement errors: the data themselves, wherever those are seen."""


class Forward(NamedTuple):
    """One pass through the data. Unless the status is OK, the log densities are -inf."""

    log_density: Float[Array, " quarter"]
    last: Belief
    updates: Update
    diffuse: Diffuse | None
    status: Int[Array, ""]

    @property
    def unknown(self) -> Square | None:
        """As in ``Expected``."""
        size = len(self.last.mean)
        return None if self.diffuse is None else self.diffuse.unknown[:size, :size]


def forward_pass(space: StateSpace, y: Data, quarters: int | None = None) -> Forward:
    """Filter the first quarters, by default all, from the state space's own start."""
    stretch = slice(0, len(y) if quarters is None else quarters)
    joint, start = space.joint(stretch), space.start()
    last, updates = run_filter(joint, start.belief, space.deviations(y)[stretch])
    log_density, diffuse = log_densities(updates), None
    if start.diffuse is not None:
        diffuse = learn_diffuse(joint, start.diffuse, last, updates)
        log_density, last = diffuse.log_density, diffuse.last

    size, spread = len(space.law.transition), start.belief.covariance
    if space.first is not None:
        on_states = space.first[y.shape[1] :]
        spread = spread.at[:size, :size].set(on_states @ on_states.T)
    failures = {
        Status.UNIT_ROOT: ~start.exists,
        Status.SINGULAR: ~has_density(joint, spread, updates.whitener),
        Status.NOT_FINITE: jnp.isnan(log_density).any(),
    }
    conditions = [space.status != Status.OK, *failures.values()]
    status = jnp.select(conditions, [space.status, *map(int, failures)], int(Status.OK)).astype(int)
    log_density = jnp.where(status == Status.OK, log_density, -jnp.inf)
    last = Belief(last.mean[:size], last.covariance[:size, :size])
    return Forward(log_density, last, updates, diffuse, status)


@jax.jit
def kalman_filter(space: StateSpace, y: Data) -> Expected:
    """The states and shocks of each quarter, given the data up to and including it."""
    forward = forward_pass(space, y)
    updates, diffuse = forward.updates, forward.diffuse
    if diffuse is not None:
        updates = diffuse.shifted(updates, diffuse.estimates)
    # The smoother's weights, with no news from later quarters.
    observed = jnp.einsum("ti,tij->tj", updates.innovation, updates.whitener)
    weights = jnp.pad(observed, ((0, 0), (0, updates.gain.shape[-1])))
    return _revise(space, forward, updates.before, weights)


@jax.jit
def smooth(space: StateSpace, y: Data) -> Expected:
    """The states and shocks given all the data. No state covariance is inverted."""
    forward = forward_pass(space, y)
    return _smooth(
        space, forward, None if forward.diffuse is None else forward.diffuse.estimates[-1]
    )


def _smooth(space: StateSpace, forward: Forward, b: Float[Array, " state"] | None) -> Expected:
    """Given the unknown part b of a diffuse start, if there is one."""
    updates = forward.updates
    if forward.diffuse is not None and b is not None:
        updates = forward.diffuse.shifted(updates, b)
    weights = weigh_backward(space.joint(slice(0, len(updates.gain))), updates)
    return _revise(space, forward, updates.before, weights)


@jax.jit
def smoothed_covariances(space: StateSpace, y: Data) -> Float[Array, "quarter cause cause"]:
    """The covariance of ``smooth``'s ``previous`` states and ``shocks``, given all the data.

    Before a quarter's data these are independent, with the covariances P and I. Their covariance
    with ``[y, s]`` is ``P Z'`` and the shocks' loading.
    """
    forward, stretch = forward_pass(space, y), slice(0, len(y))
    joint, size = space.joint(stretch), len(space.law.transition)
    before, loading = forward.updates.before.covariance[:, :size], space.shock_loading(stretch)
    outputs, shocks = loading.shape[-2:]

    prior = jnp.tile(jnp.eye(size + shocks), (len(y), 1, 1))
    prior = prior.at[:, :size, :size].set(before[..., :size])
    of_states = before @ joint.loading.mT[..., :outputs]
    of_shocks = jnp.broadcast_to(loading.mT, (len(y), shocks, outputs))
    cross = jnp.concatenate([of_states, of_shocks], axis=1)
    news = weight_covariances(joint, forward.updates)[:, :outputs, :outputs]
    covariances = prior - cross @ news @ cross.mT
    if forward.diffuse is None:
        return covariances

    def causes(b: Array) -> Array:
        expected = _smooth(space, forward, b)
        return jnp.hstack([expected.previous, expected.shocks])

    on_b = jax.jacfwd(causes)(forward.diffuse.estimates[-1])
    return covariances + on_b @ forward.diffuse.covariance @ on_b.mT


def _revise(
    space: StateSpace, forward: Forward, before: Belief, weights: Float[Array, "quarter joint"]
) -> Expected:
    """The beliefs before each quarter, revised by weighted news."""
    stretch, count = slice(0, len(weights)), len(space.mean)
    size, motion = len(space.law.transition), space.joint(stretch).loading
    news = jnp.einsum("...j,...js->...s", weights, motion)
    previous = before.mean + jnp.einsum("tij,tj->ti", before.covariance, news)
    loading = space.shock_loading(stretch)
    shocks = jnp.einsum("...j,...js->...s", weights[:, : count + size], loading)
    pushes = jnp.einsum("...is,...s->...i", loading, shocks)
    joint = jnp.einsum("...is,...s->...i", motion[..., : count + size, :], previous) + pushes
    observables = joint[:, :count] + space.mean + (0.0 if space.trend is None else space.trend)

    valid = forward.status == Status.OK
    parts = joint[:, count:], previous[:, :size], shocks, observables
    states, previous, shocks, observables = (jnp.where(valid, x, jnp.nan) for x in parts)
    return Expected(states, previous, shocks, forward.unknown, forward.status, observables)
