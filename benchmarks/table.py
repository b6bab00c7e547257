"""Rows as a Markdown table, under the hardware and the versions."""

import os
import platform
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.harness import Row

HEADER = ("Work", "JAX", "tinbergen", "Compiling", "Peer", "Its time", "Ratio", "Target", "Notes")


def software() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("tinbergen", "jax", "numpyro"))
    return f"Python {platform.python_version()}, {packages}"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    processor = named[1] if named else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{_figure(seconds * scale)} {unit}"


def markdown(records: Iterable[Mapping[str, Any]]) -> str:
    """Each record holds a ``row``, its ``jax`` and its ``software``. Like work stands together."""
    groups: dict[tuple[str, str], list[str]] = {}
    versions = {}
    for record in records:
        row = Row(**record["row"])
        groups.setdefault((row.work, row.peer), []).append(_line(cells(row, record["jax"])))
        versions[record["software"]] = None
    lines = [line for group in groups.values() for line in group]
    heading = "; ".join([hardware(), *versions])
    return "\n".join([f"{heading}.", "", _line(HEADER), "|---" * len(HEADER) + "|", *lines])


def cells(row: Row, jax: str) -> tuple[str, ...]:
    ratio = target = ""
    if row.theirs is not None:
        ratio = _figure(row.theirs / row.ours)
        if row.target is not None:
            target = f"{row.target:g}" + (", missed" if row.theirs < row.target * row.ours else "")
    times = duration(row.ours), duration(row.compiling), row.peer, duration(row.theirs)
    return row.work, jax, *times, ratio, target, row.note


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
