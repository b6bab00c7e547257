"""Impulse responses with bands: of the model, of its VAR, and under other rules and scenarios."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, require_count, require_memory, warn
from tinbergen.inference.draws import Batch, Draws, Source, require_seed
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.reported import warn_if_only_in_solve
from tinbergen.models.solved import has_unit_root, solve_model
from tinbergen.models.targets.dsge_var.population import Projection
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.models.targets.dsge_var.var import Var, identify, var_law
from tinbergen.numerics.law import LawOfMotion, Solution, is_stationary
from tinbergen.numerics.law import impulse_responses as law_responses
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.contrary import APPROXIMATION, flag_contrary
from tinbergen.policy.rules.rules import Grid, Rules, candidates
from tinbergen.policy.scenarios.base import Draw, FreeShocks, Scenario
from tinbergen.policy.scenarios.choice import MODELS, require_free_shocks, scenario_name
from tinbergen.policy.scenarios.dsge_var import VarScenario, var_draws, var_evaluation
from tinbergen.policy.scenarios.history import History, VarHistory, history_evaluation

DSGE, ESTIMATED = "dsge", "dsge_var"
_LONGEST_HORIZON = 1000
_VARS_AT_A_POINT = 1000  # if no number of draws is given
_STATISTICS = ("mean", "median", "lower", "upper")
_COPIES = 3  # of the responses, while they are chosen, sorted and stacked


def impulse_responses(
    source: Source,
    rules: Grid | None = None,
    *,
    scenario: str | int | Sequence[str | int] | None = None,
    horizon: int = 20,
    probability: float = 0.9,
    draws: int | None = 1000,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Responses to one standard deviation of each of the model's shocks, over the posterior.

    In a VAR with the rule imposed, the policy shock is the rule's residual. The other shocks, and
    all those of an unrestricted VAR, take their names from the model's own rotation.

    Args:
        source: A run; or a ``Model`` or a ``DsgeVar``, at its calibration.
        rules: Other rules: values by parameter, which are combined, or a list of rules. They and
            the baseline make the dimension ``rule``.
        scenario: The scenarios whose responses are wanted, in place of the default laws.
        horizon: The number of periods; horizon 0 is the impact.
        probability: The posterior probability between ``lower`` and ``upper``.
        draws: Use at most this many draws, evenly spaced. At a DSGE-VAR's mode, draw so many VARs.
        seed: For those VARs, and for the misspecification that a scenario draws.
        model: Needed with a run whose model was written in Python.

    Returns:
        ``mean``, ``median``, ``lower`` and ``upper`` by ``law``, ``shock``, ``variable`` and
        ``horizon``. By default the laws are "dsge" and, for a DSGE-VAR, "dsge_var_infinity" and,
        under the estimated rule only, "dsge_var". ``share`` gives the draws of each ``status``:
        explosive VARs are in the bands, and draws with no law at all cannot be. ``contrary``
        marks a VAR's responses to the policy shock that go against the model's in the first year.

    Example:
        >>> responses = tb.impulse_responses(tb.load_model("rudebusch"), horizon=12)
        >>> own = responses["mean"].sel(law="dsge", shock="eps_pi", variable="pi")
        >>> round(float(own[0]), 3)  # on impact, the size of the shock
        1.012
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    if not 0 < probability < 1:
        raise TinbergenError(f"the probability is {probability}", "Give one between 0 and 1.")
    require_seed(seed)
    asked = [scenario] if isinstance(scenario, str | int) else list(scenario or ())
    scenarios = list(dict.fromkeys(map(scenario_name, asked)))
    points = Draws.of(source, model=model, count=draws)
    model = points.model
    warn_if_only_in_solve(model, "irf_scale")
    count = draws or (_VARS_AT_A_POINT if points.is_point else len(points))
    if not points.is_run:
        model.check()

    listed = None
    if rules is not None:
        means = {name: float(np.mean(values)) for name, values in points.parameters.items()}
        listed = candidates(model, rules, None, model.parameters | means)
    with_estimated_var = points.is_run and points.is_dsge_var and listed is None
    names = scenarios or _default_laws(points, with_estimated_var)
    shown = _Shown(
        model.shocks, model.observables if points.is_dsge_var else model.variables, horizon
    )
    _require_room(points, count, len(listed.names) if listed else 1, len(names), shown)

    if scenarios:
        jobs = [_scenario_job(points, name, count, seed) for name in scenarios]
    elif points.is_dsge_var:
        jobs = [_dsge_var_job(points, with_estimated_var, count, seed)]
    else:
        jobs = [_model_job(points)]
    each = [dict(listed.by_name(row)) for row in listed.values] if listed else [{}]
    summaries = [_summarise(jobs, rule, shown, probability) for rule in each]
    by_law_and_rule = jax.tree.map(lambda *by_rule: np.stack(by_rule, axis=1), *summaries)
    result = _labelled(by_law_and_rule, shown, names, listed)
    of_a_var = [name for name in names if name != DSGE and name not in MODELS]
    return flag_contrary(result, points.centre, each, of_a_var).assign_attrs(
        model=model.name,
        probability=probability,
        labels=json.dumps(dict(model.labels)),
        **model.frequency.attrs,
    )


class _Shown(NamedTuple):
    """Which responses are wanted."""

    shocks: tuple[str, ...]
    variables: tuple[str, ...]
    horizon: int


class _Responses(NamedTuple):
    values: Float[Array, "law shock variable horizon"]
    status: Int[Array, " law"]


class _Job(NamedTuple):
    """``solve(subject, draw, rule, shown, effort, hint)`` gives one or more laws at a draw.

    The subject is a pytree, and the hint is known before tracing.
    """

    solve: Callable[..., list[Solution]]
    subject: Model | Scenario
    hint: bool | Projection | None
    draws: Draw


def _default_laws(points: Draws, with_estimated_var: bool) -> list[str]:
    if with_estimated_var:
        return [DSGE, APPROXIMATION, ESTIMATED]
    return [DSGE, APPROXIMATION] if points.is_dsge_var else [DSGE]


def _require_room(points: Draws, count: int, rules: int, laws: int, shown: _Shown) -> None:
    """One rule's responses at every draw are held at a time, beside the summaries of all rules."""
    draws_vars = points.is_run and points.is_dsge_var and points.is_point
    draws = int(count) if draws_vars else len(points)
    size = 8 * laws * len(shown.shocks) * len(shown.variables) * int(shown.horizon)
    require_memory(
        _COPIES * size * (draws + len(_STATISTICS) * rules),
        f"responses for {shown.horizon:,} periods at {draws:,} draw(s) and {rules:,} rule(s)",
        "Shorten the horizon, or use fewer draws or rules.",
    )


