"""``study`` and ``report``: from a model or its runs, through their analysis, to a page."""

import os
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from tinbergen.analysis import (
    Analyses,
    analyse,
    begin_own_analyses,
    compare_models,
    complete,
    in_published_models,
    responses_of,
)
from tinbergen.base.errors import Place, TinbergenError, printable, warn
from tinbergen.base.files import PathLike, write_atomically
from tinbergen.base.progress import note
from tinbergen.dashboard.page import NO_MODEL, page, testbed_page
from tinbergen.data.observations import Observations
from tinbergen.findings import Findings
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.runs.store import (
    Run,
    check_run,
    load_run,
    run_model,
    run_name,
    run_seed,
    run_source,
    warn_if_mismatched,
    warn_if_unconverged,
)
from tinbergen.inference.settings import Request
from tinbergen.models.durations import Durations
from tinbergen.models.load import load_model
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.targets import target_of, with_options
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.models.targets.state_space import require_untreated
from tinbergen.models.treatment import NO_OPTIONS, Bound, Exclusion, Options, Pandemic, treated
from tinbergen.numerics.cluster import Scheduler, connect
from tinbergen.parts import Background, in_background, reason_for
from tinbergen.policy.problem import PolicyModel
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.rules import candidates
from tinbergen.policy.rules.suite import by_model
from tinbergen.policy.testbed.bed import Testbed, load_testbed
from tinbergen.policy.testbed.translate import require_terms
from tinbergen.saving import REPORT, STUDY_MARK, STUDY_REPORT, check_output, claim_for_study
from tinbergen.views.answer import answer

STATE_SPACE_FILE, DSGE_VAR_FILE, REPORT_FILE = "model.nc", "dsgevar.nc", "report.html"


class Study:
    """What ``study`` found. Printed, it is the answer in plain words.

    Attributes:
        report: The path of the HTML report.
        recommended: The coefficients of the recommended rule, unless none could be found.
        best_rule: Those of the candidate with the smallest worst regret among the candidates.
        run: The run of the model itself.
        dsge_var_run: The run of its DSGE-VAR, unless the data allow none.
        losses: From ``rule_losses``, for every scenario that the model admits.
        optimized: From ``recommend_rule``, which adds to the result of ``optimize_rule``.
        robust: From ``optimal_policy``, if the model allows it.
        judgment: From ``judge``, likewise.
        testbed: The recommended rule and Taylor's in the published models, if those were given.
    """

    def __init__(self, findings: Findings, report: Path) -> None:
        assert findings.state_space is not None
        assert findings.losses is not None
        self._findings = findings
        self.report = report
        self.recommended: dict[str, float] | None = findings.recommended
        self.best_rule: dict[str, float] = coefficients(best_rule(findings.losses))
        self.run: Run = findings.state_space
        self.dsge_var_run: Run | None = findings.dsge_var
        self.losses: xr.Dataset = findings.losses
        self.optimized: xr.Dataset | None = findings.optimized
        self.robust: xr.Dataset | None = findings.robust
        self.judgment: xr.Dataset | None = findings.judgment
        self.testbed: xr.Dataset | None = findings.testbed

    def __repr__(self) -> str:
        paragraphs = answer(self._findings)
        return printable("\n\n".join(f"{question}\n{text}" for question, text in paragraphs))

    def _repr_html_(self) -> str:
        paragraphs = answer(self._findings)
        return "".join(
            f"<p><b>{escape(question)}</b> {escape(text)}</p>" for question, text in paragraphs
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
    testbed: PathLike | Testbed | None = None,
    lower_bound: Bound = None,
    durations: Durations | None = None,
    pandemic: Pandemic = False,
    exclude: Exclusion = None,
) -> Study:
    """Estimate a model and its DSGE-VAR, recommend a rule, and write a report.

    The same call again resumes an interrupted study, and reuses runs that are already finished.

    Args:
        model: A model with its policy declarations, its name or path, or a ``DsgeVar`` of it.
        data: From ``load_data``, with a presample that holds the VAR's lags. By default the data
            that the model declares.
        out: The folder for ``report.html`` and the runs, ``model.nc`` and ``dsgevar.nc``. A file
            of these names is replaced only if a study wrote it.
        draws: How many to keep from each chain. By default 1,000, and more until the chains agree.
        warmup: The draws of each chain that tune the sampler and are discarded.
        chains: How many chains to run.
        seed: The seed of all random numbers.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.
        testbed: What ``load_testbed`` takes or returns. The recommended rule is tried there.
        lower_bound: The level at which the rate is held in the periods at the bound: a number in
            its own units, an expression in the parameters, or a rate a year such as ``"0.125%"``.
        durations: For each period, how many the rate was expected to stay at the bound.
        pandemic: Scale the shocks from 2020 on. Four numbers fix the scales and their decay.
        exclude: Periods to treat as missing, such as ``"2020Q2:2020Q3"``.

    A DSGE-VAR can honour only ``exclude`` of the last four. A study that uses another does not
    measure misspecification.

    Example:
        >>> found = tb.study("three_equation", out="study", chains=2, draws=500)
        >>> found.report.name, sorted(found.recommended)
        ('report.html', ['phi_dy', 'phi_pi', 'phi_y', 'rho'])
    """
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, Model | DsgeVar):
        raise TinbergenError(
            f"a study estimates a model, and this is a {type(model).__name__}",
            "Give a model, its name or its path. For runs that you already have, use `report`.",
        )
    check_declarations(model.model if isinstance(model, DsgeVar) else model)
    relaxed = model if isinstance(model, DsgeVar) else DsgeVar(model)
    data = load_data(relaxed) if data is None else data
    request = Request("nuts", draws, warmup, chains, seed=seed)
    options = Options(lower_bound, durations, pandemic, exclude)
    folder = Path(out).expanduser()
    return Study(*conduct(relaxed, data, folder, request, scheduler, (), testbed, options))


