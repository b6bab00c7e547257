"""Our kernels in NumPyro's MCMC, and NumPyro's kernels in ``estimate``."""

import json
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import ESS, MCMC, NUTS, init_to_value
from numpyro.infer.mcmc import MCMCKernel

import tinbergen as tb
from support import keynesian
from support.toy import exact, priors, regression
from tinbergen.inference.samplers.diagnostics import summarise

pytestmark = pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
slow = partial(pytest.param, marks=pytest.mark.slow)


def assert_is_the_posterior(samples, target):
    truth = exact(target)
    draws = np.column_stack([np.ravel(samples[name]) for name in "ab"])
    whitened = np.linalg.solve(np.linalg.cholesky(truth.covariance), (draws - truth.mean).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(whitened), np.eye(2), atol=0.15)


def assert_same_means(one, other):
    error = np.hypot(one["mcse_mean"], other["mcse_mean"])
    assert (abs(one["mean"] - other["mean"]) < 4 * error).all()


@pytest.mark.parametrize(
    ("kernel", "chain_method"),
    [
        (tb.NutsKernel, "parallel"),
        (tb.MetropolisKernel, "vectorized"),
        slow(tb.NutsKernel, "vectorized"),
        slow(tb.MetropolisKernel, "sequential"),
    ],
)
def test_our_kernels_run_in_numpyro(kernel, chain_method):
    import arviz

    options = {"num_warmup": 100, "num_samples": 2000, "num_chains": 2, "progress_bar": False}
    mcmc = MCMC(kernel(regression()), chain_method=chain_method, **options)
    mcmc.run(jax.random.key(0), extra_fields=["accept_prob", "potential_energy"])
    assert_is_the_posterior(mcmc.get_samples(), regression())
    converted = arviz.from_numpyro(mcmc, log_likelihood=False)
    assert converted.sample_stats["acceptance_rate"].shape == (2, 2000)
    assert len(np.unique(converted.posterior["a"][:, -1])) == 2


def test_a_kernel_starts_at_numpyros_unconstrained_values():
    target = regression(priors=priors(a="beta(0.3, 0.2)", b="normal(0, 2, upper=3)"))
    kernel = tb.MetropolisKernel(target)
    state = kernel.init(jax.random.key(0), 10, {"a": 0.0, "b": np.log(2.0)}, (), {})
    assert kernel.postprocess_fn((), {})(state.z) == pytest.approx({"a": 0.5, "b": 1.0})


class Walk(NamedTuple):
    u: jax.Array
    rng_key: jax.Array


class RandomWalk(MCMCKernel):
    """A kernel as a user would write it."""

    sample_field = "u"

    def __init__(self, potential_fn):
        self.potential_fn = potential_fn

    def init(self, rng_key, num_warmup, init_params, model_args, model_kwargs):
        return Walk(init_params, rng_key)

    def sample(self, state, model_args, model_kwargs):
        key, step_key, accept_key = jax.random.split(state.rng_key, 3)
        proposal = state.u + 1.7 * jax.random.normal(step_key, state.u.shape)
        ratio = jnp.exp(self.potential_fn(state.u) - self.potential_fn(proposal))
        return Walk(jnp.where(jax.random.uniform(accept_key) < ratio, proposal, state.u), key)


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        (RandomWalk, {"draws": 6000, "chains": 9}),
        slow(partial(NUTS, target_accept_prob=0.9), {"chains": 1, "draws": 4000}),
        slow(ESS, {"chains": 8}),
    ],
)
def test_a_users_kernel_makes_an_ordinary_run(kernel, options, tmp_path):
    target = regression()
    run = tb.estimate(target, kernel=kernel, out=tmp_path / "run.nc", **options)
    assert_is_the_posterior(run["posterior"], target)
    evidence = run["evidence"]
    assert abs(evidence["bridge"] - exact(target).log_evidence) < 4 * evidence["bridge_se"] < 0.06
    saved = tb.load_run(tmp_path / "run.nc")
    assert saved.attrs["method"] == "numpyro"
    assert json.loads(saved.attrs["settings"])["kernel"] in ("RandomWalk", "NUTS", "ESS")


@pytest.mark.slow
def test_one_of_our_kernels_can_be_given_to_estimate():
    run = tb.estimate(regression(), kernel=tb.NutsKernel(regression()), warmup=100)
    assert_is_the_posterior(run["posterior"], regression())


def test_a_kernel_of_another_posterior_is_refused():
    other = regression(priors=priors(a="normal(0, 2)", b="normal(0, 1)"))
    more = regression(priors=priors(a="normal(0, 2)", b="normal(0, 2)", c="normal(0, 1)"))
    for options, message in [
        ({"kernel": NUTS(tb.numpyro_model(regression(seed=1)))}, "not that of this model and data"),
        ({"kernel": NUTS(tb.numpyro_model(other))}, "not that of this model and data"),
        ({"kernel": NUTS(tb.numpyro_model(more))}, "only one of the kernel and the model"),
        ({"kernel": NUTS(potential_fn=jnp.sum)}, "has no NumPyro model"),
        ({"kernel": "nuts"}, "is no NumPyro kernel"),
        ({"kernel": NUTS, "method": "mode"}, "takes no method"),
        ({"method": "numpyro"}, "needs a `kernel`"),
    ]:
        with pytest.raises(tb.TinbergenError, match=message):
            tb.estimate(regression(), **options)


def test_stock_nuts_on_the_numpyro_model_gives_our_posterior():
    model, data = keynesian.model(), keynesian.data()
    ours = tb.estimate(model, data)
    kernel = NUTS(tb.numpyro_model(model, data), init_strategy=init_to_value(values=model.start))
    mcmc = MCMC(kernel, num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = np.stack([mcmc.get_samples(group_by_chain=True)[name] for name in model.priors], -1)
    theirs = summarise(draws, list(model.priors))
    assert_same_means(theirs, ours["summary"])
    np.testing.assert_allclose(theirs["sd"], ours["summary/sd"], rtol=0.1)


@pytest.mark.slow
def test_the_run_of_a_kernel_on_the_numpyro_model_serves_the_policy_functions():
    model, data = tb.load_model(keynesian.MODEL), keynesian.data()
    kernel = NUTS(tb.numpyro_model(model, data), init_strategy=init_to_value(values=model.start))
    run, ours = tb.estimate(model, data, kernel=kernel, warmup=300), tb.estimate(model, data)
    assert_same_means(run["summary"], ours["summary"])
    np.testing.assert_allclose(run["summary/sd"], ours["summary/sd"], rtol=0.08)
    np.testing.assert_allclose(run["evidence/bridge"], ours["evidence/bridge"], atol=0.05)
    losses = [tb.rule_losses(each, draws=500)["expected_loss"].min() for each in (run, ours)]
    np.testing.assert_allclose(*losses, rtol=0.05)
    assert tb.update(run, priors={"phi": "normal(1.6, 0.2)"})["summary/r_hat"].max() < 1.05
