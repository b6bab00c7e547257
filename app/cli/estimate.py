"""``tinbergen estimate``."""

from __future__ import annotations

import json as json_text
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tinbergen.cli.options import (
    DEFAULT_DATA,
    NO_CHANGES,
    DataOptions,
    Device,
    Json,
    ModelName,
    ModelOptions,
    SchedulerAddress,
    Seed,
    use_device,
)
from tinbergen.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from tinbergen.inference.runs.store import Run

_SAMPLED = {
    "mean": "mean",
    "sd": "sd",
    "q05": "5%",
    "q95": "95%",
    "ess_bulk": "bulk ESS",
    "r_hat": "R-hat",
}
_OPTIMISED = {"estimate": "estimate", "se_hessian": "se, Hessian", "se_sandwich": "se, sandwich"}
_TITLES = {
    "nuts": "posterior by NUTS",
    "metropolis": "posterior by random-walk Metropolis",
    "gibbs": "posterior by Gibbs sampling",
    "mode": "posterior mode",
    "ml": "maximum likelihood",
}


def estimate(
    model: ModelName,
    /,
    *,
    method: Literal["nuts", "metropolis", "mode", "ml"] = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    starts: int | None = None,
    target_accept: float | None = None,
    seed: Seed = 0,
    out: Path | None = None,
    device: Device = None,
    scheduler: SchedulerAddress = None,
    changes: ModelOptions = NO_CHANGES,
    source: DataOptions = DEFAULT_DATA,
    json: Json = False,
) -> None:
    """Estimate a model: its posterior, its posterior mode, or by maximum likelihood.

    Args:
        method: Sample the posterior, find its mode, or maximise the likelihood.
        draws: Draws kept from each chain. By default 1000, and more if the chains need them.
        warmup: Draws of each chain that tune the sampler and are discarded. By default 240.
        chains: By default 4, or 64 shorter ones on a GPU.
        starts: Searches for the maximum. By default 8, or 4 before sampling.
        target_accept: The acceptance rate to which NUTS is tuned. By default 0.9.
        out: Save the run to this netCDF file.
    """
    use_device(device)
    loaded = changes.load(model)
    data = source.load(loaded)

    from tinbergen.inference.estimate import estimate as run_estimation

    run = run_estimation(
        loaded,
        data,
        method=method,
        draws=draws,
        warmup=warmup,
        chains=chains,
        starts=starts,
        target_accept=target_accept,
        seed=seed,
        scheduler=scheduler,
        out=out,
    )
    if json:
        print_json({**describe_run(run), "run": out and str(out)})
        return
    print_run(run)
    say(f"Saved the run to {out}." if out else "The run was not saved; --out FILE saves it.")


def describe_run(run: Run) -> dict[str, Any]:
    """A run's results as JSON values."""
    from tinbergen.inference.runs.store import run_data

    optimum, scored = run["optimum"].to_dataset(), run_data(run).scored_labels
    table = run["summary"].to_dataset() if "summary" in run else optimum[[*_OPTIMISED, "status"]]
    evidence = {name: float(x) for name, x in run["evidence"].items()} if "evidence" in run else {}
    result = {
        "method": run.attrs["method"],
        "sample": [scored[0], scored[-1]],
        "parameters": table.to_dataframe().to_dict("index"),
        "log_evidence": evidence.pop("log_evidence", None),
        "evidence": evidence,
        "warnings": json_text.loads(run.attrs["warnings"]),
    }
    if "summary" not in run:
        result["log_likelihood"] = float(run["log_likelihood/observables"].sum())
    return result


def print_run(run: Run) -> None:
    """A run's table of parameters, and the sentences that go with it."""
    result = describe_run(run)
    parameters, (first, last) = result["parameters"], result["sample"]
    title = f"{run.attrs['model_name']}, {first} to {last}: {_TITLES[result['method']]}"
    if "summary" in run:
        sizes = run["posterior"].sizes
        title += f", {sizes['chain']} x {sizes['draw']:,} draws"
        columns, rows = _SAMPLED, [_sampled_row(row) for row in parameters.values()]
    else:
        irregular = any(row["status"] != "interior" for row in parameters.values())
        columns = _OPTIMISED | ({"status": "status"} if irregular else {})
        rows = list(parameters.values())
    cells = ([name, *map(row.get, columns)] for name, row in zip(parameters, rows, strict=True))
    print_table(["parameter", *columns.values()], cells, title)
    if "log_likelihood" in result:
        heights = run["optimum/log_density_by_start"].to_numpy()
        say(
            f"Log-likelihood {result['log_likelihood']:.4f}. "
            f"{(heights > heights.max() - 1e-3).sum()} of {len(heights)} starts reached this peak."
        )
    if result["evidence"]:
        say(_evidence_sentences(result["evidence"]))
    if count := len(result["warnings"]):
        say(f"Read the {'warning' if count == 1 else 'warnings'} before using these results.")


def _sampled_row(row: dict[str, float]) -> dict[str, Any]:
    return row | {"ess_bulk": round(row["ess_bulk"], 0), "r_hat": f"{row['r_hat']:.3f}"}


def _evidence_sentences(evidence: dict[str, float]) -> str:
    wordings = {
        "bridge": "{bridge:.2f} by bridge sampling (standard error {bridge_se:.2g})",
        "harmonic_mean": "{harmonic_mean:.2f} by the modified harmonic mean",
        "laplace": "{laplace:.2f} by Laplace",
    }
    values = [
        wording.format(**evidence)
        for name, wording in wordings.items()
        if math.isfinite(evidence.get(name, math.nan))
    ]
    if not values:
        return "There is no estimate of the log evidence."
    return (
        f"Log evidence {', '.join(values)}.\n"
        f"{evidence['prior_valid_share']:.1%} of prior draws have a unique stable solution and a "
        "likelihood; the evidence is not rescaled for that."
    )
