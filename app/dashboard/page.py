"""Putting the sections in order, as one self-contained HTML page."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from importlib import resources
from importlib.metadata import version
from typing import Literal

import xarray as xr
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from tinbergen.dashboard import brief, estimation, optimal, rules, testbed
from tinbergen.dashboard.blocks import Block, Chapter, Section, Text, about, data_address, tables_in
from tinbergen.dashboard.repeating import MODEL, distinct_stems, joint_section, settings_section
from tinbergen.findings import Comparison, Findings
from tinbergen.inference.runs.store import Run, run_name
from tinbergen.outlook import Outlook
from tinbergen.views.collecting import collect

NO_MODEL = (
    "the model was written in Python, so its run gives only the data and the diagnostics. For "
    "the rest, pass the model to `tinbergen.report` as `model=`"
)


def page(
    findings: Mapping[str, Findings],
    comparison: Comparison | None = None,
    bare: Sequence[Run] = (),
    *,
    command: Literal["study", "report"],
) -> str:
    """The report on these models, by name, and on the ``bare`` runs, whose model is not at hand."""
    names = [*findings, *map(run_name, bare)]
    is_alone = len(names) == 1
    stems = distinct_stems([MODEL] if is_alone else names)
    contents = [*map(_sections, findings.values(), stems), *map(_bare_sections, bare)]
    chapters = [*map(_chapter, [""] if is_alone else names, contents)]
    if comparison is not None:
        sections = {
            "The answer": rules.joint_answer_section(comparison, findings),
            "Across the models": rules.comparison_section(comparison),
            "How to repeat this": joint_section([x.every_run for x in findings.values()], stems),
        }
        chapters.insert(0, _chapter("", sections))
    return _render(", ".join(names), chapters, command)


def testbed_page(result: xr.Dataset) -> str:
    """The page on a result of ``Testbed.compare`` or ``Testbed.optimize``."""
    title = f"A test bed of {result.sizes['model']} models"
    return _render(title, [_chapter("", testbed.testbed_sections(result))], "testbed")


def brief_page(outlook: Outlook) -> str:
    """The page for a committee."""
    title = f"{outlook.model.name}, with data to {outlook.last}"
    heading = f"The interest rate in {outlook.first}"
    return _render(title, [_chapter("", brief.brief_sections(outlook))], "brief", heading)


def _render(
    title: str,
    chapters: Sequence[Chapter],
    command: str,
    heading: str = "Monetary policy when the model may be wrong",
) -> str:
    """The page's security policy lets it fetch nothing, and run no script but its own."""
    for chapter in chapters:
        for section in chapter.sections:
            collect(tables_in(section.blocks))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"address": data_address, "file_name": _file_name}
    script = "".join(map(_template, ("explorer.js", "testbed.js", "reading.js")))
    return environment.from_string(_template("report.html")).render(
        title=title,
        heading=heading,
        chapters=chapters,
        command=command,
        style=Markup(_template("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=version("tinbergen"),
        today=f"{date.today().day} {date.today():%B %Y}",
    )


def _sections(findings: Findings, stem: str) -> dict[str, Iterable[Block]]:
    published = {}
    if findings.testbed is not None:
        published["In the published models"] = testbed.published_section(findings.testbed)
    return {
        "The answer": rules.answer_section(findings),
        "The recommended rule": rules.optimized_section(findings),
        **brief.today_sections(findings),
        "The data": estimation.data_section(findings.runs, findings.model),
        "Estimates and diagnostics": estimation.estimates_section(findings.runs, findings.model),
        "Misspecification": estimation.evidence_section(findings),
        **estimation.faults_sections(findings),
        "Impulse responses": estimation.responses_section(findings),
        "Loss surfaces": rules.losses_section(findings),
        **published,
        **optimal.optimal_sections(findings),
        "How to repeat this": settings_section(findings.every_run, stem),
    }


def _bare_sections(run: Run) -> dict[str, Iterable[Block]]:
    return {
        "The answer": [Text(f"There is none: {NO_MODEL}."), rules.sampling_text([run])],
        "The data": estimation.data_section([run], None),
        "Estimates and diagnostics": estimation.estimates_section([run], None),
        "How to repeat this": settings_section([run]),
    }


def _chapter(title: str, sections: Mapping[str, Iterable[Block]]) -> Chapter:
    named = [Section(name, list(about(title, blocks))) for name, blocks in sections.items()]
    return Chapter(title, named)


def _template(name: str) -> str:
    return (resources.files("tinbergen.dashboard") / "templates" / name).read_text("utf-8")


def _file_name(title: str) -> str:
    return re.sub(r"[\W_]+", "-", title.lower().replace("λ", "lambda")).strip("-")
