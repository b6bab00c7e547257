"""Sequential Monte Carlo: an update beside a fresh run, and gradient moves beside a random walk.

Both count the seconds of all cores together, without compiling.
"""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
import xarray as xr

import tinbergen as tb
from benchmarks.chains import least_ess, means_agree
from benchmarks.harness import Bench, Row
from tinbergen.inference.density import Geometry, Posterior
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.samplers.moves import Stage, Swept, jump, sweep
from tinbergen.inference.samplers.path import Particles, Path
from tinbergen.inference.samplers.smc import Tempering, normal_approximation
from tinbergen.inference.settings import Request
from tinbergen.inference.update import Update
from tinbergen.numerics.kernels.batching import map_chunks

MODEL, LARGE_MODEL = "nk_capital", "smets_wouters"
RANDOM_STEPS = 8  # to a move, which then costs about what a trajectory does


def sampling_seconds(estimation: Estimation) -> tuple[float, xr.DataTree]:
    """The run, and the time from the end of the search for the mode to the last draw."""
    draw, spent = estimation._draw, []

    def timed_draw(*arguments):
        began = time.process_time()
        sampled = draw(*arguments)
        spent.append(time.process_time() - began)
        return sampled

    estimation._draw = timed_draw
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tb.TinbergenWarning)
        run = estimation.run()
    return spent[0], run


def update(bench: Bench) -> Iterator[Row]:
    """The last quarter of each model's sample is the new one."""
    if bench.small:
        yield _update(MODEL, Request(draws=250))
    else:
        yield from (_update(name, Request()) for name in (MODEL, LARGE_MODEL))


def _update(name: str, request: Request) -> Row:
    model = tb.load_model(name)
    data = tb.load_data(model)
    sample = f"{data.scored_labels[0]}:{data.scored_labels[-2]}"
    shorter = tb.load_data(model, sample=sample, presample=data.presample)
    _, old = sampling_seconds(Estimation(model, shorter, request))
    theirs, fresh = sampling_seconds(Estimation(model, data, request._replace(seed=1)))
    for _ in range(2):  # the first compiles
        ours, new = sampling_seconds(Update.of(old, data, None))

    evidence = [
        {"mean": float(run[f"evidence/{way}"]), "mcse_mean": float(run[f"evidence/{way}_se"])}
        for run, way in [(new, "smc"), (fresh, "bridge")]
    ]
    note = (
        f"{new['tempering'].sizes['stage']} stage; "
        f"{means_agree(new['summary'], fresh['summary'])}; "
        f"of the evidence, {means_agree(*evidence)}; "
        f"ESS {least_ess(new['summary']):,.0f} against {least_ess(fresh['summary']):,.0f}"
    )
    work = f"`{name}`, sampling in an update by one quarter"
    return Row(work, ours, None, "a fresh run", theirs, 5, note)


def _without_gradient(posterior: Posterior, position: jnp.ndarray) -> jnp.ndarray:
    return jnp.stack([posterior.log_prior(position), -posterior.potential(position)])


def random_walk(stage: Stage, particles: Particles, step: float, *, jumps: bool) -> Swept:
    """Normal steps shaped like the guide's largest component, tuned to accept a quarter."""
    size, jumped = particles.position.shape[1], np.nan
    posterior = Posterior(stage.path.target, Geometry(np.zeros(size), np.eye(size)))
    if jumps:
        particles, jumped = jump(stage, particles)
    for _ in range(RANDOM_STEPS):
        noise = stage.rng.normal(size=particles.position.shape)
        shaped = stage.by_half(lambda guide, z: z @ guide.scales[guide.shares.argmax()].T, noise)
        there = particles.position + step * shaped
        ends = map_chunks(_without_gradient, posterior, there, chunk=8)
        proposed = Particles(there, ends, particles.gradients)
        moved = stage.accept(particles, proposed, stage.rise(particles, proposed))
        particles, step = moved.particles, step * np.exp(moved.acceptance.mean() - 0.25)
    return Swept(moved, step, np.mean(jumped))


def smc(bench: Bench) -> Iterator[Row]:
    """The cost of an error of 0.1 in the log evidence: the time, times the variance over 0.01."""
    model = tb.load_model(MODEL)
    request = Request("smc", draws=100, chains=bench.size(48, 8))
    estimation = Estimation(model, tb.load_data(model), request)
    density, search = estimation.density, estimation._survey()
    prior = normal_approximation(density.coordinates.unconstrain(search.prior.parameters))
    peak = search.survey.peaks[0].geometry
    tempering = partial(Tempering, Path(density.target), prior, [peak], estimation.settings)

    def cost(moves):
        rng, guides = np.random.default_rng(0), (search.survey.mixture(),) * 2
        stage = Stage(Path(density.target), 1.0, guides, rng, None)
        moves(stage, stage.path.evaluate(guides[0].sample(rng, 1024)), 0.5)  # compiles
        began = time.process_time()
        cloud = tempering(sweep=moves).climb()
        seconds, (estimate, error) = time.process_time() - began, cloud.evidence()
        note = f"{estimate:.2f} (se {error:.3f}) in {seconds:.0f} s"
        return seconds * (error / 0.1) ** 2, {"mean": estimate, "mcse_mean": error}, note

    ours, estimate, our_note = cost(sweep)
    for peer, jumps in ("random-walk moves", False), ("random-walk moves and jumps", True):
        theirs, other, note = cost(partial(random_walk, jumps=jumps))
        note = f"{our_note} against {note}; {means_agree(estimate, other)}"
        yield Row(
            f"`{MODEL}`, SMC to an error of 0.1 in the evidence", ours, None, peer, theirs, 3, note
        )
