"""The commands for forecasts, decompositions, moments and identification, and the decision rule."""

import numpy as np
import pandas as pd
import pytest

import tinbergen as tb
from support import keynesian

RUN = keynesian.path("posterior")


@pytest.mark.parametrize(
    ("command", "key", "labels"),
    [
        ("forecast", "forecast_band", {"variable": "x"}),
        ("shock-decomposition", "contribution", {"variable": "x", "source": "e_u"}),
        ("variance-decomposition", "unconditional", {"variable": "x", "shock": "e_u"}),
        ("moments", "std", {"variable": "x"}),
        ("identification", "distinctness", {"parameter": "phi"}),
    ],
)
def test_a_command_gives_what_its_function_does(cli, tmp_path, command, key, labels):
    expected = getattr(tb, command.replace("-", "_"))(keynesian.run("posterior"))[key].sel(labels)
    printed = cli(command, RUN, "--json", "--out", tmp_path / "a.csv").json[key]
    for label in labels.values():
        printed = printed[label]
    np.testing.assert_allclose(printed, expected)

    numbers = pd.read_csv(tmp_path / "a.csv").select_dtypes("number").to_numpy().ravel()
    assert np.isclose(np.ravel(expected)[:, None], numbers, rtol=1e-12).any(axis=1).all()
    assert "keynesian" in cli(command, RUN).out


def test_a_path_in_common_units_may_leave_a_quarter_free(cli):
    found = cli("forecast", RUN, "--units", "common", "--path", "rate=3,,3.5", "--json").json
    assert found["forecast"]["rate"][0:3:2] == pytest.approx([3, 3.5])
    assert found["std"]["rate"][1] > 0.1


def test_the_decision_rule_is_the_closed_form(cli, write_model):
    """``y = b y(+1) + x`` with an AR(2) x, of which one shock has no variance."""
    model = write_model(
        "var y x; varexo e quiet; model(linear); y = 0.9*y(+1) + x;"
        "x = 0.5*x(-1) + 0.2*x(-2) + e + 3*quiet; end; shocks; var e; stderr 0.1; end;"
    )
    companion = np.array([[0.5, 0.2], [1, 0]])
    on_present = np.linalg.inv(np.eye(2) - 0.9 * companion)[0]
    found = cli("solve", model, "--matrices", "--json").json
    lagged = dict(zip(["x(-1)", "x(-2)"], on_present @ companion, strict=True))
    assert found["on_states"]["y"] == pytest.approx(lagged)
    assert found["on_shocks"]["y"] == pytest.approx(
        {"e": on_present[0], "quiet": 3 * on_present[0]}
    )
    np.testing.assert_allclose([[*row.values()] for row in found["transition"].values()], companion)
    assert "The decision rule" in cli("solve", model, "--matrices").out
