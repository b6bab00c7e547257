"""Monthly and annual models."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tinbergen import Observations, TinbergenError, TinbergenWarning, load_data, load_model
from tinbergen.data.files.read import read_series
from tinbergen.data.frequency import Frequency
from tinbergen.data.sample import tabulate
from tinbergen.models.load import model_from_source
from tinbergen.models.targets import target_of

pytestmark = pytest.mark.filterwarnings("error::tinbergen.base.errors.TinbergenWarning")

TEXT = """
var y; varexo e;
model(linear); y = 0.5*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
"""
VALUES = np.arange(24.0) ** 2
MONTHS = pd.period_range("1990-01", periods=24, freq="M")
YEARS = pd.period_range("1990", periods=24, freq="Y")


def csv(dates, heading=""):
    return f"{heading},y\n" + "".join(f"{d},{y}\n" for d, y in zip(dates, VALUES, strict=True))


def script(initial):
    return f"INIT__ = '{initial}';\ny = {VALUES.tolist()};"


@pytest.fixture
def with_datafile(write_model):
    def load(content, name="own.csv", options="", **changes):
        write_model(content, name)
        return load_model(write_model(f"{TEXT}estimation(datafile='{name}'{options});"), **changes)

    return load


@pytest.fixture
def declaring(write_model):
    return lambda frequency: load_model(write_model(f"{TEXT}//% frequency = {frequency}"))


@pytest.mark.parametrize(
    ("content", "name", "dates"),
    [
        (csv(f"{m.year}M{m.month}" for m in MONTHS), "own.csv", MONTHS),
        (csv(MONTHS.to_timestamp(how="end").date, "date"), "own.csv", MONTHS),
        (script("1990M1"), "own.m", MONTHS),
        (csv(f"{year}Y" for year in YEARS), "own.csv", YEARS),
        (csv(f"{year}A" for year in YEARS), "own.csv", YEARS),
        (csv(YEARS, "year"), "own.csv", YEARS),
        (csv(f"31.12.{year}" for year in YEARS), "own.csv", YEARS),
        (script("1990Y"), "own.m", YEARS),
    ],
    ids=range(8),
)
def test_the_rows_of_the_datafile_are_the_models_periods(with_datafile, content, name, dates):
    model = with_datafile(content, name)
    data = load_data(model)
    assert data.dates.equals(dates)
    np.testing.assert_array_equal(data.table["y"], VALUES)
    assert model_from_source(model.source, "saved").frequency == data.frequency
    again = Observations.from_dataset(data.to_dataset())
    assert (again.labels, again.frequency) == (data.labels, data.frequency)


@pytest.mark.parametrize(("content", "name"), [(csv(MONTHS), "own.csv"), (script("1990M1"), "a.m")])
@pytest.mark.parametrize(("frequency", "months"), [("quarterly", 3), ("annual", 12)])
def test_a_declaration_goes_before_the_datafile(with_datafile, content, name, frequency, months):
    model = with_datafile(content, name, declare=f"frequency = {frequency}")
    with pytest.warns(TinbergenWarning, match="monthly values of y are averaged over each"):
        data = load_data(model)
    np.testing.assert_allclose(data.table["y"], VALUES.reshape(-1, months).mean(axis=1))


@pytest.mark.parametrize("dates", [MONTHS, [f"{year}Y" for year in YEARS]])
def test_the_likelihood_scores_every_row(with_datafile, dates):
    model = with_datafile(csv(dates))
    first = norm.logpdf(VALUES[0], scale=np.sqrt(4 / 3))
    expected = first + norm.logpdf(VALUES[1:] - 0.5 * VALUES[:-1]).sum()
    assert target_of(model, load_data(model)).log_likelihood({}) == pytest.approx(expected)


def test_dynares_rows_count_months(with_datafile):
    data = load_data(with_datafile(csv(MONTHS), options=", first_obs=5, nobs=10, presample=2"))
    assert (data.labels[0], data.scored_labels[0], data.labels[-1]) == (
        "1990-05",
        "1990-07",
        "1991-02",
    )
    assert data.first_row == 5


@pytest.mark.parametrize(
    ("dates", "sample", "expected"),
    [
        (MONTHS, "1990M3:1991M11", ("1990-03", "1991-11")),
        (MONTHS, "1990-03:1991-11", ("1990-03", "1991-11")),
        (MONTHS, "1990:3-1991:2", ("1990-03", "1991-02")),
        (MONTHS, "1990Q2:1991Q1", ("1990-04", "1991-03")),
        (MONTHS, "1991:1991", ("1991-01", "1991-12")),
        (YEARS, "1995:2001", ("1995", "2001")),
        (YEARS, "1995Y:", ("1995", "2013")),
    ],
)
def test_samples(declaring, dates, sample, expected):
    model = declaring(Frequency.of_dates(dates))
    labels = load_data(model, pd.DataFrame({"y": VALUES}, dates), sample=sample).labels
    assert (labels[0], labels[-1]) == expected


def test_undated_rows_have_the_models_frequency(declaring):
    monthly, rows = declaring("monthly"), {"y": VALUES}
    assert "24 months scored, undated" in repr(load_data(monthly, rows))
    assert load_data(monthly, rows, start="1990M1").dates.equals(MONTHS)
    with pytest.warns(TinbergenWarning, match="taken as quarters from 1990Q1"):
        load_data(declaring("quarterly"), rows, start="1990M1")


def test_data_that_are_too_sparse_are_refused_with_the_declaration(declaring):
    quarters = pd.DataFrame({"y": VALUES}, pd.period_range("1990Q1", periods=24, freq="Q"))
    with pytest.raises(TinbergenError, match="frequency = quarterly"):
        load_data(declaring("monthly"), quarters)
    with pytest.raises(TinbergenError, match="frequency = annual"):
        load_data(declaring("quarterly"), quarters.set_axis(YEARS))
    with pytest.raises(TinbergenError, match="bundled US series are quarterly"):
        load_data(declaring("monthly"), observe={"y": "GDP"})
    with pytest.raises(TinbergenError, match="Did you mean 'monthly'"):
        declaring("montly")


def test_a_model_takes_no_dated_data_of_another_frequency(declaring):
    data = load_data(declaring("monthly"), pd.DataFrame({"y": VALUES}, MONTHS))
    with pytest.raises(TinbergenError, match="the model is annual, and the data are monthly"):
        target_of(declaring("annual"), data)


def test_the_dates_that_a_model_names_give_its_frequency(write_model):
    write_model("y\n" + "\n".join(map(str, VALUES)), "own.csv")
    commands = "set_time(1990M1); data(file='own.csv', first_obs=1990M3, last_obs=1991M2);"
    data = load_data(load_model(write_model(f"{TEXT}{commands} estimation(mode_compute=0);")))
    assert data.dates.equals(MONTHS[2:14])
    np.testing.assert_array_equal(data.table["y"], VALUES[2:14])


def test_only_complete_months_and_years_are_averaged():
    days = pd.date_range("1990-01-20", "1990-04-10", freq="B")
    daily = pd.Series(np.sqrt(np.arange(len(days))), days, name="rate")
    with pytest.warns(TinbergenWarning, match="incomplete in 1990-01, 1990-04"):
        table = tabulate(read_series(daily, frequency=Frequency.MONTHLY))
    np.testing.assert_allclose(table["rate"], [daily["1990-02"].mean(), daily["1990-03"].mean()])

    quarterly = pd.Series(VALUES[:9], pd.period_range("1990Q4", periods=9, freq="Q"), name="gdp")
    with pytest.warns(TinbergenWarning, match="incomplete in 1990:"):
        table = tabulate(read_series(quarterly, frequency=Frequency.ANNUAL))
    np.testing.assert_allclose(table["gdp"], VALUES[1:9].reshape(2, 4).mean(axis=1))
