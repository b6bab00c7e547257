"""``tinbergen optimal``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from tinbergen.cli.options import (
    NO_CHANGES,
    Device,
    Json,
    ModelOptions,
    read_number,
    read_pairs,
    use_device,
)
from tinbergen.cli.output import number, print_json, print_table, say

if TYPE_CHECKING:
    import xarray as xr

_NEGLIGIBLE = 1e-10


def optimal(
    source: Annotated[str, Parameter(help="A catalog name, a .mod file or a saved run.")],
    /,
    *,
    regime: Literal["commitment", "discretion"] | None = None,
    form: Literal["structural", "state-space"] = "structural",
    iteration: Literal["value", "policy"] | None = None,
    multiplier: tuple[str, ...] = (),
    detection_error: float | None = None,
    quarters: int = 200,
    likelihood: Literal["conditional", "observed"] = "conditional",
    horizon: int = 40,
    draws: int = 1000,
    out: Path | None = None,
    changes: ModelOptions = NO_CHANGES,
    device: Device = None,
    json: Json = False,
) -> None:
    """Find optimal policy with the model's rule dropped, trusting the model or not.

    Args:
        regime: By default the one that the model file asks for, and otherwise commitment.
        form: Whether a distortion reacts to the shock that hides it (structural), or is chosen a
            quarter before (state-space).
        iteration: Where discretion has several equilibria: the limit of finite horizons (value), or
            Dynare's (policy), which is the default for a file with its optimal-policy commands.
        multiplier: Guard against distortions at this price; smaller is more robust. Or repeat it
            as SHOCK=VALUE, for those shocks alone.
        detection_error: Choose the multiplier that has this detection-error probability.
        quarters: The length of the sample in which distortions could be detected.
        likelihood: The one that detects them: conditional on the lagged state, or of the observed
            series alone.
        horizon: The number of quarters in the impulse responses that --out saves.
        draws: Use at most this many of a run's draws.
        out: Save the whole result as netCDF.
    """
    use_device(device)
    from tinbergen.base.files import check_writable, write_atomically
    from tinbergen.policy.optimal.api import optimal_policy

    if out:
        check_writable(out)
    result = optimal_policy(
        changes.model_or_run(source),
        regime=regime,
        form=form,
        iteration=iteration,
        multiplier=_read_multiplier(multiplier),
        detection_error=detection_error,
        quarters=quarters,
        likelihood=likelihood,
        horizon=horizon,
        draws=draws,
    )
    if out:
        write_atomically(out, result.to_netcdf(engine="h5netcdf"))
    if json:
        print_json(_describe(result))
    else:
        _print(result)


def _read_multiplier(texts: tuple[str, ...]) -> float | dict[str, float] | None:
    if len(texts) == 1 and "=" not in texts[0]:
        return read_number(texts[0], "--multiplier")
    pairs = read_pairs(texts, "--multiplier")
    return {name: read_number(text, "--multiplier") for name, text in pairs.items()} or None


def _nested(array: xr.DataArray) -> Any:
    """Objects keyed by each dimension's labels, with a band's two ends as a list."""
    keyed = [dimension for dimension in array.dims if dimension != "quantile"]
    if not keyed:
        return array
    labels = array[keyed[0]].to_numpy()
    return {label: _nested(array.isel({keyed[0]: row})) for row, label in enumerate(labels)}


def _describe(result: xr.Dataset) -> dict[str, Any]:
    keys = ["multiplier", "breakdown", "detection_error", "variance", "loss", "unconditional_loss"]
    keys += ["variance_band", "loss_band", "share_beyond_breakdown"]
    answer = {key: _nested(result[key]) for key in keys if key in result}
    answer["rule"] = _nested(result["rule"].sel(variable=result.attrs["instruments"].split()))
    if "count" in result:
        answer["count"] = _nested(result["count"].dropna("equilibrium").astype(int))
    return {"regime": result.attrs["regime"], "form": result.attrs["form"], **answer}


def _print(result: xr.Dataset) -> None:
    about, robust = result.attrs, bool(result["multiplier"].notnull().any())
    result = result if robust else result.isel(equilibrium=[0])
    columns = [name.replace("_", " ") for name in result["equilibrium"].to_numpy()]
    title = f"{about['model']} under {about['regime']}"
    title += f", robust in {about['form']} form" if robust else ""
    if "draw" in result.dims:
        title += f": medians [5%, 95%] of {result.sizes['draw']:,} draws"
    rows = [["loss", *_cells(result, "loss")]]
    for name in result["variable"].to_numpy():
        rows.append([f"variance of {name}", *_cells(result.sel(variable=name), "variance")])
    print_table(["", *columns], rows, title)

    for name in about["instruments"].split():
        policy = result.sel(variable=name).isel(equilibrium=slice(2))
        sizes = abs(policy["rule"]).max("equilibrium")
        used = policy["argument"][sizes > _NEGLIGIBLE * sizes.max()].to_numpy()
        rows = [[argument, *_cells(policy.sel(argument=argument), "rule")] for argument in used]
        heading = f"The rule for {name}, with shocks in standard deviations"
        print_table(["", "rational", "robust"][: len(columns) + 1], rows, heading)
    if robust:
        say(_verdict(result))


def _cells(result: xr.Dataset, key: str) -> list[Any]:
    values = result[key].to_numpy().tolist()
    if f"{key}_band" not in result:
        return values
    bands = result[f"{key}_band"].transpose("equilibrium", "quantile").to_numpy().tolist()
    pairs = zip(values, bands, strict=True)
    return [f"{number(value)} [{number(low)}, {number(high)}]" for value, (low, high) in pairs]


def _verdict(result: xr.Dataset) -> str:
    def worded(key: str) -> str:
        if not result[key].dims:
            return number(result[key].item(), 6)
        return ", ".join(f"{k}={number(v, 6)}" for k, v in result[key].to_series().items())

    about, over_draws = result.attrs, "draw" in result.dims
    text = f"The multiplier is {worded('multiplier')}. "
    if over_draws:
        text += (
            f"It is beyond breakdown at {result['share_beyond_breakdown'].item():.1%} of draws. "
        )
    text += f"{'At the posterior mean, the' if over_draws else 'The'} breakdown point is "
    text += worded("breakdown")
    if result["detection_error"].notnull():
        watched = ", ".join(about["detection_variables"].split())
        text += f", and {about['quarters']} quarters of {watched} give a detection-error "
        text += f"probability of {result['detection_error'].item():.3f}"
    return f"{text}."
