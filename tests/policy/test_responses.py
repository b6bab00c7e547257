"""Impulse responses: where the VAR is exact they must be the model's own."""

import numpy as np
import pytest

import tinbergen as tb
from support.dsge_var import AUTOREGRESSION, KEYNESIAN, observations, point_run, read, regressors
from tinbergen.base.errors import held_back
from tinbergen.policy.contrary import flag_contrary

# The states are the gap, the rate and two shocks, so the model is exactly a VAR(2). The policy
# shock lowers the rate here, and must do so in the VAR too.
MODEL = read(KEYNESIAN, ("x) + e_i;", "x) - e_i;"))
NAMES = list(MODEL.observables)


def own(**rule):
    return tb.solve(MODEL, rule, horizon=20)["irf"].sel(variable=NAMES)


def run_at(value, **options):
    return point_run(
        tb.DsgeVar(MODEL, lags=2, lambda_=value, **options).target(observations(MODEL))
    )


def test_bands_close_on_the_models_responses_as_lambda_grows():
    widths = []
    for value in (1.0, 1e4, np.inf):
        result = tb.impulse_responses(run_at(value), draws=128)
        for law in ("dsge", "dsge_var_infinity"):
            np.testing.assert_allclose(result["median"].sel(law=law), own(), atol=1e-8)
        estimated = result.sel(law="dsge_var")
        assert (estimated["lower"] <= estimated["upper"]).all()
        assert float(estimated["share"].sum()) == pytest.approx(1)
        widths.append(float((estimated["upper"] - estimated["lower"]).mean()))
    np.testing.assert_allclose(estimated["mean"], own(), atol=1e-8)
    assert 30 < widths[0] / widths[1] < 300


@pytest.mark.slow
def test_an_unrestricted_var_takes_all_its_shocks_from_the_models_rotation():
    result = tb.impulse_responses(tb.DsgeVar(MODEL, lags=2, restricted=False))
    assert result["law"].to_numpy().tolist() == ["dsge", "dsge_var_infinity"]
    np.testing.assert_allclose(result["mean"][1], own(), atol=1e-8)


@pytest.mark.slow
def test_responses_follow_the_rule_in_each_scenario_and_failures_are_counted():
    scenarios = [1, 4, "invariant_responses"]
    with pytest.warns(tb.TinbergenWarning, match="100.0% of draws have no response"):
        result = tb.impulse_responses(
            run_at(np.inf), {"phi": [2.5, 0.2]}, scenario=scenarios, draws=128
        )
    assert result["phi"].to_numpy().tolist() == [2.5, 0.2, 1.5]
    for law in result["mean"]:
        np.testing.assert_allclose(law[0], own(phi=2.5), atol=1e-8)
        assert law[1].isnull().all()
        np.testing.assert_allclose(law[2], own(), atol=1e-8)
    assert result["share"].sel(status="ok").to_numpy().tolist() == [[1, 0, 1]] * 3


def test_a_model_with_no_stable_solution_stays_out_of_the_bands():
    # The unit root makes the solver name its failures, and it calls this one explosive.
    model = read(
        AUTOREGRESSION, ("var y;", "var y level;"), ("*e; end", "*e; level = level(-1) + y; end")
    )
    with pytest.warns(tb.TinbergenWarning, match="100.0% of draws have no response"):
        result = tb.impulse_responses(model, {"a": [1.5]})["mean"]
    assert result.isel(rule=0).isnull().all()
    assert result.isel(rule=1).notnull().all()


def test_a_chain_of_unit_roots_that_only_another_rule_has_is_found():
    """With b = 1 the level and the total sum y once and twice."""
    model = read(
        AUTOREGRESSION,
        ("var y;", "var y level total;"),
        ("a lambda;", "a lambda b; b = 0.5;"),
        ("*e; end", "*e; level = b*level(-1) + y; total = b*total(-1) + level; end"),
    )
    result = tb.impulse_responses(model, {"b": [1.0]}, horizon=5)["mean"]
    expected = (0.8 * 0.6 ** np.arange(5)).cumsum().cumsum()
    np.testing.assert_allclose(result.isel(rule=0).sel(variable="total").squeeze(), expected)


