"""Modes and ML estimates against least squares, and each way of having no regular maximum."""

import json

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import tinbergen as tb
from support.dsge_var import KEYNESIAN, observations
from support.toy import DESIGN, TRACES, exact, priors, regression
from tinbergen import TinbergenError, TinbergenWarning, estimate
from tinbergen.inference.mode import slide
from tinbergen.numerics.minimise import Point

BOUNDED = priors(a="flat(0, 1)", b="flat(0, inf)")


def irregular(target, match, method="ml"):
    with pytest.warns(TinbergenWarning, match=match):
        run = estimate(target, method=method)
    optimum = run["optimum"]
    assert np.isnan(optimum["se_hessian"]).all()
    assert np.isnan(optimum["covariance_sandwich"]).all()
    assert optimum.attrs["problem"] in json.loads(run.attrs["warnings"])[-1]
    return optimum


def test_the_mode_and_laplace_are_exact_for_a_normal_posterior():
    target = regression()
    run, truth = estimate(target, method="mode"), exact(target)
    np.testing.assert_allclose(run["optimum/estimate"], truth.mean, atol=1e-8)
    np.testing.assert_allclose(run["optimum/covariance_hessian"], truth.covariance, rtol=1e-7)
    assert float(run["evidence/log_evidence"]) == pytest.approx(truth.log_evidence, abs=1e-7)
    assert run["posterior/a"].shape == (1, 1)


@pytest.mark.parametrize("start", [(0.5, 0.5), (0.0, 0.0), (1.0, 1e6), (7.0, -1.0)])
def test_ml_gives_least_squares_and_whites_covariance_from_any_start(start):
    target = regression(priors=BOUNDED, start=start)
    y, bread = target.data.values[:, 0], np.linalg.inv(DESIGN.T @ DESIGN)
    coefficients = bread @ DESIGN.T @ y
    scores = DESIGN * (y - DESIGN @ coefficients)[:, None]
    run = estimate(target, method="ml", starts=1)
    np.testing.assert_allclose(run["optimum/estimate"], coefficients, atol=1e-7)
    np.testing.assert_allclose(run["optimum/covariance_hessian"], bread, rtol=1e-6)
    white = bread @ scores.T @ scores @ bread
    np.testing.assert_allclose(run["optimum/covariance_sandwich"], white, rtol=1e-6)
    assert "evidence" not in run


