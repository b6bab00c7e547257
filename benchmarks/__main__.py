"""Measure tinbergen beside its peers, check that they agree, and print a Markdown table.

Each case runs in a new process with an empty compile cache. A case with a target runs twice: on
the native kernels, and on the JAX code that stands in for them.
"""

import argparse
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tinbergen as tb
from benchmarks.harness import Bench, empty_cache, to_json
from benchmarks.table import cells, markdown, software
from tinbergen.numerics.native.calls import build_in_use, library_in_use
from tinbergen.numerics.native.library import JAX, PATH_VARIABLE

QUICK = {
    "solve": "commands:solve",
    "likelihood": "likelihood:likelihood",
    "gradient": "likelihood:gradient",
    "treated-gradient": "likelihood:treated_gradient",
    "rules": "rules:rules",
}
TARGETS = {
    **QUICK,
    "first-run": "sampling:first_run",
    "sampling": "sampling:sampling",
    "study": "commands:study",
    "brief": "commands:brief",
}
CASES = {
    "walks": "sampling:walks",
    **TARGETS,
    "optimal": "optimal:optimal",
    "bound": "bound:bound",
    "testbed": "testbed:testbed",
    "gibbs": "gibbs:gibbs",
    "update": "tempering:update",
    "smc": "tempering:smc",
    "growth": "growth:growth",
    "ten-million": "growth:ten_million",
    "gpu": "gpu:gpu",
    "profile": "stages:profile",
}
CHOICES = {**{name: [name] for name in CASES}, "quick": [*QUICK], "targets": [*TARGETS]}
RESULTS = "results.jsonl"


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, here = parser.add_argument, Path(sys.executable)
    add("cases", nargs="*", metavar="CASE", help=f"by default all; any of: {', '.join(CHOICES)}")
    add("--python", type=Path, action="append", default=[], help="also measure in this interpreter")
    add("--peers", type=Path, default=here, help="an interpreter that has dsgelab and gEconpy")
    add("--release", type=Path, help="an interpreter that has an earlier tinbergen, for the study")
    add("--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"), help="its matlab folder")
    add("--device", choices=["gpu", "cpu"], default="gpu", help="what `gpu` sets beside the CPU")
    add("--native-only", action="store_true", help="do not repeat the cases on the JAX path")
    add("--out", type=Path, help="keep results in this folder, and skip the cases already there")
    add("--small", action="store_true", help="only check that the cases run: tiny, and cached")
    add("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.cases if name not in CHOICES]:
        parser.error(f"no case is called {', '.join(unknown)}; choose from {', '.join(CHOICES)}")
    return arguments


def records(bench: Bench) -> list[dict[str, Any]]:
    """The rows measured so far, in the order of the cases."""
    path = bench.folder / RESULTS
    lines = path.read_text().splitlines() if path.exists() else []
    return sorted(map(json.loads, lines), key=lambda record: list(CASES).index(record["case"]))


def measure(case: str, bench: Bench) -> None:
    """Run a case in this process, unless the folder has its rows for these versions."""
    identity = {
        "case": case,
        "jax": version("jax"),
        "software": software(),
        "native": library_in_use() is not None,
        "build": build_in_use(),
        "small": bench.small,
    }
    kept = records(bench)
    if any(record["small"] != bench.small for record in kept):
        raise SystemExit(f"{bench.folder} holds results of another size; choose another --out")
    if any(identity.items() <= record.items() for record in kept):
        return
    print(f"{case}, JAX {identity['jax']}, {identity['build']}", file=sys.stderr)
    rows = []
    for row in pkgutil.resolve_name(f"benchmarks.{CASES[case]}")(bench):
        print(f"  {' | '.join(filter(None, cells(row)))}", file=sys.stderr)
        rows.append(row)
    with (bench.folder / RESULTS).open("a") as file:
        file.writelines(to_json(identity | {"row": row._asdict()}) + "\n" for row in rows)


def launch(python: Path, case: str, bench: Bench, native: bool) -> bool:
    """Whether the case ran to its end in a process of its own."""
    options = ["--out", bench.folder, "--peers", bench.peers, "--dynare", bench.dynare]
    options += ["--device", bench.device]
    options += ["--release", bench.release] if bench.release else []
    options += ["--small"] if bench.small else []
    command = [python.absolute(), "-m", "benchmarks", "--worker", case, *options]
    # An installed package has its bytecode on disk, without which importing takes twice as long.
    settings = {"PYTHONDONTWRITEBYTECODE": ""} | ({} if native else {PATH_VARIABLE: JAX})
    with empty_cache() as cold:
        ended = subprocess.run(
            [str(word) for word in command],
            cwd=Path(__file__).parent.parent,
            env={**os.environ, **settings, **({} if bench.small else cold)},
            check=False,
        )
    return ended.returncode == 0


def main() -> None:
    arguments = parse(sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            folder=(arguments.out or Path(scratch)).absolute(),
            dynare=arguments.dynare.absolute(),
            peers=arguments.peers.absolute(),
            release=arguments.release and arguments.release.absolute(),
            device=arguments.device,
            small=arguments.small,
        )
        bench.folder.mkdir(parents=True, exist_ok=True)
        if arguments.worker:
            tb.configure()
            measure(arguments.cases[0], bench)
            return
        cases = [case for choice in arguments.cases for case in CHOICES[choice]] or CASES
        failed = [
            f"{case} ({python}{'' if native else ', JAX path'})"
            for case in cases
            for python in [Path(sys.executable), *arguments.python]
            for native in (True, False)
            if native or (case in TARGETS and not arguments.native_only)
            if not launch(python, case, bench, native)
        ]
        print(markdown(records(bench)))
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
