"""Files that use the whole language, against values stored by reference/regenerate.py."""

import json
from pathlib import Path

import numpy as np
import pytest

from support.first_order import moments
from tinbergen import load_model
from tinbergen.models.load import model_from_source
from tinbergen.models.modfile.macro import expand_macros

REFERENCE = Path(__file__).parent / "reference"
DYNARE = json.loads((REFERENCE / "dynare.json").read_text())
TRAPS = json.loads((REFERENCE / "traps" / "cases.json").read_text())


@pytest.mark.filterwarnings("ignore::tinbergen.base.errors.TinbergenWarning")
@pytest.mark.parametrize("name", ["timing", "growth", "targets", "trending", "ramsey", "companion"])
def test_steady_state_and_variances(name):
    model = load_model(REFERENCE / f"{name}.mod")
    model.check_values()
    steady_state, variance = moments(model)
    expected = DYNARE[name]
    np.testing.assert_allclose(steady_state, expected["steady_state"], rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(
        variance, expected["variance"][: len(variance)], rtol=1e-8, atol=1e-16
    )
    again = model_from_source(model.source, name)
    assert (again.equations, again.parameters) == (model.equations, model.parameters)


def test_likelihood_and_prior(cli):
    result = cli("loglik", REFERENCE / "estimated.mod", "--json").json
    for key, value in DYNARE["estimated"].items():
        assert result[key] == pytest.approx(value, abs=1e-7)


def test_macro_expansion():
    lines, _ = expand_macros(REFERENCE / "macros.mod", {})
    assert " ".join(line.text for line in lines).split() == DYNARE["macros"].split()


@pytest.mark.parametrize("case", TRAPS, ids=lambda case: case["name"])
def test_what_users_stumble_over(cli, case):
    data = ("--data", REFERENCE / "traps" / case["data"]) if case["data"] else ()
    finished = cli(case["command"], REFERENCE / "traps" / case["model"], *data, "--json")
    expected = dict(case["expect"])
    if words := expected.pop("error_words", None):
        assert finished.status != 0
        assert any(word in finished.err.lower() for word in words)
    for key, value in expected.items():
        actual = finished.json[key]
        actual = {name: actual[name] for name in value} if isinstance(value, dict) else actual
        assert actual == pytest.approx(value, rel=1e-8)
    assert ("kappa (from theta)" in finished.err) == (case["name"] == "derived_slope_goes_stale")
