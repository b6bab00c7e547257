"""The ways of treating misspecification: their names, what each needs, and preparing one."""

import json
from typing import Any, NamedTuple

import jax
import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.inference.runs.store import POINT_METHODS, Run, run_draws, run_model, run_target
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVarTarget
from tinbergen.models.targets.dsge_var.conjugate import Noise, draw_var, updated
from tinbergen.models.targets.dsge_var.restriction import Observer
from tinbergen.models.targets.dsge_var.substitution import Substitution
from tinbergen.models.targets.dsge_var.target import COEFFICIENTS, COVARIANCE
from tinbergen.models.targets.dsge_var.var import Var
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel, declared_loss, model_draws
from tinbergen.policy.scenarios.dsge_var import (
    RECENTRED,
    BackwardLooking,
    Estimate,
    InvariantResponses,
    Recentred,
)

DESCRIPTIONS = {
    "trust_model": "The model is right; only its parameters are uncertain.",
    "prior_misspecification": (
        "The model is wrong by as much as lambda says, in ways that the past does not reveal."
    ),
    "prior_covariance": (
        "The model's dynamics are right; its shocks' covariance is wrong by as much as lambda says."
    ),
    "invariant_coefficients": (
        "The estimated gap between the VAR's coefficients and the model's stays under any rule."
    ),
    "conditional": "The model is wrong as the data would say had the new rule been in force.",
    "backward_looking": "The estimated private-sector equations do not react to a new rule at all.",
    "invariant_responses": (
        "The estimated gap between the VAR's responses and the model's stays under any rule."
    ),
}
NUMBERS = {
    "1": "trust_model",
    "2": "prior_misspecification",
    "3": "invariant_coefficients",
    "4": "conditional",
}
_DRAWS_AT_A_POINT = 1000


class Admitted(NamedTuple):
    """The scenarios that a run admits, and for each of the others the reason why not."""

    names: tuple[str, ...]
    refused: dict[str, str]


def scenario_name(name: str | int) -> str:
    """The name of a scenario that is given by name or by its number in the paper."""
    text = str(name).strip().lower().replace("-", "_")
    if (found := NUMBERS.get(text, text)) not in DESCRIPTIONS:
        raise TinbergenError(f"unknown scenario '{name}'", suggest(text, [*DESCRIPTIONS, *NUMBERS]))
    return found


def is_dsge_var(run: Run) -> bool:
    """Whether the run estimated a DSGE-VAR."""
    return json.loads(run.attrs["target"])["kind"] == "dsge-var"


def admitted(run: Run, model: Model | None = None, loss: str | None = None) -> Admitted:
    """Which scenarios can be evaluated on this run, with the declared loss or with ``loss``."""
    model = run_model(run, model)
    form = declared_loss(model, loss)
    try:
        _in_observables(restricted_target(run, model), form)
    except TinbergenError as error:
        others = [name for name in DESCRIPTIONS if name != TrustModel.name]
        return Admitted((TrustModel.name,), dict.fromkeys(others, error.cause))
    return Admitted(tuple(DESCRIPTIONS), {})


def prepare(
    run: Run,
    name: str | int,
    *,
    draws: int | None = None,
    policy_shock: bool = False,
    seed: int = 0,
    model: Model | None = None,
    loss: str | None = None,
) -> Evaluation:
    """A scenario and its draws, with all the work that does not depend on the candidate rule.

    A mode or ML run has one parameter point, at which ``draws`` VARs (by default 1,000) are drawn.
    """
    name, model = scenario_name(name), run_model(run, model)
    form = declared_loss(model, loss)
    if name == TrustModel.name:
        parameters = model_draws(model, run_draws(run, draws))
        return Evaluation(TrustModel.of(model, form, policy_shock), Draw(parameters, {}))
    try:
        target = restricted_target(run, model)
        targets = _in_observables(target, form)
    except TinbergenError as error:
        cause = f"the scenario {name} cannot be evaluated: {error.cause}"
        raise TinbergenError(cause, error.fix, Place(model.name)) from None
    posterior = var_draws(run, target, draws, seed)
    return var_evaluation(name, target, posterior, form, targets, policy_shock, seed)


