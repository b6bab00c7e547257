"""A result of ``optimize_rule``, and what ``compare_rules`` and ``variance_frontier`` add to it."""

from functools import partial

import numpy as np
import xarray as xr

from tinbergen.policy.rules.search.optimize import OPTIMIZED
from tinbergen.views.ranking import loss_columns, ranked_loss, scenario_columns
from tinbergen.views.table import Column, Labelled, Table, View, number, percent
from tinbergen.views.words import cases, loss_in_words, rule_as_typed, rule_in_words

_CRITERIA = {
    "expected": "least {loss}",
    "minimax": "least worst {loss}",
    "regret": "least worst regret",
    "relative_regret": "least worst regret, as a fraction of the least loss in each",
}
_TOLERATED_RISE = 0.1


def optimum_view(result: xr.Dataset) -> View:
    """The rule with its bounds, its rivals on held-out draws, and the committee's tables."""
    has_several_cases = result.sizes["scenario"] > 1
    yield bounds_table(result)
    yield rivals_table(result)
    if has_several_cases:
        yield _regret_table(result)
    if "tolerance" in result:
        if _is_sampled(result):
            yield _probability_table(result)
        if (commitment := commitment_table(result)) is not None:
            yield commitment
        yield _tolerance_table(result)
    if "frontier" in result:
        yield _frontier_table(result)

    if has_several_cases and "weight" in result:
        weights = result["weight"].to_series().items()
        yield f"Weights: {'; '.join(f'{name} {value:.3g}' for name, value in weights)}."
    rule = rule_as_typed(optimal_coefficients(result))
    yield f"Optimised rule, by {search_criterion(result)}: {rule}."
    if _is_sampled(result):
        yield "The search saw half of the draws. `--recommend` uses all, as a study does."


def optimal_coefficients(result: xr.Dataset) -> dict[str, float]:
    """The rule that the search found."""
    return result["optimum"].to_series().to_dict()


def search_criterion(result: xr.Dataset) -> str:
    """What the search minimised."""
    return _CRITERIA[result.attrs["criterion"]].format(loss=loss_in_words(result.attrs.get("tau")))


def common_rule_sentences(result: xr.Dataset) -> str:
    """What the rule of ``compare_rules`` gives up in the model that it suits least."""
    worst = result["relative_regret"].max("scenario").to_series()
    return (
        f"With {rule_in_words(optimal_coefficients(result))}, the expected loss is at most "
        f"{worst[OPTIMIZED]:.1%} above that of each model's own best rule. For the baseline that "
        f"figure is {worst['baseline']:.1%}."
    )


def bounds_table(result: xr.Dataset) -> Table:
    """Each coefficient among its bounds and, on a ridge, a value that is as good."""
    names = ["optimum", "lower", "upper", "position"]
    if result.attrs["on_ridge"]:
        names.append("alternative")
    columns = [Column("coefficient", result["parameter"].values)]
    columns += [Column(name, result[name].values, number) for name in names]
    return Table(f"The optimized rule: {search_criterion(result)}", columns)


def rivals_table(result: xr.Dataset, *, every_scenario: bool = True) -> Table:
    """The optimized rule and each rival. Without ``every_scenario``, only the criterion."""
    columns = [
        Column(name, result["coefficient"].sel(parameter=name).values, number)
        for name in result["parameter"].values
    ]
    invalid = result["share_invalid"].max("scenario").values
    if result.sizes["scenario"] == 1:
        columns += loss_columns(result.isel(scenario=0), "optimized", _is_sampled(result))
        columns.append(Column("invalid", invalid, percent))
    else:
        if every_scenario:
            columns += scenario_columns(ranked_loss(result))
        criterion = Labelled("criterion", search_criterion(result).removeprefix("least "))
        columns.append(Column(criterion, result["criterion"].values, is_detail=True))
        columns.append(Column("most invalid", invalid, percent))
    if not _is_sampled(result):
        return _by_rule(result, columns, "Loss at the single parameter point")

    wins = _wins(result).min("scenario").where(result["rule"] != OPTIMIZED)
    columns.append(Column("optimized is better, at least", wins.values, percent, is_detail=True))
    counts = sorted(set(result["held_out_draws"].values.tolist()) - {0})
    span = f"{counts[0]:,} to {counts[-1]:,}" if len(counts) > 1 else f"{counts[0]:,}"
    return _by_rule(result, columns, f"Loss on {span} draws that the search did not see")


