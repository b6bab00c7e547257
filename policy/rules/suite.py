"""From the runs and options that the user gives to what is evaluated: cases, and candidate rules.

A *case* is one scenario of one model. Ranking and optimising both start from ``Suite.prepare``.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.inference.draws import Draws, Source, require_draws
from tinbergen.inference.runs.store import (
    Run,
    distinct_names,
    warn_if_mismatched,
    warn_if_unconverged,
)
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.free_shocks import frees
from tinbergen.models.model import Model
from tinbergen.policy.problem import read_loss
from tinbergen.policy.risk import check_risk
from tinbergen.policy.rules.common import COMMON_TERMS, RuledRun, under_common_rule
from tinbergen.policy.rules.rules import (
    Grid,
    Rule,
    Rules,
    candidates,
    count_rules,
    require_grid_fits,
)
from tinbergen.policy.scenarios.base import Evaluation, FreeShocks, TrustModel
from tinbergen.policy.scenarios.choice import MODELS, Scenarios, prepare, scenario_names

ModelRuns: TypeAlias = Source | Sequence[Run] | RuledRun
"""One model: its calibration, or its runs: state-space, DSGE-VAR and with free shocks."""

Runs: TypeAlias = ModelRuns | Sequence[Source | RuledRun] | Mapping[str, ModelRuns]
"""One model or several."""

_VARS_AT_A_POINT = 1000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments that ``rule_losses`` and ``optimize_rule`` describe."""

    scenario: Scenarios = TrustModel.name
    bounds: Mapping[str, Sequence[float]] | None = None
    baseline: Rule | None = None
    cap: float | None = None
    tau: float | None = None
    policy_shock: bool = False
    draws: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_risk(self.cap, self.tau)
        if self.draws is not None:
            require_draws(self.draws)

    def stated_cap(self, model: Model) -> float | None:
        """The cap that is given or else declared, if any is."""
        cap = model.policy.cap if self.cap is None else self.cap
        return None if cap is None else float(cap)


class Member(NamedTuple):
    """The draws of one model. A lone run or a calibration stands for both kinds.

    Attributes:
        trusted: For the scenario in which the model is right.
        relaxed: For the DSGE-VAR's scenarios.
        ruled: What ``with_rule`` returned, if the model has a rule in common terms.
        free: Of the model with free shocks, if that run came with another.
    """

    trusted: Draws
    relaxed: Draws
    ruled: RuledRun | None = None
    free: Draws | None = None

    @property
    def is_pair(self) -> bool:
        """Whether there are both a state-space and a DSGE-VAR run."""
        return self.trusted is not self.relaxed

    @property
    def distinct(self) -> list[Draws]:
        """The draws of each of its sources."""
        return list(dict.fromkeys([self.trusted, self.relaxed, self.free or self.trusted]))

    @property
    def given(self) -> ModelRuns:
        """The member in the form that the public functions take."""
        if len(self.distinct) > 1:
            return [draws.run for draws in self.distinct]
        return self.ruled or self.trusted.source

    def draws_for(self, scenario: str) -> Draws:
        """The draws that suit this scenario."""
        if scenario == FreeShocks.name:
            return self.free or self.trusted
        return self.trusted if scenario == TrustModel.name else self.relaxed

    def count_draws(self, scenarios: Sequence[str], most: int | None) -> int:
        """The number of draws in every one of these scenarios."""
        sources = [self.draws_for(name) for name in scenarios]
        if len({draws.is_point for draws in sources}) > 1:
            cause = "one run holds posterior draws and the other a single estimate"
            raise TinbergenError(cause, "Evaluate them one at a time.")
        if sources[0].is_point:
            draws_vars = any(name not in MODELS for name in scenarios)
            return (most or _VARS_AT_A_POINT) if draws_vars else 1
        available = min(map(len, sources))
        return min(available, most or available)

    def evaluations(
        self, scenarios: Sequence[str], loss: QuadraticForm, options: Options
    ) -> list[Evaluation]:
        """Each scenario on the run that suits it."""
        count, policy_shock = self.count_draws(scenarios, options.draws), options.policy_shock
        if self.ruled:
            self.ruled.check(scenarios, policy_shock)
            # With no policy shock declared there is none to switch off: it left with the old rule.
            policy_shock = not self.ruled.model.policy.policy_shock
        prepared = partial(prepare, count=count, policy_shock=policy_shock, seed=options.seed)
        return [prepared(self.draws_for(name), name, loss) for name in scenarios]


