"""p(Y | theta, lambda) against reference values, Dynare, quadrature and SciPy's densities."""

import json
from itertools import pairwise
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import tinbergen as tb
from support.dsge_var import AUTOREGRESSION, KEYNESIAN, observations, point_run, read
from support.observables import DEL_NEGRO_SCHORFHEIDE, GELAIN_MANGANELLI
from tinbergen import Observations
from tinbergen.inference.runs.store import run_target
from tinbergen.models.targets.dsge_var import conjugate
from tinbergen.models.targets.dsge_var.var import Layout, Rule, shifted
from tinbergen.models.targets.dsge_var.weight import UniformShare
from tinbergen.numerics.law import autocovariances

REFERENCE = json.loads((Path(__file__).parent / "reference/density.json").read_text())
RESTRICTED, DYNARE = REFERENCE["restricted"], REFERENCE["dynare"]
UNRESTRICTED = Layout(3, 4)


@pytest.fixture(scope="module")
def capital():
    relaxed = tb.DsgeVar(tb.load_model("nk_capital"), lambda_=0.5)
    return relaxed.target(tb.load_data(relaxed, DEL_NEGRO_SCHORFHEIDE))


@pytest.fixture(scope="module")
def population(capital):
    return jax.jit(lambda target: target.population({}))(capital)


@pytest.fixture(scope="module")
def scalar():
    model = read(AUTOREGRESSION)
    return tb.DsgeVar(model, lags=1).target(observations(model, 12, 1))


def test_the_density_equals_the_reference(capital):
    for value, expected in RESTRICTED["log_marginal_likelihood"].items():
        assert capital.at_lambda(float(value)).log_likelihood({}) == pytest.approx(
            expected, abs=1e-8
        )


def test_the_density_reaches_the_gaussian_var_without_cancellation(capital):
    limit = DYNARE["nk_capital"]["scored"]["inf"]
    assert capital.at_lambda(np.inf).log_likelihood({}) == pytest.approx(limit, abs=1e-8)
    # The gap to the limit shrinks as 1/lambda, far beyond where the textbook formula is noise.
    limit = capital.at_lambda(np.inf).log_likelihood({})
    gaps = [v * float(capital.at_lambda(v).log_likelihood({}) - limit) for v in (1e5, 1e8, 1e11)]
    assert gaps == pytest.approx([gaps[0]] * 3, rel=0.01)


def test_the_approximation_and_the_rule_equal_the_reference(capital, population):
    var = jax.jit(lambda p: shifted(capital.layout, capital.projection.approximation(p), p.mean))(
        population
    )
    np.testing.assert_allclose(var.coefficients[:, 1:], RESTRICTED["Psi_star"], atol=1e-8)
    np.testing.assert_allclose(var.covariance, RESTRICTED["Sigma_star"], atol=1e-8)
    np.testing.assert_allclose(-population.rule.current[1:], RESTRICTED["beta2"], atol=1e-14)
    np.testing.assert_allclose(
        var.coefficients @ population.rule.current, RESTRICTED["beta1"], atol=1e-12
    )


def test_posterior_draws_have_the_reference_means(capital, population):
    layout, weight, count = capital.layout, 0.5 * capital.quarters, 20_000
    noise = conjugate.Noise.sample(np.random.default_rng(0), layout, np.full(count, weight), 83)

    def draw(noise):
        factor = capital.updated({}, population, 1 / weight)
        var = conjugate.draw_var(layout, population.rule, factor, noise)
        return shifted(layout, var, population.mean)

    coefficients, covariance = jax.device_get(jax.jit(jax.vmap(draw))(noise))
    forward = np.vstack([population.rule.current, np.eye(3)[1:]])
    omega = forward @ covariance @ forward.T
    impact = omega[:, 0, 1:] / omega[:, :1, 0]
    draws = {
        "Psi": coefficients[..., 1:],
        "A1": impact,
        "omega_11": omega[:, 0, 0],
        "Omega_22_1": omega[:, 1:, 1:] - omega[:, 1:, :1] * impact[:, None],
    }
    for name, values in draws.items():
        error = values.mean(axis=0) - RESTRICTED["posterior_mean_lambda_0.5"][name]
        assert (np.abs(error) < 4 * values.std(axis=0) / count**0.5).all(), name


