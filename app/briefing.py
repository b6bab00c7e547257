"""``brief``: from a model or a run to one page for a committee."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, printable, require_count, warn
from tinbergen.base.files import PathLike, write_atomically
from tinbergen.base.progress import note
from tinbergen.dashboard.page import brief_page
from tinbergen.data.observations import Observations
from tinbergen.data.sample import locate_row
from tinbergen.inference.analyses.forecast import observed_terms
from tinbergen.inference.analyses.solutions import solve_draws
from tinbergen.inference.analyses.standing import standing
from tinbergen.inference.analyses.states import shock_decomposition
from tinbergen.inference.draws import Draws
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.methods import find_method
from tinbergen.inference.runs.store import Run, load_run, run_data, run_source, run_warnings
from tinbergen.inference.settings import Request, is_quick
from tinbergen.inference.update import Update, can_carry
from tinbergen.models import pandemic as covid
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.durations import LOW_RATE, Durations
from tinbergen.models.identities import is_rule_parameter
from tinbergen.models.load import load_model
from tinbergen.models.lower_bound import rule_cell
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.specs import TERMS
from tinbergen.models.targets import target_of
from tinbergen.models.treatment import Bound, Exclusion, Options, Pandemic, treated, untreated_years
from tinbergen.outlook import ESTIMATED, INTENDED, TAYLOR, Outlook
from tinbergen.parts import Parts
from tinbergen.policy.judgment.decision import judge
from tinbergen.policy.problem import check_coefficients
from tinbergen.policy.projection.api import project
from tinbergen.policy.projection.request import Choice
from tinbergen.policy.projection.revision import revision
from tinbergen.policy.rules.common import read_common_rule
from tinbergen.saving import BRIEF, BRIEF_MARK, Input, check_output, claim_for_brief
from tinbergen.today import sample_to_date, usual_bound, without_critical_length
from tinbergen.views.brief import brief_view

DEFAULT_MODEL = "nk_capital"
# Under the paper's prior, the data to today put the mode on the edge of determinacy. This one has
# the same mean, and no weight on a response to inflation of one or less.
DEFAULT_PRIORS = {"psi1": "gamma(1.5, 0.25, start=1)"}
DEFAULT_DECLARATIONS = (
    "observe obs_pi = 400*dlog(PCEPI)",  # the index of the Federal Reserve's target
    # The paper's loss is on the level of the rate. At today's estimates discretion has no
    # equilibrium under it, so an intended rate could not be tested.
    "loss = obs_pi^2 + obs_gap^2/4 + (obs_R - obs_R(-1))^2/4",
)

PAGE = "brief.html"
TAYLOR_RULE = "rate = 1.5*average_inflation + 0.5*gap"
_LONGEST_HORIZON = 80
_SHORT_CHAINS = {"chains": 2, "warmup": 100, "first_draws": 400, "starts": 1}


class Brief:
    """What ``brief`` found. Printed, it is what the command prints.

    Attributes:
        report: The path of the page.
        last_quarter: The last period of the data.
        projections: The rate, inflation and the gap by ``policy``, ``date`` and ``variable``, in
            per cent at annual rates.
        run: The run that they rest on.
    """

    def __init__(self, outlook: Outlook, report: Path) -> None:
        self._outlook = outlook
        self.report = report
        self.last_quarter: str = outlook.last
        self.projections: xr.DataArray = outlook.paths
        self.run: Run = outlook.run

    def __repr__(self) -> str:
        parts = [part for part in brief_view(self._outlook) if part]
        return printable("\n\n".join(x if isinstance(x, str) else x.render("text") for x in parts))


@dataclass(frozen=True, kw_only=True)
class Questions:
    """What a brief is asked. ``brief`` explains each."""

    policies: Mapping[str, Any] = field(default_factory=dict)
    intend: float | None = None
    since: Run | PathLike | None = None
    horizon: int = 20


def brief(
    source: Model | Run | PathLike | None = None,
    data: Observations | None = None,
    *,
    out: PathLike = "brief",
    policies: Mapping[str, Any] | None = None,
    intend: float | None = None,
    since: Run | PathLike | None = None,
    horizon: int = 20,
    lower_bound: Bound = None,
    durations: Durations | None = None,
    pandemic: Pandemic | None = None,
    exclude: Exclusion = None,
    method: str = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> Brief:
    """Write one page for a committee: what each policy sets next, where we stand, and the risks.

    Args:
        source: A model with its three common terms, its name or its path, which is estimated
            first; or a run, or the path of one. By default ``nk_capital``, with PCE inflation, a
            loss on the change in the rate, and a prior that keeps its rule determinate.
        data: By default the run's, or the model's. The bundled series go to their last quarter.
        out: The folder for ``brief.html`` and the run; or the page itself, with the run beside it.
            The same call again reuses that run.
        policies: Further ones by name: a rule in common terms, or what ``project`` takes as
            ``policy``. They join the estimated rule, Taylor's and commitment.
        intend: A rate for the period after the data, in per cent a year, to test and to project.
        since: The last round, to explain what changed: its run, the path of that, or its last date.
            A model's posterior is carried from a sampled run's, as by ``update``.
        horizon: How many periods to project.
        lower_bound: The level at which the rate is held in the periods at the bound: a number in
            its own units, an expression in the parameters, or a rate a year such as ``"0.125%"``.
            By default the declared one, or else that rate.
        durations: For each period, how many the rate was expected to stay at the bound.
        pandemic: Scale the shocks from 2020 on. By default true if the sample holds 2020.
        exclude: Periods to treat as missing, such as ``"2020Q2:2020Q3"``.
        method: How a model is estimated, as in ``estimate``.
        draws: How many to keep from each chain. By default 400, and more until the chains agree.
        warmup: The draws of each chain that tune the sampler and are discarded.
        chains: How many chains to run. By default two.
        seed: The seed of all random numbers.
        model: The model of a run, if it was written in Python.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), method="mode")
        >>> found = tb.brief(run)
        >>> rates = found.projections.sel(variable="rate", date="2007Q4")
        >>> rates.round(1).to_series().to_dict()
        {'estimated rule': 5.0, 'Taylor rule': 4.8, 'commitment': 7.5}
    """
    inputs = [source] if isinstance(source, str | os.PathLike) else []
    if source is None:
        source = load_model(DEFAULT_MODEL, priors=DEFAULT_PRIORS, declare=DEFAULT_DECLARATIONS)
    elif isinstance(source, str | os.PathLike):
        source = load_run(source) if str(source).endswith(".nc") else load_model(source)
    questions = Questions(policies=policies or {}, intend=intend, since=since, horizon=horizon)
    options = Options(lower_bound, durations, False if pandemic is None else pandemic, exclude)
    request = Request(method, draws, warmup, chains, seed=seed)
    given = Draws.of(source, model=model)
    return Brief(
        *prepare(given, data, Path(out), questions, options, pandemic is None, request, inputs)
    )


def prepare(
    given: Draws,
    data: Observations | None,
    out: Path,
    questions: Questions,
    options: Options,
    usual_pandemic: bool,
    request: Request,
    inputs: Sequence[Input],
) -> tuple[Outlook, Path]:
    """The work of ``brief``: what it finds, and where the page is.

    With ``usual_pandemic``, the shocks are scaled if a model's sample holds 2020.
    """
    model = given.require("a brief", "state-space").model
    CommonUnits.of(model).require(*TERMS, levels=False)
    rule_cell(model)
    if data is None and not given.is_run:
        data = load_data(model, sample=sample_to_date(model))
    data = given.data(data)
    earlier = _check(questions, model, data)

    out = out.expanduser()
    page = out if out.suffix.lower() in (".html", ".htm") else out / PAGE
    inputs = [*inputs, model, questions.since]
    check_output(page, BRIEF, *inputs)

    bound = usual_bound(given.centre, data) if options.lower_bound is None else options.lower_bound
    if given.is_run:
        is_as_usual = request == Request("nuts", seed=request.seed)
        if options._replace(lower_bound=None).are_given or not is_as_usual:
            cause = "a run has been estimated already, and these options belong to the estimation"
            raise TinbergenError(cause, "Give the model, or leave them out.", Place(model.name))
    else:
        options = _with_usual_treatment(model, data, options, bound, usual_pandemic)
        model, data = treated(model, data, options)
        estimation = _estimation(model, data, _shortened(request), earlier)
        path = page.parent / f"{model.name}-{data.labels[-1]}.nc"
        claim_for_brief(path, estimation, *inputs)
        note(f"Estimating {model.name}")
        given = Draws.of(estimation.run_once(path, None, BRIEF_MARK), model=model)

    outlook = look_ahead(given, data, questions, earlier, bound, request.seed)
    note("Writing the page")
    write_atomically(page, brief_page(outlook), BRIEF)
    return outlook, page


def _check(questions: Questions, model: Model, data: Observations) -> Run | int | None:
    """Refuse a mistake before the sampling. Return the last round: its run, or its last row."""
    require_count(questions.horizon, "the horizon", 1, _LONGEST_HORIZON)
    if questions.intend is not None and not np.isfinite(questions.intend):
        raise TinbergenError(f"the intended rate is {questions.intend}", "Give one such as 3.75.")
    for name in {ESTIMATED, INTENDED}.intersection(questions.policies):
        raise TinbergenError(f"the brief has its own policy '{name}'", "Choose another name.")
    for policy in questions.policies.values():
        if _is_equation(policy):
            read_common_rule(policy, {})
        elif not (choice := Choice.of(policy, None, None)).rule:
            check_coefficients(model, choice.coefficients)

    since = questions.since
    if since is None or isinstance(since, Run):
        return since
    if Path(since).expanduser().is_file() or str(since).endswith(".nc"):
        return load_run(since)
    row = locate_row(str(since), data.table.index, last=True)
    if row is None or not data.presample <= row < len(data.values) - 1:
        raise TinbergenError(
            f"'{since}' is neither a saved run nor a date of the sample before {data.labels[-1]}",
            "Give the last round's run, or the last date of its data.",
            Place("--since"),
        )
    return row


def _estimation(
    model: Model, data: Observations, request: Request, earlier: Run | int | None
) -> Estimation:
    """The same posterior either way, but from the last round's draws if it has any."""
    is_sampled = not find_method(request.method).is_point
    if is_sampled and isinstance(earlier, Run) and can_carry(earlier, model):
        return Update(earlier, target_of(model, data), request)
    return Estimation(model, data, request)


