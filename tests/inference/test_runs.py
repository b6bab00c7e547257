"""Runs are saved whole, reopen alone, and keep opening."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tinbergen as tb
from support.autoregression import write_autoregression
from tinbergen.base.files import write_atomically
from tinbergen.inference.runs.store import run_draws, run_model, run_parameters, run_target

FORMAT_1 = Path(__file__).parent / "reference/format_1.nc"
FORMAT_1_DSGE_VAR = FORMAT_1.with_name("format_1_dsge_var.nc")


@pytest.fixture
def saved():
    return tb.load_run(FORMAT_1)


def assert_rebuilds_its_likelihood(run):
    draw = {name: run["posterior"][name].values[-1, -1] for name in run_parameters(run)}
    stored = run["log_likelihood/observables"][-1, -1].sum()
    assert run_target(run).log_likelihood(draw) == pytest.approx(float(stored), abs=1e-8)


def test_a_run_from_the_command_reopens_without_its_files_or_its_warnings(cli, tmp_path):
    files = write_autoregression(tmp_path)
    finished = cli(
        *("estimate", files[0], "--data", files[1], "--presample", 2, "--out", tmp_path / "run.nc"),
        *(
            "--set",
            "scale=2",
            "--prior",
            "mu=normal(0, 1)",
            "--method",
            "metropolis",
            "--chains",
            2,
        ),
    )
    assert finished.status == 0, finished.err
    assert "1990Q3 to 1999Q4: posterior by random-walk Metropolis" in finished.out
    assert "by bridge sampling" in finished.out
    for file in files:
        file.unlink()
    with warnings.catch_warnings():
        warnings.simplefilter("error", tb.TinbergenWarning)
        run = tb.load_run(tmp_path / "run.nc")
        assert_rebuilds_its_likelihood(run)
        assert run_model(run).parameters["scale"] == 2
    assert run_parameters(run) == ["rho", "stderr e", "mu"]


@pytest.mark.parametrize("path", [FORMAT_1, FORMAT_1_DSGE_VAR], ids=["state-space", "dsge-var"])
def test_runs_of_format_1_open_for_ever(path):
    """The files were saved by release 0.1.0. They must never be made again."""
    assert_rebuilds_its_likelihood(tb.load_run(path))


def test_saving_changes_nothing(saved, tmp_path):
    tb.save_run(saved, tmp_path / "new folder" / "run.nc")
    again = tb.load_run(tmp_path / "new folder" / "run.nc")
    assert again.identical(saved)
    assert again["sample_stats/diverging"].dtype == bool


def test_arviz_reads_a_run_though_imported_after_it_was_loaded(saved):
    program = f"""
import sys, tinbergen as tb
run = tb.load_run({str(FORMAT_1)!r})
assert "arviz" not in sys.modules
import arviz as az
print([az.summary(run, group=group, round_to=9)["mean"]["rho"].item() for group in ("posterior", "prior")])
az.loo(run)
"""  # noqa: E501
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    means = [float(saved[group]["rho"].mean()) for group in ("posterior", "prior")]
    assert json.loads(printed.stdout) == pytest.approx(means)


def test_draws_are_thinned_evenly_chain_by_chain(saved):
    flat = saved["posterior/rho"].values.ravel()
    np.testing.assert_array_equal(run_draws(saved, 10**6)["rho"], flat)
    np.testing.assert_array_equal(run_draws(saved, len(flat) // 4)["rho"], flat[::4])


def test_a_run_without_model_text_takes_its_model_and_no_other(saved):
    model = replace(run_model(saved), source=None)
    saved.attrs["model"] = json.dumps(json.loads(saved.attrs["model"]) | {"source": None})
    with pytest.raises(tb.TinbergenError, match="model="):
        run_target(saved)
    assert run_target(saved, model).model.name == model.name
    with pytest.warns(tb.TinbergenWarning, match="another calibration of scale"):
        run_model(saved, model.at({"scale": 9.0}))
    with pytest.raises(tb.TinbergenError, match="not the model of this run"):
        run_model(saved, tb.load_model("three_equation"))


def test_what_is_not_a_run_is_refused_with_the_reason(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(FORMAT_1.read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("date,y")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    saved.attrs["format_version"] = 99
    saved.to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    for name, message in {
        "cut": "damaged or cut short",
        "text": "cannot be read",
        "other": "not a tinbergen run",
        "future": "has run format 99",
        "absent": "no saved run",
    }.items():
        with pytest.raises(tb.TinbergenError, match=message):
            tb.load_run(tmp_path / f"{name}.nc")


def test_writing_follows_a_link_and_keeps_permissions(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.write_text("old")
    file.chmod(0o600)
    link.symlink_to(file)
    write_atomically(link, "new")
    assert (file.read_text(), file.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )
