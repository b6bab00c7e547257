"""Whether the priors drive a posterior, by power-scaling (Kallioinen et al., 2024).

Raising the prior, or the likelihood, to a power ``a`` tightens or loosens it. The posterior that
results is the present one with the weights ``p^(a - 1)``, so nothing is sampled again.
"""

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import softmax

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.arviz import power_sensitivity
from tinbergen.inference.runs.groups import log_prior_group
from tinbergen.inference.runs.store import Run, run_draws, run_parameters, run_target
from tinbergen.models.model import Model

THRESHOLD = 0.05
"""From which a sensitivity is worth a look, as in ArviZ."""

_FLAT = 1e-9


def prior_sensitivity(run: Run, *, model: Model | None = None) -> xr.Dataset:
    """How far each parameter's posterior moves when the priors, or the data, count for more.

    Args:
        run: A sampled run.
        model: Its model, if it was written in Python.

    Returns:
        By ``parameter``: the sensitivity to the ``prior`` and to the ``likelihood``, as ArviZ's
        ``psense`` gives them; what it is ``driven_by`` ("data", "prior" or "both"); the ``shift``
        of its mean, in standard deviations and to first order, if the priors counted twice; and
        the ``strongest_prior``, the one that accounts for most of that.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> run = tb.estimate(model, tb.load_data(model), chains=2, draws=500)
        >>> driven_by = tb.prior_sensitivity(run)["driven_by"]
        >>> driven_by.sel(parameter="stderr e_r").item()
        'data'
    """
    if isinstance(run, Run) and "log_prior" in run.children:
        terms = run_draws(run, group="log_prior")
    else:  # an earlier release did not keep them
        Draws.of(run, model=model).require("prior sensitivity", "run", "posterior")
        target, every = run_target(run, model), run_draws(run)
        group = log_prior_group(target, np.column_stack([every[k] for k in target.priors])[None])
        terms = {str(name): values.to_numpy()[0] for name, values in group.items()}

    names, every = [name for name in run_parameters(run) if name in terms], run_draws(run)
    draws, log_priors = (np.array([each[name] for name in names]) for each in (every, terms))
    log_likelihood = run_draws(run, group="log_likelihood")["observables"].sum(axis=1)
    to_prior = _sensitivity(draws, log_priors.sum(axis=0))
    to_data = _sensitivity(draws, log_likelihood)

    # The derivative of a mean by the power is its covariance with the log density.
    with np.errstate(invalid="ignore"):  # a chain may never have moved
        standardised = (draws.T - draws.mean(axis=1)) / draws.std(axis=1)
    pulls = log_priors @ standardised / draws.shape[1]
    is_moved = [to_prior < THRESHOLD, to_data < THRESHOLD]
    columns = {
        "prior": to_prior,
        "likelihood": to_data,
        "driven_by": np.select(is_moved, ["data", "prior"], "both"),
        "shift": np.log(2) * pulls.sum(axis=0),
        "strongest_prior": np.array(names)[np.abs(pulls).argmax(axis=0)],
    }
    return xr.Dataset({k: ("parameter", x) for k, x in columns.items()}, {"parameter": names})


def power_weights(log_density: Float[np.ndarray, " draw"], power: float) -> np.ndarray:
    """The draws' weights, which sum to one, if this density were raised to the power."""
    return softmax((power - 1) * log_density)


def _sensitivity(
    draws: Float[np.ndarray, "parameter draw"], log_density: Float[np.ndarray, " draw"]
) -> np.ndarray:
    """The distance that a distribution moves for each doubling of the power, near a power of 1."""
    if np.ptp(log_density) < _FLAT:  # as under uniform priors, whose weights have no tail to smooth
        return np.zeros(len(draws))
    try:
        return power_sensitivity(draws, log_density)
    except ValueError as error:
        cause = f"the draws are too few or too alike to be weighted ({error})"
        raise TinbergenError(cause, "Sample longer chains.") from error
