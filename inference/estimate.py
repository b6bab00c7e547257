"""``estimate``: from a model and data to a run, by any method."""

import json
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from tinbergen.base.cluster import Scheduler, connect
from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.files import PathLike, check_writable
from tinbergen.base.progress import note
from tinbergen.data.observations import Observations
from tinbergen.inference import groups
from tinbergen.inference.density import Density
from tinbergen.inference.evidence import estimate_evidence
from tinbergen.inference.mode import Optimum, find_optimum
from tinbergen.inference.runs.store import POINT_METHODS, Run, load_run, new_run, save_run
from tinbergen.inference.samplers.chains import Sampler, compile_chains
from tinbergen.inference.samplers.checkpoint import Checkpoint, digest, identify
from tinbergen.inference.samplers.diagnostics import sampling_problems, summarise
from tinbergen.inference.samplers.metropolis import METROPOLIS
from tinbergen.inference.samplers.nuts import nuts_sampler
from tinbergen.inference.samplers.sampling import sample
from tinbergen.inference.samplers.warmup import first_geometry
from tinbergen.inference.settings import Settings, choose_settings
from tinbergen.models.targets import target_of
from tinbergen.models.targets.fit_warning import warn_if_far
from tinbergen.models.targets.target import Target


def estimate(
    model: Any,
    data: Observations | None = None,
    *,
    method: str = "nuts",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    starts: int | None = None,
    target_accept: float | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
    out: PathLike | None = None,
) -> Run:
    """Estimate the parameters that have priors.

    Args:
        model: A ``Model`` or a ``DsgeVar``.
        data: From ``load_data``.
        method: "nuts", "metropolis" or, for a DSGE-VAR, "gibbs" sample the posterior. "mode" finds
            its peak, and "ml" that of the likelihood within the priors' supports.
        draws: Kept from each chain. By default 1,000, and then more, up to 4,000, until every
            R-hat is under 1.01 and every bulk ESS over 400.
        warmup: Draws of each chain that tune the sampler and are discarded; by default 240.
        chains: By default 4, or 64 shorter ones on a GPU.
        starts: Searches for the peak; by default 8, or 4 before sampling.
        target_accept: The mean acceptance rate to which NUTS is tuned; by default 0.9.
        seed: The same seed gives the same draws, on any number of CPU devices or workers.
        scheduler: The address of a Dask scheduler, or a client, whose workers run the chains.
        out: Where to save the run. Until then its checkpoint is kept beside that path.

    Returns:
        A DataTree in ArviZ's layout. Warnings about the result stay in ``attrs["warnings"]``.
    """
    settings = choose_settings(
        method,
        seed=seed,
        starts=starts,
        chains=chains,
        warmup=warmup,
        draws=draws,
        target_accept=target_accept,
    )
    target = target_of(model, data)
    _check_target(target, method)
    if out is not None:
        check_writable(out)
    density = Density(target, with_prior=method != "ml")
    identity = identify(density, settings)
    with ExitStack() as stack:
        if method not in POINT_METHODS:
            # The checkpoint must outlive the saving of the run, which can fail too.
            checkpoint = stack.enter_context(Checkpoint(identity, out))
            client = stack.enter_context(connect(scheduler))
        # Python's work, such as tracing and importing, goes on while XLA compiles.
        compiler = ThreadPoolExecutor(max_workers=2)
        stack.callback(compiler.shutdown, wait=False, cancel_futures=True)
        compiler.submit(density.lower().compile)
        if not isinstance(model, Target):
            warn_if_far(target.model.at(target.model.start), target.data)
        if method in POINT_METHODS:
            result = _optimise(density, settings, compiler)
        else:
            result = _sample(density, settings, compiler, checkpoint, client)
        run = new_run(target, result.groups, method=method, settings=settings.as_json())
        run.attrs.update(warnings=json.dumps(result.problems), fingerprint=digest(identity))
        if out is not None:
            save_run(run, out)
    for problem in result.problems:
        warn(problem)
    return run


def estimate_once(
    model: Any,
    data: Observations | None = None,
    *,
    out: PathLike,
    scheduler: Scheduler = None,
    **options: Any,
) -> Run:
    """The run saved at ``out`` if ``estimate`` would only make it again; otherwise a new one."""
    settings = choose_settings(**options)
    density = Density(target_of(model, data), with_prior=settings.method != "ml")
    saved = None
    with suppress(TinbergenError):
        saved = load_run(out)
    if saved is None or saved.attrs.get("fingerprint") != digest(identify(density, settings)):
        return estimate(model, data, out=out, scheduler=scheduler, **options)
    note(f"Using {out}, which was estimated from the same model, data and settings")
    for problem in json.loads(saved.attrs["warnings"]):
        warn(problem)
    return saved


