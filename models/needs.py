"""Refusing work for which a model does not say enough."""

from typing import Any

from tinbergen.base.errors import Lacking
from tinbergen.models.model import Model

_EXAMPLES = {
    "instrument": "r",
    "policy_shock": "e_r",
    "rule_parameters": "phi_pi, phi_y",
    "loss": "pi^2 + 0.5*y^2",
    "discount": "0.99",
    "lower_bound": "0",
    "detection": "pi, y",
}


def require(model: Model, key: str) -> Any:
    """A policy declaration that the work at hand cannot do without."""
    value = getattr(model.policy, key)
    if value is None or value == ():
        verb = "are" if key == "rule_parameters" else "is"
        cause = f"the {key.replace('_', ' ')} {verb} not declared"
        raise Lacking.of(model, key, cause, _add(f"{key} = {_EXAMPLES[key]}"))
    return value


def require_term(model: Model, term: str) -> str:
    """How the model declares one of the terms that are common to all models."""
    if term not in model.policy.terms:
        fix = _add(f"term {term} = {model.frequency.annualised('x')}")
        fix += " The rate and inflation are annualised; all are in per cent."
        raise Lacking.of(model, f"term {term}", f"the common term '{term}' is not declared", fix)
    return model.policy.terms[term]


def _add(example: str) -> str:
    return f"Add a line such as //% {example} to the model file, or pass --declare '{example}'."
