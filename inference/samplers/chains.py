"""Advancing the chains of any NumPyro kernel by one compiled segment.

A chain's draws depend only on its state, which holds its key: not on where it runs, nor on how its
iterations are cut into segments. Chains are the leading axis of every array here.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import ParamInfo

from tinbergen.base.cluster import Scheduler, map_tasks
from tinbergen.inference.density import Geometry, Posterior
from tinbergen.models.targets.target import Target
from tinbergen.numerics.runtime import current_devices

LONGEST_SEGMENT = 250

Records = dict[str, np.ndarray]


class Sampler(NamedTuple):
    """A kernel and how to run it.

    Attributes:
        kernel: Builds the kernel, under ``jit``. Its ``init`` gets a ``ParamInfo`` and a traced
            number of warm-up iterations; its state is plain arrays.
        record: What is kept of a state beside its position: statistics, or further unknowns.
        thin: The iterations to each draw that is kept, given the number of parameters.
        options: The ``model_args`` of ``init``. They reach the segments only through the state.
    """

    kernel: Callable[[Posterior], MCMCKernel]
    record: Callable[[Any], dict[str, Array]]
    thin: Callable[[int], int]
    options: tuple[Any, ...] = ()


class Segment(NamedTuple):
    """The chains' states after some draws, and the [chain, draw, ...] records of those draws."""

    states: PyTree
    records: Records


@partial(jax.jit, static_argnums=0)
def start_chains(
    sampler: Sampler, posterior: Posterior, keys: Array, starts: ParamInfo, warmup: Array
) -> PyTree:
    """Fresh states, which will adapt for ``warmup`` iterations."""
    init = sampler.kernel(posterior).init
    return jax.vmap(lambda key, start: init(key, warmup, start, sampler.options, {}))(keys, starts)


def compile_chains(sampler: Sampler, target: Target, chains: int) -> None:
    """Compile what ``advance_chains`` will run, by asking it for no draws."""
    size = len(target.priors)
    posterior = Posterior(target, Geometry(np.zeros(size), np.eye(size)))
    starts = ParamInfo(np.zeros((chains, size)), np.zeros(chains), np.zeros((chains, size)))
    states = start_chains(sampler, posterior, np.zeros((chains, 2), np.uint32), starts, 0)
    advance_chains(sampler, posterior, states, 0)


def advance_chains(
    sampler: Sampler, posterior: Posterior, states: PyTree, draws: int, scheduler: Scheduler = None
) -> Segment:
    """At most ``LONGEST_SEGMENT`` more draws of every chain, on this machine or a task each."""
    chains, sampler = len(jax.tree.leaves(states)[0]), sampler._replace(options=())
    if scheduler is not None:
        tasks = [(posterior.geometry, _take(states, [chain]), draws) for chain in range(chains)]
        shared = (sampler, posterior.target)
        return _join(map_tasks(_task, shared, tasks, scheduler=scheduler), chains)

    devices = current_devices()[:chains]
    # A CPU takes one chain at a time: vectorised chains would all wait for the longest trajectory,
    # and their rounding would depend on how many share a device.
    vectorised = devices[0].platform != "cpu"
    width = len(devices) * (-(-chains // len(devices)) if vectorised else 1)
    mesh = Mesh(np.array(devices), ("chain",))
    rounds = [
        run_segment(sampler, mesh, vectorised, posterior, _take(states, group % chains), draws)
        for group in np.arange(-(-chains // width) * width).reshape(-1, width)
    ]
    states, records = _join(rounds, chains)
    return Segment(states, {name: values[:, :draws].copy() for name, values in records.items()})


@partial(jax.jit, static_argnums=(0, 1, 2))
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
        return jax.tree.map(lambda x: x[None], run(jax.tree.map(lambda x: x[0], states)))

    whole, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )(posterior, states, draws)


def _run_chain(sampler: Sampler, posterior: Posterior, draws: Array, state: PyTree) -> Segment:
    kernel = sampler.kernel(posterior)
    thin = sampler.thin(len(posterior.geometry.centre))

    def record(state: PyTree) -> dict[str, Array]:
        return {**sampler.record(state), "z": getattr(state, kernel.sample_field)}

    def draw(index: Array, segment: Segment) -> Segment:
        state = jax.lax.fori_loop(0, thin, lambda _, s: kernel.sample(s, (), {}), segment.states)
        records = jax.tree.map(lambda xs, x: xs.at[index].set(x), segment.records, record(state))
        return Segment(state, records)

    blank = jax.tree.map(lambda x: jnp.zeros((LONGEST_SEGMENT, *x.shape), x.dtype), record(state))
    return jax.lax.fori_loop(0, draws, draw, Segment(state, blank))


def _task(shared: tuple[Sampler, Target], task: tuple[Geometry, PyTree, int]) -> Segment:
    (sampler, target), (geometry, states, draws) = shared, task
    return advance_chains(sampler, Posterior(target, geometry), states, draws)


def _take(states: PyTree, chains: Sequence[int] | np.ndarray) -> PyTree:
    return jax.tree.map(lambda x: np.asarray(x)[chains], states)


def _join(segments: Sequence[Segment], chains: int) -> Segment:
    """Side by side, without the chains that were repeated to fill the last round."""
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:chains], *segments)