class _Result(NamedTuple):
    groups: groups.Groups
    problems: list[str]


def _optimise(density: Density, settings: Settings, compiler: Executor) -> _Result:
    scores = compiler.submit(groups.compile_scores, density.target)
    prior = groups.draw_from_prior(density, settings)
    optimum = find_optimum(density, prior.points, settings.starts, settings.generator("starts"))
    scores.result()
    found = groups.point_groups(density.target, optimum)
    lacking = "standard errors"
    if density.with_prior:
        found |= groups.prior_groups(density.target, prior)
        found["evidence"] = groups.evidence_group(optimum, prior, None)
        lacking += " and no Laplace evidence"
    problems = _rival_peaks(density, optimum, "Standard errors describe only the highest.")
    if optimum.problems:
        causes = "; ".join(optimum.problems)
        problems.append(f"there is no regular maximum, so there are no {lacking}: {causes}.")
    return _Result(found, problems)


def _sample(
    density: Density,
    settings: Settings,
    compiler: Executor,
    checkpoint: Checkpoint,
    scheduler: Scheduler,
) -> _Result:
    target, sampler = density.target, _sampler(settings)
    chains = (
        None if scheduler else compiler.submit(compile_chains, sampler, target, settings.chains)
    )
    prior = groups.draw_from_prior(density, settings)
    optimum = find_optimum(density, prior.points, settings.starts, settings.generator("starts"))
    geometry = first_geometry(density, optimum.parameters, prior.parameters)
    if chains:
        chains.result()
    pointwise = compiler.submit(groups.compile_pointwise, target, settings.chains * settings.draws)
    draws = sample(density, sampler, geometry, settings, checkpoint, scheduler)
    parameters = density.coordinates.constrain(draws.positions)
    evidence = estimate_evidence(density, draws, settings.generator("evidence"))
    pointwise.result()
    found = {
        **groups.sampled_groups(target, parameters, draws.records, settings),
        **groups.prior_groups(target, prior),
        "summary": summarise(parameters, density.names),
        "optimum": groups.optimum_group(target, optimum),
        "evidence": groups.evidence_group(optimum, prior, evidence),
    }
    found["sample_stats"].attrs["thin"] = sampler.thin(len(density.names))
    problems = _rival_peaks(density, optimum, "The chains started at the highest and may miss it.")
    if optimum.problems:
        causes = "; ".join(optimum.problems)
        problems.append(f"the posterior mode is not regular, but sampling went on: {causes}.")
    if np.isnan(evidence.bridge):
        problems.append("there are too few distinct draws to estimate the log evidence.")
    return _Result(found, problems + sampling_problems(found["summary"], draws.records))


def _sampler(settings: Settings) -> Sampler:
    if settings.method == "gibbs":
        from tinbergen.inference.samplers.gibbs import GIBBS

        return GIBBS
    return nuts_sampler(settings.target_accept) if settings.method == "nuts" else METROPOLIS


def _rival_peaks(density: Density, optimum: Optimum, consequence: str) -> list[str]:
    """A warning, if another peak is high enough to matter."""
    if not optimum.rivals or (drop := optimum.value - optimum.rivals[0].value) > 5:
        return []
    rival = optimum.rivals[0].position
    index = np.argmax(np.abs(rival - optimum.parameters) / np.sqrt(np.diag(optimum.covariance)))
    return [
        f"there is a second peak only {drop:.2f} log points lower, where {density.names[index]} is "
        f"{rival[index]:.4g} and not {optimum.parameters[index]:.4g}. {consequence}"
    ]


def _check_target(target: Target, method: str) -> None:
    if not target.priors:
        raise TinbergenError(
            f"the model '{target.model.name}' has no parameter to estimate",
            "Add an estimated_params block, or give priors with --prior or `priors=`.",
        )
    flat = [name for name, prior in target.priors.items() if not prior.is_proper]
    if flat and method != "ml":
        raise TinbergenError(
            f"the method '{method}' needs a prior for {', '.join(flat)}",
            "Give each a prior, or use the method 'ml'.",
        )
    if method == "gibbs" and not target.axes.dims:
        raise TinbergenError("the method 'gibbs' is for a DSGE-VAR", "Use 'nuts' or 'metropolis'.")
    if method == "gibbs" and target.settings.get("lambda") == "inf":
        raise TinbergenError(
            "with an infinite lambda the VAR is the model's own, so 'gibbs' has nothing to draw",
            "Use 'nuts'.",
        )
    reserved = {"chain", "draw", *target.axes.dims, *target.axes.coords}
    if taken := sorted(reserved.intersection(target.priors)):
        raise TinbergenError(
            f"a run uses the name '{taken[0]}' for something else", "Rename that parameter."
        )
