"""Scalar functions that bring their own gradient, and log densities that are safe everywhere."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

Value = Float[Array, ""]


def with_gradient(
    value: Callable[..., Value], value_and_gradient: Callable[..., tuple[Value, Any]]
) -> Callable[..., Value]:
    """``value``, differentiated in either mode by a gradient with one entry for each argument."""
    function = jax.custom_jvp(value)

    @function.defjvp
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Value, Value]:
        result, gradient = value_and_gradient(*primals)
        return result, _inner(jax.tree.leaves(gradient), jax.tree.leaves(tangents))

    return function


def guarded(raw: Callable[..., Value]) -> Callable[..., Value]:
    """``raw`` where it is finite, and elsewhere -inf with derivatives of zero.

    The arguments are pytrees of arrays. Pass whatever is differentiated as an argument, not in a
    closure; only the leaves that are being differentiated cost a gradient.
    """

    def flat(structure: Any, *leaves: Any) -> Value:
        value = raw(*jax.tree.unflatten(structure, leaves))
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def rule(structure: Any, leaves: Any, tangents: Any) -> tuple[Value, Value]:
        moving = [at for at, tangent in enumerate(tangents) if type(tangent) is not SymbolicZero]
        differentiate = jax.value_and_grad(flat, argnums=[1 + at for at in moving])
        value, gradient = differentiate(structure, *leaves)
        gradient = [jnp.where(jnp.isfinite(value), entry, 0.0) for entry in gradient]
        return value, _inner(gradient, [tangents[at] for at in moving])

    function = jax.custom_jvp(flat, nondiff_argnums=(0,))
    function.defjvp(rule, symbolic_zeros=True)

    def safe(*arguments: Any) -> Value:
        leaves, structure = jax.tree.flatten(arguments)
        return function(structure, *leaves)

    return safe


def _inner(gradient: list[Array], tangents: list[Array]) -> Value:
    terms = (jnp.sum(entry * tangent) for entry, tangent in zip(gradient, tangents, strict=True))
    return sum(terms, jnp.zeros(()))
