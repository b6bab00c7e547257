"""A whole model as a function of its rule, with its solution: the standard for its reduced form."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, sparse

from tinbergen.numerics.kernels.stein import MARGIN
from tinbergen.numerics.status import Status
from tinbergen.policy.testbed.loop import Loop
from tinbergen.policy.testbed.stable import Matrix, double, moduli, solve, stable_subspace
from tinbergen.policy.testbed.terms import REGRESSORS, Responses

_SINGULAR = 1e-12
_EXACT = 1e-11
_LARGE = 60  # states and forward variables, from which doubling is much quicker than QZ


class Whole(NamedTuple):
    """``A- y(-1) + A0 y + A+ E y(+1) + D e = 0``, whose coefficients are affine in the rule.

    Attributes:
        equations: ``[A-, A0, A+]`` under the rule that responds to nothing.
        shocks: D. The last shock is the policy shock; the others have variance one.
        rows: The equations that hold the rule: a second one is a foreign or parallel economy's.
        slopes: How each of those changes with each response of the rule, one after the other.
        terms: Where each of the common terms is among the variables, or -1.
    """

    equations: sparse.csr_array
    shocks: sparse.csr_array
    rows: Int[np.ndarray, " equation"]
    slopes: sparse.csr_array
    terms: Int[np.ndarray, " term"]

    @property
    def admits(self) -> Bool[np.ndarray, " regressor"]:
        """The regressors that are in its rule. A response to another would be ignored."""
        return np.diff(self.slopes.indptr).reshape(len(self.rows), -1).any(axis=0)

    @property
    def _slopes(self) -> Float[np.ndarray, "equation regressor column"]:
        return self.slopes.toarray().reshape(len(self.rows), len(REGRESSORS), -1)

    def under(self, rule: Responses) -> Matrix:
        """``[A-, A0, A+]``."""
        equations = self.equations.toarray()
        equations[self.rows] += rule @ self._slopes
        return equations

    def law(self, rule: Responses, *, by_qz: bool = True) -> tuple[Status, Loop | None]:
        """The status, and the solution as a loop with no forward part and no inputs."""
        return self._around(rule, is_open=False, by_qz=by_qz)

    def open(self, base: Responses) -> Loop | None:
        """The loop around this rule, if it has a unique stable solution."""
        return self._around(base, is_open=True, by_qz=False)[1]

    def _around(self, rule: Responses, *, is_open: bool, by_qz: bool) -> tuple[Status, Loop | None]:
        """With ``E y(+1) = X s + f(+1)``, where ``f`` is what ``u`` adds to the forward variables:

        (A0 + A+ X) y = -(A- s(-1) + A+ f(+1) + D e + u)
        """
        equations = self.under(rule)
        scale = np.abs(equations).max(axis=1, keepdims=True)
        if not (np.isfinite(scale).all() and scale.all()):
            return Status.UNDECIDED, None
        lagged, current, led = np.hsplit(equations / scale, 3)
        if by_qz or (forecast := _by_doubling(lagged, current, led)) is None:
            status, forecast = _by_qz(lagged, current, led)
            if status is not Status.OK:
                return status, None

        slopes = self._slopes[: len(self.rows) * is_open]
        on_lagged, on_current, on_led = np.split(slopes, 3, axis=2)
        states = np.flatnonzero(lagged.any(axis=0) | on_lagged.any(axis=(0, 1)))
        forward = np.flatnonzero((led.any(axis=0) | on_led.any(axis=(0, 1))) & is_open)
        inputs = np.eye(len(current))[:, self.rows[: len(slopes)]]
        exogenous = np.hstack([self.shocks.toarray(), inputs]) / scale
        pushes = np.hstack([lagged[:, states], led[:, forward], exogenous])
        try:
            variables = -np.linalg.solve(current + led @ forecast, pushes)
        except np.linalg.LinAlgError:
            return Status.RANK_FAILURE, None

        count, size = len(states), len(states) + len(forward)
        ahead = variables[forward, :count] @ variables[states]
        ahead[:, count:size] += np.eye(len(forward))
        regressors = on_current @ variables + on_led[..., forward] @ ahead
        regressors[..., :count] += on_lagged[..., states]

        # Only the expectation of f matters, and that of next quarter's shocks is zero.
        added = variables[forward]
        added[:, :count] = added[:, size : size + self.shocks.shape[1]] = 0
        motion = np.vstack([variables[states], added])
        outputs = variables[self.terms] * (self.terms >= 0)[:, None]
        return Status.OK, Loop(motion, outputs, regressors, rule, count)


def _by_doubling(lagged: Matrix, current: Matrix, led: Matrix) -> Matrix | None:
    """What ``_by_qz`` gives, if the model is large and doubling proves that solution unique."""
    states, forward = np.flatnonzero(lagged.any(axis=0)), np.flatnonzero(led.any(axis=0))
    if len(states) + len(forward) < _LARGE:
        return None
    solved = -solve(current, np.hstack([lagged[:, states], led[:, forward]]))
    on_lagged, on_led = np.hsplit(solved, [len(states)])
    found = double(on_lagged[states], on_led[states], on_lagged[forward], on_led[forward])
    if found is None or not found.is_only_candidate:
        return None
    forecast = np.zeros_like(current)
    forecast[np.ix_(forward, states)] = found.forecast

    # The current coefficients may be nearly singular, so the proof is in the equations themselves.
    law = -solve(current + led[:, forward] @ forecast[forward], lagged[:, states])
    error = np.abs(law[forward] - found.forecast).max(initial=0.0)
    is_exact = error <= _EXACT * np.abs(found.forecast).max(initial=0.0)
    return forecast if is_exact and (moduli(law[states]) < MARGIN).all() else None


def _by_qz(lagged: Matrix, current: Matrix, led: Matrix) -> tuple[Status, Matrix]:
    """The X of ``E y(+1) = X y``, in the rows of the variables that appear led.

    As in Dynare (Villemot, 2011), the static variables are eliminated first, and a variable that
    is both lagged and led stands twice in the pencil.
    """
    is_state, is_forward = lagged.any(axis=0), led.any(axis=0)
    forecast = np.zeros_like(current)
    ahead = np.hstack([current[:, is_state], led[:, is_forward]])
    now = -np.hstack([lagged[:, is_state], (current * ~is_state)[:, is_forward]])

    static = current[:, ~(is_state | is_forward)]
    if static.size:
        basis, triangle = linalg.qr(static)
        if (np.abs(triangle.diagonal()) <= _SINGULAR * np.abs(static).max(axis=0)).any():
            return Status.UNDECIDED, forecast
        rest = basis[:, static.shape[1] :].T
        ahead, now = rest @ ahead, rest @ now

    twice = np.eye(len(current))[is_state & is_forward]
    as_state, as_forward = twice[:, is_state], twice[:, is_forward]
    ahead = np.vstack([ahead, np.hstack([as_state, 0 * as_forward])])
    now = np.vstack([now, np.hstack([0 * as_state, as_forward])])
    status, solution, _ = stable_subspace(now, ahead, is_state.sum())
    forecast[np.ix_(is_forward, is_state)] = solution
    return status, forecast
