"""Models other than the paper's: their processes, their units, and a second method."""

import warnings

import numpy as np
import pytest
import xarray as xr

import tinbergen as tb
from support import keynesian
from tinbergen import estimate_states, judge
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.store import new_run
from tinbergen.models.rate_scale import find_scale
from tinbergen.models.targets import target_of
from tinbergen.policy.judgment.processes import find_processes
from tinbergen.policy.judgment.rate import RateProblem, differentiate_rates

# It has lagged inflation, a loss that alone lags the rate, an ARMA process written in standard
# deviations, shocks that enter directly in both writings, a natural rate, a policy shock that is
# correlated with another, and a rate that is observed in fractions around an estimated level.
HYBRID = """
var quoted natural infl gap rate cost demand;
varexo e_policy e_cost e_demand e_price e_spend;
parameters b w k s rc m sc rd sp level;
b = 0.99; w = 0.4; k = 0.15; s = 0.8; rc = 0.7; m = 0.3; sc = 0.2; rd = 0.8; sp = 0.1; level = 0.05;
model(linear);
infl = (1 - w)*b*infl(+1) + w*infl(-1) + k*gap + cost + sp*e_price;
natural = (1 - rd)/s*demand;
cost = rc*cost(-1) + sc*(e_cost - m*e_cost(-1));
[name='rule'] rate = 1.6*infl + 0.2*gap + e_policy;
gap = gap(+1) - s*(rate - infl(+1) - natural) + k*e_spend;
demand = rd*demand(-1) + e_demand;
100*(quoted - level) = 4*rate;
end;
shocks;
var e_policy; stderr 0.2; var e_cost; stderr 1; var e_demand; stderr 0.7; var e_price; stderr 1;
var e_spend; stderr 2; corr e_policy, e_demand = 0.4;
end;
varobs infl gap quoted;
//% instrument = rate
//% policy_shock = e_policy
//% loss = infl^2 + k*gap^2 + 0.3*(rate - rate(-1))^2
//% discount = b
//% term rate = 100*quoted
"""


def backward_induction(p):
    """The quarterly rate's response to (cost, sc*e_cost, demand, sp*e_price, e_spend, infl(-1),
    rate(-1)), by Oudiz and Sachs's iteration on the state-space form."""
    b, w, k, s = p["b"], p["w"], p["k"], p["s"]
    cost, news, demand, price, spend, last_infl, last_rate, rate = np.eye(8)
    forward, value = np.zeros((2, 7)), np.zeros((7, 7))
    for _ in range(3000):
        # Next quarter's states, apart from this quarter's inflation.
        moved = np.zeros((7, 8))
        moved[[0, 2, 6]] = p["rc"] * cost - p["m"] * news, p["rd"] * demand, rate
        ahead = np.array([[(1 - w) * b, 0], [s, 1]]) @ forward
        now = np.array([[1, -k], [0, 1]]) - np.outer(ahead[:, 5], [1, 0])
        pushes = [w * last_infl + cost + price, (1 - p["rd"]) * demand - s * rate + k * spend]
        infl, gap = private = np.linalg.solve(now, ahead @ moved + pushes)
        moved[5] = infl
        change = rate - last_rate
        loss = np.outer(infl, infl) + k * np.outer(gap, gap) + 0.3 * np.outer(change, change)
        loss += b * moved.T @ value @ moved
        closed = np.vstack([np.eye(7), -loss[7, :7] / loss[7, 7]])
        forward, value = private @ closed, closed.T @ loss @ closed
    return closed[7]


def observations(model, level=0.0):
    values = np.random.default_rng(1).normal(size=(30, len(model.observables))) / 100 + level
    return tb.Observations.from_array(values, model.observables, presample=2, first="1990Q1")


