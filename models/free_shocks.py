"""Shocks that are free to be anything, after Del Negro and Schorfheide (2009), Cúrdia and Reis.

In the equations, each innovation but the policy shock's gives way to its standard deviation times
an element of f, which follows a VAR that agents know and that policy does not change:

    f = t (B_1 f(-1) + ... + B_p f(-p)) + M e

Here e holds the innovations in standard deviations, and M is ``I + t C / 2`` with its rows scaled
to unit length. The entries of each B, and those of the symmetric C off its diagonal, are standard
normal beforehand. So the tightness t is the prior standard deviation of a coefficient and, nearly,
of a correlation. At zero the model is the one that was written.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import combinations, count, product, takewhile
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict
from jaxtyping import Float

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.models.discretion import reopened, under_discretion
from tinbergen.models.equations import Dated, Equations, Linearisation, Parameters
from tinbergen.models.model import Model, stderr_name
from tinbergen.models.needs import require
from tinbergen.models.parameters import stacked
from tinbergen.models.priors import parse_prior
from tinbergen.numerics.solver.system import Incidence, LinearSystem

TIGHTNESS = "free tightness"
_TIGHTNESS_PRIOR = "gamma(0.15, 0.1)"
_MOST_LAGS = 8


@dataclass(frozen=True)
class ShockVar:
    """Which shocks are free, and the lags of their VAR."""

    shocks: tuple[str, ...]
    lags: int

    @classmethod
    def among(cls, parameters: Collection[str], shocks: Collection[str]) -> "ShockVar | None":
        """That of a model with these parameters and shocks, if it has one."""
        free = tuple(shock for shock in shocks if _coefficient(shock, shock, 1) in parameters)
        if not free:
            return None
        own_lags = (_coefficient(free[0], free[0], lag) for lag in count(1))
        return cls(free, len(list(takewhile(parameters.__contains__, own_lags))))

    @classmethod
    def of(cls, model: Model) -> "ShockVar | None":
        """That of this model, if its shocks are free."""
        return cls.among(model.parameter_names, model.shocks)

    @property
    def variables(self) -> list[str]:
        """Those that hold f, and then each of its lags but the last."""
        dates = ["", *(f"[-{lag}]" for lag in range(1, self.lags))]
        return [f"free {shock}{date}" for date in dates for shock in self.shocks]

    @property
    def parameters(self) -> list[str]:
        """The tightness, the entries of ``[B_1, ..., B_p]`` by row, and those of C."""
        cells = product(self.shocks, range(1, self.lags + 1), self.shocks)
        coefficients = (_coefficient(shock, on, lag) for shock, lag, on in cells)
        pairs = (f"free {one} with {other}" for one, other in combinations(self.shocks, 2))
        return [TIGHTNESS, *coefficients, *pairs]

    def matrices(
        self, vector: Float[Any, " parameter"], xp: ModuleType = jnp
    ) -> tuple[Float[Any, "state state"], Float[Any, "shock shock"]]:
        """The VAR's companion matrix and M, from the values of its ``parameters``."""
        size, states = len(self.shocks), len(self.variables)
        scaled = vector[0] * vector[1:]
        coefficients, pairs = scaled[: size * states], scaled[size * states :]
        companion = xp.vstack([coefficients.reshape(size, states), np.eye(states - size, states)])

        position = np.zeros((size, size), int)
        position[np.triu_indices(size, 1)] = 1 + np.arange(len(pairs))
        mixing = xp.append(1.0, pairs / 2)[position + position.T]
        return companion, mixing / xp.sqrt(xp.sum(mixing**2, axis=1, keepdims=True))


