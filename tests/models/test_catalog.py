"""The catalog models against Dynare: solutions, priors and likelihoods."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tinbergen as tb
from support.observables import DEL_NEGRO_SCHORFHEIDE, GELAIN_MANGANELLI
from tinbergen.models.priors import log_prior
from tinbergen.models.targets import densities_at_start, target_of

REFERENCE = json.loads((Path(__file__).parent / "reference/catalog.json").read_text())
THREE_EQUATION = REFERENCE["three_equation"]
DEFLATOR = {"obs_pi": "obs_pi_deflator"}
SAMPLE = "1983Q3:2004Q1"


def load(case):
    return tb.load_model("nk_wages", defines={"AR2": "1"}) if "ar2" in case else tb.load_model(case)


def in_our_names(point):
    return {name.replace("sigma_", "stderr e_"): value for name, value in point.items()}


@pytest.mark.parametrize("case", ["nk_capital", "nk_wages", "nk_wages_ar2"])
def test_means_variances_and_responses(case):
    model, expected = load(case), REFERENCE[case]
    solution = tb.solve(model, horizon=12).sel(variable=list(model.observables))
    assert_allclose(solution["steady_state"], expected["mean"], rtol=0, atol=1e-8)
    assert_allclose(solution["variance"], expected["variance"], rtol=0, atol=1e-8)
    assert set(expected["irf"]) == set(model.shocks)
    for shock, paths in expected["irf"].items():
        for name, path in paths.items():
            assert_allclose(solution["irf"].loc[shock, name], path, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("convention", "options"),
    [("cpi", {}), ("cpi_presample4", {"presample": 4}), ("deflator", {"observe": DEFLATOR})],
)
def test_nk_capital_density(convention, options):
    model, expected = load("nk_capital"), REFERENCE["nk_capital"]
    data = tb.load_data(model, DEL_NEGRO_SCHORFHEIDE, sample=SAMPLE, **options)
    wanted = expected["log_likelihood"][convention], expected["log_prior"]
    assert densities_at_start(target_of(model, data)) == pytest.approx(wanted, abs=1e-8)


def test_nk_capital_defaults_to_the_papers_data():
    model = load("nk_capital")
    target = target_of(model, tb.load_data(model))
    expected = REFERENCE["nk_capital"]["log_likelihood"]["cpi_presample4"]
    assert target.log_likelihood({}) == pytest.approx(expected, abs=1e-3)
    quarters = jax.jit(target.pointwise)({})
    assert quarters.shape == (83,)
    assert quarters.sum() == pytest.approx(float(target.log_likelihood({})), abs=1e-9)


@pytest.mark.parametrize("case", ["nk_wages", "nk_wages_ar2"])
def test_nk_wages_density(case):
    model, expected = load(case), REFERENCE[case]
    data = tb.load_data(model, DEL_NEGRO_SCHORFHEIDE, sample=SAMPLE, observe=DEFLATOR)
    wanted = expected["log_likelihood"], expected["log_prior"]
    assert densities_at_start(target_of(model, data)) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("rule", ["baseline", "rule19", "rule20"])
def test_three_equation_density(rule):
    model = load("three_equation" + ("" if rule == "baseline" else f"_{rule}"))
    function = tb.log_likelihood(model, tb.load_data(model, GELAIN_MANGANELLI))
    for column, point in THREE_EQUATION["points"].items():
        point, expected = in_our_names(point), THREE_EQUATION["log_likelihood"][rule][column]
        assert function(point) == pytest.approx(expected, abs=1e-8)
        prior = THREE_EQUATION["log_prior"][column]
        assert log_prior(model.priors, point) == pytest.approx(prior, abs=1e-8)


def test_three_equation_gradient_and_invalid_points():
    model = load("three_equation")
    function = tb.log_likelihood(model, tb.load_data(model, GELAIN_MANGANELLI))
    differentiate = jax.jit(jax.value_and_grad(function))
    _, gradient = differentiate(model.parameters)
    for name, expected in in_our_names(THREE_EQUATION["gradient_at_ml"]).items():
        assert gradient[name] == pytest.approx(expected, abs=1e-8)
    for change in ({"phi_pi": 0.2}, {"rho_g": 1.2}, {"rho_u": 1.0}, {"sigma": 0.0}):
        value, gradient = differentiate(model.parameters | change)
        assert value == -np.inf
        assert not any(gradient.values())


def test_smets_wouters_on_the_bundled_series():
    model, expected = load("smets_wouters"), REFERENCE["smets_wouters"]
    wanted = expected["log_likelihood"], expected["log_prior"]
    assert densities_at_start(target_of(model, tb.load_data(model))) == pytest.approx(
        wanted, abs=1e-8
    )
