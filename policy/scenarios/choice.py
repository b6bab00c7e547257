"""The ways of treating misspecification: their names, which a run admits, and preparing them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.inference.draws import Draws, Source
from tinbergen.models.forms import QuadraticForm
from tinbergen.models.model import Model
from tinbergen.policy.problem import PolicyModel, read_loss
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel
from tinbergen.policy.scenarios.dsge_var import loss_in_observables, var_evaluation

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
}
NUMBERS = {
    "1": "trust_model",
    "2": "prior_misspecification",
    "3": "invariant_coefficients",
    "4": "conditional",
}


class Admitted(NamedTuple):
    """The scenarios that a run admits, and for each of the others the reason why not."""

    names: tuple[str, ...]
    refused: dict[str, str]


def scenario_name(name: str | int) -> str:
    """The name of a scenario that is given by name or by its number in the paper."""
    text = str(name).strip().lower().replace("-", "_")
    found = NUMBERS.get(text, text)
    if found not in DESCRIPTIONS:
        raise TinbergenError(f"unknown scenario '{name}'", suggest(text, [*DESCRIPTIONS, *NUMBERS]))
    return found


def scenario_names(asked: Scenarios, draws: Draws, loss: QuadraticForm) -> tuple[str, ...]:
    """The names of the scenarios that are asked for, each once."""
    listed = [asked] if isinstance(asked, str | int) else list(asked)
    if not listed:
        raise TinbergenError("no scenario is named", "Name at least one, or 'all'.")
    if listed == ["all"]:
        return _admitted(draws, loss).names
    return tuple(dict.fromkeys(map(scenario_name, listed)))


def admitted(source: Source, model: Model | None = None, loss: str | None = None) -> Admitted:
    """Which scenarios can be evaluated on this run, with the declared loss or with ``loss``."""
    draws = Draws.of(source, model=model, count=1)
    return _admitted(draws, read_loss(draws.model, loss))


def _admitted(draws: Draws, loss: QuadraticForm) -> Admitted:
    try:
        loss_in_observables(draws, loss)
    except TinbergenError as error:
        others = [name for name in DESCRIPTIONS if name != TrustModel.name]
        return Admitted((TrustModel.name,), dict.fromkeys(others, error.cause))
    return Admitted(tuple(DESCRIPTIONS), {})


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
    if name == TrustModel.name:
        policy = PolicyModel.of(draws.model, loss=loss, policy_shock=policy_shock)
        if not draws.is_run:
            draws.model.check_values()
        kept = draws.take(np.zeros(count, int)) if draws.is_point else draws.thinned(count)
        return Evaluation(TrustModel.of(policy), Draw(kept.parameters, {}))
    try:
        return var_evaluation(draws, name, loss, count=count, policy_shock=policy_shock, seed=seed)
    except TinbergenError as error:
        cause = f"the scenario {name} cannot be evaluated: {error.cause}"
        raise TinbergenError(cause, error.fix, Place(draws.model.name)) from None
