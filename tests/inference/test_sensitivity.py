"""Power-scaling against a closed form and against ArviZ, and ArviZ's own checks on a run."""

import arviz
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tinbergen as tb
from support import keynesian
from support.toy import DESIGN, priors, regression
from tinbergen.views.sensitivity import sensitivity_sentence, sensitivity_table

IS_OLD_ARVIZ = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
def run():
    """The data say nothing about b."""
    return tb.estimate(regression(design=DESIGN * [1, 0]))


def test_a_run_keeps_each_priors_log_density(run):
    for name in "ab":
        expected = stats.norm(0, 2).logpdf(run["posterior"][name])
        np.testing.assert_allclose(run["log_prior"][name], expected)


def test_the_sensitivities_are_arvizs(run):
    ours = tb.prior_sensitivity(run)
    for part in ("prior", "likelihood"):
        if IS_OLD_ARVIZ:
            theirs = arviz.psens(run, component=part, var_names=["a", "b"])
        else:
            theirs = arviz.psense(run, group=part, var_names=["a", "b"])
        np.testing.assert_allclose(ours[part], [theirs[name] for name in "ab"], rtol=1e-8)
    assert ours["driven_by"].values.tolist() == ["data", "prior"]
    assert sensitivity_sentence(ours).endswith("The data say little about b.")
    assert sensitivity_table(ours).frame["parameter"].tolist() == ["b", "a"]


def test_the_shift_is_the_derivative_of_the_exact_mean():
    target = regression(priors=priors(a="normal(0, 0.2)", b="normal(0, 2)"))
    result = tb.prior_sensitivity(tb.estimate(target, draws=4000))
    precision = np.diag([0.2**-2, 2.0**-2])
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + precision)
    mean = covariance @ DESIGN.T @ target.data.values[:, 0]
    slope = -covariance @ precision @ mean / np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(result["shift"], np.log(2) * slope, atol=0.04)
    assert abs(slope).min() > 0.1
    assert result["strongest_prior"].values.tolist() == ["a", "a"]


def test_flat_priors_drive_nothing(run):
    flat = run.copy(deep=True)
    flat["log_prior"] = xr.zeros_like(run["log_prior"].to_dataset())
    assert tb.prior_sensitivity(flat)["driven_by"].values.tolist() == ["data", "data"]


def test_a_run_without_the_group_gets_it_from_its_priors():
    old = keynesian.run("var_estimated")
    result = tb.prior_sensitivity(old)
    assert "log_prior" not in old.children
    assert result["parameter"].values[-1] == "lambda"
    assert np.isfinite(result[["prior", "likelihood", "shift"]].to_dataarray()).all()


@pytest.mark.skipif(IS_OLD_ARVIZ, reason="ArviZ 0.23 has no diagnose")
def test_arviz_diagnoses_a_run(run):
    has_problems, found = arviz.diagnose(run, return_diagnostics=True, show_diagnostics=False)
    assert not has_problems
    assert found["treedepth"]["n_max"] == found["divergent"]["n_divergent"] == 0
    assert "strong prior" in arviz.psense_summary(run).loc["b", "diagnosis"]
