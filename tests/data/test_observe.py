from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

from support.observables import DEL_NEGRO_SCHORFHEIDE, GELAIN_MANGANELLI_PER_HEAD
from tinbergen import DsgeVar, Observations, TinbergenError, TinbergenWarning, load_data, load_model
from tinbergen.models.load import catalog_names, model_from_source
from tinbergen.models.model import ModelText
from tinbergen.models.specs import DataSpec
from tinbergen.models.targets import target_of
from tinbergen.models.targets.fit_warning import warn_if_far

pytestmark = pytest.mark.filterwarnings("error::tinbergen.base.errors.TinbergenWarning")

QUARTERS = pd.period_range("1990Q1", periods=12, freq="Q")
SQUARES = np.arange(1.0, 13) ** 2
FRAME = pd.DataFrame({"y": SQUARES, "x": -SQUARES}, QUARTERS)
TEXT = """
var y x; varexo e u;
model(linear); y = 0.5*y(-1) + e; x = 2 + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; end;
varobs y x;
"""


@pytest.fixture(scope="module")
def model():
    return model_from_source(ModelText(TEXT), "mine")


@pytest.fixture(scope="module")
def nk_capital():
    return load_model("nk_capital")


def saying(model, **options):
    return replace(model, data_spec=DataSpec(**options))


def span(data):
    return data.labels[0], data.scored_labels[0], data.labels[-1]


def test_the_bundled_series_give_the_papers_observables(nk_capital):
    data = load_data(nk_capital)
    assert span(data) == ("1982Q3", "1983Q3", "2004Q1")
    np.testing.assert_allclose(
        data.table, pd.read_csv(DEL_NEGRO_SCHORFHEIDE)[[*data.names]], atol=3e-4
    )


def test_demeaned_observables_match_their_reference():
    data = load_data(load_model("three_equation"))
    assert span(data) == ("1965Q1", "1965Q1", "2007Q3")
    expected = pd.read_csv(GELAIN_MANGANELLI_PER_HEAD)[[*data.names]]
    np.testing.assert_allclose(data.table, expected, atol=1e-4)


def test_an_open_sample_runs_to_the_latest_quarter_and_names_its_holes(nk_capital):
    with pytest.warns(TinbergenWarning, match="obs_pi in 2025Q4-2026Q1"):
        data = load_data(nk_capital, sample="2000Q1:")
    assert span(data) == ("1999Q1", "2000Q1", "2026Q2")
    assert data.has_missing


def test_a_catalog_sample_does_not_apply_to_files_but_ones_own_does(nk_capital, model):
    assert span(load_data(nk_capital, DEL_NEGRO_SCHORFHEIDE)) == ("1982Q3", "1982Q3", "2004Q1")
    own = saying(model, sample="1991Q1:1991Q4", presample=1)
    assert span(load_data(own, FRAME)) == ("1990Q4", "1991Q1", "1991Q4")


@pytest.mark.parametrize("name", ["mine", "nk_simple"])
def test_ones_own_sample_holds_whatever_the_file_is_called(write_model, name):
    text = f"{TEXT}//% sample = 1991Q1:1991Q4\n//% presample = 1"
    loaded = load_model(write_model(text, f"{name}.mod"))
    for model in (loaded, model_from_source(loaded.source, name)):
        assert span(load_data(model, FRAME)) == ("1990Q4", "1991Q1", "1991Q4")


def test_a_sample_declared_on_a_catalog_model_applies_to_files_too():
    loaded = load_model("rudebusch", declare="sample = 1991Q1:1991Q4")
    frame = FRAME.rename(columns={"x": "pi"}).assign(i=1.0)
    for model in (loaded, model_from_source(loaded.source, loaded.name)):
        assert span(load_data(model, frame)) == ("1991Q1", "1991Q1", "1991Q4")
        assert span(load_data(model)) == ("1990Q1", "1991Q1", "1991Q4")


@pytest.mark.parametrize("name", catalog_names())
def test_a_catalog_model_read_again_says_the_same_about_data(name):
    loaded = load_model(name)
    assert model_from_source(loaded.source, name).data_spec == loaded.data_spec


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ("1990Q1", "1990Q1", "1992Q4")),
        ({"presample": 2}, ("1990Q1", "1990Q3", "1992Q4")),
        ({"lags": 4}, ("1990Q1", "1991Q1", "1992Q4")),
        ({"lags": 4, "presample": 0}, ("1990Q1", "1990Q1", "1992Q4")),
        ({"sample": "1991Q1:1992Q1", "presample": 2}, ("1990Q3", "1991Q1", "1992Q1")),
        ({"sample": ":1991", "presample": 1}, ("1990Q1", "1990Q2", "1991Q4")),
        ({"sample": "1991:2-1992:1"}, ("1991Q2", "1991Q2", "1992Q1")),
        ({"sample": (QUARTERS[4], None)}, ("1991Q1", "1991Q1", "1992Q4")),
    ],
)
def test_sample_and_presample(model, options, expected):
    assert span(load_data(model, FRAME, **options)) == expected


