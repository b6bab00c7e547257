"""The likelihood through the lower bound and the pandemic, and with quarters left out."""

import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import tinbergen as tb
from support.bound import FOLDER
from support.treated import BOUND, SCALES, dense, observed, us_data
from tinbergen.cli.main import main
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.runs.store import run_data, run_target, run_warnings
from tinbergen.inference.settings import Request
from tinbergen.models.pandemic import PRIORS
from tinbergen.models.targets import target_of
from tinbergen.models.treatment import Options, treated, untreated_years

MODEL = observed()
DATA = us_data(MODEL)
DURATIONS = pd.read_csv(FOLDER / "us.csv")["duration"].to_numpy()
KAPPA = {"kappa": "gamma(0.03, 0.02)"}


def value(model, data, **options):
    return float(tb.log_likelihood(model, data, **options)({}))


# Stored values: a dense Gaussian density gives each, and Dynare 5.3 the first three, to 2e-12.
def test_the_likelihoods_without_the_bound_are_dynares():
    assert value(MODEL, DATA) == pytest.approx(-671.7950392185, abs=1e-8)
    with pytest.warns(tb.TinbergenWarning, match="missing values"):
        data = us_data(MODEL, observe={"i": "i_free"})
    assert value(MODEL, data) == pytest.approx(-686.0595073457, abs=1e-8)
    assert value(MODEL, data, pandemic=True) == pytest.approx(-245.0431769953, abs=1e-8)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--durations", "duration"], -371.5809349689),
        ([], -371.5809349689),
        (["--pandemic"], -218.2019240042),
        (["--durations", f"{FOLDER / 'us.csv'}:duration", "--pandemic"], -218.2019240042),
    ],
)
def test_the_likelihood_at_the_bound(capsys, flags, expected):
    files = [str(FOLDER / "observed.mod"), "--data", str(FOLDER / "us.csv")]
    main(["loglik", *files, "--lower-bound", str(BOUND), *flags, "--json"])
    assert json.loads(capsys.readouterr().out)["log_likelihood"] == pytest.approx(
        expected, abs=1e-8
    )


def test_a_bound_that_moves_with_the_parameters_in_a_larger_model():
    model = tb.load_model("nk_capital")
    with pytest.warns(tb.TinbergenWarning, match="missing values"):
        data = tb.load_data(model, sample="2006Q1:2026Q2")
    options = Options("(0.125 - r_a - gamma_a - pi_a)/4", None, True, "2008Q4")
    target = target_of(*treated(model, data, options))
    assert (target.data.durations == DURATIONS[-len(data.values) :]).all()

    def exact(values):
        at = target.model.at(values).parameters
        twin = dense(
            model.at({name: at[name] for name in model.parameter_names}),
            data,
            rate="obs_R",
            durations=target.data.durations,
            bound=(0.125 - at["r_a"] - at["gamma_a"] - at["pi_a"]) / 4,
            scales=[at[name] for name in PRIORS],
            excluded=["2008Q4"],
        )
        return twin.log_density() - twin.log_density(data.presample)

    start = target.start
    density, gradient = jax.value_and_grad(target.log_likelihood)(start)
    assert density == pytest.approx(exact(start), abs=1e-7)
    assert float(target.pointwise(start).sum()) == pytest.approx(float(density), abs=1e-8)
    for name in ("psi1", "pi_a", "zeta_p", "sigma_R", *PRIORS):
        up, down = (exact(start | {name: start[name] + step}) for step in (1e-4, -1e-4))
        assert gradient[name] == pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-4), name


