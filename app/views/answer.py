"""The findings in plain words: what ``study`` prints and the report opens with."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import xarray as xr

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
from tinbergen.policy.risk import regret_error
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.search.optimize import OPTIMIZED
from tinbergen.policy.scenarios.choice import DESCRIPTIONS
from tinbergen.views.data import scored_span
from tinbergen.views.lambdas import verdict
from tinbergen.views.optimum import optimal_coefficients
from tinbergen.views.ranking import invalid_share, loss_sentences, preferences_table, preferred
from tinbergen.views.table import View
from tinbergen.views.testbed import beside_taylor
from tinbergen.views.words import case_label, rule_in_words

_SCENARIO = rf"(?<=under )({'|'.join(DESCRIPTIONS)})\b"
_RIVALS = {"best on grid": "the best on the grid", "baseline": "the baseline"}


class Paragraph(NamedTuple):
    """A question and its answer."""

    question: str
    text: str


def study_view(findings: Findings) -> View:
    """The rule that each scenario prefers, and the answer."""
    if findings.losses is not None:
        yield preferences_table(findings.losses)
        yield from loss_sentences(findings.losses)
    for question, text in answer(findings):
        yield f"\n{question}\n{text}"


def answer(findings: Findings) -> list[Paragraph]:
    """The answer first, and last how far to trust it."""
    paragraphs = [
        Paragraph("Which rule holds up best?", " ".join(_best(findings))),
        Paragraph("Does a rule off the grid do better?", " ".join(_optimized(findings))),
        Paragraph("How does it fare in the published models?", " ".join(_published(findings))),
        Paragraph("How wrong is the model?", " ".join(_misspecification(findings))),
        sampling_verdict(findings.every_run),
    ]
    return [paragraph for paragraph in paragraphs if paragraph.text]


def _best(findings: Findings) -> Iterator[str]:
    if (losses := findings.losses) is None:
        yield f"No rules were ranked: {findings.omitted['losses']}."
        return
    best, baseline = best_rule(losses), losses.isel(rule=losses.attrs["baseline"])
    if losses.sizes["scenario"] > 1:
        yield from _least_regret(losses, best, baseline)
        yield from _failures(best)
        yield from _cost_of_insurance(losses, best, baseline)
    else:
        yield _least_loss(losses, best, baseline)
        if reason := findings.omitted.get("scenarios"):
            yield f"Rules could not be ranked under misspecification, because {reason}."
        yield from _failures(best)
    yield from _sentences(findings.remarks.get("losses", ()))


def _least_regret(losses: xr.Dataset, best: xr.Dataset, baseline: xr.Dataset) -> Iterator[str]:
    worst = best["regret"].idxmax().item()
    error = regret_error(losses["loss"].sel(scenario=worst).values)[best["rule"].item()]
    yield (
        f"Of {losses.sizes['rule']} rules, {_named(best)} has the smallest worst regret across "
        f"{losses.sizes['scenario']} ways of treating misspecification: in none does it lose more "
        f"than {best['regret'].max():.3g} beyond the best rule there (Monte Carlo error "
        f"{error:.1g})."
    )
    if best["rule"] != baseline["rule"]:
        rule = rule_in_words(coefficients(baseline))
        yield f"For the baseline, {rule}, that figure is {baseline['regret'].max():.3g}."


def _least_loss(losses: xr.Dataset, best: xr.Dataset, baseline: xr.Dataset) -> str:
    text = (
        f"If the model is right, the best of {losses.sizes['rule']} rules is {_named(best)}. Its "
        f"expected loss is {best['expected_loss'].item():.3g}, against "
        f"{baseline['expected_loss'].item():.3g} under the baseline, "
        f"{rule_in_words(coefficients(baseline))}"
    )
    if (error := best["difference_mc_se"].item()) > 0:
        text += f" (Monte Carlo error of the difference {error:.1g})"
    return f"{text}."


def _failures(best: xr.Dataset) -> Iterator[str]:
    invalid = invalid_share(best)
    if (most := float(invalid.max())) > 0:
        share = "under 1%" if most < 0.01 else f"{most:.0%}"
        yield (
            f"The best rule has no unique stable solution in {share} of draws in the scenario "
            f"'{case_label(invalid.idxmax().item())}'; these count as the cap of "
            f"{best.attrs['cap']:g}."
        )


def _cost_of_insurance(losses: xr.Dataset, best: xr.Dataset, baseline: xr.Dataset) -> Iterator[str]:
    trusting = preferred(losses)["trust_model"]
    if trusting["rule"] == best["rule"]:
        return
    best_loss = best["expected_loss"].sel(scenario="trust_model")
    baseline_loss = baseline["expected_loss"].sel(scenario="trust_model")
    regret = losses["regret"].sel(rule=trusting["rule"].item()).max()
    yield (
        f"If the model were right, this rule would lose {best_loss:.3g} and the baseline "
        f"{baseline_loss:.3g}. The least loss then, {trusting['expected_loss']:.3g}, would come "
        f"from {_named(trusting)}, but its worst regret is {regret:.3g}."
    )


def _named(rule: xr.Dataset) -> str:
    return rule_in_words(coefficients(rule), rule["name"].item())


def _optimized(findings: Findings) -> Iterator[str]:
    if (result := findings.optimized) is None:
        if reason := findings.omitted.get("optimized"):
            yield f"No rule was optimised: {reason}."
        return
    across = "worst regret across the four scenarios of Del Negro and Schorfheide (2005)"
    measure = across if result.sizes["scenario"] > 1 else "expected loss"
    value = result["criterion"].to_series()
    rivals = [f"{value[name]:.3g} for {words}" for name, words in _RIVALS.items() if name in value]
    yield (
        f"The optimised rule is {rule_in_words(optimal_coefficients(result))}. On draws that the "
        f"search did not see, its {measure} is {value[OPTIMIZED]:.3g}, against "
        f"{' and '.join(rivals)}."
    )
    yield from _sentences(findings.remarks.get("optimized", ()))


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
    elif summaries:
        sentences.append("Yes.")
    for run in runs:
        subject = "the DSGE-VAR" if is_dsge_var(run) else "the model"
        subject += " with free shocks" * has_free_shocks(run)
        sentences += [f"For {subject}, {text.rstrip('.')}." for text in run_warnings(run)]

    if summaries:
        r_hat = max(float(summary["r_hat"].max()) for summary in summaries)
        size = min(float(summary["ess_bulk"].min()) for summary in summaries)
        sentences.append(
            f"The largest R-hat is {r_hat:.3f} and the smallest effective sample {size:,.0f}."
        )
    else:
        sentences.append("Nothing was sampled: the results hold at one estimate of the parameters.")
    sentences.append(f"The estimates rest on {scored_span(run_data(runs[0]))}.")
    return Paragraph("Can the sampling be trusted?", " ".join(sentences))


def _sentences(clauses: Iterable[str]) -> Iterator[str]:
    """Warnings as sentences, with each scenario in the words that the page uses."""
    for clause in clauses:
        text = re.sub(_SCENARIO, lambda match: f"the scenario '{case_label(match[0])}'", clause)
        yield f"{text[0].upper()}{text[1:].rstrip('.')}."
