"""Optimal policy, a simple rule's worst case, the frontier, and the same as a JAX function."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.typing import ArrayLike

from tinbergen.base.errors import Place, TinbergenError, require_count, warn
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.equations import Parameters
from tinbergen.models.inflation_target import InflationTarget
from tinbergen.models.model import Model
from tinbergen.numerics.game import Fear
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal import results
from tinbergen.policy.optimal.detection import Likelihood, detection_error
from tinbergen.policy.optimal.equilibria import (
    APPROXIMATING,
    EQUILIBRIA,
    RATIONAL,
    moments,
    solve_equilibria,
)
from tinbergen.policy.optimal.planner import Form, Iteration, Planner, Regime
from tinbergen.policy.optimal.robustness import Multiplier, MultiplierSearch, Robustness
from tinbergen.policy.problem import check_coefficients

_FRONTIER_SHARES = np.arange(20) / 20  # of the fear at which the worst case breaks down
_LONGEST_HORIZON = 10_000
_SAME = 1e-5


def optimal_policy(
    source: Source,
    /,
    *,
    regime: Regime | None = None,
    form: Form = "structural",
    iteration: Iteration | None = None,
    multiplier: Multiplier | None = None,
    detection_error: float | None = None,
    quarters: int = 200,
    likelihood: Likelihood = "conditional",
    horizon: int = 40,
    draws: int | None = 1000,
    model: Model | None = None,
) -> xr.Dataset:
    """The policy that minimises the declared loss, with the model's rule dropped.

    Given a multiplier, it guards against distortions ``v`` of the shocks that maximise the loss
    less ``multiplier * v'v`` (Dennis, Leitemo and Söderström, 2006).

    Args:
        source: A model, at its calibration, or a run. Of a DSGE-VAR, only the model is used.
        regime: ``"commitment"`` or ``"discretion"``. By default the one that the model's file
            asks for, and otherwise commitment.
        form: ``"structural"`` lets a distortion react to the shock that hides it;
            ``"state-space"`` has it chosen a period before.
        iteration: Where discretion has several equilibria, ``"value"`` iteration finds the limit of
            finite horizons and ``"policy"`` iteration finds Dynare's. The default is the first,
            except for a file with one of Dynare's optimal-policy commands.
        multiplier: The smaller, the more the model is distrusted. A mapping gives one for each
            shock, and leaves the others undistorted.
        detection_error: Choose the multiplier at which a sample confuses the worst-case and
            approximating equilibria with this probability. For a run, at the posterior mean.
        quarters: The length of that sample, in the model's periods.
        likelihood: ``"conditional"`` on the true lagged state, as in the paper, or of the
            ``"observed"`` series alone.
        horizon: The number of periods in the impulse responses.
        draws: Use at most this many of a run's draws, evenly spaced.
        model: The run's model, if it was written in Python or has new declarations.

    Returns:
        By ``equilibrium`` (``rational``, ``worst_case``, ``approximating``): ``loss``,
        ``unconditional_loss``, ``variance``, ``irf``, and the decision ``rule`` of each variable on
        each ``argument``. The worst case's ``distortion_rule`` and ``distortion_irf``. The
        ``multiplier``, ``breakdown`` and ``detection_error``. Without robustness all but the
        rational figures are NaN. For a run these are posterior medians, each with a ``_band``,
        beside ``count`` by ``status`` and ``share_beyond_breakdown``. With a declared
        ``inflation_target``, all is in deviations from ``target_steady_state``, which for a run is
        at the posterior mean.

    Raises:
        TinbergenError: If there is no equilibrium, or the multiplier is beyond breakdown.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> policy = tb.optimal_policy(model, regime="discretion", multiplier=70)
        >>> round(float(policy["loss"].sel(equilibrium="approximating")), 3)  # as in the paper
        6.664
    """
    robustness = Robustness(multiplier, detection_error, quarters, likelihood)
    points = Draws.of(source, model=model, count=draws)
    planner = Planner.of(points.centre, regime, form, iteration=iteration)
    aim = _at_inflation_target(planner.model)
    return _equilibria(planner, points, robustness, horizon).assign(aim)


def _at_inflation_target(model: Model) -> dict[str, Any]:
    """The target moves the steady state, and leaves the law of the deviations from it alone."""
    if (target := InflationTarget.of(model)) is None:
        return {}
    levels = np.asarray(model.linearise().steady_state + target.shift())
    steady_state = "variable", levels[model.positions(model.variables)]
    return {"inflation_target": target.rate, "target_steady_state": steady_state}


def rule_worst_case(
    source: Source,
    /,
    rule: Mapping[str, float] | None = None,
    *,
    regime: Regime = "commitment",
    form: Form = "structural",
    multiplier: Multiplier | None = None,
    detection_error: float | None = None,
    quarters: int = 200,
    likelihood: Likelihood = "conditional",
    horizon: int = 40,
    draws: int | None = 1000,
    model: Model | None = None,
) -> xr.Dataset:
    """The equilibria when policy follows the model's rule, against distortions aimed at that rule.

    The rule's shock is switched off. Give either ``multiplier`` or ``detection_error``.

    Args:
        source: A model, at its calibration, or a run. Of a DSGE-VAR, only the model is used.
        rule: Values for parameters of the rule, which hold at every draw.
        regime: Whether the distortions can commit, "commitment", or not, "discretion".
        form: "structural" lets a distortion react to the shock that hides it; "state-space" has
            it chosen a period before.
        multiplier: The price of a distortion: the smaller, the more the model is distrusted. A
            mapping gives one for each shock, and leaves the others undistorted.
        detection_error: Choose the multiplier at which a sample confuses the worst-case and
            approximating equilibria with this probability. For a run, at the posterior mean.
        quarters: The length of that sample, in the model's periods.
        likelihood: "conditional" on the true lagged state, or of the "observed" series alone.
        horizon: The number of periods in the impulse responses.
        draws: Use at most this many of a run's draws, evenly spaced.
        model: The run's model, if it was written in Python or has new declarations.

    Returns:
        The same results as ``optimal_policy``.

    Raises:
        TinbergenError: If the rule gives no unique stable solution, if one of its parameters would
            not reach the equations, or if the multiplier is beyond breakdown.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> result = tb.rule_worst_case(model, {"phi_pi": 2}, detection_error=0.4)
        >>> result["loss"].round(1).to_series().to_dict()
        {'rational': 25.3, 'worst_case': 59.0, 'approximating': 43.8}
    """
    robustness = Robustness(multiplier, detection_error, quarters, likelihood)
    if not robustness.wanted:
        cause = "a worst case needs a multiplier or a detection-error probability"
        raise TinbergenError(cause, "Give one, such as detection_error=0.1.")
    points = Draws.of(source, model=model, count=draws)
    planner = Planner.of(points.centre, regime, form, rule=rule or {})
    return _equilibria(planner, points, robustness, horizon)


def robustness_frontier(
    source: Source,
    /,
    rule: Mapping[str, float] | None = None,
    *,
    regime: Regime | None = None,
    form: Form = "structural",
    iteration: Iteration | None = None,
    quarters: int = 200,
    likelihood: Likelihood = "conditional",
    model: Model | None = None,
) -> xr.Dataset:
    """Loss against detection-error probability, from full trust to near breakdown.

    Args:
        source: A model, at its calibration, or a run, at its estimate or posterior mean.
        rule: Keep the model's rule, with these values. By default policy is optimal.
        regime: "commitment" or "discretion"; by default the file's, and otherwise commitment.
        form: "structural", or "state-space" for distortions that are chosen a period before.
        iteration: "value" or "policy", which may find different equilibria under discretion.
        quarters: The length of the sample in which the distortions could be detected.
        likelihood: "conditional" on the true lagged state, or of the "observed" series alone.
        model: The run's model, if it was written in Python or has new declarations.

    Returns:
        ``loss``, ``unconditional_loss`` and ``variance`` by ``equilibrium`` along ``multiplier``,
        whose second coordinate is ``detection_error``; and ``breakdown``.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> frontier = tb.robustness_frontier(model, regime="discretion")
        >>> loss = frontier["loss"].sel(equilibrium="worst_case")
        >>> round(float(loss.min()), 3)  # with no distrust, the rational loss
        4.931
    """
    robustness = Robustness(1.0, None, quarters, likelihood)
    centre = Draws.of(source, model=model, count=1).centre
    planner = Planner.of(centre, regime, form, rule=rule, iteration=iteration)
    search = MultiplierSearch(planner, robustness)
    search.require_breakdown()

    with np.errstate(divide="ignore"):
        levels = search.breakdown / _FRONTIER_SHARES
    solutions = [search.solve(level) for level in levels]
    errors = [detection_error(planner, solved, search.detector) for solved in solutions]
    points = [moments(planner, None, solved) for solved in solutions]
    variance, loss, unconditional_loss = jax.tree.map(lambda *each: np.stack(each), *points)

    names, along = planner.model.variables, ("multiplier", "equilibrium")
    return xr.Dataset(
        {
            "loss": (along, loss),
            "unconditional_loss": (along, unconditional_loss),
            "variance": ((*along, "variable"), variance[..., planner.model.positions(names)]),
            "breakdown": search.breakdown,
        },
        {
            "multiplier": levels,
            "detection_error": ("multiplier", np.array(errors)),
            "equilibrium": list(EQUILIBRIA),
            "variable": list(names),
        },
        results.attributes(planner) | search.detector.attributes(),
    )


def policy_function(
    model: Source,
    /,
    rule: Mapping[str, float] | None = None,
    *,
    regime: Regime | None = None,
    form: Form = "structural",
    iteration: Iteration | None = None,
    quarters: int = 200,
    likelihood: Likelihood = "conditional",
) -> Callable[[Parameters, ArrayLike], dict[str, Any]]:
    """Robust policy as a plain function of parameters and a multiplier, for JAX to transform.

    Args:
        model: Gives the parameters that a call leaves out: its calibration, or a run's estimate.
        rule: Keep the model's rule, with these values, if any. By default policy is optimal.
        regime: "commitment" or "discretion"; by default the file's, and otherwise commitment.
        form: "structural", or "state-space" for distortions that are chosen a period before.
        iteration: "value" or "policy", which may find different equilibria under discretion.
        quarters: The length of the sample in which the distortions could be detected.
        likelihood: "conditional" on the true lagged state, or of the "observed" series alone.

    Returns:
        A function that gives ``{"loss": {equilibrium: ...}, "variance": {equilibrium: {variable:
        ...}}, "detection_error": ..., "status": {equilibrium: ...}}``. It never raises: a status
        of zero is valid, and otherwise the figures are NaN. Under ``jit``, those that go unused
        cost nothing. An infinite multiplier means full trust.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> policy = tb.policy_function(model, regime="discretion")
        >>> round(float(policy({"mu_pi": 0.29}, 70)["loss"]["approximating"]), 3)
        6.664
    """
    robustness = Robustness(1.0, None, quarters, likelihood)
    centre = Draws.of(model, count=1).centre
    # The rule's values go into the calibration and are not held fixed, so a call may change them.
    check_coefficients(centre, rule or {})
    kept: dict[str, float] | None = None if rule is None else {}
    planner = Planner.of(centre.at(rule), regime, form, rule=kept, iteration=iteration)
    search = MultiplierSearch(planner, robustness)
    search.require_rational()
    detector, names = search.detector, planner.model.variables
    rows = planner.model.positions(names)

    def evaluate(parameters: Parameters, multiplier: ArrayLike) -> dict[str, Any]:
        fear = jnp.broadcast_to(1 / jnp.asarray(multiplier, float), (len(planner.distorted),))
        solved = solve_equilibria(planner, parameters, fear)
        variance, loss, _ = moments(planner, parameters, solved)
        variances = [dict(zip(names, each[rows], strict=True)) for each in variance]
        return {
            "loss": dict(zip(EQUILIBRIA, loss, strict=True)),
            "variance": dict(zip(EQUILIBRIA, variances, strict=True)),
            "detection_error": detection_error(planner, solved, detector),
            "status": dict(zip(EQUILIBRIA, solved.status, strict=True)),
        }

    return evaluate


def _equilibria(planner: Planner, draws: Draws, robustness: Robustness, horizon: int) -> xr.Dataset:
    """The result at a point or over the draws. The multiplier is chosen at their centre."""
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    results.require_room(planner, len(draws), len(EQUILIBRIA) if robustness.wanted else 1, horizon)
    search = MultiplierSearch(planner, robustness)
    level = search.level()

    if draws.is_point:
        point = results.figures(planner, None, search.valid(level), horizon)
        result = results.at_point(planner, point)
    else:
        effort = planner.effort if planner.policy.keeps_rule else None
        fear, label = search.fear(level), "Optimal policy"
        batch = draws.map(_at_draw, planner, fear, effort=effort, label=label, horizon=horizon)
        if not batch.ok[:, -1].any():
            search.valid(level)  # the centre most likely fails too, and its error says why
        result = results.over_draws(planner, batch.values)

    if planner.regime == "discretion":
        _warn_of_another_equilibrium(search)
    return _with_multiplier(result, search, level)


def _at_draw(
    planner: Planner,
    fear: Fear | None,
    parameters: Parameters,
    *,
    horizon: int,
    effort: Effort = Effort.SURE,
) -> results.Figures:
    solved = solve_equilibria(replace(planner, effort=effort), parameters, fear)
    return results.figures(planner, parameters, solved, horizon)


def _with_multiplier(result: xr.Dataset, search: MultiplierSearch, level: float) -> xr.Dataset:
    """Add the multiplier, its breakdown point and its detection error; NaN where there is none."""
    robustness = search.robustness
    multiplier = level if robustness.wanted else math.nan
    breakdown = probability = math.nan
    if robustness.wanted and search.has_rational:
        breakdown = search.breakdown
        try:
            result = result.assign_attrs(search.detector.attributes())
            solved = search.solve(level)
            if level >= breakdown and solved.status[APPROXIMATING] == Status.OK:
                probability = search.detection_error(solved)
        except TinbergenError as error:
            warn(f"{error.cause}. {error.fix}", error.place)

    by_shock = isinstance(robustness.multiplier, Mapping)
    scale = xr.DataArray(search.proportions, dims="distorted") if by_shock else 1.0
    return result.assign(
        multiplier=multiplier * scale, breakdown=breakdown * scale, detection_error=probability
    )


def _warn_of_another_equilibrium(search: MultiplierSearch) -> None:
    """Solve discretion by the other iteration too, and give both losses if the rules differ."""
    planner = search.planner
    switched = replace(planner, policy_iteration=not planner.policy_iteration)
    other = MultiplierSearch(switched, search.robustness)
    if not (search.has_rational and other.has_rational):
        return
    ours = search.trusting.laws.loading[RATIONAL]
    theirs = other.trusting.laws.loading[RATIONAL]
    if np.allclose(ours, theirs, rtol=0, atol=_SAME * np.abs(ours).max(initial=0)):
        return
    loss = {
        each.planner.iteration: moments(planner, None, each.trusting).loss[RATIONAL]
        for each in (search, other)
    }
    warn(
        "discretion has more than one equilibrium here. Value iteration, the limit of finite "
        f"horizons, gives a rational loss of {loss['value']:.6g}; policy iteration, which Dynare "
        f"uses, gives {loss['policy']:.6g}. These results are from {planner.iteration} iteration; "
        "the option `iteration` chooses.",
        Place(planner.model.name),
    )
