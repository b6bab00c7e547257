"""The command behind docs/performance.md runs, at a tiny size and without its peers."""

import subprocess
import sys
from pathlib import Path

import jax
import pytest

CHECKOUT = Path(__file__).parents[2]


def benchmark(*words):
    """The rows of the table, by column, and what went to standard error."""
    command = [sys.executable, "-m", "benchmarks", "--small", *words]
    ended = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    lines = [line[2:-2].split(" | ") for line in ended.stdout.splitlines() if line[:1] == "|"]
    return [dict(zip(lines[0], line, strict=True)) for line in lines[2:]], ended.stderr


@pytest.mark.examples
def test_the_benchmark_prints_its_table(tmp_path):
    words = ["solve", "gradient", "rules", "ten-million", "--dynare", tmp_path / "absent"]
    rows, messages = benchmark(*words)
    assert len(rows) == 6
    assert all(row["JAX path"] for row in rows[:5])
    assert rows[1]["Peer"] == "plain JAX"
    assert "equal to" in rows[1]["Notes"]
    assert "Dynare" in messages


@pytest.mark.examples
def test_the_gpu_case_is_skipped_without_one_and_can_set_the_cpu_beside_itself():
    if jax.default_backend() == "cpu":
        rows, messages = benchmark("gpu")
        assert (rows, "no GPU" in messages) == ([], True)
    rows, _ = benchmark("gpu", "--device", "cpu")
    assert [row["Peer"] for row in rows] == ["the CPU"] * 3
