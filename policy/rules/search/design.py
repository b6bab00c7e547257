"""A problem of rule design: the cases to serve, their draws, the bounds, and the cases' weights."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np
from jaxtyping import Float

from tinbergen.base.errors import Place, TinbergenError, check_choice, suggest
from tinbergen.inference.compare import compare_evidence
from tinbergen.models.model import Model
from tinbergen.numerics.runtime import current_devices
from tinbergen.numerics.solver.system import Effort
from tinbergen.policy.problem import Outcome
from tinbergen.policy.risk import ByCase, CriterionName, default_cap
from tinbergen.policy.rules.rules import Grid, Rows, Rules, Vector
from tinbergen.policy.rules.suite import Options, Suite
from tinbergen.policy.rules.surface import surface
from tinbergen.policy.scenarios.base import Draw, Evaluation, Scenario

Weights: TypeAlias = Mapping[str, float] | Sequence[float] | Literal["posterior"]

MOST_HELD_OUT = 1024
_FEW_ON_CPU, _FEW_ON_ACCELERATOR = 32, 512
_REACH, _REACH_AT_A_POINT = 10.0, 100.0  # default bounds, in multiples of a coefficient's scale
_STAND_IN = 1000.0  # for an infinite cap, in multiples of the default one


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario of one model.

    Attributes:
        training: The draws that the search sees.
        held_out: The others, or the same if none are held out.
        search_cap: The cap, or a large finite stand-in if that is infinite.
        on_variances: Weights on the variances of the loss's targets, in place of the loss's own.
    """

    name: str
    model: str
    scenario: Scenario
    training: Draw
    held_out: Draw
    cap: float
    search_cap: float
    on_variances: Float[np.ndarray, " target"] | None = None


class Box(NamedTuple):
    """The bounds on the coefficients, and the scale of each: its largest value on the grid."""

    lower: Vector
    upper: Vector
    scale: Vector

    def clip(self, rules: np.ndarray) -> np.ndarray:
        """The nearest rules within the bounds."""
        return np.clip(rules, self.lower, self.upper)

    def holds(self, rules: np.ndarray) -> np.ndarray:
        """Whether each rule lies within the bounds."""
        return (self.clip(rules) == rules).all(axis=-1)

    def holding(self, rule: Vector, held: np.ndarray) -> "Box":
        """With these coefficients fixed where the rule has them."""
        return Box(np.where(held, rule, self.lower), np.where(held, rule, self.upper), self.scale)

    def units(self, rule: Vector) -> Vector:
        """What a change in each coefficient is relative to: itself, unless it is near zero."""
        return np.maximum(np.abs(rule), self.scale / 4)

    def positions(self, rule: Vector) -> np.ndarray:
        """Where each coefficient lies among its bounds, in words."""
        conditions = [self.lower == self.upper, rule <= self.lower, rule >= self.upper]
        return np.select(conditions, ["fixed", "lower bound", "upper bound"], "interior")


@dataclass(frozen=True, eq=False)
class Design:
    """All that the search for a rule needs, apart from the criterion."""

    suite: Suite
    cases: tuple[Case, ...]
    candidates: Rules
    box: Box
    tau: float | None
    seed: int

    @classmethod
    def of(
        cls,
        suite: Suite,
        grid: Grid | None,
        options: Options,
        losses: Mapping[str, str] | None = None,
        *,
        hold_out: bool = True,
        inset: float = 0.0,
    ) -> "Design":
        """Prepare each case, with the caps that ``rule_losses`` would use and these ``losses``.

        Args:
            hold_out: Keep the second half of the draws from the search.
            inset: A default bound of 1, from a prior, is lowered by this much.
        """
        prepared = suite.prepare(grid, options, losses=losses, most_draws=few_draws())
        by_model, rules = prepared
        at_a_point = all(evaluations[0].draws.size == 1 for evaluations in by_model.values())
        box = _box(suite.first, rules, options.bounds or {}, at_a_point, inset)

        cases, names = [], iter(prepared.case_names())
        for model, evaluations in by_model.items():
            caps = _caps(evaluations[0], rules, options)
            for scenario, draws in evaluations:
                parts = _halves(draws) if hold_out else (draws, draws)
                cases.append(Case(next(names), model, scenario, *parts, *caps))
        return cls(suite, tuple(cases), rules, box, options.tau, options.seed)

    @property
    def baseline(self) -> Vector:
        """The rule that sets the default cap, and that others are compared with."""
        return self.candidates.values[self.candidates.baseline]

    def outcomes(
        self, case: Case, rules: Rows, draws: Draw, effort: Effort = Effort.NAMED
    ) -> Outcome:
        """Each rule at each of these draws. The loss and variances are NaN where it fails."""
        evaluation = Evaluation(case.scenario, draws)
        result = surface(evaluation, self.candidates.by_name(rules), effort=effort)
        if case.on_variances is None:
            return result
        return result._replace(loss=result.variance @ case.on_variances)


def few_draws() -> int:
    """How many draws a rough look takes: as many as cost little more than one."""
    on_cpu = current_devices()[0].platform == "cpu"
    return max(_FEW_ON_CPU, len(current_devices())) if on_cpu else _FEW_ON_ACCELERATOR


def _halves(draws: Draw) -> tuple[Draw, Draw]:
    """Draws lie chain after chain, so two halves share less than alternate draws would."""
    half = draws.size // 2
    if not half:
        return draws, draws
    early, late = draws.take(slice(half)), draws.take(slice(half, None))
    return early, late.thinned(MOST_HELD_OUT)


