"""The evidence for each lambda or model, and what a lambda means in plain words."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tinbergen.inference.runs.store import Run, posterior_lambda, run_evidence, run_evidence_se
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.views.estimates import run_view
from tinbergen.views.table import Column, Labelled, Table, View, percent


def dsge_var_view(relaxed: DsgeVar, run: Run, grid: xr.Dataset | None) -> View:
    """A DSGE-VAR's run; if it is the best of a ``grid`` of lambdas, after the evidence for each."""
    gain = math.nan
    if grid is not None:
        gain = float(grid["log_evidence"].max() - grid["state_space_log_evidence"])
        yield lambdas_table(grid)
        yield f"The parameters below are those at lambda = {grid.attrs['best_lambda']:g}."
    yield from run_view(run)
    if relaxed.restricted:
        yield f"The VAR({relaxed.lags}) has the rule imposed."
    else:
        yield f"The VAR({relaxed.lags}) is unrestricted: {relaxed.why_unrestricted}."
    yield " ".join(verdict(run, gain))


def lambdas_table(grid: xr.Dataset) -> Table:
    """A result of ``lambda_grid``, with a last row for the model itself if it has that."""
    rows = [
        Labelled(f"lambda = {value:g}", f"λ = {value:g}".replace("inf", "∞"))
        for value in grid["lambda"].values
    ]
    evidence, error = grid["log_evidence"].values, grid["se"].values
    odds, probability = grid["posterior_odds"].values, grid["probability"].values
    if "state_space_odds" in grid:
        rows.append(Labelled("state-space model", "The model itself"))
        evidence = np.append(evidence, grid["state_space_log_evidence"])
        error = np.append(error, grid["state_space_se"])
        odds = np.append(odds, grid["state_space_odds"])
        probability = np.append(probability, np.nan)

    columns = [Column("specification", rows), Column("log evidence", evidence, ".2f")]
    if not np.isnan(error).all():  # Laplace's approximation has no standard error
        columns.append(Column("se", error, ".2g"))
    columns.append(Column("posterior odds", odds, ".3g"))
    columns.append(Column("probability", probability, percent, is_detail=True))
    title = f"{grid.attrs['model']}, {grid.attrs['sample']}: evidence by lambda"
    return Table(title, columns, "The odds are against the best lambda, from equal prior odds.")


def models_table(evidence: xr.Dataset) -> Table:
    """A result of ``compare_evidence``."""
    columns = [
        Column("run", evidence["run"].values),
        Column("log evidence", evidence["log_evidence"].values, ".2f"),
        Column("se", evidence["se"].values, ".2g"),
        Column("estimator", evidence["estimator"].values),
        Column("probability", evidence["probability"].values, percent),
    ]
    return Table("The evidence for each model", columns, "From equal odds.")


def verdict(run: Run, gain: float) -> Iterator[str]:
    """How wrong a DSGE-VAR's run finds the model. ``gain`` is as for ``describe_gain``, or NaN."""
    if math.isfinite(gain):
        yield describe_gain(gain)
    weight = posterior_lambda(run)
    if weight.lower < weight.upper:
        yield (
            f"Lambda, the weight on the model in a VAR, has median {weight.median:.3g} (90% "
            f"interval {weight.lower:.3g} to {weight.upper:.3g})."
        )
    yield describe_weight(weight.median)


def verdict_table(own: Run | None, relaxed: Run, gain: float) -> Table:
    """The figures of ``verdict``, and the two runs' evidence, whose difference is the gain."""
    weight, rows = posterior_lambda(relaxed), {}
    if own is not None and math.isfinite(gain):
        errors = run_evidence_se(own), run_evidence_se(relaxed)
        rows["Log evidence of the model itself"] = run_evidence(own), errors[0]
        rows["Log evidence of the DSGE-VAR"] = run_evidence(relaxed), errors[1]
        rows["The gain from relaxing the model"] = gain, math.hypot(*errors)
    rows["λ, median"] = weight.median, math.nan
    if weight.lower < weight.upper:
        rows |= {"λ, 5%": (weight.lower, math.nan), "λ, 95%": (weight.upper, math.nan)}
    rows["The model's share of the information, λ/(1 + λ)"] = 1 - 1 / (1 + weight.median), math.nan
    values, error = np.array(list(rows.values())).T
    columns = [Column("", list(rows)), Column("value", values, ".3f"), Column("se", error, ".2g")]
    return Table("How wrong the model is", columns, "From the runs themselves.")


def describe_weight(value: float) -> str:
    """The prior counts for lambda T observations, beside the T of the data."""
    if math.isinf(value):
        return "With an infinite lambda the VAR is held to the model's restrictions."
    return (
        f"At lambda = {value:.3g} the model supplies {value / (1 + value):.0%} of the information "
        "in the VAR, and the data the rest."
    )


def describe_gain(gain: float) -> str:
    """A sentence on the log evidence of the DSGE-VAR less that of the model."""
    if gain < 1:
        change = f"{'raises' if gain > 0 else 'lowers'} the log evidence by {abs(gain):.1f}"
        return f"Relaxing the model {change}: these data show no sign of misspecification."
    if gain < 3:
        strength = "some"
    elif gain < 5:
        strength = "strong"
    else:
        strength = "very strong"
    return (
        f"Relaxing the model raises the log evidence by {gain:.1f}: {strength} evidence that it "
        "is misspecified."
    )
