"""Every public function and command in its main forms, on the small model and its saved runs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import tinbergen as tb
from support import keynesian
from support.keynesian import data, dsge_var, model, run

EVERYTHING = None
RULE, COEFFICIENTS = "rate = a*rate(-1) + b*inflation + c*gap", {"a": 0.5, "b": 1.0, "c": 0.25}


class Call(NamedTuple):
    """A function without arguments or a command line, and the results whose values must stay."""

    what: Callable | str
    values: tuple[str, ...] | None = EVERYTHING
    tolerance: float = 1e-8


def searched(what, *values):
    """Another search may take other steps, but must end at the same place."""
    return Call(what, values, tolerance=2e-3)


def sampled(what):
    """Fresh chains differ between machines, so only the names are kept."""
    return Call(what, ())


def value_and_gradient(subject):
    value, gradient = jax.value_and_grad(tb.log_likelihood(subject, data()))(model().start)
    return {"value": value, "gradient": gradient}


def from_matrices():
    return tb.model_from_matrices(
        transition=[[0.9]],
        control=[[0.5]],
        impact=[[1.0]],
        weights=[[1.0]],
        control_weights=[[0.5]],
        discount=0.99,
    )


def numpyro_sites():
    from numpyro.infer.util import log_density

    total, sites = log_density(tb.numpyro_model(model(), data()), (), {}, model().start)
    return {"log_density": total, "sites": list(sites)}


def study():
    found = tb.study(dsge_var(), data(), draws=keynesian.DRAWS)
    names = ("report", "best_rule", "run", "dsge_var_run", "losses", "optimized")
    return {name: getattr(found, name) for name in names}


def both_runs():
    return [run("posterior"), run("var_estimated")]


def with_the_common_rule():
    return tb.rule_losses(tb.with_rule(run("posterior"), RULE, COEFFICIENTS), {"b": [1, 2]})


FUNCTIONS = {
    "load_data": Call(lambda: data().to_dataset()),
    "solve": Call(lambda: tb.solve(model())),
    "model_from_function": Call(lambda: tb.solve(keynesian.python_model())),
    "log_likelihood-model": Call(lambda: value_and_gradient(model())),
    "log_likelihood-dsge_var": Call(lambda: value_and_gradient(dsge_var(keynesian.LAMBDA))),
    "numpyro_model": Call(numpyro_sites),
    # Estimation
    "estimate-ml": searched(lambda: keynesian.estimate("ml"), "optimum/estimate"),
    "estimate-mode": searched(
        lambda: keynesian.estimate("mode"),
        *("optimum/estimate", "optimum/se_hessian", "optimum/se_sandwich", "evidence/laplace"),
    ),
    "estimate-posterior": sampled(lambda: keynesian.estimate("posterior")),
    "estimate-dsge_var": sampled(lambda: keynesian.estimate("var_estimated")),
    "lambda_grid": searched(
        lambda: tb.lambda_grid(dsge_var(), data(), [1, np.inf], method="mode"),
        *("log_evidence", "estimate", "state_space_log_evidence"),
    ),
    "compare_evidence": Call(
        lambda: tb.compare_evidence(dict(zip("ab", both_runs(), strict=True)))
    ),
    "load_run": Call(lambda: run("var_estimated"), ("posterior/lambda", "summary/mean")),
    # Checks
    "moments-model": Call(lambda: tb.moments(model())),
    "moments-posterior": Call(lambda: tb.moments(run("posterior"))),
    "variance_decomposition": Call(lambda: tb.variance_decomposition(run("posterior"))),
    "shock_decomposition": Call(lambda: tb.shock_decomposition(run("posterior"))),
    "forecast": Call(lambda: tb.forecast(run("posterior"))),
    "forecast-path": Call(lambda: tb.forecast(run("mode"), path={"rate": [3.0, 3.5]})),
    "simulate": Call(lambda: tb.simulate(run("posterior"))),
    "predictive_check": Call(lambda: tb.predictive_check(run("posterior"), draws=64)),
    "predictive_check-prior": Call(
        lambda: tb.predictive_check(model(), data(), prior=True, draws=64)
    ),
    "identification": Call(lambda: tb.identification(run("posterior"))),
    "estimate_states": Call(lambda: tb.estimate_states(run("posterior"))),
    "delta_method": Call(lambda: tb.delta_method(lambda _, states: states["u"], run("ml"))),
    "impulse_responses-posterior": Call(lambda: tb.impulse_responses(run("posterior"))),
    "impulse_responses-dsge_var": Call(lambda: tb.impulse_responses(run("var_estimated"))),
    "impulse_responses-rules": Call(
        lambda: tb.impulse_responses(run("var_estimated"), {"phi": [2]}, scenario="conditional")
    ),
    # Simple rules
    "rule_losses-model": Call(lambda: tb.rule_losses(model())),
    "rule_losses-tau": Call(lambda: tb.rule_losses(run("posterior"), tau=0.5)),
    "rule_losses-all": Call(lambda: tb.rule_losses(both_runs(), scenario="all")),
    "best_rule": Call(lambda: tb.best_rule(tb.rule_losses(both_runs(), scenario="all"))),
    "with_rule": Call(with_the_common_rule),
    "optimize_rule": searched(lambda: tb.optimize_rule(run("posterior")), "expected_loss"),
    "compare_rules": searched(
        lambda: tb.compare_rules(run("posterior")), "expected_loss", "commitment_loss"
    ),
    "variance_frontier": searched(
        lambda: tb.variance_frontier(run("posterior")), "baseline_variance"
    ),
    # Optimal and robust policy. The breakdown point comes from a search, which limits the digits.
    "optimal_policy-model": Call(lambda: tb.optimal_policy(model())),
    "optimal_policy-posterior": Call(
        lambda: tb.optimal_policy(run("posterior"), multiplier=200), tolerance=1e-6
    ),
    "optimal_policy-discretion": Call(
        lambda: tb.optimal_policy(model(), regime="discretion"), tolerance=1e-6
    ),
    "model_from_matrices": Call(lambda: tb.optimal_policy(from_matrices(), form="state-space")),
    "rule_worst_case": Call(
        lambda: tb.rule_worst_case(model(), {"phi": 2}, multiplier=200), tolerance=1e-6
    ),
    "robustness_frontier": Call(lambda: tb.robustness_frontier(model()), tolerance=1e-4),
    "policy_function": Call(lambda: tb.policy_function(model())({}, 200.0), tolerance=1e-6),
    # Judgment
    "judge": Call(lambda: tb.judge(run("ml"), intend=4.0), tolerance=1e-6),
    "bayesian_decision": Call(lambda: tb.bayesian_decision(run("posterior")), tolerance=1e-6),
    "prior_decision": Call(lambda: tb.prior_decision(model(), data(), draws=64), tolerance=1e-6),
    "study": sampled(study),
}

# A word in capitals stands for a file: the model with its data, or a saved run.
COMMANDS = {
    "solve": Call("solve MODEL"),
    "data": Call("data DATA"),
    "loglik": Call("loglik MODEL --data DATA"),
    "loglik-lambda": Call("loglik MODEL --data DATA --lambda 1 --lags 2"),
    "estimate-mode": searched("estimate MODEL --data DATA --method mode", "parameters"),
    "estimate-posterior": sampled("estimate MODEL --data DATA --draws 32"),
    "dsgevar": sampled("dsgevar MODEL --data DATA --lags 2 --draws 32"),
    "dsgevar-grid": searched(
        "dsgevar MODEL --data DATA --lags 2 --lambda 1,inf --method mode", "log_evidence"
    ),
    "rules": Call("rules POSTERIOR VAR_ESTIMATED"),
    "rules-tau": Call("rules POSTERIOR --tau 0.5"),
    "rules-optimize": searched("rules POSTERIOR --optimize", "best_loss"),
    "rules-committee": searched("rules POSTERIOR --committee", "best_loss"),
    "optimal-model": Call("optimal MODEL --detection-error 0.2", tolerance=1e-4),
    "optimal-posterior": Call("optimal POSTERIOR --multiplier 200", tolerance=1e-6),
    "judge": Call("judge ML --intend 4", tolerance=1e-6),
    "judge-bayesian": Call("judge POSTERIOR --bayesian --check-priors", tolerance=1e-6),
    "report": Call("report POSTERIOR"),
    "study": sampled("study MODEL --data DATA --lags 2 --draws 32"),
}


def arguments(line):
    files = {name.upper(): keynesian.path(name) for name in keynesian.RUNS}
    files |= {"MODEL": keynesian.MODEL, "DATA": keynesian.DATA}
    return [*(files.get(word, word) for word in line.split()), "--json"]
