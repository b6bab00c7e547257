"""Through XLA, and under each transformation, the native path gives what the JAX path gives."""

import re
from functools import cache

import jax
import numpy as np
import pytest

from support.cuda import assert_exports_for_cuda
from support.native import planted_system
from support.oracles import relative_error
from support.systems import stack, with_gaps
from tinbergen.numerics.filter.system_likelihood import ObservedSystem
from tinbergen.numerics.kernels import linalg
from tinbergen.numerics.native.calls import using
from tinbergen.numerics.solver.solve import solve
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status
from tinbergen.numerics.unit_roots import stable_projector

Y = np.random.default_rng(0).normal(size=(21, 2))
ROOTS = [(0.9, 0.9), (0.999, 0.2), (1.1, 0.5), (0.5, 1.1), (1.0, 0.5)]
SYSTEMS = stack([planted_system(6, 3, 2, 2, *roots)[0] for roots in ROOTS])
slow = pytest.mark.slow


def observed(system):
    return ObservedSystem(system, system.current[0], np.array([4, 1]), system.shock[:2, :1])


def likelihood(system, y=Y):
    return observed(system).log_likelihood(y, presample=2, missing=y is not Y)


def solution(system):
    law, status = solve(system, Effort.NAMED)
    law = jax.tree.map(lambda matrix: jax.numpy.where(status == Status.OK, matrix, 0), law)
    return law, status, stable_projector(law.transition)


def scaled(function):
    return lambda system: lambda x: function(jax.tree.map(lambda m: m * (1 + x * m), system))


FUNCTIONS = {
    "solution": solution,
    "gradient": jax.value_and_grad(likelihood),
    "terms": lambda system: observed(system).pointwise(with_gaps(Y), presample=2),
    "gaps": jax.value_and_grad(lambda system: likelihood(system, with_gaps(Y))),
    "forward": lambda system: jax.jacfwd(scaled(likelihood)(system))(0.0),
    "hessian": lambda system: jax.hessian(scaled(likelihood)(system))(0.0),
}
SLOW = {"gaps", "forward", "hessian"}


@cache
def in_jax(name):
    with using("jax"):
        return jax.device_get(jax.jit(jax.vmap(FUNCTIONS[name]))(SYSTEMS))


@pytest.mark.parametrize("name", [pytest.param(n, marks=[slow] * (n in SLOW)) for n in FUNCTIONS])
def test_the_paths_agree(library, name):
    result = jax.jit(jax.vmap(FUNCTIONS[name]))(SYSTEMS)
    for ours, twin in zip(*map(jax.tree.leaves, (result, in_jax(name))), strict=True):
        finite = np.isfinite(twin)
        assert finite[:2].all()
        np.testing.assert_array_equal(ours[~finite], twin[~finite])
        assert relative_error(ours[finite], twin[finite]) < 1e-9


def custom_calls(function):
    text = jax.jit(jax.vmap(function)).lower(SYSTEMS).as_text()
    return re.findall(r"custom_call @(tinbergen\w+)", text)


def test_a_gradient_is_one_call_of_the_library_in_use(library):
    (target,) = custom_calls(FUNCTIONS["gradient"])
    assert target.startswith(f"tinbergen_likelihood_{library.width}_")
    with using("jax"):
        assert not custom_calls(lambda system: linalg.inverse(system.current))


def test_a_gpu_gets_the_twin():
    assert "tinbergen_" not in assert_exports_for_cuda(jax.vmap(likelihood), SYSTEMS)


@pytest.mark.parametrize("path", [None, "jax"])
@pytest.mark.parametrize(("rows", "columns"), [(3, 2), (1, 1), (0, 2)])
def test_operands_may_be_batched_along_different_axes(path, rows, columns):
    rng = np.random.default_rng(1)
    matrices, rights = rng.normal(size=(rows, 4, 4)), rng.normal(size=(4, 3, columns))
    table = jax.vmap(jax.vmap(linalg.solve, (None, 2)), (0, None))
    with using(path):
        result = jax.jit(table)(matrices, rights)
    expected = np.linalg.solve(matrices[:, None], np.moveaxis(rights, 2, 0))
    np.testing.assert_allclose(result, expected, atol=1e-12, strict=True)
