"""A model gives the same answers in dollars as in trillions of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb

# Full depreciation and log utility: k = alpha beta y and c = (1 - alpha beta) y, exactly.
GROWTH = """var k c y r a; varexo e; parameters alpha beta rho size;
alpha = 0.3; beta = 0.98; rho = {rho}; size = {size};
model;
1/c = beta*r(+1)/c(+1);
r = alpha*y/k(-1);
y = size^(1 - alpha)*exp(a)*k(-1)^alpha;
k/size = (y - c)/size;
a = rho*a(-1) + e;
end;
steady_state_model;
a = 0; k = size*(alpha*beta)^(1/(1 - alpha)); y = size^(1 - alpha)*k^alpha; c = y - k; r = 1/beta;
end;
shocks; var e; stderr 0.01; end;
"""


@pytest.mark.parametrize("size", [1e13, 1e-13])
def test_capital_of_any_size(write_model, size):
    result = tb.solve(tb.load_model(write_model(GROWTH.format(rho=0.9, size=size))), horizon=5)
    relative = result["irf"].sel(shock="e", variable="c") / result["steady_state"].sel(variable="c")
    lag = np.arange(1, 6)
    assert_allclose(relative, 0.01 * (0.9**lag - 0.3**lag) / (0.9 - 0.3), rtol=1e-10)
    variance = 1e-4 * (1 + 0.27) / ((1 - 0.27) * (1 - 0.81) * (1 - 0.09))
    capital = result.sel(variable="k")
    assert capital["variance"] / capital["steady_state"] ** 2 == pytest.approx(variance, rel=1e-10)


def test_huge_levels_hide_no_unit_root(write_model):
    result = tb.solve(tb.load_model(write_model(GROWTH.format(rho=1, size=1e13))))
    assert np.isnan(result["variance"].sel(variable=["k", "c", "y", "a"])).all()
    rate = 1e-4 / (1 - 0.3**2) / 0.98**2  # r moves with the growth of output
    assert result["variance"].sel(variable="r") == pytest.approx(rate, rel=1e-9)


def test_a_linear_model_keeps_its_verdict_in_huge_units(write_model):
    text = """var x p; varexo e; parameters b; b = 0.5;
    model(linear); x = 0.8*x(-1) + e; p = b*p(+1) + 1e14*x; end; shocks; var e = 1; end;"""
    model = tb.load_model(write_model(text))
    assert tb.solve(model)["irf"].sel(variable="p")[0, 0] == pytest.approx(1e14 / 0.6, rel=1e-12)
    with pytest.raises(tb.TinbergenError, match="indeterminate"):
        tb.solve(model, {"b": 1.1})


def test_an_ordinary_model_is_not_rescaled():
    assert tb.load_model("smets_wouters").equations.incidence.units is None


@pytest.mark.slow
def test_the_likelihood_in_huge_units(write_model):
    def at(size):
        model = tb.load_model(write_model(GROWTH.format(rho=0.9, size=size) + "varobs c;"))
        level = float(tb.solve(model)["steady_state"].sel(variable="c"))
        series = level * (1 + 0.01 * np.sin(np.arange(20)))
        data = tb.load_data(model, write_model("c\n" + "\n".join(map(str, series)), "data.csv"))
        return float(tb.log_likelihood(model, data)({})) + 20 * np.log(size)

    assert at(1e13) == pytest.approx(at(1.0), rel=1e-9)
