"""Chunked maps: the same results however the items are divided."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tinbergen.numerics.kernels import batching, linalg
from tinbergen.numerics.kernels.batching import map_chunks
from tinbergen.numerics.kernels.compiling import is_slight
from tinbergen.numerics.kernels.kernel import in_turn
from tinbergen.numerics.native.calls import library_in_use


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize("total", [0, 1, 8, 137])
def test_every_item_once_and_in_order(total, once):
    def function(shared, item):
        return {"sum": shared * item["x"].sum(), "odd": item["n"] % 2 == 1}

    batch = {"x": np.arange(3.0 * total).reshape(total, 3), "n": np.arange(total)}
    finished = []
    result = map_chunks(function, 2.0, batch, chunk=4, once=once, on_progress=finished.append)
    assert isinstance(result["sum"], np.ndarray)
    np.testing.assert_array_equal(result["sum"], 2 * batch["x"].sum(axis=1))
    np.testing.assert_array_equal(result["odd"], batch["n"] % 2 == 1, strict=True)
    assert sum(finished) == total


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ x,
        linalg.inverse,
        in_turn(lambda x: x @ x),
        lambda x: jax.lax.scan(lambda y, _: (x * y, None), x, length=len(x))[0],
    ],
)
def test_only_little_work_goes_without_the_optimiser_and_the_other_devices(function):
    small, large = np.eye(10), np.eye(300)
    jitted = jax.jit(lambda x: function(x))
    assert is_slight(jitted, 100, small) == (library_in_use() is not None)
    assert not is_slight(jitted, 100, large)
    assert not is_slight(jitted, 10**6, small)


@pytest.mark.parametrize("columns", [1, 5000, 20_000])
def test_the_clock_changes_nothing(monkeypatch, columns):
    """A call holds one round of chunks on a slow machine, and as many as fit on a quick one."""

    def function(_, item):
        return jnp.full(columns, item), jax.lax.pmax(item, "item")

    def run(seconds):
        monkeypatch.setattr(batching, "_CALL_SECONDS", seconds)
        calls = []
        return map_chunks(function, None, items, chunk=4, on_progress=calls.append), len(calls)

    items = np.arange(301.0)
    (slow, many), (quick, few) = run(0.0), run(1e9)
    np.testing.assert_array_equal(quick[0], np.repeat(items[:, None], columns, axis=1))
    np.testing.assert_equal(quick, slow)
    assert (few < many) == (columns < 20_000)


def test_other_values_and_lengths_do_not_trace_again():
    traces = []

    def function(shared, item):
        traces.append(item.shape)
        return shared + item

    for shared, total in [(1.0, 1000), (2.0, 1000), (3.0, 2345)]:
        assert map_chunks(function, shared, np.ones(total), chunk=4)[-1] == shared + 1
    assert traces == [()]


@pytest.mark.timeout(300, method="thread")
def test_a_function_that_calls_lapack_finishes():
    """Vectorised, these two independent calls deadlock on JAX 0.10."""
    pairs = np.random.default_rng(0).normal(size=(1024, 2, 20, 20)) + 10 * np.eye(20)

    def function(_, pair):
        return jnp.linalg.inv(pair[0]) + jnp.linalg.inv(pair[1])

    result = map_chunks(function, None, pairs, chunk=512)
    np.testing.assert_allclose(result, np.linalg.inv(pairs).sum(axis=1), atol=1e-12)


def test_a_ragged_batch_is_refused():
    with pytest.raises(ValueError, match="one length"):
        map_chunks(lambda _, item: item, None, (np.ones(2), np.ones(3)))
