"""Steady states of every kind, their derivatives, and what is said when there is none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from support.first_order import linearised
from tinbergen import TinbergenError, TinbergenWarning, load_model

GROWTH = """var c k; varexo e; parameters alpha beta; alpha = 0.3; beta = 0.95;
model;
  c(+1) = beta*c*alpha*k^(alpha - 1);
  k + c = exp(e)*k(-1)^alpha;
end;
"""
GUESS = "initval; c = 0.5; k = 0.2; end;"
FORMULAS = "steady_state_model; k = (alpha*beta)^(1/(1 - alpha)); c = k^alpha - k; end;"


def summary(model):
    def function(point):
        steady_state, system = model.equations.linearise({"alpha": point[0], "beta": point[1]})
        return steady_state.sum() + jnp.sum(system.current**2) + system.lagged.sum()

    return function


def test_a_tracked_steady_state_has_the_closed_form_derivatives(read):
    def derivatives(model):
        function = summary(model)
        both = lambda x: (jax.value_and_grad(function)(x), jax.hessian(function)(x))  # noqa: E731
        return jax.jit(jax.vmap(both))(np.array([[0.3, 0.95], [0.8, 0.4], [0.05, 0.99]]))

    tracked, exact = derivatives(read(GROWTH + GUESS)), derivatives(read(GROWTH + FORMULAS))
    for actual, expected in zip(jax.tree.leaves(tracked), jax.tree.leaves(exact), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-9)


def test_a_lost_steady_state_is_nan_and_explained(read):
    model = read(
        """var x; varexo e; parameters beta; beta = 4;
        initval; x = -1; end;
        model; x*x(-1) = beta + e; end;"""
    )
    assert linearised(model, beta=1e4).steady_state == pytest.approx([-100])
    steady_state, system = linearised(model, beta=-1.0)
    assert np.isnan(steady_state).all()
    assert np.isnan(system.current).all()
    with pytest.raises(TinbergenError, match="line 3: no steady state was found: equation 1"):
        model.equations.check(model.parameters | {"beta": -1.0})


@pytest.mark.filterwarnings("ignore:no steady state was found from the starting guess")
@pytest.mark.parametrize(
    "guess", ["", "initval; k = 500; c = 1e-3; end;", "initval; k = 2; c = 9; end;"]
)
def test_poor_guesses(read, guess):
    """The equations also hold at c = 0 and k = 1, which is no use to anyone."""
    k = (0.3 * 0.95) ** (1 / 0.7)
    np.testing.assert_allclose(linearised(read(GROWTH + guess)).steady_state, [k**0.3 - k, k])


def test_an_asymptote_is_not_a_steady_state(read):
    with pytest.raises(TinbergenError, match="no steady state was found"):
        read("var x; varexo e; model; exp(x) = 0.5*exp(x(-1)) + e; end;")


def test_formulas_are_verified(read):
    wrong = GROWTH + FORMULAS.replace("- k;", "- 2*k;")
    model = read(wrong)
    assert np.isnan(linearised(model).steady_state).all()
    with pytest.raises(TinbergenError, match="line 4: the steady state does not solve equation 2"):
        model.check_values()
    with pytest.warns(TinbergenWarning, match="does not solve equation 2"):
        read(wrong + "steady(nocheck);").check_values()


def test_a_parameter_that_the_block_sets_follows_the_others(read):
    text = GROWTH + "steady_state_model; k = 0.1; beta = k^(1 - alpha)/alpha; c = k^alpha - k; end;"
    model = read(text)
    assert "beta" not in model.parameters
    assert "beta" in model.shorthands
    np.testing.assert_allclose(linearised(model, alpha=0.5).steady_state, [0.1**0.5 - 0.1, 0.1])
    with pytest.raises(TinbergenError, match="setting it has no effect"):
        read(text, set={"beta": 0.9})


@pytest.mark.filterwarnings("ignore:no steady state was found from the starting guess")
def test_a_matlab_function_may_give_a_variable_but_not_a_parameter(read):
    with pytest.warns(TinbergenWarning, match=r"'helper' is not a variable.*solved for"):
        model = read(GROWTH + "steady_state_model; k = helper(alpha, beta); c = k^alpha - k; end;")
    assert linearised(model).steady_state[1] == pytest.approx(0.285 ** (1 / 0.7))
    with pytest.raises(TinbergenError, match=r"'helper'.*a parameter depends on it"):
        read(GROWTH + FORMULAS.replace("k =", "beta = helper(alpha); k ="))


LINEAR = """var p x; varexo e; parameters rho m drift; rho = 1; m = 2; drift = 0;
model(linear);
  x = m + 0.5*x(-1) + 0.1*(p - rho*p(-1)) + e;
  p = rho*p(-1) + x - 2*m + drift;
