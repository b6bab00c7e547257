"""Several models at once: their evidence, and one rule for all of them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tinbergen.base.errors import TinbergenError
from tinbergen.base.progress import note
from tinbergen.dashboard.blocks import Block, Headline, Text, cautions
from tinbergen.dashboard.rules import optimum_blocks, sampling_tone
from tinbergen.dashboard.subject import policy_draws
from tinbergen.findings import Findings, Parts
from tinbergen.inference.compare import compare_evidence
from tinbergen.policy.rules.committee import compare_rules
from tinbergen.policy.rules.search.optimize import OPTIMIZED
from tinbergen.policy.scenarios.choice import is_dsge_var
from tinbergen.views.answer import answer, in_words
from tinbergen.views.table import Table


class Comparison(NamedTuple):
    """From ``compare_rules`` and ``compare_evidence``. ``parts`` has refusals and warnings."""

    rules: xr.Dataset | None
    evidence: xr.Dataset | None
    parts: Parts


def compare(findings: Mapping[str, Findings], seed: int) -> Comparison:
    """Compare the models, as far as their runs allow."""
    parts = Parts({})
    own = {
        name: each.state_space for name, each in findings.items() if each.state_space is not None
    }
    every = {
        f"{name}, DSGE-VAR" if is_dsge_var(run) else name: run
        for name, each in findings.items()
        for run in each.runs
    }

    def one_rule() -> xr.Dataset:
        if missing := [name for name in findings if name not in own]:
            raise TinbergenError(f"{missing[0]} has only the run of a DSGE-VAR")
        return compare_rules(own, draws=policy_draws(), seed=seed)

    note("Seeking one rule for all the models")
    rules = parts.attempt("rules", one_rule)
    return Comparison(rules, parts.attempt("evidence", lambda: compare_evidence(every)), parts)


def joint_answer(comparison: Comparison, findings: Mapping[str, Findings]) -> Iterator[Block]:
    """The rule for all models, and the verdict on each one's sampling."""
    question = "Which rule holds up across the models?"
    if (result := comparison.rules) is None:
        yield Text(f"None was sought: {comparison.parts.omitted['rules']}.", question)
    else:
        rule = result["optimum"].to_series().to_dict()
        numbers = {name: f"{value:.3g}" for name, value in rule.items()}
        yield Headline(f"One rule for {len(findings)} models", numbers, result.attrs["common_rule"])
        yield Text(
            f"With {in_words(rule)}, the expected loss is at most "
            f"{result['relative_regret'].sel(rule=OPTIMIZED).max():.1%} above that of each model's "
            f"own best rule. For the baseline that figure is "
            f"{result['relative_regret'].sel(rule='baseline').max():.1%}.",
            question,
        )
        yield from cautions(comparison.parts.remarks["rules"])
    for name, each in findings.items():
        sampling = answer(each)[-1]
        yield Text(sampling.text, f"Can the sampling of {name} be trusted?", sampling_tone(each))


def comparison_section(comparison: Comparison) -> Iterator[Block]:
    """Each model's best rule in every other, and the evidence for each."""
    if (result := comparison.rules) is not None:
        losses = " or ".join(dict.fromkeys(result["loss"].values.tolist()))
        yield Text(f"Every model gets the same rule and is trusted in turn. The loss is {losses}.")
        yield from optimum_blocks(result, "model")
    if (evidence := comparison.evidence) is None:
        yield Text(f"The models' evidence is not compared: {comparison.parts.omitted['evidence']}.")
        return
    columns = {
        "Run": evidence["run"].values,
        "Log evidence": evidence["log_evidence"].values,
        "Std. error": evidence["se"].values,
        "Estimator": evidence["estimator"].values,
        "Probability (%)": 100 * evidence["probability"].values,
    }
    formats = {"Log evidence": ".2f", "Std. error": ".2g", "Probability (%)": ".1f"}
    yield Table("The evidence for each model", pd.DataFrame(columns), "From equal odds.", formats)
    yield from cautions(comparison.parts.remarks["evidence"])
