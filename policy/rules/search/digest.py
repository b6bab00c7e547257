"""A few draws that stand for thousands, so that a search can try many rules.

Rules differ most in the few draws that are about to fail, which an evenly thinned sample misses
or overweighs. So the draws are sorted into strata by their losses under the rules that have met
them all. An unusual draw makes a stratum of its own, and hundreds of ordinary ones share one.
This is stratified sampling with one draw from each stratum (Cochran, 1977, "Sampling Techniques",
chapter 5A).
"""

import heapq
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from tinbergen.policy.rules.rules import Rows, Vector
from tinbergen.policy.rules.search.ledger import Ledger
from tinbergen.policy.rules.search.margins import WithGradient

_UNSEEN = 1e-4  # a variance in every stratum, for what no rule has shown yet


class Digest(Ledger):
    """A ledger in which each draw has the loss of the one that represents its stratum."""

    def __init__(self, whole: Ledger, stride: int, rule: Vector, count: int) -> None:
        """So many of the draws of this stride, for comparing rules with this one."""
        probes = np.vstack([rule, whole.tried(stride)])
        losses = np.fmin(whole.losses(probes, stride), whole.case.search_cap)
        traits = np.vstack([losses[0], losses[1:] - losses[0]])
        chosen, self._strata = np.unique(representatives(traits, count), return_inverse=True)
        draws = whole.case.training.take(stride * chosen)
        super().__init__(whole.design, replace(whole.case, training=draws))
        self._whole, self._shares = whole, np.bincount(self._strata) / len(self._strata)

    def stride_for(self, count: float) -> int:
        """No stratum can be left out."""
        return 1

    def losses(self, rules: Rows, stride: int) -> Float[np.ndarray, "rule draw"]:
        """At all the draws that are represented, whatever the stride."""
        return super().losses(rules, 1)[:, self._strata]

    def risks(self, rules: Rows, stride: int, cap: float) -> Float[np.ndarray, " rule"]:
        """See ``Ledger``. A plain mean needs only each stratum's share."""
        if self.design.tau:
            return super().risks(rules, stride, cap)
        return np.fmin(super().losses(rules, 1), cap) @ self._shares

    def margins(self, rule: Vector) -> WithGradient:
        """See ``Ledger``."""
        return self._whole.margins(rule)


def representatives(
    traits: Float[np.ndarray, "trait draw"], count: int
) -> Int[np.ndarray, " draw"]:
    """For each draw, the one that stands for it, among at most so many.

    A stratum of n draws adds n^2 times their variance to that of a total. The one that adds most
    is split, at the mean of the trait that varies most within it.
    """
    spread = traits.std(axis=1, keepdims=True)
    traits = traits / np.where(spread > 0, spread, 1.0)

    def stratum(draws: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        variances = traits[:, draws].var(axis=1) + _UNSEEN
        error = len(draws) ** 2 * variances.sum() if len(draws) > 1 else 0.0
        return -error, int(draws[0]), int(variances.argmax()), draws

    strata = [stratum(np.arange(traits.shape[1]))]
    while len(strata) < min(count, traits.shape[1]):
        *_, trait, draws = heapq.heappop(strata)
        is_low = traits[trait, draws] <= traits[trait, draws].mean()
        if is_low.all() or not is_low.any():
            is_low = np.arange(len(draws)) % 2 == 0
        heapq.heappush(strata, stratum(draws[is_low]))
        heapq.heappush(strata, stratum(draws[~is_low]))

    chosen = np.empty(traits.shape[1], int)
    for *_, draws in strata:
        chosen[draws] = draws[len(draws) // 2]
    return chosen
