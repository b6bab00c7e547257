"""Priors, starting values, data options and Dynare's policy statements."""

import math

import pytest

from tinbergen import TinbergenError, TinbergenWarning
from tinbergen.models.priors import parse_prior

BLOCK = "varobs y; estimated_params; a, 0.3, 0.1, 0.9, beta_pdf, 0.6, 0.1; b, gamma_pdf, 2, 1; end;"


def test_starting_values(small):
    assert small(after=BLOCK).start == pytest.approx({"a": 0.3, "b": 2})
    assert small(after=BLOCK, set={"a": 0.7}).start["a"] == 0.7
    calibrated = BLOCK + "estimated_params_init(use_calibration); b, 4; end;"
    assert small(after=calibrated).start == {"a": 0.3, "b": 4}
    assert small(after=BLOCK + "estimated_params_init(use_calibration); end;").start["b"] == 1


def test_lines_without_a_prior_serve_maximum_likelihood(small):
    model = small(after="estimated_params; a, 0.2, 0, 1; b; stderr e, 2; corr e, u, 0; end;")
    assert model.start == {"a": 0.2, "b": 1, "stderr e": 2, "corr e, u": 0}
    supports = [prior.support for prior in model.priors.values()]
    assert supports == [(0, 1), (-math.inf, math.inf), (0, math.inf), (-1, 1)]
    assert not any(prior.is_proper for prior in model.priors.values())


def test_priors_are_replaced_added_and_removed(small):
    wide = parse_prior("uniform(0, 1)")
    model = small(after=BLOCK, priors={"a": wide, "b": "fixed", "stderr  e": "gamma(3, 1)"})
    assert list(model.priors) == ["a", "stderr e"]
    assert model.priors["a"] == wide
    assert model.start == pytest.approx({"a": 0.3, "stderr e": 3})


def test_a_shock_with_no_size_takes_its_start_unless_it_is_simulated(small):
    block = "estimated_params; stderr e, 2; end;"
    assert small(after=block).parameters["stderr e"] == 2
    assert small(after="stoch_simul;" + block).parameters["stderr e"] == 0


def test_a_shock_size_that_goes_stale_is_named(small):
    with pytest.warns(TinbergenWarning, match=r"stderr e \(from b\)"):
        small(after="shocks; var e = b^2; end;" + BLOCK)


def test_data_options(small, tmp_path):
    options = (
        "datafile='a b.xlsx', xls_sheet=Q, xls_range=B1:D9, first_obs=1990q1, nobs=8, prefilter=1"
    )
    spec = small(after=f"{BLOCK} estimation({options}, presample=2) y;").data_spec
    assert (spec.datafile, spec.sheet, spec.cell_range) == (
        str(tmp_path / "a b.xlsx"),
        "Q",
        "B1:D9",
    )
    assert (spec.first_obs, spec.nobs, spec.dynare_presample, spec.prefilter) == (
        "1990Q1",
        8,
        2,
        True,
    )


@pytest.mark.parametrize(
    "statements",
    [
        "estimation(lik_init=4);",
        "estimation(partial_information);",
        "estimation(nobs=0);",
        "estimation(nobs=[40:50]);",
        "estimation(order=2);",
        "estimation(endogenous_prior);",
        "estimation(conditional_likelihood);",
        "options_.presample = size(x, 1);",
        "a.prior(shape=beta, mean=0.5, stdev=0.1);",
    ],
)
def test_what_changes_only_the_likelihood_stops_only_that(small, statements):
    ((_, _, place),) = small(after=f"{BLOCK}\n{statements}").obstacles
    assert place.line == 5


def test_dsge_var_options_become_parameters(small):
    with pytest.warns(TinbergenWarning, match="DSGE-VAR"):
        model = small(after=f"{BLOCK} estimation(dsge_var=0.8, dsge_varlag=2);")
    assert (model.parameters["dsge_prior_weight"], model.parameters["dsge_varlag"]) == (0.8, 2)
    weight = "estimated_params; dsge_prior_weight, uniform_pdf, , , 0, 2; end;"
    assert small(after=weight).start == {"dsge_prior_weight": 1}


OPEN = """var pi x; varexo u; parameters b w; b = 0.99; w = 0.25;
model(linear); pi = b*pi(+1) + 0.1*x + u; end;
planner_objective pi^2 + w*x^2;
"""


def test_a_linear_quadratic_planner_declares_the_policy_problem(read):
    policy = read(OPEN + "discretionary_policy(instruments=(x), planner_discount=b);").policy
    assert (policy.loss, policy.discount, policy.instruments) == ("pi^2 + w*x^2", "b", ("x",))
    assert policy.regime == "discretion"
    assert read(OPEN + "ramsey_model(instruments=(x));\n//% loss = pi^2").policy.loss == "pi^2"


def test_a_ramsey_planner_closes_the_model_unless_a_regime_is_declared(read):
    closed = read(OPEN + "ramsey_model;").equations
    assert closed.variables == ("pi", "x", *closed.multipliers) == ("pi", "x", "multiplier[1]")
    opened = read(OPEN + "ramsey_model;", declare="regime = commitment").equations
    assert (len(opened.names), opened.multipliers) == (1, ())
    with pytest.raises(TinbergenError, match="1 equations for 2 variables"):
        read(OPEN)


@pytest.mark.parametrize("command", ["ramsey_model", "ramsey_policy", "discretionary_policy"])
def test_a_planner_command_is_handed_over(read, command):
    assert read(f"{OPEN}{command}(instruments=(x));").has_planner
    assert not read(f"{OPEN}disp('{command}');\n//% instrument = x").has_planner


def test_optimal_simple_rule_statements(small):
    after = "optim_weights; y 2*b; end; osr_params a; osr_params_bounds; a, 0, Inf; end; osr;"
    with pytest.warns(TinbergenWarning, match="osr is not run"):
        policy = small(after=after).policy
    assert (policy.loss, policy.rule_parameters) == ("(2*b)*y*y", ("a",))
    assert policy.bounds == {"a": (0, math.inf)}
