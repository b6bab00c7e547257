"""A rule in one member of a test bed: its status, variances, loss and responses."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.numerics.status import Status
from tinbergen.policy.risk import risk, usual_cap
from tinbergen.policy.testbed.loop import Equilibrium, Loop
from tinbergen.policy.testbed.member import SMETS_WOUTERS, Member, Point
from tinbergen.policy.testbed.terms import REPORTED, Loss, Responses

DETERMINATE = "determinate"
MISSING_TERM = "missing_term"
"""The status of a rule that responds to a term which the model's rule lacks."""

HORIZON = 20


class Trial(NamedTuple):
    """What is undefined is NaN. Over draws the status is the commonest, and the rest are means.

    Attributes:
        share: Of the draws with a unique stable solution. The others count as the cap in the loss.
    """

    status: str
    share: float = 0.0
    loss: float = np.nan
    variance: Float[np.ndarray, " target"] = np.full(len(REPORTED), np.nan)
    responses: Float[np.ndarray, "target horizon"] = np.full((len(REPORTED), HORIZON), np.nan)


@dataclass(frozen=True, eq=False)
class Case:
    """A member with a loss."""

    member: Member
    loss: Loss

    @cached_property
    def loops(self) -> list[Loop | None]:
        """The reduced form at each point, whose outputs are the targets."""
        reduced = (point.reduced for point in self.member.points)
        return [loop and loop.watching(self.loss.targets) for loop in reduced]

    @cached_property
    def cap(self) -> float:
        """The most that one of several draws can lose. A single point has none."""
        if len(self.loops) == 1:
            return np.inf
        found = (self._at(*each, SMETS_WOUTERS) for each in self._points(whole=False))
        cap = usual_cap(np.array([trial.loss for trial in found]))
        return cap if cap > 0 else np.inf

    @cached_property
    def no_loss(self) -> str:
        """Why it has no loss under any rule, if so."""
        missing = sorted(self.loss.terms - self.member.terms)
        return self.member.no_variances or (f"it has no {missing[0]}" if missing else "")

    def trial(self, rule: Responses, *, whole: bool = False) -> Trial:
        """In the reduced form or, if ``whole`` or that leaves a doubt, by QZ in the whole model."""
        if rule[~self.member.admits].any():
            return Trial(MISSING_TERM)
        trials = [self._at(*each, rule) for each in self._points(whole=whole)]
        if len(trials) == 1:
            return trials[0]

        valid = [trial for trial in trials if trial.status == DETERMINATE]
        share = len(valid) / len(trials)
        if share <= 0.5:
            failures = Counter(trial.status for trial in trials if trial.status != DETERMINATE)
            return Trial(failures.most_common(1)[0][0], share)
        losses = np.array([trial.loss for trial in trials])
        loss = float(risk(losses, self.cap)) if np.isfinite(losses).any() else np.nan
        variance = np.mean([trial.variance for trial in valid], axis=0)
        responses = np.mean([trial.responses for trial in valid], axis=0)
        return Trial(DETERMINATE, share, loss, variance, responses)

    def solve(
        self, point: Point, loop: Loop | None, rule: Responses
    ) -> tuple[Status, Equilibrium | None]:
        """The status at one point, and the equilibrium of the targets."""
        if loop is not None:
            status, found, is_doubtful = loop.close(rule).solve()
            if not is_doubtful:
                return status, found
        status, law = point.whole.law(rule)
        if law is None:
            return status, None
        return status, law.watching(self.loss.targets).close(rule).solve().equilibrium

    def _points(self, *, whole: bool) -> list[tuple[Point, Loop | None]]:
        pairs = zip(self.member.points, self.loops, strict=True)
        return [(point, None if whole else loop) for point, loop in pairs]

    def _at(self, point: Point, loop: Loop | None, rule: Responses) -> Trial:
        status, found = self.solve(point, loop, rule)
        if found is None:
            return Trial((status or Status.UNDECIDED).label)
        trial = Trial(DETERMINATE, 1.0, responses=found.responses(HORIZON)[: len(REPORTED)])
        if self.member.no_variances:
            return trial
        covariance = found.covariance
        loss = np.nan if self.no_loss else self.loss.of(covariance)
        return trial._replace(loss=loss, variance=covariance.diagonal()[: len(REPORTED)].clip(0))
