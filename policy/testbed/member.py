"""A model of a test bed: whole, reduced, and checked, the one against the other."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from tinbergen.policy.testbed.loop import Equilibrium, Loop
from tinbergen.policy.testbed.reduce import reduce
from tinbergen.policy.testbed.terms import AVERAGE, REGRESSORS, TERMS, Responses, rule_of
from tinbergen.policy.testbed.whole import Whole

SMETS_WOUTERS = rule_of(
    "rate = 0.8103*rate(-1) + 0.1897*(2.0443*inflation + 4*0.0882*gap) + 4*0.2247*(gap - gap(-1))"
)
"""Their estimate for the US (2007), which is determinate in nearly every published model."""

_BASES = (
    SMETS_WOUTERS,
    rule_of(f"rate = 1.5*{AVERAGE} + 0.5*gap"),
    rule_of("rate = 1.2*rate(-1) + inflation"),
    rule_of("rate = 0.5*inflation"),  # where fiscal policy pins down prices
)
_CUTS = (1e-6, 1e-8, 1e-10)
_AGREEMENT = 1e-6
_NEGLIGIBLE = 1e-8  # of the largest variance, or of the largest squared response
_HORIZON = 20


class Point(NamedTuple):
    """A model at one value of its parameters. Without a ``reduced`` form it is solved whole."""

    whole: Whole
    reduced: Loop | None


class Member(NamedTuple):
    """One model, at its calibration or at each draw from its posterior.

    Attributes:
        family: Shared by the variants of one model.
        no_variances: Why its variances cannot be used, if so. Its responses still can.
        remarks: What else a reader of its results should know.
    """

    name: str
    family: str
    economy: str
    source: str
    points: tuple[Point, ...]
    no_variances: str = ""
    remarks: tuple[str, ...] = ()

    @property
    def admits(self) -> Bool[np.ndarray, " regressor"]:
        """The regressors that are in its rule."""
        return self.points[0].whole.admits

    @property
    def terms(self) -> set[str]:
        """The common terms that it defines."""
        positions = self.points[0].whole.terms
        return {term for term, position in zip(TERMS, positions, strict=True) if position >= 0}


class Probe(NamedTuple):
    """A whole model's equilibrium under a rule that is far from the base and uses every term."""

    rule: Responses
    equilibrium: Equilibrium

    def distance(self, other: Equilibrium | None) -> float:
        """The largest relative error in the variances and the responses."""
        if other is None:
            return np.inf
        own = self.equilibrium
        paths, other_paths = own.responses(_HORIZON), other.responses(_HORIZON)
        in_paths = _relative((other_paths - paths) ** 2, (paths**2).max(axis=1, keepdims=True))
        variances, other_variances = own.covariance.diagonal(), other.covariance.diagonal()
        # Output matters to rules through its changes, which the other terms then show.
        trends_differ = (np.isnan(variances) != np.isnan(other_variances))[:-1].any()
        in_variances = _relative(np.abs(other_variances - variances), variances)
        return np.inf if trends_differ else max(np.sqrt(in_paths), in_variances)

    @property
    def trending(self) -> list[str]:
        """The terms that have a unit root."""
        variances = self.equilibrium.covariance.diagonal()
        return [term for term, value in zip(TERMS, variances, strict=True) if np.isnan(value)]


def equilibrium_of(whole: Whole, rule: Responses) -> Equilibrium | None:
    """Of the common terms in the whole model, if the rule leaves a unique stable one."""
    _, law = whole.law(rule, by_qz=False)
    return law and Equilibrium.of(law.close(rule), np.zeros((0, law.states)))


def probe(whole: Whole, base: Responses) -> Probe | None:
    """The first such rule, on the way to the base, that has a unique stable solution."""
    shifts = np.array([dated.shift for dated in REGRESSORS])
    scatter = 0.01 * np.sin(np.arange(1, len(REGRESSORS) + 1) ** 2) / (1 + np.abs(shifts))
    on_output = np.array([dated.name == "output" for dated in REGRESSORS]) & whole.admits
    if on_output.any():
        scatter[on_output] -= scatter[on_output].mean()  # its level may have a trend
    far = rule_of(f"rate = 0.6*rate(-1) + 0.9*{AVERAGE} + 0.1*gap") + scatter
    for share in (1.0, 0.3, 0.03):
        rule = (base + share * (far - base)) * whole.admits
        if (found := equilibrium_of(whole, rule)) is not None:
            return Probe(rule, found)
    return None


def open_loop(whole: Whole) -> Loop | None:
    """Around the first of some well-known rules under which the model has a solution."""
    return next(filter(None, (whole.open(base * whole.admits) for base in _BASES)), None)


def checked_reduction(loop: Loop, standard: Probe) -> Loop | None:
    """The smallest reduced form that agrees with the whole model, if any does."""

    def agrees(candidate: Loop) -> bool:
        found = candidate.close(standard.rule).solve().equilibrium
        return standard.distance(found) < _AGREEMENT

    return _first(agrees, (reduce(loop, cut) for cut in _CUTS))


def point_of(whole: Whole) -> Point:
    """The model with its reduced form."""
    loop = open_loop(whole)
    standard = loop and probe(whole, loop.base)
    return Point(whole, checked_reduction(loop, standard) if loop and standard else None)


def _first(condition: Callable[[Loop], bool], loops: Iterable[Loop]) -> Loop | None:
    try:
        return next(filter(condition, loops), None)
    except np.linalg.LinAlgError:  # roots too close to split
        return None


def _relative(errors: np.ndarray, sizes: Float[np.ndarray, "..."]) -> float:
    """What has no size of its own is measured against the largest. NaN is passed over."""
    floor = _NEGLIGIBLE * np.nanmax(sizes, initial=0.0) or 1.0
    return float(np.nanmax(errors / np.fmax(sizes, floor), initial=0.0))
