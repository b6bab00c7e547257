"""Options in force, and the rest of an estimation, against reference/options/dynare.json."""

import json
import runpy
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import io, linalg, stats

import tinbergen as tb
from tinbergen import TinbergenError, TinbergenWarning
from tinbergen.inference.draws import Draws
from tinbergen.inference.runs.store import new_run, run_model
from tinbergen.models.declarations import for_estimation
from tinbergen.models.load import model_from_source
from tinbergen.models.model import subjects
from tinbergen.models.modfile import keywords, option_names
from tinbergen.models.restrictions import meets_restrictions
from tinbergen.models.targets import target_of

REFERENCE = Path(__file__).parent / "reference" / "options"
DYNARE = json.loads((REFERENCE / "dynare.json").read_text())
FILES = runpy.run_path(str(REFERENCE / "files.py"))
SIZED, RHO, LOOK, estimation = (FILES[name] for name in ("SIZED", "RHO", "LOOK", "estimation"))
UNDER_POLICY = ("commitment", "discretion")
NUMBERED = "first_obs beside a data command"

pytestmark = pytest.mark.filterwarnings(
    "error::tinbergen.base.errors.TinbergenWarning", "ignore:.*not at order=2"
)


@pytest.fixture(autouse=True)
def _side_files(tmp_path):
    for name in ("d.csv", "named.mat", "unnamed.mat"):
        shutil.copy(REFERENCE / name, tmp_path)


def dense_log_likelihood(model, data):
    """The joint normal density of the data under the two equations of files.MODEL, in NumPy."""
    values = model.at(model.start).parameters

    def covariance(first, second):
        sizes = np.array([values.get(f"stderr {name}", 0.0) for name in (first, second)])
        correlation = values.get(f"corr {first}, {second}", 0.0)
        return np.outer(sizes, sizes) * np.array([[1, correlation], [correlation, 1]])

    impact = np.array([[1, 0], [values["a"], 1]])
    transition = impact @ np.diag([values["rho"], 0.4])
    variance = linalg.solve_discrete_lyapunov(transition, impact @ covariance("e", "u") @ impact.T)
    count = len(data.values)
    lags = [np.linalg.matrix_power(transition, lag) @ variance for lag in range(count)]
    joint = np.block(
        [[lags[t - s] if t > s else lags[s - t].T for s in range(count)] for t in range(count)]
    )
    joint += np.kron(np.eye(count), covariance("y", "x"))

    def density(rows):
        y = np.ravel(data.values[:rows])
        return stats.multivariate_normal(cov=joint[: y.size, : y.size]).logpdf(y) if rows else 0

    return density(count) - density(data.presample)


def in_dynare_order(by_name, names):
    keyed = {frozenset(subjects(name) or [name]): value for name, value in by_name.items()}
    assert len(keyed) == len(names)
    return [keyed[frozenset(subjects(name) or [name])] for name in names]


def test_first_obs_beside_a_data_command_only_numbers_its_rows(read):
    with pytest.warns(TinbergenWarning, match="data command alone chooses the rows"):
        model = read(FILES["ESTIMATED"][NUMBERED])
    found = tb.log_likelihood(model, tb.load_data(model))(model.start)
    assert found == pytest.approx(DYNARE[NUMBERED]["log_likelihood"], abs=1e-9)


@pytest.mark.parametrize("name", sorted(FILES["ESTIMATED"].keys() - {*UNDER_POLICY, NUMBERED}))
def test_starts_bounds_values_and_rows(read, name):
    model, expected = for_estimation(read(FILES["ESTIMATED"][name])), DYNARE[name]
    assert not model.obstacles
    assert in_dynare_order(model.start, expected["names"]) == pytest.approx(expected["start"])
    found = dense_log_likelihood(model, tb.load_data(model))
    assert found == pytest.approx(expected["log_likelihood"], abs=1e-9)
    if "truncation" in name:
        supports = [prior.support for prior in in_dynare_order(model.priors, expected["names"])]
        np.testing.assert_allclose(np.transpose(supports), [expected["lower"], expected["upper"]])

    again = model_from_source(model.source, model.name)
    assert (again.parameters, again.priors) == (model.parameters, model.priors)
    assert (again.start, again.covariances) == (model.start, model.covariances)


