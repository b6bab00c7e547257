"""The size of the test, and the results that need more estimation."""

from dataclasses import replace

import numpy as np
import pytest

import tinbergen as tb
from support.judgment import REFERENCE, closed_form
from tinbergen import bayesian_decision, estimate_states, judge, prior_decision
from tinbergen.inference.density import Density
from tinbergen.inference.mode import find_optimum
from tinbergen.inference.runs.groups import point_groups
from tinbergen.inference.runs.store import new_run
from tinbergen.models.targets import target_of

pytestmark = pytest.mark.slow


def simulate(law, rng, quarters=171, burn=400):
    states, rows = np.zeros(len(law.transition)), []
    for shock in rng.normal(size=(burn + quarters, law.impact.shape[1])):
        rows.append(law.loading @ states + law.direct @ shock)
        states = law.transition @ states + law.impact @ shock
    return np.array(rows[burn:])


@pytest.mark.filterwarnings("ignore:the judgment averages")
def test_the_live_test_rejects_a_true_null_about_one_time_in_twenty():
    """The judgment is the closed form at the true parameters, given the filtered states."""
    model = tb.load_model("three_equation")
    model = replace(model, start_values=np.array([model.parameters[k] for k in model.priors]))
    law, rng, shares, irregular = model.check().law, np.random.default_rng(2404), [], 0
    for _ in range(400):
        values = simulate(law, rng)[:, model.positions(model.observables)]
        data = tb.Observations.from_array(values, model.observables, first="1965Q1")
        target = target_of(model, data)
        optimum = find_optimum(Density(target, with_prior=False), [], 1, rng)
        if optimum.problems:
            irregular += 1
            continue
        run = new_run(target, point_groups(target, optimum), method="ml", settings={})
        truth = closed_form(model.parameters, estimate_states(model, data).filtered.to_pandas())
        shares.append(judge(run, judgment=truth.to_numpy(), model=model).share_deviating.item())
    size, error = np.mean(shares), np.std(shares) / np.sqrt(len(shares))
    print(f"size {size:.4f}, Monte Carlo se {error:.4f}, {irregular} irregular samples")
    assert irregular <= 4
    assert error < 0.01
    assert abs(size - 0.05) < 3 * error


def test_rule_20_has_no_test(cli):
    finished = cli("judge", "three_equation_rule20", "--observe", "dy_obs=demean(100*dlog(GDPC1))")
    assert finished.status == 1
    assert "no test: sigma runs to infinity" in finished.err


def test_bayesian_and_prior_decisions():
    model = tb.load_model("three_equation", priors={"sigma": "normal(1.5, 0.375)"})
    expected = REFERENCE["per_head"]
    result = bayesian_decision(tb.estimate(model, tb.load_data(model)), reading="paper")
    np.testing.assert_allclose(result["mean"][::10], expected["posterior_mean"], atol=0.05)
    for end in ("min", "max"):
        found = getattr(result.decision, end)().item()
        assert found == pytest.approx(expected["posterior_decision"][end], abs=0.05)
    implied = prior_decision(model, reading="paper")
    np.testing.assert_allclose(implied["mean"][::10], expected["prior_mean"], atol=0.5)


@pytest.mark.slow
def test_several_equilibria_are_warned_of():
    model = tb.load_model("nk_capital")
    run = tb.estimate(model, tb.load_data(model), method="mode")
    with pytest.warns(tb.TinbergenWarning) as caught:
        tb.judge(run)
    assert any("more than one equilibrium" in str(each.message) for each in caught)
