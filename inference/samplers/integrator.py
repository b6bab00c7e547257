"""One step of a Hamiltonian trajectory, on a posterior that has edges and narrow places.

Beyond the edge of determinacy the trajectory goes on, pulled back as if the posterior were standard
normal. Leapfrog steps are reversible and keep volume under any force that depends on the position
alone, so the draws are exact as long as invalid points get no weight.

A step that changes the energy by much is taken again in four parts, as in Bou-Rabee, Carpenter,
Kleppe and Liu (2025, "The within-orbit adaptive leapfrog no-U-turn sampler"). That is reversible
only if the step back would be divided too. Where it would not, the trajectory has a dead end.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tinbergen.inference.samplers.metropolis import select

Potential = Callable[[Array], Array]

_ROUGH = 3.0  # a change in the energy for which a step is divided
_SOUND_ERROR = 20.0  # in mid-step a sound trajectory's energy is off by a few units
_LENGTHS = np.array([1, 0.25, 0.25, 0.25, 0.25, -1])  # the whole step, its parts, and the step back
EXTRA_LEAPFROGS = len(_LENGTHS) - 1


class Phase(NamedTuple):
    """A point of a trajectory, and what happened on the way to it.

    Attributes:
        divided: How many steps were divided.
        outside: How many steps met an invalid point.
        has_leapt: Whether the energy was far off already on the way to the first such point. A
            trajectory that blows up may well land where the model is invalid, if only by rounding.
    """

    z: Float[Array, " parameter"]
    momentum: Float[Array, " parameter"]
    potential: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    divided: Int[Array, ""]
    outside: Int[Array, ""]
    has_leapt: Bool[Array, ""]
    is_dead_end: Bool[Array, ""]

    @classmethod
    def first(cls, z: Array, momentum: Array, potential: Array, gradient: Array) -> "Phase":
        none, no = jnp.zeros((), int), jnp.zeros((), bool)
        return cls(z, momentum, potential, gradient, none, none, no, no)

    @property
    def is_valid(self) -> Bool[Array, ""]:
        return self.potential < jnp.inf

    @property
    def kinetic(self) -> Float[Array, ""]:
        return self.momentum @ self.momentum / 2

    @property
    def energy(self) -> Float[Array, ""]:
        return self.potential + self.kinetic


def take_step(potential: Potential, start: Phase, step: Array, first_energy: Array) -> Phase:
    """The next point of the trajectory. One loop serves all cases, so the model compiles once."""

    def goes_on(state: tuple[Array, Phase, Array]) -> Array:
        count, _, is_rough = state
        return jnp.where(count == 1, is_rough, count < len(_LENGTHS))

    def advance(state: tuple[Array, Phase, Array]) -> tuple[Array, Phase, Array]:
        count, end, _ = state
        origin = select(count <= 1, start, end)
        reached = _leapfrog(potential, origin, step * jnp.asarray(_LENGTHS)[count], first_energy)
        is_smooth = jnp.abs(reached.energy - origin.energy) < _ROUGH
        is_rough = origin.is_valid & reached.is_valid & ~is_smooth
        return count + 1, select(count < len(_LENGTHS) - 1, reached, end), is_rough

    unstarted = jnp.zeros((), int), start, jnp.zeros((), bool)
    count, end, is_rough_back = jax.lax.while_loop(goes_on, advance, unstarted)
    has_left = end.outside > start.outside
    return end._replace(
        divided=start.divided + (count > 1),
        outside=start.outside + has_left,
        is_dead_end=(count > 1) & (has_left | ~is_rough_back),
    )


def _leapfrog(potential: Potential, here: Phase, step: Array, first_energy: Array) -> Phase:
    midway = here._replace(momentum=here.momentum - step / 2 * here.gradient)
    z = here.z + step * midway.momentum
    value, gradient = jax.value_and_grad(potential)(z)
    is_invalid = ~(value < jnp.inf)
    gradient = jnp.where(is_invalid, z, gradient)
    is_sound = midway.energy - first_energy < _SOUND_ERROR
    return here._replace(
        z=z,
        momentum=midway.momentum - step / 2 * gradient,
        potential=value,
        gradient=gradient,
        outside=here.outside + is_invalid,
        has_leapt=here.has_leapt | (is_invalid & (here.outside == 0) & ~is_sound),
    )
