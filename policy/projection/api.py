"""``project`` and ``simulate``."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, require_count, warn
from tinbergen.data.files.read import Files
from tinbergen.data.observations import Observations
from tinbergen.inference.analyses import simulation
from tinbergen.inference.analyses.solutions import DRAWS, QUANTILES, draws_for_data, require_room
from tinbergen.inference.draws import Draws, Source, require_seed
from tinbergen.inference.runs.store import warn_if_unconverged
from tinbergen.models.durations import expected_durations
from tinbergen.models.model import Model
from tinbergen.models.targets.state_space import check_observable
from tinbergen.models.treatment import Options, treated
from tinbergen.numerics.bound import WEDGES
from tinbergen.numerics.status import Status
from tinbergen.policy.bound.paths import AT_BOUND, MOST_PATHS, PATHS, Sampling
from tinbergen.policy.projection.request import (
    Choice,
    GivenPolicy,
    Prepared,
    Request,
    Units,
    prepare,
    without_new_rule,
)
from tinbergen.policy.projection.tables import read_shocks
from tinbergen.policy.rules.common import RuledRun

_LONGEST_HORIZON = 400
_MOST_ROWS = 100_000
_ABSURD = 10.0  # standard deviations, which leaves room for an announced cut to the bound
_FAR = 20.0  # per cent, for the rate, inflation or the gap


def project(
    source: Source | RuledRun,
    data: Observations | None = None,
    /,
    *,
    policy: GivenPolicy = None,
    rule: str | None = None,
    path: Sequence[float] | None = None,
    shocks: Mapping[str, float] | None = None,
    lower_bound: float | str | None = None,
    shadow: bool = False,
    damping: float = 1.0,
    baseline: "Files | None" = None,
    loss: str | None = None,
    horizon: int = 20,
    variables: Sequence[str] | None = None,
    units: Units = "model",
    draws: int = DRAWS,
    paths: int | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Where the economy goes from today under a policy, with the rate's lower bound.

    The past is always read under the estimated rule: another policy begins today.

    Args:
        source: A run, which starts after its data; or a model, which starts at its steady state
            unless it is given data. What ``with_rule`` returned is its run, under that rule.
        data: By default the run's. A model reads the past at the bound if they have durations.
        policy: ``"commitment"`` or ``"discretion"``; coefficients by name, of ``rule`` or else of
            the model's rule; or what ``with_rule``, ``optimize_rule`` or ``optimal_policy``
            returned. By default the model's rule.
        rule: An equation in the common terms of ``with_rule``, in place of the model's rule.
        path: Levels of the instrument that are announced today. The model's rule then returns.
        shocks: By name, in their own units. They hit in the first period.
        lower_bound: A level of the instrument, or an expression in the parameters. By default the
            declared one, if any; ``-inf`` for none.
        shadow: Put the rate that the rule wanted in its lag, so that it makes up for lost cuts.
        damping: People heed this to the power k of a departure from the rule k periods ahead.
        baseline: A file or a table of levels, a row for each period from the first on, which takes
            the place of the model's own forecast.
        loss: That of commitment or discretion, in place of the declared one.
        horizon: How many periods to report. It changes no value.
        variables: Those to report; by default all.
        units: With ``"common"``, the results are the rate, inflation and the gap in annual per
            cent, and so are ``path``, ``baseline`` and a number given as ``lower_bound``.
        draws: The most draws of a run to use, evenly spaced.
        paths: How many random paths make the fans. By default 2,000 with data, and none without.
        seed: With the same seed, all policies meet the same shocks.
        model: The model of a run, if it was written in Python.

    Returns:
        ``path`` by ``date`` and ``variable``, in levels, if no more shocks come; its
        ``quarters_at_bound``; the ``lower_bound``; and the ``critical_length``. For a run these are
        medians, beside the number of ``draws`` of each ``status``. With fans: ``path_band`` by
        ``quantile``, and ``probability_at_bound`` and ``share_failed`` by ``date``.

    Raises:
        TinbergenError: If the policy has no unique stable solution, or the bound leaves none.

    Example:
        >>> model = tb.load_model("three_equation")
        >>> data = tb.load_data(model)
        >>> taylor = "rate = 1.5*inflation + 0.5*gap"
        >>> result = tb.project(model, data, rule=taylor, units="common", horizon=2, paths=0)
        >>> result["path"].sel(variable="rate").round(2).values.tolist()
        [2.99, 3.21]
    """
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    require_seed(seed)
    source, policy, rule = without_new_rule(source, policy, rule)
    request = Request(
        choice=Choice.of(policy, rule, loss),
        horizon=horizon,
        path=path,
        shocks=shocks,
        lower_bound=lower_bound,
        shadow=shadow,
        damping=damping,
        baseline=baseline,
        variables=variables,
        units=units,
    )
    points = Draws.of(source, model=model, count=draws)
    if points.is_run or data is not None:
        points = draws_for_data(source, model, draws)
        data = points.data(data)
        if data.durations is not None and not points.is_run:
            subject, data = treated(points.model, data, Options(request.bound_in_the_past))
            points = Draws.of(subject)
        data = check_observable(points.model, data)
    if points.is_run:
        warn_if_unconverged(points.run)
    wanted = (0 if data is None else PATHS) if paths is None else paths
    require_count(wanted, "the number of paths", 0, MOST_PATHS)
    cells = horizon * len(points.model.variables if variables is None else variables)
    require_room("this projection", max(len(points), min(wanted, PATHS)), cells)

    prepared = prepare(points, data, request)
    if path is not None:
        _warn_of_absurd_path(prepared, request, points.model)
    steps = range(horizon)
    dates = [x + 1 if data is None else data.label(len(data.values) + x) for x in steps]
    result = _central(prepared, request, points).assign_coords(date=dates)
    if units == "common":
        _warn_if_far_out(result)
    if data is not None and path is None:
        _warn_of_open_spell(points.model, data)
    if request.choice.regime == "discretion" and prepared.projector.is_bounded:
        if paths:
            warn("discretion with a lower bound has central paths only, and no fans")
    elif wanted and points.model.shocks:
        sampling = Sampling.of(wanted, len(prepared.bound), seed)
        result = _with_fans(result, prepared, sampling)
    return result


