"""Every analysis that goes into the page of a study or a report."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import jax
import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, silenced
from tinbergen.base.progress import note
from tinbergen.findings import Comparison, Findings
from tinbergen.inference.analyses.faults import shock_faults
from tinbergen.inference.compare import compare_evidence
from tinbergen.inference.lambda_grid import lambda_grid
from tinbergen.inference.runs.store import (
    Run,
    has_free_shocks,
    is_dsge_var,
    is_point,
    mismatch,
    run_data,
    run_draws,
    run_model,
    run_var,
    run_warnings,
)
from tinbergen.inference.settings import is_quick
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.numerics.cluster import Scheduler
from tinbergen.parts import Background, Parts
from tinbergen.policy.judgment.bayesian import bayesian_decision
from tinbergen.policy.judgment.decision import judge
from tinbergen.policy.optimal.api import optimal_policy
from tinbergen.policy.problem import read_loss
from tinbergen.policy.recommendation.recommend import first_look, recommend
from tinbergen.policy.responses import impulse_responses
from tinbergen.policy.rules.committee import compare_rules
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.suite import Options as RuleOptions
from tinbergen.policy.rules.suite import gather
from tinbergen.policy.scenarios.base import FreeShocks, TrustModel
from tinbergen.policy.scenarios.choice import admitted
from tinbergen.policy.testbed.bed import Testbed
from tinbergen.policy.testbed.translate import beside_taylor
from tinbergen.today import path_now, side_by_side

DETECTION_ERROR = 0.1
"""The distrust at which robust policy is shown: that of Dennis, Leitemo and Söderström (2006)."""

Analysis: TypeAlias = Callable[[], xr.Dataset]
Analyses: TypeAlias = Mapping[str, Analysis]


def analyse(
    runs: Sequence[Run],
    *,
    model: Model | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
    omitted: Mapping[str, str] | None = None,
) -> Findings:
    """Measure misspecification and rank rules. A part that is refused does not stop the rest.

    ``runs`` are one model's own run, its DSGE-VAR's, or both in that order. One with free shocks
    may follow them.
    """
    every_run, free = list(runs), None
    if has_free_shocks(runs[-1]) and not has_free_shocks(runs[0]):
        *runs, free = runs
    state_space = None if is_dsge_var(runs[0]) else runs[0]
    dsge_var = runs[-1] if is_dsge_var(runs[-1]) else None
    own_model = run_model(runs[0], model)
    parts = Parts(_cautions(every_run), dict(omitted or {}))
    freed = next(filter(has_free_shocks, every_run), None)
    faults = None if freed is None else parts.attempt("faults", shock_faults, freed, model=model)

    evidence = None
    if dsge_var is not None:
        note("Weighing the evidence for each lambda")
        evidence = parts.attempt("evidence", _weigh_lambdas, model, dsge_var, seed, scheduler)

    note("Ranking the rules")
    # A quick study must not spend the draws of a long run.
    options = RuleOptions(scenario="all", seed=seed, draws=_policy_draws() if is_quick() else None)
    suite = gather(every_run, None, model)
    losses = parts.attempt("losses", first_look, suite, None, options, scheduler)

    optimized = None
    if losses is not None:
        if dsge_var is not None and (refused := admitted(dsge_var, own_model).refused):
            parts.omitted["scenarios"] = next(iter(refused.values()))
        note("Choosing the rule")
        optimized = parts.attempt("optimized", recommend, suite, None, options, losses)

    return Findings(
        own_model,
        state_space,
        dsge_var,
        free,
        faults,
        evidence=evidence,
        evidence_gain=_evidence_gain(runs),
        losses=losses,
        optimized=optimized,
        omitted=parts.omitted,
        remarks=parts.remarks,
    )


def _weigh_lambdas(model: Model | None, run: Run, seed: int, scheduler: Scheduler) -> xr.Dataset:
    settings = run_var(run)
    relaxed = DsgeVar(run_model(run, model), lags=settings.lags, restricted=settings.restricted)
    return lambda_grid(
        relaxed, run_data(run), state_space=False, method="mode", seed=seed, scheduler=scheduler
    )


def _evidence_gain(runs: Sequence[Run]) -> float:
    try:
        own, relaxed = compare_evidence(runs)["log_evidence"].to_numpy()
    except TinbergenError:
        return math.nan
    return float(relaxed - own)


def complete(
    findings: Findings,
    begun: Analyses | None = None,
    *,
    optimal: bool = True,
    is_bayesian: bool = False,
) -> Findings:
    """Add the responses and, if ``optimal``, robust policy and the test of the observed rates.

    With ``is_bayesian`` the Bayesian decision joins the test. It is slow, so a study leaves it out.
    Those that were ``begun`` in the background are only waited for.
    """
    run = findings.state_space
    shared: dict = {"draws": _policy_draws(), "model": findings.model}
    parts = Parts(_cautions(findings.runs), dict(findings.omitted), dict(findings.remarks))
    analyses = {
        "responses": responses_of(findings.runs[-1], findings.model),
        **_own_analyses(findings.runs[0], findings.model),
        **(begun or {}),
    }
    responses = parts.attempt("responses", analyses["responses"])

    today = robust = judgment = bayesian = None
    if run is not None and findings.losses is not None:
        rule = findings.recommended or coefficients(best_rule(findings.losses))
        today = parts.attempt(
            "today", lambda: side_by_side(analyses["today"](), path_now(run, rule, **shared))
        )
    if run is None:
        reason = "there is no run of the model itself, only of its DSGE-VAR"
        parts.omitted |= {"robust": reason, "judgment": reason}
    elif optimal:
        note("Finding robust policy")
        robust = parts.attempt("robust", analyses["robust"])
        note("Testing the observed rates")
        judgment = parts.attempt("judgment", analyses["judgment"])
        if is_bayesian and judgment is not None and not is_point(run):
            bayesian = parts.attempt("bayesian", bayesian_decision, run, **shared)

    return replace(
        findings,
        loss_weights=_loss_weights(findings),
        responses=responses,
        today=today,
        robust=robust,
        judgment=judgment,
        bayesian=bayesian,
        omitted=parts.omitted,
        remarks=parts.remarks,
    )


def responses_of(run: Run, model: Model) -> Analysis:
    """The impulse responses, yet to be computed."""
    return partial(impulse_responses, run, draws=_policy_draws(), model=model)


def _own_analyses(run: Run, model: Model) -> Analyses:
    """Those that need nothing but the model's own run. "today" is under the estimated rule."""
    if is_dsge_var(run):
        return {}
    robust = partial(optimal_policy, detection_error=DETECTION_ERROR, horizon=20)
    return {
        "judgment": partial(_judge, run, model),  # first, since compiling it takes most memory
        "robust": partial(robust, run, draws=_policy_draws(), model=model),
        "today": partial(path_now, run, None, draws=_policy_draws(), model=model),
    }


