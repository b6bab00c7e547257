"""The rate that minimises the expected loss over the posterior, or over the prior.

At given parameters the loss is ``w (r - h)^2`` plus terms free of the rate ``r``, so the decision
is ``E[w h] / E[w]``: equations 17 and 18 of Gelain and Manganelli (2020). The states, the optimal
rate ``h`` and the curvature ``w`` are all computed again for each draw.
"""

from functools import partial

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, check_choice, warn
from tinbergen.base.progress import progress
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.states import state_space_of
from tinbergen.inference.runs.store import POINT_METHODS, Run, check_run, run_draws
from tinbergen.models.model import Model
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.status import Status
from tinbergen.policy.judgment.rate import OptimalRates, RateProblem, Reading, optimal_rates
from tinbergen.policy.risk import monte_carlo_error

_RATES = {
    "live": partial(optimal_rates, smoothed=False),
    "paper": partial(optimal_rates, smoothed=True),
}
_LEAST_EFFECTIVE_SHARE = 0.1


def bayesian_decision(
    run: Run,
    data: Observations | None = None,
    *,
    reading: Reading = "live",
    draws: int = 1000,
    model: Model | None = None,
) -> xr.Dataset:
    """Each quarter's rate that minimises the loss expected under the posterior.

    Args:
        run: One that sampled the posterior.
        data: The data from which the states are inferred; by default the run's.
        reading: "live" uses filtered states, and "paper" smoothed ones.
        draws: The most draws to use.
        model: The model of the run, if it was written in Python.

    Returns:
        By ``date``, in ``attrs["units"]``: the ``observed`` rate; the ``decision`` and its Monte
        Carlo error ``mc_se``; and the plain ``mean``, ``q05`` and ``q95`` of the draws' optimal
        rates. ``count`` gives the draws of each ``status``, of which only "ok" are used, and
        ``effective_draws`` what is left of them after weighting.
    """
    check_choice("reading", reading, Reading)
    require_posterior(run)
    problem = RateProblem.of(state_space_of(run, data, model))
    return _decision(problem, run_draws(run, draws), reading, "posterior")


def require_posterior(source: Model | Run) -> None:
    """Raise unless this is a run with posterior draws."""
    if not isinstance(source, Model):
        check_run(source)
    if isinstance(source, Model) or source.attrs["method"] in POINT_METHODS:
        raise TinbergenError(
            "a Bayesian decision needs posterior draws",
            "Give a run of the method 'nuts' or 'metropolis', as `tinbergen estimate --out` saves.",
        )


def prior_decision(
    source: Model | Run,
    data: Observations | None = None,
    *,
    reading: Reading = "live",
    draws: int = 4000,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """The rates that the priors imply: a check on them in units that a policymaker knows.

    The data enter only through the states. The arguments and the result are as for
    ``bayesian_decision``, except that a model will do, and nothing is estimated.

    The draws are a Latin hypercube of each prior's quantiles, which leaves out ``1 / (2 draws)`` of
    each tail. Otherwise one chance draw from a tail, with a huge curvature, could decide alone.
    """
    check_choice("reading", reading, Reading)
    if draws < 1:
        raise TinbergenError(f"the number of draws must be at least 1, not {draws}")
    target = state_space_of(source, data, model)
    flat = [name for name, prior in target.priors.items() if not prior.is_proper]
    if flat or not target.priors:
        raise TinbergenError(
            f"there is no prior for {', '.join(flat) or 'any parameter'}",
            "Give priors in an estimated_params block, with --prior or with `priors=`.",
            Place(target.model.name),
        )
    if seed < 0:
        raise TinbergenError(f"the seed is {seed}", "Give a whole number from 0 on.")
    generator, levels = np.random.default_rng(seed), (np.arange(draws) + 0.5) / draws
    sampled = {name: generator.permutation(p.quantile(levels)) for name, p in target.priors.items()}
    return _decision(RateProblem.of(target), sampled, reading, "prior")


def _decision(
    problem: RateProblem, draws: dict[str, np.ndarray], reading: Reading, over: str
) -> xr.Dataset:
    total, data = len(next(iter(draws.values()))), problem.target.data
    with progress(f"Finding the optimal rates of {over} draws", total) as advance:
        found = map_chunks(_RATES[reading], problem, draws, on_progress=advance)
    status = _statuses(found)
    counts = {
        Status(k).label: n for k, n in zip(*np.unique(status, return_counts=True), strict=True)
    }
    usable, place = status == Status.OK, Place(problem.target.model.name)
    if not usable.all():
        commonest = Status(int(np.bincount(status[~usable]).argmax()))
        cause = f"{(~usable).sum():,} of {total:,} {over} draws give no optimal rate"
        if not usable.any():
            raise TinbergenError(f"{cause}: {commonest.cause}", commonest.fix, place)
        warn(f"{cause} and are left out, most because {commonest.cause}", place)

    rates, weights = found.rate[usable].T, found.curvature[usable] / found.curvature[usable].mean()
    decision, effective = np.mean(weights * rates, axis=1), len(weights) / np.mean(weights**2)
    if effective < _LEAST_EFFECTIVE_SHARE * len(weights):
        warn(
            f"a few {over} draws carry most of the curvature, leaving {effective:.0f} effective "
            "draws: the expected loss may be infinite, and then more draws will not settle the "
            "decision. Compare it with the plain mean.",
            place,
        )
    columns = {
        "observed": problem.scale.observed(data),
        "decision": decision,
        "mc_se": monte_carlo_error(weights * (rates - decision[:, None])),
        "mean": rates.mean(axis=1),
        "q05": np.quantile(rates, 0.05, axis=1),
        "q95": np.quantile(rates, 0.95, axis=1),
    }
    result = xr.Dataset(
        {name: ("date", column) for name, column in columns.items()},
        {"date": data.scored_labels, "status": list(counts)},
        {**problem.attributes(reading), "distribution": over},
    )
    return result.assign(count=("status", list(counts.values())), effective_draws=effective)


def _statuses(found: OptimalRates) -> np.ndarray:
    """The first thing that went wrong with each draw."""
    finite = np.isfinite(found.rate).all(axis=1) & np.isfinite(found.curvature)
    return np.select(
        [found.inference != Status.OK, found.policy != Status.OK, ~finite, found.curvature <= 0],
        [found.inference, found.policy, Status.NOT_FINITE, Status.UNDECIDED],
        Status.OK,
    )