def freed(model: Model, lags: Any) -> Model:
    """The model with free shocks. Those that have no variance stay as they are."""
    place, policy_shock = Place(model.name), require(model, "policy_shock")
    if lags not in range(1, _MOST_LAGS + 1):
        fix = f"Give a whole number from 1 to {_MOST_LAGS}."
        raise TinbergenError(f"free shocks cannot have {lags!r} lags", fix, place)
    if present := ShockVar.of(model):
        if present.lags == lags:
            return model
        cause = f"the shocks are free already, with {present.lags} lag(s)"
        raise TinbergenError(cause, "Start from the model as it was written.", place)

    def varies(shock: str) -> bool:
        return stderr_name(shock) in model.priors or model.parameters[stderr_name(shock)] != 0

    var = ShockVar(tuple(s for s in model.shocks if s != policy_shock and varies(s)), int(lags))
    if not var.shocks:
        cause = "no shock but the policy shock has a variance, so none can be freed"
        raise TinbergenError(cause, "Give another shock a standard deviation.", place)

    priors = dict.fromkeys(var.parameters, parse_prior("normal(0, 1)"))
    priors[TIGHTNESS] = parse_prior(_TIGHTNESS_PRIOR)
    values = [prior.mean for prior in priors.values()]
    widened = replace(
        model,
        equations=_with_var(reopened(model).equations, var),
        parameter_names=(*model.parameter_names, *priors),
        values=np.append(model.values, values),
        priors=immutabledict({**model.priors, **priors}),
        start_values=np.append(model.start_values, values),
    )
    return under_discretion(widened)


def frees(one: Model, other: Model) -> bool:
    """Whether the first model's equations are the second's with free shocks."""
    var = ShockVar.of(one)
    return var is not None and reopened(one).equations.key == (reopened(other).equations.key, var)


def _coefficient(shock: str, on: str, lag: int) -> str:
    return f"free {shock} on {on}(-{lag})"


def _with_var(old: Equations, var: ShockVar) -> Equations:
    """The VAR's variables and equations follow the others."""
    size, added = len(var.shocks), len(var.variables)
    is_free = np.isin(old.shocks, var.shocks)
    chosen, first = np.eye(len(old.shocks))[is_free], np.eye(size, added)

    def joined(
        xp: ModuleType, before: Any, on_f: Any, companion: Any, innovations: Any
    ) -> list[Any]:
        """The four matrices of a system, or the masks of an incidence."""
        right, below = np.zeros((len(on_f), added)), np.zeros((added, len(old.variables)))
        return [
            xp.block([[before.lagged, right], [below, companion]]),
            xp.block([[before.current, on_f @ first], [below, -np.eye(added)]]),
            xp.pad(before.led, (0, added)),
            xp.vstack([before.shock * ~is_free, first.T @ innovations @ chosen]),
        ]

    before = old.incidence
    everywhere = var.matrices(np.ones(len(var.parameters)), np)
    masks = [mask != 0 for mask in joined(np, before, before.shock[:, is_free], *everywhere)]
    units = None if before.units is None else np.append(before.units, np.ones(added))
    incidence = Incidence(masks[0], masks[1], masks[2], masks[3], units)

    def linearise(parameters: Parameters) -> Linearisation:
        steady_state, system = old.linearise(parameters)
        sizes = stacked(parameters, [stderr_name(shock) for shock in var.shocks])
        companion, mixing = var.matrices(stacked(parameters, var.parameters))
        per_size = 1 / jnp.where(sizes == 0, 1.0, sizes)
        lagged, current, led, shock = joined(
            jnp, system, system.shock[:, is_free] * sizes, companion, mixing * per_size
        )
        widened = LinearSystem(lagged, current, led, shock, incidence)
        return Linearisation(jnp.pad(steady_state, (0, added)), widened)

    held = [Dated(name, -lag) for lag in range(1, var.lags) for name in var.variables[:size]]
    return replace(
        old,
        variables=(*old.variables, *var.variables),
        names=(*old.names, *(f"the law of {name}" for name in var.variables)),
        incidence=incidence,
        key=(old.key, var),
        linearise=linearise,
        on_host=None,
        helpers=immutabledict(
            {**old.helpers, **dict(zip(var.variables[size:], held, strict=True))}
        ),
    )
