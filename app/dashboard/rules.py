"""The sections on simple rules: the answer, the loss surfaces, and the optimised rule."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import xarray as xr

from tinbergen import plot
from tinbergen.dashboard.blocks import (
    Bars,
    Block,
    Explorer,
    Fold,
    Headline,
    Lead,
    Picture,
    Text,
    cautions,
)
from tinbergen.dashboard.reweighting import explorer_content
from tinbergen.data.frequency import Frequency
from tinbergen.findings import Comparison, Findings
from tinbergen.inference.runs.store import Run, is_point, mismatch, run_warnings
from tinbergen.models.model import Model
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.search.optimize import ON_GRID, OPTIMIZED
from tinbergen.views import optimum
from tinbergen.views.answer import answer, has_thin_tails, sampling_verdict
from tinbergen.views.lambdas import models_table
from tinbergen.views.ranking import compared_measure, ranked_loss, ranking_table, scenarios_table
from tinbergen.views.recommendation import (
    criterion_in_words,
    in_words,
    recommendation_tables,
    three_sentences,
)
from tinbergen.views.table import Column, Table, percent
from tinbergen.views.words import cases, long_name

_TAGGED_RULE = re.compile(r"""^[ \t]*\[name *= *['"]rule['"]\]([^;%]+);""", re.MULTILINE)
_INVALID = "An invalid draw is one with no unique stable solution."
_SURENESS = "How sure is the choice?"
_SOURCES = {
    "What does that mean?": "The recommended rule",
    _SURENESS: "The recommended rule",
    "How does it fare in the published models?": "In the published models",
    "How wrong is the model?": "Misspecification",
    "What would robust policy cost?": "Robust policy",
    "Was the observed rate optimal?": "Decisions with judgment",
}
# The paragraphs that do not tell the warnings of the part that they sum up.
_PARTS = {"What would robust policy cost?": "robust", "Was the observed rate optimal?": "judgment"}


def answer_section(findings: Findings) -> Iterator[Block]:
    """The answer, what casts doubt on it, and then the questions that it raises."""
    best, *others, _ = answer(findings)
    sampling = replace(sampling_text(findings.every_run), see="Estimates and diagnostics")
    difference = mismatch(findings.runs[0], findings.runs[-1])
    is_doubtful = bool(findings.remarks.get("optimized"))
    if (result := findings.optimized) is not None:
        doubts = ["the data"] * bool(difference) + ["the sampling"] * (sampling.tone == "warning")
        doubts += ["how sure the choice is"] * is_doubtful
        if doubts:
            yield Text(f"Read the warnings below on {' and on '.join(doubts)}.", tone="warning")
        headline = _headline("The recommended rule", optimum.optimal_coefficients(result), findings)
        yield Lead(headline, three_sentences(result), _bars(result), "The recommended rule")
    else:
        if (losses := findings.losses) is not None:
            title = f"The best of {losses.sizes['rule']} candidate rules"
            yield _headline(title, coefficients(best_rule(losses)), findings, digits=4)
        yield Text(best.text, best.question, see="Loss surfaces")
    if difference:
        yield from cautions([difference])
    yield sampling
    for question, text in others:
        tone = "warning" if is_doubtful and question == _SURENESS else ""
        if findings.remarks.get(_PARTS.get(question, "")):
            text, tone = f"{text} Read the warning in the details before you quote this.", "warning"
        yield Text(text, question, tone, see=_SOURCES.get(question, ""))


def _headline(
    title: str, rule: Mapping[str, float], findings: Findings, digits: int = 3
) -> Headline:
    labels = findings.model.labels
    numbers = {long_name(name, labels): f"{x:.{digits}g}" for name, x in rule.items()}
    return Headline(title, numbers, _rule_equation(findings.model))


def _bars(result: xr.Dataset) -> Bars:
    """The recommended rule beside the baseline, in the measure by which it was chosen."""
    name, measure = compared_measure(result)
    if result.sizes["scenario"] == 1:
        measure = ranked_loss(result)
        name = "expected loss"
    style = percent if measure.name == "relative_regret" else None
    columns = [Column("scenario", cases(result["scenario"].values))]
    for heading, rule in (("Recommended", OPTIMIZED), ("Baseline", "baseline")):
        columns.append(Column(heading, measure.sel(rule=rule).values, style))
    baseline = in_words(result["coefficient"].sel(rule="baseline"))
    note = (
        f"A draw with no unique stable solution counts as the cap, {result['cap'].max().item():g}. "
        f"The baseline is {baseline}."
    )
    if "regret" in name:
        note = f"Regret is the loss above that of the scenario's own best rule. {note}"
    return Bars(Table(f"{name.capitalize()}, by scenario", columns, note))


def _rule_equation(model: Model) -> str:
    """The equation that is tagged as the rule, as its file has it; nothing if that is unclear."""
    if model.source is None or "rule" not in model.equations.names:
        return ""
    found = _TAGGED_RULE.findall(model.source.text)
    return " ".join(found[0].split()) if len(found) == 1 else ""


def sampling_text(runs: Sequence[Run]) -> Text:
    """The verdict on the sampling, set off by its tone."""
    question, text = sampling_verdict(runs)
    if any(map(run_warnings, runs)) or has_thin_tails(runs):
        return Text(text, question, "warning")
    return Text(text, question, "" if all(map(is_point, runs)) else "good")


def losses_section(findings: Findings) -> Iterator[Block]:
    """The loss of every candidate rule."""
    if (losses := findings.losses) is None:
        yield Text(f"No rules were ranked: {findings.omitted['losses']}.")
        return
    yield Text(_about_the_loss(losses, findings.model.labels))
    if (result := findings.optimized) is not None:
        yield Text(_about_the_first_look(result))
    content = explorer_content(findings)
    yield Explorer(content, _about_weights(losses, can_move=bool(content["targets"])))
    yield from cautions(findings.remarks.get("losses", ()))
    yield ranking_table(losses, every_scenario=False).titled("The candidates in order")
    if losses.sizes["scenario"] > 1 and result is None:
        yield scenarios_table(losses)


def _about_the_first_look(result: xr.Dataset) -> str:
    text = (
        "This is a first look at fixed candidates, and recommends none of them. The search for "
        f"the recommended rule, {in_words(result['optimum'])}, went on from here"
    )
    if result.sizes["scenario"] > 1:
        text += (
            ", and measures regret from each scenario's best rule of all, not its best candidate"
        )
    text += ". It may spend more draws, so its figures differ, and they are the ones to quote."
    if ON_GRID in result["rule"]:
        own, rival, baseline = result["criterion"].sel(rule=[OPTIMIZED, ON_GRID, "baseline"]).values
        text += (
            f" By them the {criterion_in_words(result)} is {own:.3g} for the recommended rule, "
            f"{rival:.3g} for the candidate that leads here, and {baseline:.3g} for the baseline."
        )
    return text


def _about_the_loss(losses: xr.Dataset, labels: Mapping[str, str]) -> str:
    labelled = [f"`{name}`: {labels[name]}" for name in losses["target"].values if name in labels]
    key = f" [{'; '.join(labelled)}]" if labelled else ""
    draws = losses.sizes["draw"]
    where = f"at the same {draws:,} draws" if draws > 1 else "at the estimate"
    period, loss = Frequency.of_attrs(losses.attrs).period, losses.attrs["loss"]
    return (
        f"The loss in a {period} is `{loss}`, in deviations from steady state{key}. "
        f"Each rule is evaluated {where}, without the policy shock. A draw costs at most the cap "
        f"of {losses.attrs['cap']:g}, which is also what it costs if it is invalid: if it has no "
        "unique stable solution."
    )


def _about_weights(losses: xr.Dataset, can_move: bool) -> str:
    if can_move:
        return (
            "Each slider multiplies a declared weight. At every setting each draw is reweighted "
            "and then capped, and the cap does not move."
        )
    if losses.sizes["target"] == 1:
        return "The loss has one term, so there are no weights to trade off."
    return (
        "The weights cannot be moved here, since the loss is not a sum of variances with weights "
        "free of the rule, or the rules are too many. `tinbergen rules --loss` takes any other "
        "loss."
    )


def optimized_section(findings: Findings) -> Iterator[Block]:
    """The tables behind the recommendation."""
    if (result := findings.optimized) is None:
        reason = findings.omitted.get("optimized", "no rules were ranked")
        yield Text(f"No rule was optimised: {reason}.")
        return
    yield from cautions(findings.remarks.get("optimized", ()))
    if (losses := findings.losses) is not None and losses.sizes["scenario"] > 1:
        yield scenarios_table(losses)
    for table in recommendation_tables(result):
        if table.title != "Regret in each scenario":
            yield table
            continue
        yield _heat_map(result, "scenario")
        yield Fold("The same as a table", [table], only_on_screen=True)


def _heat_map(result: xr.Dataset, case: str) -> Picture:
    name, _ = compared_measure(result)
    judged_by = (
        "the mean of its row" if result.attrs["criterion"] == "expected" else "its worst cell"
    )
    note = f"Darker is worse. A rule is judged by {judged_by}."
    if "regret" in name:
        note += f" Regret is the loss above that of the {case}'s own best rule."
    return Picture.of(plot.regret_table(result), f"Each rule's {name} in each {case}", note)


def _optimum(result: xr.Dataset, case: str) -> Iterator[Block]:
    """A result of ``optimize_rule`` or ``compare_rules``, whose cases are scenarios or models."""
    yield optimum.bounds_table(result)
    note = _INVALID
    if held_out := int(result["held_out_draws"].max()):
        yield Text(
            f"The search saw {int(result['training_draws'].max())} draws. The figures here come "
            f"from {held_out} others, so they differ a little from those on the grid."
        )
        note += f" The last two columns are shares of draws, each in the least favourable {case}."
    rivals = optimum.rivals_table(result, every_scenario=False)
    yield replace(rivals, title="The optimised rule and its rivals", note=note)

    if result.sizes["scenario"] > 1:
        yield _heat_map(result, case)
        table = optimum.rivals_table(result).titled(f"Each rule in each {case}")
        yield Fold("The same as a table", [table], only_on_screen=True)
    if "tolerance" in result:
        note = "One coefficient moves and the others stay. A flat curve forgives a mistake in it."
        yield Picture.of(plot.fault_tolerance(result), "Fault tolerance", note)
        if (commitment := optimum.commitment_table(result)) is not None:
            yield replace(commitment, title="Distance from the ideal", note=f"{commitment.title}.")


def joint_answer_section(
    comparison: Comparison, findings: Mapping[str, Findings]
) -> Iterator[Block]:
    """The rule for all models, and the verdict on each one's sampling."""
    question = "Which rule holds up across the models?"
    if (result := comparison.rules) is None:
        yield Text(f"None was sought: {comparison.omitted['rules']}.", question)
    else:
        numbers = {
            name: f"{value:.3g}" for name, value in optimum.optimal_coefficients(result).items()
        }
        yield Headline(f"One rule for {len(findings)} models", numbers, result.attrs["common_rule"])
        yield Text(optimum.common_rule_sentences(result), question)
        yield from cautions(comparison.remarks["rules"])
    for name, each in findings.items():
        yield replace(sampling_text(each.runs), question=f"Can the sampling of {name} be trusted?")


def comparison_section(comparison: Comparison) -> Iterator[Block]:
    """Each model's best rule in every other, and the evidence for each."""
    if (result := comparison.rules) is not None:
        losses = " or ".join(dict.fromkeys(result["loss"].values.tolist()))
        yield Text(f"Every model gets the same rule and is trusted in turn. The loss is {losses}.")
        yield from _optimum(result, "model")
    if comparison.evidence is None:
        yield Text(f"The models' evidence is not compared: {comparison.omitted['evidence']}.")
    else:
        yield models_table(comparison.evidence)
        yield from cautions(comparison.remarks["evidence"])
