"""What the optimiser descends: the criterion over a set of draws, with slopes where it is flat.

The capped loss is flat wherever a draw has no unique stable solution, and it jumps to the cap where
a draw turns indeterminate. ``Steering`` gives both a slope, from the roots that decide the verdict.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.runtime import current_devices
from tinbergen.numerics.status import Status
from tinbergen.policy.risk import risk_sensitive
from tinbergen.policy.rules.cases import MOST_TRAINING, Case, Vector
from tinbergen.policy.rules.criteria import ByCase, Criterion
from tinbergen.policy.rules.search.margins import instability, margins
from tinbergen.policy.rules.search.slopes import Sloped, Slopes, equations, slopes
from tinbergen.policy.scenarios.base import Draw

_FEW_ON_CPU = 32
_LEAST_EMPHASIS = 1e-3


class Steering(NamedTuple):
    """How the losses are bent for the search. With both at zero they are the capped losses.

    Attributes:
        push: Above the cap a loss goes on rising, towards ``1 + push`` caps. A failing draw costs
            that, and ``push`` caps more for each unit of the log of its offending root.
        width: Within this distance of indeterminacy, in the log of that root, a draw's loss
            rises smoothly to that of a failing one.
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
        self._rejections: list[tuple[int, Vector]] = []
        self._seen: dict[bytes, list[Slopes]] = {}

    def __call__(self, rule: Vector) -> Sloped:
        """The steered and smoothed criterion, and its gradient."""
        risks, gradients = self._risks(rule)
        value, weights = self.criterion.smooth(risks, self.temperature, self.emphasis)
        return Sloped(value, weights @ gradients)

    def level(self, rule: Vector) -> float:
        """The size of the losses at this rule, in the criterion's units."""
        return self.criterion.level(self._risks(rule)[0])

    def apart(self, attempt: Callable[[], object]) -> Visit:
        """The best rule that ``attempt`` visits. It does not replace ``best``."""
        best, self.best = self.best, self.best._replace(value=math.inf)
        attempt()
        best, self.best = self.best, best
        return best

    def emphasise(self, rule: Vector) -> None:
        """Give each case its share in the smoothed maximum at this rule."""
        weights = self.criterion.smooth(self._risks(rule)[0], self.temperature, self.emphasis)[1]
        self.emphasis = np.maximum(weights * self.criterion.unit, _LEAST_EMPHASIS)

    def blocked(self, rule: Vector, reach: Vector) -> set[int]:
        """The cases in which the solver has rejected a draw within this reach of the rule."""
        return {at for at, other in self._rejections if (np.abs(other - rule) <= reach).all()}

    def roughness(self, rule: Vector) -> float:
        """The largest share of a case's draws whose loss is finite and near or over the cap."""
        return max(
            float(np.mean(_uncapped(case, result).value > case.ceiling / 2))
            for case, result in zip(self.cases, self._slopes(rule), strict=True)
        )

    def _slopes(self, rule: Vector) -> list[Slopes]:
        """The latest few are kept, since a stage starts where the last one ended."""
        if (key := rule.tobytes()) not in self._seen:
            results = [self._map(slopes, at, rule) for at in range(len(self.cases))]
            self._seen = {**dict(list(self._seen.items())[-3:]), key: results}
        return self._seen[key]

    def _risks(self, rule: Vector) -> tuple[ByCase, np.ndarray]:
        """Each case's steered risk with its gradient; the true ones go to ``best``."""
        true, steered = [], []
        for at, result in enumerate(self._slopes(rule)):
            true.append(risk_sensitive(_capped(self.cases[at], result), self.tau)[0])
            loss = self._steered(at, rule, result)
            risk, probability = risk_sensitive(loss.value, self.tau)
            steered.append(Sloped(risk, probability @ loss.gradient))
            if (result.status == Status.REJECTED).any():
                self._rejections.append((at, rule))
        if (value := float(self.criterion(np.array(true)))) < self.best.value:
            self.best = Visit(rule, value, np.array(true))
        return np.array([s.value for s in steered]), np.array([s.gradient for s in steered])

    def _steered(self, at: int, rule: Vector, result: Slopes) -> Sloped:
        (push, width), case = self.steering, self.cases[at]
        cap, extra = case.ceiling, push * case.ceiling
        loss, valid = _uncapped(case, result), result.status == Status.OK
        ratio = np.where(valid, cap / np.maximum(loss.value, cap), 0.0)
        value = np.where(ratio == 1, loss.value, cap + extra * (1 - ratio))
        gradient = np.where(ratio == 1, 1.0, push * ratio**2)[:, None] * loss.gradient

        def penalise(draws: np.ndarray, margin: Sloped) -> None:
            value[draws] += extra * np.maximum(margin.value, 0)
            gradient[draws] += extra * (margin.value > 0)[:, None] * margin.gradient

        if width and at in self.walled:
            states = case.scenario.model.equations.incidence.states
            roots = margins(self._map(equations, at, rule), states)
            margin, change = roots.indeterminate
            near, room = np.clip(1 + margin / width, 0, 1), cap + extra - value
            value += near**2 * room
            gradient += (2 * near * room / width)[:, None] * change - near[:, None] ** 2 * gradient
            rejected = result.status == Status.REJECTED
            for each in roots:
                penalise(rejected, Sloped(*(part[rejected] for part in each)))
        if push and (explosive := result.status == Status.EXPLOSIVE).any():
            penalise(
                explosive, instability(Sloped(*(part[explosive] for part in result.transition)))
            )
        return Sloped(value, gradient)

    def _map(self, function: Callable[[Any, Draw], Any], at: int, rule: Vector) -> Any:
        """Chunks of one size, so that few draws and all of them share their compiled code."""
        chunk = 1 << ((few_draws() - 1) // len(current_devices())).bit_length()
        shared = (self.cases[at].scenario, (self.positions, rule))
        return map_chunks(function, shared, self.draws[at], chunk=chunk)


def _uncapped(case: Case, result: Slopes) -> Sloped:
    if case.on_variances is None:
        return result.loss
    variance, gradient = result.variance
    return Sloped(variance @ case.on_variances, case.on_variances @ gradient)


def _capped(case: Case, result: Slopes) -> np.ndarray:
    loss = np.where(result.status == Status.OK, _uncapped(case, result).value, np.inf)
    return np.minimum(loss, case.ceiling)
