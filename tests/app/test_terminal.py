"""What reaches the terminal: help as it was written, and users' names as harmless text."""

import inspect
import json
import os
import subprocess
import sys
import typing
from dataclasses import is_dataclass
from importlib import import_module

import pytest
from cyclopts import Parameter
from docstring_parser import parse

from support import keynesian
from tinbergen.cli.main import COMMANDS


def help_texts(owner):
    """From the docstring and the annotations of a command, and of its groups of options."""
    docstring = parse(inspect.getdoc(owner))
    yield from (entry.description for entry in docstring.params)
    for hint in typing.get_type_hints(owner, include_extras=True).values():
        if is_dataclass(hint):
            yield from help_texts(hint)
        for extra in getattr(hint, "__metadata__", ()):
            if isinstance(extra, Parameter) and extra.help:
                yield extra.help


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_shown_as_written_and_unbroken(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    page = cli(command, "--help").out
    name = command.replace("-", "_")
    texts = list(help_texts(getattr(import_module(f"tinbergen.cli.{name}"), name)))
    assert len(texts) > 3
    for text in texts:
        assert " ".join(text.split()) in page


def test_the_example_of_a_rule_keeps_its_asterisks(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    assert "'rate = a*rate(-1) + b*inflation(+1)'" in cli("rules", "--help").out


def test_names_are_neither_commands_to_the_terminal_nor_markup(cli, tmp_path):
    name = "[bold]a\x1b]0;x\x9b2J"
    (file := tmp_path / "monthly.csv").write_text(
        f"date,{name}\n1990-01-01,1\n1990-02-01,2\n1990-03-01,3\n", encoding="utf-8"
    )
    out = cli("data", file).out
    assert out.count(r"[bold]a\x1b]0;x\x9b2J") == 2  # in the table, and in a sentence
    assert all(line.isprintable() for line in out.split("\n"))
    assert list(cli("data", file, "--json").json["series"]) == [name]


def test_a_rules_name_is_spelled_out(cli):
    out = cli("rules", keynesian.MODEL, "--candidate", "[red]\x1b[2J = phi: 2").out
    assert r"[red]\x1b[2J" in out
    assert "\x1b" not in out


def test_output_survives_an_encoding_that_lacks_a_name(tmp_path):
    (file := tmp_path / "greek.csv").write_text("date,π\n1990Q1,1\n1990Q2,2\n", encoding="utf-8")

    def output(*flags):
        command = [sys.executable, "-m", "tinbergen", "data", file, *flags]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        finished = subprocess.run(command, env=environment, capture_output=True, cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout.decode("cp1252")

    _, head, rule, first, *_ = output().splitlines()
    assert (head.split(), set(rule), first.split()) == (["date", r"\u03c0"], {"-"}, ["1990Q1", "1"])
    assert json.loads(output("--json"))["series"] == {"π": [1, 2]}
