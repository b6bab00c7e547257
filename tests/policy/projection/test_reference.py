"""``project`` and ``simulate`` against Dynare's OccBin and perfect-foresight solvers."""

import json

import numpy as np
import pytest

import tinbergen as tb
from support.bound import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

QUICK = {
    *("late_spell_of_two_solutions", "announced_path_then_bound", "other_rule_with_bound"),
    *("commitment_with_bound_and_lags", "discretion_with_bound_and_lags", "shadow_option"),
    *("no_solution", "bound_not_below_steady_state", "path_below_bound", "path_with_damping_0.7"),
    *("other_rule_on_a_baseline", "from_the_data_under_another_rule", "common_shadow"),
}


def cases(file):
    for case in json.loads((FOLDER / file).read_text())["cases"]:
        slow = [] if case["name"] in QUICK else [pytest.mark.slow]
        yield pytest.param(case, id=case["name"], marks=slow)


@pytest.mark.parametrize("case", [*cases("cases.json")])
def test_a_command(case, cli, monkeypatch):
    monkeypatch.chdir(FOLDER)
    finished, expected = cli(*case["args"]), case["expect"]
    if "error_words" in expected:
        assert finished.status == 1
        assert all(words in finished.err for words in expected["error_words"])
        return
    for name, path in expected["paths"].items():
        np.testing.assert_allclose(finished.json["paths"][name], path, 0, case["tolerance"])
    assert finished.json["quarters_at_bound"] == expected.get("quarters_at_bound", 0)


@pytest.mark.parametrize("case", [*cases("levels.json")])
def test_a_nonlinear_model_with_a_unit_root_and_a_declared_bound(case):
    model = tb.load_model(FOLDER / "levels.mod")
    result = tb.simulate(model, shocks=case["shocks"], **case["options"])
    for name, path in case["paths"].items():
        np.testing.assert_allclose(result["value"].sel(path=0, variable=name), path, 0, 1e-10)
    assert result["quarters_at_bound"] == case["paths"]["R"].count(1) > 0
