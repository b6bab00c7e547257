"""Priors against quadrature, SciPy and Dynare's inverse gamma."""

import math

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import simpson

from tinbergen import TinbergenError
from tinbergen.models.priors import Prior, log_densities, parse_prior
from tinbergen.models.targets.dsge_var.weight import UniformShare


@pytest.mark.parametrize(
    ("shape", "mean", "sd", "ends"),
    [
        ("beta_pdf", 0.7, 0.1, ()),
        ("beta_pdf", 0.2, 0.3, (-1, 2)),
        ("gamma_pdf", 2, 0.75, ()),
        ("gamma_pdf", 2, 0.3, (1,)),
        ("normal_pdf", -1, 2, ()),
        ("uniform_pdf", 1, 0.5, ()),
        ("inv_gamma_pdf", 0.5, 0.1, ()),
        ("inv_gamma1_pdf", 1.5, 0.001, (1,)),
        ("inv_gamma2_pdf", 0.5, 0.1, ()),
        ("weibull_pdf", 2, 0.5, ()),
    ],
)
def test_the_density_has_the_stated_moments(shape, mean, sd, ends):
    prior = Prior.from_dynare(shape, mean, sd, *ends)
    x = np.linspace(*prior.quantile([1e-14, 1 - 1e-14]), 20_001)
    weight = np.exp(jax.jit(prior.log_density)(x))
    moments = [simpson(weight * power, x=x) for power in (1, x, (x - mean) ** 2)]
    assert moments == pytest.approx([1, mean, sd**2], rel=1e-6)
    assert prior.mean == pytest.approx(mean)
    assert parse_prior(str(prior)) == prior


def test_the_inverse_gamma_in_both_forms():
    diffuse = parse_prior("inv_gamma(0.1, 2)")  # Dynare 5.3: nu = 2.0015910827761836
    assert 2 * diffuse.a == pytest.approx(2.0015910827761836, abs=1e-13)
    papers = parse_prior("inv_gamma(s=0.4, nu=2)")
    dynares = Prior.from_dynare("inv_gamma_pdf", 0.4 * math.sqrt(math.pi), math.inf)
    of_the_variance = stats.invgamma(1, scale=0.4**2).logpdf(0.7**2) + math.log(2 * 0.7)
    assert papers.log_density(0.7) == pytest.approx(of_the_variance, abs=1e-13)
    assert dynares.log_density(0.7) == pytest.approx(of_the_variance, abs=1e-13)


def test_bounds_cut_without_rescaling():
    prior = parse_prior("normal(1, 2, lower=0, upper=3)")
    assert prior.log_density(0.5) == pytest.approx(stats.norm(1, 2).logpdf(0.5))
    draws = prior.sample(np.random.default_rng(0), 2000)
    assert stats.kstest(draws, stats.truncnorm(-0.5, 1, 1, 2).cdf).pvalue > 0.01
    assert parse_prior(str(prior)) == prior


@pytest.mark.parametrize("bounds", [(0.5, math.inf), (-10, 10)])
def test_bounds_neither_rescale_nor_widen_a_uniform_prior(bounds):
    prior = Prior.from_dynare("uniform_pdf", None, None, 0, 2).bounded(*bounds)
    assert parse_prior(str(prior)) == prior
    assert prior.log_density(1.0) == pytest.approx(math.log(0.5))


@pytest.mark.parametrize("text", ["beta(.5,.2)", "gamma(1,.5)", "inv_gamma(.1,2)", "uniform(0,1)"])
def test_outside_the_support_the_gradient_is_finite(text):
    value, gradient = jax.jit(jax.value_and_grad(parse_prior(text).log_density))(-1.0)
    assert (value, gradient) == (-np.inf, 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("beta(0.5, 0.6)", "below 0.5"),
        ("gamma(-1, 1)", "between 0 and inf"),
        ("normal(0, 0)", "positive"),
        ("uniform(1, 0)", "lower one first"),
        ("gama(1, 1)", "Did you mean 'gamma'"),
        ("normal(0, 1, 2)", "cannot read '2'"),
        ("beta(0.5, 0.1, lower=2)", "leave nothing"),
        ("__import__('os')", "unknown prior"),
    ],
)
def test_impossible_priors_are_explained(text, words):
    with pytest.raises(TinbergenError, match=words):
        parse_prior(text)


def test_priors_in_one_vector_equal_scipys_and_have_finite_gradients():
    expected = {
        parse_prior("normal(1, 2, lower=0)"): stats.truncnorm(-0.5, np.inf, 1, 2),
        parse_prior("gamma(2, 0.5)"): stats.gamma(16, scale=1 / 8),
        parse_prior("beta(0.5, 0.1)"): stats.beta(12, 12),
        parse_prior("inv_gamma2(1, 1)"): stats.invgamma(3, scale=2),
        parse_prior("uniform(0, 4)"): stats.uniform(0, 4),
        UniformShare.above(0.25): stats.lomax(1, 0.25, 1.25),
    }
    uncut = np.log([stats.norm.sf(-0.5), 1, 1, 1, 1, 1])
    densities = jax.jit(lambda x: log_densities(expected, x))
    slopes = jax.jit(jax.grad(lambda x: log_densities(expected, x).sum()))
    for x in (-1.0, 0.0, 0.3, 0.9, 1.0, 4.0, 1e9):
        wanted = [each.logpdf(x) for each in expected.values()] + uncut
        np.testing.assert_allclose(densities(np.full(6, x)), wanted, rtol=1e-12)
        assert np.isfinite(slopes(np.full(6, x))).all()
    assert (densities(np.full(6, np.nan)) == -np.inf).all()


@pytest.mark.parametrize("shape", ["inv_gamma_pdf", "inv_gamma2_pdf", "weibull_pdf"])
def test_a_shifted_prior_has_its_stated_mean_and_tails(shape):
    """Dynare 5.3 has neither, so the check is by quadrature."""
    prior = Prior.from_dynare(shape, 1.0, 0.1, 0.4)
    x = np.linspace(0.4, 4, 200_001)
    mass = np.exp(prior.log_density(x)) * (x[1] - x[0])
    lower, upper = prior.central_interval(0.05)
    assert mass @ x == pytest.approx(1.0, abs=1e-6)
    assert [mass[x < lower].sum(), mass[x > upper].sum()] == pytest.approx([0.05] * 2, abs=1e-4)
