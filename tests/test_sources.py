"""Every kind of source, given to every public function that takes one.

All the sources here stand for the same parameter values, which are not the calibration of the
model that the runs carry. So a function refuses a source, or gives what it gives for the rest.
"""

import functools
import inspect
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density

import tinbergen as tb
from support import keynesian
from support.keynesian import data
from tinbergen.inference.runs.store import with_model

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

# model, python, var   the .mod model, the same as a function, and its DsgeVar
# mode, draws          the model's runs
# py_run, bare         a mode run of the Python model, with ``model=`` if there is one, and without
# v_mode, v_fix, v_est the DSGE-VAR's runs: its mode, and draws with lambda fixed and estimated
# junk                 a number
#
# "-" is a TinbergenError. Equal letters in a row are equal results; a capital marks a slow test.
TABLE = """
                       model python var mode draws py_run bare v_mode v_fix v_est junk
DsgeVar                  a     a     -    -    -     -     -     -      -     -    -
free_shocks              a     a     -    -    -     -     -     -      -     -    -
shock_faults             -     -     -    -    -     -     -     -      -     -    -
load_data                a     a     a    a    a     a     a     a      a     a    -
solve                    a     a     a    a    a     -     -     a      a     a    -
log_likelihood           a     a     b    a    a     -     -     b      b     b    -
numpyro_model            a     A     b    -    -     -     -     -      -     -    -
estimate                 a     A     b    -    -     -     -     -      -     -    -
update                   -     -     -    -    A     -     -     -      B     C    -
lambda_grid              B     B     a    -    -     -     -     -      -     -    -
compare_evidence         -     -     -    a    b     a     a     c      d     e    -
prior_sensitivity        -     -     -    -    a     -     -     -      b     c    -
save_run                 -     -     -    a    a     a     a     a      a     a    -
moments                  a     a     a    a    a     a     -     a      a     a    -
variance_decomposition   a     a     a    a    a     a     -     a      a     a    -
shock_decomposition      a     a     a    a    a     a     -     a      a     a    -
forecast                 a     a     a    a    a     a     -     a      a     a    -
project                  a     A     A    a    a     A     -     A      A     A    -
simulate                 a     a     a    a    a     a     -     a      a     a    -
predictive_check         a     a     a    a    a     a     -     a      a     a    -
identification           a     A     a    a    a     A     -     a      a     a    -
estimate_states          a     a     -    a    a     a     -     -      -     -    -
standing                 a     A     -    a    a     A     -     -      -     -    -
revision                 a     A     -    a    A     A     -     -      -     -    -
delta_method             -     -     -    a    a     A     -     -      -     -    -
impulse_responses        a     a     A    a    a     a     -     A      a     a    -
rule_losses              a     a     a    a    a     a     -     a      a     a    -
with_rule                A     A     -    A    a     A     -     -      -     -    -
optimize_rule            A     A     A    A    a     A     -     A      a     a    -
recommend_rule           A     A     A    A    a     a     -     A      a     a    -
compare_rules            A     A     A    A    a     A     -     A      a     a    -
variance_frontier        A     A     A    A    a     A     -     A      a     a    -
optimal_policy           a     a     a    a    A     a     -     a      A     A    -
rule_worst_case          a     A     a    a    A     A     -     a      A     A    -
robustness_frontier      a     A     a    a    a     A     -     a      a     a    -
policy_function          a     A     a    a    a     -     -     a      a     a    -
judge                    b     B     -    a    a     A     -     -      -     -    -
bayesian_decision        -     -     -    -    a     -     -     -      -     -    -
prior_decision           a     A     -    a    a     A     -     -      -     -    -
check                    a     a     -    -    -     -     -     -      -     -    -
report                   -     -     -    A    A     A     a     A      A     A    -
study                    A     A     B    -    -     -     -     -      -     -    -
brief                    B     B     -    A    A     A     -     -      -     -    -
plot.prior_posterior     -     -     -    -    a     -     -     -      b     c    -
plot.trace               -     -     -    -    a     -     -     -      a     b    -
plot.ranks               -     -     -    -    a     -     -     -      a     b    -
plot.effective_size      -     -     -    -    a     -     -     -      a     b    -
plot.energy              -     -     -    -    a     -     -     -      a     a    -
"""
KINDS, *ROWS = (line.split() for line in TABLE.strip().splitlines())
EXPECTED = {name: dict(zip(KINDS, marks, strict=True)) for name, *marks in ROWS}