def simulate(
    source: Source | RuledRun,
    /,
    *,
    quarters: int = 200,
    paths: int = 1,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
    model: Model | None = None,
    shocks: "Files | None" = None,
    lower_bound: float | str | None = None,
    policy: GivenPolicy = None,
    rule: str | None = None,
    shadow: bool = False,
    damping: float = 1.0,
    units: Units = "model",
) -> xr.Dataset:
    """Histories of the first-order solution: random ones, or the one that given shocks make.

    A random path has no lower bound. It starts from the stationary distribution, so it needs no
    burn-in; a unit root starts at the steady state. Its quarters are the rows of a data file, for
    the model's trends, changing variances and initial state.

    With ``shocks`` there is one path, from the steady state, in which each row comes as a surprise.

    Args:
        source: A model, taken at its calibration, or a run, whose draws the paths share evenly.
            With ``shocks``, a run is taken at its estimate or posterior mean.
        quarters: The length of each random path, in the model's periods.
        paths: How many to simulate.
        variables: Those to report; by default all.
        parameters: Values to fix, in the calibration or in every draw.
        seed: The same seed gives the same paths.
        model: The model of a run, if it was written in Python.
        shocks: A file or a table with a column for a shock, in its own units, and a row for a
            period. A shock with no column is zero. The arguments below need it.
        lower_bound: As for ``project``; by default the declared one.
        policy: As for ``project``. Discretion cannot have a bound here.
        rule: As for ``project``.
        shadow: As for ``project``.
        damping: As for ``project``.
        units: As for ``project``.

    Returns:
        ``value`` by ``path``, ``quarter`` and ``variable``, in levels. Random paths have
        ``value_band`` across them, and ``observed``, each ``observable`` with its measurement
        error; one path of that is data that ``load_data`` reads. Given shocks have
        ``quarters_at_bound``.

    Example:
        >>> model = tb.load_model("nk_simple")
        >>> result = tb.simulate(model, shocks={"e_z": [2, 0, 0]})
        >>> result["value"].sel(variable="z").round(2).values.ravel().tolist()
        [1.0, 0.8, 0.64]
    """
    source, policy, rule = without_new_rule(source, policy, rule)
    choice = Choice.of(policy, rule, None)
    if shocks is None:
        if (choice, lower_bound, shadow, damping, units) != (Choice(), None, False, 1, "model"):
            cause = "random histories are of the model as it is, with no lower bound"
            raise TinbergenError(cause, "Give `shocks`; or use `project`, for fans.")
        if (declared := Draws.of(source, model=model).model).policy.lower_bound is not None:
            warn(
                "random histories ignore the lower bound; `project` has fans", Place(declared.name)
            )
        return simulation.simulate(
            source,
            quarters=quarters,
            paths=paths,
            variables=variables,
            parameters=parameters,
            seed=seed,
            model=model,
        )

    estimate = Draws.of(source, model=model)
    centre = estimate.centre.at(parameters)
    table = read_shocks(shocks, centre.shocks, centre.frequency)
    require_count(len(table), "the number of rows", 1, _MOST_ROWS)
    request = Request(
        choice=choice,
        horizon=len(table),
        lower_bound=lower_bound,
        shadow=shadow,
        damping=damping,
        variables=variables,
        units=units,
    )
    means = estimate.data(None) if estimate.is_run else None
    prepared = prepare(Draws.of(centre), None, request, means)
    if choice.regime == "discretion" and prepared.projector.is_bounded:
        cause = "discretion with a lower bound has central paths only"
        raise TinbergenError(cause, "Use `project`, or simulate a rule or commitment.")
    levels, sound, status = prepared.projector.under(table.to_numpy())
    if status != Status.OK:
        raise _no_solution(
            Status(int(status)), request, centre, f" in row {sound + 1} of the shocks"
        )
    return xr.Dataset(
        {
            "value": (("path", "quarter", "variable"), levels[None, :, :-1]),
            "quarters_at_bound": _count_at_bound(prepared, np.asarray(levels)[None])[0],
            "lower_bound": prepared.bound[0],
        },
        {"path": [0], "quarter": np.arange(1, len(table) + 1), "variable": prepared.names},
        _attributes(prepared, request, Draws.of(centre)),
    )


