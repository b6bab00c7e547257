"""A monthly and an annual model from the data to the page, as a user takes them."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tinbergen as tb
from support import keynesian

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("code", "period", "first", "last", "following"),
    [("M", "month", "1970-03", "1974-02", "1974-03"), ("Y", "year", "1972", "2019", "2020")],
)
def test_from_the_datafile_to_the_page(cli, write_model, code, period, first, last, following):
    """The quarterly model's rows under other dates give its numbers, in other words."""
    rows = pd.read_csv(keynesian.DATA, index_col=0)
    rows.index = pd.period_range("1970-01", periods=len(rows), freq=code)
    datafile = write_model(rows.to_csv(), "own.csv")
    text = keynesian.DATA.with_suffix(".mod").read_text()
    path = write_model(f"{text}\nestimation(datafile='own.csv');\n")
    saved, page = path.with_name("mode.nc"), path.with_name("page.html")

    assert f"48 {period}s, {first} to {last}" in cli("loglik", path).out
    assert cli("estimate", path, "--method", "mode", "--out", saved).status == 0
    datafile.unlink()
    run, quarterly = tb.load_run(saved), tb.load_run(keynesian.path("mode"))
    xr.testing.assert_allclose(run["posterior"].dataset, quarterly["posterior"].dataset, rtol=1e-4)

    forecast = tb.forecast(run, horizon=3)
    assert forecast["date"].values[0] == following
    np.testing.assert_allclose(
        forecast["forecast"], tb.forecast(quarterly, horizon=3)["forecast"], atol=1e-4
    )
    assert tb.plot.forecast(forecast, tb.load_data(run, rows)).axes

    judged = tb.judge(run)
    again = tb.judge(run, judgment=judged["observed"][10:30])
    np.testing.assert_array_equal(again["decision"][10:30], judged["decision"][10:30])
    assert again["decision"].count() == 20

    shown = [cli("judge", saved, "--intend", "3"), cli("rules", saved)]
    assert f"of 48 {period}s" in shown[0].out
    assert f"Loss in a {period}" in shown[1].out
    shown.append(cli("report", saved, "--out", page))
    assert [each.status for each in shown] == [0, 0, 0]
    words = re.sub(r"(?s)<script.*?</script>", "", page.read_text())
    said = " ".join([words, *(each.out + each.err for each in shown)]).lower()
    assert re.findall(r".{0,40}(?<!over a )quarter.{0,40}", said) == []
