"""A problem of rule design: the scenarios and models to serve, their draws, and the bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.models.model import Model
from tinbergen.policy.rules.ranking import caps, check_risk, mean_parameters
from tinbergen.policy.rules.rules import Candidates, Grid, Rule, candidates
from tinbergen.policy.rules.suite import Suite, case_names, gather
from tinbergen.policy.rules.surface import Outcome, surface
from tinbergen.policy.scenarios.base import Draw, Evaluation, Scenario
from tinbergen.policy.scenarios.evaluations import evaluations

Vector = Float[np.ndarray, " coefficient"]
Rules = Float[np.ndarray, "rule coefficient"]

MOST_TRAINING = 512
MOST_HELD_OUT = 1024
_REACH, _REACH_AT_A_POINT = 10.0, 100.0  # default bounds, in multiples of a coefficient's size
_STAND_IN = 1000.0  # for an infinite cap, in multiples of the default one


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario of one model.

    Attributes:
        training: The draws that the search sees.
        held_out: The others, or the same if there is only one.
        ceiling: The cap, or a large finite stand-in with which to search if that is infinite.
        on_variances: Weights on the variances of the loss's targets, in place of the loss's own.
    """

    name: str
    model: str
    scenario: Scenario
    training: Draw
    held_out: Draw
    cap: float
    ceiling: float
    on_variances: Float[np.ndarray, " target"] | None = None

    def outcomes(
        self, names: Sequence[str], rules: Rules, draws: Draw, name_failures: bool = True
    ) -> Outcome:
        """Each rule at each of these draws. The loss and variances are NaN where it fails."""
        columns = dict(zip(names, rules.T, strict=True))
        result = surface(Evaluation(self.scenario, draws), columns, name_failures=name_failures)
        if self.on_variances is None:
            return result
        return result._replace(loss=result.variance @ self.on_variances)


class Box(NamedTuple):
    """The bounds on the coefficients, and the usual size of each."""

    lower: Vector
    upper: Vector
    size: Vector

    def clip(self, rules: np.ndarray) -> np.ndarray:
        """The nearest rules within the bounds."""
        return np.clip(rules, self.lower, self.upper)

    def units(self, rule: Vector) -> Vector:
        """What counts as a large change in each coefficient, from this rule."""
        return np.maximum(np.abs(rule), self.size / 4)


@dataclass(frozen=True, eq=False)
class Design:
    """All that the search for a rule needs, apart from the criterion."""

    suite: Suite
    cases: tuple[Case, ...]
    candidates: Candidates
    box: Box
    tau: float | None
    seed: int

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients of the rule."""
        return self.candidates.parameters

    @property
    def baseline(self) -> Vector:
        """The rule that sets the default cap, and that others are compared with."""
        return self.candidates.values[self.candidates.baseline]


def design(
    runs: Any,
    grid: Grid | None = None,
    *,
    loss: str | None = None,
    model: Model | None = None,
    **options: Any,
) -> Design:
    """The problem that the arguments of ``optimize_rule`` describe."""
    suite = gather(runs, loss, model)
    return design_for(suite, dict.fromkeys(suite.members, suite.loss), grid, model=model, **options)


def design_for(
    suite: Suite,
    losses: Mapping[str, str | None],
    grid: Grid | None,
    *,
    scenario: str | int | Sequence[str | int] = "trust_model",
    bounds: Mapping[str, Sequence[float]] | None = None,
    baseline: Rule | None = None,
    cap: float | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> Design:
    """Prepare each scenario of each model, with the caps that ``rule_losses`` would use."""
    check_risk(cap, tau)
    prepare = partial(evaluations, draws=draws, policy_shock=policy_shock, seed=seed, model=model)
    prepared = {
        name: prepare(runs, scenario, loss=losses[name]) for name, runs in suite.members.items()
    }
    first = next(iter(prepared.values()))[0]
    rules = candidates(first.scenario.model, grid, baseline, mean_parameters(first))
    at_a_point = all(each[0].draws.size == 1 for each in prepared.values())
    box = _box(suite.first, rules, bounds or {}, at_a_point)
    labels = iter(case_names({k: [e.scenario.name for e in v] for k, v in prepared.items()}))
    cases = []
    for name, each in prepared.items():
        limit, ceiling = _caps(each[0], rules, cap)
        cases += [
            Case(next(labels), name, e.scenario, *_split(e.draws), limit, ceiling) for e in each
        ]
    return Design(suite, tuple(cases), rules, box, tau, seed)


def thinned(draws: Draw, most: int) -> Draw:
    """At most this many of the draws, evenly spaced."""
    count = min(most, draws.size)
    return draws.take(np.arange(count) * draws.size // count)


def _split(draws: Draw) -> tuple[Draw, Draw]:
    """Draws lie chain after chain, so two halves share less than alternate draws would."""
    half = draws.size // 2
    if not half:
        return draws, draws
    early, late = draws.take(slice(half)), draws.take(slice(half, None))
    return thinned(early, MOST_TRAINING), thinned(late, MOST_HELD_OUT)


def _caps(first: Evaluation, rules: Candidates, given: float | None) -> tuple[float, float]:
    model = first.scenario.model
    cap = model.policy.cap if given is None else given
    if cap is not None and math.isfinite(cap):
        return float(cap), float(cap)
    result = surface(
        first, dict(zip(rules.parameters, rules.values[[rules.baseline]].T, strict=True))
    )
    usual, _ = caps(replace(model, policy=replace(model.policy, cap=None)), None, result, 0)
    return (usual, usual) if cap is None else (math.inf, _STAND_IN * usual)


def _box(
    model: Model, rules: Candidates, given: Mapping[str, Sequence[float]], at_a_point: bool
) -> Box:
    """Default bounds hold every candidate. At a point they are wide, as ``osr`` has none."""
    for name in given:
        if name not in rules.parameters:
            cause = f"'{name}' has bounds and is not a coefficient of the rule"
            raise TinbergenError(cause, suggest(name, rules.parameters))
    usual = rules.values[rules.on_grid | (np.arange(len(rules.values)) == rules.baseline)]
    size = np.where(usual.any(axis=0), np.abs(usual).max(axis=0), 1.0)
    reaches = (_REACH_AT_A_POINT if at_a_point else _REACH) * np.maximum(size, 1)
    stated, ends = {**model.policy.bounds, **given}, []
    for name, values, reach in zip(rules.parameters, rules.values.T, reaches, strict=True):
        prior = None if at_a_point else model.priors.get(name)
        low, high = np.clip(prior.support if prior else (-reach, reach), -reach, reach)
        default = min(low, values.min()), max(high, values.max())
        ends.append(_ends(name, stated[name]) if name in stated else default)
    lower, upper = np.array(ends, float).T
    return Box(lower, upper, size)


def _ends(name: str, bounds: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low <= high and low < math.inf and high > -math.inf):
        fix = "Give a lower and an upper bound; equal ones fix the coefficient."
        raise TinbergenError(f"cannot use the bounds {bounds} of '{name}'", fix)
    return low, high
