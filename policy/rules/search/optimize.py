"""The rule that is best over a posterior, in one scenario and model or across several."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.progress import progress
from tinbergen.models.model import Model
from tinbergen.policy.rules.cases import Design, Vector, design
from tinbergen.policy.rules.criteria import ALONE, Criterion, Name, Weights, choose
from tinbergen.policy.rules.held_out import held_out_table
from tinbergen.policy.rules.rules import Grid, Rule
from tinbergen.policy.rules.search.search import (
    EDGE_MOVE,
    RIDGE_COST,
    Found,
    Screened,
    Search,
    scattered,
    screen,
)

OPTIMIZED = "optimized"
ON_GRID = "best on grid"
STARTS = 4


class Optimum(NamedTuple):
    """The rule for all cases, and for each case the rule that is best there."""

    name: Name
    criterion: Criterion
    found: Found
    own: list[Found]


def optimize_rule(
    runs: Any,
    grid: Grid | None = None,
    *,
    scenario: str | int | Sequence[str | int] = "trust_model",
    criterion: Name | None = None,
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
            neither, ten times its size either way, within the support of its prior; at a single
            parameter point, a hundred times its size.
        starts: How many of the screened rules to descend from.
        tau: Make R the risk-sensitive loss ``log(E exp(tau loss)) / tau``.

    Returns:
        By ``parameter``: the ``optimum``, its ``lower`` and ``upper`` bounds, its ``position``
        among them and, on a ridge, an ``alternative`` that is as good. By ``rule`` (``optimized``,
        ``baseline``, ``best on grid``, and ``best in`` each of several scenarios):
        ``coefficient`` and ``criterion``; and by ``scenario`` too, ``expected_loss``,
        ``difference`` from the optimized rule, their Monte Carlo errors, ``regret``,
        ``relative_regret``, ``share_invalid`` and the ``share`` of draws by ``status``.
    """
    problem = design(
        runs,
        grid,
        scenario=scenario,
        bounds=bounds,
        baseline=baseline,
        loss=loss,
        cap=cap,
        tau=tau,
        policy_shock=policy_shock,
        draws=draws,
        seed=seed,
        model=model,
    )
    return summarise(problem, find_optimum(problem, criterion, weights, starts))


def find_optimum(
    problem: Design, name: str | None, weights: Weights | None, starts: int
) -> Optimum:
    """Each case's own best rule first, since regret is measured from it."""
    if starts < 1:
        raise TinbergenError(f"the number of starts is {starts}", "Give at least 1.")
    chosen, shares = choose(problem, name, weights)
    cases, alone = problem.cases, len(problem.cases) == 1
    with progress("Optimising the rule", len(cases) + 1) as advance:
        screened, own = scattered(problem), []
        for at, case in enumerate(cases):
            column = screened._replace(risks=screened.risks[:, [at]])
            own.append(Search(problem, [case], ALONE).run(column, starts, diagnose=alone))
            advance(1)
        if alone:
            return Optimum(chosen, ALONE, own[0], own)
        least = np.array([found.best.value for found in own])
        criterion = Criterion.of(chosen, shares, least, problem.tau or 0.0)
        rules = np.array([found.best.rule for found in own])
        more = screen(problem, cases, np.vstack([rules, rules.mean(axis=0)]))
        screened = Screened(*map(np.concatenate, zip(screened, more, strict=True)))
        found = Search(problem, cases, criterion).run(screened, starts, diagnose=True)
    # Should the rule for all beat a case's own, the search for that one had stopped short.
    for at in np.flatnonzero(found.best.risks < least).tolist():
        own[at] = own[at]._replace(best=own[at].best._replace(rule=found.best.rule))
    return Optimum(chosen, criterion, found, own)


def summarise(
    problem: Design, optimum: Optimum, others: Mapping[str, Vector] | None = None
) -> xr.Dataset:
    """The optimum beside its rivals and these ``others``, on the held-out draws."""
    found, box = optimum.found, problem.box
    rule = found.best.rule
    rules = {OPTIMIZED: rule, "baseline": problem.baseline}
    if found.listed is not None:
        rules[ON_GRID] = found.listed
    own = [f"best in {case.name}" for case in problem.cases] if len(optimum.own) > 1 else []
    rules |= {label: each.best.rule for label, each in zip(own, optimum.own, strict=False)}
    rules |= {k if k not in rules else f"{k} (given)": v for k, v in (others or {}).items()}
    result = held_out_table(problem, rules, optimum.name, optimum.criterion)
    ends = {
        "fixed": box.lower == box.upper,
        "lower bound": rule <= box.lower,
        "upper bound": rule >= box.upper,
    }
    columns = {
        "optimum": rule,
        "lower": box.lower,
        "upper": box.upper,
        "position": np.select(list(ends.values()), list(ends), "interior"),
        "alternative": np.full_like(rule, np.nan) if found.alike is None else found.alike,
    }
    result = result.assign({name: ("parameter", column) for name, column in columns.items()})
    result["reached"] = (("start", "parameter"), found.ends)
    result.attrs |= {
        "training_criterion": found.best.value,
        "converged": int(found.converged),
        "on_edge": int(found.on_edge),
        "on_ridge": int(found.alike is not None),
    }
    for remark in remarks(result):
        warn(remark)
    return result


def remarks(result: xr.Dataset) -> list[str]:
    """What a reader must know before using an optimized rule."""
    notes = [
        f"the optimum has {name} on its {position} of {result['optimum'].sel(parameter=name):g}"
        for name, position in result["position"].to_series().items()
        if position.endswith("bound")
    ]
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
        ours, theirs = (result.sel(rule=label) for label in (OPTIMIZED, ON_GRID))
        if ours["criterion"] > theirs["criterion"] + 1e-9 * abs(theirs["criterion"]):
            notes.append("on the held-out draws the best rule on the grid does better")
    return notes
