"""One rule, by one criterion on one set of scenarios and draws, and all else compared with it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from tinbergen.base.errors import warn
from tinbergen.base.progress import progress
from tinbergen.models.model import Model
from tinbergen.numerics.cluster import Scheduler
from tinbergen.policy.problem import Outcome
from tinbergen.policy.recommendation.choice import Choice
from tinbergen.policy.recommendation.meaning import annual_responses, standard_deviations
from tinbergen.policy.recommendation.ties import Contest, find_ties
from tinbergen.policy.recommendation.variants import (
    AS_IT_STANDS,
    Variant,
    prior_variants,
)
from tinbergen.policy.risk import CriterionName, capped
from tinbergen.policy.rules.ranking import best_rule, coefficients, rank, risks_of
from tinbergen.policy.rules.rules import Declared, Grid, Rows, Rule
from tinbergen.policy.rules.search.design import Design, Weights, choose_criterion
from tinbergen.policy.rules.search.optimize import (
    OPTIMIZED,
    OptimalRule,
    remarks,
    require_starts,
    tabulate,
)
from tinbergen.policy.rules.search.search import (
    FIRST_DRAWS,
    Screened,
    Search,
    screen,
    screen_widely,
)
from tinbergen.policy.rules.suite import Options, Runs, Suite, gather
from tinbergen.policy.scenarios.choice import Scenarios

STARTS = 1
EXTREME = 3.0
"""A coefficient is extreme if it is over so many times a usual value, and so many times one."""

_INSET = 0.01  # at a smoothing of 1 most rules respond to nothing
_MATERIAL = 0.01  # of the mean risk: a changed question matters if another rule gains more
_LEADING_CANDIDATES = 4  # are raced against the best rule


def recommend_rule(
    runs: Runs,
    grid: Grid | None = None,
    *,
    scenario: Scenarios = "all",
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
    scheduler: Scheduler = None,
) -> xr.Dataset:
    """Recommend one rule, and say how sure the choice is, what it turns on and what it means.

    The arguments are those of ``optimize_rule``, but all scenarios count by default, and no draws
    are held out. Each scenario gets as many as the choice needs, and every rule meets the same.

    Args:
        runs: A run; a state-space and a DSGE-VAR run of one model; a model, at its calibration;
            or runs of several models, which share the default rule of ``with_rule``.
        grid: The candidates to start from and to compare with. By default the declared ones.
        scenario: How misspecification is treated: a name, a list of names, or ``"all"``.
        criterion: ``"expected"``, ``"minimax"``, ``"regret"`` or ``"relative_regret"``, of the
            losses across scenarios or models. ``optimize_rule`` defines them.
        weights: On the models or the scenarios, in order or by name; or ``"posterior"``.
        bounds: The lowest and highest value by coefficient, in place of the declared ones.
        starts: How many of the screened rules to descend from.
        baseline: The rule to compare with. By default the declared one, else the estimated one.
        loss: A quadratic such as ``"pi^2 + 0.5*y^2"``, in place of the declared loss.
        cap: In place of the declared cap. With neither, 20 times the baseline's median loss.
        tau: Use the risk-sensitive loss ``log(E exp(tau loss)) / tau``.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced.
        seed: For the scenarios that draw random numbers.
        model: The runs' model, if it was written in Python.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.

    Returns:
        The result of ``optimize_rule``, whose ``optimum`` is the recommended rule, with more.

        By ``rule``: ``criterion_mc_se``; the ``excess`` of the criterion over the recommended
        rule's, with ``excess_mc_se``; and the ``annual`` value of each ``response``. By
        ``scenario`` too: ``loss_if_stable``, the mean over the draws that have a unique stable
        solution; ``regret_from_failure``, the part of the regret that the other draws make; and
        the median ``standard_deviation`` of each declared ``term``. ``draws`` counts a scenario's
        draws, and ``resolved`` says whether they were enough.

        By ``tie``, the rules that cannot be told from the recommended one: ``tie_rule``,
        ``tie_excess`` and ``tie_excess_mc_se``. Their range is ``lowest`` to ``highest``.

        By ``variant`` of the question (a scenario left out, another cap, only the grid's range,
        looser or tighter priors): the best ``variant_rule`` then, its ``variant_criterion``, that
        of the recommended rule as ``variant_recommended``, and whether the two differ by over 1% of
        the loss: as ``variant_matters`` if beyond error, and else as ``variant_unclear``.
        ``variant_excess`` is what that rule gives up in the question as it stands.

    Example:
        >>> result = tb.recommend_rule(tb.load_model("rudebusch"))
        >>> result["optimum"].round(1).to_series().to_dict()
        {'phi_pi': 3.5, 'phi_y': 2.0, 'rho_i': -0.1}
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
    require_starts(starts)
    suite = gather(runs, loss, model)
    ranking = first_look(suite, grid, options, scheduler)
    return recommend(suite, grid, options, ranking, criterion, weights, starts)


