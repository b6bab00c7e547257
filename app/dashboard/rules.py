"""The sections on simple rules: the answer, the loss surfaces, and the optimised rule."""

import json
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tinbergen import plot
from tinbergen.dashboard.blocks import Block, Explorer, Fold, Headline, Picture, Text, cautions
from tinbergen.dashboard.reweighting import explorer_content
from tinbergen.dashboard.subject import is_sampled
from tinbergen.findings import Findings
from tinbergen.models.model import Model
from tinbergen.plot.labels import Labels, case_label
from tinbergen.policy.rules.ranking import best_rule, coefficients, score
from tinbergen.policy.rules.search.optimize import OPTIMIZED
from tinbergen.policy.scenarios.choice import DESCRIPTIONS
from tinbergen.views.answer import answer, preferred
from tinbergen.views.table import Table

_BEST_SHOWN = 10
_TAGGED_RULE = re.compile(r"""^[ \t]*\[name *= *['"]rule['"]\]([^;%]+);""", re.MULTILINE)
_INVALID = "No unique stable solution (%)"
_CRITERIA = {
    "expected": "Expected loss",
    "minimax": "Worst loss",
    "regret": "Worst regret",
    "relative_regret": "Worst regret (share of the least loss)",
}


def answer_section(findings: Findings) -> Iterator[Block]:
    """The answer in words, with the verdict on the sampling straight after it."""
    first, *others, sampling = answer(findings)
    if (losses := findings.losses) is not None:
        labels, rule = Labels(None, findings.model), coefficients(best_rule(losses))
        numbers = {labels.coefficient(name): f"{value:.4g}" for name, value in rule.items()}
        yield Headline(
            f"The best of {losses.sizes['rule']} candidate rules",
            numbers,
            _rule_text(findings.model),
        )
    yield Text(first.text, first.question)
    yield Text(sampling.text, sampling.question, sampling_tone(findings))
    yield from (Text(text, question) for question, text in others)
    if losses is not None and losses.sizes["scenario"] > 1:
        yield _preferences(losses)


def _rule_text(model: Model) -> str:
    """The equation that is tagged as the rule, as its file has it; nothing if that is unclear."""
    found = _TAGGED_RULE.findall(model.source.text) if model.source else []
    return " ".join(found[0].split()) if len(found) == 1 and "rule" in model.equations.names else ""


def sampling_tone(findings: Findings) -> str:
    """How to set off the verdict on the sampling."""
    if any(json.loads(run.attrs["warnings"]) for run in findings.runs):
        return "warning"
    return "good" if any(map(is_sampled, findings.runs)) else ""


def _preferences(losses: xr.Dataset) -> Table:
    overall, baseline = best_rule(losses), losses.isel(rule=losses.attrs["baseline"])
    names = list(coefficients(overall))
    rows = [
        [
            case_label(name),
            *coefficients(rule).values(),
            rule["expected_loss"].item(),
            *(other["expected_loss"].sel(scenario=name).item() for other in (overall, baseline)),
        ]
        for name, rule in preferred(losses).items()
    ]
    headings = ["Scenario", *names, "Its loss", "Loss of the best overall", "Loss of the baseline"]
    note = (
        "A scenario is one way of treating misspecification. A rule's regret in a scenario is its "
        "expected loss less that of the rule which the scenario prefers."
    )
    frame = pd.DataFrame(rows, columns=headings)
    return Table("The rule that each scenario prefers", frame, note, dict.fromkeys(names, ".4g"))


def losses_section(findings: Findings) -> Iterator[Block]:
    """The loss of every candidate rule."""
    if (losses := findings.losses) is None:
        yield Text(f"No rules were ranked: {findings.omitted['losses']}.")
        return
    draws, names = losses.sizes["draw"], findings.model.labels
    terms = "; ".join(f"`{t}`: {names[t]}" for t in losses["target"].values if t in names)
    yield Text(
        f"The loss in a quarter is `{losses.attrs['loss']}`, in deviations from steady state"
        f"{f' [{terms}]' if terms else ''}. Each rule is evaluated "
        f"{f'at the same {draws:,} draws' if draws > 1 else 'at the estimate'}, without the policy "
        f"shock. A draw costs at most the cap of {losses.attrs['cap']:g}, which is also what it "
        "costs if it has no unique stable solution."
    )
    content = explorer_content(findings)
    yield Explorer(content, _about_weights(content, losses))
    yield from cautions(findings.remarks.get("losses", ()))
    yield _ranking(losses)
    if losses.sizes["scenario"] > 1:
        rows = [(case_label(name), name, DESCRIPTIONS[name]) for name in losses["scenario"].values]
        frame = pd.DataFrame(rows, columns=["Scenario", "In commands", "What it assumes"])
        yield Table("The scenarios", frame)
    if losses["on_grid"].sum() > 1:
        note = "At the declared weights. A box marks each scenario's best rule among those shown."
        picture = Picture.of(plot.loss_surface(losses, model=findings.model), "Loss surfaces", note)
        yield Fold("All the surfaces side by side", [picture])


