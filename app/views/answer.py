"""The findings in plain words: what ``study`` prints and the report opens with."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import xarray as xr

from tinbergen.base.errors import TinbergenError
from tinbergen.findings import Findings
from tinbergen.inference.compare import compare_evidence
from tinbergen.inference.misspecification import describe_gain, describe_weight, posterior_lambda
from tinbergen.inference.runs.store import Run, run_data
from tinbergen.plot.labels import case_label
from tinbergen.policy.risk import monte_carlo_error
from tinbergen.policy.rules.ranking import best_rule, coefficients
from tinbergen.policy.rules.search.optimize import OPTIMIZED
from tinbergen.policy.scenarios.choice import DESCRIPTIONS, is_dsge_var

_SCENARIO = rf"(?<=under )({'|'.join(DESCRIPTIONS)})\b"


class Paragraph(NamedTuple):
    """A question and its answer."""

    question: str
    text: str


def answer(findings: Findings) -> list[Paragraph]:
    """The answer first, then how far to trust it."""
    paragraphs = {
        "Which rule holds up best?": _best(findings),
        "Does a rule off the grid do better?": _optimized(findings),
        "How wrong is the model?": _misspecification(findings),
        "Can the sampling be trusted?": _sampling(findings),
    }
    joined = (Paragraph(question, " ".join(text)) for question, text in paragraphs.items())
    return [paragraph for paragraph in joined if paragraph.text]


def in_words(rule: Mapping[str, float], name: str = "") -> str:
    """A rule's coefficients, with its name if it has one."""
    text = ", ".join(f"{key} = {value:.4g}" for key, value in rule.items())
    return f"{text} ({name})" if name else text


def preferred(losses: xr.Dataset) -> dict[str, xr.Dataset]:
    """The best rule in each scenario."""
    return {str(name): best_rule(losses.sel(scenario=name)) for name in losses["scenario"].values}


def evidence_gain(findings: Findings) -> float:
    """The DSGE-VAR's log evidence less the model's; NaN if they cannot be compared."""
    try:
        model, relaxed = compare_evidence(findings.runs)["log_evidence"].to_numpy()
    except TinbergenError:
        return math.nan
    return float(relaxed - model)


def _best(findings: Findings) -> Iterator[str]:
    if (losses := findings.losses) is None:
        yield f"No rules were ranked: {findings.omitted['losses']}."
        return
    best, baseline = best_rule(losses), losses.isel(rule=losses.attrs["baseline"])
    rule, count = in_words(coefficients(best), best["name"].item()), losses.sizes["scenario"]
    before = in_words(coefficients(baseline))
    if count > 1:
        yield (
            f"Of {losses.sizes['rule']} rules, {rule} has the smallest worst regret across {count} "
            f"ways of treating misspecification: in none does it lose more than "
            f"{best['regret'].max():.3g} beyond the best rule there (Monte Carlo error "
            f"{_regret_error(losses, best):.1g})."
        )
        if best["rule"] != baseline["rule"]:
            yield f"For the baseline, {before}, that figure is {baseline['regret'].max():.3g}."
    else:
        error = best["difference_mc_se"].item()
        yield (
            f"If the model is right, the best of {losses.sizes['rule']} rules is {rule}. Its "
            f"expected loss is {best['expected_loss'].item():.3g}, against "
            f"{baseline['expected_loss'].item():.3g} under the baseline, {before}"
            + (f" (Monte Carlo error of the difference {error:.1g})." if error > 0 else ".")
        )
        if reason := findings.omitted.get("scenarios"):
            yield f"Rules could not be ranked under misspecification, because {reason}."
    failing = 1 - best["share"].sel(status="ok")
    if failing.max() > 0:
        yield (
            f"The best rule has no unique stable solution in {_share(float(failing.max()))} of "
            f"draws in the scenario '{case_label(failing.idxmax().item())}'; these count "
            f"as the cap of {losses.attrs['cap']:g}."
        )
    if count > 1:
        yield from _cost_of_insurance(losses, best, baseline)
    yield from _sentences(findings.remarks.get("losses", ()))


