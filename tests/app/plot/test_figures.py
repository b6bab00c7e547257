"""Each figure draws the numbers of its result, under the right labels."""

import io

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text
from numpy.testing import assert_allclose

import tinbergen as tb
from support import reports
from tinbergen import plot
from tinbergen.inference.runs.store import run_data
from tinbergen.policy.judgment.decision import decide

DATES = [f"{year}Q{quarter}" for year in (2000, 2001, 2002) for quarter in (1, 2, 3, 4)]


def made_up(coords, **variables):
    """A dataset of random positive numbers; each variable names its dimensions."""
    generator = np.random.default_rng(0)
    arrays = {
        name: (dims.split(), generator.uniform(1, 2, [len(coords[d]) for d in dims.split()]))
        for name, dims in variables.items()
    }
    return xr.Dataset(arrays, coords)


def curve(axis, label):
    (line,) = (line for line in axis.lines if line.get_label() == label)
    return np.array(line.get_data(), float)


def words(figure):
    """Its texts, once it has been drawn."""
    figure.savefig(io.BytesIO(), format="svg")
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.fixture
def losses():
    return reports.findings().losses


@pytest.fixture
def judged():
    columns = decide(np.linspace(0, 6, 12), np.full(12, 3.0), np.full(12, 0.5), 2.0)
    variables = {name: ("date", column) for name, column in columns.items()}
    attributes = {"units": "per cent a year", "alpha": 0.05}
    return xr.Dataset(variables | {"observed": variables["judgment"]}, {"date": DATES}, attributes)


def test_a_surface_puts_each_rule_in_its_cell(losses):
    figure = plot.loss_surface(losses, x="phi_x", y="phi")
    table = losses["difference"].sel(scenario="conditional").to_dataframe().query("smooth == 0.5")
    expected = table.pivot(index="phi", columns="phi_x", values="difference")
    assert_allclose(figure.axes[3].collections[0].get_array(), expected)
    assert {"Conditional on the\nrule", "smooth = 0.5"} <= words(figure)


def test_curves_hold_the_other_coefficients_where_they_say(losses):
    figure = plot.loss_curves(losses, x="phi", by="smooth", at={"phi_x": 1}, targets=True)
    table = losses["variance_difference"].sel(scenario="trust_model", target="x").to_dataframe()
    expected = table.query("phi_x == 1 and smooth == 0")[["phi", "variance_difference"]]
    assert_allclose(curve(figure.axes[1], "smooth = 0"), expected.T)
    assert "at phi_x = 1" in figure.get_supxlabel()


def test_one_free_coefficient_gives_a_curve_beside_the_risk_sensitive_one(losses):
    one = losses.isel(scenario=0).assign_attrs(tau=2.0)
    one["risk_sensitive_loss"] = one["expected_loss"]
    one["risk_sensitive_difference"] = one["difference"] + 1
    (axis,) = plot.loss_surface(one, at={"phi_x": 0.5, "smooth": 0}).axes
    assert_allclose(axis.lines[2].get_ydata(), axis.lines[0].get_ydata() + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "phy"}, "Did you mean 'phi'"),
        ({"at": {"smooth": 0.3}}, "Choose from: 0, 0.5"),
        ({"x": "phi", "y": "phi"}, "twice"),
    ],
)
def test_a_mistaken_coefficient_is_explained(losses, options, message):
    with pytest.raises(tb.TinbergenError, match=message):
        plot.loss_surface(losses, **options)


@pytest.mark.parametrize("name", plot.__all__)
def test_the_wrong_kind_of_result_is_refused(name):
    with pytest.raises(tb.TinbergenError):
        getattr(plot, name)(xr.Dataset())


def test_labels_are_not_mathematics_and_settings_are_left_alone():
    before = dict(mpl.rcParams.copy())
    with mpl.rc_context({"text.usetex": True}):
        figure = plot.data(run_data(reports.run()), model=reports.model())
    assert dict(mpl.rcParams.copy()) == before
    assert reports.MATHTEXT.replace("$", r"\$") in words(figure)
    assert figure.axes[0].lines[0].get_xdata()[:3].tolist() == [1999.5, 1999.75, 2000]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_responses_by_rule_run_from_the_lowest_coefficient_up():
    result = tb.impulse_responses(reports.model(), {"phi": [3, 1.5, 2]}, horizon=6)
    figure = plot.impulse_responses(result, shocks="e_d", variables=["x", "p"])
    expected = result["median"].sel(law="dsge", shock="e_d", variable="p")
    assert_allclose(curve(figure.axes[1], "phi = 3")[1], expected[result["phi"] == 3][0])
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert [label.split(" (")[0] for label in labels] == ["phi = 1.5", "phi = 2", "phi = 3"]


