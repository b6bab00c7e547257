"""Finding where a VAR's responses to the policy shock contradict the model's."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.models.model import Model
from tinbergen.models.solved import solve

APPROXIMATION = "dsge_var_infinity"
"""The law of the VAR that is closest to the model."""

_ROUNDING = 1e-8  # of the largest response
_TOO_FEW_LAGS = "That VAR only mimics the model, and may have too few lags to do so"
_NEWS = (
    "The VAR may be mistaking policy's answer to news that it does not hold for a shock, so "
    "distrust what takes the effects of policy from the VAR"
)


def flag_contrary(
    responses: xr.Dataset, model: Model, rules: Sequence[Mapping[str, Any]], laws: Collection[str]
) -> xr.Dataset:
    """Add ``contrary``, and warn of it: a median whose sign is against the model's response.

    Both are summed over the first year. Only these ``laws`` and the policy shock are looked at.
    A response of the model's that turns within the year, and so mostly cancels, has no sign.
    """
    medians = responses["median"].isel(horizon=slice(model.frequency.per_year))
    first_year = medians.sum("horizon")
    contrary = xr.zeros_like(first_year, bool)
    shock, variables = model.policy.policy_shock, responses["variable"].values
    for position, rule in enumerate(rules if shock and laws else ()):
        with suppress(TinbergenError):  # with no solution there is nothing to contradict
            paths = solve(model, rule, horizon=medians.sizes["horizon"])["irf"]
            paths = paths.sel(shock=shock, variable=variables)
            net, gross = paths.sum("horizon").to_numpy(), abs(paths).sum("horizon").to_numpy()
            signs = np.sign(net) * (np.abs(net) > np.fmax(gross / 2, _ROUNDING * gross.max()))
            cells: dict[str, Any] = {"law": list(laws), "shock": shock}
            cells |= {"rule": position} if "rule" in contrary.dims else {}
            contrary.loc[cells] = first_year.loc[cells] * signs < 0

    for law in laws if contrary.any() else ():
        flagged = first_year.where(contrary).sel(law=law, shock=shock)
        moves = [
            f"{'raises' if flagged.sel(variable=name).max() > 0 else 'lowers'} {name}"
            for name in variables
            if flagged.sel(variable=name).notnull().any()
        ]
        if moves:
            warn(
                f"under {law} the policy shock {shock} {' and '.join(moves)} over the first year"
                f"{', for some rules' * (len(rules) > 1)}, and the model says the opposite. "
                f"{_TOO_FEW_LAGS if law == APPROXIMATION else _NEWS}"
            )
    return responses.assign(contrary=contrary)
