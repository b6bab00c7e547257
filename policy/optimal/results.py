"""The equilibria as labelled arrays: at one point, or summarised over posterior draws."""

import json
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from tinbergen.base.errors import Place, require_memory, warn
from tinbergen.inference.draws import Batch
from tinbergen.models.equations import Parameters
from tinbergen.numerics.law import LawOfMotion, impulse_responses
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.equilibria import (
    EQUILIBRIA,
    RATIONAL,
    REGIMES,
    Equilibria,
    Moments,
    game_incidence,
    moments,
)
from tinbergen.policy.optimal.planner import Planner

_BAND = (0.05, 0.95)
_COPIES = 5  # of the draws' responses, while they are chosen, masked and sorted
_DIMENSIONS = {
    "variance": ("variable",),
    "loss": (),
    "unconditional_loss": (),
    "irf": ("shock", "variable", "horizon"),
    "rule": ("variable", "argument"),
    "promise_rule": ("promise", "argument"),
    "distortion_irf": ("shock", "distorted", "horizon"),
    "distortion_rule": ("distorted", "argument"),
}


class Figures(NamedTuple):
    """All that is reported of the equilibria at one parameter point."""

    moments: Moments
    laws: LawOfMotion
    responses: Float[Array, "equilibrium horizon output shock"]
    status: Int[Array, " equilibrium"]


@partial(jax.jit, static_argnames="horizon")
def figures(
    planner: Planner, parameters: Parameters | None, solved: Equilibria, horizon: int
) -> Figures:
    """The moments and impulse responses, beside the laws and statuses."""
    responses = jax.vmap(lambda law: impulse_responses(law, horizon))(solved.laws)
    return Figures(moments(planner, parameters, solved), solved.laws, responses, solved.status)


def require_room(planner: Planner, draws: int, equilibria: int, horizon: int) -> None:
    """Refuse to keep more impulse responses than fit in memory."""
    outputs = len(planner.model.equations.variables) + len(planner.distorted)
    numbers = draws * equilibria * int(horizon) * outputs * len(planner.model.shocks)
    what = f"responses for {horizon:,} periods at {draws:,} draw(s)"
    require_memory(8 * _COPIES * numbers, what, "Shorten the horizon, or use fewer draws.")


def attributes(planner: Planner) -> dict[str, str]:
    """What every result says of itself."""
    model = planner.model
    return {
        "model": model.name,
        "regime": planner.regime,
        "form": planner.form,
        "iteration": planner.iteration,
        "loss": planner.policy.loss.text,
        "labels": json.dumps(dict(model.labels)),
        "instruments": " ".join(model.policy.instruments),
        **model.frequency.attrs,
    }


def at_point(planner: Planner, point: Figures) -> xr.Dataset:
    """The result for one point, with a warning if a robust equilibrium is missing or explodes."""
    arrays, result = _named(planner, jax.tree.map(lambda leaf: np.asarray(leaf)[None], point))
    for name, dimensions in _DIMENSIONS.items():
        result[name] = (("equilibrium", *dimensions), arrays[name][0])

    undefined = result["variance"].isnull()
    explodes = (undefined > undefined[RATIONAL]).any("variable")
    if point.status[-1] != Status.OK:
        warn(
            "with the instruments held at their worst-case rule the equations do not determine "
            "the other variables, so there is no approximating equilibrium",
            Place(planner.model.name),
        )
    elif explodes.any():
        names = " and the ".join(result["equilibrium"][explodes].to_numpy())
        warn(f"the {names} equilibrium explodes at this multiplier", Place(planner.model.name))
    return _all_equilibria(result)