def test_responses_that_cannot_be_kept_are_refused():
    with pytest.raises(tb.TinbergenError, match="use fewer draws"):
        tb.impulse_responses(run_at(1.0), draws=10**12)


def test_a_run_that_estimated_only_lambda_keeps_the_calibration():
    model = read(AUTOREGRESSION, ("estimated_params; a, 0.6, beta_pdf, 0.5, 0.2; end;", ""))
    run = point_run(tb.DsgeVar(model, lags=1).target(observations(model)))
    result = tb.impulse_responses(run, scenario=1, horizon=3)["mean"]
    np.testing.assert_allclose(result.squeeze(), 0.8 * 0.6 ** np.arange(3))
    losses = tb.rule_losses(run, {"a": [0.0]}, loss="y^2", policy_shock=True)
    np.testing.assert_allclose(losses["expected_loss"], [0.64, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "the horizon cannot be 0"),
        ({"probability": 90}, "between 0 and 1"),
        ({"seed": -1}, "the seed is -1"),
        ({"scenario": 4}, "needs a run"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        tb.impulse_responses(MODEL, **options)


@pytest.mark.parametrize(("persistence", "is_flagged"), [(0.5, True), (-0.9, False)])
def test_a_response_that_cancels_within_the_year_has_no_sign(persistence, is_flagged):
    model = read(
        f"var i; varexo e; model(linear); i = {persistence}*i(-1) + e; end;"
        "shocks; var e = 1; end;\n//% policy_shock = e\n"
    )
    opposite = -tb.solve(model, horizon=4)["irf"].expand_dims(law=["dsge_var"])
    with held_back():
        result = flag_contrary(opposite.to_dataset(name="median"), model, [{}], ["dsge_var"])
    assert result["contrary"].item() == is_flagged


def test_a_response_against_the_models_is_flagged_in_the_result_and_the_figure():
    values = np.array(observations(MODEL).values)
    values[1:, 0] += 1.5 * (values[:-1, 1] - 3)  # here a higher rate raises the gap
    data = tb.Observations.from_array(values, MODEL.observables, presample=2, first="1990Q1")
    run = point_run(tb.DsgeVar(MODEL, lags=2, lambda_=0.3).target(data))
    with pytest.warns(tb.TinbergenWarning, match="under dsge_var the policy shock e_i lowers gap"):
        result = tb.impulse_responses(run, draws=128)
    assert result["contrary"].sel(variable="gap").sum("law").values.tolist() == [0, 1, 0]
    assert not result["contrary"].drop_sel(law="dsge_var").any()
    figure = tb.plot.impulse_responses(result, shocks=["e_u", "e_i"], variables=["gap"])
    assert [len(axis.texts) for axis in figure.axes] == [0, 1]


@pytest.mark.slow
def test_that_a_tightening_raises_the_us_output_gap_is_in_the_data():
    """Least squares, with the rule's residual for the shock, has it twice as strongly."""
    model = tb.load_model("nk_capital")
    data, start = tb.load_data(model), model.start
    x, y = regressors(data, 4)
    coefficients = np.linalg.lstsq(x, y)[0]
    covariance = np.cov(y - x @ coefficients, rowvar=False, ddof=0)
    rule = np.array([1, *(start["rho_R"] - 1) * np.array([start["psi1"], 4 * start["psi2"]])])
    path = [*np.zeros((3, 3)), covariance @ rule / np.sqrt(rule @ covariance @ rule)]
    for _ in range(4):
        path.append(np.concatenate(path[:-5:-1]) @ coefficients[:-1])

    run = point_run(tb.DsgeVar(model, lambda_=0.67).target(data))
    with pytest.warns(tb.TinbergenWarning, match="raises obs_gap"):
        gap = tb.impulse_responses(run)["median"].sel(shock="e_R", variable="obs_gap", horizon=4)
    assert gap.sel(law="dsge") < 0 < gap.sel(law="dsge_var") < path[-1][2]
