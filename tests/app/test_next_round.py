"""A saved run in the next round: with newer data, and with the lower bound in each analysis."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tinbergen as tb
from support import keynesian
from support.bound import FOLDER
from support.treated import BOUND, observed, us_data
from tinbergen.inference.runs.store import new_run, run_settings
from tinbergen.inference.update import Update
from tinbergen.models.targets import target_of
from tinbergen.models.treatment import Options, treated

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")


def test_newer_data_are_built_as_the_runs_were(cli, tmp_path):
    model, table = observed(), us_data(observed()).table["2002Q1":"2007Q2"]
    table.assign(GAP=table["x"] / 100).to_csv(tmp_path / "new.csv")
    built = {"observe": {"x": "demean(100*GAP)"}, "presample": 2}
    old = tb.load_data(model, tmp_path / "new.csv", sample="2003Q1:2006Q4", **built)
    posterior = xr.Dataset({"kappa": (("chain", "draw"), [[0.03, 0.03]])})
    run = new_run(target_of(model, old), {"posterior": posterior}, method="nuts", settings={})
    tb.save_run(run, tmp_path / "run.nc")

    by_hand = table.assign(x=table["x"] - table["x"]["2003Q1":"2006Q4"].mean())["2002Q3":]
    expected = tb.forecast(model, tb.load_data(model, by_hand), horizon=2)["forecast"]
    asked = tmp_path / "run.nc", "--data", tmp_path / "new.csv", "--horizon", 2, "--json"
    assert_allclose(cli("forecast", *asked).json["forecast"]["i"], expected.sel(variable="i"))
    assert cli("forecast", *asked, "--sample", ":2007Q1").json["dates"] == ["2007Q2", "2007Q3"]
    assert "--data" in cli("forecast", tmp_path / "run.nc", "--sample", "2003Q1:").err


def test_an_update_gives_the_new_periods_their_durations():
    model = observed(priors={"kappa": "gamma(0.03, 0.01)"})
    old, new = (us_data(model, sample=f"2002Q1:{end}") for end in ("2007Q4", "2016Q4"))
    posterior = xr.Dataset({"kappa": (("chain", "draw"), [[0.03, 0.03]])})
    target = target_of(*treated(model, old, Options(BOUND)))
    settings = run_settings(keynesian.run("posterior"))
    run = new_run(target, {"posterior": posterior}, method="nuts", settings=settings)
    durations = Update.of(run, new, None, None).target.data.durations
    assert durations[-12:].tolist() == [6, 6, 6, 5, 4, 3, 2, 1, 0, 0, 0, 0]  # lift-off in 2016Q1


def test_judge_never_cuts_below_a_declared_bound(cli):
    asked = "judge", keynesian.path("ml"), "--json"
    free = cli(*asked).json
    held = cli(*asked, "--declare", "lower_bound = -0.05").json
    free, held = (pd.DataFrame(each["series"]) for each in (free, held))
    bound = 1 + keynesian.run("ml")["optimum/estimate"].sel(parameter="mean_p").item() - 4 * 0.05

    is_stopped = free["decision"] < np.minimum(bound, free["judgment"])
    assert is_stopped.any()
    assert_allclose(held["decision"][is_stopped], np.minimum(bound, free["judgment"][is_stopped]))
    assert_allclose(held["decision"][~is_stopped], free["decision"][~is_stopped])
    assert_allclose(held["optimal"], free["optimal"])


def test_a_past_at_the_bound_is_read_alike_in_either_units():
    model = observed(declare="term rate = 4*i + 3.2")
    data = us_data(model, sample="2002Q1:2009Q4", durations="duration")
    asked = {"horizon": 3, "paths": 0}
    with pytest.warns(tb.TinbergenWarning, match="lower bound for 5 more quarters"):
        own = tb.project(model, data, lower_bound=BOUND, **asked)["path"].sel(variable="i")
    for bound in (0.125, "0.125%"):
        quoted = tb.project(model, data, lower_bound=bound, units="common", **asked)["path"]
        assert_allclose(quoted.sel(variable="rate"), 4 * own + 3.2, atol=1e-9)


def test_a_gross_rate_is_shown_with_the_digits_in_which_it_moves(cli, tmp_path):
    us_data(observed()).table["2002Q1":"2007Q2"].to_csv(tmp_path / "us.csv")
    asked = "--data", tmp_path / "us.csv", "--expression", "1.008 + i/100"
    assert "1.0131" in cli("standing", FOLDER / "observed.mod", *asked).out


def test_a_path_in_the_wrong_units_is_warned_of():
    model = observed()
    responses = tb.solve(model, horizon=1)["irf"].sel(variable="i")
    distance = 3.625 / np.sqrt((responses**2).sum().item())
    with pytest.warns(tb.TinbergenWarning, match=f"value 1 of the path is {distance:.0f} standard"):
        tb.project(model, path=[3.625] * 2, horizon=3)
    with warnings.catch_warnings(action="error", category=tb.TinbergenWarning):
        tb.project(model, path=[-0.5] * 2, horizon=3)
