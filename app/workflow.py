"""The main job: estimate a model, measure how wrong it is, rank rules and write the report."""

from html import escape
from pathlib import Path
from typing import Any

import xarray as xr

from tinbergen.base.cluster import Scheduler, connect
from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.files import PathLike, check_writable
from tinbergen.base.progress import note
from tinbergen.dashboard.page import write_report
from tinbergen.data.observations import Observations
from tinbergen.findings import Findings, analyse
from tinbergen.inference.estimate import estimate_once
from tinbergen.inference.runs.store import Run
from tinbergen.models.load import load_model
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.rules import candidates
from tinbergen.policy.scenarios.base import declared_loss, without_policy_shock
from tinbergen.views.answer import answer

STATE_SPACE_RUN, DSGE_VAR_RUN, REPORT = "model.nc", "dsgevar.nc", "report.html"


class Study:
    """What ``study`` found. Printed, it is the answer in plain words.

    Attributes:
        report: The path of the HTML report.
        best_rule: The coefficients of the candidate with the smallest worst regret.
        run: The run of the model itself.
        dsge_var_run: The run of its DSGE-VAR, unless the data allow none.
        losses: From ``rule_losses``, for every scenario that the model admits.
        optimized: From ``optimize_rule``, unless it was refused.
    """

    def __init__(self, findings: Findings, report: Path) -> None:
        assert findings.state_space is not None
        assert findings.losses is not None
        self._findings = findings
        self.report = report
        self.best_rule: dict[str, float] = coefficients(best_rule(findings.losses))
        self.run: Run = findings.state_space
        self.dsge_var_run: Run | None = findings.dsge_var
        self.losses: xr.Dataset = findings.losses
        self.optimized: xr.Dataset | None = findings.optimized

    def __repr__(self) -> str:
        return "\n\n".join(f"{question}\n{text}" for question, text in answer(self._findings))

    def _repr_html_(self) -> str:
        parts = answer(self._findings)
        return "".join(
            f"<p><b>{escape(question)}</b> {escape(text)}</p>" for question, text in parts
        )


def study(
    model: Model | DsgeVar | str | PathLike = "nk_capital",
    data: Observations | None = None,
    *,
    out: PathLike = "study",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
) -> Study:
    """Estimate a model and its DSGE-VAR, rank and optimise its rule, and write a report.

    The same call again resumes an interrupted study, and reuses runs that are already finished.

    Args:
        model: A model with its policy declarations, its name or path, or a ``DsgeVar`` of it.
        data: From ``load_data``, with a presample that holds the VAR's lags. By default the data
            that the model declares.
        out: The folder for ``report.html`` and the runs, ``model.nc`` and ``dsgevar.nc``.
        draws: As for ``estimate``, like the arguments after it.
    """
    options = {"draws": draws, "warmup": warmup, "chains": chains}
    return Study(*conduct(model, data, Path(out).expanduser(), options, seed, scheduler))


def conduct(
    model: Model | DsgeVar | str | PathLike,
    data: Observations | None,
    out: Path,
    options: dict[str, Any],
    seed: int,
    scheduler: Scheduler,
) -> tuple[Findings, Path]:
    """The work of ``study``: its findings, and where the report is."""
    model = model if isinstance(model, Model | DsgeVar) else load_model(model)
    own = model.model if isinstance(model, DsgeVar) else model
    check_declarations(own)
    relaxed = model if isinstance(model, DsgeVar) else DsgeVar(own)
    data = load_data(relaxed) if data is None else data
    target_of(own, data)
    omitted = {}
    try:
        relaxed.target(data)
    except TinbergenError as error:
        omitted["dsge_var"] = f"{error.cause}. {error.fix}".rstrip(". ")
        warn(f"misspecification will not be measured: {omitted['dsge_var']}.")
    check_writable(out / REPORT)

    with connect(scheduler) as client:
        options = {**options, "seed": seed, "scheduler": client}
        note(f"Estimating {own.name}")
        run, var_run = estimate_once(own, data, out=out / STATE_SPACE_RUN, **options), None
        if not omitted:
            note("Estimating its DSGE-VAR")
            var_run = estimate_once(relaxed, data, out=out / DSGE_VAR_RUN, **options)
        elif (out / DSGE_VAR_RUN).exists():
            warn(f"{out / DSGE_VAR_RUN} is left from an earlier study, and is not part of this one")
        findings = analyse(run, var_run, model=own, seed=seed, scheduler=client, omitted=omitted)
    note("Writing the report")
    write_report([findings], out / REPORT)
    if findings.losses is None:
        fix = f"The runs and the rest of the report are in {out}."
        raise TinbergenError(f"no rules were ranked: {findings.omitted['losses']}", fix)
    return findings, out / REPORT


def check_declarations(model: Model) -> None:
    """Raise now, not after the sampling, if the model does not say enough to rank rules."""
    declared_loss(model)
    without_policy_shock(model)
    candidates(model, None, None, model.parameters | model.start)
