"""One evaluation of the likelihood, and of its gradient, the solution of the model included."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import tinbergen as tb
from benchmarks import baseline, peers
from benchmarks.harness import Bench, Row, Timed, agree, timed
from tinbergen.inference.density import Density, named
from tinbergen.models.equations import Parameters
from tinbergen.models.priors import log_prior
from tinbergen.models.targets import target_of, treated_target
from tinbergen.models.targets.target import Target
from tinbergen.models.treatment import Options

GECONPY_ITERATIONS = 8
"""Steps of gEconpy's cyclic reduction: enough at this point, and quicker than its default of 50."""


def catalog_target(name: str) -> Target:
    model = tb.load_model(name)
    return target_of(model, tb.load_data(model))


def start(target: Target) -> np.ndarray:
    return np.array([target.start[name] for name in target.priors])


def time_vector(bench: Bench, target: Target, function: Callable[[Array], Any]) -> Timed:
    """Calls from Python, one at a time, at the starting values."""
    compiled, point = jax.jit(function), jax.device_put(start(target))
    return timed(lambda: compiled(point).block_until_ready(), bench.seconds)


def time_call(bench: Bench, target: Target, function: Callable[[Parameters], Array]) -> Timed:
    return time_vector(bench, target, lambda vector: function(named(target, vector)))


def time_gradient(bench: Bench, target: Target, function: Callable[[Parameters], Array]) -> Timed:
    """The result is the value, then the gradient."""
    both = jax.value_and_grad(lambda vector: function(named(target, vector)))
    return time_vector(bench, target, lambda vector: jnp.append(*both(vector)))


def likelihood(bench: Bench) -> Iterator[Row]:
    """Dynare's function adds the log prior, so ours does too."""
    target = catalog_target("smets_wouters")
    model, data = target.model, target.data
    ours = time_call(
        bench,
        target,
        lambda at: jnp.stack([target.log_likelihood(at), log_prior(target.priors, at)]),
    )
    value, prior = np.asarray(ours.result)
    note = bench.same_as_before("likelihood", ours.result, 1e-10)
    row = Row("`smets_wouters` likelihood", ours.seconds, ours.compiling, note=note)

    observed = {"observations": peers.columns(data)}
    request = observed | {"names": peers.dynare_names(target.priors), "point": start(target)}
    text = peers.dynare_estimation(model, data)
    if dynare := peers.ask_dynare(bench, model.name, "time_likelihood", text, request):
        note = agree(value + prior, dynare["exact"], 1e-9)
        note += f"; as timed, {agree(value + prior, dynare['value'], 1e-4)}"
        yield row.beside(dynare["peer"], dynare["seconds"], 120, note)
    else:
        yield row

    request = observed | {
        "text": peers.source_text(model),
        "presample": data.presample,
        "point": dict(target.start),
    }
    if lab := peers.ask_python(bench, "dsgelab", model.name, request):
        note = agree(value, lab["value"], 1e-6)
        yield row.beside(lab["peer"], lab["seconds"], None, note)


def gradient(bench: Bench) -> Iterator[Row]:
    target = catalog_target("smets_wouters")
    ours = time_gradient(bench, target, target.log_likelihood)
    plain = time_gradient(
        bench, target, partial(baseline.log_likelihood, target.model, target.data)
    )
    bench.same_as_before("large-gradient", ours.result, 1e-8)
    note = f"{agree(ours.result, plain.result, 1e-7)}; it compiles in {plain.compiling:.1f} s"
    work = "`smets_wouters` value and gradient"
    yield Row(work, ours.seconds, ours.compiling, "plain JAX", plain.seconds, 45, note)

    target = catalog_target("three_equation")
    ours = time_gradient(bench, target, target.log_likelihood)
    note = bench.same_as_before("small-gradient", ours.result, 1e-8)
    row = Row("`three_equation` value and gradient", ours.seconds, ours.compiling, note=note)
    request = {
        "file": str(peers.HERE / "three_equation.gcn"),
        "observations": peers.columns(target.data),
        "point": dict(target.start),
        "iterations": GECONPY_ITERATIONS,
    }
    if theirs := peers.ask_python(bench, "gEconpy", target.model.name, request):
        note = agree(ours.result, theirs["result"], 1e-6)
        note += f"; it compiles in {theirs['compiling']:.0f} s"
        row = row.beside(theirs["peer"], theirs["seconds"], 75, note)
    yield row


def treated_gradient(bench: Bench) -> Iterator[Row]:
    """Through the lower bound and the pandemic, where the filter goes quarter by quarter."""
    model = tb.load_model("nk_capital")
    data = tb.load_data(model, sample="1983Q3:2025Q3")
    treatments = {"untreated": Options(), "treated": Options("0.125%", pandemic=True)}
    for name, options in treatments.items():
        density = Density(treated_target(model, data, options))
        found = timed(partial(density, density.start), bench.seconds)
        yield Row(
            f"`nk_capital` to 2025, {name}: value and gradient", found.seconds, found.compiling
        )
