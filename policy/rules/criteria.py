"""Criteria: one number from a rule's risk in each scenario and model."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from tinbergen.base.errors import TinbergenError, suggest
from tinbergen.inference.compare import compare_evidence
from tinbergen.inference.runs.store import Run
from tinbergen.policy.rules.cases import Design
from tinbergen.policy.rules.common import RuledRun

Name = Literal["expected", "minimax", "regret", "relative_regret"]
Weights = Mapping[str, float] | Sequence[float] | Literal["posterior"]
ByCase = Float[np.ndarray, " case"]


class Criterion(NamedTuple):
    """The weighted mean of the risks or, with no weights, the largest ``(risk - least) / unit``.

    A risk is the expected loss in one case, or its risk-sensitive loss. With ``tau``, the mean
    across cases is risk-sensitive too, so that it is that of the pooled draws.
    """

    weights: ByCase | None = None
    least: ByCase | float = 0.0
    unit: ByCase | float = 1.0
    tau: float = 0.0

    @classmethod
    def of(cls, name: Name, weights: ByCase | None, least: ByCase, tau: float) -> "Criterion":
        """``least`` is the risk of each case's own best rule."""
        if name == "relative_regret" and not (least > 1e-9 * least.max()).all():
            fix = "Choose the criterion 'regret', or a loss that no rule brings to zero."
            raise TinbergenError("a least loss is zero, so regret is no fraction of it", fix)
        return cls(
            weights,
            least if name.endswith("regret") else 0.0,
            least if name == "relative_regret" else 1.0,
            tau,
        )

    def __call__(self, risks: Float[np.ndarray, "... case"]) -> Float[np.ndarray, "..."]:
        if self.weights is None:
            with np.errstate(invalid="ignore"):
                return ((risks - self.least) / self.unit).max(axis=-1)
        weights, risks = self.weights[self.weights > 0], risks[..., self.weights > 0]
        if self.tau == 0:
            return risks @ weights
        return logsumexp(self.tau * risks, axis=-1, b=weights) / self.tau

    def level(self, risks: ByCase) -> float:
        """The size of the losses in the criterion's units, by which to judge a change in it."""
        return float(np.mean(np.abs(risks / self.unit))) or 1.0

    def smooth(self, risks: ByCase, temperature: float, emphasis: ByCase) -> tuple[float, ByCase]:
        """The criterion with its kinks rounded off, and its derivatives by the risks.

        A maximum becomes ``T log sum(emphasis exp(term / T))``. If ``emphasis`` is then set to each
        term's share in that sum, the minimum nears the true one faster than T falls: this is the
        exponential method of multipliers.
        """
        if self.weights is not None:
            with np.errstate(divide="ignore"):
                return float(self(risks)), softmax(self.tau * risks + np.log(self.weights))
        terms = (risks - self.least) / self.unit / temperature + np.log(emphasis)
        return temperature * float(logsumexp(terms)), softmax(terms) / self.unit


ALONE = Criterion(np.ones(1))
"""The criterion of a single case."""


def choose(
    problem: Design, name: str | None, weights: Weights | None
) -> tuple[Name, ByCase | None]:
    """The criterion that is asked for or suits the problem, with the weight of each case."""
    suite, several = problem.suite, len(problem.suite.members) > 1
    if name is None:
        unweighted = "relative_regret" if several else "regret"
        name = "expected" if weights is not None or len(problem.cases) == 1 else unweighted
    names: tuple[Name, ...] = get_args(Name)
    chosen = next((known for known in names if known == name.replace("-", "_")), None)
    if chosen is None:
        raise TinbergenError(f"unknown criterion '{name}'", suggest(name, names))
    if chosen != "relative_regret" and not suite.shares_units:
        raise TinbergenError(
            f"the models' losses are in different units, so '{chosen}' would compare unlike things",
            "Choose the criterion 'relative_regret', or give one loss in common terms.",
        )
    if chosen != "expected" and weights is not None:
        fix = "Leave them out, or choose the criterion 'expected'."
        raise TinbergenError(f"the criterion '{chosen}' has no use for weights", fix)
    if len(problem.cases) == 1:
        return "expected", np.ones(1)
    if chosen != "expected":
        return chosen, None
    if weights is None or isinstance(weights, str):
        return chosen, _posterior_odds(problem, weights or "posterior")
    return chosen, _stated(problem, weights)


def _posterior_odds(problem: Design, word: str) -> ByCase:
    advice = "Give weights of your own, or choose a criterion that needs none, such as 'regret'."
    if word != "posterior":
        raise TinbergenError(f"cannot use the weights '{word}'", "Give numbers, or 'posterior'.")
    if len(problem.cases) > len(problem.suite.members):
        raise TinbergenError("the data cannot weigh scenarios, which all fit them alike", advice)
    runs = {}
    for name, member in problem.suite.members.items():
        run = member.run if isinstance(member, RuledRun) else member
        if not isinstance(run, Run):
            raise TinbergenError(f"'{name}' is not one run, so it has no posterior odds", advice)
        runs[name] = run
    try:
        return compare_evidence(runs)["probability"].to_numpy()
    except TinbergenError as error:
        cause = f"the models have no posterior odds: {error.cause}"
        raise TinbergenError(cause, f"{error.fix} {advice}") from None


def _stated(problem: Design, weights: Mapping[str, float] | Sequence[float]) -> ByCase:
    """Weights on the cases or on the models, each of which shares its own among its scenarios."""
    cases, models = [c.name for c in problem.cases], [c.model for c in problem.cases]
    for labels in (cases, models):
        distinct = list(dict.fromkeys(labels))
        by_name = isinstance(weights, Mapping)
        if set(weights) == set(distinct) if by_name else len(weights) == len(distinct):
            named = (
                weights
                if isinstance(weights, Mapping)
                else dict(zip(distinct, weights, strict=True))
            )
            values = np.array([named[label] / labels.count(label) for label in labels], float)
            if not ((values >= 0).all() and 0 < values.sum() < np.inf):
                fix = "Give finite numbers, none negative and not all zero."
                raise TinbergenError("these are not weights", fix)
            return values / values.sum()
    fix = f"Give one to each of: {'; '.join(cases)}."
    raise TinbergenError("the weights do not match the models and scenarios", fix)
