"""Rows as a Markdown table, under the hardware and the versions."""

import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.harness import Row
from tinbergen.numerics.runtime import available_cores

HEADER = "Work | tinbergen | Compiling | JAX path | Peer | Its time | Ratio | Target | Notes"


def software() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("tinbergen", "jax", "numpyro"))
    return f"Python {platform.python_version()}, {packages}"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    processor = named[1] if named else platform.processor()
    return f"{processor}, {available_cores()} cores, {platform.system()} {platform.machine()}"


def duration(seconds: float | None) -> str:
    if not seconds:
        return "" if seconds is None else "none"
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{_figure(seconds * scale)} {unit}"


def markdown(records: Iterable[Mapping[str, Any]]) -> str:
    """A table for each interpreter. A record holds a ``row``, and what it was measured with."""
    by_software: dict[str, list[Mapping[str, Any]]] = {}
    for record in records:
        by_software.setdefault(record["software"], []).append(record)
    return "\n\n".join(_table(software, group) for software, group in by_software.items())


def _table(software: str, records: Sequence[Mapping[str, Any]]) -> str:
    """The native rows, each with the time of the same work on the JAX path."""
    shown = [record for record in records if record["native"]] or records
    on_jax = {each["row"]["work"]: each["row"]["ours"] for each in records if not each["native"]}
    rows = [Row(**record["row"]) for record in shown]
    lines = [HEADER, "|".join(["---"] * (HEADER.count("|") + 1))]
    lines += [" | ".join(cells(row, on_jax.get(row.work))) for row in rows]
    heading = f"{hardware()}; {software}; {shown[0]['build']}."
    return "\n".join([heading, "", *(f"| {line} |" for line in lines)])


def cells(row: Row, on_jax: float | None = None) -> tuple[str, ...]:
    ratio = target = ""
    if row.theirs is not None:
        ratio = _figure(row.theirs / row.ours)
        if row.target is not None:
            target = f"{row.target:g}" + (", missed" if row.theirs < row.target * row.ours else "")
    ours = duration(row.ours), duration(row.compiling), duration(on_jax)
    return row.work, *ours, row.peer, duration(row.theirs), ratio, target, row.note


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"
