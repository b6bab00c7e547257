"""Ranking policy rules by their expected loss over the posterior."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.models.model import Model
from tinbergen.numerics.cluster import Scheduler, connect
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import Outcome
from tinbergen.policy.risk import (
    capped,
    default_cap,
    monte_carlo_error,
    regret,
    risk,
    risk_sensitive,
    usual_cap,
)
from tinbergen.policy.rules.at_bound import Bound, bounded_surface
from tinbergen.policy.rules.rules import Grid, Rule, Rules
from tinbergen.policy.rules.suite import Options, Runs, Suite, gather
from tinbergen.policy.rules.surface import surface
from tinbergen.policy.scenarios.base import Evaluation
from tinbergen.policy.scenarios.choice import Scenarios

Columns: TypeAlias = dict[str, np.ndarray]
"""Results of one case by their public names, with the rules along the first axis."""

_ALWAYS_COUNTED = (Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE)
_FURTHER_AXES = {
    "share": ("status",),
    "expected_variance": ("target",),
    "variance_difference": ("target",),
    "loss": ("draw",),
    "variance": ("draw", "target"),
    "verdict": ("draw",),
    "distorted_probability": ("draw",),
    "probability_better": ("rival",),
}


def rule_losses(
    run: Runs,
    grid: Grid | None = None,
    *,
    scenario: Scenarios = "trust_model",
    baseline: Rule | None = None,
    loss: str | None = None,
    cap: float | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: int = 0,
    model: Model | None = None,
    scheduler: Scheduler = None,
    lower_bound: float | str | None = None,
    shadow: bool = False,
    damping: float = 1.0,
    paths: int | None = None,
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
        tau: Also give the risk-sensitive loss ``log(E exp(tau loss)) / tau``, and rank by it.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced. By default all.
        seed: For the scenarios that draw random numbers.
        model: Needed if the model was written in Python; otherwise it replaces the stored one.
        scheduler: The address of a Dask scheduler, or a client, to share out the work.
        lower_bound: Simulate each rule with this least level of the instrument: a number, an
            expression in the parameters, a rate such as ``"0.125%"``, or ``"declared"``. The model
            is then trusted.
        shadow: With a bound, put the rate that the rule wanted in its lag.
        damping: With a bound, people heed this to the power k of it k periods ahead.
        paths: With a bound, how many random paths take the place of draws. By default 2,000.

    Returns:
        Along ``rule``, whose coordinates are the coefficients and ``name``: ``expected_loss``,
        ``difference`` from the baseline, their ``mc_se`` and ``difference_mc_se``, ``regret``
        against the best rule, ``expected_variance`` and ``variance_difference`` by ``target``,
        and the ``share`` of draws by ``status``. By ``draw``: ``loss``, ``verdict`` and the
        uncapped ``variance``, NaN where the draw fails.
        With ``tau``: ``risk_sensitive_loss``, in which ``regret`` is then measured,
        ``risk_sensitive_difference`` and ``distorted_probability``.
        With a bound: ``loss_without_bound``, ``share_at_bound``, ``mean_spell``, and the
        ``share_failed`` of paths with no solution, each of which loses the cap.

    Example:
        >>> losses = tb.rule_losses(tb.load_model("rudebusch"), {"phi_pi": [1.5, 2, 3]})
        >>> losses["expected_loss"].round(2).values.tolist()  # the last is the cap
        [24.41, 37.24, 490.0]
    """
    bound = Bound.of(lower_bound, shadow, damping, paths, seed)
    options = Options(
        scenario=["trust_model"] if bound and scenario == "all" else scenario,
        baseline=baseline,
        cap=cap,
        tau=tau,
        policy_shock=policy_shock,
        draws=draws,
        seed=seed,
    )
    suite = gather(run, loss, model)
    bounds = {name: bound and bound.in_model(each, model) for name, each in suite.sources.items()}
    if bound and len(bounds) > 1 and not bound.suits_any_model:
        warn("each model reads the lower bound in its own units; give it as a rate, such as 0%")
    return rank(suite, grid, options, scheduler, bounds)


def rank(
    suite: Suite,
    grid: Grid | None,
    options: Options,
    scheduler: Scheduler = None,
    bounds: Mapping[str, Bound | None] | None = None,
) -> xr.Dataset:
    """The work of ``rule_losses``. ``bounds`` has each model's lower bound, by its name."""
    prepared, bounds = suite.prepare(grid, options), bounds or {}
    with connect(scheduler) as client:
        by_model = {
            name: _ranking(evaluations, prepared.rules, options, client, bounds.get(name))
            for name, evaluations in prepared.evaluations.items()
        }
    if len(by_model) > 1:
        return _across_models(by_model, prepared.case_names())
    (losses,) = by_model.values()
    one_scenario = isinstance(options.scenario, str | int) and options.scenario != "all"
    return losses.isel(scenario=0) if one_scenario else losses


