"""A rule written once, in terms common to all models, and put in place of each model's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.base.expression import Symbol, parse_expression, symbols
from tinbergen.inference.runs.store import Run, check_run, run_draws, run_model
from tinbergen.models.edit import add_variables, replace_rule
from tinbergen.models.forms import LinearForm, Scope
from tinbergen.models.model import Model
from tinbergen.models.policy_spec import TERMS, PolicySpec, require
from tinbergen.models.renaming import renamed, spare_names
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel, declared_loss
from tinbergen.policy.scenarios.choice import is_dsge_var

AVERAGE = "average_inflation"
COMMON_TERMS = (*TERMS, AVERAGE)
COMMON_LOSS = "inflation^2 + 0.5*gap^2 + 0.5*(rate - rate(-1))^2"
COMMON_RULE = f"rate = smoothing*rate(-1) + (1 - smoothing + on_inflation)*{AVERAGE} + on_gap*gap"
TAYLOR = immutabledict(smoothing=0.0, on_inflation=0.5, on_gap=0.5)

_AVERAGE = "(inflation + inflation(-1) + inflation(-2) + inflation(-3))/4"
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
        model: Has the new rule, a variable for each common term, and the loss to be used.
        rule: The new rule as the user wrote it.
        run: Where the draws come from; none for a calibration.
        names: What the model's own parameters are now called, where the rule took their names.
    """

    model: Model
    rule: str
    run: Run | None
    names: Mapping[str, str]

    def evaluation(
        self,
        scenarios: Sequence[str] | None,
        *,
        draws: int | None,
        policy_shock: bool,
        loss: str | None,
    ) -> Evaluation:
        """The one scenario that a rule in common terms admits, over the run's draws."""
        model, place = self.model, Place(self.model.name)
        if any(name != TrustModel.name for name in scenarios or ()):
            raise TinbergenError(_NOT_IN_A_VAR, _NEEDS_OWN_RULE, place)
        if policy_shock:
            cause = "the policy shock left with the model's own rule, so it cannot be kept"
            raise TinbergenError(cause, "Evaluate a rule in common terms without it.", place)
        if self.run is None:
            values = {name: np.array([value]) for name, value in model.parameters.items()}
        else:
            values = {self.names.get(k, k): v for k, v in run_draws(self.run, draws).items()}
        own = set(model.parameter_names) - set(model.policy.rule_parameters)
        # With no policy shock declared there is none to switch off: it left with the old rule.
        trusted = TrustModel.of(model, declared_loss(model, loss), not model.policy.policy_shock)
        return Evaluation(trusted, Draw({k: v for k, v in values.items() if k in own}, {}))

    def __repr__(self) -> str:
        return f"{self.model.name} with {self.rule}"


def with_rule(
    runs: Any,
    rule: str | None = None,
    coefficients: Mapping[str, float] | None = None,
    *,
    loss: str | None = None,
    model: Model | None = None,
) -> Any:
    """Put one rule, written in common terms, in place of each model's own rule and its shock.

    The terms are ``rate``, ``inflation``, ``average_inflation`` (over four quarters) and ``gap``,
    with lags such as ``rate(-1)`` and forecasts such as ``inflation(+4)``. Every other name in the
    rule is one of its coefficients, even if a model uses that name too.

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
        in place of ``runs``.
    """
    if isinstance(runs, list | tuple):
        return [with_rule(each, rule, coefficients, loss=loss, model=model) for each in runs]
    if isinstance(runs, Mapping) and not isinstance(runs, Run):
        return {
            k: with_rule(v, rule, coefficients, loss=loss, model=model) for k, v in runs.items()
        }
    if isinstance(runs, RuledRun):
        fix = "Pass the run itself."
        raise TinbergenError("the rule has been replaced already", fix, Place(runs.model.name))
    run = None if isinstance(runs, Model) else runs
    if run is None:
        runs.check_values()
    else:
        check_run(run)
        if is_dsge_var(run):
            raise TinbergenError(_NOT_IN_A_VAR, _NEEDS_OWN_RULE, Place(run.attrs["model_name"]))
    original = runs if run is None else run_model(run, model)
    given = {**(TAYLOR if rule is None else {}), **(coefficients or {})}
    form, baseline = _read_rule(COMMON_RULE if rule is None else rule, given)
    names = spare_names(original, [*COMMON_TERMS, *baseline])
    ruled = _replaced(renamed(original, names), names, form, baseline, loss)
    if rule is None:
        rules = {"Taylor (1993)": TAYLOR}
        ruled = replace(ruled, policy=replace(ruled.policy, grid=_COMMON_GRID, rules=rules))
    return RuledRun(ruled, form.text, run, names)


