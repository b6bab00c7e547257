"""Summaries of draws, and warnings about them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tinbergen.inference.density import ChainDraws, Records
from tinbergen.inference.runs.store import NOT_CONVERGED, TOO_FEW_DRAWS
from tinbergen.inference.samplers.mixing import effective_size, r_hat

MOST_R_HAT = 1.01
LEAST_ESS = 400
_AT_THE_EDGE = 0.5  # the share of trajectories at which the boundary explains poor mixing


def has_converged(draws: ChainDraws) -> bool:
    """Whether R-hat and the bulk ESS pass for every parameter."""
    return bool((r_hat(draws) < MOST_R_HAT).all() and (effective_size(draws) > LEAST_ESS).all())


def summarise(draws: ChainDraws, names: Sequence[str]) -> xr.Dataset:
    """The ``summary`` group of a run."""
    flat = draws.reshape(-1, len(names))
    sd = flat.std(axis=0, ddof=1)
    columns = {
        "mean": flat.mean(axis=0),
        "sd": sd,
        "q05": np.quantile(flat, 0.05, axis=0),
        "q95": np.quantile(flat, 0.95, axis=0),
        "mcse_mean": sd / np.sqrt(effective_size(draws, "mean")),
        "ess_bulk": effective_size(draws),
        "ess_tail": effective_size(draws, "tail"),
        "r_hat": r_hat(draws),
    }
    return xr.Dataset(
        {name: ("parameter", values) for name, values in columns.items()},
        coords={"parameter": list(names)},
    )


def sampling_problems(summary: xr.Dataset, statistics: Records) -> list[str]:
    """What the user must know before trusting these draws."""
    problems = []
    r_hats, sizes = summary["r_hat"].to_series(), summary["ess_bulk"].to_series()
    # The comparisons are negated so that NaN fails them.
    if unmixed := _worst(r_hats[~(r_hats < MOST_R_HAT)], ".3f", lowest_first=False):
        problems.append(
            f"{NOT_CONVERGED}: R-hat is not under {MOST_R_HAT} for {unmixed}. "
            "Do not rely on these results; ask for more draws and a longer warm-up."
        )
    if scarce := _worst(sizes[~(sizes > LEAST_ESS)], ".0f", lowest_first=True):
        problems.append(
            f"{TOO_FEW_DRAWS}: the bulk ESS is not over {LEAST_ESS} for {scarce}. "
            "Ask for more draws."
        )
    if "diverging" not in statistics:
        return problems
    total = statistics["diverging"].size
    if "hit_boundary" not in statistics:
        if diverged := statistics["diverging"].sum():
            problems.append(
                f"{diverged} of {total} trajectories DIVERGED or left the region in which the "
                "model has a likelihood. This kernel cannot say which; the method 'nuts' does."
            )
        return problems
    if diverged := statistics["diverging"].sum():
        problems.append(
            f"{diverged} of {total} trajectories DIVERGED numerically, so the draws may miss a "
            "narrow part of the posterior. Raise target_accept to 0.98, and see if results change."
        )
    if (unmixed or scarce) and (share := statistics["hit_boundary"].mean()) > _AT_THE_EDGE:
        problems.append(
            f"{share:.0%} of the trajectories reached the edge of the region in which the model "
            "has a unique stable solution and a likelihood. The posterior piles up there, so the "
            "chains move slowly. Most often the data push the rule's response to inflation down "
            "to one. If so, give it a prior that stays clear of that, such as "
            "--prior 'NAME=gamma(1.5, 0.25, start=1)'."
        )
    if (longest := statistics["reached_max_treedepth"].sum()) > total / 100:
        problems.append(
            f"{longest} of {total} trajectories reached the greatest length, which makes sampling "
            "slow. Look for parameters that the data determine only in combination."
        )
    return problems


def _worst(failing: pd.Series, style: str, *, lowest_first: bool) -> str:
    """The failing parameters with their values, the worst first."""
    ranked = failing.sort_values(ascending=lowest_first, na_position="first")
    listed = ", ".join(f"{name} ({value:{style}})" for name, value in ranked.head(5).items())
    return f"{listed} and {len(ranked) - 5} more" if len(ranked) > 5 else listed