@pytest.mark.parametrize(
    ("start", "option"),
    [
        ("stationary", ""),
        ("diffuse", "estimation(diffuse_filter);"),
        ("wide", "estimation(lik_init=2);"),
    ],
)
@pytest.mark.slow
def test_states_with_a_unit_root_correlated_shocks_and_measurement_error(tmp_path, start, option):
    text = (FOLDER / "observed.mod").read_text()
    text = text.replace("var p x i d u m;", "var p x i d u m price;")
    text = text.replace("m = rho_m*", "price = price(-1) + p;\nm = rho_m*")
    text = text.replace("shocks;", "shocks; var x; stderr 0.2; corr e_d, e_m = 0.3;")
    name = "p" if start == "stationary" else "price"
    text = text.replace("varobs p x i;", f"varobs {name} x i;\n{option}")
    (tmp_path / "model.mod").write_text(text)
    model = tb.load_model(tmp_path / "model.mod")
    table = DATA.table.assign(price=DATA.table["p"].cumsum(), n=DURATIONS)["2008Q3":]
    model, data = treated(
        model, tb.load_data(model, table, durations="n"), Options(BOUND, None, SCALES)
    )

    twin = dense(
        model, data, rate="i", durations=table["n"], bound=BOUND, scales=SCALES, start=start
    )
    assert value(model, data) == pytest.approx(twin.log_density(), abs=1e-7)
    states = tb.estimate_states(model, data)
    for name in ("x", "i", "d"):
        rows = twin.variables[:, model.variables.index(name)]
        smoothed, filtered = (states[kind].sel(name=name) for kind in ("smoothed", "filtered"))
        np.testing.assert_allclose(smoothed, twin.given(rows)[0], atol=1e-7)
        np.testing.assert_allclose(filtered[9], twin.given(rows[9], 10)[0], atol=1e-7)
    shocks = states["smoothed"].sel(name=list(model.shocks))[1:]
    np.testing.assert_allclose(shocks, twin.given(twin.innovations)[0][1:], atol=1e-7)

    history = tb.shock_decomposition(model, data, variables=["x", "i"])
    np.testing.assert_allclose(
        history["smoothed"], states["smoothed"].sel(name=["x", "i"]), atol=1e-7
    )
    np.testing.assert_allclose(history["smoothed"].sel(variable="i")[table["n"].values > 0], BOUND)
    from_bound = history["contribution"].sel(source="lower bound", variable="i")
    assert (from_bound[:2] == 0).all()
    assert from_bound[2] != 0


def test_excluded_quarters_are_missing_ones():
    table = DATA.table
    table.loc["2020Q2":"2020Q4"] = table.loc["2009Q1":"2009Q4"] = np.nan
    with pytest.warns(tb.TinbergenWarning, match="missing values"):
        expected = value(MODEL, tb.load_data(MODEL, table))
    assert value(MODEL, DATA, exclude="2009, 2020Q2:2020Q4") == pytest.approx(expected, abs=1e-9)


def test_a_duration_of_the_critical_length_has_no_likelihood():
    just_below, critical = (np.where(DURATIONS == 6, n, DURATIONS) for n in (10, 11))
    assert np.isfinite(value(MODEL, DATA, lower_bound=BOUND, durations=just_below))
    target = target_of(*treated(MODEL, DATA, Options(BOUND, critical)))
    assert target.log_likelihood({}) == -np.inf
    with pytest.raises(tb.TinbergenError, match="critical length"):
        target.check({})


@pytest.mark.parametrize(
    ("sample", "options", "words"),
    [
        (":2012Q4", Options(BOUND), "still at the lower bound when the sample ends"),
        (None, Options(0), "lower bound.*steady state"),
        (None, Options(np.nan), "lower bound is nan"),
        (None, Options("x"), "uses a variable"),
        (None, Options(durations=DURATIONS), "durations and no lower bound"),
        (None, Options(BOUND, DURATIONS / 2), "is not a duration"),
        (None, Options(BOUND, -DURATIONS), "is not a duration"),
        (None, Options(BOUND, DURATIONS[1:]), "166 rows"),
        (None, Options(BOUND, "duration"), "load_data"),
        (None, Options(pandemic=(2, 10)), "three scales"),
        (None, Options(exclude="1950Q1"), "outside the sample"),
        (None, Options(exclude="spring"), "not a span"),
        (None, Options(exclude="1985:"), "no quarter is left"),
    ],
)
def test_what_cannot_be_meant_is_refused(sample, options, words):
    with pytest.raises(tb.TinbergenError, match=words):
        target_of(*treated(MODEL, us_data(MODEL, sample=sample), options))


