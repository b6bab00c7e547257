"""The losses of every rule that has been tried in one case, and the slopes that follow from them.

A *stride* of k stands for every k-th draw. Strides are powers of two, so a closer look at a rule
adds to the draws that it has met already, and no rule meets a draw twice.

Slopes are differences between rules on common draws. Where draws fail or reach the cap, the exact
derivative is no guide: it misses the draws that jump to the cap, and the few that are about to
reach it outweigh all the others. There the differences are wide enough to count those draws, as in
implicit filtering (Kelley, 1999, "Iterative Methods for Optimization", chapter 7).
"""

from collections import defaultdict
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from tinbergen.inference.draws import take
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome
from tinbergen.policy.risk import influence, monte_carlo_error, risk
from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.design import Case, Design
from tinbergen.policy.rules.search.margins import WithGradient, draw_margins

_NARROW = 1e-6  # widths and distances are relative to ``Box.units``
_WIDTHS = (0.01, 0.12)
_NEIGHBOURS = 0.25
_CHANGE = 0.08  # a wide difference aims to change the risk by this share
_FEWEST = 64  # draws for a wide difference, which otherwise takes a quarter of those of a level


class Slope(NamedTuple):
    """The gradient of the risk at a rule.

    Attributes:
        noise: The Monte Carlo error of a wide difference; zero where the risk is smooth.
        reach: How far from the rule it holds.
    """

    rule: Vector
    stride: int
    cap: float
    gradient: Vector
    noise: float
    reach: Vector

    def holds(self, rule: Vector, stride: int, cap: float) -> bool:
        """Whether it serves for this rule too."""
        is_near = (np.abs(rule - self.rule) <= self.reach).all()
        return bool(is_near) and (stride, cap) == (self.stride, self.cap)


class _Entry(NamedTuple):
    rule: Vector
    stride: int
    outcome: Outcome


