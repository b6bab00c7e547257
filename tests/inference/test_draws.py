from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from immutabledict import immutabledict
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tinbergen as tb
from support import keynesian
from tinbergen.inference.draws import Batch, Draws
from tinbergen.inference.runs.store import with_model
from tinbergen.numerics.solver.system import Effort
from tinbergen.numerics.status import Status

ESTIMATED = ["kappa", "phi", "mean_p", "stderr e_u"]


def test_a_run_is_thinned_through_its_chains_and_centred_on_all_its_draws():
    run = keynesian.run("posterior")
    draws, phi = Draws.of(run, count=4), run["posterior"]["phi"].to_numpy()
    assert_array_equal(draws.parameters["phi"], [phi[0, 0], phi[0, 16], phi[1, 0], phi[1, 16]])
    assert draws.centre.parameters["phi"] == pytest.approx(phi.mean())
    assert_array_equal(Draws.of(run).thinned(4).parameters["phi"], draws.parameters["phi"])


def test_the_run_says_what_is_drawn_whatever_priors_the_model_has():
    model = keynesian.model()
    one_prior = immutabledict(kappa=model.priors["kappa"])
    fewer = replace(model, priors=one_prior, start_values=model.start_values[:1])
    draws = Draws.of(keynesian.run("posterior"), model=fewer)
    assert list(draws.parameters) == list(draws.estimate) == ESTIMATED


def test_lambda_is_no_parameter_of_a_file_that_gives_it_a_prior(write_model):
    prior = "estimated_params;\ndsge_prior_weight, uniform_pdf, , , 0, 2;"
    text = keynesian.MODEL.read_text().replace("estimated_params;", prior)
    model = tb.load_model(write_model(text))
    run = with_model(keynesian.run("var_estimated"), model)
    draws = Draws.of(run)
    assert "dsge_prior_weight" in draws.model.priors
    assert list(draws.parameters) == list(draws.estimate) == ESTIMATED
    assert draws.means["lambda"] == pytest.approx(float(run["posterior"]["lambda"].mean()))


@pytest.mark.parametrize("wrong", [None, "run.nc", {"phi": 2}, xr.Dataset(), xr.DataTree()])
def test_a_wrong_source_or_model_is_refused(wrong):
    with pytest.raises(tb.TinbergenError, match=r"expected a model or a run|not a tinbergen run"):
        Draws.of(wrong)
    if wrong is not None:
        with pytest.raises(tb.TinbergenError, match="not a model"):
            Draws.of(keynesian.run("mode"), model=wrong)


@pytest.mark.parametrize("count", [0, -1, 2.5, "all"])
def test_a_wrong_count_is_refused(count):
    with pytest.raises(tb.TinbergenError, match="number of draws"):
        Draws.of(keynesian.run("posterior"), count=count)


def test_stratified_prior_draws_take_each_quantile_once():
    draws = Draws.of(keynesian.model()).from_prior(10, 0, stratified=True, fixed=["phi"])
    assert list(draws.parameters) == ["kappa", "mean_p", "stderr e_u"]
    expected = stats.norm(2, 1).ppf(np.linspace(0.05, 0.95, 10))
    assert_allclose(np.sort(draws.parameters["mean_p"]), expected)


class Scaled(NamedTuple):
    value: float
    status: int


def _scaled(factor, first_verdict, number, *, effort):
    """With full effort a point clears, unless it is negative, and its value changes sign."""
    if effort is Effort.NAMED:
        return Scaled(-factor * number, jnp.where(number < 0, Status.INDETERMINATE, Status.OK))
    return Scaled(factor * number, first_verdict)


def test_only_undecided_points_are_tried_again():
    first = [Status.OK, Status.REJECTED, Status.UNIT_ROOT, Status.SINGULAR, Status.REJECTED]
    batch = Batch.of(_scaled, [10.0], [np.array(first), np.array([1.0, 2, 3, 4, -5])])
    assert_array_equal(batch.kept().value, [10, -20, -30])
    assert list(batch.counts().items()) == [
        (Status.OK, 3),
        (Status.INDETERMINATE, 1),
        (Status.SINGULAR, 1),
    ]


def test_bands_are_those_of_the_valid_points():
    values, levels = np.random.default_rng(0).standard_normal((103, 2)), [0.05, 0.5, 0.95]
    batch = Batch(values, np.where(np.arange(103) < 3, Status.EXPLOSIVE, Status.OK))
    assert_allclose(batch.mean(), values[3:].mean(axis=0))
    assert_allclose(batch.bands([0.5])[0], np.median(values[3:], axis=0))
    at_points = np.quantile(values[3:], levels, axis=0, method="inverted_cdf")
    assert_array_equal(batch.bands(levels, interpolate=False), at_points)
    assert np.isnan(batch.bands(levels, keep=np.zeros(103, bool))).all()


def test_prior_draws_that_cannot_fit_in_memory_are_refused():
    with pytest.raises(tb.TinbergenError, match="prior draws would need"):
        Draws.of(keynesian.model(), prior=True, count=10**15)
