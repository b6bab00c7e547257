"""A test bed's page in headless Chromium, and the test bed in a study."""

import re

import numpy as np
import pytest

import tinbergen as tb
from support import browser, keynesian, testbed
from tinbergen.dashboard.blocks import Chart
from tinbergen.dashboard.testbed import published_section
from tinbergen.findings import Findings
from tinbergen.inference.draws import Draws
from tinbergen.policy.testbed.translate import beside_taylor
from tinbergen.views import answer

pytestmark = pytest.mark.examples

MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return testbed.write(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="module")
def result(folder):
    return tb.load_testbed(folder).compare({"Taylor": "Taylor", MARKUP: "Growth", "Meek": "Meek"})


@pytest.fixture(scope="module")
def opened(result, tmp_path_factory):
    with browser.opened(tb.report(result, tmp_path_factory.mktemp("page") / "bed.html")) as found:
        yield found


@pytest.fixture
def page(opened):
    page, events = opened
    page.reload()
    yield page
    assert events == []


def column(page, position):
    return page.locator(f".sortable tbody td:nth-child({position})").all_text_contents()


def test_each_regret_is_a_dot_and_a_click_picks_its_model_out(page, result):
    assert page.locator(".spread circle").count() == result["regret"].count()
    page.locator(".spread circle", has_text="US_CD02").dispatch_event("click")
    assert page.locator("[name=model] option:checked").text_content() == "US_CD02"
    assert "<i>Paper</i> CD02" in page.locator(".bed .verdict").text_content()

    lines = page.locator(".paths polyline.picked").all()
    for line, path in zip(
        lines, result["response"].sel(rule="Taylor", model="US_CD02"), strict=True
    ):
        heights = np.array(re.split("[, ]", line.get_attribute("points")), float)[1::2]
        assert np.corrcoef(heights, path)[0, 1] < -0.9999

    page.select_option("[name=rule]", label=MARKUP)
    assert page.locator(".bed .verdict").text_content().endswith(f"{MARKUP}: explosive.")
    assert page.locator(".paths polyline.picked").count() == 0


def test_the_table_filters_and_sorts(page, result):
    page.fill(".sortable input", "taylor determinate")
    losses = result["loss"].sel(rule="Taylor").to_series()
    losses = losses[result["status"].sel(rule="Taylor").values == "determinate"]
    assert column(page, 1) == list(losses.index)
    for ascending in (True, False):
        page.get_by_role("button", name=re.compile("^loss")).click()
        assert column(page, 1) == list(losses.sort_values(ascending=ascending).index)


def test_every_failure_is_named_and_a_phone_needs_no_sideways_scrolling(page):
    failures = page.locator("section", has_text="Where the rules fail").text_content()
    assert all(name in failures for name in (*testbed.LEFT_OUT, *testbed.NO_VARIANCES, "US_IJ05"))
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_runs_rule_is_tried_beside_taylors(folder):
    bed, run = tb.load_testbed(folder), keynesian.run("mode")
    rho = Draws.of(run).centre.parameters["rho"]
    rule = f"rate = {rho}*rate(-1) + (1 - {rho})*(3*inflation + 4*0.25*gap)"
    found = beside_taylor(bed, run, keynesian.model(), {"phi": 3, "psi": 0.25})
    np.testing.assert_allclose(found["loss"], bed.compare([rule, "Taylor"])["loss"], rtol=1e-4)
    findings = Findings(keynesian.model(), run, None, testbed=found)
    assert "Taylor's rule in 1." in " ".join(answer._published(findings))
    assert any(isinstance(block, Chart) for block in published_section(found))
