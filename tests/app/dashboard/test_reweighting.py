import base64
import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import reports
from tinbergen.analysis import complete
from tinbergen.dashboard.reweighting import affordable_settings, explorer_content

ROOM = 300_000  # numbers in the page, as the manual says


@pytest.fixture(scope="module")
def findings():
    return complete(reports.findings(), optimal=False)


def losses_at(content, setting):
    values = np.frombuffer(base64.b64decode(content["loss"]), "<f4")
    values = values.reshape(len(content["settings"]), len(content["scenarios"]), -1)
    return values[content["settings"].index(setting)]


def test_a_setting_equals_the_losses_computed_afresh_with_those_weights(findings):
    content, declared = explorer_content(findings), findings.losses
    assert_allclose(losses_at(content, (1, 1)), declared["expected_loss"], rtol=1e-6)

    afresh = tb.rule_losses(
        findings.state_space, loss="0.25*p^2 + 2*kappa*x^2", model=findings.model
    )
    assert_allclose(losses_at(content, (0.25, 2))[0], afresh["expected_loss"], rtol=1e-6)
    # The case is a hard one: the cap cuts some draws of a rule and not others, and single
    # variances pass it in draws whose loss does not.
    assert ((afresh["share_at_cap"] > 0) & (afresh["share_at_cap"] < 1)).any()
    assert ((afresh["variance"] > reports.CAP) & (afresh["loss"] < reports.CAP)).any()


def test_a_draw_that_fails_costs_the_cap_even_with_no_weights(findings):
    failing = 1 - findings.losses["share"].sel(status="ok")
    assert failing.max() > 0
    assert_allclose(losses_at(explorer_content(findings), (0, 0)), reports.CAP * failing, rtol=1e-6)


def test_weights_stay_fixed_if_the_variances_do_not_add_up_to_the_loss(findings):
    with_product = findings.losses.assign(loss=findings.losses["loss"] * 0.99)
    content = explorer_content(replace(findings, losses=with_product))
    assert content["targets"] == []
    assert_allclose(losses_at(content, ()), findings.losses["expected_loss"], rtol=1e-6)


@pytest.mark.parametrize("targets", [1, 2, 3, 5, 12, 60, 400])
def test_the_settings_fit_the_page_and_hold_the_declared_weights(targets):
    settings = affordable_settings(targets, cells=1200)
    assert len(set(settings)) == len(settings) <= ROOM / 1200
    assert (1,) * targets in settings


@pytest.mark.parametrize("targets", [2, 3, 5])
def test_few_sliders_move_together(targets):
    settings = affordable_settings(targets, cells=1200)
    stops = {setting[0] for setting in settings}
    assert {0.5, 1, 2} <= stops
    assert set(settings) == set(itertools.product(stops, repeat=targets))


@pytest.mark.parametrize("targets", [6, 60])
def test_many_sliders_move_one_at_a_time(targets):
    multiples = np.array(affordable_settings(targets, cells=1200))
    assert (multiples != 1).sum(axis=1).max() == 1
    assert (multiples.min(axis=0) <= 0.5).all()
    assert (multiples.max(axis=0) >= 2).all()
