"""The loss at every draw with its gradient in the rule, and how far each draw is from failing.

A rule has few coefficients, so derivatives are taken forward. Those of one result then cannot be
spoilt by another that is not finite, and the derivatives of whole matrices cost nothing more.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tinbergen.models.equations import Parameters
from tinbergen.numerics import linalg
from tinbergen.numerics.solver import solve
from tinbergen.numerics.status import Status
from tinbergen.policy.scenario import Draw, Scenario
from tinbergen.policy.surface import measure

Rule = tuple[dict[str, int], Float[np.ndarray, " coefficient"]]
"""The position of each coefficient, and their values."""

_NO_ROOT = -50.0


class Sloped(NamedTuple):
    """A value and its derivatives by the rule's coefficients, which lie along the last axis."""

    value: Any
    gradient: Any


class Slopes(NamedTuple):
    """One draw, or many along a first axis. The loss and variances are zero unless it is OK."""

    loss: Sloped
    variance: Sloped
    transition: Sloped
    status: Any


def slopes(shared: tuple[Scenario, Rule], draw: Draw) -> Slopes:
    """The loss before any cap, the variances in it, and the transition of the states."""
    scenario, rule = shared

    def at(values: Parameters) -> tuple[tuple[Array, ...], Array]:
        solution = scenario.law(draw, values)
        result = measure(scenario, draw, values, solution)
        return (result.loss, result.variance, solution.law.transition), result.status

    (loss, variance, transition), status = _differentiated(at, *rule)
    masked = jax.tree.map(lambda x: jnp.where(status == Status.OK, x, 0.0), (loss, variance))
    return Slopes(*masked, transition, status)


def feedback(shared: tuple[Scenario, Rule], draw: Draw) -> Sloped:
    """The matrix by which expectations of the forward variables move those variables now.

    Its roots are the inverses of those that the solution leaves out. The solution is unique while
    they are inside the unit circle, and somewhat beyond that the solver still finds it.
    """
    scenario, rule = shared

    def at(values: Parameters) -> tuple[tuple[Array], None]:
        system = scenario.model.linearise({**draw.parameters, **values}).system
        states, forward = system.incidence.states, system.incidence.forward
        present = system.current.at[:, states].add(system.led @ solve(system).law.loading)
        return (linalg.solve(present, system.led[:, forward])[forward],), None

    return _differentiated(at, *rule)[0][0]


def _differentiated(
    function: Callable[[Parameters], Any], positions: Mapping[str, int], values: Any
) -> tuple[list[Sloped], Any]:
    def both(vector: Array) -> Any:
        results, other = function({name: vector[at] for name, at in positions.items()})
        return results, (results, other)

    gradients, (results, other) = jax.jacfwd(both, has_aux=True)(values)
    finite = (jnp.where(jnp.isfinite(gradient), gradient, 0.0) for gradient in gradients)
    return [Sloped(*pair) for pair in zip(results, finite, strict=True)], other


def log_radius(matrices: Sloped) -> Sloped:
    """The log of each matrix's largest root in modulus, on the host.

    With right and left eigenvectors v and w, a root moves by ``w' dA v / w' v``. One step of
    inverse iteration finds them, even where the other roots are repeated. A matrix that has no
    root to speak of, or is not finite, gets a very low value and no gradient.
    """
    count, size, _, coefficients = matrices.gradient.shape
    value, gradient = np.full(count, _NO_ROOT), np.zeros((count, coefficients))
    rows = np.flatnonzero(np.isfinite(matrices.value).all(axis=(1, 2)))
    if not size or not len(rows):
        return Sloped(value, gradient)
    roots = np.linalg.eigvals(matrices.value[rows])
    root = roots[np.arange(len(rows)), np.abs(roots).argmax(axis=1)]
    rows, root = rows[np.abs(root) > 1e-3], root[np.abs(root) > 1e-3]
    shifted = matrices.value[rows] - (1 + 1e-9) * root[:, None, None] * np.eye(size)
    guess = np.random.default_rng(0).normal(size=(size, 1))
    try:
        right, left = (np.linalg.solve(m, guess)[..., 0] for m in (shifted, shifted.mT))
    except np.linalg.LinAlgError:  # a defective root, which has no derivative
        right = left = np.full((len(rows), size), np.nan)
    with np.errstate(all="ignore"):
        change = np.einsum("di,dijc,dj->dc", left, matrices.gradient[rows], right)
        relative = (change / (root * (left * right).sum(axis=1))[:, None]).real
    value[rows], gradient[rows] = np.log(np.abs(root)), np.where(np.isfinite(relative), relative, 0)
    return Sloped(value, gradient)
