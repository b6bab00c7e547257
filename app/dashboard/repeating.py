"""The section that says how to repeat the work."""

import shlex
from collections.abc import Iterator, Sequence

from tinbergen.dashboard.blocks import Block, Code, Fold, Text
from tinbergen.inference.runs.store import (
    Run,
    has_free_shocks,
    is_dsge_var,
    run_data,
    run_dates,
    run_settings,
    run_source,
    run_treatment,
    run_var,
)
from tinbergen.views.data import BUNDLED
from tinbergen.views.estimates import settings_table

MODEL_FILE = "model.mod"
_LINE = 96

Flags = Iterator[tuple[str, object]]
"""Each flag's name and value. The value True is not written, and None leaves the flag out."""


def settings_section(runs: Sequence[Run]) -> Iterator[Block]:
    """Each run's settings, the commands that make it again, and the model's text."""
    yield settings_table(runs)
    if (source := run_source(runs[0])) is None:
        yield Text("The model was written in Python, so the runs do not hold its text.")
        return
    text = f"Save the model below as {MODEL_FILE}, and run these commands."
    if (origin := run_data(runs[0]).source) != BUNDLED:
        text += f" In place of FILE put the data, which came from {origin}."
    if any("kernel" in run_settings(run) for run in runs):
        text += " A command takes no NumPyro kernel, and samples the same posterior by NUTS."
    yield Text(text)

    files = [_file(run) for run in runs]
    commands = [command(run, file) for run, file in zip(runs, files, strict=True)]
    yield Code("\n".join([*commands, f"tinbergen report {' '.join(files)}"]))
    yield Fold("The model, as it was read", [Code(source.text, MODEL_FILE)], only_on_screen=True)


def _file(run: Run) -> str:
    if is_dsge_var(run):
        return "dsgevar.nc"
    return "freeshocks.nc" if has_free_shocks(run) else "model.nc"


def command(run: Run, out: str) -> str:
    """The shell command that estimates this run again."""
    lines = [f"tinbergen {'dsgevar' if is_dsge_var(run) else 'estimate'} {MODEL_FILE}"]
    for name, value in [*_model_flags(run), *_data_flags(run), *_method_flags(run), ("out", out)]:
        if value is None:
            continue
        words = f"--{name}" if value is True else f"--{name} {shlex.quote(str(value))}"
        if len(lines[-1]) + len(words) > _LINE:
            lines.append("   ")
        lines[-1] += f" {words}"
    return " \\\n".join(lines)


def _model_flags(run: Run) -> Flags:
    if (source := run_source(run)) is not None:
        yield from (("set", f"{name}={value!r}") for name, value in source.values.items())
        yield from (("prior", f"{name}={prior}") for name, prior in source.priors.items())
        yield from (("declare", text) for text in source.declarations)
    if is_dsge_var(run):
        settings = run_var(run)
        yield "lags", settings.lags
        yield "lambda", settings.fixed_lambda
        yield "lambda-prior", settings.lambda_prior
        if not settings.restricted:
            yield "unrestricted", True


def _data_flags(run: Run) -> Flags:
    data = run_data(run)
    if data.source != BUNDLED:
        yield "data", "FILE"
    yield from (("observe", f"{name}={text}") for name, text in data.definitions.items())
    if data.is_dated:
        yield "sample", ":".join(run_dates(run))
    yield "presample", data.presample

    treatment = run_treatment(run)
    yield "lower-bound", treatment.lower_bound
    if treatment.given_durations:
        yield "durations", "COLUMN"
    if treatment.scales:
        yield "pandemic-scales", ",".join(map(str, treatment.scales))
    elif treatment.pandemic:
        yield "pandemic", True
    yield "exclude", ",".join(treatment.excluded) or None


def _method_flags(run: Run) -> Flags:
    settings = run_settings(run)
    names = ["method"] * ("kernel" not in settings) + ["seed", "chains", "warmup"]
    # Without --draws the chains go on until they agree, so it is repeated only if it was given.
    if settings.get("most_draws") == settings.get("draws"):
        names.append("draws")
    if not is_dsge_var(run):
        names += ["starts", "target_accept"]
    for name in names:
        yield name.replace("_", "-"), settings.get(name)
