"""The candidate rules: a grid of coefficients, named rules, and the baseline."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.model import Model
from tinbergen.models.policy_spec import require

Rule: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Declared:
    """The model's default candidates, and these named rules besides."""

    named: Mapping[str, Rule]


Grid: TypeAlias = Mapping[str, Any] | Sequence[Rule] | Declared

_MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_MOST_RULES = 10_000_000


class Candidates(NamedTuple):
    """Distinct rules, one a row. ``baseline`` is the row that the others are compared with."""

    parameters: tuple[str, ...]
    values: Float[np.ndarray, "rule parameter"]
    names: tuple[str, ...]
    on_grid: Bool[np.ndarray, " rule"]
    baseline: int


def candidates(
    model: Model, grid: Grid | None, baseline: Rule | None, estimated: Rule
) -> Candidates:
    """List the rules. A coefficient that a rule leaves out keeps its baseline value.

    Args:
        grid: Values by parameter, to be combined, among which a mapping is a named rule; or a
            list of rules. By default the declared grid and rules, or multiples of the baseline.
        baseline: Changes to the declared baseline.
        estimated: The baseline's coefficients where none is declared or given.
    """
    policy = model.policy
    reference = {**estimated, **policy.baseline, **(baseline or {})}
    if grid is None or isinstance(grid, Declared):
        grid = {**_default_grid(model, reference), **(grid.named if grid else {})}
    axes, named = _split(grid)
    mentioned = [*policy.rule_parameters, *axes, *policy.baseline, *(baseline or {})]
    parameters = tuple(dict.fromkeys([*mentioned, *(name for _, rule in named for name in rule)]))
    check_rule_parameters(model, parameters)

    def row(rule: Rule) -> tuple[float, ...]:
        return tuple(_number(name, rule.get(name, reference[name])) for name in parameters)

    points = product(*axes.values()) if axes else ()
    rows = dict.fromkeys((row(dict(zip(axes, point, strict=True))) for point in points), "")
    combined = len(rows)
    for name, rule in [*named, ("Baseline", {})]:
        rows[row(rule)] = "; ".join(filter(None, [rows.get(row(rule)), name]))
    return Candidates(
        parameters,
        np.array(list(rows)),
        tuple(rows.values()),
        np.arange(len(rows)) < combined,
        list(rows).index(row({})),
    )


def with_named(grid: Any, named: Mapping[str, Rule]) -> Grid | None:
    """A mapping or the default candidates, with these rules too."""
    if not named:
        return grid
    if grid is None or isinstance(grid, Declared):
        return Declared({**(grid.named if grid else {}), **named})
    return {**grid, **named}


def check_rule_parameters(model: Model, names: Sequence[str]) -> None:
    """Raise unless a change in each of these parameters reaches the model's equations."""
    model.complete(dict.fromkeys(names, 0.0))
    for derived, sources in model.derived.items():
        for name in sources.intersection(names):
            raise TinbergenError(
                f"'{derived}' is computed from the rule parameter '{name}' once, when the file is "
                "read, so it would not follow a change of rule",
                f"Define it in the model block instead: # {derived} = ...;",
                Place(model.name),
            )


def _default_grid(model: Model, reference: Rule) -> dict[str, Any]:
    policy = model.policy
    if policy.grid or policy.rules:
        return {**policy.grid, **policy.rules}
    names = require(policy, "rule_parameters", model.name)
    return {n: [float(f"{m * reference[n]:.3g}") for m in _MULTIPLES] for n in names}


def _split(
    grid: Mapping[str, Any] | Sequence[Rule],
) -> tuple[dict[str, list[Any]], list[tuple[str, Rule]]]:
    """The axes of a grid, and the single rules with their names."""
    axes: dict[str, list[Any]] = {}
    if isinstance(grid, Mapping):
        named = [(key, value) for key, value in grid.items() if isinstance(value, Mapping)]
        axes = {k: list(np.ravel(v)) for k, v in grid.items() if not isinstance(v, Mapping)}
    else:
        named = [("", rule) for rule in grid]
    count = math.prod(map(len, axes.values()))
    if not (count and (axes or named)) or not all(isinstance(r, Mapping) for _, r in named):
        fix = "Give values by parameter, such as {'phi_pi': [1.5, 2]}, or a list of rules."
        raise TinbergenError("the grid holds no rule", fix)
    if count > _MOST_RULES:
        raise TinbergenError(f"the grid has {count:,} rules", f"Keep it under {_MOST_RULES:,}.")
    return axes, named


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise TinbergenError(f"a rule has {name} = {value}", "Give a finite number.")
    return number
