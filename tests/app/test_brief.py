"""``brief``: its numbers against the functions that it calls on, its page, and its files."""

import base64
import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.dashboard.brief import today_sections
from tinbergen.findings import Findings
from tinbergen.today import path_now, sample_to_date, side_by_side, usual_bound

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

RUN = keynesian.path("mode")
HAWK = "<b>Hawk = phi: 4"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return tb.brief(RUN, out=tmp_path_factory.mktemp("brief"), policies={"<b>Hawk": {"phi": 4}})


def test_the_estimated_rule_is_the_forecast_and_taylors_is_his_arithmetic(found):
    run, paths = keynesian.run("mode"), found.projections
    expected = tb.forecast(run, horizon=20, variables=["rate", "inflation", "gap"])["forecast"]
    np.testing.assert_allclose(paths.sel(policy="estimated rule"), expected, atol=1e-9)

    mean = tb.solve(run)["steady_state"].sel(variable="inflation").item()
    _, inflation, gap = paths.sel(policy="Taylor rule").values[0]
    average = np.mean([*keynesian.data().table["inflation"][-3:], inflation])
    taylor = 1 + mean + 1.5 * (average - mean) + 0.5 * gap
    assert paths.sel(policy="Taylor rule", variable="rate")[0] == pytest.approx(taylor)


def test_the_page_has_the_rates_the_assumptions_and_charts_to_download(found):
    page = found.report.read_text(encoding="utf-8")
    first = [f"{x:.2f}" for x in found.projections.sel(variable="rate").values[:, 0]]
    assert re.findall("<dd>(.*?)</dd>", page) == first
    assert "<b>Hawk" not in page
    for words in ("below 0.125%", "neutral real rate is 1.00%", "0.5*(4*(i - i(-1)))^2"):
        assert words in page
    charts = re.findall(r'download="([^"]*\.svg)" href="data:image/svg\+xml;base64,([^"]*)"', page)
    assert len(dict(charts)) == 11
    assert all(ElementTree.fromstring(base64.b64decode(x)).tag.endswith("svg") for _, x in charts)


def test_the_command_prints_the_same_paths(found, cli, tmp_path):
    page, book = tmp_path / "round.html", tmp_path / "round.xlsx"
    printed = cli("brief", RUN, "--candidate", HAWK, "--out", page, "--out", book, "--json").json
    assert list(printed) == ["report", "last_quarter", "projections"]
    assert (printed["report"], printed["last_quarter"]) == (str(page), "2002Q2")
    paths = [[*by_term.values()] for by_term in printed["projections"].values()]
    np.testing.assert_allclose(paths, found.projections.transpose("policy", "variable", "date"))
    assert book.exists()


def test_a_path_far_outside_experience_is_warned_of_at_the_top(tmp_path):
    table = keynesian.data().table
    table.loc[table.index[-1], "gap"] = 60
    data = tb.load_data(keynesian.model(), table)
    with pytest.warns(tb.TinbergenWarning, match="too far out"):
        page = tb.brief(RUN, data, out=tmp_path).report.read_text(encoding="utf-8")
    assert page.index("too far out") < page.index("<h2>Where we stand")


def test_a_studys_rule_begins_today(found):
    run, model = keynesian.run("mode"), keynesian.model()
    today = side_by_side(*(path_now(run, x, model=model, draws=1) for x in (None, {"phi": 4})))
    hawk = found.projections.sel(policy="<b>Hawk")[:8]
    np.testing.assert_allclose(today["path"].sel(policy="recommended rule"), hawk)
    (blocks,) = today_sections(
        Findings(model, run, None, today=today, remarks={"today": []})
    ).values()
    text, charts, _ = blocks
    assert f"sets {hawk[0, 0].item():.2f}% in 2002Q3" in text.text
    assert len(charts.pictures) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([RUN, "--since", "1850Q1"], "neither a saved run nor a date"),
        ([RUN, "--pandemic"], "estimated already"),
        ([RUN, "--rule", "rate = 1.5*inflatoin"], "inflatoin"),
        ([keynesian.path("var_mode")], "DSGE-VAR"),
        ([RUN, "--out", "mine.html"], "will not replace"),
    ],
)
def test_a_mistake_is_refused_before_the_work(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.html").write_text("<p>Mine</p>")
    finished = cli("brief", *words)
    assert (finished.status, "Projecting" in finished.err) == (1, False)
    assert message in finished.err


def test_the_bundled_series_go_to_their_end_with_the_usual_bound():
    model = tb.load_model("three_equation")
    data = tb.load_data(model, sample=sample_to_date(model))
    assert (data.scored_labels[0], usual_bound(model, data)) == ("1965Q1", "0.125%")
    assert data.labels[-1] >= "2026Q2"
    negative = tb.load_data(model, sample="1965Q1:", observe={"r_obs": "demean((FEDFUNDS - 1)/4)"})
    assert -1 < float(usual_bound(model, negative).removesuffix("%")) < -0.9


@pytest.mark.slow
def test_an_intended_rate_and_what_changed(cli, tmp_path):
    words = ["--intend", "9", "--since", "2001Q4", "--out", tmp_path, "--json"]
    printed = cli("brief", RUN, *words).json
    assert printed["projections"]["intended rate"]["rate"][0] == pytest.approx(9)
    assert (printed["intend"]["date"], printed["intend"]["keep"]) == ("2002Q3", False)

    revision = printed["revision"]
    after, before = (np.array(revision[name]["rate"]) for name in ("after", "before"))
    np.testing.assert_allclose(after, printed["projections"]["estimated rule"]["rate"])
    np.testing.assert_allclose(
        np.sum([*revision["contribution"]["rate"].values()], 0), after - before
    )


@pytest.mark.slow
def test_the_default_brief_can_test_a_rate(cli, tmp_path):
    printed = cli("brief", "--method", "mode", "--intend", "30", "--out", tmp_path, "--json").json
    assert printed["intend"]["keep"] is False


@pytest.mark.slow
def test_the_last_rounds_draws_are_carried_to_this_one(tmp_path):
    model, data = keynesian.model(), keynesian.data()
    last = tb.estimate(model, tb.load_data(model, keynesian.DATA, sample=":2002Q1"), draws=400)
    found = tb.brief(model, data, since=last, out=tmp_path, lower_bound=False)
    assert "carried over in 1 stage" in repr(found)

    ours, fresh = found.run["summary"], tb.estimate(model, data, seed=1)["summary"]
    error = np.hypot(ours["mcse_mean"], fresh["mcse_mean"])
    assert (abs(ours["mean"] - fresh["mean"]) < 4 * error).all()


@pytest.mark.slow
def test_judge_ahead_is_judge_with_an_empty_row(cli):
    run, table = keynesian.run("ml"), keynesian.data().table
    table.loc[table.index[-1] + 1] = np.nan
    by_hand = tb.judge(run, tb.load_data(run, table, sample=f":{table.index[-1]}"), intend=3)
    words = ["--data", keynesian.DATA, "--sample", f":{table.index[-1]}"]
    for asked in (["--ahead"], words):
        found = cli("judge", keynesian.path("ml"), "--intend", "3", *asked, "--json").json["intend"]
        assert found["date"] == "2002Q3"
        assert found["upper"] == pytest.approx(by_hand["upper"][-1].item())
