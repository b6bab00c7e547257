"""Random paths of ``smets_wouters`` with the lower bound, beside Dynare's OccBin.

Every path starts in a slump, and has a surprise in each quarter. OccBin gets the first few of our
paths, and its time is scaled up. It looks 40 quarters ahead, and we check the bound for 160.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

import tinbergen as tb
from benchmarks import peers
from benchmarks.growth import peak_gigabytes
from benchmarks.harness import Bench, Row, agree, timed
from tinbergen.inference.draws import Draws
from tinbergen.numerics.status import Status
from tinbergen.policy.bound.paths import AT_BOUND, MOST_WEDGES_AT_RANDOM, Sampling
from tinbergen.policy.projection.request import Choice, Request, prepare

BOUND, QUARTERS = -0.75, 20
SLUMP = {"e_b": -6.0, "e_i": -4.0}
MOST_GROWTH = 1.25

TWO_REGIMES = rf"""r_rule = \1;
[name='rule', relax='bound'] r = r_rule;
[name='rule', bind='bound'] r = {BOUND};"""
CONSTRAINT = f"""
occbin_constraints; name 'bound'; bind r_rule < {BOUND}; relax r_rule >= {BOUND}; end;
occbin_setup;
"""


def bound(bench: Bench) -> Iterator[Row]:
    model, count = tb.load_model("smets_wouters"), bench.size(2000, 32)
    request = Request(choice=Choice(), horizon=QUARTERS, lower_bound=BOUND)
    projector, sampling = (
        prepare(Draws.of(model), None, request).projector,
        Sampling.of(count, 1, 0),
    )
    outlook = projector.outlook
    starts, shocks = sampling.randomness(0, outlook.spread, outlook.sizes, QUARTERS)
    shocks[:, :, 0] += [SLUMP.get(name, 0.0) for name in model.shocks]

    def follow() -> Any:
        return projector.follow(sampling.draws, starts, shocks, MOST_WEDGES_AT_RANDOM)

    ours = timed(follow, bench.seconds)
    levels, solved = ours.result.change + outlook.course, ours.result.status == Status.OK
    share = np.mean(levels[solved, :, -1] <= BOUND + AT_BOUND)
    note = f"{share:.0%} of quarters at the bound; {np.mean(~solved):.0%} of paths have no solution"
    row = Row(f"{count:,} paths of {QUARTERS} quarters", ours.seconds, ours.compiling, note=note)

    # OccBin spends long on a path that has no solution, so it is given none.
    chosen = np.flatnonzero(solved)[: bench.size(40, 4)]
    text = re.sub(r"\[name='rule'\]\s*r = ([^;]*);", TWO_REGIMES, peers.source_text(model))
    text = text.replace("varexo", "var r_rule;\nvarexo", 1) + CONSTRAINT
    asked = {"shocks": shocks.reshape(count, QUARTERS, -1)[chosen]}
    if dynare := peers.ask_dynare(bench, model.name, "time_occbin", text, asked, compiled=False):
        theirs = np.array(dynare["paths"])[..., : len(model.variables)]
        note = f"{len(chosen)} paths {agree(levels[chosen, :, :-1], theirs, 1e-8)}; {note}"
        row = row.beside(dynare["peer"], dynare["seconds"] * count / len(chosen), 200, note)
    yield row

    def fans(paths: int) -> tuple[float, float]:
        def work() -> Any:
            return tb.project(model, shocks=SLUMP, lower_bound=BOUND, paths=paths)

        return timed(work, 0.0).seconds, peak_gigabytes()

    (few, before), (many, after) = fans(count), fans(10 * count)
    if after > MOST_GROWTH * before:
        raise AssertionError(f"the peak memory rose from {before:.2f} to {after:.2f} GB")
    yield Row(f"project, with fans from {count:,} paths", few, note=f"{before:.2f} GB")
    yield Row(f"project, with fans from {10 * count:,} paths", many, note=f"{after:.2f} GB")
