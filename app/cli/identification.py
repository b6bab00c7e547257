"""``tinbergen identification``."""

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, present


def identification(
    model: options.ModelOrRun,
    /,
    *,
    free: tuple[str, ...] = (),
    draws: MostDraws = 100,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Find the parameters that no amount of data on the observables could tell apart.

    Args:
        free: Those to examine, as a,b. Repeatable. By default the estimated ones, or else all.
    """
    from tinbergen.inference.analyses import identification as analysis
    from tinbergen.views.analyses import identification_view

    names = [  # The name of a correlation has a comma in it.
        name.strip()
        for text in free
        for name in ([text] if text.startswith("corr ") else text.split(","))
    ]
    result = analysis.identification(changes.model_or_run(model), free=names or None, draws=draws)
    present(result, identification_view, json)
