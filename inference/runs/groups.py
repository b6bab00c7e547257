"""The groups of a run, built from what the optimiser and the samplers found."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from tinbergen.base.progress import progress
from tinbergen.inference.density import ChainDraws, Density, Records, named, one_by_one
from tinbergen.inference.mode import Maximum
from tinbergen.inference.settings import Settings
from tinbergen.models.priors import log_densities_by_draw
from tinbergen.models.targets.target import Target
from tinbergen.numerics.kernels.batching import compile_chunks, map_chunks
from tinbergen.numerics.minimise import Point

Groups = dict[str, xr.Dataset]


class PriorDraws(NamedTuple):
    """Draws from the priors, with the density at each."""

    points: list[Point]

    @property
    def parameters(self) -> Float[np.ndarray, "draw parameter"]:
        return np.array([point.position for point in self.points])

    @property
    def valid(self) -> np.ndarray:
        return np.array([point.is_valid for point in self.points])


def draw_from_prior(density: Density, settings: Settings) -> PriorDraws:
    """Independent draws, valid or not; none if a prior is flat."""
    priors = density.target.priors.values()
    if not all(prior.is_proper for prior in priors):
        return PriorDraws([])
    rng = settings.generator("prior")
    draws = np.column_stack([prior.sample(rng, settings.prior_draws) for prior in priors])
    with progress("Compiling the model and trying draws from the prior", len(draws)) as advance:
        return PriorDraws(one_by_one(density(draws, advance)))


def prior_groups(target: Target, prior: PriorDraws) -> Groups:
    return {
        "prior": _by_draw(_split(target, prior.parameters[None])),
        "sample_stats_prior": _by_draw({"valid": prior.valid[None]}),
    }


def evidence_group(optimum: Maximum, prior: PriorDraws, sampled: Mapping[str, float]) -> xr.Dataset:
    """The evidence of a run with ``sampled`` estimates is the best of them; else Laplace's."""
    estimates = {**sampled, "laplace": optimum.laplace}
    estimator = _best_estimator(sampled) if sampled else "laplace"
    values = {
        "log_evidence": estimates[estimator],
        **estimates,
        "prior_valid_share": prior.valid.mean(),
    }
    return xr.Dataset(values, attrs={"estimator": estimator})


def _best_estimator(sampled: Mapping[str, float]) -> str:
    """Bridge sampling, unless tempering gave an estimate that is more precise or contradicts it."""
    if "smc" not in sampled:
        return "bridge"
    is_better = sampled["bridge_se"] < sampled["smc_se"] and not estimates_disagree(sampled)
    return "bridge" if is_better else "smc"


def estimates_disagree(sampled: Mapping[str, float]) -> bool:
    """By more than their errors explain, of which that from the groups is itself uncertain."""
    error = np.hypot(sampled["bridge_se"], sampled["smc_se"])
    return bool(abs(sampled["bridge"] - sampled["smc"]) > 4 * error + 0.1)


def optimum_group(
    target: Target, optimum: Maximum, scores: Float[np.ndarray, "quarter parameter"] | None = None
) -> xr.Dataset:
    """The estimate with its covariance ``V`` from the Hessian, and given scores ``S``, ``V S'S V``.

    The scores are centred. At the maximum of the likelihood they sum to zero already; at a mode
    they balance the prior's gradient, which is no part of their variance.
    """
    covariances = {"hessian": optimum.covariance}
    if scores is not None:
        free = np.isfinite(np.diag(optimum.covariance))
        influence = (scores - scores.mean(axis=0))[:, free] @ optimum.covariance[free]
        influence[:, ~free] = np.nan
        covariances["sandwich"] = influence.T @ influence
    group = xr.Dataset(
        {
            "estimate": ("parameter", optimum.parameters),
            "status": ("parameter", optimum.statuses),
            "log_density": optimum.value,
            "log_density_by_start": ("start", optimum.by_start),
        },
        coords={"parameter": list(target.priors), "other_parameter": list(target.priors)},
        attrs={"problem": "; ".join(optimum.problems)},
    )
    for kind, covariance in covariances.items():
        group[f"se_{kind}"] = ("parameter", np.sqrt(np.diag(covariance)))
        group[f"covariance_{kind}"] = (("parameter", "other_parameter"), covariance)
    return group


@jax.jit
def _directional_scores(target: Target, vector: Array, direction: Array) -> tuple[Array, Array]:
    """Each quarter's log density, and its derivative along ``direction``."""
    return jax.jvp(partial(_pointwise, target), (vector,), (direction,))


