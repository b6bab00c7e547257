"""``tinbergen solve``."""

from tinbergen.cli import options
from tinbergen.cli.output import print_json, say, show


def solve(
    model: options.ModelOrRun,
    /,
    *,
    horizon: int = 40,
    matrices: bool = False,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Solve a model to first order at its calibration, or a run at its estimate.

    Args:
        horizon: The number of periods in each impulse response.
        matrices: Also give the decision rule, with the shocks in their own units.
    """
    from tinbergen.cli import arrays_as_json
    from tinbergen.inference.analyses import basics
    from tinbergen.inference.draws import Draws
    from tinbergen.views.solution import solution_view

    source = changes.model_or_run(model)
    solution, draws = basics.solve(source, horizon=horizon, matrices=matrices), Draws.of(source)
    view = solution_view(solution, draws.model.skipped)
    if json:
        print_json(arrays_as_json.solution(solution, draws.model.skipped), view)
        return
    show(view)
    if draws.is_run:
        say(f"The parameters are the run's {'estimate' if draws.is_point else 'posterior mean'}.")
