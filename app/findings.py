"""What the runs of one model say about its misspecification and about policy rules."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from tinbergen.base.cluster import Scheduler
from tinbergen.base.errors import TinbergenError, TinbergenWarning, warn
from tinbergen.base.progress import note
from tinbergen.inference.lambda_grid import lambda_grid
from tinbergen.inference.runs.store import Run, run_data, run_model
from tinbergen.inference.settings import is_quick
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.policy.rules.ranking import rule_losses
from tinbergen.policy.rules.search.optimize import optimize_rule
from tinbergen.policy.scenarios.choice import NUMBERS, admitted

POLICY_DRAWS = 256
"""Posterior draws, evenly spaced, at which each rule is evaluated in each scenario."""


@dataclass(frozen=True, eq=False)
class Findings:
    """The analysis of one model. A part that could not be done is None, and ``omitted`` says why.

    Attributes:
        state_space: The run of the model itself.
        dsge_var: The run of its DSGE-VAR.
        evidence: From ``lambda_grid``, by Laplace's approximation.
        losses: From ``rule_losses``, along ``scenario``.
        optimized: From ``optimize_rule``.
        omitted: By part ("dsge_var", "evidence", "scenarios", "losses", "optimized"), the reason.
        remarks: By part, the warnings that it gave.
    """

    model: Model
    state_space: Run | None
    dsge_var: Run | None
    evidence: xr.Dataset | None = None
    losses: xr.Dataset | None = None
    optimized: xr.Dataset | None = None
    omitted: Mapping[str, str] = field(default_factory=dict)
    remarks: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        """The runs that there are, the state-space one first."""
        return [run for run in (self.state_space, self.dsge_var) if run is not None]


def analyse(
    state_space: Run | None,
    dsge_var: Run | None,
    *,
    model: Model | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
    omitted: Mapping[str, str] | None = None,
) -> Findings:
    """Do all that these runs of one model allow. A part that is refused does not stop the rest."""
    runs = [run for run in (state_space, dsge_var) if run is not None]
    loaded, parts = run_model(runs[0], model), Parts(dict(omitted or {}))
    evidence = optimized = None
    if dsge_var is not None:
        note("Weighing the evidence for each lambda")
        evidence = parts.attempt("evidence", lambda: _evidence(loaded, dsge_var, seed, scheduler))
    note("Ranking the rules")
    draws = 64 if is_quick() else POLICY_DRAWS
    options: dict[str, Any] = {"seed": seed, "model": model, "draws": draws}
    losses = parts.attempt(
        "losses", lambda: rule_losses(runs, scenario="all", scheduler=scheduler, **options)
    )
    if losses is not None:
        if dsge_var is not None and (refused := admitted(dsge_var, loaded).refused):
            parts.omitted["scenarios"] = next(iter(refused.values()))
        note("Optimising the rule")
        # The 2005 paper's four scenarios share their compiled code; each other one would double it.
        four = [name for name in NUMBERS.values() if name in losses["scenario"]]
        optimized = parts.attempt(
            "optimized", lambda: optimize_rule(runs, scenario=four, starts=2, **options)
        )
    return Findings(
        loaded, state_space, dsge_var, evidence, losses, optimized, parts.omitted, parts.remarks
    )


def _evidence(model: Model, run: Run, seed: int, scheduler: Scheduler) -> xr.Dataset:
    settings = json.loads(run.attrs["target"])
    relaxed = DsgeVar(model, lags=settings["lags"], restricted=settings["restricted"])
    return lambda_grid(
        relaxed, run_data(run), state_space=False, method="mode", seed=seed, scheduler=scheduler
    )


@dataclass
class Parts:
    """Keeps each part's refusal or warnings, so that a report can show them in their place."""

    omitted: dict[str, str]
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def attempt(self, part: str, work: Callable[[], xr.Dataset]) -> xr.Dataset | None:
        result = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TinbergenWarning)
            try:
                result = work()
            except TinbergenError as error:
                self.omitted[part] = f"{error.cause}. {error.fix}".strip().rstrip(".")
        ours = [str(w.message) for w in caught if issubclass(w.category, TinbergenWarning)]
        self.remarks[part] = list(dict.fromkeys(ours))
        for remark in self.remarks[part]:
            warn(remark)
        for other in (w for w in caught if not issubclass(w.category, TinbergenWarning)):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        return result
