"""``tinbergen forecast``."""

from typing import Annotated

from cyclopts import Parameter

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Units, Variables, present, read_names

_PATH = Parameter(
    help="Hold a variable to these values, as 'rate=3.75,3.5' in common units; an empty value "
    "leaves that period free. Repeatable."
)
_SHOCKS = Parameter(
    help="Those that deliver the path, as surprises. By default the policy shock; 'all' reads the "
    "path as news about everything."
)


def forecast(
    model: options.ModelOrRun,
    /,
    *,
    horizon: int = 12,
    path: Annotated[tuple[str, ...], _PATH] = (),
    shocks: Annotated[tuple[str, ...], _SHOCKS] = (),
    variables: Variables = (),
    units: Units = "model",
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Forecast the periods after the data under the model's own rule, with bands.

    Args:
        horizon: The number of periods.
    """
    from tinbergen.inference.analyses import forecast as analysis
    from tinbergen.views.analyses import forecast_view

    held = {
        name: [_value(part) for part in text.split(",")]
        for name, text in options.read_pairs(path, "--path").items()
    }
    loaded = changes.model_or_run(model)
    result = analysis.forecast(
        loaded,
        source.unless_the_runs(loaded),
        horizon=horizon,
        path=held,
        shocks="all" if shocks == ("all",) else read_names(shocks),
        variables=read_names(variables),
        units=units,
        draws=draws,
    )
    present(result, forecast_view, json)


def _value(text: str) -> float:
    return options.read_number(text, "--path") if text.strip() else float("nan")
