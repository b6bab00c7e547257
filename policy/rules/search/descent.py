"""Optax's L-BFGS within bounds, driven from the host.

An evaluation passes over every draw of every model, each compiled apart, so the loop stays in
Python and evaluations are counted.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

from tinbergen.policy.rules.cases import Box, Vector
from tinbergen.policy.rules.search.slopes import Sloped

_LBFGS = optax.scale_by_lbfgs(memory_size=12)
_forget, _direction = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)
_FIRST_STEP = 0.25  # in the units of the box, as is the longest step, which is one


class Descent(NamedTuple):
    """Where a descent ended, and whether it stopped before its evaluations ran out."""

    rule: Vector
    converged: bool


class _Step(NamedTuple):
    rule: Vector
    point: Sloped
    evaluations: int


def descend(
    objective: Callable[[Vector], Sloped], rule: Vector, box: Box, tolerance: float, budget: int
) -> Descent:
    """Go down from ``rule`` until two steps in a row each gain less than ``tolerance``.

    A coefficient is held while it lies on a bound that the gradient presses against.
    """
    point, units = objective(rule), box.units(rule)
    memory, was_free, stalls = None, np.zeros(len(rule), bool), 0
    while budget > 0:
        held = np.where(point.gradient > 0, rule <= box.lower, rule >= box.upper)
        free = ~held & (box.lower < box.upper)
        slope = point.gradient * units * free
        if not np.abs(slope).max() > tolerance / 100:
            return Descent(rule, True)
        if fresh := memory is None or not np.array_equal(free, was_free):
            memory = _forget(rule)
        uphill, memory = _direction(slope, memory, rule / units)
        direction = -np.asarray(uphill) * free
        if fresh:
            direction *= _FIRST_STEP / np.abs(direction).max()
        step = _line_search(objective, rule, point, direction * units, box, tolerance, budget)
        stalls = stalls + 1 if point.value - step.point.value < tolerance else 0
        if stalls == 2 or (fresh and step.rule is rule):
            return Descent(step.rule, True)
        # L-BFGS needs the slope to have risen along the step.
        if not (step.point.gradient - point.gradient) @ (step.rule - rule) > 0:
            memory = None
        rule, point, budget, was_free = (
            step.rule,
            step.point,
            budget - max(step.evaluations, 1),
            free,
        )
    return Descent(rule, False)


def _line_search(
    objective: Callable[[Vector], Sloped],
    rule: Vector,
    point: Sloped,
    direction: Vector,
    box: Box,
    tolerance: float,
    budget: int,
) -> _Step:
    """A step, bent by the bounds, that meets the weak Wolfe conditions if any does."""
    best, slope = _Step(rule, point, 0), float(point.gradient @ direction)
    if not -np.inf < slope < 0:
        return best
    longest = 1 / np.abs(direction / box.units(rule)).max()
    low, high, length, count = 0.0, np.inf, min(1.0, longest), 0
    while count < budget:
        trial = box.clip(rule + length * direction)
        promised = float(point.gradient @ (trial - rule))
        if promised >= 0:
            high, length = length, (low + length) / 2
        else:
            reached, count = objective(trial), count + 1
            rise = reached.value - point.value
            if rise <= 1e-4 * promised and reached.value < best.point.value:
                best, low = _Step(trial, reached, 0), length
                if length >= longest or reached.gradient @ (trial - rule) >= 0.9 * promised:
                    break
                length = min(3 * length, longest) if high == np.inf else (low + high) / 2
            else:
                # The minimum of the parabola through both ends, kept well inside the bracket.
                share = 0.5 if low else np.clip(promised / (2 * (promised - rise)), 0.1, 0.5)
                high, length = length, low + share * (length - low)
        if not -slope * (high - low) > tolerance / 4:
            break
    return best._replace(evaluations=count)
