"""Whole commands in new processes: ``solve`` beside Dynare, and the study beside a release."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import tinbergen as tb
from benchmarks import peers
from benchmarks.chains import means_agree
from benchmarks.harness import Bench, Finished, Row, agree, empty_cache, run_process
from tinbergen.workflow import DSGE_VAR_FILE, REPORT_FILE, STATE_SPACE_FILE

MOST_STUDY_GIGABYTES = 1.0

_COMPILED = re.compile(r"Finished (?:XLA compilation|jaxpr to MLIR).* in ([\d.]+) sec")


def command(
    bench: Bench,
    words: list[Any],
    folder: Path,
    cache: Mapping[str, str],
    python: Path = Path(sys.executable),
) -> Finished:
    """Run ``tinbergen`` as a user would, with JAX reporting what it compiles."""
    settings = {"TINBERGEN_QUICK": "1"} if bench.small else {"TINBERGEN_QUICK": "", **cache}
    words = [python, "-m", "tinbergen", *words]
    return run_process(words, folder, {"JAX_LOG_COMPILES": "1", **settings})


def compiling(process: Finished) -> float:
    """Seconds spent lowering and compiling, summed over threads. Tracing is not among them."""
    return sum(map(float, _COMPILED.findall(process.errors)))


def solve(bench: Bench) -> Iterator[Row]:
    """Both read a file that they have never seen, and give its variances and responses.

    The best of several processes counts, for Dynare as for us.
    """
    model, tries = tb.load_model("smets_wouters"), range(bench.size(5, 1))
    text = peers.source_text(model)

    def process() -> Finished:
        with empty_cache() as cache, TemporaryDirectory() as folder:
            (Path(folder) / "new.mod").write_text(text)
            return command(bench, ["solve", "new.mod", "--json"], Path(folder), cache)

    best = min((process() for _ in tries), key=lambda finished: finished.seconds)
    result = json.loads(best.output)
    variances = [result["variance"][name] for name in model.variables]
    responses = [[result["irf"][e][name] for name in model.variables] for e in model.shocks]
    ours = np.append(variances, responses)
    note = bench.same_as_before("solve", ours, 1e-9)
    work = f"`solve` of a new file of {len(model.variables)} variables, whole process"
    row = Row(work, best.seconds, compiling(best), note=note)

    text += "\nstoch_simul(order=1, irf=40, ar=0, nograph, nodecomposition, nocorr);\n"
    if peers.has_dynare(bench):
        answers = [
            peers.ask_dynare(bench, str(attempt), "read_solution", text, {}, compiled=False)
            for attempt in tries
        ]
        dynare = min(filter(None, answers), key=lambda answer: answer["process_seconds"])
        note = agree(ours, np.append(dynare["variances"], dynare["responses"]), 1e-7)
        row = row.beside(dynare["peer"], dynare["process_seconds"], 1, note)
    yield row


def study(bench: Bench) -> Iterator[Row]:
    """The draws differ with the rounding, so the two posteriors are compared by their means."""

    def conduct(python: Path) -> dict[str, Any]:
        with empty_cache() as cache, TemporaryDirectory() as scratch:
            process = command(bench, ["study"], Path(scratch), cache, python)
            folder = Path(scratch) / "study"
            if not (folder / REPORT_FILE).stat().st_size:
                raise AssertionError("the study's report is empty")
            runs = [tb.load_run(folder / name) for name in (STATE_SPACE_FILE, DSGE_VAR_FILE)]
        return {
            "release": runs[0].attrs["tinbergen_version"],
            "seconds": process.seconds,
            "compiling": compiling(process),
            "gigabytes": process.peak_gigabytes,
            "mean": np.concatenate([run["summary"]["mean"] for run in runs]),
            "mcse_mean": np.concatenate([run["summary"]["mcse_mean"] for run in runs]),
        }

    ours = conduct(Path(sys.executable))
    means_agree(ours, bench.remember("first-study", lambda: ours))
    memory = f"{ours['gigabytes']:.2f} GB"
    if ours["gigabytes"] > MOST_STUDY_GIGABYTES:
        memory += f", over the target of {MOST_STUDY_GIGABYTES:g}"
    row = Row("`study`, cold", ours["seconds"], ours["compiling"], note=memory)

    if (release := bench.release) is None:
        print("Skipping the earlier release: see --release", file=sys.stderr)
    else:
        theirs = bench.remember("release-study", lambda: conduct(release))
        note = f"{memory}, against {theirs['gigabytes']:.2f}; {means_agree(ours, theirs)}"
        row = row.beside(f"release {theirs['release']}", theirs["seconds"], 5, note)
    yield row


def brief(bench: Bench) -> Iterator[Row]:
    """With no arguments and nothing compiled, it should take no longer than the study."""

    def cold(name: str) -> Finished:
        with empty_cache() as cache, TemporaryDirectory() as scratch:
            return command(bench, [name, "--json"], Path(scratch), cache)

    ours, theirs = cold("brief"), cold("study")
    rates = [paths["rate"][0] for paths in json.loads(ours.output)["projections"].values()]
    if len(rates) < 3 or not np.isfinite(rates).all():
        raise AssertionError(f"the brief lacks a policy: {rates}")
    row = Row("`brief`, cold", ours.seconds, compiling(ours))
    yield row.beside("`study`, cold", theirs.seconds, 1, f"{ours.peak_gigabytes:.2f} GB")
