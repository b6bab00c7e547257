"""Effective draws per CPU-second: NUTS on the closed form, beside the paper's Gibbs sampler.

Run it as ``python benchmarks/gibbs.py``; it prints one JSON object. Both sample the DSGE-VAR of
``nk_capital`` at lambda = 0.5 with proposals shaped by the same Hessian. Compilation and warm-up
are not timed. It fails if their posterior means differ by more than Monte Carlo error allows.
"""

import argparse
import json
import time
from typing import Any

import numpy as np
import xarray as xr
from numpyro.infer.util import ParamInfo

import tinbergen as tb
from tinbergen.inference.chains import LONGEST_SEGMENT, Sampler, advance_chains, start_chains
from tinbergen.inference.density import Density, Geometry, Posterior
from tinbergen.inference.diagnostics import summarise
from tinbergen.inference.gibbs import GIBBS
from tinbergen.inference.nuts import nuts_sampler
from tinbergen.inference.tuning import first_geometry

CHAINS, WARMUP, TARGET_ACCEPT = 2, 100, 0.8
LARGEST_GAP = 4.0  # between the means, in standard errors


def measure(sampler: Sampler, density: Density, geometry: Geometry, segments: int) -> xr.Dataset:
    """The summary of the draws, with the CPU seconds that they took."""
    posterior, size = Posterior(density.target, geometry), len(geometry.centre)
    peak = density.unconstrained(geometry.centre)
    start = (np.zeros(size), -peak.value, -peak.gradient @ geometry.scale)
    starts = ParamInfo(*(np.array([part] * CHAINS) for part in start))
    keys = np.random.default_rng(0).integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
    states = start_chains(sampler, posterior, keys, starts, WARMUP * sampler.thin(size))
    states = advance_chains(sampler, posterior, states, WARMUP).states
    began, pieces = time.process_time(), []
    for _ in range(segments):
        states, records = advance_chains(sampler, posterior, states, LONGEST_SEGMENT)
        pieces.append(records["z"])
    seconds = time.process_time() - began
    draws = density.coordinates.constrain(geometry.position(np.concatenate(pieces, axis=1)))
    return summarise(draws, density.names).assign_attrs(seconds=seconds)


def speed(summary: xr.Dataset) -> dict[str, float]:
    least, seconds = float(summary["ess_bulk"].min()), summary.attrs["seconds"]
    return {"least_ess": least, "cpu_seconds": seconds, "ess_per_second": least / seconds}


def compare(segments: int) -> dict[str, Any]:
    relaxed = tb.DsgeVar(tb.load_model("nk_capital"), lambda_=0.5)
    target = relaxed.target(tb.load_data(relaxed))
    generator, density = np.random.default_rng(0), Density(target)
    prior = np.column_stack([each.sample(generator, 1000) for each in target.priors.values()])
    geometry = first_geometry(density, np.array(list(target.start.values())), prior)
    samplers = nuts_sampler(TARGET_ACCEPT), GIBBS
    nuts, gibbs = (measure(sampler, density, geometry, segments) for sampler in samplers)
    gap = abs(nuts["mean"] - gibbs["mean"]) / np.hypot(nuts["mcse_mean"], gibbs["mcse_mean"])
    return {
        "nuts": speed(nuts),
        "gibbs": speed(gibbs),
        "ratio": speed(nuts)["ess_per_second"] / speed(gibbs)["ess_per_second"],
        "largest_gap_in_standard_errors": float(gap.max()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--segments", type=int, default=3, help="of 250 draws a chain")
    result = compare(parser.parse_args().segments)
    print(json.dumps(result, indent=2))
    if not result["largest_gap_in_standard_errors"] < LARGEST_GAP:
        raise SystemExit("the two samplers disagree")
