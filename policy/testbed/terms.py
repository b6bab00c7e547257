"""The common terms, and rules and losses that are written in them.

In a test bed a rule is a vector: the response of the rate to each of the ``REGRESSORS``.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import Place, TinbergenError, suggest, warn
from tinbergen.base.expression import (
    Expression,
    evaluate,
    function_table,
    parse_expression,
    symbols,
)
from tinbergen.models.equations import Dated
from tinbergen.models.forms import LinearForm, Scope
from tinbergen.policy.rules.common import AVERAGE
from tinbergen.policy.rules.search.margins import WithGradient

Responses: TypeAlias = Float[np.ndarray, " regressor"]
Target: TypeAlias = Mapping[Dated, float]

TERMS = ("rate", "inflation", AVERAGE, "gap", "output")
REACH = 4
_SHIFTS = (0, *range(-1, -REACH - 1, -1), *range(1, REACH + 1))
REGRESSORS = (
    *(Dated("rate", -lag) for lag in range(1, REACH + 1)),
    *(Dated(term, shift) for term in ("inflation", "gap", "output") for shift in _SHIFTS),
)
"""In the order of the Macroeconomic Model Data Base."""

REPORTED: Mapping[str, Target] = {
    "rate": {Dated("rate", 0): 1.0},
    "rate_change": {Dated("rate", 0): 1.0, Dated("rate", -1): -1.0},
    AVERAGE: {Dated(AVERAGE, 0): 1.0},
    "gap": {Dated("gap", 0): 1.0},
}
LOSS = f"{AVERAGE}^2 + gap^2 + (rate - rate(-1))^2"
TAYLOR = f"rate = 1.5*{AVERAGE} + 0.5*gap"

_EXAMPLE = f"Write it as: {TAYLOR}"
_QUARTERS = Scope(TERMS, (), {}).linear(
    "(inflation + inflation(-1) + inflation(-2) + inflation(-3))/4"
)
_THEIR_NAMES = {"interest": "rate", "inflationq": "inflation", "outputgap": "gap"}
_COLUMNS = {dated: at for at, dated in enumerate((Dated("rate", 0), *REGRESSORS))}
_STEP = 1e-6


class Equation(NamedTuple):
    """A rule as the user wrote it, which may leave its ``coefficients`` open."""

    text: str
    form: LinearForm
    coefficients: tuple[str, ...]

    @classmethod
    def read(cls, text: str) -> "Equation":
        """Every name that is not a common term is a coefficient."""
        place, sides = Place("the rule", text=text), text.strip().rstrip(";").split("=")
        if len(sides) != 2:
            raise TinbergenError("the rule is not one equation", _EXAMPLE, place)
        used = [symbol for side in sides for symbol in symbols(parse_expression(side, place))]
        _refuse_their_names([symbol.name for symbol in used], place)
        for symbol in used:
            if symbol.shift and symbol.name not in TERMS:
                cause = f"'{symbol.name}' has a date and is not a common term"
                raise TinbergenError(cause, suggest(symbol.name, TERMS), place)
        names = tuple(dict.fromkeys(symbol.name for symbol in used if symbol.name not in TERMS))

        form = Scope(TERMS, names, {}).linear(f"({sides[0]}) - ({sides[1]})", place)
        form = form.substituted({AVERAGE: _QUARTERS})
        if Dated("rate", 0) not in form.dated:
            raise TinbergenError("the rule does not set the rate", _EXAMPLE, place)
        for dated in (dated for dated in form.dated if dated not in _COLUMNS):
            fix = f"A rule may use lags of the rate, and other terms within {REACH} quarters."
            raise TinbergenError(f"the rule reaches {written(dated)}", fix, place)
        return cls(" ".join(text.split()), form, names)

    @property
    def mentions(self) -> Bool[np.ndarray, " regressor"]:
        """The regressors that it can respond to."""
        return np.array([dated in self.form.dated for dated in REGRESSORS])

    def responses(
        self, values: Float[np.ndarray, "... coefficient"]
    ) -> Float[np.ndarray, "... regressor"]:
        """The rule at these values of its coefficients; not finite if they leave it undefined."""
        named = dict(zip(self.coefficients, values.T, strict=True))
        weights = np.zeros((*values.shape[:-1], len(_COLUMNS)))
        for dated, weight in self.form.terms:
            weights[..., _COLUMNS[dated]] = _value(weight, named)
        with np.errstate(all="ignore"):
            return -weights[..., 1:] / weights[..., :1] + 0.0

    def at(self, values: Mapping[str, float]) -> Responses:
        """``responses``, or an error if they are undefined."""
        place = Place("the rule", text=self.text)
        if missing := [name for name in self.coefficients if name not in values]:
            raise TinbergenError(
                f"no value is given for {', '.join(missing)}",
                "Write numbers, give each a value (--baseline 'a=0.8, b=1.5'), or --optimize. The "
                f"common terms are {', '.join(TERMS)}.",
                place,
            )
        responses = self.responses(np.array([values[name] for name in self.coefficients], float))
        if not np.isfinite(responses).all():
            raise TinbergenError("the rule does not give the rate a value", _EXAMPLE, place)
        return responses

    def with_slopes(self, values: Float[np.ndarray, " coefficient"]) -> WithGradient:
        """``responses``, and their derivatives by central differences."""
        steps = _STEP * np.maximum(np.abs(values), 1.0)
        found = self.responses(
            np.vstack([values, values + np.diag(steps), values - np.diag(steps)])
        )
        up, down = np.split(found[1:], 2)
        with np.errstate(invalid="ignore"):
            slopes = (up - down).T / (2 * steps)
        return WithGradient(found[0], np.where(np.isfinite(slopes), slopes, 0.0))


class Loss(NamedTuple):
    """``z' W z``. The targets ``z`` begin with the ``REPORTED`` ones, whatever their weight."""

    text: str
    targets: tuple[Target, ...]
    weights: Float[np.ndarray, "target target"]

    @classmethod
    def read(cls, text: str | None) -> "Loss":
        """A quadratic in the common terms, with numbers for weights."""
        text = LOSS if text is None else text
        place = Place("the loss", text=text)
        _refuse_their_names([each.name for each in symbols(parse_expression(text, place))], place)
        form = Scope(TERMS, (), {}).quadratic(text, place)
        if form.has_constant or any(target.has_constant for target in form.targets):
            warn("each model's loss is measured from its steady state, so constants have no effect")

        targets, positions = list(REPORTED.values()), []
        for linear in form.targets:
            target = {dated: float(_value(weight, {})) for dated, weight in linear.terms}
            if target not in targets:
                targets.append(target)
            positions.append(targets.index(target))
        weights = np.zeros((len(targets), len(targets)))
        for row, column, weight in form.products:
            weights[positions[row], positions[column]] += _value(weight, {}) / 2
        weights += weights.T

        numbers = [*weights.ravel(), *(value for target in targets for value in target.values())]
        if not np.isfinite(numbers).all():
            raise TinbergenError("a weight in the loss is not finite", "Give numbers.", place)
        if not weights.any() or np.linalg.eigvalsh(weights)[0] < -1e-12 * np.abs(weights).max():
            fix = "Regret is a ratio of losses, so write a sum of squares with positive weights."
            raise TinbergenError("the loss is not positive", fix, place)
        return cls(form.text, tuple(targets), weights)

    @property
    def terms(self) -> set[str]:
        """The common terms that have a weight."""
        weighted = (self.targets[row] for row in np.flatnonzero(self.weights.any(axis=0)))
        return {dated.name for target in weighted for dated in target}

    def of(self, covariance: Float[np.ndarray, "target target"]) -> float:
        """Its expected value; NaN only if a target with a weight has no variance."""
        weighted = self.weights != 0
        return float(self.weights[weighted] @ covariance[weighted])


