"""Functions whose value and forward derivative are both native, so that XLA compiles neither.

The C++ kernel is written in the matrices of numerics/native/dual.h. JAX finds a gradient by
transposing a forward derivative, which a kernel cannot do. So the derivative is a primitive with
two forms: the kernel's is run, and the JAX twin's is transposed and differentiated again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike

from tinbergen.numerics.kernels.kernel import twinned
from tinbergen.numerics.native.calls import Native, library_in_use, real
from tinbergen.numerics.runtime import current_platform

Result = TypeVar("Result")


class DualKernel(Generic[Result]):
    """A JAX function of float64 arrays, and the C++ kernel that a CPU runs in its place.

    The arguments after ``twin`` are those of ``Native``. Changes along several directions lie
    along a first axis, whose length is zero for an operand that is constant.
    """

    def __init__(
        self, twin: Callable[..., Result], name: str, results: Callable[..., Any], *constants: Any
    ) -> None:
        self._twin, self._results = twin, results
        self._kernel = twinned(self._in_jax, Native(name, self._shapes, *constants))
        self._function = jax.custom_jvp(self._value)
        self._function.defjvp(self._differentiate, symbolic_zeros=True)

    def __call__(self, *operands: ArrayLike) -> Result:
        arrays = [jnp.asarray(operand, float) for operand in operands]
        if current_platform() != "cpu" or library_in_use() is None:
            return self._twin(*arrays)
        structure = jax.tree.structure(self._results(*(array.shape for array in arrays)))
        return jax.tree.unflatten(structure, self._function(*arrays))

    # The kernel takes each operand with its changes, and gives each result with its changes.

    def _shapes(self, *shapes: tuple[int, ...]) -> list[Any]:
        directions = max(shape[0] for shape in shapes[1::2])
        results = jax.tree.leaves(self._results(*shapes[::2]))
        return _paired(results, [real(directions, *result.shape) for result in results])

    def _in_jax(self, *operands: Array) -> list[Array]:
        point, changes = operands[::2], operands[1::2]
        moving = {at: change for at, change in enumerate(changes) if len(change)}

        def of_moving(moved: dict[int, Array]) -> list[Array]:
            return jax.tree.leaves(self._twin(*(moved.get(at, x) for at, x in enumerate(point))))

        if not moving:
            results = of_moving({})
            return _paired(results, [jnp.zeros((0, *result.shape)) for result in results])
        along = partial(jax.jvp, of_moving, ({at: point[at] for at in moving},))
        return _paired(*jax.vmap(along, out_axes=(None, 0))((moving,)))

    def _value(self, *point: Array) -> list[Array]:
        return self._kernel(*_with_changes(point, {}))[::2]

    def _differentiate(
        self, point: Sequence[Array], tangents: Sequence[Any]
    ) -> tuple[list[Array], list[Array]]:
        moving = [at for at, tangent in enumerate(tangents) if type(tangent) is not SymbolicZero]

        def changes_by(function: Callable[..., list[Array]], *arrays: Array) -> list[Array]:
            changes = dict(zip(moving, arrays[len(point) :], strict=True))
            return function(*_with_changes(arrays[: len(point)], changes))[1::2]

        forms = _Forms(partial(changes_by, self._kernel), partial(changes_by, self._in_jax))
        directions = [tangents[at][None] for at in moving]
        changes = _changes.bind(*point, *directions, forms=forms, points=len(point))
        return self._function(*point), [jnp.squeeze(change, 0) for change in changes]


def _paired(values: Sequence[Any], changes: Sequence[Any]) -> list[Any]:
    return [each for pair in zip(values, changes, strict=True) for each in pair]


def _with_changes(point: Sequence[Array], changes: dict[int, Array]) -> list[Any]:
    return _paired(point, [changes.get(at, np.zeros((0, *x.shape))) for at, x in enumerate(point)])


# The primitive takes ``points`` operands and then changes in some of them, in which it is linear.
# ``points`` is None once a batch has come before the axis of directions.


class _Forms(NamedTuple):
    native: Callable[..., list[Array]]
    twin: Callable[..., list[Array]]


def _evaluate(*arrays: Array, forms: _Forms, points: int | None) -> list[Array]:
    return forms.native(*arrays)


def _abstract(*arrays: ShapedArray, forms: _Forms, points: int | None) -> list[ShapedArray]:
    results = jax.eval_shape(forms.native, *(real(*array.shape) for array in arrays))
    return [ShapedArray(result.shape, result.dtype) for result in results]


def _batch(
    arrays: Sequence[Array], axes: Sequence[int | None], *, forms: _Forms, points: int | None
) -> tuple[list[Array], list[int]]:
    if points is None or any(axis is not None for axis in axes[:points]):
        mapped = _Forms(*(jax.vmap(form, tuple(axes)) for form in forms))
        results = _changes.bind(*arrays, forms=mapped, points=None)
        return results, [0] * len(results)

    # Only the changes differ, as under ``jacfwd``. As further directions they share one value.
    pairs = list(zip(arrays[points:], axes[points:], strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    stacks = [
        jax.lax.broadcast(array, (size,)) if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in pairs
    ]
    directions = [jax.lax.collapse(stack, 0, 2) for stack in stacks]
    results = _changes.bind(*arrays[:points], *directions, forms=forms, points=points)
    unfolded = [result.reshape(*stacks[0].shape[:2], *result.shape[1:]) for result in results]
    return unfolded, [0] * len(results)


def _differentiate_again(
    arrays: Sequence[Array], tangents: Sequence[Any], *, forms: _Forms, points: int | None
) -> tuple[list[Array], list[Array]]:
    return jax.jvp(forms.twin, tuple(arrays), tuple(map(ad.instantiate_zeros, tangents)))


def _transpose(
    cotangents: Sequence[Any], *arrays: Any, forms: _Forms, points: int | None
) -> list[Array | None]:
    unknown = {at: real(*x.aval.shape) for at, x in enumerate(arrays) if ad.is_undefined_primal(x)}

    def of_unknown(changes: dict[int, Array]) -> list[Array]:
        return forms.twin(*(changes.get(at, array) for at, array in enumerate(arrays)))

    (found,) = jax.linear_transpose(of_unknown, unknown)([*map(ad.instantiate_zeros, cotangents)])
    return [found.get(at) for at in range(len(arrays))]


_changes = Primitive("kernel_changes")
_changes.multiple_results = True
_changes.def_impl(_evaluate)
_changes.def_abstract_eval(_abstract)
batching.primitive_batchers[_changes] = _batch
ad.primitive_jvps[_changes] = _differentiate_again
ad.primitive_transposes[_changes] = _transpose
mlir.register_lowering(_changes, mlir.lower_fun(_evaluate))
