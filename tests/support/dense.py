"""Dynare's likelihoods as one dense normal vector, with SciPy's decompositions and no filter."""

import jax
import numpy as np
from scipy import linalg

from support.oracles import ordered_qz


class Dense:
    """All variables of all quarters as ``mean + on_causes @ z + on_diffuse @ b``.

    z is standard normal, and b is diffuse. Nothing is read from ``model.filter``: the arguments
    say it again.

    Args:
        start: "stationary", "wide" or "diffuse".
        covariances: Of the shocks, in each quarter. The first is the ordinary one.
        initial: The mean of the states before the first quarter, as deviations.
        trend: Of the observables.
        spells: The expected durations at a bound, its level, and the rule's row and the rate's
            column. The caller leaves out the rate's observations there.
    """

    def __init__(self, model, values, y, start, covariances, initial, trend, spells=None):
        steady, system = jax.device_get(model.equations.linearise(model.complete(values)))
        _, loading, direct = ordered_qz(system)
        states, observed = system.incidence.states, model.positions(model.observables)
        a, b = loading[states], direct[states]
        quarters, shocks, size = len(covariances), direct.shape[1], len(steady)

        def is_unit(real, imaginary):
            return abs(complex(real, imaginary)) > 1 - 1e-6

        _, vectors, count = linalg.schur(a, sort=is_unit)
        unit, rest = vectors[:, :count], vectors[:, count:]
        noise = rest.T @ b @ covariances[0] @ b.T @ rest
        before = rest @ _root(linalg.solve_discrete_lyapunov(rest.T @ a @ rest, noise))
        if start == "diffuse":
            moves = np.abs(loading[np.r_[observed, states]]).max(axis=0) >= 1e-10
            unit = unit @ np.linalg.inv(np.linalg.qr((a @ unit)[moves], mode="r"))
        else:
            unit = unit[:, :0]

        # The columns are the mean, b, the first states, the wide start and the shocks.
        widths = [1, unit.shape[1], before.shape[1], size, quarters * shocks]
        one, diffuse, first, wide, own = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
        own = own.reshape(quarters, shocks, -1)
        innovations = np.array([_root(q) @ e for q, e in zip(covariances, own, strict=True)])
        previous = initial[:, None] * one + unit @ diffuse + before @ first
        laws = [(loading, direct, np.zeros(size))] * quarters
        if spells is not None:
            durations, bound, row, rate = spells
            pegged = _pegged_laws(system, laws[0], row, rate, bound - steady[rate], max(durations))
            laws = [pegged[duration] for duration in durations]

        def step(quarter, previous):
            on_states, on_shocks, constant = laws[quarter]
            return on_states @ previous + on_shocks @ innovations[quarter] + constant[:, None] * one

        variables = [step(0, previous)]
        if start == "wide":
            is_wide = np.isin(np.arange(size), np.r_[observed, states])
            variables = [loading @ initial[:, None] * one + np.sqrt(10) * is_wide[:, None] * wide]
        for quarter in range(1, quarters):
            variables.append(step(quarter, variables[-1][states]))

        self.steady, self.variables, self.innovations = steady, np.array(variables), innovations
        self._observed, self._diffuse = self.variables[:, observed], unit.shape[1]
        self._y = y - steady[observed] - trend
        errors = [model.complete(values).get(f"stderr {name}", 0) for name in model.observables]
        self._errors = np.broadcast_to(np.square(errors), y.shape)

    def _split(self, rows):
        return rows[..., 0], rows[..., 1 : 1 + self._diffuse], rows[..., 1 + self._diffuse :]

    def _regression(self, quarters):
        """``y = X b + u`` for the values seen in the first quarters, whitened by a QR of u."""
        seen = ~np.isnan(self._y[:quarters])
        mean, x, causes = self._split(self._observed[: len(seen)][seen])
        errors = np.diag(np.sqrt(self._errors[:quarters][seen]))
        q, r = np.linalg.qr(np.hstack([causes, errors]).T)
        y, x = (np.linalg.solve(r.T, part) for part in (self._y[:quarters][seen] - mean, x))
        roots, axes = np.linalg.eigh(x.T @ x)
        kept = roots > 1e-9
        spread = axes[:, kept] / roots[kept] @ axes[:, kept].T
        determinants = np.log(roots[kept]).sum() + np.log(np.diag(r) ** 2).sum()
        return y, x, q[: causes.shape[1]], determinants, spread

    def log_density(self, quarters=None):
        y, x, _, determinants, spread = self._regression(quarters)
        quadratic = y @ y - y @ x @ spread @ x.T @ y
        return -(len(y) * np.log(2 * np.pi) + determinants + quadratic) / 2

    def given(self, rows, quarters=None):
        """The mean and the variance of ``rows`` of ``variables`` or ``innovations``."""
        y, x, causes_with_y, _, spread = self._regression(quarters)
        mean, on_diffuse, on_causes = self._split(rows)
        gain = on_causes @ causes_with_y
        left = on_diffuse - gain @ x
        expected = mean + gain @ y + left @ (spread @ x.T @ y)
        variance = (on_causes**2).sum(-1) - (gain**2).sum(-1) + (left @ spread * left).sum(-1)
        return expected, variance


def _pegged_laws(system, ordinary, row, rate, level, longest):
    """The law for each duration, going back from the exit with ``rate = level`` for the rule."""
    lagged, current, led, shock = (np.array(matrix) for matrix in system.matrices)
    for matrix in (lagged, current, led, shock):
        matrix[row] = 0
    current[row, rate] = 1
    states, laws = system.incidence.states, [ordinary]
    for _ in range(longest):
        loading, _, constant = laws[-1]
        today = current + led @ loading @ np.eye(len(current))[states]
        known = level * np.eye(len(current))[row] - led @ constant
        laws.append([np.linalg.solve(today, x) for x in (-lagged[:, states], -shock, known)])
    return laws


def _root(covariance):
    roots, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(roots, 0))
