"""A revision: its ends are those of ``project``, and its parts those of a dense normal."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import keynesian
from support.treated import BOUND, dense, observed, us_data
from tinbergen.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

MODEL = observed()
TABLE = us_data(MODEL).table


def test_each_cause_has_its_own_effect():
    """The old round has a ragged edge; the new revises a value and brings two quarters."""
    old, new = TABLE["2002Q1":"2006Q4"].copy(), TABLE["2002Q1":"2007Q2"].copy()
    old.loc["2006Q4", "x"] = np.nan
    new.loc["2006Q4", "p"] += 0.2
    rounds = [
        tb.load_data(MODEL, table, sample="2002Q1:" + str(table.index[-1])) for table in (old, new)
    ]
    changed = MODEL.at({"kappa": 0.05})
    result = tb.revision((MODEL, rounds[0]), (changed, rounds[1]), horizon=3)

    def expected(table, model=MODEL):
        rows = table.reindex(TABLE["2002Q1":"2008Q1"].index)
        data = replace(rounds[1], values=rows.to_numpy())
        twin = dense(model, data, rate="i", durations=[0] * len(rows), bound=BOUND)
        return twin.given(twin.variables)[0]

    is_new = old.reindex(new.index).isna()
    before, revised, informed, after = (
        *(expected(table) for table in (old, new.mask(is_new), new)),
        expected(new, changed),
    )
    exact = {"revised data": revised - before, "new parameters": after - informed}
    unsurprising = new.mask(is_new, revised[: len(new), :3])
    for name in "pxi":
        exact[f"new {name}"] = expected(unsurprising.assign(**{name: new[name]})) - revised
    assert set(result["source"].values) == set(exact)
    for source, effect in exact.items():
        assert_allclose(result["contribution"].sel(source=source), effect[-3:], atol=1e-9)
    assert_allclose(result["before"], before[-3:], atol=1e-9)
    assert_allclose(result["after"], after[-3:], atol=1e-9)
    assert_allclose(result["news"], (new - unsurprising).where(is_new)[-3:], atol=1e-9)
    assert list(result["date"].values) == ["2007Q3", "2007Q4", "2008Q1"]


@pytest.mark.slow
def test_the_parts_sum_to_the_change_in_a_projection_at_the_bound():
    model = observed(declare=f"lower_bound = {BOUND}")
    old, new = (
        us_data(model, sample=f"2002Q1:{end}", durations="duration") for end in ("2008Q4", "2009Q2")
    )
    result = tb.revision((model, old), new, horizon=6)
    before, after = (tb.project(model, x, horizon=8, paths=0) for x in (old, new))
    assert after["quarters_at_bound"] > 0
    change = after["path"] - before["path"]
    assert_allclose(result["contribution"].sum("source"), change, atol=1e-12)
    assert abs(result["contribution"].sel(source="lower bound")).max() > 0.01
    for source in ("new i", "revised data", "new parameters"):
        assert_allclose(result["contribution"].sel(source=source), 0, atol=1e-12)


@pytest.mark.slow
def test_two_runs_on_the_command_line(capsys):
    paths = [str(keynesian.MODEL.with_name(f"{name}.nc")) for name in ("posterior", "mode")]
    assert main(["revision", *paths, "--units", "common", "--horizon", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    before, after = (
        tb.project(tb.load_run(path), horizon=2, units="common", paths=0)["path"] for path in paths
    )
    change = (after - before).sel(variable="rate")
    assert_allclose(found["contribution"]["rate"]["new parameters"], change, atol=1e-10)
    assert main(["revision", *paths, "--units", "common", "--horizon", "2"]) == 0
    assert "revised data" in capsys.readouterr().out


def test_rounds_in_the_wrong_order_are_refused():
    with pytest.raises(tb.TinbergenError, match="before the old"):
        tb.revision((MODEL, us_data(MODEL)), us_data(MODEL, sample=":2007Q4"))
