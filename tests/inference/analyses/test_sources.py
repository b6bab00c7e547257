"""What the analyses make of each kind of source."""

from dataclasses import replace

import pytest
from immutabledict import immutabledict
from numpy.testing import assert_allclose, assert_array_equal

import tinbergen as tb
from support import keynesian
from tinbergen.inference.runs.store import with_model


def posterior_means(run):
    return {name: float(run["posterior"][name].mean()) for name in keynesian.model().priors}


@pytest.mark.parametrize("kind", ["mode", "posterior"])
def test_a_run_is_solved_at_its_estimate(kind):
    run = keynesian.run(kind)
    expected = tb.solve(keynesian.model(), posterior_means(run) | {"psi": 1.0})
    solution = tb.solve(run, {"psi": 1.0})
    assert_allclose(solution["irf"], expected["irf"], atol=1e-12)
    assert solution["steady_state"].sel(variable="inflation") == pytest.approx(
        posterior_means(run)["mean_p"]
    )


@pytest.mark.parametrize("kind", ["mode", "var_mode"])
def test_the_likelihood_of_a_run_is_the_one_that_it_stored(kind):
    run = keynesian.run(kind)
    stored = float(run["log_likelihood"]["observables"].sum())
    assert tb.log_likelihood(run)({}) == pytest.approx(stored, rel=1e-10)
    assert tb.log_likelihood(run, keynesian.data())({"phi": 3.0}) < stored


def test_a_run_gives_its_own_data_or_reads_new_ones():
    run, data = keynesian.run("var_fixed"), keynesian.data()
    assert_array_equal(tb.load_data(run).values, data.values)
    shorter = tb.load_data(run, keynesian.DATA, sample=f"{data.labels[10]}:")
    assert_array_equal(shorter.values, data.values[10 - keynesian.LAGS :])
    with pytest.warns(tb.TinbergenWarning, match="differ from the run's.*rate by up to 1"):
        tb.load_data(run, keynesian.DATA, observe={"rate": "rate + 1"})


def test_the_run_of_a_python_model_has_its_data_but_no_solution():
    run = with_model(keynesian.run("mode"), keynesian.python_model())
    assert_array_equal(tb.load_data(run).values, keynesian.data().values)
    with pytest.raises(tb.TinbergenError, match="Give the model itself"):
        tb.solve(run)


@pytest.mark.parametrize("kind", ["var_mode", "var_fixed", "var_estimated"])
def test_a_dsge_var_has_no_states_and_its_solution_is_the_models(kind):
    run = keynesian.run(kind)
    with pytest.raises(tb.TinbergenError, match="run is of a DSGE-VAR"):
        tb.estimate_states(run)
    with pytest.raises(tb.TinbergenError, match="run is of a DSGE-VAR"):
        tb.delta_method(lambda parameters, _: parameters["phi"], run)
    with pytest.warns(tb.TinbergenWarning, match="not of the VAR"):
        tb.solve(run)


def test_a_model_with_fewer_priors_drops_no_estimate():
    run, model = keynesian.run("mode"), keynesian.model()
    one_prior = immutabledict(kappa=model.priors["kappa"])
    fewer = replace(model, priors=one_prior, start_values=model.start_values[:1])
    at_the_mode = tb.estimate_states(model.at(posterior_means(run)), keynesian.data())
    assert_allclose(tb.estimate_states(run, model=fewer)["smoothed"], at_the_mode["smoothed"])


@pytest.mark.parametrize(
    "function",
    [
        *(tb.solve, tb.load_data, tb.log_likelihood, tb.moments, tb.variance_decomposition),
        *(tb.shock_decomposition, tb.forecast, tb.simulate, tb.predictive_check),
        *(tb.identification, tb.estimate_states),
    ],
)
def test_the_name_of_a_file_is_no_source(function):
    with pytest.raises(tb.TinbergenError, match="expected a model or a run, not a str"):
        function("run.nc")


def test_what_cannot_fit_in_memory_is_refused():
    with pytest.raises(tb.TinbergenError, match="paths of 10,000,000 quarters would need"):
        tb.simulate(keynesian.model(), paths=10**6, quarters=10**7)
