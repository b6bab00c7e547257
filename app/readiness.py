"""``check``: what a model file is ready for, what it lacks, and what to paste into it."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from tinbergen.base.errors import Lacking, TinbergenError, printable
from tinbergen.base.files import PathLike
from tinbergen.data.observations import Observations
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.declarations import declared, for_estimation
from tinbergen.models.edit import follows_a_rule, rule_equations
from tinbergen.models.likely_rule import LikelyRule
from tinbergen.models.load import load_model
from tinbergen.models.model import Model
from tinbergen.models.observe import load_data
from tinbergen.models.proposals import Proposal, propose
from tinbergen.models.solved import solve, solve_point
from tinbergen.models.specs import TERMS, ReportSpec
from tinbergen.models.targets import densities_at_start, target_of
from tinbergen.models.targets.dsge_var import DsgeVar
from tinbergen.policy.optimal.planner import Planner
from tinbergen.policy.problem import PolicyModel
from tinbergen.policy.rules.rules import candidates
from tinbergen.views.data import scored_span
from tinbergen.views.table import Column, Table, View

_ESTIMATION = ("varobs", "estimated_params")
_RULES = ("policy_shock", "rule_parameters", "loss")
_OPTIMAL = ("instrument", "rule", "loss", "discount")
_TERMS = tuple(f"term {name}" for name in TERMS)

# For each command: what the file must hold, and the trials that it must pass.
COMMANDS = {
    "solve": ((), ("solution",)),
    "loglik": (("varobs",), ("data", "likelihood")),
    "estimate": (_ESTIMATION, ("data", "likelihood")),
    "dsgevar": (_ESTIMATION, ("data", "DSGE-VAR")),
    "rules": (_RULES, ("policy rule", "rules")),
    "optimal": (_OPTIMAL, ("optimal policy",)),
    "project": (("instrument", "rule"), ("policy rule", "solution")),
    "testbed": (("instrument", "rule", *_TERMS), ("policy rule", "solution")),
    "judge": ((*_ESTIMATION, *_OPTIMAL), ("data", "likelihood", "optimal policy")),
    "study": ((*_ESTIMATION, *_RULES), ("data", "likelihood", "policy rule", "rules")),
    "brief": ((*_ESTIMATION, "instrument", "rule", *_TERMS), ("data", "likelihood", "policy rule")),
}

_BY_HAND = {
    "varobs": "List the observed variables in a varobs statement.",
    "estimated_params": "Give priors in an estimated_params block, or with --prior.",
    "rule": "Write [name='rule'] before the equation that is the policy rule.",
    "instrument": "Name the variable that policy sets: //% instrument = NAME",
    "policy_shock": "Name the shock in the rule: //% policy_shock = NAME",
    "rule_parameters": "Write the rule's coefficients as parameters, and list them: "
    "//% rule_parameters = NAME, NAME",
    "loss": "Give the loss as a sum of squares, such as //% loss = pi^2 + 0.5*y^2",
    "term rate": "Give the policy rate in per cent a year, such as //% term rate = 4*r",
    "term inflation": "Give inflation in per cent a year, such as //% term inflation = 4*pi",
    "term gap": "Give the output gap in per cent, such as //% term gap = y - y_flex",
}

_OBSERVE = "Build observables from columns, as in //% observe NAME = 400*dlog(COLUMN)."

# The options that stand in for a declaration.
_OPTIONS = {
    "loss": ("--loss", "--rule"),
    "rule_parameters": ("--grid", "--candidate", "--rule"),
    "policy_shock": ("--policy-shock",),
}


class Gaps:
    """What a model's file does not say, and what its equations suggest instead."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rule: LikelyRule | None = None
        proposals: dict[str, Proposal] = {}
        with suppress(TinbergenError):  # The trial of the solution says what is wrong.
            self.rule, proposals = propose(model)
        self.proposals = {key: each for key, each in proposals.items() if self._lacks(key)}
        texts = [f"{key} = {each.value}" for key, each in self.proposals.items()]
        self.completed = declared(model, texts)

    def of(self, command: str) -> list[str]:
        """The declarations and blocks that a command lacks."""
        needs = list(COMMANDS[command][0])
        if "rule" in needs and not _has_known_rule(self.model) and _has_known_rule(self.completed):
            needs[needs.index("rule")] = "policy_shock"  # With the instrument, it finds the rule.
        return [need for need in dict.fromkeys(needs) if self._lacks(need)]

    def _lacks(self, need: str) -> bool:
        model, policy = self.model, self.model.policy
        match need.split():
            case ["varobs"]:
                return not model.observables
            case ["estimated_params"]:
                return not for_estimation(model).priors
            case ["rule" | "policy_shock" | "rule_parameters"] if not follows_a_rule(model):
                return False
            case ["rule"]:
                return not _has_known_rule(model)
            case ["policy_shock"] if self.rule and not self.rule.shock:
                return False
            case ["rule_parameters"] if policy.grid or policy.rules:
                return False
            case ["term", name]:
                return name not in policy.terms
        return not getattr(policy, need)

    def lines(self, needs: Collection[str]) -> Iterator[str]:
        """The proposals among these, as lines of a model file."""
        for key, proposal in self.proposals.items():
            if key in needs:
                if proposal.remark:
                    yield f"// {proposal.remark}"
                yield f"//% {key} = {proposal.value}"

    def advice(self, needs: Collection[str]) -> Iterator[str]:
        """What to do about those for which there is no proposal."""
        for need in (need for need in needs if need not in self.proposals):
            if need == "rule" and self.rule:
                equation = self.model.equations.names[self.rule.row]
                yield f"rule: {_BY_HAND[need]} It seems to be {equation}."
            else:
                yield f"{need}: {_BY_HAND.get(need, f'Declare it: //% {need} = VALUE')}"


