"""Runs are saved whole, reopen alone, and keep opening."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import tinbergen as tb
from support.autoregression import write_autoregression
from support.toy import TRACES, regression
from tinbergen.base.files import FileKind
from tinbergen.inference.runs.netcdf import read_netcdf, write_netcdf
from tinbergen.inference.runs.store import (
    run_data,
    run_draws,
    run_model,
    run_parameters,
    run_target,
    run_var,
    warn_if_mismatched,
    warn_if_unconverged,
)

FORMAT_1 = Path(__file__).parent / "reference/format_1.nc"
FORMAT_1_DSGE_VAR = FORMAT_1.with_name("format_1_dsge_var.nc")


@pytest.fixture
def saved():
    return tb.load_run(FORMAT_1)


def assert_rebuilds_its_likelihood(run):
    draw = {name: run["posterior"][name].values[-1, -1] for name in run_parameters(run)}
    stored = run["log_likelihood/observables"][-1, -1].sum()
    assert run_target(run).log_likelihood(draw) == pytest.approx(float(stored), abs=1e-8)


def test_a_run_from_the_command_reopens_without_its_files_and_warns_once(cli, tmp_path):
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
    with pytest.warns(tb.TinbergenWarning, match="not at order=2") as caught:
        run = tb.load_run(tmp_path / "run.nc")
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", tb.TinbergenWarning)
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


def test_damage_to_any_block_is_refused(saved, tmp_path):
    path = tmp_path / "run.nc"
    tb.save_run(saved, path)
    whole = path.read_bytes()
    zeroed = [(start, start + 4096) for start in range(0, len(whole), 4096)]
    zeroed += [(0, 512), (40, 48), (len(whole) - 4096, len(whole)), (len(whole) - 1, len(whole))]
    for start, stop in zeroed:
        damaged = bytearray(whole)
        damaged[start:stop] = bytes(len(whole[start:stop]))
        if damaged == whole:  # the block was empty
            damaged[start] = 1
        path.write_bytes(damaged)
        with pytest.raises(tb.TinbergenError, match="damaged"):
            tb.load_run(path)


def test_other_programs_read_a_run_and_verify_its_arrays(saved, tmp_path):
    path = tmp_path / "run.nc"
    tb.save_run(saved, path)
    with xr.open_datatree(path) as tree:
        assert tree.identical(saved)
    with h5py.File(path) as file:
        start = file["posterior/rho"].id.get_chunk_info(0).byte_offset
    damaged = bytearray(path.read_bytes())
    damaged[start + 8] ^= 1
    path.write_bytes(damaged)
    with h5py.File(path) as file, pytest.raises(OSError, match="filter"):
        file["posterior/rho"][...]


def test_a_run_that_another_program_has_edited_still_opens(saved, tmp_path):
    tb.save_run(saved, tmp_path / "run.nc")
    with h5py.File(tmp_path / "run.nc", "r+") as file:
        file.attrs["note"] = "for the March round"
    assert tb.load_run(tmp_path / "run.nc").attrs["note"] == "for the March round"


def test_a_dataset_of_any_variables_is_written_with_checksums(tmp_path):
    variables = {"scalar": 1.5, "flag": ("rule", [True, False]), "empty": ("none", np.zeros(0))}
    dataset = xr.Dataset(variables, coords={"rule": ["π", "y"]}, attrs={"cap": 50})
    write_netcdf(tmp_path / "table.nc", dataset, FileKind("a table", lambda path: False))
    assert read_netcdf(tmp_path / "table.nc").to_dataset().identical(dataset)


def test_a_run_replaces_only_a_run(saved, tmp_path):
    files = [*write_autoregression(tmp_path), tmp_path / "other.nc"]
    xr.Dataset({"x": 1}).to_netcdf(files[-1], engine="h5netcdf")
    traces = len(TRACES)
    for file in files:
        before = file.read_bytes()
        with pytest.raises(tb.TinbergenError, match="it is not a saved run"):
            tb.save_run(saved, file)
        with pytest.raises(tb.TinbergenError, match="it is not a saved run"):
            tb.estimate(regression(), out=file)
        assert file.read_bytes() == before
    assert len(TRACES) == traces

    path = tmp_path / "run.nc"
    path.write_bytes(FORMAT_1.read_bytes())
    for _ in range(2):  # first over a file without checksums
        tb.save_run(tb.load_run(path), path)
    assert tb.load_run(path).identical(saved)


def test_a_run_replaces_no_file_of_its_model_even_if_empty(tmp_path):
    file, data = write_autoregression(tmp_path)
    included = tmp_path / "nothing.mod"
    included.touch()
    file.write_text('@#include "nothing.mod"\n' + file.read_text())
    model = tb.load_model(file)
    for out in file, included:
        with pytest.raises(tb.TinbergenError, match="it is the input"):
            tb.estimate(model, tb.load_data(model, data), out=out)
    assert included.read_text() == ""


def test_a_warning_about_the_chains_is_repeated_with_the_name_of_its_run():
    run = tb.load_run(FORMAT_1_DSGE_VAR)
    assert run_var(run) == (1, False, None, None)
    with pytest.warns(tb.TinbergenWarning) as caught:
        warn_if_unconverged(run)
    messages = [str(warning.message) for warning in caught]
    assert messages[0].startswith("the DSGE-VAR run of autoregression: THE CHAINS HAVE NOT")
    assert "TOO FEW EFFECTIVE DRAWS" in messages[1]


@pytest.mark.filterwarnings("error::tinbergen.TinbergenWarning")
def test_runs_on_other_dates_or_data_are_told_from_runs_with_other_presamples(saved):
    def with_data(values, presample, first):
        run = saved.copy()
        data = tb.Observations.from_array(values, ("y",), presample=presample, first=first)
        run["observed_data"] = data.to_dataset()
        assert run_data(run).presample == presample
        return run

    values = np.array([1, 2, 3, np.nan, 5, 6])[:, None]
    run = with_data(values, 2, "1990Q1")
    warn_if_mismatched(run, with_data(values[2:], 0, "1990Q3"))
    with pytest.warns(tb.TinbergenWarning, match=r"dates \(1990Q3:1991Q2 and 1990Q4:1991Q3\)"):
        warn_if_mismatched(run, with_data(values, 2, "1990Q2"))
    with pytest.warns(tb.TinbergenWarning, match=r"different data \(y\)"):
        warn_if_mismatched(run, with_data(values + 1e-6, 2, "1990Q1"))


def test_writing_follows_a_link_and_keeps_permissions(saved, tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    tb.save_run(saved, link)
    assert tb.load_run(file).identical(saved)
    assert file.stat().st_mode & 0o777 == 0o600
    assert link.is_symlink()