def test_rates_and_derivatives_with_states_held_match_backward_induction(write_model):
    model = tb.load_model(write_model(HYBRID))
    data, p = observations(model, level=0.05), model.parameters
    problem = RateProblem.of(target_of(model, data))
    found = differentiate_rates(problem, p, smoothed=True, hold_states=True)

    paths = estimate_states(model, data).smoothed.to_pandas().eval("e_cost = 0.2*e_cost")
    held = paths[["cost", "e_cost", "demand"]].assign(
        price=0.1 * paths.e_price, spend=paths.e_spend, a=paths.infl.shift(), b=paths.rate.shift()
    )

    def rates(p):
        return 100 * p["level"] + 4 * held.to_numpy()[1:] @ backward_induction(p)

    np.testing.assert_allclose(found.rate[1:], rates(p), atol=1e-8)
    for name in ("w", "k", "s", "rc", "m", "sc", "rd", "sp", "level", "stderr e_spend"):
        up, down = (rates(p | {name: p[name] + step}) for step in (1e-5, -1e-5))
        np.testing.assert_allclose(
            found.derivatives[name][1:], (up - down) / 2e-5, 0, 1e-6, err_msg=name
        )
    np.testing.assert_allclose(problem.scale.observed(data), 100 * data.values[2:, 2])


def process_names(model):
    return {model.equations.variables[k] for k in find_processes(model).variables}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("three_equation_rule20", {"g", "u"}),
        ("nk_capital", {"z", "g"}),
        ("rudebusch", set()),
        ("smets_wouters", {"a", "b", "g", "eps_i", "eps_r", "eps_p", "eps_w", "e_p(0)", "e_w(0)"}),
    ],
)
def test_processes_of_the_catalog(name, expected):
    assert process_names(tb.load_model(name)) == expected


def test_news_and_spillovers_are_processes_and_their_functions_are_not(write_model):
    text = HYBRID.replace("rd*demand(-1) + e_demand", "0.1*cost(-1) + e_demand(-2)")
    assert process_names(tb.load_model(write_model(text))) - {"e_cost(0)", "e_demand(0)"} == {
        "cost",
        "demand",
        "e_demand(-1)",
    }


@pytest.mark.parametrize("name", ["nk_capital", "rudebusch", "smets_wouters", "three_equation"])
def test_the_observed_rate_of_the_catalog_is_the_funds_rate(name):
    model = tb.load_model(name)
    data = tb.load_data(model, sample="1990Q1:1995Q4")
    scale = find_scale(model, data)
    assert scale.units(model) == "per cent a year"
    np.testing.assert_allclose(scale.observed(data)[[0, -1]], [8.25, 5.72], atol=0.005)


def test_a_gross_rate_is_quoted_net(write_model):
    model = tb.load_model(write_model(HYBRID), set={"level": 1.05})
    data = observations(model, level=1.05)
    np.testing.assert_allclose(
        find_scale(model, data).observed(data), 100 * data.values[2:, 2] - 100
    )


def test_what_rounding_leaves_of_a_mean_is_no_level():
    model = tb.load_model("three_equation")
    values = np.asarray(tb.load_data(model).values)
    for mean, known in ((2e-5, False), (0.1, True)):
        data = tb.Observations.from_array(values, model.observables, removed_means={"r_obs": mean})
        assert find_scale(model, data).has_level == known


def test_a_constant_in_the_rate_term_gives_demeaned_data_their_level():
    model = tb.load_model("three_equation", declare="term rate = 4*r + 6")
    data = tb.Observations.from_array(tb.load_data(model).values, model.observables)
    scale = find_scale(model, data)
    assert (scale.has_level, scale.observed(data).mean()) == (True, pytest.approx(6))


