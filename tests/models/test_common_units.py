"""Common terms as levels, and the steady state at an inflation target, against closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.inference.draws import Draws
from tinbergen.models.common_units import CommonUnits
from tinbergen.models.inflation_target import InflationTarget
from tinbergen.models.lower_bound import bound_level, in_own_units, with_lower_bound
from tinbergen.models.solved import solve_each, solve_point

SMALL = """
var p x i d {more};
varexo e_d e_u e_i e_m;
parameters kappa;
kappa = 0.05;
model(linear);
p = 0.99*p(+1) + kappa*x + e_u;
x = x(+1) - (i - p(+1) - d);
[name='rule']
i = 1.5*p + e_i;
d = {persistence}*d(-1) + e_d;
{equations}
end;
shocks; var e_d = 1; var e_u = 1; var e_i = 1; var e_m = 1; end;
{observed}
//% instrument = i
//% term rate = 4*i
//% term inflation = 4*p
//% term gap = x
"""

GROSS = """
var P R y;
varexo e;
parameters beta;
beta = 0.99;
model;
log(P/1.005) = beta*log(P(+1)/1.005) + 0.1*log(y);
1/y = beta*R/(P(+1)*y(+1))*exp(e);
[name='rule']
R = 1.005/beta*(P/1.005)^1.5;
end;
steady_state_model; P = 1.005; R = P/beta; y = 1; end;
shocks; var e; stderr 0.01; end;
//% instrument = R
//% term rate = 400*R
//% term inflation = 400*(P - 1)
//% term gap = 100*y
"""


@pytest.fixture
def small(write_model):
    def load(more="", equations="", observed="", persistence=0.8, declare=()):
        fields = {"more": more, "equations": equations, "persistence": persistence}
        text = SMALL.format(observed=observed and f"varobs {observed};", **fields)
        return tb.load_model(write_model(text), declare=declare)

    return load


def steady(model, data=None):
    units = CommonUnits.of(model, data)
    return dict(zip(units.names, units.steady(solve_point(model)), strict=True))


def test_demeaned_data_come_back_as_they_were_published():
    model = tb.load_model("rudebusch")
    raw = {"i": "FEDFUNDS", "pi": "400*dlog(GDPDEF)", "y": "100*log(GDPC1/GDPPOT)"}
    data, published = tb.load_data(model), tb.load_data(model, observe=raw).table[list(raw)]
    units = CommonUnits.of(model, data)
    np.testing.assert_allclose(units.observed(solve_point(model), data), published, atol=1e-12)
    np.testing.assert_allclose(list(steady(model, data).values()), published[4:].mean())


def test_levels_follow_each_draw_on_the_host_and_under_jit():
    draws = Draws.of(keynesian.run("posterior"), count=8)
    model, mean = draws.model, draws.drawn["mean_p"]
    units, solved = CommonUnits.of(draws.centre), solve_each(model, draws.drawn)
    paths = np.random.default_rng(0).normal(size=(8, 2, 3, len(model.equations.variables)))
    i, p, x = np.moveaxis(paths[..., model.positions(("i", "p", "x"))], -1, 0)
    expected = np.stack([1 + mean[:, None, None] + 4 * i, mean[:, None, None] + 4 * p, x], axis=-1)
    np.testing.assert_allclose(units.levels(solved, paths), expected)
    traced = jax.jit(jax.vmap(CommonUnits.levels, (None, 0, 0)))(units, solved, paths)
    np.testing.assert_allclose(traced, expected)

    rate = units.rate(solved)
    np.testing.assert_allclose(rate.to_instrument(0.125), (0.125 - 1 - mean) / 4)
    np.testing.assert_allclose(rate.to_rate(i), expected[..., 0])


def test_gross_rates_are_quoted_net_and_the_level_of_output_is_no_gap(write_model):
    model = tb.load_model(write_model(GROSS))
    assert steady(model) == pytest.approx(
        {"rate": 400 * (1.005 / 0.99 - 1), "inflation": 2, "gap": 0}
    )
    assert CommonUnits.of(model).rate(solve_point(model)).to_instrument(0.0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("more", "equations"),
    [
        ("seen", "seen = 0.5 + p + e_m;"),
        ("seen m", "seen = 0.5 + p + m; m = 0.5*m(-1) + e_m;"),
        ("seen annual", "annual = 4*p; seen = 0.5 + annual/4;"),
    ],
)
@pytest.mark.parametrize("term", ["4*p", "p + p(-1) + p(-2) + p(-3)"])
def test_an_observable_gives_its_level_however_it_is_linked(small, more, equations, term):
    model = small(more, equations, "seen", declare=f"term inflation = {term}")
    assert steady(model)["inflation"] == pytest.approx(2)


def test_a_term_with_lags_has_no_value_until_they_exist(small):
    model = small(declare="term inflation = 2 + 2*(p + p(-1))")
    paths = np.arange(3.0)[:, None] * np.ones(4)
    levels = CommonUnits.of(model).levels(solve_point(model), paths)
    np.testing.assert_array_equal(levels[:, 1], [np.nan, 4, 8])


def test_a_level_that_nothing_gives_is_not_made_up(small):
    model = small(observed="p i")
    series = pd.DataFrame({"p": [-1.0, 1.0001], "i": [-1.0, 1.0]})
    data = tb.load_data(model, series, observe={"p": "demean(p)", "i": "demean(i + 1)"})
    units = CommonUnits.of(model, data)
    assert units.require("rate", "gap").labels["inflation"] == "Inflation (% a year, from its mean)"
    with pytest.raises(tb.TinbergenError, match="level of the term 'inflation' is unknown"):
        units.require("inflation")


@pytest.mark.parametrize("persistence", [0.8, 1])
def test_a_target_moves_the_rate_one_for_one_and_the_gap_along_the_phillips_curve(
    small, persistence
):
    declare = ["term inflation = 3 + 4*p", "inflation_target = 2"]
    target = InflationTarget.of(small(persistence=persistence, declare=declare))
    shift = target.shift({"kappa": 0.1})
    np.testing.assert_allclose(shift, [-0.25, -0.25 * 0.01 / 0.1, -0.25, 0], atol=1e-14)


def test_a_price_level_has_no_steady_state_at_another_target(small):
    declare = ["term inflation = 3 + 4*p", "inflation_target = 2"]
    with pytest.raises(tb.TinbergenError, match="no steady state with 2% inflation"):
        InflationTarget.of(small("level", "level = level(-1) + p;", declare=declare))


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("nk_capital", lambda p, _: (0.125 - p["r_a"] - p["gamma_a"] - p["pi_a"]) / 4),
        ("three_equation", lambda _, data: 0.125 / 4 - data.removed_means["r_obs"]),
    ],
)
def test_a_bound_in_per_cent_a_year_follows_the_parameters(name, level):
    model = tb.load_model(name)
    data = tb.load_data(model)
    bounded = with_lower_bound(model, in_own_units(model, "0.125%", data))
    moved = {name: 1.01 * value for name, value in model.start.items()}
    assert bound_level(bounded, moved) == pytest.approx(level(model.parameters | moved, data))
