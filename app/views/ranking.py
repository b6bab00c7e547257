"""A result of ``rule_losses``: the rules in order, and the rule that each scenario prefers."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tinbergen.data.frequency import Frequency
from tinbergen.policy.rules.ranking import best_rule, coefficients, score
from tinbergen.policy.scenarios.choice import DESCRIPTIONS
from tinbergen.views.table import Column, Table, View, number, percent
from tinbergen.views.words import case_label, cases, loss_in_words, rule_as_typed

_LEADERS = 10


def ranking_view(losses: xr.Dataset, *, verdict: bool = True) -> View:
    """The leading rules and the named ones, and by default which is best and why."""
    yield ranking_table(losses)
    yield from loss_sentences(losses)
    if verdict:
        best = rule_as_typed(coefficients(best_rule(losses)))
        yield f"Best of these candidates, by {ranking_criterion(losses)}: {best}."


def ranking_table(losses: xr.Dataset, *, every_scenario: bool = True) -> Table:
    """All rules, the best first. Without ``every_scenario``, the loss if the model is right."""
    if losses.sizes["scenario"] == 1:
        subject = f"{losses.attrs['model']}, {losses['scenario'].item()}"
        figures, notes = _in_one_scenario(losses.isel(scenario=0)), []
    else:
        subject = losses.attrs["model"]
        figures = _across_scenarios(losses, every_scenario)
        notes = ["Regret is measured from the best of these rules in each scenario."]
    columns = [Column(name, losses[name].values, number) for name in rule_parameters(losses)]
    columns += [*figures, Column("name", losses["name"].values)]

    order = score(losses).values.argsort(kind="stable")
    ranks = np.arange(1, len(order) + 1)
    columns = [column._replace(values=np.asarray(column.values)[order]) for column in columns]
    is_shown = (ranks <= _LEADERS) | (losses["name"].values[order] != "")
    if not is_shown.all():
        notes.append("The best ten and the named rules are shown.")
    title = f"{subject}: {loss_in_words(losses.attrs.get('tau'))} of {len(order):,} rules"
    return Table(title, [Column("rank", ranks), *columns], " ".join(notes), is_shown)


def loss_columns(result: xr.Dataset, rival: str, is_sampled: bool) -> list[Column]:
    """Each rule's loss in one scenario, and its difference from that of the ``rival`` rule."""
    headings = {
        "risk_sensitive_loss": "risk-sensitive",
        "expected_loss": "expected",
        "mc_se": "MC se",
        "difference": f"vs {rival}",
        "difference_mc_se": "its MC se",
    }
    if not is_sampled:
        del headings["mc_se"], headings["difference_mc_se"]
    return [Column(text, result[name].values) for name, text in headings.items() if name in result]


def scenario_columns(values: xr.DataArray, *, shares: bool = False) -> list[Column]:
    """A column of these values for each scenario."""
    return [
        Column(scenario, values.sel(scenario=scenario.name).values, percent if shares else None)
        for scenario in cases(values["scenario"].values)
    ]


def _in_one_scenario(losses: xr.Dataset) -> list[Column]:
    columns = loss_columns(losses, "baseline", is_sampled=bool((losses["mc_se"] != 0).any()))
    if "share_at_bound" in losses:
        return [
            *columns,
            Column("with no bound", losses["loss_without_bound"].values),
            Column("at the bound", losses["share_at_bound"].values, percent),
            Column("mean spell", losses["mean_spell"].values, ".1f"),
            Column("failed", losses["share_failed"].values, percent),
        ]
    for status in losses["status"].values:
        shares = losses["share"].sel(status=status).values
        if status != "ok" and shares.any():
            columns.append(Column(status.replace("_", " "), shares, percent))
    return columns


def _across_scenarios(losses: xr.Dataset, every_scenario: bool) -> list[Column]:
    loss = ranked_loss(losses)
    regret_format = percent if "relative_regret" in losses else None
    regret = Column("worst regret", score(losses).values, regret_format)
    invalid = Column("most invalid", invalid_share(losses).max("scenario").values, percent)
    if every_scenario:
        return [*scenario_columns(loss), regret, invalid]
    trusted = Column("loss if the model is trusted", loss.sel(scenario="trust_model").values)
    worst_scenario = Column("in the scenario", cases(losses["regret"].idxmax("scenario").values))
    return [trusted, regret, worst_scenario, invalid]


