"""``tinbergen freeshocks``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.estimate import say_where_saved
from tinbergen.cli.output import each_warning_once, print_json, say, show
from tinbergen.inference.methods import ModelMethod


def freeshocks(
    model: options.ModelName,
    /,
    *,
    lags: int = 2,
    method: ModelMethod = "nuts",
    seed: options.Seed = 0,
    out: Path | None = None,
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    sampling: options.SamplingOptions = options.DEFAULT_SAMPLING,
    changes: options.ModelOptions = options.NO_CHANGES,
    source: options.DataOptions = options.DEFAULT_DATA,
    treatment: options.TreatmentOptions = options.UNTREATED,
    json: options.Json = False,
) -> None:
    """Find which equation is at fault, by letting a model's shocks follow a VAR.

    Args:
        lags: The lags of the shocks' VAR.
        method: As for estimate. Only a sampled posterior can name a fault.
        out: Save the run, which rules and report take beside the model's own, to this netCDF file.
    """
    options.use_device(device)
    loaded = changes.load(model)

    from tinbergen.cli import as_json
    from tinbergen.inference.analyses.faults import free_shocks, shock_faults
    from tinbergen.inference.estimate import Estimation
    from tinbergen.inference.runs.store import RUN_FILE
    from tinbergen.models.targets import with_options
    from tinbergen.saving import check_output
    from tinbergen.views.estimates import run_view
    from tinbergen.views.faults import faults_view

    freed, data = with_options(free_shocks(loaded, lags), source.load(loaded), treatment.options)
    check_output(out, RUN_FILE, loaded, *source.data)
    with each_warning_once():
        run = Estimation(freed, data, sampling.request(method, seed)).run(out, scheduler)
        faults = shock_faults(run)
    if json:
        found = {"lags": lags, "shocks": as_json.faults(faults), "run": out and str(out)}
        print_json({**as_json.estimates(run), **found}, faults_view(faults))
    else:
        show(run_view(run))
        say("")
        show(faults_view(faults))
        say_where_saved(out)
