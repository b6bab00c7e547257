"""Superseded, and kept until its last caller has moved."""

from collections.abc import Sequence

from tinbergen.inference.runs.store import Run, run_model, with_model
from tinbergen.models.declarations import declared


def redeclared(run: Run, declarations: Sequence[str]) -> Run:
    """A copy of the run whose model has these further declarations."""
    return with_model(run, declared(run_model(run), declarations)) if declarations else run
