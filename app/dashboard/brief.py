"""The sections of a brief: the answer first, and what it rests on last."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from tinbergen.dashboard.blocks import Block, Fold, Headline, Picture, Slides, Text, cautions
from tinbergen.dashboard.repeating import settings_section
from tinbergen.dashboard.rules import sampling_text
from tinbergen.findings import Findings
from tinbergen.inference.runs.store import run_warnings
from tinbergen.models.specs import TERMS
from tinbergen.outlook import ESTIMATED, Outlook
from tinbergen.plot import outlook as charts
from tinbergen.plot.labels import Labels
from tinbergen.views import brief as views
from tinbergen.views.arrays import array_table, labels_of
from tinbergen.views.estimates import estimates_table
from tinbergen.views.judgment import advice, decisions_table

_PARTS = ("standing", "history", "judgment", "revision")


def brief_sections(outlook: Outlook) -> dict[str, Iterable[Block]]:
    """Those that were not asked for are absent."""
    sections = {
        "What each policy sets": _policies(outlook),
        "Where we stand": _standing(outlook),
        "The risks": _risks(outlook),
    }
    if "judgment" in outlook.remarks:
        sections["The intended rate"] = _judgment(outlook)
    if "revision" in outlook.remarks:
        sections[f"What changed since {outlook.since}"] = _revision(outlook)
    return {**sections, "What this assumes": _assumptions(outlook)}


def today_sections(findings: Findings) -> dict[str, Iterable[Block]]:
    """A study's section on where its rule would take the rate, if it has a rule."""
    return {"What the rule means now": _today(findings)} if "today" in findings.remarks else {}


def _today(findings: Findings) -> Iterator[Block]:
    if (result := findings.today) is None:
        yield Text(f"The rule cannot be projected: {findings.omitted['today']}.")
        return
    yield Text(views.today_sentences(result))
    yield from cautions(findings.remarks["today"])
    labels, pictures = labels_of(result), []
    for name in ("rate", "inflation"):
        one = result.sel(variable=name)
        chart = charts.policy_paths(one["path"], one["observed"], findings.model.frequency)
        pictures.append(Picture.of(chart, labels[name]))
    yield Slides(pictures, "With no more shocks.")
    table = array_table("The paths under each rule", result["path"], "variable", views.RATE, labels)
    yield Fold("The numbers", [table], only_on_screen=True)


def _policies(outlook: Outlook) -> Iterator[Block]:
    paths, frequency = outlook.paths, outlook.model.frequency
    first = paths.sel(variable="rate").isel(date=0).to_series()
    rates = {name: f"{rate:z.2f}".replace("-", "\N{MINUS SIGN}") for name, rate in first.items()}
    yield Headline(f"{_label(outlook, 'rate')} in {outlook.first}", rates, "")
    yield Text(views.verdict(outlook))
    if run_warnings(outlook.run):
        yield sampling_text([outlook.run])
    yield from _refusals(outlook, *(part for part in outlook.omitted if part not in _PARTS))
    yield from _remarks(outlook, *outlook.projections, "the data")

    def chart(title: str, paths: xr.DataArray, past: xr.DataArray, steady: float | None) -> Picture:
        return Picture.of(charts.policy_paths(paths, past, frequency, steady), title)

    past, steady = _past(outlook), outlook.steady
    pictures = [
        chart(_label(outlook, x), paths.sel(variable=x), past.sel(variable=x), steady.get(x))
        for x in TERMS
    ]
    if {"rate", "inflation"} <= steady.keys():
        real = (x.sel(variable="rate") - x.sel(variable="inflation") for x in (paths, past))
        neutral = steady["rate"] - steady["inflation"]
        pictures.append(chart("Rate less inflation (% a year)", next(real), next(real), neutral))
    yield Slides(pictures, f"With no more shocks. {_about_the_past(outlook)}")
    yield views.rates_table(outlook).titled("The rate, and what it leads to")
    yield Fold(f"Every {frequency.period}", [views.paths_table(outlook)], only_on_screen=True)


