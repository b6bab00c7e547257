"""The samplers and the evidence against closed forms and quadrature."""

import json
import warnings

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from numpyro.infer import Predictive
from numpyro.infer.util import ParamInfo, log_density
from scipy import stats
from scipy.special import logsumexp

from support.toy import DESIGN, TRACES, exact, priors, regression
from tinbergen import TinbergenError, TinbergenWarning, compare_evidence, estimate, numpyro_model
from tinbergen.inference.chart import Bends, Chart
from tinbergen.inference.density import (
    Coordinates,
    Density,
    Geometry,
    Posterior,
    value_and_gradient,
)
from tinbergen.inference.evidence import estimate_evidence
from tinbergen.inference.samplers import chains, diagnostics
from tinbergen.inference.samplers.diagnostics import summarise
from tinbergen.inference.samplers.metropolis import Metropolis
from tinbergen.inference.samplers.nuts import Nuts
from tinbergen.inference.samplers.sampling import KeptDraws
from tinbergen.inference.samplers.warmup import refit_chart
from tinbergen.views.estimates import boundary_sentences

METHODS = pytest.mark.parametrize("method", ["nuts", "metropolis"])
SKEWED = priors(a="beta(0.3, 0.2)", b="gamma(0.5, 0.5)")
UNIT = Geometry(np.zeros(2), np.eye(2))


def quietly(target, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TinbergenWarning)
        return estimate(target, **options)


def assert_agrees(run, mean, log_evidence):
    summary, evidence = run["summary"], run["evidence"]
    assert (abs(summary["mean"] - mean) < 4 * summary["mcse_mean"]).all()
    assert (summary["r_hat"] < 1.01).all()
    assert (summary["ess_bulk"] > 400).all()
    assert abs(evidence["bridge"] - log_evidence) < 4 * evidence["bridge_se"] < 0.06
    assert abs(evidence["harmonic_mean"] - log_evidence) < 0.08


def fresh_states(sampler, posterior, count):
    point = Density(posterior.target).unconstrained(np.zeros(2))
    starts = (
        np.zeros((count, 2)),
        np.full(count, -point.value),
        -np.tile(point.gradient @ posterior.geometry.scale, (count, 1)),
    )
    keys = np.arange(2 * count, dtype=np.uint32).reshape(count, 2)
    return chains.start_chains(sampler, posterior, keys, ParamInfo(*starts), 0)


@METHODS
@pytest.mark.filterwarnings("error::tinbergen.TinbergenWarning")
def test_a_normal_posterior(method):
    target = regression()
    run, truth = estimate(target, method=method), exact(target)
    assert_agrees(run, truth.mean, truth.log_evidence)
    np.testing.assert_allclose(run["summary/sd"], np.diag(truth.covariance) ** 0.5, rtol=0.06)
    point = {name: float(run["posterior"][name][2, 7]) for name in "ab"}
    np.testing.assert_allclose(run["log_likelihood/observables"][2, 7], target.pointwise(point))
    noise = run["posterior/forecast"].sel(horizon="next") - run["posterior/a"]
    assert stats.kstest(noise.values.ravel(), "norm").pvalue > 0.001


def test_bounded_priors_against_quadrature():
    target = regression(priors=SKEWED)
    a, b = np.meshgrid((np.arange(500) + 0.5) / 500, (np.arange(500) + 0.5) * 3 / 500)
    fitted = np.stack([a, b], axis=-1) @ DESIGN.T
    kernel = stats.norm.logpdf(target.data.values[:, 0], fitted).sum(axis=-1)
    kernel += stats.beta(1.275, 2.975).logpdf(a) + stats.expon(scale=0.5).logpdf(b)
    weights = np.exp(kernel - logsumexp(kernel))
    means = np.array([np.sum(weights * a), np.sum(weights * b)])
    run = quietly(target, method="metropolis")
    assert_agrees(run, means, logsumexp(kernel) + np.log(3 / 500**2))
    assert float(run["prior/a"].mean()) == pytest.approx(0.3, abs=0.03)

    # With no effect on the data, b keeps its prior, whose peak is on its bound.
    with pytest.warns(TinbergenWarning, match="sampling went on: b runs to its lower bound"):
        run = estimate(regression(priors=SKEWED, design=DESIGN * [1, 0]), method="metropolis")
    assert float(run["posterior/b"].mean()) == pytest.approx(0.5, abs=0.05)
    assert np.isnan(run["evidence/laplace"])


