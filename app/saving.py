"""Which files the commands may replace: only one of the kind that they write, and never an input.

Each kind also covers the files of earlier releases.
"""

import os
import re
from pathlib import Path

import xarray as xr

from tinbergen.base.files import FileKind, PathLike, check_writable
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.runs.netcdf import netcdf_attributes, read_netcdf, write_netcdf
from tinbergen.inference.runs.store import RUN_FILE, Run, load_run, save_run
from tinbergen.models.model import Model

Input = PathLike | Model | Run | None
"""What a command reads. A model stands for all its files; a run in memory stands for none."""

STUDY_MARK = {"written_by": "tinbergen study"}
"""The attribute of a run that a study may replace."""

BRIEF_MARK = {"written_by": "tinbergen brief"}

_DECISIONS_HEADER = re.compile(
    rb"date,observed,judgment,optimal,se,lower,upper,gradient,statistic,p_value,decision,deviation"
    rb"(,bayesian)?(,prior)?\s*"
)
_REPORT_FOOTER = re.compile(rb'<footer class="note">\s*Made with tinbergen')
_GENERATOR = b'<meta name="generator" content="tinbergen '

# Release 0.1 marked neither its pages nor its runs, but only a study's page has this sentence.
_OLD_STUDY_SENTENCE = b"A study leaves these out to save time."


def check_output(out: PathLike | None, kind: FileKind, *inputs: Input) -> None:
    """Raise now, before the work, unless ``out`` may be written. None asks for no file."""
    if out is None:
        return
    files: list[PathLike] = []
    for source in inputs:
        if isinstance(source, Model):
            files += source.source.files if source.source else ()
        elif isinstance(source, str | os.PathLike):
            files.append(source)
    check_writable(out, kind, files)


def claim_for_study(path: Path, estimation: Estimation, report: Path, *inputs: Input) -> None:
    """Raise unless a study may keep its run here: it replaces no run but a study's.

    Someone else's run is let stand if it is the very one that the study would make.
    """

    def is_usable(file: Path) -> bool:
        return _has_study_mark(file) or estimation.saved_at(file) is not None

    if _is_old_study_run(path, report):
        # The report that vouches for this run is about to be replaced.
        check_output(path, RUN_FILE, *inputs)
        run = load_run(path)
        run.attrs.update(STUDY_MARK)
        save_run(run, path)
    check_output(path, FileKind("a run that a study wrote", is_usable), *inputs)


def claim_for_brief(path: Path, estimation: Estimation, *inputs: Input) -> None:
    """Raise unless a brief may keep its run here, on the same terms as a study."""

    def is_usable(file: Path) -> bool:
        is_own = netcdf_attributes(file).get("written_by") == BRIEF_MARK["written_by"]
        return is_own or estimation.saved_at(file) is not None

    check_output(path, FileKind("a run that a brief wrote", is_usable), *inputs)


def save_losses(path: Path, losses: xr.Dataset, optimum: xr.Dataset | None) -> None:
    """Write the results of ``rule_losses`` and ``optimize_rule``, each as a group."""
    groups = {"losses": losses} if optimum is None else {"losses": losses, "optimum": optimum}
    write_netcdf(path, xr.DataTree.from_dict(groups), RULE_LOSSES)


def _has_study_mark(path: Path) -> bool:
    return netcdf_attributes(path).get("written_by") == STUDY_MARK["written_by"]


def _is_old_study_run(path: Path, report: Path) -> bool:
    """Whether a study of release 0.1 wrote the report, whose settings then name this very run."""
    try:
        page = report.read_bytes()
        if not _is_old_study_page(page) or _has_study_mark(path):
            return False
        fingerprint = netcdf_attributes(path).get("fingerprint")
    except (OSError, ValueError):
        return False
    return isinstance(fingerprint, str) and fingerprint[:32].encode() in page


def _holds_losses(path: Path) -> bool:
    groups = read_netcdf(path).children
    return "losses" in groups and "expected_loss" in groups["losses"]


def _holds_optimal_policy(path: Path) -> bool:
    return {"regime", "form", "instruments"} <= netcdf_attributes(path).keys()


def _holds_decisions(path: Path) -> bool:
    """Not once the user has added a column of their own."""
    with path.open("rb") as file:
        return _DECISIONS_HEADER.fullmatch(file.readline(1000)) is not None


def _is_report(path: Path) -> bool:
    return _REPORT_FOOTER.search(path.read_bytes()) is not None


def _is_study_report(path: Path) -> bool:
    page = path.read_bytes()
    return _GENERATOR + b'study">' in page or _is_old_study_page(page)


def _is_brief(path: Path) -> bool:
    return _GENERATOR + b'brief">' in path.read_bytes()


def _is_old_study_page(page: bytes) -> bool:
    return _GENERATOR not in page and _OLD_STUDY_SENTENCE in page


RULE_LOSSES = FileKind("a result of `tinbergen rules`", _holds_losses)
OPTIMAL_POLICY = FileKind("a result of `tinbergen optimal`", _holds_optimal_policy)
DECISIONS = FileKind("a table that `tinbergen judge` wrote", _holds_decisions)
REPORT = FileKind("a report that tinbergen wrote", _is_report)
BRIEF = FileKind("a page that a brief wrote", _is_brief)
STUDY_REPORT = FileKind("a report that a study wrote", _is_study_report)