def _standing(outlook: Outlook) -> Iterator[Block]:
    frequency, pictures = outlook.model.frequency, []
    yield from _refusals(outlook, "standing", "history")
    if outlook.standing is not None:
        chart = charts.smoothed(outlook.standing.sel(expression="gap"), frequency)
        pictures.append(Picture.of(chart, f"{_label(outlook, 'gap')}, smoothed"))
    if (history := outlook.history) is not None:
        yield Text(views.standing_sentences(outlook))
        for name in ("gap", "inflation", "rate"):
            parts = history["contribution"].sel(variable=name)
            chart = charts.causes(parts, Labels(history, None), frequency)
            pictures.append(Picture.of(chart, f"{_label(outlook, name)}, by shock"))
    yield Slides(pictures, "The shocks' contributions sum to the distance from the steady state.")
    if history is not None:
        yield views.causes_table(outlook)


def _risks(outlook: Outlook) -> Iterator[Block]:
    result, frequency = outlook.projections[ESTIMATED], outlook.model.frequency
    bound, past = result["lower_bound"].item(), _past(outlook)
    yield Text(views.bound_sentences(outlook))
    pictures, tables = [], [views.fans_table(outlook)]
    for name in TERMS:
        floor = bound if name == "rate" else -np.inf
        chart = charts.fan_chart(
            result.sel(variable=name), past.sel(variable=name), frequency, floor
        )
        pictures.append(Picture.of(chart, f"{_label(outlook, name)}, fan"))
    if np.isfinite(bound):
        chart = charts.chance_at_bound(result, frequency)
        pictures.append(Picture.of(chart, "Chance of the lower bound (%)"))
        tables.append(views.bound_table(outlook))
    note = "Under the estimated rule."
    if result["path_band"].isnull().any():
        note += " A band stops where too many paths have no solution for its edge to be known."
    yield Slides(pictures, note)
    yield Fold("The numbers", tables, only_on_screen=True)


def _judgment(outlook: Outlook) -> Iterator[Block]:
    yield from _refusals(outlook, "judgment")
    if (result := outlook.judgment) is None:
        return
    yield Text(advice(result.isel(date=-1)))
    yield Text(
        f"The test, at the {result.attrs['alpha']:.0%} level, is against the optimal rate under "
        "discretion with no lower bound, at the states that the data lead one to expect. Its band "
        "covers the parameters alone, and not the shocks that are still to come."
    )
    yield decisions_table(result)


def _revision(outlook: Outlook) -> Iterator[Block]:
    yield from _refusals(outlook, "revision")
    if (result := outlook.revision) is None:
        return
    yield Text(views.revision_sentences(outlook))
    pictures = []
    for name in TERMS:
        parts = result["contribution"].sel(variable=name)
        chart = charts.causes(parts, Labels(result, None), outlook.model.frequency)
        pictures.append(Picture.of(chart, f"{_label(outlook, name)}, revision"))
    yield Slides(pictures, "Of the path under the estimated rule, in percentage points.")
    yield views.revision_table(outlook)


def _assumptions(outlook: Outlook) -> Iterator[Block]:
    yield views.policies_table(outlook)
    yield from (Text(text, subject) for subject, text in views.assumptions(outlook))
    yield sampling_text([outlook.run])
    yield from _remarks(outlook, *_PARTS)
    yield Fold("The estimates", [estimates_table(outlook.run, outlook.model, only_defined=True)])
    yield Fold("How to repeat the estimation", list(settings_section([outlook.run])), False, True)


def _refusals(outlook: Outlook, *parts: str) -> Iterator[Text]:
    return (Text(text, tone="warning") for text in views.omissions(outlook, *parts) if parts)


def _remarks(outlook: Outlook, *parts: str) -> Iterator[Text]:
    """Each warning once, after the parts that gave it."""
    sources: dict[str, list[str]] = {}
    for part in parts:
        for remark in outlook.remarks.get(part, ()):
            sources.setdefault(remark, []).append(part)
    return cautions(f"({', '.join(names)}) {remark}" for remark, names in sources.items())


def _label(outlook: Outlook, name: str) -> str:
    return labels_of(outlook.projections[ESTIMATED]).get(name, name)


def _past(outlook: Outlook) -> xr.DataArray:
    """The data and, where there are none, the model's reading of them."""
    if outlook.history is None:
        return outlook.observed
    return outlook.observed.fillna(outlook.history["smoothed"].rename(date="past"))


def _about_the_past(outlook: Outlook) -> str:
    inferred = [x for x in TERMS if outlook.observed.sel(variable=x)[-16:].isnull().any()]
    if not inferred:
        return "The black line is the data."
    return (
        f"The black line is the data, or the model's estimate where {', '.join(inferred)} has none."
    )
