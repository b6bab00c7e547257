"""Sequential Monte Carlo, and posteriors with several peaks, against exact answers."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import tinbergen as tb
from support import keynesian, peaked
from support.toy import exact, priors, regression
from tinbergen.cli import as_json
from tinbergen.dashboard.estimation import estimates_section
from tinbergen.inference.density import Geometry
from tinbergen.inference.runs.store import run_warnings
from tinbergen.inference.samplers import moves, path, smc
from tinbergen.inference.samplers.mixture import Mixture, fit_mixture
from tinbergen.inference.settings import Request
from tinbergen.models import pandemic
from tinbergen.models.targets.dsge_var.weight import UniformShare
from tinbergen.numerics.kernels import batching
from tinbergen.views.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")

SMALL = {"method": "smc", "draws": 200}


def assert_exact(run, mean, log_evidence, *, most_error=0.15):
    summary, evidence = run["summary"], run["evidence"]
    assert (abs(summary["mean"] - mean) < 4 * summary["mcse_mean"]).all()
    assert abs(evidence["smc"] - log_evidence) < 4 * evidence["smc_se"] < 4 * most_error
    assert abs(evidence["log_evidence"] - log_evidence) < 0.08


@pytest.fixture(scope="module")
def small():
    return tb.estimate(regression(), **SMALL)


@pytest.fixture(scope="module")
def three_peaks():
    return tb.estimate(peaked.peaks(), draws=400)


def test_a_normal_posterior_makes_an_ordinary_run(tmp_path):
    target = regression()
    run, truth = tb.estimate(target, method="smc", out=tmp_path / "run.nc"), exact(target)
    assert_exact(run, truth.mean, truth.log_evidence, most_error=0.06)
    np.testing.assert_allclose(run["summary/sd"], np.diag(truth.covariance) ** 0.5, rtol=0.06)
    assert not run_warnings(run)
    assert run["peaks/share"].values.tolist() == [1]
    assert run["posterior/forecast"].shape == (4, 1000, 1)
    assert tb.load_run(tmp_path / "run.nc").equals(run)
    compared = tb.compare_evidence([run, tb.estimate(target, method="metropolis", draws=200)])
    assert (compared["se"] < 0.05).all()


@pytest.mark.slow
def test_a_prior_under_which_few_draws_are_valid():
    target = regression(wall=-6.0)  # 1.7% of the prior, and the posterior leans on the wall
    run, truth = tb.estimate(target, method="smc", draws=500), exact(target)
    spread = np.sqrt(truth.covariance.sum())
    cut = stats.truncnorm(-np.inf, (-6 - truth.mean.sum()) / spread).mean()
    mean = truth.mean + truth.covariance.sum(axis=1) / spread * cut
    assert (abs(run["summary/mean"] - mean) < 4 * run["summary/mcse_mean"]).all()
    assert abs(run["evidence/smc"] - truth.log_evidence) < 4 * run["evidence/smc_se"] < 1
    assert run["peaks"].sizes["peak"] == 1


def test_a_prior_with_no_valid_draws_is_refused(monkeypatch):
    monkeypatch.setattr(smc, "_MOST_PRIOR_ROUNDS", 3)
    with pytest.raises(tb.TinbergenError, match="only 0 of 2,400 draws from the prior"):
        tb.estimate(regression(wall=-20.0, start=(-11, -11)), **SMALL)


def test_the_evidence_is_not_rescaled_for_a_priors_bounds():
    target = regression(priors=priors(a="normal(0, 2, lower=0.5)", b="normal(0, 2)"))
    truth, run = exact(target), tb.estimate(target, method="smc", draws=500)
    kept = stats.norm(truth.mean[0], truth.covariance[0, 0] ** 0.5).logsf(0.5)
    assert abs(run["evidence/smc"] - truth.log_evidence - kept) < 4 * run["evidence/smc_se"] < 0.4


@pytest.mark.parametrize(
    "prior",
    [
        *priors(a="gamma(1, 0.5, upper=1)", b="inv_gamma(s=1, nu=4, lower=1)").values(),
        pandemic.PRIORS["pandemic_s0"],
        UniformShare.above(0.3),
    ],
    ids=str,
)
def test_a_priors_mass_is_its_density_over_that_of_its_draws(prior):
    below, median, above = prior.quantile(np.array([0.4999, 0.5, 0.5001]))
    assert prior.mass == pytest.approx(np.exp(prior.log_density(median)) * (above - below) / 2e-4)


def test_the_default_weighs_peaks_of_unequal_widths_and_says_so(three_peaks):
    truth, found = peaked.exact_peaks(peaked.peaks()), three_peaks["peaks"]
    assert three_peaks.attrs["method"] == "smc"
    assert_exact(three_peaks, truth.mean, truth.log_evidence, most_error=0.25)
    np.testing.assert_allclose(found["share"], np.sort(truth.shares)[::-1], atol=0.04)
    (warning,) = run_warnings(three_peaks)
    assert "3 separate peaks" in warning


def test_the_report_and_the_json_show_the_peaks(three_peaks):
    blocks = estimates_section([three_peaks], None)
    table = next(b for b in blocks if isinstance(b, Table) and "The peaks" in b.title)
    assert f"{float(three_peaks['peaks/share'][2]):.1%}" in table.render("html")
    listed = as_json.estimates(three_peaks)["peaks"]
    assert listed[0]["mean"]["f"] == pytest.approx(peaked.CENTRES[0, 5], abs=0.1)
    assert sum(peak["share"] for peak in listed) == pytest.approx(1)


def test_chains_start_on_different_peaks_so_that_r_hat_shows_them():
    run = tb.estimate(peaked.peaks(), method="metropolis", draws=100, warmup=0)
    assert run["summary/r_hat"].max() > 1.5
    assert any("3 separate peaks" in warning for warning in run_warnings(run))


def test_a_peak_with_next_to_no_mass_is_left_to_the_chains():
    run = tb.estimate(peaked.peaks((1, 1e-5, 1e-5)), draws=100, warmup=40)
    assert run.attrs["method"] == "nuts"
    assert "peaks" not in run.attrs["warnings"]


@pytest.mark.parametrize("move", ["glide", "jump"])
def test_each_move_leaves_the_posterior_as_it_is_whatever_its_guide(move):
    target, rng = regression(), np.random.default_rng(0)
    truth = exact(target)
    normal = Geometry(truth.mean, np.linalg.cholesky(truth.covariance))
    beside = [
        Geometry(normal.position(np.array([x, 0])), normal.scale * s)
        for x, s in [(1, 0.3), (-1, 1.5)]
    ]
    guides = Mixture.of(beside, [1, 1]), Mixture.of(beside[::-1], [1, 3])
    stage = moves.Stage(path.Path(target), 1.0, guides, rng, None)
    particles = stage.path.evaluate(normal.position(rng.normal(size=(4000, 2))))
    for _ in range(5):
        moved = (
            moves.jump(stage, particles)
            if move == "jump"
            else moves.glide(stage, particles, 0.7)[0]
        )
        particles = moved.particles
    assert moved.acceptance.mean() > 0.3
    for z in normal.whiten(particles.position).T:
        assert stats.kstest(z, "norm").pvalue > 0.001


def test_a_mixture_finds_its_components_and_no_more():
    rng, shares = np.random.default_rng(0), [0.8, 0.15, 0.05]
    normals = [Geometry(c, np.diag(w)) for c, w in zip(peaked.CENTRES, peaked.WIDTHS, strict=True)]
    fitted = fit_mixture(Mixture.of(normals, shares).sample(rng, 2000))
    np.testing.assert_allclose(np.sort(fitted.shares)[::-1], shares, atol=0.03)
    assert len(fit_mixture(rng.normal(size=(2000, 6))).shares) == 1


def test_an_interrupted_run_resumes_to_the_same_draws(small, monkeypatch, tmp_path):
    out, advance, stages = tmp_path / "run.nc", smc.Tempering.advance, []

    def interrupted_once(*arguments, **options):
        stages.append(arguments[1].stages)
        if len(stages) == 3:
            raise KeyboardInterrupt
        return advance(*arguments, **options)

    monkeypatch.setattr(smc.Tempering, "advance", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        tb.estimate(regression(), **SMALL, out=out)
    assert tb.estimate(regression(), **SMALL, out=out).equals(small)
    assert stages[:4] == [0, 1, 2, 2]
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.slow
def test_the_draws_depend_on_neither_devices_nor_workers(small, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}
    with distributed.Client(processes=False, set_as_default=False, **options) as client:
        assert tb.estimate(regression(), **SMALL, scheduler=client)["posterior"].equals(
            small["posterior"]
        )
    for module in path, batching:
        monkeypatch.setattr(module, "current_devices", lambda: tuple(jax.devices("cpu")[:1]))
    assert tb.estimate(regression(), **SMALL)["posterior"].equals(small["posterior"])


@pytest.mark.slow
@pytest.mark.parametrize(("chains", "draws"), [(1, 77), (3, 250), (9, 8)])
def test_any_shape_of_run_can_be_asked_for(chains, draws):
    run = tb.estimate(regression(), method="smc", chains=chains, draws=draws)
    assert run["posterior/a"].shape == (chains, draws)
    assert json.loads(run.attrs["settings"])["chains"] == chains


def test_a_trajectory_exports_for_cuda():
    course = path.Course(0.5, 3, np.eye(2)[None])
    launch = path.Launch(*np.zeros((3, 4, 2)), np.ones(4), np.zeros(4, int))
    batch = jax.jit(jax.vmap(path.trajectory, (None, 0)))
    shared = path.Path(regression(), regression(seed=1)), course
    assert jax.export.export(batch, platforms=["cuda"])(shared, launch).platforms == ("cuda",)


@pytest.mark.slow
def test_the_error_from_the_groups_is_calibrated():
    target, errors = regression(), []
    truth = exact(target)
    prior, peak = Geometry(np.zeros(2), 2 * np.eye(2)), Geometry(truth.mean, np.eye(2) / 3)
    for seed in range(40):
        settings = Request(**SMALL, seed=seed).settings()
        cloud = smc.Tempering(path.Path(target), prior, [peak], settings).climb()
        estimate, error = cloud.evidence()
        errors.append((estimate - truth.log_evidence) / error)
    assert abs(np.mean(errors)) < 0.6
    assert 0.8 < np.std(errors) < 1.6  # Student's t with 7 degrees of freedom has 1.18


@pytest.mark.slow
def test_two_moving_averages_have_four_peaks(write_model):
    series = [
        peaked.moving_average_series(theta, 150, seed) for seed, theta in enumerate([0.3, 0.5])
    ]
    model = tb.load_model(write_model(peaked.moving_averages(2)))
    run = tb.estimate(model, tb.load_data(model, pd.DataFrame({"y0": series[0], "y1": series[1]})))
    first, second = map(peaked.exact_moving_average, series)
    assert_exact(run, [*first.mean, *second.mean], first.log_evidence + second.log_evidence)
    shares = np.outer(*([each.above_one, 1 - each.above_one] for each in (first, second)))
    np.testing.assert_allclose(run["peaks/share"], np.sort(shares.ravel())[::-1], atol=0.03)


NEEDLE = """
var y x; varexo e u; parameters a; a = 0.1;
model(linear); y = a*(a - 2)*exp(2*a) + e; x = 0.15*a + u; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y x;
estimated_params; a, normal_pdf, 0, 1.5; end;
"""


@pytest.mark.slow
def test_a_narrow_peak_is_found_though_the_prior_draws_near_it_are_poor(write_model):
    """The peak at 2 is fifty times narrower than that at 0, and holds more."""
    noise = np.random.default_rng(0).normal(size=(100, 2))
    table = pd.DataFrame(noise - noise.mean(axis=0) + [0, 0.33], columns=["y", "x"])
    a, gap = np.linspace(-1, 2.2, 32_001, retstep=True)
    kernel = stats.norm(0, 1.5).logpdf(a)
    for name, mean in ("y", a * (a - 2) * np.exp(2 * a)), ("x", 0.15 * a):
        kernel += stats.norm.logpdf(table[name].to_numpy()[:, None], mean).sum(axis=0)

    model = tb.load_model(write_model(NEEDLE))
    for seed in range(5):
        run = tb.estimate(model, tb.load_data(model, table), draws=400, seed=seed)
        assert run["peaks/share"][0] == pytest.approx(softmax(kernel)[a > 1].sum(), abs=0.06)
        exactly = logsumexp(kernel) + np.log(gap)
        assert run["evidence/log_evidence"] == pytest.approx(exactly, abs=0.05)


@pytest.mark.slow
def test_a_dsge_var_agrees_with_nuts():
    run, chains = (
        tb.estimate(keynesian.dsge_var(), keynesian.data(), method=method, draws=300)
        for method in ("smc", "nuts")
    )
    ours, theirs = (
        each["summary"].to_dataset().drop_sel(parameter="lambda") for each in (run, chains)
    )
    assert (
        abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    ).all()
    assert abs(run["evidence/smc"] - chains["evidence/bridge"]) < 4 * run["evidence/smc_se"] < 0.6
    assert run["posterior/var_covariance"].shape == chains["posterior/var_covariance"].shape