def _caps(first: Evaluation, rules: Rules, options: Options) -> tuple[float, float]:
    """A model's cap, and the finite one to search with."""
    model = first.scenario.model
    stated = options.stated_cap(model)
    if stated is not None and math.isfinite(stated):
        return stated, stated
    at_baseline = surface(first, rules.by_name(rules.values[[rules.baseline]]))
    default = default_cap(np.asarray(at_baseline.loss[0]), Place(model.name))
    return (default, default) if stated is None else (math.inf, _STAND_IN * default)


def _box(
    model: Model, rules: Rules, given: Mapping[str, Sequence[float]], at_a_point: bool, inset: float
) -> Box:
    """Default bounds hold every candidate. At a point they are wide, as ``osr`` has none."""
    for name in given:
        if name not in rules.parameters:
            cause = f"'{name}' has bounds and is not a coefficient of the rule"
            raise TinbergenError(cause, suggest(name, rules.parameters))
    typical = np.vstack([rules.values[rules.on_grid], rules.values[rules.baseline]])
    scale = np.where(typical.any(axis=0), np.abs(typical).max(axis=0), 1.0)
    reaches = (_REACH_AT_A_POINT if at_a_point else _REACH) * np.maximum(scale, 1)

    stated, bounds = {**model.policy.bounds, **given}, []
    for name, values, reach in zip(rules.parameters, rules.values.T, reaches, strict=True):
        if name in stated:
            bounds.append(checked_bounds(name, stated[name]))
            continue
        low, high = -reach, reach
        if name in model.priors and not at_a_point:
            low, high = np.clip(model.priors[name].support, low, high)
            high -= inset * (high == 1)
        bounds.append((min(low, values.min()), max(high, values.max())))
    lower, upper = np.array(bounds, float).T
    return Box(lower, upper, scale)


def checked_bounds(name: str, bounds: Sequence[float]) -> tuple[float, float]:
    """A lower and an upper bound, or an error."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low <= high and low < math.inf and high > -math.inf):
        fix = "Give a lower and an upper bound; equal ones fix the coefficient."
        raise TinbergenError(f"cannot use the bounds {bounds} of '{name}'", fix)
    return low, high


# The criterion, and the weight of each case in it.


def choose_criterion(
    design: Design, name: str | None, weights: Weights | None
) -> tuple[CriterionName, ByCase | None]:
    """The criterion that is asked for or suits the problem, with the weight of each case."""
    one_case = len(design.cases) == 1
    if name is not None:
        chosen = cast(CriterionName, str(name).replace("-", "_"))
        check_choice("criterion", chosen, CriterionName)
    elif one_case or weights is not None:
        chosen = "expected"
    else:
        chosen = "relative_regret" if len(design.suite.sources) > 1 else "regret"

    losses = [case.scenario.policy.loss for case in design.cases]
    if chosen != "relative_regret" and not design.suite.shares_units(losses):
        raise TinbergenError(
            f"the models' losses are in different units, so '{chosen}' would compare unlike things",
            "Choose the criterion 'relative_regret', or give one loss in common terms.",
        )
    if chosen != "expected" and weights is not None:
        fix = "Leave them out, or choose the criterion 'expected'."
        raise TinbergenError(f"the criterion '{chosen}' has no use for weights", fix)

    if one_case:
        return "expected", np.ones(1)
    if chosen != "expected":
        return chosen, None
    if weights is None or isinstance(weights, str):
        return chosen, _posterior_odds(design, weights or "posterior")
    return chosen, _stated_weights(design, weights)


def _posterior_odds(design: Design, word: str) -> ByCase:
    advice = "Give weights of your own, or choose a criterion that needs none, such as 'regret'."
    if word != "posterior":
        raise TinbergenError(f"cannot use the weights '{word}'", "Give numbers, or 'posterior'.")
    if len(design.cases) > len(design.suite.sources):
        raise TinbergenError("the data cannot weigh scenarios, which all fit them alike", advice)
    runs = {}
    for name, member in design.suite.sources.items():
        if member.is_pair or member.free or not member.trusted.is_run:
            raise TinbergenError(f"'{name}' is not one run, so it has no posterior odds", advice)
        runs[name] = member.trusted.run
    try:
        return compare_evidence(runs)["probability"].to_numpy()
    except TinbergenError as error:
        cause = f"the models have no posterior odds: {error.cause}"
        raise TinbergenError(cause, f"{error.fix} {advice}") from None


def _stated_weights(design: Design, weights: Mapping[str, float] | Sequence[float]) -> ByCase:
    """Weights on the cases or on the models, each of which shares its own among its scenarios."""
    cases, models = [case.name for case in design.cases], [case.model for case in design.cases]
    for labels in (cases, models):
        by_label = _by_label(weights, list(dict.fromkeys(labels)))
        if by_label is None:
            continue
        return shares_of([by_label[label] / labels.count(label) for label in labels])
    fix = f"Give one to each of: {'; '.join(cases)}."
    raise TinbergenError("the weights do not match the models and scenarios", fix)


def shares_of(weights: Sequence[float]) -> ByCase:
    """Weights that add up to one, or an error."""
    shares = np.array(weights, float)
    if not ((shares >= 0).all() and 0 < shares.sum() < np.inf):
        fix = "Give finite numbers, none negative and not all zero."
        raise TinbergenError("these are not weights", fix)
    return shares / shares.sum()


def _by_label(
    weights: Mapping[str, float] | Sequence[float], labels: list[str]
) -> Mapping[str, float] | None:
    """The weights by these labels, if there is exactly one for each."""
    if isinstance(weights, Mapping):
        return weights if set(weights) == set(labels) else None
    return dict(zip(labels, weights, strict=True)) if len(weights) == len(labels) else None
