"""Parameters in one vector give what the same parameters give one by one."""

import jax
import numpy as np
import pytest

from support.dsge_var import KEYNESIAN, read
from tinbergen import TinbergenError
from tinbergen.models.parameters import ParameterVector, overlaid, stacked, without

DEFAULTS = ParameterVector(np.array([1.0, np.nan, 3.0, 4.0]), ("a", "b", "c", "d"))


@pytest.mark.parametrize("form", [dict, lambda vector: vector])
def test_given_values_come_before_the_defaults_in_any_order(form):
    values = overlaid(form(ParameterVector(np.array([40.0, 20.0]), ("d", "b"))), DEFAULTS)
    assert dict(values) == {"a": 1, "b": 20, "c": 3, "d": 40}
    for names in ("abcd", "db", "cd", "dad", "c", ""):
        assert stacked(values, names).tolist() == [values[name] for name in names]


def test_one_parameter_is_left_out():
    assert dict(without(DEFAULTS, "b")) == without(dict(DEFAULTS), "b") == {"a": 1, "c": 3, "d": 4}
    assert without(DEFAULTS, "e") is DEFAULTS


def test_a_model_takes_a_vector_as_it_takes_a_dictionary():
    model, names = read(KEYNESIAN), ("rho", "stderr e_i", "kappa")

    def total(parameters):
        return sum(np.pi**i * x.sum() for i, x in enumerate(jax.tree.leaves(linear(parameters))))

    linear, vector = model.linearise, ParameterVector(np.array([0.3, 0.7, 0.1]), names)
    value, slopes = jax.jit(jax.value_and_grad(total))(vector)
    expected, by_name = jax.jit(jax.value_and_grad(total))(dict(vector))
    assert value == pytest.approx(float(expected), rel=1e-14)
    np.testing.assert_allclose(slopes.vector, [by_name[name] for name in names], rtol=1e-14)
    assert np.all(slopes.vector != 0)
    with pytest.raises(TinbergenError, match="no parameter 'rh'"):
        model.linearise(ParameterVector(np.zeros(1), ("rh",)))
