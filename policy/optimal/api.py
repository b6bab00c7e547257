"""Optimal policy, a simple rule's worst case, the frontier, and the same as a JAX function."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.typing import ArrayLike

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.runs.store import Run
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.policy.optimal.detection import Likelihood, detection_error
from tinbergen.policy.optimal.equilibria import EQUILIBRIA, solve_equilibria
from tinbergen.policy.optimal.outcomes import moments
from tinbergen.policy.optimal.problem import Form, Iteration, PolicyProblem, Regime
from tinbergen.policy.optimal.robustness import Multiplier
from tinbergen.policy.optimal.study import (
    Robustness,
    calibrate,
    describe,
    describe_detector,
    study,
    subject_of,
)

_FRONTIER_SHARES = np.arange(20) / 20


def optimal_policy(
    source: Model | Run,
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
        source: A model, at its calibration, or a run.
        regime: ``"commitment"`` or ``"discretion"``. By default the one that the model's file
            asks for, and otherwise commitment.
        form: ``"structural"`` lets a distortion react to the shock that hides it;
            ``"state-space"`` has it chosen a quarter before.
        iteration: Where discretion has several equilibria, ``"value"`` iteration finds the limit of
            finite horizons and ``"policy"`` iteration finds Dynare's. The default is the first,
            except for a file with one of Dynare's optimal-policy commands.
        multiplier: The smaller, the more the model is distrusted. A mapping gives one for each
            shock, and leaves the others undistorted.
        detection_error: Choose the multiplier at which a sample confuses the worst-case and
            approximating equilibria with this probability. For a run, at the posterior mean.
        quarters: The length of that sample.
        likelihood: ``"conditional"`` on the true lagged state, as in the paper, or of the
            ``"observed"`` series alone.
        horizon: The number of quarters in the impulse responses.
        draws: Use at most this many of a run's draws, evenly spaced.
        model: The run's model, if it was written in Python or has new declarations.

    Returns:
        By ``equilibrium`` (``rational``, ``worst_case``, ``approximating``): ``loss``,
        ``unconditional_loss``, ``variance``, ``irf``, and the decision ``rule`` of each variable on
        each ``argument``. The worst case's ``distortion_rule`` and ``distortion_irf``. The
        ``multiplier``, ``breakdown`` and ``detection_error``. Without robustness all but the
        rational figures are NaN. For a run these are posterior medians, each with a ``_band``,
        beside ``count`` by ``status`` and ``share_beyond_breakdown``.

    Raises:
        TinbergenError: If there is no equilibrium, or the multiplier is beyond breakdown.
    """
    robustness = Robustness(multiplier, detection_error, quarters, likelihood)
    subject = subject_of(source, model, draws)
    problem = PolicyProblem.of(subject.model, regime, form, iteration=iteration)
    return study(problem, subject.draws, robustness, horizon)


def rule_worst_case(
    source: Model | Run,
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
    """As ``optimal_policy``, but policy follows the model's rule, without its shock.

    ``rule`` changes parameters of that rule. Only the distortions are chosen, so ``regime`` says
    whether they can commit.
    """
    robustness = Robustness(multiplier, detection_error, quarters, likelihood)
    if not robustness.wanted:
        cause = "a worst case needs a multiplier or a detection-error probability"
        raise TinbergenError(cause, "Give one, such as detection_error=0.1.")
    subject = subject_of(source, model, draws)
    problem = PolicyProblem.of(subject.model, regime, form, rule=rule or {})
    return study(problem, subject.draws, robustness, horizon)


def robustness_frontier(
    source: Model | Run,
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

    It is that of optimal policy or, given ``rule``, of the model's rule with those values. A run
    is taken at its posterior mean. The other arguments are those of ``optimal_policy``.

    Returns:
        ``loss``, ``unconditional_loss`` and ``variance`` by ``equilibrium`` along ``multiplier``,
        whose second coordinate is ``detection_error``; and ``breakdown``.
    """
    model = subject_of(source, model, 1).model
    problem = PolicyProblem.of(model, regime, form, rule=rule, iteration=iteration)
    centre = calibrate(problem, 1.0, quarters, likelihood)
    centre.check()
    centre.require_breakdown()
    with np.errstate(divide="ignore"):
        levels = centre.breakdown / _FRONTIER_SHARES
    solutions = [centre.solve(level) for level in levels]
    errors = [detection_error(problem, solved, centre.detector) for solved in solutions]
    points = jax.device_get([moments(problem, None, solved) for solved in solutions])
    variance, loss, unconditional_loss = (np.stack(leaf) for leaf in zip(*points, strict=True))
    names, along = problem.model.variables, ("multiplier", "equilibrium")
    return xr.Dataset(
        {
            "loss": (along, loss),
            "unconditional_loss": (along, unconditional_loss),
            "variance": ((*along, "variable"), variance[..., problem.model.positions(names)]),
            "breakdown": centre.breakdown,
        },
        {
            "multiplier": levels,
            "detection_error": ("multiplier", np.array(errors)),
            "equilibrium": list(EQUILIBRIA),
            "variable": list(names),
        },
        describe(problem) | describe_detector(centre),
    )


def policy_function(
    model: Model,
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

    Parameters left out keep their calibration; an infinite multiplier means full trust. Given
    ``rule``, even an empty one, policy follows the model's rule, as in ``rule_worst_case``.

    Returns:
        A function that gives ``{"loss": {equilibrium: ...}, "variance": {equilibrium: {variable:
        ...}}, "detection_error": ..., "status": {equilibrium: ...}}``. It never raises: a status
        of zero is valid, and otherwise the figures are NaN. Under ``jit``, those that go unused
        cost nothing.
    """
    kept: dict[str, float] | None = None if rule is None else {}
    problem = PolicyProblem.of(model.at(rule), regime, form, rule=kept, iteration=iteration)
    centre = calibrate(problem, 1.0, quarters, likelihood)
    centre.check()
    detector, rows = centre.detector, model.positions(model.variables)

    def evaluate(parameters: Parameters, multiplier: ArrayLike) -> dict[str, Any]:
        fear = jnp.broadcast_to(1 / jnp.asarray(multiplier, float), (len(problem.distorted),))
        solved = solve_equilibria(problem, parameters, fear)
        variance, loss, _ = moments(problem, parameters, solved)
        variances = (dict(zip(model.variables, each[rows], strict=True)) for each in variance)
        return {
            "loss": dict(zip(EQUILIBRIA, loss, strict=True)),
            "variance": dict(zip(EQUILIBRIA, variances, strict=True)),
            "detection_error": detection_error(problem, solved, detector),
            "status": dict(zip(EQUILIBRIA, solved.status, strict=True)),
        }

    return evaluate
