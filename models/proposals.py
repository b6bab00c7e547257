"""Declarations that a model lacks, proposed from its equations. They are guesses for the user."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from tinbergen.base.errors import TinbergenError
from tinbergen.base.expression import symbols, unparse
from tinbergen.models.declarations import for_estimation
from tinbergen.models.edit import add_variables, follows_a_rule
from tinbergen.models.equations import Dated
from tinbergen.models.forms import LinearForm, value_of
from tinbergen.models.identities import Identities
from tinbergen.models.likely_rule import LikelyRule, Reading
from tinbergen.models.model import Model
from tinbergen.models.solved import solve
from tinbergen.models.specs import ReportSpec

_GAP = re.compile(r"(log|ln)?((y|gdp|output|out)?gap|gapy|ytilde?|tilde?y)(hat)?t?")
_SHORT_GAP = re.compile(r"(x|yg|og)(hat)?t?")
_OUTPUT = re.compile(r"(log|ln|hat)?(y+|gdp|output)(net|hat)?t?")
_DISCOUNT = re.compile(r"[bc]?bet+a?")

_ZERO = 1e-9
_GROSS = (0.9, 1.25)  # a rate with such a steady state is one plus the rate
_IN_FRACTIONS = 0.05  # a rate's standard deviation, or its steady state, below this is no per cent
_IN_PER_CENT = 4 * _IN_FRACTIONS  # and above this it is no fraction
_ANNUAL = (3.0, 25.0)  # a rate with such a steady state is in per cent a year
_STRANGE = 3.0  # a real rate whose weights miss the usual ones by this factor is not understood


class Proposal(NamedTuple):
    """The value of a declaration, and what the user should know before taking it."""

    value: str
    remark: str = ""


def propose(model: Model) -> tuple[LikelyRule | None, dict[str, Proposal]]:
    """The likely rule, and a value for each policy declaration that the equations suggest.

    What the model declares already is used, and the other proposals follow from it.
    """
    model = for_estimation(model)
    model = model.at(model.start)  # What is estimated need have no calibration.
    model.check_values()
    reading = Reading(model)
    rule = reading.likely_rule() if follows_a_rule(model) else None
    discount = {"discount": _discount(reading)}
    if rule is None:
        return None, discount

    place = _called(model.equations.names[rule.row])
    proposals = {"instrument": Proposal(rule.instrument, f"The rule seems to be {place}.")}
    if rule.shock:
        proposals["policy_shock"] = Proposal(rule.shock)
    if rule.coefficients:
        proposals["rule_parameters"] = Proposal(", ".join(rule.coefficients))

    terms = _terms(reading, rule)
    proposals |= {f"term {name}": proposal for name, proposal in terms.items()}
    texts = {name: proposal.value for name, proposal in terms.items()} | dict(model.policy.terms)
    if "inflation" in texts:
        proposals["loss"] = _loss(model, texts)
    return rule, proposals | discount


def _called(equation: str) -> str:
    return equation if equation.startswith("equation") else f"the equation '{equation.strip()}'"


def _discount(reading: Reading) -> Proposal:
    for name, value in reading.model.parameters.items():
        if reading.is_called(name, _DISCOUNT) and 0.9 <= value < 1:
            return Proposal(name)
    usual = 0.96 ** (1 / reading.model.frequency.per_year)
    return Proposal(f"{usual:.3g}", "No parameter looks like a discount factor. This is 4% a year.")


def _loss(model: Model, terms: dict[str, str]) -> Proposal:
    """Equal weights on inflation, the gap and changes in the rate."""
    forms = {name: model.scope.linear(text) for name, text in terms.items()}
    squared = [_written(forms[name]) for name in ("inflation", "gap") if name in forms]
    if rate := forms.get("rate"):
        lagged = _written(rate, lag=1)
        is_one_term = len(rate.terms) == 1 and not lagged.startswith("-")
        squared.append(f"{_written(rate)} - {lagged if is_one_term else f'({lagged})'}")
    value = " + ".join(f"{text}^2" if text.isidentifier() else f"({text})^2" for text in squared)
    return Proposal(value, "The weights are a convention. They are yours to choose.")


def _written(form: LinearForm, lag: int = 0) -> str:
    """A form without its constant, so many periods earlier."""
    parts = []
    for (name, shift), weight in form.terms:
        dated = name if shift == lag else f"{name}({shift - lag:+})"
        if any(symbols(weight)):
            parts.append(f"({unparse(weight)})*{dated}")
        else:
            parts.append(_times(float(value_of(weight, {}, np)), dated))
    return " + ".join(parts).replace("+ -", "- ")


def _times(factor: float, text: str) -> str:
    text = f"({text})" if " " in text and factor != 1 else text
    if abs(factor) == 1:
        return text if factor > 0 else f"-{text}"
    return f"{factor:.6g}*{text}"


def _terms(reading: Reading, rule: LikelyRule) -> dict[str, Proposal]:
    """The rate and inflation in per cent a year, and the gap in per cent."""
    model, rate, inflation = reading.model, rule.instrument, _inflation(reading, rule)
    rates = [rate, inflation] if inflation else [rate]
    gap = _gap(reading, rule, rates)
    activity = gap or _output(reading, rule)
    spread = _standard_deviations(model, [*rates, activity] if activity else rates)
    units = _Units.of(reading, rates, spread)

    def checked(value: str, size: float, unit: str, remark: str = "") -> Proposal:
        if size > 0:
            rounded = float(f"{size:.2g}")
            remark += f"Check the scale: its standard deviation would be {rounded:g}%{unit}."
        else:
            remark += "Check the scale: the model gives it no standard deviation to go by."
        return Proposal(value, remark)

    terms = {}
    for term, name, periods in zip(("rate", "inflation"), rates, units.periods, strict=False):
        if periods:
            size = units.per_cent * periods * spread.get(name, 0)
            text = units.quoted(name, periods, reading.steady_state[name])
            terms[term] = checked(text, size, " a year")
    if activity:
        level = reading.steady_state[activity.partition(" ")[0]]
        factor = units.per_cent / level if units.is_gross and level > 0 else units.per_cent
        size = factor * spread.get(activity, 0)
        sign = -1 if _falls_with_output(reading, activity) else 1
        remark = "" if gap else "This is output, since no gap was found. "
        terms["gap"] = checked(_times(sign * float(f"{factor:.4g}"), activity), size, "", remark)
    return terms


class _Units(NamedTuple):
    """How the model writes its rates.

    Attributes:
        per_cent: What turns a deviation into per cent: 100 for a fraction, or else 1.
        periods: What annualises the rate, and inflation. None if that cannot be told.
        is_gross: Whether a rate's steady state is one plus the rate.
        has_fraction_levels: Whether steady states are fractions. The shocks may still be of size
            one, so that the responses read as per cent.
    """

    per_cent: int
    periods: tuple[int | None, int]
    is_gross: bool
    has_fraction_levels: bool

    @classmethod
    def of(cls, reading: Reading, rates: list[str], spread: dict[str, float]) -> "_Units":
        """From the observed rate if there is one, and else from steady states and volatilities."""
        levels = [reading.steady_state[name] for name in rates]
        size = max(spread.get(name, 0) for name in rates)
        near_one = [_GROSS[0] < level < _GROSS[1] for level in levels]
        # One steady state near one may also be one per cent, but then the rate moves by more.
        is_gross = near_one == [True, True] or (any(near_one) and size < _IN_PER_CENT)
        has_fraction_levels = is_gross or any(_ZERO < x < _IN_FRACTIONS for x in levels)
        if has_fraction_levels:
            is_in_fractions = size < _IN_PER_CENT
        else:
            is_in_fractions = 0 < max(size, abs(levels[0])) < _IN_FRACTIONS

        observed = _as_observed(reading, rates[0])
        multiple, mean = observed or (1.0, levels[0])
        if multiple >= 90 or (observed and has_fraction_levels and _ZERO < mean < _GROSS[1]):
            is_in_fractions = True
        elif mean > _IN_PER_CENT and not _GROSS[0] < mean < _GROSS[1]:
            is_in_fractions = False
        per_cent = 100 if is_in_fractions else 1

        year = reading.model.frequency.per_year
        ratio = _fisher_ratio(reading, rates[0], rates[1]) if len(rates) == 2 else None
        periods: tuple[int | None, int] = year, year
        if ratio and not 1 / (_STRANGE * year) < ratio < _STRANGE * year:
            periods = None, year  # as when the variable is the logarithm of a net rate
        elif ratio and math.isclose(ratio, year, rel_tol=0.1):
            periods = 1, year
        elif ratio and math.isclose(ratio, 1 / year, rel_tol=0.1):
            periods = year, 1
        elif _ANNUAL[0] <= mean < _ANNUAL[1] and math.isclose(multiple, per_cent, rel_tol=0.1):
            periods = 1, 1
        return cls(per_cent, periods, is_gross, has_fraction_levels)

    def quoted(self, name: str, periods: int, level: float) -> str:
        """A rate in per cent a year, with a constant where its steady state is in other units."""
        if self.per_cent == 100 or not self.has_fraction_levels or abs(level) < _ZERO:
            return _times(self.per_cent * periods, name)
        steady = 100 * periods * (level - self.is_gross)
        text = _times(periods, f"{name} - {level:.6g}")
        return f"{text} + {steady:.3g}" if abs(steady) > _ZERO else text


def _as_observed(reading: Reading, rate: str) -> tuple[float, float] | None:
    """How many times the rate its observable is, and that one's steady state."""
    found = Identities(reading.model).nearest(LinearForm.of(rate), reading.model.observables)
    if found and found.is_exact:
        return 1 / found.factor, reading.steady_state[found.name]
    return None


