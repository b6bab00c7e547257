"""From a model file, or a run, to a member of a test bed."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import jax
import numpy as np
from scipy import sparse

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.frequency import Frequency
from tinbergen.inference.draws import Draws
from tinbergen.models.equations import Linearisation
from tinbergen.models.load import load_model, read_model
from tinbergen.models.model import Model, correlation_name, stderr_name
from tinbergen.policy.rules.common import under_common_rule
from tinbergen.policy.testbed.database import (
    PARAMETERS,
    POLICY_SHOCK,
    RULE_FILE,
    VARIABLES,
    Description,
    Listed,
    rule_file,
)
from tinbergen.policy.testbed.member import (
    SMETS_WOUTERS,
    Member,
    Point,
    Probe,
    checked_reduction,
    equilibrium_of,
    open_loop,
    point_of,
    probe,
)
from tinbergen.policy.testbed.stable import Matrix
from tinbergen.policy.testbed.terms import (
    AVERAGE,
    LOSS,
    REGRESSORS,
    TERMS,
    Responses,
    written,
)
from tinbergen.policy.testbed.whole import Whole

OWN = "own"
"""The economy of the user's runs."""

_ROUNDING = 1e-9
_INDEFINITE = 1e-5  # a singular correlation matrix, saved to six digits, is off by less
_SLIGHT, _MATERIAL = 1e-5, 1e-3  # effects of a steady state that moves with the rule
_SOLVED_WHOLE = "no reduced form agrees with it, so it is solved whole, which is slower"


def read_member(listed: Listed) -> tuple[Member, tuple[Path, ...]]:
    """The model in a file, and all the files that were read for it."""
    description = Description.of(listed)
    if listed.follows_database:
        model = _read_with_free_rule(listed.path)
        form = _Form.of_database(model, description.impulse)
    else:
        model = load_model(listed.path)
        form = _Form.of_terms(Draws.of(model))
    member = Member(listed.name, listed.family, listed.economy, description.source, ())
    member = _examined(member._replace(no_variances=description.no_variances), form, {})
    return member, model.source.files if model.source else ()


def _read_with_free_rule(path: Path) -> Model:
    """The rule's parameters are changed later, so nothing else may be computed from them."""
    given = rule_file(SMETS_WOUTERS)
    model = read_model(path, supplied={RULE_FILE: given})
    # MATLAB code may only have read them in passing, so a suspect is tried under another rule.
    derived = model.derived.items()
    suspects = [name for name, used in derived if name not in given and used & set(PARAMETERS)]
    if suspects:
        other = read_model(path, supplied={RULE_FILE: rule_file(SMETS_WOUTERS + 0.001)})
        for name in suspects:
            if abs(other.parameters[name] - model.parameters[name]) > 0:
                cause = f"'{name}' is computed from the rule once, when the file is read"
                raise TinbergenError(cause, f"Define it in the model block: # {name} = ...;")
    return model


def run_member(name: str, draws: Draws) -> Member:
    """A run at each of its draws, or a model at its calibration."""
    form = _Form.of_terms(draws)
    renamed = form.draws.drawn
    values = [{k: float(v[at]) for k, v in renamed.items()} for at in range(len(draws))]
    source = f"{len(values)} posterior draws" if len(values) > 1 else ""
    member = _examined(Member(name, name, OWN, source, ()), form, values[0])
    others = (point_of(form.whole(each, has_variances=True)) for each in values[1:])
    return member._replace(points=(*member.points, *others))


def require_quarterly(model: Model) -> None:
    """Raise unless a lag in a rule means in this model what it means in the others."""
    if model.frequency is not Frequency.QUARTERLY:
        fix = "A test bed's rules and losses are written for quarters."
        raise TinbergenError("the model is not quarterly", fix, Place(model.name))


