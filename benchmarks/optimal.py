"""The four robust solvers over 1,000 draws, beside a loop over Dynare's discretionary_policy.

Run it as ``python benchmarks/optimal.py``; it prints one JSON object. The draws vary the
``rudebusch`` model. Dynare has no robust control, so the like-for-like ratio is for rational
discretion; a robust solve includes that one, and the approximating equilibrium too.
"""

import argparse
import json
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from tinbergen.models.load import load_model
from tinbergen.models.model import Model
from tinbergen.numerics.batching import map_chunks
from tinbergen.numerics.devices import current_devices
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import solve_equilibria
from tinbergen.policy.optimal.problem import PolicyProblem

RANGES = {
    "mu_pi": (0.05, 0.6),
    "mu_y": (0.02, 0.4),
    "alpha_y": (0.09, 0.2),
    "beta_r": (0.06, 0.15),
    "lambda": (0.25, 1.0),
    "nu": (0.05, 0.2),
}
MULTIPLIER = 200.0
TOLERANCE = 1e-10
AGREEMENT = 1e-6

PLANNER = f"""
shocks; var eps_pi; stderr 1; var eps_y; stderr 1; end;
planner_objective pi^2 + lambda*y^2 + nu*i^2;
discretionary_policy(planner_discount=beta, instruments=(i), discretionary_tol={TOLERANCE},
                     irf=0, nomoments, noprint);
"""
# The loop calls Dynare's solver alone, with no preprocessing, moments or printing.
LOOP = """
addpath {dynare}; dynare m.mod nolog
draws = load('draws.txt'); names = {{{names}}};
columns = cellfun(@(name) find(strcmp(M_.param_names, name)), names);
impact = nan(size(draws, 1), 2); started = tic;
for k = 1:size(draws, 1)
  M_.params(columns) = draws(k, :);
  [dr, info] = discretionary_policy_1(options_.instruments, M_, options_, oo_);
  if ~info(1), impact(k, :) = dr.ghu(dr.inv_order_var(strcmp(M_.endo_names, 'i')), 1:2); end
end
seconds = toc(started); save('-ascii', '-double', 'impact.txt', 'impact');
save('-ascii', '-double', 'seconds.txt', 'seconds');
"""


def _solve(shared: tuple[PolicyProblem, Any], parameters: dict[str, Any]) -> Any:
    return solve_equilibria(shared[0], parameters, shared[1])


def _timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, with the seconds that the work took and the CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - wall, time.process_time() - cpu


def time_ours(problem: PolicyProblem, fear: Any, draws: dict[str, np.ndarray]) -> tuple[Any, dict]:
    """Solve at every draw twice: the first pass also compiles."""
    _, first, _ = _timed(lambda: map_chunks(_solve, (problem, fear), draws))
    solved, seconds, cpu = _timed(lambda: map_chunks(_solve, (problem, fear), draws))
    codes, counts = np.unique(solved.status[:, -1], return_counts=True)
    return solved, {
        "seconds": seconds,
        "cpu_seconds": cpu,
        "seconds_with_compilation": first,
        "count": {Status(code).label: int(n) for code, n in zip(codes, counts, strict=True)},
    }


def time_dynare(model: Model, draws: np.ndarray, dynare: Path) -> tuple[np.ndarray, float]:
    """The rate's response on impact to each shock at each draw, and the loop's seconds."""
    assert model.source is not None
    text = model.source.text.partition("shocks;")[0]
    text = re.sub(r"\[name='rule'\][^;]*;", "", text).replace(" eps_i;", ";")
    script = LOOP.format(dynare=dynare, names=", ".join(f"'{name}'" for name in RANGES))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "m.mod").write_text(text + PLANNER)
        np.savetxt(folder / "draws.txt", draws)
        command = ["octave-cli", "--eval", script]
        finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if not (folder / "seconds.txt").exists():
            raise RuntimeError(f"Dynare failed:\n{finished.stdout}\n{finished.stderr}")
        return np.loadtxt(folder / "impact.txt", ndmin=2), float(np.loadtxt(folder / "seconds.txt"))


def measure(count: int = 1000, dynare: Path = Path("/usr/lib/dynare/matlab")) -> dict[str, Any]:
    """The timings, and the largest difference between Dynare's answers and ours."""
    model = load_model("rudebusch")
    lower, upper = np.array(list(RANGES.values())).T
    table = np.random.default_rng(0).uniform(lower, upper, (count, len(RANGES)))
    draws = dict(zip(RANGES, table.T, strict=True))
    results: dict[str, Any] = {"draws": count, "devices": len(current_devices())}
    for regime, form in product(("commitment", "discretion"), ("structural", "state-space")):
        problem = PolicyProblem.of(model, regime, form)
        results[f"{form} {regime}"] = time_ours(problem, np.full(2, 1 / MULTIPLIER), draws)[1]
    problem = PolicyProblem.of(model, "discretion")
    solved, results["rational discretion"] = time_ours(problem, None, draws)
    if not (shutil.which("octave-cli") and dynare.is_dir()):
        return results | {"dynare": None}

    theirs, seconds = time_dynare(model, table, dynare)
    ours = solved.laws.direct[:, 0, model.positions(("i",))[0], :2]
    both = np.isfinite(theirs[:, 0]) & (solved.status[:, 0] == Status.OK)
    difference = float(np.abs(ours - theirs)[both].max())
    if not difference < AGREEMENT:
        raise AssertionError(f"Dynare's rule differs from ours by {difference}")
    return results | {
        "dynare": {"seconds": seconds, "compared": int(both.sum()), "difference": difference},
        "speed_up": seconds / results["rational discretion"]["seconds"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"))
    arguments = parser.parse_args()
    print(json.dumps(measure(arguments.draws, arguments.dynare), indent=1))
