"""What tables, sentences and figures call scenarios, rules and parameters."""

from collections.abc import Iterable, Mapping

from tinbergen.views.table import Labelled

_CASES = {
    "trust_model": "Model trusted",
    "prior_misspecification": "Misspecification from the prior",
    "prior_covariance": "Shock covariance from the prior",
    "invariant_coefficients": "Invariant coefficients",
    "conditional": "Conditional on the rule",
    "backward_looking": "Backward-looking",
    "invariant_responses": "Invariant responses",
    "var_history": "The VAR's history",
    "free_shocks": "Free shocks",
    "dsge": "Model",
    "dsge_var_infinity": "Model's VAR approximation",
    "dsge_var": "Estimated DSGE-VAR",
    "rational": "Rational expectations",
    "worst_case": "Worst case",
    "approximating": "Approximating",
    "optimized": "Optimised",
    "baseline": "Baseline",
    "best on grid": "Best on the grid",
}

TERM_LABELS = {
    "rate": "Interest rate",
    "average_inflation": "Average inflation",
    "gap": "Output gap",
}


def case_label(name: object) -> str:
    """A scenario, a law of motion, an equilibrium or a compared rule, in words."""
    text = str(name)
    if text.startswith("best in "):
        return f"Best for: {case_label(text.removeprefix('best in '))}"
    model, comma, last = text.rpartition(", ")
    return model + comma + _CASES.get(last, last)


def cases(names: Iterable[object]) -> list[Labelled]:
    """These scenarios, equilibria or compared rules, for a table."""
    return [Labelled(str(name), case_label(name)) for name in names]


def long_name(name: str, labels: Mapping[str, str]) -> str:
    """A parameter's label, together with the name that commands take."""
    if name not in labels and (shock := name.removeprefix("stderr ")) in labels:
        return f"{labels[shock]}, s.d. ({name})"
    return f"{labels[name]} ({name})" if name in labels else name


def rule_in_words(rule: Mapping[str, float], name: str = "") -> str:
    """A rule's coefficients, with its name if it has one."""
    text = ", ".join(f"{key} = {value:.4g}" for key, value in rule.items())
    return f"{text} ({name})" if name else text


def rule_as_typed(rule: Mapping[str, float]) -> str:
    """A rule's coefficients as ``--baseline`` reads them."""
    return ", ".join(f"{name}={value:.6g}" for name, value in rule.items())


def loss_in_words(tau: float | None) -> str:
    """The measure of loss by which rules are ranked."""
    return "expected loss" if tau is None else f"risk-sensitive loss (tau = {tau:g})"
