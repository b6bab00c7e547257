"""Named rules in every scenario and model, on the draws that no search has seen."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tinbergen.numerics.status import Status
from tinbergen.policy.risk import monte_carlo_error, risk_sensitive
from tinbergen.policy.rules.cases import Case, Design, Rules, Vector
from tinbergen.policy.rules.criteria import Criterion, Name
from tinbergen.policy.rules.ranking import counted_statuses


def held_out_table(
    problem: Design,
    rules: Mapping[str, Vector],
    name: Name,
    criterion: Criterion,
) -> xr.Dataset:
    """Differences are from the first rule, and regrets from the best of them in each case.

    That is usually the case's own best rule, unless it fitted the noise in the training draws.
    """
    labels, values, cases = list(rules), np.array([*rules.values()]), problem.cases
    parts = [_in_case(problem, case, values) for case in cases]
    table = xr.concat(parts, "scenario").transpose("rule", ..., "scenario", "status")
    table = table.assign_coords(
        rule=labels,
        rival=labels,
        parameter=list(problem.names),
        status=[status.label for status in Status],
        scenario=[case.name for case in cases],
        model=("scenario", [case.model for case in cases]),
        cap=("scenario", [case.cap for case in cases]),
        loss=("scenario", [case.scenario.loss.text for case in cases]),
        training_draws=("scenario", [case.training.size for case in cases]),
        held_out_draws=(
            "scenario",
            [case.held_out.size * (case.held_out is not case.training) for case in cases],
        ),
    )
    risks = table["expected_loss" if problem.tau is None else "risk_sensitive_loss"].to_numpy()
    scores = {"regret": table["regret"], "relative_regret": table["relative_regret"]}
    table["criterion"] = (
        scores[name].max("scenario") if name in scores else ("rule", criterion(risks))
    )
    table["coefficient"] = (("rule", "parameter"), values)
    if criterion.weights is not None:
        table["weight"] = ("scenario", criterion.weights)
    table.attrs = {"criterion": name, "common_rule": problem.suite.rule}
    table.attrs["labels"] = json.dumps(dict(problem.suite.first.labels))
    if problem.tau is not None:
        table.attrs["tau"] = problem.tau
    return counted_statuses(table)


def _in_case(problem: Design, case: Case, rules: Rules) -> xr.Dataset:
    result = case.outcomes(problem.names, rules, case.held_out)
    loss = np.fmin(result.loss, case.cap)
    risk = risk_sensitive(loss, problem.tau or 0.0)[0]
    best = int(np.argmin(risk))
    with np.errstate(invalid="ignore", divide="ignore"):
        by_rule: dict[str, Any] = {
            "expected_loss": loss.mean(axis=1),
            "mc_se": monte_carlo_error(loss),
            "difference": (loss - loss[0]).mean(axis=1),
            "difference_mc_se": monte_carlo_error(loss - loss[0]),
            "regret": risk - risk[best],
            "regret_mc_se": monte_carlo_error(_influence(loss, problem.tau, best)),
            "relative_regret": risk / risk[best] - 1,
            "share_invalid": (result.status != Status.OK).mean(axis=1),
            "share_at_cap": (loss >= case.cap).mean(axis=1),
        }
    if problem.tau is not None:
        by_rule["risk_sensitive_loss"] = risk
    return xr.Dataset(
        {name: ("rule", column) for name, column in by_rule.items()}
        | {
            "share": (
                ("rule", "status"),
                np.stack([(result.status == s).mean(1) for s in Status], 1),
            ),
            "probability_better": (("rule", "rival"), (loss[:, None] < loss[None]).mean(axis=2)),
        }
    )


def _influence(loss: np.ndarray, tau: float | None, best: int) -> np.ndarray:
    """What each draw adds to the regret, to first order."""
    if tau:
        loss = risk_sensitive(loss, tau)[1] * loss.shape[1] / tau
    return loss - loss[best]
