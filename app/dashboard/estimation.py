"""The sections on the data, the estimates, misspecification and impulse responses."""

import json
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tinbergen import plot
from tinbergen.dashboard.blocks import Block, Fold, Heading, Picture, Text, cautions
from tinbergen.dashboard.subject import Subject, is_sampled, run_title
from tinbergen.data.observations import Observations
from tinbergen.findings import Findings
from tinbergen.inference.runs.store import Run, run_data, run_parameters
from tinbergen.inference.samplers.diagnostics import LEAST_ESS, MOST_R_HAT
from tinbergen.models.model import Model
from tinbergen.plot.labels import Labels
from tinbergen.views.answer import evidence_gain
from tinbergen.views.table import Table

BUNDLED = "the bundled US series"
METHODS = {
    "nuts": "the No-U-Turn sampler",
    "metropolis": "random-walk Metropolis",
    "gibbs": "Gibbs sampling",
    "mode": "the posterior mode",
    "ml": "maximum likelihood",
}
_PUBLISHERS = (
    " These are public statistics of the Bureau of Economic Analysis, the Bureau of Labor "
    "Statistics, the Congressional Budget Office and the Federal Reserve Board, under FRED's names."
)
_PRIORS = " Unless named otherwise, a prior's numbers are its mean and standard deviation."
_SHOCKS_IN_A_FIGURE = 4
_MOST_SHOCKS = 12
_MOST_VARIABLES = 8


def data_section(runs: Sequence[Run], model: Model | None) -> Iterator[Block]:
    """The observables; those of each run, should they differ."""
    first, last = (run_data(run) for run in (runs[0], runs[-1]))
    if first.table.equals(last.table) and first.presample == last.presample:
        yield from _data(first, model)
        return
    yield Text("The two runs were not estimated on the same data.", "Note:", "warning")
    for run in runs:
        yield Heading(run_title(run))
        yield from _data(run_data(run), model)


def _data(data: Observations, model: Model | None) -> Iterator[Block]:
    scored, names = data.table.iloc[data.presample :], Labels(None, model).names
    span = f"{data.scored_labels[0]} to {data.scored_labels[-1]}" if data.is_dated else "undated"
    before = f" The {data.presample} before them are not scored." if data.presample else ""
    yield Text(
        f"The estimates rest on {len(scored)} quarters, {span}.{before} The data come from "
        f"{data.source}.{_PUBLISHERS * (data.source == BUNDLED)}"
    )
    yield Picture.of(plot.data(data, model=model), "The observed series")
    columns = {
        "Series": [names.get(name, name) for name in data.names],
        "Name": data.names,
        "Built as": [data.definitions.get(name, "the column of that name") for name in data.names],
        "Mean": [scored[name].mean() + data.removed_means.get(name, 0.0) for name in data.names],
        "Std. dev.": scored.std().to_numpy(),
        "Missing": scored.isna().sum().to_numpy(),
    }
    note = "Means are from before any demeaning." if data.removed_means else ""
    yield Table("Definitions and moments", pd.DataFrame(columns), note)
    values = data.table.set_axis(data.labels).reset_index(names="Quarter", allow_duplicates=True)
    yield Fold("Every observation", [Table("The observations", values)], only_on_screen=True)


def estimates_section(runs: Sequence[Run], model: Model | None) -> Iterator[Block]:
    """For each run, its parameters and how well they were found."""
    for run in runs:
        if len(runs) > 1:
            yield Heading(run_title(run))
        problems = json.loads(run.attrs["warnings"])
        yield from cautions(problems)
        if is_sampled(run):
            yield from _posterior(run, model, bool(problems))
        else:
            yield from _point(run, model)


def _parameter_columns(run: Run, model: Model | None) -> dict[str, list[str]]:
    names, labels = run_parameters(run), Labels(None, model)
    columns = {"Parameter": [labels.coefficient(name) for name in names]}
    if model is not None and run.attrs["method"] != "ml":
        priors = model.priors
        columns["Prior"] = [_prior(str(priors[name])) if name in priors else "" for name in names]
    return columns


def _prior(text: str) -> str:
    """Without the names of a mean and standard deviation, and with long numbers cut short."""
    text = re.sub(r"mean=([^,]+), sd=", r"\1, ", text)
    return re.sub(r"\d+\.\d{5,}(e-?\d+)?", lambda number: f"{float(number[0]):.4g}", text)


