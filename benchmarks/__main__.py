"""Measure tinbergen beside its peers, check that they agree, and print a Markdown table.

Each case runs in a new process with an empty compile cache.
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

CASES = {
    "likelihood": "likelihood:likelihood",
    "gradient": "likelihood:gradient",
    "rules": "rules:rules",
    "sampling": "sampling:sampling",
    "first-run": "sampling:first_run",
    "study": "sampling:study",
    "optimal": "optimal:optimal",
    "gibbs": "gibbs:gibbs",
    "growth": "growth:growth",
    "ten-million": "growth:ten_million",
    "profile": "stages:profile",
}
RESULTS = "results.jsonl"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, here = parser.add_argument, Path(sys.executable)
    add("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    add("--python", type=Path, action="append", default=[], help="also measure in this interpreter")
    add("--peers", type=Path, default=here, help="an interpreter that has dsgelab and gEconpy")
    add("--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"), help="its matlab folder")
    add("--out", type=Path, help="keep results in this folder, and skip the cases already there")
    add("--small", action="store_true", help="only check that the cases run: tiny, and cached")
    add("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case is called {', '.join(unknown)}; choose from {', '.join(CASES)}")
    return arguments


def records(bench: Bench) -> list[dict[str, Any]]:
    """The rows measured so far, in the order of the cases."""
    path = bench.folder / RESULTS
    lines = path.read_text().splitlines() if path.exists() else []
    return sorted(map(json.loads, lines), key=lambda record: list(CASES).index(record["case"]))


def measure(case: str, bench: Bench) -> None:
    """Run a case in this process, unless the folder has its rows for these versions."""
    identity = {"case": case, "jax": version("jax"), "software": software(), "small": bench.small}
    kept = records(bench)
    if any(record["small"] != bench.small for record in kept):
        raise SystemExit(f"{bench.folder} holds results of another size; choose another --out")
    if any(identity.items() <= record.items() for record in kept):
        return
    print(f"{case}, JAX {identity['jax']}", file=sys.stderr)
    rows = []
    for row in pkgutil.resolve_name(f"benchmarks.{CASES[case]}")(bench):
        print(f"  {' | '.join(filter(None, cells(row, '')))}", file=sys.stderr)
        rows.append(row)
    with (bench.folder / RESULTS).open("a") as file:
        file.writelines(to_json(identity | {"row": row._asdict()}) + "\n" for row in rows)


def launch(python: Path, case: str, bench: Bench) -> bool:
    """Whether the case ran to its end in a process of its own."""
    options = ["--out", bench.folder, "--peers", bench.peers, "--dynare", bench.dynare]
    command = [python.absolute(), "-m", "benchmarks", "--worker", case, *options]
    with empty_cache() as cold:
        ended = subprocess.run(
            [*map(str, command), *["--small"] * bench.small],
            cwd=Path(__file__).parent.parent,
            env={**os.environ, **({} if bench.small else cold)},
            check=False,
        )
    return ended.returncode == 0


def main() -> None:
    arguments = parse()
    with tempfile.TemporaryDirectory() as scratch:
        paths = arguments.out or Path(scratch), arguments.dynare, arguments.peers
        bench = Bench(*(path.absolute() for path in paths), small=arguments.small)
        bench.folder.mkdir(parents=True, exist_ok=True)
        if arguments.worker:
            tb.configure()
            measure(arguments.cases[0], bench)
            return
        failed = [
            f"{case} ({python})"
            for case in arguments.cases or CASES
            for python in [Path(sys.executable), *arguments.python]
            if not launch(python, case, bench)
        ]
        print(markdown(records(bench)))
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
