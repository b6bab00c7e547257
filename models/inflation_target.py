"""An inflation target: the steady state at which policy aims, in place of the model's own.

Without its rule a model has a line of steady states, one for each rate of inflation. The shift s
from its own to the target's solves

    (lagged + current + led) s = 0        w's = target - steady inflation,

where w is the inflation term. The nominal rate rises with inflation, and real variables move as far
as the model's long-run Phillips curve says. A loss is measured from s. Since s satisfies every
equation, ``x - s`` then follows the very law that optimal policy gives to x without a target.
"""

from dataclasses import dataclass, field
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, warn
from tinbergen.base.expression import unparse
from tinbergen.data.observations import Observations
from tinbergen.models.common_units import CommonUnits, Term
from tinbergen.models.discretion import reopened
from tinbergen.models.edit import rule_equations
from tinbergen.models.equations import Linearisation, Parameters
from tinbergen.models.forms import QuadraticForm, value_of
from tinbergen.models.identities import with_all_values
from tinbergen.models.model import Model
from tinbergen.numerics.kernels.linalg import solve
from tinbergen.numerics.pytrees import pytree

_ROUNDING = 1e-10


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class InflationTarget:
    """A model's declared target, made ready for ``shift``. It is a pytree.

    Attributes:
        rate: In per cent a year.
        equations: Those that tie down a steady state: neither the rule nor a random walk's.
        unknowns: The variables that they tie down. The level of a random walk does not move.
    """

    model: Model
    rate: float
    inflation: Term
    equations: tuple[int, ...] = field(metadata={"static": True})
    unknowns: tuple[int, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, model: Model, data: Observations | None = None) -> "InflationTarget | None":
        """None if the model declares no target. A run's model needs no data: it has their means."""
        if (rate := model.policy.inflation_target) is None:
            return None
        model = reopened(model)
        inflation = CommonUnits.of(model, data).require("inflation").terms["inflation"]

        start = with_all_values(model)
        matrix = np.asarray(_long_run(inflation, start.parameters, start.linearise_on_host(), np))
        private = np.setdiff1d(np.arange(len(matrix) - 1), rule_equations(model))
        equations = private[_independent(matrix[private])]
        pinned = matrix[[*equations, -1]]
        incidence = model.equations.incidence
        is_differenced = incidence.lagged & ~incidence.led.any(axis=1, keepdims=True)
        may_walk = (is_differenced & (np.abs(matrix[:-1]) < _ROUNDING))[private].any(axis=0)
        unknowns = _independent(pinned.T, last=may_walk)
        if len(unknowns) < len(pinned):
            raise TinbergenError(
                f"the model has no steady state with {rate:g}% inflation",
                "Write it in inflation and relative prices, with no price level or other nominal "
                "level; or leave out the inflation target.",
                Place(model.name),
            )
        return cls(
            model=model,
            rate=float(rate),
            inflation=inflation,
            equations=tuple(equations.tolist()),
            unknowns=tuple(unknowns.tolist()),
        )

    def shift(self, parameters: Parameters | None = None) -> Float[Array, " variable"]:
        """The target's steady state less the model's own; it can be traced."""
        values = self.model.complete(parameters)
        linear, unknowns = self.model.linearise(values), np.array(self.unknowns)
        matrix = _long_run(self.inflation, values, linear, jnp)[np.array([*self.equations, -1])]
        per_point = solve(matrix[:, unknowns], jnp.eye(len(matrix))[-1])
        distance = self.rate - self.inflation.steady(values, linear.steady_state)
        return jnp.zeros(matrix.shape[1]).at[unknowns].set(distance * per_point)


def warn_of_constants(model: Model, loss: QuadraticForm) -> None:
    """A loss is measured from the steady state, so name each constant that would have it otherwise.

    One that only takes the steady state off a variable, as in ``(pi - pi_bar)^2``, changes nothing.
    """
    ignored = [f"the constant {unparse(loss.constant)}"] if loss.has_constant else []
    if with_constants := [target for target in loss.targets if target.has_constant]:
        model = reopened(with_all_values(model))
        levels = dict(zip(model.equations.variables, model.linearise_on_host()[0], strict=True))
        for target in with_constants:
            parts = [value_of(w, model.parameters, np) * levels[d.name] for d, w in target.terms]
            constant = value_of(target.constant, model.parameters, np)
            if not np.isclose(sum(parts), -constant, rtol=1e-6, atol=_ROUNDING):
                ignored.append(f"the constant in '{target.text}'")
    if ignored:
        warn(
            f"the loss is measured from the steady state, so {' and '.join(ignored)} has no "
            "effect. To aim inflation elsewhere, give --inflation-target, or declare it as in "
            "'inflation_target = 2'.",
            Place(model.name),
        )


def _long_run(inflation: Term, values: Parameters, linear: Linearisation, xp: ModuleType) -> Array:
    """Each equation with its leads and lags taken as current, and then the inflation term."""
    units, system = np.eye(len(inflation.variables)), linear.system
    term = sum(
        value_of(weight, values, xp) * units[inflation.variables.index(name)]
        for (name, _), weight in inflation.form.terms
    )
    return xp.vstack([system.lagged + system.current + system.led, term])


def _independent(rows: np.ndarray, last: np.ndarray | bool = False) -> np.ndarray:
    """The positions of as many rows as are linearly independent, by QR with pivoting.

    Those that the mask ``last`` marks are taken only if they are needed.
    """
    from scipy.linalg import qr

    sizes = np.abs(rows).max(axis=1, keepdims=True)
    scaled = np.divide(rows, sizes, out=np.zeros_like(rows), where=sizes > _ROUNDING)
    triangle, order = qr(scaled.T * np.where(last, 1e-3, 1.0), mode="r", pivoting=True)
    return np.sort(order[: np.sum(np.abs(np.diagonal(triangle)) > _ROUNDING)])
