"""Estimating DSGE-VARs: the grid of lambdas, the two samplers, and the command."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC
from scipy.special import logsumexp

import tinbergen as tb
from support.dsge_var import AUTOREGRESSION, KEYNESIAN, observations, point_run, read
from support.observables import DEL_NEGRO_SCHORFHEIDE
from tinbergen.inference.density import Density
from tinbergen.inference.samplers.diagnostics import summarise
from tinbergen.models.targets import target_of
from tinbergen.policy.scenarios.choice import PAPERS

REFERENCE = json.loads((Path(__file__).parent / "reference/dsge_var.json").read_text())


def test_the_command_compares_lambdas_with_the_model_itself(cli, write_model, tmp_path):
    model = read(AUTOREGRESSION)
    data, file, out = observations(model, 200, 1), tmp_path / "y.csv", tmp_path / "best.nc"
    data.table.to_csv(file)
    command = ("dsgevar", write_model(AUTOREGRESSION), "--data", file, "--lags", 1)
    options = ("--lambda", "1/4,2,inf", "--method", "mode")
    result = cli(*command, *options, "--out", out, "--json").json

    target, slopes = tb.DsgeVar(model, lags=1).target(data), np.linspace(0.005, 0.995, 100)
    prior = np.asarray(model.priors["a"].log_density(slopes)) + np.log(0.01)
    for label, value in {"1/4": 0.25, "2": 2, "inf": np.inf}.items():
        density = [target.at_lambda(value).log_likelihood({"a": a}) for a in slopes]
        assert result["log_evidence"][label] == pytest.approx(logsumexp(prior + density), abs=0.1)
    assert result["lambda"] == "1/4"
    assert result["posterior_odds"]["1/4"] == 1
    gap = result["state_space"]["log_evidence"] - result["log_evidence"]["1/4"]
    assert result["state_space"]["posterior_odds"] == pytest.approx(np.exp(gap))
    assert json.loads(tb.load_run(out).attrs["target"])["lambda"] == 0.25

    text = cli(*command, *options).out
    assert "unrestricted: the instrument is not declared" in text
    assert "very strong evidence that it is misspecified" in text
    refused = cli(*command, "--lambda", "0.005,1")
    assert refused.status != 0
    assert "must exceed 0.01," in refused.err


def test_a_grid_is_checked_before_anything_is_estimated():
    model = read(AUTOREGRESSION)
    data, shorter = (
        observations(model, 60, 4),
        point_run(target_of(model, observations(model, 50, 4))),
    )
    cases = [
        ({"state_space": shorter}, "scored different dates"),
        ({"lambdas": [0.05, 1]}, "must exceed 0.08333"),
        ({"lambdas": []}, "values of lambda"),
        ({"lambdas": ["high"]}, "values of lambda"),
        ({"lambdas": "12"}, "values of lambda"),
        ({"lambdas": range(1, 10**30)}, "lambdas would need"),
        ({"warmup": 10**12}, "warm-up draws .* would need"),
        ({"method": "ml"}, "gives no evidence"),
    ]
    for options, message in cases:
        with pytest.raises(tb.TinbergenError, match=message):
            tb.lambda_grid(model, data, **options)
    with pytest.raises(tb.TinbergenError, match="gibbs"):
        tb.estimate(tb.DsgeVar(model, lambda_=np.inf), data, method="gibbs")


def test_the_gibbs_kernel_runs_in_numpyro_and_agrees_with_quadrature():
    model = read(AUTOREGRESSION)
    target = tb.DsgeVar(model, lags=1, lambda_=0.25).target(observations(model, 200, 1))
    slopes = np.linspace(0.005, 0.995, 100)
    kernel = np.array([target.log_likelihood({"a": a}) for a in slopes])
    kernel += np.asarray(model.priors["a"].log_density(slopes))
    weights = np.exp(kernel - logsumexp(kernel))
    mean = weights @ slopes

    mcmc = MCMC(tb.GibbsKernel(target), num_warmup=50, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples()["a"]
    assert draws.mean() == pytest.approx(mean, abs=0.01)
    assert draws.std() == pytest.approx(np.sqrt(weights @ (slopes - mean) ** 2), rel=0.06)


@pytest.mark.slow
def test_gibbs_and_nuts_agree_within_monte_carlo_error():
    model = read(KEYNESIAN)
    relaxed, data = tb.DsgeVar(model, lags=2), observations(model)
    tables, evidence = [], []
    for method in ("nuts", "gibbs"):
        run = tb.estimate(relaxed, data, method=method, draws=1500, chains=2)
        columns = [array.to_numpy().reshape(2, 1500, -1) for array in run["posterior"].values()]
        draws = np.concatenate(columns, axis=-1)
        tables.append(summarise(draws, [str(i) for i in range(draws.shape[-1])]))
        evidence.append(run["evidence"])
    nuts, gibbs = tables
    error = np.hypot(nuts["mcse_mean"], gibbs["mcse_mean"])
    assert (abs(nuts["mean"] - gibbs["mean"]) < 4 * error).all()
    np.testing.assert_allclose(gibbs["sd"], nuts["sd"], rtol=0.15)
    gap = abs(evidence[0]["bridge"] - evidence[1]["bridge"])
    assert gap < 4 * np.hypot(*(each["bridge_se"] for each in evidence))


@pytest.mark.slow
def test_the_papers_evidence_and_estimates():
    model = tb.load_model("nk_capital")
    expected = {float(value): evidence for value, evidence in REFERENCE["log_evidence"].items()}
    data = tb.load_data(model, DEL_NEGRO_SCHORFHEIDE, presample=4)
    grid = tb.lambda_grid(model, data, expected, state_space=False, draws=300, chains=2)
    np.testing.assert_allclose(grid["log_evidence"], list(expected.values()), atol=0.3)
    assert grid.attrs["best_lambda"] in (0.5, 0.75)
    for name, (lower, upper) in REFERENCE["table_3"].items():
        row = grid.sel({"lambda": 0.5, "parameter": name})
        assert lower < row["mean"] < upper
        assert abs(row["mean"] - REFERENCE["posterior_mean"][name]) < 0.25 * row["sd"]


@pytest.mark.slow
@pytest.mark.parametrize("ar2", [0, 1])
def test_nk_wages_goes_through_every_scenario(ar2):
    model = tb.load_model("nk_wages", defines={"AR2": ar2})
    relaxed = tb.DsgeVar(model, lambda_=0.75, restricted=True)
    run = tb.estimate(relaxed, tb.load_data(relaxed), method="mode", starts=1)
    losses = tb.rule_losses(run, {"psi1": [3.0]}, scenario="all", draws=128)
    assert losses["scenario"].to_numpy().tolist() == ["trust_model", *PAPERS]
    assert (losses["share"].sel(status="ok").isel(rule=losses.attrs["baseline"]) > 0.2).all()
    responses = tb.impulse_responses(run, draws=128)["median"]
    assert responses.shape == (3, 7, 5, 20)
    # The policy shock is spanned by the VAR's innovations, so its impact is exactly the model's.
    impact = responses.sel(shock="e_R", horizon=0)
    np.testing.assert_allclose(impact[1], impact[0], atol=1e-8)


def test_fixed_lambdas_run_on_the_code_of_the_estimated_one():
    model = read(AUTOREGRESSION)
    target = tb.DsgeVar(model, lags=1).target(observations(model, 200, 1))
    estimated, point = Density(target).lower().as_text(), np.array([0.4])
    for value in (0.25, np.inf):
        fixed = Density(target.at_lambda(value))
        assert fixed.lower().as_text() == estimated
        likelihood = target.at_lambda(value).log_likelihood({"a": 0.4})
        expected = likelihood + model.priors["a"].log_density(0.4)
        assert fixed(point).value == pytest.approx(float(expected), rel=1e-13)
        slope = (fixed(point + 1e-6).value - fixed(point - 1e-6).value) / 2e-6
        assert fixed(point).gradient == pytest.approx([slope], rel=1e-6)
