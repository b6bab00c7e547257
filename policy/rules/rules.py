"""The candidate rules: a grid of coefficients, named rules, and the baseline."""

import math
from collections import OrderedDict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import TinbergenError, require_memory
from tinbergen.models.model import Model
from tinbergen.models.needs import require
from tinbergen.policy.problem import check_coefficients

Rule: TypeAlias = Mapping[str, float]
"""A rule as the user gives it. A coefficient that it leaves out keeps its baseline value."""

Vector: TypeAlias = Float[np.ndarray, " coefficient"]
Rows: TypeAlias = Float[np.ndarray, "rule coefficient"]


@dataclass(frozen=True)
class Declared:
    """The model's default candidates, and these named rules besides."""

    named: Mapping[str, Rule]


Grid: TypeAlias = Mapping[str, Any] | Sequence[Rule] | Declared

BASELINE = "Baseline"
_MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_BYTES_PER_RULE = 400  # in each scenario: its coefficients, its name, and the summaries over draws


class Rules(NamedTuple):
    """Distinct rules, one a row of ``values``, with a column for each of the ``parameters``.

    Attributes:
        names: Empty for most of a grid; a rule that was given twice has both names.
        on_grid: Whether a rule is a combination of the grid's values. Those come first.
        baseline: The row that the others are compared with.
    """

    parameters: tuple[str, ...]
    values: Rows
    names: tuple[str, ...]
    on_grid: Bool[np.ndarray, " rule"]
    baseline: int

    def by_name(self, values: Vector | Rows) -> OrderedDict[str, np.ndarray]:
        """One row or several as parameter values of a model, in an order that JAX keeps."""
        return OrderedDict(zip(self.parameters, values.T, strict=True))

    def as_rule(self, values: Vector) -> dict[str, float]:
        """One row as the user would give it."""
        return dict(zip(self.parameters, values.tolist(), strict=True))

    def named(self) -> dict[str, Vector]:
        """The rules that the user or the model file has named."""
        rules = {}
        for row, names in enumerate(self.names):
            for name in names.split("; "):
                if name not in ("", BASELINE):
                    rules[name] = self.values[row]
        return rules


def candidates(model: Model, grid: Grid | None, baseline: Rule | None, estimated: Rule) -> Rules:
    """List the rules: the grid's combinations, then the named rules, then the baseline.

    Args:
        grid: Values by parameter, to be combined, among which a mapping is a named rule; or a
            list of rules. By default the declared grid and rules, or multiples of the baseline.
        baseline: Changes to the declared baseline.
        estimated: The baseline's coefficients where none is declared or given.
    """
    require_grid_fits(count_rules(model, grid))
    policy = model.policy
    reference = {**estimated, **policy.baseline, **(baseline or {})}
    axes, singles = _split(model, grid, reference)
    mentioned = [*policy.rule_parameters, *axes, *policy.baseline, *(baseline or {})]
    for _, rule in singles:
        mentioned += rule
    parameters = tuple(dict.fromkeys(mentioned))
    check_coefficients(model, parameters)

    def row_of(rule: Rule) -> tuple[float, ...]:
        return tuple(_number(name, rule.get(name, reference[name])) for name in parameters)

    # The grid may be vast, so its rows are never Python objects. Single rules are few.
    combined = np.empty((0, len(parameters)))
    if axes:
        unvaried = {name: [reference[name]] for name in parameters if name not in axes}
        combined = _combinations(axes | unvaried, parameters)
    names = [""] * len(combined)
    further: dict[tuple[float, ...], int] = {}
    for name, rule in [*singles, (BASELINE, {})]:
        row = row_of(rule)
        matches = np.flatnonzero((combined == row).all(axis=1))
        position = int(matches[0]) if len(matches) else further.setdefault(row, len(names))
        if position == len(names):
            names.append("")
        names[position] = "; ".join(filter(None, [names[position], name]))

    values = np.vstack([combined, *further])
    on_grid = np.arange(len(values)) < len(combined)
    return Rules(parameters, values, tuple(names), on_grid, baseline=position)


def with_named(grid: Grid | None, named: Mapping[str, Rule]) -> Grid | None:
    """A mapping or the default candidates, with these rules too."""
    if not named:
        return grid
    if grid is None:
        return Declared(named)
    if isinstance(grid, Declared):
        return Declared({**grid.named, **named})
    assert isinstance(grid, Mapping)
    return {**grid, **named}


def count_rules(model: Model, grid: Grid | None) -> int:
    """How many candidates there are at most, found without listing them."""
    axes, singles = _split(model, grid, dict.fromkeys(model.parameter_names, 1.0))
    return math.prod(map(len, axes.values())) + len(singles)


def require_grid_fits(rules: int, draws: int = 1, scenarios: int = 1, targets: int = 1) -> None:
    """Refuse to evaluate so many rules that their results would not fit in memory."""
    # Each point keeps a loss, a variance for each target and a status, which are copied once.
    at_a_point = 2 * 8 * (targets + 2)
    what = f"{rules:,} rules"
    if draws * scenarios > 1:
        what += f" at {draws:,} draw(s) in {scenarios} scenario(s)"
    fix = "Give the grid fewer values, or use fewer draws or scenarios."
    require_memory(rules * scenarios * (_BYTES_PER_RULE + draws * at_a_point), what, fix)


def _split(
    model: Model, grid: Grid | None, reference: Rule
) -> tuple[dict[str, Any], list[tuple[str, Rule]]]:
    """The axes of a grid, and the single rules with their names."""
    if grid is None:
        grid = _default_grid(model, reference)
    elif isinstance(grid, Declared):
        grid = {**_default_grid(model, reference), **grid.named}

    axes: dict[str, Any] = {}
    singles: list[tuple[str, Rule]] = []
    if isinstance(grid, Mapping):
        for name, entry in grid.items():
            if isinstance(entry, Mapping):
                singles.append((name, entry))
            else:
                axes[name] = entry if isinstance(entry, range) else np.ravel(entry)
    elif isinstance(grid, Collection) and all(isinstance(rule, Mapping) for rule in grid):
        singles = [("", rule) for rule in grid]

    if not (axes or singles) or not all(map(len, axes.values())):
        fix = "Give values by parameter, such as {'phi_pi': [1.5, 2]}, or a list of rules."
        raise TinbergenError("the grid holds no rule", fix)
    return axes, singles


def _default_grid(model: Model, reference: Rule) -> dict[str, Any]:
    policy = model.policy
    if policy.grid or policy.rules:
        return {**policy.grid, **policy.rules}
    grid = {}
    for name in require(model, "rule_parameters"):
        centre = _number(name, reference[name])
        grid[name] = [float(f"{multiple * centre:.3g}") for multiple in _MULTIPLES]
    return grid


def _combinations(axes: Mapping[str, Sequence[Any]], parameters: Sequence[str]) -> Rows:
    """Every combination of the distinct values on each axis; the last axis varies fastest."""
    distinct = []
    for name, values in axes.items():
        distinct.append(list(dict.fromkeys(_number(name, value) for value in values)))
    columns = dict(zip(axes, np.meshgrid(*distinct, indexing="ij", copy=False), strict=True))
    return np.stack([columns[name] for name in parameters], axis=-1).reshape(-1, len(parameters))


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise TinbergenError(f"a rule has {name} = {value}", "Give a finite number.")
    return number