def best_rule(losses: xr.Dataset) -> xr.Dataset:
    """The rule of least expected loss or, across scenarios, of least worst regret.

    Args:
        losses: What ``rule_losses`` returned, or a selection of its rules and scenarios.

    Example:
        >>> losses = tb.rule_losses(tb.load_model("rudebusch"), {"phi_pi": [1.5, 2, 3]})
        >>> float(tb.best_rule(losses)["phi_pi"])
        1.5
    """
    is_ranking = isinstance(losses, xr.Dataset) and "expected_loss" in losses
    if not (is_ranking and "rule" in losses.dims):
        raise TinbergenError(
            "these are not the losses of rules", "Give what `rule_losses` returned."
        )
    return losses.isel(rule=int(np.argmin(score(losses).to_numpy())))


def score(losses: xr.Dataset) -> xr.DataArray:
    """What ``best_rule`` minimises. Across models, regret is a fraction of the least loss."""
    risks = risks_of(losses)
    if losses.sizes.get("scenario", 1) > 1:
        risks = regret_of(losses, relative="relative_regret" in losses)
    return risks.max("scenario") if "scenario" in risks.dims else risks


def risks_of(losses: xr.Dataset) -> xr.DataArray:
    """The loss by which these rules are ranked."""
    return losses["risk_sensitive_loss" if "risk_sensitive_loss" in losses else "expected_loss"]


def regret_of(losses: xr.Dataset, *, relative: bool) -> xr.DataArray:
    """The regret against the best of these rules, in each scenario."""
    risks = risks_of(losses)
    rules_last = risks.transpose(..., "rule")
    regrets = rules_last.copy(data=regret(rules_last.to_numpy(), relative=relative))
    return regrets.transpose(*risks.dims)


def coefficients(rule: xr.Dataset) -> dict[str, float]:
    """The coefficients of one rule of ``rule_losses``."""
    return {str(name): float(rule[name]) for name in np.atleast_1d(rule.attrs["rule_parameters"])}


# The table of losses, which the optimiser's held-out draws share.


def counted_statuses(results: Sequence[Outcome]) -> list[Status]:
    """The usual statuses, and those of the rarer ones that some point has."""

    def occurs(status: Status) -> bool:
        return any((result.status == status).any() for result in results)

    return [status for status in Status if status in _ALWAYS_COUNTED or occurs(status)]


def over_draws(
    result: Outcome, cap: float, tau: float | None, reference: int, statuses: Sequence[Status]
) -> Columns:
    """The summaries of each rule's capped loss. Differences are from the ``reference`` rule."""
    loss = capped(np.asarray(result.loss), cap)
    expected = loss.mean(axis=1)
    with np.errstate(invalid="ignore"):  # with no cap, a loss may be infinite
        columns = {
            "expected_loss": expected,
            "mc_se": monte_carlo_error(loss),
            "difference": expected - expected[reference],
            "difference_mc_se": monte_carlo_error(loss - loss[reference]),
            "share": np.stack([(result.status == each).mean(axis=1) for each in statuses], axis=1),
            "share_at_cap": (loss >= cap).mean(axis=1),
            "loss": loss,
        }
    if tau is not None:
        columns["risk_sensitive_loss"] = risk(loss, cap, tau)
    return columns


def table(by_case: Sequence[Columns], statuses: Sequence[Status]) -> xr.Dataset:
    """The cases along ``scenario``, with each rule's regret. It empties them, to save memory."""
    variables = {}
    for name in list(by_case[0]):
        parts = [columns.pop(name) for columns in by_case]
        stacked = np.stack(parts) if len(parts) > 1 else parts[0][None]
        variables[name] = (("scenario", "rule", *_FURTHER_AXES.get(name, ())), stacked)
    losses = xr.Dataset(variables, {"status": [status.label for status in statuses]})
    return losses.assign(regret=regret_of(losses, relative=False))


