"""Writing the report."""

from collections.abc import Sequence
from html import escape

from tinbergen.analysis.answer import answer
from tinbergen.analysis.findings import Findings
from tinbergen.inference.files import PathLike, write_atomically


def write_report(findings: Sequence[Findings], path: PathLike) -> None:
    """Write one self-contained HTML file."""
    parts = (paragraph for each in findings for paragraph in answer(each))
    body = "".join(f"<h2>{escape(title)}</h2><p>{escape(text)}</p>" for title, text in parts)
    write_atomically(path, f"<!doctype html><meta charset='utf-8'><title>tinbergen</title>{body}")
