import csv
import io
import json
import re
import shlex
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tinbergen as tb
from support import keynesian, reports
from support.reports import FORMULA, MARKUP, MATHTEXT, Page
from tinbergen.analysis import complete
from tinbergen.cli.main import build
from tinbergen.dashboard import thumbnails
from tinbergen.dashboard.page import page as html
from tinbergen.dashboard.repeating import command, settings_section
from tinbergen.dashboard.rules import answer_section, sampling_text
from tinbergen.views.answer import answer
from tinbergen.views.words import long_name


@pytest.fixture(scope="module")
def page():
    return Page(html({"small": complete(reports.findings(), optimal=False)}, command="study"))


def test_the_page_opens_with_the_answer_and_the_verdict_on_the_sampling(page):
    first, *_, sampling = answer(reports.findings())
    texts = [first.text, sampling.text, "The data come from an array", "R-hat should be under"]
    places = [page.text.index(text) for text in texts]
    assert places == sorted(places)
    assert "i = smooth*i(-1) + (1 - smooth)*(phi*p + phi_x*x) + e_i" in page.text[: places[0]]
    assert "No rule was optimised: none was asked for." in page.text
    assert {"Effective sample size", "Energy", "Impulse responses"} <= set(page.images)
    assert all(title in page.text for title in ("Prior against posterior", "Trace", "Ranks"))


def test_a_warning_about_the_chains_is_set_off():
    doubtful = reports.run()
    doubtful.attrs["warnings"] = json.dumps(["THE CHAINS HAVE NOT CONVERGED"])
    blocks = answer_section(replace(reports.findings(), state_space=doubtful))
    (warning,) = (block for block in blocks if getattr(block, "tone", "") == "warning")
    assert "NOT CONVERGED" in warning.text


def test_the_page_refers_to_nothing_outside_itself(page):
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    anchors = {f"#{a['id']}" for _, a in page.tags if "id" in a}
    assert addresses
    assert all(address.startswith("data:") or address in anchors for address in addresses)


def test_a_models_text_stays_text_everywhere(page):
    assert not any("onerror" in attributes for _, attributes in page.tags)
    assert MARKUP in page.text
    assert page.json[0]["targets"] == [MARKUP, MATHTEXT]
    drawing = ElementTree.fromstring(page.images["The observed series"])
    assert MATHTEXT in list(drawing.itertext())
    rows = list(csv.reader(io.StringIO(page.downloads["definitions-and-moments.csv"])))
    assert [row[0] for row in rows[1:]] == [MARKUP, MATHTEXT, f"'{FORMULA}"]
    assert r"\nosuch" not in page.downloads["definitions-and-moments.tex"]
    assert page.downloads["model.mod"] == reports.TEXT


def test_the_ranking_downloads_whole_and_starts_with_the_best_rule(page):
    losses = reports.findings().losses
    table = pd.read_csv(io.StringIO(page.downloads["the-candidates-in-order.csv"]))
    best = tb.best_rule(losses)
    assert table.loc[0, ["phi", "phi_x", "smooth"]].tolist() == [best.phi, best.phi_x, best.smooth]
    regrets = table["worst regret"]
    assert_allclose(regrets, sorted(losses["regret"].max("scenario").values), rtol=1e-12)


def test_the_command_that_repeats_a_run_parses_to_its_settings(write_model):
    changed = tb.load_model(
        write_model(reports.TEXT), set={"stderr e_u": 0.25}, declare=["rule Bob's = phi: 2"]
    )
    words = shlex.split(command(reports.run(changed), "again.nc"))
    _, bound, _ = build().parse_args(words[1:])
    options = bound.arguments
    assert (options["seed"], options["sampling"].chains, options["sampling"].draws) == (3, 2, 32)
    assert options["changes"].set == ("stderr e_u=0.25",)
    assert options["changes"].declare == ("rule Bob's = phi: 2",)
    assert (options["source"].sample, options["source"].presample) == ("2000Q1:2005Q2", 2)


def test_the_commands_mean_the_same_in_every_shell(write_model):
    """Bash, PowerShell and cmd agree on plain words, and on double quotes around harmless text."""
    declared = ["cap = 3", 'label rho = "物価" in % & $HOME!', "loss = p^2 + (x - x(-1))^2"]
    model = tb.load_model(write_model(reports.TEXT), declare=declared)
    *_, commands, fold = settings_section([reports.run(model)])
    word = r"""[\w.:+-]+|"[^"$`\\!%]+["]"""
    assert all(
        re.fullmatch(rf"({word})( ({word}))*", line, re.A) for line in commands.text.split("\n")
    )

    _, bound, _ = build().parse_args(shlex.split(commands.text.split("\n")[0])[1:])
    again = bound.arguments["changes"].load(str(write_model(fold.blocks[0].text)))
    assert (again.policy, again.labels) == (model.policy, model.labels)


def test_a_trace_has_its_axes_and_long_name_and_keeps_a_lone_spike():
    draws = np.random.default_rng(0).uniform(0, 0.2, (2, 5000))
    draws[1, 1234], draws[0, 7] = 1.0, 0.0
    run = reports.run()
    run["posterior"] = xr.Dataset(dict.fromkeys(["kappa", "rho"], (("chain", "draw"), draws)))
    model = reports.model(reports.TEXT + "//% label rho = Persistence\n")
    drawing = thumbnails.traces(run, model).drawings[1]
    assert drawing.title == "Persistence (rho)"
    assert drawing.across == {"0": 0, "2000": 40, "4000": 80}
    assert drawing.up == {"0": 0, "0.5": 50, "1": 100}
    x, y = np.array(drawing.shapes[1].points.split(), int).reshape(-1, 2).T
    assert (x[y.argmin()], y.min(), len(x)) == (123, 0, 400)