class _Form:
    """A model whose rule has a parameter for each regressor that it admits.

    Attributes:
        terms: Its names for the common terms.
        impulse: The size of its policy shock, or None if one is to be added to the rule.
    """

    def __init__(self, draws: Draws, terms: Sequence[str], impulse: float | None) -> None:
        self.draws, self.model, self.terms, self.impulse = draws, draws.model, terms, impulse
        self._compiled = jax.jit(self.model.equations.linearise)

    @classmethod
    def of_database(cls, model: Model, impulse: float) -> "_Form":
        """The rule stays where it is, since a second equation may use its parameters too."""
        model.require_closed()
        model.equations.check(model.parameters)
        if POLICY_SHOCK not in model.shocks:
            raise TinbergenError(f"it has no policy shock '{POLICY_SHOCK}'")
        for term, name in zip(TERMS, VARIABLES, strict=True):
            if name not in model.variables and term in ("rate", AVERAGE, "gap"):
                raise TinbergenError(f"it has no variable '{name}'")
        return cls(Draws.of(model), VARIABLES, impulse)

    @classmethod
    def of_terms(cls, draws: Draws) -> "_Form":
        """In place of the model's own rule goes the most general one in its declared terms."""
        require_quarterly(draws.model)
        pairs = zip(PARAMETERS, REGRESSORS, strict=True)
        used = {name: dated for name, dated in pairs if dated.name != "output"}
        rule = "rate = " + " + ".join(f"{name}*{written(dated)}" for name, dated in used.items())
        ruled = under_common_rule(draws, rule, dict.fromkeys(used, 0.0), LOSS)
        return cls(ruled.draws, (*TERMS[:-1], ""), None)

    def linearised(
        self, values: Mapping[str, float], rules: Sequence[Responses]
    ) -> Iterator[tuple[Matrix, Matrix]]:
        """``[A-, A0, A+]`` and D under each rule, around the steady state under the first."""
        calibration = self.model.parameters | dict(values)
        points = [calibration | dict(zip(PARAMETERS, rule, strict=True)) for rule in rules]
        on_host = self.model.equations.on_host
        for _, system in on_host(points) if on_host else map(self._linearise, points):
            yield np.hstack([system.lagged, system.current, system.led]), np.asarray(system.shock)

    def _linearise(self, values: Mapping[str, float]) -> Linearisation:
        return jax.device_get(self._compiled({k: np.float64(v) for k, v in values.items()}))

    def whole(self, values: Mapping[str, float], *, has_variances: bool) -> Whole:
        """The equations are affine in the rule, so each response's slope is a difference."""
        units = np.eye(len(REGRESSORS))
        systems = self.linearised(values, [SMETS_WOUTERS, 0 * units[0], *units])
        next(systems)
        equations, shocks = next(systems)
        changes = []
        for changed, _ in systems:
            rows = np.flatnonzero(((changed != equations) & np.isfinite(equations)).any(axis=1))
            changes.append(dict(zip(rows, changed[rows] - equations[rows], strict=True)))
        rows = np.array(sorted({row for change in changes for row in change}), int)
        if not len(rows):
            raise TinbergenError("no equation holds the common rule")
        nothing = np.zeros(equations.shape[1])
        slopes = [change.get(row, nothing) for row in rows for change in changes]

        if self.impulse is None:
            policy = -np.eye(len(equations))[:, rows]
        else:
            policy = self.impulse * shocks[:, [self.model.shocks.index(POLICY_SHOCK)]]
        others = shocks @ self.shock_root(values) if has_variances else shocks[:, :0]
        variables = self.model.equations.variables
        terms = [variables.index(name) if name in variables else -1 for name in self.terms]
        return Whole(
            sparse.csr_array(equations),
            sparse.csr_array(np.hstack([others, policy])),
            rows,
            sparse.csr_array(np.array(slopes)),
            np.array(terms),
        )

    def shock_root(self, values: Mapping[str, float]) -> Matrix:
        """L, where ``L L'`` is the covariance of the shocks with the policy shock off."""
        model, values = self.model, self.model.parameters | dict(values)
        policy_shock = model.policy.policy_shock if self.impulse is None else POLICY_SHOCK
        sizes = np.array([values[stderr_name(name)] for name in model.shocks])
        on = np.flatnonzero([name != policy_shock for name in model.shocks] * (sizes != 0))
        correlation = np.eye(len(on))
        for (i, first), (j, second) in combinations(enumerate(model.shocks[k] for k in on), 2):
            for name in (correlation_name(first, second), correlation_name(second, first)):
                if name in values:
                    correlation[i, j] = correlation[j, i] = values[name]

        if not len(on):
            raise TinbergenError("no shock but the policy shock has a variance")
        if not (np.isfinite(correlation).all() and np.isfinite(sizes[on]).all()):
            raise TinbergenError("the covariance of its shocks is not finite")
        variances, axes = np.linalg.eigh(correlation)
        if variances[0] < -_INDEFINITE:
            raise TinbergenError("the covariance of its shocks has a negative eigenvalue")
        return np.diag(sizes)[:, on] @ axes * np.sqrt(np.maximum(variances, 0))