@METHODS
def test_a_posterior_cut_by_an_invalid_region(method):
    target = regression(wall=1.4)
    run, truth = quietly(target, method=method), exact(target)
    spread = np.sqrt(truth.covariance.sum())
    cut = stats.truncnorm(-np.inf, (1.4 - truth.mean.sum()) / spread).mean()
    mean = truth.mean + truth.covariance.sum(axis=1) / spread * cut
    assert_agrees(run, mean, truth.log_evidence)
    share = stats.norm(0, 8**0.5).cdf(1.4)
    assert float(run["evidence/prior_valid_share"]) == pytest.approx(share, abs=0.05)
    if method == "nuts":
        assert not run["sample_stats/diverging"].any()
        assert "That boundary shapes the posterior" in boundary_sentences(run)[0]


def test_a_step_that_is_too_long_is_a_numerical_divergence():
    posterior = Posterior(regression(), Geometry(np.zeros(2), 10 * np.eye(2)))
    sampler = chains.Sampler(Nuts)
    records = chains.advance_chains(sampler, posterior, fresh_states(sampler, posterior, 4), 9)[1]
    assert records["diverging"].all()
    assert not records["hit_boundary"].any()


def test_a_blow_up_that_leaps_over_a_far_boundary_is_a_divergence_too():
    posterior = Posterior(regression(wall=20), Geometry(np.zeros(2), 10 * np.eye(2)))
    sampler = chains.Sampler(Nuts)
    records = chains.advance_chains(sampler, posterior, fresh_states(sampler, posterior, 4), 9)[1]
    assert records["diverging"].all()
    assert not records["hit_boundary"].any()


def test_divided_steps_keep_the_posterior():
    """Whole steps are unstable across the ridge, so most are divided, and some are dead ends."""
    target = regression()
    truth = exact(target)
    root = np.linalg.cholesky(truth.covariance)
    posterior = Posterior(target, Geometry(truth.mean, root * [1, 2.6]))
    point = Density(target).unconstrained(truth.mean)
    starts = ParamInfo(np.zeros((4, 2)), np.full(4, -point.value), np.zeros((4, 2)))
    sampler, keys = chains.Sampler(Nuts), np.arange(8, dtype=np.uint32).reshape(4, 2)
    states, pieces = chains.start_chains(sampler, posterior, keys, starts, 0), []
    for _ in range(60):
        states, records = chains.advance_chains(sampler, posterior, states, 250)
        pieces.append(records["z"] * [1, 2.6])
    assert np.mean(records["n_steps"] > 2 ** records["tree_depth"]) > 0.3
    assert not records["diverging"].any()
    draws = np.concatenate(pieces, axis=1)
    squares = summarise(draws**2, "ab")
    assert (abs(squares["mean"] - 1) < 4 * squares["mcse_mean"]).all()
    assert squares["mcse_mean"].max() < 0.03


def test_the_greatest_length_is_recorded():
    posterior = Posterior(regression(), Geometry(np.zeros(2), 1e-6 * np.eye(2)))
    sampler = chains.Sampler(Nuts)
    records = chains.advance_chains(sampler, posterior, fresh_states(sampler, posterior, 4), 2)[1]
    assert records["reached_max_treedepth"].all()
    assert (records["n_steps"] == 1023).all()


def test_short_chains_get_a_loud_warning():
    with pytest.warns(TinbergenWarning) as caught:
        run = estimate(regression(), draws=10, warmup=0)
    messages = [str(warning.message) for warning in caught]
    assert messages == json.loads(run.attrs["warnings"])
    assert any("NOT CONVERGED" in message for message in messages)
    assert any("TOO FEW EFFECTIVE DRAWS" in message for message in messages)


