"""Kernels: functions of small matrices that choose their own code and layout.

On a CPU, a kernel that has a ``Native`` form is one call of the C++ library. Its JAX function is
then the twin: the code for GPUs, the fallback, and the reference in tests.

XLA works through a batch of small matrices one by one, and JAX 0.10 can deadlock in a batched
LAPACK call. So the basic twins are written with the operations of ``lanes``, and a batch reaches
them as a last axis. A kernel is a JAX primitive because ``custom_jvp`` around ``custom_vmap`` loses
its rule when a scan is differentiated twice.
"""

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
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
from jaxtyping import Array, ArrayLike, Bool

from tinbergen.numerics.kernels.guard import Value, guarded, with_gradient
from tinbergen.numerics.native.calls import Native, Shape, library_for_host, library_in_use, real

Result = TypeVar("Result")
Arrays = tuple[Array, ...]
Rule = Callable[[Arrays, Arrays], tuple[Any, Any]]

FEWEST_LANES = 8
LARGEST_MATRIX = 32

NO_CHANGE: Any = np.zeros((), jax.dtypes.float0)
"""The tangent of a flag."""


class Layout(Enum):
    """How a kernel's JAX function takes a batch."""

    LANES = auto()
    """As a last axis of each matrix."""
    IN_TURN = auto()
    """One by one on a CPU. It is for large problems, and those whose work varies by draw."""
    VMAP = auto()
    """Through ``vmap``. It is for functions that are made of other kernels."""