def over_draws(planner: Planner, draws: Figures) -> xr.Dataset:
    """Medians and bands over the draws at which each equilibrium exists, and counts by status.

    A variance or loss that is not finite counts as the largest, so that it widens the band.
    """
    arrays, result = _named(planner, draws)
    verdicts = np.asarray(draws.status, np.int8)
    batches = []
    for equilibrium, status in enumerate(verdicts.T):
        batches.append(Batch({name: x[:, equilibrium] for name, x in arrays.items()}, status))

    bands = [batch.bands((0.5, *_BAND), interpolate=False) for batch in batches]
    quantiles = jax.tree.map(lambda *by_equilibrium: np.stack(by_equilibrium), *bands)
    for name, dimensions in _DIMENSIONS.items():
        result[name] = (("equilibrium", *dimensions), quantiles[name][:, 0])
    for name, dimensions in _DIMENSIONS.items():
        result[f"{name}_band"] = (("equilibrium", "quantile", *dimensions), quantiles[name][:, 1:])

    statuses = sorted({Status.OK, Status.BREAKDOWN, *map(Status, np.unique(verdicts))})
    counts = (verdicts[..., None] == statuses).sum(axis=0)
    result["count"] = (("equilibrium", "status"), counts)
    result["draw_loss"] = (("draw", "equilibrium"), arrays["loss"])
    result["verdict"] = (("draw", "equilibrium"), verdicts)
    result = result.assign_coords(quantile=list(_BAND), status=[s.label for s in statuses])
    result = _all_equilibria(result)
    result["verdict"].attrs["flag_meanings"] = " ".join(status.label for status in Status)
    beyond = result["count"].sel(equilibrium="worst_case", status=Status.BREAKDOWN.label, drop=True)
    result["share_beyond_breakdown"] = beyond / len(verdicts)

    failures = batches[-1].counts()
    del failures[Status.OK]
    if failures:
        listed = ", ".join(f"{count} {status.label}" for status, count in failures.items())
        warn(
            f"medians and bands leave out {failures.total()} of {len(verdicts)} draws that have "
            f"no equilibrium ({listed}), and so understate the risk",
            Place(planner.model.name),
        )
    return result


def _named(planner: Planner, draws: Figures) -> tuple[dict[str, np.ndarray], xr.Dataset]:
    """Each result by draw and equilibrium, NaN where that was not found; and the coordinates."""
    model = planner.model
    variables = model.positions(model.variables)
    distortions = np.s_[len(model.equations.variables) :]
    shocks = [model.shocks.index(name) for name in planner.shocks]
    states, promises = _state_labels(planner)
    # Two helpers may hold the same lag, one for the equations and one for the loss.
    lags = list(dict.fromkeys(states.values()))
    on_lags = np.eye(len(lags))[[lags.index(label) for label in states.values()]]

    def on_arguments(lagged: Array, current: Array) -> np.ndarray:
        return np.concatenate([lagged[..., list(states)] @ on_lags, current[..., shocks]], axis=-1)

    rules = on_arguments(draws.laws.loading, draws.laws.direct)
    motion = on_arguments(draws.laws.transition, draws.laws.impact)
    responses = draws.responses[..., shocks].swapaxes(2, 4)
    chosen = {
        "variance": draws.moments.variance[..., variables],
        "loss": draws.moments.loss,
        "unconditional_loss": draws.moments.unconditional_loss,
        "irf": responses[:, :, :, variables],
        "rule": rules[:, :, variables],
        "promise_rule": motion[:, :, list(promises)],
        "distortion_irf": responses[:, :, :, distortions],
        "distortion_rule": rules[:, :, distortions],
    }
    arrays = {name: np.asarray(array) + 0.0 for name, array in chosen.items()}  # no negative zeros
    for array in arrays.values():
        array[draws.status != Status.OK] = np.nan

    coordinates = {
        "equilibrium": list(EQUILIBRIA[: draws.status.shape[1]]),
        "variable": list(model.variables),
        "shock": list(planner.shocks),
        "distorted": np.array(planner.distorted, str),
        "horizon": np.arange(responses.shape[-1]),
        "argument": np.array([*lags, *planner.shocks], str),
        "promise": np.array(list(promises.values()), str),
    }
    return arrays, xr.Dataset(coords=coordinates, attrs=attributes(planner))


def _all_equilibria(result: xr.Dataset) -> xr.Dataset:
    """Name all three equilibria. The distortions belong to the worst case alone."""
    result = result.reindex(equilibrium=list(EQUILIBRIA))
    for name, array in list(result.items()):
        if "distorted" in array.dims:
            result[name] = array.sel(equilibrium="worst_case", drop=True)
    return result


def _state_labels(planner: Planner) -> tuple[dict[int, str], dict[int, str]]:
    """By position among the states: labels of their lags, and names of the shadow prices.

    Last quarter's distortions are left out: they matter only through the shocks that hide them.
    """
    equations, incidence = planner.model.equations, game_incidence(planner)
    first_price = incidence.current.shape[1]
    states, promises = {}, {}
    for position, unknown in enumerate(REGIMES[planner.regime].plan_states(incidence)):
        if unknown >= first_price:
            promises[position] = f"promise[{equations.names[unknown - first_price]}]"
            states[position] = f"{promises[position]}(-1)"
        elif unknown < len(equations.variables):
            states[position] = equations.lagged_name(equations.variables[unknown])
    return states, promises
