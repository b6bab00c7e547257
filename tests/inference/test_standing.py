"""Where the economy stands, against one dense normal vector."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import tinbergen as tb
from support import keynesian
from support.bound import FOLDER
from support.dense import Dense
from support.treated import BOUND, SCALES, dense, observed, us_data
from tinbergen.cli.main import main
from tinbergen.models.treatment import Options, treated


@pytest.mark.filterwarnings("ignore:.*give a level")
def test_means_and_bands_through_the_bound_and_the_pandemic():
    model = observed()
    options = Options(BOUND, pandemic=SCALES, exclude="2021Q1")
    model, data = treated(model, us_data(model, sample="2017Q1:"), options)
    twin = dense(
        model,
        data,
        rate="i",
        durations=data.durations,
        bound=BOUND,
        scales=SCALES,
        excluded=["2021Q1"],
    )
    texts = {"natural": "4*d + 1", "change": "s*(d - d(-1))", "gap": "gap", "expected": "u(+1)"}
    result = tb.standing(model, data, expressions=texts)

    d, u, x = (twin.variables[:, model.variables.index(name)] for name in "dux")
    exact = {"natural": (4 * d, 1), "change": (0.3 * (d[1:] - d[:-1]), 0)}
    for name, (rows, constant) in (exact | {"gap": (x, 0), "expected": (0.4 * u, 0)}).items():
        mean, variance = twin.given(rows)
        found = result.sel(expression=name).isel(date=slice(-len(rows), None))
        assert_allclose(found["smoothed"], mean + constant, atol=1e-8)
        assert_allclose(found["std"] ** 2, variance, atol=1e-8)
        upper = mean + constant + norm.ppf(0.95) * found["std"]
        assert_allclose(found["smoothed_band"].sel(quantile=0.95), upper, atol=1e-7)
    assert result["std"].sel(expression="gap", date="2021Q1") > 0.1


@pytest.mark.slow
def test_a_forecast_keeps_what_is_left_of_the_pandemics_scale():
    model, scales = observed(), SCALES
    short, whole = (us_data(model, sample=f"2017Q1:{end}") for end in ("2020Q2", "2021Q2"))
    model, _ = treated(model, short, Options(pandemic=scales))
    result = tb.forecast(model, short, horizon=4)

    twin = dense(model, whole, rate="i", durations=[0] * 18, bound=BOUND, scales=scales)
    mean, variance = twin.given(twin.variables[14:], 14)
    assert_allclose(result["forecast"], mean, atol=1e-8)
    assert_allclose(result["std"] ** 2, variance, atol=1e-8)

    # To hold a variable to its mean, as news about everything, is to observe it there.
    held = tb.forecast(model, short, horizon=4, path={"x": mean[:1, 1]}, shocks="all")
    table = whole.table
    table.iloc[14] = np.nan, mean[0, 1], np.nan
    with warnings.catch_warnings(action="ignore"):
        seen = tb.load_data(model, table)
    twin = dense(model, seen, rate="i", durations=[0] * 18, bound=BOUND, scales=scales)
    assert_allclose(held["std"] ** 2, twin.given(twin.variables[14:], 15)[1], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "option"), [("diffuse", "diffuse_filter"), ("wide", "lik_init=2")]
)
def test_a_level_with_a_unit_root_and_a_trend(tmp_path, start, option):
    text = (FOLDER / "observed.mod").read_text()
    text = text.replace("var p x i d u m;", "var p x i d u m price;")
    text = text.replace("m = rho_m*m(-1)", "price = price(-1) + p;\nm = rho_m*m(-1)")
    text = text.replace("shocks;", "shocks; var price; stderr 0.3;")
    trend = "observation_trends; price(0.6); end;"
    (tmp_path / "model.mod").write_text(
        text.replace("varobs p x i;", f"varobs price x i;\n{trend}\nestimation({option});")
    )
    model, table = tb.load_model(tmp_path / "model.mod"), us_data(observed()).table[:20]
    data = tb.load_data(model, table.assign(price=(table["p"] + 0.6).cumsum()))
    texts = ["price", "d"] + ["price - price(-1)"] * (start == "diffuse")
    result = tb.standing(model, data, expressions=texts)

    trends = np.outer(np.arange(1, 21), [0.6, 0, 0])
    covariances = [np.diag([0.3, 0.08, 0.4]) ** 2] * 20
    at_rest = np.zeros(len(model.equations.incidence.states))
    twin = Dense(model, {}, data.values, start, covariances, at_rest, trends)
    exact = [("price", trends[:, 0]), ("d", 0), ("p", 0.6)]
    for text, (name, level) in zip(texts, exact, strict=False):
        mean, variance = twin.given(twin.variables[:, model.variables.index(name)])
        assert_allclose(result["smoothed"].sel(expression=text), mean + level, atol=1e-7)
        assert_allclose(result["std"].sel(expression=text) ** 2, variance, atol=1e-7)


def test_a_posterior_mixes_its_draws():
    run, model = keynesian.run("posterior"), keynesian.model()
    values = np.array(keynesian.data().values)
    values[-1] = np.nan
    ragged = replace(keynesian.data(), values=values, has_missing=True)
    result = tb.standing(run, ragged, expressions="u", draws=4)
    draws = run["posterior"].to_dataset().to_dataframe().to_dict("records")
    each = [
        tb.standing(model.at(draw), ragged, expressions="u") for draw in draws[:: len(draws) // 4]
    ]
    means, stds = (np.array([one[key] for one in each]) for key in ("smoothed", "std"))
    assert_allclose(result["parameter_std"], means.std(axis=0), atol=1e-9)
    lower = result["smoothed_band"].sel(quantile=0.16)[-1].item()
    assert norm.cdf(lower, means[:, -1], stds[:, -1]).mean() == pytest.approx(0.16, abs=1e-6)


@pytest.mark.parametrize(("text", "words"), [("x^2", "not linear"), ("gapp", "unknown name")])
def test_mistakes(text, words):
    with pytest.raises(tb.TinbergenError, match=words):
        tb.standing(observed(), us_data(observed()), expressions=text)


def test_the_command(capsys):
    path = str(keynesian.MODEL.with_name("posterior.nc"))
    assert main(["standing", path, "--expression", "cost = u", "--draws", "4", "--json"]) == 0
    expected = tb.standing(keynesian.run("posterior"), expressions="u", draws=4)["smoothed"]
    assert_allclose(json.loads(capsys.readouterr().out)["smoothed"]["cost"], expected[:, 0])
    assert main(["standing", path, "--expression", "u", "--draws", "4"]) == 0
    assert "sd from parameters" in capsys.readouterr().out
