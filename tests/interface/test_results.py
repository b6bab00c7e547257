"""The last release's results keep their keys, dimensions and numbers. New ones may join them.

To run one: ``pytest "tests/interface/test_results.py::test_function[moments-posterior]"``.
"""

import pytest
import xarray as xr

import tinbergen as tb
from interface import calls, record
from interface.results import describe, shortfalls

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

FUNCTIONS, COMMANDS = record.stored("functions"), record.stored("commands")

# Values that have changed on purpose since the release. Their names must stay all the same.
# With tau, regret is in the risk-sensitive loss, by which the rules are ranked, not the expected.
FUNCTIONS["rule_losses-tau"]["variables"]["regret"]["values"] = None
for row in COMMANDS["rules-tau"]["losses"]["trust_model"].values():
    row["regret"] = None


@pytest.fixture(autouse=True)
def _quick_and_elsewhere(monkeypatch, tmp_path):
    monkeypatch.setenv("TINBERGEN_QUICK", "1")
    monkeypatch.chdir(tmp_path)


def require_kept(old, result, call):
    lost = list(shortfalls(old, describe(result, call.values), call.tolerance))
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize("name", calls.FUNCTIONS)
def test_function(name):
    call = calls.FUNCTIONS[name]
    require_kept(FUNCTIONS[name], call.what(), call)


@pytest.mark.parametrize("name", calls.COMMANDS)
def test_command(cli, name):
    call = calls.COMMANDS[name]
    require_kept(COMMANDS[name], cli(*calls.arguments(call.what)).json, call)


def test_nothing_of_the_release_is_left_out():
    def subjects(table):
        return {name.partition("-")[0] for name in table}

    functions = {name for name in record.stored("names")["names"] if name.islower()}
    return_no_figures = {"load_model", "save_run", "report", "plot"}
    plots = {f"plot.{name}" for name in tb.plot.__all__}
    assert subjects(FUNCTIONS) == functions - return_no_figures - plots
    assert subjects(COMMANDS) == set(record.stored("flags"))
    assert (set(FUNCTIONS), set(COMMANDS)) == (set(calls.FUNCTIONS), set(calls.COMMANDS))


def test_a_loss_is_noticed_and_a_gain_is_not():
    old = xr.Dataset({"a": (("x", "y"), [range(10), range(10, 20)])}, attrs={"note": "a sentence"})

    def lost(new):
        return list(shortfalls(describe(old), describe(new), 1e-8))

    assert lost(old.assign(b=1).assign_attrs(note="another sentence", more=2)) == []
    assert lost(old.drop_attrs()) == ["/attrs/note is gone"]
    assert lost(old.rename(a="b")) == ["/variables/a is gone"]
    assert lost(old.rename(y="z")) == ["/variables/a/dims was 'x y', and is 'x z'"]
    swapped = old.isel(y=[0, 1, 2, 3, 5, 4, 6, 7, 8, 9])
    assert len(lost(swapped)) == 1
