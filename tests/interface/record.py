"""Describe the public interface, and store the description that the tests compare with.

The files in ``reference/`` were made by ``python -m interface.record``, run in ``tests/`` with
release 0.1.1 installed, on Python 3.13 and JAX 0.12. ``calls.py`` lists the calls whose results
are stored. Run it again at a release, so that what the release added is kept too.
Never run it to make a test pass: a failure means that a user's program would break.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import tinbergen as tb
from interface import calls
from interface.results import describe

REFERENCE = Path(__file__).parent / "reference"

# The attributes that users rely on. The others are internal.
ATTRIBUTES = {
    "Model": "name variables shocks observables parameters start priors labels policy skipped",
    "Observations": "values names presample has_missing first definitions removed_means source "
    "is_dated dates labels scored_dates scored_labels table from_array from_dataset to_dataset",
    "PolicySpec": "instrument policy_shock rule_parameters grid rules baseline bounds loss cap "
    "discount regime terms detection state_space_model",
    "DsgeVar": "model lags lambda_ restricted why_unrestricted",
    "TinbergenError": "cause fix place",
}
METHODS = ("Observations.from_array", "Observations.from_dataset", "Observations.to_dataset")
WITHOUT_A_PUBLIC_CALL = ("plot", "Model", "Observations", "TinbergenWarning")


def stored(name):
    return json.loads((REFERENCE / f"{name}.json").read_text(encoding="utf-8"))


def public_names():
    return [*tb.__all__, *(f"plot.{name}" for name in tb.plot.__all__)]


def public_object(dotted_name):
    found = tb
    for name in dotted_name.split("."):
        found = getattr(found, name)
    return found


def instances():
    """One object of each class in ``ATTRIBUTES``."""
    model = tb.load_model("three_equation")
    return {
        "Model": model,
        "Observations": tb.Observations.from_array([[1.0], [2.0]], ("y",), first="2000Q1"),
        "PolicySpec": model.policy,
        "DsgeVar": tb.DsgeVar(model),
        "TinbergenError": tb.TinbergenError("cause", "fix"),
    }


def signature(function):
    """Each parameter's kind, and its default if it has one, in order."""
    described = {}
    for name, parameter in inspect.signature(function).parameters.items():
        described[name] = {"kind": parameter.kind.description}
        if parameter.default is not parameter.empty:
            described[name]["default"] = repr(parameter.default)
    if dataclasses.is_dataclass(function):
        for field in dataclasses.fields(function):
            if field.default_factory is not dataclasses.MISSING:
                described[field.name]["default"] = repr(dict(field.default_factory()))
    return described


def help_page(cli, *command):
    """Printed so wide that each option takes one line."""
    with mock.patch.dict(os.environ, COLUMNS="1000"):
        status, out, err = cli(*command, "--help")
    assert status == 0, err
    return out


def command_names(cli):
    return re.findall(r"^\W ([a-z]\w*) ", help_page(cli), flags=re.MULTILINE)


def flags(cli, command):
    """What each flag of a command takes, with its choices and default, as ``--help`` shows it."""
    row = r"^\W [ *]*(?P<names>(?:-[-\w]+ )+)(?P<takes>[A-Z]+(?:\.\.\.)?(?= ))?(?P<help>.*)$"
    described = {}
    for found in re.finditer(row, help_page(cli, command), flags=re.MULTILINE):
        flag = {"takes": found["takes"] or "nothing"}
        if choices := re.search(r"\[choices: (.*?)\]", found["help"]):
            flag["choices"] = choices[1].split(", ")
        default = re.search(r"\[default: (.*?)\]", found["help"])
        if default and default[1] not in ("()", "False"):
            flag["default"] = default[1]
        if "[required]" in found["help"]:
            flag["required"] = True
        described |= dict.fromkeys(found["names"].split(), flag)
    return described


def run_command(*arguments):
    """As the ``cli`` fixture does, outside pytest."""
    from tinbergen.cli.main import main

    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return status, out.getvalue(), err.getvalue()


def record_names():
    called = [name for name in public_names() if name not in WITHOUT_A_PUBLIC_CALL]
    attributes = {name: text.split() for name, text in ATTRIBUTES.items()}
    for name, instance in instances().items():
        assert all(hasattr(instance, attribute) for attribute in attributes[name]), name
    return {
        "names": public_names(),
        "attributes": attributes,
        "signatures": {name: signature(public_object(name)) for name in (*called, *METHODS)},
    }


def record_flags():
    return {command: flags(run_command, command) for command in command_names(run_command)}


@contextlib.contextmanager
def quick_and_elsewhere():
    with (
        mock.patch.dict(os.environ, TINBERGEN_QUICK="1"),
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        yield


@quick_and_elsewhere()
def record_functions():
    return {name: describe(call.what(), call.values) for name, call in calls.FUNCTIONS.items()}


@quick_and_elsewhere()
def record_commands():
    recorded = {}
    for name, call in calls.COMMANDS.items():
        status, out, err = run_command(*calls.arguments(call.what))
        assert not status, err
        recorded[name] = describe(json.loads(out), call.values)
    return recorded


def as_text(value, indent=""):
    """JSON in which an array, and whatever is short enough, stands on one line."""
    flat = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict) or "dims" in value or len(indent) + len(flat) <= 90:
        return flat
    inner = indent + "  "
    rows = [f"{inner}{json.dumps(key)}: {as_text(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


RECORDERS = {
    "names": record_names,
    "flags": record_flags,
    "functions": record_functions,
    "commands": record_commands,
}

if __name__ == "__main__":
    REFERENCE.mkdir(exist_ok=True)
    for part in sys.argv[1:] or RECORDERS:
        text = as_text(RECORDERS[part]())
        (REFERENCE / f"{part}.json").write_text(text + "\n", encoding="utf-8")
