"""What the optimiser descends: the criterion over a set of draws, with slopes where it is flat.

The capped loss is flat wherever a draw has no unique stable solution, and it jumps to the cap where
a draw turns indeterminate. ``Steering`` gives both a slope, from the roots that decide the verdict.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from tinbergen.numerics.batching import map_chunks
from tinbergen.numerics.devices import current_devices
from tinbergen.numerics.status import Status
from tinbergen.numerics.stein import MARGIN
from tinbergen.policy.averages import risk_sensitive
from tinbergen.policy.design.cases import MOST_TRAINING, Case, Vector
from tinbergen.policy.design.criteria import ByCase, Criterion
from tinbergen.policy.design.slopes import Sloped, feedback, log_radius, slopes
from tinbergen.policy.scenario import Draw

_FEW_ON_CPU = 32
_LEAST_EMPHASIS = 1e-3


class Steering(NamedTuple):
    """How the losses are bent for the search. With both at zero they are the capped losses.

    Attributes:
        push: A failing draw costs this many caps more for each unit by which the log of the
            offending root is on the wrong side of zero.
        width: Within this distance of indeterminacy, in the log of that root, a draw's loss
            rises smoothly to the cap.
    """

    push: float = 0.0
    width: float = 0.0


class Visit(NamedTuple):
    """A rule with the true value of the criterion and the true risks there."""

    rule: Vector
    value: float
    risks: ByCase


def few_draws() -> int:
    """How many draws a rough look takes: as many as cost little more than one."""
    on_cpu = current_devices()[0].platform == "cpu"
    return max(_FEW_ON_CPU, len(current_devices())) if on_cpu else MOST_TRAINING


class Objective:
    """A criterion over fixed draws. It remembers the best rule that it has been asked about.

    Attributes:
        temperature: How far a maximum over cases is rounded off, in the criterion's units.
        walled: The cases whose draws are watched for indeterminacy.
        best: The best rule so far by the true criterion, whatever the steering was.
    """

    def __init__(
        self,
        names: Sequence[str],
        cases: Sequence[Case],
        draws: Sequence[Draw],
        criterion: Criterion,
        tau: float,
    ) -> None:
        self.positions = {name: at for at, name in enumerate(names)}
        self.cases, self.draws, self.criterion, self.tau = cases, draws, criterion, tau
        self.steering, self.temperature = Steering(), 1.0
        self.emphasis = np.full(len(cases), 1 / len(cases))
        self.walled: set[int] = set()
        self.best = Visit(np.full(len(names), np.nan), math.inf, np.full(len(cases), np.nan))
        self._rejected: deque[set[int]] = deque(maxlen=8)
        self._seen: dict[bytes, list[Any]] = {}

    def __call__(self, rule: Vector) -> Sloped:
        """The steered and smoothed criterion, and its gradient."""
        risks, gradients = self._risks(rule)
        value, weights = self.criterion.smooth(risks, self.temperature, self.emphasis)
        return Sloped(value, weights @ gradients)

    def level(self, rule: Vector) -> float:
        """The size of the losses at this rule, in the criterion's units."""
        return self.criterion.level(self._risks(rule)[0])

    def emphasise(self, rule: Vector) -> None:
        """Give each case its share in the smoothed maximum at this rule."""
        weights = self.criterion.smooth(self._risks(rule)[0], self.temperature, self.emphasis)[1]
        self.emphasis = np.maximum(weights * self.criterion.unit, _LEAST_EMPHASIS)

    def blocked(self) -> set[int]:
        """The cases in which the solver rejected a draw at one of the latest rules."""
        return set().union(*self._rejected)

    def _risks(self, rule: Vector) -> tuple[ByCase, np.ndarray]:
        """Each case's steered risk with its gradient; the true ones go to ``best``."""
        if rule.tobytes() not in self._seen:
            results = [self._map(slopes, at, rule) for at in range(len(self.cases))]
            self._seen = {**dict(list(self._seen.items())[-2:]), rule.tobytes(): results}
        true, steered, rejected = [], [], set()
        for at, result in enumerate(self._seen[rule.tobytes()]):
            loss = _capped(self.cases[at], result)
            true.append(risk_sensitive(loss.value, self.tau)[0])
            loss = self._steered(at, rule, loss, result)
            risk, probability = risk_sensitive(loss.value, self.tau)
            steered.append(Sloped(risk, probability @ loss.gradient))
            if (result.status == Status.REJECTED).any():
                rejected.add(at)
        self._rejected.append(rejected)
        if (value := float(self.criterion(np.array(true)))) < self.best.value:
            self.best = Visit(rule, value, np.array(true))
        return np.array([s.value for s in steered]), np.array([s.gradient for s in steered])

    def _steered(self, at: int, rule: Vector, loss: Sloped, result: Any) -> Sloped:
        (push, width), cap = self.steering, self.cases[at].ceiling
        value, gradient = loss.value.copy(), loss.gradient.copy()
        failed = result.status != Status.OK
        offending = []
        if width and at in self.walled:
            margin, change = log_radius(self._map(feedback, at, rule))
            margin = margin + math.log(MARGIN)
            near, room = np.clip(1 + margin / width, 0, 1), cap - value
            value += near**2 * room
            gradient += (2 * near * room / width)[:, None] * change - near[:, None] ** 2 * gradient
            offending.append(Sloped(margin[failed], change[failed]))
        if push and failed.any():
            offending.append(log_radius(jax.tree.map(lambda leaf: leaf[failed], result.transition)))
        for root in offending:
            value[failed] += push * cap * np.maximum(root.value, 0)
            gradient[failed] += push * cap * (root.value > 0)[:, None] * root.gradient
        return Sloped(value, gradient)

    def _map(self, function: Callable[[Any, Draw], Any], at: int, rule: Vector) -> Any:
        """Chunks of one size, so that few draws and all of them share their compiled code."""
        chunk = 1 << ((few_draws() - 1) // len(current_devices())).bit_length()
        shared = (self.cases[at].scenario, (self.positions, rule))
        return map_chunks(function, shared, self.draws[at], chunk=chunk)


def _capped(case: Case, result: Any) -> Sloped:
    loss = result.loss
    if case.on_variances is not None:
        loss = Sloped(
            result.variance.value @ case.on_variances, case.on_variances @ result.variance.gradient
        )
    counts = (result.status == Status.OK) & (loss.value < case.ceiling)
    return Sloped(np.where(counts, loss.value, case.ceiling), counts[:, None] * loss.gradient)