def _regret_table(result: xr.Dataset) -> Table:
    has_several_models = len(set(result["model"].values)) > 1
    is_relative = has_several_models or result.attrs["criterion"] == "relative_regret"
    regret = result["relative_regret" if is_relative else "regret"]
    columns = scenario_columns(regret, shares=is_relative)
    columns.append(Column("worst", regret.max("scenario").values, percent if is_relative else None))
    title = "Regret: the loss above that of the rule optimized for each column"
    return _by_rule(result, columns, title)


def _probability_table(result: xr.Dataset) -> Table:
    wins = _wins(result).drop_sel(rule=OPTIMIZED)
    title = "Probability that the optimized rule loses less than this one"
    return _by_rule(wins, scenario_columns(wins, shares=True), title)


def commitment_table(result: xr.Dataset) -> Table | None:
    """Each rule's distance from optimal policy under commitment, if any scenario has that."""
    known = result.isel(scenario=result["commitment_loss"].notnull().values)
    if not known.sizes["scenario"]:
        return None
    levels = known["commitment_loss"].to_series().items()
    listed = "; ".join(f"{scenario} {number(loss)}" for scenario, loss in levels)
    columns = scenario_columns(known["above_commitment"])
    return _by_rule(result, columns, f"Loss above commitment's ({listed})")


def _tolerance_table(result: xr.Dataset) -> Table:
    names = result["parameter"].values
    columns = [Column("coefficient", names)]
    for scenario in cases(result["scenario"].values):
        curves = result.sel(scenario=scenario.name)
        columns.append(Column(scenario, [_tolerated(curves.sel(parameter=name)) for name in names]))
    title = "Fault tolerance: where one coefficient can go before the loss rises by"
    return Table(f"{title} {_TOLERATED_RISE:.0%}", columns)


def _tolerated(curve: xr.Dataset) -> str:
    """The run of values around the optimum; an arrow shows that it reaches the last one tried."""
    loss, values = curve["tolerance"].values, curve["moved"].values
    last = len(values) - 1
    low = high = centre = len(values) // 2
    is_tolerated = loss <= loss[centre] * (1 + _TOLERATED_RISE)
    while low > 0 and is_tolerated[low - 1]:
        low -= 1
    while high < last and is_tolerated[high + 1]:
        high += 1
    below = "<" if low == 0 else ""
    above = ">" if high == last else ""
    return f"{below}{values[low]:.3g} to {above}{values[high]:.3g}"


def _frontier_table(result: xr.Dataset) -> Table:
    scenarios, weights = result["scenario"].values, result["gap_weight"].values
    columns = [
        Column("scenario", cases(np.repeat(scenarios, len(weights)))),
        Column("weight on the gap", np.tile(weights, len(scenarios))),
    ]
    three_digits = partial(number, digits=3)
    for term in result["term"].values:
        variances = result["frontier"].sel(term=term).transpose(..., "scenario", "gap_weight")
        low, median, high = variances.values.reshape(3, -1)
        columns.append(Column(term, median, three_digits))
        if _is_sampled(result):
            columns += [Column("5%", low, three_digits), Column("95%", high, three_digits)]
    if _is_sampled(result):
        return Table("Variance frontier: the median and the 90% band", columns)
    return Table("Variance frontier", columns)


def _by_rule(rules: xr.Dataset | xr.DataArray, columns: list[Column], title: str) -> Table:
    return Table(title, [Column("rule", cases(rules["rule"].values)), *columns])


def _wins(result: xr.Dataset) -> xr.DataArray:
    """The share of draws in which the optimized rule loses less than each ``rule``."""
    return result["probability_better"].sel(rule=OPTIMIZED, drop=True).rename(rival="rule")


def _is_sampled(result: xr.Dataset) -> bool:
    return bool(result["held_out_draws"].any())