def _examined(member: Member, form: _Form, values: Mapping[str, float]) -> Member:
    """With its first point, and whatever a trial of the whole model shows to be amiss."""
    no_variances = member.no_variances
    try:
        form.shock_root(values)
    except TinbergenError as error:
        no_variances = no_variances or error.cause
    whole = form.whole(values, has_variances=not no_variances)
    loop = open_loop(whole)
    standard = loop and probe(whole, loop.base)
    if loop is None or standard is None:
        remark = "none of the usual rules leaves it a unique stable solution, so it is solved whole"
        points = (Point(whole, None),)
        return member._replace(points=points, no_variances=no_variances, remarks=(remark,))

    trending = [term for term in standard.trending if term != "output"]
    if trending and not no_variances:
        cause = f"a unit root, or all but one, drives {', '.join(trending)}"
        return _examined(member._replace(no_variances=cause), form, values)
    if not no_variances and not np.nansum(standard.equilibrium.covariance.diagonal()[:-1]) > 0:
        no_variances = "no shock but the policy shock moves the common terms"

    remarks = [*_of_steady_state(form, values, whole, standard), *_of_averaging(whole, standard)]
    reduced = checked_reduction(loop, standard)
    remarks += [_SOLVED_WHOLE] * (reduced is None)
    points = (Point(whole, reduced),)
    return member._replace(points=points, no_variances=no_variances, remarks=tuple(remarks))


def _of_steady_state(
    form: _Form, values: Mapping[str, float], whole: Whole, standard: Probe
) -> Iterator[str]:
    """Linearise again under the probe, as Dynare would, and see whether that matters."""
    equations, _ = next(form.linearised(values, [standard.rule]))
    predicted = whole.under(standard.rule)
    if np.allclose(equations, predicted, rtol=_ROUNDING, atol=_ROUNDING):
        return
    if not np.isfinite(equations).all():
        yield "its steady state was not found under every rule; it is linearised once"
        return
    moved = whole._replace(equations=sparse.csr_array(whole.equations + equations - predicted))
    effect = standard.distance(equilibrium_of(moved, standard.rule))
    if effect > _MATERIAL:
        size = f" by {effect:.1%}" if np.isfinite(effect) else ""
        raise TinbergenError(
            f"its steady state moves with the rule, and its results with that{size}",
            "Define the common variables as deviations, which are zero in the steady state.",
        )
    if effect > _SLIGHT:
        yield f"its steady state moves with the rule; held fixed, results are off by {effect:.0e}"


def _of_averaging(whole: Whole, standard: Probe) -> Iterator[str]:
    """Rules respond to the mean of quarterly inflation; the loss takes the model's own average."""
    if whole.terms[TERMS.index("inflation")] < 0:
        return
    paths = dict(zip(TERMS, standard.equilibrium.responses(12), strict=True))
    expected, defined = np.convolve(paths["inflation"], [0.25] * 4)[:12], paths[AVERAGE]
    if np.abs(defined - expected).max() > _MATERIAL * np.abs(expected).max() + _ROUNDING:
        yield f"its {AVERAGE} is not the mean of its inflation; rules respond to that mean"
