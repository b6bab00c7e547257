"""An interrupted run resumes to the draws of an unbroken one."""

import errno
import itertools
import os
import subprocess
import sys
import time

import pytest

from support.autoregression import write_autoregression
from support.toy import DESIGN, regression
from tinbergen import (
    Observations,
    TinbergenError,
    TinbergenWarning,
    estimate,
    load_run,
    model_from_function,
    save_run,
)
from tinbergen.inference.density import Density
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.runs import checkpoint
from tinbergen.inference.samplers import sampling
from tinbergen.inference.settings import Request
from tinbergen.models.targets import target_of

OPTIONS = {"draws": 100, "warmup": 60}

pytestmark = pytest.mark.filterwarnings("ignore:THE CHAINS", "ignore:TOO FEW")


@pytest.fixture(scope="module")
def unbroken():
    return estimate(regression(), **OPTIONS)


@pytest.fixture
def segments(monkeypatch):
    """Cut the chains into short segments, list them, and call ``segments.before(number)``."""

    class Segments(list):
        def before(self, number):
            pass

    seen, advance, numbers = Segments(), sampling.advance_chains, itertools.count()

    def counted(sampler, posterior, states, draws, scheduler):
        seen.before(next(numbers))
        seen.append(draws)
        return advance(sampler, posterior, states, draws, scheduler)

    monkeypatch.setattr(sampling, "LONGEST_SEGMENT", 7)
    monkeypatch.setattr(sampling, "advance_chains", counted)
    return seen


def interrupt(segments, at, **options):
    def before(number):
        if number == at:
            raise KeyboardInterrupt

    segments.before = before
    with pytest.raises(KeyboardInterrupt):
        estimate(regression(), **OPTIONS, **options)


@pytest.mark.parametrize("at", [1, 3, 6, 15])
def test_ctrl_c_in_any_stage_loses_no_draw(unbroken, segments, tmp_path, at):
    out = tmp_path / "run.nc"
    interrupt(segments, at, out=out)
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc.checkpoint"]
    assert estimate(regression(), **OPTIONS, out=out).equals(unbroken)
    assert sum(segments) == 160
    assert list(tmp_path.iterdir()) == [out]


def test_a_run_with_no_file_resumes_from_the_cache(unbroken, segments, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint.platformdirs, "user_cache_path", lambda *_, **__: tmp_path)
    interrupt(segments, 12)
    assert estimate(regression(), **OPTIONS).equals(unbroken)
    assert sum(segments) == 160
    assert not list(tmp_path.rglob("*.checkpoint"))


def test_a_full_disk_spares_the_old_run_and_the_last_checkpoint(
    unbroken, segments, tmp_path, monkeypatch
):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "run.nc"
    save_run(unbroken, out)
    earlier = out.read_bytes(), out.stat().st_ino
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0.0)
        segments.before = lambda number: number == 1 and patch.setattr(os, "fsync", full)
        with (
            pytest.warns(TinbergenWarning, match="no new checkpoint was saved"),
            pytest.raises(TinbergenError, match="No space left"),
        ):
            estimate(regression(), **OPTIONS, out=out)
    assert (out.read_bytes(), out.stat().st_ino) == earlier
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.nc", "run.nc.checkpoint"]
    segments.clear()
    estimate(regression(), **OPTIONS, out=out)
    assert sum(segments) < 160
    assert load_run(out).equals(unbroken)


def test_the_checkpoint_of_other_kernels_is_refused(segments, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "build_in_use", lambda: "older kernels")
        interrupt(segments, 2, out=tmp_path / "run.nc")
    with pytest.raises(TinbergenError, match="differs in: kernels: it had older kernels, not"):
        estimate(regression(), **OPTIONS, out=tmp_path / "run.nc")