def preferences_table(losses: xr.Dataset) -> Table:
    """Each scenario's best rule, beside the loss there of the baseline and of the best overall."""
    scenarios, rules = losses["scenario"].values, list(preferred(losses).values())
    baseline = losses.isel(rule=losses.attrs["baseline"])
    columns = [Column("scenario", cases(scenarios))]
    for name in rule_parameters(losses):
        columns.append(Column(name, [rule[name].item() for rule in rules], number))
    columns += [
        Column("its loss", [rule["expected_loss"].item() for rule in rules]),
        Column("baseline's", baseline["expected_loss"].values),
        Column("overall best's", best_rule(losses)["expected_loss"].values),
        Column("invalid", [invalid_share(rule).item() for rule in rules], percent),
    ]
    return Table(f"{losses.attrs['model']}: the rule that each scenario prefers", columns)


def scenarios_table(losses: xr.Dataset) -> Table:
    """What each scenario assumes."""
    names = losses["scenario"].values
    columns = [
        Column("scenario", [case_label(name) for name in names]),
        Column("in commands", names),
        Column("what it assumes", [DESCRIPTIONS[name] for name in names]),
    ]
    return Table("The scenarios", columns)


def loss_sentences(losses: xr.Dataset) -> Iterator[str]:
    """The loss and the cap, each of which is one for all models or one for each."""
    loss, cap = setting(losses, "loss"), setting(losses, "cap")
    if isinstance(loss, dict):
        loss = "; ".join(f"{text} in {model}" for model, text in loss.items())
    if isinstance(cap, dict):
        caps = ", ".join(f"{number(value)} in {model}" for model, value in cap.items())
    else:
        caps = number(float(cap))
    yield f"Loss in a {Frequency.of_attrs(losses.attrs).period}: {loss}."
    yield f"A draw with no unique stable solution counts as the cap, which is {caps}."
    if "lower_bound" in losses.attrs:
        lag = "shadow" if losses.attrs["shadow"] else "actual"
        yield (
            f"Simulated with the lower bound ({losses.attrs['lower_bound']}) and the {lag} rate in "
            "the rule's lag. A path that ever has no solution counts as the cap too."
        )


def setting(losses: xr.Dataset, key: str) -> str | float | dict:
    """The "loss" or the "cap": one value if all models have it, and otherwise each model's."""
    if key in losses.attrs:
        return losses.attrs[key]
    values = losses[key].values.tolist()
    if len(set(values)) == 1:
        return values[0]
    return dict(zip(losses["model"].values.tolist(), values, strict=True))


def ranking_criterion(losses: xr.Dataset) -> str:
    """What makes a rule the best."""
    if losses.sizes["scenario"] == 1:
        return f"least {loss_in_words(losses.attrs.get('tau'))}"
    if "relative_regret" in losses:
        return "least worst regret across models, as a fraction of the least loss in each"
    return "least worst regret across scenarios"


def preferred(losses: xr.Dataset) -> dict[str, xr.Dataset]:
    """The best rule in each scenario."""
    return {str(name): best_rule(losses.sel(scenario=name)) for name in losses["scenario"].values}


def rule_parameters(losses: xr.Dataset) -> list[str]:
    """The names of the coefficients. A netCDF file turns a list of one into a string."""
    return np.atleast_1d(losses.attrs["rule_parameters"]).tolist()


def ranked_loss(result: xr.Dataset) -> xr.DataArray:
    """The risk-sensitive loss if the result has one, and otherwise the expected loss."""
    return result["risk_sensitive_loss" if "tau" in result.attrs else "expected_loss"]


def compared_measure(result: xr.Dataset) -> tuple[str, xr.DataArray]:
    """What an optimised rule has the least worst, or least mean, of: in words, and by scenario."""
    match result.attrs.get("criterion", "relative_regret"):
        case "relative_regret":
            return "relative regret", result["relative_regret"]
        case "minimax":
            return "loss", ranked_loss(result)
        case _:  # a mean of losses ranks rules as the mean of their regrets does
            return "regret", result["regret"]


def invalid_share(losses: xr.Dataset) -> xr.DataArray:
    """The share of draws with no unique stable solution."""
    return 1 - losses["share"].sel(status="ok")
