"""The paper's model: its reference values, its closed form, and the command."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tinbergen as tb
from support.judgment import AS_DESCRIBED, REFERENCE, closed_form, curvature
from support.observables import GELAIN_MANGANELLI_PER_HEAD
from tinbergen import bayesian_decision, delta_method, estimate_states, judge, prior_decision

MEAN_RATE = 4 * 1.612598099415205
DEMEANED = ("--data", GELAIN_MANGANELLI_PER_HEAD)


@pytest.fixture(scope="module")
def model():
    return tb.load_model("three_equation")


@pytest.fixture(scope="module")
def runs(model):
    data = {"per_head": None, "as_described": AS_DESCRIBED}
    return {
        name: tb.estimate(model, tb.load_data(model, observe=observe), method="ml", starts=2)
        for name, observe in data.items()
    }


@pytest.fixture(scope="module")
def run(runs):
    return runs["per_head"]


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("judge") / "ml.nc"
    tb.save_run(run, path)
    return path


def with_draws(run, **draws):
    """The run as if it had sampled these values, and the estimate for the other parameters."""
    count = len(next(iter(draws.values())))
    values = {k: np.full(count, v.item()) for k, v in run["posterior"].items()} | draws
    sampled = run.copy()
    sampled["posterior"] = xr.Dataset({k: (("chain", "draw"), [v]) for k, v in values.items()})
    sampled.attrs = run.attrs | {"method": "nuts"}
    return sampled


@pytest.mark.parametrize("data", ["per_head", "as_described"])
def test_estimates_and_both_standard_errors(runs, data):
    for name, expected in REFERENCE[data]["ml"].items():
        np.testing.assert_allclose(runs[data]["optimum"][name], expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("data", ["per_head", "as_described"])
@pytest.mark.parametrize("reading", ["paper", "live"])
def test_summaries(runs, data, reading):
    result, expected = judge(runs[data], reading=reading), REFERENCE[data]["readings"][reading]
    assert result.share_deviating == expected["n_deviating"] / 171
    assert result.largest_deviation_date == expected["max_date"]
    assert result.largest_deviation.item() == pytest.approx(expected["max_abs"], abs=1e-5)
    assert result.mean_deviation.item() == pytest.approx(expected["mean_abs_deviating"], abs=1e-5)


def test_series_of_the_paper_reading(run):
    result = judge(run, reading="paper")
    for name, expected in REFERENCE["per_head"]["paper_series"].items():
        np.testing.assert_allclose(result[name][::10], expected, atol=1e-5)
    assert ((result.p_value < 0.05) == (result.deviation != 0)).all()


@pytest.mark.parametrize(
    ("reading", "options"),
    [("live", {}), ("paper", {"states": "smoothed", "hold_states": True, "covariance": "hessian"})],
)
def test_the_solver_gives_the_closed_form(run, reading, options):
    result, band = judge(run, reading=reading), delta_method(closed_form, run, **options)
    np.testing.assert_allclose(result.optimal, band.estimate + MEAN_RATE, atol=1e-8)
    np.testing.assert_allclose(result.se, band.se, atol=1e-8)
    np.testing.assert_allclose(result.upper, band.upper + MEAN_RATE, atol=1e-8)


@pytest.mark.parametrize("choice", ["filtered fixed", "filtered through", "smoothed fixed"])
def test_delta_method_bands(runs, choice):
    states, delta = choice.split()
    band = delta_method(
        closed_form, runs["as_described"], states=states, hold_states=delta == "fixed"
    )
    expected = REFERENCE["as_described"]["se_sandwich"][choice]
    np.testing.assert_allclose(band.se[::10], expected, atol=1e-5)


def test_delta_method_of_a_parameter(run):
    band = delta_method(lambda p, _: 1 / p["sigma"], run, alpha=0.1)
    sigma = run["optimum"].to_dataset().sel(parameter="sigma")
    se = (sigma.se_sandwich / sigma.estimate**2).item()
    assert band.se.item() == pytest.approx(se)
    assert (band.upper - band.estimate).item() == pytest.approx(NormalDist().inv_cdf(0.95) * se)
    with pytest.raises(tb.TinbergenError, match="Did you mean 'ygap'"):
        delta_method(lambda _, states: states["y_gap"], run)


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_states_and_shocks_are_dynares_with_missing_data(model):
    table = pd.read_csv(GELAIN_MANGANELLI_PER_HEAD)
    for name, rows in {"r_obs": [10, 11, 60], "dy_obs": [60, 100, 170], "pi_obs": [60]}.items():
        table.loc[rows, name] = np.nan
    expected = REFERENCE["dynare_smoother"]
    found = estimate_states(model, tb.load_data(model, table)).isel(date=expected["rows"])
    for name in ("e_g", "e_r", "e_u", "ygap"):
        np.testing.assert_allclose(found.smoothed.sel(name=name), expected[name], 0, 1e-8)
    np.testing.assert_allclose(found.filtered.sel(name="ygap"), expected["filtered ygap"], 0, 1e-8)


def test_the_ends_of_alpha(run):
    certain, doubting = judge(run, alpha=0), judge(run, alpha=1)
    np.testing.assert_array_equal(certain.decision, certain.observed)
    assert (certain.share_deviating, certain.largest_deviation) == (0, 0)
    np.testing.assert_array_equal(doubting.decision, doubting.optimal)
    assert doubting.share_deviating == 1


def test_a_judgment_is_lined_up_by_date_and_its_gaps_are_reported(run):
    usual = judge(run)
    path = pd.Series([5.0, np.nan, 9.0, 4.0], pd.period_range("2007Q1", periods=4, freq="Q"))
    with pytest.warns(tb.TinbergenWarning, match="missing in 1965Q1-2006Q4, 2007Q2"):
        result = judge(run, judgment=path)
    assert result.decision.count() == 2
    assert result.decision.sel(date="2007Q3") == usual.upper.sel(date="2007Q3")
    np.testing.assert_array_equal(result.lower, usual.lower)
    assert judge(run, judgment=usual.decision).share_deviating == 0
    with pytest.warns(tb.TinbergenWarning, match="check that it is in per cent a year"):
        judge(run, judgment=usual.observed.to_numpy() / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "from 0 to 1"),
        ({"reading": "papr"}, "Did you mean 'paper'"),
        ({"judgment": [1.0, 2.0]}, "2 values and no dates"),
        ({"judgment": "plan"}, "dated pandas Series"),
        ({"judgment": pd.Series([1.0, 2.0], ["2020Q1", "2020Q2"])}, "within 1965Q1-2007Q3"),
        ({"intend": np.nan}, "per cent a year"),
    ],
)
def test_mistakes(run, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        judge(run, **options)


@pytest.mark.filterwarnings("ignore:these data differ")
def test_the_lower_bound_and_2020_are_pointed_out(model, run):
    with pytest.warns(tb.TinbergenWarning, match=r"lower bound \(2009Q1.*outliers of 2020"):
        result = judge(run, tb.load_data(model, sample="1980Q1:2022Q3"))
    assert (result.date[-1], result.estimation_sample) == ("2022Q3", "1965Q1:2007Q3")


def test_an_estimate_at_infinity_gives_no_test(run):
    irregular = run.copy(deep=True)
    irregular["optimum"].attrs["problem"] = "sigma runs to infinity"
    irregular["optimum/covariance_sandwich"][:] = np.nan  # as the search then leaves it
    with pytest.raises(tb.TinbergenError, match="no test: sigma runs to infinity"):
        judge(irregular)


def test_a_bayesian_run_uses_its_posterior_and_says_so(run):
    sigma = run["posterior/sigma"].item() + np.array([-0.2, 0.0, 0.2])
    with pytest.warns(tb.TinbergenWarning, match="posterior mean and covariance"):
        result = judge(with_draws(run, sigma=sigma))
    only_sigma = run.copy(deep=True)
    only_sigma["optimum/covariance_sandwich"][:] = np.diag([0, 0, 0, 0, 0, 0.2**2, 0])
    np.testing.assert_allclose(result.se, delta_method(closed_form, only_sigma).se, atol=1e-8)


def test_the_bayesian_decision_weights_each_draw_by_its_curvature(model, run):
    draws = {"sigma": np.repeat([1.0, 3.0, 2.0], 64), "rho_u": np.repeat([0.5, 0.9, 1.5], 64)}
    with pytest.warns(tb.TinbergenWarning, match="64 of 192 posterior draws"):
        result = bayesian_decision(with_draws(run, **draws), reading="paper")
    rates, weights = [], []
    for draw in (0, 64):
        values = {k: v.item() for k, v in run["posterior"].items()}
        point = model.at(values | {name: column[draw] for name, column in draws.items()})
        states = estimate_states(point).smoothed.to_pandas()
        rates.append(closed_form(point.parameters, states) + MEAN_RATE)
        weights.append(curvature(point.parameters))
    np.testing.assert_allclose(result.decision, np.average(rates, 0, weights), atol=1e-7)
    np.testing.assert_allclose(result["mean"], np.mean(rates, 0), atol=1e-7)
    assert result["count"].sel(status="ok") == 128
    with pytest.raises(tb.TinbergenError, match="needs posterior draws"):
        bayesian_decision(run)


@pytest.mark.slow
def test_the_decision_that_the_priors_imply(runs):
    result = prior_decision(runs["as_described"], reading="paper")
    expected = REFERENCE["as_described"]["prior_decision"]
    np.testing.assert_allclose(result.decision[::10], expected, atol=0.5)


def test_command(cli, saved, tmp_path):
    found = cli("judge", saved, "--reading", "paper", "--intend", "7%", "--json").json
    assert round(found["share_deviating"], 2) == 0.47
    assert round(found["largest_deviation"], 2) == 3.34
    assert found["largest_deviation_date"] == "1972Q1"
    assert found["intend"]["keep"] is False
    assert found["intend"]["decision"] == found["series"]["upper"][-1]
    text = cli("judge", saved, "--intend", "4.5", "--out", tmp_path / "all.csv").out
    assert "You intend 4.5% for 2007Q3: keep it." in text
    assert "in 95 of 171 quarters" in text
    assert len(pd.read_csv(tmp_path / "all.csv")) == 171
    assert "needs posterior draws" in cli("judge", "three_equation", "--bayesian").err
    unmoved = cli("judge", saved, "--alpha", "0", "--json").json
    assert unmoved["largest_deviation_date"] is unmoved["critical_value"] is None


def test_command_reads_a_column(cli, saved, tmp_path):
    table = pd.read_csv(GELAIN_MANGANELLI_PER_HEAD).eval("plan = 4*r_obs + 0.25")
    table.to_csv(file := tmp_path / "mine.csv", index=False)
    found = cli("judge", saved, "--data", file, "--judgment", "plan", "--json").json
    np.testing.assert_allclose(found["series"]["judgment"], table.plan)
    other = cli("judge", saved, *DEMEANED, "--judgment", f"{file}:plan", "--json").json
    assert other["series"] == found["series"]
    assert "Did you mean 'plan'" in cli("judge", saved, "--judgment", f"{file}:plann").err


def test_demeaned_data_have_no_level_until_the_mean_is_given(cli, saved):
    found = cli("judge", saved, *DEMEANED, "--reading", "paper", "--json").json
    assert round(found["largest_deviation"], 2) == 3.34
    assert "deviations from the mean" in found["units"]
    refused = cli("judge", "three_equation", *DEMEANED, "--intend", "3.75")
    assert refused.status == 1
    assert "--observe 'r_obs=demean(r_obs + MEAN)'" in refused.err
    level = ("--observe", f"r_obs=demean(r_obs + {MEAN_RATE / 4})")
    mended = cli("judge", saved, *DEMEANED, *level, "--intend", "3", "--json").json["intend"]
    assert mended == pytest.approx(cli("judge", saved, "--intend", "3", "--json").json["intend"])
