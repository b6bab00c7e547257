"""The policy rule and the targets of a loss in terms of the observables, or why they are not."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.edit import rule_equations
from tinbergen.models.forms import LinearForm
from tinbergen.models.model import Model, correlation_name, stderr_name
from tinbergen.models.needs import require
from tinbergen.models.targets.dsge_var.substitution import (
    Row,
    Substitution,
    Term,
    cells,
    coefficients,
    find_substitution,
    generic_system,
    is_whole,
    nudged,
    row_terms,
)
from tinbergen.models.targets.dsge_var.var import Layout, Rule
from tinbergen.numerics.kernels.dual import DualKernel
from tinbergen.numerics.native.calls import real
from tinbergen.numerics.solver.system import Incidence, LinearSystem

_FURTHER_LAGS = 12  # searched beyond the VAR's own, to say how many it would need


@dataclass(frozen=True)
class ObservedRule:
    """The model's rule as an equation in the observables and the policy shock alone."""

    equation: int
    own: tuple[Term, ...]
    substitution: Substitution
    instrument: int

    def at(self, system: LinearSystem, layout: Layout) -> Rule:
        """Its coefficients on deviations from steady state; NaN where they are not exact."""
        kernel = _rule_kernel(self, layout, system.incidence)
        return kernel(system.lagged, system.current, system.led, system.shock)

    def in_jax(self, system: LinearSystem, layout: Layout) -> Rule:
        """The twin of the kernel that ``at`` runs on a CPU."""
        rows = [Row(self.equation, 0)]
        own = coefficients(system, rows, self.own)
        weights = self.substitution.apply(system, own[0], layout.lags)
        # Normalise on the instrument, and move the lags to the right side. The constant is zero.
        weights /= jnp.where(is_whole(system, rows, own), weights[0, self.instrument], jnp.nan)
        return Rule(jnp.append(-weights[1:].ravel(), 0.0), weights[0])

    def constants(self, layout: Layout, incidence: Incidence) -> tuple[np.ndarray, ...]:
        """The operands that ``Substitution`` of var_rule.h takes."""
        found = self.substitution
        rows, by_lag = [Row(self.equation, 0), *found.rows], found.by_lag(layout.lags)
        where = cells(rows, found.terms, incidence.current.shape[1], incidence.shock.shape[1])
        where[0, len(self.own) :] = -1
        equations, in_z = [row.equation for row in rows], [*by_lag[1:].ravel(), -1, *by_lag[0]]
        parts = equations, where, found.pivots, found.unobserved, in_z
        return tuple(np.array(part, int) for part in parts)


@lru_cache(maxsize=64)
def _rule_kernel(rule: ObservedRule, layout: Layout, incidence: Incidence) -> DualKernel[Rule]:
    def twin(lagged: Array, current: Array, led: Array, shock: Array) -> Rule:
        return rule.in_jax(LinearSystem(lagged, current, led, shock, incidence), layout)

    def shapes(*_: tuple[int, ...]) -> Rule:
        return Rule._make([real(layout.regressors), real(layout.size)])

    constants = *layout.constants, *rule.constants(layout, incidence)
    return DualKernel(twin, "var_observed_rule", shapes, *constants)