def _standard_deviations(model: Model, texts: list[str]) -> dict[str, float]:
    """Of those linear forms that have one, if the model has a solution."""
    extended = add_variables(model, {text: model.scope.linear(text) for text in texts})
    with suppress(TinbergenError):
        solution = solve(replace(extended, variables=tuple(texts), report=ReportSpec()), horizon=1)
        return (solution["variance"].to_series().dropna() ** 0.5).round(12).to_dict()
    return {}


def _inflation(reading: Reading, rule: LikelyRule) -> str | None:
    """Best is one that the rule responds to, and whose forecast makes the real rate."""
    in_rule = {dated.name for dated in rule.responses}

    def merit(name: str) -> tuple[int, int]:
        makes_real_rate = _fisher_ratio(reading, rule.instrument, name, but=rule.row) is not None
        marks = 2 * reading.is_inflation(name) + (name in in_rule) + makes_real_rate
        return marks, len(reading.rows_of[name])

    others = [name for name in reading.model.variables if name != rule.instrument]
    best = max(others, key=merit, default=None)
    return best if best and merit(best)[0] >= 2 else None


def _fisher_ratio(reading: Reading, rate: str, inflation: str, but: int = -1) -> float | None:
    """The ``k`` in a real rate ``rate - k*inflation(+1)``; of several, the one nearest to 1."""
    ratios = []
    for row in reading.rows_of[rate] - {but}:
        weights = reading.weights[row]
        on_rate, on_forecast = weights.get(Dated(rate, 0)), weights.get(Dated(inflation, 1))
        if on_rate and on_forecast and on_rate * on_forecast < 0:
            ratios.append(-on_forecast / on_rate)
    return min(ratios, key=lambda ratio: abs(math.log(ratio)), default=None)