def test_the_lags_of_a_dsge_var_are_its_presample(nk_capital):
    assert load_data(DsgeVar(nk_capital, lags=3), DEL_NEGRO_SCHORFHEIDE).presample == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample": "1989Q4:1991Q1"}, "outside the data, which cover 1990Q1 to 1992Q4"),
        ({"sample": "1995Q1:"}, "outside the data"),
        ({"sample": "1990Q2:", "presample": 2}, "(?s)presample, 1989Q4 to 1990Q1.*in 1990Q3"),
        ({"sample": "1992Q1:1991Q1"}, "ends before it starts"),
        ({"sample": "nineties"}, "not a span of quarters"),
        ({"presample": 12}, "leaves no quarter"),
        ({"presample": -1}, "presample is -1"),
        ({"observe": {"z": "y"}}, "'z' is not an observable"),
        ({"observe": {"y": "2*xx"}}, "no series 'xx'"),
        ({"observe": {"y": "log(x + 10)"}}, "not finite in 1990Q4-1992Q4"),
        ({"observe": {"y": "hpfilter(y)"}}, "unknown function 'hpfilter'"),
        ({"observe": {"y": "diff(y, x)"}}, "diff takes a series"),
        ({"observe": {"y": "y(-40)"}}, "no value in any quarter"),
        ({"observe": ["y"]}, "cannot read 'y'"),
    ],
)
def test_mistakes_get_their_cause(model, options, words):
    with pytest.raises(TinbergenError, match=words):
        load_data(model, FRAME, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("diff(y)", lambda t: 2 * t - 1),
        ("diff(y, 4)", lambda t: 8 * t - 16),
        ("100*dlog(y)", lambda t: 200 * np.log(t / (t - 1))),
        ("y(-4)", lambda t: (t - 4) ** 2),
        ("lag(sqrt(y) + 1, 2)", lambda t: t - 1),
        ("exp(log(y)/2)", lambda t: t),
        ("detrend(y)", lambda t: (t - 9) ** 2 - 4),
    ],
)
def test_transformations(model, text, expected):
    data = load_data(model, FRAME, observe={"y": text}, sample="1991Q2:")
    np.testing.assert_allclose(data.table["y"], expected(np.arange(6.0, 13)), atol=1e-12)


def test_demeaning_uses_the_scored_quarters_and_records_the_mean(model):
    data = load_data(model, FRAME, observe=["y=4*demean(y)"], sample="1991Q1:1991Q4", presample=4)
    mean = SQUARES[4:8].mean()
    np.testing.assert_allclose(data.table["y"], 4 * (SQUARES[:8] - mean))
    assert data.removed_means == {"y": pytest.approx(4 * mean)}


def test_a_column_goes_before_a_declaration_and_observe_before_both(model):
    declared = saying(model, definitions={"y": "2*Y", "x": "3*Y"})
    frame = FRAME.rename(columns={"y": "Y"})
    assert load_data(declared, frame).values[1].tolist() == [8, -4]
    assert load_data(declared, frame, observe={"x": "Y"}).values[1].tolist() == [8, 4]
    with pytest.raises(TinbergenError, match=r"observable y, nor Y to build it as 2\*Y"):
        load_data(declared, FRAME[["x"]])
    with pytest.warns(TinbergenWarning, match="'Y' is taken for the observable y"):
        load_data(model, frame)
    with pytest.raises(TinbergenError, match="no data for y, x"):
        load_data(model)


def test_a_faulty_column_matters_only_if_it_is_used(model):
    frame = FRAME.assign(z=[*range(11), "oops"])
    assert load_data(model, frame).values.shape == (12, 2)
    with pytest.raises(TinbergenError, match="'oops'"):
        load_data(model, frame, observe={"y": "z"})


def test_one_file_keeps_its_ragged_edges_and_several_give_their_overlap(model):
    with pytest.warns(TinbergenWarning, match="missing.*x in 1990Q1-1990Q2"):
        assert span(load_data(model, FRAME.assign(x=FRAME["x"][2:])))[0] == "1990Q1"
    with pytest.warns(TinbergenWarning, match="left out 1990Q1-1990Q2, 1992Q4"):
        assert span(load_data(model, [FRAME["y"][:-1], FRAME["x"][2:]]))[::2] == (
            "1990Q3",
            "1992Q3",
        )


