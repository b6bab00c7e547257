"""The DSGE-VAR as a target: ``p(Y | theta, lambda)`` in closed form, and the VAR drawn after."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.parameters import as_arrays, without
from tinbergen.models.priors import Prior
from tinbergen.models.solved import observed_system
from tinbergen.models.targets.dsge_var import conjugate
from tinbergen.models.targets.dsge_var.likelihood import system_log_density
from tinbergen.models.targets.dsge_var.missing import Missing
from tinbergen.models.targets.dsge_var.population import Population, Projection
from tinbergen.models.targets.dsge_var.var import Layout, Var, shifted
from tinbergen.models.targets.dsge_var.weight import (
    LARGEST,
    UniformShare,
    check_lambda,
    smallest_lambda,
)
from tinbergen.models.targets.state_space import check_measurement, require_ok
from tinbergen.models.targets.target import Axes, Target
from tinbergen.numerics.kernels.guard import guarded
from tinbergen.numerics.kernels.lanes import Factor
from tinbergen.numerics.pytrees import pytree
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

DYNARE_LAMBDA = "dsge_prior_weight"
COEFFICIENTS, COVARIANCE = "var_coefficients", "var_covariance"


def lambda_name(model: Model) -> str:
    """What an estimated lambda is called: by Dynare's name if the model has a ``lambda``."""
    return DYNARE_LAMBDA if "lambda" in model.parameter_names else "lambda"


@pytree
@dataclass(frozen=True, eq=False)
class DsgeVarTarget(Target):
    """The density of the scored quarters given the ones before them, which supply the first lags.

    Attributes:
        lambda_: The fixed value, or the starting value if there is a ``lambda_prior``. It is a
            leaf, so that one compilation serves every value, infinity included.
        gaps: The values that the data lack. They are parameters too, which precede lambda.
    """

    model: Model
    data: Observations
    lambda_: Any
    projection: Projection = field(metadata={"static": True})
    lambda_prior: Prior | None = field(metadata={"static": True})
    gaps: Missing = field(metadata={"static": True})

    @property
    def layout(self) -> Layout:
        """The shape of the VAR."""
        return self.projection.layout

    @property
    def quarters(self) -> int:
        """The number of scored quarters: the paper's T."""
        return len(self.data.values) - self.data.presample

    @property
    def smallest_lambda(self) -> float:
        """The bound that lambda must exceed."""
        return smallest_lambda(self.layout, self.quarters)

    @property
    def priors(self) -> Mapping[str, Prior]:
        priors = {name: p for name, p in self.model.priors.items() if name != DYNARE_LAMBDA}
        priors |= self.gaps.priors
        if self.lambda_prior:
            priors[lambda_name(self.model)] = self.lambda_prior
        return priors

    @property
    def start(self) -> dict[str, float]:
        values = self.model.start | self.gaps.start | {lambda_name(self.model): float(self.lambda_)}
        return {name: values[name] for name in self.priors}

    @property
    def missing(self) -> tuple[str, ...]:
        return tuple(self.gaps.priors)

    @property
    def settings(self) -> dict[str, Any]:
        fixed = "inf" if math.isinf(self.lambda_) else float(self.lambda_)
        prior, treatment = self.lambda_prior, self.model.treatment
        return {
            "kind": "dsge-var",
            "lags": self.layout.lags,
            "restricted": self.layout.restricted,
            "lambda": None if prior else fixed,
            "lambda_prior": str(prior) if type(prior) is Prior else None,
            **({"treatment": asdict(treatment)} if treatment.excluded else {}),
        }

    def at_lambda(self, value: float) -> "DsgeVarTarget":
        """The same target with lambda fixed at this value."""
        check_lambda(value, self.layout, self.quarters, Place(self.model.name))
        return replace(self, lambda_=np.float64(value), lambda_prior=None)

    def widened(self) -> tuple[Target, tuple[float, ...]]:
        if self.lambda_prior:
            return self, ()
        estimated = replace(self, lambda_prior=UniformShare.above(self.smallest_lambda))
        return estimated, (min(float(self.lambda_), LARGEST),)

    def own(self, parameters: Parameters) -> Mapping[str, Any]:
        """The model's own parameters among these: all but lambda and the missing values."""
        estimated = [lambda_name(self.model)] if self.lambda_prior else []
        return without(parameters, *estimated, *self.missing)

    def weight(self, parameters: Parameters, xp: ModuleType = jnp) -> Float[Array, ""]:
        """How many observations the prior is worth: lambda T."""
        value = self.lambda_
        if self.lambda_prior:
            value = parameters.get(lambda_name(self.model), value)
        return xp.minimum(value, LARGEST) * self.quarters

    def population(self, parameters: Parameters, effort: Effort = Effort.SURE) -> Population:
        """The model's moments at these parameters."""
        return self.projection.population(self.model, self.own(parameters), effort)

    def values(self, parameters: Parameters) -> Float[Any, "quarter observable"]:
        """The scored quarters after their first lags, completed by these parameters."""
        values: Any = self.data.values[self.data.presample - self.layout.lags :]
        return self.gaps.fill(values, parameters)

    def sample(self, parameters: Parameters, mean: Float[Array, " observable"]) -> conjugate.Sample:
        """Those quarters with the model's mean."""
        return conjugate.Sample(self.values(parameters), mean)

    def updated(
        self, parameters: Parameters, population: Population, share: Float[Array, ""]
    ) -> Factor:
        """The model's moments and the data's, of which each quarter counts for this share."""
        sample = self.sample(parameters, population.mean)
        return conjugate.updated(self.layout, population.rule, population.factor, sample, share)

    def is_valid(self, status: Int[Array, ""], weight: Float[Array, ""]) -> Array:
        """Whether a model of this status gives a proper prior for the VAR."""
        return (status == Status.OK) & (weight > self.smallest_lambda * self.quarters)

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        return _log_likelihood(as_arrays(parameters), self)

    def observed_log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        if not self.missing:
            return self.log_likelihood(parameters)
        return _observed_log_likelihood(dict(as_arrays(parameters)), self)

    def pointwise(self, parameters: Parameters) -> Float[Array, " quarter"]:
        """A missing value counts as if it had been observed."""
        population, weight = self.population(parameters), self.weight(parameters)
        sample = self.sample(parameters, population.mean)
        terms = conjugate.pointwise(self.layout, population.rule, population.factor, sample, weight)
        return jnp.where(self.is_valid(population.status, weight), terms, -jnp.inf)

    def conditional_draw(self, key: PRNGKeyArray, parameters: Parameters) -> dict[str, Array]:
        layout = self.layout
        population, weight = self.population(parameters), self.weight(parameters)
        normal_key, square_key = jax.random.split(key)
        normals = jax.random.normal(normal_key, conjugate.noise_shape(layout))
        squares = chi_squares(square_key, conjugate.noise_freedom(layout, weight, self.quarters))
        noise = conjugate.scale_noise(jnp, layout, normals, squares, weight)
        factor = self.updated(parameters, population, 1 / weight)
        var = conjugate.draw_var(layout, population.rule, factor, noise)
        return named(shifted(layout, var, population.mean))

    @property
    def axes(self) -> Axes:
        names, layout = self.model.observables, self.layout
        lagged = (f"{name}(-{lag})" for lag in range(1, layout.lags + 1) for name in names)
        regressors = (*lagged, "constant")
        return Axes(
            {COEFFICIENTS: ("regressor", "equation"), COVARIANCE: ("equation", "other_equation")},
            {"regressor": regressors, "equation": names, "other_equation": names},
        )

    def check(self, parameters: Mapping[str, float]) -> None:
        place, own = Place(self.model.name), self.own(parameters)
        value = float(self.weight(parameters, np)) / self.quarters
        check_lambda(value, self.layout, self.quarters, place)
        check_measurement(self.model, own)
        population = jax.device_get(jax.jit(DsgeVarTarget.population)(self, dict(own)))
        if population.rule and not np.isfinite(population.rule.current).all():
            raise TinbergenError(
                "at these values the rule is not a function of the observables",
                "Use the unrestricted DSGE-VAR.",
                place,
            )
        require_ok(self.model, population.status)


