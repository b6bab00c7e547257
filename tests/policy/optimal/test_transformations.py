"""Optimal policy under jit, vmap and grad, and so over a run's draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from support import textbook
from support.cuda import assert_exports_for_cuda
from tinbergen import (
    DsgeVar,
    Observations,
    TinbergenError,
    TinbergenWarning,
    load_model,
    optimal_policy,
    policy_function,
    save_run,
)
from tinbergen.inference.runs.store import new_run
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText
from tinbergen.models.targets import target_of
from tinbergen.policy.optimal.equilibria import discretion_rule, solve_equilibria
from tinbergen.policy.optimal.planner import Planner

ESTIMATED = "varobs p; estimated_params; rho, beta_pdf, 0.5, 0.2; end;\n//% discount = b\n"


@pytest.fixture(scope="module")
def model():
    return model_from_source(ModelText(textbook.TEXT + ESTIMATED), "textbook")


def closed_form(rho, kappa, w=0.5, b=0.99):
    """The rate's response to the cost-push process under discretion, and the loss's curvature."""
    inflation = w / (kappa**2 + w * (1 - b * rho))
    return jnp.array([inflation * (rho + (1 - rho) * kappa / w), kappa**2 + w])


def test_the_discretion_rule_and_its_derivatives_match_the_closed_form(model):
    planner = Planner.of(model, "discretion")

    def ours(rho, kappa):
        rule = discretion_rule(planner, {"rho": rho, "kappa": kappa})
        return jnp.array([rule.lagged[0, 0] / rho, rule.curvature[0, 0]])

    def with_slopes(function):
        return jax.jit(lambda *at: (function(*at), *jax.jacrev(function, (0, 1))(*at)))(0.7, 0.3)

    assert_allclose(with_slopes(ours), with_slopes(closed_form), rtol=1e-9, atol=1e-10)


@pytest.mark.slow
def test_second_derivatives_in_a_batch(model):
    planner, values = Planner.of(model, "discretion"), np.linspace(0.1, 0.99, 16)

    def ours(rho):
        return discretion_rule(planner, {"rho": rho}).lagged[0, 0] / rho

    expected = jax.vmap(jax.hessian(lambda rho: closed_form(rho, 0.2)[0]))(values)
    assert_allclose(jax.jit(jax.vmap(jax.hessian(ours)))(values), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("regime", "form"), [("commitment", "state-space"), ("discretion", "structural")]
)
def test_gradients_match_differences(regime, form):
    function = policy_function(load_model("rudebusch"), regime=regime, form=form, quarters=40)

    def figures(at):
        result = function({"mu_pi": at[0], "lambda": at[1], "beta": at[2]}, at[3])
        spared = result["variance"]["approximating"]["i"]
        return jnp.array([result["loss"]["worst_case"], spared, result["detection_error"]])

    at = np.array([0.29, 0.5, 0.99, 80.0])
    steps = 1e-5 * np.diag(at)
    values = jax.jit(jax.vmap(figures))(np.vstack([at + steps, at - steps]))
    differences = (values[:4] - values[4:]).T / (2e-5 * at)
    assert_allclose(jax.jit(jax.jacrev(figures))(at), differences, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("regime", ["commitment", "discretion"])
def test_the_solvers_export_for_cuda(model, regime):
    planner = Planner.of(model, regime)
    batched = jax.vmap(lambda rho: solve_equilibria(planner, {"rho": rho}, np.ones(1)))
    assert_exports_for_cuda(batched, np.linspace(0.1, 0.9, 16))


def sampled(target, **draws):
    """A run that holds these draws."""
    posterior = xr.Dataset({name: (("chain", "draw"), [values]) for name, values in draws.items()})
    return new_run(target, {"posterior": posterior}, method="nuts", settings={})


def test_the_run_and_not_the_priors_says_what_is_drawn(model, write_model):
    """Under discretion p = w u / (kappa^2 + w (1 - b rho)), whichever model the run comes with."""
    data = Observations.from_array(np.arange(9.0)[:, None] % 2, ("p",), presample=1)
    rho, other = np.array([0.3, 0.5, 0.8]), "kappa, gamma_pdf, 0.2, 0.1;"
    expected = (0.5 / (0.2**2 + 0.5 * (1 - 0.99 * rho))) ** 2 * 0.25 / (1 - rho**2)

    def check(run, **options):
        result = optimal_policy(run, regime="discretion", **options)
        found = result.sel(equilibrium="rational", variable="p")
        assert_allclose(np.insert(found["variance_band"].values, 1, found["variance"]), expected)

    text = textbook.TEXT + ESTIMATED
    other_priors = load_model(write_model(text.replace("rho, beta_pdf, 0.5, 0.2;", other)))
    check(sampled(target_of(model, data), rho=rho), model=other_priors)

    weighted = text.replace("0.2; end;", "0.2; dsge_prior_weight, uniform_pdf,,, 1, 5; end;")
    relaxed = DsgeVar(load_model(write_model(weighted)), lags=1, restricted=False).target(data)
    (weight,) = relaxed.priors.keys() - {"rho"}
    check(sampled(relaxed, rho=rho, **{weight: np.full(3, 2.0)}))


def test_responses_that_cannot_be_kept_are_refused(model):
    target = target_of(model, Observations.from_array(np.zeros((8, 1)), ("p",)))
    run = sampled(target, rho=np.full(2_000_000, 0.5))
    with pytest.raises(TinbergenError, match="Shorten the horizon"):
        optimal_policy(run, horizon=10_000, draws=None)


@pytest.mark.slow
def test_over_a_run(model, cli, tmp_path):
    values = np.linspace(0.3, 0.9, 20)
    posterior = xr.Dataset({"rho": (("chain", "draw"), values.reshape(2, 10))})
    target = target_of(model, Observations.from_array(np.zeros((8, 1)), ("p",)))
    run = new_run(target, {"posterior": posterior}, method="nuts", settings={})
    options = {"regime": "discretion", "multiplier": 25}
    losses = []
    for rho in values:
        try:
            losses.append(optimal_policy(model.at({"rho": rho}), **options)["loss"][1].item())
        except TinbergenError:
            losses.append(np.nan)
    share = np.isnan(losses).mean()
    assert 0.1 < share < 0.5

    with pytest.warns(TinbergenWarning, match="leave out"):
        result = optimal_policy(run, **options)
    worst = result.sel(equilibrium="worst_case")
    assert_allclose(worst["draw_loss"], losses)
    assert result["share_beyond_breakdown"] == share
    assert result["count"].sel(equilibrium="rational", status="ok") == 20
    quantiles = np.nanquantile(losses, [0.5, 0.05, 0.95], method="inverted_cdf")
    assert_allclose([worst["loss"], *worst["loss_band"]], quantiles)

    save_run(run, path := tmp_path / "run.nc")
    flags = ("optimal", str(path), "--regime", "discretion", "--multiplier", "25")
    answer = cli(*flags, "--json", "--out", str(tmp_path / "policy.nc")).json
    assert answer["share_beyond_breakdown"] == share
    assert answer["loss_band"]["worst_case"] == pytest.approx(quantiles[1:])
    assert_allclose(xr.load_dataset(tmp_path / "policy.nc")["irf_band"], result["irf_band"])
    assert f"{share:.1%} of draws" in cli(*flags).out
    with pytest.raises(TinbergenError, match="beyond the breakdown point"):
        optimal_policy(run, regime="discretion", multiplier=0.01)
