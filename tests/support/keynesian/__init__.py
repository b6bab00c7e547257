"""One small model that every method accepts, with its data and a saved run of each kind.

Tests that share it share their compiled code, and need no sampler to get a posterior. The data
and the runs were made by ``python -m support.keynesian``, run in ``tests/`` with release 0.1.1.
"""

import functools
from pathlib import Path

import tinbergen as tb

FOLDER = Path(__file__).parent
MODEL, DATA = FOLDER / "keynesian.mod", FOLDER / "keynesian.csv"
LAGS, LAMBDA, DRAWS = 2, 1.0, 32

# What was estimated, by which method. The sampled runs have two chains of DRAWS draws.
RUNS = {
    "ml": ("model", "ml"),
    "mode": ("model", "mode"),
    "posterior": ("model", "nuts"),
    "var_estimated": ("estimated lambda", "nuts"),
    "var_fixed": ("fixed lambda", "nuts"),
    "var_mode": ("fixed lambda", "mode"),
}


@functools.cache
def model():
    return tb.load_model(MODEL)


@functools.cache
def data():
    return tb.load_data(model(), DATA)


def dsge_var(lambda_=None):
    return tb.DsgeVar(model(), lags=LAGS, lambda_=lambda_)


def path(name):
    return FOLDER / f"{name}.nc"


def run(name):
    """A copy of its own for each caller."""
    return _loaded(name).copy(deep=True)


@functools.cache
def _loaded(name):
    return tb.load_run(path(name))


def estimate(name):
    """Make one of ``RUNS`` afresh. The saved ones were made under ``TINBERGEN_QUICK=1``."""
    kind, method = RUNS[name]
    subjects = {
        "model": model(),
        "estimated lambda": dsge_var(),
        "fixed lambda": dsge_var(LAMBDA),
    }
    length = {"draws": DRAWS} if method == "nuts" else {}
    return tb.estimate(subjects[kind], data(), method=method, **length)


@functools.cache
def python_model():
    """The same model, written as a function."""

    def keynesian(lag, now, lead, shock, p):
        target = p.phi * now.p + p.psi * now.x
        return {
            "prices": now.p - (0.99 * lead.p + p.kappa * now.x + now.u),
            "demand": now.x - (0.5 * lead.x + 0.4 * lag.x - 0.5 * (now.i - lead.p) + now.d),
            "rule": now.i - (p.rho * lag.i + (1 - p.rho) * target + shock.e_i),
            "u": now.u - (p.rho_u * lag.u + shock.e_u),
            "d": now.d - (0.5 * lag.d + shock.e_d),
            "gap": now.gap - now.x,
            "rate": now.rate - (1 + p.mean_p + 4 * now.i),
            "inflation": now.inflation - (p.mean_p + 4 * now.p),
        }

    lines = MODEL.read_text().splitlines()
    return tb.model_from_function(
        keynesian,
        variables=model().variables,
        shocks={"e_u": 0.15, "e_i": 0.2, "e_d": 0.3},
        parameters={"kappa": 0.2, "rho": 0.6, "phi": 1.5, "psi": 0.2, "rho_u": 0.6, "mean_p": 2},
        observables=model().observables,
        priors={
            "kappa": "gamma(0.2, 0.05)",
            "phi": "gamma(1.7, 0.2)",
            "mean_p": "normal(2, 1)",
            "stderr e_u": "gamma(0.2, 0.1)",
        },
        declare=[line.removeprefix("//%") for line in lines if line.startswith("//%")],
    )
