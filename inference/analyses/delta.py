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

from tinbergen.base.errors import Place, TinbergenError, check_choice, suggest
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses.states import (
    central_values,
    infer_paths,
    named_paths,
    require_valid,
    state_space_of,
)
from tinbergen.inference.runs.store import Run, check_run, run_draws, run_parameters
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

    def standard_errors(self, slopes: Mapping[str, Any]) -> np.ndarray:
        """Those of a function, given its derivative with respect to each parameter."""
        gradient = np.stack([slopes[name] for name in self.parameters], axis=-1)
        return np.sqrt(np.maximum(np.sum(gradient @ self.covariance * gradient, axis=-1), 0.0))


def run_uncertainty(run: Run, covariance: Covariance) -> Uncertainty:
    """An ML estimate with the chosen covariance; for a Bayesian run, the posterior's own.

    Raises:
        TinbergenError: If the maximum is not regular, so that there is no covariance.
    """
    method, optimum, names = run.attrs["method"], run["optimum"], run_parameters(run)
    if method not in ("ml", "mode"):
        draws = run_draws(run)
        matrix = np.atleast_2d(np.cov([draws[name] for name in names]))
        return Uncertainty(central_values(run), matrix, "the posterior mean and covariance")
    if problem := optimum.attrs["problem"]:
        at_fault = np.array(names)[optimum["status"].to_numpy() != "interior"]
        held = f", as in --prior '{at_fault[0]}=fixed'" if len(at_fault) else ""
        raise TinbergenError(
            f"the {'likelihood' if method == 'ml' else 'posterior'} has no regular maximum, so "
            f"there are no standard errors, no band and no test: {problem}",
            f"Estimate fewer parameters{held}, or give a run that samples the posterior.",
            Place(run.attrs["model_name"]),
        )
    kind = covariance if method == "ml" else "hessian"
    centre = "maximum likelihood" if method == "ml" else "the posterior mode"
    basis = f"{centre} with the {'Hessian' if kind == 'hessian' else kind} covariance"
    return Uncertainty(central_values(run), optimum[f"covariance_{kind}"].to_numpy(), basis)


def critical_value(alpha: float) -> float:
    """The ``z`` that a standard normal exceeds in size with probability ``alpha``."""
    if not 0 <= alpha <= 1:
        fix = "Give a probability from 0 to 1: 0.05 gives a 95% band."
        raise TinbergenError(f"alpha is {alpha}", fix)
    return abs(float(ndtri(alpha / 2)))


def half_width(se: np.ndarray, critical: float) -> np.ndarray:
    """Of a band. At ``alpha = 0`` it has no ends, whatever the standard error."""
    return critical * se if np.isfinite(critical) else np.where(np.isnan(se), np.nan, np.inf)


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
    """
    check_choice("states", states, States)
    check_choice("covariance", covariance, Covariance)
    critical = critical_value(alpha)
    check_run(run)
    target = state_space_of(run, data, model)
    uncertainty = run_uncertainty(run, covariance)

    def evaluate(parameters: dict[str, Array]) -> tuple[Array, tuple[Array, Array]]:
        given = lax.stop_gradient(parameters) if hold_states else parameters
        inferred = infer_paths(target, given, smoothed=states == "smoothed")
        paths = _Names("variable or shock", named_paths(target.model, inferred))
        values = _Names("parameter", target.model.complete(parameters))
        value = jnp.asarray(function(values, paths), float)
        return value, (value, inferred.status)

    # Only the states are compiled, so that another function does not compile the model again.
    differentiate = jax.jacfwd(evaluate, has_aux=True)
    slopes, (value, status) = jax.device_get(differentiate(uncertainty.parameters))
    require_valid(target, uncertainty.parameters, status)
    se = np.where(np.isnan(value), np.nan, uncertainty.standard_errors(slopes))
    reach, dates = half_width(se, critical), target.data.scored_labels
    dims = [f"dim_{axis}" for axis in range(value.ndim)]
    if len(dates) in value.shape:
        dims[value.shape.index(len(dates))] = "date"
    columns = {"estimate": value, "se": se, "lower": value - reach, "upper": value + reach}
    return xr.Dataset(
        {name: (dims, column) for name, column in columns.items()},
        {"date": dates} if "date" in dims else {},
        {"model": target.model.name, "alpha": alpha, "basis": uncertainty.basis},
    )


class _Names(dict[str, Array]):
    """A dictionary that answers a mistyped name with the nearest one."""

    def __init__(self, kind: str, entries: Mapping[str, Array]) -> None:
        super().__init__(entries)
        self.kind = kind

    def __missing__(self, name: str) -> Array:
        raise TinbergenError(f"the model has no {self.kind} '{name}'", suggest(str(name), self))
