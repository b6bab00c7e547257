"""From losses to a verdict: the cap, the average over draws, regret, and criteria across cases.

Draws lie along the last axis, chain after chain. A draw with no unique stable solution is NaN.
A rule's *risk* in one case (a scenario of a model) is its expected loss or, with a risk sensitivity
``tau``, its risk-sensitive loss. Rules are ranked by risk, and regret is always in risk.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from tinbergen.base.errors import Place, TinbergenError

Losses: TypeAlias = Float[np.ndarray, "... draw"]
ByCase: TypeAlias = Float[np.ndarray, " case"]
CriterionName = Literal["expected", "minimax", "regret", "relative_regret"]
RelativeCriterionName = Literal["mean", "worst", "mean_log"]

CAP_MULTIPLE = 20.0
"""An undeclared cap is this many times the baseline's median loss, as 50 is to the 2005 paper's."""


def check_risk(cap: float | None, tau: float | None) -> None:
    """Raise unless these are a possible cap and a possible risk sensitivity."""
    if cap is not None and not cap > 0:
        raise TinbergenError(f"the cap is {cap}", "Give a positive cap, or inf.")
    if tau is not None and not math.isfinite(tau):
        raise TinbergenError(f"tau is {tau}", "Give a finite number; 0 is risk neutral.")


def usual_cap(baseline: Float[np.ndarray, " draw"]) -> float:
    """A cap in the units of the baseline rule's losses; NaN if it fails at every draw."""
    valid = baseline[np.isfinite(baseline)]
    return float(f"{CAP_MULTIPLE * np.median(valid):.2g}") if len(valid) else math.nan


def default_cap(baseline: Float[np.ndarray, " draw"], place: Place) -> float:
    """The ``usual_cap``, or an error if there is none."""
    cap = usual_cap(baseline)
    if not cap > 0:
        raise TinbergenError(
            "the baseline rule has no positive loss at any draw, so no cap follows from it",
            "Choose a baseline with a unique stable solution or, where one is taken, give a cap.",
            place,
        )
    return cap


def capped(losses: Losses, cap: float) -> Losses:
    """``min(cap, loss)``, and the cap where a draw fails."""
    return np.fmin(losses, cap)


def risk(losses: Losses, cap: float, tau: float | None = None) -> Float[np.ndarray, "..."]:
    """``E min(cap, loss)`` or, with ``tau``, its risk-sensitive counterpart."""
    losses = capped(losses, cap)
    return risk_sensitive(losses, tau)[0] if tau else losses.mean(axis=-1)


