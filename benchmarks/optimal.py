"""The four robust solvers over draws of ``rudebusch``, beside Dynare's discretionary_policy.

Dynare has no robust control, so like is compared with like only for rational discretion. A robust
solve includes the rational one, and the approximating equilibrium too.
"""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import tinbergen as tb
from benchmarks import peers
from benchmarks.harness import Bench, Row, Timed, agree, timed
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import solve_equilibria
from tinbergen.policy.optimal.planner import Planner

RANGES = {
    "mu_pi": (0.05, 0.6),
    "mu_y": (0.02, 0.4),
    "alpha_y": (0.09, 0.2),
    "beta_r": (0.06, 0.15),
    "lambda": (0.25, 1.0),
    "nu": (0.05, 0.2),
}
MULTIPLIER = 200.0

PLANNER = """
shocks; var eps_pi; stderr 1; var eps_y; stderr 1; end;
planner_objective pi^2 + lambda*y^2 + nu*i^2;
discretionary_policy(planner_discount=beta, instruments=(i), discretionary_tol=1e-10,
                     irf=0, nomoments, noprint);
"""


def _solve(shared: tuple[Planner, Any], parameters: dict[str, Any]) -> Any:
    return solve_equilibria(shared[0], parameters, shared[1])


def optimal(bench: Bench) -> Iterator[Row]:
    model, count = tb.load_model("rudebusch"), bench.size(1000, 8)
    lower, upper = np.array(list(RANGES.values())).T
    points = np.random.default_rng(0).uniform(lower, upper, (count, len(RANGES)))
    draws = dict(zip(RANGES, points.T, strict=True))

    text = peers.source_text(model).partition("shocks;")[0]
    text = re.sub(r"\[name='rule'\][^;]*;", "", text).replace(" eps_i;", ";") + PLANNER
    request = {"names": peers.dynare_names(RANGES), "points": points}
    dynare = peers.ask_dynare(bench, model.name, "time_discretion", text, request)

    def solve(problem: Planner, fear: Any) -> Timed:
        return timed(lambda: map_chunks(_solve, (problem, fear), draws), bench.seconds / 2)

    def row(label: str, ours: Timed) -> Row:
        codes, counts = np.unique(ours.result.status[:, -1], return_counts=True)
        note = ", ".join(f"{n:,} {Status(c).label}" for c, n in zip(codes, counts, strict=True))
        alone = Row(f"{count:,} draws, {label}", ours.seconds, ours.compiling, note=note)
        return alone._replace(peer=dynare["peer"], theirs=dynare["seconds"]) if dynare else alone

    ours = solve(Planner.of(model, "discretion"), None)
    rational = row("rational discretion", ours)
    if dynare:
        theirs = np.array(dynare["impact"])
        impact = ours.result.laws.direct[:, 0, model.positions(("i",))[0], :2]
        both = np.isfinite(theirs[:, 0]) & (ours.result.status[:, 0] == Status.OK)
        agreement = f"{both.sum():,} rules {agree(impact[both], theirs[both], 1e-6)}"
        rational = rational._replace(note=f"{rational.note}; {agreement}")
    yield rational

    for regime, form in product(("commitment", "discretion"), ("structural", "state-space")):
        robust = solve(Planner.of(model, regime, form), np.full(2, 1 / MULTIPLIER))
        yield row(f"robust {regime}, {form}", robust)
