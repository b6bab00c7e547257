"""At one parameter point: the breakdown point, and the multiplier for a detection error."""

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.models.forms import value_of
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.detection import Detector, Likelihood, detection_error
from tinbergen.policy.optimal.equilibria import Equilibria, solve_equilibria
from tinbergen.policy.optimal.problem import PolicyProblem

Multiplier = float | Mapping[str, float]

_PRECISION = 1e-7
_RANGE = 1e12

_NO_PLAN = (
    "there is no unique optimal policy that keeps the economy stable",
    "Look for an explosive block that the instruments cannot reach, or a direction in which they "
    "can move at no cost, and give them some weight in the loss. With a discount of 1, a unit root "
    "such as the price level also does this: discount a little.",
)
_REASONS = {
    Status.REJECTED: _NO_PLAN,
    Status.UNDECIDED: _NO_PLAN,
    Status.EXPLOSIVE: _NO_PLAN,
    Status.NOT_CONVERGED: (Status.NOT_CONVERGED.cause, _NO_PLAN[1]),
    Status.NOT_POSITIVE_DEFINITE: (
        "the loss can be negative",
        "Check the signs of its weights, and complete the square around each cross term.",
    ),
}


def shock_multipliers(problem: PolicyProblem, multiplier: Multiplier) -> np.ndarray:
    """A multiplier for each distorted shock. A shock left out of a mapping is not distorted."""
    given = multiplier if isinstance(multiplier, Mapping) else {"": multiplier}
    for name, value in given.items():
        if name and name not in problem.distorted:
            cause = f"'{name}' is not a shock that can be distorted"
            raise TinbergenError(cause, suggest(name, problem.distorted))
        if np.ndim(value) or not (isinstance(np.asarray(value).item(), Real) and value > 0):
            fix = "Give a positive number: the smaller it is, the more the model is distrusted."
            raise TinbergenError(f"the multiplier is {value}", fix)
    return np.array([given.get(name, given.get("", np.inf)) for name in problem.distorted], float)


