"""A result of ``recommend_rule``: the answer in three sentences, and the tables behind them."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from tinbergen.policy.recommendation.meaning import TAYLOR
from tinbergen.policy.recommendation.priors import PRIORS_TO_THE
from tinbergen.policy.recommendation.recommend import EXTREME
from tinbergen.policy.recommendation.variants import CAP_TIMES, WITHIN_GRID, WITHOUT
from tinbergen.policy.rules.search.optimize import ON_GRID, OPTIMIZED
from tinbergen.views.optimum import search_criterion
from tinbergen.views.ranking import ranked_loss, scenario_columns
from tinbergen.views.table import Column, Labelled, Table, View, number, percent
from tinbergen.views.words import case_label, cases

RECOMMENDED = Labelled("recommended", "Recommended")
FIRST_LOOK = Labelled("best at first look", "Best at first look")
RENAMED = {OPTIMIZED: RECOMMENDED, ON_GRID: FIRST_LOOK}
"""The leader of the candidates was chosen on few draws, and need not be their best on all."""

_DECIDING = 0.8  # of the worst regret
_NEGLIGIBLE = 1e-4  # of the least loss: less than the search can find
_MAIN_RULES = (OPTIMIZED, "baseline", ON_GRID)
_RESPONSES = {
    "inflation": "inflation",
    "gap": "output gap",
    "gap change": "change in the gap",
    "smoothing": "smoothing",
}
_three_digits = partial(number, digits=3)


def recommendation_view(result: xr.Dataset) -> View:
    """Every table, and last the answer."""
    yield from recommendation_tables(result)
    yield from filter(None, [" ".join(benchmark_sentences(result))])
    yield " ".join(three_sentences(result))


def recommendation_tables(result: xr.Dataset) -> Iterator[Table]:
    """In the order of reading. One that would have nothing to say is left out."""
    tables = [
        coefficients_table(result),
        rivals_table(result),
        regret_table(result),
        failure_table(result),
        variants_table(result),
        ties_table(result),
        deviations_table(result),
        annual_table(result),
    ]
    yield from filter(None, tables)


# Sentences


def three_sentences(result: xr.Dataset) -> list[str]:
    """The rule, how well it does, and what the choice turns on."""
    rule = in_words(result["optimum"])
    return [f"The recommended rule is {rule}.", _performance(result), _turning_point(result)]


def in_words(rule: xr.DataArray) -> str:
    """A rule's coefficients, to the three digits that draws can bear out."""
    return ", ".join(f"{name} = {value:.3g}" for name, value in rule.to_series().items())


def criterion_in_words(result: xr.Dataset) -> str:
    """What the recommended rule has least of."""
    return search_criterion(result).removeprefix("least ").partition(", as a")[0]


def _performance(result: xr.Dataset) -> str:
    style = _style(result)
    own, baseline = map(style, result["criterion"].sel(rule=[OPTIMIZED, "baseline"]).values)
    if (count := result.sizes["scenario"]) == 1:
        name = result["scenario"].item()
        where = "If the model is right" if name == "trust_model" else f"Under '{case_label(name)}'"
    else:
        where = f"Across {count} {_kind(result)}s"
    return f"{where}, its {criterion_in_words(result)} is {own}, and the baseline's {baseline}."


def _turning_point(result: xr.Dataset) -> str:
    """The change that costs the recommended rule most. The grid's range is told elsewhere."""
    matters = result["variant_matters"] & (result["variant"] != WITHIN_GRID)
    if not matters.any():
        tried = ["with another cap"] * any(CAP_TIMES in name for name in result["variant"].values)
        tried += ["with looser or tighter priors"] * any(
            PRIORS_TO_THE in name for name in result["variant"].values
        )
        tried += [f"without any one {_kind(result)}"] * (result.sizes["scenario"] > 1)
        if not tried:
            return "No other cap or scenario was tried."
        return f"No other rule is clearly better {', or '.join(tried)}."
    cost = abs(result["variant_recommended"] - result["variant_criterion"])
    most = result.isel(variant=int(cost.where(matters).argmax("variant")))
    change = variant_label(result, most["variant"].item()).label
    return f"{change}, the choice would be {in_words(most['variant_rule'])}."


