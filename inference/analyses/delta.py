"""The delta method: ``se(f) = sqrt(G V G')``, with ``G`` the exact derivative of ``f``."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, Float
from scipy.special import ndtri

from tinbergen.base.errors import Place, TinbergenError, check_choice, suggest, warn
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.states import infer_paths, named_paths, require_valid
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.store import Run, run_method
from tinbergen.models.model import Model

Covariance = Literal["sandwich", "hessian"]
States = Literal["filtered", "smoothed"]


class Uncertainty(NamedTuple):
    """An estimate and its covariance.

    Attributes:
        basis: What they are, in words.
    """

    parameters: dict[str, float]
    covariance: Float[np.ndarray, "parameter parameter"]
    basis: str

    def standard_errors(self, derivatives: Mapping[str, Any]) -> np.ndarray:
        """Those of a function, given its derivative with respect to each parameter."""
        gradient = np.stack([derivatives[name] for name in self.parameters], axis=-1)
        gradient = np.where(np.diag(self.covariance) == 0, 0.0, gradient)  # held at a bound
        variance = np.sum(gradient @ self.covariance * gradient, axis=-1)
        return np.sqrt(np.maximum(variance, 0.0))


def uncertainty_of(draws: Draws, covariance: Covariance) -> Uncertainty:
    """An ML estimate with the chosen covariance; for a Bayesian run, the posterior's own.

    Args:
        draws: All those of a run of the model itself.

    Raises:
        TinbergenError: If there is no covariance. A parameter at a bound is only held there.
    """
    estimate = draws.estimate
    if not draws.is_point:
        matrix = np.atleast_2d(np.cov([draws.arrays[name] for name in estimate]))
        return Uncertainty(estimate, matrix, "the posterior mean and covariance")

    optimum = draws.run["optimum"]
    if run_method(draws.run) == "ml":
        density, centre = "likelihood", "maximum likelihood"
    else:
        density, centre, covariance = "posterior", "the posterior mode", "hessian"
    matrix = optimum[f"covariance_{covariance}"].to_numpy()
    if (problem := optimum.attrs["problem"]) and np.isnan(matrix).all():
        at_fault = np.array(list(estimate))[optimum["status"].to_numpy() != "interior"]
        example = f", as in --prior '{at_fault[0]}=fixed'" if len(at_fault) else ""
        raise TinbergenError(
            f"the {density} has no regular maximum, so there are no standard errors, no band and "
            f"no test: {problem}",
            f"Estimate fewer parameters{example}, or give a run that samples the posterior.",
            Place(draws.model.name),
        )
    kind = "Hessian" if covariance == "hessian" else covariance
    if problem:
        warn(
            f"{problem}. It is held there as if it were known, so the bands count only the other "
            "parameters and may be too narrow.",
            Place(draws.model.name),
        )
    return Uncertainty(estimate, np.nan_to_num(matrix), f"{centre} with the {kind} covariance")


def critical_value(alpha: float) -> float:
    """The ``z`` that a standard normal exceeds in size with probability ``alpha``."""
    if not 0 <= alpha <= 1:
        fix = "Give a probability from 0 to 1: 0.05 gives a 95% band."
        raise TinbergenError(f"alpha is {alpha}", fix)
    return abs(float(ndtri(alpha / 2)))


def half_width(se: np.ndarray, critical: float) -> np.ndarray:
    """Of a band. At ``alpha = 0`` it has no ends, whatever the standard error."""
    if np.isfinite(critical):
        return critical * se
    return np.where(np.isnan(se), np.nan, np.inf)


def delta_method(
    function: Callable[[Mapping[str, Array], Mapping[str, Array]], Any],
    run: Run,
    data: Observations | None = None,
    *,
    states: States = "filtered",
    hold_states: bool = False,
    covariance: Covariance = "sandwich",
    alpha: float = 0.05,
    model: Model | None = None,
) -> xr.Dataset:
    """Pointwise bands for any function of the parameters and the states.

    They measure uncertainty about the parameters alone: the filter's own variance is not added.

    Args:
        function: ``function(parameters, states)``, written with ``jax.numpy``, returns a number or
            an array. Both arguments are mappings by name. ``states`` has the path of each variable
            and shock over the scored quarters, as ``estimate_states`` gives them.
        run: From ``estimate``.
        data: The data from which the states are inferred; by default the run's.
        states: Given the data up to each quarter, or given all of them.
        hold_states: Treat the states as known, and do not differentiate through them.
        covariance: Of an ML estimate. A Bayesian run uses the covariance of its posterior.
        alpha: One minus the coverage.
        model: The model of the run, if it was written in Python.

    Returns:
        ``estimate``, ``se``, ``lower`` and ``upper``, in the shape of the function's value. The
        first axis that is as long as the sample is ``date``.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(model)
        >>> run = tb.estimate(model, data, method="ml")
        >>> ratio = tb.delta_method(lambda values, states: values["nu"] / values["sigma"], run)
        >>> round(float(ratio["lower"]), 1), round(float(ratio["upper"]), 1)
        (-1.7, 3.5)
    """
    check_choice("states", states, States)
    check_choice("covariance", covariance, Covariance)
    critical = critical_value(alpha)
    if not callable(function):
        cause = f"the delta method takes a function first, not a {type(function).__name__}"
        raise TinbergenError(cause, "Call it as delta_method(function, run).")
    draws = Draws.of(run, model=model).require("the delta method", "run")
    target = draws.state_space(data, "the delta method")
    uncertainty = uncertainty_of(draws, covariance)

    def evaluate(parameters: dict[str, Array]) -> tuple[Array, tuple[Array, Array]]:
        given = lax.stop_gradient(parameters) if hold_states else parameters
        inferred = infer_paths(target, given, smoothed=states == "smoothed")
        paths = _Names("variable or shock", named_paths(target.model, inferred))
        values = _Names("parameter", target.model.complete(parameters))
        value = jnp.asarray(function(values, paths), float)
        return value, (value, inferred.status)

    # Only the states are compiled, so that another function does not compile the model again.
    differentiate = jax.jacfwd(evaluate, has_aux=True)
    derivatives, (value, status) = jax.device_get(differentiate(uncertainty.parameters))
    require_valid(target, uncertainty.parameters, status)
    se = np.where(np.isnan(value), np.nan, uncertainty.standard_errors(derivatives))
    reach = half_width(se, critical)

    dates = target.data.scored_labels
    dims = [f"dim_{axis}" for axis in range(value.ndim)]
    if len(dates) in value.shape:
        dims[value.shape.index(len(dates))] = "date"
    columns = {"estimate": value, "se": se, "lower": value - reach, "upper": value + reach}
    return xr.Dataset(
        {name: (dims, column) for name, column in columns.items()},
        {"date": dates} if "date" in dims else {},
        {"model": target.model.name, "alpha": alpha, "basis": uncertainty.basis}
        | target.model.frequency.attrs,
    )


class _Names(dict[str, Array]):
    """A dictionary that answers a mistyped name with the nearest one."""

    def __init__(self, kind: str, entries: Mapping[str, Array]) -> None:
        super().__init__(entries)
        self.kind = kind

    def __missing__(self, name: str) -> Array:
        raise TinbergenError(f"the model has no {self.kind} '{name}'", suggest(str(name), self))
