"""The posterior mode or the maximum of the likelihood, and a verdict on what was found.

Both are taken in the model's own parameters, with no Jacobian. The search runs in coordinates
that put every bound, and infinity, at the end of an axis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.progress import progress
from tinbergen.inference.density import Coordinates, Density, Matrix, named
from tinbergen.numerics.minimise import (
    THOROUGH,
    Bounds,
    Objective,
    Point,
    Vector,
    line_search,
    minimise,
)

INTERIOR, FLAT = "interior", "flat"
AT_A_BOUND = ("lower bound", "upper bound")

_END = 30.0  # beyond this coordinate a parameter would round to its bound
_OUTSKIRTS = 4.0  # within 2% of a bound, or above 25 in size
_LEVEL = 1e-6  # log densities closer than this are equal
# A step of over 2 in any coordinate could land on the plateau beside a bound.
_ANYWHERE = Bounds(-np.inf, np.inf, reach=lambda position: 2.0)


class Maximum(NamedTuple):
    """The highest point found.

    Attributes:
        parameters: Where it is.
        value: The log density there.
        statuses: For each parameter "interior", "flat", "lower bound", "upper bound", "infinity"
            or "minus infinity".
        problems: Why it is not a regular maximum, in sentences; empty if it is one.
        covariance: The inverse of minus the Hessian. A parameter at a bound is held there, and has
            NaN. With any other problem, all have.
        by_start: The log density at which each start ended.
        rivals: Other, lower, local maxima that were found, highest first.
    """

    parameters: Vector
    value: float
    statuses: list[str]
    problems: list[str]
    covariance: Matrix
    by_start: list[float]
    rivals: list[Point]

    @property
    def laplace(self) -> float:
        """The Laplace approximation of the log evidence; NaN unless the maximum is regular."""
        if self.problems:
            return np.nan
        return self.value + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2


class Curvature(NamedTuple):
    """Minus the Hessian, with the differences that measured it."""

    matrix: Matrix
    steps: Vector

    @property
    def units(self) -> Vector:
        """The standard deviation of each coordinate when the others are held."""
        return np.maximum(np.abs(np.diag(self.matrix)), 1e-12) ** -0.5

    @property
    def root(self) -> Matrix:
        """``R`` with ``R R'`` the inverse, after every eigenvalue has been made positive."""
        values, vectors = np.linalg.eigh(self.matrix * np.outer(self.units, self.units))
        return self.units[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))

    def newton_step(self, gradient: Vector) -> Vector:
        """The step to the peak of the quadratic approximation."""
        return self.root @ (gradient @ self.root)

    def gain(self, gradient: Vector) -> float:
        """The rise that a Newton step promises."""
        return float(np.sum((gradient @ self.root) ** 2) / 2)


def find_optimum(
    density: Density, guesses: Sequence[Point], starts: int, rng: np.random.Generator
) -> Maximum:
    """Climb from the target's starting values and from the best of ``guesses``: ``starts`` in all.

    With too few valid guesses, the other starts are scattered around the starting values.
    """
    search = _Search(density, rng)
    points = search.starting_points(guesses, starts)
    ends = []
    goal = "posterior mode" if density.with_prior else "maximum likelihood"
    with progress(f"Finding the {goal}", len(points)) as advance:
        for point in points:
            ends.append(ascend(search, point))
            advance(1)
        ends.sort(key=lambda end: -end.value)
        best, curvature = search.finish(ends[0])

    statuses = search.statuses(best, curvature)
    parameters = search.parameters(best.position)
    problems = search.describe(statuses)
    # On the way to a bound the gain shrinks without reaching zero.
    if is_stuck := curvature.gain(best.gradient) > (1e-3 if problems else _LEVEL):
        problems.append(search.obstacle(best, curvature))
    covariance = np.full_like(curvature.matrix, np.nan)
    free = np.flatnonzero(np.array(statuses) == INTERIOR)
    if len(free) and set(statuses) <= {INTERIOR, *AT_A_BOUND} and not is_stuck:
        # The same differences as before, but in the model's own parameters.
        steps = curvature.steps * np.exp(search.coordinates.log_derivatives(best.position))
        with np.errstate(invalid="ignore", divide="ignore"):  # a step at a bound may vanish
            whole = measure_curvature(density, density(parameters), steps)
        in_parameters = Curvature(whole.matrix[np.ix_(free, free)], steps[free])
        if flat := free[_flat_direction(in_parameters)].tolist():
            statuses = [FLAT if index in flat else each for index, each in enumerate(statuses)]
            problems = search.describe(statuses)
        else:
            covariance[np.ix_(free, free)] = in_parameters.root @ in_parameters.root.T
    rivals = [
        density(search.parameters(end.position))
        for end in ends[1:]
        if not problems and _is_other_peak(end, best, curvature)
    ]
    by_start = [end.value for end in ends]
    return Maximum(parameters, best.value, statuses, problems, covariance, by_start, rivals)


