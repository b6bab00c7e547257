"""Which equation of an undeclared model is the policy rule, judged by its form and its names."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tinbergen.models.equations import Dated
from tinbergen.models.model import Model

_AFFIX = r"(hat|til(de)?|log|ln|dev)?"
_RATE = re.compile(
    rf"{_AFFIX}(i+|r+|[ir](n|s|nom|cb|p|b)|nom[ir]|int(erest)?|ffr?|rff|(policy)?rate){_AFFIX}t?"
)
_RATE_LABEL = re.compile(r"nominal.*(interest|rate)|(policy|funds|short).*rate")
_INFLATION = re.compile(rf"{_AFFIX}(p+h?i+e?(?!b)|pinf|inf|dl?n?p|dl?cpi|p$).*")
_POLICY_SHOCK = re.compile(r"(e|eps(ilon)?|eta|u|z|res|shk)?(r+|i|m|mp|ms|mon\w*|nu|v|rn|rs|int)")
_MONEY = re.compile(r"(d|log|ln)?m(oney.*|growth.*|real)?")
_LEVEL = re.compile(r".+(ss|bar|star|steady)|ss.+")
_RULE_TAG = re.compile(r"\brule\b|taylor|monetary policy|reaction")

_LEAST_SCORE = 6  # The name of a rate with inflation beside it, as in Fisher's equation, scores 4.
_MANY = 6  # So many variables with no coefficients of their own suggest a budget constraint.
_NUDGE = 1e-3
_ROUNDING = 1e-9


class LikelyRule(NamedTuple):
    """An equation that looks like a policy rule.

    Attributes:
        row: Its position among the equations.
        responses: The weight on each variable in it, or in what is defined for its sake alone.
        coefficients: The parameters that move those weights, and nothing else in the model.
    """

    row: int
    instrument: str
    shock: str | None
    responses: Mapping[Dated, float]
    coefficients: tuple[str, ...]


class Reading:
    """A model's own equations at its calibration, each as weights on dated variables and shocks."""

    def __init__(self, model: Model) -> None:
        equations = model.equations
        steady_state, system = model.linearise_on_host()
        self.model = model
        self.steady_state = dict(zip(equations.variables, steady_state.tolist(), strict=True))
        self.weights: list[dict[Dated, float]] = []
        for row in range(len(equations.names) - len(equations.helpers)):
            weights: dict[Dated, float] = defaultdict(float)
            for shift, block in enumerate((system.lagged, system.current, system.led), start=-1):
                for column in np.flatnonzero(block[row]):
                    held = equations.held_by(equations.variables[column])
                    weights[Dated(held.name, held.shift + shift)] += float(block[row, column])
            for column in np.flatnonzero(equations.incidence.shock[row]):  # whatever its size
                weights[Dated(model.shocks[column], 0)] = 1.0
            self.weights.append(dict(weights))

        self.rows_of: dict[str, set[int]] = defaultdict(set)
        for row, weights in enumerate(self.weights):
            for dated in weights:
                self.rows_of[dated.name].add(row)

    def is_called(self, name: str, pattern: re.Pattern[str]) -> bool:
        """Whether a name has this form, whatever its case, underscores and numbering."""
        return bool(pattern.fullmatch(re.sub(r"[_\d]", "", name.lower())))

    def label(self, name: str) -> str:
        """The long name, in lower case."""
        return self.model.labels.get(name, "").lower()

    def is_inflation(self, name: str) -> bool:
        """Whether a variable is called so."""
        is_named = self.is_called(name, _INFLATION) or "inflation" in self.label(name)
        return is_named and name in self.model.variables

    def likely_rule(self) -> LikelyRule | None:
        """The best candidate that agrees with what is declared; none if there is no good one."""
        declared, names = self.model.policy.instruments, self.model.equations.names
        tagged = [row for row, name in enumerate(names) if name == "rule"]
        candidates = [
            self._as_rule(row, dated.name)
            for row in tagged or range(len(self.weights))
            for dated in self.weights[row]
            if dated.shift == 0 and dated.name in (declared or self.model.variables)
        ]
        best = max(candidates, key=self._score, default=None)
        return best if best and (tagged or self._score(best) >= _LEAST_SCORE) else None

    def _as_rule(self, row: int, instrument: str) -> LikelyRule:
        definitions = dict(self._definitions(row, instrument))
        processes = {at for at in definitions.values() if len(self._variables(at)) == 1}
        rows = [row, *(at for at in definitions.values() if at not in processes)]

        shocks = [name for name in self.model.shocks if self.rows_of[name] & {*rows, *processes}]
        # Of two with no telling name, the one behind a process may move the inflation target.
        shocks.sort(key=lambda name: row not in self.rows_of[name])
        shocks.sort(key=lambda name: not self.is_called(name, _POLICY_SHOCK))
        responses = {
            dated: weight
            for at in reversed(rows)
            for dated, weight in self.weights[at].items()
            if dated.name in self.model.variables
        }
        coefficients = tuple(
            name
            for name, moved in self._moved_rows.items()
            if moved and moved <= set(rows) and not self.is_called(name, _LEVEL)
        )
        return LikelyRule(row, instrument, next(iter(shocks), None), responses, coefficients)

    def _definitions(self, row: int, subject: str, depth: int = 2) -> Iterator[tuple[str, int]]:
        """The variables that only this equation uses, each with the equation that defines it."""
        for name in self._variables(row) - {subject} if depth else ():
            others = self.rows_of[name] - {row}
            if len(others) == 1 and Dated(name, 1) not in self.weights[at := min(others)]:
                yield name, at
                yield from self._definitions(at, name, depth - 1)

    def _variables(self, row: int) -> set[str]:
        return {dated.name for dated in self.weights[row]}.intersection(self.model.variables)

    def _score(self, rule: LikelyRule) -> float:
        """Points for each mark of a Taylor rule."""
        weights, instrument = self.weights[rule.row], rule.instrument
        current = weights[Dated(instrument, 0)]
        smoothing = -weights.get(Dated(instrument, -1), 0.0) / current
        others = [dated for dated in rule.responses if dated.name != instrument]
        to_inflation = -sum(weights.get(d, 0.0) for d in others if self.is_inflation(d.name))
        is_rate = self.is_called(instrument, _RATE) or _RATE_LABEL.search(self.label(instrument))
        has_money = any(self.is_called(dated.name, _MONEY) for dated in others)
        marks = [
            (3, _RULE_TAG.search(self.model.equations.names[rule.row].lower())),
            (3, is_rate),
            (1, any(self.is_inflation(dated.name) for dated in others)),
            (2, to_inflation / current > 1.02 - smoothing and to_inflation / current > 0),
            (2, rule.shock and self.is_called(rule.shock, _POLICY_SHOCK)),
            (1, rule.shock),
            (1, 0 < smoothing <= 1),
            (min(len(rule.coefficients), 3) / 2, True),
            (-4, Dated(instrument, 1) in weights or not others),
            (-2, self.is_inflation(instrument)),
            (-3, has_money and not rule.coefficients),  # as in the demand for money
            (-3, len(self._variables(rule.row)) > _MANY and len(rule.coefficients) < 2),
        ]
        return sum(points for points, is_there in marks if is_there)

    @cached_property
    def _moved_rows(self) -> dict[str, set[int]]:
        """The equations whose weights each parameter moves, if it leaves the steady state alone.

        Parameters that others were computed from are left out, since those would not follow.
        """
        model, values = self.model, self.model.parameters
        sources: Collection[str] = set().union(*model.derived.values())
        names = [
            name
            for name, value in values.items()
            if name.isidentifier() and np.isfinite(value) and name not in sources
        ]
        points = [values, *({**values, name: values[name] + _NUDGE} for name in names)]
        if model.equations.on_host:
            results = model.equations.on_host(points)
        else:
            results = (model.at(point).linearise_on_host() for point in points)

        levels, before = next(results)
        moved = {}
        for name, (new_levels, after) in zip(names, results, strict=True):
            if np.allclose(new_levels, levels, rtol=_ROUNDING, atol=_ROUNDING):
                changes = np.hstack(after.matrices[:3]) - np.hstack(before.matrices[:3])
                moved[name] = set(np.flatnonzero(np.abs(changes).max(axis=1) > 1e-14).tolist())
        return moved
