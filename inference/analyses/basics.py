"""The public ``solve``, ``load_data`` and ``log_likelihood``, which take a run as well as a model.

The layer of models does the work, but knows nothing of runs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.data.sample import Sample
from tinbergen.inference.analyses.solutions import warn_if_dsge_var
from tinbergen.inference.draws import Draws, Source
from tinbergen.inference.runs.store import Run, check_run, run_data, run_name, run_source
from tinbergen.models import observe as observing
from tinbergen.models import solved
from tinbergen.models.durations import Durations
from tinbergen.models.equations import Parameters
from tinbergen.models.parameters import without
from tinbergen.models.targets import treated_target
from tinbergen.models.treatment import Bound, Exclusion, Options, Pandemic


def solve(
    model: Source,
    parameters: Mapping[str, float] | None = None,
    *,
    horizon: int = 40,
    matrices: bool = False,
) -> xr.Dataset:
    """The first-order solution at one point.

    Args:
        model: A model, taken at its calibration, or a run, at its estimate or posterior mean.
        parameters: Values to use in place of those.
        horizon: How many periods of responses to give.
        matrices: Also give the decision rule.

    Returns:
        ``steady_state`` and ``variance`` by ``variable``; a variable with a unit root has variance
        NaN. ``irf``, the response to one standard deviation of each ``shock`` by ``horizon``, which
        is 0 on impact. Correlated shocks are orthogonalised in their order of declaration.

        With ``matrices``, in deviations from steady state and with shocks ``u`` in their own
        units: ``x = on_states s(-1) + on_shocks u``, which are Dynare's ``ghx`` and ``ghu``, and
        ``s = transition s(-1) + impact u``. They are by ``variable`` or ``state``, and by
        ``lagged_state`` or ``shock``.

    Raises:
        TinbergenError: If there is no steady state or no unique stable solution, with the cause.

    Example:
        >>> solution = tb.solve(tb.load_model("nk_simple"), {"rho_z": 0.6})
        >>> round(float(solution["variance"].sel(variable="z")), 4)  # 0.5^2 / (1 - 0.6^2)
        0.3906
    """
    draws = _draws(model)
    warn_if_dsge_var(draws)
    return solved.solve(draws.centre, parameters, horizon=horizon, matrices=matrices)


def load_data(
    model: Source,
    files: Any = None,
    *,
    observe: Mapping[str, str] | Sequence[str] | None = None,
    sample: Sample | None = None,
    presample: int | None = None,
    start: str | pd.Period | None = None,
    sheet: str | int | None = None,
    lags: int = 0,
    durations: str | Durations | None = None,
) -> Observations:
    """Build a model's observables on a sample.

    Args:
        model: A ``Model``, or a ``DsgeVar``, whose lags are then the default presample. A run
            alone gives the data that it was estimated on. With any other argument it stands for
            its model: its files, definitions and sample are not used again.
        files: A path, a pandas or xarray object, or a list of them. By default, the ``datafile``
            of the model's ``estimation`` command, or else the bundled US series.
        observe: Expressions for observables, such as ``{"obs_pi": "400*dlog(CPIAUCSL)"}``. Any
            other observable is the column of its name, or else what the model declares.
        sample: The scored periods, such as "1983Q3:2004Q1". Either end may be left out.
        presample: How many periods before them are filtered but not scored.
        start: The date of the first row, for data without dates.
        sheet: The sheet of a workbook, by name or counted from 1.
        lags: The least default presample, so that a model scores the dates that its DSGE-VAR does.
        durations: How many periods the rate was expected to stay at its lower bound, the current
            one included, and 0 off it: a column's name, "FILE:COLUMN", or the numbers.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(model, sample="1990Q1:1999Q4")
        >>> data.table.shape
        (40, 3)
        >>> round(data.removed_means["r_obs"], 2)  # per cent a quarter
        1.29
    """
    options = (files, observe, sample, presample, start, sheet, durations)
    if isinstance(model, Run) and not lags and all(option is None for option in options):
        check_run(model)
        return run_data(model)

    draws = _draws(model)
    projection = draws.projection
    data = observing.load_data(
        draws.model,
        files,
        observe=observe,
        sample=sample,
        presample=presample,
        start=start,
        sheet=sheet,
        durations=durations,
        lags=lags if projection is None else projection.layout.lags,
    )
    return draws.data(data)  # which warns if they contradict a run's own


def log_likelihood(
    model: Source,
    data: Observations | None = None,
    *,
    lower_bound: Bound = None,
    durations: Durations | None = None,
    pandemic: Pandemic = False,
    exclude: Exclusion = None,
) -> Callable[[Parameters], Float[Array, ""]]:
    """The log-likelihood as a plain JAX function of a mapping of parameter values.

    Where the model has no unique stationary solution its value is -inf and its gradient zero.

    Args:
        model: A ``Model``, a ``DsgeVar``, or the run of either. Parameters that the mapping leaves
            out keep their calibration or, with a run, its estimate or posterior mean.
        data: By default the run's, or the model's bundled series.
        lower_bound: The level at which the rate is held in the periods at the bound: a number in
            its own units, an expression in the parameters, or a rate a year such as ``"0.125%"``.
        durations: For each period, how many the rate was expected to stay at the bound.
        pandemic: Scale the shocks from 2020 on. Four numbers fix the scales and their decay.
        exclude: Periods to treat as missing, such as ``"2020Q2:2020Q3"``.

    Example:
        >>> import jax
        >>> model = tb.load_model("three_equation")
        >>> density = tb.log_likelihood(model, tb.load_data(model))
        >>> round(float(density(model.start)), 2)
        -249.81
        >>> round(float(jax.grad(density)(model.start)["rho_g"]), 1)
        -3.0
    """
    draws = _draws(model)
    options = Options(lower_bound, durations, pandemic, exclude)
    if not isinstance(model, Run):
        return treated_target(model, draws.data(data), options).observed_log_likelihood
    if options.are_given:
        cause = "a run keeps the treatment that it was estimated with"
        raise TinbergenError(cause, "Give its model, or estimate again.", Place(run_name(model)))
    target, means = draws.target(data), draws.means
    if draws.is_dsge_var:  # Other data may lack other values.
        means = dict(without(means, *draws.var_target.missing))  # type: ignore[arg-type]
    return lambda parameters: target.observed_log_likelihood({**means, **parameters})


def _draws(source: Source) -> Draws:
    """These functions call their source ``model``, so a run's model cannot come beside it."""
    if isinstance(source, Run):
        check_run(source)
        if run_source(source) is None:
            raise TinbergenError(
                "the model was written in Python, so its run has no text to read it from",
                "Give the model itself. The estimates are in the run's `summary`.",
                Place(run_name(source)),
            )
    return Draws.of(source)