def test_robust_responses_leave_out_an_equilibrium_that_does_not_exist():
    coords = {"equilibrium": ["rational", "worst_case", "approximating"], "horizon": range(5)}
    coords |= {"shock": ["a", "b"], "distorted": ["a", "b"], "variable": ["y"]}
    result = made_up(
        coords, irf="equilibrium shock variable horizon", distortion_irf="shock distorted horizon"
    )
    result["irf"][2] = np.nan
    figure = plot.impulse_responses(result, distortions=True)
    assert_allclose(curve(figure.axes[2], "Worst case")[1], result["irf"][1, 1, 0])
    assert_allclose(curve(figure.axes[3], "Distortion: a")[1], result["distortion_irf"][1, 0])
    assert "Approximating" not in words(figure)


def test_evidence_has_a_place_for_an_infinite_lambda():
    result = xr.Dataset({"log_evidence": ("lambda", [-9, -5, -7])}, {"lambda": [0.5, 1, np.inf]})
    figure = plot.evidence(result.assign(state_space_log_evidence=-8.0))
    assert curve(figure.axes[0], "Highest").ravel().tolist() == [1, -5]
    assert {"∞", "The model itself"} <= words(figure)


def test_the_committees_figures():
    coords = {"rule": ["optimized", "best in b"], "scenario": ["a", "b", "c"], "step": range(4)}
    result = made_up(
        coords | {"parameter": ["phi"]},
        expected_loss="rule scenario",
        relative_regret="rule scenario",
        coefficient="rule parameter",
        optimum="parameter",
        moved="parameter step",
        tolerance="parameter step scenario",
    )
    cell = plot.regret_table(result).axes[0].texts[3]
    assert cell.get_position() == (0.5, 1.5)
    assert cell.get_text().endswith(f"({result['expected_loss'][1, 0]:.3g})")
    path = result["tolerance"][0, :, 1]
    assert_allclose(
        curve(plot.fault_tolerance(result).axes[0], "b")[1], 100 * (path / path.min() - 1)
    )


@pytest.mark.parametrize(("criterion", "palest"), [("regret", 0), ("relative_regret", 1)])
def test_the_heat_map_is_palest_for_the_rule_that_its_criterion_chooses(criterion, palest):
    coords = {"rule": ["a", "b"], "scenario": ["small", "large"], "parameter": ["phi"]}
    result = made_up(coords, coefficient="rule parameter").assign_attrs(criterion=criterion)
    result["expected_loss"] = ("rule", "scenario"), [[2.0, 20.0], [1.0, 25.0]]
    least = result["expected_loss"].min("rule")
    result["regret"] = result["expected_loss"] - least
    result["relative_regret"] = result["regret"] / least
    shades = plot.regret_table(result).axes[0].collections[0].get_array().reshape(2, 3)
    assert shades[:, 1:].max(axis=1).argmin() == shades[:, 0].argmin() == palest


def test_a_point_after_a_gap_is_drawn_in_a_forecast():
    coords = {"variable": ["p"], "date": ["2001Q2", "2001Q3"], "quantile": [0.05, 0.5, 0.95]}
    dimensions = {"forecast": "date variable", "forecast_band": "quantile date variable"}
    result = made_up(coords, removed_mean="variable", **dimensions)
    data = tb.Observations.from_array([[1], [2], [3], [np.nan], [5]], ("p",), first="2000Q1")
    history = plot.forecast(result, data).axes[0].lines[0]
    assert history.get_marker() == "o"
    assert history.get_markevery() == [False] * 4 + [True]


