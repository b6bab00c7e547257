"""Anticipated wedges, against one stacked solve of the equations over many quarters."""

import jax
import numpy as np
import pytest

import tinbergen as tb
from support.bound import FOLDER
from tinbergen.models.lower_bound import bound_level, require_room, rule_cell, with_lower_bound
from tinbergen.numerics.wedges import Wedges, critical_length, rate_responses


@jax.jit
def responses_of(system, law, cell):
    wedges = Wedges.in_rule(system, law, *cell)
    responses = rate_responses(wedges.outlook(40), wedges.news(40))
    return responses, critical_length(responses)


def responses(model):
    return responses_of(model.linearise_on_host().system, model.check().law, rule_cell(model))


def test_the_rates_responses_are_those_of_the_stacked_equations():
    model, quarters = tb.load_model(FOLDER / "inertia.mod"), 150
    system, (row, rate) = model.linearise_on_host().system, rule_cell(model)
    blocks = zip((-1, 0, 1), system.matrices, strict=False)
    stacked = sum(np.kron(np.eye(quarters, k=shift), block) for shift, block in blocks)
    size = len(system.current)
    # The rule is 4*i = ..., so a wedge of one in the rate is four in the equation.
    paths = np.linalg.solve(stacked, 4 * np.eye(len(stacked))[:, row::size][:, :40])
    np.testing.assert_allclose(responses(model)[0], paths[rate::size][:40], atol=1e-11)


@pytest.mark.parametrize(("name", "length"), [("inertia", 11), ("shadow", 41), ("textbook", 41)])
def test_the_critical_length_is_the_first_minor_that_is_not_positive(name, length):
    matrix, found = responses(tb.load_model(FOLDER / f"{name}.mod"))
    signs = [np.linalg.slogdet(np.asarray(matrix)[:k, :k])[0] for k in range(1, 41)]
    assert found == length == [*signs, -1].index(-1) + 1


def test_a_declared_bound_follows_the_parameters():
    model = with_lower_bound(tb.load_model(FOLDER / "textbook.mod"), "i_bar - 4*p_bar")
    assert bound_level(model) == -1
    assert bound_level(model, {"p_bar": 0.25}) == 0
    with pytest.raises(tb.TinbergenError, match=r"lower bound, 1, .* steady state .* 1 of 2 draws"):
        require_room(model, np.array([0.0, 1.0]), 1.0)
