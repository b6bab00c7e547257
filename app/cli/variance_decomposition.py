"""``tinbergen variance-decomposition``."""

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Units, Variables, present, read_names


def variance_decomposition(
    model: options.ModelOrRun,
    /,
    *,
    horizons: str = "1,4,8,16,40",
    variables: Variables = (),
    units: Units = "model",
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Give each shock's share of each variable's variance and forecast errors.

    Args:
        horizons: Those of the forecast errors; 1 is the period of impact.
    """
    from tinbergen.inference.analyses import moments
    from tinbergen.views.analyses import variance_decomposition_view

    ahead: list = [
        int(x) if x.is_integer() else x for x in options.read_numbers(horizons, "--horizons")
    ]
    result = moments.variance_decomposition(
        changes.model_or_run(model),
        horizons=ahead,
        variables=read_names(variables),
        units=units,
        draws=draws,
    )
    present(result, variance_decomposition_view, json)
