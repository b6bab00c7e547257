import base64
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support import reports
from tinbergen.dashboard.reweighting import affordable_settings, explorer_content


def losses_at(content, setting):
    values = np.frombuffer(base64.b64decode(content["loss"]), "<f4")
    values = values.reshape(len(content["settings"]), len(content["scenarios"]), -1)
    return values[content["settings"].index(setting)]


def test_a_setting_equals_the_losses_computed_afresh_with_those_weights():
    findings = reports.findings()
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


def test_a_draw_that_fails_costs_the_cap_even_with_no_weights():
    findings = reports.findings()
    failing = 1 - findings.losses["share"].sel(status="ok")
    assert failing.max() > 0
    assert_allclose(losses_at(explorer_content(findings), (0, 0)), reports.CAP * failing, rtol=1e-6)


def test_weights_stay_fixed_if_the_variances_do_not_add_up_to_the_loss():
    findings = reports.findings()
    with_product = findings.losses.assign(loss=findings.losses["loss"] * 0.99)
    content = explorer_content(replace(findings, losses=with_product))
    assert content["targets"] == []
    assert_allclose(losses_at(content, []), findings.losses["expected_loss"], rtol=1e-6)


@pytest.mark.parametrize(("targets", "count"), [(1, 1), (3, 216), (5, 243), (12, 61), (400, 1)])
def test_the_settings_fit_the_page_and_hold_the_declared_weights(targets, count):
    settings = affordable_settings(targets, 1200)
    assert len(set(settings)) == len(settings) == count
    assert (1,) * targets in settings
