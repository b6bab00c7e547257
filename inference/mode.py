"""The posterior mode or the maximum of the likelihood, and a verdict on what was found.

Both are taken in the model's own parameters, with no Jacobian. The search runs in coordinates
that put every bound, and infinity, at the end of an axis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.progress import progress
from tinbergen.inference.ascent import Curvature, ascend, climb, measure_curvature, polish, slide
from tinbergen.inference.coordinates import Coordinates, Matrix, Vector
from tinbergen.inference.density import Density, Point, named

INTERIOR, FLAT = "interior", "flat"

_END = 30.0  # beyond this coordinate a parameter would round to its bound
_OUTSKIRTS = 4.0  # within 2% of a bound, or above 25 in size
_LEVEL = 1e-6  # log densities closer than this are equal


class Optimum(NamedTuple):
    """The highest point found.

    Attributes:
        parameters: Where it is.
        value: The log density there.
        statuses: For each parameter "interior", "flat", "lower bound", "upper bound", "infinity"
            or "minus infinity".
        problems: Why it is not a regular maximum, in sentences; empty if it is one.
        covariance: The inverse of minus the Hessian; NaN unless the maximum is regular.
        heights: The log density at which each start ended.
        rivals: Other, lower, local maxima that were found, highest first.
    """

    parameters: Vector
    value: float
    statuses: list[str]
    problems: list[str]
    covariance: Matrix
    heights: list[float]
    rivals: list[Point]

    @property
    def laplace(self) -> float:
        """The Laplace approximation of the log evidence; NaN unless the maximum is regular."""
        if self.problems:
            return np.nan
        return self.value + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2


def find_optimum(
    density: Density, guesses: Sequence[Point], starts: int, rng: np.random.Generator
) -> Optimum:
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
    if curvature.gain(best.gradient) > (1e-3 if problems else _LEVEL):
        problems.append(search.obstacle(best, curvature))
    covariance = np.full_like(curvature.matrix, np.nan)
    if not problems:
        steps = curvature.steps * np.exp(search.coordinates.log_slopes(best.position))
        own = measure_curvature(density, density(parameters), steps)
        if flat := _flat_direction(own):
            statuses = [FLAT if index in flat else INTERIOR for index in range(len(statuses))]
            problems = search.describe(statuses)
        else:
            covariance = own.root @ own.root.T
    rivals = [
        density(search.parameters(end.position))
        for end in ends[1:]
        if not problems and _is_other_peak(end, best, curvature)
    ]
    heights = [end.value for end in ends]
    return Optimum(parameters, best.value, statuses, problems, covariance, heights, rivals)


def _flat_direction(curvature: Curvature) -> list[int]:
    """The parameters that move along directions in which the density does not fall."""
    values, vectors = np.linalg.eigh(curvature.matrix * np.outer(curvature.units, curvature.units))
    weights = np.linalg.norm(vectors[:, values < 1e-8], axis=1)
    return np.flatnonzero(weights > 0.1 * weights.max()).tolist()


def _is_other_peak(end: Point, best: Point, curvature: Curvature) -> bool:
    distance = end.position - best.position
    return distance @ curvature.matrix @ distance > 1 and curvature.gain(end.gradient) < 1e-3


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
        ranked = sorted((guess for guess in guesses if guess.is_valid), key=lambda g: -g.value)
        others = (self(self.coordinates.unconstrain(guess.position)) for guess in ranked[:count])
        points = [point for point in (first, *others) if point.is_valid][:count]
        for attempt in range(100 * count):
            if len(points) == count:
                break
            spread = 0.5 if points else 0.5 + attempt / (40 * count)
            around = points[0].position if points else position
            if (point := self(around + spread * self.rng.normal(size=len(position)))).is_valid:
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
            if again.is_valid and (again := ascend(self, again)).value > point.value + _LEVEL:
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
        away, far = np.copysign(0.5, here), abs(here) > _OUTSKIRTS
        outward, inward = loss_at(here + away), loss_at(0.0 if far else here - away)
        if far and inward > _LEVEL and not _LEVEL < outward < np.inf:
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
        for direction in curvature.root @ (point.gradient @ curvature.root), point.gradient:
            beyond = point.position + 1e-3 * direction / np.abs(direction).max()
            if not self(beyond).is_valid:
                return (
                    "the highest point found lies on the boundary of the valid "
                    f"region, beyond which {self.reason(beyond).cause}"
                )
        return "the search did not converge: the density may have a kink or be very noisy here"

    def reason(self, position: Vector) -> TinbergenError:
        """The target's account of an invalid position."""
        target = self.density.target
        try:
            target.check(named(target, self.parameters(position).tolist()))
        except TinbergenError as error:
            return error
        return TinbergenError("the density or its gradient is not finite", "Check the priors.")
