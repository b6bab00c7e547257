"""Kernels that gain nothing from lanes: large ones, and those whose work varies with the draw."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from tinbergen.numerics.kernels.kernel import Kernel

Result = TypeVar("Result")


def in_turn(function: Callable[..., Result]) -> Kernel[Result]:
    """The kernel of a function of single matrices. A CPU works through a batch one by one."""
    single = jax.jit(function)

    def each_lane(*matrices: Array) -> Result:
        if matrices[0].ndim == 2:
            return single(*matrices)
        result = lax.platform_dependent(
            *(jnp.moveaxis(matrix, -1, 0) for matrix in matrices),
            cpu=lambda *stacks: lax.map(lambda item: single(*item), stacks),
            default=jax.vmap(single),
        )
        return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), result)

    return Kernel(each_lane)
