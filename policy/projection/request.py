"""From what the user asks to a ``Projector``: the policy, the start, the bound and the units."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, check_choice, suggest, warn
from tinbergen.data.files.read import Files
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.solutions import select_variables
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.forms import value_of
from tinbergen.models.inflation_target import InflationTarget
from tinbergen.models.lower_bound import (
    bound_by_draw,
    in_own_units,
    require_room,
    sole_instrument,
    without_instrument,
)
from tinbergen.models.model import Model
from tinbergen.models.solved import Solved
from tinbergen.numerics.bound import NEGLIGIBLE, WEDGES
from tinbergen.numerics.status import Status
from tinbergen.policy.bound.rule import require_damping
from tinbergen.policy.optimal.planner import Iteration, Planner, Regime
from tinbergen.policy.problem import check_coefficients, read_loss
from tinbergen.policy.projection.baseline import Baseline
from tinbergen.policy.projection.outlook import Point, Projection
from tinbergen.policy.projection.policies import (
    Policy,
    common_rule,
    is_discretion,
    optimising,
    own_rule,
    term_variable,
)
from tinbergen.policy.projection.projector import Projector
from tinbergen.policy.projection.start import today_of
from tinbergen.policy.projection.tables import read_baseline
from tinbergen.policy.rules.common import RuledRun, read_common_rule

Units = Literal["model", "common"]
GivenPolicy: TypeAlias = Regime | RuledRun | xr.Dataset | Mapping[str, float] | None


class Choice(NamedTuple):
    """A policy: optimal, a rule in common terms, or the model's rule with these coefficients."""

    regime: Regime | None = None
    rule: str | None = None
    coefficients: Mapping[str, float] = {}
    loss: str | None = None
    iteration: Iteration | None = None

    @classmethod
    def of(cls, policy: GivenPolicy, rule: str | None, loss: str | None) -> "Choice":
        """From a name, coefficients, or what another function returned."""
        if isinstance(policy, RuledRun):
            choice = cls(rule=policy.rule, coefficients=policy.model.policy.baseline)
        elif isinstance(policy, xr.Dataset):
            choice = _from_result(policy)
        elif isinstance(policy, Mapping | None):
            given: Mapping = policy or {}
            choice = cls(rule=rule, coefficients={str(x): v for x, v in given.items()})
        else:
            check_choice("policy", policy, Regime)
            choice = cls(regime=policy)
        if rule is not None and choice.rule != rule:
            raise TinbergenError("there is both a rule and another policy", "Give one of them.")
        if loss is not None and not choice.regime:
            raise TinbergenError("a rule does not depend on the loss", "Leave the loss out.")
        for name, value in choice.coefficients.items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise TinbergenError(f"the rule has {name} = {value}", "Give a finite number.")
        return choice._replace(loss=loss or choice.loss)

    @property
    def aims_at_target(self) -> bool:
        """Whether it follows a declared inflation target. The model's own rule does not."""
        return bool(self.regime or self.rule)

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:g}" for name, value in self.coefficients.items())
        rule = self.rule or "the model's rule"
        return self.regime or (f"{rule} with {values}" if values else rule)


def _from_result(result: xr.Dataset) -> Choice:
    if "optimum" in result and "common_rule" in result.attrs:
        optimum = result["optimum"].to_series().to_dict()
        return Choice(rule=result.attrs["common_rule"] or None, coefficients=optimum)
    if "multiplier" not in result.data_vars or "regime" not in result.attrs:
        fix = "Give what `with_rule`, `optimize_rule` or `optimal_policy` returned."
        raise TinbergenError("this result is not a policy", fix)
    if result["multiplier"].notnull().any():
        cause = "a robust policy cannot be projected"
        raise TinbergenError(cause, "Give optimal policy with no multiplier or detection error.")
    return Choice(**{key: result.attrs[key] for key in ("regime", "loss", "iteration")})