def _has_known_rule(model: Model) -> bool:
    try:
        rule_equations(model)
    except TinbergenError:
        return False
    return True


def all_that_lacks(error: Lacking, command: str, options: Collection[str] = ()) -> TinbergenError:
    """In place of an error for one missing declaration, one for all that this command lacks."""
    gaps, given = Gaps(error.model), {option.partition("=")[0] for option in options}
    needs = gaps.of(command) if command in COMMANDS else []
    if command == "rules" and "--rule" in given:
        needs += gaps.of("testbed")  # which also replaces the rule by one in common terms
    if error.need != "rule" or not _has_known_rule(gaps.completed):
        needs.insert(0, error.need)
    needs = [need for need in dict.fromkeys(needs) if given.isdisjoint(_OPTIONS.get(need, ()))]
    fix = [error.fix]
    if len(needs) > 1:
        fix = [f"In all, `{command}` lacks: {', '.join(needs)}.", *gaps.advice(needs)]
    if lines := [f"    {line}" for line in gaps.lines(needs)]:
        fix += ["The equations suggest these lines for the file (or for --declare, without //%):"]
        fix += lines
    return TinbergenError(error.cause, "\n".join(fix), error.place)


@dataclass(frozen=True, repr=False)
class Readiness:
    """What ``check`` found. Printed, it is the same as the command's output.

    Attributes:
        missing: The declarations and blocks that some command needs and the file lacks.
        commands: For each command what it lacks, or the trials that fail. Empty if it is ready.
        proposed: Lines for the model file, which are guesses from its equations.
        advice: What to do about the rest of ``missing``.
        problems: The error of each trial that fails, even with the proposed lines.
        fit: By observable, its mean and standard deviation in the data and in the model.
        log_likelihood: At the starting values.
        terms: By term, in a committee's units, its steady level and its last observed value.
    """

    model: str
    missing: list[str]
    commands: dict[str, list[str]]
    proposed: list[str]
    advice: list[str]
    problems: dict[str, str]
    sample: str | None = None
    fit: pd.DataFrame | None = None
    log_likelihood: float | None = None
    terms: pd.DataFrame | None = None

    def view(self) -> View:
        """The tables and sentences."""
        verdicts = [", ".join(lacks) or "nothing: ready" for lacks in self.commands.values()]
        columns = [Column("command", list(self.commands)), Column("still needs", verdicts)]
        yield Table(self.model, columns)
        if self.fit is not None:
            note = "The model is at its starting values, without any measurement error."
            if self.log_likelihood is not None:
                note += f" The log-likelihood is {self.log_likelihood:.4f}."
            title = f"The data beside the model: {self.sample}"
            yield Table(title, _columns("observable", self.fit), note)
        if self.terms is not None:
            note = "Rates are per cent a year. If these look wrong, so is a term or an observable."
            yield Table("What a committee would read", _columns("term", self.terms), note)
        for trial, message in self.problems.items():
            yield f"To mend ({trial}): {message}\n"
        if self.advice:
            yield "To write yourself:"
            yield from (f"  {line}" for line in self.advice)
            yield ""
        if self.proposed:
            yield "These lines are guesses from the equations. Read them, and paste them at the end"
            yield "of the file. Dynare takes them for comments.\n"
            yield from self.proposed

    def __repr__(self) -> str:
        parts = (x if isinstance(x, str) else f"{x.render('text')}\n" for x in self.view())
        return printable("\n".join(parts))


def _columns(label: str, frame: pd.DataFrame) -> list[Column]:
    values = [Column(str(name).replace("_", " "), column) for name, column in frame.items()]
    return [Column(label, list(frame.index)), *values]


