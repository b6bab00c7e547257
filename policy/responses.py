"""Impulse responses with bands: of the model, of its VAR, and under other rules and scenarios."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, require_count, warn
from tinbergen.inference.runs.store import Run, check_run, run_draws, run_model, run_target
from tinbergen.models.equations import Parameters
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.model import Model
from tinbergen.models.roots import effort_for, has_unit_root
from tinbergen.models.targets.dsge_var import DsgeVar, DsgeVarTarget
from tinbergen.models.targets.dsge_var.population import Projection
from tinbergen.models.targets.dsge_var.specification import projection_of
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.models.targets.dsge_var.var import Var, identify, var_law
from tinbergen.numerics import moments
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.law import LawOfMotion
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.rules.rules import Candidates, Grid, candidates
from tinbergen.policy.scenarios.base import Draw, TrustModel, model_draws
from tinbergen.policy.scenarios.choice import (
    is_dsge_var,
    restricted_target,
    scenario_name,
    var_draws,
    var_evaluation,
)
from tinbergen.policy.scenarios.dsge_var import VarScenario

DSGE, APPROXIMATION, ESTIMATED = "dsge", "dsge_var_infinity", "dsge_var"
_LONGEST_HORIZON = 1000
_NO_LOSS = QuadraticForm("", (), ())


def impulse_responses(
    source: Model | DsgeVar | Run,
    rules: Grid | None = None,
    *,
    scenario: str | int | Sequence[str | int] | None = None,
    horizon: int = 20,
    probability: float = 0.9,
    draws: int = 1000,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Responses to one standard deviation of each of the model's shocks, over the posterior.

    In a VAR with the rule imposed, the policy shock is the rule's residual. The other shocks, and
    all those of an unrestricted VAR, take their names from the model's own rotation.

    Args:
        source: A run; or a ``Model`` or a ``DsgeVar``, at its calibration.
        rules: Other rules, as for ``rule_losses``. They and the baseline make a dimension.
        scenario: The scenarios whose responses are wanted, in place of the default laws.
        horizon: The number of quarters; horizon 0 is the impact.
        probability: The posterior probability between ``lower`` and ``upper``.
        draws: Use at most this many draws, evenly spaced.
        model: Needed with a run whose model was written in Python.

    Returns:
        ``mean``, ``median``, ``lower`` and ``upper`` by ``law``, ``shock``, ``variable`` and
        ``horizon``. By default the laws are "dsge" and, for a DSGE-VAR, "dsge_var_infinity" and,
        under the estimated rule only, "dsge_var". ``share`` gives the draws of each ``status``:
        explosive VARs are in the bands, and draws with no law at all cannot be.
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    if not 0 < probability < 1:
        raise TinbergenError(f"the probability is {probability}", "Give one between 0 and 1.")
    asked = [scenario] if isinstance(scenario, str | int) else list(scenario or ())
    names = list(dict.fromkeys(map(scenario_name, asked)))
    model, projection, points = _points(source, model, draws, seed, rules is None and not names)
    if projection is None:
        shown, unit_roots = model.variables, has_unit_root(model.at(model.start))
    else:
        shown, unit_roots = model.observables, projection.unit_roots
    frame = _Frame(model, shown, int(horizon), unit_roots)

    jobs = [] if names else [_Job(_own_laws, (frame, _Projected(projection)), points)]
    for name in names:
        if name == TrustModel.name:
            jobs.append(_Job(_trusted, (frame, None), points))
        else:
            jobs.append(_scenario_job(source, name, frame, draws, seed))
    means = {name: float(np.mean(values)) for name, values in points.parameters.items()}
    listed = None if rules is None else candidates(model, rules, None, model.parameters | means)
    each = [{}] if listed is None else [dict(zip(listed[0], v, strict=True)) for v in listed.values]
    by_rule = [[_summarise(job, rule, probability) for job in jobs] for rule in each]
    dataset = xr.concat([xr.concat(parts, "law") for parts in by_rule], "rule")
    laws = names or [DSGE, APPROXIMATION, ESTIMATED][: dataset.sizes["law"]]
    dataset = _labelled(dataset.transpose("law", ...), frame, laws, listed)
    dataset.attrs = {
        "model": model.name,
        "probability": probability,
        "labels": json.dumps(dict(model.labels)),
    }
    return dataset


@pytree
@dataclass(frozen=True, eq=False)
class _Frame:
    """The model, and which responses are wanted."""

    model: Model
    variables: tuple[str, ...] = field(metadata={"static": True})
    horizon: int = field(metadata={"static": True})
    unit_roots: bool = field(metadata={"static": True})


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Projected:
    projection: Projection | None


class _Responses(NamedTuple):
    values: Float[Array, "shock variable horizon"]
    status: Int[Array, ""]


class _Job(NamedTuple):
    """``function(shared, (draw, rule))`` gives the responses of one or more laws."""

    function: Callable[[Any, Any], list[_Responses]]
    shared: Any
    draws: Draw


def _points(
    source: Model | DsgeVar | Run, model: Model | None, count: int, seed: int, with_vars: bool
) -> tuple[Model, Projection | None, Draw]:
    """The model, its VAR if it has one, and the draws."""
    if isinstance(source, Model | DsgeVar):
        model = source if isinstance(source, Model) else source.model
        model.check()
        point = Draw({name: np.array([value]) for name, value in model.parameters.items()}, {})
        return model, None if isinstance(source, Model) else projection_of(source), point
    check_run(source)
    model = run_model(source, model)
    if not is_dsge_var(source):
        return model, None, Draw(run_draws(source, count), {})
    target = run_target(source, model)
    assert isinstance(target, DsgeVarTarget)
    posterior: Any
    posterior = var_draws(source, target, count, seed) if with_vars else run_draws(source, count)
    extras = {"var": Var(posterior[COEFFICIENTS], posterior[COVARIANCE])} if with_vars else {}
    return model, target.projection, Draw(model_draws(model, posterior), extras)


def _scenario_job(source: Any, name: str, frame: _Frame, count: int, seed: int) -> _Job:
    if isinstance(source, Model | DsgeVar):
        fix = "Estimate a DSGE-VAR, and pass its run."
        raise TinbergenError(f"the scenario {name} needs a run", fix, Place(frame.model.name))
    target = restricted_target(source, frame.model)
    posterior = var_draws(source, target, count, seed)
    scenario, draws = var_evaluation(name, target, posterior, _NO_LOSS, (), True, seed)
    return _Job(_in_scenario, (frame, scenario), draws)


def _trusted(shared: tuple[_Frame, Any], point: tuple[Draw, Parameters]) -> list[_Responses]:
    (frame, _), (draw, rule) = shared, point
    effort = effort_for(Effort.SURE, frame.unit_roots)
    _, law, status = frame.model.solve({**draw.parameters, **rule}, effort)
    rows = frame.model.positions(frame.variables)
    law = law._replace(loading=law.loading[rows], direct=law.direct[rows])
    return [_Responses(_paths(frame, law), _verdict(status))]


def _own_laws(
    shared: tuple[_Frame, _Projected], point: tuple[Draw, Parameters]
) -> list[_Responses]:
    (frame, projected), (draw, rule) = shared, point
    if (projection := projected.projection) is None:
        return _trusted(shared, point)
    population = projection.population(frame.model, {**draw.parameters, **rule})
    layout, rotation = projection.layout, projection.rotation(population)
    solved = jnp.where(population.status == Status.SINGULAR, int(Status.OK), population.status)
    results = [_Responses(_paths(frame, population.law), _verdict(solved))]
    for var in (projection.approximation(population), *draw.extras.values()):
        impact = identify(layout, population.rule, var.covariance) @ rotation
        law = var_law(var.coefficients[: layout.lagged], impact)
        results.append(_of_var(frame, law, population.status))
    return results


def _in_scenario(
    shared: tuple[_Frame, VarScenario], point: tuple[Draw, Parameters]
) -> list[_Responses]:
    frame, scenario = shared
    law, _, status = scenario.observed(*point, Effort.SURE, named=True)
    return [_of_var(frame, law, status)]


def _of_var(frame: _Frame, law: LawOfMotion, status: Array) -> _Responses:
    """The rotation fails if the model's shocks cannot move every observable on impact."""
    status = jnp.select(
        [status != Status.OK, ~jnp.isfinite(law.direct).all(), ~moments.is_stationary(law)],
        [_verdict(status), int(Status.SINGULAR), int(Status.EXPLOSIVE)],
    )
    return _Responses(_paths(frame, law), status)