def check_declarations(model: Model) -> None:
    """Raise now, not after the sampling, if the model does not say enough to rank rules."""
    PolicyModel.of(model)
    candidates(model, None, None, model.parameters | model.start)


class _Step(NamedTuple):
    """One of a study's runs, and where it is saved."""

    name: str
    estimation: Estimation
    path: Path

    def run(self, scheduler: Scheduler) -> Run:
        note(f"Estimating {self.name}")
        return self.estimation.run_once(self.path, scheduler, STUDY_MARK)


def conduct(
    relaxed: DsgeVar,
    data: Observations,
    folder: Path,
    request: Request,
    scheduler: Scheduler,
    data_files: Sequence[PathLike] = (),
    testbed: PathLike | Testbed | None = None,
    options: Options = NO_OPTIONS,
) -> tuple[Findings, Path]:
    """The work of ``study``: its findings, and where the report is."""
    model, data = treated(relaxed.model, data, options)
    omitted = {}
    report_path, var_path = folder / REPORT_FILE, folder / DSGE_VAR_FILE
    steps = [_Step(model.name, Estimation(model, data, request), folder / STATE_SPACE_FILE)]
    try:
        require_untreated(model, data)
        excluding, _ = with_options(relaxed, data, Options(exclude=options.exclude))
        target_of(excluding, data)
    except TinbergenError as error:
        omitted["dsge_var"] = reason_for(error)
        warn(f"misspecification will not be measured: {omitted['dsge_var']}.")
        if var_path.exists():
            warn(f"{var_path} was there before, and is not part of this study")
    else:
        steps.append(_Step("its DSGE-VAR", Estimation(excluding, data, request), var_path))

    check_output(report_path, STUDY_REPORT, model, *data_files)
    for _, estimation, path in steps:
        claim_for_study(path, estimation, report_path, model, *data_files)

    if testbed is not None:
        require_terms(model)
        testbed = testbed if isinstance(testbed, Testbed) else load_testbed(testbed)
        testbed.require_models()

    with in_background() as background:
        with connect(scheduler) as client:
            runs, begun = _estimate(steps, model, client, background)
            findings = analyse(
                runs, model=model, seed=request.seed, scheduler=client, omitted=omitted
            )
        if testbed is not None:
            findings = in_published_models(findings, testbed)
        findings = complete(findings, begun)
    note("Writing the report")
    html = page({model.name: findings}, command="study")
    write_atomically(report_path, html, STUDY_REPORT)
    if findings.losses is None:
        fix = f"The runs and the rest of the report are in {folder}."
        raise TinbergenError(f"no rules were ranked: {findings.omitted['losses']}", fix)
    return findings, report_path


