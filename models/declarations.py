"""The ``//% key = value`` comments of a model file, which Dynare passes over."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.base.expression import evaluate, function_table, parse_expression, symbols
from tinbergen.data.frequency import Frequency
from tinbergen.models.discretion import under_discretion
from tinbergen.models.free_shocks import freed
from tinbergen.models.inflation_target import warn_of_constants
from tinbergen.models.model import Model
from tinbergen.models.specs import TERMS, PolicySpec

_LINE = re.compile(r"\s*(?P<key>[A-Za-z_]+)(?P<subject>\s[^=]*)?=(?P<value>.*)", re.DOTALL)
_NAMED = ("grid", "bounds", "rule", "term", "observe", "label")
_PLAIN = (
    "instrument",
    "policy_shock",
    "rule_parameters",
    "baseline",
    "loss",
    "cap",
    "discount",
    "lower_bound",
    "inflation_target",
    "regime",
    "detection",
    "state_space_model",
    "sample",
    "presample",
    "frequency",
    "free_shocks",
)
_KEYS = _PLAIN + _NAMED
_LONGEST_RANGE = 100_000


def read_declarations(model: Model, lines: Iterable[tuple[str, Place]]) -> Model:
    """Apply declarations, each the text after ``//%``. A later one replaces an earlier one.

    In a file ``//%`` also starts ordinary comments, so a line that is nothing like a declaration
    is one. Text from elsewhere, whose place has no line number, must be a declaration.
    """
    for text, place in lines:
        match = _LINE.fullmatch(text)
        key = match["key"] if match else next(iter(text.split()), "")
        subject = (match["subject"] or "").strip() if match else ""
        if match and key in _KEYS and bool(subject) == (key in _NAMED):
            value = match["value"].strip().rstrip("; ")
            model = _apply(model, key, subject.strip("'\""), value, place)
            continue

        cause = f"'{text.strip()}' is not a declaration"
        is_near_miss = match and get_close_matches(key, _KEYS, cutoff=0.8)
        if is_near_miss or place.line is None:
            form = f"{key} NAME = VALUE" if key in _NAMED else f"{key} = VALUE"
            fix = f"Write it as: {form}" if key in _KEYS else suggest(key, _KEYS)
            raise TinbergenError(cause, fix, place)
        if match or key in _KEYS:
            warn(f"{cause}, and is read as a comment", place)
    return model


def is_declaration(text: str) -> bool:
    """Whether this text, after ``//%``, would have the form of a declaration."""
    match = _LINE.fullmatch(text)
    return match is not None and match["key"] in _KEYS


def declaration_texts(declarations: PolicySpec | Iterable[str] | None) -> tuple[str, ...]:
    """One declaration, several or a ``PolicySpec``, each as it would stand after ``//%``."""
    if isinstance(declarations, PolicySpec):
        return tuple(declarations.declarations())
    if isinstance(declarations, str):
        return (declarations,)
    return tuple(declarations or ())


def declared(model: Model, declarations: PolicySpec | Iterable[str] | None) -> Model:
    """The model with further declarations, which a saved run will keep."""
    texts = declaration_texts(declarations)
    model = read_declarations(model, [(text, Place(f"declaration '{text}'")) for text in texts])
    model = under_discretion(model)
    if model.equations.before_discretion is not None:
        warn_of_constants(model, model.scope.quadratic(str(model.policy.loss)))
    if not texts or model.source is None:
        return model
    source = replace(model.source, declarations=model.source.declarations + texts)
    return replace(model, source=source)


def for_estimation(model: Model) -> Model:
    """The model as its file's ``estimation`` finds it, with what the user has changed since."""
    if model.source is None or model.source.later is None:
        return model
    as_read, later = model.source.later
    assert later.source is not None
    later = replace(later, source=replace(later.source, warnings=model.source.warnings))
    later = declared(later, model.source.declarations)
    changed = {
        name: value
        for name, value in model.parameters.items()
        if name in later.parameter_names
        and not np.array_equal(value, as_read.get(name, value), equal_nan=True)
    }
    return later.at(changed)


def _apply(model: Model, key: str, subject: str, value: str, place: Place) -> Model:
    if key == "label":
        _known([subject], (*model.variables, *model.shocks, *model.parameter_names), "name", place)
        return replace(model, labels=_with(model.labels, subject, value))
    if key == "free_shocks":
        return freed(model, int(value) if value.isdecimal() else value)
    if key in ("observe", "sample", "presample", "frequency"):
        changes = _data_fields(model, key, subject, value, place)
        return replace(model, data_spec=replace(model.data_spec, **changes))
    changes = _policy_fields(model, key, subject, value, place)
    return replace(model, policy=replace(model.policy, **changes))


def _data_fields(model: Model, key: str, subject: str, value: str, place: Place) -> dict[str, Any]:
    if key == "observe":
        _known([subject], model.variables, "variable", place)
        parse_expression(value, place)
        return {"definitions": _with(model.data_spec.definitions, subject, value)}
    if key == "sample":
        return {key: value}
    if key == "frequency":
        return {key: Frequency.named(value, place)}
    if not value.isdecimal():
        cause = f"the presample '{value}' is not a number of periods"
        raise TinbergenError(cause, "Give a whole number, such as 4.", place)
    return {key: int(value)}


