"""The report in headless Chromium, which must be on the PATH."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import browser, reports
from tinbergen.analysis import complete
from tinbergen.dashboard.page import page as html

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
        "cells => cells.map(cell => [cell.dataset.rule, cell.firstChild.textContent])"
    )
    numbers = [text.replace("\N{MINUS SIGN}", "-") for _, text in pairs]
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
        best = tb.best_rule(afresh.isel(rule=rules))
        named = f"phi = {best.phi:g}, phi_x = {best.phi_x:g}, smooth = {smoothing}"
        assert named in page.locator(".verdict").inner_text()
        assert named in page.locator("td.best").get_attribute("title")


def test_each_small_map_has_the_colours_of_its_scenarios_surface(page):
    def colours(cells):
        return cells.evaluate_all("all => all.map(cell => cell.style.background)")

    small = [colours(each.locator("i")) for each in page.locator(".overview li").all()]
    assert small[0] != small[1]
    for scenario, expected in enumerate(small):
        page.select_option("[name=scenario]", str(scenario))
        assert colours(page.locator("td[data-rule]")) == expected


def test_with_no_weight_no_rule_is_best(page):
    page.fill("[name=weight-0]", "0")
    page.fill("[name=weight-1]", "0")
    assert page.locator("td.best").count() == 0
    assert "phi" not in page.locator(".verdict").inner_text()


def test_failure_shares_need_no_mouse(page):
    page.select_option("[name=scenario]", label="Model trusted")
    ok = reports.findings().losses["share"].sel(scenario="trust_model", status="ok")
    rules, _ = cells(page)
    expected = [f"{1 - share:.0%} fail" for share in ok[rules].values if share < 1]
    assert expected
    assert page.locator(".surface small").all_inner_texts() == expected


def test_back_restores_the_controls_and_the_picture_together(page, tmp_path):
    def state():
        controls = page.locator(".explorer :is(select, input)")
        values = controls.evaluate_all("all => all.map(control => control.value)")
        return values, page.locator(".explorer").inner_text()

    at_first = state()
    page.select_option("[name=scenario]", label="Model trusted")
    page.select_option("[name=down]", label="smooth")
    page.fill("[name=weight-1]", "4")
    page.get_by_role("link", name="The data").click()
    as_set = state()
    (elsewhere := tmp_path / "elsewhere.html").write_text("Elsewhere")
    page.goto(elsewhere.as_uri())
    page.go_back()
    assert state() == as_set != at_first


def test_any_coefficient_can_be_an_axis(page):
    page.select_option("[name=down]", label="smooth")
    page.fill("[name=hold-phi_x]", "2")
    shown = reports.findings().losses.isel(rule=cells(page)[0])
    assert shown["phi_x"].values.tolist() == [1] * 8
    assert shown["smooth"].values.tolist() == [0.5] * 4 + [0] * 4


def test_a_table_downloads(page):
    table = page.locator("figure", has_text="The candidates in order")
    for link, start in (("CSV", "rank,phi,phi_x"), ("LaTeX", "% The candidates in order")):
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


def test_print_holds_the_model_that_it_refers_to_and_names_no_download(page):
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    text = page.locator("main").inner_text()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.emulate_media(media="screen")
    assert "Save the model below" in text
    assert "varobs p x i;" in text
    assert not any(word in text.lower() for word in ("download", "slider", "scroll"))


def test_a_phone_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