@pytest.mark.parametrize(
    "name",
    [
        "discretion",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("covariance", "values after a first look", "commitment")
        ),
    ],
)
def test_the_likelihood(read, cli, write_model, name):
    found = cli("loglik", write_model(FILES["ESTIMATED"][name]), "--json").json
    assert found["log_likelihood"] == pytest.approx(DYNARE[name]["log_likelihood"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameter"), [("discretion", "w"), ("covariance", "stderr e")])
def test_the_likelihood_has_the_right_slope(read, name, parameter):
    model = read(FILES["ESTIMATED"][name])
    density = tb.log_likelihood(model, tb.load_data(model))
    change = (density({parameter: 0.9 + 1e-5}) - density({parameter: 0.9 - 1e-5})) / 2e-5
    np.testing.assert_allclose(jax.grad(density)({parameter: 0.9})[parameter], change, rtol=1e-6)


def test_solve_keeps_the_first_calibration_and_the_user_has_the_last_word(read):
    model = read(FILES["ESTIMATED"]["values after a first look"], declare="loss = y^2")
    assert (model.parameters["a"], for_estimation(model).parameters["a"]) == (0.3, 0.2)
    edited = for_estimation(model.at({"a": 0.7}))
    assert (edited.parameters["a"], edited.parameters["stderr u"]) == (0.7, 2)
    assert edited.policy.loss == "y^2"


@pytest.mark.parametrize(
    ("commands", "is_solved_in_logs"),
    [
        ("stoch_simul(order=1, loglinear); estimation;", True),
        ("stoch_simul(order=1); estimation(loglinear);", False),
        ("options_.loglinear = true;\nestimation;", True),
    ],
)
def test_loglinear_holds_from_where_it_is_set(read, commands, is_solved_in_logs):
    model = read(f"var y; varexo e; model; y = 3 + e; end; varobs y; {commands}")
    assert model.data_spec.logs
    levels = [
        next(m.equations.on_host([m.parameters])).steady_state[0]
        for m in (model, for_estimation(model))
    ]
    assert levels == pytest.approx([np.log(3) if is_solved_in_logs else 3, np.log(3)])


@pytest.mark.parametrize("name", FILES["SOLVED"])
def test_what_solve_reports(read, name):
    solution, expected = tb.solve(read(FILES["SOLVED"][name]), horizon=3), DYNARE[name]
    np.testing.assert_allclose(solution["variance"], expected["variance"], rtol=1e-9)
    responses = solution["irf"].sel(variable="x")
    np.testing.assert_allclose(responses, [expected["x_e"], expected["x_u"]], rtol=1e-9)


def test_solve_says_what_it_reports_in_few_lines(cli, write_model):
    text = cli("solve", write_model(FILES["SOLVED"]["hp_filter"] + "\nplot(y);" * 60)).out
    assert "hp_filter=1600" in text
    assert "relative_irf" in text
    assert text.count("Skipped") == 1
    assert "60 statements" in text


QUICK = {FILES["RESTRICTIONS"][8]}


@pytest.mark.parametrize(
    "lines",
    [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in FILES["RESTRICTIONS"]],
)
def test_restrictions_hold_where_they_do_in_dynare(read, lines):
    model = read(FILES["RESTRICTED"] + lines + estimation())
    assert meets_restrictions(model, model.start) == DYNARE[lines]


def test_a_broken_restriction_is_named(cli, write_model):
    lines = FILES["RESTRICTIONS"][3]
    finished = cli("loglik", write_model(FILES["RESTRICTED"] + lines + estimation()))
    assert "'x(1:2), u, [0.1, 0.12]' of irf_calibration" in finished.err
    assert "gives 0.7, 0.28" in finished.err


@pytest.mark.slow
def test_a_restriction_cuts_the_posterior_the_evidence_and_prior_draws(read, tmp_path):
    """The autocorrelation of y is rho, so quadrature over rho gives each."""
    model = read(SIZED + RHO + "moment_calibration; y, y(-1), [0.3, 0.7]; end;" + estimation())
    data, grid = tb.load_data(model), np.linspace(0.3, 0.7, 201)
    prior = stats.beta(2.625, 2.625)
    at = [replace(model, start_values=np.array([rho])) for rho in grid]
    density = np.exp([dense_log_likelihood(each, data) for each in at]) * prior.pdf(grid)
    evidence = np.trapezoid(density, grid)

    run = tb.estimate(model, data, method="metropolis", out=tmp_path / "run.nc")
    draws = run["posterior"]["rho"].values
    assert 0.3 < draws.min() < draws.max() < 0.7
    assert 0.3 < run["optimum"]["estimate"].item() < 0.7
    assert draws.mean() == pytest.approx(np.trapezoid(density * grid, grid) / evidence, abs=0.01)
    assert run["evidence"]["log_evidence"].item() == pytest.approx(np.log(evidence), abs=0.05)
    share = run["evidence"]["prior_valid_share"].item()
    assert share == pytest.approx(prior.cdf(0.7) - prior.cdf(0.3), abs=0.06)

    saved = tb.load_run(tmp_path / "run.nc")
    with pytest.warns(TinbergenWarning, match="drawn again"):
        from_prior = Draws.of(saved, count=300, prior=True).arrays["rho"]
    assert len(from_prior) == 300
    assert 0.3 < from_prior.min() < from_prior.max() < 0.7


def test_a_saved_run_keeps_the_later_values_the_mode_file_and_the_warnings(read, tmp_path):
    text = SIZED + "stoch_simul(qz_criterium=1.1);\nshocks; var u = 4; end;" + RHO
    with pytest.warns(TinbergenWarning, match="qz_criterium"):
        model = read(text + estimation(", mode_file=named"))
    run = new_run(target_of(model, tb.load_data(model)), {}, method="mode", settings={})
    for path in tmp_path.iterdir():
        path.unlink()
    tb.save_run(run, tmp_path / "run.nc")
    with pytest.warns(TinbergenWarning, match="line 6: qz_criterium"):
        again = run_model(tb.load_run(tmp_path / "run.nc"))
    assert (again.parameters["stderr u"], again.start) == (2, {"rho": 0.65})


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("estimation(firstobs=3);", "no option 'firstobs'(.|\n)*Did you mean 'first_obs'"),
        ("stoch_simul(nobs=3);", "no option 'nobs'(.|\n)*option of bvar_density"),
        ("shocks(overwrit); end;", "Did you mean 'overwrite'"),
        ("stoch_simul; forecast(period=4);", "Did you mean 'periods'"),
        ("estimation(nobs=10, nobs=20);", "given twice"),
        ("stoch_simul(hp_filter=-1);", "cannot be -1"),
        (RHO + "estimation(prior_trunc=0.7);", "cannot be 0.7"),
    ],
)
def test_options_that_dynare_refuses(read, statements, message):
    with pytest.raises(TinbergenError, match=message):
        read(SIZED + statements)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("options_.risky_steadystate = 1;\n" + LOOK, "options_.risky_steadystate is not applied"),
        ("options_.Lik_init = 2;\n" + estimation(), "options_.Lik_init is not applied"),
        ("options_.hp_filter = pick();\n" + LOOK, "options_.hp_filter is not applied"),
        (LOOK + "options_.newer.setting = 1;\n" + estimation(), "options_.newer.setting"),
        (LOOK + "M_.maximum_lag = 3;\n" + estimation(), "M_.maximum_lag = 3' is not run"),
        ("stoch_simul(qz_criterium=1.1);", "unit roots count as stable"),
        ("occbin_setup;" + estimation(), "occbin_setup is not run"),
        ("method_of_moments(mom_method=GMM);", "method_of_moments is not run"),
        (RHO + "estimated_params; a, normal_pdf, 0, 1; end;", "Dynare 5 would estimate"),
        (estimation() + estimation(", nobs=9"), "only the first estimation"),
        (estimation() + "a = 0.1;" + estimation(), "only the first estimation"),
        (RHO + estimation(", mode_file=lost"), "no mode_file 'lost.mat'"),
        (f"{LOOK}datatomfile('d', {{}});\n{estimation()}", "would write the datafile anew"),
        (f"{LOOK}save d.csv y x\nsave other d\n{estimation()}", "would write the datafile anew"),
        ("data(file='d.csv'); estimation(nobs=9);", "nobs has no effect beside a data"),
        ("data(series=mine); estimation;", "'mine' from MATLAB"),
        ("calib_smoother(datafile=d, first_obs=9);" + estimation(", first_obs=2"), "as many rows"),
        ("estimated_params; a, 9, normal_pdf, 0, 1; end; estimation;", "default prior_trunc"),
        ("a = 2;" + RHO.replace("rho", "a") + FILES["CALIBRATED"] + "estimation;", "despite use_"),
        ("// % sample = 1990Q1:1995Q4", "read as a comment"),
        ("%// observe y = x", "read as a comment"),
    ],
)
def test_what_is_not_honoured_is_named_once(read, statements, message):
    with pytest.warns(TinbergenWarning, match=message) as caught:
        model = read(SIZED + statements)
    assert model.source.warnings == (str(caught[0].message),)