end;
"""


def test_linear_constants_with_a_unit_root(read):
    model = read(LINEAR)
    np.testing.assert_allclose(linearised(model, m=3.0).steady_state, [0, 6], atol=1e-14)
    np.testing.assert_allclose(linearised(model, rho=0.5, drift=0.8).steady_state, [2, 4.2])
    assert np.isnan(linearised(model, drift=1.0).steady_state).all()
    with pytest.raises(TinbergenError, match="unit root with a drift"):
        model.equations.check(model.parameters | {"drift": 1.0})


def test_a_drift_within_rounding_is_accepted_as_in_dynare(read):
    model = read(LINEAR, set={"drift": 7e-8})
    model.equations.check(model.parameters)
    with pytest.raises(TinbergenError, match="unit root with a drift"):
        model.equations.check(model.parameters | {"drift": 1e-3})


def test_the_logs_of_two_negative_numbers_may_cancel(read):
    model = read(
        """var x g; varexo e; parameters m; m = -2;
        model; x = m + e; g = log(x) - log(m); end; initval; x = -2; end;"""
    )
    steady_state, system = next(model.equations.on_host([model.parameters]))
    np.testing.assert_allclose([*steady_state, system.current[1, 0]], [-2, 0, 0.5])


def test_a_nonlinear_unit_root_keeps_its_guess(read):
    model = read(
        """var p x; varexo e; parameters m; m = 2;
        model; x^2 = m*x(-1) + e; p = p(-1)*x/m; end; initval; p = 7; x = 2; end;"""
    )
    np.testing.assert_allclose(linearised(model, m=3.0).steady_state, [7, 3])


def test_a_coefficient_that_is_not_finite_is_named(read):
    model = read("var y; varexo e; parameters a; a = 0;\nmodel;\n[name='IS'] y = y(-1)/a + e; end;")
    with pytest.raises(
        TinbergenError, match=r"line 3: the coefficient on y\(-1\) in equation 'IS'"
    ):
        model.check_values()


def test_a_large_model_traces_to_a_program_of_the_same_size(write_model):
    """Each sector's solution is also the closed form, which checks the vectorised evaluation."""
    path = write_model(
        """@#for i in 1:n
        var c@{i} k@{i}; varexo e@{i}; parameters a@{i}; a@{i} = 0.2 + @{i}/1000;
        model;
          c@{i}(+1) = 0.95*c@{i}*a@{i}*k@{i}^(a@{i} - 1);
          k@{i} + c@{i} = exp(e@{i})*k@{i}(-1)^a@{i};
        end;
        initval; c@{i} = 0.5; k@{i} = 0.2; end;
        @#endfor"""
    )
    medium, large = (load_model(path, defines={"n": n}) for n in (70, 150))
    sizes = [
        str(jax.make_jaxpr(model.equations.linearise)(model.parameters)).count(" gather[")
        for model in (medium, large)
    ]
    assert sizes[0] == sizes[1]
    shares = 0.2 + np.arange(1, 71) / 1000
    shares[0] = 0.5
    steady_state, system = linearised(medium, a1=0.5)
    np.testing.assert_allclose(steady_state[1::2], (0.95 * shares) ** (1 / (1 - shares)))
    np.testing.assert_allclose(np.diag(system.lagged)[1::2], -1 / 0.95)