TAKE_NO_SOURCE = {
    "load_testbed",  # its runs are tested with the test bed
    *("Model", "Observations", "PolicySpec", "TinbergenError", "TinbergenWarning", "plot"),
    *("configure", "load_model", "load_run", "model_from_function", "model_from_matrices"),
    "best_rule",
    *("GibbsKernel", "MetropolisKernel", "NutsKernel"),  # they take what `estimate` takes
}

VALUES = {"kappa": 0.15, "phi": 1.65, "mean_p": 3.25, "stderr e_u": 0.13}
OBSERVED = ["gap", "rate", "inflation"]
COMMON = {"a": 0.5, "b": 1.0, "c": 0.25}


def gathered(name):
    """A saved run, with its draws drawn in to within rounding of ``VALUES``."""
    run = keynesian.run(name)
    posterior = run["posterior"].to_dataset()
    for parameter, value in (VALUES | {"lambda": keynesian.LAMBDA}).items():
        if parameter in posterior:
            draws = posterior[parameter]
            posterior[parameter] = value + 1e-10 * (draws - draws.mean())
    run["posterior"] = posterior
    return run


@functools.cache
def sources():
    model = tb.load_model(keynesian.MODEL, set=VALUES)
    python_run = with_model(gathered("mode"), keynesian.python_model())
    return {
        "model": model,
        "python": replace(keynesian.python_model().at(VALUES), start_values=model.start_values),
        "var": tb.DsgeVar(model, lags=keynesian.LAGS, lambda_=keynesian.LAMBDA),
        "mode": gathered("mode"),
        "draws": gathered("posterior"),
        "py_run": python_run,
        "bare": python_run,
        "v_mode": gathered("var_mode"),
        "v_fix": gathered("var_fixed"),
        "v_est": gathered("var_estimated"),
        "junk": 0.5,
    }


def load_data(source):
    files = None if isinstance(source, xr.DataTree) else keynesian.DATA
    return tb.load_data(source, files).values


def lambda_grid(source):
    is_plain = isinstance(source, tb.Model)  # and so gets four lags
    scored = tb.load_data(source, keynesian.DATA, presample=4) if is_plain else data()
    return tb.lambda_grid(source, scored, [1], method="mode", state_space=False)["log_evidence"]


def save_run(source):
    tb.save_run(source, "run.nc")
    return tb.load_run("run.nc")["posterior/phi"].mean()


def with_rule(source, **given):
    ruled = tb.with_rule(source, "rate = a*rate(-1) + b*inflation + c*gap", COMMON, **given)
    return tb.rule_losses(ruled, {"b": [1, 2]})["expected_loss"]


def study(source):
    return [*tb.study(source, data(), draws=keynesian.DRAWS).best_rule.values()]


def brief(source, **given):
    method = {"method": "mode"} if isinstance(source, tb.Model) else {}
    return tb.brief(source, data(), **method, **given).projections


