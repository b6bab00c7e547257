import numpy as np
import pytest

import tinbergen as tb
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import PolicyModel, read_loss

TEXT = """
var p level i; varexo e m; parameters rho phi twice;
rho = 0.8; phi = 1.5; twice = 2*rho;
model(linear);
p = rho*p(-1) + e;
level = level(-1) + p;
[name='rule'] i = phi*p + m;
end;
shocks; var e; stderr 1; var m; stderr 3; corr e, m = 0.5; end;
//% instrument = i
//% policy_shock = m
//% loss = p^2 + 0.5*(i - i(-1))^2
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "level.mod"
    path.write_text(TEXT)
    return tb.load_model(path)


def outcome(policy, discount=None, unit_roots=True):
    values = policy.values()
    law = policy.target_law(values, policy.model.check(policy.fixed).law)
    return policy.expected_loss(values, law, discount, unit_roots=unit_roots)


def test_the_loss_is_that_of_an_autoregression(model):
    policy = PolicyModel.of(model).with_coefficients({"phi": 2.0})
    variance, of_change = 1 / (1 - 0.8**2), 2 / (1 + 0.8)
    result = outcome(policy)
    np.testing.assert_allclose(result.variance, [variance, 4 * of_change])
    np.testing.assert_allclose(result.loss, variance + 0.5 * 4 * of_change)
    assert outcome(policy, unit_roots=False).status == Status.UNIT_ROOT


def test_a_discounted_loss_is_the_sum_over_quarters(model):
    policy = PolicyModel.of(model, loss="p^2 + 0.5*level^2")
    responses = 0.8 ** np.arange(2000)
    by_quarter = np.cumsum(responses**2 + 0.5 * np.cumsum(responses) ** 2)
    expected = (1 - 0.9) * by_quarter @ 0.9 ** np.arange(1, 2001)
    np.testing.assert_allclose(outcome(policy, 0.9).loss, expected)
    assert outcome(policy).status == Status.UNIT_ROOT


def test_without_the_rule_the_instrument_is_free(model):
    policy = PolicyModel.of(model, rule=None)
    assert policy.instruments == ("i",)
    assert list(policy.fixed.values()) == [0.0]
    assert PolicyModel.of(model).instruments == ()


def test_a_coefficient_behind_a_derived_parameter_is_refused(model):
    with pytest.raises(tb.TinbergenError, match="'twice' is computed from the rule parameter"):
        PolicyModel.of(model).with_coefficients({"rho": 0.5})


def test_a_negative_objective_is_welfare(model):
    with pytest.warns(tb.TinbergenWarning, match="read as welfare"):
        loss = read_loss(model, "-p^2 - phi*i^2")
    np.testing.assert_allclose(loss.weights(model.parameters), np.diag([1, 1.5]))
