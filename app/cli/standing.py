"""``tinbergen standing``."""

from typing import Annotated

from cyclopts import Parameter

from tinbergen.cli import options
from tinbergen.cli.analyses import MostDraws, present

_EXPRESSION = Parameter(
    allow_leading_hyphen=True,
    help="What to report, as 'y - y_f' or 'real rate = rate - inflation(+1)'. Repeatable. By "
    "default the declared rate, inflation and gap.",
)


def standing(
    model: options.ModelOrRun,
    /,
    *,
    expression: Annotated[tuple[str, ...], _EXPRESSION] = (),
    draws: MostDraws = 500,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Say where the economy stands: the gap, the natural rate or any expression, with bands."""
    from tinbergen.inference.analyses import standing as analysis
    from tinbergen.views.standing import standing_view

    parts = (text.rpartition("=") for text in expression)
    named = {name.strip() or text.strip(): text for name, _, text in parts}
    loaded = changes.model_or_run(model)
    data = source.unless_the_runs(loaded)
    present(analysis.standing(loaded, data, expressions=named, draws=draws), standing_view, json)