@pytest.mark.slow
def test_the_unrestricted_density_equals_dynares(capital):
    target = tb.DsgeVar(capital.model, lambda_=1, restricted=False).target(capital.data)
    for value, expected in DYNARE["nk_capital"]["scored"].items():
        assert target.at_lambda(float(value)).log_likelihood({}) == pytest.approx(
            expected, abs=1e-8
        )


@pytest.mark.slow
def test_dynare_as_run_differs_only_by_counting_the_initial_lags(capital, population):
    """Four rows of zeros add nothing to the data's moments, and four to T."""

    @jax.jit
    def density(value):
        rows = UNRESTRICTED.rows(capital.data.values - population.mean)
        moments = UNRESTRICTED.moments(autocovariances(population.law, 4))
        prior = conjugate.prior_factor(UNRESTRICTED, None, moments)
        padded = jax.numpy.pad(rows, ((0, 4), (0, 0)))
        return conjugate.log_density_of_rows(UNRESTRICTED, prior, padded, 87 * value)

    for value, expected in DYNARE["nk_capital"]["as_run"].items():
        assert density(float(value)) == pytest.approx(expected, abs=1e-8)


def test_a_rule_in_an_unobserved_gap_gets_dynares_unrestricted_density():
    relaxed = tb.DsgeVar(tb.load_model("three_equation"), lambda_=1)
    target = relaxed.target(tb.load_data(relaxed, GELAIN_MANGANELLI))
    assert "depends on ygap" in relaxed.why_unrestricted
    for value, expected in DYNARE["three_equation"]["scored"].items():
        density = target.at_lambda(float(value)).log_likelihood(target.start)
        assert density == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("value", [0.4, 3.0])
def test_the_scalar_density_equals_quadrature(scalar, value):
    y, weight = scalar.data.values[:, 0], 12 * value
    slope, level, log_variance = np.ogrid[-3:4:141j, -4:4:161j, -5:5:81j]
    variance = np.exp(log_variance)
    squares = sum((now - slope * before - level) ** 2 for before, now in pairwise(y))
    joint = (
        np.exp(-squares / (2 * variance))
        / (2 * np.pi * variance) ** 6
        * stats.norm.pdf(slope, 0.6, np.sqrt(variance * (1 - 0.6**2) / (weight * 0.8**2)))
        * stats.norm.pdf(level, 0, np.sqrt(variance / weight))
        * stats.invgamma.pdf(variance, (weight - 2) / 2, scale=weight * 0.8**2 / 2)
    )
    expected = np.log(np.sum(joint * variance) * 0.05 * 0.05 * 0.125)
    assert scalar.log_likelihood({"dsge_prior_weight": value}) == pytest.approx(expected, abs=1e-6)


def test_a_models_own_lambda_stays_its_own(scalar):
    assert list(scalar.priors) == ["a", "dsge_prior_weight"]
    own = scalar.log_likelihood({"lambda": 0.5})
    assert abs(own - scalar.log_likelihood({"lambda": 0.8})) > 0.1


def test_gradients_are_exact_and_zero_where_the_density_is_not_defined(scalar):
    function = jax.jit(jax.value_and_grad(scalar.log_likelihood))
    for weight in (0.5, 400.0):
        point = {"a": 0.5, "dsge_prior_weight": weight}
        for name, slope in function(point)[1].items():
            step = 1e-5 * point[name]
            up, down = (function(point | {name: point[name] + h})[0] for h in (step, -step))
            assert slope == pytest.approx(float(up - down) / (2 * step), rel=1e-5)
    for a, weight in [(1.0, 1.0), (1.5, 1.0), (0.5, 0.16), (0.5, -1.0)]:
        value, gradient = function({"a": a, "dsge_prior_weight": weight})
        assert value == -np.inf
        assert gradient == {"a": 0, "dsge_prior_weight": 0}