class Prepared(NamedTuple):
    """The scenarios of each model with their draws, and the rules to evaluate in them."""

    evaluations: dict[str, list[Evaluation]]
    rules: Rules

    def case_names(self) -> list[str]:
        """A label for each scenario of each model, which leaves out what all have in common."""
        models, scenarios = [], []
        for model, evaluations in self.evaluations.items():
            models += [model] * len(evaluations)
            scenarios += [evaluation.scenario.name for evaluation in evaluations]
        if len(self.evaluations) == 1:
            return scenarios
        if len(set(scenarios)) == 1:
            return models
        return [f"{model}, {scenario}" for model, scenario in zip(models, scenarios, strict=True)]


class Suite(NamedTuple):
    """Several models, or one, that take the same rule.

    Attributes:
        sources: The draws of each model, by its name.
        loss: The loss to evaluate them with, if it is not the one that they declare.
    """

    sources: dict[str, Member]
    loss: str | None

    @property
    def members(self) -> dict[str, ModelRuns]:
        """The suite in the form that the public functions take."""
        return {name: member.given for name, member in self.sources.items()}

    @property
    def models(self) -> dict[str, Model]:
        """Each member's model."""
        return {name: member.trusted.model for name, member in self.sources.items()}

    @property
    def first(self) -> Model:
        """The model whose grid, baseline and bounds hold for all."""
        return next(iter(self.models.values()))

    @property
    def rule(self) -> str:
        """The rule in common terms; empty if the models keep their own."""
        ruled = next(iter(self.sources.values())).ruled
        return ruled.rule if ruled else ""

    def shares_units(self, losses: Sequence[QuadraticForm]) -> bool:
        """Whether these losses of the models are one quantity, whose levels can be compared."""
        if len(self.sources) == 1:
            return True
        # A common rule joins unlike models, in which only the common terms mean the same.
        in_common_terms = all(dated.name in COMMON_TERMS for dated in losses[0].dated)
        return len(set(losses)) == 1 and (in_common_terms or not self.rule)

    def prepare(
        self,
        grid: Grid | None,
        options: Options,
        *,
        losses: Mapping[str, str] | None = None,
        most_draws: int | None = None,
    ) -> Prepared:
        """Check what is asked, warn of doubtful runs, and do what does not depend on the rule.

        Args:
            losses: By model, in place of the suite's loss.
            most_draws: Each candidate will be evaluated at no more draws than this.
        """
        if isinstance(grid, Iterator):  # counting its rules would use them up
            grid = list(grid)
        forms, scenarios, counts = {}, {}, []
        for name, member in self.sources.items():
            forms[name] = read_loss(member.trusted.model, losses[name] if losses else self.loss)
            scenarios[name] = scenario_names(
                options.scenario, member.relaxed, forms[name], member.free is not None
            )
            counts.append(member.count_draws(scenarios[name], options.draws))
        require_grid_fits(
            count_rules(self.first, grid),
            draws=min(max(counts), most_draws or max(counts)),
            scenarios=sum(map(len, scenarios.values())),
            targets=max(len(form.targets) for form in forms.values()),
        )
        self._warn_of_runs()
        self._warn_of_frequencies()

        evaluations = {
            name: member.evaluations(scenarios[name], forms[name], options)
            for name, member in self.sources.items()
        }
        scenario, draws = next(iter(evaluations.values()))[0]
        means = {name: float(np.mean(values)) for name, values in draws.parameters.items()}
        estimated = scenario.model.parameters | means
        return Prepared(evaluations, candidates(scenario.model, grid, options.baseline, estimated))

    def _warn_of_frequencies(self) -> None:
        if len({model.frequency for model in self.models.values()}) > 1:
            each = ", ".join(f"{name} is {model.frequency}" for name, model in self.models.items())
            warn(
                f"{each}. Lags and leads count each model's own periods, so the same rule and "
                "loss do not mean the same in all"
            )

    def _warn_of_runs(self) -> None:
        runs = {}
        for member in self.sources.values():
            for draws in member.distinct[1:]:
                warn_if_mismatched(member.trusted.run, draws.run)
            for draws in member.distinct:
                if draws.is_run:
                    runs[id(draws.run)] = draws.run
        for run in runs.values():
            warn_if_unconverged(run)