def test_the_order_in_which_priors_are_given_does_not_matter(write_model):
    given = [("kappa", "gamma(0.2, 0.05)"), ("rho_u", "beta(0.7, 0.1)")]
    models = [tb.load_model(write_model(KEYNESIAN), priors=dict(p)) for p in (given, given[::-1])]
    runs = [tb.estimate(model, observations(model), method="mode", starts=1) for model in models]
    for name in models[0].priors:
        np.testing.assert_allclose(*(run["posterior"][name] for run in runs), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_the_units_of_a_parameter_do_not_matter(scale):
    plain = estimate(regression(), method="ml")["optimum"]
    scaled = estimate(regression(design=DESIGN * [1, scale]), method="ml")["optimum"]
    for name in ("estimate", "se_hessian", "se_sandwich"):
        np.testing.assert_allclose(scaled[name] * [1, scale], plain[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("design", "statuses"),
    [
        (DESIGN * [-1, 1], ["lower bound", "interior"]),
        (DESIGN * [0.1, 1], ["upper bound", "interior"]),
        (DESIGN * [3, -1], ["interior", "lower bound"]),
    ],
)
def test_an_estimate_on_a_bound_is_reported_as_that(design, statuses):
    target = regression(priors=BOUNDED, design=design)
    with pytest.warns(TinbergenWarning, match="runs to its (lower|upper) bound"):
        run = estimate(target, method="ml")
    optimum = run["optimum"]
    assert optimum["status"].values.tolist() == statuses
    best = lsq_linear(design, target.data.values[:, 0], bounds=(0, [1, np.inf]), tol=1e-14).x
    np.testing.assert_allclose(optimum["estimate"], best, atol=1e-5)

    # The other keeps the errors of a regression on its own column, with unit variance: Gauss's
    # and White's.
    free = np.array(statuses) == "interior"
    column, residuals = design[:, free].ravel(), target.data.values[:, 0] - design @ best
    gauss, white = (column @ column) ** -0.5, np.linalg.norm(column * residuals) / (column @ column)
    for name, error in (("se_hessian", gauss), ("se_sandwich", white)):
        np.testing.assert_allclose(optimum[name], np.where(free, error, np.nan), rtol=1e-4)


@pytest.mark.parametrize(
    ("design", "names"), [(np.ones_like(DESIGN), "a, b"), (DESIGN * [1, 0], "b")]
)
def test_a_flat_direction_is_named(design, names):
    irregular(regression(design=design), f"not positive definite.* moves {names}, which")


def test_a_maximum_on_the_edge_of_the_valid_region_is_found_and_explained():
    target = regression(wall=1.2)
    optimum = irregular(target, "boundary of the valid region.*the sum is too large", "mode")
    mean, toward = exact(target).mean, exact(target).covariance.sum(axis=1)
    projected = mean + toward * (1.2 - mean.sum()) / toward.sum()
    np.testing.assert_allclose(optimum["estimate"], projected, atol=1e-4)


def test_sliding_follows_a_curved_edge_in_many_dimensions():
    top, rng = np.ones(16), np.random.default_rng(0)

    def inside_a_ball(x):
        return Point(x, -np.sum((x - top) ** 2) / 2 if x @ x <= 4 else -np.inf, top - x)

    reached = slide(inside_a_ball, inside_a_ball(-1.99 * np.eye(16)[0]), np.eye(16), rng)
    np.testing.assert_allclose(reached.position, top / 2, atol=1e-3)


def test_invalid_starting_values_are_left_with_a_warning():
    target = regression(wall=5.0, start=(4.0, 4.0))
    with pytest.warns(TinbergenWarning, match="starts elsewhere.*the sum is too large"):
        run = estimate(target, method="mode")
    np.testing.assert_allclose(run["optimum/estimate"], exact(target).mean, atol=1e-8)


def test_a_start_outside_its_prior_is_blamed_on_that_prior():
    # A bound this far out is left to the prior, so the search does not move the start inside it.
    target = regression(priors=priors(a="flat(-1e6, 1e6)", b="flat()"), start=(1.01e6, 0.0))
    with pytest.warns(TinbergenWarning, match="starts elsewhere.*the prior of a has no finite"):
        estimate(target, method="ml", starts=1)


def test_a_model_that_is_valid_nowhere_gives_its_reason():
    with pytest.raises(TinbergenError, match="the sum is too large"):
        estimate(regression(priors=BOUNDED, wall=-1.0), method="ml")


def test_new_data_and_new_methods_reuse_the_compiled_density():
    estimate(regression(), method="mode")
    traces = len(TRACES)
    estimate(regression(seed=1, wall=9.0, first="2001Q2"), method="ml", seed=3)
    assert len(TRACES) == traces


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nut"}, "Did you mean 'nuts'"),
        ({"method": "gibbs", "chains": 0}, "chains must be a whole number of at least 1"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"target_accept": 1.0}, "between 0 and 1"),
        ({"target_accept": "high"}, "between 0 and 1"),
        ({"method": "mode"}, "needs a prior for a, b"),
        ({"method": "ml", "out": "."}, "it is a folder"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_traced(options, message):
    traces = len(TRACES)
    with pytest.raises(TinbergenError, match=message):
        estimate(regression(priors=priors(a="flat()", b="flat()")), **options)
    assert len(TRACES) == traces


@pytest.mark.parametrize("option", ["chains", "draws", "warmup", "starts"])
@pytest.mark.parametrize("count", [10**12, 10**400], ids=["huge", "beyond floats"])
def test_what_cannot_fit_in_memory_is_refused_before_anything_is_traced(option, count):
    traces = len(TRACES)
    with pytest.raises(TinbergenError, match=f"{count:,} .* would need .* of memory"):
        estimate(regression(), **{option: count})
    assert len(TRACES) == traces
