"""Putting the sections in order, and writing them as one self-contained HTML file."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from importlib import resources
from importlib.metadata import version

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from tinbergen.base.files import PathLike, write_atomically
from tinbergen.dashboard import estimation, optimal, rules
from tinbergen.dashboard.across import Comparison, comparison_section, joint_answer
from tinbergen.dashboard.blocks import Block, Chapter, Section, Text, data_address
from tinbergen.dashboard.repeating import settings_section
from tinbergen.dashboard.subject import Subject, complete
from tinbergen.findings import Findings
from tinbergen.inference.runs.store import Run

NO_MODEL = (
    "the model was written in Python, so its run gives only the data and the diagnostics. For "
    "the rest, pass the model to `tinbergen.report` as `model=`"
)


def write_report(findings: Sequence[Findings], path: PathLike) -> None:
    """Write a study's report, which leaves out the slow parts that rest on optimal policy."""
    subjects = {
        each.runs[0].attrs["model_name"]: complete(each, optimal=False) for each in findings
    }
    write_atomically(path, page(subjects))


def page(
    subjects: Mapping[str, Subject], comparison: Comparison | None = None, bare: Sequence[Run] = ()
) -> str:
    """The report on these models, by name, and on the ``bare`` runs, whose model is not at hand."""
    chapters = [Chapter(name, _sections(each)) for name, each in subjects.items()]
    chapters += [Chapter(run.attrs["model_name"], _bare_sections(run)) for run in bare]
    title = ", ".join(chapter.title for chapter in chapters)
    if len(chapters) == 1:
        chapters = [chapters[0]._replace(title="")]
    if comparison is not None:
        findings = {name: each.findings for name, each in subjects.items()}
        sections = [
            Section("The answer", list(joint_answer(comparison, findings))),
            Section("Across the models", list(comparison_section(comparison))),
        ]
        chapters.insert(0, Chapter("", sections))
    return render(title, chapters)


def _sections(subject: Subject) -> list[Section]:
    findings = subject.findings
    contents: dict[str, Iterable[Block]] = {
        "The answer": rules.answer_section(findings),
        "The data": estimation.data_section(findings.runs, findings.model),
        "Estimates and diagnostics": estimation.estimates_section(findings.runs, findings.model),
        "Misspecification": estimation.evidence_section(findings),
        "Impulse responses": estimation.responses_section(subject),
        "Loss surfaces": rules.losses_section(findings),
        "The optimised rule": rules.optimized_section(findings),
        **optimal.optimal_sections(subject),
        "How to repeat this": settings_section(findings.runs),
    }
    return [Section(title, list(blocks)) for title, blocks in contents.items()]


def _bare_sections(run: Run) -> list[Section]:
    return [
        Section("The answer", [Text(f"There is none: {NO_MODEL}.")]),
        Section("The data", list(estimation.data_section([run], None))),
        Section("Estimates and diagnostics", list(estimation.estimates_section([run], None))),
        Section("How to repeat this", list(settings_section([run]))),
    ]


def render(title: str, chapters: Sequence[Chapter]) -> str:
    """The HTML. Its security policy lets it fetch nothing, and run no script but its own."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"address": data_address, "file_name": _file_name}
    script = _template("explorer.js") + _template("printing.js")
    return environment.from_string(_template("report.html")).render(
        title=title,
        chapters=chapters,
        style=Markup(_template("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=version("tinbergen"),
        today=f"{date.today().day} {date.today():%B %Y}",
    )


def _template(name: str) -> str:
    return (resources.files("tinbergen.dashboard") / "templates" / name).read_text("utf-8")


def _file_name(title: str) -> str:
    return re.sub("[^a-z0-9]+", "-", title.lower().replace("λ", "lambda")).strip("-")