def _flat_direction(curvature: Curvature) -> list[int]:
    """The parameters that move along directions in which the density does not fall."""
    values, vectors = np.linalg.eigh(curvature.matrix * np.outer(curvature.units, curvature.units))
    weights = np.linalg.norm(vectors[:, values < 1e-8], axis=1)
    return np.flatnonzero(weights > 0.1 * weights.max()).tolist()


def _is_other_peak(end: Point, best: Point, curvature: Curvature) -> bool:
    """Whether a start came to rest more than a standard deviation from the best."""
    distance = end.position - best.position
    is_apart = distance @ curvature.matrix @ distance > 1
    return is_apart and curvature.gain(end.gradient) < 1e-3


class _Search:
    """The density as a function of the search's coordinates, and the questions asked of it."""

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.density, self.rng = density, rng
        self.coordinates = Coordinates(density.target.priors.values(), compress=True)

    def __call__(self, position: Vector) -> Point:
        point = self.density.through(self.coordinates, np.clip(position, -_END, _END))
        return Point(position, point.value, np.where(np.abs(position) < _END, point.gradient, 0.0))

    def parameters(self, position: Vector) -> Vector:
        return self.coordinates.constrain(np.clip(position, -_END, _END))

    def starting_points(self, guesses: Sequence[Point], count: int) -> list[Point]:
        given = self.density.start
        inside = np.clip(given, self.coordinates.lower, self.coordinates.upper)
        position = self.coordinates.unconstrain(inside)
        # A value on a bound moves just inside it.
        position = np.nan_to_num(position, posinf=_OUTSKIRTS, neginf=-_OUTSKIRTS)
        first = self(position)
        valid = [guess for guess in guesses if guess.is_valid]
        leading = sorted(valid, key=lambda guess: -guess.value)[:count]
        others = [self(self.coordinates.unconstrain(guess.position)) for guess in leading]
        points = [point for point in (first, *others) if point.is_valid][:count]

        for attempt in range(100 * count):
            if len(points) == count:
                break
            if points:
                around, spread = points[0].position, 0.5
            else:  # nothing is valid yet, so look ever farther
                around, spread = position, 0.5 + attempt / (40 * count)
            point = self(around + spread * self.rng.normal(size=len(position)))
            if point.is_valid:
                points.append(point)

        if not first.is_valid:
            reason = self.reason(position)
            if not points:
                cause = f"neither the starting values nor any point tried is valid: {reason.cause}"
                raise TinbergenError(cause, reason.fix, reason.place)
            warn(f"the search starts elsewhere, because at the starting values {reason.cause}")
        return points

    def finish(self, point: Point) -> tuple[Point, Curvature]:
        """Polish, after making sure that the climb has not merely got stuck."""
        if np.abs(point.position).max() > 2 * _OUTSKIRTS:
            # Beside a bound every gradient is tiny, also one that points back inside.
            again = self(np.clip(point.position, -_OUTSKIRTS, _OUTSKIRTS))
            if again.is_valid:
                again = ascend(self, again)
            if again.value > point.value + _LEVEL:
                point = again
        point, curvature = polish(self, point)
        for _ in range(3):
            if curvature.gain(point.gradient) < 1e-3:
                break
            before = point.value
            moved = slide(self, point, curvature.root, self.rng)
            point, curvature = polish(self, ascend(self, moved))
            if point.value < before + 1e-3:
                break
        return point, curvature

    def statuses(self, best: Point, curvature: Curvature) -> list[str]:
        """Test each poorly determined parameter by moving it while the others are re-optimised."""
        spreads = np.linalg.norm(curvature.root, axis=1)
        units = np.minimum(curvature.units, 1.0)
        return [
            self._status(best, units, index) if spread > 3 else INTERIOR
            for index, spread in enumerate(spreads)
        ]

    def _status(self, best: Point, units: Vector, index: int) -> str:
        held = np.arange(len(units)) == index

        def loss_at(coordinate: float) -> float:
            point = self(np.where(held, coordinate, best.position))
            if point.is_valid:
                point = climb(self, point, np.where(held, 0.0, units))
            return best.value - point.value

        here = best.position[index]
        away, is_far_out = np.copysign(0.5, here), abs(here) > _OUTSKIRTS
        outward = loss_at(here + away)
        inward = loss_at(0.0 if is_far_out else here - away)
        falls_outward = _LEVEL < outward < np.inf
        if is_far_out and inward > _LEVEL and not falls_outward:
            if here > 0:
                return "upper bound" if self.coordinates.upper[index] < np.inf else "infinity"
            return "lower bound" if self.coordinates.lower[index] > -np.inf else "minus infinity"
        return FLAT if min(inward, outward) <= _LEVEL else INTERIOR

    def describe(self, statuses: Sequence[str]) -> list[str]:
        bounds = {"lower bound": self.coordinates.lower, "upper bound": self.coordinates.upper}
        problems, flat = [], []
        for index, (name, status) in enumerate(zip(self.density.names, statuses, strict=True)):
            if status in bounds:
                problems.append(f"{name} runs to its {status}, {bounds[status][index]:g}")
            elif status == FLAT:
                flat.append(name)
            elif status != INTERIOR:
                problems.append(f"{name} runs to {status}")
        if flat:
            problems.append(
                "the Hessian is not positive definite: the density is flat in a direction that "
                f"moves {', '.join(flat)}, which the data do not identify"
            )
        return problems

    def obstacle(self, point: Point, curvature: Curvature) -> str:
        """Why the search stopped where the density still rises."""
        for direction in curvature.newton_step(point.gradient), point.gradient:
            beyond = point.position + 1e-3 * direction / np.abs(direction).max()
            if not self(beyond).is_valid:
                return (
                    "the highest point found lies on the boundary of the valid "
                    f"region, beyond which {self.reason(beyond).cause}"
                )
        return "the search did not converge: the density may have a kink or be very noisy here"

    def reason(self, position: Vector) -> TinbergenError:
        """Why a position is invalid: the target's account, or else what is left to blame."""
        target = self.density.target
        parameters = named(target, self.parameters(position).tolist())
        try:
            target.check(parameters)
        except TinbergenError as error:
            return error
        for name, value in parameters.items():
            if not np.isfinite(target.priors[name].log_density(value)):
                cause = f"the prior of {name} has no finite density at {value:g}"
                return TinbergenError(cause, "Change the starting value or the prior.")
        return TinbergenError(
            "the likelihood or its gradient is not finite",
            "Look for a root, a logarithm or a division at zero in the model.",
        )


