"""Which variables are the same thing in other units, whatever the shocks and the policy rule.

A model may write ``robs = rbar + r`` and ``R = 4*r``. Two forms ``a'x`` and ``b'x`` in dated
variables are such multiples if ``a - m b`` is a combination of the equations that hold no shock.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.base.errors import TinbergenError
from tinbergen.models.discretion import reopened
from tinbergen.models.edit import rule_equations
from tinbergen.models.forms import LinearForm, value_of
from tinbergen.models.model import Model

_ROUNDING = 1e-9


class Multiple(NamedTuple):
    """A form is ``factor`` times the variable ``name``, in deviations from steady state.

    Attributes:
        is_exact: Whether that holds in every quarter, and not only once both have settled.
    """

    name: str
    factor: float
    is_exact: bool


class Identities:
    """The equations of a model that hold no shock but a measurement error, at its calibration."""

    def __init__(self, model: Model) -> None:
        self._model = model = reopened(with_all_values(model))
        self.steady_state, system = model.linearise_on_host()
        measures, is_error = _measurement(model)
        # Without its memory and its shock, the equation of a measurement error makes that zero.
        rows = np.hstack([system.lagged * ~is_error[:, None], system.current, system.led])
        is_noisy = np.asarray(model.equations.incidence.shock.any(axis=1))
        is_kept = (~is_noisy | measures | is_error) & np.isfinite(rows).all(axis=1)
        with suppress(TinbergenError):  # a rule that cannot be found is seldom without a shock
            is_kept[list(rule_equations(model))] = False
        sizes = np.abs(rows).max(axis=1)
        is_kept &= sizes > 0
        self._rows, self._is_noisy = rows[is_kept] / sizes[is_kept, None], is_noisy[is_kept]
        self._inverse = np.linalg.pinv(self._rows, _ROUNDING)

    @property
    def values(self) -> Mapping[str, float]:
        """The parameters at which the equations were read."""
        return self._model.parameters

    def nearest(self, form: LinearForm, names: Iterable[str]) -> Multiple | None:
        """The variable of which the form is a positive multiple, if one of ``names`` is.

        Best is a variable of the form itself, then one without noise, then the fewest equations
        away. Failing all, the form's lags are taken as current, so that a sum over four quarters is
        four times its variable.
        """
        names = list(names)
        is_near = all(abs(dated.shift) <= 1 for dated in form.dated)
        for is_exact in (True, False) if is_near else (False,):
            vector = self._vector(form if is_exact else _undated(form))
            ranked = []
            for name in names:
                factor, used = self._ratio(vector, self._vector(LinearForm.of(name)))
                if factor > 0:
                    distance = name not in form.names, self._is_noisy[used].any(), used.sum()
                    ranked.append((distance, Multiple(name, factor, is_exact)))
            if ranked:
                return min(ranked, key=lambda entry: entry[0])[1]
        return None

    def ratio(self, form: LinearForm, name: str) -> float:
        """How many times the variable the form is in every quarter; NaN if it is no multiple."""
        if any(abs(dated.shift) > 1 for dated in form.dated):
            return np.nan
        return self._ratio(self._vector(form), self._vector(LinearForm.of(name)))[0]

    def _vector(self, form: LinearForm) -> Float[np.ndarray, " dated"]:
        vector = np.zeros((3, len(self._model.equations.variables)))
        for (name, shift), weight in form.terms:
            vector[shift + 1, self._model.positions((name,))] += value_of(weight, self.values, np)
        return vector.ravel()

    def _ratio(self, a: np.ndarray, b: np.ndarray) -> tuple[float, Bool[np.ndarray, " equation"]]:
        """The m for which the equations make ``a - m b`` zero, or NaN; and those that it takes."""
        rest_a, rest_b = (x - x @ self._inverse @ self._rows for x in (a, b))
        size_a, size_b = np.abs(rest_a).max(), np.abs(rest_b).max()
        none = np.nan, np.zeros(len(self._rows), bool)
        if size_a <= _ROUNDING * np.abs(a).max() or size_b <= _ROUNDING:
            return none
        factor = float(f"{rest_a @ rest_b / (rest_b @ rest_b):.13g}")  # 4, not 3.9999999999999996
        if np.abs(rest_a - factor * rest_b).max() > _ROUNDING * np.abs(a).max():
            return none
        return factor, np.abs((a - factor * b) @ self._inverse) > _ROUNDING * np.abs(a).max()


def with_all_values(model: Model) -> Model:
    """The model with its starting value for each estimated parameter that has no calibration."""
    lacking = {name: x for name, x in model.start.items() if np.isnan(model.parameters[name])}
    return model.at(lacking) if lacking else model


def is_rule_parameter(model: Model, name: str) -> bool:
    """Whether it is declared as one, or enters the policy rule and no other equation."""
    if name in (*model.policy.rule_parameters, *model.policy.grid):
        return True
    try:
        rule = set(rule_equations(model))
    except TinbergenError:
        return False
    model = with_all_values(model)
    moved = model.at({name: model.parameters[name] + 0.01})
    before, after = (each.linearise_on_host().system for each in (model, moved))
    changes = [after.lagged - before.lagged, after.current - before.current, after.led - before.led]
    entered = set(np.flatnonzero(np.abs(changes).max(axis=(0, 2)) > _ROUNDING).tolist())
    return bool(entered) and entered <= rule


def _undated(form: LinearForm) -> LinearForm:
    return replace(form, terms=tuple((d._replace(shift=0), weight) for d, weight in form.terms))


def _measurement(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Which equations only measure something, and which are those of their errors."""
    incidence = model.equations.incidence
    holds = incidence.lagged | incidence.current | incidence.led
    is_observed = np.isin(model.equations.variables, model.observables)
    is_last_word = is_observed & (holds.sum(axis=0) == 1) & ~incidence.lagged.any(axis=0)
    measures = holds[:, is_last_word].any(axis=1) & ~incidence.led.any(axis=1)
    drives_nothing = holds[~measures].sum(axis=0) == 1
    return measures, (holds.sum(axis=1) == 1) & holds[:, drives_nothing].any(axis=1)