@dataclass(frozen=True, eq=False)
class Observer:
    """Finds what the observables of a model reveal exactly. Its methods raise with the reason.

    Attributes:
        lags: The lags of the VAR.
        everywhere: Whether results must hold for any value of every parameter. Failing that, they
            hold with the calibration of those that are neither estimated nor part of the rule.
    """

    model: Model
    lags: int
    everywhere: bool = True

    def rule(self) -> ObservedRule:
        """The rule, which must be exact within the VAR's lags."""
        try:
            return self._rule()
        except TinbergenError:
            return replace(self, everywhere=False)._rule()

    def target(self, form: LinearForm) -> Substitution:
        """One target of a loss, whose own terms come in the order of ``form.dated``."""
        try:
            return self._target(form)
        except TinbergenError:
            return replace(self, everywhere=False)._target(form)

    def _rule(self) -> ObservedRule:
        model = self.model
        instruments = require(model, "instrument")
        shock = require(model, "policy_shock")
        if len(instruments) > 1:
            raise self._refusal("the model has more than one instrument")
        if len(model.observables) < 2:
            raise self._refusal("there is only one observable", "Observe more series.")
        (equation,) = rule_equations(model)
        self._check_shock(shock)
        if ahead := [self._names[i] for i in np.flatnonzero(self._system.led[equation])]:
            raise self._refusal(f"the rule reacts to expected {_listed(ahead)}")

        row, residual = Row(equation, 0), Term(self._names.index(shock), 0)
        terms = row_terms(self._system, row)
        own = dict(zip(terms, coefficients(self._system, [row], terms, np)[0], strict=True))
        found = self._find(own, "the rule", [residual], [row])
        if found.reach > self.lags:
            raise self._refusal(
                f"the rule needs {found.reach} lags of the observables and the VAR has {self.lags}",
                f"Use at least {found.reach} lags.",
            )
        if residual not in found.terms:
            raise self._refusal(f"the policy shock {shock} does not enter the rule on impact")
        instrument = self._instrument(instruments[0], row, own, found)
        return ObservedRule(equation, tuple(own), found, instrument)

    def _target(self, form: LinearForm) -> Substitution:
        if any(shift > 0 for _, shift in form.dated):
            raise self._refusal(f"the loss's term '{form.text}' holds an expectation")
        weights = np.asarray(form.coefficients(self.model.complete(nudged(self._free))))
        terms = [Term(self._names.index(name), -shift) for name, shift in form.dated]
        return self._find(dict(zip(terms, weights, strict=True)), "the loss")

    @cached_property
    def _free(self) -> dict[str, float]:
        """The parameters that may move, at their first values."""
        policy, start = self.model.policy, self.model.at(self.model.start).parameters
        named = (name for rule in policy.rules.values() for name in rule)
        names = [*self.model.priors, *policy.rule_parameters, *policy.grid, *policy.baseline]
        if self.everywhere:
            names = [name for name in start if not name.startswith(("stderr ", "corr "))]
            names += self.model.priors
        return {name: start[name] for name in (*names, *named)}

    @cached_property
    def _system(self) -> LinearSystem:
        return generic_system(self.model, self._free)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return (*self.model.equations.variables, *self.model.shocks)

    @cached_property
    def _observed(self) -> dict[int, int]:
        return {self._names.index(name): i for i, name in enumerate(self.model.observables)}

    @cached_property
    def _exact(self) -> dict[int, int]:
        """As ``_observed``, the observable at each position, but only those without error."""
        observed = self._observed.items()
        return {at: i for at, i in observed if not self._may_vary(stderr_name(self._names[at]))}

    def _may_vary(self, parameter: str) -> bool:
        return parameter in self.model.priors or self.model.parameters.get(parameter, 0) != 0

    def _check_shock(self, shock: str) -> None:
        if not self._may_vary(stderr_name(shock)):
            raise self._refusal(f"the policy shock {shock} has no variance")
        for other in self.model.shocks:
            either_order = correlation_name(shock, other), correlation_name(other, shock)
            if any(map(self._may_vary, either_order)):
                raise self._refusal(f"the policy shock {shock} is correlated with {other}")

    def _search(
        self,
        combination: Mapping[Term, float],
        observables: Mapping[int, int],
        kept: Collection[Term] = (),
        without: Collection[Row] = (),
    ) -> Substitution | None:
        window = max(self.lags, *(term.lag for term in combination)) + _FURTHER_LAGS
        size = len(self.model.observables)
        return find_substitution(
            self._system, combination, observables, size, window, kept, without
        )

    def _find(
        self,
        combination: Mapping[Term, float],
        what: str,
        kept: Collection[Term] = (),
        without: Collection[Row] = (),
    ) -> Substitution:
        if found := self._search(combination, self._exact, kept, without):
            return found
        if found := self._search(combination, self._observed, kept, without):
            used = {self.model.observables[observable] for _, _, observable in found.observed}
            noisy = sorted(used - {self._names[position] for position in self._exact})
            raise self._refusal(f"{what} needs {_listed(noisy)}, measured with error")
        hidden = [
            self._names[term.position]
            for term in combination
            if not self._search({term: 1.0}, self._observed, kept, without)
        ]
        raise self._refusal(
            f"{what} depends on {_listed(hidden)}, which the observables "
            f"({', '.join(self.model.observables)}) do not reveal",
            f"Write {what} in observed variables, or observe more.",
        )

    def _instrument(
        self, name: str, row: Row, own: Mapping[Term, float], rule: Substitution
    ) -> int:
        """The observable that the rule sets: the one that enters it only through the instrument."""
        term = Term(self._names.index(name), 0)
        found = self._find({term: 1.0}, "the instrument", without=[row])
        weights = found.apply(self._system, np.ones(1), found.reach, np)[0]
        in_rule = rule.apply(self._system, np.array([*own.values()]), rule.reach, np)[0]
        possible = np.flatnonzero((weights != 0) & (in_rule != 0))
        if not possible.size:
            raise self._refusal(f"the rule sets no observed measure of the instrument {name}")
        excess = in_rule[possible] / weights[possible] - own.get(term, 0.0)
        return int(possible[np.argmin(np.abs(excess))])

    def _refusal(self, cause: str, fix: str = "") -> TinbergenError:
        return TinbergenError(cause, fix, Place(self.model.name))


def _listed(names: Collection[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