def without_new_rule(
    source: Source | RuledRun, policy: GivenPolicy, rule: str | None
) -> tuple[Source, GivenPolicy, str | None]:
    """A run from ``with_rule`` is the run itself, and a policy that begins today."""
    if not isinstance(source, RuledRun):
        return source, policy, rule
    if rule is not None or isinstance(policy, str | RuledRun):
        raise TinbergenError("the run already has another rule", "Give the run itself.")
    if isinstance(policy, xr.Dataset):
        return source.draws.source, policy, source.rule
    return source.draws.source, {**source.model.policy.baseline, **(policy or {})}, source.rule


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that ``project`` describes."""

    choice: Choice
    horizon: int
    path: Sequence[float] | None = None
    shocks: Mapping[str, float] | None = None
    lower_bound: float | str | None = None
    shadow: bool = False
    damping: float = 1.0
    baseline: "Files | None" = None
    variables: Sequence[str] | None = None
    units: Units = "model"

    def __post_init__(self) -> None:
        check_choice("units", self.units, Units)
        require_damping(self.damping)
        if self.path is not None and self.choice != Choice():
            cause = "an announced path returns to the model's own rule, and takes no other policy"
            raise TinbergenError(cause, "Give one of a rule, a policy and a path.")
        if self.choice.regime and (self.shadow or self.damping != 1):
            cause = f"damping and a shadow rate belong to rules, and not to {self.choice.regime}"
            raise TinbergenError(cause, "Leave them out.")
        if self.choice.regime == "discretion" and self.baseline is not None:
            cause = "discretion cannot be projected on a baseline"
            raise TinbergenError(cause, "Use commitment or a rule, or start from the data.")

    @property
    def is_bound_quoted(self) -> bool:
        """Whether the bound is a number in per cent a year."""
        is_number = isinstance(self.lower_bound, Real) and math.isfinite(self.lower_bound)
        return is_number and self.units == "common"

    @property
    def bound_in_the_past(self) -> float | str | None:
        """As ``estimate`` takes it. With none ahead, the past keeps the declared one."""
        if self.lower_bound == -math.inf:
            return None
        return f"{self.lower_bound}%" if self.is_bound_quoted else self.lower_bound


class Prepared(NamedTuple):
    """A projector, with what its results need.

    Attributes:
        names: Those of the outputs.
        bound: By draw, in the units of the results.
        counts: Of the draws under the model's own rule. Only the valid ones are projected.
    """

    projector: Projector
    names: list[str]
    labels: Mapping[str, str]
    bound: np.ndarray
    counts: Counter[Status]


def prepare(
    draws: Draws, data: Observations | None, request: Request, means: Observations | None = None
) -> Prepared:
    """Check what is asked, and find each draw's start: the steady state, if there are no data.

    The means that were removed from the data, or else from ``means``, give the terms their levels.
    """
    means = means if data is None else data
    model = draws.centre if draws.is_point or not draws.drawn else draws.model
    stated = model.policy.lower_bound if request.lower_bound is None else request.lower_bound
    stated = in_own_units(draws.centre, stated, means)
    announced, shocks = _read_path(request.path), _read_shocks(model, request.shocks or {})
    wedged = stated not in (None, -math.inf) or len(announced) > 0 or request.baseline is not None
    units = CommonUnits.of(draws.centre, means) if request.units == "common" else None
    names, outputs = _outputs(model, units, request.variables)
    policy = _policy(model, request, wedged)
    baseline, changes = _baseline(request.baseline, policy, units, data, outputs)
    projection = Projection(
        policy=policy,
        shocks=shocks,
        damping=float(request.damping),
        baseline=baseline,
        target=InflationTarget.of(model, means) if request.choice.aims_at_target else None,
        outputs=outputs,
        rate=sole_instrument(model) if wedged else policy.model.variables[0],
        changes=changes,
        horizon=request.horizon,
    )

    changed = {} if request.choice.rule else request.choice.coefficients
    today = today_of(draws, data, policy.model, request.horizon, solved=bool(units or changed))
    own, units = today.own, units and replace(units, model=model)
    bound = bound_by_draw(model, stated, own, len(today.start.mean))
    bound, path, shown = _in_levels(bound, announced, request, units if wedged else None, own)
    # A coefficient that is changed stays among them, so that all rules share their compiled code.
    parameters = dict(own.values) if own else {}
    parameters |= {x: np.full(len(bound), float(changed[x])) for x in changed if x in parameters}
    points = Point(parameters, today.start, own and _rest(policy.model, model, own, units), bound)

    has_trend = not (units or baseline)
    trend = today.trend[..., [model.variables.index(x) for x in names]] if has_trend else 0.0
    projector = Projector(projection, points, path, trend, today.scales)
    _require_usable(projector, model, wedged, is_quoted=units is not None)
    return Prepared(projector, names, units.labels if units else model.labels, shown, today.counts)


def _in_levels(
    bound: np.ndarray,
    announced: np.ndarray,
    request: Request,
    units: CommonUnits | None,
    own: Solved | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By draw: the bound and the path as levels of the instrument, and the bound in ``units``."""
    path, shown = np.tile(announced, (len(bound), 1)), bound
    if units and own:
        is_quoted = request.is_bound_quoted
        rate = units.require("rate", levels=is_quoted or path.size > 0).rate(own)
        bound = np.asarray(rate.to_instrument(bound)) if is_quoted else bound
        path, shown = np.asarray(rate.to_instrument(path)), np.asarray(rate.to_rate(bound))
    for draw, quarter in np.argwhere(path < bound[:, None] - NEGLIGIBLE)[:1]:
        raise TinbergenError(
            f"value {quarter + 1} of the path, {announced[quarter]:g}, is below the lower bound, "
            f"{shown[draw]:g}",
            "Raise the path to the bound, or lower the bound.",
        )
    return bound, path, shown


