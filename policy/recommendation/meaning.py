"""Rules and their losses in an economist's terms: standard deviations and annual responses."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from tinbergen.base.errors import TinbergenError, silenced
from tinbergen.models.forms import LinearForm
from tinbergen.models.model import Model
from tinbergen.policy.problem import Outcome
from tinbergen.policy.rules.rules import Rows
from tinbergen.policy.rules.search.design import Case, Design
from tinbergen.policy.rules.suite import Options
from tinbergen.policy.rules.surface import surface
from tinbergen.policy.testbed.terms import REGRESSORS
from tinbergen.policy.testbed.translate import in_common_terms

TERMS = ("inflation", "gap", "rate")
TAYLOR = {"inflation": 1.5, "gap": 0.5, "gap change": 0.0, "smoothing": 0.0}
"""Taylor's (1993) rule, as ``annual_responses`` describes one."""

_DRAWS = 256


def standard_deviations(
    design: Design, options: Options, rules: Rows, outcomes: Sequence[Outcome]
) -> xr.DataArray:
    """Of each declared term under each rule: the median over the draws that have a solution.

    The ``outcomes`` hold them if the loss squares the terms themselves. A term is NaN in a scenario
    that cannot give it.
    """
    models = design.suite.models
    terms = [term for term in TERMS if all(term in each.policy.terms for each in models.values())]
    forms = {name: [_form(model, term) for term in terms] for name, model in models.items()}

    variances = {}
    for case, outcome in zip(design.cases, outcomes, strict=True):
        if (positions := _among_targets(case, forms[case.model])) is not None:
            variances[case.name] = np.asarray(outcome.variance)[..., positions]
    if len(variances) < len(design.cases):
        with suppress(TinbergenError):
            variances = _evaluated(design, options, forms, rules) | variances

    medians = np.full((len(rules), len(terms), len(design.cases)), np.nan)
    for at, case in enumerate(design.cases):
        if case.name in variances:
            by_draw = np.ma.masked_invalid(variances[case.name])
            medians[..., at] = np.ma.median(by_draw, axis=1).filled(np.nan)
    return xr.DataArray(np.sqrt(medians), {"term": terms}, ("rule", "term", "scenario"))


def _form(model: Model, term: str) -> LinearForm:
    return model.scope.linear(model.policy.terms[term])


def _among_targets(case: Case, forms: Sequence[LinearForm]) -> list[int] | None:
    targets = [target.terms for target in case.scenario.policy.loss.targets]
    if any(form.terms not in targets for form in forms):
        return None
    return [targets.index(form.terms) for form in forms]


def _evaluated(
    design: Design, options: Options, forms: dict[str, list[LinearForm]], rules: Rows
) -> dict[str, np.ndarray]:
    """The variances by case, under a loss whose targets are the terms."""
    losses = {name: " + ".join(f"({form.text})^2" for form in each) for name, each in forms.items()}
    options = replace(options, draws=min(options.draws or _DRAWS, _DRAWS))
    baseline = [design.candidates.as_rule(design.baseline)]
    # A term's constant states its level, and is no mistake.
    with silenced("measured from the steady state"):
        prepared = design.suite.prepare(baseline, options, losses=losses)

    variances = {}
    for case in design.cases:
        for evaluation in prepared.evaluations[case.model]:
            in_terms = replace(case, scenario=evaluation.scenario)
            positions = _among_targets(in_terms, forms[case.model])
            if evaluation.scenario.name == case.scenario.name and positions is not None:
                outcome = surface(evaluation, design.candidates.by_name(rules))
                variances[case.name] = np.asarray(outcome.variance)[..., positions]
    return variances


def annual_responses(design: Design, rules: Rows) -> xr.DataArray:
    """Each rule as ``rate = s rate(-1) + (1 - s) (a inflation + b gap) + c (gap - gap(-1))``.

    The rate and inflation are annual. Other dates are folded in, so that a and b are the long-run
    responses, which are infinite unless s is below one. All are NaN for a rule that responds to
    anything else, or if a term is not declared.
    """
    names, shifts = (np.array(each) for each in zip(*REGRESSORS, strict=True))
    model, table = next(iter(design.suite.sources.values())).trusted.centre, []
    for rule in rules:
        responses = None
        with suppress(TinbergenError):
            responses = in_common_terms(model, design.candidates.as_rule(rule))
        if responses is None:
            responses = np.full(len(REGRESSORS), np.nan)
        smoothing, *sums = (responses[names == term].sum() for term in ("rate", "inflation", "gap"))
        with np.errstate(divide="ignore", invalid="ignore"):
            long_run = [0.0 if abs(x) < 1e-9 else x / np.maximum(1 - smoothing, 0) for x in sums]
        table.append([*long_run, (responses * shifts)[names == "gap"].sum() + 0.0, smoothing])
    return xr.DataArray(table, {"response": list(TAYLOR)}, ("rule", "response"))
