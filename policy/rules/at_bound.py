"""What rules lose when the lower bound binds now and then.

A path starts from the linear stationary distribution, and loses its mean squared distance from the
steady state as the loss weighs it. One that ever has no solution is not dropped: it loses the cap.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, require_count
from tinbergen.base.progress import progress
from tinbergen.inference.draws import Batch, Draws, take
from tinbergen.models.edit import renamed, spare_names
from tinbergen.models.equations import Parameters
from tinbergen.models.lower_bound import (
    bound_at,
    in_own_units,
    require_room,
    rule_cell,
    sole_instrument,
    with_lower_bound,
)
from tinbergen.models.model import Model
from tinbergen.models.needs import require
from tinbergen.numerics.bound import CHECKED, WEDGES
from tinbergen.numerics.cluster import Scheduler, map_tasks
from tinbergen.numerics.extended_path import Economy, carried_states
from tinbergen.numerics.law import state_covariance
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stationary_part
from tinbergen.policy.bound.paths import (
    AT_BOUND,
    MOST_PATHS,
    MOST_WEDGES_AT_RANDOM,
    PATHS,
    Ground,
    Sampling,
    follow,
    symmetric_root,
)
from tinbergen.policy.bound.rule import FollowRule, common_cell, require_damping
from tinbergen.policy.problem import Outcome, PolicyModel
from tinbergen.policy.rules.common import COMMON_TERMS
from tinbergen.policy.rules.suite import Member
from tinbergen.policy.scenarios.base import Evaluation, TrustModel

DECLARED = "declared"
_DISCARDED, _SCORED = 40, 100


@dataclass(frozen=True)
class Bound:
    """The arguments of ``rule_losses`` that belong to the lower bound; see ``in_model``."""

    level: float | str
    shadow: bool
    damping: float
    paths: int
    seed: int
    text: str = ""

    @classmethod
    def of(
        cls, level: float | str | None, shadow: bool, damping: float, paths: int | None, seed: int
    ) -> "Bound | None":
        """None if no bound is asked for."""
        if level is None or level == -np.inf:
            if shadow or damping != 1 or paths is not None:
                cause = "a shadow rate, damping and paths belong to the lower bound"
                raise TinbergenError(cause, "Give the bound, or leave them out.")
            return None
        paths = PATHS if paths is None else paths
        require_count(paths, "the number of paths", 1, MOST_PATHS)
        require_damping(damping)
        return cls(level, shadow, float(damping), paths, seed)

    @property
    def attributes(self) -> dict[str, float | str]:
        """What a result says of it."""
        return {"lower_bound": self.level, "shadow": int(self.shadow), "damping": self.damping}

    @property
    def suits_any_model(self) -> bool:
        """Whether it means the same in models whose instruments have unlike units."""
        return self.level == DECLARED or str(self.level).strip().endswith("%")

    def in_model(self, member: Member, model: Model | None) -> "Bound":
        """With the level as text in the names and units of this member's model."""
        own = Draws.of(member.trusted.source, model=model) if member.ruled else member.trusted
        stated = require(own.model, "lower_bound") if self.level == DECLARED else self.level
        text = str(in_own_units(own.centre, stated, own.data(None) if own.is_run else None))
        if member.ruled:
            names = spare_names(own.model, [*COMMON_TERMS, *member.ruled.model.policy.baseline])
            text = str(renamed(with_lower_bound(own.model, text), names).policy.lower_bound)
        return replace(self, text=text)


class Spells(NamedTuple):
    """By rule, under their public names. Failed paths count as far as they got."""

    loss_without_bound: Float[np.ndarray, "*rule draw"]
    share_at_bound: Float[np.ndarray, "*rule"]
    mean_spell: Float[np.ndarray, "*rule"]
    share_failed: Float[np.ndarray, "*rule"]


class _Work(NamedTuple):
    """What all rules share."""

    policy: PolicyModel
    follow_rule: FollowRule
    parameters: dict[str, np.ndarray]
    bound: Bound
    sampling: Sampling


class _Setting(NamedTuple):
    """A rule at one draw. The economy's outputs are the loss's targets, and its shocks standard."""

    economy: Economy
    covariance: Float[Array, "state state"]
    weights: Float[Array, "target target"]
    aim: Float[Array, " target"]
    """The values from which the targets are measured, as deviations."""
    steady_state: Float[Array, " variable"]
    loss_without_bound: Float[Array, ""]
    status: Int[Array, ""]


def bounded_surface(
    evaluation: Evaluation, rules: Mapping[str, np.ndarray], bound: Bound, scheduler: Scheduler
) -> tuple[Outcome, Spells]:
    """As ``surface``, with a path in place of each draw. All rules meet the same shocks."""
    scenario, draws = evaluation
    if scenario.name != TrustModel.name:
        cause = f"the lower bound needs the model's equations, which {scenario.name} does not keep"
        raise TinbergenError(cause, f"Choose the scenario {TrustModel.name}.")
    model = scenario.model
    sole_instrument(model)
    has_common_rule = "rate" in model.equations.variables and "rate" not in model.variables
    cell = common_cell(model, "rate") if has_common_rule else rule_cell(model)
    draws = draws.thinned(min(bound.paths, PATHS))
    sampling = Sampling.of(bound.paths, draws.size, bound.seed)
    follow_rule = FollowRule.of(model, cell, bound.shadow)
    work = _Work(scenario.policy, follow_rule, draws.parameters, bound, sampling)

    each = [dict(zip(rules, row, strict=True)) for row in zip(*rules.values(), strict=True)]
    with progress("Evaluating rules at the lower bound", len(each)) as advance:
        parts = map_tasks(_one_rule, work, each, scheduler=scheduler, on_progress=advance)
    return jax.tree.map(lambda *arrays: np.stack(arrays), *parts)


