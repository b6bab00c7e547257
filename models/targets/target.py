"""A target: anything with priors and a log-likelihood. All inference is written for targets."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxtyping import Array, Float, PRNGKeyArray

from tinbergen.data.observations import Observations
from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.models.priors import Prior


class Axes(NamedTuple):
    """The dimensions of each further unknown of a target, and the labels along each dimension."""

    dims: Mapping[str, tuple[str, ...]]
    coords: Mapping[str, tuple[str, ...]]


class Target(ABC):
    """A density of data given parameters, with priors on those that are estimated.

    A subclass is a pytree whose leaves are the data and the calibration. Pass it to a jitted
    function as an argument, and new values of the same shape reuse the compiled code. Parameters
    left out of a call keep their calibrated values.
    """

    model: Model
    data: Observations

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The estimated parameters, in order, with their priors."""
        return self.model.priors

    @property
    def start(self) -> dict[str, float]:
        """Starting values of the estimated parameters."""
        return self.model.start

    @property
    def missing(self) -> tuple[str, ...]:
        """Those of the estimated parameters that stand for values missing from the data."""
        return ()

    @property
    def settings(self) -> dict[str, Any]:
        """JSON values that, with the model and the data, define this target. ``kind`` names it."""
        return {"kind": "state-space"}

    @abstractmethod
    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        """The log density of the scored quarters; -inf, with a zero gradient, where invalid."""

    def observed_log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        """The same with the ``missing`` values integrated out, whatever is given for them."""
        return self.log_likelihood(parameters)

    @abstractmethod
    def pointwise(self, parameters: Parameters) -> Float[Array, " quarter"]:
        """The log density of each scored quarter given those before it."""

    @abstractmethod
    def check(self, parameters: Mapping[str, float]) -> None:
        """Raise the reason, if these concrete values give the data no density; else return."""

    def widened(self) -> tuple["Target", tuple[float, ...]]:
        """A target with further parameters after these, and the values that make it this one.

        Targets that widen to the same one share its compiled code.
        """
        return self, ()

    def conditional_draw(self, key: PRNGKeyArray, parameters: Parameters) -> dict[str, Array]:
        """An exact posterior draw of the unknowns that the likelihood integrates out, if any."""
        return {}

    @property
    def axes(self) -> Axes:
        """Labels for the arrays of ``conditional_draw``."""
        return Axes({}, {})
