"""The report on saved runs."""

import json
import os
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

from tinbergen.base.cluster import Scheduler, connect
from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.files import PathLike, check_writable, write_atomically
from tinbergen.base.progress import note
from tinbergen.dashboard.across import compare
from tinbergen.dashboard.page import NO_MODEL, page
from tinbergen.dashboard.subject import complete
from tinbergen.findings import Findings, analyse
from tinbergen.inference.runs.store import Run, check_run, load_run
from tinbergen.models.model import Model
from tinbergen.policy.rules.suite import by_model
from tinbergen.policy.scenarios.choice import is_dsge_var


def report(
    runs: Run | PathLike | Sequence[Run | PathLike],
    out: PathLike = "report.html",
    *,
    model: Model | None = None,
    scheduler: Scheduler = None,
) -> Path:
    """Write one self-contained HTML page with all that these runs allow, and return its path.

    Nothing is sampled again. A part that the model does not allow becomes a sentence saying why.
    Random numbers come from the first run's seed.

    Args:
        runs: Runs, or the paths of saved ones. A model's own run and that of its DSGE-VAR are
            reported together; runs of several models are also compared.
        out: The HTML file.
        model: The runs' model, if it was written in Python. Without it they get diagnostics only.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.
    """
    listed: list[Any] = list(runs) if isinstance(runs, list | tuple) else [runs]
    loaded = [load_run(run) if isinstance(run, str | os.PathLike) else run for run in listed]
    for run in loaded:
        check_run(run)
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        cause = f"the report is an HTML file, and cannot be written to {out}"
        raise TinbergenError(cause, "Give a name that ends in .html.")
    is_bare = [model is None and json.loads(run.attrs["model"])["source"] is None for run in loaded]
    bare = list(compress(loaded, is_bare))
    whole = [run for run, lacks in zip(loaded, is_bare, strict=True) if not lacks]
    groups = by_model(whole, model) if whole or not bare else {}
    if bare:
        warn(NO_MODEL, Place(bare[0].attrs["model_name"]))
    check_writable(path)
    seed = json.loads(loaded[0].attrs["settings"]).get("seed", 0)
    with connect(scheduler) as client:
        findings = {name: _findings(group, model, seed, client) for name, group in groups.items()}
    subjects = {name: complete(each, optimal=True) for name, each in findings.items()}
    comparison = compare(findings, seed) if len(findings) > 1 else None
    note("Writing the report")
    write_atomically(path, page(subjects, comparison, bare))
    return path


def _findings(runs: Any, model: Model | None, seed: int, scheduler: Scheduler) -> Findings:
    """Of one run, or of a list with one of each kind."""
    by_kind = {is_dsge_var(run): run for run in (runs if isinstance(runs, list) else [runs])}
    return analyse(
        by_kind.get(False), by_kind.get(True), model=model, seed=seed, scheduler=scheduler
    )
