"""Verdicts that hold only at some parameter values, against the closed form of an AR(1)."""

import jax
import numpy as np
import pandas as pd
import pytest

import tinbergen as tb
from tinbergen.models.solved import has_unit_root, solve_each, solve_model, solve_point
from tinbergen.models.targets import target_of
from tinbergen.numerics.law import covariance, impulse_responses
from tinbergen.numerics.native.calls import library_for_host
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

TEXT = """
var p level;
varexo e;
parameters rho pull;
rho = 0.6; pull = 0.1;
model(linear);
p = rho*p(-1) + e;
level = (1 - pull)*level(-1) + p;
end;
shocks; var e; stderr 2; var p; stderr 0.5; end;
varobs p;
"""
VARIANCE = 4 / (1 - 0.6**2)
DRIFTING = {"pull": 0.0}


@pytest.fixture
def model(write_model):
    return tb.load_model(write_model(TEXT))


def test_the_highest_effort_finds_a_unit_root_that_the_calibration_lacks(model):
    assert not has_unit_root(model)
    assert has_unit_root(model.at(DRIFTING))
    assert np.isnan(covariance(solve_model(model, DRIFTING).observed(model).law)).all()

    solved = solve_model(model, DRIFTING, Effort.NAMED)
    space = solved.observed(model)
    assert space.status == Status.OK
    assert covariance(space.law)[0, 0] == pytest.approx(VARIANCE + 0.5**2, rel=1e-12)
    assert solved.without_unit_roots(solved.law).status == Status.UNIT_ROOT


def test_a_combination_of_trending_terms_may_be_stationary(model):
    solved = solve_point(model, DRIFTING)
    assert solved.stationary.tolist() == [True, False]
    level = solved.law.select(model.positions(("level",)))
    law, status = solved.without_unit_roots(level._replace(loading=level.loading - [0, 1]))
    assert status == Status.OK
    assert covariance(law)[0, 0] == pytest.approx(VARIANCE, rel=1e-12)


def test_a_root_on_the_margin_leaves_the_other_variances(model):
    variance = tb.solve(model, {"pull": 1e-6})["variance"].sel(variable="p")
    assert float(variance) == pytest.approx(VARIANCE, rel=1e-9)


def test_each_draw_has_its_own_verdict_and_projector(model):
    solved = solve_each(model, {"pull": np.array([0.1, 0.0, -0.1, np.nan])})
    assert solved.status.tolist() == [Status.OK, Status.OK, Status.EXPLOSIVE, Status.NOT_FINITE]
    stationary_roots = np.trace(solved.projector[:2], axis1=1, axis2=2)
    np.testing.assert_allclose(stationary_roots, [2, 1], rtol=1e-12)
    assert solve_each(model, {"pull": np.array([0.1, 0.2, 0.3, 0.4])}).projector is None


def test_a_target_names_a_cause_only_where_there_is_one(model):
    dates = pd.period_range("2000Q1", periods=12, freq="Q")
    data = tb.load_data(model, pd.DataFrame({"p": np.sin(np.arange(12.0))}, dates))
    target = target_of(model, data)
    point = model.parameters
    target.check(point)
    causes = {
        "stochastically singular": {"stderr e": 0.0, "stderr p": 0.0},
        "no distribution for the observed p": {"rho": 1.0},
        "none at its starting values": DRIFTING,
        "no stable solution": {"rho": 1.1},
    }
    for cause, change in causes.items():
        with pytest.raises(tb.TinbergenError, match=cause):
            target.check(point | change)


CORRELATED = """
var p level q;
varexo e u w;
parameters rho pull;
rho = 0.6; pull = 0.1;
model;
p = rho*p(-1) + 0.2*p(+1) + e + u;
level = (1 - pull)*level(-1) + p;
q^3 + q = 2 + p + w;
end;
shocks; var e; stderr 2; var u; stderr 1; var w; stderr 3; corr e, w = 0.4; end;
"""


@pytest.mark.parametrize("pull", [0, 1e-8])
def test_solve_takes_out_a_unit_root_on_the_host(write_model, caplog, pull):
    text = f"""var p dp x; varexo e;
    model; x = 0.5*x(-1) + e; p = (1 - {pull})*p(-1) + x; dp = p - p(-1); end;
    shocks; var e; stderr 3; end;"""
    with jax.log_compiles():
        result = tb.solve(tb.load_model(write_model(text)))
    np.testing.assert_allclose(result["variance"], [np.nan, 12, 12], rtol=1e-6)
    assert "Compiling" not in caplog.text or pull or library_for_host() is None


def test_solve_compiles_nothing_and_gives_the_compiled_numbers(write_model, caplog):
    model, values = tb.load_model(write_model(CORRELATED)), {"rho": 0.5}
    with jax.log_compiles():
        result = tb.solve(model, values, horizon=5)
        with pytest.raises(tb.TinbergenError, match="no stable solution"):
            tb.solve(model, {"pull": -0.1})
    assert ("Compiling" in caplog.text) == (library_for_host() is None)

    solved = jax.jit(solve_model)(model, values)
    variances = np.diagonal(covariance(solved.law))
    np.testing.assert_allclose(result["steady_state"], solved.steady_state, atol=1e-14)
    np.testing.assert_allclose(result["variance"], variances, rtol=1e-12)
    np.testing.assert_allclose(result["irf"].T, impulse_responses(solved.law, 5), atol=1e-13)
