"""The ways of treating misspecification: their names, which a run admits, and preparing them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.free_shocks import ShockVar
from tinbergen.models.model import Model
from tinbergen.policy.problem import PolicyModel, read_loss
from tinbergen.policy.scenarios.base import Draw, Evaluation, FreeShocks, TrustModel
from tinbergen.policy.scenarios.dsge_var import loss_in_observables, var_evaluation
from tinbergen.policy.scenarios.history import VarHistory, history_evaluation, private_equations

Scenarios: TypeAlias = str | int | Sequence[str | int]
"""One or more, each by name or by its number in the paper; or "all" that the runs admit."""

DESCRIPTIONS = {
    "trust_model": "The model is right; only its parameters are uncertain.",
    "prior_misspecification": (
        "The model is wrong by as much as lambda says, in ways that the past does not reveal."
    ),
    "prior_covariance": (
        "The model's dynamics are right; its shocks' covariance is wrong by as much as lambda says."
    ),
    "invariant_coefficients": (
        "The estimated gap between the VAR's coefficients and the model's stays under any rule."
    ),
    "conditional": "The model is wrong as the data would say had the new rule been in force.",
    "backward_looking": "The estimated private-sector equations do not react to a new rule at all.",
    "invariant_responses": (
        "The estimated gap between the VAR's responses and the model's stays under any rule."
    ),
    "var_history": (
        "The economy has moved as the VAR says, and the model is right about what a rule changes."
    ),
    "free_shocks": "The model is right but for its shocks, which follow an estimated VAR.",
}
MODELS = {TrustModel.name: TrustModel, FreeShocks.name: FreeShocks}
"""The scenarios that solve an estimated model, and draw no VAR."""
PAPERS = tuple(name for name in DESCRIPTIONS if name not in (*MODELS, VarHistory.name))
"""The scenarios that need the rule and the loss to be written in the observables."""
NUMBERS = {
    "1": "trust_model",
    "2": "prior_misspecification",
    "3": "invariant_coefficients",
    "4": "conditional",
}


class Admitted(NamedTuple):
    """The scenarios for which "all" stands, and for each that the run refuses the reason why."""

    names: tuple[str, ...]
    refused: dict[str, str]


def scenario_name(name: str | int) -> str:
    """The name of a scenario that is given by name or by its number in the paper."""
    text = str(name).strip().lower().replace("-", "_")
    found = NUMBERS.get(text, text)
    if found not in DESCRIPTIONS:
        raise TinbergenError(f"unknown scenario '{name}'", suggest(text, [*DESCRIPTIONS, *NUMBERS]))
    return found


def scenario_names(
    asked: Scenarios, draws: Draws, loss: QuadraticForm, with_free_shocks: bool = False
) -> tuple[str, ...]:
    """The names of the scenarios that are asked for, each once."""
    listed = [asked] if isinstance(asked, str | int) else list(asked)
    if not listed:
        raise TinbergenError("no scenario is named", "Name at least one, or 'all'.")
    if listed == ["all"]:
        return _admitted(draws, loss).names + (FreeShocks.name,) * with_free_shocks
    return tuple(dict.fromkeys(map(scenario_name, listed)))


def admitted(source: Source, model: Model | None = None, loss: str | None = None) -> Admitted:
    """Which scenarios can be evaluated on this run, with the declared loss or with ``loss``."""
    draws = Draws.of(source, model=model, count=1)
    return _admitted(draws, read_loss(draws.model, loss))


def _admitted(draws: Draws, loss: QuadraticForm) -> Admitted:
    """The papers' scenarios or, where they do not apply, the VAR's history in their place."""
    try:
        loss_in_observables(draws, loss)
        return Admitted((TrustModel.name, *PAPERS), {})
    except TinbergenError as error:
        refused = dict.fromkeys(PAPERS, error.cause)
    try:
        private_equations(draws)
        return Admitted((TrustModel.name, VarHistory.name), refused)
    except TinbergenError as error:
        return Admitted((TrustModel.name,), refused | {VarHistory.name: error.cause})


def require_free_shocks(draws: Draws) -> None:
    """Raise unless these draws are of a model with free shocks."""
    if ShockVar.of(draws.model) is None:
        raise TinbergenError(
            f"the scenario {FreeShocks.name} needs a run of its own",
            "Make it with `tinbergen freeshocks MODEL --out FILE`, and give it with the others.",
            Place(draws.model.name),
        )


def prepare(
    draws: Draws,
    name: str,
    loss: QuadraticForm,
    *,
    count: int,
    policy_shock: bool = False,
    seed: int = 0,
) -> Evaluation:
    """A scenario over ``count`` draws, with all the work that does not depend on the rule.

    At a single estimate, that many VARs are still drawn; the model itself repeats its one point.
    """
    if name == FreeShocks.name:
        require_free_shocks(draws)
    if name in MODELS:
        policy = PolicyModel.of(draws.model, loss=loss, policy_shock=policy_shock)
        if not draws.is_run:
            draws.model.check_values()
        kept = draws.take(np.zeros(count, int)) if draws.is_point else draws.thinned(count)
        return Evaluation(MODELS[name].of(policy), Draw(kept.parameters, {}))
    options: dict[str, Any] = {"count": count, "policy_shock": policy_shock, "seed": seed}
    try:
        if name == VarHistory.name:
            return history_evaluation(draws, loss, **options)
        return var_evaluation(draws, name, loss, **options)
    except TinbergenError as error:
        cause = f"the scenario {name} cannot be evaluated: {error.cause}"
        raise TinbergenError(cause, error.fix, Place(draws.model.name)) from None
