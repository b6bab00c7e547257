"""Where a lower bound enters a model: its instrument, the rule that sets it, and its level."""

from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Call, Expression, Symbol, symbols, unparse
from tinbergen.data.observations import Observations
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.declarations import declared
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import steady_name, value_of
from tinbergen.models.identities import Identities
from tinbergen.models.model import Model
from tinbergen.models.needs import require
from tinbergen.models.solved import Solved

Stated = TypeVar("Stated")

CLEARANCE = 1e-9
"""How far below the instrument's steady state a bound must be."""


class RuleCell(NamedTuple):
    """The rule's row among the equations, and the instrument's column among the variables."""

    row: int
    rate: int


def sole_instrument(model: Model) -> str:
    """The one variable that policy sets."""
    instruments = require(model, "instrument")
    if len(instruments) > 1:
        cause = f"a bound or a path is for one instrument, not for {', '.join(instruments)}"
        raise TinbergenError(cause, "Declare the interest rate alone.", Place(model.name))
    return instruments[0]


def rule_cell(model: Model) -> RuleCell:
    """Where the wedge goes. The rule must hold the current instrument, to be solved for it."""
    instrument, place = sole_instrument(model), Place(model.name)
    rows = rule_equations(model)
    if len(rows) != 1:
        fix = "Write [name='rule'] before the one equation that sets the instrument."
        raise TinbergenError(f"the model has {len(rows) or 'no'} policy rules", fix, place)
    cell = RuleCell(rows[0], model.equations.variables.index(instrument))
    if not model.equations.incidence.current[cell]:
        raise without_instrument(model)
    return cell


def without_instrument(model: Model) -> TinbergenError:
    """The error for a rule whose coefficient on the current instrument is zero."""
    instrument = sole_instrument(model)
    cause = f"the rule does not hold the current value of the instrument, {instrument}"
    fix = f"Write it as {instrument} = ..., or declare the variable that it sets as the instrument."
    return TinbergenError(cause, fix, Place(model.name))


def with_lower_bound(model: Model, bound: float | str | None) -> Model:
    """The model with this bound declared, which a saved run will keep. None changes nothing."""
    return model if bound is None else declared(model, f"lower_bound = {bound}")


def bound_level(model: Model, parameters: Parameters | None = None) -> Float[Array, ""]:
    """The declared bound at these values, as a level of the instrument. It can be traced."""
    text = str(require(model, "lower_bound"))
    return bound_at(model, model.scope.at_rest(text), model.complete(parameters))


def bound_at(
    model: Model,
    bound: Expression,
    values: Parameters,
    steady_state: Any = None,
    xp: ModuleType = jnp,
) -> Float[Array, "*draw"]:
    """The value of a bound. The steady state is found if the bound needs it and it is not given."""
    used = {symbol.name for symbol in symbols(bound)}
    rows = {steady_name(name): row for row, name in enumerate(model.equations.variables)}
    if (needed := used.intersection(rows)) and steady_state is None:
        steady_state = model.linearise(values).steady_state
    return value_of(bound, {**values, **{x: steady_state[..., rows[x]] for x in needed}}, xp)


def in_own_units(model: Model, bound: Stated, data: Observations | None) -> Stated | str:
    """A bound in per cent a year, such as "0.125%", as a level of the instrument at any draw.

    Any other bound is returned as it is.
    """
    if not (isinstance(bound, str) and bound.strip().endswith("%")):
        return bound
    place, instrument = Place("the lower bound", text=bound), sole_instrument(model)
    quoted = unparse(model.scope.constant(bound.strip().removesuffix("%"), place))
    units = CommonUnits.of(model, data).require("rate")
    rate, slope = units.terms["rate"], Identities(model).ratio(units.terms["rate"].form, instrument)
    if not np.isfinite(slope):
        cause = f"the rate term, {rate.form.text}, is no multiple of the instrument"
        raise TinbergenError(cause, f"Give the bound as a level of {instrument}.", place)

    parts = [(weight, Symbol(steady_name(dated.name))) for dated, weight in rate.gauge.terms]
    gauge = [unparse(Call("*", part)).removeprefix("1*") for part in parts]
    gauge += [unparse(rate.gauge.constant)] * rate.gauge.has_constant
    steady = " + ".join(gauge) if len(gauge) == 1 else f"({' + '.join(gauge)})"
    steady = steady if rate.factor == 1 else f"{rate.factor:.13g}*{steady}"
    steady += f" - {rate.offset!r}" * bool(rate.offset)
    return f"{steady_name(instrument)} + ({quoted} - {steady})/{slope:.13g}"


def bound_by_draw(
    model: Model, bound: float | str | None, own: Solved | None, count: int
) -> Float[np.ndarray, " draw"]:
    """A number or an expression in the parameters, at each draw; minus infinity for no bound.

    ``own`` holds the draws' solutions; None stands for the calibration.
    """
    levels: Any = -np.inf if bound is None else bound
    if isinstance(levels, str):
        expression = model.scope.at_rest(levels, Place("the lower bound", text=levels))
        drawn, steady_state = (own.values, own.steady_state) if own else ({}, None)
        levels = bound_at(model, expression, {**model.parameters, **drawn}, steady_state, np)
    if not (np.asarray(levels).dtype.kind in "iuf" and np.all(np.asarray(levels) < np.inf)):
        raise TinbergenError(f"the lower bound cannot be {bound}", "Give a finite number.")
    return np.full(count, levels, float)


def require_room(
    model: Model, bound: np.ndarray | float, steady: np.ndarray | float, converted: bool = False
) -> None:
    """Raise unless the bound is below the instrument's steady state, at every draw given.

    It may have been ``converted`` to the instrument's units from per cent a year.
    """
    bound, steady = (np.ravel(values) for values in np.broadcast_arrays(bound, steady))
    tight = ~(steady - bound >= CLEARANCE)
    if tight.any():
        first, instrument = np.argmax(tight), sole_instrument(model)
        draws = f" in {tight.sum()} of {len(tight)} draws" if len(tight) > 1 else ""
        cause = (
            f"the lower bound, {bound[first]:g}, is not below the steady state of {instrument}, "
            f"{steady[first]:g}{draws}"
        )
        if converted:
            fix = f"Both are given here in the units of {instrument}. Lower the bound."
            raise TinbergenError(cause, fix, Place(model.name))
        raise TinbergenError(
            cause,
            f"Give the bound as a level of {instrument}, in its own units. If {instrument} is a "
            "deviation, a bound of zero is minus the steady rate, such as -0.75 for 3% a year in "
            "per cent a quarter; //% lower_bound = ... can say that in the model's parameters. "
            "Or give it in per cent a year, as 0.125%.",
            Place(model.name),
        )
