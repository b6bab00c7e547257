"""How far each draw is from failing: the log of the root that decides, with its gradient.

This runs on the host, and only where failing draws are in the search's way. It starts from the
equations, since where a draw fails the solver may have found nothing to differentiate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Complex
from scipy.linalg import eigvals

from tinbergen.models.equations import Parameters
from tinbergen.models.model import Model
from tinbergen.numerics.kernels.stein import MARGIN
from tinbergen.numerics.solver.roots import host_pencil

_FARTHEST = 1e3  # a root beyond this, or nearer zero than its inverse, is nowhere near deciding


class WithGradient(NamedTuple):
    """An array, and its derivatives by the rule's coefficients along one more axis at the end."""

    value: np.ndarray
    gradient: np.ndarray

    def take(self, draws: np.ndarray) -> "WithGradient":
        """These draws, which lie along the first axis."""
        return WithGradient(self.value[draws], self.gradient[draws])


class Margins(NamedTuple):
    """Each is positive where the draw fails for that reason."""

    explosive: WithGradient
    indeterminate: WithGradient


def model_margins(equations: WithGradient, states: np.ndarray) -> Margins:
    """With n states, the n-th smallest root must be stable and the next one explosive.

    That is the condition of Blanchard and Kahn (1980). ``equations`` holds the lagged, current and
    led coefficients of each draw.
    """
    deciding = np.full((2, len(equations.value)), np.nan, complex)
    for draw, (lagged, current, led) in enumerate(equations.value):
        pencil = host_pencil(lagged, current, led, states)
        if pencil is not None:
            roots = np.append(eigvals(*pencil), 0)  # the zero is the n-th smallest if n is 0
            ascending = roots[np.argsort(np.abs(roots))]
            deciding[:, draw] = ascending[len(states) : len(states) + 2]
    last_stable, first_explosive = (_log_modulus(equations, roots) for roots in deciding)
    return Margins(_margin(last_stable, 1), _margin(first_explosive, -1))


def draw_margins(model: Model, parameters: Parameters, rule: Parameters) -> WithGradient:
    """Both margins of a model at one draw, with their gradients in the rule's coefficients."""
    equations = WithGradient(*(np.asarray(x)[None] for x in _equations(model, parameters, rule)))
    margins = model_margins(equations, model.equations.incidence.states)
    return WithGradient(*map(np.concatenate, zip(*margins, strict=True)))


@jax.jit
def _equations(model: Model, parameters: Parameters, rule: Parameters) -> tuple[Array, Array]:
    """The lagged, current and led coefficients, stacked, and their derivatives."""
    coefficients, as_rule = ravel_pytree(rule)

    def stacked(coefficients: Array) -> tuple[Array, Array]:
        system = model.linearise({**parameters, **as_rule(coefficients)}).system
        matrices = jnp.stack([system.lagged, system.current, system.led])
        return matrices, matrices

    gradient, matrices = jax.jacfwd(stacked, has_aux=True)(coefficients)
    return matrices, jnp.where(jnp.isfinite(gradient), gradient, 0.0)


def _margin(log_modulus: WithGradient, sign: int) -> WithGradient:
    """How far a root lies outside (``sign`` 1) or inside (-1) the solver's boundary."""
    beyond = sign * (log_modulus.value - np.log(MARGIN))
    return WithGradient(np.nan_to_num(beyond, nan=-np.log(_FARTHEST)), sign * log_modulus.gradient)


def _log_modulus(polynomial: WithGradient, roots: Complex[np.ndarray, " draw"]) -> WithGradient:
    """``log |z|`` for a root z of ``Q(z) = sum Q_j z^j`` at each draw; NaN if it is far off.

    With ``Q v = 0`` and ``w' Q = 0``, ``log z`` moves by ``-w' dQ v / (z w' dQ/dz v)``. One step of
    inverse iteration finds v and w, even where other roots are repeated.
    """
    _, terms, size, _, coefficients = polynomial.gradient.shape
    value, gradient = np.full(len(roots), np.nan), np.zeros((len(roots), coefficients))
    guess, degrees = np.random.default_rng(0).normal(size=size), np.arange(terms)
    in_range = (np.abs(roots) > 1 / _FARTHEST) & (np.abs(roots) < _FARTHEST)
    for draw in np.flatnonzero(in_range):
        value[draw] = np.log(np.abs(roots[draw]))
        powers = (roots[draw] * (1 + 1e-10)) ** degrees  # beside the root, Q can be inverted
        q = np.tensordot(powers, polynomial.value[draw], 1)
        try:
            v, w = np.linalg.solve(q, guess), np.linalg.solve(q.T, guess)
        except np.linalg.LinAlgError:  # a defective root, which has no derivative
            continue
        with np.errstate(all="ignore"):
            by_coefficient = w @ (v @ np.tensordot(powers, polynomial.gradient[draw], 1))
            by_log_root = w @ np.tensordot(degrees * powers, polynomial.value[draw], 1) @ v
            derivative = -(by_coefficient / by_log_root).real
        gradient[draw] = np.nan_to_num(derivative, posinf=0, neginf=0)
    return WithGradient(value, gradient)
