"""From a model's instrument to the interest rate that people quote, in per cent a year.

The ``rate`` term gives the scale. The level is that of the observed rate: its steady state, plus
the mean that was taken out of the data. So with the instrument ``i`` as a deviation,

    quoted rate = level + slope * i.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, warn
from tinbergen.base.expression import symbols
from tinbergen.data.observations import Observations
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Linearisation
from tinbergen.models.forms import value_of
from tinbergen.models.model import Model
from tinbergen.numerics.pytrees import pytree

_ZERO = 1e-9
_NO_MEAN = 0.01  # of a standard deviation
_IN_FRACTIONS = 90  # a rate that must be multiplied by this much is not in per cent
_GROSS = (0.9, 1.5)  # a rate in fractions that averages this much is one plus the rate


class Link(NamedTuple):
    """An equation in just two current variables, which makes one a multiple of the other."""

    equation: int
    known: int
    follower: int
    noisy: bool


Chain = tuple[Link, ...]


@pytree
@dataclass(frozen=True, kw_only=True)
class RateScale:
    """The quoted rate is ``factor * gauge + offset``, where the gauge is a variable in levels.

    Attributes:
        gauge: The position of the observed rate, or else of the instrument or a multiple of it.
        chain: The equations that lead from the instrument to the gauge.
        observable: The name of the observed rate, if there is one.
        is_annual: Whether the model says how to annualise; if not, the units are the gauge's.
        has_level: Whether the level is known; if not, rates are deviations from the mean.
    """

    factor: float
    offset: float
    gauge: int = field(metadata={"static": True})
    chain: Chain = field(metadata={"static": True})
    observable: str | None = field(metadata={"static": True})
    is_annual: bool = field(metadata={"static": True})
    has_level: bool = field(metadata={"static": True})

    def level(self, linear: Linearisation) -> Float[Array, ""]:
        """The quoted rate when the instrument is at its steady state."""
        return self.factor * linear.steady_state[self.gauge] + self.offset

    def slope(self, linear: Linearisation) -> Float[Array, ""]:
        """Quoted points for each unit of the instrument."""
        return self.factor * _multiple(self.chain, linear)

    def observed(self, data: Observations) -> Float[np.ndarray, " quarter"]:
        """The quoted rate in the scored quarters; NaN where it was not observed."""
        if self.observable is None:
            return np.full(len(data.scored_labels), np.nan)
        column = np.asarray(data.values)[data.presample :, data.names.index(self.observable)]
        return self.factor * column + self.offset

    def units(self, model: Model) -> str:
        """The units of quoted rates, in words."""
        name = model.equations.variables[self.gauge]
        if self.has_level:
            return "per cent a year" if self.is_annual else f"units of {name}"
        units = "annual percentage points" if self.is_annual else f"units of {name}"
        return f"{units}, as deviations from the mean"


def find_scale(model: Model, data: Observations) -> RateScale:
    """Work out which observable is the instrument, and its units, at the starting values."""
    start, (instrument,) = model.at(model.start), model.policy.instruments
    linear = start.linearise_on_host()
    chains = _chains(model)
    multiples = {name: float(_multiple(chain, linear)) for name, chain in chains.items()}
    steady = dict(zip(model.equations.variables, linear.steady_state.tolist(), strict=True))
    annual, term = _annual_multiple(start, multiples)

    def distance(name: str) -> tuple[bool, bool, int]:
        """Best is a variable of the rate term, then one without noise, then the nearest."""
        return name not in term, any(link.noisy for link in chains[name]), len(chains[name])

    direction = math.copysign(1, annual or 1)
    rates = [name for name in model.observables if multiples.get(name, 0) * direction > 0]
    observable = min(rates, key=distance, default=None)
    in_levels = [name for name in term if abs(steady[name]) > _ZERO]
    gauge = observable or next(iter(in_levels), instrument)

    factor = 1.0 if annual is None else annual / multiples[gauge]
    removed = data.removed_means.get(gauge, 0.0)
    mean = steady[gauge] + removed
    spread = float(np.nan_to_num(data.table[gauge].std())) if observable else 0.0
    has_level = is_level(mean, spread)
    stated = 0.0 if has_level or annual is None else _stated_level(start)
    return RateScale(
        factor=factor,
        offset=stated or factor * (removed - is_gross(factor * mean, factor)),
        gauge=model.equations.variables.index(gauge),
        chain=chains[gauge],
        observable=observable,
        is_annual=annual is not None,
        has_level=has_level or stated != 0,
    )


def is_level(mean: float, standard_deviation: float) -> bool:
    """Whether a series has a mean, beyond what rounding leaves in a demeaned file."""
    return abs(mean) > max(_ZERO, _NO_MEAN * standard_deviation)


def is_gross(quoted: float, factor: float) -> bool:
    """Whether a quoted mean is ``factor`` times a gross rate, such as 1.01."""
    return factor >= _IN_FRACTIONS and _GROSS[0] < quoted / factor < _GROSS[1]


def _stated_level(model: Model) -> float:
    """The constant in the rate term, unless it is estimated; zero if there is none."""
    constant = model.scope.linear(model.policy.terms["rate"]).constant
    if any(symbol.name in model.priors for symbol in symbols(constant)):
        return 0.0
    return float(value_of(constant, model.parameters, np))


def _annual_multiple(
    model: Model, multiples: dict[str, float]
) -> tuple[float | None, tuple[str, ...]]:
    """The ``rate`` term as a multiple of the instrument, and the variables in that term."""
    (instrument,), text = model.policy.instruments, model.policy.terms.get("rate")
    cause = "no rate term is declared"
    if text is not None:
        form = model.scope.linear(text)
        if all(name in multiples and not shift for name, shift in form.dated):
            weights = np.asarray(form.coefficients(model.parameters, np))
            if multiple := float(weights @ [multiples[name] for name in form.names]):
                return multiple, form.names
        cause = f"the rate term, {text}, is no multiple of the instrument {instrument}"
    period, annualised = model.frequency.period, model.frequency.annualised(instrument)
    warn(
        f"{cause}, so rates stay in the model's units and are not annualised. If {instrument} is "
        f"in per cent a {period}, declare 'term rate = {annualised}'.",
        Place(model.name),
    )
    return None, ()


def multiples_of_instrument(model: Model) -> tuple[str, ...]:
    """The instrument, and the variables that only restate it."""
    return tuple(_chains(model))


def _chains(model: Model) -> dict[str, Chain]:
    """The variables that are multiples of the instrument whatever the rule, and by which links.

    A shock may stand in a link as a measurement error: nothing else depends on the follower.
    """
    incidence, names = model.equations.incidence, model.equations.variables
    is_static = ~(incidence.lagged | incidence.led).any(axis=1)
    is_pair = is_static & (incidence.current.sum(axis=1) == 2)
    is_pair[list(rule_equations(model))] = False
    uses = (incidence.lagged | incidence.current | incidence.led).sum(axis=0)
    reached = model.positions(model.policy.instruments).tolist()
    chains: dict[int, Chain] = {reached[0]: ()}
    for known in reached:  # breadth first: the list grows
        for row in np.flatnonzero(is_pair & incidence.current[:, known]).tolist():
            (follower,) = set(np.flatnonzero(incidence.current[row]).tolist()) - {known}
            noisy = bool(incidence.shock[row].any())
            if follower not in chains and (uses[follower] == 1 or not noisy):
                chains[follower] = (*chains[known], Link(row, known, follower, noisy))
                reached.append(follower)
    return {names[variable]: chain for variable, chain in chains.items()}


def _multiple(chain: Chain, linear: Linearisation) -> Any:
    current = linear.system.current
    return math.prod(-current[row, known] / current[row, other] for row, known, other, _ in chain)