def _central(prepared: Prepared, request: Request, points: Draws) -> xr.Dataset:
    """Medians over the draws. One whose bound has no solution stays in, as far as it got."""
    levels, _, critical, status = prepared.projector.expected
    has_path = prepared.projector.has_path
    failures = Counter(map(Status, status[status != Status.OK].tolist()))
    if 2 * failures.total() >= len(status):
        where = f" at {failures.total()} of {len(status)} draws" if len(status) > 1 else ""
        raise _no_solution(failures.most_common(1)[0][0], request, points.model, where)

    counts = Counter({Status.OK: len(status) - failures.total()}) + failures
    counts += prepared.counts - Counter({Status.OK: len(status)})
    if failed := [f"{counts[x]} {x.label}" for x in sorted(counts) if x != Status.OK]:
        warn(
            f"of {counts.total()} draws, {', '.join(failed)}. Those with no solution at the bound "
            "stay in the medians, as far as they got; those with no equilibrium have no path"
        )
    shortest = _median(critical[has_path])
    _warn_of_critical_length(prepared, request, critical[has_path], points.model)
    return xr.Dataset(
        {
            "path": (("date", "variable"), np.median(levels[has_path, :, :-1], axis=0) + 0.0),
            "quarters_at_bound": _median(_count_at_bound(prepared, levels)[has_path]),
            "lower_bound": np.median(prepared.bound),
            "critical_length": float(shortest) if shortest <= WEDGES else np.nan,
            "draws": ("status", [counts[x] for x in sorted(counts)]),
        },
        {"variable": prepared.names, "status": [x.label for x in sorted(counts)]},
        _attributes(prepared, request, points),
    )


def _with_fans(result: xr.Dataset, prepared: Prepared, sampling: Sampling) -> xr.Dataset:
    bands, at_bound, failed = prepared.projector.fans(sampling)
    if failed[-1] > 0:
        blank = ", so the outer bands are left blank" if failed[-1] >= QUANTILES[0] else ""
        warn(f"{failed[-1]:.2%} of the {sampling.paths:,} paths have no solution by the end{blank}")
    fans = {
        "path_band": (("quantile", "date", "variable"), bands),
        "probability_at_bound": ("date", at_bound),
        "share_failed": ("date", failed),
    }
    result = result.assign(fans).assign_coords(quantile=list(QUANTILES))
    return result.assign_attrs(paths=sampling.paths)