def risk_sensitive(losses: Losses, tau: float) -> tuple[Float[np.ndarray, "..."], Losses]:
    """``log(E exp(tau L)) / tau``, and each draw's probability distorted by ``exp(tau L)``.

    These are equations 34 and 35 of Del Negro and Schorfheide (2005); tau = 0 gives the mean.
    The distorted probabilities are also the derivatives of the first result by the losses.
    """
    count = losses.shape[-1]
    if tau == 0:
        return losses.mean(axis=-1), np.full(losses.shape, 1 / count)
    # Measured from the loss with the largest exponent, nothing overflows, and expm1 and log1p keep
    # the digits of a small tau.
    extreme = np.max if tau > 0 else np.min
    pivot = extreme(losses, axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        excess = np.expm1(tau * np.where(losses == pivot, 0.0, losses - pivot))
    mean_excess = excess.mean(axis=-1, keepdims=True)
    value = pivot + np.log1p(mean_excess) / tau
    return value[..., 0], (1 + excess) / (1 + mean_excess) / count


def monte_carlo_error(values: Losses) -> Float[np.ndarray, "..."]:
    """The standard error of the mean by batch means, which allows for autocorrelation."""
    count = values.shape[-1]
    if count < 2:
        return np.zeros(values.shape[:-1])
    length = math.isqrt(count) if count >= 100 else 1
    batches = values[..., : count // length * length].reshape(*values.shape[:-1], -1, length)
    with np.errstate(invalid="ignore"):
        return batches.mean(axis=-1).std(axis=-1, ddof=1) * math.sqrt(length / count)


def regret(risks: Float[np.ndarray, "... rule"], *, relative: bool = False) -> np.ndarray:
    """Each rule's risk above the least; if ``relative``, as a fraction of the least.

    A rule that has the least risk has no regret, even if that risk is zero or infinite.
    """
    least = risks.min(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = (risks - least) / least if relative else risks - least
    return np.where(risks == least, 0.0, excess)


def influence(losses: Losses, tau: float | None = None) -> Losses:
    """What each draw's capped loss adds to the risk, to first order and but for a constant."""
    return risk_sensitive(losses, tau)[1] * losses.shape[-1] / tau if tau else losses


def regret_error(losses: Float[np.ndarray, "rule draw"], tau: float | None = None) -> np.ndarray:
    """The Monte Carlo error of each rule's regret."""
    terms, best = influence(losses, tau), np.argmin(risk_sensitive(losses, tau or 0.0)[0])
    with np.errstate(invalid="ignore"):
        return monte_carlo_error(terms - terms[best])


class Criterion(NamedTuple):
    """The weighted mean of ``(risk - least) / unit`` or, with no weights, its largest value.

    With ``tau`` the mean across cases is risk-sensitive too: it is that of the pooled draws.
    ``in_logs``, it is the mean of ``log(risk / unit)``, which one outlying case cannot decide.
    """

    weights: ByCase | None = None
    least: ByCase | float = 0.0
    unit: ByCase | float = 1.0
    tau: float = 0.0
    in_logs: bool = False

    @classmethod
    def relative(cls, name: RelativeCriterionName, weights: ByCase, least: ByCase) -> "Criterion":
        """For cases in unlike units, where only ``risk / least`` can be compared."""
        shares = None if name == "worst" else weights / weights.sum()
        return cls(shares, least, least, in_logs=name == "mean_log")

    @classmethod
    def of(
        cls, name: CriterionName, weights: ByCase | None, least: ByCase, tau: float
    ) -> "Criterion":
        """``least`` is the risk of each case's own best rule."""
        if name in ("expected", "minimax"):
            return cls(weights, tau=tau)
        if name == "regret":
            return cls(None, least, tau=tau)
        if not (least > 1e-9 * least.max()).all():
            fix = "Choose the criterion 'regret', or a loss that no rule brings to zero."
            raise TinbergenError("a least loss is zero, so regret is no fraction of it", fix)
        return cls(None, least, least, tau)

    @property
    def is_maximum(self) -> bool:
        """Whether it takes the worst case, and so has a kink wherever two cases are equal."""
        return self.weights is None

    def __call__(self, risks: Float[np.ndarray, "... case"]) -> Float[np.ndarray, "..."]:
        terms = self.terms(risks)
        if self.weights is None:
            return terms.max(axis=-1)
        counted = self.weights > 0  # a case with no weight may have an infinite risk
        weights, terms = self.weights[counted], terms[..., counted]
        if self.tau == 0:
            return terms @ weights
        return logsumexp(self.tau * terms, axis=-1, b=weights) / self.tau

    def terms(self, risks: Float[np.ndarray, "... case"]) -> Float[np.ndarray, "... case"]:
        """What it takes the mean or the largest of."""
        with np.errstate(invalid="ignore"):
            return np.log(risks / self.unit) if self.in_logs else (risks - self.least) / self.unit

    def pieces(self, risks: ByCase) -> tuple[np.ndarray, Float[np.ndarray, "piece case"]]:
        """Smooth functions whose largest is the criterion, and their derivatives by the risks."""
        slopes = 1 / risks if self.in_logs else np.ones(len(risks)) / self.unit
        if self.weights is None:
            return self.terms(risks), np.diag(slopes)
        shares = self.weights
        if self.tau:
            with np.errstate(divide="ignore"):
                shares = softmax(self.tau * risks + np.log(self.weights))
        return self(risks)[None], (shares * slopes)[None]

    def magnitude(self, risks: ByCase) -> float:
        """The mean risk in the criterion's units, against which to judge a change in it."""
        return float(np.mean(np.abs(risks / self.unit))) or 1.0


ONE_CASE = Criterion(np.ones(1))
"""The criterion that is the risk in a single case."""
