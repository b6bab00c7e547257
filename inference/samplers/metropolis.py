"""Random-walk Metropolis (Metropolis et al., 1953), alone and as a step of other samplers."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray, PyTree
from numpyro.infer.util import ParamInfo

from tinbergen.inference.samplers.chains import Kernel, Sampler
from tinbergen.inference.samplers.warmup import Tuning, start_tuning
from tinbergen.inference.settings import Settings


class Candidate(NamedTuple):
    """A position, minus the log density there, and what else was found there and is to be kept."""

    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    extra: PyTree = None


def propose(key: PRNGKeyArray, z: Float[Array, " parameter"], step_size: ArrayLike) -> Array:
    """``z' = z + h e``, with ``e`` standard normal and ``h`` the step size."""
    return z + step_size * jax.random.normal(key, z.shape)


def acceptance_probability(current: Candidate, proposal: Candidate) -> Float[Array, ""]:
    """``min(1, p(z') / p(z))``, as the proposal is symmetric; 0 if the ratio is not a number."""
    ratio = jnp.exp(current.potential - proposal.potential)
    return jnp.nan_to_num(jnp.minimum(ratio, 1.0))


def random_walk_step(
    keys: tuple[PRNGKeyArray, PRNGKeyArray],
    evaluate: Callable[[Array], Candidate],
    current: Candidate,
    tuning: Tuning,
    is_evaluated: ArrayLike = True,
) -> tuple[Candidate, Float[Array, ""], Tuning]:
    """Where one step ends, the chance that it had of being accepted, and the new tuning.

    Unless ``current`` is evaluated already, the step stays where it is and only evaluates it.
    """
    proposal_key, accept_key = keys
    proposal = evaluate(propose(proposal_key, current.z, is_evaluated * tuning.step))
    acceptance = jnp.where(is_evaluated, acceptance_probability(current, proposal), 1.0)
    is_accepted = jax.random.uniform(accept_key) < acceptance

    # The best rate on a normal density is 0.44 in one dimension, and falls to 0.234 in many
    # (Gelman, Roberts and Gilks, 1996).
    best_rate = 0.234 + 0.206 / current.z.size
    return select(is_accepted, proposal, current), acceptance, tuning.update(acceptance, best_rate)


def select(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    """``jnp.where`` on every leaf."""
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


class MetropolisState(NamedTuple):
    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    acceptance: Float[Array, ""]
    tuning: Tuning
    rng_key: PRNGKeyArray


class Metropolis(Kernel[MetropolisState]):
    """The proposal is spherical in ``z``, so it has the shape of the posterior's geometry."""

    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> MetropolisState:
        tuning = start_tuning(2.38 / point.z.size**0.5, warmup)  # the best on a standard normal
        return MetropolisState(point.z, point.potential_energy, jnp.zeros(()), tuning, key)

    def step(self, state: MetropolisState) -> MetropolisState:
        def evaluate(z: Array) -> Candidate:
            return Candidate(z, self.posterior.potential(z))

        rng_key, step_key = jax.random.split(state.rng_key)
        proposal_key, accept_key = jax.random.split(step_key)
        current = Candidate(state.z, state.potential)
        reached, acceptance, tuning = random_walk_step(
            (proposal_key, accept_key), evaluate, current, state.tuning
        )
        return MetropolisState(reached.z, reached.potential, acceptance, tuning, rng_key)

    @staticmethod
    def record(state: MetropolisState) -> dict[str, Array]:
        return {
            "lp": -state.potential,
            "acceptance_rate": state.acceptance,
            "step_size": state.tuning.step,
        }

    @staticmethod
    def thin(size: int) -> int:
        """On a normal density a random walk needs about three steps a parameter to forget."""
        return 3 * size + 3


METROPOLIS = Sampler(Metropolis)


def sampler(settings: Settings) -> Sampler:
    return METROPOLIS
