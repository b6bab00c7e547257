"""A search without slopes, for risks that failing draws make rough, and for far valleys.

Each round interpolates the risks of the rules tried so far with radial basis functions. It then
tries the rules that look best among those at several least distances from all tried ones (Regis
and Shoemaker, 2005, "Constrained global optimization of expensive black box functions using radial
basis functions"). Several questions share the rounds, so what is tried for one serves them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.design import Box
from tinbergen.policy.rules.search.relief import Relief

_MOST_ROUNDS, _PATIENCE = 10, 2  # a question is left after so many rounds with no gain
_GAIN = 2e-3  # relative to the mean risk
_GUESSES = 256  # of each kind
_NEIGHBOURS = 12  # for each coefficient, in the interpolation
_SHARE_END = 1.02


class Chart(NamedTuple):
    """Coordinates in which a step is a relative change, and the usual valleys are straight.

    They are about the log of a response, and minus that of one less a share such as smoothing.
    """

    box: Box

    @property
    def _is_share(self) -> np.ndarray:
        return (self.box.upper <= 1) & (self.box.scale > 0.5)

    def points(self, rules: np.ndarray) -> np.ndarray:
        """Where these rules lie."""
        of_share = -np.log(_SHARE_END - np.minimum(rules, 1))
        return np.where(self._is_share, of_share, np.arcsinh(4 * rules / self.box.scale))

    def rules(self, points: np.ndarray) -> np.ndarray:
        """The rules at these points, which may be out of bounds."""
        points = np.clip(points, -50, 50)
        share = _SHARE_END - np.exp(-points)
        return np.where(self._is_share, share, np.sinh(points) * self.box.scale / 4)

    def around(self, rule: Vector, distance: float) -> Rows:
        """Each coefficient moved up, and then each moved down."""
        steps = distance * np.eye(len(rule))
        moved = self.rules(self.points(rule) + np.vstack([steps, -steps]))
        return self.box.clip(np.where(np.vstack([steps, steps]) > 0, moved, rule))

    def scattered(self, count: int, usual: Vector, generator: np.random.Generator) -> Rows:
        """A Latin hypercube that overhangs the bounds, so that some rules lie on them.

        It keeps the signs of the usual rule. Many models are determinate too under a mirror image
        that cuts the rate as inflation rises, which nobody is asking about.
        """
        reach = 100 * np.maximum(self.box.scale, 1)
        ends = self.box.clip(np.array([-reach * (usual <= 0), reach * (usual >= 0)]))
        low, high = self.points(ends)
        shares = generator.permuted(np.tile(np.linspace(-0.1, 1.1, count), (len(low), 1)), axis=1)
        return np.clip(self.rules(low + shares.T * (high - low)), *ends)


class Question(NamedTuple):
    """A criterion to minimise. Each round tries one rule for each of the least ``distances``."""

    relief: Relief
    distances: Sequence[float]


def explore(questions: Sequence[Question], chart: Chart, starts: Rows, seed: int) -> Rows:
    """The best rule found for each question. Each needs a start within its box."""
    generator = np.random.default_rng([seed, 11])
    pool = np.unique(starts, axis=0)
    least, idle = np.full(len(questions), np.inf), np.zeros(len(questions), int)
    for rounds_left in reversed(range(_MOST_ROUNDS + 1)):
        chosen, grown = [], pool
        for at, (relief, distances) in enumerate(questions):
            risks = relief.table(pool)
            values = np.where(relief.box.holds(pool), relief.criterion(risks), np.inf)
            best = values.argmin()
            slight = _GAIN * relief.magnitude(risks[best])
            has_gained = values[best] < least[at] - slight
            least[at], idle[at] = values[best], 0 if has_gained else idle[at] + 1
            chosen.append(pool[best])
            if rounds_left and idle[at] < _PATIENCE:
                guesses, hopes = _guesses(relief, chart, pool, risks, values, generator)
                order = np.argsort(hopes)
                if at:  # only the first question is worth a try that promises nothing
                    order = order[hopes[order] < values[best] - slight]
                grown = _with_best_apart(chart, grown, guesses[order], distances)
        if len(grown) == len(pool):
            break
        pool = grown
    return np.array(chosen)


def _guesses(
    relief: Relief,
    chart: Chart,
    pool: Rows,
    risks: Float[np.ndarray, "rule case"],
    values: Float[np.ndarray, " rule"],
    generator: np.random.Generator,
) -> tuple[Rows, np.ndarray]:
    """Random rules near the best, and their interpolated criterion.

    It is the inverse of a risk that is interpolated, since that stays smooth as draws fail.
    """
    points, size = chart.points(pool), pool.shape[1]
    leaders = points[np.argsort(values)[: 2 * size + 2]]
    near = np.argsort(cdist(leaders[:1], points)[0])[: _NEIGHBOURS * (size + 1)]
    floor = np.abs(risks[values.argmin()]) / 10 + np.finfo(float).eps
    inverse = RBFInterpolator(
        points[near],
        floor / (floor + np.abs(risks[near])),
        kernel="multiquadric",
        epsilon=2.0,
        smoothing=1e-4,
    )

    def judged(guessed: np.ndarray) -> tuple[Rows, np.ndarray]:
        rules = relief.box.clip(chart.rules(guessed))
        inverses = np.clip(inverse(chart.points(rules)), 1e-6, 1)
        return rules, relief.criterion(floor / inverses - floor)

    def steps(shortest: float, longest: float, axes: np.ndarray) -> np.ndarray:
        lengths = np.geomspace(shortest, longest, _GUESSES)[:, None]
        return lengths * generator.normal(size=(_GUESSES, len(axes))) @ axes / np.sqrt(len(axes))

    anywhere, along_valley = steps(0.02, 1.5, np.eye(size)), steps(0.2, 3, leaders - leaders[0])
    rules, hopes = judged(leaders[0] + np.vstack([anywhere, along_valley]))
    closer, its_hopes = judged(chart.points(rules[hopes.argmin()]) + steps(0.01, 0.2, np.eye(size)))
    return np.vstack([rules, closer]), np.concatenate([hopes, its_hopes])


def _with_best_apart(chart: Chart, pool: Rows, ranked: Rows, distances: Sequence[float]) -> Rows:
    """The pool and, for each distance, the first of the ranked rules that is so far from it."""
    points = chart.points(ranked)
    gaps = cdist(points, chart.points(pool)).min(axis=1)
    for distance in distances:
        for first in np.flatnonzero(gaps >= distance)[:1]:
            pool = np.vstack([pool, ranked[first]])
            gaps = np.minimum(gaps, cdist(points, points[[first]])[:, 0])
    return pool
