"""Rule losses against a closed form and stored variances."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tinbergen as tb
from support import textbook
from tinbergen import Observations
from tinbergen.inference.runs.store import new_run
from tinbergen.models.targets import target_of
from tinbergen.policy.risk import monte_carlo_error, risk_sensitive

ESTIMATED = "varobs p i; estimated_params; rho, beta_pdf, 0.6, 0.1; end;"
RHO = np.append(np.linspace(0.3, 0.8, 199), 1.05)  # the last draw is explosive


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("textbook") / "textbook.mod"
    path.write_text(textbook.TEXT + ESTIMATED)
    target = target_of(tb.load_model(path), Observations.from_array(np.ones((8, 2)), ("p", "i")))
    posterior = xr.Dataset({"rho": (("chain", "draw"), RHO.reshape(2, -1))})
    return new_run(target, {"posterior": posterior}, method="nuts", settings={})


def closed_form(phi, policy_sd=0.0):
    return np.array([textbook.variances(phi, rho, policy_sd) for rho in RHO[:-1]])


@pytest.mark.parametrize("policy_sd", [0.0, 0.3])
def test_every_point_equals_the_closed_form(run, policy_sd):
    losses = tb.rule_losses(run, {"phi": [1.5, 3]}, cap=9, policy_shock=bool(policy_sd))
    expected = np.stack([closed_form(phi, policy_sd) for phi in (1.5, 3)])
    assert_allclose(losses["variance"][:, :-1], expected, rtol=1e-10)
    assert losses["variance"][:, -1].isnull().all()
    capped = np.pad(np.minimum(expected @ [1, 0.5], 9), ((0, 0), (0, 1)), constant_values=9)
    assert 0 < (capped == 9).mean() < 1
    assert_allclose(losses["loss"], capped, rtol=1e-10)
    assert_allclose(losses["difference"], (capped - capped[0]).mean(axis=1), atol=1e-10)


def test_rules_may_come_from_a_generator(run):
    generated = tb.rule_losses(run, ({"phi": phi} for phi in (1.5, 3)))
    assert generated.identical(tb.rule_losses(run, [{"phi": 1.5}, {"phi": 3}]))


def test_failures_count_as_the_cap_and_are_named(run):
    losses = tb.rule_losses(run, [{"phi": 0.5}, {"phi": 2}], cap=500)
    assert losses["share"].sel(status="indeterminate")[0] == 199 / 200
    assert losses["share"].sel(status="explosive")[1] == 1 / 200
    assert_allclose(losses["share"].sum("status"), 1)
    assert losses["expected_loss"][0] == 500
    assert tb.best_rule(losses)["phi"] == 1.5


def test_with_tau_regret_is_in_the_loss_that_ranks_the_rules(run):
    rules, tau = [1.5, 1.1, 3], 0.5
    losses = tb.rule_losses(run, {"phi": rules}, cap=500, tau=tau, draws=199)
    exact = np.array([closed_form(phi) @ [1, 0.5] for phi in rules])
    risks = np.log(np.exp(tau * exact).mean(axis=1)) / tau
    assert_allclose(losses["regret"], risks - risks.min(), atol=1e-9)
    assert tb.best_rule(losses)["regret"] == 0


def test_a_unit_root_that_the_rule_makes_is_not_called_explosive(write_model):
    model = tb.load_model(write_model(textbook.TEXT))
    losses = tb.rule_losses(model, {"rho": [0.5, 1, 1.01]}, cap=500)
    shares = losses["share"].isel(rule=losses["on_grid"].to_numpy())
    assert shares.idxmax("status").to_numpy().tolist() == ["ok", "unit_root", "explosive"]


def test_an_undeclared_cap_follows_the_units_of_the_loss(run):
    small = tb.rule_losses(run, {"phi": [2]})
    large = tb.rule_losses(run, {"phi": [2]}, loss="1000*p^2 + 1000*w*x^2")
    assert_allclose(large["expected_loss"], 1000 * small["expected_loss"])


def test_a_loss_may_hold_lags(write_model):
    losses = tb.rule_losses(tb.load_model(write_model(textbook.TEXT)), loss="(p - p(-1))^2")
    losses = losses.isel(rule=losses["phi"] > 1)  # the default grid starts at an indeterminate rule
    expected = [2 * (1 - 0.6) * textbook.variances(phi)[0] for phi in losses["phi"].values]
    assert_allclose(losses["expected_loss"], expected, rtol=1e-10)


def test_a_unit_root_outside_the_loss_changes_nothing(write_model):
    text = textbook.TEXT.replace("i u;", "i u level;").replace("u =", "level = level(-1) + p; u =")
    model = tb.load_model(write_model(text))
    loss = tb.rule_losses(model, {"phi": [1.5]})["expected_loss"]
    assert_allclose(loss, textbook.variances(1.5) @ [1, 0.5], rtol=1e-9)


def test_a_rule_parameter_behind_a_derived_one_is_refused(write_model):
    text = textbook.TEXT.replace("phi w;", "phi w c;").replace("w = 0.5;", "w = 0.5; c = 2*phi;")
    model = tb.load_model(write_model(text.replace("phi*p", "c*p")))
    with pytest.raises(tb.TinbergenError, match="would not follow"):
        tb.rule_losses(model)


def test_nk_capital_has_the_papers_rules_and_the_reference_variances():
    stored = Path(__file__).parents[1] / "models/reference/catalog.json"
    losses = tb.rule_losses(tb.load_model("nk_capital"))
    assert (int(losses["on_grid"].sum()), losses.sizes["rule"]) == (162, 168)
    by_rule = losses["expected_variance"].set_index(rule=["psi1", "psi2", "rho_R"])
    for case in json.loads(stored.read_text())["policy_variances"]:
        variances = by_rule.sel(rule=(case["psi1"], case["psi2"], case["rho_R"]))
        assert_allclose(variances, case["variances"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("tau", [-0.5, 1e-12, 0.0, 2.0])
def test_risk_sensitivity_solves_the_game_against_nature(tau):
    losses = np.random.default_rng(0).gamma(2, size=500)
    value, weights = risk_sensitive(losses, tau)
    penalty = weights @ np.log(500 * weights) / tau if abs(tau) > 1e-6 else 0
    assert weights.sum() == pytest.approx(1)
    assert value == pytest.approx(weights @ losses - penalty, abs=1e-10)
    assert risk_sensitive(losses, 1e6)[0] == pytest.approx(losses.max(), abs=1e-4)


def test_the_monte_carlo_error_allows_for_autocorrelation():
    chains = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 4000)))
    assert monte_carlo_error(chains).mean() == pytest.approx(chains.mean(axis=1).std(), rel=0.1)