# From a source, and ``model=`` if it is given, to the numbers that are compared.
FIGURES = {
    "DsgeVar": lambda s: tb.DsgeVar(s).lags,
    "free_shocks": lambda s: tb.solve(tb.free_shocks(s))["irf"],
    "shock_faults": lambda s, **m: tb.shock_faults(s, **m)["predictable"],
    "load_data": load_data,
    "solve": lambda s: tb.solve(s)["irf"],
    "log_likelihood": lambda s: tb.log_likelihood(s, data())({}),
    "numpyro_model": lambda s: log_density(tb.numpyro_model(s, data()), (), {}, VALUES)[0],
    "estimate": lambda s: tb.estimate(s, data(), method="mode")["optimum/log_density"],
    "update": lambda s, **m: tb.update(s, data(), **m)["optimum/log_density"],
    "lambda_grid": lambda_grid,
    "compare_evidence": lambda s: tb.compare_evidence({"this": s, "that": s})["log_evidence"],
    "save_run": save_run,
    "prior_sensitivity": lambda s, **m: tb.prior_sensitivity(s, **m)["likelihood"],
    "moments": lambda s, **m: tb.moments(s, **m)["variance"],
    "variance_decomposition": lambda s, **m: tb.variance_decomposition(s, **m)["unconditional"],
    "shock_decomposition": lambda s, **m: tb.shock_decomposition(s, data(), **m)["smoothed"],
    "forecast": lambda s, **m: tb.forecast(s, data(), **m)["forecast"],
    "project": lambda s, **m: tb.project(s, data(), lower_bound=-0.2, paths=0, **m)["path"],
    "simulate": lambda s, **m: tb.simulate(s, **m)["value"],
    "predictive_check": lambda s, **m: tb.predictive_check(s, data(), draws=64, **m)["replicated"],
    "identification": lambda s, **m: tb.identification(s, **m)["sensitivity"],
    "estimate_states": lambda s, **m: tb.estimate_states(s, data(), **m)["smoothed"],
    "standing": lambda s, **m: tb.standing(s, data(), expressions="u", **m)["smoothed"],
    "revision": lambda s, **m: tb.revision((s, data()), data(), **m)["after"],
    "delta_method": lambda s, **m: tb.delta_method(lambda _, x: x["u"], s, data(), **m)["estimate"],
    "impulse_responses": lambda s, **m: tb.impulse_responses(s, **m)["median"].sel(
        law="dsge", variable=OBSERVED
    ),
    "rule_losses": lambda s, **m: tb.rule_losses(s, **m)["expected_loss"],
    "with_rule": with_rule,
    "optimize_rule": lambda s, **m: tb.optimize_rule(s, **m)["expected_loss"],
    "recommend_rule": lambda s, **m: tb.recommend_rule(s, scenario=1, **m)["expected_loss"],
    "compare_rules": lambda s, **m: tb.compare_rules(s, **m)["above_commitment"],
    "variance_frontier": lambda s, **m: tb.variance_frontier(s, gap_weights=[0.5], **m)[
        "baseline_variance"
    ],
    "optimal_policy": lambda s, **m: tb.optimal_policy(s, **m)["loss"].sel(equilibrium="rational"),
    "rule_worst_case": lambda s, **m: tb.rule_worst_case(s, {"phi": 2}, multiplier=200, **m).loss,
    "robustness_frontier": lambda s, **m: tb.robustness_frontier(s, **m)["loss"][:10],
    "policy_function": lambda s: [*tb.policy_function(s)({}, 200.0)["loss"].values()],
    "judge": lambda s, **m: tb.judge(s, data(), **m)["optimal"],  # a model is estimated first
    "bayesian_decision": lambda s, **m: tb.bayesian_decision(s, data(), **m)["decision"],
    "prior_decision": lambda s, **m: tb.prior_decision(s, data(), draws=64, **m)["decision"],
    "check": lambda s: tb.check(s, data()).log_likelihood,
    "report": lambda s, **m: "keynesian" in Path(tb.report(s, **m)).read_text(encoding="utf-8"),
    "study": study,
    "brief": brief,
}
for name in (name for name in EXPECTED if name.startswith("plot.")):
    FIGURES[name] = lambda s, name=name, **m: len(public(name)(s, **m).axes)

# These end in a search, which stops within a tolerance of its own.
SEARCHED = {
    "brief",
    "optimize_rule",
    "recommend_rule",
    "compare_rules",
    "robustness_frontier",
    "judge",
}


def public(name):
    return functools.reduce(getattr, name.split("."), tb)


@functools.cache
def figure(name, kind):
    parameters = inspect.signature(public(name)).parameters
    takes_model = "model" in parameters and next(iter(parameters)) != "model"
    is_given = kind == "py_run" and (takes_model or "options" in parameters)
    given = {"model": keynesian.python_model()} if is_given else {}
    return np.asarray(FIGURES[name](sources()[kind], **given), float)


def cells(refused):
    for name, row in EXPECTED.items():
        for kind, mark in row.items():
            if (mark == "-") == refused:
                yield pytest.param(name, kind, marks=[pytest.mark.slow] * mark.isupper())


@pytest.fixture(autouse=True)
def _quick_and_elsewhere(monkeypatch, tmp_path):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    monkeypatch.chdir(tmp_path)


