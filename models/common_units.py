"""Between a model's variables and a committee's: the rate, inflation and the gap, as levels.

A common term is a linear form ``w'x``, in per cent and at an annual rate. Its level is

    term = steady + w'(x - steady state).

If the term is m times an observable, ``steady`` is m times that observable's steady state plus the
mean that was removed from its data. Otherwise it is the term as written, constant included, at the
steady state. A gross rate such as 1.01 is quoted net.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from jaxtyping import Array, ArrayLike, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.models.edit import add_variables
from tinbergen.models.equations import Linearisation, Parameters
from tinbergen.models.forms import LinearForm, value_of
from tinbergen.models.identities import Identities
from tinbergen.models.model import Model
from tinbergen.models.needs import require_term
from tinbergen.models.rate_scale import is_gross, is_level
from tinbergen.models.solved import Solved
from tinbergen.models.specs import TERMS
from tinbergen.numerics.pytrees import pytree

Units = Literal["model", "common"]

LABELS = {
    "rate": "Interest rate (% a year)",
    "inflation": "Inflation (% a year)",
    "gap": "Output gap (%)",
}

_WIDEST_GAP = 10.0  # a larger mean is the level of output, and no gap


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """One linear form with a level, which is ``factor * gauge + offset`` in the steady state.

    Attributes:
        gauge: The observable that gives the level, or else the form itself.
        observable: The one whose data are this term in other units, if there is one.
        per_observed: The term's points for each unit of that observable.
        has_level: If not, the level is zero, and the term is a deviation from an unknown mean.
    """

    factor: float
    offset: float
    per_observed: float
    form: LinearForm = field(metadata={"static": True})
    gauge: LinearForm = field(metadata={"static": True})
    variables: tuple[str, ...] = field(metadata={"static": True})
    observable: str | None = field(metadata={"static": True})
    has_level: bool = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        model: Model,
        form: LinearForm,
        identities: Identities,
        data: Observations | None = None,
        *,
        is_gap: bool = False,
    ) -> "Term":
        """Find the form's level: in the data first, and then in its own text."""
        means = model.data_spec.removed_means if data is None else data.removed_means
        found = identities.nearest(form, model.observables)
        observed = found if found and found.is_exact else None
        unknown = cls(
            factor=0.0,
            offset=0.0,
            per_observed=observed.factor if observed else np.nan,
            form=form,
            gauge=form,
            variables=model.equations.variables,
            observable=observed.name if observed else None,
            has_level=is_gap,  # a gap averages zero unless something says otherwise
        )

        candidates = []
        if found:
            offset = found.factor * means.get(found.name, 0.0)
            spread = 0.0 if data is None else np.nan_to_num(data.table[found.name].std())
            term = replace(unknown, gauge=LinearForm.of(found.name), factor=found.factor)
            candidates.append((replace(term, offset=offset), found.factor * spread))
        if form.has_constant or not (is_gap or (found and found.name in form.names)):
            candidates.append((replace(unknown, factor=1.0), 0.0))

        for term, term_spread in candidates:
            level = float(term.steady(identities.values, identities.steady_state))
            weights = (value_of(weight, identities.values, np) for _, weight in term.gauge.terms)
            size = term.factor * float(sum(weights))
            if is_gap and abs(level) >= _WIDEST_GAP:
                continue
            if not is_gap and is_gross(level, size):
                return replace(term, offset=term.offset - size, has_level=True)
            if is_level(level, term_spread):
                return replace(term, has_level=True)
        return unknown

    def steady(self, values: Parameters, steady_state: ArrayLike) -> Float[Array, "*draw"]:
        """The level at the steady state, given a value for every parameter."""
        xp = _library(values, steady_state)
        gauge = value_of(self.gauge.constant, values, xp)
        for (name, _), weight in self.gauge.terms:
            gauge = gauge + value_of(weight, values, xp) * self._column(steady_state, name)
        return self.factor * gauge + self.offset

    def deviation(
        self, values: Parameters, paths: Float[ArrayLike, "*draw quarter variable"]
    ) -> Float[Array, "*draw quarter"]:
        """The form along these paths. It is NaN where a lag or a lead reaches beyond them."""
        xp, parts = _library(values, paths), []
        for (name, shift), weight in self.form.terms:
            path = self._column(paths, name)
            if shift:
                quarters = np.arange(path.shape[-1]) + shift
                is_inside = (quarters >= 0) & (quarters < path.shape[-1])
                path = xp.where(is_inside, xp.roll(path, -shift, axis=-1), np.nan)
            parts.append(_spread(value_of(weight, values, xp), path) * path)
        return sum(parts[1:], parts[0])

    def per_unit(
        self, values: Parameters, responses: ArrayLike, name: str
    ) -> Float[Array, "*draw"]:
        """The term's points for each unit of a variable of which it is a multiple.

        Their ``responses``, by variable and cause, have that ratio. Regressing one on the other
        passes over a measurement error.
        """
        xp = _library(values, responses)
        by_cause = xp.swapaxes(responses, -1, -2)
        own, other = self.deviation(values, by_cause), self._column(by_cause, name)
        return xp.sum(own * other, axis=-1) / xp.sum(other**2, axis=-1)

    def _column(self, array: Any, name: str) -> Any:
        return array[..., self.variables.index(name)]


