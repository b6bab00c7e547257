"""Where the time goes. Each row includes those before it, so a stage costs the difference."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.harness import Bench, Row, run_process, timed
from benchmarks.likelihood import catalog_target, time_call, time_gradient
from tinbergen.models.equations import Parameters
from tinbergen.models.targets.target import Target
from tinbergen.numerics.law import state_covariance


def _total(tree: Any) -> jax.Array:
    """One number that needs every array, so that none of the work can be left out."""
    return sum((jnp.sum(leaf) for leaf in jax.tree.leaves(tree)), jnp.zeros(()))


def _stages(target: Target) -> dict[str, Callable[[Parameters], jax.Array]]:
    model = target.model

    def started(at: Parameters) -> jax.Array:
        solution = model.solve(at)
        return _total((solution, state_covariance(solution.law)))

    return {
        "the call alone": _total,
        "to the checked solution": lambda at: _total(model.solve(at)),
        "to the states' covariance": started,
        "to the likelihood": target.log_likelihood,
    }


def profile(bench: Bench) -> Iterator[Row]:
    for name in "smets_wouters", "three_equation":
        target = catalog_target(name)
        for label, stage in _stages(target).items():
            yield Row(f"`{name}`: {label}", time_call(bench, target, stage).seconds)
        whole = time_gradient(bench, target, target.log_likelihood)
        yield Row(f"`{name}`: to the gradient", whole.seconds)

    for label, words in {
        "`tinbergen --help`": ["-m", "tinbergen", "--help"],
        "imports of `estimate`": ["-c", "import tinbergen.inference.estimate"],
    }.items():
        command = [sys.executable, *words]
        work = timed(lambda command=command: run_process(command, bench.folder, {}), 0)
        yield Row(label, work.seconds)