@pytest.mark.parametrize(
    ("target", "changes", "message"),
    [
        (regression(design=2 * DESIGN), {}, "differs in: model"),
        (regression(first="1990Q2"), {}, "differs in: data"),
        (regression(), {"seed": 1}, "differs in: seed"),
        (regression(), {"method": "metropolis"}, "differs in: method"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_kept(
    segments, tmp_path, target, changes, message
):
    interrupt(segments, 2, out=tmp_path / "run.nc")
    with pytest.raises(TinbergenError, match=message):
        estimate(target, **OPTIONS, **changes, out=tmp_path / "run.nc")
    assert (tmp_path / "run.nc.checkpoint").exists()


def test_a_finished_run_is_reused_only_for_the_same_request(unbroken, segments, tmp_path):
    out, estimation = tmp_path / "run.nc", Estimation(regression(), None, Request(**OPTIONS))
    assert estimation.saved_at(out) is None
    estimation.run_once(out, attrs={"made_by": "a study"})
    with pytest.warns(TinbergenWarning, match="TOO FEW"):
        again = estimation.run_once(out)
    assert again.equals(unbroken)
    assert again.attrs["made_by"] == "a study"
    assert sum(segments) == 160
    other = Estimation(regression(seed=1), None, Request(**OPTIONS))
    assert not other.run_once(out).equals(unbroken)


def test_python_models_that_agree_at_their_start_are_told_apart():
    def identity(is_moving_average):
        def equations(lag, now, lead, shock, p):
            noise = p.a * (lag.m if is_moving_average else lag.u) + shock.e
            return [now.y - p.rho * lag.y - now.u, now.u - noise, now.m - shock.e]

        model = model_from_function(
            equations,
            variables=["y", "u", "m"],
            shocks={"e": 0.01},
            parameters={"a": 0.0, "rho": 0.99},
            observables=["y"],
            priors={"a": "uniform(-1, 1)", "rho": "beta(0.9, 0.05)", "stderr e": "gamma(1, 1)"},
        )
        data = Observations.from_array(DESIGN[:8, 1:] / 100, ("y",))
        return checkpoint.identify(Density(target_of(model, data)), Request().settings())

    assert identity(False) == identity(False) != identity(True)


def test_a_target_that_is_invalid_wherever_it_is_probed_is_taken_for_no_other():
    density = Density(regression(wall=-1e3))
    first, second = (checkpoint.identify(density, Request().settings()) for _ in range(2))
    assert first["model"] != second["model"]


def test_a_damaged_checkpoint_is_refused(segments, tmp_path):
    interrupt(segments, 2, out=tmp_path / "run.nc")
    path = tmp_path / "run.nc.checkpoint"
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(TinbergenError, match="cannot be read"):
        estimate(regression(), **OPTIONS, out=tmp_path / "run.nc")


def test_another_file_in_the_place_of_the_checkpoint_is_kept(segments, tmp_path):
    path = tmp_path / "run.nc.checkpoint"
    path.write_text("my notes")
    with pytest.raises(TinbergenError, match="cannot be read as the checkpoint"):
        estimate(regression(), **OPTIONS, out=tmp_path / "run.nc")
    assert not segments

    path.unlink()
    segments.before = lambda number: path.write_text("written meanwhile")
    estimate(regression(), **OPTIONS, out=tmp_path / "run.nc")
    assert path.read_text() == "written meanwhile"


@pytest.mark.slow
def test_a_killed_command_resumes_on_other_devices(cli, tmp_path):
    model, data = write_autoregression(tmp_path)
    command = ["estimate", model, "--data", data, "--method", "metropolis", "--draws", "3000"]
    program = (
        "from tinbergen.inference.runs import checkpoint;"
        "checkpoint.SECONDS_BETWEEN_WRITES = 0;"
        "from tinbergen.cli.main import main; main()"
    )
    arguments = [sys.executable, "-c", program, *command, "--out", tmp_path / "killed.nc"]
    with subprocess.Popen(arguments, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}) as process:
        while not (tmp_path / "killed.nc.checkpoint").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert "Resuming from" in cli(*command, "--out", tmp_path / "killed.nc").err
    assert "Resuming from" not in cli(*command, "--out", tmp_path / "unbroken.nc").err
    assert load_run(tmp_path / "killed.nc").identical(load_run(tmp_path / "unbroken.nc"))
