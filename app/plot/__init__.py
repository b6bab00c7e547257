"""Figures of results. Each function returns a Matplotlib figure, and none touches pyplot.

Variables, shocks and coefficients are shown by their long names, which carry the units. These come
with the result, or from ``model=``.
"""

from tinbergen.plot.comparison import (
    evidence,
    fault_tolerance,
    regret_table,
    robustness_frontier,
    variance_frontier,
)
from tinbergen.plot.decisions import decision_paths, judgment, judgment_test
from tinbergen.plot.losses import loss_curves, loss_surface
from tinbergen.plot.responses import impulse_responses
from tinbergen.plot.sampling import effective_size, energy, prior_posterior, ranks, trace
from tinbergen.plot.series import data, forecast, shock_decomposition, variance_decomposition

__all__ = [
    "data",
    "decision_paths",
    "effective_size",
    "energy",
    "evidence",
    "fault_tolerance",
    "forecast",
    "impulse_responses",
    "judgment",
    "judgment_test",
    "loss_curves",
    "loss_surface",
    "prior_posterior",
    "ranks",
    "regret_table",
    "robustness_frontier",
    "shock_decomposition",
    "trace",
    "variance_decomposition",
    "variance_frontier",
]