def _shortened(request: Request) -> Request:
    """With short chains, where the user has not said how long."""
    if request.method != "nuts" or is_quick():
        return request
    short: dict[str, Any] = {x: n for x, n in _SHORT_CHAINS.items() if getattr(request, x) is None}
    return request._replace(**short)


def _with_usual_treatment(
    model: Model, data: Observations, options: Options, bound: Bound, usual_pandemic: bool
) -> Options:
    """The bound and the pandemic are treated unasked, if the sample holds them."""
    if usual_pandemic and data.is_dated and covid.outliers(data)[data.presample :].any():
        options = options._replace(pandemic=True)
    rates = observed_terms(model.at(model.start), data).sel(variable="rate")
    has_durations = options.durations is not None or data.durations is not None
    if options.lower_bound is None and (has_durations or (rates < LOW_RATE).any()):
        options = options._replace(lower_bound=bound)
    return options


def look_ahead(
    draws: Draws,
    data: Observations,
    questions: Questions,
    earlier: Run | int | None,
    bound: Bound,
    seed: int,
) -> Outlook:
    """Run every analysis of a brief. It can do without any but the estimated rule's paths."""
    run, model = draws.run, draws.centre
    shared: dict[str, Any] = {"model": draws.model, "draws": 32 if is_quick() else 128}
    parts, quietly = Parts(run_warnings(run)), without_critical_length()
    if untreated := untreated_years(model, data):
        warn(untreated)
        parts.remarks["the data"] = [untreated]

    note("Projecting each policy")
    common = shared | {"horizon": questions.horizon, "units": "common", "seed": seed}
    # As text, a number stays a level of the instrument.
    if bound is not None:
        common["lower_bound"] = -np.inf if bound is False or bound == -np.inf else str(bound)
    projections = {}
    for name, policy in _policies(questions).items():
        paths = (200 if is_quick() else None) if name == ESTIMATED else 0
        result = parts.attempt(name, quietly(project), run, data, paths=paths, **policy, **common)
        if result is not None:
            projections[name] = result
        elif name == ESTIMATED:
            raise TinbergenError(parts.omitted[name], place=Place(model.name))

    note("Reading the past")
    observed, states = observed_terms(model, data), None
    if observed.sel(variable="gap").isnull().any():
        states = parts.attempt("standing", standing, run, data, **shared)
    history = parts.attempt("history", shock_decomposition, run, data, units="common", **shared)

    judgment = revised = since = None
    if questions.intend is not None:
        note("Testing the intended rate")
        asked: dict[str, Any] = {"intend": questions.intend, "ahead": True, "model": draws.model}
        judgment = parts.attempt("judgment", judge, run, data, **asked)
    if earlier is not None:
        note("Explaining what changed")
        old = (
            (run, _up_to(data, earlier))
            if isinstance(earlier, int)
            else (earlier, run_data(earlier))
        )
        since, asked = old[1].labels[-1], {x: y for x, y in common.items() if x != "seed"}
        if run_source(run) is not None:
            asked["model"] = None  # Each run has its own, which may have been treated otherwise.
        revised = parts.attempt("revision", quietly(revision), old, (run, data), **asked)

    return Outlook(
        model=model,
        run=run,
        data=data,
        observed=observed,
        steady=_steady_levels(draws.thinned(shared["draws"]), data),
        rule={x: y for x, y in model.parameters.items() if is_rule_parameter(model, x)},
        projections=projections,
        standing=states,
        history=history,
        judgment=judgment,
        revision=revised,
        since=since,
        omitted=parts.omitted,
        remarks=parts.remarks,
    )


