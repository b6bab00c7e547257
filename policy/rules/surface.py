"""The loss and the variances at every rule x draw point, for any scenario."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.cluster import Scheduler, map_tasks
from tinbergen.base.progress import progress
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.law import Solution
from tinbergen.numerics.moments import covariance
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.scenarios.base import Draw, Evaluation, Scenario

_BLOCK = 32_768  # points whose inputs are gathered at once
_SMALLEST_BATCH = 128  # fewer points are repeated up to this many, and so share compiled code


class Outcome(NamedTuple):
    """The expected loss in a quarter, before any cap, and the variance of each target in it."""

    loss: Float[Array, "*point"]
    variance: Float[Array, "*point target"]
    status: Int[Array, "*point"]


def outcome(
    scenario: Scenario, draw: Draw, rule: Parameters, effort: Effort = Effort.SURE
) -> Outcome:
    """One point. Unless its status is OK, its numbers mean nothing."""
    return measure(scenario, draw, rule, scenario.law(draw, rule, effort))


def measure(scenario: Scenario, draw: Draw, rule: Parameters, solution: Solution) -> Outcome:
    """The outcome under a law of motion whose outputs are the targets of the scenario's loss."""
    law, status = solution
    moments = covariance(law)
    weights = scenario.loss.weights(scenario.model.complete({**draw.parameters, **rule}))
    loss = jnp.sum(weights * moments)
    status = jnp.select(
        [status != Status.OK, ~jnp.isfinite(weights).all(), ~jnp.isfinite(loss)],
        [status, int(Status.NOT_FINITE), int(scenario.unbounded)],
        int(Status.OK),
    )
    return Outcome(loss, jnp.diagonal(moments), status.astype(jnp.int8))


def surface(
    evaluation: Evaluation,
    rules: Mapping[str, np.ndarray],
    scheduler: Scheduler = None,
    name_failures: bool = True,
) -> Outcome:
    """Every rule at every draw, as NumPy arrays whose first axes are [rule, draw].

    ``rules`` holds each coefficient along one axis. A failure is NaN, with its cause as its status;
    without ``name_failures`` it may be REJECTED instead, as may a few points that are valid.
    """
    shape = (_length(rules), evaluation.draws.size)
    total = shape[0] * shape[1]
    edges = np.linspace(0, total, -(-total // _BLOCK) + 1).astype(int)
    blocks = [range(start, stop) for start, stop in pairwise(edges)]
    with progress(f"Evaluating rules ({evaluation.scenario.name})", len(blocks)) as advance:
        parts = map_tasks(
            _block,
            (evaluation, dict(rules), name_failures),
            blocks,
            scheduler=scheduler,
            on_progress=advance,
        )
    return jax.tree.map(lambda *a: np.concatenate(a).reshape(*shape, *a[0].shape[1:]), *parts)


def verified_losses(
    scenario: Scenario, draws: Draw, rules: Mapping[str, np.ndarray]
) -> Float[np.ndarray, "rule draw"]:
    """The losses alone, NaN where a point fails. Not naming the cause is quicker if many do."""
    rule_index, draw_index = np.divmod(np.arange(_length(rules) * draws.size), draws.size)
    result = _map(_sure, scenario, (draws.take(draw_index), _rows(dict(rules), rule_index)))
    return np.where(result.status == Status.OK, result.loss, np.nan).reshape(-1, draws.size)


def _block(shared: tuple[Evaluation, dict[str, np.ndarray], bool], block: range) -> Outcome:
    """One quick pass; then the few rejected points get the solver's full attention."""
    (scenario, draws), rules, name_failures = shared
    rule_index, draw_index = np.divmod(np.asarray(block), draws.size)
    points = (draws.take(draw_index), _rows(rules, rule_index))
    result = _map(_quick, scenario, points)
    if name_failures and len(rejected := np.flatnonzero(result.status == Status.REJECTED)):
        parameters = _rows({**points[0].parameters, **points[1]}, rejected)
        result.status[rejected] = _map(_verdict, scenario.model, parameters)
        if len(cleared := rejected[result.status[rejected] == Status.OK]):
            again = _map(_sure, scenario, _rows(points, cleared))
            for whole, part in zip(result, again, strict=True):
                whole[cleared] = part
    failed = result.status != Status.OK
    result.loss[failed], result.variance[failed] = np.nan, np.nan
    return result


def _map(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    count = _length(batch)
    if count < _SMALLEST_BATCH:
        batch = _rows(batch, np.arange(_SMALLEST_BATCH) % count)
    return _rows(map_chunks(function, shared, batch), slice(count))


def _point(effort: Effort, scenario: Scenario, point: tuple[Draw, Parameters]) -> Outcome:
    return outcome(scenario, *point, effort)


_quick = partial(_point, Effort.QUICK)
_sure = partial(_point, Effort.SURE)


def _verdict(model: Model, parameters: Parameters) -> Int[Array, ""]:
    return model.solve(parameters, Effort.NAMED).status


def _rows(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])
