"""The trade-off between the variances of inflation and the output gap that a rule can reach."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Call, Expression, Symbol, fold, parse_expression, unparse
from tinbergen.base.progress import progress
from tinbergen.models.model import Model
from tinbergen.models.needs import require_term
from tinbergen.policy.risk import default_cap
from tinbergen.policy.rules.rules import Grid, Vector
from tinbergen.policy.rules.search.design import Case, Design
from tinbergen.policy.rules.search.search import Search, screen, screen_widely
from tinbergen.policy.rules.suite import Options, Runs, gather

_TERMS = ("inflation", "gap", "rate change")
_QUANTILES = (0.05, 0.5, 0.95)


def variance_frontier(
    runs: Runs,
    grid: Grid | None = None,
    *,
    gap_weights: Sequence[float] = (0.03125, 0.125, 0.5, 2.0, 8.0),
    rate_weight: float = 0.5,
    model: Model | None = None,
    **options: Any,
) -> xr.Dataset:
    """In each scenario and model, the variances under the rule that is best for each gap weight.

    That rule minimises the expected value of ``inflation^2 + gap_weight*gap^2 + rate_weight*(rate
    - rate(-1))^2``, capped at 20 times the baseline's median. Of the arguments of
    ``optimize_rule`` this takes ``scenario``, ``bounds``, ``baseline``, ``policy_shock``,
    ``draws``, ``seed`` and ``model``.

    Args:
        runs: A run; a state-space and a DSGE-VAR run of one model; a model, at its calibration;
            or runs of several models, which share the default rule of ``with_rule``.
        grid: The candidates to start from and to compare with. By default the declared ones.
        gap_weights: The weights on the gap, each of which gives a point of the frontier.
        rate_weight: The weight on changes in the rate.
        model: The runs' model, if it was written in Python.

    Returns:
        By ``gap_weight`` and ``scenario``: ``frontier_rule`` by ``parameter``; the 5%, 50% and 95%
        ``quantile`` of each ``term``'s variance over the held-out draws, as ``frontier``; and
        ``frontier_invalid``, the share of them with no unique stable solution, whose variances
        count as infinite. ``baseline_variance`` has the same quantiles for the baseline.

    Example:
        >>> model = tb.load_model("rudebusch")
        >>> frontier = tb.variance_frontier(model, gap_weights=[0.1, 2])["frontier"]
        >>> frontier.sel(quantile=0.5, term="gap").round(1).values.ravel().tolist()
        [4.0, 2.3]
    """
    if unknown := options.keys() & {"loss", "cap", "tau"}:
        raise TypeError(f"variance_frontier() takes no argument '{unknown.pop()}'")
    weights = np.unique(np.asarray(gap_weights, float))
    if not (len(weights) and all(0 <= weight < np.inf for weight in (*weights, rate_weight))):
        raise TinbergenError("these are not weights", "Give finite numbers, none negative.")
    suite = gather(runs, None, model)
    losses = {name: _three_squares(each) for name, each in suite.models.items()}
    # Each weight gets its own cap, so this one only spares the work of finding a default.
    design = Design.of(suite, grid, Options(cap=1.0, **options), losses)
    with progress("Tracing the frontier", len(design.cases)) as advance:
        parts = []
        for case in design.cases:
            parts.append(_frontier(design, case, weights, rate_weight))
            advance(1)
    result = xr.concat(parts, "scenario").assign_coords(
        scenario=[case.name for case in design.cases],
        gap_weight=weights,
        parameter=list(design.candidates.parameters),
        term=list(_TERMS),
        quantile=list(_QUANTILES),
    )
    return result.assign_attrs(rate_weight=rate_weight)


def _frontier(
    design: Design, case: Case, gap_weights: np.ndarray, rate_weight: float
) -> xr.Dataset:
    """The loss follows from the variances, so every weight shares one compiled function."""
    if len(case.scenario.policy.targets) != len(_TERMS):
        fix = "Declare a different variable for each."
        raise TinbergenError(f"two common terms are the same in {case.model}", fix)
    at_baseline = design.outcomes(case, design.baseline[None], case.training).variance[0]

    rules: list[Vector] = []
    for gap_weight in gap_weights:
        on_variances = np.array([1.0, gap_weight, rate_weight])
        cap = default_cap(np.asarray(at_baseline @ on_variances), Place(case.name))
        weighted = replace(case, on_variances=on_variances, cap=cap, search_cap=cap)
        alone = replace(design, cases=(weighted,))
        if rules:  # the best rule for the last weight is near
            screened = screen(alone, np.array([rules[-1], design.box.clip(design.baseline)]))
        else:
            screened = screen_widely(alone)
        rules.append(Search(alone).run(screened, starts=2).best.rule)

    variance = design.outcomes(case, np.array([*rules, design.baseline]), case.held_out).variance
    failed = np.isnan(variance)
    bands = np.quantile(np.where(failed, np.inf, variance), _QUANTILES, axis=1, method="nearest")
    bands = np.moveaxis(bands, 0, -1)  # [rule, term, quantile], the baseline last
    return xr.Dataset(
        {
            "frontier_rule": (("gap_weight", "parameter"), np.array(rules)),
            "frontier": (("gap_weight", "term", "quantile"), bands[:-1]),
            "frontier_invalid": ("gap_weight", failed[:-1, :, 0].mean(axis=1)),
            "baseline_variance": (("term", "quantile"), bands[-1]),
        }
    )


def _three_squares(model: Model) -> str:
    """A loss in the model's own variables whose targets are ``_TERMS``."""
    inflation, gap, rate = (require_term(model, term) for term in ("inflation", "gap", "rate"))

    def lagged(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if isinstance(node, Symbol) and node.name not in model.parameter_names:
            return Symbol(node.name, node.shift - 1)
        return Call(node.function, tuple(arguments)) if isinstance(node, Call) else node

    before = unparse(fold(parse_expression(rate), lagged))
    return f"({inflation})^2 + ({gap})^2 + (({rate}) - ({before}))^2"
