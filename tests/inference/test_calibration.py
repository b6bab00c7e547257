"""Simulation-based calibration of every sampler (Talts et al., 2018).

Draw parameters from the prior and data from the model, and estimate. If the draws are from the
posterior, the true value's rank among them is uniform. Here SciPy and NumPy simulate, with none of
our code. The samples are so short that the priors, and with them every Jacobian, shape the
posterior. All replications have one shape, so each sampler is compiled once.
"""

import numpy as np
import pytest
from scipy import stats

import tinbergen as tb
from support.dsge_var import read
from tinbergen.inference.runs.store import run_draws

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")]

MODEL = """
var y; varexo e; parameters rho mu sigma;
rho = 0.5; mu = 0; sigma = 1;
model(linear); y = mu + rho*(y(-1) - mu) + sigma*e; end;
shocks; var e; stderr 1; end;
estimated_params;
rho, beta_pdf, 0.5, 0.25;
mu, normal_pdf, 0, 1;
sigma, gamma_pdf, 1, 0.5;
end;
varobs y;
"""
PRIORS = {"rho": stats.beta(1.5, 1.5), "mu": stats.norm(), "sigma": stats.gamma(4, scale=0.25)}
LAMBDA_PRIOR, LAMBDA = "gamma(2.5, 1.4142135623730951, start=0.5)", stats.gamma(2, loc=0.5)
QUARTERS, VAR_QUARTERS = 3, 8
REPLICATIONS, KEPT, LEVEL = 60, 20, 0.001
CHAINS = {"chains": 1, "warmup": 240, "draws": 200}


def from_the_model(rng):
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    rho, mu, sigma = truth.values()
    x = [rng.normal() * sigma / np.sqrt(1 - rho**2)]
    for _ in range(QUARTERS - 1):
        x.append(rho * x[-1] + sigma * rng.normal())
    return truth, tb.Observations.from_array(mu + np.array(x)[:, None], ("y",))


def from_the_dsge_var(rng):
    """The normal and inverse Wishart prior of Del Negro and Schorfheide (2004)."""
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    rho, mu, sigma = truth.values()
    truth["lambda"] = LAMBDA.rvs(random_state=rng)
    weight = truth["lambda"] * VAR_QUARTERS
    moments = np.array([[sigma**2 / (1 - rho**2) + mu**2, mu], [mu, 1]])
    variance = weight * sigma**2 / rng.chisquare(weight - 2)
    spread = variance * np.linalg.inv(weight * moments)
    slope, constant = rng.multivariate_normal([rho, mu * (1 - rho)], spread)
    y = [0.0]
    for _ in range(VAR_QUARTERS):
        y.append(constant + slope * y[-1] + np.sqrt(variance) * rng.normal())
    truth |= {"var_coefficients": slope, "var_covariance": variance}
    return truth, tb.Observations.from_array(np.array(y)[:, None], ("y",), presample=1)


def place(draws, value, rng):
    """The value's rank among the draws, spread evenly over its share of (0, 1)."""
    return (np.sum(draws < value) + rng.uniform()) / (len(draws) + 1)


def least_p_value(places):
    """Over the unknowns: of uniformity, and of the mean and the spread of the normal scores."""
    scores = stats.norm.ppf(places)
    count = len(scores)
    squares = stats.chi2(count).cdf(np.sum(scores**2, axis=0))
    return min(
        stats.kstest(places, "uniform", axis=0).pvalue.min(),
        2 * stats.norm.sf(abs(scores.mean(axis=0)) * np.sqrt(count)).min(),
        2 * np.minimum(squares, 1 - squares).min(),
    )


@pytest.mark.parametrize(
    ("simulate", "method", "options"),
    [
        (from_the_model, "nuts", CHAINS),
        (from_the_model, "metropolis", CHAINS),
        (from_the_model, "smc", {"chains": 1, "draws": 200}),
        (from_the_dsge_var, "nuts", CHAINS),
        (from_the_dsge_var, "gibbs", CHAINS),
    ],
    ids=["nuts", "metropolis", "smc", "dsge-var nuts", "dsge-var gibbs"],
)
def test_the_truth_ranks_uniformly_among_the_draws(simulate, method, options, monkeypatch):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    model, rng = read(MODEL), np.random.default_rng(0)
    if simulate is from_the_dsge_var:
        model = tb.DsgeVar(model, lags=1, lambda_prior=LAMBDA_PRIOR)

    places, without_jacobian = [], []
    for seed in range(REPLICATIONS):
        truth, data = simulate(rng)
        run = tb.estimate(model, data, method=method, starts=1, seed=seed, **options)
        every = run_draws(run)
        draws = {name: every[name].reshape(options["draws"], -1)[:, 0] for name in truth}
        thinned = slice(None, None, options["draws"] // KEPT)
        places.append([place(draws[name][thinned], truth[name], rng) for name in truth])

        # What a sampler would have drawn that forgot the Jacobian of the logs and the logit.
        jacobian = draws["rho"] * (1 - draws["rho"]) * draws["sigma"]
        jacobian *= draws.get("lambda", 1.5) - 0.5
        wrong = rng.choice(len(jacobian), KEPT, p=1 / jacobian / np.sum(1 / jacobian))
        without_jacobian.append([place(draws[name][wrong], truth[name], rng) for name in truth])

    assert least_p_value(np.array(places)) > LEVEL
    assert least_p_value(np.array(without_jacobian)) < LEVEL
