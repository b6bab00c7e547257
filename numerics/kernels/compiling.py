"""Compile a program without LLVM's optimiser, unless it will run long enough to repay that.

The optimiser takes about half of the time of compiling, and most programs of a policy analysis then
run for milliseconds. The choice follows from the sizes of the arrays and never from a clock, since
it may change the rounding.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import jax
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from tinbergen.numerics.kernels.kernel import Kernel
from tinbergen.numerics.native.calls import library_in_use, real
from tinbergen.numerics.runtime import current_platform, on_one_core, quick_compiling

Result = TypeVar("Result")

_LOOP_TURNS = 30  # assumed of a loop whose length is not known before it runs
_DISPATCH = 50  # operations that take as long as starting on an equation

# Optimising an equation takes about as long as this many operations in code that is not optimised.
_BREAK_EVEN = 2.5e6


class _Size(NamedTuple):
    """Compiling grows with a program's equations, and running with its arithmetic operations."""

    equations: int
    operations: float


def plain_compiling() -> dict[str, Any]:
    """Compiler options for a program whose work ``is_slight``."""
    return on_one_core() | {"xla_backend_optimization_level": 0}


def is_slight(jitted: Any, calls: int, /, *arguments: Any, **named: Any) -> bool:
    """Whether so many calls on arguments of these shapes would not repay optimising."""
    # The kernels' twins do in XLA's code what the native ones do outside it.
    if current_platform() != "cpu" or library_in_use() is None:
        return False
    size = _size(jitted.trace(*arguments, **named).jaxpr.jaxpr)
    return calls * size.operations <= _BREAK_EVEN * size.equations


def seldom(
    function: Callable[..., Result], calls: int = 1, **settings: Any
) -> Callable[..., Result]:
    """``jax.jit`` of a function that the host calls only about so many times."""
    optimised = jax.jit(function, compiler_options=quick_compiling(), **settings)
    plain = jax.jit(function, compiler_options=plain_compiling(), **settings)

    def call(*arguments: Any, **named: Any) -> Result:
        chosen = plain if is_slight(plain, calls, *arguments, **named) else optimised
        return chosen(*arguments, **named)

    return call


@lru_cache(maxsize=256)
def _size(jaxpr: Jaxpr) -> _Size:
    sizes = [_size_of_equation(equation) for equation in jaxpr.eqns]
    return _Size(sum(size.equations for size in sizes), sum(size.operations for size in sizes))


def _size_of_equation(equation: JaxprEqn) -> _Size:
    name, params = equation.primitive.name, equation.params
    operands = [getattr(variable.aval, "shape", ()) for variable in equation.invars]
    results = [getattr(variable.aval, "shape", ()) for variable in equation.outvars]
    if name == "kernel":
        return _size_of_kernel(params["kernel"], params["axes"], operands)

    if inner := [_size(jaxpr) for jaxpr in jaxprs_in_params(params)]:
        equations, operations = zip(*inner, strict=True)
        usual = min(operations) if name == "cond" else sum(operations)  # long branches are rare
        turns = _LOOP_TURNS if name == "while" else params["length"] if name == "scan" else 1
        return _Size(sum(equations), turns * usual)

    touched = max(map(math.prod, operands if name.startswith("reduce") else results), default=0)
    if name == "dot_general":
        (summed, _), _ = params["dimension_numbers"]
        touched *= math.prod(operands[0][axis] for axis in summed)
    return _Size(1, _DISPATCH + touched)


def _size_of_kernel(kernel: Kernel, axes: int, operands: list[tuple[int, ...]]) -> _Size:
    """A native one is taken to be cubic in its matrices. It would gain from more devices."""
    problems = max(math.prod(shape[:axes]) for shape in operands)
    singles = [shape[axes:] for shape in operands]
    if kernel.native:
        width = max((min(shape[-2:]) for shape in singles if len(shape) > 1), default=1)
        return _Size(1, _DISPATCH + problems * width * sum(map(math.prod, singles)))
    twin = _size(kernel.function.trace(*(real(*shape) for shape in singles)).jaxpr.jaxpr)
    return _Size(twin.equations, problems * twin.operations)