def _about_weights(content: dict, losses: xr.Dataset) -> str:
    if not content["targets"]:
        return (
            "The loss has one term, so there are no weights to trade off."
            if losses.sizes["target"] == 1
            else "The weights cannot be moved here, since the loss is not a sum of variances with "
            "weights free of the rule, or the rules are too many. `tinbergen rules --loss` takes "
            "any other loss."
        )
    return (
        "Each slider multiplies a declared weight. The figures are exact at every setting: each "
        "draw is reweighted and then capped, and the cap does not move."
    )


def _ranking(losses: xr.Dataset) -> Table:
    """The best rules first, then the baseline and the named ones, then the rest."""
    ranks = score(losses).to_series().rank(method="first").to_numpy().astype(int)
    names, baseline = losses["name"].values.tolist(), losses.attrs["baseline"]
    names[baseline] = names[baseline] or "Baseline"
    rule = list(coefficients(losses.isel(rule=0)))
    columns = [("Rank", ranks), ("Name", names), *((name, losses[name].values) for name in rule)]
    invalid = 100 * (1 - losses["share"].sel(status="ok")).max("scenario").values
    if losses.sizes["scenario"] > 1:
        regret = losses["regret"]
        columns += [
            ("Worst regret", regret.max("scenario").values),
            ("In the scenario", [case_label(name) for name in regret.idxmax("scenario").values]),
            ("Loss if the model is trusted", losses["expected_loss"].values[0]),
        ]
        note = "The last column is the largest share of draws in any scenario. "
    else:
        headings = {"expected_loss": "Expected loss", "difference": "Less the baseline's"}
        if losses.sizes["draw"] > 1:
            headings["difference_mc_se"] = "Its Monte Carlo error"
        columns += [(heading, losses[name].values[0]) for name, heading in headings.items()]
        note = ""
    frame = pd.concat([pd.Series(v, name=k) for k, v in [*columns, (_INVALID, invalid)]], axis=1)
    is_shown = (ranks <= _BEST_SHOWN) | (np.array(names) != "")
    if not is_shown.all():
        note += f"The best {_BEST_SHOWN} and the named rules; the downloads hold all {len(ranks)}."
    formats = dict.fromkeys(rule, ".4g") | {_INVALID: ".1f", "Its Monte Carlo error": ".2g"}
    frame = frame.iloc[np.lexsort([ranks, ~is_shown])]
    return Table("The rules in order", frame, note, formats, int(is_shown.sum()))


def optimized_section(findings: Findings) -> Iterator[Block]:
    """The best rule off the grid."""
    if (result := findings.optimized) is None:
        reason = findings.omitted.get("optimized", "no rules were ranked")
        yield Text(f"No rule was optimised: {reason}.")
        return
    yield from cautions(findings.remarks.get("optimized", ()))
    yield from optimum_blocks(result, "scenario")


def optimum_blocks(result: xr.Dataset, case: str) -> Iterator[Block]:
    """A result of ``optimize_rule`` or ``compare_rules``, whose cases are scenarios or models."""
    criterion, names = _CRITERIA[result.attrs["criterion"]], result["parameter"].values.tolist()
    bounds = ", ".join(
        f"{name} from {low:.4g} to {high:.4g}"
        for name, low, high in zip(
            names, result["lower"].values, result["upper"].values, strict=True
        )
    )
    text = f"The search minimised the {criterion.lower()}, with {bounds}."
    if held_out := int(result["held_out_draws"].max()):
        text += (
            f" It saw {int(result['training_draws'].max())} draws. The figures here come from "
            f"{held_out} others, so they differ a little from those on the grid."
        )
    yield Text(text)
    rules = [case_label(name) for name in result["rule"].values]
    frame = pd.DataFrame(result["coefficient"].transpose("rule", ...).values, columns=names)
    frame.insert(0, "Rule", rules, allow_duplicates=True)
    frame[criterion] = result["criterion"].values
    frame[_INVALID] = 100 * result["share_invalid"].max("scenario").values
    note = ""
    if held_out:
        better = result["probability_better"].sel(rule=OPTIMIZED).min("scenario")
        frame["Optimised rule is better (%)"] = (
            100 * better.where(better["rival"] != OPTIMIZED).values
        )
        note = "The last two columns are shares of draws"
        note += f", each in the least favourable {case}." if result.sizes["scenario"] > 1 else "."
    formats = dict.fromkeys(names, ".4g") | {_INVALID: ".1f", "Optimised rule is better (%)": ".0f"}
    yield Table("The optimised rule and its rivals", frame, note, formats)
    if result.sizes["scenario"] > 1:
        title = f"Each rule in each {case}"
        note = "A rule that holds up has a pale row."
        yield Picture.of(plot.regret_table(result), title, note)
        by_case = _by_case(result["expected_loss"], rules)
        yield Fold("The same as a table", [Table(title, by_case)], only_on_screen=True)
    if "tolerance" in result:
        note = "One coefficient moves and the others stay. A flat curve forgives a mistake in it."
        yield Picture.of(plot.fault_tolerance(result), "Fault tolerance", note)
        note = f"Expected loss beyond that of optimal policy under commitment, in each {case}."
        yield Table("Distance from the ideal", _by_case(result["above_commitment"], rules), note)


def _by_case(values: xr.DataArray, rules: list[str]) -> pd.DataFrame:
    cases = [case_label(name) for name in values["scenario"].values]
    frame = pd.DataFrame(values.transpose("rule", "scenario").values, rules, cases)
    return frame.reset_index(names="Rule", allow_duplicates=True)
