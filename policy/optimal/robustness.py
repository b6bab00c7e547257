"""How far to distrust a model: its breakdown point, and the multiplier for a detection error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.models.forms import value_of
from tinbergen.numerics.kernels.compiling import seldom
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.detection import Detector, Likelihood, check_sample, detection_error
from tinbergen.policy.optimal.equilibria import RATIONAL, WORST_CASE, Equilibria, solve_equilibria
from tinbergen.policy.optimal.planner import Planner

Multiplier = float | Mapping[str, float]

_PRECISION = 1e-7
_RANGE = 1e12
_SHARES_OF_BREAKDOWN = (0.25, 0.5, 0.75, 0.9, 0.99, 0.998)

# The calls are those of the searches for the breakdown point and for a detection error.
_solve = seldom(solve_equilibria, calls=60)
_detect = seldom(detection_error, calls=10, static_argnames="detector")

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


@dataclass(frozen=True)
class Robustness:
    """How far the model is distrusted, as the user put it; by default, not at all."""

    multiplier: Multiplier | None = None
    detection_error: float | None = None
    quarters: int = 200
    likelihood: Likelihood = "conditional"

    def __post_init__(self) -> None:
        check_sample(self.quarters, self.likelihood)
        if self.multiplier is not None and self.detection_error is not None:
            cause = "a multiplier and a detection-error probability are both given"
            raise TinbergenError(cause, "Each follows from the other: give one.")
        if self.detection_error is not None and not _is_between(self.detection_error, 0, 0.5):
            cause = f"the detection-error probability is {self.detection_error}"
            raise TinbergenError(cause, "Give one between 0 and 0.5, such as 0.1.")

        given = self.multiplier
        for value in given.values() if isinstance(given, Mapping) else [given]:
            if given is not None and not _is_between(value, 0, None):
                fix = "Give a positive number: the smaller it is, the more the model is distrusted."
                raise TinbergenError(f"the multiplier is {value}", fix)

    @property
    def wanted(self) -> bool:
        """Whether there is any distrust."""
        return self.multiplier is not None or self.detection_error is not None

    def proportions(self, planner: Planner) -> np.ndarray:
        """Those of the distorted shocks' multipliers. One left out of a mapping is infinite."""
        place = Place(planner.model.name)
        if not planner.distorted:
            cause = "the model has no shock but the policy shock, so nothing can hide a distortion"
            raise TinbergenError(cause, "Add a shock, or leave out robustness.", place)
        if not (planner.policy.instruments or planner.policy.keeps_rule):
            fix = "Add instruments=(NAME) to ramsey_model, or pass --declare 'instrument = NAME'."
            raise TinbergenError("robust policy needs to know the instrument", fix, place)
        if not isinstance(self.multiplier, Mapping):
            return np.ones(len(planner.distorted))
        for name in self.multiplier:
            if name not in planner.distorted:
                cause = f"'{name}' is not a shock that can be distorted"
                raise TinbergenError(cause, suggest(str(name), planner.distorted))
        return np.array([self.multiplier.get(name, np.inf) for name in planner.distorted], float)


def _is_between(value: object, lower: float, upper: float | None) -> bool:
    """Whether this is one real number, strictly between the bounds."""
    number = None if np.ndim(value) else np.asarray(value).item()  # type: ignore[arg-type]
    if not isinstance(number, Real):
        return False
    return lower < float(number) and (upper is None or float(number) < upper)