def _policy(model: Model, request: Request, wedged: bool) -> Policy:
    choice, terms = request.choice, request.units == "common"
    if choice.regime:
        loss = read_loss(model, choice.loss)
        planner = Planner.of(model, choice.regime, iteration=choice.iteration, loss=loss)
        policy: Policy = optimising(planner, terms=terms)
    elif choice.rule:
        form, values = read_common_rule(choice.rule, choice.coefficients)
        if value_of(form.constant, values, np) != 0:
            warn(
                "the rule's constant has no effect: each term is measured from its steady state, "
                "which a declared inflation target moves",
                Place("the rule"),
            )
        policy = common_rule(model, form, values, wedged=wedged, shadow=request.shadow)
    else:
        check_coefficients(model, choice.coefficients)
        changed = model.at(choice.coefficients)
        policy = own_rule(changed, wedged=wedged, shadow=request.shadow, terms=terms)
    return policy


def _outputs(
    model: Model, units: CommonUnits | None, variables: Sequence[str] | None
) -> tuple[list[str], tuple[str, ...]]:
    """What the results call them, and the variables that hold them."""
    if units is None:
        names, _ = select_variables(model, variables)
        return names, tuple(names)
    names = (
        [variables] if isinstance(variables, str) else list(variables or units.names or ["rate"])
    )
    for name in set(names) - {"rate", "inflation", "gap"}:
        raise TinbergenError(f"'{name}' is not a common term", suggest(name, units.names))
    units.require(*names, levels=False)
    return names, tuple(map(term_variable, names))


def _rest(under_policy: Model, model: Model, own: Solved, units: CommonUnits | None) -> np.ndarray:
    """The steady state under the model's own rule, and the terms' levels there."""
    rest = np.zeros((len(own.status), len(under_policy.equations.variables)))
    names = under_policy.variables
    rest[:, under_policy.positions(names)] = own.steady_state[:, model.positions(names)]
    if units:
        rest[:, under_policy.positions(tuple(map(term_variable, units.names)))] = units.steady(own)
    return rest


def _baseline(
    given: "Files | None",
    policy: Policy,
    units: CommonUnits | None,
    data: Observations | None,
    outputs: tuple[str, ...],
) -> tuple[Baseline | None, tuple[str, ...]]:
    """The baseline, and the outputs of which it gives no level."""
    if given is None:
        return None, ()
    model = policy.model
    names = {x: term_variable(x) for x in units.names} if units else {}
    names = {x: x for x in model.variables} | names
    table = read_baseline(given, list(names), model.frequency, data)
    baseline = Baseline.of(table, policy, names)
    defined = set(np.array(model.equations.variables)[baseline.known(model)]) - set(model.variables)
    levels = {*map(names.get, table.columns), *model.policy.instruments, *defined}
    return baseline, tuple(name for name in outputs if name not in levels)


def _require_usable(projector: Projector, model: Model, wedged: bool, is_quoted: bool) -> None:
    """The checks that need the policy's solution."""
    outlook, place = projector.outlook, Place(model.name)
    valid = outlook.has_equilibrium
    if 2 * valid.sum() <= len(valid):
        if len(valid) == 1:
            model.check_values()
        status = Status(int(np.bincount(outlook.status[~valid]).argmax()))
        share = f"at {np.sum(~valid)} of {len(valid)} draws " if len(valid) > 1 else ""
        raise TinbergenError(f"{share}under this policy {status.cause}", status.fix, place)
    if not wedged:
        return
    if projector.is_bounded:
        steady = np.asarray(outlook.steady_rate)
        require_room(model, projector.points.bound[valid], steady[valid], is_quoted)
    if np.isnan(outlook.rate[outlook.status == Status.OK]).any():
        cause = "the rate depends on a unit root whose level the data do not fix"
        raise TinbergenError(cause, "Write the policy in growth rates and gaps.", place)
    if not is_discretion(projector.projection.policy) and not outlook.economy.news[valid].any():
        raise without_instrument(model)


def _read_path(path: Sequence[float] | None) -> np.ndarray:
    refusal = TinbergenError(
        f"the path must be from 1 to {WEDGES} finite numbers",
        "Give a level of the instrument for each period, from the first on.",
    )
    try:
        values = np.array([] if path is None else path, float, ndmin=1)
    except (TypeError, ValueError):
        raise refusal from None
    if path is not None and not (
        values.ndim == 1 <= len(values) <= WEDGES and np.isfinite(values).all()
    ):
        raise refusal
    return values


def _read_shocks(model: Model, shocks: Mapping[str, float]) -> np.ndarray:
    if not isinstance(shocks, Mapping):
        raise TinbergenError("the shocks have no names", "Write shocks={'e_d': -2}.")
    for name, size in shocks.items():
        if name not in model.shocks:
            raise TinbergenError(
                f"the model has no shock '{name}'", suggest(str(name), model.shocks)
            )
        if not (isinstance(size, Real) and math.isfinite(size)):
            raise TinbergenError(f"the shock {name} is {size}", "Give a finite number.")
    return np.array([shocks.get(name, 0.0) for name in model.shocks], float)