def _gap(reading: Reading, rule: LikelyRule, rates: list[str]) -> str | None:
    """A variable that is called so, or else what the rule responds to in output less another."""
    in_rule = {dated.name for dated in rule.responses}

    def is_beside_rates(name: str) -> bool:  # as in the rule or a Phillips curve
        return name in in_rule or all(reading.rows_of[name] & reading.rows_of[x] for x in rates)

    named = [
        name
        for name in reading.model.variables
        if "output gap" in reading.label(name)
        or reading.is_called(name, _GAP)
        or (reading.is_called(name, _SHORT_GAP) and is_beside_rates(name))
    ]
    if named:
        return max(named, key=in_rule.__contains__)

    current = {d.name: w for d, w in rule.responses.items() if d.shift == 0 and d.name not in rates}
    for actual, potential in permutations(sorted(current, key=len), 2):
        is_level = Dated(actual, -1) not in rule.responses or actual[0] in potential
        is_difference = math.isclose(current[actual], -current[potential])
        if reading.is_called(actual, _OUTPUT) and is_level and is_difference:
            return f"{actual} - {potential}"
    return None


def _falls_with_output(reading: Reading, gap: str) -> bool:
    """Whether a gap is defined as potential over actual output."""
    if reading.is_called(gap, _OUTPUT):
        return False
    for row in sorted(reading.rows_of.get(gap, ())):
        weights = reading.weights[row]
        outputs = [d for d in weights if d.name != gap and reading.is_called(d.name, _OUTPUT)]
        is_definition = all(d.shift == 0 and not reading.is_inflation(d.name) for d in weights)
        if is_definition and len(weights) == 3 and len(outputs) == 1:
            return weights[outputs[0]] * weights[Dated(gap, 0)] > 0
    return False


def _output(reading: Reading, rule: LikelyRule) -> str | None:
    in_rule = {dated.name for dated in rule.responses}
    named = [name for name in reading.model.variables if reading.is_called(name, _OUTPUT)]
    return max(named, key=in_rule.__contains__, default=None)