def test_each_quarters_density_is_the_increase_in_the_total():
    layout, generator = Layout(3, 1, instrument=1), np.random.default_rng(0)
    root, values = generator.normal(size=(7, 20)), generator.normal(size=(7, 3))
    rule, sample = Rule(np.ones(4), np.array([0.3, 1, 2])), conjugate.Sample(values, np.ones(3))
    prior, rows = (
        conjugate.prior_factor(layout, rule, root @ root.T / 20),
        sample.rows(layout, rule),
    )

    @jax.jit
    def both(weight):
        totals = [conjugate.log_density_of_rows(layout, prior, rows[:n], weight) for n in (1, 6)]
        return totals, conjugate.pointwise(layout, rule, prior, sample, weight)

    for weight in (9.0, 1e30):
        (first, total), terms = jax.device_get(both(weight))
        assert [terms[0], terms.sum()] == pytest.approx([float(first), float(total)], rel=1e-11)


def test_the_default_prior_makes_the_models_share_uniform():
    prior = UniformShare.above(0.25)
    values = prior.quantile([0, 0.25, 0.5])
    assert values / (1 + values) == pytest.approx([0.2, 0.4, 0.6])
    grid = np.linspace(0.25 + 1e-12, values[2], 2001)
    assert integrate.simpson(np.exp(prior.log_density(grid)), x=grid) == pytest.approx(0.5)
    assert prior.log_density(0.2) == -np.inf


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lambda_": np.inf},
        {"lambda_prior": "gamma(1, 0.5)"},
        {"lambda_": 2, "restricted": False},
    ],
)
def test_a_run_rebuilds_its_target(options):
    model = read(KEYNESIAN)
    target = tb.DsgeVar(model, lags=2, **options).target(observations(model))
    again = run_target(point_run(target))
    assert again.projection == target.projection
    assert (again.priors, again.lambda_) == (target.priors, target.lambda_)


def test_dynares_options_set_the_lags_and_the_prior():
    text = KEYNESIAN + "estimation(dsge_var, dsge_varlag=2);"
    with pytest.warns(tb.TinbergenWarning, match="asks for a DSGE-VAR"):
        model = read(text, ("mean_p, 2,", "dsge_prior_weight, uniform_pdf, , , 0, 2;\nmean_p, 2,"))
    target = tb.DsgeVar(model).target(observations(model))
    assert list(target.priors) == ["phi", "rho", "mean_p", "lambda"]
    assert target.priors["lambda"].support == pytest.approx(((7 + 3 - 1) / 60, 2))
    assert "dsge_prior_weight" not in target.at_lambda(1).priors


@pytest.mark.parametrize("value", [0.18, 15 / 83, 0, -1])
def test_a_lambda_too_small_is_refused_with_the_bound(capital, value):
    with pytest.raises(tb.TinbergenError, match=r"must exceed 0\.1807"):
        tb.DsgeVar(capital.model, lambda_=value).target(capital.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "cannot have 0 lags"),
        ({"lags": 2.5}, "cannot have 2.5 lags"),
        ({"lags": 5}, "presample, which has only 4"),
        ({"lambda_": float("nan")}, "lambda is nan"),
        ({"lambda_": [1, 2]}, "Give a positive number"),
        ({"lambda_": 1, "lambda_prior": "uniform(0, 2)"}, "both a value and a prior"),
        ({"lambda_prior": "uniform(0, 0.1)"}, "no lambda above 0.1807"),
    ],
)
def test_bad_options_are_refused(capital, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.DsgeVar(capital.model, **options).target(capital.data)


def test_a_missing_value_is_an_unknown_unless_the_var_never_reads_it(capital):
    values = np.array(capital.data.values)
    values[1, 1] = np.nan
    data = Observations.from_array(values, capital.data.names, presample=4, first="1982Q3")
    assert tb.DsgeVar(capital.model).target(data).missing == ("missing obs_pi 1982Q4",)
    assert tb.DsgeVar(capital.model, lags=2).target(data).missing == ()
