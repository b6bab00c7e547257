"""The search's call of ``minimise``."""

from collections.abc import Callable
from typing import Any

from tinbergen.numerics.minimise import FRUGAL, Bounds, Point, Vector, minimise


def descend(
    objective: Callable[[Vector], Any], rule: Vector, box: Any, tolerance: float, budget: int
) -> tuple[Vector, bool]:
    """Where a descent from ``rule`` ends, and whether it stopped before its budget ran out."""

    def at(rule: Vector) -> Point:
        return Point(rule, *objective(rule))

    bounds = Bounds(box.lower, box.upper, reach=box.units)
    end = minimise(at, at(rule), bounds, tactics=FRUGAL, tolerance=tolerance, budget=budget)
    return end.point.position, end.converged
