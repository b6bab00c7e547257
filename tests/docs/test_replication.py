"""The scripts in replication/, each in a part that needs no sampler and has a known answer."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import tinbergen as tb
from support import keynesian
from support.judgment import REFERENCE

SCRIPTS = Path(__file__).parents[2] / "replication"


def script(name):
    return runpy.run_path(str(SCRIPTS / f"{name}.py"))


def tables(printed):
    """Each Markdown table, as its rows by their first cell."""
    found = []
    for block in re.findall(r"(?:^\|.*\n)+", printed, re.MULTILINE):
        rows = (line[2:-2].split(" | ") for line in block.splitlines())
        found.append({first: rest for first, *rest in rows})
    return found


@pytest.mark.parametrize("path", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.stem)
def test_it_uses_only_public_names(path):
    source = path.read_text(encoding="utf-8")
    imports = set(re.findall(r"^(?:from|import) tinbergen.*", source, re.MULTILINE))
    assert imports <= {"import tinbergen as tb", "from tinbergen import plot"}
    assert set(re.findall(r"\btb\.(\w+)", source)) <= set(tb.__all__)
    assert set(re.findall(r"\bplot\.(\w+)", source)) <= set(tb.plot.__all__)


def test_del_negro_and_schorfheides_table_4_with_the_model_trusted(capsys):
    paper = script("del_negro_schorfheide")
    paper["technology_shock"]()
    (table,) = tables(capsys.readouterr().out)
    loss, error = map(float, table["0.60"])
    assert loss == pytest.approx(paper["BASELINE"][1], abs=0.03)
    assert error < 0.1  # over 30 published differences, which reach 10


@pytest.mark.examples
def test_dennis_leitemo_and_soderstroms_tables_and_figures(capsys, tmp_path):
    script("dennis_leitemo_soderstrom")["main"](tmp_path)
    table_2, *_ = tables(capsys.readouterr().out)
    ours = [float(cell) for cell in table_2["structural, commitment, worst_case"]]
    assert ours == pytest.approx([3.762, 7.057, 40.137, 10.800], abs=0.0011)
    assert {path.name for path in tmp_path.iterdir()} == {f"figure_{n}.png" for n in range(1, 9)}


def test_gelain_and_manganellis_largest_deviation(tmp_path):
    paper = script("gelain_manganelli")
    runs = paper["maximum_likelihood"](tmp_path)
    table = paper["summaries"](paper["judged_both_ways"](runs))
    as_printed = table.loc["per head, paper"]
    assert as_printed["largest_deviation"] == pytest.approx(3.34, abs=0.01)
    assert as_printed["largest_deviation_date"] == "1972Q1"
    live = REFERENCE["as_described"]["readings"]["live"]["max_abs"]
    assert table["largest_deviation"]["as described, live"] == pytest.approx(live, abs=0.01)
    assert paper["maximum_likelihood"](tmp_path)["per head"].equals(runs["per head"])


@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_one_rule_in_two_small_models(capsys, write_model):
    slopes = {"flat": {"kappa": 0.05}, "steep": {"kappa": 0.5}}
    models = {name: tb.load_model(keynesian.MODEL, set=slope) for name, slope in slopes.items()}
    script("one_rule_many_models")["print_tables"](models)
    _, regrets, losses, _ = tables(capsys.readouterr().out)

    taylor = "i = 1.5*(p + p(-1) + p(-2) + p(-3))/4 + 0.5*x/4 + e_i;"
    text = re.sub(r"^i = .*", taylor, keynesian.MODEL.read_text(), flags=re.MULTILINE)
    closed = tb.load_model(write_model(text))
    for slope, printed in zip(slopes.values(), losses["Taylor (1993)"], strict=True):
        responses = tb.solve(closed, slope, horizon=400)["irf"].drop_sel(shock="e_i")
        gap, rate, inflation = (responses.sel(variable=name) for name in closed.observables)
        loss = np.sum(inflation**2 + 0.5 * gap**2 + 0.5 * np.diff(rate, prepend=0) ** 2)
        assert float(printed.split()[0]) == pytest.approx(loss.item(), abs=0.005)

    # Between two models, the least worst regret is where neither suffers more than the other.
    flat, steep, worst = (float(cell.rstrip("%")) for cell in regrets["**One rule**"])
    assert abs(flat - steep) <= 1
    assert worst < min(float(regrets[f"best in {name}"][-1].rstrip("%")) for name in models)
