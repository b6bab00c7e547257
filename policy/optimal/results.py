"""Outcomes as labelled arrays: at one point, or summarised over posterior draws."""

import re
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import EQUILIBRIA, REGIMES, game_incidence
from tinbergen.policy.optimal.outcomes import Outcomes
from tinbergen.policy.optimal.problem import PolicyProblem

BAND = (0.05, 0.95)

_CARRIED_LAG = re.compile(r"(\w+)[(\[](?:0|-(\d+))[)\]]")


def labelled(problem: PolicyProblem, outcomes: Outcomes) -> xr.Dataset:
    """Outcomes with a leading axis of draws. An equilibrium that was not found is NaN."""
    model, size = problem.model, len(problem.model.equations.variables)
    variables = model.positions(model.variables)
    shocks = [model.shocks.index(name) for name in problem.shocks]
    states, promises = _state_labels(problem)
    laws, valid = outcomes.laws, outcomes.status == Status.OK

    def on_arguments(lagged: np.ndarray, current: np.ndarray) -> np.ndarray:
        return np.concatenate([lagged[..., list(states)], current[..., shocks]], axis=-1)

    rules = on_arguments(np.asarray(laws.loading), np.asarray(laws.direct))
    motion = on_arguments(np.asarray(laws.transition), np.asarray(laws.impact))
    responses = np.asarray(outcomes.responses)[..., shocks].swapaxes(2, 4)
    arrays: dict[str, tuple[tuple[str, ...], Any]] = {
        "variance": (("variable",), outcomes.moments.variance[..., variables]),
        "loss": ((), outcomes.moments.loss),
        "unconditional_loss": ((), outcomes.moments.unconditional_loss),
        "irf": (("shock", "variable", "horizon"), responses[:, :, :, variables]),
        "rule": (("variable", "argument"), rules[:, :, variables]),
        "promise_rule": (("promise", "argument"), motion[:, :, list(promises)]),
        "distortion_irf": (("shock", "distorted", "horizon"), responses[:, :, :, size:]),
        "distortion_rule": (("distorted", "argument"), rules[:, :, size:]),
    }
    dataset = xr.Dataset(
        {name: (("draw", "equilibrium", *dims), x + 0.0) for name, (dims, x) in arrays.items()},
        {
            "equilibrium": list(EQUILIBRIA[: valid.shape[1]]),
            "variable": list(model.variables),
            "shock": list(problem.shocks),
            "distorted": np.array(problem.distorted, str),
            "horizon": np.arange(responses.shape[-1]),
            "argument": np.array([*states.values(), *problem.shocks], str),
            "promise": np.array(list(promises.values()), str),
        },
    )
    dataset = dataset.where(xr.DataArray(valid, dims=("draw", "equilibrium")))
    dataset["verdict"] = (("draw", "equilibrium"), np.asarray(outcomes.status, np.int8))
    return dataset


def at_point(draws: xr.Dataset) -> xr.Dataset:
    """The result for a single draw."""
    return _all_equilibria(draws.drop_vars("verdict").isel(draw=0))


def over_draws(draws: xr.Dataset) -> xr.Dataset:
    """Medians and bands over the draws at which each equilibrium exists, and counts by status.

    A variance or loss that is not finite counts as the largest, so that it widens the band.
    """
    verdict = draws["verdict"]
    quantiles = xr.concat(
        [_quantiles(draws.sel(equilibrium=name)) for name in draws["equilibrium"].to_numpy()],
        draws["equilibrium"],
    )
    summary = quantiles.sel(quantile=0.5, drop=True)
    for name, array in quantiles.sel(quantile=list(BAND)).items():
        summary[f"{name}_band"] = array
    counted = [s for s in Status if s in (Status.OK, Status.BREAKDOWN) or (verdict == s).any()]
    counts = xr.concat([(verdict == status).sum("draw") for status in counted], "status")
    summary["count"] = counts.assign_coords(status=[status.label for status in counted]).T
    summary["draw_loss"], summary["verdict"] = draws["loss"], verdict
    summary = _all_equilibria(summary)
    shares = summary["count"].sel(status=Status.BREAKDOWN.label, drop=True) / draws.sizes["draw"]
    summary["share_beyond_breakdown"] = shares.sel(equilibrium="worst_case", drop=True)
    summary["verdict"].attrs["flag_meanings"] = " ".join(status.label for status in Status)
    return summary


def _quantiles(draws: xr.Dataset) -> xr.Dataset:
    """For one equilibrium. Each quantile is the value at some draw, so that infinities are safe."""
    valid = draws.drop_vars("verdict").isel(draw=(draws["verdict"] == Status.OK).to_numpy())
    if not valid.sizes["draw"]:
        valid = draws.drop_vars("verdict").isel(draw=[0])
    levels, count = [BAND[0], 0.5, BAND[1]], valid.sizes["draw"]
    ranks = np.ceil(np.array(levels) * count - 1e-9).astype(int) - 1
    # NaN sorts last.
    arrays = {k: (("quantile", *x.dims[1:]), np.sort(x, axis=0)[ranks]) for k, x in valid.items()}
    return xr.Dataset(arrays, {**valid.drop_vars("equilibrium").coords, "quantile": levels})


def _all_equilibria(dataset: xr.Dataset) -> xr.Dataset:
    """Name all three equilibria. The distortions belong to the worst case alone."""
    dataset = dataset.reindex(equilibrium=list(EQUILIBRIA))
    for name in [name for name in dataset.data_vars if str(name).startswith("distortion_")]:
        dataset[name] = dataset[name].sel(equilibrium="worst_case", drop=True)
    return dataset


def _state_labels(problem: PolicyProblem) -> tuple[dict[int, str], dict[int, str]]:
    """By position among the states: labels of their lags, and names of the shadow prices.

    Last quarter's distortions are left out: they matter only through the shocks that hide them.
    """
    equations, incidence = problem.model.equations, game_incidence(problem)
    first_price = incidence.current.shape[1]
    states, promises = {}, {}
    for position, unknown in enumerate(REGIMES[problem.regime].plan_states(incidence)):
        if unknown >= first_price:
            promises[position] = f"promise[{equations.names[unknown - first_price]}]"
            states[position] = f"{promises[position]}(-1)"
        elif unknown < len(equations.variables):
            name = equations.variables[unknown]
            carried = _CARRIED_LAG.fullmatch(name)
            name, lag = (carried[1], int(carried[2] or 0)) if carried else (name, 0)
            states[position] = f"{name}(-{lag + 1})"
    return states, promises
