"""The sizes and correlations of shocks and measurement errors, which are named parameters."""

from collections.abc import Container, Sequence
from itertools import combinations

import jax.numpy as jnp
from jaxtyping import Array, Float

from tinbergen.models.equations import Parameters

_ROUNDING = 1e-12


def stderr_name(name: str) -> str:
    """The parameter that holds the standard deviation of a shock or a measurement error."""
    return f"stderr {name}"


def correlation_name(first: str, second: str) -> str:
    """The parameter that holds a correlation; the names come in their order of declaration."""
    return f"corr {first}, {second}"


def with_stderr(names: Sequence[str], parameters: Container[str]) -> tuple[str, ...]:
    """Those of ``names`` that have a standard deviation."""
    return tuple(name for name in names if stderr_name(name) in parameters)


def scale_columns(
    matrix: Float[Array, "row name"], names: Sequence[str], parameters: Parameters
) -> Float[Array, "row name"]:
    """``matrix @ L``, where ``L L'`` is the covariance of ``names`` and ``L`` is lower triangular.

    The result is NaN if the correlations are impossible.
    """
    if not names:
        return matrix
    matrix = matrix * jnp.stack([jnp.asarray(parameters[stderr_name(n)], float) for n in names])
    pairs = {
        (i, j): parameters[key]
        for (i, first), (j, second) in combinations(enumerate(names), 2)
        for key in (correlation_name(first, second), correlation_name(second, first))
        if key in parameters
    }
    if not pairs:
        return matrix
    linked = sorted({position for pair in pairs for position in pair})
    correlation = jnp.array(
        [[pairs.get((min(i, j), max(i, j)), float(i == j)) for j in linked] for i in linked]
    )
    columns = jnp.array(linked)
    return matrix.at[:, columns].set(matrix[:, columns] @ _semidefinite_root(correlation))


def _semidefinite_root(correlation: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Cholesky's factor, allowing for a correlation of exactly one."""
    rest, columns = correlation, []
    for j in range(len(correlation)):
        positive = rest[j, j] > _ROUNDING
        column = jnp.where(positive, rest[:, j] / jnp.sqrt(jnp.where(positive, rest[j, j], 1)), 0)
        rest = rest - jnp.outer(column, column)
        columns.append(column)
    return jnp.where(jnp.abs(rest).max() <= _ROUNDING, jnp.stack(columns, axis=1), jnp.nan)