@pytest.mark.parametrize(
    "statements",
    [
        "options_.TeX = 1;\noptions_.mode_check.nolik = pick();\nM_.dname = 'out';\n" + LOOK,
        LOOK + "options_.risky_steadystate = 1;\nosr;",
        "if 0\noptions_.risky_steadystate = 1;\nend\n" + LOOK,
        "resid(1); stoch_simul(linear, one_sided_hp_filter=0);",
        estimation(", additional_optimizer_steps=[5], optim=('MaxIter', 9)") + estimation(),
        RHO + "estimated_params(overwrite); a, normal_pdf, 0, 1; end;",
        "// //% sample = 1990Q1:1995Q4\n// % a share = 0.3",
    ],
)
def test_what_cannot_matter_is_not_named(read, statements):
    assert read(SIZED + statements).source.warnings == ()


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        (RHO.replace("rho,", "rho, 0.01,") + estimation(", prior_trunc=0.01"), "prior_trunc gives"),
        (RHO + estimation(", mode_file=unnamed"), "7 values for 1 parameters"),
        (RHO + estimation(", mode_file=empty"), "no column xparam1"),
        (FILES["SIZE"] + estimation(", mode_file=named"), "no value for stderr e"),
        ("data(file='d.csv');" + estimation(), "both the data command and"),
        ("irf_calibration; x(0), e, +; end;", "cannot read this line"),
        ("moment_calibration; x, e, +; end;", "'e' is a shock"),
    ],
)
def test_what_stops_only_the_estimation(read, tmp_path, statements, cause):
    io.savemat(tmp_path / "empty.mat", {"hh": 1.0})
    ((found, _, _),) = read(SIZED + statements).obstacles
    assert cause in found


