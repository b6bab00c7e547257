"""One model as the report sees it: its findings, and the results that only the report needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr

from tinbergen.base.progress import note
from tinbergen.findings import POLICY_DRAWS, Findings, Parts
from tinbergen.inference.runs.store import Run
from tinbergen.inference.settings import is_quick
from tinbergen.policy.judgment.bayesian import bayesian_decision
from tinbergen.policy.judgment.decision import judge
from tinbergen.policy.optimal.api import optimal_policy
from tinbergen.policy.responses import impulse_responses
from tinbergen.policy.scenarios.choice import is_dsge_var

DETECTION_ERROR = 0.1
"""The distrust at which robust policy is shown: that of Dennis, Leitemo and Söderström (2006)."""


@dataclass(frozen=True, eq=False)
class Subject:
    """A part that was refused is None, and ``omitted`` says why; one never tried is in neither.

    Attributes:
        responses: From ``impulse_responses``, of the DSGE-VAR if there is one.
        robust: From ``optimal_policy``.
        judgment: From ``judge``.
        bayesian: From ``bayesian_decision``.
        remarks: By part, the warnings that it gave.
    """

    findings: Findings
    responses: xr.Dataset | None = None
    robust: xr.Dataset | None = None
    judgment: xr.Dataset | None = None
    bayesian: xr.Dataset | None = None
    omitted: Mapping[str, str] = field(default_factory=dict)
    remarks: Mapping[str, list[str]] = field(default_factory=dict)


def complete(findings: Findings, *, optimal: bool) -> Subject:
    """Add the responses and, if ``optimal``, the slower parts that rest on optimal policy."""
    model, run, parts, draws = findings.model, findings.state_space, Parts({}), policy_draws()
    last = findings.runs[-1]
    responses = parts.attempt(
        "responses", lambda: impulse_responses(last, draws=draws, model=model)
    )
    robust = judgment = bayesian = None
    if run is None:
        reason = "there is no run of the model itself, only of its DSGE-VAR"
        parts.omitted |= dict.fromkeys(("robust", "judgment"), reason)
    elif optimal:
        note("Finding robust policy")
        robust = parts.attempt(
            "robust",
            lambda: optimal_policy(
                run, detection_error=DETECTION_ERROR, horizon=20, draws=draws, model=model
            ),
        )
        note("Testing the observed rates")
        judgment = parts.attempt("judgment", lambda: judge(run, model=model))
        if judgment is not None and is_sampled(run):
            bayesian = parts.attempt(
                "bayesian", lambda: bayesian_decision(run, draws=draws, model=model)
            )
    return Subject(findings, responses, robust, judgment, bayesian, parts.omitted, parts.remarks)


def policy_draws() -> int:
    """The most draws that a result in the report uses."""
    return 64 if is_quick() else POLICY_DRAWS


def is_sampled(run: Run) -> bool:
    """Whether the run has draws, and not just one estimate."""
    return "summary" in run.children


def run_title(run: Run) -> str:
    """What a run of the subject is called in headings."""
    return "The DSGE-VAR" if is_dsge_var(run) else "The model itself"