def _steady_levels(draws: Draws, data: Observations) -> dict[str, float]:
    """The mean over the draws, for each term whose level is known."""
    units = CommonUnits.of(draws.centre, data)
    levels = units.steady(solve_draws(draws).values).mean(axis=0).tolist()
    return {x: level for x, level in zip(TERMS, levels, strict=True) if units.terms[x].has_level}


def _policies(questions: Questions) -> dict[str, dict[str, Any]]:
    """The arguments of ``project`` for each policy."""
    policies: dict[str, dict[str, Any]] = {ESTIMATED: {}, TAYLOR: {"rule": TAYLOR_RULE}}
    policies["commitment"] = {"policy": "commitment"}
    for name, policy in questions.policies.items():
        policies[name] = {"rule" if _is_equation(policy) else "policy": policy}
    if questions.intend is not None:
        policies[INTENDED] = {"path": [questions.intend]}
    return policies


def _up_to(data: Observations, row: int) -> Observations:
    """The data as far as this row. Those at the bound keep the durations that were assumed."""
    values, durations = data.values[: row + 1], data.durations
    durations = None if durations is None else durations[: row + 1]
    return replace(
        data, values=values, has_missing=bool(np.isnan(values).any()), durations=durations
    )


def _is_equation(policy: object) -> bool:
    return isinstance(policy, str) and "=" in policy
