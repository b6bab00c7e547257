"""A model's own rule in the common terms, so that it can be tried in other models.

The rule is ``r(L) y = 0`` and the terms are ``t(L) y``. It can be translated if ``r = c(L) t(L)``
plus some combination of the model's definitions: its equations without a shock or an expectation.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import jax
import numpy as np
import xarray as xr
from scipy.linalg import orth

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.store import Run
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Dated
from tinbergen.models.model import Model
from tinbergen.models.needs import require_term
from tinbergen.models.specs import TERMS
from tinbergen.policy.testbed.bed import DRAWS, STARTS, Testbed
from tinbergen.policy.testbed.design import Family, own_optima
from tinbergen.policy.testbed.reading import require_quarterly, run_member
from tinbergen.policy.testbed.terms import REACH, REGRESSORS, TAYLOR, Loss, Responses, as_equation
from tinbergen.policy.testbed.trial import Case

Row: TypeAlias = dict[Dated, float]

_ROUNDING = 1e-9
_DATED_TERMS = (Dated("rate", 0), *(dated for dated in REGRESSORS if dated.name != "output"))


def require_terms(model: Model) -> None:
    """Raise unless the model declares all the common terms, and they mean what they do here."""
    require_quarterly(model)
    for term in TERMS:
        require_term(model, term)


def beside_taylor(bed: Testbed, run: Run, model: Model, rule: Mapping[str, float]) -> xr.Dataset:
    """The model's rule with these coefficients, and Taylor's, in the models of a test bed."""
    draws = Draws.of(run, model=model)
    responses = in_common_terms(draws.centre, rule)
    if responses is None:
        warn(
            "the rule uses more than the common terms, so the model's best rule in those terms "
            "stands in for it"
        )
        family, case = (
            Family.of(None, {}, {}),
            Case(run_member(model.name, draws.thinned(DRAWS)), Loss.read(None)),
        )
        (best,) = own_optima([case], family, STARTS)
        if isinstance(best, str):
            raise TinbergenError(f"the model has no best rule in the common terms: {best}")
        responses = family.responses(best.rule)
    return bed.compare({"Recommended": as_equation(responses), "Taylor": TAYLOR})


def in_common_terms(model: Model, values: Mapping[str, float]) -> Responses | None:
    """The rule at these parameter values, without its shock; None if it uses something else."""
    model = model.at(values)
    if len(positions := rule_equations(model)) != 1:
        return None
    rows, shocks = _rows(model)
    policy_shock = np.array([name == model.policy.policy_shock for name in model.shocks])

    definitions = []
    for position, (row, has_shock) in enumerate(zip(rows, shocks != 0, strict=True)):
        names = {dated.name for dated in row}
        if position in positions or has_shock[~policy_shock].any() or names & set(model.shocks):
            continue
        if has_shock.any() and len(names) == 1:  # the policy shock's process, which is off
            definitions.append({Dated(names.pop(), 0): 1.0})
        elif row and not has_shock.any() and all(dated.shift <= 0 for dated in row):
            definitions.append(row)
    definitions = [_shifted(row, by) for row in definitions for by in range(-REACH, REACH + 1)]

    forms = {name: model.scope.linear(require_term(model, name)) for name, _ in _DATED_TERMS}
    terms = []
    for name, shift in _DATED_TERMS:
        weights = np.asarray(forms[name].coefficients(model.parameters)).tolist()
        terms.append(_shifted(dict(zip(forms[name].dated, weights, strict=True)), shift))

    columns = _as_columns([rows[positions[0]], *terms, *definitions])
    wanted, known = np.hsplit(columns, [1 + len(terms)])
    basis = orth(known) if definitions else known
    rest = wanted - basis @ (basis.T @ wanted)
    weights, _, rank, _ = np.linalg.lstsq(rest[:, 1:], rest[:, 0], _ROUNDING)
    error = np.abs(rest[:, 1:] @ weights - rest[:, 0]).max() / np.abs(wanted[:, 0]).max()
    if rank < len(terms) or error > _ROUNDING or abs(weights[0]) < _ROUNDING:
        return None
    responses = np.zeros(len(REGRESSORS))
    responses[: len(terms) - 1] = -weights[1:] / weights[0]
    return np.where(np.abs(responses) > _ROUNDING, responses, 0.0)


def _rows(model: Model) -> tuple[list[Row], np.ndarray]:
    """Each equation in the user's variables, so that those of helpers vanish; and its shocks."""
    equations = model.equations
    if equations.on_host:
        _, system = next(equations.on_host([model.parameters]))
    else:
        _, system = jax.device_get(jax.jit(equations.linearise)(model.parameters))
    rows: list[Row] = [defaultdict(float) for _ in equations.names]
    for date, matrix in enumerate((system.lagged, system.current, system.led), -1):
        for row, column in np.argwhere(matrix):
            name, shift = equations.held_by(equations.variables[column])
            rows[row][Dated(name, shift + date)] += float(matrix[row, column])
    return [{k: v for k, v in row.items() if v} for row in rows], np.asarray(system.shock)


def _shifted(row: Row, by: int) -> Row:
    return {Dated(name, shift + by): weight for (name, shift), weight in row.items()}


def _as_columns(rows: Sequence[Row]) -> np.ndarray:
    dated = dict.fromkeys(each for row in rows for each in row)
    return np.array([[row.get(each, 0.0) for row in rows] for each in dated])