def _one_rule(work: _Work, rule: Mapping[str, float]) -> tuple[Outcome, Spells]:
    model, sampling, quarters = work.policy.model, work.sampling, _DISCARDED + _SCORED
    count = len(next(iter(work.parameters.values())))
    parameters = work.parameters | {name: np.full(count, value) for name, value in rule.items()}
    stated = model.scope.at_rest(work.bound.text, Place("the lower bound", text=work.bound.text))
    (rate,) = model.positions(model.policy.instruments)

    def setting_with(wedges: int, draws: np.ndarray | slice) -> _Setting:
        shared = work.policy, work.follow_rule, work.bound.damping
        found = Batch.of(_setting, shared, (take(parameters, draws),), wedges=wedges, once=False)
        for array in (*found.values.economy, found.values.loss_without_bound):
            array[~found.ok] = np.nan
        return found.values

    def ground(setting: _Setting, draws: np.ndarray | slice) -> Ground:
        room = steady[draws, rate] - bound[draws]
        slack = np.repeat(room[:, None], quarters + CHECKED * setting.economy.news.shape[-1], 1)
        return Ground(setting.economy, slack, np.zeros((len(room), WEDGES)))

    def longer(wedges: int, draws: np.ndarray) -> Ground:
        return ground(setting_with(wedges, draws), draws)

    setting, draws = setting_with(WEDGES, slice(None)), sampling.draws.ravel()
    valid, steady = np.asarray(setting.status == Status.OK), np.asarray(setting.steady_state)
    bound = np.full(count, bound_at(model, stated, model.parameters | parameters, steady, np))
    require_room(model, bound[valid], steady[valid, rate])
    shared = ground(setting, slice(None))
    spread = symmetric_root(np.asarray(setting.covariance))
    sizes = np.tile(np.eye(len(model.shocks)), (count, 1, 1))

    def one_round(round_: int) -> tuple[Outcome, np.ndarray, np.ndarray]:
        starts, shocks = sampling.randomness(round_, spread, sizes, quarters)
        found = follow(shared, longer, sampling.draws, starts, shocks, MOST_WEDGES_AT_RANDOM)
        scored = np.asarray(found.change)[:, _DISCARDED:]
        low = np.asarray(found.change)[..., -1] + shared.slack[draws, :1] <= AT_BOUND
        at_bound = low[:, _DISCARDED:]
        # Only the spells that begin are counted: with those under way, the mean would be too short.
        spells = np.sum(at_bound & ~low[:, _DISCARDED - 1 : -1], axis=1)
        status = np.where(valid[draws], found.status, setting.status[draws]).astype(np.int8)
        targets = scored[..., :-1] - setting.aim[draws, None]
        targets[status != Status.OK] = np.nan
        moments = targets.mT @ targets / _SCORED
        loss = np.sum(setting.weights[draws] * moments, axis=(1, 2))
        outcome = Outcome(loss, np.diagonal(moments, 0, 1, 2), status)  # type: ignore[arg-type]
        return outcome, at_bound.sum(axis=1), spells

    # Paths of one draw stay side by side, so that batch means allow for what they share.
    rounds = map(one_round, range(sampling.rounds))
    outcome, at_bound, spells = jax.tree.map(lambda *x: np.concatenate(np.stack(x, 1)), *rounds)
    with np.errstate(invalid="ignore", divide="ignore"):
        return outcome, Spells(
            loss_without_bound=np.asarray(setting.loss_without_bound),
            share_at_bound=at_bound.sum() / (_SCORED * sampling.rounds * valid[draws].sum()),
            mean_spell=at_bound.sum() / spells.sum(),
            share_failed=np.mean(outcome.status != Status.OK),
        )


def _setting(
    policy: PolicyModel,
    follow_rule: FollowRule,
    damping: Array,
    parameters: Parameters,
    *,
    wedges: int,
    effort: Effort,
) -> _Setting:
    model, values, unit_roots = policy.model, policy.values(parameters), effort is Effort.NAMED
    (rate,) = model.positions(model.policy.instruments)
    steady_state, system = model.linearise(values)
    solved = follow_rule.solve(system, values, effort).damped(damping)
    law, size, lagged = solved.law, len(solved.origin), solved.system.incidence.states
    linear = policy.expected_loss(values, policy.target_law(values, law), unit_roots=unit_roots)

    states = carried_states(size, lagged, rate)
    covariance = state_covariance(stationary_part(law).law if unit_roots else law)
    return _Setting(
        economy=Economy.of(
            *solved.matrices(wedges), states, lambda x: policy.in_targets(values, x)
        ),
        covariance=states[:, lagged] @ covariance @ states[:, lagged].T,
        weights=policy.loss.weights(values),
        aim=policy.aimed_at(values),
        steady_state=steady_state,
        loss_without_bound=linear.loss,
        status=jnp.where(solved.status == Status.OK, linear.status, solved.status).astype(int),
    )
