"""Dynare's other likelihoods and all that follows them, against Dynare and a dense density."""

import json
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support.cuda import assert_exports_for_cuda
from support.dense import Dense
from tinbergen.data.observations import Observations
from tinbergen.models.targets import target_of

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

HERE = Path(__file__).parent
DYNARE = json.loads((HERE / "dynare.json").read_text())
AHEAD = 3


def cases(*quick):
    slow = [pytest.param(name, marks=pytest.mark.slow) for name in DYNARE if name not in quick]
    return pytest.mark.parametrize("name", [*quick, *slow])


class Case(NamedTuple):
    name: str
    model: tb.Model
    data: Observations

    def trend(self, values):
        """Of y, c and pi, in the sample and the quarters after it."""
        rows = (6 if self.name == "wide" else 3) + np.arange(len(self.data.values) + AHEAD)
        return np.outer(rows, [values["pace"], values["pace"] * values["share"], 0])

    def dense(self, values=None):
        values = self.model.start | (values or {})
        quarters = len(self.data.values)
        sizes = np.tile([values["stderr e_level"], 0.1, 0.6, 0.3, 0], (quarters + AHEAD, 1))
        if self.name != "wide":  # Row 3 is the first, and so keeps the ordinary sizes.
            sizes[5 - 3, 2] *= 1.5
            sizes[[14 - 3, 15 - 3], 2] *= 3
            sizes[[15 - 3, 16 - 3], 4] = 2
        correlation = np.eye(5)
        correlation[2, 3] = correlation[3, 2] = 0.4
        covariances = [correlation * np.outer(row, row) for row in sizes]
        initial = np.array([3 - 1, 0, 0, 1.5, 2 * values["pace"]])  # pi, level, drift, gap, its lag
        start, trend = self.name.partition("_")[0], self.trend(values)[:quarters]
        return Dense(self.model, values, self.data.values, start, covariances, initial, trend)

    def log_likelihood(self, values=None):
        dense = self.dense(values)
        return dense.log_density() - dense.log_density(self.data.presample)


@cache
def load(name):
    with warnings.catch_warnings(action="ignore"):
        model = tb.load_model(HERE / "levels.mod", defines={"case": name})
        return Case(name, model.at(model.start), tb.load_data(model))


@pytest.mark.parametrize("name", DYNARE)
def test_the_dense_density_is_dynares(name):
    case, dynare = load(name), DYNARE[name]
    assert case.log_likelihood() == pytest.approx(dynare["log_likelihood"][0], abs=1e-9)
    dense, quarters = case.dense(), len(case.data.values)
    smoothed = dense.given(dense.variables[:quarters])[0] + dense.steady
    y, gap, rise = smoothed[:, case.model.positions(("y", "gap", "rise"))].T
    assert_allclose(y + case.trend(case.model.start)[:quarters, 0], dynare["smoothed_y"], atol=1e-8)
    assert_allclose(gap, dynare["smoothed_gap"], atol=1e-8)
    assert_allclose(rise[1:], dynare["smoothed_rise"][1:], atol=1e-8)


@cases("diffuse")
def test_the_likelihood_and_its_gradient(name):
    case = load(name)
    start = case.model.start
    value, gradient = jax.value_and_grad(tb.log_likelihood(case.model, case.data))(start)
    assert value == pytest.approx(DYNARE[name]["log_likelihood"][0], abs=1e-9)
    for parameter, at in start.items():
        # Five points allow a step long enough to drown the dense density's rounding.
        values = [case.log_likelihood({parameter: at + n * 1e-3}) for n in (-2, -1, 1, 2)]
        slope = np.dot([1, -8, 8, -1], values) / 12e-3
        assert gradient[parameter] == pytest.approx(slope, rel=1e-6)


@cases("stationary")
def test_each_quarters_density(name):
    case = load(name)
    pointwise = target_of(case.model, case.data).pointwise(case.model.start)
    dense, ends = case.dense(), range(case.data.presample, len(case.data.values) + 1)
    assert_allclose(pointwise, np.diff([dense.log_density(end) for end in ends]), atol=1e-9)


