"""Declarations that a model lacks, proposed from its equations. They are guesses for the user."""

import math
import re
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from tinbergen.base.errors import TinbergenError
from tinbergen.models.declarations import for_estimation
from tinbergen.models.edit import follows_a_rule
from tinbergen.models.equations import Dated
from tinbergen.models.likely_rule import LikelyRule, Reading
from tinbergen.models.model import Model
from tinbergen.models.solved import solve

_GAP = re.compile(r"(log|ln)?((y|gdp|output|out)?gap|gapy|ytilde?|tilde?y)(hat)?t?")
_GAP_IN_A_RULE = re.compile(r"(x|yg|og)(hat)?t?")
_OUTPUT = re.compile(r"(log|ln|hat)?(y+|gdp|output)(hat)?t?")
_DISCOUNT = re.compile(r"[bc]?bet+a?")

_GROSS = (0.9, 1.25)  # a rate with such a steady state is one plus the rate
_IN_FRACTIONS = 0.05  # a rate's standard deviation, or its steady state, below this is no per cent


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
    return equation if equation.startswith("equation") else f"the equation '{equation}'"


def _discount(reading: Reading) -> Proposal:
    for name, value in reading.model.parameters.items():
        if reading.is_called(name, _DISCOUNT) and 0.9 <= value < 1:
            return Proposal(name)
    return Proposal(f"{0.96 ** (1 / reading.model.frequency.per_year):.3g}")


def _loss(model: Model, terms: dict[str, str]) -> Proposal:
    """Equal weights on inflation, the gap and changes in the rate."""
    rate = model.scope.linear(terms["rate"])
    lagged = re.sub(r"\b[A-Za-z_]\w*\b(?!\()", lambda m: _lag(m[0], rate.names), rate.text)
    squared = [terms[name] for name in ("inflation", "gap") if name in terms]
    squared.append(f"{rate.text} - {lagged if len(rate.names) == 1 else f'({lagged})'}")
    value = " + ".join(f"{text}^2" if text.isidentifier() else f"({text})^2" for text in squared)
    return Proposal(value, "The weights are a convention. They are yours to choose.")


def _lag(name: str, variables: tuple[str, ...]) -> str:
    return f"{name}(-1)" if name in variables else name


def _terms(reading: Reading, rule: LikelyRule) -> dict[str, Proposal]:
    """The rate and inflation in per cent a year, and the gap in per cent."""
    model, rate, inflation = reading.model, rule.instrument, _inflation(reading, rule)
    spread = _standard_deviations(model)
    rates = [rate, inflation] if inflation else [rate]
    levels = [reading.steady_state[name] for name in rates]
    is_gross = any(_GROSS[0] < level < _GROSS[1] for level in levels)
    sizes = [size for size in (spread.get(rate, 0), abs(levels[0])) if size > 0]
    is_small = bool(sizes) and max(sizes) < _IN_FRACTIONS
    # A steady state of one may also be one per cent, but then the rate moves by more than this.
    is_gross = is_gross and not spread.get(rate, 0) > 4 * _IN_FRACTIONS
    per_cent = 100 if is_gross or is_small else 1

    def scaled(text: str, factor: float, unit: str, remark: str = "") -> Proposal:
        if size := factor * spread.get(text, 0):
            remark += f"Check the scale: its standard deviation would be {size:.2g}% {unit}"
        if factor != 1:
            text = f"{factor:.4g}*{text}" if text.isidentifier() else f"{factor:.4g}*({text})"
        return Proposal(text, remark.strip() + "." if size else remark.strip())

    year = model.frequency.per_year
    ratio = _fisher_ratio(reading, rate, inflation) if inflation else None
    rate_is_annual = ratio is not None and math.isclose(ratio, year, rel_tol=0.1)
    inflation_is_annual = ratio is not None and math.isclose(ratio, 1 / year, rel_tol=0.1)
    terms = {"rate": scaled(rate, per_cent * (1 if rate_is_annual else year), "a year")}
    if inflation:
        factor = per_cent * (1 if inflation_is_annual else year)
        terms["inflation"] = scaled(inflation, factor, "a year")

    gap = _gap(reading, rule, rates)
    if activity := gap or _output(reading, rule):
        level = reading.steady_state[activity.partition(" ")[0]]
        factor = per_cent / level if is_gross and level > 0 else per_cent
        remark = "" if gap else "This is output, since no gap was found. "
        terms["gap"] = scaled(activity, factor, "", remark)
    return terms


def _standard_deviations(model: Model) -> dict[str, float]:
    """Of the variables that have one, if the model has a solution."""
    with suppress(TinbergenError):
        variances = solve(model, horizon=1)["variance"].to_series().dropna()
        return (variances**0.5).to_dict()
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
    """The ``k`` in a real rate ``rate - k*inflation(+1)``, in the first equation that has one."""
    for row in sorted(reading.rows_of[rate] - {but}):
        weights = reading.weights[row]
        on_rate, on_forecast = weights.get(Dated(rate, 0)), weights.get(Dated(inflation, 1))
        if on_rate and on_forecast and on_rate * on_forecast < 0:
            return -on_forecast / on_rate
    return None


def _gap(reading: Reading, rule: LikelyRule, rates: list[str]) -> str | None:
    """A variable that is called so, or else a difference between two outputs in the rule."""
    in_rule = {dated.name for dated in rule.responses}
    named = [
        name
        for name in reading.model.variables
        if "output gap" in reading.label(name)
        or reading.is_called(name, _GAP)
        or (reading.is_called(name, _GAP_IN_A_RULE) and name in in_rule)
    ]
    if named:
        return max(named, key=in_rule.__contains__)

    current = {d.name: w for d, w in rule.responses.items() if d.shift == 0 and d.name not in rates}
    for pair in combinations(current, 2):
        actual, potential = sorted(pair, key=len)
        are_outputs = reading.is_called(actual, _OUTPUT) and actual[0] in potential
        if are_outputs and math.isclose(current[actual], -current[potential]):
            return f"{actual} - {potential}"
    return None


def _output(reading: Reading, rule: LikelyRule) -> str | None:
    in_rule = {dated.name for dated in rule.responses}
    named = [name for name in reading.model.variables if reading.is_called(name, _OUTPUT)]
    return max(named, key=in_rule.__contains__, default=None)