def test_the_frontiers():
    coords = {"scenario": ["a"], "gap_weight": [0.5, 2], "quantile": [0.05, 0.5, 0.95]}
    result = made_up(
        coords | {"term": ["inflation", "gap", "rate change"]},
        frontier="scenario gap_weight term quantile",
        baseline_variance="scenario term quantile",
    )
    drawn = curve(plot.variance_frontier(result).axes[0], "Best rule for each weight on the gap")
    assert_allclose(drawn, result["frontier"][0, :, :2, 1].T)
    coords = {"multiplier": [9, 3], "equilibrium": ["rational", "worst_case"]}
    result = made_up(coords, loss="multiplier equilibrium", detection_error="multiplier")
    drawn = curve(plot.robustness_frontier(result).axes[0], "Worst case")
    assert_allclose(drawn, [result["detection_error"], result["loss"][:, 1]])


def test_decisions_stay_in_the_band(judged):
    top, _, bottom, _ = plot.judgment({"first": judged, "second": judged}).axes
    assert_allclose(curve(top, "Decision")[1], np.linspace(-3, 3, 12).clip(-1, 1))
    assert_allclose(curve(bottom, "Judgment"), [2000 + np.arange(12) / 4, judged["judgment"]])
    test = plot.judgment_test(judged)
    assert [axis.get_title()[8:] for axis in test.axes] == ["move", "keep", "move"]
    assert curve(test.axes[0], "Decision").ravel().tolist() == [2, -1]
    assert_allclose(curve(plot.decision_paths({"ML": judged}).axes[0], "ML")[1], judged["decision"])
    with pytest.raises(tb.TinbergenError, match="different units"):
        plot.decision_paths({"a": judged, "b": judged.assign_attrs(units="other")})


def test_a_fan_continues_the_data_with_the_mean_put_back():
    data = tb.Observations.from_array(np.zeros((3, 1)), ("y",), first="1999Q2")
    coords = {"date": DATES[:2], "variable": ["z", "y"], "quantile": [0.05, 0.16, 0.5, 0.84, 0.95]}
    result = made_up(
        coords,
        forecast="date variable",
        forecast_band="quantile date variable",
        removed_mean="variable",
    )
    figure, mean = plot.forecast(result, data), result["removed_mean"][1].item()
    assert_allclose(curve(figure.axes[0], "Data")[1], mean)
    expected = [[2000, 2000.25], result["forecast"][:, 1] + mean]
    assert_allclose(curve(figure.axes[0], "Mean forecast"), expected)
    assert {"1999Q2", "90% band", "68% band"} <= words(figure)


def test_decompositions_stack_up():
    coords = {"date": ["1", "2", "3"], "variable": ["y"], "source": ["_a", "b", "initial state"]}
    history = made_up(coords, contribution="date variable source") - 1.5
    figure = plot.shock_decomposition(history)
    assert_allclose(curve(figure.axes[0], "Total")[1], history["contribution"].sum("source")[:, 0])
    assert " _a" in words(figure)
    shares = made_up(
        {"horizon": [1, 4], "variable": ["y"], "shock": ["a", "b"]},
        forecast_error="horizon variable shock",
        unconditional="variable shock",
    )
    last = plot.variance_decomposition(shares).axes[0].patches[-1]
    assert_allclose([last.get_y(), last.get_height()], 100 * shares["unconditional"][0])


def test_diagnostics_show_a_chain_that_is_apart():
    run = reports.run()
    run["posterior/rho"].values[1] += 10
    assert_allclose(plot.trace(run).axes[1].lines[1].get_ydata(), run["posterior/rho"][1])
    values, _, base = plot.ranks(run, parameters="rho").axes[0].patches[1].get_data()
    assert (values[:10] == base).all()
    assert (values - base).mean() == pytest.approx(1)
    assert_allclose(curve(plot.effective_size(run).axes[0], "Bulk")[1], run["summary/ess_bulk"])


def test_the_densities_and_the_energy():
    run = reports.run()
    x, density = curve(plot.prior_posterior(run).axes[1], "Prior")
    assert_allclose(density, 30 * x**2 * (1 - x) ** 2, atol=0.15)  # of beta(3, 3)
    run["sample_stats/energy"].values[:] = np.resize([-1, 1], 32)
    assert f"{4 * 31 / 32:.2f}" in plot.energy(run).axes[0].get_xlabel()