def gather(runs: Runs, loss: str | None = None, model: Model | None = None) -> Suite:
    """Sort runs by model. Different models that were given no common rule get the default one."""
    members = _members(runs, model)
    rules = {member.ruled and member.ruled.rule for member in members.values()}
    if len(rules) > 1:
        fix = "Give all of them to one call of `with_rule`."
        raise TinbergenError("the runs do not all have the same rule", fix)
    if rules != {None}:
        if loss == "own":
            fix = "Pass loss='own' to `with_rule`."
            raise TinbergenError("these runs no longer hold their models' own losses", fix)
        return Suite(members, loss)

    first, *others = (member.trusted.model for member in members.values())
    if all(_same_model(first, other) for other in others):
        return Suite(members, None if loss == "own" else loss)
    for name, member in members.items():
        if member.free:
            cause = "among different models, each may have only one run"
            raise TinbergenError(cause, f"Give {name} with free shocks or without, not both.")
        members[name] = _lone(under_common_rule(member.relaxed, None, None, loss), model)
    return Suite(members, None)


def by_model(runs: Runs, model: Model | None) -> dict[str, ModelRuns]:
    """The runs of each model, by its name."""
    return Suite(_members(runs, model), None).members


def _members(runs: Runs, model: Model | None) -> dict[str, Member]:
    """In a list, a DSGE-VAR run joins the first state-space run of its model that has none yet."""
    if isinstance(runs, Mapping) and not isinstance(runs, Run):
        members = {name: _one_model(given, model) for name, given in runs.items()}
    else:
        found = _paired(runs if isinstance(runs, list | tuple) else [runs], model)
        names = distinct_names([member.trusted.model.name for member in found])
        members = dict(zip(names, found, strict=True))
    if not members:
        raise TinbergenError("no run is given", "Give at least one run or model.")
    return members


def _one_model(given: ModelRuns, model: Model | None) -> Member:
    found = _paired(given if isinstance(given, list | tuple) else [given], model)
    if len(found) != 1:
        raise TinbergenError(
            "these runs are not one state-space run and one DSGE-VAR run of the same model",
            "Evaluate them one at a time, or write the rule in common terms with `with_rule`.",
        )
    return found[0]


def _paired(runs: Sequence, model: Model | None) -> list[Member]:
    members: list[Member] = []
    for run in runs:
        new = _lone(run, model)
        partner = next((at for at, old in enumerate(members) if _belong_together(old, new)), None)
        if partner is None:
            members.append(new)
        elif new.trusted.is_dsge_var:
            members[partner] = members[partner]._replace(relaxed=new.relaxed)
        else:
            members[partner] = members[partner]._replace(trusted=new.trusted)
    return _with_free_shocks(members)


def _with_free_shocks(members: list[Member]) -> list[Member]:
    """A lone run with free shocks joins the first runs of its model that have none yet."""
    joined = dict(enumerate(members))
    for position, new in enumerate(members):
        draws = new.trusted
        if new.is_pair or new.ruled or not draws.is_run or draws.is_dsge_var:
            continue
        for at, old in joined.items():
            if old.trusted.is_run and not old.free and frees(draws.model, old.trusted.model):
                joined[at] = old._replace(free=draws)
                del joined[position]
                break
    return list(joined.values())


def _lone(given: Source | RuledRun, model: Model | None) -> Member:
    if isinstance(given, RuledRun):
        return Member(given.draws, given.draws, given)
    draws = Draws.of(given, model=model)
    return Member(draws, draws)


def _belong_together(one: Member, other: Member) -> bool:
    if any(member.is_pair or member.ruled or not member.trusted.is_run for member in (one, other)):
        return False
    one_of_each_kind = one.trusted.is_dsge_var != other.trusted.is_dsge_var
    return one_of_each_kind and _same_model(one.trusted.model, other.trusted.model)


def _same_model(one: Model, other: Model) -> bool:
    return (
        one.equations == other.equations
        and one.policy.loss == other.policy.loss
        and one.policy.rule_parameters == other.policy.rule_parameters
    )
