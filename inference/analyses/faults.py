"""Freeing a model's shocks, and reading from their estimated VAR which equation is at fault."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.inference.analyses.solutions import DRAWS, QUANTILES
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.store import Run, warn_if_unconverged
from tinbergen.models.declarations import declared, for_estimation
from tinbergen.models.free_shocks import TIGHTNESS, ShockVar
from tinbergen.models.model import Model


def free_shocks(model: Model, lags: int = 2) -> Model:
    """The model with a VAR in place of its innovations, the policy shock's aside.

    Agents know that VAR, and policy does not change it. Its coefficients and correlations have a
    prior that shrinks them to zero, by an amount that is estimated. The result is an ordinary
    model. Beside the model's own run, its run gives ``rule_losses`` the scenario ``free_shocks``.

    Args:
        model: With priors, and with its ``policy_shock`` declared.
        lags: The lags of the shocks' VAR. With m free shocks it has ``lags * m^2`` coefficients.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> free = tb.free_shocks(model, lags=1)
        >>> len(model.priors), len(free.priors)
        (7, 13)
    """
    if not isinstance(model, Model):
        cause = f"only a model's shocks can be freed, not those of a {type(model).__name__}"
        raise TinbergenError(cause, "Pass what load_model returns.")
    return declared(for_estimation(model), f"free_shocks = {lags}")


def shock_faults(run: Run, *, draws: int = DRAWS, model: Model | None = None) -> xr.Dataset:
    """How far each shock is from the white noise that the model takes it for.

    An innovation that the past predicts stands for something which its equations leave out.

    Args:
        run: The run of what ``free_shocks`` returned.
        draws: The most draws to use, evenly spaced.
        model: Needed if the model was written in Python.

    Returns:
        By ``quantile`` over the draws: the ``predictable`` share of each ``shock``'s variance; its
        ``coefficient`` on each ``lag`` of each ``other`` shock, in standard deviations; its
        innovation's ``correlation`` with theirs, beyond any that the model gives them; and the
        prior's ``tightness``. The coordinate ``equations`` says where each shock enters.

    Example:
        >>> free = tb.free_shocks(tb.load_model("three_equation"), lags=1)
        >>> run = tb.estimate(free, tb.load_data(free), method="mode")
        >>> predictable = tb.shock_faults(run)["predictable"].sel(quantile=0.5)
        >>> predictable.round(2).to_series().to_dict()
        {'e_g': 0.24, 'e_u': 0.8}
    """
    points = Draws.of(run, model=model, count=draws).require("this", "run")
    if (var := ShockVar.of(points.model)) is None:
        fix = "Estimate the model with `tinbergen freeshocks MODEL --out FILE`."
        raise TinbergenError("this run's shocks are not free", fix, Place(points.model.name))
    warn_if_unconverged(points.run)

    vectors = np.column_stack([points.arrays[name] for name in var.parameters])
    companions, mixings = map(np.array, zip(*(var.matrices(x, np) for x in vectors), strict=True))
    size = len(var.shocks)
    by_draw = {
        "predictable": (("shock",), list(map(_predictable, companions, mixings))),
        "coefficient": (
            ("shock", "lag", "other"),
            companions[:, :size].reshape(-1, size, var.lags, size),
        ),
        "correlation": (("shock", "other"), mixings @ mixings.mT),
        "tightness": ((), points.arrays[TIGHTNESS]),
    }
    return xr.Dataset(
        {
            name: (("quantile", *dims), np.quantile(values, QUANTILES, axis=0))
            for name, (dims, values) in by_draw.items()
        },
        {
            "quantile": list(QUANTILES),
            "shock": list(var.shocks),
            "other": list(var.shocks),
            "lag": np.arange(1, var.lags + 1),
            "equations": ("shock", ["; ".join(names) for names in _entered(points.model, var)]),
        },
        {"model": points.model.name, "over": points.over},
    )


def _predictable(
    companion: Float[np.ndarray, "state state"], mixing: Float[np.ndarray, "shock shock"]
) -> Float[np.ndarray, " shock"]:
    """One less the innovation's share in each shock's variance. The innovation's own is one."""
    from scipy.linalg import solve_discrete_lyapunov

    impact = np.eye(len(companion), len(mixing)) @ mixing
    variances = np.diagonal(solve_discrete_lyapunov(companion, impact @ impact.T))
    return 1 - 1 / variances[: len(mixing)]


def _entered(model: Model, var: ShockVar) -> list[list[str]]:
    """The equations that each shock enters, itself or by way of an exogenous process."""
    equations = model.equations.before_discretion or model.equations
    own_rows = len(equations.names) - len(var.variables)
    incidence = equations.incidence
    holds = (incidence.lagged | incidence.current | incidence.led)[:own_rows]
    starts = np.eye(holds.shape[1], dtype=bool)[model.positions(tuple(var.variables))]

    # A process is an equation without leads, in which all variables but one are exogenous.
    exogenous, is_process = starts.any(axis=0), np.zeros(own_rows, bool)
    reached = starts[: len(var.shocks)]
    while True:
        others = holds & ~exogenous
        new = (others.sum(axis=1) == 1) & ~incidence.led[:own_rows].any(axis=1)
        if not new.any():
            break
        reached = reached | (reached @ holds[new].T) @ others[new]
        exogenous, is_process = exogenous | others[new].any(axis=0), is_process | new

    names = np.array(equations.names[:own_rows])
    touched = reached @ holds.T
    return [names[row & ~is_process].tolist() or names[row].tolist() for row in touched]
