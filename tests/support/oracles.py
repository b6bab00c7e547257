"""Slow, plain algorithms that share no code with the numerical core, to test it against."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, stats

from tinbergen.numerics.status import Status


class Ordered(NamedTuple):
    status: Status
    loading: np.ndarray | None = None
    direct: np.ndarray | None = None


def ordered_qz(system):
    """Klein's method on the pencil in (s(-1), x), with roots up to 1 + 1e-6 counted as stable."""
    lagged, current, led, shock = map(np.asarray, jax.tree.leaves(system))
    states = system.incidence.states
    count, size = len(states), len(current)
    now = np.block(
        [[np.zeros((count, count)), np.eye(size)[states]], [-lagged[:, states], -current]]
    )
    ahead = linalg.block_diag(np.eye(count), led)

    def is_stable(top, bottom):
        return np.abs(top) < (1 + 1e-6) * np.abs(bottom)

    _, _, top, bottom, _, z = linalg.ordqz(now, ahead, sort=is_stable, output="complex")
    if np.any(np.maximum(np.abs(top), np.abs(bottom)) < 1e-10):
        return Ordered(Status.UNDECIDED)
    stable = is_stable(top, bottom).sum()
    if stable != count:
        return Ordered(Status.INDETERMINATE if stable > count else Status.EXPLOSIVE)
    if count and linalg.svdvals(z[:count, :count])[-1] < 1e-9:
        return Ordered(Status.RANK_FAILURE)
    loading = np.real(z[count:, :count] @ np.linalg.inv(z[:count, :count]))
    direct = -np.linalg.solve(current + led @ loading @ np.eye(size)[states], shock)
    return Ordered(Status.OK, loading, direct)


class JointGaussian:
    """Everything as a linear function of one normal vector: the first states and all shocks."""

    def __init__(self, law, y):
        a, b, c, d = map(np.asarray, law)
        (size, shocks), quarters = b.shape, len(y)
        self.y = y
        start = linalg.solve_discrete_lyapunov(a, b @ b.T)
        self.prior = linalg.block_diag(start, np.eye(quarters * shocks))
        basis = np.eye(len(self.prior))
        self.shocks = basis[size:].reshape(quarters, shocks, -1)
        states = [basis[:size]]
        for shock in self.shocks:
            states.append(a @ states[-1] + b @ shock)
        self.states = np.array(states)  # the quarter before the first comes first
        self.observables = c @ self.states[:-1] + d @ self.shocks

    def _seen(self, quarters):
        seen = ~np.isnan(self.y[:quarters])
        return self.observables[:quarters][seen], self.y[:quarters][seen]

    def log_density(self, quarters):
        rows, values = self._seen(quarters)
        if not len(values):
            return 0.0
        return stats.multivariate_normal(cov=rows @ self.prior @ rows.T).logpdf(values)

    def given(self, quarters):
        """The mean and the covariance of the vector, given the first quarters."""
        rows, values = self._seen(quarters)
        gain = np.linalg.solve(rows @ self.prior @ rows.T, rows @ self.prior).T
        return gain @ values, self.prior - gain @ rows @ self.prior


def long_double_likelihood(law, y, presample=0):
    """A Kalman filter in extended precision, taking the observables one at a time."""
    a, b, c, d = (np.asarray(matrix, np.longdouble) for matrix in law)
    covariance, power = b @ b.T, a
    for _ in range(30):
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    loading, noise = np.vstack([c, a]), np.vstack([d, b]) @ np.vstack([d, b]).T
    mean, total, count = np.zeros(len(a), np.longdouble), np.longdouble(0), len(c)
    for quarter, row in enumerate(np.asarray(y)):
        mean, covariance = loading @ mean, loading @ covariance @ loading.T + noise
        for at in np.flatnonzero(~np.isnan(row)):
            error, column = row[at] - mean[at], covariance[at]
            if quarter >= presample:
                total -= (np.log(2 * np.pi * column[at]) + error**2 / column[at]) / 2
            mean = mean + column * error / column[at]
            covariance = covariance - np.outer(column, column) / column[at]
        mean, covariance = mean[count:], covariance[count:, count:]
        covariance = (covariance + covariance.T) / 2
    return float(total)


def plain_likelihood(law, y, presample=0):
    """The textbook Kalman filter as a scan, for autodiff to differentiate."""
    a, b, c, d = law

    def double(carry, _):
        covariance, power = carry
        return (covariance + power @ covariance @ power.T, power @ power), None

    def step(carry, row):
        mean, covariance = carry
        seen = ~jnp.isnan(row)
        c_seen, d_seen = c * seen[:, None], d * seen[:, None]
        error = jnp.where(seen, row, 0.0) - c_seen @ mean
        forecast = c_seen @ covariance @ c_seen.T + d_seen @ d_seen.T + jnp.diag(1.0 - seen)
        factor = jnp.linalg.cholesky(forecast)
        cross = a @ covariance @ c_seen.T + b @ d_seen.T
        solved = jax.scipy.linalg.cho_solve((factor, True), jnp.column_stack([error, cross.T]))
        term = seen.sum() * np.log(2 * np.pi) + error @ solved[:, 0]
        covariance = a @ covariance @ a.T + b @ b.T - cross @ solved[:, 1:]
        carry = a @ mean + cross @ solved[:, 0], (covariance + covariance.T) / 2
        return carry, -term / 2 - jnp.log(jnp.diag(factor)).sum()

    start = jax.lax.scan(double, (b @ b.T, a), length=24)[0][0]
    return jax.lax.scan(step, (jnp.zeros(len(a)), start), y)[1][presample:].sum()


def relative_error(actual, expected):
    """The largest error in a pytree, over the largest expected entry or one if that is more."""
    actual, expected = (
        np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])
        for tree in (actual, expected)
    )
    return np.abs(actual - expected).max(initial=0) / np.abs(expected).max(initial=1)
