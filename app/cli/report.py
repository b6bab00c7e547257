"""``tinbergen report``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.output import each_warning_once, print_json, say


def report(
    runs: list[str],
    /,
    *,
    out: Path = Path("report.html"),
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    changes: options.ModelOptions = options.NO_CHANGES,
    json: options.Json = False,
) -> None:
    """Write one HTML page with all that saved runs allow. Nothing is sampled again.

    Args:
        runs: Saved runs: of a model, of its DSGE-VAR, or of several models, which are compared.
        out: The HTML file.
    """
    options.use_device(device)
    from tinbergen import workflow
    from tinbergen.cli import as_json
    from tinbergen.saving import REPORT, check_output

    loaded = [changes.load_run(path) for path in runs]
    workflow.check_report_name(out)
    check_output(out, REPORT, *runs)
    path = out.expanduser()
    with each_warning_once():
        findings = workflow.write_report(loaded, path, scheduler=scheduler)
    if json:
        result = next(iter(findings.values())).optimized if len(findings) == 1 else None
        print_json({"report": str(path), "recommended": as_json.recommendation(result)})
    else:
        say(f"The report is {path}.")
