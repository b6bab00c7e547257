"""What a study or a report has found. ``analysis`` fills these records, and views read them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from jaxtyping import Float

from tinbergen.inference.runs.store import Run
from tinbergen.models.model import Model


@dataclass(frozen=True, eq=False)
class Findings:
    """The analysis of one model.

    A part that was refused is None, and ``omitted`` says why. One never tried is in neither.

    Attributes:
        state_space: The run of the model itself.
        dsge_var: The run of its DSGE-VAR.
        free_shocks: The run with free shocks, if it came beside another.
        faults: From ``shock_faults``.
        evidence: From ``lambda_grid``, by Laplace's approximation.
        evidence_gain: The DSGE-VAR's log evidence less the model's; NaN if they do not compare.
        losses: From ``rule_losses``, along ``scenario``.
        loss_weights: The weight on each target's variance, at the draws of ``losses``.
        optimized: From ``recommend_rule``.
        responses: From ``impulse_responses``, of the DSGE-VAR if there is one.
        today: From ``side_by_side``, for the recommended rule.
        robust: From ``optimal_policy``.
        judgment: From ``judge``.
        bayesian: From ``bayesian_decision``.
        testbed: From ``Testbed.compare``, for the recommended rule and Taylor's.
        omitted: By part, the reason. "scenarios" stands for those of misspecification.
        remarks: By part, the warnings that it gave.
    """

    model: Model
    state_space: Run | None
    dsge_var: Run | None
    free_shocks: Run | None = None
    faults: xr.Dataset | None = None
    evidence: xr.Dataset | None = None
    evidence_gain: float = math.nan
    losses: xr.Dataset | None = None
    loss_weights: Float[np.ndarray, "scenario draw target"] | None = None
    optimized: xr.Dataset | None = None
    responses: xr.Dataset | None = None
    today: xr.Dataset | None = None
    robust: xr.Dataset | None = None
    judgment: xr.Dataset | None = None
    bayesian: xr.Dataset | None = None
    testbed: xr.Dataset | None = None
    omitted: Mapping[str, str] = field(default_factory=dict)
    remarks: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def recommended(self) -> dict[str, float] | None:
        """The coefficients of the recommended rule."""
        return None if self.optimized is None else self.optimized["optimum"].to_series().to_dict()

    @property
    def runs(self) -> list[Run]:
        """The runs that there are, the state-space one first."""
        return [run for run in (self.state_space, self.dsge_var) if run is not None]

    @property
    def every_run(self) -> list[Run]:
        """Those, and last the one with free shocks."""
        return self.runs if self.free_shocks is None else [*self.runs, self.free_shocks]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The analysis of several models together. ``omitted`` and ``remarks`` are as in ``Findings``.

    Attributes:
        rules: From ``compare_rules``.
        evidence: From ``compare_evidence``.
    """

    rules: xr.Dataset | None
    evidence: xr.Dataset | None
    omitted: Mapping[str, str]
    remarks: Mapping[str, list[str]]