def test_data_on_another_basis_than_the_runs_are_pointed_out():
    model = tb.load_model("three_equation")
    own = tb.load_data(model, sample="1970Q1:1989Q4")
    posterior = xr.Dataset({"sigma": (("chain", "draw"), [[2.0, 3.0]])})
    run = new_run(target_of(model, own), {"posterior": posterior}, method="nuts", settings={})
    otherwise = {"r_obs": "demean(FEDFUNDS/4 + 0)"}
    for sample in ("1970Q1:1999Q4", "1995Q1:2005Q4"):
        with pytest.warns(tb.TinbergenWarning, match="differ from the run's.*r_obs by up to"):
            Draws.of(run).data(tb.load_data(model, sample=sample, observe=otherwise))
    with warnings.catch_warnings(action="error", category=tb.TinbergenWarning):
        longer = Draws.of(run).data(tb.load_data(model, sample="1970Q1:1999Q4"))
        np.testing.assert_allclose(longer.values[:80], own.values, atol=1e-12)
        for first in ("1970Q1", None):
            Draws.of(run).data(tb.Observations.from_array(own.values[:9], own.names, first=first))


def test_without_a_rate_term_the_units_are_the_models(write_model):
    model = tb.load_model(write_model(HYBRID.replace("//% term rate = 100*quoted", "")))
    with pytest.warns(tb.TinbergenWarning, match="not annualised"):
        assert find_scale(model, observations(model)).units(model) == "units of quoted"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("infl gap quoted;", "infl gap;", "no observed rate to judge"),
        ("//% instrument = rate", "", "instrument is not declared"),
        ("instrument = rate", "instrument = rate, gap", "a judgment is one rate"),
    ],
)
def test_what_is_lacking_is_said_before_estimating(write_model, old, new, message):
    model = tb.load_model(write_model(HYBRID.replace(old, new)))
    with pytest.raises(tb.TinbergenError, match=message):
        judge(model, observations(model))


@pytest.mark.parametrize("function", [judge, tb.prior_decision])
def test_a_dsge_var_is_refused_even_at_a_mode_with_a_fixed_lambda(function):
    with pytest.raises(tb.TinbergenError, match="this run is of a DSGE-VAR"):
        function(keynesian.run("var_mode"))


def test_draws_that_cannot_be_kept_are_refused():
    with pytest.raises(tb.TinbergenError, match="Ask for fewer draws"):
        tb.prior_decision(keynesian.model(), keynesian.data(), draws=10**12)


@pytest.mark.slow
def test_a_unit_root_that_only_some_draws_have_changes_nothing(write_model):
    """Nothing depends on the level, so its persistence cannot matter to the optimal rate."""
    text = keynesian.MODEL.read_text().replace("var p x", "var level p x")
    text = text.replace("parameters kappa", "parameters a kappa").replace(
        "kappa = ", "a = 0.5; kappa = "
    )
    model = tb.load_model(
        write_model(text.replace("gap = x;", "gap = x; level = a*level(-1) + p;"))
    )
    posterior = xr.Dataset({"a": (("chain", "draw"), [[0.5, 1.0]])})
    target = target_of(model, keynesian.data())
    run = new_run(target, {"posterior": posterior}, method="nuts", settings={})
    result = tb.bayesian_decision(run)
    assert result["count"].to_series().to_dict() == {"ok": 2}
    np.testing.assert_allclose(result["q05"], result["q95"], atol=1e-7)


@pytest.mark.slow
def test_a_price_level_matters_only_if_the_loss_has_it(write_model):
    def rates(text):
        model = tb.load_model(write_model(text))
        problem = RateProblem.of(target_of(model, observations(model, level=0.05)))
        return differentiate_rates(problem, {"k": 0.15}, smoothed=False, hold_states=False)

    trending = HYBRID.replace("var quoted", "var price quoted")
    trending = trending.replace("natural = ", "price = price(-1) + infl; natural = ")
    found, expected = rates(trending), rates(HYBRID)
    np.testing.assert_allclose(found.rate, expected.rate, atol=1e-7)
    np.testing.assert_allclose(found.derivatives["k"], expected.derivatives["k"], atol=1e-6)
    with pytest.raises(tb.TinbergenError, match="level of a trend"):
        rates(trending.replace("loss = infl^2", "loss = price^2"))
