"""Rule optimisation over draws, against a closed form minimised by SciPy."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import tinbergen as tb
from support import textbook
from tinbergen.policy.rules.search.design import Design
from tinbergen.policy.rules.search.ledger import Ledger
from tinbergen.policy.rules.search.search import Search, screen
from tinbergen.policy.rules.suite import Options, gather

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.base.errors.TinbergenWarning")

RHO = np.random.default_rng(0).uniform(0.3, 0.8, 128)
TRAINING, HELD_OUT = RHO[:64], RHO[64:]


def losses(phi, rho=TRAINING, w=0.1, kappa=0.2):
    return np.array([textbook.variances(phi, each, kappa=kappa) @ [1, w] for each in rho])


def least(function):
    return minimize_scalar(function, bounds=(1, 30), method="bounded", options={"xatol": 1e-9})


@pytest.mark.parametrize("tau", [None, 2.0])
def test_the_optimum_is_that_of_the_training_draws(make_run, tau):
    def risk(phi, rho=TRAINING):
        return logsumexp(tau * losses(phi, rho), b=1 / 64) / tau if tau else losses(phi, rho).mean()

    result, exact = tb.optimize_rule(make_run(RHO), tau=tau), least(risk)
    phi = result["optimum"].item()
    assert phi == pytest.approx(exact.x, rel=2e-3)
    assert result.attrs["training_criterion"] == pytest.approx(exact.fun, rel=1e-6)
    assert result["criterion"][0] == pytest.approx(risk(phi, HELD_OUT), rel=1e-10)
    assert result["position"].item() == "interior"
    assert not result.attrs["on_ridge"]
    wins = (losses(phi, HELD_OUT) < losses(1.5, HELD_OUT)).mean()
    assert result["probability_better"].sel(rule="optimized", rival="baseline") == wins


def test_it_is_at_least_as_good_as_the_grid(make_run):
    run = make_run(RHO)
    found = tb.optimize_rule(run)["optimum"].item()
    ranking = tb.rule_losses(run, {"phi": [1.5, 2, 2.25, 3], "found": {"phi": found}})
    assert tb.best_rule(ranking)["name"] == "found"


def ledger_of(run, **options):
    design = Design.of(gather(run), None, Options(**options))
    return Ledger(design, design.cases[0])


def test_a_closer_look_adds_to_the_draws_that_a_rule_has_met(make_run):
    ledger, rules = ledger_of(make_run(RHO)), np.array([[2.0], [3.0]])
    assert_allclose(ledger.losses(rules[:1], 8)[0], losses(2)[::8])
    assert_allclose(ledger.losses(rules, 2), [losses(2)[::2], losses(3)[::2]])
    assert_allclose(ledger.losses(rules, 4)[1], losses(3)[::4])


def test_where_no_draw_is_capped_the_slope_is_the_derivative(make_run):
    slope = ledger_of(make_run(RHO)).slope(np.array([2.0]), 1, cap=50)
    exact = (losses(2 + 1e-5) - losses(2 - 1e-5)).mean() / 2e-5
    assert slope.gradient.item() == pytest.approx(exact, rel=1e-4)


def test_the_slope_sees_draws_that_turn_indeterminate(make_run):
    """The rule is determinate if ``phi + 10 (rho - 0.8) > 1``, so each draw has its own edge."""
    text = textbook.TEXT.replace("i = phi*p", "i = (phi + 10*(rho - 0.8))*p")
    ledger, rule = ledger_of(make_run(RHO, text=text)), np.array([5.0])
    assert 0 < np.isnan(ledger.losses(rule[None], 1)).mean() < 0.5
    # The edges are uniform from 1 to 6, so a fifth of the draws is saved for each unit of phi.
    assert ledger.slope(rule, 1, cap=1000).gradient.item() == pytest.approx(-1000 / 5, rel=0.5)


def test_a_start_that_is_indeterminate_in_every_draw_is_left_behind(make_run):
    design = Design.of(gather(make_run(RHO)), None, Options())
    lost = screen(design, np.array([[0.7]]))
    assert lost.risks.item() == design.cases[0].cap
    found = Search(design).run(lost, starts=1)
    assert found.best.rule.item() == pytest.approx(least(lambda p: losses(p).mean()).x, rel=2e-3)


def test_an_optimum_beyond_determinacy_stops_at_its_edge(make_run):
    result = tb.optimize_rule(make_run(RHO, w=2.0))
    assert 1 < result["optimum"].item() < 1.002
    assert result["share_invalid"].sel(rule="optimized") == 0
    assert result.attrs["on_edge"]


def test_draws_that_no_rule_can_save_are_reported(make_run):
    rho = np.where(np.arange(128) % 8, RHO, 1.05)
    with pytest.warns(tb.TinbergenWarning, match="no unique stable solution in 12%"):
        result = tb.optimize_rule(make_run(rho), cap=50)
    assert result["share"].sel(rule="optimized", status="explosive") == 1 / 8
    exact = least(lambda phi: losses(phi, rho[:64][rho[:64] < 1]).mean())
    assert result["optimum"].item() == pytest.approx(exact.x, rel=1e-2)


def test_a_bound_and_a_ridge_are_said(make_run):
    with pytest.warns(tb.TinbergenWarning, match="phi on its upper bound of 1.8"):
        assert tb.optimize_rule(make_run(RHO), bounds={"phi": (1, 1.8)})["optimum"] == 1.8
    with pytest.warns(tb.TinbergenWarning, match="ridge"):  # this parameter is in no equation
        tb.optimize_rule(make_run(RHO), {"phi": [2], "unused": [1]})


@pytest.mark.parametrize(
    ("options", "combine"),
    [
        ({}, lambda risks, best: (risks / best - 1).max()),
        ({"criterion": "regret"}, lambda risks, best: (risks - best).max()),
        ({"criterion": "minimax"}, lambda risks, best: risks.max()),
        ({"weights": [1, 3]}, lambda risks, best: risks @ [0.25, 0.75]),
        ({"weights": {"steep": 3, "flat": 1}}, lambda risks, best: risks @ [0.25, 0.75]),
        ({"weights": "posterior"}, lambda risks, best: risks @ [0.2, 0.8]),
    ],
)
def test_each_criterion_across_models(make_run, options, combine):
    kappas = (0.12, 0.4)
    runs = {
        "flat": make_run(RHO, kappa=kappas[0]),
        "steep": make_run(RHO, kappa=kappas[1], log_evidence=np.log(4)),
    }
    own = [least(lambda phi, k=k: losses(phi, kappa=k).mean()) for k in kappas]
    best = np.array([each.fun for each in own])
    exact = least(lambda p: combine(np.array([losses(p, kappa=k).mean() for k in kappas]), best))
    result = tb.optimize_rule(runs, **options)
    assert result["optimum"].item() == pytest.approx(exact.x, rel=3e-3)
    table = result["coefficient"].sel(rule=["best in flat", "best in steep"])
    assert_allclose(table[:, 0], [each.x for each in own], rtol=3e-3)
    crossed = [losses(phi, HELD_OUT, kappa=kappas[1]).mean() for phi in table[:, 0].values]
    regret = result["regret"].sel(rule="best in flat", scenario="steep")
    assert regret == pytest.approx(crossed[0] - crossed[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "posterior"}, "scored different data"),
        ({"criterion": "expected"}, "no posterior odds"),
        ({"weights": [1]}, "do not match"),
        ({"weights": [1, -1]}, "not weights"),
        ({"weights": [1, 1], "criterion": "regret"}, "no use for weights"),
        ({"criterion": "minmax"}, "minimax"),
        ({"bounds": {"ph": (1, 2)}}, "Did you mean 'phi'"),
        ({"bounds": {"phi": (2, 1)}}, "cannot use the bounds"),
        ({"bounds": {"phi": (0, 0.9)}}, "no rule was found"),
        ({"starts": 0}, "starts"),
    ],
)
def test_what_cannot_be_done_is_refused(make_run, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.optimize_rule([make_run(RHO), make_run(RHO, data=2.0)], **options)


def test_the_command_ranks_optimises_and_saves(make_run, cli, tmp_path):
    path, out = tmp_path / "run.nc", tmp_path / "out.nc"
    tb.save_run(make_run(RHO), path)
    ranked = cli("rules", path, "--grid", "phi=0.5,2:1:4", "--json").json
    rows = {row["rule"]["phi"]: row for row in ranked["losses"]["trust_model"]}
    assert rows[3]["mean"] == pytest.approx(losses(3, RHO).mean())
    assert rows[0.5]["share"]["indeterminate"] == 1
    assert ranked["best_loss"] == rows[ranked["best_rule"]["phi"]]["mean"]
    assert ranked["best_loss"] == min(row["mean"] for row in rows.values())

    found = cli("rules", path, "--optimize", "--bounds", "phi=1,9", "--out", out, "--json").json
    phi = found["best_rule"]["phi"]
    assert found["best_loss"] == pytest.approx(losses(phi, RHO).mean())
    assert found["best_loss"] < ranked["best_loss"]
    held_out = found["optimum"]["held_out"]["trust_model"][0]
    assert held_out["mean"] == pytest.approx(losses(phi, HELD_OUT).mean())
    with xr.open_datatree(out, engine="h5netcdf") as saved:
        assert saved["optimum/optimum"].values.item() == phi
        assert "Optimized" in saved["losses/name"].values

    text = cli("rules", path, path, "--optimize", "--candidate", "Hawk = phi: 5").out
    assert "Hawk" in text
    assert "64 draws that the search did not see" in text
    assert "Best of these candidates, by least worst regret" in cli("rules", path, path).out
    assert "Add --optimize" in cli("rules", path, "--starts", "2").err