def _model_job(points: Draws) -> _Job:
    model = points.model
    unit_roots = has_unit_root(model.at(model.start))
    return _Job(_model_law, model, unit_roots, Draw(points.parameters, {}))


def _dsge_var_job(points: Draws, with_estimated_var: bool, count: int, seed: int) -> _Job:
    extras = {}
    if with_estimated_var:
        arrays = var_draws(points, count, seed)
        points = replace(points, arrays=arrays)
        extras["var"] = Var(arrays[COEFFICIENTS], arrays[COVARIANCE])
    return _Job(_dsge_var_laws, points.model, points.projection, Draw(points.parameters, extras))


def _scenario_job(points: Draws, name: str, count: int, seed: int) -> _Job:
    if name == FreeShocks.name:
        require_free_shocks(points)
    if name in MODELS:
        return _model_job(points)
    if not points.is_run:
        fix = "Estimate a DSGE-VAR, and pass its run."
        raise TinbergenError(f"the scenario {name} needs a run", fix, Place(points.model.name))
    if name == VarHistory.name:
        scenario, draws = history_evaluation(points, count=count, seed=seed)
        return _Job(_history_law, scenario, None, draws)
    scenario, draws = var_evaluation(points, name, count=count, seed=seed)
    return _Job(_scenario_law, scenario, None, draws)


def _model_law(
    model: Model, draw: Draw, rule: Parameters, shown: _Shown, effort: Effort, unit_roots: bool
) -> list[Solution]:
    solved = solve_model(model, {**draw.parameters, **rule}, effort, unit_roots=unit_roots)
    law = solved.law.select(model.positions(shown.variables))
    return [Solution(law, _model_status(solved.status))]


def _dsge_var_laws(
    model: Model, draw: Draw, rule: Parameters, _: _Shown, effort: Effort, projection: Projection
) -> list[Solution]:
    """The model, the VAR that fits it best and, if the draw has one, the estimated VAR.

    A VAR's shocks are identified by the model's rotation (Del Negro and Schorfheide, 2004).
    """
    population = projection.population(model, {**draw.parameters, **rule}, effort)
    # Singular moments leave the model without a VAR, but not without responses.
    status = jnp.where(population.status == Status.SINGULAR, int(Status.OK), population.status)
    solutions = [Solution(population.law, _model_status(status))]

    layout, rotation = projection.layout, projection.rotation(population)
    for var in (projection.approximation(population), *draw.extras.values()):
        impact = identify(layout, population.rule, var.covariance) @ rotation
        law = var_law(var.coefficients[: layout.lagged], impact)
        solutions.append(Solution(law, _var_status(law, population.status)))
    return solutions


