"""A target whose posterior and evidence are known in closed form."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from scipy import stats

from tinbergen import Observations, TinbergenError
from tinbergen.models.priors import parse_prior
from tinbergen.models.targets.target import Axes, Target
from tinbergen.numerics.pytrees import pytree

ROWS = 30
DESIGN = np.column_stack([np.ones(ROWS), np.linspace(0.5, 2.0, ROWS)])
TRACES = []


def priors(**texts):
    return immutabledict({name: parse_prior(text) for name, text in texts.items()})


NORMAL_PRIORS = priors(a="normal(0, 2)", b="normal(0, 2)")


@pytree
@dataclass(frozen=True)
class Regression(Target):
    """``y = X (a, b) + unit normal noise``, invalid where ``a + b`` exceeds ``wall``."""

    data: Observations
    design: np.ndarray
    wall: float
    given_priors: immutabledict = field(metadata={"static": True})
    first: np.ndarray

    model = SimpleNamespace(name="toy", parameters={"a": 0.0, "b": 0.0}, priors={}, source=None)
    axes = Axes({"forecast": ("horizon",)}, {"horizon": ("next",)})

    @property
    def priors(self):
        return self.given_priors

    @property
    def start(self):
        return dict(zip("ab", map(float, self.first), strict=True))

    def pointwise(self, parameters):
        mean = self.design @ jnp.array([parameters["a"], parameters["b"]])
        return -((self.data.values[:, 0] - mean) ** 2 + np.log(2 * np.pi)) / 2

    def log_likelihood(self, parameters):
        TRACES.append(1)
        valid = parameters["a"] + parameters["b"] <= self.wall
        return jnp.where(valid, self.pointwise(parameters).sum(), -jnp.inf)

    def check(self, parameters):
        if parameters["a"] + parameters["b"] > self.wall:
            raise TinbergenError("the sum is too large", "Lower it.")

    def conditional_draw(self, key, parameters):
        return {"forecast": parameters["a"] + jax.random.normal(key, (1,))}


def regression(
    seed=0, *, wall=np.inf, priors=NORMAL_PRIORS, design=DESIGN, start=(0.1, 0.1), first="1990Q1"
):
    y = DESIGN @ [0.5, 1.0] + np.random.default_rng(seed).normal(size=ROWS)
    data = Observations.from_array(y[:, None], ("y",), first=first)
    return Regression(data, design, np.float64(wall), priors, np.array(start, float))


def exact(target):
    """Under the normal priors: the posterior without the wall, and the log evidence with it."""
    y, x = target.data.values[:, 0], target.design
    covariance = np.linalg.inv(x.T @ x + np.eye(2) / 4)
    mean = covariance @ x.T @ y
    evidence = stats.multivariate_normal(cov=4 * x @ x.T + np.eye(ROWS)).logpdf(y)
    kept = stats.norm(mean.sum(), np.sqrt(covariance.sum())).logcdf(target.wall)
    return SimpleNamespace(mean=mean, covariance=covariance, log_evidence=evidence + kept)