def _policy_fields(
    model: Model, key: str, subject: str, value: str, place: Place
) -> dict[str, Any]:
    policy, names = model.policy, value.replace(",", " ").split()
    match key:
        case "instrument" | "detection":
            return {key: _known(names, model.variables, "variable", place)}
        case "policy_shock":
            return {key: _known([value], model.shocks, "shock", place)[0]}
        case "rule_parameters":
            return {key: _known(names, model.parameter_names, "parameter", place)}
        case "grid":
            _known([subject], model.parameter_names, "parameter", place)
            return {key: _with(policy.grid, subject, read_values(model, value, place))}
        case "bounds":
            _known([subject], model.parameter_names, "parameter", place)
            ends = tuple(_limit(model, item, place) for item in _items(value))
            if len(ends) != 2 or ends[0] > ends[1]:
                raise TinbergenError(f"cannot use the bounds '{value}'", "Write LOW, HIGH.", place)
            return {key: _with(policy.bounds, subject, ends)}
        case "rule":
            return {"rules": _with(policy.rules, subject, read_rule(model, value, place))}
        case "baseline":
            return {key: read_rule(model, value, place)}
        case "cap":
            if (cap := _limit(model, value, place)) <= 0:
                raise TinbergenError(f"the cap is {cap:g}", "Give a positive cap, or inf.", place)
            return {key: cap}
        case "inflation_target":
            return {key: _number(model, value.removesuffix("%"), place)}
        case "term":
            _known([subject], TERMS, "term", place)
            model.scope.linear(value, place)
            return {"terms": _with(policy.terms, subject, value)}
        case "loss":
            model.scope.quadratic(value, place)
        case "discount":
            model.scope.constant(value, place)
        case "lower_bound":
            model.scope.at_rest(value, place)
        case "regime":
            _known([value], ("commitment", "discretion"), "regime", place)
        case "state_space_model":
            read_rule(model, value, place)
    return {key: value}


def read_values(model: Model, text: str, place: Place) -> tuple[float, ...]:
    """Read ``1.5, 2, 3``, in which ``1:0.25:3`` stands for a range, as in MATLAB."""
    values: list[float] = []
    for item in _items(text):
        match [_number(model, part, place) for part in item.split(":")]:
            case [value]:
                values.append(value)
            case [first, step, last] if step and 0 <= (last - first) / step <= _LONGEST_RANGE:
                count = int((last - first) / step + 1e-9) + 1
                # Twelve digits, so that 0:0.1:1 holds 0.3 and not 0.30000000000000004.
                values += [float(f"{first + step * i:.12g}") for i in range(count)]
            case _:
                fix = "Write a range as FIRST:STEP:LAST, such as 1:0.25:3."
                raise TinbergenError(f"cannot use the range '{item.strip()}'", fix, place)
    return tuple(dict.fromkeys(values))


def read_rule(model: Model | None, text: str, place: Place) -> dict[str, float]:
    """Read ``psi1: 2, rho_R: 0.8``; ``=`` may stand for the colon.

    With a model, the names are its parameters and the values may use its calibration. Without one,
    any name will do, and the values are arithmetic on numbers.
    """
    rule = {}
    for item in _items(text):
        name, _, value = (part.strip() for part in item.replace(":", "=", 1).partition("="))
        if not (name and value):
            fix = "Write a rule as NAME: VALUE, NAME: VALUE."
            lacking = "value" if name else "name"
            raise TinbergenError(f"'{item.strip()}' has no {lacking}", fix, place)
        if model is not None:
            _known([name], model.parameter_names, "parameter", place)
        rule[name] = _number(model, value, place)
    return rule


def _number(model: Model | None, text: str, place: Place) -> float:
    """The value of an expression at the calibration."""
    if model is None:
        expression, values = parse_expression(text, place), {}
        if symbols(expression):
            raise TinbergenError(f"'{text.strip()}' is not a number", "Give a number.", place)
    else:
        expression, values = model.scope.constant(text, place), model.parameters
    with np.errstate(all="ignore"):
        value = evaluate(expression, lambda s: np.float64(values[s.name]), function_table(np))
    if not math.isfinite(value):
        raise TinbergenError(f"'{text.strip()}' is {value}", "Give a finite number.", place)
    return float(value)


def _limit(model: Model, text: str, place: Place) -> float:
    """A number that may be infinite."""
    return float(text) if text.strip(" +-").lower() == "inf" else _number(model, text, place)


def _items(text: str) -> list[str]:
    """Split at the commas outside parentheses."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def _known(names: list[str], known: Collection[str], kind: str, place: Place) -> tuple[str, ...]:
    for name in names or [""]:
        if name not in known:
            raise TinbergenError(f"unknown {kind} '{name}'", suggest(name, known), place)
    return tuple(dict.fromkeys(names))


def _with(mapping: Mapping[str, Any], key: str, value: Any) -> immutabledict:
    return immutabledict({**mapping, key: value})
