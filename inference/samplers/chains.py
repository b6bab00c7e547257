"""What a kernel is, and how its chains advance by one compiled segment.

A chain's draws depend only on its state, which holds its key: not on where it runs, nor on how its
iterations are cut into segments. Chains are the leading axis of every array here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpyro.infer.util import ParamInfo

from tinbergen.inference.chart import Chart
from tinbergen.inference.density import Geometry, Posterior, Records, Whitening
from tinbergen.models.targets.target import Target
from tinbergen.numerics.cluster import Scheduler, map_tasks, share_out
from tinbergen.numerics.runtime import current_devices, on_one_core

LONGEST_SEGMENT = 250

State = TypeVar("State")


class Kernel(ABC, Generic[State]):
    """A Markov kernel on a posterior's ``z``. A state is a named tuple of arrays, ``z`` among them.

    A subclass describes one chain. ``inference.kernels`` fits it to ``numpyro.infer.MCMC``.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior

    @abstractmethod
    def start(self, key: PRNGKeyArray, point: ParamInfo, warmup: ArrayLike) -> State:
        """The state at a point, which will adapt for ``warmup`` iterations."""

    @abstractmethod
    def step(self, state: State) -> State:
        """One iteration."""

    @staticmethod
    @abstractmethod
    def record(state: State) -> dict[str, Array]:
        """What is kept of a state beside its position: statistics, or further unknowns."""

    @staticmethod
    def thin(size: int) -> int:
        """The iterations to each draw that is kept, given the number of parameters."""
        return 1

    def advance(self, state: State, steps: int) -> State:
        """So many iterations."""
        return jax.lax.fori_loop(0, steps, lambda _, state: self.step(state), state)


class Sampler(NamedTuple):
    """A kernel, and the arguments that it takes after the posterior.

    Those reach the segments only through the state, so that other values share compiled code.
    """

    kernel: type[Kernel]
    options: tuple[float, ...] = ()

    def thin(self, size: int) -> int:
        return self.kernel.thin(size)


class Segment(NamedTuple):
    """The chains' states after some draws, and the [chain, draw, ...] records of those draws."""

    states: PyTree
    records: Records


@partial(jax.jit, static_argnums=0)
def start_chains(
    sampler: Sampler, posterior: Posterior, keys: Array, starts: ParamInfo, warmup: Array
) -> PyTree:
    """Fresh states, which will adapt for ``warmup`` iterations."""
    kernel = sampler.kernel(posterior, *sampler.options)
    return jax.vmap(kernel.start, in_axes=(0, 0, None))(keys, starts, warmup)


def compile_chains(sampler: Sampler, target: Target, chains: int) -> None:
    """Compile what ``advance_chains`` will run, by asking it for no draws."""
    size = len(target.priors)
    posterior = Posterior(target, Chart.straight(Geometry(np.zeros(size), np.eye(size))))
    starts = ParamInfo(np.zeros((chains, size)), np.zeros(chains), np.zeros((chains, size)))
    states = start_chains(sampler, posterior, np.zeros((chains, 2), np.uint32), starts, 0)
    advance_chains(sampler, posterior, states, 0)


def advance_chains(
    sampler: Sampler, posterior: Posterior, states: PyTree, draws: int, scheduler: Scheduler = None
) -> Segment:
    """At most ``LONGEST_SEGMENT`` more draws of every chain, on this machine or on workers."""
    chains, sampler = len(states.z), sampler._replace(options=())
    if scheduler is not None:
        groups = share_out(chains, scheduler)
        tasks = [(posterior.geometry, _take(states, group), draws) for group in groups]
        shared = (sampler, posterior.target)
        return _join(map_tasks(_task, shared, tasks, scheduler=scheduler), chains)

    devices = current_devices()[:chains]
    # A CPU takes one chain at a time: vectorised chains would all wait for the longest trajectory,
    # and their rounding would depend on how many share a device.
    vectorised = devices[0].platform != "cpu"
    per_device = math.ceil(chains / len(devices)) if vectorised else 1
    width = len(devices) * per_device
    mesh = Mesh(np.array(devices), ("chain",))
    rounds = []
    for first in range(0, chains, width):
        group = np.arange(first, first + width) % chains  # the last round is filled with repeats
        rounds.append(
            run_segment(sampler, mesh, vectorised, posterior, _take(states, group), draws)
        )
    states, records = _join(rounds, chains)
    return Segment(states, {name: values[:, :draws].copy() for name, values in records.items()})


@partial(jax.jit, static_argnums=(0, 1, 2), compiler_options=on_one_core())
def run_segment(
    sampler: Sampler,
    mesh: Mesh,
    vectorised: bool,
    posterior: Posterior,
    states: PyTree,
    draws: Array,
) -> Segment:
    """The chains sharded over ``mesh``. ``draws`` is traced, so any length reuses the code."""

    def on_device(posterior: Posterior, states: PyTree, draws: Array) -> Segment:
        run = partial(_run_chain, sampler, posterior, draws)
        if vectorised:
            return jax.vmap(run)(states)
        only_state = jax.tree.map(lambda x: x[0], states)
        return jax.tree.map(lambda x: x[None], run(only_state))

    whole, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )(posterior, states, draws)


def _run_chain(sampler: Sampler, posterior: Posterior, draws: Array, state: PyTree) -> Segment:
    kernel = sampler.kernel(posterior)
    thin = sampler.thin(len(posterior.geometry.centre))

    def record(state: PyTree) -> dict[str, Array]:
        return {**kernel.record(state), "z": state.z}

    def draw(index: Array, segment: Segment) -> Segment:
        state = kernel.advance(segment.states, thin)
        records = jax.tree.map(lambda xs, x: xs.at[index].set(x), segment.records, record(state))
        return Segment(state, records)

    blank = jax.tree.map(lambda x: jnp.zeros((LONGEST_SEGMENT, *x.shape), x.dtype), record(state))
    return jax.lax.fori_loop(0, draws, draw, Segment(state, blank))


def _task(shared: tuple[Sampler, Target], task: tuple[Whitening, PyTree, int]) -> Segment:
    (sampler, target), (geometry, states, draws) = shared, task
    return advance_chains(sampler, Posterior(target, geometry), states, draws)


def _take(states: PyTree, chains: np.ndarray) -> PyTree:
    return jax.tree.map(lambda x: np.asarray(x)[chains], states)


def _join(segments: Sequence[Segment], chains: int) -> Segment:
    """Side by side, without the chains that were repeated to fill the last round."""
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:chains], *segments)