def test_a_saved_run_opens_though_its_file_has_a_misspelt_option(read):
    source = read(SIZED + LOOK).source
    misspelt = type(source)(source.text.replace("noprint", "no_print"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert model_from_source(misspelt, "old").parameters["rho"] == 0.8
    assert "no option 'no_print'" in str(caught[0].message)


def test_every_option_and_statement_is_in_one_list():
    lists = (
        option_names.HONOURED,
        option_names.HARMLESS,
        option_names.REFUSED,
        option_names.CONSEQUENCES,
    )
    assert sum(map(len, lists)) == len(set().union(*lists))
    in_force = set().union(*(option_names.OPTIONS[name] for name in keywords.SETTING_OPTIONS))
    assert in_force.difference(*lists) == {"differentiate_forward_vars"}
    assert option_names.OPTIONS.keys() <= keywords.COMMANDS | keywords.BLOCKS


def test_an_estimated_correlation_replaces_a_covariance_with_no_variance(read):
    block = "estimated_params; stderr e, 2; corr e, u, 0.5; end; estimation;"
    model = read(FILES["MODEL"] + "shocks; var u = 1; var e, u = 0.1; end;" + block)
    assert (model.parameters["corr e, u"], model.covariances) == (0.5, ())


def test_surprises_leave_the_variances_alone(read):
    model = read(SIZED + "shocks(surprise, overwrite); var e; periods 1; values -2; end;")
    assert model.parameters["stderr e"] == 1.5


def test_resid_runs_the_steady_state_block(small):
    after = "steady_state_model; b = 4*a; y = 0; end; resid; shocks; var e; stderr b; end;"
    assert small(after=after).parameters["stderr e"] == 2


def test_the_objective_is_not_shifted_by_predetermined_variables(read):
    text = """var k i; varexo e; predetermined_variables k;
    model(linear); k(+1) = 0.9*k + i + e; end; shocks; var e; stderr 1; end;
    planner_objective k^2 + i^2; ramsey_model(planner_discount=0.9, instruments=(i));"""
    assert tb.solve(read(text))["variance"].sel(variable="k") == pytest.approx(0.1964885, abs=1e-7)


OSR = """var y p r v; varexo ey ep ev; parameters react; react = 0.9;
model(linear); y = 0.8*y(-1) - 0.25*r(-1) + ey; p = 0.5*p(-1) + 0.3*y + ep; v = 0.5*v(-1) + ev;
{} end; shocks; var ey; stderr 0.5; var ep; stderr 0.3; end;
optim_weights; p 1; y 0.25; end; osr_params react;
//% grid react = 0.9
"""


@pytest.mark.parametrize("rule", ["[name='rule'] r = react*p;", "r = react*p;"])
def test_a_rule_needs_no_shock(cli, write_model, rule):
    """The loss is that of Dynare's osr at this rule."""
    found = cli("rules", write_model(OSR.format(rule)), "--json").json
    assert found["best_loss"] == pytest.approx(0.35756048815750313, rel=1e-10)


@pytest.mark.parametrize("term", ["ev", "v"])
def test_a_shock_in_the_rule_must_be_declared(cli, write_model, term):
    finished = cli("rules", write_model(OSR.format(f"[name='rule'] r = react*p + {term};")))
    assert "policy shock is not declared" in finished.err
