"""From what a user has (one run, several, or a bare model) to scenarios and their draws."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.inference.runs.store import POINT_METHODS, Run, check_run, describe_model, run_model
from tinbergen.models.declarations import declared
from tinbergen.models.model import Model
from tinbergen.policy.rules.common import RuledRun
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel, declared_loss
from tinbergen.policy.scenarios.choice import admitted, is_dsge_var, prepare, scenario_name

Runs: TypeAlias = Run | Sequence[Run] | Model | RuledRun


def evaluations(
    runs: Runs,
    scenario: str | int | Sequence[str | int],
    *,
    draws: int | None = None,
    policy_shock: bool = False,
    seed: int = 0,
    model: Model | None = None,
    loss: str | None = None,
) -> list[Evaluation]:
    """Each scenario on the run that suits it, all with the same number of draws.

    Trusting the model takes the state-space run, and the other scenarios the DSGE-VAR's.
    """
    asked = [scenario] if isinstance(scenario, str | int) else list(scenario)
    names = None if asked == ["all"] else list(dict.fromkeys(map(scenario_name, asked)))
    if names == []:
        raise TinbergenError("no scenario is named", "Name at least one, or 'all'.")
    if isinstance(runs, RuledRun):
        return [runs.evaluation(names, draws=draws, policy_shock=policy_shock, loss=loss)]
    if isinstance(runs, Model):
        return [_at_calibration(runs, names, policy_shock, loss)]
    trusted, relaxed = _by_kind(runs, model)
    names = names or list(admitted(relaxed, model, loss).names)
    sources = [trusted if name == TrustModel.name else relaxed for name in names]
    if len({run.attrs["method"] in POINT_METHODS for run in sources}) > 1:
        cause = "one run holds posterior draws and the other a single estimate"
        raise TinbergenError(cause, "Evaluate them one at a time.")
    if sources[0].attrs["method"] not in POINT_METHODS:
        sizes = [
            run["posterior"].sizes["chain"] * run["posterior"].sizes["draw"] for run in sources
        ]
        draws = min(sizes) if draws is None else min(draws, *sizes)
    prepared = [
        prepare(
            run, name, draws=draws, policy_shock=policy_shock, seed=seed, model=model, loss=loss
        )
        for run, name in zip(sources, names, strict=True)
    ]
    most = max(evaluation.draws.size for evaluation in prepared)
    # At a single estimate, VARs are still drawn; the model itself repeats its one point.
    return [e._replace(draws=e.draws.take(np.arange(most) % e.draws.size)) for e in prepared]


def redeclared(run: Run, declarations: Sequence[str]) -> Run:
    """A copy of the run whose model has these further declarations."""
    if not declarations:
        return run
    copy = run.copy()
    model = declared(run_model(run), declarations)
    copy.attrs = {**run.attrs, "model": json.dumps(describe_model(model))}
    return copy


def _at_calibration(
    model: Model, names: list[str] | None, policy_shock: bool, loss: str | None
) -> Evaluation:
    if names not in (None, [TrustModel.name]):
        fix = "Estimate a DSGE-VAR, and pass its run."
        raise TinbergenError("a model without a run can only be trusted", fix, Place(model.name))
    model.require_closed()
    model.check_values()
    point = {name: np.array([value]) for name, value in model.parameters.items()}
    scenario = TrustModel.of(model, declared_loss(model, loss), policy_shock)
    return Evaluation(scenario, Draw(point, {}))


def _by_kind(given: Run | Sequence[Run], model: Model | None) -> tuple[Run, Run]:
    """The state-space run and the DSGE-VAR run; a lone run stands for both."""
    runs: list[Any] = list(given) if isinstance(given, list | tuple) and given else [given]
    for run in runs:
        check_run(run)
    runs.sort(key=is_dsge_var)
    first, last = runs[0], runs[-1]
    if len(runs) > 1:
        one, other = run_model(first, model), run_model(last, model)
        same = one.equations == other.equations and one.policy.loss == other.policy.loss
        if not same or [is_dsge_var(run) for run in runs] != [False, True]:
            raise TinbergenError(
                "these runs are not one state-space run and one DSGE-VAR run of the same model",
                "Evaluate them one at a time, or write the rule in common terms with `with_rule`.",
            )
    return first, last
