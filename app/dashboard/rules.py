"""The sections on simple rules: the answer, the loss surfaces, and the optimised rule."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import xarray as xr

from tinbergen import plot
from tinbergen.dashboard.blocks import Block, Explorer, Fold, Headline, Picture, Text, cautions
from tinbergen.dashboard.reweighting import explorer_content
from tinbergen.data.frequency import Frequency
from tinbergen.findings import Comparison, Findings
from tinbergen.inference.runs.store import Run, is_point, mismatch, run_warnings
from tinbergen.models.model import Model
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.views import optimum
from tinbergen.views.answer import answer, sampling_verdict
from tinbergen.views.lambdas import models_table
from tinbergen.views.ranking import ranking_table, scenarios_table
from tinbergen.views.recommendation import recommendation_tables
from tinbergen.views.words import long_name

_TAGGED_RULE = re.compile(r"""^[ \t]*\[name *= *['"]rule['"]\]([^;%]+);""", re.MULTILINE)
_INVALID = "An invalid draw is one with no unique stable solution."


def answer_section(findings: Findings) -> Iterator[Block]:
    """The answer in words, with what casts doubt on it straight after it."""
    best, *others, _ = answer(findings)
    if (rule := findings.recommended) is not None:
        numbers = {long_name(name, findings.model.labels): f"{x:.3g}" for name, x in rule.items()}
        yield Headline("The recommended rule", numbers, _rule_equation(findings.model))
    elif (losses := findings.losses) is not None:
        rule = coefficients(best_rule(losses))
        numbers = {long_name(name, findings.model.labels): f"{x:.4g}" for name, x in rule.items()}
        title = f"The best of {losses.sizes['rule']} candidate rules"
        yield Headline(title, numbers, _rule_equation(findings.model))
    yield Text(best.text, best.question)
    if difference := mismatch(findings.runs[0], findings.runs[-1]):
        yield from cautions([difference])
    yield sampling_text(findings.every_run)
    for question, text in others:
        yield Text(text, question)


def _rule_equation(model: Model) -> str:
    """The equation that is tagged as the rule, as its file has it; nothing if that is unclear."""
    if model.source is None or "rule" not in model.equations.names:
        return ""
    found = _TAGGED_RULE.findall(model.source.text)
    return " ".join(found[0].split()) if len(found) == 1 else ""


def sampling_text(runs: Sequence[Run]) -> Text:
    """The verdict on the sampling, set off by its tone."""
    question, text = sampling_verdict(runs)
    if any(map(run_warnings, runs)):
        return Text(text, question, "warning")
    return Text(text, question, "" if all(map(is_point, runs)) else "good")


def losses_section(findings: Findings) -> Iterator[Block]:
    """The loss of every candidate rule."""
    if (losses := findings.losses) is None:
        yield Text(f"No rules were ranked: {findings.omitted['losses']}.")
        return
    yield Text(_about_the_loss(losses, findings.model.labels))
    content = explorer_content(findings)
    yield Explorer(content, _about_weights(losses, can_move=bool(content["targets"])))
    yield from cautions(findings.remarks.get("losses", ()))
    yield ranking_table(losses, every_scenario=False).titled("The rules in order")
    if losses.sizes["scenario"] > 1:
        yield scenarios_table(losses)
    if losses["on_grid"].sum() > 1:
        note = "At the declared weights. A box marks each scenario's best rule among those shown."
        picture = Picture.of(plot.loss_surface(losses, model=findings.model), "Loss surfaces", note)
        yield Fold("All the surfaces side by side", [picture])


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
            "Each slider multiplies a declared weight. The figures are exact at every setting: "
            "each draw is reweighted and then capped, and the cap does not move."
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
    yield from recommendation_tables(result)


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
        title, note = f"Each rule in each {case}", "A rule that holds up has a pale row."
        yield Picture.of(plot.regret_table(result), title, note)
        table = optimum.rivals_table(result).titled(title)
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
