"""What the optimiser descends: a smoothed criterion over fixed draws, and its gradient in the rule.

The true criterion is hard to descend. A capped loss is flat wherever a draw has no unique stable
solution, it jumps to the cap where a draw turns indeterminate, and a maximum over cases has kinks.
``Smoothing`` mends each of the three, while the true criterion decides which rule is kept.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from tinbergen.models.equations import Parameters
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.minimise import Point
from tinbergen.numerics.runtime import current_devices
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.risk import ByCase, Criterion, risk, risk_sensitive
from tinbergen.policy.rules.rules import Vector
from tinbergen.policy.rules.search.design import Design, few_draws
from tinbergen.policy.rules.search.margins import WithGradient, model_margins, transition_margin
from tinbergen.policy.scenarios.base import Draw, Scenario

_LEAST_MULTIPLIER = 1e-3
_CACHED_RULES = 4  # a stage starts where the last one ended
_SOLVER_FAILURES = (
    Status.INDETERMINATE,
    Status.EXPLOSIVE,
    Status.RANK_FAILURE,
    Status.UNDECIDED,
)


class Smoothing(NamedTuple):
    """How the objective departs from the true criterion.

    Attributes:
        multipliers: The weight of each case in a smoothed maximum; see ``Criterion.smooth``.
        temperature: How far that maximum is rounded off, in the criterion's units.
        penalty: Above the cap a loss goes on rising, towards ``1 + penalty`` caps. A failing draw
            costs that, and ``penalty`` caps more for each unit of the log of its offending root.
        barriers: The cases in which a draw's loss rises smoothly to that of a failing one as it
            nears indeterminacy. This takes all the roots of every draw, so it is used sparingly.
        width: How near, in the log of the root that decides.
    """

    multipliers: ByCase
    temperature: float = 1.0
    penalty: float = 0.0
    barriers: frozenset[int] = frozenset()
    width: float = 0.0


class Trial(NamedTuple):
    """A rule with the true value of the criterion and the true risks there."""

    rule: Vector
    value: float
    risks: ByCase


class _AtDraws(NamedTuple):
    """One rule at one draw, or at many along a first axis. Losses are zero where a draw fails."""

    loss: WithGradient
    variance: WithGradient
    transition: WithGradient
    status: np.ndarray


class Objective:
    """A criterion over the cases of a design, on at most so many of their training draws.

    Attributes:
        best: Of all the rules that it has been asked about, the best by the true criterion.
    """

    def __init__(self, design: Design, criterion: Criterion, most_draws: int) -> None:
        self.design, self.criterion = design, criterion
        self.draws = [case.training.thinned(most_draws) for case in design.cases]
        unknown_rule = np.full_like(design.baseline, np.nan)
        self.best = Trial(unknown_rule, math.inf, np.full(len(design.cases), np.nan))
        self._rejections: list[tuple[int, Vector]] = []
        self._cache: OrderedDict[bytes, list[_AtDraws]] = OrderedDict()

    def __call__(self, rule: Vector, smoothing: Smoothing) -> Point:
        """The smoothed criterion and its gradient."""
        risks, gradients = self._risks(rule, smoothing)
        value, by_risk = self.criterion.smooth(risks, smoothing.temperature, smoothing.multipliers)
        return Point(rule, value, by_risk @ gradients)

    def magnitude(self, rule: Vector, smoothing: Smoothing) -> float:
        """The mean of the smoothed risks at this rule, in the criterion's units."""
        return self.criterion.magnitude(self._risks(rule, smoothing).value)

    def next_multipliers(self, rule: Vector, smoothing: Smoothing) -> ByCase:
        """Each case's share in the smoothed maximum at this rule."""
        risks = self._risks(rule, smoothing).value
        _, by_risk = self.criterion.smooth(risks, smoothing.temperature, smoothing.multipliers)
        return np.maximum(by_risk * self.criterion.unit, _LEAST_MULTIPLIER)

    def rejected_near(self, rule: Vector, reach: Vector) -> set[int]:
        """The cases in which the solver has rejected a draw within this reach of the rule."""
        return {case for case, other in self._rejections if (np.abs(other - rule) <= reach).all()}

    def share_near_cap(self, rule: Vector) -> float:
        """The largest share of a case's draws that are valid and lose over half the cap."""
        pairs = zip(self.design.cases, self._at_draws(rule), strict=True)
        return max(float(np.mean(found.loss.value > case.search_cap / 2)) for case, found in pairs)

    def best_of(self, excursion: Callable[[], object]) -> Trial:
        """The best rule that ``excursion`` asks about. It does not replace ``best``."""
        before, self.best = self.best, self.best._replace(value=math.inf)
        excursion()
        found, self.best = self.best, before
        return found

    def _risks(self, rule: Vector, smoothing: Smoothing) -> WithGradient:
        """Each case's smoothed risk. The true risks go to ``best``, if they improve on it."""
        tau = self.design.tau or 0.0
        true_risks, risks, gradients = [], [], []
        for index, found in enumerate(self._at_draws(rule)):
            true_losses = np.where(found.status == Status.OK, found.loss.value, np.nan)
            true_risks.append(risk(true_losses, self.design.cases[index].search_cap, tau))
            if (found.status == Status.REJECTED).any():
                self._rejections.append((index, rule))

            losses = self._smoothed_losses(index, rule, found, smoothing)
            smoothed_risk, probabilities = risk_sensitive(losses.value, tau)
            risks.append(smoothed_risk)
            gradients.append(probabilities @ losses.gradient)

        value = float(self.criterion(np.array(true_risks)))
        if value < self.best.value:
            self.best = Trial(rule, value, np.array(true_risks))
        return WithGradient(np.array(risks), np.array(gradients))

    def _smoothed_losses(
        self, index: int, rule: Vector, found: _AtDraws, smoothing: Smoothing
    ) -> WithGradient:
        """Each draw's loss L, with the cap c, the penalty p and a root's margin m:

            L                           up to the cap
            c + p c (1 - c / L)         above it
            c + p c (1 + max(m, 0))     where the draw fails

        At a barrier, it moves the share ``(1 + m / width)^2`` of the way to ``c + p c``.
        """
        case, loss, penalty = self.design.cases[index], found.loss, smoothing.penalty
        cap, surcharge = case.search_cap, penalty * case.search_cap
        cap_to_loss = np.where(found.status == Status.OK, cap / np.maximum(loss.value, cap), 0.0)
        under_cap = cap_to_loss == 1
        value = np.where(under_cap, loss.value, cap + surcharge * (1 - cap_to_loss))
        gradient = np.where(under_cap, 1.0, penalty * cap_to_loss**2)[:, None] * loss.gradient

        def penalise(draws: np.ndarray, margin: WithGradient) -> None:
            value[draws] += surcharge * np.maximum(margin.value, 0)
            gradient[draws] += surcharge * (margin.value > 0)[:, None] * margin.gradient

        if smoothing.width and index in smoothing.barriers:
            states = case.scenario.model.equations.incidence.states
            margins = model_margins(self._map(_equations, index, rule), states)
            margin, margin_gradient = margins.indeterminate
            nearness = np.clip(1 + margin / smoothing.width, 0, 1)
            headroom = cap + surcharge - value
            by_margin = 2 * nearness * headroom / smoothing.width
            value += nearness**2 * headroom
            gradient += by_margin[:, None] * margin_gradient - nearness[:, None] ** 2 * gradient
            rejected = found.status == Status.REJECTED
            for each in margins:
                penalise(rejected, each.take(rejected))

        explosive = found.status == Status.EXPLOSIVE
        if penalty and explosive.any():
            penalise(explosive, transition_margin(found.transition.take(explosive)))
        return WithGradient(value, gradient)

    def _at_draws(self, rule: Vector) -> list[_AtDraws]:
        key = rule.tobytes()
        if key not in self._cache:
            self._cache[key] = [self._in_case(index, rule) for index in range(len(self.draws))]
            if len(self._cache) > _CACHED_RULES:
                self._cache.popitem(last=False)
        return self._cache[key]

    def _in_case(self, index: int, rule: Vector) -> _AtDraws:
        case = self.design.cases[index]
        found = self._map(_AT_DRAW[Effort.SURE], index, rule)
        if (found.status == Status.UNIT_ROOT).any() and not case.scenario.unit_roots:
            found = self._map(_AT_DRAW[Effort.NAMED], index, rule)
        if case.on_variances is None:
            return found
        variance, gradient = found.variance
        loss = WithGradient(variance @ case.on_variances, case.on_variances @ gradient)
        return found._replace(loss=loss)

    def _map(self, function: Callable[[Any, Draw], Any], index: int, rule: Vector) -> Any:
        """Chunks of one size, so that few draws and all of them share their compiled code."""
        chunk = 1 << ((few_draws() - 1) // len(current_devices())).bit_length()
        shared = (self.design.cases[index].scenario, self.design.candidates.by_name(rule))
        return map_chunks(function, shared, self.draws[index], chunk=chunk)


# What is compiled: one draw under one rule.


def _at_draw(effort: Effort, shared: tuple[Scenario, Parameters], draw: Draw) -> _AtDraws:
    scenario, rule = shared

    def evaluate(rule: Parameters) -> tuple[Sequence[Array], Array]:
        solution = scenario.law(draw, rule, effort)
        loss, variance, status = scenario.measure(draw, rule, solution, effort)
        # The model's margins say why the solver failed, whether or not it took the trouble to.
        unsolved = jnp.isin(solution.status, np.array(_SOLVER_FAILURES))
        status = jnp.where(unsolved, int(Status.REJECTED), status)
        return (loss, variance, solution.law.transition), status

    (loss, variance, transition), status = _differentiate(evaluate, rule)
    valid = status == Status.OK
    loss, variance = jax.tree.map(lambda array: jnp.where(valid, array, 0.0), (loss, variance))
    return _AtDraws(loss, variance, transition, status)


_AT_DRAW = {effort: partial(_at_draw, effort) for effort in Effort}


def _equations(shared: tuple[Scenario, Parameters], draw: Draw) -> WithGradient:
    """The model's lagged, current and led coefficients, stacked along a first axis."""
    scenario, rule = shared

    def evaluate(rule: Parameters) -> tuple[Sequence[Array], None]:
        system = scenario.model.linearise({**draw.parameters, **rule}).system
        return [jnp.stack([system.lagged, system.current, system.led])], None

    (coefficients,), _ = _differentiate(evaluate, rule)
    return coefficients


def _differentiate(
    function: Callable[[Parameters], tuple[Sequence[Array], Any]], rule: Parameters
) -> tuple[list[WithGradient], Any]:
    """Each array with its gradient, zero where that is not finite, and the function's other result.

    A rule has few coefficients, so derivatives are taken forward. Those of one result then cannot
    be spoilt by another that is not finite, and the derivatives of whole matrices cost no more.
    """
    coefficients, as_rule = ravel_pytree(rule)

    def with_values(coefficients: Float[Array, " coefficient"]) -> tuple[Any, Any]:
        arrays, other = function(as_rule(coefficients))
        return arrays, (arrays, other)

    gradients, (arrays, other) = jax.jacfwd(with_values, has_aux=True)(coefficients)
    results = []
    for array, gradient in zip(arrays, gradients, strict=True):
        finite: Any = jnp.where(jnp.isfinite(gradient), gradient, 0.0)
        results.append(WithGradient(array, finite))
    return results, other
