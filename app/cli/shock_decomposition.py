"""``tinbergen shock-decomposition``."""

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Units, Variables, present, read_names


def shock_decomposition(
    model: options.ModelOrRun,
    /,
    *,
    variables: Variables = (),
    units: Units = "model",
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Split each variable's history into what each shock gave it."""
    from tinbergen.inference.analyses import states
    from tinbergen.views.analyses import shock_decomposition_view

    loaded = changes.model_or_run(model)
    data, names = source.unless_the_runs(loaded), read_names(variables)
    result = states.shock_decomposition(loaded, data, variables=names, units=units, draws=draws)
    present(result, shock_decomposition_view, json)
