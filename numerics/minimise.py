"""L-BFGS within bounds, driven from the host (Nocedal and Wright, 2006, chapters 3 and 7).

The objective is compiled once and called from Python. Optax's line search runs under ``jit``: it
would compile a model again inside itself, and cannot call an objective that passes over several
models, each compiled apart.
"""

import functools
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Float, PyTree

Vector = Float[np.ndarray, " coordinate"]

_SUFFICIENT_DECREASE, _FLATTENING = 1e-4, 0.9  # c1 and c2 of the Wolfe conditions
_MOST_TRIALS = 30  # in one line search


class Point(NamedTuple):
    """A function at a position. Where it is invalid its value is infinite and its gradient 0."""

    position: Vector
    value: float
    gradient: Vector

    @property
    def is_valid(self) -> bool:
        return math.isfinite(self.value)

    def negated(self) -> "Point":
        """The point of minus the function."""
        return Point(self.position, -self.value, -self.gradient)


Objective = Callable[[Vector], Point]


class Bounds(NamedTuple):
    """Where a search may go, and how far one step may move each coordinate from a position."""

    lower: Vector | float
    upper: Vector | float
    reach: Callable[[Vector], Vector | float]

    def free(self, point: Point) -> np.ndarray:
        """The coordinates that do not lie on a bound which the gradient presses against."""
        on_lower, on_upper = point.position <= self.lower, point.position >= self.upper
        pressed = np.where(point.gradient > 0, on_lower, on_upper)
        return ~pressed & np.less(self.lower, self.upper)


class Memory(Protocol):
    """The latest steps ``s`` and changes in the gradient ``y``, which give an inverse Hessian."""

    def direction(self, gradient: Vector) -> Vector:
        """The quasi-Newton step; before any step is known, one down the gradient."""

    def remember(self, step: Vector, change: Vector) -> None:
        """Take note of the step that followed the last ``direction``."""


class HostMemory:
    """In NumPy, which need not queue behind the compiling of other code.

    With the steps and changes as the rows of S and Y, each loop of the usual recursion is one
    solve with the upper triangle of ``S Y'`` (Nocedal and Wright, 2006, section 7.2).
    """

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=40)

    def direction(self, gradient: Vector) -> Vector:
        from scipy.linalg.blas import dtrsv  # slow to import

        if not self._pairs:
            return -gradient / max(float(np.linalg.norm(gradient)), 1.0)
        steps, changes = map(np.array, zip(*self._pairs, strict=True))
        products = steps @ changes.T
        scale = products[-1, -1] / (changes[-1] @ changes[-1])
        backward = dtrsv(products, steps @ gradient)
        rest = scale * (gradient - backward @ changes)
        forward = dtrsv(products, products.diagonal() * backward - changes @ rest, trans=1)
        return -(rest + forward @ steps)

    def remember(self, step: Vector, change: Vector) -> None:
        self._pairs.append((step, change))


class OptaxMemory:
    """Optax's update. Its first step has a fixed length, so the objective may have any scale."""

    def __init__(self) -> None:
        self._state: PyTree = None
        self._position = np.zeros(())

    def direction(self, gradient: Vector) -> Vector:
        start, update = _optax_lbfgs()
        is_first = self._state is None
        if is_first:
            self._state, self._position = start(gradient), np.zeros_like(gradient)
        uphill, self._state = update(gradient, self._state, self._position)
        direction = -np.asarray(uphill)
        return direction * (0.25 / np.abs(direction).max()) if is_first else direction

    def remember(self, step: Vector, change: Vector) -> None:
        self._position = self._position + step  # Optax takes the differences itself


@functools.cache
def _optax_lbfgs() -> tuple[Callable[..., PyTree], Callable[..., PyTree]]:
    import optax  # slow to import

    lbfgs = optax.scale_by_lbfgs(memory_size=12)
    return jax.jit(lbfgs.init), jax.jit(lbfgs.update)


class Tactics(NamedTuple):
    """How a search spends its evaluations. Chains start from a mode, so any change to ``THOROUGH``
    changes the draws that a seed gives."""

    memory: Callable[[], Memory]
    patience: int  # this many steps in a row that gain less than the tolerance end the search
    flatness: float  # so does a gradient under this share of the tolerance
    resolution: float  # a line search ends when this share of the tolerance is left to gain,
    rounding: float  # or when its whole step would gain less than this
    growth: float  # a step that is too short grows by this factor
    least_share: float  # one that is too long shrinks to between this share of itself and half
    monotone: bool  # whether a longer step must improve on a shorter one


THOROUGH = Tactics(
    HostMemory,
    patience=3,
    flatness=0.0,
    resolution=0.0,
    rounding=1e-13,
    growth=2.0,
    least_share=0.5,
    monotone=False,
)
"""For a log density, which is cheap to evaluate and whose peak is wanted to the last digits."""

