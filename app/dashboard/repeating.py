"""The section that says how to repeat the work."""

import re
from collections.abc import Iterator, Sequence

from anyascii import anyascii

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

MODEL = "model"

# Within double quotes, bash, PowerShell or cmd gives each of these a meaning of its own.
_UNQUOTABLE = re.compile(r"""["$`\\!%]|[^ -~]""")
_PLAIN_WORD = re.compile(r"[\w.:+-]+", re.ASCII)

Flags = Iterator[tuple[str, object]]
"""Each flag's name and value. The value True is not written, and None leaves the flag out."""


def settings_section(runs: Sequence[Run], stem: str = MODEL) -> Iterator[Block]:
    """Each run's settings, the commands that make it again, and the model's text."""
    yield settings_table(runs)
    if (source := run_source(runs[0])) is None:
        yield Text("The model was written in Python, so the runs do not hold its text.")
        return
    text = f"Save the model below as {stem}.mod, and run these commands, each of which is one line."
    if source.side_files:
        text += f" The model reads {', '.join(source.side_files)} from its folder."
    if (origin := run_data(runs[0]).source) != BUNDLED:
        text += f" In place of FILE put the data, which came from {origin}."
    if any("kernel" in run_settings(run) for run in runs):
        text += " A command takes no NumPyro kernel, and samples the same posterior by NUTS."
    if run_treatment(runs[0]).given_durations:
        text += " In place of COLUMN put the column of expected periods at the lower bound."
    yield Text(text)

    commands = [command(run, _file(run, stem), stem) for run in runs]
    yield Code("\n".join([*commands, _report_command([runs], [stem])]))
    model = "\n//% ".join([source.text, *_declared_in_the_file(runs[0])])
    yield Fold("The model, as it was read", [Code(model, f"{stem}.mod")])


def joint_section(models: Sequence[Sequence[Run]], stems: Sequence[str]) -> Iterator[Block]:
    """The command that compares the runs of several models."""
    yield Text("Estimate each model as the end of its chapter says, and then run:")
    yield Code(_report_command(models, stems))


def distinct_stems(names: Sequence[str]) -> list[str]:
    """For each model a name for its files that needs no quotes, and that no other has."""
    stems = [re.sub(r"\W+", "_", anyascii(name)) for name in names]
    if len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{stem}_{place}" for place, stem in enumerate(stems, 1)]


def _report_command(models: Sequence[Sequence[Run]], stems: Sequence[str]) -> str:
    files = [_file(run, stem) for runs, stem in zip(models, stems, strict=False) for run in runs]
    return f"tinbergen report {' '.join(files)}"


def _file(run: Run, stem: str) -> str:
    kind = "dsgevar" if is_dsge_var(run) else "freeshocks" if has_free_shocks(run) else MODEL
    return f"{kind}.nc" if stem == MODEL else f"{stem}-{kind}.nc"


def command(run: Run, out: str, stem: str = MODEL) -> str:
    """The command that estimates this run again. It means the same in bash, PowerShell and cmd."""
    words = ["tinbergen", "dsgevar" if is_dsge_var(run) else "estimate", f"{stem}.mod"]
    for name, value in [*_model_flags(run), *_data_flags(run), *_method_flags(run), ("out", out)]:
        if value is not None:
            words += [f"--{name}"] if value is True else [f"--{name}", _quoted(str(value))]
    return " ".join(words)


def _quoted(text: str) -> str:
    return text if _PLAIN_WORD.fullmatch(text) else f'"{text}"'


def _declared_in_the_file(run: Run) -> list[str]:
    """Declarations that shells would read differently, and earlier ones, as their order counts."""
    source = run_source(run)
    texts = list(source.declarations if source else ())
    while texts and not _UNQUOTABLE.search(texts[-1]):
        texts.pop()
    observed = [f"observe {name} = {text}" for name, text in run_data(run).definitions.items()]
    return texts + observed if any(map(_UNQUOTABLE.search, observed)) else texts


def _model_flags(run: Run) -> Flags:
    if (source := run_source(run)) is not None:
        yield from (("set", f"{name}={value!r}") for name, value in source.values.items())
        yield from (("prior", f"{name}={prior}") for name, prior in source.priors.items())
        in_file = _declared_in_the_file(run)
        yield from (("declare", text) for text in source.declarations if text not in in_file)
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
    observed = [f"{name}={text}" for name, text in data.definitions.items()]
    if not any(map(_UNQUOTABLE.search, observed)):
        yield from (("observe", text) for text in observed)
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
