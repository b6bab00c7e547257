"""The rate that minimises the expected loss over the posterior, or over the prior.

At given parameters the loss is ``w (r - h)^2`` plus terms free of the rate ``r``, so the decision
is ``E[w h] / E[w]``: equations 17 and 18 of Gelain and Manganelli (2020). The states, the optimal
rate ``h`` and the curvature ``w`` are all computed again for each draw.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, TinbergenError, check_choice, require_memory, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.draws import Batch, Draws, require_draws
from tinbergen.inference.runs.store import Run
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.judgment.rate import RateProblem, Reading, optimal_rates
from tinbergen.policy.risk import monte_carlo_error

_LEAST_EFFECTIVE_SHARE = 0.1
_COPIES = 6  # of the draws' rates, while they are weighted and sorted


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

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> decision = tb.bayesian_decision(run)["decision"]
        >>> round(float(decision.sel(date="2007Q3")))  # per cent a year
        4
    """
    check_choice("reading", reading, Reading)
    posterior = Draws.of(run, model=model, count=draws).require("a Bayesian decision", "posterior")
    problem = RateProblem.of(posterior.state_space(data, "a Bayesian decision"))
    _require_room(problem, len(posterior))
    return _decision(problem, posterior, reading)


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

    The draws are a Latin hypercube of each prior's quantiles, which leaves out ``1 / (2 draws)`` of
    each tail. Otherwise one chance draw from a tail, with a huge curvature, could decide alone.

    Args:
        source: A model with a proper prior for each estimated parameter, or a run of it.
        data: By default the run's, or the model's bundled series. They give only the states.
        reading: "live" uses filtered states, and "paper" smoothed ones.
        draws: The number of draws.
        seed: Decides which quantiles of the priors meet in a draw.
        model: The model of a run, if it was written in Python.

    Returns:
        The same results as ``bayesian_decision``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> decision = tb.prior_decision(model, draws=400)["decision"]
        >>> round(float(decision.sel(date="2007Q3")))  # per cent a year
        -2
    """
    check_choice("reading", reading, Reading)
    require_draws(draws)
    given = Draws.of(source, model=model)
    problem = RateProblem.of(given.state_space(data, "a check on the priors"))
    _require_room(problem, draws)
    return _decision(problem, given.from_prior(draws, seed, stratified=True), reading)


def _require_room(problem: RateProblem, draws: int) -> None:
    size = 8 * _COPIES * int(draws) * len(problem.target.data.scored_labels)
    require_memory(size, f"the optimal rates of {draws:,} draws", "Ask for fewer draws.")


def _decision(problem: RateProblem, draws: Draws, reading: Reading) -> xr.Dataset:
    """``E[w h] / E[w]`` over the draws that give an optimal rate."""
    data, place = problem.target.data, Place(problem.target.model.name)
    label = f"Finding the optimal rates of {draws.over} draws"
    batch = draws.map(_at_draw, problem, label=label, smoothed=reading == "paper")
    _report_failures(batch, draws.over, place)

    kept = batch.kept()
    rates = kept.rate.T
    weights = kept.curvature / kept.curvature.mean()
    decision = np.mean(weights * rates, axis=1)
    effective = len(weights) / np.mean(weights**2)  # Kish's effective sample size
    if effective < _LEAST_EFFECTIVE_SHARE * len(weights):
        warn(
            f"a few {draws.over} draws carry most of the curvature, leaving {effective:.0f} "
            "effective draws: the expected loss may be infinite, and then more draws will not "
            "settle the decision. Compare it with the plain mean.",
            place,
        )

    lower, upper = batch.bands((0.05, 0.95)).rate
    columns = {
        "observed": problem.scale.observed(data),
        "decision": decision,
        "mc_se": monte_carlo_error(weights * (rates - decision[:, None])),
        "mean": rates.mean(axis=1),
        "q05": lower,
        "q95": upper,
    }
    counts = batch.counts()
    result = xr.Dataset(
        {name: ("date", column) for name, column in columns.items()},
        {"date": data.scored_labels, "status": [status.label for status in counts]},
        {**problem.attributes(reading), "distribution": draws.over},
    )
    return result.assign(count=("status", list(counts.values())), effective_draws=effective)


class _WeightedRates(NamedTuple):
    rate: Float[Array, " quarter"]
    curvature: Float[Array, ""]
    status: Int[Array, ""]


def _at_draw(
    problem: RateProblem, parameters: Parameters, *, smoothed: bool, effort: Effort
) -> _WeightedRates:
    """One draw's rates and weight, with the first thing that went wrong."""
    found = optimal_rates(problem, parameters, smoothed=smoothed, effort=effort)
    rate, curvature, inference, policy = found
    finite = jnp.isfinite(rate).all() & jnp.isfinite(curvature)
    status = jnp.select(
        [inference != Status.OK, policy != Status.OK, ~finite, curvature <= 0],
        [inference, policy, int(Status.NOT_FINITE), int(Status.UNDECIDED)],
        int(Status.OK),
    )
    return _WeightedRates(rate, curvature, status)


def _report_failures(batch: Batch[_WeightedRates], over: str, place: Place) -> None:
    """Warn of the draws that are left out, or raise if that is all of them."""
    failures = batch.counts()
    del failures[Status.OK]
    if not failures:
        return
    ((commonest, _),) = failures.most_common(1)
    cause = f"{failures.total():,} of {len(batch):,} {over} draws give no optimal rate"
    if not batch.ok.any():
        raise TinbergenError(f"{cause}: {commonest.cause}", commonest.fix, place)
    warn(f"{cause} and are left out, most because {commonest.cause}", place)