class Ledger:
    """One case of a design, on its training draws."""

    def __init__(self, design: Design, case: Case) -> None:
        self.design, self.case = design, case
        self.last_slope: Slope | None = None
        self._entries: dict[bytes, _Entry] = {}
        self._widths = np.full(len(design.baseline), _WIDTHS[1] / 2)

    def count(self, stride: int) -> int:
        """How many draws that is."""
        return -(-self.case.training.size // stride)

    def stride_for(self, count: float) -> int:
        """The longest stride that leaves about so many draws."""
        return 1 << int(np.log2(max(1.05 * self.case.training.size / count, 1)))

    def tried(self, stride: int) -> Rows:
        """The rules that have met all of these draws."""
        return np.array([each.rule for each in self._entries.values() if each.stride <= stride])

    @property
    def has_met_indeterminacy(self) -> bool:
        """Whether any rule has, at any draw."""
        statuses = (each.outcome.status for each in self._entries.values())
        return any((status == Status.INDETERMINATE).any() for status in statuses)

    def outcomes(self, rules: Rows, stride: int) -> Outcome:
        """Along [rule, draw]. The loss and the variances are NaN where a draw fails."""
        rows = [take(outcome, np.s_[::step]) for outcome, step in self._met(rules, stride)]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)

    def losses(self, rules: Rows, stride: int) -> Float[np.ndarray, "rule draw"]:
        """Before the cap."""
        return np.array([outcome.loss[::step] for outcome, step in self._met(rules, stride)])

    def risks(self, rules: Rows, stride: int, cap: float) -> Float[np.ndarray, " rule"]:
        """Under this cap."""
        return risk(self.losses(rules, stride), cap, self.design.tau)

    def heights(self, rules: Rows, stride: int, cap: float) -> Float[np.ndarray, " rule"]:
        """The risks, except that they go on rising where every draw is over the cap."""
        least = np.fmin.reduce(self.losses(rules, stride), axis=1)
        return self.risks(rules, stride, cap) + cap * np.log(np.fmax(least / cap, 1))

    def error(self, rule: Vector, rival: Vector | None, stride: int, cap: float) -> float:
        """The Monte Carlo error of a rule's risk, or of its difference from a rival's."""
        rules = np.array([rule] if rival is None else [rule, rival])
        terms = influence(np.fmin(self.losses(rules, stride), cap), self.design.tau)
        return float(monte_carlo_error(terms[0] - terms[1:].sum(axis=0)))

    def fails(self, rules: Rows, stride: int) -> np.ndarray:
        """Whether most draws have no unique stable solution."""
        return np.isnan(self.losses(rules, stride)).mean(axis=1) > 0.5

    def margins(self, rule: Vector) -> WithGradient:
        """Of the roots that decide. Those of the middle draw must stand for all."""
        draws = self.case.training
        middle = {name: values[draws.size // 2] for name, values in draws.parameters.items()}
        return draw_margins(self.case.scenario.model, middle, self.design.candidates.by_name(rule))

    def slope(self, rule: Vector, stride: int, cap: float) -> Slope:
        """The gradient of ``heights``."""
        last = self.last_slope
        if last and last.holds(rule, stride, cap):
            return last
        differences = self._wide if self.is_rough(rule, cap) else self._narrow
        self.last_slope = differences(rule, stride, cap)
        return self.last_slope

    def is_rough(self, rule: Vector, cap: float) -> bool:
        """Whether some draws reach the cap and others do not, under this rule or one near it."""
        reach = _NEIGHBOURS * self.design.box.units(rule)
        entries = list(self._entries.values())
        rules = np.reshape([each.rule for each in entries], (-1, len(rule)))
        near = compress(entries, (abs(rules - rule) <= reach).all(axis=1))
        return any(0 < np.mean(each.outcome.loss < cap) < 1 for each in near)

    def _narrow(self, rule: Vector, stride: int, cap: float) -> Slope:
        """Over draws, one side is exact enough, unless it lies beyond a bound or an edge."""
        above, below = self._sides(rule, _NARROW)
        if self.case.training.size > 1:
            has_room = (np.diagonal(above) > rule) & ~self.fails(above, stride)
            below[has_room] = rule
        gradient, _ = self._differences(rule, above, below, stride, cap)
        return Slope(rule, stride, cap, gradient, 0.0, np.zeros_like(rule))

    def _wide(self, rule: Vector, stride: int, cap: float) -> Slope:
        fewer = max(stride, min(4 * stride, self.stride_for(_FEWEST)))
        above, below = self._sides(rule, self._widths)
        gradient, change = self._differences(rule, above, below, fewer, cap)
        if fewer == 1:  # if the same draws reach the cap under every rule, the rest are smooth
            is_under_cap = self.losses(np.vstack([rule, above, below]), 1) < cap
            if (is_under_cap == is_under_cap[0]).all():
                return self._narrow(rule, stride, cap)
        noise = max(self.error(*pair, fewer, cap) for pair in zip(above, below, strict=True)) / 2
        reach = self._widths * self.design.box.units(rule) / 2
        self._widths = np.clip(self._widths * np.sqrt(_CHANGE / np.fmax(change, 1e-9)), *_WIDTHS)
        return Slope(rule, stride, cap, gradient, noise * np.sqrt(stride / fewer), reach)

    def _sides(self, rule: Vector, widths: Vector | float) -> tuple[Rows, Rows]:
        """Row j has coefficient j raised, or lowered."""
        box = self.design.box
        steps = np.diag(widths * box.units(rule))
        return box.clip(rule + steps), box.clip(rule - steps)

    def _differences(
        self, rule: Vector, above: Rows, below: Rows, stride: int, cap: float
    ) -> tuple[Vector, Vector]:
        """The gradient, and the larger change in the risk on either side as a share of it."""
        sides = np.vstack([above, below])
        sides[self.fails(sides, stride)] = rule
        heights = self.heights(np.vstack([sides, rule]), stride, cap)
        changes = (heights[:-1] - heights[-1]).reshape(2, -1)
        spans = np.diagonal(np.subtract(*np.split(sides, 2)))
        gradient = (changes[0] - changes[1]) / np.where(spans > 0, spans, np.inf)
        return gradient, np.abs(changes).max(axis=0) / (abs(heights[-1]) or 1.0)

    def _met(self, rules: Rows, stride: int) -> list[tuple[Outcome, int]]:
        """All that each rule has met, once that includes this stride, and the step through it."""
        lacking: dict[int, dict[bytes, Vector]] = defaultdict(dict)
        for rule in rules:
            entry = self._entries.get(rule.tobytes())
            if entry is None or entry.stride > stride:
                lacking[entry.stride if entry else 0][rule.tobytes()] = rule
        for known, group in lacking.items():
            self._evaluate(np.array(list(group.values())), stride, known)

        entries = (self._entries[rule.tobytes()] for rule in rules)
        return [(each.outcome, stride // each.stride) for each in entries]

    def _evaluate(self, rules: Rows, stride: int, known: int) -> None:
        """These rules have met the draws of the stride ``known``, or none if that is 0."""
        positions = np.arange(0, self.case.training.size, stride)
        is_new = positions % known > 0 if known else positions >= 0
        found = self.design.outcomes(self.case, rules, self.case.training.take(positions[is_new]))

        def merged(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            whole = np.empty((len(positions), *new.shape[1:]), new.dtype)
            whole[~is_new], whole[is_new] = old, new
            return whole

        for row, rule in enumerate(rules):
            outcome = jax.tree.map(itemgetter(row), found)
            if known:
                outcome = jax.tree.map(merged, self._entries[rule.tobytes()].outcome, outcome)
            self._entries[rule.tobytes()] = _Entry(rule, stride, outcome)