def ascend(log_density: Objective, point: Point) -> Point:
    """Climb; after a long way, when the units at the start no longer fit, climb again."""
    for _ in range(4):
        before = point.value
        point = climb(log_density, point, local_units(log_density, point))
        if point.value < before + 10 * len(point.position):
            break
    return point


def climb(log_density: Objective, point: Point, units: Vector, *, tolerance: float = 1e-9) -> Point:
    """L-BFGS in coordinates scaled by ``units``. A coordinate whose unit is zero is held."""
    loss, start = _negated(log_density), point.negated()
    minimum = minimise(loss, start, _ANYWHERE, tactics=THOROUGH, tolerance=tolerance, units=units)
    return minimum.point.negated()


def polish(log_density: Objective, point: Point) -> tuple[Point, Curvature]:
    """Newton steps, which bring the last digits; returns the point and the curvature there."""
    loss, curvature = _negated(log_density), measure_curvature(log_density, point)
    for _ in range(10):
        gain = curvature.gain(point.gradient)
        if gain < 1e-14:
            break
        direction = curvature.newton_step(point.gradient)
        step = line_search(loss, point.negated(), direction, _ANYWHERE, THOROUGH, slack=1e-9)
        reached = step.point.negated()
        # So close to the top that values differ by rounding alone, the gradient must decide.
        is_higher = reached.value > point.value + 1e-9
        is_flatter = curvature.gain(reached.gradient) < gain / 2
        if step.length == 0 or not (is_higher or is_flatter):
            break
        point = reached
        curvature = measure_curvature(log_density, point, 1e-4 * np.minimum(curvature.units, 1.0))
    return point, curvature


