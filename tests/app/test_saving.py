"""No command writes over an input or a file of another kind, and each refuses before it works."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import tinbergen as tb
from support import keynesian
from tinbergen.inference.estimate import Estimation

WORK = (
    "tinbergen.inference.estimate.Estimation.run",
    "tinbergen.inference.estimate.Estimation.run_once",
    "tinbergen.policy.rules.ranking.rule_losses",
    "tinbergen.policy.optimal.api.optimal_policy",
    "tinbergen.policy.judgment.decision.judge",
    "tinbergen.workflow.analyse",
)
COMMANDS = {
    "estimate": "estimate m.mod --data d.csv",
    "dsgevar": "dsgevar m.mod --data d.csv --lags 2",
    "lambdas": "dsgevar m.mod --data d.csv --lags 2 --lambda 1,2",
    "rules": "rules run.nc m.mod",
    "optimal": "optimal m.mod",
    "judge": "judge m.mod --data d.csv",
    "report": "report run.nc",
}
STUDY = "study m.mod --data d.csv --lags 2 --draws 32 --out ."

# As much of release 0.1's page as tells it apart.
OLD_REPORT = """<!doctype html>
<td>{fingerprint}</td><p class="">{sentence}</p>
  <footer class="note">
    Made with tinbergen 0.1.1. Models are solved to first order, and interest rates have no
"""
OLD_STUDY = "A study leaves these out to save time. <code>tinbergen report</code> on its runs"


class Started(Exception):
    """The command got past its checks."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    Path("m.mod").write_text(keynesian.MODEL.read_text() + '@#include "empty.inc"\n')
    Path("empty.inc").touch()
    shutil.copy(keynesian.DATA, "d.csv")
    shutil.copy(keynesian.path("posterior"), "run.nc")


@pytest.fixture
def no_work(monkeypatch):
    def start(*_, **__):
        raise Started

    import tinbergen.workflow  # noqa: F401  (so that it binds the real functions)

    for name in WORK:
        monkeypatch.setattr(name, start)


def refusal(cli, command):
    """The message of a command that must leave the folder as it was."""
    before = {file: file.read_bytes() for file in Path().iterdir()}
    finished = cli(*command.split())
    assert finished.status == 1
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
    return finished.err


@pytest.mark.parametrize(
    ("command", "file"),
    [
        *((name, "m.mod") for name in COMMANDS if name != "report"),
        *((name, "empty.inc") for name in COMMANDS if name != "report"),
        *((name, "d.csv") for name in ("estimate", "dsgevar", "lambdas", "judge")),
        ("rules", "run.nc"),
    ],
)
def test_an_input_is_never_the_output(cli, no_work, command, file):
    assert "it is the input" in refusal(cli, f"{COMMANDS[command]} --out {file}")


@pytest.mark.parametrize("command", ["optimal", "judge", "report"])
def test_a_run_is_never_replaced_by_what_is_made_from_it(cli, no_work, command):
    Path("run.nc").rename("run.html")
    assert "it is the input" in refusal(cli, f"{command} run.html --out ./run.html")


def test_the_function_does_not_write_over_a_run_either(no_work):
    Path("run.nc").rename("run.html")
    with pytest.raises(tb.TinbergenError, match="it is the input"):
        tb.report("run.html", "run.html")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_strangers_file_is_not_replaced(cli, no_work, command):
    Path("notes.html").write_text("<p>Made with tinbergen, mostly.</p>")
    xr.Dataset({"loss": 1.0}).to_netcdf("other.html", engine="h5netcdf")
    for file in ("notes.html", "other.html"):
        assert "will not replace" in refusal(cli, f"{COMMANDS[command]} --out {file}")


@pytest.mark.parametrize("command", ["rules m.mod", "optimal m.mod", "judge ml.nc"])
def test_a_command_replaces_its_own_result_and_no_run(cli, command):
    shutil.copy(keynesian.path("ml"), "ml.nc")
    for _ in range(2):
        assert cli(*command.split(), "--out", "result").status == 0
    assert "will not replace" in refusal(cli, f"{command} --out run.nc")
    assert "not a saved run" in refusal(cli, f"{COMMANDS['estimate']} --out result")


def test_decisions_are_kept_once_they_are_an_input_or_have_been_added_to(cli):
    shutil.copy(keynesian.path("ml"), "ml.nc")
    assert cli("judge", "ml.nc", "--out", "past.csv").status == 0
    command = "judge ml.nc --out past.csv"
    assert "it is the input" in refusal(cli, f"{command} --judgment past.csv:decision")
    Path("past.csv").write_text(Path("past.csv").read_text().replace("\n", ",mine\n"))
    assert "will not replace" in refusal(cli, command)


def test_a_report_replaces_one_of_the_release(cli, no_work):
    Path("report.html").write_text(OLD_REPORT)
    with pytest.raises(Started):
        cli("report", "run.nc")


@pytest.mark.parametrize("file", ["report.html", "model.nc", "dsgevar.nc"])
def test_a_study_replaces_no_strangers_file(cli, no_work, file):
    Path(file).write_text("mine")
    assert f"will not replace {file}" in refusal(cli, STUDY)


@pytest.mark.parametrize("file", ["model.nc", "dsgevar.nc"])
def test_a_study_replaces_no_run_of_the_users(cli, no_work, file):
    shutil.copy(keynesian.path("ml"), file)
    assert "not a run that a study wrote" in refusal(cli, STUDY)

    # Not even if it was put in the folder of an old study, whose report names another run.
    Path("report.html").write_text(OLD_REPORT.format(fingerprint="0" * 24, sentence=OLD_STUDY))
    assert "not a run that a study wrote" in refusal(cli, STUDY)


def test_a_study_replaces_no_report_of_the_users(cli, no_work):
    Path("report.html").write_text(OLD_REPORT.format(fingerprint="", sentence=""))
    assert "not a report that a study wrote" in refusal(cli, STUDY)


def test_a_study_takes_over_the_folder_of_one_by_the_release(cli, no_work):
    shutil.copy(keynesian.path("ml"), "model.nc")
    fingerprint = keynesian.run("ml").attrs["fingerprint"]
    Path("report.html").write_text(OLD_REPORT.format(fingerprint=fingerprint, sentence=OLD_STUDY))
    with pytest.raises(Started):
        cli(*STUDY.split())

    Path("report.html").unlink()  # the run is now known as a study's without it
    with pytest.raises(Started):
        cli(*STUDY.split())


def test_a_study_accepts_the_users_run_if_it_would_reuse_it(cli, no_work, monkeypatch):
    shutil.copy(keynesian.path("posterior"), "model.nc")
    monkeypatch.setattr(Estimation, "saved_at", lambda _, path: tb.load_run(path))
    with pytest.raises(Started):
        cli(*STUDY.split())
    assert Path("model.nc").read_bytes() == keynesian.path("posterior").read_bytes()