def test_default_chains_go_on_until_they_converge_and_stated_ones_do_not(monkeypatch):
    target = regression(wall=1.1)
    wanted = 1.2 * quietly(target, draws=1000)["summary/ess_bulk"].min().item()
    monkeypatch.setattr(diagnostics, "LEAST_ESS", wanted)
    extended, stated = quietly(target), quietly(target, draws=1000)
    assert stated["summary/ess_bulk"].min() < wanted < extended["summary/ess_bulk"].min()
    np.testing.assert_array_equal(extended["posterior/a"][:, :1000], stated["posterior/a"])


def test_the_quick_variable_lowers_the_defaults(monkeypatch):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    assert quietly(regression())["posterior/a"].shape == (2, 100)


def test_new_data_and_lengths_are_not_traced_again():
    quietly(regression(), draws=20)
    traces = len(TRACES)
    quietly(regression(seed=2, first="1970Q1"), draws=31, warmup=17, seed=5)
    assert len(TRACES) == traces


def test_draws_depend_on_the_seed_and_not_on_the_devices(monkeypatch):
    options = {"chains": 3, "draws": 60, "warmup": 40}
    spread = quietly(regression(), **options)["posterior"]
    other_seed = quietly(regression(), seed=1, **options)["posterior"]
    monkeypatch.setattr(chains, "current_devices", lambda: jax.devices("cpu")[:1])
    assert quietly(regression(), **options)["posterior"].equals(spread)
    assert len(np.unique([spread["a"][:, -1], other_seed["a"][:, -1]])) == 6


@pytest.mark.parametrize("sampler", [chains.Sampler(Nuts), chains.Sampler(Metropolis)])
def test_vectorised_chains_match_and_export_for_cuda(sampler):
    posterior = Posterior(regression(), Geometry(np.zeros(2), 0.1 * np.eye(2)))
    states = jax.device_get(fresh_states(sampler, posterior, 4))
    arguments = (sampler, Mesh(np.array(jax.devices()[:1]), ("chain",)), True, posterior, states, 5)
    expected = chains.advance_chains(sampler, posterior, states, 5).records["z"]
    np.testing.assert_allclose(chains.run_segment(*arguments).records["z"][:, :5], expected)
    assert jax.export.export(chains.run_segment, platforms=["cuda"])(*arguments).platforms
    jax.export.export(value_and_gradient, platforms=["cuda"])(regression(), np.zeros(2), 1.0)


def test_the_standard_error_of_bridge_sampling_is_calibrated():
    target, rng = regression(wall=1.4), np.random.default_rng(0)
    density, truth, errors = Density(target), exact(target), []
    for _ in range(60):
        draws = rng.multivariate_normal(truth.mean, truth.covariance, 500)
        # Each draw stands three times, as in a chain that rejects proposals.
        positions = np.repeat(draws[draws.sum(axis=1) <= 1.4][:160], 3, axis=0).reshape(2, -1, 2)
        evidence = estimate_evidence(density, KeptDraws(positions, {}), rng)
        errors.append((evidence.bridge - truth.log_evidence) / evidence.bridge_se)
    assert abs(np.mean(errors)) < 0.5
    assert 0.7 < np.std(errors) < 1.3


def test_the_geometry_is_learnt_from_gradients_even_when_the_draws_are_too_narrow():
    target = regression()
    truth = exact(target)
    guess = Geometry(truth.mean, np.linalg.cholesky(truth.covariance) * [0.7, 1.5])
    z = np.random.default_rng(0).normal(size=(400, 2))
    chart = refit_chart(Density(target), Chart.straight(guess), z)
    assert abs(chart.bends.skew).max() < 0.02
    scale = chart.bends.width[:, None] * chart.scale
    np.testing.assert_allclose(scale @ scale.T, truth.covariance, rtol=0.03)


