"""R-hat and the effective sample sizes against ArviZ."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from tinbergen.inference.samplers.diagnostics import sampling_problems, summarise
from tinbergen.inference.samplers.mixing import effective_size, r_hat

with warnings.catch_warnings(action="ignore"):
    import arviz


def chains(count, length):
    """Antithetic, independent and slow chains; some that disagree, and some that often stay."""
    noise = np.random.default_rng(length).normal(size=(count, length))
    series = [lfilter([1], [1, -root], noise) for root in (-0.8, 0, 0.6, 0.99)]
    apart = noise + np.arange(count)[:, None]
    return np.stack([*series, apart, np.exp(3 * noise), series[2].round()], axis=-1)


def by_arviz(function, draws, **options):
    return function(xr.Dataset({"x": (("chain", "draw", "parameter"), draws)}), **options)["x"]


@pytest.mark.parametrize("shape", [(2, 8), (4, 11), (3, 13), (1, 60), (4, 351), (64, 250)], ids=str)
def test_the_numbers_are_those_of_arviz(shape):
    draws = chains(*shape)
    for method, options in {"bulk": {}, "mean": {}, "tail": {"prob": (0.05, 0.95)}}.items():
        expected = by_arviz(arviz.ess, draws, method=method, **options)
        np.testing.assert_allclose(effective_size(draws, method), expected, rtol=1e-9)
    several = draws if len(draws) > 1 else draws.reshape(2, 30, -1)
    np.testing.assert_allclose(r_hat(draws), by_arviz(arviz.rhat, several), rtol=1e-12)


@pytest.mark.filterwarnings("error")
def test_chains_that_never_moved_do_not_pass():
    draws = np.stack([np.full((4, 50), 0.1), np.arange(4.0)[:, None] + np.zeros(50)], axis=-1)
    assert not (r_hat(draws) < 2).any()
    for method in ("bulk", "mean", "tail"):
        assert not (effective_size(draws, method) > 10).any()


@pytest.mark.parametrize(
    ("series", "share", "is_blamed"), [(3, 0.9, True), (3, 0.1, False), (1, 0.9, False)]
)
def test_the_edge_of_determinacy_is_blamed_only_for_chains_that_it_slows(series, share, is_blamed):
    summary, never = summarise(chains(4, 1000)[..., [series]], ["phi"]), np.zeros(100, bool)
    statistics = {"diverging": never, "reached_max_treedepth": never}
    statistics["hit_boundary"] = np.arange(100) < 100 * share
    assert ("--prior" in " ".join(sampling_problems(summary, statistics))) == is_blamed