def _judge(run: Run, model: Model) -> xr.Dataset:
    """The reader did not choose a Bayesian run for the test, and the page says what it rests on."""
    with silenced("this run is Bayesian"):
        return judge(run, model=model)


def _loss_weights(findings: Findings) -> np.ndarray | None:
    """A weight may depend on estimated parameters, so each scenario's come from its run's draws."""
    if (losses := findings.losses) is None:
        return None
    model, count = findings.model, losses.sizes["draw"]
    loss = read_loss(model)

    def weights(draw: dict[str, jax.Array]) -> jax.Array:
        return loss.weights(model.complete(draw)).diagonal()

    by_run = []
    for run in findings.every_run:
        draws = run_draws(run, count)
        own = {k: np.resize(v, count) for k, v in draws.items() if k in model.parameter_names}
        by_run.append(jax.jit(jax.vmap(weights, axis_size=count))(own))
    of_var, at = by_run[len(findings.runs) - 1], {TrustModel.name: 0, FreeShocks.name: -1}
    return np.array([by_run[at[s]] if s in at else of_var for s in losses["scenario"].values])


def compare_models(findings: Mapping[str, Findings], seed: int) -> Comparison:
    """Compare the models, as far as their runs allow."""
    own_runs, all_runs, cautions = {}, {}, []
    for name, each in findings.items():
        cautions += _cautions(each.runs)
        if each.state_space is not None:
            own_runs[name] = all_runs[name] = each.state_space
        if each.dsge_var is not None:
            all_runs[f"{name}, DSGE-VAR"] = each.dsge_var

    parts, rules = Parts(cautions), None
    if missing := [name for name in findings if name not in own_runs]:
        parts.omitted["rules"] = f"{missing[0]} has only the run of a DSGE-VAR"
    else:
        note("Seeking one rule for all the models")
        rules = parts.attempt("rules", compare_rules, own_runs, draws=_policy_draws(), seed=seed)
    evidence = parts.attempt("evidence", compare_evidence, all_runs)
    return Comparison(rules, evidence, parts.omitted, parts.remarks)


def _cautions(runs: Sequence[Run]) -> list[str]:
    """The warnings that one model's runs carry, and how their data differ if they do."""
    cautions = [text for run in runs for text in run_warnings(run)]
    if difference := mismatch(runs[0], runs[-1]):
        cautions.append(difference)
    return cautions


def _policy_draws() -> int:
    """The most posterior draws, evenly spaced, that a policy result uses."""
    return 64 if is_quick() else 256


def begin_own_analyses(run: Run, model: Model, background: Background) -> dict[str, Analysis]:
    """Start on what needs only the model's own run. ``complete`` takes the results."""
    return {part: background.begin(task) for part, task in _own_analyses(run, model).items()}


def in_published_models(findings: Findings, testbed: Testbed) -> Findings:
    """Add the recommended rule beside Taylor's in a test bed."""
    if findings.losses is None:
        return findings
    note("Trying the rule in the published models")
    parts = Parts(_cautions(findings.runs), dict(findings.omitted), dict(findings.remarks))
    rule = findings.recommended or coefficients(best_rule(findings.losses))
    result = parts.attempt(
        "testbed", beside_taylor, testbed, findings.runs[0], findings.model, rule
    )
    return replace(findings, testbed=result, omitted=parts.omitted, remarks=parts.remarks)
