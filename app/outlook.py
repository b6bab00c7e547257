"""What a brief has found. ``briefing`` fills this record, and views read it."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from tinbergen.data.observations import Observations
from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model

ESTIMATED, TAYLOR, INTENDED = "estimated rule", "Taylor rule", "intended rate"
RECOMMENDED = "recommended rule"


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """The economy at the end of the data, and where policies take it, all in common units.

    A part that was refused is None or absent, and ``omitted`` says why.

    Attributes:
        model: At the run's estimate or posterior mean.
        data: The run's, or newer ones.
        observed: Those data by ``past`` and ``variable``.
        steady: The steady level of each term whose level is known.
        rule: The estimated rule's coefficients.
        projections: From ``project``, by policy. The estimated rule comes first, with fans.
        standing: From ``standing``, unless the gap is observed.
        history: From ``shock_decomposition``.
        judgment: From ``judge``, with an intended rate for the first projected period.
        revision: From ``revision``.
        since: The last period of the earlier round.
        remarks: By part or policy, the warnings that it gave.
    """

    model: Model
    run: Run
    data: Observations
    observed: xr.DataArray
    steady: Mapping[str, float]
    rule: Mapping[str, float]
    projections: Mapping[str, xr.Dataset]
    standing: xr.Dataset | None
    history: xr.Dataset | None
    judgment: xr.Dataset | None
    revision: xr.Dataset | None
    since: str | None
    omitted: Mapping[str, str]
    remarks: Mapping[str, list[str]]

    @property
    def last(self) -> str:
        """The last period of the data."""
        return self.data.labels[-1]

    @property
    def first(self) -> str:
        """The period after it."""
        return self.data.label(len(self.data.values))

    @property
    def paths(self) -> xr.DataArray:
        """The central paths, by ``policy``, ``date`` and ``variable``."""
        each = [result["path"].expand_dims(policy=[x]) for x, result in self.projections.items()]
        return xr.concat(each, "policy")
