"""The sections that rest on optimal policy: robust control, and decisions with judgment."""

import math
from collections.abc import Iterable, Iterator

import pandas as pd
import xarray as xr

from tinbergen import plot
from tinbergen.dashboard.blocks import Block, Picture, Text, cautions
from tinbergen.dashboard.estimation import response_pictures
from tinbergen.dashboard.subject import Subject
from tinbergen.plot.labels import Labels, case_label
from tinbergen.views.table import Table

_LATEST_QUARTERS = 8


def optimal_sections(subject: Subject) -> dict[str, Iterable[Block]]:
    """Both sections by title; or one sentence, if neither was tried."""
    if subject.robust is None and "robust" not in subject.omitted:
        text = "A study leaves these out to save time. `tinbergen report` on its runs adds them."
        return {"Robust policy and judgment": [Text(text)]}
    return {"Robust policy": _robust(subject), "Decisions with judgment": _judgment(subject)}


def _robust(subject: Subject) -> Iterator[Block]:
    """Optimal policy when the policymaker distrusts the model."""
    if (result := subject.robust) is None:
        yield Text(f"Not computed: {subject.omitted['robust']}.")
        return
    rational, worst, insured = result["loss"].values
    text = (
        f"Here the rule is dropped, and policy minimises the loss under {result.attrs['regime']} "
        "while fearing the worst distortion of the shocks that data could hardly reveal: a sample "
        f"of {result.attrs['quarters']} quarters would pick the wrong one of the two models with "
        f"probability {result['detection_error'].item():.2g}. That takes a multiplier of "
        f"{result['multiplier'].item():.4g}; below {result['breakdown'].item():.4g} the problem "
        f"breaks down{' at the posterior mean' * ('loss_band' in result)}."
    )
    yield Text(text)
    if math.isfinite(rational + worst + insured) and rational > 0:
        yield Text(
            f"Trusting a model that is right gives a loss of {rational:.3g}. Guarding against the "
            f"distortion gives {worst:.3g} if it comes (the worst case), and {insured:.3g} if it "
            f"does not (the approximating equilibrium)."
            + (
                " These are medians over the draws that have an equilibrium."
                * ("loss_band" in result)
            ),
            "What does caution cost?",
        )
    yield from cautions(subject.remarks.get("robust", ()))
    variables = tuple(Labels(None, subject.findings.model).foremost(result["variable"].values, 4))
    yield _equilibria(result, variables, subject)
    yield from response_pictures(
        result, subject.findings.model, variables, "Responses under robust policy"
    )


def _equilibria(result: xr.Dataset, variables: tuple[str, ...], subject: Subject) -> Table:
    rows, names = {"Loss": result["loss"].values}, subject.findings.model.labels
    if "loss_band" in result:
        for level in result["quantile"].values:
            rows[f"Loss, {level:.0%} quantile"] = result["loss_band"].sel(quantile=level).values
    for name in variables:
        rows[f"Variance: {names.get(name, name)}"] = result["variance"].sel(variable=name).values
    columns = [case_label(name) for name in result["equilibrium"].values]
    frame = pd.DataFrame(list(rows.values()), list(rows), columns).reset_index(names="")
    note = "The loss is discounted, so it is not on quite the same footing as the rules' losses."
    return Table("The three equilibria", frame, note)


def _judgment(subject: Subject) -> Iterator[Block]:
    """The observed rate, tested against optimal policy."""
    if (result := subject.judgment) is None:
        yield Text(f"Not computed: {subject.omitted['judgment']}.")
        return
    table = result[[name for name, array in result.items() if array.dims]].to_dataframe()
    count, share = table["deviation"].count(), result["share_deviating"].item()
    yield Text(
        "Each quarter's observed rate is taken as the policymaker's judgment, and tested at the "
        f"{result.attrs['alpha']:.0%} level against the rate that is optimal under discretion. If "
        "the data reject it, the decision is the nearest rate that they accept. The test rests on "
        f"{result.attrs['basis']}, and holds only if the model and its loss are right."
    )
    text = f"In {round(share * count)} of {count} quarters ({share:.0%})."
    if date := result["largest_deviation_date"].item():
        text += (
            f" The rate then moves by {result['mean_deviation'].item():.2f} points on average, and "
            f"most in {date}, by {result['largest_deviation'].item():.2f}."
        )
    yield Text(text, "How often is the observed rate rejected?")
    remarks = [*subject.remarks.get("judgment", ()), *subject.remarks.get("bayesian", ())]
    yield from cautions(dict.fromkeys(remarks))
    note = "The decision leaves the judgment only where that lies outside the band."
    yield Picture.of(plot.judgment(result), "Judgment and decision", note)
    headings = {"judgment": "Judgment", "optimal": "Optimal", "lower": "Lowest accepted"}
    headings |= {"upper": "Highest accepted", "p_value": "p-value", "decision": "Decision"}
    frame = table[list(headings)].rename(columns=headings)
    if (bayesian := subject.bayesian) is not None:
        frame["Bayesian decision"] = bayesian["decision"].values
        figure = plot.decision_paths({"With judgment": result, "Bayesian": bayesian})
        note = "The Bayesian decision minimises the expected loss, and gives judgment no weight."
        yield Picture.of(figure, "Beside the Bayesian decision", note)
    formats = dict.fromkeys(frame.columns, ".2f") | {"p-value": ".3f"}
    note = f"In {result.attrs['units']}. The downloads hold every quarter."
    frame = frame.iloc[::-1].reset_index(names="Quarter")
    yield Table("The latest decisions", frame, note, formats, _LATEST_QUARTERS)
