"""The rule that is best over a posterior, in one scenario and model or across several."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.progress import progress
from tinbergen.models.model import Model
from tinbergen.numerics.status import Status
from tinbergen.policy.risk import ONE_CASE, Criterion, CriterionName, regret_error
from tinbergen.policy.rules.ranking import counted_statuses, over_draws, regret_of, risks_of, table
from tinbergen.policy.rules.rules import Grid, Rule, Vector
from tinbergen.policy.rules.search.design import Design, Weights, choose_criterion
from tinbergen.policy.rules.search.search import (
    EDGE_MOVE,
    RIDGE_COST,
    Found,
    Screened,
    Search,
    screen,
    screen_widely,
)
from tinbergen.policy.rules.suite import Options, Runs, gather
from tinbergen.policy.scenarios.choice import Scenarios

OPTIMIZED = "optimized"
ON_GRID = "best on grid"
STARTS = 4


class OptimalRule(NamedTuple):
    """The rule for all cases and, if there are several, the rule that is best in each."""

    criterion_name: CriterionName
    criterion: Criterion
    found: Found
    best_in_case: dict[str, Vector]


def optimize_rule(
    runs: Runs,
    grid: Grid | None = None,
    *,
    scenario: Scenarios = "trust_model",
    criterion: CriterionName | None = None,
    weights: Weights | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    starts: int = STARTS,
    baseline: Rule | None = None,
    loss: str | None = None,
    cap: float | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: int = 0,
    model: Model | None = None,
) -> xr.Dataset:
    """Minimise a criterion of ``R(c) = E min(cap, loss)``, the risk in each scenario or model c.

    The search sees the first half of the draws, at most 512. Every loss in the result comes from
    the second half, at most 1,024. The arguments not listed are those of ``rule_losses``.

    Args:
        runs: What ``rule_losses`` takes. Different models get the default rule of ``with_rule``.
        grid: The candidates to start from and to compare with.
        criterion: ``"expected"`` is the weighted mean of R, ``"minimax"`` its largest value,
            ``"regret"`` the largest ``R - least R``, and ``"relative_regret"`` the largest
            ``R / least R - 1``. By default ``"expected"`` for one scenario or with weights,
            ``"regret"`` across scenarios, and ``"relative_regret"`` across models.
        weights: On the models or the scenarios, in order or by name; or ``"posterior"`` for
            posterior odds, which need runs that scored the same data.
        bounds: The lowest and highest value by coefficient, in place of the declared ones. With
            neither, ten times its largest value on the grid (or ten) either way, within the
            support of its prior; at a single parameter point, a hundred times.
        starts: How many of the screened rules to descend from.
        tau: Make R the risk-sensitive loss ``log(E exp(tau loss)) / tau``.

    Returns:
        By ``parameter``: the ``optimum``, its ``lower`` and ``upper`` bounds, its ``position``
        among them and, on a ridge, an ``alternative`` that is as good. By ``rule`` (``optimized``,
        ``baseline``, ``best on grid``, and ``best in`` each of several scenarios):
        ``coefficient`` and ``criterion``; and by ``scenario`` too, ``expected_loss``,
        ``difference`` from the optimized rule, their Monte Carlo errors, ``regret``,
        ``relative_regret``, ``share_invalid`` and the ``share`` of draws by ``status``.

    Example:
        >>> result = optimize_rule(run, bounds={"psi1": (1, 5)})
        >>> result["optimum"].to_series()
    """
    options = Options(
        scenario=scenario,
        bounds=bounds,
        baseline=baseline,
        cap=cap,
        tau=tau,
        policy_shock=policy_shock,
        draws=draws,
        seed=seed,
    )
    design = Design.of(gather(runs, loss, model), grid, options)
    return describe(design, find_optimum(design, criterion, weights, starts))


def find_optimum(
    design: Design, name: str | None, weights: Weights | None, starts: int
) -> OptimalRule:
    """Each case's own best rule first, since regret is measured from it."""
    require_starts(starts)
    chosen, case_weights = choose_criterion(design, name, weights)
    one_case = len(design.cases) == 1
    with progress("Optimising the rule", len(design.cases) + 1) as advance:
        screened, own = screen_widely(design), []
        for index, case in enumerate(design.cases):
            search = Search(replace(design, cases=(case,)), ONE_CASE)
            in_case = screened._replace(risks=screened.risks[:, [index]])
            own.append(search.run(in_case, starts, diagnose=one_case))
            advance(1)
        if one_case:
            return OptimalRule(chosen, ONE_CASE, own[0], {})

        least = np.array([found.best.value for found in own])
        own_rules = np.array([found.best.rule for found in own])
        criterion = Criterion.of(chosen, case_weights, least, design.tau or 0.0)
        further = screen(design, np.vstack([own_rules, own_rules.mean(axis=0)]))
        screened = Screened(*map(np.concatenate, zip(screened, further, strict=True)))
        found = Search(design, criterion).run(screened, starts, diagnose=True)

    # Should the rule for all beat a case's own, the search for that one had stopped short.
    own_rules[found.best.risks < least] = found.best.rule
    best_in_case = {case.name: rule for case, rule in zip(design.cases, own_rules, strict=True)}
    return OptimalRule(chosen, criterion, found, best_in_case)


