"""The section that says how to repeat the work."""

import json
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from tinbergen.dashboard.blocks import Block, Code, Fold, Text
from tinbergen.dashboard.estimation import BUNDLED
from tinbergen.dashboard.subject import run_title
from tinbergen.inference.runs.store import Run, run_data
from tinbergen.policy.scenarios.choice import is_dsge_var
from tinbergen.views.table import Table

MODEL_FILE = "model.mod"
_LINE = 96


def settings_section(runs: Sequence[Run]) -> Iterator[Block]:
    """Each run's settings, the commands that make it again, and the model's text."""
    frame = pd.concat({run_title(run): _settings(run) for run in runs}, axis=1, sort=False).fillna(
        ""
    )
    yield Table("The settings", frame.reset_index(names="Setting"))
    if (source := json.loads(runs[0].attrs["model"])["source"]) is None:
        yield Text("The model was written in Python, so the runs do not hold its text.")
        return
    text = f"Save the model below as {MODEL_FILE}, and run these commands."
    if (origin := run_data(runs[0]).source) != BUNDLED:
        text += f" In place of FILE put the data, which came from {origin}."
    yield Text(text)
    files = ["dsgevar.nc" if is_dsge_var(run) else "model.nc" for run in runs]
    commands = [command(run, file) for run, file in zip(runs, files, strict=True)]
    yield Code("\n".join([*commands, f"tinbergen report {' '.join(files)}"]))
    yield Fold("The model, as it was read", [Code(source["text"], MODEL_FILE)], only_on_screen=True)


def _settings(run: Run) -> pd.Series:
    values = json.loads(run.attrs["settings"]) | json.loads(run.attrs["target"])
    values |= {name: run.attrs.get(name) for name in ("tinbergen_version", "fingerprint")}
    if is_dsge_var(run) and values["lambda"] is None:
        values["lambda"] = "estimated"
    words = {True: "yes", False: "no"}
    return pd.Series(
        {
            name.replace("_", " "): words[value] if isinstance(value, bool) else str(value)[:32]
            for name, value in values.items()
            if value is not None and name != "kind"
        }
    )


def command(run: Run, out: str) -> str:
    """The shell command that estimates this run again."""
    lines = [f"tinbergen {'dsgevar' if is_dsge_var(run) else 'estimate'} {MODEL_FILE}"]
    for name, value in [*_options(run), ("out", out)]:
        word = f"--{name}" if value is True else f"--{name} {shlex.quote(str(value))}"
        if len(lines[-1]) + len(word) > _LINE:
            lines.append("   ")
        lines[-1] += f" {word}"
    return " \\\n".join(lines)


def _options(run: Run) -> Iterator[tuple[str, Any]]:
    source, data = json.loads(run.attrs["model"])["source"], run_data(run)
    settings, target = json.loads(run.attrs["settings"]), json.loads(run.attrs["target"])
    yield from (("set", f"{name}={value!r}") for name, value in source["values"].items())
    yield from (("prior", f"{name}={prior}") for name, prior in source["priors"].items())
    yield from (("declare", text) for text in source["declarations"])
    if data.source != BUNDLED:
        yield "data", "FILE"
    yield from (("observe", f"{name}={text}") for name, text in data.definitions.items())
    if data.is_dated:
        yield "sample", f"{data.scored_labels[0]}:{data.scored_labels[-1]}"
    yield "presample", data.presample
    names = ["method", "seed", "chains", "warmup"]
    if settings.get("most_draws", settings.get("draws")) == settings.get("draws"):
        names.append("draws")  # otherwise the default, which goes on until the chains agree
    if is_dsge_var(run):
        given = ((key, target[key]) for key in ("lags", "lambda", "lambda_prior"))
        yield from ((key.replace("_", "-"), value) for key, value in given if value is not None)
        if not target["restricted"]:
            yield "unrestricted", True
    else:
        names += ["starts", "target_accept"] if settings["method"] == "nuts" else ["starts"]
    yield from ((name.replace("_", "-"), settings[name]) for name in names if name in settings)
