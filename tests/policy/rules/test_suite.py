"""What every function on rules checks before it starts: its runs, its grid and its memory."""

import itertools
import json
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest

import tinbergen as tb
from support import keynesian
from tinbergen.inference.runs.store import NOT_CONVERGED
from tinbergen.policy.rules.rules import candidates

RHO = np.random.default_rng(0).uniform(0.3, 0.8, 128)
FRONTIER = partial(tb.variance_frontier, gap_weights=[0.1], rate_weight=0.05)
EVALUATING = [tb.rule_losses, tb.optimize_rule, tb.compare_rules, FRONTIER]


@pytest.mark.parametrize("function", [*EVALUATING, tb.with_rule])
def test_a_warning_about_the_chains_is_repeated_once(make_run, function):
    run = make_run(RHO)
    run.attrs["warnings"] = json.dumps([f"{NOT_CONVERGED}: R-hat is 1.5 for rho"])
    with pytest.warns(tb.TinbergenWarning) as caught:
        function(run)
    assert sum("R-hat is 1.5" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("function", EVALUATING)
@pytest.mark.parametrize("named", [False, True])
def test_two_runs_on_different_data_are_not_paired_silently(function, named):
    runs = [keynesian.run("var_fixed"), keynesian.run("posterior")]
    observed = runs[0]["observed_data"].to_dataset()
    runs[0]["observed_data"] = observed.assign(gap=observed["gap"] + 1)
    with warnings.catch_warnings(action="error", category=tb.TinbergenWarning):
        warnings.filterwarnings("ignore", message="(?!.*different data)")
        with pytest.raises(tb.TinbergenWarning, match=r"different data \(gap\)"):
            function({"ours": runs} if named else runs)


def test_the_candidates_are_the_distinct_combinations_and_then_the_other_rules():
    model = keynesian.model()
    grid = {"psi": [1, 0.2, 1], "Hawk": {"phi": 4}, "phi": range(2, 4), "Same": {"phi": 2}}
    rules = candidates(model, grid, {"rho": 0.7}, model.parameters)
    assert rules.parameters == ("phi", "psi", "rho")
    combined = [[phi, psi, 0.7] for psi, phi in itertools.product([1, 0.2], [2, 3])]
    assert rules.values.tolist() == [*combined, [4, 0.2, 0.7], [1.5, 0.2, 0.7]]
    assert rules.names == ("", "", "Same", "", "Hawk", "Baseline")
    assert (rules.on_grid.sum(), rules.baseline) == (4, 5)


@pytest.mark.parametrize("function", EVALUATING)
def test_a_grid_that_cannot_fit_is_refused_before_it_is_built(function):
    with pytest.raises(tb.TinbergenError, match=r"1,000,000,000,000 rules at \d+ draw.* GB"):
        function(keynesian.run("posterior"), {"phi": range(10**6), "psi": range(10**6)})


def test_draws_and_scenarios_count_towards_the_memory():
    with pytest.raises(tb.TinbergenError, match=r"1,000,000,000,000 draw.* in 7 scenario"):
        tb.rule_losses(keynesian.run("var_mode"), scenario="all", draws=10**12)


def test_listing_a_grid_takes_little_more_memory_than_its_numbers():
    model, axis = keynesian.model(), np.linspace(1, 2, 300)
    tracemalloc.start()
    rules = candidates(model, {"phi": axis, "psi": axis}, None, model.parameters)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * rules.values.nbytes