def test_dynares_presample_lies_inside_its_sample_and_its_mean(model, tmp_path):
    (tmp_path / "us.m").write_text(f"y = {SQUARES.tolist()};\nx = {(2 * SQUARES).tolist()};")
    options = {"datafile": str(tmp_path / "us"), "first_obs": 3, "nobs": 6, "dynare_presample": 2}
    data = load_data(saying(model, **options, prefilter=True, logs=True))
    assert (span(data), data.is_dated) == (("1", "3", "6"), False)
    logs = np.log(SQUARES[2:8])
    np.testing.assert_allclose(data.table["x"], logs - logs.mean())
    assert span(load_data(saying(model, **options), start="1990Q1")) == (
        "1990Q3",
        "1991Q1",
        "1991Q4",
    )
    with pytest.raises(TinbergenError, match="rows 3 to 22, is outside the data"):
        load_data(saying(model, **options | {"nobs": 20}))
    (tmp_path / "us.csv").touch()
    with pytest.raises(TinbergenError, match=r"could be us\.m or us\.csv"):
        load_data(saying(model, **options))


def test_the_window_and_prefilter_give_dynares_likelihood(write_model):
    """Dynare 5.3 prints -10.0253 as the initial value for these two files."""
    write_model(
        "y = [9 2.1 3.4 1.2 0.8 NaN 2.9 3.3 1.7 9]';\nx = [9 .3 1.1 .2 -.5 .4 .9 .6 -.1 9]';",
        "us.m",
    )
    options = "datafile=us, first_obs=2, nobs=8, presample=2, prefilter=1, mode_compute=0"
    model = load_model(write_model(f"{TEXT.replace('2 + u', '0.3*y + u')}estimation({options});"))
    with pytest.warns(TinbergenWarning, match="y in row 6"):
        data = load_data(model)
    assert target_of(model, data).log_likelihood({}) == pytest.approx(-10.0253, abs=5e-5)


def test_undated_data_are_cut_by_row_and_must_be_equally_long(model):
    undated = FRAME.reset_index(drop=True)
    assert load_data(model, undated, sample="3:4").table["y"].tolist() == [9, 16]
    with pytest.raises(TinbergenError, match="no dates"):
        load_data(model, undated, sample="1990Q1:1991Q1")
    with pytest.raises(TinbergenError, match="'x' has 11 values and 'y' has 12"):
        load_data(model, [undated["y"], undated["x"][1:]])


@pytest.mark.parametrize("files", [FRAME, FRAME.reset_index(drop=True)])
def test_observations_survive_a_dataset(model, files):
    data = load_data(model, files, observe={"y": "demean(y)"}, presample=2)
    again = Observations.from_dataset(data.to_dataset())
    pd.testing.assert_frame_equal(again.table, data.table)
    assert vars(again) | {"values": 0} == vars(data) | {"values": 0}


def test_other_dates_do_not_trace_again(model):
    traces = []
    total = jax.jit(lambda data: traces.append(1) or data.values[:, 0].sum())
    sums = [total(load_data(model, FRAME, sample=f"{year}:{year}")) for year in (1990, 1991)]
    assert (sums, len(traces)) == ([30, 174], 1)


def test_data_in_other_units_draw_a_warning_and_the_models_own_do_not(model):
    def sample(seed):
        shocks = np.random.default_rng(seed).standard_normal((120, 2))
        y = np.convolve(shocks[:, 0], 0.5 ** np.arange(40))[20:120]
        return np.column_stack([y, 2 + shocks[20:, 1] / 2])

    def check(values, model=model):
        warn_if_far(model, Observations.from_array(values, ("y", "x")))

    for seed in range(10):
        check(sample(seed))
    with pytest.warns(TinbergenWarning, match=r"x has mean .*, and its steady state is 2\."):
        check(sample(0) - [0, 2])
    with pytest.warns(TinbergenWarning, match=r"y has standard deviation 0\.01.* implies 1\.14"):
        check(sample(0) / [100, 1])
    with pytest.warns(TinbergenWarning, match="x is demeaned by prefilter"):
        check(sample(0), saying(model, prefilter=True))


def test_rows_counted_in_the_datafile_cut_other_data_with_a_warning(write_model):
    text = "var y; varexo e; model; y = e; end; varobs y; estimation(datafile=old, nobs=2);"
    model = load_model(write_model(text))
    with pytest.warns(TinbergenWarning, match="nobs=2 for 'old'"):
        assert load_data(model, {"y": [1.0, 2.0, 4.0]}).table["y"].tolist() == [1, 2]