def compile_scores(target: Target) -> None:
    """Compile what ``point_groups`` will run."""
    _directional_scores(target, *np.zeros((2, len(target.priors))))


def point_groups(target: Target, optimum: Maximum) -> Groups:
    """A mode or ML estimate as one draw, with covariances from the exact score of each quarter."""
    estimate = optimum.parameters
    passes = [_directional_scores(target, estimate, row) for row in np.eye(len(estimate))]
    pointwise, scores = (np.array(part) for part in zip(*passes, strict=True))
    return {
        "posterior": _by_draw(_split(target, estimate[None, None])),
        "log_likelihood": _pointwise_group(target, pointwise[:1, None]),
        "optimum": optimum_group(target, optimum, scores.T),
    }


def _pointwise(target: Target, vector: Array) -> Array:
    return target.pointwise(named(target, vector))


def _unknowns(target: Target, draw: tuple[Array, Array]) -> dict[str, Array]:
    key, vector = draw
    return target.conditional_draw(key, named(target, vector))


def compile_pointwise(target: Target, draws: int) -> None:
    """Compile what ``sampled_groups`` will run on so many draws."""
    compile_chunks(_pointwise, target, _start(target), draws)


def compile_unknowns(target: Target, draws: int) -> None:
    """The same for the unknowns that were integrated out, if there are any."""
    if target.axes.dims:
        compile_chunks(_unknowns, target, (np.zeros(2, np.uint32), _start(target)), draws)


def _start(target: Target) -> np.ndarray:
    return np.array([target.start[name] for name in target.priors], float)


def sampled_groups(
    target: Target, parameters: ChainDraws, records: Records, settings: Settings
) -> Groups:
    """The draws, with the unknowns that were integrated out, and each quarter's density."""
    shape = parameters.shape[:2]
    flat = parameters.reshape(-1, parameters.shape[-1])
    dims, coords = target.axes
    unknowns = {name: values for name, values in records.items() if name in dims}
    if len(unknowns) < len(dims):  # the sampler has not drawn them itself
        with progress("Drawing the other unknowns", len(flat)) as advance:
            batch = (settings.keys(len(flat), "unknowns"), flat)
            drawn = map_chunks(_unknowns, target, batch, once=True, on_progress=advance)
        unknowns = {name: x.reshape(*shape, *x.shape[1:]) for name, x in drawn.items()}
    with progress(f"Scoring each {target.data.frequency.period}", len(flat)) as advance:
        pointwise = map_chunks(_pointwise, target, flat, once=True, on_progress=advance)
    posterior = _by_draw(_split(target, parameters) | unknowns, dims)
    statistics = _by_draw({name: values for name, values in records.items() if name not in dims})
    return {
        "posterior": posterior.assign_coords({k: list(v) for k, v in coords.items()}),
        "sample_stats": statistics,
        "log_prior": log_prior_group(target, parameters),
        "log_likelihood": _pointwise_group(target, pointwise.reshape(*shape, -1)),
    }


def log_prior_group(target: Target, parameters: ChainDraws) -> xr.Dataset:
    """Each prior's log density. Missing values have none: theirs cancels against the likelihood."""
    flat = parameters.reshape(-1, parameters.shape[-1])
    densities = log_densities_by_draw(tuple(target.priors.values()), flat)
    terms = _split(target, np.asarray(densities).reshape(parameters.shape))
    return _by_draw({name: x for name, x in terms.items() if name not in target.missing})


def _split(target: Target, parameters: ChainDraws) -> dict[str, np.ndarray]:
    return dict(named(target, np.moveaxis(parameters, -1, 0)))


def _pointwise_group(target: Target, values: Float[np.ndarray, "chain draw date"]) -> xr.Dataset:
    group = _by_draw({"observables": values}, {"observables": ("date",)})
    return group.assign_coords(date=target.data.scored_labels)


def _by_draw(
    arrays: Mapping[str, np.ndarray], dims: Mapping[str, tuple[str, ...]] | None = None
) -> xr.Dataset:
    """A group by chain and draw. ``dims`` names the further axes of the arrays that have any."""
    chains, draws = next(iter(arrays.values())).shape[:2]
    group = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
    for name, array in arrays.items():
        further = dims.get(name, ()) if dims else ()
        group[name] = (("chain", "draw", *further), array)
    return group