def first_look(
    suite: Suite, grid: Grid | None, options: Options, scheduler: Scheduler = None
) -> xr.Dataset:
    """The candidates on a few draws, as ``rule_losses`` gives them."""
    few = min(options.draws or FIRST_DRAWS, FIRST_DRAWS)
    return rank(suite, grid, replace(options, bounds=None, draws=few), scheduler)


def recommend(
    suite: Suite,
    grid: Grid | None,
    options: Options,
    ranking: xr.Dataset,
    criterion: CriterionName | None = None,
    weights: Weights | None = None,
    starts: int = STARTS,
) -> xr.Dataset:
    """``recommend_rule``, given the ``first_look``."""
    # A default cap or baseline depends on the draws, and must be the one that the ranking shows.
    leader = coefficients(ranking.isel(rule=ranking.attrs["baseline"]))
    options = replace(options, baseline=leader, cap=ranking.attrs.get("cap", options.cap))
    design = Design.of(suite, grid, options, hold_out=False, inset=_INSET)
    is_declared = bool(suite.first.policy.grid) and not suite.rule
    has_grid = is_declared or not isinstance(grid, Declared | None)
    criterion, shares = choose_criterion(design, criterion, weights)

    with progress("Choosing the rule", 3) as advance:
        screened = _screened(design, ranking)
        search = Choice(design, criterion, shares, screened, has_grid)
        search.run(screened, starts)
        advance(1)

        on_grid = np.array(list(coefficients(best_rule(ranking)).values()))
        optimum = OptimalRule.of(search, on_grid if design.box.holds(on_grid) else None)
        variants, choices = search.variants, search.choices
        ties = find_ties(search, np.vstack([_leading(search, screened), choices]))
        search.meet_everywhere()
        search.best = search.best._replace(rule=search.relief().best(np.vstack([ties, *choices])))
        advance(1)

        rules = optimum.rivals({})
        values = np.array(list(rules.values()))
        outcomes = [ledger.outcomes(values, stride) for ledger, stride, _ in search.relief().cases]
        result = tabulate(optimum, rules, outcomes)
        result.update(_precision(search, values) | _ties(search, ties))
        searched = _variants(search, variants, np.vstack([search.best.rule, *choices]))
        # Under other priors there is no search: the choice is among the rules that came close.
        close = np.vstack([search.best.rule, *choices, ties])
        reweighed = _variants(search, prior_variants(search), close)
        result.update(xr.concat(map(xr.Dataset, (searched, reweighed)), "variant"))
        result.update(_failures(result, outcomes))
        result["standard_deviation"] = standard_deviations(design, options, values, outcomes)
        result["annual"] = annual_responses(design, values)

    for remark in cautions(result):
        warn(remark)
    return result


def cautions(result: xr.Dataset) -> list[str]:
    """What a reader must know before following a recommendation."""
    notes = remarks(result, "the recommended rule")
    own, baseline = result["coefficient"].sel(rule=[OPTIMIZED, "baseline"]).values
    for at in np.flatnonzero(np.abs(own) > EXTREME * np.maximum(np.abs(baseline), 1)):
        name = result["parameter"].values[at]
        notes.append(
            f"the recommended rule has {name} = {own[at]:.3g}, far from the baseline's "
            f"{baseline[at]:.3g}; if no bank would go so far, declare `//% bounds {name} = ...`"
        )
    if len(short := result["scenario"].values[~result["resolved"].values]):
        notes.append(
            f"all the draws leave a Monte Carlo error of over 4% of the loss under "
            f"{' and under '.join(short)}; a longer run would sharpen the choice"
        )
    return notes


