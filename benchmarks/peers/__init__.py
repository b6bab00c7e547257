"""Ask Dynare, dsgelab or gEconpy for an answer and its time, each in a process of its own.

An answer names its ``peer``, with the version. An absent peer is announced, and answers None.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from benchmarks.harness import Bench, run_process, to_json
from tinbergen.data.observations import Observations
from tinbergen.models.model import Model

HERE = Path(__file__).parent
Answer = dict[str, Any]

# A second BLAS thread only delays work on matrices this small.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}


def source_text(model: Model) -> str:
    assert model.source is not None
    return model.source.text


def has_dynare(bench: Bench) -> bool:
    if shutil.which("octave-cli") and (bench.dynare / "dynare.m").exists():
        return True
    print(f"Skipping Dynare: no octave-cli, or no dynare.m in {bench.dynare}", file=sys.stderr)
    return False


def ask_dynare(
    bench: Bench,
    name: str,
    function: str,
    text: str,
    request: Mapping[str, Any],
    *,
    compiled: bool = True,
) -> Answer | None:
    """Run the model file ``text``, then ``function(request)`` from a .m file of this folder.

    A ``compiled`` model is quicker to evaluate, and slower to start.
    """
    if not has_dynare(bench):
        return None
    if compiled and shutil.which("gcc") and shutil.which("mkoctfile"):
        text = text.replace("model(linear)", "model(linear, use_dll)")
    script = (
        "request = load('request.mat'); addpath(request.dynare, request.functions);"
        f"dynare m.mod nolog noclearall; answer = {function}(request);"
        "answer.peer = ['Dynare ' dynare_version() ', Octave ' version()];"
        "save('-v6', 'answer.mat', '-struct', 'answer');"
    )
    settings = {"dynare": str(bench.dynare), "functions": str(HERE), "seconds": bench.seconds}

    def work() -> Answer:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "m.mod").write_text(text)
            savemat(folder / "request.mat", {**settings, **request}, oned_as="column")
            if "observations" in request:
                savemat(folder / "observations.mat", request["observations"], oned_as="column")
            finished = run_process(["octave-cli", "--eval", script], folder, _ONE_THREAD)
            answer = loadmat(folder / "answer.mat", squeeze_me=True)
        fields = {key: value for key, value in answer.items() if not key.startswith("__")}
        return fields | {"process_seconds": finished.seconds}

    return bench.remember(f"dynare-{function}-{name}", work)


def dynare_names(names: Iterable[str]) -> np.ndarray:
    """A cell array of names. Dynare calls a standard deviation by the name of its shock."""
    return np.array([name.removeprefix("stderr ") for name in names], object)


def dynare_estimation(model: Model, data: Observations) -> str:
    """The model file, with a command that prepares an estimation and goes no further."""
    return (
        f"{source_text(model)}\nestimation(datafile='observations.mat', "
        f"presample={data.presample}, mode_compute=0, mh_replic=0, plot_priors=0, nograph, "
        "prior_trunc=0, lyapunov=doubling);\n"
    )


def columns(data: Observations) -> dict[str, np.ndarray]:
    return dict(zip(data.names, np.asarray(data.values).T, strict=True))


def ask_python(bench: Bench, package: str, name: str, request: Mapping[str, Any]) -> Answer | None:
    """Run this folder's module for ``package`` in the peers' interpreter."""
    probe = f"import importlib.metadata as m; print(m.version({package!r}))"
    command = [str(bench.peers), "-c", probe]
    if (
        not bench.peers.exists()
        or (found := subprocess.run(command, capture_output=True)).returncode
    ):
        print(f"Skipping {package}: {bench.peers} does not have it; see --peers", file=sys.stderr)
        return None

    def work() -> Answer:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "message.json"
            path.write_text(to_json({"seconds": bench.seconds, **request}))
            command = [bench.peers, HERE / f"time_{package.lower()}.py", path]
            run_process(command, path.parent, {"PYTHONPATH": str(HERE.parents[1]), **_ONE_THREAD})
            answer = json.loads(path.read_text())
        return answer | {"peer": f"{package} {found.stdout.decode().strip()}"}

    return bench.remember(f"{package}-{name}", work)
