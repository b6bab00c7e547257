"""``load_testbed``, and what a test bed answers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tinbergen.base.errors import TinbergenError, check_choice, suggest, warn
from tinbergen.base.files import PathLike
from tinbergen.base.progress import progress
from tinbergen.inference.draws import Draws, Source
from tinbergen.inference.runs.store import Run, distinct_names, warn_if_unconverged
from tinbergen.models.model import Model
from tinbergen.policy.risk import RelativeCriterionName
from tinbergen.policy.rules.search.optimize import require_starts
from tinbergen.policy.testbed.database import list_models, list_rules, read_rule_file
from tinbergen.policy.testbed.design import AGREEMENT, Family, Own, common_optimum, own_optima
from tinbergen.policy.testbed.loading import read_all, select
from tinbergen.policy.testbed.member import Member
from tinbergen.policy.testbed.reading import run_member
from tinbergen.policy.testbed.results import (
    Weights,
    least_of_rules,
    model_weights,
    tabulate,
    with_optimum,
    with_regret,
)
from tinbergen.policy.testbed.terms import TAYLOR, Equation, Loss, Responses, rule_of
from tinbergen.policy.testbed.trial import Case, Trial

RuleTexts: TypeAlias = str | Sequence[str] | Mapping[str, str]
Runs: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

OPTIMIZED = "optimized"
DRAWS = 64
STARTS = 3


def load_testbed(
    path: PathLike,
    models: str | Iterable[str] | None = None,
    *,
    runs: Runs | None = None,
    draws: int = DRAWS,
    model: Model | None = None,
) -> "Testbed":
    """Read many models, to try rules in all of them. Their reduced forms are kept in the cache.

    A model that cannot be read or used is listed in ``left_out``, with the reason.

    Args:
        path: A copy of the Macroeconomic Model Data Base, at any level down to its models; or a
            folder of .mod files that declare the common terms.
        models: Names or patterns, such as ``"US_*"``. One that starts with ``!`` excludes.
        runs: Your own runs, or models, which join under their names. They declare common terms.
        draws: The most posterior draws of each run, evenly spaced.
        model: Needed if the model of a single run was written in Python.

    Example:
        >>> from pathlib import Path
        >>> Path("mine").mkdir()  # in place of a copy of the data base
        >>> _ = Path("mine/rudebusch.mod").write_text(tb.load_model("rudebusch").source.text)
        >>> result = tb.load_testbed("mine").compare(["rate = 1.5*average_inflation + 0.5*gap"])
        >>> round(result["loss"].item(), 2)
        8.86
    """
    listed = list_models(Path(path).expanduser())
    chosen = select(listed, models)
    own = _own_members(
        [] if runs is None else runs, draws, model, taken=[each.name for each in chosen]
    )
    found = read_all(chosen)
    members = [each for each in found.values() if isinstance(each, Member)]
    left_out = {name: each for name, each in found.items() if isinstance(each, str)}
    return Testbed((*members, *own), left_out, list_rules(listed))


def _own_members(runs: Runs, count: int, model: Model | None, taken: Sequence[str]) -> list[Member]:
    names: list[str] = []
    sources: list = list(runs) if isinstance(runs, list | tuple) else [runs]
    if isinstance(runs, Mapping) and not isinstance(runs, Run):
        names, sources = [str(name) for name in runs], list(runs.values())
    found = [Draws.of(each, model=model, count=count) for each in sources]
    names = distinct_names(names or [each.model.name for each in found])
    names = [f"{name} (own)" if name in taken else name for name in names]
    members = []
    for name, draws in zip(names, found, strict=True):
        if draws.is_run:
            warn_if_unconverged(draws.run)
        with threadpool_limits(1):
            members.append(run_member(name, draws))
    return members


@dataclass(frozen=True, eq=False, repr=False)
class Testbed:
    """Many models in common terms. ``load_testbed`` makes it.

    Attributes:
        left_out: By name, why each model that is not among them could not be read or used.
    """

    __test__ = False  # for pytest, in users' suites too

    _members: tuple[Member, ...]
    left_out: dict[str, str]
    _rule_files: Mapping[str, Path]

    @property
    def models(self) -> tuple[str, ...]:
        """The names of the models."""
        return tuple(member.name for member in self._members)

    @property
    def rules(self) -> tuple[str, ...]:
        """The names of the data base's rules. Taylor's (1993) is there without one, too."""
        return tuple(dict.fromkeys(["Taylor", *self._rule_files]))

    def __repr__(self) -> str:
        return f"Test bed of {len(self._members)} models; {len(self.left_out)} left out"

    def compare(
        self,
        rules: RuleTexts | None = None,
        *,
        baseline: Mapping[str, float] | None = None,
        loss: str | None = None,
        weights: Weights | None = None,
    ) -> xr.Dataset:
        """Each rule in each model, with the policy shock off.

        Args:
            rules: Each is one of ``rules``, or an equation in ``rate``, ``inflation``,
                ``average_inflation``, ``gap`` and ``output``. A mapping names them. By default all
                of ``rules``.
            baseline: The value of each coefficient that an equation leaves open.
            loss: A quadratic in those terms. By default
                ``average_inflation^2 + gap^2 + (rate - rate(-1))^2``.
            weights: For the mean and the median: ``"family"`` or ``"economy"`` for the same on
                each, or numbers, in order or by model, family or economy.

        Returns:
            By ``rule`` and ``model``: ``status``, ``loss``, ``variance`` by ``target``, the
            ``response`` to a policy shock of one, and ``regret``: the loss over the least of these
            rules', less one. By ``rule``: its ``mean_regret``, ``median_regret`` and
            ``worst_regret`` where it has a loss, and the number of its ``failures``. By ``model``:
            why it has ``no_regret``. By ``left_out``: the ``reason``.
        """
        named = self._read_rules(self.rules if rules is None else rules, baseline or {})
        if not named:
            raise TinbergenError("no rule is given", f"Give one such as: {TAYLOR}")
        cases = self._cases(loss)
        model_weights(self._members, np.ones(len(cases), bool), weights)
        result = tabulate(cases, named, _trials(cases, named), self.left_out)

        least = least_of_rules(result["loss"].to_numpy())
        no_regret = [_no_regret(case, value) for case, value in zip(cases, least, strict=True)]
        shares = model_weights(self._members, np.logical_not(list(map(bool, no_regret))), weights)
        return with_regret(result, least, no_regret, shares)

    def optimize(
        self,
        rule: str | None = None,
        *,
        rivals: RuleTexts = "Taylor",
        criterion: RelativeCriterionName = "mean",
        baseline: Mapping[str, float] | None = None,
        bounds: Mapping[str, Sequence[float]] | None = None,
        loss: str | None = None,
        weights: Weights | None = None,
        starts: int = STARTS,
    ) -> xr.Dataset:
        """The best rule that has a unique stable solution in every model with a weight.

        Regret is the loss over that of the model's own best rule of this form, less one. The
        losses of those rules and of the optimized one come from the whole models, by QZ.

        Args:
            rule: An equation with open coefficients. By default ``rate = rho*rate(-1) +
                a*average_inflation + b*gap + c*(gap - gap(-1))``, with rho in [0, 1.5] and the
                others in [0, 5].
            rivals: The rules to show beside it, as for ``compare``.
            criterion: The ``"mean"`` or the ``"worst"`` regret, or the ``"mean_log"`` of the
                relative loss, which resists outliers.
            baseline: Where the search starts.
            bounds: The lowest and highest value by coefficient. By default ten times its start,
                or ten, either way.
            starts: How many rules to descend from, in each model and across them.

        Returns:
            What ``compare`` does, with the rule ``"optimized"`` last. By ``parameter``: the
            ``optimum`` and its bounds. By ``model``: its ``own_rule``, whether the optimum is
            ``on_edge`` of failing there, and its ``influence`` on the criterion. By each family
            that the search is repeated ``without``: the ``rule_without`` it, the criterion in the
            other models (``criterion_without``, against ``criterion_before``) and the
            ``held_out_regret``.
        """
        check_choice("criterion", criterion, RelativeCriterionName)
        require_starts(starts)
        if criterion == "worst" and weights is not None:
            fix = "Leave them out, or choose the criterion 'mean' or 'mean_log'."
            raise TinbergenError("the criterion 'worst' has no use for weights", fix)
        baseline = _checked_values(baseline or {})
        family = Family.of(rule, baseline, bounds or {})
        named, cases = self._read_rules(rivals, baseline, family.equation), self._cases(loss)
        model_weights(self._members, np.ones(len(cases), bool), weights)

        own = own_optima(cases, family, starts)
        scored = np.array([isinstance(each, Own) for each in own])
        if not scored.any():
            cause = f"no model has a loss to minimise; in {cases[0].member.name}, {own[0]}"
            raise TinbergenError(cause, "Choose other models, another rule or another loss.")
        shares = model_weights(self._members, scored, weights)
        served = np.flatnonzero(shares)
        families = [self._members[at].family for at in served]
        optima = [each for at, each in enumerate(own) if isinstance(each, Own) and shares[at]]
        optimum = common_optimum(optima, family, criterion, shares[served], families, starts)

        best = [(OPTIMIZED, family.responses(optimum.ends[0].rule))]
        trials = [*_trials(cases, named), *_trials(cases, best, whole=scored)]
        confirmed = np.array([trials[-1][at].loss for at in served])
        errors = np.abs(optimum.ends[0].risks.value / confirmed - 1)
        for at in served[~(errors < AGREEMENT)]:
            warn(f"QZ does not confirm the search in {self.models[at]}; the result shown is QZ's")

        result = tabulate(cases, named + best, trials, self.left_out)
        least = np.array([each.loss if isinstance(each, Own) else np.nan for each in own])
        # Should the rule for all beat a model's own, the search for that one had stopped short.
        least = np.fmin(least, result["loss"][-1].to_numpy())
        result = with_regret(result, least, [x if isinstance(x, str) else "" for x in own], shares)
        result.attrs |= {"criterion": criterion, "qz_difference": float(errors.max())}
        return with_optimum(result, family, own, optimum)

    def require_models(self) -> None:
        """Raise, with the reasons, if every model was left out."""
        if not self._members:
            name, reason = next(iter(self.left_out.items()))
            others = "\n".join(f"{k}: {v}" for k, v in list(self.left_out.items())[1:20])
            raise TinbergenError(f"no model can be used. {name}: {reason}", others)

    def _cases(self, loss: str | None) -> list[Case]:
        self.require_models()
        form = Loss.read(loss)
        return [Case(member, form) for member in self._members]

    def _read_rules(
        self, rules: RuleTexts, baseline: Mapping[str, float], searched: Equation | None = None
    ) -> list[tuple[str, Responses]]:
        texts = [rules] if isinstance(rules, str) else rules
        pairs = texts.items() if isinstance(texts, Mapping) else [(text, text) for text in texts]
        values, named = _checked_values(baseline), []
        used = set(searched.coefficients if searched else ())
        for name, text in pairs:
            if not isinstance(text, str):
                raise TinbergenError(f"the rule {text!r} is not text", f"Write it as: {TAYLOR}")
            if "=" not in text:
                named.append((str(name), published_rule(text.strip(), self._rule_files)))
                continue
            equation = Equation.read(text)
            used.update(equation.coefficients)
            named.append((str(name), equation.at(values)))
        for name in (name for name in values if name not in used):
            raise TinbergenError(f"no rule has a coefficient '{name}'", suggest(name, used))
        return named


def published_rule(name: str, files: Mapping[str, Path]) -> Responses:
    """The rule of this name among a data base's ``files``. Taylor's is there without one."""
    if name in files:
        return read_rule_file(files[name])
    if name != "Taylor":
        fix = f"{suggest(name, {'Taylor': None, **files})} Or write an equation, such as: {TAYLOR}"
        raise TinbergenError(f"there is no rule '{name}'", fix)
    return rule_of(TAYLOR)


def _checked_values(values: Mapping[str, float]) -> Mapping[str, float]:
    for name, value in values.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise TinbergenError(f"the rule has {name} = {value}", "Give a finite number.")
    return values


def _trials(
    cases: Sequence[Case], rules: Sequence[tuple[str, Responses]], whole: np.ndarray | None = None
) -> list[list[Trial]]:
    """By rule and case. In the cases that ``whole`` marks, the reduced form is not used."""
    marks = np.zeros(len(cases), bool) if whole is None else whole
    trials = []
    with progress("Trying the rules", len(rules)) as advance, threadpool_limits(1):
        for _, rule in rules:
            pairs = zip(cases, marks, strict=True)
            trials.append([case.trial(rule, whole=mark) for case, mark in pairs])
            advance(1)
    return trials


def _no_regret(case: Case, least: float) -> str:
    """Where every rule fails, the model counts all the same: each has one more failure."""
    return case.no_loss or ("a rule brings its loss to zero" if least <= 0 else "")
