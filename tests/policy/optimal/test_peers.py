"""Against Dynare and QuantEcon; reference/make.py wrote the values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tinbergen import (
    TinbergenError,
    TinbergenWarning,
    load_model,
    model_from_matrices,
    optimal_policy,
)

FOLDER = Path(__file__).parent / "reference"
VALUES = json.loads((FOLDER / "values.json").read_text())
SLOW = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:.*more than one equilibrium")
@pytest.mark.parametrize("regime", ["commitment", "discretion"])
@pytest.mark.parametrize(
    "name",
    [
        "textbook",
        pytest.param("two_instruments", marks=SLOW),
        pytest.param("nk_capital", marks=SLOW),
    ],
)
def test_dynare(name, regime):
    direct = ["loss = p^2 + w*x^2 + 0.2*(i - i(-1))^2 + 0.1*tax^2 + 0.15*x*tax"]
    model = load_model(
        name if name == "nk_capital" else FOLDER / f"{name}.mod",
        declare=direct if name == "two_instruments" else [],
    )
    result, dynare = optimal_policy(model, regime=regime, iteration="policy"), VALUES[name][regime]
    for variable, variance in dynare["variance"].items():
        ours = result["variance"].sel(equilibrium="rational", variable=variable)
        assert_allclose(ours, np.nan if variance is None else variance, rtol=1e-7, err_msg=variable)
        for shock in result["shock"].to_numpy():
            ours = result["irf"].sel(equilibrium="rational", variable=variable, shock=shock)
            assert_allclose(ours[:6], dynare["irf"].get(f"{variable}_{shock}", 0), atol=1e-7)
    assert result["loss"][1:].isnull().all()


def test_a_file_written_for_dynare_gets_dynares_iteration():
    model = load_model(FOLDER / "textbook.mod")
    assert optimal_policy(model, regime="discretion").attrs["iteration"] == "policy"


@SLOW
def test_smets_wouters_has_an_equilibrium_in_which_a_mark_up_raises_inflation():
    result = optimal_policy(load_model("smets_wouters"), regime="discretion")
    assert result["irf"].sel(equilibrium="rational", variable="infl", shock="e_w")[0] > 0


@SLOW
def test_two_equilibria_under_discretion_are_both_reported():
    """Dynare lands in the worse one, and a small change in the habit sends it to the other."""
    model = load_model("nk_capital")
    with pytest.warns(TinbergenWarning, match=r"more than one equilibrium.* 20\.\d+;.* 2\d{3}"):
        optimal_policy(model, regime="discretion")
    by_value, by_policy = (
        optimal_policy(model.at({"h": 0.91}), regime="discretion", iteration=iteration)
        for iteration in ("value", "policy")
    )
    assert_allclose(by_value["variance"], by_policy["variance"], rtol=1e-8)


def test_the_file_chooses_the_regime_and_the_robust_keys_are_null(cli):
    path = str(FOLDER / "textbook.mod")
    for regime, flags in (("commitment", ()), ("discretion", ("-D", "discretion"))):
        answer = cli("optimal", path, *flags, "--json").json
        expected = VALUES["textbook"][regime]["variance"]["p"]
        assert answer["variance"]["rational"]["p"] == pytest.approx(expected)
        assert answer["variance"]["worst_case"]["p"] is answer["loss"]["approximating"] is None
        assert answer["multiplier"] is answer["breakdown"] is answer["detection_error"] is None


def test_ramsey_model_need_not_name_the_instrument(write_model):
    text = (FOLDER / "textbook.mod").read_text().replace(", instruments=(i)", "")
    model = load_model(write_model(text))
    variance = optimal_policy(model)["variance"].sel(equilibrium="rational", variable="i")
    assert variance == pytest.approx(VALUES["textbook"]["commitment"]["variance"]["i"])
    with pytest.raises(TinbergenError, match="needs to know the instrument"):
        optimal_policy(model, multiplier=50)


@pytest.mark.parametrize("regime", [pytest.param("commitment", marks=SLOW), "discretion"])
def test_rblq(regime):
    peer = VALUES["rblq"]
    model = model_from_matrices(**peer["problem"])
    result = optimal_policy(model, regime=regime, form="state-space", multiplier=peer["multiplier"])
    result = result.sel(argument=["z1_next(-1)", "z2_next(-1)", "z3_next(-1)"])
    rule = result["rule"].sel(equilibrium="worst_case", variable=["u1"])
    assert_allclose(rule, peer["rule"], atol=1e-8)
    assert_allclose(result["distortion_rule"], peer["distortion_rule"], atol=1e-8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"transition": [[1.0, 0.0]]}, "transition has shape"),
        ({"control": [1.0]}, "control has shape"),
        ({"impact": np.eye(4)}, "impact has 4 rows"),
        ({"weights": np.full((3, 3), np.nan)}, "not finite"),
        ({"control_weights": "R"}, "not a matrix"),
        ({"variables": ["a", "a", "b"]}, "as the variables"),
    ],
)
def test_matrices_that_do_not_fit(change, cause):
    with pytest.raises(TinbergenError, match=cause):
        model_from_matrices(**VALUES["rblq"]["problem"] | change)