def require_starts(starts: int) -> None:
    """Raise unless a search can have so many."""
    if not isinstance(starts, int | np.integer) or starts < 1:
        raise TinbergenError(f"the number of starts is {starts}", "Give at least 1.")


def describe(
    design: Design, optimum: OptimalRule, others: Mapping[str, Vector] | None = None
) -> xr.Dataset:
    """The optimum beside its rivals and these ``others``, on the held-out draws."""
    found, box = optimum.found, design.box
    rule = found.best.rule
    rules = {OPTIMIZED: rule, "baseline": design.baseline}
    if found.best_candidate is not None:
        rules[ON_GRID] = found.best_candidate
    rules |= {f"best in {case}": own for case, own in optimum.best_in_case.items()}
    for name, other in (others or {}).items():
        rules[f"{name} (given)" if name in rules else name] = other
    result = _held_out(design, rules)

    # Regret is from the best of these rules on these draws, and not from the search's least risk.
    if optimum.criterion_name in ("regret", "relative_regret"):
        result["criterion"] = result[optimum.criterion_name].max("scenario")
    else:
        result["criterion"] = ("rule", optimum.criterion(risks_of(result).to_numpy()))
    if optimum.criterion.weights is not None:
        result["weight"] = ("scenario", optimum.criterion.weights)

    on_ridge = found.alternative is not None
    by_parameter = {
        "optimum": rule,
        "lower": box.lower,
        "upper": box.upper,
        "position": box.positions(rule),
        "alternative": found.alternative if on_ridge else np.full_like(rule, np.nan),
    }
    result = result.assign({name: ("parameter", column) for name, column in by_parameter.items()})
    result["reached"] = (("start", "parameter"), found.ends)
    result.attrs = {
        "criterion": optimum.criterion_name,
        "common_rule": design.suite.rule,
        "labels": json.dumps(dict(design.suite.first.labels)),
        **({} if design.tau is None else {"tau": design.tau}),
        "training_criterion": found.best.value,
        "converged": int(found.converged),
        "on_edge": int(found.on_edge),
        "on_ridge": int(on_ridge),
    }
    for remark in remarks(result):
        warn(remark)
    return result


def _held_out(design: Design, rules: Mapping[str, Vector]) -> xr.Dataset:
    """These rules in every case, on the draws that no search has seen.

    Differences are from the first rule, and regrets from the best of them in each case. That is
    usually the case's own best rule, unless it fitted the noise in the training draws.
    """
    cases, values = design.cases, np.array(list(rules.values()))
    results = [design.outcomes(case, values, case.held_out) for case in cases]
    statuses, by_case = counted_statuses(results), []
    for case, result in zip(cases, results, strict=True):
        columns = over_draws(result, case.cap, design.tau, 0, statuses)
        loss = columns.pop("loss")
        columns["regret_mc_se"] = regret_error(loss, design.tau)
        columns["share_invalid"] = np.mean(result.status != Status.OK, axis=1)
        columns["probability_better"] = (loss[:, None] < loss[None]).mean(axis=2)
        by_case.append(columns)

    losses = table(by_case, statuses)
    losses["relative_regret"] = regret_of(losses, relative=True)
    losses = losses.transpose("rule", ..., "scenario", "status")
    losses["coefficient"] = (("rule", "parameter"), values)
    unseen = [0 if case.held_out is case.training else case.held_out.size for case in cases]
    return losses.assign_coords(
        rule=list(rules),
        rival=list(rules),
        parameter=list(design.candidates.parameters),
        scenario=[case.name for case in cases],
        model=("scenario", [case.model for case in cases]),
        cap=("scenario", [case.cap for case in cases]),
        loss=("scenario", [case.scenario.policy.loss.text for case in cases]),
        training_draws=("scenario", [case.training.size for case in cases]),
        held_out_draws=("scenario", unseen),
    )


def remarks(result: xr.Dataset) -> list[str]:
    """What a reader must know before using an optimized rule."""
    notes = []
    for name, position in result["position"].to_series().items():
        if position.endswith("bound"):
            bound = result["optimum"].sel(parameter=name)
            notes.append(f"the optimum has {name} on its {position} of {bound:g}")
    if result.attrs["on_ridge"]:
        other = ", ".join(f"{k}={v:.3g}" for k, v in result["alternative"].to_series().items())
        notes.append(f"the optimum lies on a ridge: {other} is within {RIDGE_COST:.1%} of its loss")
    if result.attrs["on_edge"]:
        notes.append(
            "the optimum lies at the edge of determinacy or stability: a change of "
            f"{EDGE_MOVE:.0%} in a coefficient can leave it with no unique stable solution"
        )
    if not result.attrs["converged"]:
        notes.append("the search was still improving when it stopped; narrow the bounds")
    for name, share in result["share_invalid"].sel(rule=OPTIMIZED).to_series().items():
        if share > 0.01:
            notes.append(
                f"under {name} the optimized rule has no unique stable solution in {share:.0%} of "
                "draws, so it depends on the cap"
            )
    if ON_GRID in result["rule"]:
        optimized, on_grid = result["criterion"].sel(rule=[OPTIMIZED, ON_GRID]).to_numpy()
        if optimized > on_grid + 1e-9 * abs(on_grid):
            notes.append("on the held-out draws the best rule on the grid does better")
    return notes