def rule_of(text: str) -> Responses:
    """A rule whose coefficients are all numbers."""
    return Equation.read(text).at({})


def written(dated: Dated) -> str:
    """A term with its date, as it stands in a rule."""
    return f"{dated.name}({dated.shift:+d})" if dated.shift else dated.name


def as_equation(rule: Responses) -> str:
    """A rule as text that ``Equation.read`` takes."""
    pairs = zip(rule, REGRESSORS, strict=True)
    products = [f"{value:.6g}*{written(dated)}" for value, dated in pairs if value]
    return f"rate = {' + '.join(products) or 0}".replace("+ -", "- ")


def _value(expression: Expression, values: Mapping[str, np.ndarray]) -> Any:
    with np.errstate(all="ignore"):
        return evaluate(expression, lambda symbol: values[symbol.name], function_table(np))


def _refuse_their_names(names: list[str], place: Place) -> None:
    """Whoever writes the data base's names also means another thing by ``inflation``."""
    for name in (name for name in names if name in _THEIR_NAMES):
        raise TinbergenError(
            f"'{name}' is the data base's name for '{_THEIR_NAMES[name]}'",
            f"Write rate, gap and inflation for its interest, outputgap and inflationq. What it "
            f"calls inflation, the mean over four quarters, is {AVERAGE}.",
            place,
        )
