"""A run: its parameters, how they were found, and its evidence."""

import math
import re
from collections.abc import Sequence

import xarray as xr

from tinbergen.inference.methods import METHODS
from tinbergen.inference.runs.store import (
    Run,
    has_free_shocks,
    is_dsge_var,
    is_point,
    run_data,
    run_dates,
    run_method,
    run_name,
    run_parameters,
    run_settings,
    run_target_settings,
    run_treatment,
    run_var,
    run_warnings,
)
from tinbergen.inference.samplers.diagnostics import LEAST_ESS, MOST_R_HAT
from tinbergen.models.model import Model
from tinbergen.views.table import Column, Labelled, Table, View
from tinbergen.views.tempering import tempering_view
from tinbergen.views.treatment import treatment_view
from tinbergen.views.words import long_name

_ESTIMATORS = {
    "smc": "{smc:.2f} by tempering (standard error {smc_se:.2g})",
    "bridge": "{bridge:.2f} by bridge sampling (standard error {bridge_se:.2g})",
    "harmonic_mean": "{harmonic_mean:.2f} by the modified harmonic mean",
    "laplace": "{laplace:.2f} by Laplace",
}
_SAME_PEAK = 1e-3  # in log points


def run_view(run: Run) -> View:
    """The table of parameters, and the sentences that go with it."""
    yield estimates_table(run)
    if is_point(run):
        yield peak_sentences(run)
    yield from tempering_view(run)
    yield from boundary_sentences(run)
    if evidence := evidence_values(run):
        yield from _evidence_sentences(evidence)
    yield from treatment_view(run_treatment(run), run_data(run))
    if count := len(run_warnings(run)):
        yield f"Read the {'warning' if count == 1 else 'warnings'} before using these results."


def boundary_sentences(run: Run) -> list[str]:
    """Whether the posterior has mass beside the edge of determinacy."""
    if "sample_stats" not in run.children or "hit_boundary" not in run["sample_stats"]:
        return []
    if (share := float(run["sample_stats/hit_boundary"].mean())) <= 0.01:
        return []
    return [
        f"{share:.0%} of the trajectories reached the boundary of the region in which the model "
        "has a unique stable solution and a likelihood. That boundary shapes "
        "the posterior."
    ]


def estimates_table(run: Run, model: Model | None = None, *, only_defined: bool = False) -> Table:
    """A row for each parameter, with its label and prior if the ``model`` is given.

    ``only_defined`` leaves out the sample moments of a lambda whose posterior has none.
    """
    names, labels = run_parameters(run), model.labels if model else {}
    columns = [Column("parameter", [Labelled(name, long_name(name, labels)) for name in names])]
    method, notes = METHODS[run_method(run)], []
    if model is not None and method.uses_prior:
        priors = [_brief(str(model.priors.get(name, ""))) for name in names]
        columns.append(Column("prior", priors))
        notes.append("Unless named otherwise, a prior's numbers are its mean and sd.")

    first, last = run_dates(run)
    title = f"{run_name(run)}, {first} to {last}: {method.title}"
    if is_point(run):
        columns += _optimum_columns(run["optimum"].to_dataset().sel(parameter=names))
        notes.append("Standard errors that differ much suggest a wrong model or non-normal shocks.")
        return Table(title, columns, " ".join(notes))

    summary = run["summary"].to_dataset().sel(parameter=names)
    notes.append(f"R-hat should be under {MOST_R_HAT}, and each ESS over {LEAST_ESS}.")
    if _has_default_lambda_prior(run):
        notes.append("Under its default prior lambda has no mean or sd: read its quantiles.")
        if only_defined:
            summary.update(summary[["mean", "sd"]].where(summary["parameter"] != names[-1]))
    title += f", {run['posterior'].sizes['chain']} x {run['posterior'].sizes['draw']:,} draws"
    return Table(title, columns + _posterior_columns(summary), " ".join(notes))