def slide(log_density: Objective, point: Point, root: Matrix, rng: np.random.Generator) -> Point:
    """Follow the edge of the valid region, where gradients only run into it.

    The (1+1) evolution strategy with active constraint handling of Arnold and Hansen (2012). Steps
    are ``size * A z`` with ``z`` standard normal. ``A`` stretches along ``path``, a running mean of
    the steps that succeeded, and shrinks along ``normal``, one of the steps that left the region.
    """
    n = len(point.position)
    scale = root / np.maximum(np.abs(root).max(axis=0), 1.0)
    a, path, normal = np.eye(n), np.zeros(n), np.zeros(n)
    size, success_rate = 0.1, 2 / 11
    learning, fading = 2 / (n**2 + 6), 2 / (n + 2)
    for _ in range(500 * (n + 1)):
        step = a @ rng.normal(size=n)
        trial = log_density(point.position + size * scale @ step)
        if not trial.is_valid:
            normal += (step - normal) / (n + 2)
            w = np.linalg.solve(a, normal)
            a -= 0.1 / (n + 2) * np.outer(normal, w) / (w @ w)
            continue

        # The size grows while more than 2 steps in 11 succeed.
        is_higher = trial.value > point.value
        success_rate += (is_higher - success_rate) / 12
        size *= np.exp((11 * success_rate - 2) / (9 + 4.5 * n))
        if is_higher:
            point = trial
            path = (1 - fading) * path + np.sqrt(fading * (2 - fading)) * step
            w = np.linalg.solve(a, path)
            stretch = (np.sqrt(1 + learning * (w @ w) / (1 - learning)) - 1) / (w @ w)
            a = np.sqrt(1 - learning) * (a + stretch * np.outer(path, w))
        if size * np.abs(a).max() < 1e-6:
            break
    return point


def measure_curvature(
    log_density: Objective, point: Point, steps: Vector | None = None
) -> Curvature:
    """Central differences of the exact gradient; one-sided beside an invalid region.

    By default a first pass finds each coordinate's scale, and the second steps by a ten-thousandth
    of it, where the errors of truncation and of rounding are both near 1e-8. ``log_density`` gets
    all the points at once, as the rows of a matrix.
    """
    if steps is None:
        steps = 1e-4 * local_units(log_density, point)
    sides = log_density(point.position + np.vstack([-np.diag(steps), np.diag(steps)]))
    valid = np.isfinite(sides.value)
    before, after = np.split(np.where(valid[:, None], sides.gradient, point.gradient), 2)
    spans = steps * np.maximum(valid.reshape(2, -1).sum(axis=0), 1)
    matrix = (before - after) / spans[:, None]
    return Curvature((matrix + matrix.T) / 2, steps)


def local_units(log_density: Objective, point: Point) -> Vector:
    """Roughly how far each coordinate can move before the function bends, and at most 1."""
    rough = measure_curvature(log_density, point, np.full_like(point.position, 1e-6))
    return np.minimum(rough.units, 1.0)


def _negated(log_density: Objective) -> Objective:
    return lambda position: log_density(position).negated()
