"""A test bed's results as a Dataset, and the weight of each model in their summaries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.policy.risk import ByCase
from tinbergen.policy.rules.search.design import shares_of
from tinbergen.policy.testbed.design import Family, Optimum, Own
from tinbergen.policy.testbed.member import Member
from tinbergen.policy.testbed.terms import REPORTED, Responses, as_equation
from tinbergen.policy.testbed.trial import HORIZON, MISSING_TERM, Case, Trial

Weights: TypeAlias = Mapping[str, float] | Sequence[float] | str
"""``"family"`` or ``"economy"``, for the same weight on each; or numbers, in order or by name."""

_GROUPINGS = ("family", "economy")
_RESPONDING = [at for at, name in enumerate(REPORTED) if name != "rate_change"]


def model_weights(members: Sequence[Member], scored: np.ndarray, given: Weights | None) -> ByCase:
    """A family or an economy shares its weight among those of its models that are ``scored``."""
    labels: list[str | None] = [member.name for member in members]
    if isinstance(given, str):
        if given not in _GROUPINGS:
            fix = "Give 'family', 'economy', or numbers."
            raise TinbergenError(f"cannot use the weights '{given}'", fix)
        labels = [getattr(member, given) for member in members]
    elif isinstance(given, Mapping):
        names = [(member.name, member.family, member.economy) for member in members]
        known = dict.fromkeys(name for each in names for name in each)
        for name in (name for name in given if name not in known):
            raise TinbergenError(f"no model, family or economy is '{name}'", suggest(name, known))
        labels = [next((name for name in each if name in given), None) for each in names]
    elif given is not None:
        if len(given) != len(members):
            cause = f"there are {len(given)} weights for {len(members)} models"
            raise TinbergenError(cause, "Give one to each in order, or give them by name.")
        given = {member.name: weight for member, weight in zip(members, given, strict=True)}

    if not scored.any():
        return np.zeros(len(members))
    labels = [label if counts else None for label, counts in zip(labels, scored, strict=True)]
    counts = Counter(labels)
    totals = given if isinstance(given, Mapping) else dict.fromkeys(counts, 1.0)
    return shares_of([totals[label] / counts[label] if label else 0.0 for label in labels])


def tabulate(
    cases: Sequence[Case],
    rules: Sequence[tuple[str, Responses]],
    trials: Sequence[Sequence[Trial]],
    left_out: Mapping[str, str],
) -> xr.Dataset:
    """Each rule in each model, without the regrets."""
    members = [case.member for case in cases]

    def gathered(field: str) -> np.ndarray:
        return np.array([[getattr(trial, field) for trial in row] for row in trials])

    pair = ("rule", "model")
    variables = {
        "status": (pair, gathered("status")),
        "share_determinate": (pair, gathered("share")),
        "loss": (pair, gathered("loss")),
        "variance": ((*pair, "target"), gathered("variance")),
        "response": ((*pair, "variable", "horizon"), gathered("responses")[:, :, _RESPONDING]),
        "reason": ("left_out", np.array(list(left_out.values()), str)),
    }
    coordinates = {
        "rule": [name for name, _ in rules],
        "equation": ("rule", [as_equation(rule) for _, rule in rules]),
        "model": [member.name for member in members],
        "family": ("model", [member.family for member in members]),
        "economy": ("model", [member.economy for member in members]),
        "source": ("model", [member.source for member in members]),
        "remark": ("model", ["; ".join(member.remarks) for member in members]),
        "target": list(REPORTED),
        "variable": np.array(list(REPORTED))[_RESPONDING],
        "horizon": np.arange(HORIZON),
        "left_out": np.array(list(left_out), str),
    }
    return xr.Dataset(variables, coordinates, {"loss": cases[0].loss.text})


def least_of_rules(losses: np.ndarray) -> ByCase:
    """Each model's least loss under the rules that are compared; NaN if all fail there."""
    return np.fmin.reduce(losses, axis=0)


def with_regret(
    result: xr.Dataset, least: ByCase, no_regret: Sequence[str], weights: ByCase
) -> xr.Dataset:
    """Add ``loss / least - 1`` and its summaries, over the models in which each rule has a loss."""
    losses, scored = result["loss"].to_numpy(), np.array([not reason for reason in no_regret])
    with np.errstate(invalid="ignore", divide="ignore"):
        regrets = np.where(scored, losses / least - 1, np.nan)
    counted, tried = weights > 0, result["status"].to_numpy() != MISSING_TERM

    summaries = np.full((len(losses), 3), np.nan)
    for row, each in enumerate(regrets):
        if (known := counted & ~np.isnan(each)).any():
            values, shares = each[known], weights[known]
            summaries[row] = (
                np.average(values, weights=shares),
                _median(values, shares),
                max(values),
            )
    return result.assign(
        regret=(("rule", "model"), regrets),
        least_loss=("model", np.where(scored, least, np.nan)),
        mean_regret=("rule", summaries[:, 0]),
        median_regret=("rule", summaries[:, 1]),
        worst_regret=("rule", summaries[:, 2]),
        failures=("rule", (counted & tried & np.isnan(losses)).sum(axis=1)),
        untried=("rule", (counted & ~tried).sum(axis=1)),
    ).assign_coords(weight=("model", weights), no_regret=("model", np.array(no_regret, str)))


def with_optimum(
    result: xr.Dataset, family: Family, own: Sequence[Own | str], optimum: Optimum
) -> xr.Dataset:
    """Add the optimized rule, the models that bind it, and how it fares without each family."""
    best, box, criterion = optimum.ends[0], family.box, optimum.criterion
    served = np.flatnonzero(result["weight"].to_numpy())
    influence, on_edge = np.zeros(len(own)), np.zeros(len(own), bool)
    on_edge[served[list(best.binding)]] = True
    if criterion.weights is None:
        influence[served] = best.shares
    else:
        influence[served] = criterion.weights * criterion.terms(best.risks.value).clip(0)

    unknown = np.full_like(best.rule, np.nan)
    without = optimum.without.values()
    variables = {
        "optimum": ("parameter", best.rule),
        "lower": ("parameter", box.lower),
        "upper": ("parameter", box.upper),
        "position": ("parameter", box.positions(best.rule)),
        "reached": (("start", "parameter"), [end.rule for end in optimum.ends]),
        "own_rule": (("model", "parameter"), [getattr(each, "rule", unknown) for each in own]),
        "influence": ("model", influence / (influence.sum() or 1.0)),
        "on_edge": ("model", on_edge),
        "rule_without": (
            ("without", "parameter"),
            np.reshape([each.rule for each in without], (-1, len(best.rule))),
        ),
        "criterion_without": ("without", np.array([each.value for each in without])),
        "criterion_before": ("without", np.array([each.before for each in without])),
        "held_out_regret": ("without", np.array([each.held_out for each in without])),
    }
    coordinates = {
        "parameter": list(family.equation.coefficients),
        "without": np.array(list(optimum.without), str),
    }
    attributes = {"common_rule": family.equation.text, "converged": int(best.converged)}
    return result.assign(variables).assign_coords(coordinates).assign_attrs(attributes)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Where the weight is split exactly in half, the mean of the values on either side."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order][np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])].mean())