def _verdict(status: Array) -> Array:
    """A model with no stable solution has no responses, unlike a VAR that is EXPLOSIVE."""
    return jnp.where(status == Status.EXPLOSIVE, int(Status.REJECTED), status)


def _paths(frame: _Frame, law: LawOfMotion) -> Float[Array, "shock variable horizon"]:
    return moments.impulse_responses(law, frame.horizon).T[: len(frame.model.shocks)]


def _summarise(job: _Job, rule: Parameters, probability: float) -> xr.Dataset:
    repeated = {name: np.full(job.draws.size, value) for name, value in rule.items()}
    results = map_chunks(job.function, job.shared, (job.draws, repeated))
    levels = {"median": 0.5, "lower": (1 - probability) / 2, "upper": (1 + probability) / 2}
    axes, parts = ("shock", "variable", "horizon"), []
    for values, status in results:
        explosive = (status == Status.EXPLOSIVE) & np.isfinite(values).all(axis=(1, 2, 3))
        if not len(kept := values[(status == Status.OK) | explosive]):
            kept = np.full_like(values[:1], np.nan)
        bands = zip(levels, np.quantile(kept, list(levels.values()), axis=0), strict=True)
        arrays = {name: (axes, array) for name, array in [("mean", kept.mean(axis=0)), *bands]}
        parts.append(
            xr.Dataset({**arrays, "share": ("status", [(status == s).mean() for s in Status])})
        )
    return xr.concat(parts, "law")


def _labelled(
    dataset: xr.Dataset, frame: _Frame, laws: list[str], rules: Candidates | None
) -> xr.Dataset:
    dataset = dataset.assign_coords(
        law=laws,
        shock=list(frame.model.shocks),
        variable=list(frame.variables),
        horizon=np.arange(frame.horizon),
        status=[status.label for status in Status],
    )
    shares = dataset["share"].max("rule").to_numpy()
    for law, share in zip(laws, shares, strict=True):
        for status in Status:
            if status not in (Status.OK, Status.EXPLOSIVE) and share[status] > 0:
                most = "up to " if rules else ""
                warn(f"{law}: {most}{share[status]:.1%} of draws have no response: {status.cause}")
    dataset = dataset.isel(
        status=np.flatnonzero(shares.any(axis=0) | (np.arange(len(Status)) == 0))
    )
    if rules is None:
        return dataset.isel(rule=0)
    columns = zip(("name", *rules.parameters), (list(rules.names), *rules.values.T), strict=True)
    coordinates = {name: ("rule", values) for name, values in columns}
    return dataset.assign_coords({"rule": np.arange(len(rules.names)), **coordinates})
