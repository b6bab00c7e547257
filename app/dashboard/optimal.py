"""The sections that rest on optimal policy: robust control, and decisions with judgment."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from tinbergen import plot
from tinbergen.dashboard.blocks import Block, Picture, Text, cautions
from tinbergen.dashboard.estimation import response_pictures
from tinbergen.data.frequency import Frequency
from tinbergen.findings import Findings
from tinbergen.models.model import Model
from tinbergen.models.needs import require
from tinbergen.plot.labels import Labels
from tinbergen.views.equilibria import (
    cost_of_caution,
    equilibria_table,
    multiplier_sentences,
    with_common_loss,
)
from tinbergen.views.judgment import decisions_table, rejection_sentences, rejections_table


def optimal_sections(findings: Findings) -> dict[str, Iterable[Block]]:
    """Both sections by title; none, if neither was tried."""
    if findings.robust is None and "robust" not in findings.omitted:
        return {}
    return {"Robust policy": _robust(findings), "Decisions with judgment": _judgment(findings)}


def _robust(findings: Findings) -> Iterator[Block]:
    """Optimal policy when the policymaker distrusts the model."""
    if (result := findings.robust) is None:
        yield Text(f"Not computed: {findings.omitted['robust']}.")
        return
    yield Text(
        f"Here the rule is dropped, and policy minimises the loss under {result.attrs['regime']} "
        "while fearing the worst distortion of the shocks that data could hardly reveal. The "
        "detection-error probability is how often a sample would pick the wrong one of the two "
        f"models. {multiplier_sentences(result)}"
    )
    if cost := cost_of_caution(result):
        yield Text(cost, "What does caution cost?")
    yield from cautions(findings.remarks.get("robust", ()))

    model = findings.model
    variables = Labels(None, model).foremost(_policy_variables(model), 4)
    note = "The loss is discounted, so it is not on quite the same footing as the rules' losses."
    table = equilibria_table(with_common_loss(result), variables, model.labels)
    yield replace(table, title="The three equilibria", note=note)
    yield from response_pictures(result, model, variables, "Responses under robust policy")


def _policy_variables(model: Model) -> list[str]:
    """Those in the loss, and then the instruments."""
    in_loss = [dated.name for dated in model.scope.quadratic(require(model, "loss")).dated]
    return list(dict.fromkeys([*in_loss, *model.policy.instruments]))


def _judgment(findings: Findings) -> Iterator[Block]:
    """The observed rate, tested against optimal policy."""
    if (result := findings.judgment) is None:
        yield Text(f"Not computed: {findings.omitted['judgment']}.")
        return
    period = Frequency.of_attrs(result.attrs).period
    yield Text(
        f"Each {period}'s observed rate is taken as the policymaker's judgment, and tested at the "
        f"{result.attrs['alpha']:.0%} level against the rate that is optimal under discretion. If "
        "the data reject it, the decision is the nearest rate that they accept. The test rests on "
        f"{result.attrs['basis']}, and holds only if the model and its loss are right."
    )
    if rejections := rejection_sentences(result, "the observed rate"):
        yield Text(rejections, "How often is the observed rate rejected?")
        yield rejections_table(result)
    remarks = [*findings.remarks.get("judgment", ()), *findings.remarks.get("bayesian", ())]
    yield from cautions(dict.fromkeys(remarks))

    note = "The decision leaves the judgment only where that lies outside the band."
    yield Picture.of(plot.judgment(result), "Judgment and decision", note)
    if (bayesian := findings.bayesian) is not None:
        figure = plot.decision_paths({"With judgment": result, "Bayesian": bayesian})
        note = "The Bayesian decision minimises the expected loss, and gives judgment no weight."
        yield Picture.of(figure, "Beside the Bayesian decision", note)
        result = result.assign(bayesian=bayesian["decision"])
    note = f"In {result.attrs['units']}."
    yield replace(decisions_table(result), title="The latest decisions", note=note)