def _regret_error(losses: xr.Dataset, rule: xr.Dataset) -> float:
    """The Monte Carlo error of a rule's regret in the scenario where that is largest."""
    worst = rule["regret"].idxmax().item()
    gaps = rule["loss"].sel(scenario=worst) - preferred(losses)[worst]["loss"]
    return float(monte_carlo_error(gaps.to_numpy()))


def _cost_of_insurance(losses: xr.Dataset, best: xr.Dataset, baseline: xr.Dataset) -> Iterator[str]:
    trusting = preferred(losses)["trust_model"]
    if trusting["rule"] != best["rule"]:
        ours, theirs = (r["expected_loss"].sel(scenario="trust_model") for r in (best, baseline))
        regret = losses["regret"].sel(rule=trusting["rule"].item()).max()
        yield (
            f"If the model were right, this rule would lose {ours:.3g} and the baseline "
            f"{theirs:.3g}. The least loss then, {trusting['expected_loss']:.3g}, would come from "
            f"{in_words(coefficients(trusting), trusting['name'].item())}, "
            f"but its worst regret is {regret:.3g}."
        )


def _optimized(findings: Findings) -> Iterator[str]:
    if (result := findings.optimized) is None:
        if reason := findings.omitted.get("optimized"):
            yield f"No rule was optimised: {reason}."
        return
    across = "worst regret across the four scenarios of Del Negro and Schorfheide (2005)"
    measure = across if result.sizes["scenario"] > 1 else "expected loss"
    value = result["criterion"].to_series()
    rivals = [
        f"{value[name]:.3g} for the {name.replace('best on', 'best on the')}"
        for name in ("best on grid", "baseline")
        if name in value
    ]
    yield (
        f"The optimised rule is {in_words(result['optimum'].to_series().to_dict())}. On draws that "
        f"the search did not see, its {measure} is {value[OPTIMIZED]:.3g}, against "
        f"{' and '.join(rivals)}."
    )
    yield from _sentences(findings.remarks.get("optimized", ()))


def _misspecification(findings: Findings) -> Iterator[str]:
    if (run := findings.dsge_var) is None:
        reason = findings.omitted.get("dsge_var", "there is no run of a DSGE-VAR")
        yield f"That was not measured: {reason}."
        return
    if math.isfinite(gain := evidence_gain(findings)):
        yield describe_gain(gain)
    weight = posterior_lambda(run)
    if weight.lower < weight.upper:
        yield (
            f"Lambda, the weight on the model in a VAR, has median {weight.median:.3g} (90% "
            f"interval {weight.lower:.3g} to {weight.upper:.3g})."
        )
    yield describe_weight(weight.median)
    if not json.loads(run.attrs["target"])["restricted"]:
        yield "The DSGE-VAR is the unrestricted one: the policy rule is not imposed on it."


def _sampling(findings: Findings) -> Iterator[str]:
    problems = {_label(run): json.loads(run.attrs["warnings"]) for run in findings.runs}
    sampled = [run["summary"] for run in findings.runs if "summary" in run.children]
    if any(problems.values()):
        yield "Not without reading these warnings."
    elif sampled:
        yield "Yes."
    for label, texts in problems.items():
        yield from (f"For {label}, {text.rstrip('.')}." for text in texts)
    if sampled:
        r_hat = max(float(summary["r_hat"].max()) for summary in sampled)
        size = min(float(summary["ess_bulk"].min()) for summary in sampled)
        yield f"The largest R-hat is {r_hat:.3f} and the smallest effective sample {size:,.0f}."
    else:
        yield "Nothing was sampled: the results hold at one estimate of the parameters."
    scored = run_data(findings.runs[0]).scored_labels
    yield f"The estimates rest on {len(scored)} quarters, {scored[0]} to {scored[-1]}."


def _label(run: Run) -> str:
    return "the DSGE-VAR" if is_dsge_var(run) else "the model"


def _share(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def _sentences(clauses: Iterable[str]) -> Iterator[str]:
    """Warnings as sentences, with each scenario in the words that the tables use."""
    for clause in clauses:
        text = re.sub(_SCENARIO, lambda match: f"the scenario '{case_label(match[0])}'", clause)
        yield f"{text[0].upper()}{text[1:].rstrip('.')}."
