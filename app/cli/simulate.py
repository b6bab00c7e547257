"""``tinbergen simulate``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.output import print_json, show
from tinbergen.cli.project import OWN_RULE, PolicyOptions, by_variable


def simulate(
    source: options.ModelOrRun,
    /,
    *,
    shocks: Path,
    chosen: PolicyOptions = OWN_RULE,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Follow the economy from its steady state through given shocks, with the rate's lower bound.

    Args:
        shocks: A column for a shock, in its own units, and a row for a period. Each is a surprise.
    """
    from tinbergen.policy.projection import api
    from tinbergen.views.projection import simulation_view

    result = api.simulate(changes.model_or_run(source), shocks=shocks, **chosen.arguments())
    if json:
        paths = by_variable(result["value"].isel(path=0))
        answer = {"paths": paths, "quarters_at_bound": result["quarters_at_bound"]}
        print_json(answer, simulation_view(result))
    else:
        show(simulation_view(result))