def _estimate(
    steps: Sequence[_Step], model: Model, scheduler: Scheduler, background: Background
) -> tuple[list[Run], Analyses]:
    """The runs, and the analyses that the background began as soon as each was there."""
    first, *later = steps
    compiling = [
        background.begin(step.estimation.compile)
        for step in later
        if scheduler is None and not step.path.exists()
    ]
    runs = [first.run(scheduler)]
    own_model = run_model(runs[0], model)
    begun = begin_own_analyses(runs[0], own_model, background)

    for finish in compiling:
        finish()
    runs += [step.run(scheduler) for step in later]
    begun["responses"] = background.begin(responses_of(runs[-1], own_model))
    return runs, begun


def report(
    runs: Run | PathLike | Sequence[Run | PathLike] | xr.Dataset,
    out: PathLike = "report.html",
    *,
    model: Model | None = None,
    scheduler: Scheduler = None,
) -> Path:
    """Write one self-contained HTML page with all that these runs allow, and return its path.

    Nothing is sampled again. A part that the model does not allow becomes a sentence saying why.
    Random numbers come from the first run's seed.

    Args:
        runs: Runs, or the paths of saved ones. A model's own run and that of its DSGE-VAR are
            reported together, as is one with free shocks; runs of several models are also
            compared. A result of a test bed gets a page of its own.
        out: The HTML file. A file already there is replaced only if it is a report too.
        model: The runs' model, if it was written in Python. Without it they get diagnostics only.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), method="mode")
        >>> tb.report(run, "report.html").name
        'report.html'
    """
    if isinstance(runs, xr.Dataset) and "no_regret" in runs.coords:
        return _testbed_report(runs, Path(out).expanduser())
    write_report(runs, path := Path(out).expanduser(), model, scheduler)
    return path


def write_report(
    runs: Run | PathLike | Sequence[Run | PathLike] | xr.Dataset,
    path: Path,
    model: Model | None = None,
    scheduler: Scheduler = None,
) -> dict[str, Findings]:
    """The work of ``report`` on runs: the findings, by model."""
    given: list = list(runs) if isinstance(runs, list | tuple) else [runs]
    loaded = [load_run(run) if isinstance(run, str | os.PathLike) else run for run in given]
    for run in loaded:
        check_run(run)
    check_report_name(path)

    bare = [run for run in loaded if model is None and run_source(run) is None]
    whole = [run for run in loaded if model is not None or run_source(run) is not None]
    groups = _by_model(whole, model) if whole or not bare else {}
    check_output(path, REPORT, model, *given)

    if bare:
        warn(NO_MODEL, Place(run_name(bare[0])))
    for run in loaded:
        warn_if_unconverged(run)
    for group in groups.values():
        for other in group[1:]:
            warn_if_mismatched(group[0], other)

    seed = run_seed(loaded[0])
    findings = {}
    with in_background() as background, connect(scheduler) as client:
        for name, group in groups.items():
            begun = begin_own_analyses(group[0], run_model(group[0], model), background)
            ranked = analyse(group, model=model, seed=seed, scheduler=client)
            findings[name] = complete(ranked, begun, is_bayesian=True)
    comparison = compare_models(findings, seed) if len(findings) > 1 else None
    note("Writing the report")
    write_atomically(path, page(findings, comparison, bare, command="report"), REPORT)
    return findings


def _testbed_report(result: xr.Dataset, path: Path) -> Path:
    if not {"rule", "model"} <= set(result.dims):
        cause = "this result is of a single rule or model"
        raise TinbergenError(cause, "Select with a list, as in .sel(rule=['Taylor']).")
    check_report_name(path)
    write_atomically(path, testbed_page(result), REPORT)
    return path


def check_report_name(path: Path) -> None:
    """Raise unless a browser would open a file of this name as a page."""
    if path.suffix.lower() not in (".html", ".htm"):
        cause = f"the report is an HTML file, and cannot be written to {path}"
        raise TinbergenError(cause, "Give a name that ends in .html.")


def _by_model(runs: list[Run], model: Model | None) -> dict[str, list[Run]]:
    """Each model's runs: its own, its DSGE-VAR's, and that with free shocks, in this order."""
    groups: dict[str, list] = {}
    for name, member in by_model(runs, model).items():
        groups[name] = member if isinstance(member, list) else [member]
    return groups
