"""``tinbergen dsgevar``."""

from __future__ import annotations

import json as json_text
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from tinbergen.cli.estimate import describe_run, print_run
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
    read_number,
    use_device,
)
from tinbergen.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    import xarray as xr

    from tinbergen.inference.runs.store import Run
    from tinbergen.models.model import Model


def dsgevar(
    model: ModelName,
    /,
    *,
    lambda_: Annotated[str | None, Parameter(name="--lambda", allow_leading_hyphen=True)] = None,
    lambda_prior: str | None = None,
    lags: int | None = None,
    unrestricted: bool = False,
    method: Literal["nuts", "gibbs", "metropolis", "mode"] = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: Seed = 0,
    out: Path | None = None,
    device: Device = None,
    scheduler: SchedulerAddress = None,
    changes: ModelOptions = NO_CHANGES,
    source: DataOptions = DEFAULT_DATA,
    json: Json = False,
) -> None:
    """Measure how misspecified a model is, with a VAR whose prior is the model.

    Args:
        lambda_: The weight on the model: one value, or a list such as 0.5,1,inf, which is compared
            with the model itself. By default it is estimated, unless the file has dsge_var=X.
        lambda_prior: The prior of an estimated lambda, such as 'uniform(0, 2)'.
        lags: The lags of the VAR. By default the file's dsge_varlag, or else 4.
        unrestricted: Do not impose the policy rule on the VAR, as in Dynare.
        method: NUTS on the closed form, the paper's Gibbs sampler, a random walk, or the mode.
        draws: Draws kept from each chain. By default 1000, and more if the chains need them.
        warmup: Draws of each chain that tune the sampler and are discarded. By default 240.
        chains: By default 4, or 64 shorter ones on a GPU.
        out: Save the run, at the best lambda of a list, to this netCDF file.
    """
    use_device(device)
    loaded = changes.load(model)

    from tinbergen.base.files import check_writable
    from tinbergen.inference.estimate import estimate
    from tinbergen.inference.lambda_grid import sweep
    from tinbergen.inference.runs.store import save_run
    from tinbergen.models.targets.dsge_var import DsgeVar

    values = {} if lambda_prior and lambda_ is None else _lambdas(lambda_, loaded)
    relaxed = DsgeVar(
        loaded,
        lags=lags,
        lambda_=max(values, default=None),
        lambda_prior=lambda_prior,
        restricted=False if unrestricted else None,
    )
    data, table = source.load(relaxed), None
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains}
    options |= {"method": method, "seed": seed}
    if len(values) > 1:
        if out is not None:
            check_writable(out)
        table, runs = sweep(relaxed, data, values, True, options, scheduler)
        run = runs[table.attrs["best_lambda"]]
        if out is not None:
            save_run(run, out)
    else:
        run = estimate(relaxed, data, **options, scheduler=scheduler, out=out)

    if json:
        form = {"restricted": relaxed.restricted, "why_unrestricted": relaxed.why_unrestricted}
        results = _describe(run, table, values)
        print_json({**results, **form, "lags": relaxed.lags, "run": out and str(out)})
        return
    if table is not None:
        _print_evidence(table)
    print_run(run)
    form_text = f"is unrestricted: {relaxed.why_unrestricted}"
    say(f"The VAR({relaxed.lags}) {'has the rule imposed' if relaxed.restricted else form_text}.")
    say(_verdict(run, table, bool(values)))
    say(f"Saved the run to {out}." if out else "The run was not saved; --out FILE saves it.")


def _lambdas(text: str | None, model: Model) -> dict[float, str]:
    """Each value with its text as typed; none if lambda is to be estimated."""
    from tinbergen.models.targets.dsge_var.target import DYNARE_LAMBDA

    if text is not None:
        return {read_number(part, "--lambda"): part.strip() for part in text.split(",")}
    value = model.parameters.get(DYNARE_LAMBDA, 0.0)
    return {value: f"{value:g}"} if value > 0 and DYNARE_LAMBDA not in model.priors else {}


def _describe(run: Run, table: xr.Dataset | None, typed: dict[float, str]) -> dict[str, Any]:
    from tinbergen.inference.misspecification import posterior_lambda

    result, weight = describe_run(run), posterior_lambda(run)
    label = typed[weight.median] if typed else "estimated"
    result |= {
        "lambda": label,
        "lambda_posterior": None if typed else weight._asdict(),
        "log_evidence": {label: result["log_evidence"]},
        "log_evidence_se": {label: result["evidence"].get("bridge_se")},
    }
    if table is None:
        return result
    labels = [typed[value] for value in table["lambda"].to_numpy()]
    columns = {"log_evidence": "log_evidence", "log_evidence_se": "se"}
    for key, name in (columns | {"posterior_odds": "posterior_odds"}).items():
        result[key] = dict(zip(labels, table[name].to_numpy(), strict=True))
    return result | {
        "state_space": {
            "log_evidence": table["state_space_log_evidence"],
            "log_evidence_se": table["state_space_se"],
            "posterior_odds": table["state_space_odds"],
        },
        "warnings": json_text.loads(table.attrs["warnings"]),
    }


def _print_evidence(table: xr.Dataset) -> None:
    def row(label: str, evidence: Any, error: Any, odds: Any) -> list[Any]:
        return [label, f"{float(evidence):.2f}", float(f"{error:.2g}"), float(f"{odds:.3g}")]

    columns = (table[name].to_numpy() for name in ("log_evidence", "se", "posterior_odds"))
    labels = (f"lambda = {value:g}" for value in table["lambda"].to_numpy())
    own = (float(table[f"state_space_{name}"]) for name in ("log_evidence", "se", "odds"))
    rows = [row(*cells) for cells in zip(labels, *columns, strict=True)]
    print_table(
        ["specification", "log evidence", "se", "posterior odds"],
        [*rows, row("state-space model", *own)],
        f"{table.attrs['model']}, {table.attrs['sample']}: evidence by lambda",
    )
    say(f"The parameters below are those at lambda = {table.attrs['best_lambda']:g}.")


def _verdict(run: Run, table: xr.Dataset | None, is_fixed: bool) -> str:
    from tinbergen.inference.misspecification import (
        describe_gain,
        describe_weight,
        posterior_lambda,
    )

    weight = posterior_lambda(run)
    sentences = [describe_weight(weight.median)]
    if not is_fixed and weight.lower < weight.upper:
        interval = f"{weight.lower:.3g} to {weight.upper:.3g}"
        sentences.insert(0, f"Lambda has median {weight.median:.3g} (90% interval {interval}).")
    if table is not None:
        gain = float(table["log_evidence"].max() - table["state_space_log_evidence"])
        sentences += [describe_gain(gain)] if math.isfinite(gain) else []
    return " ".join(sentences)