def _optimum_columns(optimum: xr.Dataset) -> list[Column]:
    is_regular = bool((optimum["status"] == "interior").all())
    return [
        Column("estimate", optimum["estimate"].values),
        Column("se, Hessian", optimum["se_hessian"].values),
        Column("se, sandwich", optimum["se_sandwich"].values),
        Column("status", optimum["status"].values, is_detail=is_regular),
    ]


def _posterior_columns(summary: xr.Dataset) -> list[Column]:
    return [
        Column("mean", summary["mean"].values),
        Column("sd", summary["sd"].values),
        Column("5%", summary["q05"].values),
        Column("95%", summary["q95"].values),
        Column("bulk ESS", summary["ess_bulk"].values, ",.0f"),
        Column("tail ESS", summary["ess_tail"].values, ",.0f", is_detail=True),
        Column("R-hat", summary["r_hat"].values, ".3f"),
    ]


def _has_default_lambda_prior(run: Run) -> bool:
    """Then lambda / (1 + lambda) is uniform, and lambda's tail is too heavy for a mean."""
    if not is_dsge_var(run):
        return False
    settings = run_var(run)
    return settings.fixed_lambda is None and not settings.lambda_prior


def _brief(prior: str) -> str:
    """Without the names of a mean and standard deviation, and with long numbers cut short."""
    prior = re.sub(r"mean=([^,]+), sd=", r"\1, ", prior)
    return re.sub(r"\d+\.\d{5,}(e-?\d+)?", lambda number: f"{float(number[0]):.4g}", prior)


def log_likelihood_at_peak(run: Run) -> float:
    """Of a mode or maximum-likelihood run."""
    return float(run["log_likelihood/observables"].sum())


def peak_sentences(run: Run) -> str:
    """How high the peak of a mode or maximum-likelihood run is, and how easy it was to find."""
    by_start = run["optimum/log_density_by_start"].to_numpy()
    reached = (by_start > by_start.max() - _SAME_PEAK).sum()
    return (
        f"Log-likelihood {log_likelihood_at_peak(run):.4f}. "
        f"{reached} of {len(by_start)} starts reached this peak."
    )


def evidence_values(run: Run) -> dict[str, float]:
    """The log evidence by each estimator, with its diagnostics. Maximum likelihood has none."""
    if "evidence" not in run.children:
        return {}
    return {name: float(value) for name, value in run["evidence"].items()}


def _evidence_sentences(evidence: dict[str, float]) -> View:
    estimates = [
        wording.format(**evidence)
        for name, wording in _ESTIMATORS.items()
        if math.isfinite(evidence.get(name, math.nan))
    ]
    if not estimates:
        yield "There is no estimate of the log evidence."
        return
    yield f"Log evidence {', '.join(estimates)}."
    yield (
        f"{evidence['prior_valid_share']:.1%} of prior draws have a unique stable solution and a "
        "likelihood; the evidence is not rescaled for that."
    )


def run_heading(run: Run) -> str:
    """What tells a model's runs apart."""
    if is_dsge_var(run):
        return "The DSGE-VAR"
    return "The model with free shocks" if has_free_shocks(run) else "The model itself"


def settings_table(runs: Sequence[Run]) -> Table:
    """A column of settings for each run."""
    by_run = {run_heading(run): _settings(run) for run in runs}
    names = list(dict.fromkeys(name for settings in by_run.values() for name in settings))
    columns = [Column("setting", [name.replace("_", " ") for name in names])]
    for heading, settings in by_run.items():
        columns.append(Column(heading, [settings.get(name, "") for name in names]))
    return Table("The settings", columns)


def _settings(run: Run) -> dict[str, str]:
    values = run_settings(run) | run_target_settings(run)
    values |= {name: run.attrs.get(name) for name in ("tinbergen_version", "fingerprint")}
    del values["kind"]
    values.pop("treatment", None)  # treatment_view puts it in words
    if is_dsge_var(run) and values["lambda"] is None:
        values["lambda"] = "estimated"

    texts = {}
    for name, value in values.items():
        if isinstance(value, bool):
            texts[name] = "yes" if value else "no"
        elif value is not None:
            texts[name] = str(value)[:32]
    return texts