def _attributes(prepared: Prepared, request: Request, points: Draws) -> dict[str, Any]:
    projection = prepared.projector.projection
    pairs = zip(prepared.names, projection.outputs, strict=True)
    return {
        "model": points.model.name,
        "over": points.over,
        "policy": "an announced path" if request.path is not None else str(request.choice),
        "instrument": "rate"
        if request.units == "common"
        else " ".join(points.model.policy.instruments),
        "units": request.units,
        "shadow": int(request.shadow),
        "damping": request.damping,
        "changes": " ".join(name for name, output in pairs if output in projection.changes),
        "labels": json.dumps(dict(prepared.labels)),
        **points.model.frequency.attrs,
    }


def _count_at_bound(prepared: Prepared, levels: np.ndarray) -> np.ndarray:
    return np.sum(levels[..., -1] <= prepared.projector.points.bound[:, None] + AT_BOUND, axis=1)


def _median(counts: np.ndarray) -> int:
    """One that some draw has."""
    return int(np.quantile(counts, 0.5, method="lower"))


def _no_solution(status: Status, request: Request, model: Model, where: str) -> TinbergenError:
    place = Place(model.name)
    if status == Status.SINGULAR:
        cause = f"no departure from the rule holds the rate to this path{where}"
        return TinbergenError(cause, "Shorten the path, or use --damping.", place)
    if status not in (Status.FOLD, Status.ENDLESS_SPELL, Status.NOT_CONVERGED):
        return TinbergenError(f"under this policy{where} {status.cause}", status.fix, place)
    reason = (
        "the search for the spell has not converged"
        if status == Status.NOT_CONVERGED
        else status.cause
    )
    fix = Status.FOLD.fix
    if request.choice.regime:
        fix = "Try smaller shocks; or a rule, with --shadow or --damping."
    return TinbergenError(f"with the lower bound there is no solution{where}: {reason}", fix, place)


def _warn_of_absurd_path(prepared: Prepared, request: Request, model: Model) -> None:
    projector = prepared.projector
    distances = np.median(projector.departures[projector.outlook.has_equilibrium], axis=0)
    if distances.max() <= _ABSURD:
        return
    reading = "in per cent a year"
    if request.units == "model":
        reading = f"as levels of {projector.projection.rate}, in that variable's own units"
        reading += "; for per cent a year, ask for common units" * bool(model.policy.terms)
    warn(
        f"value {distances.argmax() + 1} of the path is {distances.max():,.0f} standard deviations "
        f"from the rate that the model's rule would set. A path is read {reading}.",
        Place(model.name),
    )


def _warn_if_far_out(result: xr.Dataset) -> None:
    """Warn if a path in common terms leaves the range of any linear model."""
    paths = result["path"].to_series()
    farthest = paths[paths.abs() > _FAR].abs()
    if len(farthest):
        date, name = farthest.idxmax()
        warn(
            f"under {result.attrs['policy']}, '{name}' is {paths[date, name]:.0f}% in {date}, too "
            "far out for a first-order solution. Do not rely on this policy's figures. Check what "
            "the term for the gap measures, and how persistent the shocks are"
        )


def _warn_of_open_spell(model: Model, data: Observations) -> None:
    """The last quarter was read under an expectation that the policy need not fulfil."""
    if (left := expected_durations(model, data)[-1] - 1) > 0:
        warn(
            f"in {data.labels[-1]} the rate was expected to stay at the lower bound for {left} "
            f"more {data.frequency.periods}. The projection makes no such promise; to keep it, "
            "announce those rates with --path",
            Place(model.name),
        )


def _warn_of_critical_length(
    prepared: Prepared, request: Request, lengths: np.ndarray, model: Model
) -> None:
    held, place = prepared.projector.path.shape[1], Place(model.name)

    def among(draws: np.ndarray) -> str:
        length = f"{_median(lengths[draws])} {model.frequency.periods}"
        return length + (
            f" (the median of {draws.sum()} of {len(draws)} draws)" if len(draws) > 1 else ""
        )

    if (reached := lengths <= held).any():
        warn(
            f"the path reaches the critical length of {among(reached)}, where the effects of "
            "holding the rate explode and change sign. Shorten it, or use --damping",
            place,
        )
    if prepared.projector.is_bounded and (finite := lengths <= WEDGES).any():
        warn(
            f"the critical length is {among(finite)}, so longer, self-fulfilling spells at the "
            "lower bound may exist too. This solution is continuous with the unconstrained path",
            place,
        )