class Kernel(Generic[Result]):
    """A function of float64 arrays, in JAX and perhaps in C++.

    Give it a derivative with ``defjvp``, as for ``jax.custom_jvp``. Without one, its JAX function
    is differentiated.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        native: Native | None = None,
        layout: Layout = Layout.LANES,
    ) -> None:
        self.function, self.native, self.layout = jax.jit(function), native, layout
        self.rule: Rule | None = None
        self.transpose: Kernel | None = None

    def __call__(self, *operands: ArrayLike) -> Result:
        arrays = [jnp.asarray(operand, float) for operand in operands]
        structure = jax.tree.structure(self.results([array.shape for array in arrays]))
        return jax.tree.unflatten(structure, _call.bind(*arrays, kernel=self, axes=0))

    def __repr__(self) -> str:
        return self.native.name if self.native else getattr(self.function, "__name__", "kernel")

    def defjvp(self, rule: Rule) -> Rule:
        """Set the map from primals and tangents to the result and its tangent."""
        self.rule = rule
        return rule

    def on_host(self, *operands: ArrayLike) -> Result:
        """The result for concrete operands, in NumPy arrays. The native form compiles nothing."""
        if self.native and (library := library_for_host()):
            return self.native.run(library, *operands)
        return jax.device_get(self(*operands))

    def results(self, shapes: Sequence[tuple[int, ...]]) -> Any:
        """The shapes of the result for one problem."""
        if self.native:
            return self.native.results(*shapes)
        return self.function.eval_shape(*(real(*shape) for shape in shapes))


def in_turn(function: Callable[..., Result]) -> Kernel[Result]:
    """The kernel of a function of single problems, through whose batches a CPU works one by one."""
    return Kernel(function, layout=Layout.IN_TURN)


def twinned(twin: Callable[..., Result], native: Native) -> Kernel[Result]:
    """The kernel of an ordinary JAX function, which also supplies its derivatives."""
    return Kernel(twin, native, Layout.VMAP)


def transposes(one: Kernel, other: Kernel) -> None:
    """Declare two kernels linear in all operands but the first, and each the other's transpose.

    A derivative rule may then apply either to its tangents.
    """
    one.transpose, other.transpose = other, one


def with_native_gradient(twin: Callable[..., Value], name: str, *constants: Any) -> Callable:
    """A log density whose value and gradient are one native call. Only Hessians need the twin.

    The C++ kernel puts the value and then, if more is wanted, the gradient in each operand. Where
    the value is not finite, they are -inf and zeros.
    """
    safe = guarded(twin)

    def twin_with_gradient(*operands: Array) -> tuple[Value, Arrays]:
        return jax.value_and_grad(safe, tuple(range(len(operands))))(*operands)

    def shapes_with_gradient(*shapes: tuple[int, ...]) -> tuple[Shape, tuple[Shape, ...]]:
        return real(), tuple(real(*shape) for shape in shapes)

    value = twinned(safe, Native(name, lambda *_: real(), *constants))
    both = twinned(twin_with_gradient, Native(name, shapes_with_gradient, *constants))
    function = with_gradient(lambda *operands: value(*operands), both)
    return lambda *operands: function(*(jnp.asarray(operand, float) for operand in operands))


# The primitive's operands begin with ``axes`` axes of the batch. An operand that is the same all
# along one of them has length one there, so that data are not copied for every draw.


def _batch_shape(operands: Sequence[Any], axes: int) -> tuple[int, ...]:
    return np.broadcast_shapes(*(operand.shape[:axes] for operand in operands))


def _stack(operand: Array, batch: tuple[int, ...]) -> Array:
    """With a single axis of all the problems."""
    single = operand.shape[len(batch) :]
    return jnp.broadcast_to(operand, batch + single).reshape(math.prod(batch), *single)


def _mapped(function: Callable[..., Any], axes: int, *operands: Array) -> Any:
    """A function of one problem, under ``vmap`` for each axis of the batch."""
    if axes == 0:
        return function(*operands)
    (size,) = _batch_shape(operands, 1)
    in_axes = [None if len(operand) == 1 else 0 for operand in operands]
    operands = tuple(operand[0] if len(operand) == 1 else operand for operand in operands)
    return jax.vmap(partial(_mapped, function, axes - 1), in_axes, axis_size=size)(*operands)


def _in_jax(*operands: Array, kernel: Kernel, axes: int, on_cpu: bool = False) -> list[Array]:
    """Few or large problems gain nothing from lanes: a CPU takes them in turn, a GPU in a batch."""
    if axes == 0 or kernel.layout is Layout.VMAP:
        return jax.tree.leaves(_mapped(kernel.function, axes, *operands))
    batch = _batch_shape(operands, axes)
    stacks = [_stack(operand, batch) for operand in operands]
    in_lanes = kernel.layout is Layout.LANES and math.prod(batch) >= FEWEST_LANES
    if in_lanes and all(stack.shape[1] <= LARGEST_MATRIX for stack in stacks):
        result = kernel.function(*(jnp.moveaxis(stack, 0, -1) for stack in stacks))
        result = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), result)
    elif on_cpu:
        result = lax.map(lambda item: kernel.function(*item), stacks)
    else:
        result = jax.vmap(kernel.function)(*stacks)
    return [leaf.reshape(batch + leaf.shape[1:]) for leaf in jax.tree.leaves(result)]


def _on_cpu(*operands: Array, kernel: Kernel, axes: int) -> list[Array]:
    if not (kernel.native and (library := library_in_use())):
        return _in_jax(*operands, kernel=kernel, axes=axes, on_cpu=True)
    batch = _batch_shape(operands, axes)
    stacks = [
        _stack(operand, (1,) * axes if math.prod(operand.shape[:axes]) == 1 else batch)
        for operand in operands
    ]
    singles = jax.tree.leaves(kernel.results([stack.shape[1:] for stack in stacks]))
    shapes = [Shape((math.prod(batch), *single.shape), single.dtype) for single in singles]
    results = kernel.native.call(library, stacks, shapes)
    return [result.reshape(batch + result.shape[1:]) for result in results]


@partial(jax.jit, static_argnames=("kernel", "axes"))
def _compiled(*operands: Array, kernel: Kernel, axes: int) -> list[Array]:
    return _call.bind(*operands, kernel=kernel, axes=axes)


def _eagerly(*operands: Array, kernel: Kernel, axes: int) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(*operands, kernel=kernel, axes=axes)


def _abstract(*operands: ShapedArray, kernel: Kernel, axes: int) -> list[ShapedArray]:
    batch = _batch_shape(operands, axes)
    singles = jax.tree.leaves(kernel.results([operand.shape[axes:] for operand in operands]))
    return [ShapedArray(batch + single.shape, single.dtype) for single in singles]


def _batch(
    operands: Sequence[Array], positions: Sequence[int | None], *, kernel: Kernel, axes: int
) -> tuple[list[Array], list[int]]:
    stacks = [
        operand[None] if position is None else jnp.moveaxis(operand, position, 0)
        for operand, position in zip(operands, positions, strict=True)
    ]
    results = _call.bind(*stacks, kernel=kernel, axes=axes + 1)
    return results, [0] * len(results)


def _differentiate(
    primals: Sequence[Array], tangents: Sequence[Any], *, kernel: Kernel, axes: int
) -> tuple[list[Array], list[Array]]:
    count = len(primals)
    moving = [at for at in range(count) if kernel.rule or type(tangents[at]) is not ad.Zero]

    def one_problem(*operands: Array) -> tuple[Any, Any]:
        point, changes = operands[:count], operands[count:]
        if kernel.rule:
            return kernel.rule(point, changes)

        def of_moving(*values: Array) -> Any:
            moved = dict(zip(moving, values, strict=True))
            return kernel.function(*(moved.get(at, point[at]) for at in range(count)))

        return jax.jvp(of_moving, tuple(point[at] for at in moving), changes)

    changes = [ad.instantiate_zeros(tangents[at]) for at in moving]
    result, change = _mapped(one_problem, axes, *primals, *changes)
    return jax.tree.leaves(result), jax.tree.leaves(change)


def _transpose(
    cotangents: Sequence[Any], point: Array, *linear: Any, kernel: Kernel, axes: int
) -> list[Array | None]:
    if kernel.transpose is None:
        raise NotImplementedError(f"the kernel {kernel} has no transpose")
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    results = _call.bind(point, *cotangents, kernel=kernel.transpose, axes=axes)

    def gathered(operand: Any, result: Array) -> Array | None:
        """An operand that serves a whole axis of the batch gets the sum along it."""
        if not ad.is_undefined_primal(operand):
            return None
        shared = [axis for axis in range(axes) if operand.aval.shape[axis] != result.shape[axis]]
        return result.sum(shared, keepdims=True) if shared else result

    return [None, *map(gathered, linear, results)]


_call = Primitive("kernel")
_call.multiple_results = True
_call.def_impl(_eagerly)
_call.def_abstract_eval(_abstract)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _differentiate
ad.primitive_transposes[_call] = _transpose
mlir.register_lowering(_call, mlir.lower_fun(_in_jax))
mlir.register_lowering(_call, mlir.lower_fun(_on_cpu), platform="cpu")


@custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag, or under ``vmap`` whether any is set, so that a rare ``cond`` stays a branch."""
    return flag


@anywhere.def_vmap
def _anywhere_in_batch(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flags)), False
