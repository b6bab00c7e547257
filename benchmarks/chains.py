"""Chains of any sampler, with compilation and warm-up kept out of the time."""

import time
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float
from numpyro.infer.util import ParamInfo

from tinbergen.inference.density import Geometry, Point, named
from tinbergen.inference.samplers.chains import (
    LONGEST_SEGMENT,
    Records,
    Sampler,
    advance_chains,
    start_chains,
)
from tinbergen.models.priors import log_prior
from tinbergen.models.targets.target import Target

CHAINS = 2
LARGEST_GAP = 4.5
"""Between two samplers' means, in Monte Carlo standard errors."""


class PlainPosterior(NamedTuple):
    """The posterior as Dynare's sampler sees it: in the model's own parameters, untransformed."""

    target: Target
    geometry: Geometry

    def potential(self, z: Float[Array, " parameter"]) -> Float[Array, ""]:
        parameters = named(self.target, self.geometry.position(z))
        value = self.target.log_likelihood(parameters) + log_prior(self.target.priors, parameters)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)


class Chains(NamedTuple):
    positions: Float[np.ndarray, "chain draw parameter"]
    records: Records
    seconds: float


def run_chains(
    sampler: Sampler, posterior: Any, centre: Point, warmup: int, segments: int
) -> Chains:
    """Chains from the geometry's centre, where the log density and its gradient are ``centre``."""
    geometry, size = posterior.geometry, len(centre.position)
    start = (np.zeros(size), -centre.value, -centre.gradient @ geometry.scale)
    starts = ParamInfo(*(np.array([part] * CHAINS) for part in start))
    keys = np.random.default_rng(0).integers(2**32, size=(CHAINS, 2), dtype=np.uint32)
    states = start_chains(sampler, posterior, keys, starts, warmup * sampler.thin(size))
    states = advance_chains(sampler, posterior, states, warmup).states
    began, pieces = time.perf_counter(), []
    for _ in range(segments):
        states, records = advance_chains(sampler, posterior, states, LONGEST_SEGMENT)
        pieces.append(records)
    seconds = time.perf_counter() - began
    records = {name: np.concatenate([each[name] for each in pieces], axis=1) for name in pieces[0]}
    return Chains(geometry.position(records.pop("z")), records, seconds)


def least_ess(summary: xr.Dataset) -> float:
    return float(summary["ess_bulk"].min())


def means_agree(one: Any, other: Any) -> str:
    """Say how far apart the means of two summaries are; raise if chance cannot explain it."""
    errors = np.hypot(np.asarray(one["mcse_mean"]), np.asarray(other["mcse_mean"]))
    gap = np.max(np.abs(np.asarray(one["mean"]) - np.asarray(other["mean"])) / errors)
    if not gap < LARGEST_GAP:
        raise AssertionError(f"the samplers' means differ by {gap:.1f} standard errors")
    return f"means within {gap:.1f} standard errors"