def named(var: Var) -> dict[str, Array]:
    """A VAR as the arrays that a run stores."""
    return {COEFFICIENTS: var.coefficients, COVARIANCE: var.covariance}


def chi_squares(key: PRNGKeyArray, freedom: Float[Array, " n"]) -> Float[Array, " n"]:
    """Exact chi-square draws by Marsaglia and Tsang (2000), without a loop to compile.

    Each of 16 candidates is accepted with probability above 0.95, so all fail once in 1e21 draws.
    The shape is raised by one, which the last factor undoes, so that any freedom is allowed.
    """
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (16, len(freedom)))
    log_uniform = jnp.log1p(-jax.random.uniform(uniform_key, (17, len(freedom))))
    centre = freedom / 2 + 2 / 3
    step = normal / jnp.sqrt(9 * centre)
    log_ratio = normal**2 / 2 + centre * (3 * (jnp.log1p(step) - step - step**2) - step**3)
    accepted = jnp.argmax(log_uniform[1:] < log_ratio, axis=0)
    chosen = jnp.take_along_axis(step, accepted[None], axis=0)[0]
    return 2 * centre * (1 + chosen) ** 3 * jnp.exp(2 * log_uniform[0] / freedom)


def _raw_log_likelihood(parameters: Parameters, target: DsgeVarTarget) -> Float[Array, ""]:
    projection, own, weight = target.projection, target.own(parameters), target.weight(parameters)
    if projection.unit_roots or target.model.equations.incidence.units is not None:
        mean, rule, _, law, status = projection.observed(target.model, own)
        sample = target.sample(parameters, mean)
        value = conjugate.log_density(target.layout, rule, law, sample, weight)
        value = jnp.where(target.is_valid(status, weight), value, -jnp.inf)
    else:
        seen = observed_system(target.model, own)
        value = system_log_density(projection, seen, target.values(parameters), weight)
    return target.gaps.without_device(value, parameters)


def _integrated(parameters: Parameters, target: DsgeVarTarget) -> Float[Array, ""]:
    return target.gaps.integrate(target.log_likelihood, parameters)


_log_likelihood = jax.jit(guarded(_raw_log_likelihood))
_observed_log_likelihood = jax.jit(guarded(_integrated))