def test_a_bound_in_other_units_is_warned_of():
    with pytest.warns(tb.TinbergenWarning, match="points a year above"):
        treated(MODEL, DATA, Options(4 * BOUND, DURATIONS))
    with pytest.warns(tb.TinbergenWarning, match="no quarter of the sample is at the lower bound"):
        treated(MODEL, DATA, Options(4 * BOUND))


def test_a_declared_bound_is_treated_unless_it_is_turned_off():
    model = observed(declare=f"lower_bound = {BOUND}")
    assert (treated(model, DATA)[1].durations == DURATIONS).all()
    assert target_of(*treated(model, DATA, Options(False))).is_plain


def test_a_dsge_var_refuses():
    relaxed = tb.DsgeVar(MODEL, lambda_=1)
    with pytest.raises(tb.TinbergenError, match=r"DSGE-VAR.*cannot treat"):
        tb.log_likelihood(relaxed, us_data(relaxed), pandemic=True)
    bounded = tb.DsgeVar(observed(declare=f"lower_bound = {BOUND}"), lambda_=1)
    with pytest.raises(tb.TinbergenError, match=r"DSGE-VAR.*cannot treat"):
        tb.log_likelihood(bounded, us_data(bounded, durations="duration"))


@pytest.mark.parametrize(
    ("sample", "options", "warned_of"),
    [
        (None, Options(), ["lower bound", "pandemic"]),
        (":2019Q4", Options(), ["lower bound"]),
        (":2007Q4", Options(), []),
        (None, Options(BOUND), ["pandemic"]),
        (None, Options(pandemic=True), ["lower bound"]),
        (None, Options(BOUND, exclude="2020"), []),
        (None, Options(exclude="2008Q4:2016Q2, 2020:2022"), []),
    ],
)
def test_untreated_years_are_warned_of(sample, options, warned_of):
    message = untreated_years(*treated(MODEL, us_data(MODEL, sample=sample), options)) or ""
    assert [words for words in ("lower bound", "pandemic") if words in message] == warned_of


def test_the_prior_of_a_scale_is_proper_and_its_quantiles_agree():
    prior = PRIORS["pandemic_s1"]
    mass = integrate.quad(lambda s: np.exp(prior.log_density(s)), 1, prior.quantile(0.9))[0]
    assert mass == pytest.approx(0.9)


def test_each_treatment_is_another_estimation():
    model, longer = observed(priors=KAPPA), np.where(DURATIONS == 6, 7, DURATIONS)
    treatments = [Options(), Options(BOUND, DURATIONS), Options(BOUND, longer)]
    treatments += [Options(pandemic=True), Options(pandemic=SCALES), Options(exclude="2020")]
    identities = [Estimation(*treated(model, DATA, o), Request())._identity for o in treatments]
    assert len({json.dumps(identity) for identity in identities}) == len(treatments)


def test_a_saved_run_keeps_its_treatment(tmp_path):
    model, longer = observed(priors=KAPPA), np.where(DURATIONS == 6, 7, DURATIONS)
    options = {"lower_bound": BOUND, "durations": longer, "pandemic": True, "exclude": "2008Q4"}
    with warnings.catch_warnings(action="ignore"):
        tb.estimate(model, DATA, method="mode", starts=1, out=tmp_path / "run.nc", **options)
    run = tb.load_run(tmp_path / "run.nc")
    estimate = {name: float(x) for name, x in run["optimum/estimate"].to_series().items()}
    assert list(estimate) == ["kappa", *PRIORS]
    assert not any("the sample holds" in warning for warning in run_warnings(run))
    assert run_data(run).table.equals(DATA.table)

    expected = float(tb.log_likelihood(model, DATA, **options)(estimate))
    pointwise = run["log_likelihood/observables"]
    assert float(pointwise.sum()) == pytest.approx(expected)
    assert pointwise.sel(date="2008Q4") == 0
    assert run_target(run, model).log_likelihood(estimate) == pytest.approx(expected)
    # Data that are read afresh take the run's durations.
    assert tb.log_likelihood(run, us_data(model))({}) == pytest.approx(expected)

    other = run.copy()
    other.attrs["target"] = json.dumps({"kind": "state-space"})
    with pytest.raises(tb.TinbergenError, match="leave out different observations"):
        tb.compare_evidence([run, other])
