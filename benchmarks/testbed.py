"""Rules in the Macroeconomic Model Data Base, beside one Dynare run for each model.

TINBERGEN_MMB names a copy of the data base. TINBERGEN_MMB_SAMPLE, if set, is the size of a seeded
sample of its models, which both sides then take. Times are CPU seconds, of all processes.
"""

import json
import os
import re
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

import tinbergen as tb
from benchmarks import peers
from benchmarks.harness import Bench, Row, run_process
from tinbergen.policy.testbed import database
from tinbergen.policy.testbed.database import Listed

RULES = ("Taylor", "SW", "GR", "LWW")
STATUSES = {0: "determinate", 3: "explosive", 4: "indeterminate"}
TOLERANCE = 1e-4


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def for_dynare_5(text: bytes) -> bytes:
    """The data base was written for Dynare 4, whose names were rows of characters."""
    text = re.sub(rb"M_\.param_names\s*\(\s*(\w+)\s*,\s*:\s*\)", rb"M_.param_names{\1}", text)
    return re.sub(rb"(?m)^\s*stoch_simul[^;]*;", b"", text)


def ask_dynare(dynare: Path, model: Listed, rules: np.ndarray) -> dict[str, Any]:
    """Load the model under the first rule, and solve it under each. Its folder is left alone."""
    script = (
        f"addpath('{dynare}', '{peers.HERE}'); dynare {model.name}.mod nolog noclearall;"
        "answer = time_testbed(load('../request.mat')); answer.peer = dynare_version();"
        "save('-v6', '../answer.mat', '-struct', 'answer');"
    )
    with tempfile.TemporaryDirectory() as scratch:
        home, folder = Path(scratch), Path(scratch) / model.name
        shutil.copytree(model.path.parent, folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)
        for file in [folder / model.path.name, *folder.glob(f"**/{model.name}_steadystate.m")]:
            (folder / file.name).write_bytes(for_dynare_5(file.read_bytes()))
        savemat(home / database.RULE_FILE, database.rule_file(rules[0]))
        savemat(
            home / "request.mat", {"names": peers.dynare_names(database.PARAMETERS), "rules": rules}
        )

        before = children_seconds()
        run_process(["octave-cli", "--eval", script], folder, {"OPENBLAS_NUM_THREADS": "1"})
        answer = loadmat(home / "answer.mat", squeeze_me=True)
    fields = {key: value for key, value in answer.items() if not key.startswith("__")}
    return fields | {"one_run": children_seconds() - before - answer["seconds"][1:].sum()}


def largest_difference(result: Any, answers: dict[str, dict[str, Any]]) -> float:
    """Between the variances; raise if it is too large, or if a status differs."""
    largest = 0.0
    for name, answer in answers.items():
        ours = result.sel(model=name)
        for status, code in zip(ours["status"].values, answer["codes"], strict=True):
            if STATUSES.get(int(code), status) != status:
                raise AssertionError(f"{name} is {status} here, and has Dynare's code {code}")
        theirs = np.array(answer["variances"], float)
        floor = 1e-10 * np.nanmax(theirs, initial=1e-200)
        differences = np.abs(ours["variance"].values - theirs) / np.fmax(theirs, floor)
        largest = max(largest, np.nanmax(differences, initial=0.0))
    if largest > TOLERANCE:
        raise AssertionError(f"the variances differ by {largest:.1e}")
    return largest


def testbed(bench: Bench) -> Iterator[Row]:
    if not (path := os.environ.get("TINBERGEN_MMB")):
        print("Skipping the test bed: TINBERGEN_MMB does not name a copy of it", file=sys.stderr)
        return
    listed = database.list_models(Path(path))
    size = min(int(os.environ.get("TINBERGEN_MMB_SAMPLE", bench.size(len(listed), 2))), len(listed))
    chosen = [listed[at] for at in sorted(np.random.default_rng(0).permutation(len(listed))[:size])]
    files = database.list_rules(listed)
    rules = np.array([database.read_rule_file(files[name]) for name in RULES])

    answers = {}
    for model in chosen if peers.has_dynare(bench) else ():
        try:
            answers[model.name] = bench.remember(
                f"dynare-testbed-{model.name}", lambda m=model: ask_dynare(bench.dynare, m, rules)
            )
        except RuntimeError:
            print(f"Dynare fails on {model.name}, which both sides leave out", file=sys.stderr)
    names = list(answers) or [model.name for model in chosen]

    with tempfile.TemporaryDirectory() as scratch:
        words = ["testbed", Path(path).absolute(), "--models", ",".join(names), "--rule", RULES[0]]
        before = children_seconds()
        command = [sys.executable, "-m", "tinbergen", *words, "--json"]
        first = run_process(command, Path(scratch), {"XDG_CACHE_HOME": scratch})
        first_seconds = children_seconds() - before
        os.environ["XDG_CACHE_HOME"] = scratch
        bed = tb.load_testbed(path, names)

    def seconds(rules: tuple[str, ...]) -> float:
        began = time.process_time()
        bed.compare(rules)
        return time.process_time() - began

    further = (min(seconds(RULES * 2) for _ in "ab") - min(seconds(RULES) for _ in "ab")) / len(
        RULES
    )
    models = f"{len(names)} of the data base's {len(listed)} models"
    read = len(json.loads(first.output)["models"])
    note = f"{read} read, {first.peak_gigabytes:.2f} GB in the largest process"
    rows = [
        Row(f"`testbed`, the first call, {models}", first_seconds, target=5, note=note),
        Row("`testbed`, each further rule", further, target=100),
    ]
    if not answers:
        yield from rows
        return
    peer = f"Dynare {next(iter(answers.values()))['peer']}"
    yield rows[0]._replace(peer=peer, theirs=sum(each["one_run"] for each in answers.values()))
    answers = {name: answers[name] for name in bed.models}
    yield rows[1]._replace(
        peer=peer,
        theirs=sum(np.mean(each["seconds"][1:]) for each in answers.values()),
        note=f"equal to {largest_difference(bed.compare(RULES), answers):.0e}",
    )
