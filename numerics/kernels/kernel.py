"""Kernels: functions of small matrices that choose their own layout under ``vmap``.

XLA works through a batch of small matrices one by one, and JAX 0.10 can deadlock in a batched
LAPACK call. So a kernel is written with the operations of ``lanes``, and a batch reaches it as a
last axis. It is a JAX primitive because ``custom_jvp`` around ``custom_vmap`` loses its rule when a
scan is differentiated twice.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool

Result = TypeVar("Result")
Arrays = tuple[Array, ...]
Rule = Callable[[Arrays, Arrays], tuple[Any, Any]]

FEWEST_LANES = 8
LARGEST_MATRIX = 32

NO_CHANGE: Any = np.zeros((), jax.dtypes.float0)
"""The tangent of a flag."""


class Kernel(Generic[Result]):
    """A function of matrices, each of which may have a last axis of lanes.

    It is never differentiated through: give it a rule with ``defjvp``, as for ``jax.custom_jvp``.
    """

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function = jax.jit(function)
        self.rule: Rule | None = None

    def __call__(self, *matrices: Array) -> Result:
        matrices = tuple(jnp.asarray(matrix, float) for matrix in matrices)
        structure = jax.tree.structure(self.shapes(matrices))
        return jax.tree.unflatten(structure, _call.bind(*matrices, kernel=self))

    def defjvp(self, rule: Rule) -> Rule:
        """Set the map from primals and tangents to the result and its tangent."""
        self.rule = rule
        return rule

    def shapes(self, matrices: Sequence[Any]) -> Any:
        """The shapes of the result for one problem."""
        single = (jax.ShapeDtypeStruct(matrix.shape[-2:], matrix.dtype) for matrix in matrices)
        return self.function.eval_shape(*single)


def in_turn(function: Callable[..., Result]) -> Kernel[Result]:
    """The kernel of a function of single matrices, through whose batches a CPU works one by one.

    It is for what gains nothing from lanes: large problems, and those whose work varies by draw.
    """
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


def _evaluate(*matrices: Array, kernel: Kernel, on_cpu: bool) -> list[Array]:
    """Few or large problems gain nothing from lanes: a CPU takes them in turn, a GPU in a batch."""
    batch = matrices[0].shape[:-2]
    if not batch:
        return jax.tree.leaves(kernel.function(*matrices))
    stacks = [lax.collapse(matrix, 0, len(batch)) for matrix in matrices]
    if len(stacks[0]) >= FEWEST_LANES and all(stack.shape[1] <= LARGEST_MATRIX for stack in stacks):
        result = kernel.function(*(jnp.moveaxis(stack, 0, -1) for stack in stacks))
        result = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), result)
    elif on_cpu:
        result = lax.map(lambda item: kernel.function(*item), stacks)
    else:
        result = jax.vmap(kernel.function)(*stacks)
    return [leaf.reshape(batch + leaf.shape[1:]) for leaf in jax.tree.leaves(result)]


def _abstract(*matrices: ShapedArray, kernel: Kernel) -> list[ShapedArray]:
    batch = matrices[0].shape[:-2]
    leaves = jax.tree.leaves(kernel.shapes(matrices))
    return [ShapedArray(batch + leaf.shape, leaf.dtype) for leaf in leaves]


def _batch(
    matrices: Sequence[Array], axes: Sequence[int | None], *, kernel: Kernel
) -> tuple[list[Array], list[int]]:
    pairs = list(zip(matrices, axes, strict=True))
    size = next(matrix.shape[axis] for matrix, axis in pairs if axis is not None)
    stacks = [
        lax.broadcast(matrix, (size,)) if axis is None else jnp.moveaxis(matrix, axis, 0)
        for matrix, axis in pairs
    ]
    results = _call.bind(*stacks, kernel=kernel)
    return results, [0] * len(results)


def _differentiate(
    primals: Sequence[Array], tangents: Sequence[Any], *, kernel: Kernel
) -> tuple[list[Array], list[Array]]:
    rule = kernel.rule
    if rule is None:
        raise NotImplementedError(f"{kernel.function} has no derivative rule")
    for _ in primals[0].shape[:-2]:
        rule = jax.vmap(rule)
    result, change = rule(tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))
    return jax.tree.leaves(result), jax.tree.leaves(change)


_call = Primitive("kernel")
_call.multiple_results = True
_call.def_impl(partial(_evaluate, on_cpu=True))
_call.def_abstract_eval(_abstract)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _differentiate
mlir.register_lowering(_call, mlir.lower_fun(partial(_evaluate, on_cpu=False)))
mlir.register_lowering(_call, mlir.lower_fun(partial(_evaluate, on_cpu=True)), platform="cpu")


@custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag, or under ``vmap`` whether any is set, so that a rare ``cond`` stays a branch."""
    return flag


@anywhere.def_vmap
def _anywhere_in_batch(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flags)), False
