"""The findings in plain words: what ``study`` prints and the report opens with."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tinbergen.findings import Findings
from tinbergen.inference.runs.store import (
    Run,
    has_free_shocks,
    is_dsge_var,
    is_point,
    run_data,
    run_var,
    run_warnings,
)
from tinbergen.inference.samplers.diagnostics import LEAST_ESS
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.scenarios.choice import DESCRIPTIONS
from tinbergen.views.data import scored_span
from tinbergen.views.equilibria import cost_of_caution
from tinbergen.views.judgment import rejection_sentences
from tinbergen.views.lambdas import verdict
from tinbergen.views.ranking import loss_sentences, preferences_table, ranking_criterion
from tinbergen.views.recommendation import (
    benchmark_sentences,
    failure_sentences,
    meaning_sentences,
    precision_sentence,
    rivals_table,
    three_sentences,
    variants_table,
)
from tinbergen.views.table import View
from tinbergen.views.testbed import beside_taylor
from tinbergen.views.words import case_label, rule_in_words

_SCENARIO = rf"(?<=under )({'|'.join(DESCRIPTIONS)})\b"
_SIZES = ("ess_bulk", "ess_tail")


class Paragraph(NamedTuple):
    """A question and its answer."""

    question: str
    text: str


def study_view(findings: Findings) -> View:
    """The recommended rule beside its rivals, what the choice turns on, and the answer."""
    if (result := findings.optimized) is not None:
        yield from filter(None, [rivals_table(result), variants_table(result)])
    elif findings.losses is not None:
        yield preferences_table(findings.losses)
    if findings.losses is not None:
        yield from loss_sentences(findings.losses)
    for question, text in answer(findings):
        yield f"\n{question}\n{text}"


def answer(findings: Findings) -> list[Paragraph]:
    """The answer first, in three sentences, and last how far to trust it."""
    texts = {
        "Which rule holds up best?": _best(findings),
        "What does that mean?": _meaning(findings),
        "How sure is the choice?": _sureness(findings),
        "How does it fare in the published models?": _published(findings),
        "How wrong is the model?": _misspecification(findings),
        "What would robust policy cost?": _robust(findings),
        "Was the observed rate optimal?": _judgment(findings),
    }
    paragraphs = [Paragraph(question, " ".join(text).strip()) for question, text in texts.items()]
    return [each for each in (*paragraphs, sampling_verdict(findings.every_run)) if each.text]


def _best(findings: Findings) -> Iterator[str]:
    if findings.optimized is not None:
        yield from three_sentences(findings.optimized)
    elif (losses := findings.losses) is None:
        yield f"No rules were ranked: {findings.omitted['losses']}."
    else:
        best = best_rule(losses)
        yield f"No rule was optimised: {findings.omitted['optimized']}."
        yield (
            f"The best of {losses.sizes['rule']} candidates, by {ranking_criterion(losses)}, is "
            f"{rule_in_words(coefficients(best), best['name'].item())}."
        )


def _meaning(findings: Findings) -> Iterator[str]:
    if (result := findings.optimized) is not None:
        yield from meaning_sentences(result)
        yield from failure_sentences(result)


def _sureness(findings: Findings) -> Iterator[str]:
    if findings.optimized is not None:
        yield precision_sentence(findings.optimized)
        yield from benchmark_sentences(findings.optimized)
    for part in ("optimized", "losses"):
        yield from _sentences(findings.remarks.get(part, ()))
    if findings.losses is not None and findings.model.policy.lower_bound is not None:
        yield (
            "These losses ignore the lower bound, which favours rules that move the rate much. "
            "`tinbergen rules RUN --lower-bound declared` compares rules with it."
        )
    only_trusts = findings.losses is not None and findings.losses.sizes["scenario"] == 1
    if only_trusts and (reason := findings.omitted.get("scenarios")):
        yield f"Rules could not be ranked under misspecification, because {reason}."


def _robust(findings: Findings) -> Iterator[str]:
    if findings.robust is not None:
        yield cost_of_caution(findings.robust)


def _judgment(findings: Findings) -> Iterator[str]:
    if findings.judgment is not None:
        yield rejection_sentences(findings.judgment, "the observed rate")


def _published(findings: Findings) -> Iterator[str]:
    if findings.testbed is not None:
        yield from _sentences(findings.remarks.get("testbed", ()))
        yield beside_taylor(findings.testbed)
    elif reason := findings.omitted.get("testbed"):
        yield f"That was not found out: {reason}."


def _misspecification(findings: Findings) -> Iterator[str]:
    if (run := findings.dsge_var) is None:
        reason = findings.omitted.get("dsge_var", "there is no run of a DSGE-VAR")
        yield f"That was not measured: {reason}."
        return
    yield from verdict(run, findings.evidence_gain)
    if not run_var(run).restricted:
        yield "The DSGE-VAR is the unrestricted one: the policy rule is not imposed on it."


def sampling_verdict(runs: Sequence[Run]) -> Paragraph:
    """The runs' warnings and diagnostics."""
    sentences = []
    summaries = [run["summary"] for run in runs if not is_point(run)]
    if any(map(run_warnings, runs)):
        sentences.append("Not without reading these warnings.")
    elif has_thin_tails(runs):
        sentences.append(f"For means, but not for intervals: a tail ESS is not over {LEAST_ESS}.")
    elif summaries:
        sentences.append("Yes.")
    subjects: dict[str, list[str]] = {}
    for run in runs:
        subject = "the DSGE-VAR" if is_dsge_var(run) else "the model"
        subject += " with free shocks" * has_free_shocks(run)
        for text in run_warnings(run):
            subjects.setdefault(text.rstrip("."), []).append(subject)
    sentences += [f"For {' and '.join(each)}, {text}." for text, each in subjects.items()]

    if summaries:
        r_hat = max(float(summary["r_hat"].max()) for summary in summaries)
        size = min(float(summary[ess].min()) for summary in summaries for ess in _SIZES)
        sentences.append(
            f"The largest R-hat is {r_hat:.3f} and the smallest effective sample, in the bulk or "
            f"the tails, {size:,.0f}."
        )
    else:
        sentences.append("Nothing was sampled: the results hold at one estimate of the parameters.")
    sentences.append(f"The estimates rest on {scored_span(run_data(runs[0]))}.")
    return Paragraph("Can the sampling be trusted?", " ".join(sentences))


def has_thin_tails(runs: Sequence[Run]) -> bool:
    """Whether some parameter has too few effective draws for its 5% and 95% quantiles."""
    return any((run["summary/ess_tail"] <= LEAST_ESS).any() for run in runs if not is_point(run))


def _sentences(clauses: Iterable[str]) -> Iterator[str]:
    """Warnings as sentences, with each scenario in the words that the page uses."""
    for clause in clauses:
        text = re.sub(_SCENARIO, lambda match: f"the scenario '{case_label(match[0])}'", clause)
        yield f"{text[0].upper()}{text[1:].rstrip('.')}."
