"""``tinbergen study``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from tinbergen.cli.ranking import percent, say_loss

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.findings import Findings


def study(
    model: ModelName = "nk_capital",
    /,
    *,
    out: Path = Path("study"),
    lags: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: Seed = 0,
    device: Device = None,
    scheduler: SchedulerAddress = None,
    changes: ModelOptions = NO_CHANGES,
    source: DataOptions = DEFAULT_DATA,
    json: Json = False,
) -> None:
    """Estimate a model, measure how wrong it is, rank policy rules and write a report.

    Args:
        out: The folder for report.html and the runs. The same command again resumes there.
        lags: The lags of the DSGE-VAR. By default the file's dsge_varlag, or else 4.
        draws: Draws kept from each chain. By default 1000, and more if the chains need them.
        warmup: Draws of each chain that tune the sampler and are discarded.
        chains: By default 4, or 64 shorter ones on a GPU.
    """
    use_device(device)
    loaded = changes.load(model)

    from tinbergen.models.targets.dsge_var import DsgeVar
    from tinbergen.views.answer import answer
    from tinbergen.workflow import check_declarations, conduct

    check_declarations(loaded)
    relaxed = DsgeVar(loaded, lags=lags)
    options = {"draws": draws, "warmup": warmup, "chains": chains}
    findings, report = conduct(relaxed, source.load(relaxed), out, options, seed, scheduler)
    assert findings.losses is not None
    if json:
        print_json({"report": str(report), **_describe(findings, findings.losses)})
        return
    _print_preferences(findings.losses)
    for question, text in answer(findings):
        say(f"\n{question}\n{text}")
    say(f"\nThe report is {report}; the runs are beside it.")


def _describe(findings: Findings, losses: xr.Dataset) -> dict[str, Any]:
    from tinbergen.inference.misspecification import posterior_lambda
    from tinbergen.policy.rules.ranking import best_rule, coefficients
    from tinbergen.views.answer import answer, evidence_gain, preferred

    optimized, var_run = findings.optimized, findings.dsge_var
    return {
        "best_rule": coefficients(best_rule(losses)),
        "best_by_scenario": {name: coefficients(rule) for name, rule in preferred(losses).items()},
        "optimized_rule": None if optimized is None else optimized["optimum"].to_series().to_dict(),
        "lambda_posterior": None if var_run is None else posterior_lambda(var_run)._asdict(),
        "log_evidence_gain": evidence_gain(findings),
        "answer": " ".join(text for _, text in answer(findings)),
        "omitted": findings.omitted,
    }


def _print_preferences(losses: xr.Dataset) -> None:
    from tinbergen.policy.rules.ranking import best_rule, coefficients
    from tinbergen.views.answer import preferred

    overall, rows = best_rule(losses), []
    for name, rule in preferred(losses).items():
        baseline = losses["expected_loss"].sel(scenario=name, rule=losses.attrs["baseline"])
        failing = percent(1 - float(rule["share"].sel(status="ok")))
        cells = [rule["expected_loss"], baseline, overall["expected_loss"].sel(scenario=name)]
        rows.append([name, *coefficients(rule).values(), *cells, failing])
    print_table(
        ["scenario", *coefficients(overall), "its loss", "baseline's", "overall best's", "invalid"],
        rows,
        f"{losses.attrs['model']}: the rule that each scenario prefers",
    )
    say_loss(losses.attrs["loss"], losses.attrs["cap"])
