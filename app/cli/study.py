"""``tinbergen study``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.output import each_warning_once, print_json, say, show
from tinbergen.cli.testbed import as_json as testbed_json


def study(
    model: options.ModelName = "nk_capital",
    /,
    *,
    out: Path = Path("study"),
    lags: int | None = None,
    testbed: Path | None = None,
    seed: options.Seed = 0,
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    sampling: options.SamplingOptions = options.DEFAULT_SAMPLING,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    treatment: options.TreatmentOptions = options.UNTREATED,
    json: options.Json = False,
) -> None:
    """Estimate a model, measure how wrong it is, rank policy rules and write a report.

    Args:
        out: The folder for report.html and the runs. The same command again resumes there.
        lags: The lags of the DSGE-VAR. By default the file's dsge_varlag, or else 4.
        testbed: Try the best rule in these published models too, as `tinbergen testbed` does.
    """
    options.use_device(device)
    loaded = changes.load(model)

    from tinbergen.cli import as_json
    from tinbergen.models.targets.dsge_var import DsgeVar
    from tinbergen.views.answer import study_view
    from tinbergen.workflow import check_declarations, conduct

    check_declarations(loaded)
    relaxed = DsgeVar(loaded, lags=lags)
    data, request = source.load(relaxed), sampling.request("nuts", seed)
    with each_warning_once():
        findings, report = conduct(
            relaxed, data, out, request, scheduler, source.data, testbed, treatment.options
        )
    if json:
        published = None if findings.testbed is None else testbed_json(findings.testbed)
        print_json({"report": str(report), **as_json.study(findings), "testbed": published})
    else:
        show(study_view(findings))
        say(f"\nThe report is {report}; the runs are beside it.")
