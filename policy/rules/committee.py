"""What a committee asks about a rule: its rivals, its tolerance of error, and the ideal."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.models.equations import Parameters
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.policy.optimal.equilibria import moments, solve_equilibria
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.risk import monte_carlo_error
from tinbergen.policy.rules.cases import Case, Design, Vector, design, thinned
from tinbergen.policy.rules.criteria import Name, Weights
from tinbergen.policy.rules.rules import Grid
from tinbergen.policy.rules.search.optimize import STARTS, find_optimum, summarise
from tinbergen.policy.rules.surface import verified_losses
from tinbergen.policy.scenarios.base import TrustModel

_MOVES = np.linspace(-1.5, 1.5, 25)  # in units of the coefficient's size
_MOST_DRAWS = 256


def compare_rules(
    runs: Any,
    grid: Grid | None = None,
    *,
    criterion: Name | None = None,
    weights: Weights | None = None,
    starts: int = STARTS,
    **options: Any,
) -> xr.Dataset:
    """Optimise a rule as ``optimize_rule`` does, with its arguments, and put it to the committee.

    Returns:
        The result of ``optimize_rule``, in which ``rule`` also holds the grid's named rules.
        ``probability_better`` is the share of draws in which a ``rule`` loses less than a
        ``rival``. ``tolerance`` is the expected loss when one ``parameter`` of the optimized rule
        takes the values in ``moved``, beside ``tolerance_invalid``, the share of draws that then
        fail. ``commitment_loss`` is that of optimal policy under commitment, and
        ``above_commitment`` each rule's distance from it; they are NaN in a DSGE-VAR's scenarios.
        Tolerance and commitment use at most 256 of the held-out draws.
    """
    problem = design(runs, grid, **options)
    listed = problem.candidates
    named = {
        name: rule
        for names, rule in zip(listed.names, listed.values, strict=True)
        for name in names.split("; ")
        if name not in ("", "Baseline")
    }
    result = summarise(problem, find_optimum(problem, criterion, weights, starts), named)
    rules = result["coefficient"].to_numpy()
    ideal = xr.concat([_commitment(problem, case, rules) for case in problem.cases], "scenario")
    return result.assign(_tolerance(problem, rules[0])).assign(ideal.transpose("rule", ...))


def _tolerance(problem: Design, rule: Vector) -> dict[str, Any]:
    """One coefficient at a time moves either way by up to one and a half times its size."""
    box, count = problem.box, len(rule)
    # A fixed coefficient moves too, and none is kept from crossing into indeterminacy.
    moved = rule[:, None] + box.units(rule)[:, None] * _MOVES
    rules = np.where(np.eye(count, dtype=bool)[:, None], moved[..., None], rule).reshape(-1, count)
    expected, invalid = [], []
    for case in problem.cases:
        loss = _losses(problem, case, rules).reshape(*moved.shape, -1)
        expected.append(np.fmin(loss, case.cap).mean(axis=-1))
        invalid.append(np.isnan(loss).mean(axis=-1))
    axes = ("parameter", "step", "scenario")
    return {
        "moved": (axes[:2], moved),
        "tolerance": (axes, np.stack(expected, axis=-1)),
        "tolerance_invalid": (axes, np.stack(invalid, axis=-1)),
    }


def _commitment(problem: Design, case: Case, rules: np.ndarray) -> xr.Dataset:
    """Rules and the plan meet the same draws: those at which the plan has a finite loss."""
    ideal = _plan_losses(problem, case)
    solved = np.isfinite(ideal)
    level, above, error = np.nan, np.full(len(rules), np.nan), np.full(len(rules), np.nan)
    if solved.any():
        excess = (np.fmin(_losses(problem, case, rules), case.cap) - ideal)[:, solved]
        level, above, error = ideal[solved].mean(), excess.mean(axis=1), monte_carlo_error(excess)
    if len(ideal) and not solved.all():
        warn(
            f"under {case.name} commitment has no finite loss in {1 - solved.mean():.0%} of draws, "
            "which are left out of the distance from it"
        )
    return xr.Dataset(
        {
            "commitment_loss": level,
            "above_commitment": ("rule", above),
            "above_commitment_mc_se": ("rule", error),
        }
    )


def _plan_losses(problem: Design, case: Case) -> Float[np.ndarray, " draw"]:
    """None where there is no optimal plan to speak of: a VAR has no structure to optimise in."""
    if not isinstance(case.scenario, TrustModel):
        return np.zeros(0)
    model = problem.suite.models[case.model]
    model = replace(model, policy=replace(model.policy, loss=case.scenario.loss.text))
    try:
        plan = Planner.of(model, "commitment")
    except TinbergenError as error:
        warn(f"there is no distance from commitment: {error.cause}. {error.fix}", error.place)
        return np.zeros(0)
    return map_chunks(_plan_loss, plan, thinned(case.held_out, _MOST_DRAWS).parameters)


def _plan_loss(plan: Planner, parameters: Parameters) -> Float[Array, ""]:
    return moments(plan, parameters, solve_equilibria(plan, parameters)).unconditional_loss[0]


def _losses(problem: Design, case: Case, rules: np.ndarray) -> Float[np.ndarray, "rule draw"]:
    columns = dict(zip(problem.names, rules.T, strict=True))
    return verified_losses(case.scenario, thinned(case.held_out, _MOST_DRAWS), columns)
