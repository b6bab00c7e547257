"""The rules that Monte Carlo error leaves as good as the best.

A worst regret is a maximum of differences, so its error comes from a bootstrap. That resamples
blocks of consecutive draws, the same for every rule and case, which allows for autocorrelation
and for what the cases have in common.
"""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tinbergen.inference.analyses.sensitivity import power_weights
from tinbergen.policy.recommendation.choice import Choice
from tinbergen.policy.recommendation.priors import log_prior_of
from tinbergen.policy.risk import Losses, capped, influence, risk
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.constrained import Descent, descend, fails
from tinbergen.policy.rules.search.diagnosis import RIDGE_COST
from tinbergen.policy.rules.search.margins import WithGradient
from tinbergen.policy.rules.search.relief import Relief

STANDARD_ERRORS = 2.0
"""A rule is told from another by so many errors of their difference, and by 0.1% of the loss."""

_BLOCKS, _REPLICATES = 32, 400
_COUNTS = np.vstack(  # how often each block is in each replicate; the first is the sample itself
    [
        np.ones(_BLOCKS),
        np.random.default_rng(0).multinomial(_BLOCKS, [1 / _BLOCKS] * _BLOCKS, _REPLICATES),
    ]
)
_BACK = 2  # places along a path, which halves the move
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
        digested: Relief | None = None,
        prior_power: float = 1.0,
    ) -> "Contest":
        """Differences from the leader rest on all the draws, or on those of ``digested``.

        The draws are weighted as if the priors were raised to ``prior_power``.
        """
        rules, risks, least = np.vstack([leader, rules]), [], []
        for case, (ledger, stride, cap) in enumerate(relief.cases):
            tilt = np.ones(ledger.count(stride))
            if prior_power != 1:
                tilt = len(tilt) * power_weights(log_prior_of(ledger.case)[::stride], prior_power)
            resampled = partial(_resampled, cap=cap, tau=ledger.design.tau, tilt=tilt)

            source, step, _ = (digested or relief).cases[case]
            rough = resampled(source.losses(rules, step))
            risks.append(rough - rough[:, :1] + resampled(ledger.losses(rules[:1], stride)))
            if relief.benchmarks is not None:
                least.append(resampled(ledger.losses(relief.benchmarks[[case]], stride)))

        criterion, table = relief.criterion, np.stack(risks, axis=-1)
        if least:
            criterion = criterion._replace(least=np.stack(least, axis=-1))
        values = criterion(table)
        values, excess = values[:, 1:], values[:, 1:] - values[:, :1]
        error, excess_error = values[1:].std(axis=0), excess[1:].std(axis=0)
        slight = RIDGE_COST * relief.magnitude(table[0, 0])
        margin = np.maximum(STANDARD_ERRORS * excess_error, slight)
        return cls(values[0], error, excess[0], excess_error, margin)


def _resampled(
    losses: Losses, cap: float, tau: float | None, tilt: np.ndarray
) -> Float[np.ndarray, "replicate rule"]:
    """The risks in each replicate, to first order. ``tilt`` weighs the draws, with a mean of 1."""
    terms = influence(capped(losses, cap), tau)
    terms = (terms - terms.mean(axis=1, keepdims=True)) * tilt / len(tilt)
    blocks, starts = np.unique(np.arange(len(tilt)) * _BLOCKS // len(tilt), return_index=True)
    return risk(losses, cap, tau) + _COUNTS[:, blocks] @ np.add.reduceat(terms, starts, axis=1).T


def find_ties(search: Choice, rivals: Rows) -> Rows:
    """The best rule, those of these rivals that tie with it, and the farthest ties found each way.

    Each coefficient in turn is moved up and down, with the others adapting, as far as the slopes at
    the best rule suggest that a tie reaches. Bisection on the digests finds how far it does, and
    the way back is taken until all the draws agree.
    """
    relief, best = search.relief(), search.best
    digested = search.digested(relief, best.rule)

    def are_tied(rules: Rows, on: Relief | None) -> np.ndarray:
        contest = Contest.of(relief, rules, best.rule, on)
        return contest.excess <= contest.margin

    paths = _ways_out(relief, digested, best)
    first, last = np.zeros(len(paths), int), np.array(list(map(len, paths)))
    while len(ways := np.flatnonzero(first < last)):
        middle = (first + last)[ways] // 2
        tried = np.array([paths[way][at] for way, at in zip(ways, middle, strict=True)])
        tied = are_tied(tried, digested)
        last[ways[tied]], first[ways[~tied]] = middle[tied], middle[~tied] + 1

    ties = [best.rule[None], rivals[are_tied(rivals, digested)]]
    paths = [path[at:] for path, at in zip(paths, first, strict=True)]
    while paths := [path for path in paths if len(path)]:
        tried = np.array([path[0] for path in paths])
        tied = are_tied(tried, None)
        ties.append(tried[tied])
        paths = [path[_BACK:] for path in compress(paths, ~tied)]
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


def _ways_out(relief: Relief, digested: Relief, best: Descent) -> list[Rows]:
    """For each coefficient and direction, the rules that look like ties, the farthest first."""
    rule, box = best.rule, relief.box
    if fails((risks := digested.risks(rule)).value):
        risks = replace(digested, has_edges=False).risks(rule)
    units, magnitude = box.units(rule), relief.magnitude(risks.value)
    curvature = np.eye(len(rule)) if best.curvature is None else best.curvature
    tangent = _Tangent(rule, digested.pieces(risks, magnitude), curvature / np.outer(units, units))
    error = digested.noise(rule)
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