def _posterior(run: Run, model: Model | None, is_doubtful: bool) -> Iterator[Block]:
    sizes, statistics = run["posterior"].sizes, run["sample_stats"]
    text = (
        f"{sizes['chain']} chain{'s' * (sizes['chain'] > 1)} of {sizes['draw']:,} draws, by "
        f"{METHODS[run.attrs['method']]}."
    )
    if "diverging" in statistics:
        text += f" Trajectories that diverged: {int(statistics['diverging'].sum()) or 'none'}."
    yield Text(text)
    summary = run["summary"].to_dataset().sel(parameter=run_parameters(run))
    headings = {"mean": "Mean", "sd": "Std. dev.", "q05": "5%", "q95": "95%"}
    headings |= {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS", "r_hat": "R-hat"}
    columns = {heading: summary[name].to_numpy() for name, heading in headings.items()}
    frame = pd.DataFrame(_parameter_columns(run, model) | columns)
    note = f"R-hat should be under {MOST_R_HAT}, and the effective sample size over {LEAST_ESS}."
    note += _PRIORS * ("Prior" in frame)
    target = json.loads(run.attrs["target"])
    if target["kind"] == "dsge-var" and target["lambda"] is None and not target["lambda_prior"]:
        frame.loc[frame.index[-1], ["Mean", "Std. dev."]] = np.nan
        note += " Under its default prior, λ/(1 + λ) uniform, lambda has no mean."
    formats = {"Bulk ESS": ",.0f", "Tail ESS": ",.0f", "R-hat": ".3f"}
    yield Table("The posterior", frame, note, formats)
    note = "Where the two agree, the data said little about that parameter."
    yield Picture.of(plot.prior_posterior(run), "Prior against posterior", note)
    note = "The chains should cover the same range, and none should drift or stick."
    checks = [
        Picture.of(plot.trace(run), "Trace", note, raster=True),
        Picture.of(plot.ranks(run), "Ranks", "Each histogram should stay near its line."),
        Picture.of(plot.effective_size(run), "Effective sample size"),
    ]
    if "energy" in statistics:
        note = "If the change is much the narrower (BFMI under 0.3), the tails were explored badly."
        checks.append(Picture.of(plot.energy(run), "Energy", note))
    yield Fold("Convergence: " + ", ".join(c.title.lower() for c in checks), checks, is_doubtful)


def _point(run: Run, model: Model | None) -> Iterator[Block]:
    optimum = run["optimum"].to_dataset().sel(parameter=run_parameters(run))
    yield Text(
        f"One estimate, by {METHODS[run.attrs['method']]}, with a log "
        f"{'likelihood' if run.attrs['method'] == 'ml' else 'posterior kernel'} of "
        f"{optimum['log_density'].item():.2f}. There are no chains to check."
    )
    headings = {"estimate": "Estimate", "se_hessian": "Std. error (Hessian)"}
    headings |= {"se_sandwich": "Std. error (sandwich)", "status": "Position"}
    columns = {
        heading: optimum[name].values for name, heading in headings.items() if name in optimum
    }
    frame = pd.DataFrame(_parameter_columns(run, model) | columns)
    note = "Standard errors that differ much suggest a wrong model, or shocks that are not normal."
    yield Table("The estimates", frame, note + _PRIORS * ("Prior" in frame))


def evidence_section(findings: Findings) -> Iterator[Block]:
    """The evidence against lambda."""
    if (result := findings.evidence) is None:
        reasons = [findings.omitted[k] for k in ("evidence", "dsge_var") if k in findings.omitted]
        yield Text(f"Not measured: {(reasons or ['there is no run of a DSGE-VAR'])[0]}.")
        return
    yield Text(
        "A DSGE-VAR is a vector autoregression whose prior is the model, and λ is the weight of "
        "that prior: the model counts for λ times as many observations as the data. If the model "
        "were right, the evidence would rise all the way to λ = ∞. A peak at a small λ says that "
        f"the data want its restrictions relaxed. Here the peak is at λ = "
        f"{result.attrs['best_lambda']:g}.".replace("inf.", "∞.")
    )
    note = "Laplace's approximation at each λ, which can be off by a log point or more."
    if findings.state_space is not None and math.isfinite(evidence_gain(findings)):
        result = result.assign(state_space_log_evidence=findings.state_space["evidence/laplace"])
    yield Picture.of(plot.evidence(result), "The evidence for each λ", note)
    yield from cautions(findings.remarks.get("evidence", ()))
    columns = {
        "λ": result["lambda"].values,
        "Log evidence": result["log_evidence"].values,
        "Less the highest": (result["log_evidence"] - result["log_evidence"].max()).values,
        "Probability (%)": 100 * result["probability"].values,
    }
    formats = dict.fromkeys(columns, ".1f") | {"λ": "g"}
    note = "The probabilities start from equal odds on these values."
    yield Table("Evidence and probability", pd.DataFrame(columns), note, formats)


def responses_section(subject: Subject) -> Iterator[Block]:
    """The responses of the observables to each shock."""
    if (result := subject.responses) is None:
        yield Text(f"Not computed: {subject.omitted['responses']}.")
        return
    text = "Responses to a shock of one standard deviation, under the estimated rule."
    if (result["lower"] < result["upper"]).any():
        text += (
            f" Lines are medians, and bands hold {result.attrs['probability']:.0%} of the draws."
        )
    if result.sizes["law"] > 1:
        text += (
            " All are at the DSGE-VAR's estimates. Where the estimated DSGE-VAR leaves the model, "
            "the data disagree with it; where the model's VAR approximation does, the lags are "
            "too few."
        )
    yield Text(text)
    yield from cautions(subject.remarks.get("responses", ()))
    observed = run_data(subject.findings.runs[0]).names
    yield from response_pictures(result, subject.findings.model, observed, "Impulse responses")


def response_pictures(
    result: xr.Dataset, model: Model, variables: tuple[str, ...], title: str
) -> Iterator[Block]:
    """Figures that each fit a page, of the first shocks and variables if there are very many."""
    shocks = result["shock"].values.tolist()
    if len(shocks) > _MOST_SHOCKS or len(variables) > _MOST_VARIABLES:
        yield Text(
            f"At most {_MOST_SHOCKS} shocks and {_MOST_VARIABLES} variables are shown; "
            "tinbergen.plot.impulse_responses draws any others."
        )
    parts = [
        (rows, columns)
        for rows in _split(shocks[:_MOST_SHOCKS], _SHOCKS_IN_A_FIGURE)
        for columns in _split(variables[:_MOST_VARIABLES], _MOST_VARIABLES // 2)
    ]
    for at, (rows, columns) in enumerate(parts, 1):
        figure = plot.impulse_responses(result, shocks=rows, variables=columns, model=model)
        yield Picture.of(figure, title if len(parts) == 1 else f"{title}, {at} of {len(parts)}")


def _split(names: Sequence[str], most: int) -> list[list[str]]:
    return [part.tolist() for part in np.array_split(np.array(names), -(-len(names) // most))]