def _scenario_law(
    scenario: VarScenario, draw: Draw, rule: Parameters, _: _Shown, effort: Effort, __: None
) -> list[Solution]:
    law, _system, status = scenario.observed(draw, rule, effort, named=True)
    return [Solution(law, _var_status(law, status))]


def _history_law(
    scenario: VarHistory, draw: Draw, rule: Parameters, shown: _Shown, effort: Effort, _: None
) -> list[Solution]:
    """An explosive VAR gives no wedges, and so no responses."""
    law, status = scenario.economy(draw, rule, effort)
    of_var = History(*draw.extras["history"]).status
    law = law.select(scenario.model.positions(shown.variables))
    law = law._replace(direct=jnp.where(of_var == Status.OK, law.direct, jnp.nan))
    return [Solution(law, jnp.where(of_var == Status.OK, _model_status(status), of_var))]


def _model_status(status: Array) -> Array:
    """A model with no stable solution has no responses, unlike a VAR that is EXPLOSIVE."""
    return jnp.where(status == Status.EXPLOSIVE, int(Status.REJECTED), status)


def _var_status(law: LawOfMotion, of_model: Array) -> Array:
    """The rotation fails if the model's shocks cannot move every observable on impact."""
    return jnp.select(
        [of_model != Status.OK, ~jnp.isfinite(law.direct).all(), ~is_stationary(law)],
        [_model_status(of_model), int(Status.SINGULAR), int(Status.EXPLOSIVE)],
        int(Status.OK),
    )


def _respond(
    subject: Model | Scenario,
    draw: Draw,
    rule: Parameters,
    *,
    solve: Callable[..., list[Solution]],
    hint: Any,
    shown: _Shown,
    effort: Effort,
) -> _Responses:
    values, statuses = [], []
    for law, status in solve(subject, draw, rule, shown, effort, hint):
        by_shock = law_responses(law, shown.horizon).T
        values.append(by_shock[: len(shown.shocks)])  # the rest are measurement errors
        statuses.append(status)
    return _Responses(jnp.stack(values), jnp.stack(statuses))


def _summarise(
    jobs: list[_Job], rule: Parameters, shown: _Shown, probability: float
) -> dict[str, np.ndarray]:
    """Under one rule, by law: the ``_STATISTICS`` over the draws, and the share of each status."""
    levels = (0.5, (1 - probability) / 2, (1 + probability) / 2)
    summaries = []
    for solve, subject, hint, draws in jobs:
        repeated = {name: np.full(draws.size, value) for name, value in rule.items()}
        batch = Batch.of(
            _respond, [subject], [draws, repeated], solve=solve, hint=hint, shown=shown
        )
        for position, status in enumerate(batch.status.T):
            of_law = Batch(batch.values.values[:, position], status)
            finite = np.isfinite(of_law.values).all(axis=(1, 2, 3))
            keep = of_law.ok | ((status == Status.EXPLOSIVE) & finite)
            statistics = (of_law.mean(keep), *of_law.bands(levels, keep))
            shares = np.bincount(status, minlength=len(Status)) / len(status)
            summaries.append(dict(zip(_STATISTICS, statistics, strict=True), share=shares))
    return jax.tree.map(lambda *by_law: np.stack(by_law), *summaries)


def _labelled(
    summary: dict[str, np.ndarray], shown: _Shown, names: list[str], rules: Rules | None
) -> xr.Dataset:
    """The result, with a warning for each way in which a law has no responses at some draws."""
    shares = summary["share"].max(axis=1)
    most = "up to " if rules else ""
    for name, share in zip(names, shares, strict=True):
        for status in Status:
            if status not in (Status.OK, Status.EXPLOSIVE) and share[status] > 0:
                warn(f"{name}: {most}{share[status]:.1%} of draws have no response: {status.cause}")

    statuses = [status for status in Status if status == Status.OK or shares[:, status].any()]
    axes = ("law", "rule", "shock", "variable", "horizon")
    result = xr.Dataset(
        {name: (axes, summary[name]) for name in _STATISTICS},
        {
            "law": names,
            "shock": list(shown.shocks),
            "variable": list(shown.variables),
            "horizon": np.arange(shown.horizon),
            "status": [status.label for status in statuses],
        },
    )
    result["share"] = (("law", "rule", "status"), summary["share"][..., statuses])
    if rules is None:
        return result.isel(rule=0)
    columns = {"name": list(rules.names), **rules.by_name(rules.values)}
    coordinates = {name: ("rule", values) for name, values in columns.items()}
    return result.assign_coords({"rule": np.arange(len(rules.names)), **coordinates})