def test_no_public_function_is_left_out():
    plots = (f"plot.{name}" for name in tb.plot.__all__)
    of_a_run = {name for name in plots if "run" in inspect.signature(public(name)).parameters}
    assert set(EXPECTED) == set(FIGURES) == set(tb.__all__) - TAKE_NO_SOURCE | of_a_run


@pytest.mark.parametrize(("name", "kind"), [*cells(refused=True)])
def test_it_is_refused(name, kind):
    with pytest.raises(tb.TinbergenError):
        figure(name, kind)


@pytest.mark.parametrize(("name", "kind"), [*cells(refused=False)])
def test_it_agrees_with_its_siblings(name, kind):
    row, result = EXPECTED[name], figure(name, kind)
    assert np.isfinite(result).all()
    assert result.any()
    # A quick sibling, if there is one, and no slow one for a quick test.
    marks = (row[kind].lower(), row[kind])
    siblings = [other for mark in marks for other in KINDS if row[other] == mark and other != kind]
    for sibling in siblings[:1]:
        tolerance = 1e-4 if name in SEARCHED else 1e-7
        assert_allclose(result, figure(name, sibling), rtol=tolerance, atol=tolerance / 10)


# The functions agree with each other, at a point and over draws that really differ.


def test_a_variance_is_the_sum_of_the_squared_responses():
    model = sources()["model"]
    solution = tb.solve(model, horizon=200)
    squares = (solution["irf"] ** 2).sum("horizon")
    assert_allclose(solution["variance"], squares.sum("shock"), rtol=1e-9)
    assert_allclose(figure("moments", "model"), squares.sum("shock"), rtol=1e-9)
    shares = tb.variance_decomposition(model)["unconditional"].transpose(*squares.dims)
    assert_allclose(shares, squares / squares.sum("shock"), atol=1e-9)
    responses = solution["irf"].sel(variable=OBSERVED, horizon=range(20))
    assert_allclose(figure("impulse_responses", "model"), responses, atol=1e-12)


def test_the_states_are_the_same_wherever_they_are_inferred():
    model = sources()["model"]
    states = tb.estimate_states(model, data())
    levels = tb.shock_decomposition(model, data())["smoothed"].sel(date=states["date"])
    deviations = (levels - tb.solve(model)["steady_state"]).transpose("date", "variable")
    assert_allclose(states["smoothed"].sel(name=[*model.variables]), deviations, atol=1e-9)
    assert_allclose(figure("delta_method", "mode"), states["filtered"].sel(name="u"), atol=1e-9)


def test_a_posterior_at_one_point_decides_as_that_point_does():
    assert_allclose(figure("bayesian_decision", "draws"), figure("judge", "mode"), atol=1e-7)


def test_a_model_is_judged_as_its_ml_run_is():
    assert_allclose(figure("judge", "model"), tb.judge(keynesian.run("ml"))["optimal"], atol=1e-4)


@pytest.mark.parametrize("name", ["posterior", "var_estimated"])
def test_results_over_draws_are_those_of_the_model_at_each(name):
    run, model = keynesian.run(name), keynesian.model()
    draws = run["posterior"].to_dataset()[[*model.priors]].to_dataframe().to_dict("records")

    solutions = [tb.solve(model, draw).sel(variable=OBSERVED) for draw in draws]
    variance = tb.moments(run)["variance"].sel(variable=OBSERVED)
    assert_allclose(variance, np.mean([each["variance"] for each in solutions], 0), rtol=1e-9)
    responses = tb.impulse_responses(run)["mean"].sel(law="dsge", variable=OBSERVED)
    expected = np.mean([each["irf"][..., :20] for each in solutions], 0)
    assert_allclose(responses, expected, atol=1e-12)

    def loss(draw):
        """The declared loss under the rule Hawk, from responses to all but the policy shock."""
        solution = tb.solve(model, draw | {"phi": 4, "psi": 0.5}, horizon=200)
        paths = solution["irf"].drop_sel(shock="e_i").sel(variable=OBSERVED)
        gap, rate, inflation = paths.transpose("variable", ...).to_numpy()
        return np.sum(inflation**2 + gap**2 + 0.5 * np.diff(rate, prepend=0) ** 2)

    losses = tb.rule_losses(run).set_index(rule="name")["loss"].sel(rule="Hawk")
    assert_allclose(losses.squeeze(), [loss(draw) for draw in draws], rtol=1e-9)