def precision_sentence(result: xr.Dataset) -> str:
    """The Monte Carlo error, and the range of the rules that it cannot tell from the best."""
    ranges = [
        f"{name} from {low:.3g} to {high:.3g}"
        for name, (low, high) in result[["lowest", "highest"]].to_dataframe().iterrows()
        if f"{low:.3g}" != f"{high:.3g}"
    ]
    ties = f"The rules that cannot be told from it have {_listed(ranges)}." if ranges else ""
    if not _is_sampled(result):
        return ties
    error = result["criterion_mc_se"].sel(rule=OPTIMIZED).item()
    shown = _style(result, digits=2)(error)
    measure = criterion_in_words(result)
    return f"Its {measure} has a Monte Carlo error of {shown}. {ties}".strip()


def meaning_sentences(result: xr.Dataset) -> Iterator[str]:
    """The rule in annual terms, and the standard deviations that it gives in the first scenario."""
    annual = result["annual"].sel(rule=OPTIMIZED).to_series()
    if np.isfinite(annual).all():
        yield (
            f"In the long run it moves the annual rate by {annual['inflation']:.3g} points for "
            f"each point of inflation and by {annual['gap']:.3g} for each point of the gap, with "
            f"smoothing of {annual['smoothing']:.2g}; Taylor's rule has 1.5, 0.5 and none."
        )
    first = result["standard_deviation"].isel(scenario=0).dropna("term")
    own, baseline = (first.sel(rule=name).to_series() for name in (OPTIMIZED, "baseline"))
    if len(own):
        names = [name if name == "inflation" else f"the {name}" for name in own.index]
        figures = [f"{x:.3g} for {name}" for name, x in zip(names, own, strict=True)]
        yield (
            f"In the scenario '{case_label(first['scenario'].item())}' it gives standard "
            f"deviations of {_listed(figures)}, where the baseline gives "
            f"{_listed([f'{x:.3g}' for x in baseline])}."
        )


def failure_sentences(result: xr.Dataset) -> Iterator[str]:
    """How much of the baseline's figure is failure and not loss."""
    if not result.attrs["criterion"].endswith("regret"):
        return
    baseline = result.sel(rule="baseline")
    worst = baseline.isel(scenario=int(baseline[result.attrs["criterion"]].argmax("scenario")))
    regret, part = worst["regret"].item(), worst["regret_from_failure"].item()
    if part > regret / 4 > 0:
        # The part exceeds the whole if the baseline beats the best rule in the stable draws.
        amount = f"{part:.3g}" if part < regret else "all"
        yield (
            f"Of the baseline's regret of {regret:.3g} in the {_kind(result)} "
            f"'{case_label(worst['scenario'].item())}', {amount} comes from the "
            f"{worst['share_invalid'].item():.0%} of draws that have no unique stable solution, "
            f"each counted as the cap of {worst['cap'].item():g}."
        )


def benchmark_sentences(result: xr.Dataset) -> Iterator[str]:
    """If a regret that decides is measured from an extreme rule: which, and what follows."""
    if not result.attrs["criterion"].endswith("regret"):
        return
    regrets = result[result.attrs["criterion"]].sel(rule=OPTIMIZED)
    deciding = result["scenario"].values[regrets >= _DECIDING * regrets.max()]
    own = result["coefficient"].sel(rule=[f"best in {name}" for name in deciding])
    usual = abs(result["coefficient"].sel(rule=[OPTIMIZED, "baseline"])).max("rule").clip(min=1)
    sizes = (abs(own) / usual).transpose("rule", "parameter").values
    if sizes.max() < EXTREME:
        return
    case, parameter = np.unravel_index(sizes.argmax(), sizes.shape)
    value, bounds = own.values[case, parameter], result.isel(parameter=parameter)
    where = ", on its bound" * (value in (bounds["lower"].item(), bounds["upper"].item()))
    yield (
        f"Regret in the {_kind(result)} '{case_label(deciding[case])}' is measured from an extreme "
        f"rule, with {bounds['parameter'].item()} = {value:.3g}{where}."
    )
    if WITHIN_GRID in result["variant"]:
        within = in_words(result["variant_rule"].sel(variant=WITHIN_GRID))
        yield f"If only rules within the grid's range counted, the choice would be {within}."
    else:
        yield "To rule such rules out, declare `//% bounds`."