def restricted_target(run: Run, model: Model) -> DsgeVarTarget:
    """The run's DSGE-VAR, or the reason why no rule can be changed in it."""
    if not is_dsge_var(run):
        fix = "Estimate a DSGE-VAR: `tinbergen dsgevar MODEL --out FILE`."
        raise TinbergenError("the run is of the state-space model, not of a DSGE-VAR", fix)
    target = run_target(run, model)
    assert isinstance(target, DsgeVarTarget)
    if not target.layout.restricted:
        Observer(model, target.layout.lags).rule()
        fix = "Estimate it again with the rule imposed."
        raise TinbergenError("the DSGE-VAR was estimated without the rule imposed", fix)
    return target


def var_draws(run: Run, target: DsgeVarTarget, count: int | None, seed: int) -> dict[str, Any]:
    """The run's draws with their VARs, which are drawn now if the run holds only a point."""
    posterior = run_draws(run, count)
    if run.attrs["method"] not in POINT_METHODS:
        return posterior
    count = count or _DRAWS_AT_A_POINT
    point = {name: np.repeat(posterior[name], count) for name in target.priors}
    weight = np.broadcast_to(target.weight(point, np), count)
    noise = Noise.sample(np.random.default_rng([seed, 1]), target.layout, weight, target.quarters)
    var = map_chunks(_posterior_var, target, (point, noise))
    return point | {COEFFICIENTS: var.coefficients, COVARIANCE: var.covariance}


def var_evaluation(
    name: str,
    target: DsgeVarTarget,
    posterior: dict[str, Any],
    loss: QuadraticForm,
    targets: tuple[Substitution, ...],
    policy_shock: bool,
    seed: int,
) -> Evaluation:
    """One of the DSGE-VAR's scenarios over these draws of the parameters and the VAR."""
    var = Var(posterior[COEFFICIENTS], posterior[COVARIANCE])
    parameters = target.own({key: posterior[key] for key in target.priors})
    common = (target, float(policy_shock), loss, targets)
    if name not in RECENTRED:
        kind = BackwardLooking if name == BackwardLooking.name else InvariantResponses
        estimate = estimates(target, parameters, var)
        return Evaluation(kind(*common), Draw(parameters, {"estimate": estimate}))

    layout, count = target.layout, len(var.covariance)
    weight = np.broadcast_to(target.weight(posterior, np), count)
    learns = name == "conditional"
    noise = Noise.sample(np.random.default_rng(seed), layout, weight, learns * target.quarters)
    discrepancy = jax.tree.map(np.zeros_like, var)
    if name == "prior_covariance":
        noise.coefficients[:, : layout.regressors] = 0
    if name == "invariant_coefficients":
        noise = Noise.none(layout, (count,))
        approximation = estimates(target, parameters, var).approximation
        discrepancy = jax.tree.map(np.subtract, var, approximation)
    evidence = np.full(count, float(learns))
    extras = {"weight": weight, "evidence": evidence, "noise": noise, "discrepancy": discrepancy}
    return Evaluation(Recentred(*common, RECENTRED.index(name)), Draw(parameters, extras))


def estimates(target: DsgeVarTarget, parameters: dict[str, Any], var: Var) -> Estimate:
    """Each drawn VAR beside the model's own, its rule and its rotation. Constants mean nothing."""
    return map_chunks(_estimate, target, (parameters, var))


def _estimate(target: DsgeVarTarget, draw: tuple[dict[str, Any], Var]) -> Estimate:
    parameters, var = draw
    population, projection = target.population(parameters), target.projection
    rule: Any = population.rule
    return Estimate(
        var, projection.approximation(population), rule, projection.rotation(population)
    )


def _posterior_var(target: DsgeVarTarget, draw: tuple[dict[str, Any], Noise]) -> Var:
    parameters, noise = draw
    population = target.population(parameters)
    factor = updated(population.factor, target.rows(population), target.weight(parameters))
    return draw_var(target.layout, population.rule, factor, noise)


def _in_observables(target: DsgeVarTarget, loss: QuadraticForm) -> tuple[Substitution, ...]:
    observer = Observer(target.model, target.layout.lags)
    return tuple(observer.target(form) for form in loss.targets)