class MultiplierSearch:
    """A planner's equilibria at the model's own values, as the multipliers move together.

    The multipliers are ``level * proportions``. Unless robustness is wanted, there are none, and
    only the rational equilibrium is solved.

    Attributes:
        trusting: The equilibria at an infinite level.
    """

    def __init__(self, planner: Planner, robustness: Robustness) -> None:
        self.planner, self.robustness = planner, robustness
        self.proportions = robustness.proportions(planner) if robustness.wanted else np.zeros(0)
        self.trusting = self.solve(math.inf)

    @property
    def has_rational(self) -> bool:
        """Whether there is a rational equilibrium."""
        return bool(self.trusting.status[RATIONAL] == Status.OK)

    def fear(self, level: float) -> np.ndarray | None:
        """One over each multiplier."""
        return 1 / (level * self.proportions) if self.robustness.wanted else None

    def solve(self, level: float) -> Equilibria:
        """The equilibria at this level, whatever their status."""
        return jax.device_get(_solve(self.planner, None, self.fear(level)))

    def level(self) -> float:
        """The level that the user asked for."""
        multiplier, probability = self.robustness.multiplier, self.robustness.detection_error
        if probability is not None:
            return self._level_for(probability)
        if multiplier is None:
            return math.inf
        return 1.0 if isinstance(multiplier, Mapping) else float(multiplier)

    def require_rational(self) -> None:
        """Raise the reason, if there is no rational equilibrium."""
        if self.has_rational:
            return
        status, planner = Status(int(self.trusting.status[RATIONAL])), self.planner
        model = planner.model.at(planner.policy.fixed)
        if planner.policy.keeps_rule:
            model.check()
        discount = float(value_of(planner.discount, model.parameters))
        if not 0 < discount <= 1:
            cause = f"the discount factor is {discount:g}"
            raise self._refusal(cause, "Give one above 0 and at most 1.")
        if status == Status.NOT_FINITE:
            model.check_values()
        elif planner.policy.keeps_rule and status != Status.NOT_POSITIVE_DEFINITE:
            raise self._refusal(
                "the rule is so near indeterminacy that any distortion can do unbounded harm",
                "Choose a rule that reacts more strongly, or discount less.",
            )
        cause, fix = _REASONS.get(status, (status.cause, status.fix))
        raise self._refusal(f"under {planner.regime}, {cause}", fix)

    def valid(self, level: float) -> Equilibria:
        """The equilibria at this level, or an error if there is none or it is beyond breakdown."""
        self.require_rational()
        if not self.robustness.wanted:
            return self.trusting
        solved = self.solve(level)
        status = Status(int(solved.status[WORST_CASE]))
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
        It halves the level until the worst case fails, and then bisects in logarithms.
        """
        if np.isinf(self.proportions).all():
            return 0.0

        def holds(level: float) -> bool:
            return bool(self.solve(level).status[WORST_CASE] == Status.OK)

        typical = self._loss_from_a_shock() / self.proportions.min()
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
            if holds(middle):
                upper = middle
            else:
                lower = middle
        return self._pole_near(upper)

    def _loss_from_a_shock(self) -> float:
        """Its order of magnitude, which is that of a multiplier: the price of a unit distortion."""
        policy = self.planner.policy
        weights = policy.loss.weights(policy.model.at(policy.fixed).parameters, np)
        impact = np.abs(self.trusting.laws.direct[RATIONAL]).max(initial=0)
        return float(np.abs(weights).max() * impact**2 or 1.0)

    def _pole_near(self, level: float) -> float:
        """Where the plan has a pole, the solver stops short of it: extrapolate the last stretch."""
        gaps = level * np.array([1e-3, 2e-3, 4e-3])
        laws = [self.solve(level + gap).laws for gap in gaps]
        plans = np.stack([law.transition[WORST_CASE].ravel() for law in laws])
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
        impact = np.asarray(self.trusting.laws.direct[RATIONAL])
        return Detector.of(
            self.planner, impact, self.robustness.quarters, self.robustness.likelihood
        )

    def detection_error(self, solved: Equilibria) -> float:
        """The probability of confusing these worst-case and approximating equilibria."""
        detector = self.detector
        error = float(_detect(self.planner, solved, detector))
        if math.isnan(error):
            raise self._refusal(
                f"the detection error is undefined: in one of the equilibria, the "
                f"{detector.likelihood} likelihood of {', '.join(detector.variables)} is singular",
                "Declare other detection variables, or use the conditional likelihood.",
            )
        return error

    def _level_for(self, probability: float) -> float:
        """The highest level at which the detection error falls to ``probability``.

        The unknown is ``share = breakdown / level``, in which the error's normal quantile is
        nearly linear.
        """
        self.require_breakdown()
        errors = []

        def excess(share: float) -> float:
            error = self.detection_error(self.solve(self.breakdown / share)) if share else 0.5
            errors.append(error)
            return float(ndtri(np.clip(error, 1e-12, 1 - 1e-12)) - ndtri(probability))

        lower = 0.0
        for upper in _SHARES_OF_BREAKDOWN:
            if excess(upper) <= 0:
                return self.breakdown / brentq(excess, lower, upper, rtol=_PRECISION)
            lower = upper
        raise self._refusal(
            f"no multiplier has a detection error as low as {probability:g}: it is still "
            f"{min(errors):.3g} near the breakdown point {self.breakdown:.6g}",
            "Ask for a higher probability, or for a longer sample.",
        )

    def require_breakdown(self) -> None:
        """Raise unless some multipliers, but not all, have a worst case."""
        self.require_rational()
        if self.breakdown == 0:
            raise self._refusal(
                "no distortion can raise the loss, so every multiplier gives the same policy",
                "Leave out robustness, or add a shock that policy cannot offset.",
            )
        if self.breakdown == math.inf:
            raise self._refusal(
                "at every multiplier the distortions can make the loss unbounded",
                "Look for a unit root that they reach, and discount a little.",
            )

    def _worded(self, level: float) -> str:
        if (self.proportions == 1).all():
            return f"{level:.6g}"
        shares = zip(self.planner.distorted, self.proportions, strict=True)
        listed = [f"{shock}={level * share:.6g}" for shock, share in shares if share < math.inf]
        return f"({', '.join(listed)})"

    def _refusal(self, cause: str, fix: str) -> TinbergenError:
        return TinbergenError(cause, fix, Place(self.planner.model.name))