FRUGAL = Tactics(
    OptaxMemory,
    patience=2,
    flatness=0.01,
    resolution=0.25,
    rounding=0.0,
    growth=3.0,
    least_share=0.1,
    monotone=True,
)
"""For a loss over many draws, which is dear to evaluate and has kinks."""


class Minimum(NamedTuple):
    """Where a search ended, and whether it stopped before its evaluations or iterations ran out."""

    point: Point
    converged: bool


class Step(NamedTuple):
    """Where a line search ended. Its length is a multiple of the direction, and 0 if it failed."""

    point: Point
    length: float
    evaluations: int


def minimise(
    objective: Objective,
    point: Point,
    bounds: Bounds,
    *,
    tactics: Tactics,
    tolerance: float,
    units: Vector | None = None,
    budget: float = math.inf,
) -> Minimum:
    """Go down from ``point`` until steps gain less than ``tolerance``, or ``budget`` is spent.

    Args:
        units: The scale of each coordinate, by default its reach. A unit of zero holds it.
        budget: The most evaluations of the objective.
    """
    size = len(point.position)
    if units is None:
        units = np.ones(size) * bounds.reach(point.position)
    memory, is_fresh, stalls = tactics.memory(), True, 0
    free = bounds.free(point)
    for _ in range(200 + 50 * size):
        if budget <= 0:
            break
        gradient = point.gradient * units * free
        if not np.abs(gradient).max() > tactics.flatness * tolerance:
            return Minimum(point, True)

        direction = memory.direction(gradient) * free
        reached, length, evaluations = line_search(
            objective, point, direction * units, bounds, tactics, tolerance=tolerance, budget=budget
        )
        budget -= max(evaluations, 1)
        stalls = stalls + 1 if point.value - reached.value < tolerance else 0
        if stalls == tactics.patience or (is_fresh and length == 0):
            return Minimum(reached, True)

        room = (bounds.lower - point.position) / units, (bounds.upper - point.position) / units
        step = np.clip(length * direction, *room)
        change = (reached.gradient - point.gradient) * units
        now_free = bounds.free(reached)
        # The inverse Hessian stays positive definite only if s'y > 0, and it describes only the
        # coordinates that were free.
        is_fresh = not (step @ change > 0 and np.array_equal(free, now_free))
        if is_fresh:
            memory = tactics.memory()
        else:
            memory.remember(step, change * free)
        point, free = reached, now_free
    return Minimum(point, False)


def line_search(
    objective: Objective,
    point: Point,
    direction: Vector,
    bounds: Bounds,
    tactics: Tactics,
    *,
    tolerance: float = 0.0,
    budget: float = math.inf,
    slack: float = 0.0,
) -> Step:
    """A step that meets the weak Wolfe conditions, if any does, found by narrowing a bracket.

    For the step ``t d`` from ``x``, bent by the bounds, and the gradient ``g``, they are

        f(x + t d) <= f(x) + c1 t g(x)'d + slack        sufficient decrease
        g(x + t d)'d >= c2 g(x)'d                       the slope has flattened
    """
    slope = float(point.gradient @ direction)
    if not -math.inf < slope < 0:
        return Step(point, 0.0, 0)
    longest = 1 / np.abs(direction / bounds.reach(point.position)).max()
    short, long = 0.0, math.inf  # lengths known to be acceptable, and known to be too long
    best, length, evaluations, met_invalid = point, min(1.0, longest), 0, False

    while evaluations < min(budget, _MOST_TRIALS):
        straight = point.position + length * direction
        position = np.clip(straight, bounds.lower, bounds.upper)
        bent = direction + (position - straight) / length
        bent_slope = float(point.gradient @ bent)
        if bent_slope >= 0:  # the bounds have turned the step uphill
            long, length = length, (short + length) / 2
        else:
            trial, evaluations = objective(position), evaluations + 1
            ceiling = point.value + _SUFFICIENT_DECREASE * length * bent_slope + slack
            is_worse = tactics.monotone and trial.value >= best.value
            if trial.value <= ceiling and not is_worse:
                best, short = trial, length
                has_flattened = trial.gradient @ bent >= _FLATTENING * bent_slope
                # Going on towards an invalid region would only pin the search against it.
                if has_flattened or met_invalid or length >= longest:
                    break
            else:
                long, met_invalid = length, met_invalid or not trial.is_valid

            if long == math.inf:
                length = min(tactics.growth * length, longest)
            elif short > 0:
                length = (short + long) / 2
            else:
                share = _parabola_minimum(length * bent_slope, trial.value - point.value)
                length *= min(max(tactics.least_share, share), 0.5)

        is_resolved = -slope * (long - short) <= tactics.resolution * tolerance
        if is_resolved or -slope * length < tactics.rounding:
            break
    return Step(best, short, evaluations)


def _parabola_minimum(promised: float, rise: float) -> float:
    """Where ``promised t + (rise - promised) t^2`` is lowest, for ``promised < 0``."""
    return promised / (2 * (promised - rise)) if rise > promised else 1.0