def variant_label(result: xr.Dataset, name: str) -> Labelled:
    """A change in the question, as words that can begin a sentence."""
    if name.startswith(WITHOUT):
        left_out = case_label(name.removeprefix(WITHOUT))
        return Labelled(name, f"Without the {_kind(result)} '{left_out}'")
    if name.startswith(CAP_TIMES):
        factor, caps = float(name.removeprefix(CAP_TIMES)), set(result["cap"].values)
        cap = f"of {factor * caps.pop():g}" if len(caps) == 1 else f"{factor:g} times as high"
        return Labelled(name, f"With a cap {cap}")
    if name.startswith(PRIORS_TO_THE):
        power = float(name.removeprefix(PRIORS_TO_THE))
        kind = "looser" if power < 1 else "tighter"
        return Labelled(name, f"With {kind} priors (to the power {power:g})")
    return Labelled(name, "Among rules within the grid's range")


# Tables


def coefficients_table(result: xr.Dataset) -> Table:
    """Each coefficient, the range of the rules that tie with it, and its bounds."""
    headings = {
        "optimum": "recommended",
        "lowest": "ties from",
        "highest": "to",
        "lower": "lower bound",
        "upper": "upper bound",
    }
    columns = [Column("coefficient", result["parameter"].values)]
    columns += [Column(text, result[name].values, _three_digits) for name, text in headings.items()]
    columns.append(Column("position", result["position"].values))
    note = "A tie is a rule that Monte Carlo error cannot tell from the recommended one."
    return Table(f"The recommended rule: {search_criterion(result)}", columns, note)


def rivals_table(result: xr.Dataset) -> Table:
    """Each rule by the one criterion."""
    style = _style(result)
    columns = [Column("rule", _rule_names(result)), *_coefficients(result["coefficient"])]
    columns.append(Column(criterion_in_words(result), result["criterion"].values, style))
    if _is_sampled(result):
        error = _style(result, digits=2)
        columns += [
            Column("MC se", result["criterion_mc_se"].values, error),
            Column("vs recommended", result["excess"].values, style),
            Column("its MC se", result["excess_mc_se"].values, error),
        ]
    columns.append(Column("most failing", result["share_invalid"].max("scenario").values, percent))
    note = "A draw fails if it has no unique stable solution."
    if ON_GRID in result["rule"]:
        note += " The first look compares only the candidates"
        note += ", on a few draws." if _is_sampled(result) else "."
    return Table("The recommended rule and its rivals", columns, note)


def regret_table(result: xr.Dataset) -> Table | None:
    """Each rule's regret in each scenario."""
    if result.sizes["scenario"] == 1:
        return None
    regret = result["relative_regret" if _is_relative(result) else "regret"]
    columns = scenario_columns(regret, shares=_is_relative(result))
    note = "Regret is the loss above that of the scenario's own best rule within the bounds."
    return Table("Regret in each scenario", [Column("rule", _rule_names(result)), *columns], note)


def failure_table(result: xr.Dataset) -> Table:
    """The loss of the main rules in each scenario, with failure kept apart."""
    rows = _by_scenario_and_rule(result)
    columns = [
        *_row_labels(rows),
        Column("draws", rows["draws"].values),
        Column("loss", ranked_loss(rows).values, _three_digits),
        Column("loss if stable", rows["loss_if_stable"].values, _three_digits),
        Column("failing", rows["share_invalid"].values, percent),
        Column("regret", rows["regret"].values, _three_digits),
    ]
    if "tau" not in result.attrs:  # a risk-sensitive loss is no sum of the two
        columns.append(Column("from failing", rows["regret_from_failure"].values, _three_digits))
    note = (
        "The loss counts each failing draw as the cap. In a scenario all rules meet the same draws."
    )
    if "tau" not in result.attrs and (rows["regret_from_failure"] > rows["regret"]).any():
        note += " Failing costs more than the regret where a rule leads in its stable draws."
    return Table("Loss and failure in each scenario", columns, note)


