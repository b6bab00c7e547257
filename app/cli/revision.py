"""``tinbergen revision``."""

from typing import Annotated

from cyclopts import Parameter

from tinbergen.base.errors import TinbergenError
from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, Units, Variables, present, read_names
from tinbergen.cli.project import read_bound


def revision(
    old: str,
    new: str | None = None,
    /,
    *,
    horizon: int = 12,
    variables: Variables = (),
    units: Units = "model",
    lower_bound: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Split a projection's revision into new data by series, revised data and new parameters.

    Args:
        old: The saved run of the last round.
        new: That of this round. Without it, the old run meets the data of --data or --sample.
        horizon: The number of periods after the new data.
        lower_bound: As for project. By default each run's own.
    """
    from tinbergen.policy.projection import revision as analysis
    from tinbergen.views.standing import revision_view

    if new is None and source == options.DEFAULT_DATA:
        fix = "Give a second run, or newer data with --data or --sample."
        raise TinbergenError("there is no new round to compare with", fix)
    then = changes.load_run(old)
    now = then if new is None else changes.load_run(new)
    data = source.unless_the_runs(now)
    result = analysis.revision(
        then,
        now if data is None else (now, data),
        horizon=horizon,
        variables=read_names(variables),
        units=units,
        lower_bound=read_bound(lower_bound),
        draws=draws,
    )
    present(result, revision_view, json)
