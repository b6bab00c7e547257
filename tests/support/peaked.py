"""Posteriors with several peaks, whose shares, means and evidence are known exactly."""

from dataclasses import dataclass
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp as traced_logsumexp
from scipy import stats
from scipy.special import logsumexp, softmax

from support.toy import priors
from tinbergen import Observations
from tinbergen.models.targets.target import Target
from tinbergen.numerics.pytrees import pytree

NAMES, PRIOR_SD = "abcdef", 2.0
CENTRES = np.array([[1.0, 1, 0, -1, 0, 2], [-2, 1, 1, 2, 0, 0], [0, -2.5, -1, 0, 2, -1]])
WIDTHS = np.array([[0.4, 0.3, 0.5, 0.3, 0.4, 0.2], [0.2] * 6, [0.1, 0.6, 0.2, 0.1, 0.3, 0.2]])


@pytree
@dataclass(frozen=True)
class Peaks(Target):
    """The likelihood is a mixture of three normals in six parameters; the data are its weights."""

    data: Observations

    model = SimpleNamespace(
        name="peaks", parameters=dict.fromkeys(NAMES, 0.0), priors={}, source=None
    )
    priors = priors(**dict.fromkeys(NAMES, f"normal(0, {PRIOR_SD})"))
    start = dict.fromkeys(NAMES, 0.1)

    def log_likelihood(self, parameters):
        z = (jnp.array([parameters[name] for name in NAMES]) - CENTRES) / WIDTHS
        terms = -(z**2 + np.log(2 * np.pi * WIDTHS**2)).sum(axis=1) / 2
        return traced_logsumexp(terms + jnp.log(self.data.values[:, 0]))

    def pointwise(self, parameters):
        return jnp.full(3, self.log_likelihood(parameters) / 3)

    def check(self, parameters):
        pass


def peaks(weights=(0.6, 0.3, 0.2)):
    return Peaks(Observations.from_array(np.array(weights)[:, None], ("w",)))


def exact_peaks(target):
    """A normal prior times a normal is a normal."""
    spread = np.hypot(WIDTHS, PRIOR_SD)
    masses = np.log(target.data.values[:, 0]) + stats.norm(0, spread).logpdf(CENTRES).sum(axis=1)
    shares, means = softmax(masses), CENTRES * (PRIOR_SD / spread) ** 2
    return SimpleNamespace(shares=shares, mean=shares @ means, log_evidence=logsumexp(masses))


def moving_averages(count):
    """Independent moving averages. In each, (theta, s) and (1/theta, theta s) fit equally well."""
    each = "".join
    numbers = range(count)
    return f"""
        var {each(f"y{i} w{i} " for i in numbers)}; varexo {each(f"e{i} " for i in numbers)};
        parameters {each(f"theta{i} s{i} " for i in numbers)};
        {each(f"theta{i} = 0.5; s{i} = 1;" for i in numbers)}
        model(linear);
        {each(f"w{i} = s{i}*e{i}; y{i} = w{i} + theta{i}*w{i}(-1);" for i in numbers)}
        end;
        shocks; {each(f"var e{i}; stderr 1;" for i in numbers)} end;
        varobs {each(f"y{i} " for i in numbers)};
        estimated_params;
        {each(f"theta{i}, uniform_pdf, , , 0, 8; s{i}, gamma_pdf, 0.8, 0.5;" for i in numbers)}
        end;"""


def moving_average_series(theta, rows, seed):
    noise = np.random.default_rng(seed).normal(size=rows + 1)
    return noise[1:] + theta * noise[:-1]


def exact_moving_average(y):
    """By the midpoint rule. The covariance is tridiagonal, and sines diagonalise it."""
    theta, s = np.meshgrid((np.arange(800) + 0.5) / 100, (np.arange(500) + 0.5) / 250)
    angles = np.pi * np.arange(1, len(y) + 1) / (len(y) + 1)
    rotated = np.sqrt(2 / (len(y) + 1)) * np.sin(np.outer(angles, np.arange(1, len(y) + 1))) @ y
    eigenvalues = 1 + theta[0, :, None] ** 2 + 2 * theta[0, :, None] * np.cos(angles)
    squares, log_determinant = (rotated**2 / eigenvalues).sum(1), np.log(eigenvalues).sum(1)
    kernel = -(len(y) * np.log(2 * np.pi * s**2) + log_determinant + squares / s**2) / 2
    kernel += stats.gamma(2.56, scale=0.3125).logpdf(s) - np.log(8)
    weights = softmax(kernel)
    return SimpleNamespace(
        mean=np.array([np.sum(weights * theta), np.sum(weights * s)]),
        above_one=weights[theta > 1].sum(),
        log_evidence=logsumexp(kernel) - np.log(100 * 250),
    )
