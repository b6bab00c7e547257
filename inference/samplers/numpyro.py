"""A target as a plain NumPyro model, for NumPyro's own samplers and variational inference."""

import math
from collections.abc import Callable

import jax
import numpyro
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from tinbergen.data.observations import Observations
from tinbergen.inference.density import Coordinates
from tinbergen.models.model import Model
from tinbergen.models.priors import Prior
from tinbergen.models.targets import target_of
from tinbergen.models.targets.dsge_var import DsgeVar


def numpyro_model(model: Model | DsgeVar, data: Observations | None = None) -> Callable[[], None]:
    """A NumPyro model with a sample site for each estimated parameter, under its own name.

    The likelihood enters as the factor ``log_likelihood``, which is minus infinity where the model
    has no unique stable solution.

    Args:
        model: A ``Model`` or a ``DsgeVar``.
        data: From ``load_data``. By default the series that the model declares.

    Example:
        >>> import numpyro
        >>> model = tb.load_model("three_equation")
        >>> program = tb.numpyro_model(model, tb.load_data(model))
        >>> fixed = numpyro.handlers.condition(program, model.start)
        >>> sites = numpyro.handlers.trace(fixed).get_trace()
        >>> round(float(sites["log_likelihood"]["fn"].log_factor), 2)
        -249.81
    """
    target = target_of(model, data)

    def program() -> None:
        parameters = {
            name: numpyro.sample(name, _PriorDistribution(prior))
            for name, prior in target.priors.items()
        }
        numpyro.factor("log_likelihood", target.log_likelihood(parameters))  # type: ignore[arg-type]

    return program


def support_of(prior: Prior) -> constraints.Constraint:
    """Without any huge bound that stands for none, which would ruin NumPyro's coordinates."""
    coordinates = Coordinates([prior])
    lower, upper = coordinates.lower.item(), coordinates.upper.item()
    if math.isinf(lower):
        return constraints.real if math.isinf(upper) else constraints.less_than(upper)
    if math.isinf(upper):
        return constraints.greater_than(lower)
    return constraints.interval(lower, upper)


class _PriorDistribution(Distribution):
    pytree_aux_fields = ("prior",)

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        super().__init__()

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return support_of(self.prior)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        return self.prior.log_density(value)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        uniform = jax.random.uniform(key, sample_shape)
        return jax.pure_callback(self.prior.quantile, uniform, uniform, vmap_method="expand_dims")
