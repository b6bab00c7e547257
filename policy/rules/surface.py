"""The loss and the variances at every rule x draw point, for any scenario."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from tinbergen.base.progress import progress
from tinbergen.inference.draws import take
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.cluster import Scheduler, map_tasks
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome
from tinbergen.policy.scenarios.base import Draw, Evaluation, Scenario

_BLOCK = 32_768  # points whose inputs are gathered at once
_BLOCK_BYTES = 2**27  # unless they would take more than this
_FIRST_ROUNDS = 16  # a search makes hundreds of small calls, which should not be split
_SMALLEST_BATCH = 128  # fewer points are repeated up to this many, and so share compiled code


class _Work(NamedTuple):
    """What all the blocks of a surface share."""

    evaluation: Evaluation
    rules: dict[str, np.ndarray]
    effort: Effort


def outcome(
    scenario: Scenario, draw: Draw, rule: Parameters, effort: Effort = Effort.SURE
) -> Outcome:
    """One point. Unless its status is OK, its numbers mean nothing."""
    return scenario.measure(draw, rule, scenario.law(draw, rule, effort), effort)


def surface(
    evaluation: Evaluation,
    rules: Mapping[str, np.ndarray],
    scheduler: Scheduler = None,
    effort: Effort = Effort.NAMED,
) -> Outcome:
    """Every rule at every draw, as NumPy arrays whose first axes are [rule, draw].

    A point that fails is NaN. One with a unit root that the loss does not feel is valid.

    Args:
        rules: Each coefficient along one axis, as from ``Rules.by_name``.
        effort: NAMED gives each failure its cause. SURE may leave it as REJECTED, which is quicker
            if many points fail, and QUICK may also reject a few that are valid.
    """
    shape = (_length(rules), evaluation.draws.size)
    total = shape[0] * shape[1]
    per_point = sum(leaf[0].nbytes for leaf in jax.tree.leaves(evaluation.draws))
    most = np.clip(_BLOCK_BYTES // per_point, _SMALLEST_BATCH, _BLOCK)
    edges = np.linspace(0, total, -(-total // most) + 1).astype(int)
    blocks = [range(start, stop) for start, stop in pairwise(edges)]
    work = _Work(evaluation, dict(rules), effort)
    with progress(f"Evaluating rules ({evaluation.scenario.name})", len(blocks)) as advance:
        parts = map_tasks(_block, work, blocks, scheduler=scheduler, on_progress=advance)

    def joined(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate(arrays).reshape(*shape, *arrays[0].shape[1:])

    return jax.tree.map(joined, *parts)


def _block(work: _Work, block: range) -> Outcome:
    """One pass over all the points, and then more effort on the few that may deserve it.

    Unlike ``Batch.of``, this names a failure from the model alone. That code is compiled once for
    all scenarios, and a scenario's own is compiled again only if some point turns out to be valid.
    """
    scenario, draws = work.evaluation
    rule_index, draw_index = np.divmod(np.asarray(block), draws.size)
    points = (draws.take(draw_index), take(work.rules, rule_index))
    first_effort = Effort.SURE if work.effort is Effort.SURE else Effort.QUICK
    result = _map(_POINT[first_effort], scenario, points)

    def evaluate_again(chosen: np.ndarray, effort: Effort) -> None:
        if len(chosen):
            again = _map(_POINT[effort], scenario, take(points, chosen))
            for whole, part in zip(result, again, strict=True):
                whole[chosen] = part

    rejected = np.flatnonzero(result.status == Status.REJECTED)
    if work.effort is Effort.NAMED and len(rejected):
        parameters = take({**points[0].parameters, **points[1]}, rejected)
        result.status[rejected] = _map(_verdict, scenario.model, parameters)
        cleared = rejected[result.status[rejected] == Status.OK]
        evaluate_again(cleared, Effort.SURE)
        # What is valid and still rejected has chained unit roots, which look explosive.
        evaluate_again(cleared[result.status[cleared] == Status.REJECTED], Effort.NAMED)
    if not scenario.unit_roots:
        evaluate_again(np.flatnonzero(result.status == Status.UNIT_ROOT), Effort.NAMED)

    failed = result.status != Status.OK
    result.loss[failed], result.variance[failed] = np.nan, np.nan
    return result


def _map(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    count = _length(batch)
    if count < _SMALLEST_BATCH:
        batch = take(batch, np.arange(_SMALLEST_BATCH) % count)
    return take(map_chunks(function, shared, batch, first_rounds=_FIRST_ROUNDS), slice(count))


def _point(effort: Effort, scenario: Scenario, point: tuple[Draw, Parameters]) -> Outcome:
    return outcome(scenario, *point, effort)


_POINT = {effort: partial(_point, effort) for effort in Effort}


def _verdict(model: Model, parameters: Parameters) -> Int[Array, ""]:
    return model.solve(parameters, Effort.NAMED).status


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])
