"""``tinbergen estimate``."""

from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.output import print_json, say, show
from tinbergen.inference.methods import ModelMethod


def estimate(
    model: options.ModelName,
    /,
    *,
    method: ModelMethod = "nuts",
    starts: int | None = None,
    target_accept: float | None = None,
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
    """Estimate a model: its posterior, its posterior mode, or by maximum likelihood.

    Args:
        method: Sample the posterior, find its mode, or maximise the likelihood.
        starts: Searches for the maximum. By default 8, or 4 before sampling.
        target_accept: The acceptance rate to which NUTS is tuned. By default 0.9.
        out: Save the run to this netCDF file.
    """
    options.use_device(device)
    loaded = changes.load(model)
    data = source.load(loaded)

    from tinbergen.cli import as_json
    from tinbergen.inference.estimate import Estimation
    from tinbergen.inference.runs.store import RUN_FILE
    from tinbergen.models.targets import with_options
    from tinbergen.saving import check_output
    from tinbergen.views.estimates import run_view

    check_output(out, RUN_FILE, loaded, *source.data)
    request = sampling.request(method, seed)._replace(starts=starts, target_accept=target_accept)
    run = Estimation(*with_options(loaded, data, treatment.options), request).run(out, scheduler)
    if json:
        print_json({**as_json.estimates(run), "run": out and str(out)}, run_view(run))
    else:
        show(run_view(run))
        say_where_saved(out)


def say_where_saved(out: Path | None) -> None:
    """The last line of a command that makes a run."""
    say(f"Saved the run to {out}." if out else "The run was not saved; --out FILE saves it.")
