"""The rules that Monte Carlo error leaves as good as the best.

A worst regret is a maximum of differences, so its error comes from a bootstrap. That resamples
blocks of consecutive draws, the same for every rule and case, which allows for autocorrelation
and for what the cases have in common.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.inference.analyses.sensitivity import power_weights
from tinbergen.policy.recommendation.priors import log_prior_of
from tinbergen.policy.risk import influence
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.constrained import Descent, descend, fails
from tinbergen.policy.rules.search.diagnosis import RIDGE_COST
from tinbergen.policy.rules.search.margins import WithGradient
from tinbergen.policy.rules.search.relief import Relief
from tinbergen.policy.rules.search.search import FIRST_DRAWS, STEP_DRAWS, Search

STANDARD_ERRORS = 2.0
"""A rule is told from another by so many errors of their difference, and by 0.1% of the loss."""

_BLOCKS, _REPLICATES = 32, 400
_MOVES = 0.64 / 2 ** np.arange(0, 6.5, 0.5)  # of a coefficient, relative to ``Box.units``


class Contest(NamedTuple):
    """A criterion for some rules, beside that of the rule to beat.

    Attributes:
        error: The Monte Carlo error of ``value``.
        excess: Over the rule to beat.
        margin: The least excess, either way, that tells the two apart.
    """

    value: Float[np.ndarray, " rule"]
    error: Float[np.ndarray, " rule"]
    excess: Float[np.ndarray, " rule"]
    excess_error: Float[np.ndarray, " rule"]
    margin: Float[np.ndarray, " rule"]

    @classmethod
    def of(
        cls,
        relief: Relief,
        rules: Rows,
        leader: Vector,
        most: int | None = None,
        prior_power: float = 1.0,
    ) -> "Contest":
        """With ``most``, differences from the leader rest on so many draws at most.

        They then rest on fewer still in a case that plainly decides for none of the rules. The
        draws are weighted as if the priors were raised to ``prior_power``.
        """
        counts = np.random.default_rng(0).multinomial(_BLOCKS, [1 / _BLOCKS] * _BLOCKS, _REPLICATES)
        counts = np.vstack([np.ones(_BLOCKS), counts])  # the first is the sample itself
        rules = np.vstack([leader, rules])

        def resampled(case: int, rules: Rows, stride: int) -> Float[np.ndarray, "replicate rule"]:
            ledger, cap = relief.ledgers[case], relief.caps[case]
            terms = influence(np.fmin(ledger.losses(rules, stride), cap), ledger.design.tau)
            terms = terms - terms.mean(axis=1, keepdims=True)
            weights = counts[:, np.arange(terms.shape[1]) * _BLOCKS // terms.shape[1]]
            if prior_power != 1:
                tilt = power_weights(log_prior_of(ledger.case)[::stride], prior_power)
                weights = weights * tilt * len(tilt)
            return ledger.risks(rules, stride, cap) + weights @ terms.T / terms.shape[1]

        slack = relief.slack(relief.table(rules[:1])[0])
        risks, least = [], []
        for case, (ledger, stride, _) in enumerate(relief.cases):
            for count in (FIRST_DRAWS, most) if most else (np.inf,):
                changes = resampled(case, rules, max(stride, ledger.stride_for(count)))
                changes -= changes[:, :1].copy()
                if (changes[0] + 3 * changes[1:].std(axis=0)).max() < slack[case]:
                    break
            risks.append(changes + resampled(case, rules[:1], stride))
            if relief.benchmarks is not None:
                least.append(resampled(case, relief.benchmarks[[case]], stride))

        criterion, table = relief.criterion, np.stack(risks, axis=-1)
        if least:
            criterion = criterion._replace(least=np.stack(least, axis=-1))
        values = criterion(table)
        values, excess = values[:, 1:], values[:, 1:] - values[:, :1]
        error, excess_error = values[1:].std(axis=0), excess[1:].std(axis=0)
        slight = RIDGE_COST * relief.magnitude(table[0, 0])
        margin = np.maximum(STANDARD_ERRORS * excess_error, slight)
        return cls(values[0], error, excess[0], excess_error, margin)


def race(relief: Relief, rules: Rows, leader: Vector) -> np.ndarray:
    """Whether each rule cannot be told to be worse than the leader. Plain losers drop out early."""
    alive = np.ones(len(rules), bool)
    for most, leeway in ((FIRST_DRAWS, 1.25), (STEP_DRAWS, 1.0)):
        if alive.any():
            contest = Contest.of(relief, rules[alive], leader, most)
            alive[alive] = contest.excess <= contest.margin * leeway
    return alive


def find_ties(search: Search, rivals: Rows) -> Rows:
    """The best rule, those of these rivals that tie with it, and the farthest ties found each way.

    Each coefficient in turn is moved up and down, with the others adapting, as far as the slopes at
    the best rule suggest that a tie reaches. Bisection on the draws finds how far it does.
    """
    relief, best = search.relief(), search.best
    ties = [best.rule[None], rivals[race(relief, rivals, best.rule)]]
    paths = _ways_out(relief, best)
    farthest: dict[int, Rows] = {}
    while ways := [way for way, path in enumerate(paths) if len(path)]:
        tried = np.array([paths[way][len(paths[way]) // 2] for way in ways])
        for way, rule, is_tied in zip(ways, tried, race(relief, tried, best.rule), strict=True):
            middle = len(paths[way]) // 2
            paths[way] = paths[way][:middle] if is_tied else paths[way][middle + 1 :]
            if is_tied:
                farthest[way] = rule[None]
    ties += farthest.values()
    rules = np.concatenate(ties)
    return rules[np.sort(np.unique(rules, axis=0, return_index=True)[1])]


class _Tangent(NamedTuple):
    """The pieces of the criterion near a rule, from their slopes and one curvature for all."""

    rule: Vector
    pieces: WithGradient
    hessian: np.ndarray

    def risks(self, rule: Vector) -> WithGradient:
        step, (value, gradient) = rule - self.rule, self.pieces
        bend = self.hessian @ step
        return WithGradient(value + gradient @ step + step @ bend / 2, gradient + bend)

    def margins(self, rule: Vector, case: int) -> WithGradient:
        raise AssertionError("no rule fails on a tangent")


def _ways_out(relief: Relief, best: Descent) -> list[Rows]:
    """For each coefficient and direction, the rules that look like ties, the farthest first."""
    rule, box = best.rule, relief.box
    if fails((risks := relief.risks(rule)).value):
        risks = replace(relief, has_edges=False).risks(rule)
    units, magnitude = box.units(rule), relief.magnitude(risks.value)
    curvature = np.eye(len(rule)) if best.curvature is None else best.curvature
    tangent = _Tangent(rule, relief.pieces(risks, magnitude), curvature / np.outer(units, units))
    error = relief.noise(rule)
    if relief.criterion.is_maximum:
        error = max(error, Contest.of(relief, rule[None], rule).error[0] / magnitude)
    highest = tangent.pieces.value.max() + max(STANDARD_ERRORS * error, RIDGE_COST)

    paths = []
    for direction in np.vstack([np.diag(units), -np.diag(units)]):
        path: list[Vector] = []
        for move in _MOVES[::-1]:
            start = box.clip(rule + move * direction)
            if (start == rule).all():
                break
            held = box.holding(start, direction != 0)
            here = Descent(start, tangent.risks(start), curvature=curvature)
            end = descend(tangent, lambda pieces: pieces, held, here, tolerance=1e-5, budget=10)
            if end.risks.value.max() > highest:
                break
            path.insert(0, end.rule)
        paths.append(np.array(path))
    return paths