@cases("diffuse")
def test_filtered_and_smoothed_states(name):
    case = load(name)
    states, dense = tb.estimate_states(case.model, case.data), case.dense()
    variables = dense.variables[:, case.model.positions(case.model.variables)]
    everything = np.concatenate([variables, dense.innovations], axis=1)
    scored = range(case.data.presample, len(case.data.values))
    filtered = [dense.given(everything[quarter], quarter + 1)[0] for quarter in scored]
    assert_allclose(states["filtered"], filtered, atol=1e-9)
    assert_allclose(states["smoothed"], dense.given(everything[scored])[0], atol=1e-9)


@cases("wide")
def test_the_shock_decomposition(name):
    case = load(name)
    result = tb.shock_decomposition(case.model, case.data)
    for variable in ("y", "gap"):
        smoothed = result["smoothed"].sel(variable=variable)
        assert_allclose(smoothed, DYNARE[name][f"smoothed_{variable}"], atol=1e-8)
    dense = case.dense()
    innovations = dense.given(dense.innovations[: len(case.data.values)])[0]
    assert_allclose(result["innovation"], innovations, atol=1e-9)

    # The gap is an autoregression in the rare shock, which has no variance in other quarters.
    rare = [0.0, 0.0]
    for innovation in innovations[:, 4]:
        rare.append(0.8 * rare[-1] - 0.2 * rare[-2] + innovation)
    contribution = result["contribution"].sel(variable="gap", source="e_rare")
    assert_allclose(contribution, rare[2:], atol=1e-9)


@cases()
def test_forecasts(name):
    case = load(name)
    result = tb.forecast(case.model, case.data, horizon=AHEAD, variables=["y", "c", "pi", "drift"])
    dense, rows = case.dense(), case.model.positions(("y", "c", "pi", "drift"))
    mean, variance = dense.given(dense.variables[-AHEAD:, rows])
    trend = np.pad(case.trend(case.model.start)[-AHEAD:], ((0, 0), (0, 1)))
    assert_allclose(result["forecast"], mean + dense.steady[rows] + trend, atol=1e-9)
    assert_allclose(result["std"], np.sqrt(variance), atol=1e-9)


@pytest.mark.slow
def test_a_trending_level_can_be_held_to_a_path():
    case = load("diffuse")
    result = tb.forecast(case.model, case.data, horizon=2, path={"y": [7.0, 7.5]}, shocks="all")
    assert_allclose(result["forecast"].sel(variable="y"), [7.0, 7.5])


@cases()
def test_second_derivatives_batches_and_cuda(name):
    case = load(name)
    density = tb.log_likelihood(case.model, case.data)

    def along(share):
        return density({"share": share})

    up, at, down = (case.log_likelihood({"share": 0.6 + step}) for step in (1e-3, 0, -1e-3))
    assert jax.jacfwd(along)(0.6) == pytest.approx((up - down) / 2e-3, rel=1e-4)
    assert jax.hessian(along)(0.6) == pytest.approx((up - 2 * at + down) / 1e-6, rel=1e-4)
    shares = np.linspace(0.3, 1.2, 9)
    expected = [case.log_likelihood({"share": share}) for share in shares]
    assert_allclose(jax.jit(jax.vmap(along))(shares), expected, atol=1e-9)
    assert_exports_for_cuda(jax.vmap(jax.value_and_grad(along)), shares)


@cases()
def test_replications_have_the_trend_and_the_level_of_the_data(name):
    case = load(name)
    check = tb.predictive_check(case.model, case.data, draws=2000)
    dense, scored = case.dense(), slice(case.data.presample, len(case.data.values))
    seen = ~np.isnan(case.data.values[scored, 0])
    trend = case.trend(case.model.start)[scored, 0]
    if name == "stationary":
        expected = dense.variables[scored, 0, 0] + trend
    else:
        level, drift = dense.given(dense.variables[scored.start, [3, 4]])[0]
        expected = level + 0.6 * drift * np.arange(len(trend)) + trend
    # Under unit roots, this leaves out the fading effect of the initial gap.
    tolerance = 0.1 if name == "stationary" else 0.45
    replicated = check["replicated"].sel(statistic="mean y")
    assert replicated == pytest.approx(expected[seen].mean(), abs=tolerance)