def test_a_bent_chart_has_the_same_density_on_the_host_and_in_a_chain():
    target, rng = regression(priors=SKEWED), np.random.default_rng(0)
    bends = Bends(np.array([0.2, -0.3]), np.array([0.5, 0.2]), np.array([0.9, -1.2]))
    chart, z = Chart(bends, np.array([0.1, 0.3]), rng.normal(size=(2, 2))), rng.normal(size=2)
    point = chart.whiten(Density(target).unconstrained(chart.position(z)))
    potential, gradient = jax.jit(jax.value_and_grad(Posterior(target, chart).potential))(z)
    np.testing.assert_allclose([*point.position, point.value], [*z, -potential])
    np.testing.assert_allclose(point.gradient, -gradient)

    jacobian = jax.jacobian(chart.position)(z, jax.numpy)
    volume = np.linalg.slogdet(jacobian)[1] - np.linalg.slogdet(chart.scale)[1]
    assert chart.log_jacobian(z) == pytest.approx(volume)


def test_a_chart_bends_a_skewed_posterior_towards_a_normal():
    """The data say nothing, so the posterior is that of the logs of two gamma variables."""
    target = regression(priors=priors(a="gamma(2, 1)", b="gamma(2, 1)"), design=0 * DESIGN)
    logs = np.log(np.random.default_rng(0).gamma(4, 0.5, (400, 2)))
    density = Density(target)
    chart = refit_chart(density, Chart.straight(UNIT), logs)
    z, _, gradient = chart.whiten(density.unconstrained(logs))
    assert stats.skew(logs).max() < -0.35
    assert abs(stats.skew(z)).max() < 0.2
    assert np.mean((z + gradient - gradient.mean(axis=0)) ** 2) < 0.03


@pytest.mark.parametrize("compress", [False, True])
def test_coordinates_invert_and_have_the_stated_derivatives(compress):
    bounds = priors(a="flat(-1, 3)", b="flat(2, inf)", c="flat(-inf, 5)", d="flat(-1e10, 1e10)")
    coordinates = Coordinates(bounds.values(), compress=compress)
    position, step = np.array([0.7, -1.2, 0.4, 2.0]), 1e-6

    def slope(function):
        return (function(position + step) - function(position - step)) / (2 * step)

    np.testing.assert_allclose(coordinates.unconstrain(coordinates.constrain(position)), position)
    np.testing.assert_allclose(
        np.exp(coordinates.log_derivatives(position)), slope(coordinates.constrain)
    )
    np.testing.assert_allclose(
        coordinates.log_jacobian_gradient(position), slope(coordinates.log_derivatives)
    )


def test_the_numpyro_model_has_the_same_density_and_draws_from_the_priors():
    target = regression(priors=SKEWED)
    program = numpyro_model(target)
    value = jax.jit(lambda point: log_density(program, (), {}, point)[0])({"a": 0.2, "b": 1.1})
    assert value == pytest.approx(Density(target)(np.array([0.2, 1.1])).value)
    draws = Predictive(program, num_samples=300, parallel=True)(jax.random.key(0))
    assert stats.kstest(draws["b"], stats.expon(scale=0.5).cdf).pvalue > 0.001


def test_evidence_is_compared_only_on_the_same_dates_and_data():
    targets = {"line": regression(), "level": regression(design=DESIGN * [1, 0])}
    runs = {name: estimate(target, method="mode") for name, target in targets.items()}
    odds = np.exp(exact(targets["line"]).log_evidence - exact(targets["level"]).log_evidence)
    assert compare_evidence(runs)["probability"].sel(run="line") == pytest.approx(odds / (1 + odds))
    for other, method, message in [
        (regression(first="1990Q2"), "mode", r"different dates \(1990Q1:1997Q2 and 1990Q2:1997Q3"),
        (regression(seed=1), "mode", r"different data \(y\)"),
        (regression(), "ml", "has no log evidence"),
    ]:
        with pytest.raises(TinbergenError, match=message):
            compare_evidence([runs["line"], estimate(other, method=method)])