def check(model: Model | str | PathLike, data: Any = None) -> Readiness:
    """Say in one go what a model is ready for, and propose the declarations that it lacks.

    Args:
        model: A model, a catalog name or the path of a .mod file. No file is changed.
        data: ``Observations``, or files as for ``load_data``. By default the model's own.

    Example:
        >>> tb.check("three_equation").missing
        []
    """
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, Model):
        cause = f"expected a model, not {type(model).__name__}"
        raise TinbergenError(cause, "Give a model, its name or its path.")
    if isinstance(data, Observations):
        return assess(model, lambda _: data)
    return assess(model, lambda observed: load_data(observed, data))


def assess(model: Model, load: Callable[[Model | DsgeVar], Observations]) -> Readiness:
    """The work of ``check``, with the data from ``load``."""
    gaps = Gaps(model)
    completed, still = gaps.completed, Gaps(gaps.completed)
    problems: dict[str, str] = {}
    found: dict[str, Any] = {}

    @contextmanager
    def trial(name: str) -> Iterator[None]:
        try:
            yield
        except TinbergenError as error:
            problems[name] = str(error)

    with trial("solution"):
        model.check()
    if not follows_a_rule(model):
        problems["policy rule"] = "the model has none. Add an equation that sets the instrument."
    elif not still.of("rules"):
        with trial("rules"):
            PolicyModel.of(completed)
            candidates(completed, None, None, model.parameters | model.start)
    if not still.of("optimal"):
        with trial("optimal policy"):
            Planner.of(completed)
    if model.observables:
        with trial("data"):
            data = load(model)
            found |= {"sample": scored_span(data), "fit": _fit(for_estimation(model), data)}
    if "fit" in found:
        with trial("likelihood"):
            found["log_likelihood"] = densities_at_start(target_of(model, data)).log_likelihood
        with trial("DSGE-VAR"):
            relaxed = DsgeVar(completed)
            relaxed.target(load(relaxed))
        with suppress(TinbergenError):  # The trial of the likelihood says why there is no solution.
            found["terms"] = _terms(for_estimation(completed), data)

    lacks = {command: gaps.of(command) for command in COMMANDS}
    missing = list(dict.fromkeys(need for needs in lacks.values() for need in needs))
    for command, (_, trials) in COMMANDS.items():
        lacks[command] += [f"mend: {name}" for name in trials if name in problems]
    proposed, advice = list(gaps.lines(missing)), list(gaps.advice(missing))
    if "data" in problems and (units := _units_of_observables(completed)):
        advice.append(f"observe: {_OBSERVE} By the equations, {units}.")
    return Readiness(model.name, missing, lacks, proposed, advice, _merged(problems), **found)


def _merged(problems: dict[str, str]) -> dict[str, str]:
    """One entry for the trials that fail with the same error."""
    trials: dict[str, list[str]] = {}
    for name, message in problems.items():
        trials.setdefault(message, []).append(name)
    return {", ".join(names): message for message, names in trials.items()}


def _fit(model: Model, data: Observations) -> pd.DataFrame:
    scored = data.table.iloc[data.presample :]
    fit = pd.DataFrame({"mean": scored.mean(), "sd": scored.std(), "missing": scored.isna().sum()})
    with suppress(TinbergenError):  # The trial of the likelihood says why there is no solution.
        unfiltered = replace(model.at(model.start), report=ReportSpec())
        solution = solve(unfiltered, horizon=1)
        fit.insert(1, "steady_state", solution["steady_state"].to_series())
        fit.insert(3, "model_sd", solution["variance"].to_series() ** 0.5)
    return fit


def _terms(model: Model, data: Observations) -> pd.DataFrame | None:
    """The terms whose level is known. People know today's rate, so a wrong scale shows here."""
    start = model.at(model.start)
    units = CommonUnits.of(start, data)
    if not units.names:
        return None
    solved = solve_point(start)
    observed = pd.DataFrame(units.observed(solved, data), columns=list(units.names))
    levels = {"steady_state": units.steady(solved), "last_observed": observed.ffill().iloc[-1]}
    known = [name for name in units.names if units.terms[name].has_level]
    return pd.DataFrame(levels).loc[known] if known else None


def _units_of_observables(model: Model) -> str:
    """Which observables are rates in other units, in words."""
    parts = []
    with suppress(TinbergenError):
        for name, term in CommonUnits.of(model).terms.items():
            if term.observable and name != "gap":
                over = "" if term.per_observed == 1 else f", over {term.per_observed:.4g}"
                what = "the rate" if name == "rate" else name
                parts.append(f"{term.observable} is {what} in per cent a year{over}")
    return "; ".join(parts)
