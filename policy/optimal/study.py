"""Solve a policy problem at a point or over a run's draws, and say what the user should know."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, require_count, warn
from tinbergen.base.progress import progress
from tinbergen.inference.runs.store import Run, run_draws, run_model
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.status import Status
from tinbergen.policy.optimal.detection import Likelihood, check_sample
from tinbergen.policy.optimal.equilibria import solve_equilibria
from tinbergen.policy.optimal.game import Fear
from tinbergen.policy.optimal.outcomes import Outcomes, outcomes
from tinbergen.policy.optimal.problem import PolicyProblem
from tinbergen.policy.optimal.results import at_point, labelled, over_draws
from tinbergen.policy.optimal.robustness import Calibration, Multiplier, shock_multipliers

_LONGEST_HORIZON = 10_000
_SAME = 1e-5


class Subject(NamedTuple):
    """A model at its calibration or at the mean of its draws, and these if there are several."""

    model: Model
    draws: dict[str, np.ndarray] | None


def subject_of(source: Model | Run, model: Model | None, count: int | None) -> Subject:
    """From a model, or from a run and, if that has no text, its model."""
    if isinstance(source, Model):
        return Subject(source, None)
    if not isinstance(source, xr.DataTree):
        cause = f"optimal policy needs a model or a run, not a {type(source).__name__}"
        raise TinbergenError(cause, "Give what load_model, estimate or load_run returns.")
    model = run_model(source, model)
    every, drawn = run_draws(source), run_draws(source, count)
    centre = model.at({name: float(every[name].mean()) for name in model.priors})
    draws = {name: drawn[name] for name in model.priors}
    return Subject(centre, draws if any(len(x) > 1 for x in every.values()) else None)


@dataclass(frozen=True)
class Robustness:
    """How far the model is distrusted, as the user put it; by default, not at all."""

    multiplier: Multiplier | None
    detection_error: float | None
    quarters: int
    likelihood: Likelihood

    def __post_init__(self) -> None:
        check_sample(self.quarters, self.likelihood)
        if self.detection_error is None:
            return
        if self.multiplier is not None:
            cause = "a multiplier and a detection-error probability are both given"
            raise TinbergenError(cause, "Each follows from the other: give one.")
        if not 0 < self.detection_error < 0.5:
            cause = f"the detection-error probability is {self.detection_error}"
            raise TinbergenError(cause, "Give one between 0 and 0.5, such as 0.1.")

    @property
    def wanted(self) -> bool:
        """Whether there is any distrust."""
        return self.multiplier is not None or self.detection_error is not None


def calibrate(
    problem: PolicyProblem, multiplier: Multiplier, quarters: int, likelihood: Likelihood
) -> Calibration:
    """Ready to vary one multiplier for all shocks, or separate ones in proportion."""
    require_robust(problem)
    given = shock_multipliers(problem, multiplier)
    proportions = given if isinstance(multiplier, Mapping) else np.ones(len(given))
    return Calibration(problem, proportions, quarters, likelihood)


def require_robust(problem: PolicyProblem) -> None:
    """Raise unless the problem has what robust control needs."""
    place = Place(problem.model.name)
    if not problem.distorted:
        cause = "the model has no shock but the policy shock, so nothing can hide a distortion"
        raise TinbergenError(cause, "Add a shock, or leave out robustness.", place)
    if not (problem.instruments or problem.keeps_rule):
        fix = "Add instruments=(NAME) to ramsey_model, or pass --declare 'instrument = NAME'."
        raise TinbergenError("robust policy needs to know the instrument", fix, place)


def study(
    problem: PolicyProblem,
    draws: dict[str, np.ndarray] | None,
    robustness: Robustness,
    horizon: int,
) -> xr.Dataset:
    """The result of ``optimal_policy`` and of ``rule_worst_case``."""
    require_count(horizon, "the horizon", 1, _LONGEST_HORIZON)
    if robustness.wanted:
        multiplier = 1.0 if robustness.multiplier is None else robustness.multiplier
        centre = calibrate(problem, multiplier, robustness.quarters, robustness.likelihood)
        level = 1.0 if isinstance(multiplier, Mapping) else float(multiplier)
    else:
        centre, level = Calibration(problem, None), math.inf
    if draws is None or robustness.detection_error is not None:
        centre.check()
    if robustness.detection_error is not None:
        level = centre.level_for(robustness.detection_error)

    if draws is None:
        solved = centre.robust(level) if robustness.wanted else centre.calm
        point = jax.device_get(outcomes(problem, None, solved, horizon))
        result = at_point(labelled(problem, jax.tree.map(lambda leaf: leaf[None], point)))
        _warn_at_point(problem, result, Status(int(solved.status[-1])))
    else:
        batch = _solve_draws(_Shared(problem, centre.fear(level), horizon), draws)
        if not (batch.status[:, -1] == Status.OK).any():
            centre.check()
            if robustness.wanted:
                centre.robust(level)
        result = over_draws(labelled(problem, batch))
        _warn_over_draws(problem, result)
    if problem.regime == "discretion":
        _warn_of_another_equilibrium(centre, horizon)
    result.attrs = describe(problem)
    return _with_calibration(result, centre, level, robustness)


def describe(problem: PolicyProblem) -> dict[str, Any]:
    """The attributes of a result."""
    return {
        "model": problem.model.name,
        "regime": problem.regime,
        "form": problem.form,
        "iteration": "policy" if problem.policy_iteration else "value",
        "loss": problem.loss.text,
        "labels": json.dumps(dict(problem.model.labels)),
        "instruments": " ".join(problem.model.policy.instruments),
    }


def describe_detector(centre: Calibration) -> dict[str, Any]:
    """The attributes that say what a detection-error probability means."""
    detector = centre.detector
    return {
        "detection_variables": " ".join(detector.variables),
        "quarters": detector.quarters,
        "likelihood": detector.likelihood,
    }


def _with_calibration(
    result: xr.Dataset, centre: Calibration, level: float, robustness: Robustness
) -> xr.Dataset:
    scalars = dict.fromkeys(("multiplier", "breakdown", "detection_error"), math.nan)
    if robustness.wanted:
        scalars["multiplier"] = level
    if robustness.wanted and centre.calm.status[0] == Status.OK:
        scalars["breakdown"] = centre.breakdown
        try:
            result.attrs |= describe_detector(centre)
            solved = centre.solve(level)
            if level >= centre.breakdown and solved.status[2] == Status.OK:
                scalars["detection_error"] = centre.detection_error(solved)
        except TinbergenError as error:
            warn(f"{error.cause}. {error.fix}", error.place)
    result = result.assign(scalars)
    if isinstance(robustness.multiplier, Mapping):
        proportions = xr.DataArray(centre.proportions, dims="distorted")
        result = result.assign({k: result[k] * proportions for k in ("multiplier", "breakdown")})
    return result


@jax.tree_util.register_static
class _Horizon(int):
    """A number that stays one under ``jit``."""


class _Shared(NamedTuple):
    problem: PolicyProblem
    fear: Fear | None
    horizon: int


def _solve_draw(shared: _Shared, parameters: Parameters) -> Outcomes:
    solved = solve_equilibria(shared.problem, parameters, shared.fear)
    return outcomes(shared.problem, parameters, solved, int(shared.horizon))


def _solve_draws(shared: _Shared, draws: dict[str, np.ndarray]) -> Outcomes:
    shared = shared._replace(horizon=_Horizon(shared.horizon))
    with progress("Optimal policy", len(next(iter(draws.values())))) as advance:
        return map_chunks(_solve_draw, shared, draws, on_progress=advance)


def _warn_at_point(problem: PolicyProblem, result: xr.Dataset, last: Status) -> None:
    place, missing = Place(problem.model.name), result["variance"].isnull()
    if last != Status.OK:
        warn(
            "with the instruments held at their worst-case rule the equations do not determine "
            "the other variables, so there is no approximating equilibrium",
            place,
        )
    elif result["irf"][2].notnull().any() and (missing[1:] > missing[0]).any():
        names = result["equilibrium"][(missing > missing[0]).any("variable")].to_numpy()
        warn(f"the {' and the '.join(names)} equilibrium explodes at this multiplier", place)


def _warn_of_another_equilibrium(centre: Calibration, horizon: int) -> None:
    problem = centre.problem
    other = Calibration(
        replace(problem, policy_iteration=not problem.policy_iteration), centre.proportions
    )
    if centre.calm.status[0] != Status.OK or other.calm.status[0] != Status.OK:
        return
    ours, theirs = centre.calm.laws.loading[0], other.calm.laws.loading[0]
    if np.allclose(ours, theirs, rtol=0, atol=_SAME * np.abs(ours).max(initial=0)):
        return
    losses = [outcomes(problem, None, c.calm, horizon).moments.loss[0] for c in (centre, other)]
    by_value, by_policy = losses[::-1] if problem.policy_iteration else losses
    warn(
        "discretion has more than one equilibrium here. Value iteration, the limit of finite "
        f"horizons, gives a rational loss of {by_value:.6g}; policy iteration, which Dynare uses, "
        f"gives {by_policy:.6g}. These results are from {describe(problem)['iteration']} "
        "iteration; the option `iteration` chooses.",
        Place(problem.model.name),
    )


def _warn_over_draws(problem: PolicyProblem, result: xr.Dataset) -> None:
    counts = result["count"].dropna("equilibrium").isel(equilibrium=-1).to_series()
    failures = counts.drop(Status.OK.label).loc[lambda count: count > 0]
    if len(failures):
        listed = ", ".join(f"{count:.0f} {label}" for label, count in failures.items())
        warn(
            f"medians and bands leave out {failures.sum():.0f} of {counts.sum():.0f} draws that "
            f"have no equilibrium ({listed}), and so understate the risk",
            Place(problem.model.name),
        )
