"""The report in headless Chromium, which must be on the PATH."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import browser, reports
from tinbergen.dashboard.page import page as html
from tinbergen.workflow import complete

pytestmark = pytest.mark.examples


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    findings = complete(reports.findings(), optimal=False)
    path.write_text(html({"small": findings}, command="study"), "utf-8")
    with browser.opened(path) as found:
        yield found


@pytest.fixture
def page(opened):
    page, events = opened
    page.get_by_role("button", name="Reset").click()
    yield page
    assert events == []


def cells(page):
    """The rules that the surface shows, and the number in each one's cell."""
    pairs = page.locator("td[data-rule]").evaluate_all(
        "cells => cells.map(cell => [cell.dataset.rule, cell.textContent])"
    )
    numbers = [text.replace("\N{MINUS SIGN}", "-").rstrip("*") for _, text in pairs]
    return [int(rule) for rule, _ in pairs], np.array(numbers, float)


def test_every_figure_loads_and_labels_stay_text(page):
    assert page.locator("img").evaluate_all("all => all.every(image => image.naturalWidth > 0)")
    assert reports.MARKUP in page.locator(".controls").inner_text()
    assert page.locator("[onerror]").count() == 0


def test_the_surface_opens_on_the_worst_regret_and_the_best_rule(page):
    losses = reports.findings().losses
    worst = losses["regret"].max("scenario").values
    rules, shown = cells(page)
    assert_allclose(shown, worst[rules] - worst[losses.attrs["baseline"]], rtol=6e-3)
    assert int(page.locator("td.best").get_attribute("data-rule")) == tb.best_rule(losses)["rule"]


def test_the_controls_give_the_losses_computed_afresh(page):
    findings = reports.findings()
    page.select_option("[name=scenario]", label="Model trusted")
    page.select_option("[name=measure]", "level")
    page.fill("[name=weight-0]", "1")
    page.fill("[name=weight-1]", "4")
    afresh = tb.rule_losses(
        findings.state_space, loss="0.25*p^2 + 2*kappa*x^2", model=findings.model
    )
    for position, smoothing in enumerate([0, 0.5]):
        page.fill("[name=hold-smooth]", str(position))
        rules, shown = cells(page)
        assert afresh["smooth"][rules].values.tolist() == [smoothing] * 12
        assert_allclose(shown, afresh["expected_loss"][rules], rtol=6e-3)
    best = tb.best_rule(afresh)
    assert f"phi = {best.phi:g}, phi_x = {best.phi_x:g}," in page.locator(".verdict").inner_text()


def test_any_coefficient_can_be_an_axis(page):
    page.select_option("[name=down]", label="smooth")
    page.fill("[name=hold-phi_x]", "2")
    shown = reports.findings().losses.isel(rule=cells(page)[0])
    assert shown["phi_x"].values.tolist() == [1] * 8
    assert shown["smooth"].values.tolist() == [0.5] * 4 + [0] * 4


def test_a_table_downloads(page):
    table = page.locator("figure", has_text="The rules in order")
    for link, start in (("CSV", "rank,phi,phi_x"), ("LaTeX", "% The rules in order")):
        with page.expect_download() as download:
            table.get_by_role("link", name=link).click()
        assert download.value.path().read_text("utf-8-sig").startswith(start)


def test_printing_opens_the_folds_and_closes_them_again(page):
    page.evaluate(
        "addEventListener('beforeprint', () => "
        "window.closedInPrint = document.querySelectorAll('details:not([open])').length)"
    )
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("window.closedInPrint") == 0
    assert page.locator("details[open]").count() == 0


def test_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