def test_a_prior_is_drawn_over_its_own_values():
    drawing = thumbnails.densities(reports.run(), None).drawings[1]
    x, y = np.array(drawing.shapes[1].points.split(), int).reshape(-1, 2).T / 5
    slope, start = np.polyfit(list(drawing.across.values()), list(map(float, drawing.across)), 1)
    rho, height = start + slope * x, 100 - y
    assert np.corrcoef(height, rho**2 * (1 - rho) ** 2)[0, 1] > 0.99  # beta(3, 3)


@pytest.mark.parametrize("name", ["nk_capital", "three_equation", "rudebusch"])
def test_the_catalogs_estimated_parameters_have_long_names(name):
    model = tb.load_model(name)
    assert [each for each in model.priors if long_name(each, model.labels) == each] == []


def test_the_verdict_on_the_sampling_reads_the_tails():
    run = reports.run()
    run.attrs["warnings"] = "[]"
    run["summary/ess_bulk"].values[:] = 2829
    for tail, tone in ((2017, "good"), (120, "warning")):
        run["summary/ess_tail"].values[:] = tail
        verdict = sampling_text([run])
        assert (verdict.tone, "Yes." in verdict.text) == (tone, tone == "good")
        assert f"tails, {tail:,}." in verdict.text


def test_the_run_of_a_python_model_gets_its_diagnostics(tmp_path, cli):
    tb.save_run(reports.run(replace(reports.model(), source=None)), tmp_path / "run.nc")
    finished = cli("report", tmp_path / "run.nc", "--out", tmp_path / "r.html", "--json")
    assert finished.json == {"report": str(tmp_path / "r.html"), "recommended": None}
    assert "model=" in finished.err
    assert "Prior against posterior" in Page((tmp_path / "r.html").read_text("utf-8")).text


def test_mistakes_are_refused_before_any_work_and_overwrite_nothing(tmp_path, cli):
    tb.save_run(reports.run(), path := tmp_path / "run.nc")
    saved = path.read_bytes()
    assert "ends in .html" in cli("report", path, "--out", path).err
    assert path.read_bytes() == saved
    assert "no saved run" in cli("report", tmp_path / "other.nc").err
    with pytest.raises(tb.TinbergenError, match="no run"):
        tb.report([], tmp_path / "r.html")
    with pytest.raises(tb.TinbergenError, match="not a tinbergen run"):
        tb.report(reports.model(), tmp_path / "r.html")


def test_doubts_about_the_runs_are_told_once(cli, tmp_path, var_run_on_other_data):
    runs = (var_run_on_other_data, keynesian.path("posterior"))
    finished = cli("report", *runs, "--out", tmp_path / "r.html")
    assert finished.status == 0, finished.err
    for text in (finished.err, Page((tmp_path / "r.html").read_text("utf-8")).text):
        assert text.count("were estimated on different data") == 1
        assert text.count("THE CHAINS HAVE NOT CONVERGED") == 2  # once for each run


@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_several_models_are_compared(tmp_path, keynesian_loss):
    """The two share their equations, and so their compiled code."""
    runs = {"flat": keynesian.run("posterior"), "steep": keynesian.run("posterior")}
    runs["steep"]["posterior/kappa"] = 2 * runs["flat"]["posterior/kappa"]
    runs["steep"]["evidence/log_evidence"] = runs["flat"]["evidence/log_evidence"] - np.log(3)
    for name, run in runs.items():
        run.attrs["model_name"] = name
    page = Page(tb.report(list(runs.values()), tmp_path / "report.html").read_text("utf-8"))

    def download(name):
        return pd.read_csv(io.StringIO(page.downloads[name]), index_col=0)

    assert_allclose(download("the-evidence-for-each-model.csv")["probability"], [0.75, 0.25])
    assert "One rule for 2 models" in page.text
    assert {"Each rule's relative regret in each model", "Fault tolerance"} <= set(page.images)
    assert len(page.json) == 2
    files = [attributes["download"] for _, attributes in page.tags if "download" in attributes]
    assert sorted(files) == sorted(set(files))
    assert "tinbergen report flat-model.nc steep-model.nc" in page.text

    rivals = download("each-rule-in-each-model.csv")
    rule = rivals.loc["optimized", ["phi", "psi"]].to_dict()
    for name, run in runs.items():
        held_out = keynesian_loss(run, rule)[keynesian.DRAWS :]
        assert rivals.loc["optimized", name] == pytest.approx(held_out.mean(), rel=1e-8)
    assert rivals["criterion"].idxmin() == "optimized"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
def test_two_models_get_every_section_and_a_refusal_is_one_sentence(tmp_path):
    text = reports.TEXT.replace("0.5*d(-1)", "0.8*d(-1)").replace("//% discount = b\n", "")
    runs = [reports.run(), reports.run(reports.model(text, "other"))]
    page = Page(tb.report(runs, tmp_path / "report.html").read_text("utf-8"))
    assert {
        "Each rule's relative regret in each model",
        "Fault tolerance",
        "Responses under robust policy (small)",
        "Judgment and decision (small)",
        "Beside the Bayesian decision (small)",
    } <= set(page.images)
    assert page.text.count("Not computed: the discount is not declared") == 2
    assert "The models' evidence is not compared" in page.text
    assert len(page.json) == 2
