"""The rule that is best over a posterior, in one scenario and model or across several."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, warn
from tinbergen.base.progress import progress
from tinbergen.models.model import Model
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome
from tinbergen.policy.risk import CriterionName, regret_error
from tinbergen.policy.rules.ranking import counted_statuses, over_draws, regret_of, risks_of, table
from tinbergen.policy.rules.rules import Grid, Rule, Vector
from tinbergen.policy.rules.search.constrained import EDGE_MOVE
from tinbergen.policy.rules.search.design import Design, Weights, choose_criterion
from tinbergen.policy.rules.search.diagnosis import RIDGE_COST, along_ridge, is_on_edge
from tinbergen.policy.rules.search.search import Search, screen_widely
from tinbergen.policy.rules.suite import Options, Runs, gather
from tinbergen.policy.scenarios.choice import Scenarios

OPTIMIZED = "optimized"
ON_GRID = "best on grid"
STARTS = 4


class OptimalRule(NamedTuple):
    """A finished search, and what is known of the rule that it found.

    Attributes:
        best_candidate: Of those that lie within the bounds, if any does.
        alternative: A quite different rule that is as good, if there is one.
        on_edge: Whether a slight change in a coefficient makes more draws fail.
    """

    search: Search
    best_candidate: Vector | None
    alternative: Vector | None
    on_edge: bool

    @classmethod
    def of(cls, search: Search, best_candidate: Vector | None) -> "OptimalRule":
        """Make sure that the rule beats the candidate, and look for a ridge and an edge."""
        if best_candidate is not None:
            search.consider(best_candidate)
        return cls(search, best_candidate, along_ridge(search), is_on_edge(search))

    def rivals(self, others: Mapping[str, Vector]) -> dict[str, Vector]:
        """The rule itself and those that it is compared with, by name."""
        search, design = self.search, self.search.design
        rules = {OPTIMIZED: search.best.rule, "baseline": design.baseline}
        if self.best_candidate is not None:
            rules[ON_GRID] = self.best_candidate
        if len(design.cases) > 1:
            for at, case in enumerate(design.cases):
                rules[f"best in {case.name}"] = search.own_rule(at)
        for name, other in others.items():
            rules[f"{name} (given)" if name in rules else name] = other
        return rules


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

    The search sees as many of the first half of the draws as its choice needs. Every loss in the
    result comes from the second half, at most 1,024.

    Args:
        runs: What ``rule_losses`` takes. Different models get the default rule of ``with_rule``.
        grid: The candidates to start from and to compare with.
        scenario: How misspecification is treated: a name, a list of names, or ``"all"``.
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
        baseline: The rule to compare with. By default the declared one, else the estimated one.
        loss: A quadratic such as ``"pi^2 + 0.5*y^2"``, in place of the declared loss.
        cap: In place of the declared cap. With neither, 20 times the baseline's median loss.
        tau: Make R the risk-sensitive loss ``log(E exp(tau loss)) / tau``.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced.
        seed: For the scenarios that draw random numbers.
        model: The runs' model, if it was written in Python.

    Returns:
        By ``parameter``: the ``optimum``, its ``lower`` and ``upper`` bounds, its ``position``
        among them and, on a ridge, an ``alternative`` that is as good. By ``rule`` (``optimized``,
        ``baseline``, ``best on grid``, and ``best in`` each of several scenarios):
        ``coefficient`` and ``criterion``; and by ``scenario`` too, ``expected_loss``,
        ``difference`` from the optimized rule, their Monte Carlo errors, ``regret``,
        ``relative_regret``, ``share_invalid`` and the ``share`` of draws by ``status``.

    Example:
        >>> result = tb.optimize_rule(tb.load_model("rudebusch"), bounds={"phi_pi": (1, 2)})
        >>> result["optimum"].round(1).to_series().to_dict()
        {'phi_pi': 2.0, 'phi_y': 1.1, 'rho_i': -0.3}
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
    return describe(find_optimum(design, criterion, weights, starts))


def find_optimum(
    design: Design, name: str | None, weights: Weights | None, starts: int
) -> OptimalRule:
    """Search from the candidates and from random rules."""
    require_starts(starts)
    search = Search(design, *choose_criterion(design, name, weights))
    with progress("Optimising the rule", None):
        screened = screen_widely(design)
        search.run(screened, starts)
        return OptimalRule.of(search, search.best_candidate(screened))


def require_starts(starts: int) -> None:
    """Raise unless a search can have so many."""
    if not isinstance(starts, int | np.integer) or starts < 1:
        raise TinbergenError(f"the number of starts is {starts}", "Give at least 1.")


def describe(optimum: OptimalRule, others: Mapping[str, Vector] | None = None) -> xr.Dataset:
    """The optimum beside its rivals and these ``others``, on the held-out draws."""
    design, rules = optimum.search.design, optimum.rivals(others or {})
    values = np.array(list(rules.values()))
    outcomes = [design.outcomes(case, values, case.held_out) for case in design.cases]
    result = tabulate(optimum, rules, outcomes)
    for remark in remarks(result):
        warn(remark)
    return result


def tabulate(
    optimum: OptimalRule, rules: Mapping[str, Vector], outcomes: Sequence[Outcome]
) -> xr.Dataset:
    """The result, from the outcomes of these rules in each case. The first rule is the choice."""
    search, relief = optimum.search, optimum.search.relief()
    design, criterion, box = search.design, relief.criterion, relief.box
    rule, result = rules[OPTIMIZED], _compared(search, rules, outcomes)

    # Regret is from the best of these rules on these draws, and not from the search's least risk.
    if search.name in ("regret", "relative_regret"):
        result["criterion"] = result[search.name].max("scenario")
    else:
        result["criterion"] = ("rule", criterion(risks_of(result).to_numpy()))
    if criterion.weights is not None:
        result["weight"] = ("scenario", criterion.weights)

    on_ridge = optimum.alternative is not None
    by_parameter = {
        "optimum": rule,
        "lower": box.lower,
        "upper": box.upper,
        "position": box.positions(rule),
        "alternative": optimum.alternative if on_ridge else np.full_like(rule, np.nan),
    }
    result = result.assign({name: ("parameter", column) for name, column in by_parameter.items()})
    result["reached"] = (("start", "parameter"), search.ends)
    result.attrs = {
        "criterion": search.name,
        "common_rule": design.suite.rule,
        "labels": json.dumps(dict(design.suite.first.labels)),
        **({} if design.tau is None else {"tau": design.tau}),
        "training_criterion": float(criterion(relief.table(rule[None])[0])),
        "converged": int(search.best.converged),
        "on_edge": int(optimum.on_edge),
        "on_ridge": int(on_ridge),
    }
    return result


def _compared(
    search: Search, rules: Mapping[str, Vector], results: Sequence[Outcome]
) -> xr.Dataset:
    """Differences are from the first rule, and regrets from the best of them in each case.

    On held-out draws that is the case's own best rule, unless it fitted the noise in the others.
    """
    design, cases, values = search.design, search.design.cases, np.array(list(rules.values()))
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
        training_draws=("scenario", search.counts),
        held_out_draws=("scenario", unseen),
    )


def remarks(result: xr.Dataset, subject: str = "the optimum") -> list[str]:
    """What a reader must know before using an optimized rule."""
    notes = []
    for name, position in result["position"].to_series().items():
        if position.endswith("bound"):
            bound = result["optimum"].sel(parameter=name)
            notes.append(f"{subject} has {name} on its {position} of {bound:g}")
    if result.attrs["on_ridge"]:
        other = ", ".join(f"{k}={v:.3g}" for k, v in result["alternative"].to_series().items())
        notes.append(f"{subject} lies on a ridge: {other} is within {RIDGE_COST:.1%} of its loss")
    if result.attrs["on_edge"]:
        notes.append(
            f"{subject} lies at the edge of determinacy or stability: a change of "
            f"{EDGE_MOVE:.0%} in a coefficient can leave it with no unique stable solution"
        )
    if not result.attrs["converged"]:
        notes.append("the search was still improving when it stopped; narrow the bounds")
    for name, share in result["share_invalid"].sel(rule=OPTIMIZED).to_series().items():
        if share > 0.01:
            notes.append(
                f"under {name} {subject} has no unique stable solution in {share:.0%} of "
                "draws, so its loss there depends on the cap"
            )
    if ON_GRID in result["rule"]:
        optimized, on_grid = result["criterion"].sel(rule=[OPTIMIZED, ON_GRID]).to_numpy()
        if optimized > on_grid + 1e-9 * abs(on_grid):
            notes.append("on the held-out draws the best rule on the grid does better")
    return notes
