"""What a committee asks about a rule: its rivals, its tolerance of error, and the ideal."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.models.equations import Parameters
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.solver.system import Effort
from tinbergen.policy.optimal.equilibria import moments, solve_equilibria
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.risk import CriterionName, capped, monte_carlo_error, risk
from tinbergen.policy.rules.rules import Grid, Rows, Vector
from tinbergen.policy.rules.search.design import Case, Design, Weights
from tinbergen.policy.rules.search.optimize import STARTS, describe, find_optimum
from tinbergen.policy.rules.suite import Options, Runs, gather
from tinbergen.policy.scenarios.base import TrustModel

_MOVES = np.linspace(-1.5, 1.5, 25)  # relative to a coefficient's ``Box.units``
_MOST_DRAWS = 256


def compare_rules(
    runs: Runs,
    grid: Grid | None = None,
    *,
    criterion: CriterionName | None = None,
    weights: Weights | None = None,
    starts: int = STARTS,
    **options: Any,
) -> xr.Dataset:
    """Optimise a rule as ``optimize_rule`` does, with its arguments, and put it to the committee.

    Args:
        runs: A run; a state-space and a DSGE-VAR run of one model; a model, at its calibration;
            or runs of several models, which share the default rule of ``with_rule``.
        grid: The candidates to start from and to compare with. By default the declared ones.
        criterion: ``"expected"``, ``"minimax"``, ``"regret"`` or ``"relative_regret"``, of the
            losses across scenarios or models. ``optimize_rule`` defines them.
        weights: On the models or the scenarios, in order or by name; or ``"posterior"``.
        starts: How many of the screened rules to descend from.
        **options: The other arguments of ``optimize_rule``.

    Returns:
        The result of ``optimize_rule``, in which ``rule`` also holds the grid's named rules.
        ``probability_better`` is the share of draws in which a ``rule`` loses less than a
        ``rival``. ``tolerance`` is the expected loss when one ``parameter`` of the optimized rule
        takes the values in ``moved``, beside ``tolerance_invalid``, the share of draws that then
        fail. ``commitment_loss`` is that of optimal policy under commitment, and
        ``above_commitment`` each rule's distance from it; they are NaN in a DSGE-VAR's scenarios.
        Tolerance and commitment use at most 256 of the held-out draws.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> result = tb.compare_rules(model, {"phi_pi": [1.5, 2], "Hawk": {"phi_pi": 4}})
        >>> above = result["above_commitment"].sel(rule=["optimized", "Hawk"])
        >>> above.round(1).values.ravel().tolist()  # the hawk fails, and loses the cap
        [0.0, 485.1]
    """
    suite = gather(runs, options.pop("loss", None), options.pop("model", None))
    design = Design.of(suite, grid, Options(**options))
    optimum = find_optimum(design, criterion, weights, starts)
    result = describe(optimum, design.candidates.named())

    rules = result["coefficient"].to_numpy()
    ideal = xr.concat([_commitment(design, case, rules) for case in design.cases], "scenario")
    return result.assign(_tolerance(design, rules[0])).assign(ideal.transpose("rule", ...))


def _tolerance(design: Design, rule: Vector) -> dict[str, Any]:
    """The fault tolerance of a rule: one coefficient at a time changes by up to 150% either way."""
    # A fixed coefficient moves too, and none is kept from crossing into indeterminacy.
    moved = rule[:, None] + design.box.units(rule)[:, None] * _MOVES
    rules = np.tile(rule, (*moved.shape, 1))
    for parameter, values in enumerate(moved):
        rules[parameter, :, parameter] = values

    expected, invalid = [], []
    for case in design.cases:
        losses = _losses(design, case, rules.reshape(-1, len(rule))).reshape(*moved.shape, -1)
        expected.append(risk(losses, case.cap))
        invalid.append(np.isnan(losses).mean(axis=-1))
    axes = ("parameter", "step", "scenario")
    return {
        "moved": (axes[:2], moved),
        "tolerance": (axes, np.stack(expected, axis=-1)),
        "tolerance_invalid": (axes, np.stack(invalid, axis=-1)),
    }


def _commitment(design: Design, case: Case, rules: Rows) -> xr.Dataset:
    """Rules and the plan meet the same draws: those at which the plan has a finite loss."""
    ideal = _plan_losses(design, case)
    solved = np.isfinite(ideal)
    level, above, error = np.nan, np.full(len(rules), np.nan), np.full(len(rules), np.nan)
    if solved.any():
        excess = (capped(_losses(design, case, rules), case.cap) - ideal)[:, solved]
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


def _plan_losses(design: Design, case: Case) -> Float[np.ndarray, " draw"]:
    """Empty where there is no optimal plan to speak of: a VAR has no structure to optimise in."""
    if case.scenario.name != TrustModel.name:
        return np.zeros(0)
    model, loss = design.suite.models[case.model], case.scenario.policy.loss
    try:
        plan = Planner.of(model, "commitment", loss=loss)
    except TinbergenError as error:
        warn(f"there is no distance from commitment: {error.cause}. {error.fix}", error.place)
        return np.zeros(0)
    return map_chunks(_plan_loss, plan, case.held_out.thinned(_MOST_DRAWS).parameters)


def _plan_loss(plan: Planner, parameters: Parameters) -> Float[Array, ""]:
    return moments(plan, parameters, solve_equilibria(plan, parameters)).unconditional_loss[0]


def _losses(design: Design, case: Case, rules: Rows) -> Float[np.ndarray, "rule draw"]:
    """Many of these rules may fail, and the cause is not wanted."""
    return np.asarray(
        design.outcomes(case, rules, case.held_out.thinned(_MOST_DRAWS), Effort.SURE).loss
    )