def variants_table(result: xr.Dataset) -> Table | None:
    """The best rule when the question is changed."""
    if not result.sizes["variant"]:
        return None
    style = _style(result)
    names = [variant_label(result, name) for name in result["variant"].values]
    verdicts = [result["variant_matters"], result["variant_unclear"]]
    columns = [
        Column("change", names),
        *_coefficients(result["variant_rule"]),
        Column(f"its {criterion_in_words(result)}", result["variant_criterion"].values, style),
        Column("the recommended rule's", result["variant_recommended"].values, style),
        Column("matters", np.select(verdicts, ["yes", "unclear"], "no")),
        Column("cost if unchanged", result["variant_excess"].values, style),
    ]
    note = (
        "A change matters if the two figures differ by over 1% of the loss; that is unclear if "
        "Monte Carlo error could explain it. The last column is what its rule gives up in the "
        "question as it stands."
    )
    if (result["variant_recommended"] < 0).any():
        note += " A rule beyond the grid's range can have a negative regret against those within."
    return Table("What the choice turns on", columns, note)


def ties_table(result: xr.Dataset) -> Table | None:
    """The rules that cannot be told from the recommended one, which comes first."""
    if result.sizes["tie"] == 1:
        return None
    style = _style(result, digits=2)
    columns = _coefficients(result["tie_rule"])
    columns.append(Column("vs recommended", result["tie_excess"].values, style))
    if _is_sampled(result):
        columns.append(Column("its MC se", result["tie_excess_mc_se"].values, style))
    note = f"Their {criterion_in_words(result)} is within two errors of its, or 0.1% of the loss."
    return Table("Rules that cannot be told from the recommended one", columns, note)


def deviations_table(result: xr.Dataset) -> Table | None:
    """The standard deviations of inflation, the gap and the rate under the main rules."""
    if not result["standard_deviation"].notnull().any():
        return None
    rows = _by_scenario_and_rule(result)
    columns = _row_labels(rows)
    for term in result["term"].values:
        columns.append(
            Column(term, rows["standard_deviation"].sel(term=term).values, _three_digits)
        )
    note = "Medians over the stable draws, in per cent; inflation and the rate are annual."
    return Table("Standard deviations", columns, note)


def annual_table(result: xr.Dataset) -> Table | None:
    """The main rules beside Taylor's."""
    annual = _main(result)["annual"]
    if annual.isnull().all():
        return None
    columns = [Column("rule", [*_rule_names(annual), Labelled("Taylor", "Taylor (1993)")])]
    for name, heading in _RESPONSES.items():
        values = np.append(annual.sel(response=name).values, TAYLOR[name])
        if name != "gap change" or np.abs(values).max() > 1e-9:
            columns.append(Column(heading, values, _three_digits))
    note = "The long-run response of the annual rate to a point of annual inflation or of the gap."
    if math.inf in np.abs(annual.values):
        note += " With smoothing of one or more it has no end."
    return Table("The rules in annual terms", columns, note)


def _main(result: xr.Dataset) -> xr.Dataset:
    return result.sel(rule=[name for name in _MAIN_RULES if name in result["rule"]])


def _by_scenario_and_rule(result: xr.Dataset) -> xr.Dataset:
    empty = [name for name, size in result.sizes.items() if not size]  # xarray cannot stack those
    return _main(result).drop_dims(empty).stack(row=("scenario", "rule"))


def _row_labels(rows: xr.Dataset) -> list[Column]:
    return [Column("scenario", cases(rows["scenario"].values)), Column("rule", _rule_names(rows))]


def _rule_names(result: xr.Dataset | xr.DataArray) -> list[Labelled]:
    return [RENAMED.get(each.name, each) for each in cases(result["rule"].values)]


def _coefficients(rules: xr.DataArray) -> list[Column]:
    names = rules["parameter"].values
    return [Column(name, rules.sel(parameter=name).values, _three_digits) for name in names]


def _style(result: xr.Dataset, digits: int = 3) -> Callable[[float], str]:
    """For figures in the criterion's units."""
    if _is_relative(result):
        return percent
    least = _NEGLIGIBLE * abs(result["expected_loss"]).min().item()
    return lambda value: number(0.0 if abs(value) < least else value, digits=digits)


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _is_sampled(result: xr.Dataset) -> bool:
    return bool(result["draws"].max() > 1)


def _is_relative(result: xr.Dataset) -> bool:
    return result.attrs["criterion"] == "relative_regret"


def _kind(result: xr.Dataset) -> str:
    """What lies along ``scenario``."""
    models = len(set(result["model"].values))
    return "scenario" if models == 1 else "model" if models == result.sizes["scenario"] else "case"
