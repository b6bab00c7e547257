"""``tinbergen check``."""

from tinbergen.cli import options
from tinbergen.cli.output import each_warning_once, print_json, show


def check(
    model: options.ModelName,
    /,
    *,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Say what a model file is ready for, and propose the declarations that it lacks."""
    from tinbergen.readiness import assess

    with each_warning_once():
        found = assess(changes.load(model), source.load)
    if json:
        frames = {"fit": found.fit, "terms": found.terms}
        rows = {key: x.to_dict("index") for key, x in frames.items() if x is not None}
        print_json(vars(found) | rows, found.view())
    else:
        show(found.view())
