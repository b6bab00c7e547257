"""NUTS on the DSGE-VAR's closed form, beside the Gibbs sampler of Del Negro and Schorfheide.

Both sample ``nk_capital`` at lambda = 0.5, with proposals shaped by the same Hessian.
"""

from collections.abc import Iterator

import numpy as np

import tinbergen as tb
from benchmarks.chains import least_ess, means_agree, run_chains
from benchmarks.harness import Bench, Row
from tinbergen.inference.density import Density, Posterior
from tinbergen.inference.samplers.chains import Sampler
from tinbergen.inference.samplers.diagnostics import summarise
from tinbergen.inference.samplers.gibbs import GIBBS
from tinbergen.inference.samplers.nuts import Nuts
from tinbergen.inference.samplers.warmup import first_geometry

WARMUP = 100


def gibbs(bench: Bench) -> Iterator[Row]:
    relaxed = tb.DsgeVar(tb.load_model("nk_capital"), lambda_=0.5)
    target = relaxed.target(tb.load_data(relaxed))
    generator, density = np.random.default_rng(0), Density(target)
    prior = np.column_stack([each.sample(generator, 1000) for each in target.priors.values()])
    geometry = first_geometry(density, np.array(list(target.start.values())), prior)
    posterior, centre = Posterior(target, geometry), density.unconstrained(geometry.centre)

    summaries, seconds = [], []
    for sampler in Sampler(Nuts), GIBBS:
        chains = run_chains(sampler, posterior, centre, WARMUP, bench.size(4, 1))
        summaries.append(summarise(density.coordinates.constrain(chains.positions), density.names))
        seconds.append(chains.seconds / least_ess(summaries[-1]))
    rates = f"{1 / seconds[0]:.0f} and {1 / seconds[1]:.1f} a second"
    counts = " and ".join(f"{least_ess(summary):,.0f}" for summary in summaries)
    note = f"{rates}, from ESS {counts}; {means_agree(*summaries)}"
    work = "`nk_capital` DSGE-VAR, an effective draw by NUTS"
    yield Row(work, seconds[0], None, "our Gibbs sampler", seconds[1], 10, note)
