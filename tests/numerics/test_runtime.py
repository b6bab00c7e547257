"""How a fresh process sets JAX up, and that the hot functions export for CUDA."""

import json
import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

from support.cuda import assert_exports_for_cuda
from support.systems import padded_system, random_law, stack
from tinbergen.numerics import runtime
from tinbergen.numerics.filter.likelihood import log_likelihood
from tinbergen.numerics.filter.state_space import StateSpace
from tinbergen.numerics.filter.states import kalman_filter, smooth
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.law import autocovariances, covariance, impulse_responses, simulate
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.unit_roots import stationary_part

REPORT = """
import json, jax, numpy as np
{before}
from tinbergen.numerics.runtime import configure
configure()
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.kernels.linalg import inverse
matrices = np.random.default_rng(0).normal(size=(101, 2, 2))
result = map_chunks(lambda _, x: (inverse(x), jax.lax.axis_index("item")), None, matrices, chunk=4)
assert np.allclose(result[0], np.linalg.inv(matrices), rtol=1e-10, atol=0)
print(json.dumps([len(set(result[1].tolist())), jax.config.jax_compilation_cache_dir]))
"""


def fresh_process(home, before="", **variables):
    """The number of devices that worked on a batch, and the cache folder."""
    return run_python(REPORT.format(before=before), home, **variables)


def run_python(code, home, **variables):
    """What the code prints as JSON, with none of this process's settings. It must not warn."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA", "TINB"))}
    environment = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=inherited | environment | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_the_defaults(tmp_path):
    count, folder = fresh_process(tmp_path)
    assert count == min(runtime.available_cores(), 26)
    assert folder.startswith(str(tmp_path))


def test_three_devices_and_no_cache(tmp_path):
    assert fresh_process(tmp_path, JAX_NUM_CPU_DEVICES="3", TINBERGEN_NO_CACHE="1") == [3, None]


@pytest.mark.slow
def test_a_running_backend_and_an_unwritable_home(tmp_path):
    (tmp_path / "file").touch()
    assert fresh_process(tmp_path / "file", before="jax.numpy.ones(2)") == [1, None]


@pytest.mark.slow
def test_the_users_settings_stand(tmp_path):
    flags, own = "--xla_force_host_platform_device_count=5", str(tmp_path / "own")
    assert fresh_process(tmp_path, XLA_FLAGS=flags, JAX_COMPILATION_CACHE_DIR=own) == [5, own]


def test_the_cache_keeps_what_was_used_last(tmp_path):
    for used, name in enumerate(["notes.txt", "old-cache", "newer-cache", "newest-cache"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 10 - used))
    runtime.trim_cache(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {
        "notes.txt",
        "newer-cache",
        "newest-cache",
    }


CUT_SHORT = """
import json, pathlib, jax
from tinbergen.numerics.runtime import configure
configure()
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))

def compute():
    jax.clear_caches()
    hits.clear()
    return [float(jax.jit(lambda x: 3 * x + 1)(2.0)), sum(hits)]

results = [compute()]
for size in 333, 0:
    (file,) = pathlib.Path(jax.config.jax_compilation_cache_dir).glob("*-cache")
    file.write_bytes(file.read_bytes()[:size])
    results += [compute(), compute()]
print(json.dumps(results))
"""


def test_compiled_code_that_was_cut_short_is_replaced(tmp_path):
    results = run_python(CUT_SHORT, tmp_path, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    compiled, read_from_cache = [7, 0], [7, 1]
    assert results == [compiled, compiled, read_from_cache, compiled, read_from_cache]


IMPORT = """
import json, os, warnings, jax, scipy.linalg, threadpoolctl

def state():
    threads = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    return {**jax.config.values, **os.environ, **threads, "showwarning": warnings.showwarning}

before = state()
import tinbergen as tb
[getattr(tb, name) for name in tb.__all__]
tb.solve(tb.load_model("nk_simple"))
after = state()
changed = [name for name in before if before[name] != after[name]]
print(json.dumps(changed + [name for name in os.environ if name not in before]))
"""


def test_the_library_changes_nothing_but_float64(tmp_path):
    assert run_python(IMPORT, tmp_path) == ["jax_enable_x64"]
    assert not (tmp_path / "tinbergen").exists()


COMMAND = """
import contextlib, io, json, sys
from tinbergen.cli.main import main
sys.argv = ["tinbergen", "solve", "nk_simple"]
with contextlib.redirect_stdout(io.StringIO()):
    status = main()
import jax
print(json.dumps([status, jax.device_count("cpu"), jax.config.jax_compilation_cache_dir]))
"""


def test_the_command_configures_its_process(tmp_path):
    folder = tmp_path / "tinbergen" / "compiled"
    assert run_python(COMMAND, tmp_path) == [0, runtime.available_cores(), str(folder)]


def test_an_absent_device_is_refused():
    with pytest.raises(ValueError, match="'cpu' or 'gpu'"):
        runtime.select_device("abacus")
    if jax.default_backend() == "cpu":
        with pytest.raises(ValueError, match="no GPU"):
            runtime.select_device("gpu")


SYSTEM = padded_system([[-0.5]], [[1.0]], [[-0.2]])
LAW, DATA = random_law(0), np.ones((20, 2))


def density(missing, system):
    law, status = solve(system)
    space = StateSpace(np.zeros(2), law.select(np.arange(2)), status)
    return log_likelihood(space, DATA, presample=1, missing=missing)


def describe(law):
    law = stationary_part(law).law
    paths = impulse_responses(law, 4), simulate(law, np.ones((4, 3)))
    space = StateSpace(np.zeros(2), law, 0)
    return autocovariances(law, 2), paths, kalman_filter(space, DATA), smooth(space, DATA)


def batch_point(system):
    return covariance(solve(system, Effort.QUICK).law)


HOT = {
    "root count": (partial(solve, effort=Effort.NAMED), SYSTEM),
    "batched solve": (jax.vmap(batch_point), stack([SYSTEM] * 8)),
    "Hessian": (jax.hessian(guarded(partial(density, False))), SYSTEM),
    "chains with gaps": (jax.vmap(jax.grad(guarded(partial(density, True)))), stack([SYSTEM] * 2)),
    "moments and smoother": (describe, LAW),
}


@pytest.mark.parametrize("name", HOT)
def test_exports_for_cuda(name):
    assert "cusolver" in assert_exports_for_cuda(*HOT[name]) or name == "batched solve"
