"""``tinbergen update``."""

from dataclasses import asdict
from pathlib import Path

from tinbergen.cli import options
from tinbergen.cli.estimate import say_where_saved
from tinbergen.cli.output import print_json, show


def update(
    run: str,
    /,
    *,
    prior: tuple[str, ...] = (),
    seed: options.Seed = 0,
    out: Path | None = None,
    device: options.Device = None,
    scheduler: options.SchedulerAddress = None,
    sampling: options.SamplingOptions = options.DEFAULT_SAMPLING,
    source: options.DataOptions = options.DEFAULT_DATA,
    json: options.Json = False,
) -> None:
    """Carry a sampled run to more periods, revised data or other priors.

    Args:
        run: A saved run. Its observables, first period, means and settings are kept.
        prior: A new prior, as 'sigma=normal(1.5, 0.375)'. Repeatable.
        out: Save the new run to this netCDF file.
    """
    options.use_device(device)

    from tinbergen.cli import as_json
    from tinbergen.inference.runs.store import RUN_FILE, load_run
    from tinbergen.inference.update import Update, check_updatable
    from tinbergen.saving import check_output
    from tinbergen.views.estimates import run_view

    earlier = load_run(run)
    check_updatable(earlier)
    check_output(out, RUN_FILE, run, *source.data)
    data, priors = source.unless_the_runs(earlier), options.read_pairs(prior, "--prior")
    newer = Update.of(earlier, data, priors, seed=seed, **asdict(sampling)).run(out, scheduler)
    if json:
        print_json({**as_json.estimates(newer), "run": out and str(out)}, run_view(newer))
    else:
        show(run_view(newer))
        say_where_saved(out)