def _read_rule(text: str, given: Mapping[str, float]) -> tuple[LinearForm, dict[str, float]]:
    """The form that the rule sets to zero, and its coefficients in the order of the text."""
    place, sides = Place("the rule", text=text), text.strip().rstrip(";").split("=")
    if len(sides) != 2:
        raise TinbergenError("the rule is not one equation", _EXAMPLE, place)
    used = [symbol for side in sides for symbol in symbols(parse_expression(side, place))]
    names = [name for name in dict.fromkeys(s.name for s in used) if name not in COMMON_TERMS]
    for symbol in used:
        if symbol.shift and symbol.name in names:
            cause = f"'{symbol.name}' has a date and is not a common term"
            raise TinbergenError(cause, suggest(symbol.name, COMMON_TERMS), place)
    for name, value in given.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise TinbergenError(f"the rule has {name} = {value}", "Give a finite number.")
        if name not in names:
            raise TinbergenError(
                f"the rule has no coefficient '{name}'", suggest(name, names), place
            )
    if missing := [name for name in names if name not in given]:
        raise TinbergenError(
            f"no value is given for {', '.join(missing)}",
            "Give each coefficient a baseline value (--baseline 'a=0.8, b=1.5'). The other names "
            f"that a rule may use are {', '.join(COMMON_TERMS)}.",
            place,
        )
    form = Scope(COMMON_TERMS, names, {}).linear(f"({sides[0]}) - ({sides[1]})", place)
    if "rate" not in form.names:
        raise TinbergenError("the rule does not set the rate", _EXAMPLE, place)
    if not names:
        raise TinbergenError("the rule has no coefficient to choose", _EXAMPLE, place)
    return replace(form, text=text.strip()), {name: float(given[name]) for name in names}


def _replaced(
    model: Model,
    names: Mapping[str, str],
    rule: LinearForm,
    baseline: Mapping[str, float],
    loss: str | None,
) -> Model:
    """``model``, whose names leave room for them, with the common terms and the rule."""
    policy, own_loss = model.policy, loss == "own"
    text = require(policy, "loss", model.name) if own_loss else loss or COMMON_LOSS
    needed = {*rule.names, *(s.name for s in symbols(parse_expression(text, Place("the loss"))))}
    for term in TERMS:
        if term in needed or (term == "inflation" and AVERAGE in needed):
            require_term(model, term)
    extended = add_variables(model, {k: model.scope.linear(v) for k, v in policy.terms.items()})
    if "inflation" in policy.terms:
        extended = add_variables(extended, {AVERAGE: extended.scope.linear(_AVERAGE)})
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
    return replace(
        ruled, policy=declarations, shorthands=immutabledict({**model.shorthands, **kept})
    )


def require_term(model: Model, term: str) -> str:
    """How the model declares a common term."""
    if term not in model.policy.terms:
        raise TinbergenError(
            f"the common term '{term}' is not declared",
            f"Add a line such as //% term {term} = 4*x to the model file, or pass --declare 'term "
            f"{term} = 4*x'. The rate and inflation are annualised; all are in per cent.",
            Place(model.name),
        )
    return model.policy.terms[term]
