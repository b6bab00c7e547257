"""One policy over all draws: its central paths, its fans, and its path under given shocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tinbergen.inference.analyses.solutions import QUANTILES
from tinbergen.inference.draws import Batch, take
from tinbergen.numerics.bound import WEDGES
from tinbergen.numerics.extended_path import Central, Surprised, central_path
from tinbergen.numerics.status import Status
from tinbergen.policy.bound.paths import (
    AT_BOUND,
    MOST_WEDGES,
    MOST_WEDGES_AT_RANDOM,
    Ground,
    Sampling,
    follow,
    lengthened,
)
from tinbergen.policy.projection.outlook import Outlook, Point, Projection, outlook_at
from tinbergen.policy.projection.policies import is_discretion


class Expected(NamedTuple):
    """Each draw's path if no more shocks come; NaN if the policy has no equilibrium there.

    Attributes:
        levels: Of the outputs and, last, of the rate.
    """

    levels: Float[np.ndarray, "draw quarter output+1"]
    announced: Float[np.ndarray, "draw wedge"]
    critical_length: Int[np.ndarray, " draw"]
    status: Int[np.ndarray, " draw"]


class Fans(NamedTuple):
    """Summaries over all paths. A quantile is NaN once as many have failed as lie beyond it."""

    bands: Float[np.ndarray, "quantile quarter output"]
    at_bound: Float[np.ndarray, " quarter"]
    failed: Float[np.ndarray, " quarter"]


@dataclass(frozen=True, eq=False)
class Projector:
    """A projection and the draws at which to make it.

    Attributes:
        path: The announced levels of the instrument; it may have no columns.
        trend: What is to be added to the outputs.
        scales: The factor on each innovation.
    """

    projection: Projection
    points: Point
    path: Float[np.ndarray, "draw held"]
    trend: Float[np.ndarray, "draw #quarter output"] | float
    scales: Float[np.ndarray, "draw #quarter #shock"]

    @property
    def is_bounded(self) -> bool:
        """Whether there is a lower bound."""
        return bool(np.isfinite(self.points.bound).any())

    @property
    def wedges(self) -> int:
        """How many are tried first: enough for a spell after the announced path."""
        return WEDGES if self.path.shape[1] <= WEDGES // 2 else 2 * WEDGES

    @cached_property
    def outlook(self) -> Outlook:
        """At every draw."""
        return self._outlook(self.wedges, slice(None))

    @cached_property
    def expected(self) -> Expected:
        """The central paths."""

        def again(wedges: int, draws: np.ndarray) -> Expected:
            return self._expected(self._outlook(wedges, draws), draws)

        found = lengthened(
            self._expected(self.outlook, slice(None)), self.wedges, again, MOST_WEDGES
        )
        found.levels[..., :-1] += self.trend
        return found

    @property
    def has_path(self) -> Bool[np.ndarray, " draw"]:
        """Where there is one, even if the bound has left it no solution."""
        return np.asarray(self.outlook.has_equilibrium) & (self.expected.status != Status.SINGULAR)

    @property
    def departures(self) -> Float[np.ndarray, "draw held"]:
        """How far the path is from the rule's rate, in standard deviations of its forecast error.

        It is zero where no shock moves the rate.
        """
        outlook, held = self.outlook, self.path.shape[1]
        loading, direct, _ = map(np.asarray, outlook.economy)
        states = loading.shape[-1]
        responses = [direct[:, -states:] @ np.asarray(outlook.sizes)]
        for _ in range(held - 1):
            responses.append(loading[:, -states:] @ responses[-1])
        variances = np.sum(np.stack(responses, axis=1)[:, :, 0] ** 2, axis=-1).cumsum(axis=1)
        by_rule = np.maximum(outlook.rate[:, :held], self.points.bound[:, None])
        return np.abs(self.path - by_rule) / np.sqrt(np.where(variances > 0, variances, np.inf))

    def fans(self, sampling: Sampling) -> Fans:
        """Each round has all the draws, so the quantiles are the mean of the rounds' own."""
        rounds = [self._round(sampling, round_) for round_ in range(sampling.rounds)]
        bands, at_bound, failed = (np.mean(each, axis=0) for each in zip(*rounds, strict=True))
        tails = np.minimum(QUANTILES, np.subtract(1, QUANTILES)).round(12)
        bands[failed.round(12) >= tails[:, None]] = np.nan
        return Fans(bands, at_bound, failed)

    def under(self, shocks: Float[np.ndarray, "quarter shock"]) -> Surprised:
        """The first draw's path, in levels, if each quarter's shocks come as a surprise."""
        start = np.zeros((1, 1, self.outlook.spread.shape[1]))
        paths = self.follow(np.zeros((1, 1), int), start, shocks[None, None], MOST_WEDGES)
        found = Surprised(*(array[0] for array in paths))
        return found._replace(change=found.change + self.outlook.course[0])

    def follow(
        self, draws: np.ndarray, starts: np.ndarray, shocks: np.ndarray, most_wedges: int
    ) -> Surprised:
        """What these starts and shocks change, given by block and path as their ``draws`` are."""

        def ground(outlook: Outlook, draws: np.ndarray | slice) -> Ground:
            announced = np.zeros((len(outlook.status), WEDGES))
            if self.path.size:
                announced = self.expected.announced[draws]
            slack = np.asarray(outlook.rate) - self.points.bound[draws, None]
            return Ground(outlook.economy, slack, announced)

        def longer(wedges: int, draws: np.ndarray) -> Ground:
            return ground(self._outlook(wedges, draws), draws)

        return follow(ground(self.outlook, slice(None)), longer, draws, starts, shocks, most_wedges)

    def _outlook(self, wedges: int, draws: np.ndarray | slice) -> Outlook:
        bounded = self.is_bounded and is_discretion(self.projection.policy)
        given = (self.projection,), (take(self.points, draws),)
        outlook = Batch.of(outlook_at, *given, wedges=wedges, bounded=bounded).values
        for array in jax.tree.leaves((outlook.economy, outlook.course, outlook.rate)):
            array[~outlook.has_equilibrium] = np.nan
        return outlook

    def _expected(self, outlook: Outlook, draws: np.ndarray | slice) -> Expected:
        count, held = len(outlook.status), self.path.shape[1]
        if is_discretion(self.projection.policy) or not (held or self.is_bounded):
            none = np.zeros((count, WEDGES)), np.full(count, WEDGES + 1)
            return Expected(np.array(outlook.course), *none, np.array(outlook.status))
        slack = outlook.rate - self.points.bound[draws, None]
        slack[:, :held] = outlook.rate[:, :held] - self.path[draws]
        given = outlook.economy.loading, outlook.economy.news, slack
        central = Batch.of(_central, (float(held),), given, effort=None).values
        status = np.where(outlook.status == Status.OK, central.status, outlook.status)
        levels = np.add(outlook.course, central.change)
        return Expected(
            levels, np.asarray(central.announced), np.asarray(central.critical_length), status
        )

    def _round(self, sampling: Sampling, round_: int) -> Fans:
        outlook, draws, horizon = self.outlook, sampling.draws.ravel(), self.projection.horizon
        spread, sizes = np.asarray(outlook.spread), np.asarray(outlook.sizes)
        starts, shocks = sampling.randomness(round_, spread, sizes, horizon)
        shocks *= self.scales[sampling.draws]
        found = self.follow(sampling.draws, starts, shocks, MOST_WEDGES_AT_RANDOM)

        course = np.array(outlook.course)
        course[..., :-1] += self.trend
        has_path = self.has_path[draws]
        levels = (found.change + course[draws])[has_path]
        at_bound = levels[..., -1] <= self.points.bound[draws[has_path], None] + AT_BOUND
        failed = np.arange(horizon) >= np.where(has_path, found.sound, 0)[:, None]
        bands = np.quantile(levels[..., :-1], QUANTILES, axis=0)
        return Fans(bands, at_bound.mean(axis=0), failed.mean(axis=0))


def _central(held: Array, loading: Array, news: Array, slack: Array) -> Central:
    return central_path(loading, news, slack, held)