class RateUnits(NamedTuple):
    """The quoted rate is ``steady + slope * (instrument - at_rest)``, at one draw or at each."""

    steady: Float[Array, "*draw"]
    slope: Float[Array, "*draw"]
    at_rest: Float[Array, "*draw"]

    def to_rate(self, instrument: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """Per cent a year, from a level of the instrument in its own units."""
        steady, slope, at_rest = (_spread(part, instrument) for part in self)
        return steady + slope * (instrument - at_rest)

    def to_instrument(self, rate: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The level of the instrument in its own units, from a rate in per cent a year."""
        steady, slope, at_rest = (_spread(part, rate) for part in self)
        return at_rest + (rate - steady) / slope


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class CommonUnits:
    """The common terms that a model declares. It is a pytree.

    Its methods take one solution, which may be traced, or NumPy solutions stacked by draw. That is
    the model's own solution, since paths under any policy are measured from its steady state.

    Attributes:
        instrument: The one of which the rate is a multiple, if there is one.
    """

    model: Model
    terms: dict[str, Term]
    instrument: str | None = field(metadata={"static": True})

    @classmethod
    def of(cls, model: Model, data: Observations | None = None) -> "CommonUnits":
        """For a model at its calibration or estimate, with the means removed from these data."""
        declared = {name: model.policy.terms[name] for name in TERMS if name in model.policy.terms}
        if not declared:
            return cls(model=model, terms={}, instrument=None)
        identities = Identities(model)
        terms = {
            name: Term.of(model, model.scope.linear(text), identities, data, is_gap=name == "gap")
            for name, text in declared.items()
        }
        instruments = model.policy.instruments if "rate" in terms else ()
        linked = (x for x in instruments if np.isfinite(identities.ratio(terms["rate"].form, x)))
        return cls(model=model, terms=terms, instrument=next(linked, None))

    @property
    def names(self) -> tuple[str, ...]:
        """The declared terms, in the order of the last axis of ``steady`` and ``levels``."""
        return tuple(name for name in TERMS if name in self.terms)

    @property
    def labels(self) -> dict[str, str]:
        """What to call each term in a table or on an axis."""
        relative = {name: label.replace(")", ", from its mean)") for name, label in LABELS.items()}
        return {x: (LABELS if self.terms[x].has_level else relative)[x] for x in self.names}

    def require(self, *names: str, levels: bool = True) -> "CommonUnits":
        """These units, or an error if one of these terms is not declared or has no known level."""
        for name in names:
            text, term = require_term(self.model, name), self.terms[name]
            if levels and not term.has_level:
                fix = f"State its mean in the term, as in --declare 'term {name} = {text} + 2.5'"
                if observed := term.observable:
                    fix += f", or in the data: --observe '{observed}=demean({observed} + MEAN)'"
                raise TinbergenError(
                    f"the level of the term '{name}' is unknown: the model and its data hold only "
                    "deviations from the mean",
                    f"{fix}.",
                    Place(self.model.name),
                )
        return self

    def steady(self, solved: Solved) -> Float[Array, "*draw term"]:
        """Each term's level in the steady state."""
        values, steady_state = self._values(solved), solved.steady_state
        levels = [self.terms[name].steady(values, steady_state) for name in self.names]
        return _library(values, steady_state).stack(levels, axis=-1)

    def deviations(
        self, solved: Solved, paths: Float[ArrayLike, "... quarter variable"]
    ) -> Float[Array, "... quarter term"]:
        """The terms less their steady levels, given the variables less theirs.

        The variables are ``model.equations.variables``; any that follow them are passed over. A
        term with a lag is NaN in the first quarter, so begin with the quarter before.
        """
        values = self._values(solved)
        columns = [self.terms[name].deviation(values, paths) for name in self.names]
        return _library(values, paths).stack(columns, axis=-1)

    def levels(
        self, solved: Solved, paths: Float[ArrayLike, "... quarter variable"]
    ) -> Float[Array, "... quarter term"]:
        """``steady`` plus ``deviations``."""
        steady, deviations = self.steady(solved), self.deviations(solved, paths)
        between = (1,) * (deviations.ndim - steady.ndim)
        return steady.reshape(*steady.shape[:-1], *between, -1) + deviations

    def rate(self, solved: Solved) -> RateUnits:
        """Between the instrument and the quoted rate, both ways."""
        text = require_term(self.model, "rate")
        if self.instrument is None:
            raise TinbergenError(
                f"the rate term, {text}, is no multiple of the instrument",
                "Declare the instrument, and the rate as that in per cent a year.",
                Place(self.model.name),
            )
        term, values, law = self.terms["rate"], self._values(solved), solved.law
        responses = _library(values, law).concatenate([law.loading, law.direct], axis=-1)
        return RateUnits(
            steady=term.steady(values, solved.steady_state),
            slope=term.per_unit(values, responses, self.instrument),
            at_rest=solved.steady_state[..., term.variables.index(self.instrument)],
        )

    def observed(self, solved: Solved, data: Observations) -> Float[np.ndarray, "quarter term"]:
        """Every row of the data in common terms, NaN for a term that is not observed. One point."""
        columns = np.full((len(data.values), len(self.names)), np.nan)
        for column, (name, steady) in enumerate(zip(self.names, self.steady(solved), strict=True)):
            term = self.terms[name]
            if term.observable:
                at_rest = solved.steady_state[term.variables.index(term.observable)]
                series = np.asarray(data.values)[:, data.names.index(term.observable)]
                columns[:, column] = steady + term.per_observed * (series - at_rest)
        return columns

    def _values(self, solved: Solved) -> Mapping[str, Any]:
        own = self.model.parameter_names
        return self.model.complete({k: x for k, x in solved.values.items() if k in own})


def in_common_terms(model: Model, units: CommonUnits) -> Model:
    """The model with the common terms for its ``variables``, and their levels as steady states.

    So whatever reports a model's variables reports these. The model may use a term's name for
    something else, so each is held under ``held_as(name)``.
    """
    if not units.names:
        require_term(model, TERMS[0])
    terms = {held_as(name): units.terms[name] for name in units.names}
    extended = add_variables(model, {name: term.form for name, term in terms.items()})
    equations, rows = extended.equations, extended.positions(tuple(terms))

    def linearise(values: Parameters) -> Linearisation:
        steady_state, system = equations.linearise(values)
        levels = jnp.stack([term.steady(values, steady_state) for term in terms.values()])
        return Linearisation(steady_state.at[rows].set(levels), system)

    gauges = tuple((term.gauge, term.factor, term.offset) for term in terms.values())
    return replace(
        extended,
        equations=replace(equations, linearise=linearise, key=(equations.key, gauges)),
        variables=tuple(terms),
        labels=immutabledict({**model.labels, **units.labels}),
    )


def held_as(term: str) -> str:
    """The variable that ``in_common_terms`` adds for a term. No model file can use this name."""
    return f"term {term}"


def with_means(model: Model, data: Observations) -> Model:
    """The model with the means that were removed from its data, if it has an inflation target.

    Any other model is left as it is, so that it shares compiled code whatever its data.
    """
    if model.policy.inflation_target is None:
        return model
    means = immutabledict(data.removed_means)
    return replace(model, data_spec=replace(model.data_spec, removed_means=means))


def _library(*trees: Any) -> ModuleType:
    """NumPy for NumPy's arrays, so that nothing is compiled on the host."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def _spread(by_draw: Any, over: Any) -> Any:
    """A number for each draw, with as many further axes as ``over`` has."""
    return by_draw[(..., *[None] * (np.ndim(over) - np.ndim(by_draw)))]
