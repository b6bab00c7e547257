"""A model as what a change of rule moves and sees, and its solution under any rule.

Let ``u`` be what a rule adds to the equations of a base rule. Given the solution under that one,
the model is exactly a backward part ``s``, a forward part ``f`` and outputs:

    (s, f) = motion w        w = (s(-1), E f(+1), e, u)
         z = outputs w
         u = sum_j (rule_j - base_j) regressors_j w
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.models.equations import Dated
from tinbergen.numerics.kernels.stein import MARGIN
from tinbergen.numerics.status import Status
from tinbergen.policy.rules.search.margins import Margins, WithGradient, model_margins
from tinbergen.policy.testbed.stable import (
    NEAR_UNIT,
    QUICK_DOUBLINGS,
    Matrix,
    double,
    lyapunov,
    moduli,
    solve,
    split_roots,
    stable_subspace,
    stein,
)
from tinbergen.policy.testbed.terms import TERMS, Responses, Target

_DOUBTFUL = (1 + 1e-7, 1 + 1e-4)
_TREND = 1e-6  # of a target's standard deviation: the most that it may drift in a quarter
_NEGLIGIBLE = 1e-4  # of the largest standard deviation


class Loop(NamedTuple):
    """The open loop. The last of the shocks ``e`` is the policy shock; the rest have variance one.

    Attributes:
        outputs: The common ``TERMS``, until ``watching`` chooses others.
        regressors: For each equation that holds the rule.
    """

    motion: Float[np.ndarray, "variable column"]
    outputs: Float[np.ndarray, "output column"]
    regressors: Float[np.ndarray, "equation regressor column"]
    base: Responses
    states: int

    def watching(self, targets: Sequence[Target]) -> "Loop":
        """With these as its outputs. A lag adds a state, and a lead a forward variable."""
        loop, rows = self, {Dated(term, 0): row for row, term in enumerate(TERMS)}
        for name, shift in (dated for target in targets for dated in target):
            step = 1 if shift > 0 else -1
            for reached in range(step, shift + step, step) if shift else ():
                if Dated(name, reached) not in rows:
                    rows[Dated(name, reached)] = len(loop.outputs)
                    loop = loop._shifting(rows[Dated(name, reached - step)], step)

        weights = np.zeros((len(targets), len(loop.outputs)))
        for row, target in enumerate(targets):
            weights[row, [rows[dated] for dated in target]] = list(target.values())
        return loop._replace(outputs=weights @ loop.outputs)

    def _shifting(self, output: int, step: int) -> "Loop":
        """With one more output: the given one, a quarter ago or ahead."""
        at = self.states if step < 0 else len(self.motion)
        motion = np.insert(self.motion, at, self.outputs[output], axis=0)
        motion, outputs, regressors = (
            np.insert(array, at, 0.0, axis=-1) for array in (motion, self.outputs, self.regressors)
        )
        outputs = np.vstack([outputs, np.arange(outputs.shape[1]) == at])
        return Loop(motion, outputs, regressors, self.base, self.states + (step < 0))

    def close(self, rule: Responses) -> "Closed":
        """Substitute ``u = feedback (s(-1), E f(+1), e)``. It is NaN if the rule leaves u open."""
        rest = self.motion.shape[1] - len(self.regressors)
        added = (rule - self.base) @ self.regressors
        gain = solve(np.eye(len(added)) - added[:, rest:], np.eye(len(added)))
        feedback = gain @ added[:, :rest]
        motion = self.motion[:, :rest] + self.motion[:, rest:] @ feedback
        outputs = self.outputs[:, :rest] + self.outputs[:, rest:] @ feedback
        return Closed(self, motion, outputs, feedback, gain)


class Closed(NamedTuple):
    """A loop under one rule. Shocks aside, ``s = E s(-1) + G f(+1)``, ``f = J s(-1) + F f(+1)``."""

    loop: Loop
    motion: Matrix
    outputs: Matrix
    feedback: Matrix
    gain: Matrix

    @property
    def blocks(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """E, G, J and F."""
        s, size = self.loop.states, len(self.motion)
        backward, forward = self.motion[:s], self.motion[s:]
        return backward[:, :s], backward[:, s:size], forward[:, :s], forward[:, s:size]

    def solve(self) -> "Verdict":
        """By doubling if that proves the solution unique and stable, and otherwise by QZ."""
        if not np.isfinite(self.motion).all():
            return Verdict(Status.UNDECIDED, None, is_doubtful=True)
        e, g, j, f = self.blocks
        if (doubled := double(e, g, j, f)) is not None:
            if doubled.is_only_candidate:
                found = Equilibrium.of(self, doubled.forecast)
                if found.largest_root < _DOUBTFUL[0]:
                    return Verdict(Status.OK, found, is_doubtful=False)
            fewest, most = _stable_counts(doubled.roots)
            if not fewest <= len(e) <= most:
                status = Status.INDETERMINATE if fewest > len(e) else Status.EXPLOSIVE
                return Verdict(status, None, is_doubtful=False)

        now = np.block([[e, np.zeros_like(g)], [-j, np.eye(len(f))]])
        ahead = np.block([[np.eye(len(e)), -g], [np.zeros_like(j), f]])
        status, forecast, roots = stable_subspace(now, ahead, len(e))
        fewest, most = _stable_counts(roots)
        near_boundary = fewest < most and fewest <= len(e) <= most
        is_counted = status in (Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE)
        solution = Equilibrium.of(self, forecast) if status is Status.OK else None
        return Verdict(status, solution, is_doubtful=near_boundary or not is_counted)

    def margins(self, slopes: Float[np.ndarray, "regressor coefficient"]) -> Margins:
        """How far it is from failing, with derivatives by the coefficients of the rule."""
        s, size, rest = self.loop.states, len(self.motion), self.motion.shape[1]
        regressors = slopes.T @ self.loop.regressors
        seen = regressors[..., :size] + regressors[..., rest:] @ self.feedback[:, :size]
        changes = np.einsum("ie,ecj->ijc", self.loop.motion[:, rest:] @ self.gain, seen)

        # The lagged, current and led coefficients of (s, f) - motion w = 0.
        value, gradient = np.zeros((3, size, size)), np.zeros((3, *changes.shape))
        value[1] = np.eye(size)
        for date, columns in ((0, slice(s)), (2, slice(s, size))):
            value[date][:, columns] = -self.motion[:, columns]
            gradient[date][:, columns] = -changes[:, columns]
        return model_margins(WithGradient(value[None], gradient[None]), np.arange(s))


class Verdict(NamedTuple):
    """What a rule leads to. It is doubtful if a slight error could change its status."""

    status: Status
    equilibrium: "Equilibrium | None"
    is_doubtful: bool


class Equilibrium(NamedTuple):
    """A closed loop with ``E f(+1) = X s``. Each matrix is a function of ``v = (s(-1), e)``.

    Attributes:
        forecast: X.
        states: s, which is ``[A, B] v``.
        outputs: z.
        stationary: ``states`` without the unit roots.
        moments: The covariance of the stationary part of v, with the policy shock off.
        drift: The variance of each output's trend from one quarter to the next.
        largest_root: Of A, if that had to be found; otherwise A is clearly stable.
    """

    closed: Closed
    forecast: Matrix
    states: Matrix
    outputs: Matrix
    stationary: Matrix
    moments: Matrix
    drift: Float[np.ndarray, " output"]
    largest_root: float

    @classmethod
    def of(cls, closed: Closed, forecast: Matrix) -> "Equilibrium":
        """``s = (I - G X)^-1 (E s(-1) + Q e)``, and from it the outputs and their moments."""
        s, size = closed.loop.states, len(closed.motion)
        rows = np.concatenate([closed.motion[:s], closed.outputs])
        direct, on_forward = np.concatenate([rows[:, :s], rows[:, size:]], axis=1), rows[:, s:size]
        expected = solve(np.eye(size - s) - forecast @ on_forward[:s], forecast @ direct[:s])
        solved = direct + on_forward @ expected
        states, outputs = solved[:s], solved[s:]

        transition, impact = states[:, :s].copy(), states[:, s:-1]
        with np.errstate(all="ignore"):
            covariance = lyapunov(transition, impact @ impact.T, QUICK_DOUBLINGS)
        stationary, drift, largest_root = states, np.zeros(len(outputs)), 0.0
        if covariance is None:
            inside, trends = split_roots(transition, NEAR_UNIT)
            largest_root = moduli(trends.transition).max(initial=0.0)
            stationary, pushed = inside.right @ (inside.left @ states), inside.left @ impact
            if (inner := lyapunov(inside.transition, pushed @ pushed.T)) is not None:
                covariance = inside.right @ inner @ inside.right.T
            if largest_root < MARGIN:
                drift = _drift(
                    trends.transition, trends.left @ impact, outputs[:, :s] @ trends.right
                )

        moments = np.eye(solved.shape[1])
        moments[:s, :s], moments[-1, -1] = np.nan if covariance is None else covariance, 0.0
        return cls(closed, forecast, states, outputs, stationary, moments, drift, largest_root)

    @property
    def covariance(self) -> Float[np.ndarray, "output output"]:
        """With the policy shock off; NaN for an output that has a unit root."""
        covariance = self.outputs @ self.moments @ self.outputs.T
        if self.drift.any():
            variances = covariance.diagonal()
            size = variances + _NEGLIGIBLE**2 * variances.max()
            trending = self.drift > _TREND**2 * size
            covariance[trending] = covariance[:, trending] = np.nan
        return covariance

    def responses(self, horizon: int) -> Float[np.ndarray, "output horizon"]:
        """To a policy shock of one."""
        s = len(self.states)
        transition, state = self.states[:, :s].copy(), self.states[:, -1]
        path = np.empty((horizon - 1, s))
        for quarter in range(horizon - 1):
            path[quarter], state = state, transition.dot(state)
        return np.concatenate([self.outputs[:, -1:], self.outputs[:, :s] @ path.T], axis=1)

    def gradient(self, weights: Float[np.ndarray, "output output"]) -> Responses:
        """Of ``E z' W z`` by the rule, in one pass backwards through the solution.

        With ``z = Z v``, ``s = S v``, ``E f(+1) = Y v`` and ``V = E v v'``, the adjoints are
        ``Z* = 2 W Z V`` and, from ``L = A' L A + C' W C``, ``S* = 2 L S V + X' Y*``. Those of
        ``Y = X S`` and ``X = J + F X A`` then meet in one Stein equation.
        """
        closed, loop, forecast = self.closed, self.closed.loop, self.forecast
        s, size, rest = loop.states, len(closed.motion), closed.motion.shape[1]
        _, g, _, f = closed.blocks
        transition, loading = self.stationary[:, :s], self.outputs[:, :s]

        value = lyapunov(transition.T, loading.T @ weights @ loading)
        if value is None:
            return np.zeros_like(loop.base)
        by_outputs = 2 * weights @ self.outputs @ self.moments
        by_states = 2 * value @ self.stationary @ self.moments
        feedback = (np.eye(size - s) - forecast @ g).T
        by_expected = solve(feedback, g.T @ by_states + closed.outputs[:, s:size].T @ by_outputs)
        anticipation = solve(feedback, f.T)
        by_forecast = stein(anticipation, transition.T, by_expected @ self.stationary.T)
        if by_forecast is None:
            return np.zeros_like(loop.base)
        by_forward = np.hstack([by_forecast, np.zeros((size - s, rest - size))])
        by_states += forecast.T @ (by_expected + anticipation @ by_forward)

        by_motion = np.vstack([by_states, by_forward])
        by_input = loop.motion[:, rest:].T @ by_motion + loop.outputs[:, rest:].T @ by_outputs
        by_added = closed.gain.T @ by_input
        expected = by_added @ (forecast @ self.states).T
        by_column = np.hstack([by_added[:, :s], expected, by_added[:, s:]])
        by_column = np.hstack([by_column, by_column @ closed.feedback.T])
        return np.einsum("ejc,ec->j", loop.regressors, by_column)


def _stable_counts(roots: Float[np.ndarray, " root"]) -> tuple[int, int]:
    """The fewest and the most that may be stable in the whole model."""
    return int((roots < _DOUBTFUL[0]).sum()), int((roots < _DOUBTFUL[1]).sum())


def _drift(transition: Matrix, impact: Matrix, loading: Matrix) -> Float[np.ndarray, " output"]:
    """The squared responses of the trends. If the first n of n trends are zero, so are all."""
    total = np.zeros(len(loading))
    for _ in transition:
        total += ((loading @ impact) ** 2).sum(axis=1)
        impact = transition @ impact
    return total
