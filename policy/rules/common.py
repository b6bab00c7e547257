"""A rule written once, in terms common to all models, and put in place of each model's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, printable, suggest
from tinbergen.base.expression import Call, Symbol, parse_expression, symbols
from tinbergen.inference.draws import Draws, Source
from tinbergen.inference.runs.store import Run, warn_if_unconverged
from tinbergen.models.edit import add_variables, renamed, replace_rule, spare_names
from tinbergen.models.forms import LinearForm, Scope, value_of
from tinbergen.models.model import Model
from tinbergen.models.needs import require, require_term
from tinbergen.models.specs import TERMS, PolicySpec
from tinbergen.policy.scenarios.base import TrustModel

Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

AVERAGE = "average_inflation"
COMMON_TERMS = (*TERMS, AVERAGE)
COMMON_LOSS = "inflation^2 + 0.5*gap^2 + 0.5*(rate - rate(-1))^2"
COMMON_RULE = f"rate = smoothing*rate(-1) + (1 - smoothing + on_inflation)*{AVERAGE} + on_gap*gap"
TAYLOR = immutabledict(smoothing=0.0, on_inflation=0.5, on_gap=0.5)

_COMMON_GRID = {
    "smoothing": (0.0, 0.25, 0.5, 0.75, 1.0),
    "on_inflation": (0.1, 0.25, 0.5, 1.0, 2.0),
    "on_gap": (0.0, 0.25, 0.5, 1.0, 1.5),
}
_EXAMPLE = "Write it as: rate = a*rate(-1) + b*inflation(+1) + c*gap"
_NOT_IN_A_VAR = (
    "a rule in common terms cannot be evaluated in a DSGE-VAR, whose scenarios move the "
    "coefficients of the rule that was imposed when it was estimated"
)
_NEEDS_OWN_RULE = (
    "Use the state-space run, or leave the model its own rule and vary that rule's coefficients."
)


@dataclass(frozen=True, eq=False, repr=False)
class RuledRun:
    """A run, or a calibrated model, whose rule has been replaced. ``with_rule`` makes it.

    Attributes:
        rule: The new rule as the user wrote it.
        draws: Their model has the new rule, a variable for each common term, and the loss.
    """

    rule: str
    draws: Draws

    @property
    def model(self) -> Model:
        """The model with the new rule."""
        return self.draws.model

    def check(self, scenarios: Sequence[str], policy_shock: bool) -> None:
        """Raise unless the model is trusted, without the shock of a rule that it no longer has."""
        place = Place(self.model.name)
        if any(name != TrustModel.name for name in scenarios):
            raise TinbergenError(_NOT_IN_A_VAR, _NEEDS_OWN_RULE, place)
        if policy_shock:
            cause = "the policy shock left with the model's own rule, so it cannot be kept"
            raise TinbergenError(cause, "Evaluate a rule in common terms without it.", place)

    def __repr__(self) -> str:
        return printable(f"{self.model.name} with {self.rule}")


def with_rule(
    runs: Sources,
    rule: str | None = None,
    coefficients: Mapping[str, float] | None = None,
    *,
    loss: str | None = None,
    model: Model | None = None,
) -> Any:
    """Put one rule, written in common terms, in place of each model's own rule and its shock.

    The terms are ``rate``, ``inflation``, ``average_inflation`` (over a year) and ``gap``,
    with lags such as ``rate(-1)`` and forecasts such as ``inflation(+4)``, which count the model's
    own periods. Every other name in the rule is one of its coefficients, even if a model uses that
    name too. In a rule with only numbers they become coefficients: ``on_gap``, ``on_rate_lag1``.

    Args:
        runs: A state-space run or a model; or a list or a dict of them.
        rule: By default ``rate = smoothing*rate(-1) + (1 - smoothing + on_inflation)*
            average_inflation + on_gap*gap``, with Taylor's (1993) rule as the baseline.
        coefficients: The baseline value of each coefficient.
        loss: A loss in common terms, or ``"own"`` for each model's declared loss and cap. By
            default ``inflation^2 + 0.5*gap^2 + 0.5*(rate - rate(-1))^2``.
        model: Needed if the model of a single run was written in Python.

    Returns:
        What ``rule_losses``, ``optimize_rule``, ``compare_rules`` and ``variance_frontier`` take
        in place of ``runs``, and ``project`` in place of a run or as its ``policy``.

    Example:
        >>> rule = "rate = a*inflation + b*gap"
        >>> ruled = tb.with_rule(tb.load_model("rudebusch"), rule, {"a": 1.5, "b": 0.5})
        >>> float(tb.best_rule(tb.rule_losses(ruled, {"b": [0.5, 1, 2]}))["b"])
        0.5
    """

    def ruled(each: Any) -> Any:
        if isinstance(each, list | tuple):
            return [ruled(item) for item in each]
        if isinstance(each, Mapping) and not isinstance(each, Run):
            return {name: ruled(item) for name, item in each.items()}
        if isinstance(each, RuledRun):
            cause = "the rule has been replaced already"
            raise TinbergenError(cause, "Pass the run itself.", Place(each.model.name))
        draws = Draws.of(each, model=model)
        if draws.is_run:
            warn_if_unconverged(draws.run)
        return under_common_rule(draws, rule, coefficients, loss)

    return ruled(runs)


def under_common_rule(
    draws: Draws, rule: str | None, coefficients: Mapping[str, float] | None, loss: str | None
) -> RuledRun:
    """``with_rule`` for one model."""
    if draws.is_dsge_var:
        raise TinbergenError(_NOT_IN_A_VAR, _NEEDS_OWN_RULE, Place(draws.model.name))
    if not draws.is_run:
        draws.model.check_values()
    if rule is None:
        form, baseline = read_common_rule(COMMON_RULE, {**TAYLOR, **(coefficients or {})})
    else:
        form, baseline = read_common_rule(rule, coefficients or {})
    if not baseline:
        raise TinbergenError("the rule responds to nothing", _EXAMPLE, Place("the rule", text=rule))

    # Whatever the model calls by the name of a term or a coefficient gets another name.
    names = spare_names(draws.model, [*COMMON_TERMS, *baseline])
    model = _replaced(renamed(draws.model, names), names, form, baseline, loss)
    arrays = {names.get(name, name): values for name, values in draws.drawn.items()}
    if rule is None:
        policy = replace(model.policy, grid=_COMMON_GRID, rules={"Taylor (1993)": TAYLOR})
        model = replace(model, policy=policy)
    elif has_only_numbers(rule):
        model = replace(model, policy=replace(model.policy, rules={"As written": baseline}))
    return RuledRun(form.text, replace(draws, model=model, arrays=arrays))


def read_common_rule(text: str, given: Mapping[str, float]) -> tuple[LinearForm, dict[str, float]]:
    """The form that the rule sets to zero, and its coefficients in the order of the text.

    If it has only numbers, each of them becomes a coefficient with that value.
    """
    place, sides = Place("the rule", text=text), text.strip().rstrip(";").split("=")
    if len(sides) != 2:
        raise TinbergenError("the rule is not one equation", _EXAMPLE, place)
    left, right = (parse_expression(side, place) for side in sides)
    used = [*symbols(left), *symbols(right)]
    names = list(dict.fromkeys(symbol.name for symbol in used if symbol.name not in COMMON_TERMS))
    for symbol in used:
        if symbol.shift and symbol.name in names:
            cause = f"'{symbol.name}' has a date and is not a common term"
            raise TinbergenError(cause, suggest(symbol.name, COMMON_TERMS), place)
    form = Scope(COMMON_TERMS, names, {}).linear(f"({sides[0]}) - ({sides[1]})", place)
    if not names:
        form, numbers = _with_coefficients(form)
        names, given = list(numbers), {**numbers, **given}
    for name, value in given.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise TinbergenError(f"the rule has {name} = {value}", "Give a finite number.")
        if name not in names:
            cause = f"the rule has no coefficient '{name}'"
            raise TinbergenError(cause, suggest(name, names), place)
    if missing := [name for name in names if name not in given]:
        raise TinbergenError(
            f"no value is given for {', '.join(missing)}",
            "Give each coefficient a baseline value (--baseline 'a=0.8, b=1.5'). The other names "
            f"that a rule may use are {', '.join(COMMON_TERMS)}.",
            place,
        )
    if "rate" not in form.names:
        raise TinbergenError("the rule does not set the rate", _EXAMPLE, place)
    return replace(form, text=text.strip()), {name: float(given[name]) for name in names}


def has_only_numbers(rule: str) -> bool:
    """Whether a rule that can be read names no coefficient."""
    sides = map(parse_expression, rule.strip().rstrip(";").split("="))
    return all(symbol.name in COMMON_TERMS for side in sides for symbol in symbols(side))


def _with_coefficients(form: LinearForm) -> tuple[LinearForm, dict[str, float]]:
    """With ``on_gap`` for the number on ``gap``, ``on_rate_lag1`` for that on ``rate(-1)``, ..."""
    terms, numbers = [], {}
    for dated, weight in form.terms:
        if dated != ("rate", 0):
            date = (
                f"_{'lag' if dated.shift < 0 else 'lead'}{abs(dated.shift)}" if dated.shift else ""
            )
            name = f"on_{dated.name}{date}"
            numbers[name], weight = -float(value_of(weight, {}, np)), Call("neg", (Symbol(name),))
        terms.append((dated, weight))
    return replace(form, terms=tuple(terms)), numbers


def _average_inflation(periods: int) -> str:
    lagged = (f"inflation(-{lag})" for lag in range(1, periods))
    return f"({' + '.join(['inflation', *lagged])})/{periods}"


def _replaced(
    model: Model,
    names: Mapping[str, str],
    rule: LinearForm,
    baseline: Mapping[str, float],
    loss: str | None,
) -> Model:
    """``model``, whose names leave room for them, with the common terms and the rule."""
    policy, own_loss = model.policy, loss == "own"
    text = require(model, "loss") if own_loss else loss or COMMON_LOSS
    in_loss = symbols(parse_expression(text, Place("the loss")))
    needed = {*rule.names, *(symbol.name for symbol in in_loss)}
    if AVERAGE in needed:
        needed.add("inflation")
    for term in TERMS:
        if term in needed:
            require_term(model, term)

    terms = {term: model.scope.linear(definition) for term, definition in policy.terms.items()}
    extended = add_variables(model, terms)
    if "inflation" in policy.terms:
        average = extended.scope.linear(_average_inflation(model.frequency.per_year))
        extended = add_variables(extended, {AVERAGE: average})
    ruled = replace_rule(extended, rule, baseline)
    if len(ruled.equations.names) != len(ruled.equations.variables):
        cause = "one rule cannot close a model with several instruments"
        fix = "Tag only the interest rate's equation as the rule."
        raise TinbergenError(cause, fix, Place(model.name))

    # In a loss, a name that a coefficient has taken still means what the model meant by it.
    kept = {old: Symbol(new) for old, new in names.items() if old not in COMMON_TERMS}
    declarations = PolicySpec(
        instrument=policy.instruments,
        policy_shock=policy.policy_shock,
        rule_parameters=tuple(baseline),
        baseline=baseline,
        loss=text,
        cap=policy.cap if own_loss else None,
        discount=policy.discount,
        terms={term: term for term in policy.terms},
    )
    shorthands = immutabledict({**model.shorthands, **kept})
    return replace(ruled, policy=declarations, shorthands=shorthands)
