"""``tinbergen moments``."""

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Units, Variables, present, read_names


def moments(
    model: options.ModelOrRun,
    /,
    *,
    lags: int = 5,
    variables: Variables = (),
    units: Units = "model",
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Give the means, variances and correlations that a model implies.

    Args:
        lags: The number of autocorrelations.
    """
    from tinbergen.inference.analyses import moments as analysis
    from tinbergen.views.analyses import moments_view

    loaded, names = changes.model_or_run(model), read_names(variables)
    result = analysis.moments(loaded, lags=lags, variables=names, units=units, draws=draws)
    present(result, moments_view, json)