class Calibration:
    """The equilibria of a problem at its own parameter values, as the multipliers move together.

    The multipliers are ``level * proportions``; with none, only the rational equilibrium is solved.
    """

    def __init__(
        self,
        problem: PolicyProblem,
        proportions: np.ndarray | None,
        quarters: int = 200,
        likelihood: Likelihood = "conditional",
    ) -> None:
        self.problem, self.proportions = problem, proportions
        self._sample = quarters, likelihood
        self.calm = self.solve(math.inf)

    def fear(self, level: float) -> Any:
        """One over each multiplier, or None."""
        return None if self.proportions is None else 1 / (level * self.proportions)

    def solve(self, level: float) -> Equilibria:
        """The equilibria at this level, whatever their status."""
        return jax.device_get(solve_equilibria(self.problem, None, self.fear(level)))

    def check(self) -> None:
        """Raise the reason, if there is no rational equilibrium."""
        status, problem = Status(int(self.calm.status[0])), self.problem
        if status == Status.OK:
            return
        model = problem.model.at(problem.fixed)
        if problem.keeps_rule:
            model.check()
        discount = float(value_of(problem.discount, model.parameters))
        if not 0 < discount <= 1:
            raise self._refusal(
                f"the discount factor is {discount:g}", "Give one above 0 and at most 1."
            )
        if status == Status.NOT_FINITE:
            model.check_values()
        elif problem.keeps_rule and status != Status.NOT_POSITIVE_DEFINITE:
            raise self._refusal(
                "the rule is so near indeterminacy that any distortion can do unbounded harm",
                "Choose a rule that reacts more strongly, or discount less.",
            )
        cause, fix = _REASONS.get(status, (status.cause, status.fix))
        raise self._refusal(f"under {problem.regime}, {cause}", fix)

    def robust(self, level: float) -> Equilibria:
        """The equilibria at this level, or an error if it is beyond breakdown."""
        assert self.proportions is not None
        solved = self.solve(level)
        status = Status(int(solved.status[1]))
        if level < self.breakdown or status == Status.BREAKDOWN:
            raise self._refusal(
                f"the multiplier {self._worded(level)} is beyond the breakdown point "
                f"{self._worded(self.breakdown)}, below which the worst case has no equilibrium",
                "Choose a larger multiplier, or ask for a detection-error probability.",
            )
        if status != Status.OK:
            raise self._refusal(status.cause, status.fix)
        return solved

    @cached_property
    def breakdown(self) -> float:
        """The lowest level down to which the worst case exists; zero if it always does.

        The search descends from far above, as discretion can find other equilibria further down.
        """
        assert self.proportions is not None
        if np.isinf(self.proportions).all():
            return 0.0

        def holds(level: float) -> bool:
            return bool(self.solve(level).status[1] == Status.OK)

        weights = self.problem.loss.weights(self.problem.model.at(self.problem.fixed).parameters)
        size = np.abs(weights).max() * np.abs(self.calm.laws.direct[0]).max(initial=0) ** 2
        typical = float(size or 1.0) / self.proportions.min()
        upper = 1e5 * typical
        while not holds(upper):
            upper *= 100
            if upper > _RANGE * typical:
                return math.inf
        while holds(upper / 2):
            upper /= 2
            if upper < typical / math.sqrt(_RANGE):
                return 0.0
        lower = upper / 2
        while upper > lower * (1 + _PRECISION):
            middle = math.sqrt(lower * upper)
            lower, upper = (lower, middle) if holds(middle) else (middle, upper)
        return self._pole_near(upper)

    def _pole_near(self, level: float) -> float:
        """Where the plan has a pole, the solver stops short of it: extrapolate the last stretch."""
        gaps = level * np.array([1e-3, 2e-3, 4e-3])
        plans = np.stack([self.solve(level + gap).laws.transition[1].ravel() for gap in gaps])
        if not plans.size:
            return level
        near, middle, far = plans[:, np.abs(plans[0]).argmax()]
        if not abs(near) > 2 * abs(far):
            return level
        # Three values of a + b/(gap + distance) give the distance.
        ratio = (near - middle) / (middle - far) * (gaps[2] - gaps[1]) / (gaps[1] - gaps[0])
        distance = (gaps[2] - ratio * gaps[0]) / (ratio - 1)
        return level - distance if 0 < distance < gaps[2] else level

    @cached_property
    def detector(self) -> Detector:
        """Who tries to tell the equilibria apart."""
        return Detector.of(self.problem, np.asarray(self.calm.laws.direct[0]), *self._sample)

    def detection_error(self, solved: Equilibria) -> float:
        """The probability of confusing these worst-case and approximating equilibria."""
        detector = self.detector
        error = float(detection_error(self.problem, solved, detector))
        if math.isnan(error):
            raise self._refusal(
                f"the detection error is undefined: in one of the equilibria, the "
                f"{detector.likelihood} likelihood of {', '.join(detector.variables)} is singular",
                "Declare other detection variables, or use the conditional likelihood.",
            )
        return error

    def level_for(self, probability: float) -> float:
        """The highest level at which the detection error falls to ``probability``."""
        self.require_breakdown()

        def excess(share: float) -> float:
            """At this share of the fear that breaks down; the normal quantile is nearly linear."""
            error = self.detection_error(self.solve(self.breakdown / share)) if share else 0.5
            errors[share] = error
            return float(ndtri(np.clip(error, 1e-12, 1 - 1e-12)) - ndtri(probability))

        errors: dict[float, float] = {}
        lower = 0.0
        for upper in (0.25, 0.5, 0.75, 0.9, 0.99, 0.998):
            if excess(upper) <= 0:
                return self.breakdown / brentq(excess, lower, upper, rtol=_PRECISION)
            lower = upper
        raise self._refusal(
            f"no multiplier has a detection error as low as {probability:g}: it is still "
            f"{min(errors.values()):.3g} near the breakdown point {self.breakdown:.6g}",
            "Ask for a higher probability, or for a longer sample.",
        )

    def require_breakdown(self) -> None:
        """Raise unless some multipliers, but not all, have a worst case."""
        if self.breakdown == 0:
            cause = "no distortion can raise the loss, so every multiplier gives the same policy"
            raise self._refusal(
                cause, "Leave out robustness, or add a shock that policy cannot offset."
            )
        if self.breakdown == math.inf:
            cause = "at every multiplier the distortions can make the loss unbounded"
            raise self._refusal(
                cause, "Look for a unit root that they reach, and discount a little."
            )

    def _worded(self, level: float) -> str:
        assert self.proportions is not None
        if (self.proportions == 1).all():
            return f"{level:.6g}"
        pairs = zip(self.problem.distorted, self.proportions, strict=True)
        return f"({', '.join(f'{s}={level * p:.6g}' for s, p in pairs if p < math.inf)})"

    def _refusal(self, cause: str, fix: str) -> TinbergenError:
        return TinbergenError(cause, fix, Place(self.problem.model.name))