def _ranking(
    evaluations: list[Evaluation],
    rules: Rules,
    options: Options,
    scheduler: Scheduler,
    bound: Bound | None,
) -> xr.Dataset:
    """The losses in the scenarios of one model. The first scenario sets the default caps."""
    policy, tau = evaluations[0].scenario.policy, options.tau
    each_rule, spells = rules.by_name(rules.values), []
    if bound:
        pairs = [bounded_surface(each, each_rule, bound, scheduler) for each in evaluations]
        results, spells = [outcome for outcome, _ in pairs], [spell for _, spell in pairs]
    else:
        results = [surface(each, each_rule, scheduler) for each in evaluations]
    statuses = counted_statuses(results)

    cap = options.stated_cap(policy.model)
    if cap is None:
        loss, variances, _ = (np.asarray(array)[rules.baseline] for array in results[0])
        cap = default_cap(loss, Place(policy.model.name))
        # A target with a small weight may well have a variance above the cap on the loss.
        variance_caps = [max(cap, usual_cap(variance)) for variance in variances.T]
    else:
        variance_caps = [cap] * len(policy.targets)

    by_scenario = []
    while results:  # so that the uncapped losses of each are freed in turn
        result = results.pop(0)
        columns = over_draws(result, cap, tau, rules.baseline, statuses)
        columns |= _variances(result, variance_caps, rules.baseline)
        if spells:
            columns |= spells.pop(0)._asdict()
            columns["loss_without_bound"] = risk(columns["loss_without_bound"], cap)
        columns["verdict"] = np.asarray(result.status)
        if tau is not None:
            risks, columns["distorted_probability"] = risk_sensitive(columns["loss"], tau)
            with np.errstate(invalid="ignore"):
                columns["risk_sensitive_difference"] = risks - risks[rules.baseline]
        by_scenario.append(columns)

    losses = _labelled(table(by_scenario, statuses), evaluations, rules)
    losses.attrs = {
        "model": policy.model.name,
        "labels": json.dumps(dict(policy.model.labels)),
        "loss": policy.loss.text,
        "cap": cap,
        "rule_parameters": list(rules.parameters),
        "baseline": rules.baseline,
        **({} if tau is None else {"tau": tau}),
        "policy_shock": int(options.policy_shock),
        **(bound.attributes if bound else {}),
        **policy.model.frequency.attrs,
    }
    _warn_if_uninformative(losses, rules)
    return losses


def _variances(result: Outcome, caps: Sequence[float], baseline: int) -> Columns:
    variance = np.asarray(result.variance)
    by_target = [risk(variance[..., target], cap) for target, cap in enumerate(caps)]
    expected = np.stack(by_target, axis=1)
    with np.errstate(invalid="ignore"):
        difference = expected - expected[baseline]
    return {"expected_variance": expected, "variance_difference": difference, "variance": variance}


def _labelled(losses: xr.Dataset, evaluations: list[Evaluation], rules: Rules) -> xr.Dataset:
    coordinates: dict[str, Any] = {
        "scenario": [evaluation.scenario.name for evaluation in evaluations],
        "rule": np.arange(len(rules.values)),
        "name": ("rule", np.array(rules.names)),
        "on_grid": ("rule", rules.on_grid),
        "target": list(evaluations[0].scenario.policy.loss.labels),
    }
    for name, values in rules.by_name(rules.values).items():
        if name in coordinates or name in losses.variables or name in losses.dims:
            cause = f"the rule parameter '{name}' has the name of a result"
            raise TinbergenError(cause, "Rename it in the model file.")
        coordinates[name] = ("rule", values)
    losses["verdict"].attrs["flag_meanings"] = " ".join(status.label for status in Status)
    return losses.assign_coords(coordinates)


def _across_models(by_model: dict[str, xr.Dataset], case_names: list[str]) -> xr.Dataset:
    """The losses in several models, with each model as one more scenario.

    What is by draw is left out, since the models' draws have nothing to do with one another.
    """
    same_targets = len({tuple(losses["target"].values) for losses in by_model.values()}) == 1
    parts = []
    for model, losses in by_model.items():
        labels = {"cap": losses.attrs["cap"], "loss": losses.attrs["loss"], "model": model}
        count = losses.sizes["scenario"]
        by_scenario = {name: ("scenario", [label] * count) for name, label in labels.items()}
        part = losses.drop_dims("draw" if same_targets else ["draw", "target"])
        parts.append(part.assign_coords(by_scenario))

    unseen = {"share": 0.0}  # a status that only some of the models have
    stacked = xr.concat(
        parts, "scenario", coords="minimal", compat="override", join="outer", fill_value=unseen
    )
    stacked = stacked.assign_coords(scenario=case_names)
    stacked["relative_regret"] = regret_of(stacked, relative=True)
    shared = {name: value for name, value in parts[0].attrs.items() if name not in ("cap", "loss")}
    stacked.attrs = {**shared, "model": ", ".join(by_model)}
    return stacked


def _warn_if_uninformative(losses: xr.Dataset, rules: Rules) -> None:
    for name, share in losses["share_at_cap"].min("rule").to_series().items():
        if share > 0.5:
            warn(
                f"under {name} every rule reaches the cap of {losses.attrs['cap']:g} in most "
                "draws, so the ranking says little; raise the cap or try other rules"
            )
    if (losses["share_at_cap"] == 1).all() or not rules.on_grid.any():
        return
    expected = losses["expected_loss"].to_numpy()[:, rules.on_grid]
    for name, column in rules.by_name(rules.values[rules.on_grid]).items():
        at_first, at_last = expected[:, column == column[0]], expected[:, column == column[-1]]
        if column[0] != column[-1] and np.array_equal(at_first, at_last):
            warn(f"the loss does not depend on '{name}'; check that it is in the rule")
