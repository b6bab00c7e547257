"""``tinbergen report``."""

from pathlib import Path

from tinbergen.cli.options import (
    NO_CHANGES,
    Device,
    Json,
    ModelOptions,
    SchedulerAddress,
    use_device,
)
from tinbergen.cli.output import print_json, say


def report(
    runs: list[str],
    /,
    *,
    out: Path = Path("report.html"),
    device: Device = None,
    scheduler: SchedulerAddress = None,
    changes: ModelOptions = NO_CHANGES,
    json: Json = False,
) -> None:
    """Write one HTML page with all that saved runs allow. Nothing is sampled again.

    Args:
        runs: Saved runs: of a model, of its DSGE-VAR, or of several models, which are compared.
        out: The HTML file.
    """
    use_device(device)
    loaded = [changes.load_run(path) for path in runs]

    from tinbergen.dashboard import report as dashboard

    path = dashboard.report(loaded, out, scheduler=scheduler)
    if json:
        print_json({"report": str(path)})
    else:
        say(f"The report is {path}.")
