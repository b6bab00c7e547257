"""The sections on the data, the estimates, misspecification and impulse responses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from tinbergen import plot
from tinbergen.base.errors import TinbergenError
from tinbergen.dashboard import thumbnails
from tinbergen.dashboard.blocks import (
    Block,
    Fold,
    Heading,
    Picture,
    Text,
    Thumbnails,
    about,
    cautions,
)
from tinbergen.findings import Findings
from tinbergen.inference.analyses.sensitivity import prior_sensitivity
from tinbergen.inference.runs.store import Run, is_point, run_data, run_treatment, run_warnings
from tinbergen.models.model import Model
from tinbergen.views.data import definitions_table, sample_sentences, values_table
from tinbergen.views.estimates import (
    boundary_sentences,
    estimates_table,
    peak_sentences,
    run_heading,
)
from tinbergen.views.faults import evidence_sentences, faults_table, verdict
from tinbergen.views.lambdas import lambdas_table, verdict_table
from tinbergen.views.sensitivity import sensitivity_sentence, sensitivity_table
from tinbergen.views.tempering import tempering_view
from tinbergen.views.treatment import treatment_view

_SHOCKS_IN_A_FIGURE, _MOST_SHOCKS = 4, 12
_VARIABLES_IN_A_FIGURE, _MOST_VARIABLES = 4, 8


def data_section(runs: Sequence[Run], model: Model | None) -> Iterator[Block]:
    """The observables; those of each run, should they differ."""
    first, last = run_data(runs[0]), run_data(runs[-1])
    if first.table.equals(last.table) and first.presample == last.presample:
        yield from _data(runs[0], model)
        return
    for run in runs:
        yield Heading(run_heading(run))
        yield from about(_subject(run), _data(run, model))


def _subject(run: Run) -> str:
    return run_heading(run).replace("The", "the")


def _data(run: Run, model: Model | None) -> Iterator[Block]:
    data = run_data(run)
    yield Text(sample_sentences(data))
    yield from map(Text, treatment_view(run_treatment(run), data))
    yield Picture.of(plot.data(data, model=model), "The observed series")
    yield definitions_table(data, model.labels if model else {})
    values = data.table.set_axis(data.labels).rename_axis(data.frequency.period)
    yield Fold("Every observation", [values_table(values, "The observations")], only_on_screen=True)


def estimates_section(runs: Sequence[Run], model: Model | None) -> Iterator[Block]:
    """For each run, its parameters and how well they were found."""
    for run in runs:
        if len(runs) > 1:
            yield Heading(run_heading(run))
        yield from about(_subject(run) if len(runs) > 1 else "", _estimates(run, model))


def _estimates(run: Run, model: Model | None) -> Iterator[Block]:
    yield estimates_table(run, model, only_defined=True)
    if is_point(run):
        yield Text(f"{peak_sentences(run)} There are no chains to check.")
        return
    for part in tempering_view(run):
        yield Text(part) if isinstance(part, str) else part
    yield from _priors(run, model)
    yield from _chains(run, model)


def _priors(run: Run, model: Model | None) -> Iterator[Block]:
    has_priors = model is not None or "log_prior" in run.children
    if not has_priors or "log_likelihood" not in run.children:
        return
    try:
        result = prior_sensitivity(run, model=model)
    except TinbergenError as error:
        yield Text(f"The priors' influence was not measured: {error.cause}.")
        return
    table = sensitivity_table(result)
    yield Text(sensitivity_sentence(result))
    yield Fold(table.title, [table])


def _chains(run: Run, model: Model | None) -> Iterator[Block]:
    statistics = run["sample_stats"]
    if "diverging" in statistics:
        yield Text(f"Trajectories that diverged: {int(statistics['diverging'].sum()) or 'none'}.")
    yield from map(Text, boundary_sentences(run))
    yield thumbnails.densities(run, model)

    checks: list[Thumbnails | Picture] = [
        thumbnails.traces(run, model),
        thumbnails.ranks(run, model),
        Picture.of(plot.effective_size(run), "Effective sample size"),
    ]
    if "energy" in statistics:
        note = "If the change is much the narrower (BFMI under 0.3), the tails were explored badly."
        checks.append(Picture.of(plot.energy(run), "Energy", note))
    title = "Convergence: " + ", ".join(check.title.lower() for check in checks)
    yield Fold(title, checks, is_open=bool(run_warnings(run)))


def evidence_section(findings: Findings) -> Iterator[Block]:
    """The evidence against lambda."""
    if findings.dsge_var is not None:
        yield verdict_table(findings.state_space, findings.dsge_var, findings.evidence_gain)
        own, relaxed = (run_data(findings.runs[at]).presample for at in (0, -1))
        if own != relaxed and math.isfinite(findings.evidence_gain):
            remark = (
                f"the model's run conditions on a presample of {own} and the DSGE-VAR's on one of "
                f"{relaxed}, which tends to favour the longer. `--presample` makes them equal"
            )
            yield from cautions([remark])
    if (grid := findings.evidence) is None:
        reason = findings.omitted.get("evidence") or findings.omitted.get("dsge_var")
        yield Text(f"Not measured: {reason or 'there is no run of a DSGE-VAR'}.")
        return
    peak = f"{grid.attrs['best_lambda']:g}".replace("inf", "∞")
    yield Text(
        "A DSGE-VAR is a vector autoregression whose prior is the model, and λ is the weight of "
        "that prior: the model counts for λ times as many observations as the data. If the model "
        "were right, the evidence would rise all the way to λ = ∞. A peak at a small λ says that "
        f"the data want its restrictions relaxed. Here the peak is at λ = {peak}."
    )
    if findings.state_space is not None and math.isfinite(findings.evidence_gain):
        grid = grid.assign(state_space_log_evidence=findings.state_space["evidence/laplace"])
    note = "Laplace's approximation at each λ, which can be off by a log point or more."
    yield Picture.of(plot.evidence(grid), "The evidence for each λ", note)
    yield from cautions(findings.remarks.get("evidence", ()))
    table = lambdas_table(grid)
    note += (
        " The gain in the answer comes from the runs instead, and averages over the prior of an "
        f"estimated λ, so it is not that of the best row here. {table.note}"
    )
    yield replace(table, title="Evidence and probability", note=note)


def faults_sections(findings: Findings) -> dict[str, list[Block]]:
    """What the run with free shocks says about each equation, if there is such a run."""
    if (faults := findings.faults) is None:
        return {}
    method = (
        "Here the shocks follow a VAR, which agents know. The model takes them to be "
        "unpredictable, so one that is predictable stands for something its equations leave out."
    )
    free = findings.free_shocks
    sentences = [method, *evidence_sentences(findings.state_space, free), *verdict(faults)]
    blocks: list[Block] = [Text(" ".join(sentences)), faults_table(faults)]
    blocks += cautions(findings.remarks.get("faults", ()))
    if free is not None:
        table = estimates_table(free, findings.model).titled("The estimates with free shocks")
        blocks.append(Fold(table.title, [table]))
    return {"Which equation is at fault": blocks}


def responses_section(findings: Findings) -> Iterator[Block]:
    """The responses of the observables to each shock."""
    if (result := findings.responses) is None:
        yield Text(f"Not computed: {findings.omitted['responses']}.")
        return
    text = "Responses to a shock of one standard deviation, under the estimated rule."
    if (result["lower"] < result["upper"]).any():
        probability = result.attrs["probability"]
        text += f" Lines are medians, and bands hold {probability:.0%} of the draws."
    if result.sizes["law"] > 1:
        text += (
            " All are at the DSGE-VAR's estimates. Where the estimated DSGE-VAR leaves the model, "
            "the data disagree with it; where the model's VAR approximation does, the lags are "
            "too few."
        )
    yield Text(text)
    yield from cautions(findings.remarks.get("responses", ()))
    observed = run_data(findings.runs[0]).names
    yield from response_pictures(result, findings.model, observed, "Impulse responses")


def response_pictures(
    result: xr.Dataset, model: Model, variables: Sequence[str], title: str
) -> Iterator[Block]:
    """Figures that each fit a page, of the first shocks and variables if there are very many."""
    shocks = result["shock"].values.tolist()
    if len(shocks) > _MOST_SHOCKS or len(variables) > _MOST_VARIABLES:
        yield Text(
            f"At most {_MOST_SHOCKS} shocks and {_MOST_VARIABLES} variables are shown; "
            "tinbergen.plot.impulse_responses draws any others."
        )
    shock_groups = _split(shocks[:_MOST_SHOCKS], _SHOCKS_IN_A_FIGURE)
    variable_groups = _split(variables[:_MOST_VARIABLES], _VARIABLES_IN_A_FIGURE)
    count = len(shock_groups) * len(variable_groups)
    for position, (rows, columns) in enumerate(product(shock_groups, variable_groups), 1):
        figure = plot.impulse_responses(result, shocks=rows, variables=columns, model=model)
        yield Picture.of(figure, title if count == 1 else f"{title}, {position} of {count}")


def _split(names: Sequence[str], most: int) -> list[list[str]]:
    """Into groups of nearly one size."""
    return [part.tolist() for part in np.array_split(np.array(names), math.ceil(len(names) / most))]