def _screened(design: Design, ranking: xr.Dataset) -> Screened:
    """The ranking's rules. If none within the bounds is of use in some case, look more widely."""
    rules = design.candidates.values
    risks = risks_of(ranking).transpose("rule", ...).to_numpy().reshape(len(rules), -1)
    caps = np.array([case.search_cap for case in design.cases])
    inside = design.box.holds(rules)
    if not (risks[inside] < caps / 2).any(axis=0).all():
        return screen_widely(design)
    screened = Screened(rules[inside], np.fmin(risks[inside], caps), inside[inside])
    if inside.all():
        return screened
    clipped = screen(design, np.unique(design.box.clip(rules[~inside]), axis=0))
    return Screened(*map(np.concatenate, zip(screened, clipped, strict=True)))


def _leading(search: Search, screened: Screened) -> Rows:
    order = np.argsort(search.relief().criterion(screened.risks), kind="stable")
    return screened.rules[order][screened.is_candidate[order]][:_LEADING_CANDIDATES]


def _against_best(search: Search, rules: Rows, variant: Variant = AS_IT_STANDS) -> Contest:
    relief = variant.relief(search)
    return Contest.of(relief, rules, search.best.rule, prior_power=variant.prior_power)


def _precision(search: Search, rules: Rows) -> dict[str, tuple]:
    relief = search.relief()
    contest, contenders = (
        Contest.of(relief, rules, rules[0]),
        relief.contenders(relief.table(rules)[0]),
    )
    return {
        "criterion_mc_se": ("rule", contest.error),
        "excess": ("rule", contest.excess),
        "excess_mc_se": ("rule", contest.excess_error),
        "draws": ("scenario", search.counts),
        "resolved": ("scenario", ~contenders | (search.shortfalls() <= 2)),
    }


def _ties(search: Search, ties: Rows) -> dict[str, tuple]:
    """The race was against the end of the descent, which one of these may since have replaced."""
    contest = _against_best(search, ties)
    order = np.lexsort([contest.excess, (ties != search.best.rule).any(axis=1)])
    kept = order[(contest.excess <= contest.margin)[order]]
    return {
        "tie_rule": (("tie", "parameter"), ties[kept]),
        "tie_excess": ("tie", contest.excess[kept]),
        "tie_excess_mc_se": ("tie", contest.excess_error[kept]),
        "lowest": ("parameter", ties[kept].min(axis=0)),
        "highest": ("parameter", ties[kept].max(axis=0)),
    }


def _variants(search: Search, variants: Mapping[str, Variant], rules: Rows) -> dict[str, tuple]:
    """Each variant's best of these rules. The first is the recommended one."""
    rows = []
    as_it_stands = _against_best(search, rules).excess
    for variant in variants.values():
        box, contest = variant.box or search.design.box, _against_best(search, rules, variant)
        best = np.where(box.holds(rules), contest.value, np.inf).argmin()
        gain, relief = abs(contest.excess[best]), variant.relief(search)
        is_large = gain > _MATERIAL * relief.magnitude(relief.table(rules[:1])[0])
        is_sure = gain > contest.margin[best]
        rows.append((best, contest.value[best], contest.value[0], is_large, is_sure))

    chosen, own, of_recommended, *verdicts = np.array(rows).reshape(-1, 5).T
    are_large, are_sure = np.array(verdicts, bool)
    return {
        "variant": ("variant", np.array(list(variants), str)),
        "variant_rule": (("variant", "parameter"), rules[chosen.astype(int)]),
        "variant_criterion": ("variant", own),
        "variant_recommended": ("variant", of_recommended),
        "variant_matters": ("variant", are_large & are_sure),
        "variant_unclear": ("variant", are_large & ~are_sure),
        "variant_excess": ("variant", as_it_stands[chosen.astype(int)]),
    }


def _failures(result: xr.Dataset, outcomes: Sequence[Outcome]) -> dict[str, xr.DataArray]:
    """With a share p of failures, ``expected_loss = loss_if_stable + p (cap - loss_if_stable)``."""
    means = []
    for outcome, cap in zip(outcomes, result["cap"].values, strict=True):
        losses = np.asarray(outcome.loss)
        means.append(np.ma.array(capped(losses, cap), mask=np.isnan(losses)).mean(axis=1))
    if_stable = xr.DataArray(np.ma.stack(means, axis=1).filled(np.nan), dims=("rule", "scenario"))

    from_failure = result["expected_loss"] - if_stable.fillna(0)
    of_best = from_failure.isel(rule=result["regret"].argmin("rule"), drop=True).variable
    return {"loss_if_stable": if_stable, "regret_from_failure": from_failure - of_best}
