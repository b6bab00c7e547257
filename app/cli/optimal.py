"""``tinbergen optimal``."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from tinbergen.cli import options
from tinbergen.cli.options import read_number, read_pairs
from tinbergen.cli.output import print_json, show

_FORM = Parameter(
    help="Whether a distortion reacts to the shock that hides it (structural), or is chosen a "
    "period before (state-space)."
)
_ITERATION = Parameter(
    help="Where discretion has several equilibria: the limit of finite horizons (value), or "
    "Dynare's (policy), which is the default for a file with its optimal-policy commands."
)
_MULTIPLIER = Parameter(
    help="Guard against distortions at this price; smaller is more robust. Or repeat it as "
    "SHOCK=VALUE, for those shocks alone."
)


def optimal(
    source: options.ModelOrRun,
    /,
    *,
    regime: Literal["commitment", "discretion"] | None = None,
    form: Annotated[Literal["structural", "state-space"], _FORM] = "structural",
    iteration: Annotated[Literal["value", "policy"] | None, _ITERATION] = None,
    multiplier: Annotated[tuple[str, ...], _MULTIPLIER] = (),
    detection_error: float | None = None,
    quarters: int = 200,
    likelihood: Literal["conditional", "observed"] = "conditional",
    horizon: int = 40,
    draws: int = 1000,
    out: Path | None = None,
    changes: options.ModelOptions = options.NO_CHANGES,
    device: options.Device = None,
    json: options.Json = False,
) -> None:
    """Find optimal policy with the model's rule dropped, trusting the model or not.

    Args:
        regime: By default the one that the model file asks for, and otherwise commitment.
        detection_error: Choose the multiplier that has this detection-error probability.
        quarters: The number of periods in the sample in which distortions could be detected.
        likelihood: The one that detects them: given the lagged state, or of the observed series.
        horizon: The number of periods in the impulse responses that --out saves.
        draws: Use at most this many of a run's draws.
        out: Save the whole result as netCDF.
    """
    options.use_device(device)
    from tinbergen.cli import as_json
    from tinbergen.inference.runs.netcdf import write_netcdf
    from tinbergen.policy.optimal.api import optimal_policy
    from tinbergen.saving import OPTIMAL_POLICY, check_output
    from tinbergen.views.equilibria import policy_view

    loaded = changes.model_or_run(source)
    check_output(out, OPTIMAL_POLICY, source, loaded)
    result = optimal_policy(
        loaded,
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
    if out is not None:
        write_netcdf(out, result, OPTIMAL_POLICY)
    if json:
        print_json(as_json.optimal_policy(result), policy_view(result))
    else:
        show(policy_view(result))


def _read_multiplier(texts: tuple[str, ...]) -> float | dict[str, float] | None:
    if len(texts) == 1 and "=" not in texts[0]:
        return read_number(texts[0], "--multiplier")
    pairs = read_pairs(texts, "--multiplier")
    return {name: read_number(text, "--multiplier") for name, text in pairs.items()} or None
