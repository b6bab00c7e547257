"""Ranking policy rules by their expected loss over the posterior."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.base.cluster import Scheduler, connect
from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.model import Model
from tinbergen.numerics.status import Status
from tinbergen.policy.risk import default_cap, monte_carlo_error, risk_sensitive
from tinbergen.policy.rules.rules import Candidates, Grid, Rule, candidates
from tinbergen.policy.rules.suite import gather, stack_models
from tinbergen.policy.rules.surface import Outcome, surface
from tinbergen.policy.scenarios.base import Evaluation
from tinbergen.policy.scenarios.evaluations import Runs, evaluations

_ALWAYS_COUNTED = (Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE)


def rule_losses(
    run: Runs | Sequence[Runs] | Mapping[str, Runs],
    grid: Grid | None = None,
    *,
    scenario: str | int | Sequence[str | int] = "trust_model",
    baseline: Rule | None = None,
    loss: str | None = None,
    cap: float | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: int = 0,
    model: Model | None = None,
    scheduler: Scheduler = None,
) -> xr.Dataset:
    """The loss ``min(cap, E[loss in a quarter])`` of every candidate rule at every draw.

    A draw with no unique stable solution counts as the cap and is reported in ``share``. Every
    rule meets the same draws and random numbers, so differences are sharper than levels.

    Args:
        run: A run; a state-space and a DSGE-VAR run of one model; or a model, at its calibration.
            Runs of several models share a rule (see ``with_rule``) and lie along ``scenario``.
        grid: Values by parameter, such as ``{"psi1": [1.5, 2]}``, among which a mapping is a
            named rule; or a list of rules. By default the model's declared grid and rules.
        scenario: How misspecification is treated, by name or by the paper's number. A list, or
            ``"all"`` for each that the runs admit, makes ``scenario`` a dimension.
        baseline: The rule to compare with. By default the declared one, else the estimated one.
        loss: A quadratic such as ``"pi^2 + 0.5*y^2"``, in place of the declared loss.
        cap: In place of the declared cap. With neither, 20 times the baseline's median loss.
        tau: Also give the risk-sensitive loss ``log(E exp(tau loss)) / tau``.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced. By default all.
        seed: For the scenarios that draw random numbers.
        model: Needed if the model was written in Python; otherwise it replaces the stored one.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.

    Returns:
        Along ``rule``, whose coordinates are the coefficients and ``name``: ``expected_loss``,
        ``difference`` from the baseline, their ``mc_se`` and ``difference_mc_se``, ``regret``
        against the best rule, ``expected_variance`` and ``variance_difference`` by ``target``,
        and the ``share`` of draws by ``status``. By ``draw``: ``loss``, ``verdict`` and the
        uncapped ``variance``, NaN where the draw fails.
        With ``tau``: ``risk_sensitive_loss``, ``risk_sensitive_difference`` and
        ``distorted_probability``.
    """
    check_risk(cap, tau)
    suite = gather(run, loss, model)
    prepare = partial(
        evaluations, draws=draws, policy_shock=policy_shock, seed=seed, model=model, loss=suite.loss
    )
    prepared = {name: prepare(member, scenario) for name, member in suite.members.items()}
    first = next(iter(prepared.values()))[0]
    rules = candidates(first.scenario.model, grid, baseline, mean_parameters(first))
    with connect(scheduler) as client:
        losses = {name: _ranking(each, rules, cap, tau, client) for name, each in prepared.items()}
    dataset = stack_models(losses) if len(losses) > 1 else losses.popitem()[1]
    dataset.attrs["policy_shock"] = int(policy_shock)
    single = len(prepared) == 1 and isinstance(scenario, str | int) and scenario != "all"
    return dataset.isel(scenario=0) if single else dataset


def check_risk(cap: float | None, tau: float | None) -> None:
    """Raise unless these are a possible cap and a possible risk sensitivity."""
    if cap is not None and not cap > 0:
        raise TinbergenError(f"the cap is {cap}", "Give a positive cap, or inf.")
    if tau is not None and not math.isfinite(tau):
        raise TinbergenError(f"tau is {tau}", "Give a finite number; 0 is risk neutral.")


def _ranking(
    prepared: list[Evaluation],
    rules: Candidates,
    cap: float | None,
    tau: float | None,
    scheduler: Scheduler,
) -> xr.Dataset:
    """The losses in the scenarios of one model."""
    first = prepared[0].scenario
    columns = dict(zip(rules.parameters, rules.values.T, strict=True))
    outcomes = [surface(evaluation, columns, scheduler) for evaluation in prepared]
    cap, variance_caps = caps(first.model, cap, outcomes[0], rules.baseline)
    arrays = [_summarise(result, rules.baseline, cap, variance_caps, tau) for result in outcomes]
    names = [evaluation.scenario.name for evaluation in prepared]
    dataset = _dataset(arrays, names, rules, first.loss.labels)
    dataset.attrs = {
        "model": first.model.name,
        "labels": json.dumps(dict(first.model.labels)),
        "loss": first.loss.text,
        "cap": cap,
        "rule_parameters": list(rules.parameters),
        "baseline": rules.baseline,
        **({} if tau is None else {"tau": tau}),
    }
    _warn_if_uninformative(dataset, rules)
    return dataset


def mean_parameters(evaluation: Evaluation) -> dict[str, float]:
    """The posterior mean of each estimated parameter, and the calibration of the others."""
    means = {name: float(np.mean(draws)) for name, draws in evaluation.draws.parameters.items()}
    return evaluation.scenario.model.parameters | means


def best_rule(losses: xr.Dataset) -> xr.Dataset:
    """The rule of least expected loss or, across scenarios, of least worst regret."""
    return losses.isel(rule=int(np.argmin(score(losses).to_numpy())))


def score(losses: xr.Dataset) -> xr.DataArray:
    """What ``best_rule`` minimises. Across models, regret is a fraction of the least loss."""
    loss = losses["risk_sensitive_loss" if "tau" in losses.attrs else "expected_loss"]
    if losses.sizes.get("scenario", 1) == 1:
        return loss.max("scenario") if "scenario" in loss.dims else loss
    unit = loss.min("rule") if "relative_regret" in losses else 1.0
    return (_regret(loss) / unit).fillna(0.0).max("scenario")


def coefficients(rule: xr.Dataset) -> dict[str, float]:
    """The coefficients of one rule of ``rule_losses``."""
    return {str(name): float(rule[name]) for name in np.atleast_1d(rule.attrs["rule_parameters"])}


def caps(
    model: Model, given: float | None, first: Outcome, baseline: int
) -> tuple[float, np.ndarray]:
    """The cap on the loss and those on single variances, which a stated cap also limits."""
    cap = model.policy.cap if given is None else given
    if cap is not None:
        return float(cap), np.full(first.variance.shape[-1], float(cap))
    if not (cap := default_cap(np.asarray(first.loss[baseline]))) > 0:
        raise TinbergenError(
            "the baseline rule has no positive loss at any draw, so no cap follows from it",
            "Choose a baseline with a unique stable solution, or give a cap.",
            Place(model.name),
        )
    return cap, np.maximum(cap, [default_cap(row) for row in first.variance[baseline].T])


def _summarise(
    result: Outcome, baseline: int, cap: float, variance_caps: np.ndarray, tau: float | None
) -> dict[str, tuple[tuple[str, ...], Any]]:
    loss = np.fmin(result.loss, cap)
    expected = loss.mean(axis=1)
    expected_variance = np.fmin(result.variance, variance_caps).mean(axis=1)
    with np.errstate(invalid="ignore"):
        arrays = {
            "expected_loss": ((), expected),
            "mc_se": ((), monte_carlo_error(loss)),
            "difference": ((), expected - expected[baseline]),
            "difference_mc_se": ((), monte_carlo_error(loss - loss[baseline])),
            "expected_variance": (("target",), expected_variance),
            "variance_difference": (("target",), expected_variance - expected_variance[baseline]),
            "share": (("status",), np.stack([(result.status == s).mean(1) for s in Status], 1)),
            "share_at_cap": ((), (loss >= cap).mean(axis=1)),
            "loss": (("draw",), loss),
            "variance": (("draw", "target"), result.variance),
            "verdict": (("draw",), result.status),
        }
        if tau is not None:
            value, probability = risk_sensitive(loss, tau)
            arrays["risk_sensitive_loss"] = ((), value)
            arrays["risk_sensitive_difference"] = ((), value - value[baseline])
            arrays["distorted_probability"] = (("draw",), probability)
    return arrays


def _dataset(
    arrays: list[dict[str, tuple[tuple[str, ...], Any]]],
    scenarios: list[str],
    rules: Candidates,
    targets: tuple[str, ...],
) -> xr.Dataset:
    def stacked(name: str) -> np.ndarray:
        return (
            arrays[0][name][1][None] if len(arrays) == 1 else np.stack([a[name][1] for a in arrays])
        )

    variables = {k: (("scenario", "rule", *dims), stacked(k)) for k, (dims, _) in arrays[0].items()}
    coordinates: dict[str, Any] = {
        "scenario": scenarios,
        "rule": np.arange(len(rules.values)),
        "name": ("rule", list(rules.names)),
        "on_grid": ("rule", rules.on_grid),
        "target": list(targets),
        "status": [status.label for status in Status],
    }
    for name, values in zip(rules.parameters, rules.values.T, strict=True):
        if name in variables or name in coordinates or name in ("draw", "regret"):
            cause = f"the rule parameter '{name}' has the name of a result"
            raise TinbergenError(cause, "Rename it in the model file.")
        coordinates[name] = ("rule", values)
    dataset = xr.Dataset(variables, coordinates)
    dataset["regret"] = _regret(dataset["expected_loss"])
    dataset["verdict"].attrs["flag_meanings"] = " ".join(coordinates["status"])
    return counted_statuses(dataset)


def counted_statuses(dataset: xr.Dataset) -> xr.Dataset:
    """Without the rarer statuses, if no draw has them."""
    seen = dataset["share"].any(("scenario", "rule")).to_numpy()
    return dataset.isel(status=[s.value for s in Status if seen[s] or s in _ALWAYS_COUNTED])


def _regret(loss: xr.DataArray) -> xr.DataArray:
    least = loss.min("rule")
    return (loss - least).where(loss != least, 0.0)


def _warn_if_uninformative(losses: xr.Dataset, rules: Candidates) -> None:
    for name, share in losses["share_at_cap"].min("rule").to_series().items():
        if share > 0.5:
            warn(
                f"under {name} every rule reaches the cap of {losses.attrs['cap']:g} in most "
                "draws, so the ranking says little; raise the cap or try other rules"
            )
    values, expected = rules.values[rules.on_grid], losses["expected_loss"].to_numpy()
    if (losses["share_at_cap"] == 1).all():
        return
    for name, column in zip(rules.parameters, values.T, strict=True):
        ends = [expected[:, rules.on_grid][:, column == v] for v in (column[:1], column[-1:])]
        if len(set(column)) > 1 and np.array_equal(ends[0], ends[1]):
            warn(f"the loss does not depend on '{name}'; check that it is in the rule")
